"""What was learnt of a relation when it was first reached, and the searches that follow from it."""

import threading
import time
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

from hgs_gateway.ingest.layout import MAX_LISTED_VALUES, Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import TRUE
from hgs_gateway.model.search.order import Order
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.sql.columns import constant
from hgs_gateway.sources.sql.relations.profile import distinct_values
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.counting import Counting
from hgs_gateway.sources.sql.searching.keyset import KeysetReader, MappedRow
from hgs_gateway.sources.sql.searching.ordering import in_order, sql_keys
from hgs_gateway.sources.sql.searching.planner import in_default_order
from hgs_gateway.sources.sql.translation.conditions import Translator
from hgs_gateway.sources.sql.translation.time_columns import time_columns

SMALL_ROWS = 50_000
# Work that is not quick is not repeated until this many times its length has passed.
_QUICK_SECONDS = 0.1
_REST_AFTER_A_LOOK = 200
_REST_AFTER_A_LISTING = 20
_MAX_LOOKS_REMEMBERED = 1000


class _Look(NamedTuple):
    """The last search for a property that the layout lacked."""

    ended: float = 0
    seconds: float = 0


class _Listing(NamedTuple):
    """The distinct values of an attribute's column."""

    values: list[str]
    keep_until: float


class KnownRelation:
    """A relation with its layout, ready to be searched until its table is altered."""

    def __init__(self, relation: Relation, layout: Layout) -> None:
        self.relation = relation
        self._reader = relation.settle(layout)
        self._times = time_columns(relation, layout)
        self._listings: dict[str, _Listing] = {}
        self._looks: dict[str, _Look] = {}
        self._widening = threading.Lock()
        self._is_small: bool | None = None
        self._use(layout)
        self._record_of = self._widen_and_map if relation.gains_columns(layout) else self._map

    def _use(self, layout: Layout) -> None:
        """Make a layout the current one, and rebuild the mapper and the translator for it."""
        self._map = Mapper(layout, Report()).record
        self._translator = Translator(self.relation, layout, self._times)
        self.layout = layout
        self._names = frozenset(layout.columns)
        self.changed = time.time()
        """When the layout, or an attribute's values, last changed."""

    def _widen_and_map(self, row: Row) -> Record:
        """Return a row's record, having first added any new properties of it to the layout."""
        if not self._names.issuperset(row.cells):
            self._widen(row.cells)
        return self._map(row)

    def _widen(self, cells: Cells) -> None:
        """Add the properties that have turned up to the layout, since items have no fixed set."""
        with self._widening:
            wider = self.relation.widened(self.layout, cells)
            if wider is not self.layout:
                self._use(wider)

    def look_for(self, name: str, deadline: Deadline, *, fresh: bool) -> None:
        """Add a property to the layout if any row has it, unless that was tried too lately."""
        if not self.relation.gains_columns(self.layout):
            return
        started = time.monotonic()
        last = self._looks.get(name, _Look())
        has_rested = started > last.ended + last.seconds * _REST_AFTER_A_LOOK
        if not (has_rested or (fresh and last.seconds < _QUICK_SECONDS)):
            return
        try:
            self._widen(self.relation.example(name, deadline))
        finally:
            if len(self._looks) > _MAX_LOOKS_REMEMBERED:
                self._looks.clear()
            ended = time.monotonic()
            self._looks[name] = _Look(ended, ended - started)

    def values(self, column: str, seconds: float, *, fresh: bool) -> list[str]:
        """Return a column's distinct values. `fresh` lists them again, if that is not costly."""
        if column not in self.layout.columns:
            return []
        started = time.monotonic()
        old = self._listings.get(column)
        if old and not (fresh and started > old.keep_until):
            return old.values
        values = distinct_values(self.relation, column, MAX_LISTED_VALUES - 1, Deadline(seconds))
        if old and set(values) != set(old.values):
            self.changed = time.time()
        taken = time.monotonic() - started
        rest = taken * _REST_AFTER_A_LISTING if taken > _QUICK_SECONDS else 0
        self._listings[column] = _Listing(values, started + rest)
        return values

    def is_small(self, deadline: Deadline) -> bool:
        """Tell whether it had at most `SMALL_ROWS` rows when this was first asked."""
        if self._is_small is None:
            self._is_small = False  # This stays if it takes too long to tell.
            beyond = self.relation.select(constant("1")).offset(SMALL_ROWS).limit(1)
            self._is_small = not self.relation.database.rows(beyond, deadline)
        return self._is_small

    def answers_as(self, earlier: "KnownRelation", query: Query) -> bool:
        """Tell whether a query that was made for an earlier layout means the same here."""
        new, old = self.layout, earlier.layout
        if (new.located, new.dated) != (old.located, old.dated):
            return False
        names_fields = query.where != TRUE or query.order
        return not names_fields or (new.types, new.text) == (old.types, old.text)

    def can_sort(self, order: Order) -> bool:
        """Tell whether SQL can sort by some keys, and break their ties by start."""
        start = self._translator.start
        can_break_ties = start.is_exact if start else not self.layout.dated
        return can_break_ties and bool(sql_keys(order, self._translator, self.relation))

    def reader_for(self, query: Query, deadline: Deadline) -> KeysetReader:
        """Return what reads a query's matching rows, in batches, under the current layout."""
        return KeysetReader(
            self.relation,
            self.layout,
            self._translator,
            self._reader,
            self._record_of,
            query,
            deadline,
        )

    def matches(self, reader: KeysetReader) -> Iterator[MappedRow]:
        """Return the matches of a reader's query, in its order."""
        query, translator = reader.query, self._translator
        if not query.order:
            return in_default_order(reader, self.relation, self.layout, self._times)
        keys = sql_keys(query.order, translator, self.relation)
        if not keys:  # The table has changed since the query was planned.
            return reader.sorted_here()
        where = [translator.verdict(query.dates).maybe] if query.timed else []
        return in_order(reader, keys, translator.start, where)

    def counting(self, query: Query, deadline: Deadline) -> Counting:
        """Return what counts all of a query's matches, whatever its page."""
        reader = self.reader_for(replace(query, order=(), resume=None, limit=None), deadline)
        return Counting(reader, self._translator, self.relation, self.layout)


def joined(collections: Sequence[KnownRelation]) -> KnownRelation:
    """Return one relation over several collections, each of which still maps its own rows."""
    mappers = {known.relation.settings.collection: known._record_of for known in collections}
    together = copy(collections[0])
    together.relation = together.relation.for_collections(list(mappers))
    together._record_of = lambda row: mappers[str(row.cells["collection"])](row)
    return together
