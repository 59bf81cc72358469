"""A clause and an order over Dublin Core, as a query for each catalogue."""

from dataclasses import replace
from typing import NamedTuple

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.formats import dublin_core
from hgs_gateway.model.fields import END, START, Field, Value
from hgs_gateway.model.record import Core
from hgs_gateway.model.schema import Role
from hgs_gateway.model.search.conditions import Range, all_of
from hgs_gateway.model.search.order import SortKey, order_of
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import ONGOING, SINCE_EVER
from hgs_gateway.protocols.common.clauses import Clause
from hgs_gateway.protocols.common.coverage import read_date
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH

SORTED_ELEMENTS = tuple(name for name in dublin_core.ELEMENTS if name != "coverage")
_FIXED_FIELDS = {"date": START, "end": END, "identifier": Field(Core.ID)}
_HIGHEST_TEXT = "\U0010ffff"


class Sort(NamedTuple):
    """One key of an order, by a Dublin Core element."""

    element: str
    """One of `SORTED_ELEMENTS`, or "end" for that of the period."""
    descends: bool = False
    ignores_case: bool = True
    missing: Value | None = None
    """What stands for a missing value. With none, such records come last."""
    omits: bool = False
    """Whether records with a missing value are left out."""

    @property
    def is_date(self) -> bool:
        return self.element in ("date", "end")

    def missing_as(self, text: str) -> "Sort":
        """Return this key with a constant for missing values. Raises ValueError for a bad one."""
        if len(text) > MAX_TEXT_LENGTH:
            raise ValueError(f"it has over {MAX_TEXT_LENGTH} characters")
        return self._replace(missing=read_date(text).start if self.is_date else text)

    def missing_at(self, *, high: bool) -> "Sort":
        """Return this key with missing values sorted as the highest, or else as the lowest."""
        come_last = high != self.descends
        if come_last:
            return self._replace(missing=None)
        if self.is_date:
            return self._replace(missing=ONGOING if high else SINCE_EVER)
        return self._replace(missing=_HIGHEST_TEXT if high else "")

    def field(self, catalogue: Catalogue) -> Field:
        """Return the field that stands for the element in a catalogue."""
        if self.element == "title":  # A stored column, which an index sorts quickly.
            field = Field(Core.TITLE if Role.TITLE in catalogue.schema().roles else Core.ID)
        elif self.element in _FIXED_FIELDS:
            field = _FIXED_FIELDS[self.element]
        else:
            field, *_ = dublin_core.fields_of(catalogue.settings.about)[self.element]
        if self.missing is None or field.default:
            return field
        return field._replace(default=(self.missing,))

    def key(self, catalogue: Catalogue) -> SortKey:
        """Return this key in the terms of a query to a catalogue."""
        return SortKey(self.field(catalogue), self.descends, self.ignores_case and not self.is_date)


class ResultSet(NamedTuple):
    """The records that a clause selects, in an order. No record is held, only the question."""

    clause: Clause
    sorts: tuple[Sort, ...] = ()

    def query(self, catalogue: Catalogue) -> Query:
        """Return the query that gives one catalogue's part of the set."""
        keys = tuple(sort.key(catalogue) for sort in self.sorts)
        has_values = (Range(sort.field(catalogue)) for sort in self.sorts if sort.omits)
        query = Query().also(all_of([self.clause(catalogue), *has_values]))
        # Several keys are kept as they are, so that every catalogue has as many to be merged by.
        return replace(query, order=order_of(keys) if len(keys) == 1 else keys)
