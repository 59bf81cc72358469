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
from hgs_gateway.model.values.time import ALWAYS
from hgs_gateway.protocols.common.clauses import Clause
from hgs_gateway.protocols.common.coverage import read_date
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH

SORTED_ELEMENTS = tuple(name for name in dublin_core.ELEMENTS if name != "coverage")
_FIELDS = {"date": START, "end": END, "identifier": Field(Core.ID)}


class Sort(NamedTuple):
    element: str
    """One of `SORTED_ELEMENTS`, or "end" for that of the period."""
    descends: bool = False
    ignores_case: bool = True
    missing: Value | None = None
    """What stands for a missing value. With none, such records come last."""
    omits: bool = False
    """Whether they are left out."""

    @property
    def is_date(self) -> bool:
        return self.element in ("date", "end")

    def missing_as(self, text: str) -> "Sort":
        """Raises ValueError."""
        if len(text) > MAX_TEXT_LENGTH:
            raise ValueError(f"it has over {MAX_TEXT_LENGTH} characters")
        return self._replace(missing=read_date(text).start if self.is_date else text)

    def missing_at(self, *, high: bool) -> "Sort":
        if high != self.descends:
            return self._replace(missing=None)
        return self._replace(missing=(ALWAYS if self.is_date else ("", "\U0010ffff"))[high])

    def field(self, catalogue: Catalogue) -> Field:
        if self.element == "title":  # A stored column, which an index sorts quickly.
            field = Field(Core.TITLE if Role.TITLE in catalogue.schema().roles else Core.ID)
        else:
            fields = dublin_core.fields_of(catalogue.settings.about)
            field = _FIELDS.get(self.element) or fields[self.element][0]
        if self.missing is None or field.default:
            return field
        return field._replace(default=(self.missing,))

    def key(self, catalogue: Catalogue) -> SortKey:
        return SortKey(self.field(catalogue), self.descends, self.ignores_case and not self.is_date)


class ResultSet(NamedTuple):
    clause: Clause
    sorts: tuple[Sort, ...] = ()

    def query(self, catalogue: Catalogue) -> Query:
        keys = tuple(sort.key(catalogue) for sort in self.sorts)
        needed = (Range(sort.field(catalogue)) for sort in self.sorts if sort.omits)
        query = Query().also(all_of([self.clause(catalogue), *needed]))
        return replace(query, order=order_of(keys) if len(keys) == 1 else keys)
