"""The pair of SQL tests that stands for a condition, where SQL cannot always agree with the model.

One is true at least where the condition holds, and narrows. The other is true only where it holds,
and lets rows be counted unread. The model decides the rows between the two.
"""

from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa

from hgs_gateway.sources.sql.columns import Sql


class Verdict(NamedTuple):
    """What SQL can say of a condition. The defaults say nothing, and leave all to the model."""

    maybe: Sql = sa.true()
    """True at least where the condition holds."""
    sure: Sql = sa.false()
    """True only where it holds."""

    @property
    def is_decided(self) -> Sql:
        """A test for the rows that need not be read to know the answer."""
        return sa.or_(self.sure, is_not(self.maybe))


def is_not(test: Sql) -> Sql:
    """Return a test that is true where this one is false or NULL."""
    if isinstance(test, sa.True_ | sa.False_):
        return sa.not_(test)
    return test.self_group().is_not(sa.true())


def negated(verdict: Verdict) -> Verdict:
    """Return the verdict on the opposite condition."""
    return Verdict(maybe=is_not(verdict.sure), sure=is_not(verdict.maybe))


def all_hold(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the verdict that all of some conditions hold."""
    terms = list(verdicts)
    return Verdict(
        maybe=sa.and_(sa.true(), *(term.maybe for term in terms)),
        sure=sa.and_(sa.true(), *(term.sure for term in terms)),
    )


def any_holds(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the verdict that one of some conditions holds."""
    terms = list(verdicts)
    return Verdict(
        maybe=sa.or_(sa.false(), *(term.maybe for term in terms)),
        sure=sa.or_(sa.false(), *(term.sure for term in terms)),
    )
