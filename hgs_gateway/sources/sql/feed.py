"""All the rows of a relation, for a snapshot or a check."""

from collections.abc import Iterator
from contextlib import closing
from functools import cached_property
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.detect.survey import Survey
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapper import digest
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.text import as_text
from hgs_gateway.sources.sql import advice, survey
from hgs_gateway.sources.sql.discovery import database_of, open_relation
from hgs_gateway.sources.sql.pgstac import Pgstac, collection_in
from hgs_gateway.sources.sql.relation import Relation


class SqlFeed:
    unit = " rows"

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._count = 0
        self.collections: dict[str, Any] = {}

    @cached_property
    def _relation(self) -> Relation:
        return open_relation(
            database_of(self._origin), self._origin.settings, Deadline(), self._origin.known_columns
        )

    def size(self) -> None:
        return None

    def stamp(self) -> str:
        """A database does not say when it has changed, so a snapshot is refreshed by the clock."""
        return digest(self._origin.settings.source)

    def lay_out(self, advance: Advance) -> tuple[Layout, Survey]:
        return survey.lay_out(self._origin.name, self._relation)

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        relation = self._relation
        if isinstance(relation, Pgstac) and (name := self._origin.settings.collection):
            self.collections[name] = collection_in(relation.database, name, Deadline())
        reader, id = relation.reader(layout.columns), layout.fields.id or ""
        with closing(
            relation.database.stream(relation.select(*reader.selected), Deadline())
        ) as rows:
            for self._count, values in enumerate(rows, 1):
                row = reader.row(values)
                name = as_text(row.cells.get(id))[:80]
                advance(1)
                yield row._replace(
                    place=f"row with {id} {name!r}" if name else f"row {self._count}"
                )

    def advice(self, layout: Layout) -> Iterator[str]:
        if not self._origin.settings.snapshot:
            yield from advice.advise(self._relation, layout, self._count)

    def close(self) -> None:
        if "_relation" in vars(self):
            self._relation.database.close()
