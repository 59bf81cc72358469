"""Compare a column of numbers in the form that its index serves."""

import math

import sqlalchemy as sa

from hgs_gateway.sources.sql.columns import Kind, Sql, SqlColumn

_MARGIN = 1e-6  # As a fraction of a bound. It is more than single precision loses.
_LARGEST_BOUND = 1e18  # A larger one may not fit a 64-bit integer, and is left out.


def roughly_between(column: SqlColumn, low: float | None, high: float | None) -> Sql:
    """Return a test that is true at least where a number is within two bounds, or None for open.

    It is a little wider than asked, since a single-precision column is not quite what it shows.
    """
    indexed = column.sql if column.floor is None else column.floor
    # Compared with a fraction, an integer column would lose the use of its index.
    is_whole = column.kind is Kind.INTEGER or column.floor is not None
    tests = []
    if low is not None and abs(low) < _LARGEST_BOUND:
        lower = low - _MARGIN * abs(low)
        tests.append(indexed >= (_integer(math.floor(lower)) if is_whole else lower))
    if high is not None and abs(high) < _LARGEST_BOUND:
        higher = high + _MARGIN * abs(high)
        # It is rounded up, since SQLite's integer column may hold a fraction. A floor holds none.
        rounded = math.ceil(higher) if column.floor is None else math.floor(higher)
        tests.append(indexed <= (_integer(rounded) if is_whole else higher))
    return sa.and_(*tests) if tests else column.sql.is_not(None)


def _integer(value: int) -> Sql:
    return sa.literal(value, sa.BigInteger)
