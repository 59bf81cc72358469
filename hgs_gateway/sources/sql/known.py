"""What was learnt of a relation when it was first reached, and the searches that follow from it."""

import threading
import time
from collections.abc import Iterator
from dataclasses import replace

from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import TRUE
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.sql.columns import constant
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.searching.counting import Counting
from hgs_gateway.sources.sql.searching.keyset import Found, KeysetReader
from hgs_gateway.sources.sql.searching.ordering import in_order, sql_keys
from hgs_gateway.sources.sql.searching.planner import matches, time_columns
from hgs_gateway.sources.sql.translation.conditions import Translator

_REST = 200  # A look for a property is not repeated until this many times its length has passed.
_QUICK_SECONDS = 0.1
_MAX_LOOKS = 1000
SMALL_ROWS = 50_000


class Known:
    def __init__(self, relation: Relation, layout: Layout) -> None:
        self.relation, self.reader = relation, relation.settle(layout)
        self.times = time_columns(relation, layout)
        self.values: dict[str, tuple[list[str], float]] = {}
        self._looks: dict[str, tuple[float, float]] = {}
        self._widening = threading.Lock()
        self._is_small: bool | None = None
        self._use(layout)
        is_open = relation.gains_columns(layout)
        self.record_of = self._record_of_item if is_open else self._mapped

    def _use(self, layout: Layout) -> None:
        self._mapped = Mapper(layout, Report()).record
        self.translator = Translator(self.relation, layout, self.times)
        self.layout, self._names, self.changed = layout, frozenset(layout.columns), time.time()

    def _record_of_item(self, row: Row) -> Record:
        if not self._names.issuperset(row.cells):
            self.widen(row.cells)
        return self._mapped(row)

    def widen(self, cells: Cells) -> None:
        """Items have no fixed set of properties, so the layout gains those that turn up."""
        with self._widening:
            if (wider := self.relation.widened(self.layout, cells)) is not self.layout:
                self._use(wider)

    def look_for(self, name: str, deadline: Deadline, *, fresh: bool) -> None:
        if not self.relation.gains_columns(self.layout):
            return
        started, (ended, taken) = time.monotonic(), self._looks.get(name, (0, 0))
        if started > ended + taken * _REST or (fresh and taken < _QUICK_SECONDS):
            try:
                self.widen(self.relation.example(name, deadline))
            finally:
                if len(self._looks) > _MAX_LOOKS:
                    self._looks.clear()
                self._looks[name] = (now := time.monotonic()), now - started

    def is_small(self, deadline: Deadline) -> bool:
        """As it was when first asked."""
        if self._is_small is None:
            self._is_small = False  # If it takes too long to tell.
            beyond = self.relation.select(constant("1")).offset(SMALL_ROWS).limit(1)
            self._is_small = not self.relation.database.rows(beyond, deadline)
        return self._is_small

    def answers_as(self, earlier: "Known", query: Query) -> bool:
        """Whether a query that was made for an earlier layout means the same here."""
        new, old = self.layout, earlier.layout
        names_fields = query.where != TRUE or query.order
        return (new.located, new.dated) == (old.located, old.dated) and not (
            names_fields and (new.types, new.text) != (old.types, old.text)
        )

    def keyset(self, query: Query, deadline: Deadline) -> KeysetReader:
        return KeysetReader(
            self.relation,
            self.layout,
            self.translator,
            self.reader,
            self.record_of,
            query,
            deadline,
        )

    def matches(self, reader: KeysetReader) -> Iterator[Found]:
        query, translator = reader.query, self.translator
        if not query.order:
            return matches(reader, query, self.relation, self.layout, self.times)
        if not (keys := sql_keys(query.order, translator, self.relation)):  # The table has changed.
            return reader.unordered()
        return in_order(
            reader, keys, translator.start, [translator.verdict(query.dates).maybe] * query.timed
        )

    def counting(self, query: Query, deadline: Deadline) -> Counting:
        reader = self.keyset(replace(query, order=(), resume=None, limit=None), deadline)
        return Counting(reader, self.translator, self.relation, self.layout)
