"""The rows of a file, or of many. Among many, a broken one is named and the rest are read."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from hashlib import blake2b
from itertools import chain
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.ingest.common_schema import CommonSchema, mixed_survey
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.survey import Survey, TooWideError, survey_rows
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.readers.formats import parts_of, read_file
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.members import Members, members_of
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row

_CAUSES_SHOWN = 5


class FileFeed:
    """A *table* is a file, or a sheet or layer of it. Those with like columns are a *kind*."""

    unit = "B"

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self.collections: dict[str, Any] = {}
        self._kinds: list[tuple[list[InputFile], CommonSchema | None]] = []
        self._broken: list[str] = []
        self._unused: list[str] = []

    @cached_property
    def _members(self) -> Members:
        return members_of(self._origin.path)

    def size(self) -> int:
        return sum(size for _, size, *_ in self._members.stamps())

    def stamp(self) -> str:
        return blake2b(repr(list(self._members.stamps())).encode(), digest_size=12).hexdigest()

    def lay_out(self, advance: Advance) -> tuple[Layout, Survey]:
        name, settings = self._origin.name, self._origin.settings
        kinds = self._sort_into_kinds()
        is_one_kind = len(kinds) == 1
        while kinds:
            tables = kinds.pop(0)
            if not (survey := self._survey(tables, advance)):
                continue
            if tables[1:] and survey.mixes_date_orders():
                kinds, is_one_kind = kinds + [[table] for table in tables], False
            elif is_one_kind:
                self._kinds = [(tables, None)]
                return resolve(name, settings, survey), survey
            else:
                try:
                    self._kinds.append((tables, CommonSchema(name, settings, survey)))
                except OperatorError as error:
                    self._broken += [f"{_label(table)}: {error}" for table in tables]
        # Beside real catalogues, a table with no places and no times is a legend or some notes.
        if any(translator and translator.is_catalogue for _, translator in self._kinds):
            self._unused = [
                _label(t)
                for tables, how in self._kinds
                if how and not how.is_catalogue
                for t in tables
            ]
            self._kinds = [(tables, how) for tables, how in self._kinds if how and how.is_catalogue]
        if not self._kinds:
            raise self._nothing_readable()
        survey = mixed_survey([translator for _, translator in self._kinds if translator])
        return resolve(name, settings, survey), survey

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        for why, what, is_loss in self._members.passed_over:
            (report.fault if is_loss else report.doubt)(why, "", what)
        for cause in self._broken:
            report.broken_file(cause)
        for label in self._unused:
            report.doubt("a table with neither places nor times is left out", "", label)
        is_alone = sum(len(tables) for tables, _ in self._kinds) == 1 and self._members.is_single
        for tables, translator in self._kinds:
            for table in tables:
                report.within = "" if is_alone else _label(table)
                rows = read_file(replace(table, report=report, advance=advance))
                yield from translator.translated(rows, report) if translator else rows
        report.within = ""

    def advice(self, layout: Layout) -> Iterator[str]:
        return iter(())

    def close(self) -> None:
        """A file is open only while it is being read."""

    def _sort_into_kinds(self) -> list[list[InputFile]]:
        kinds: dict[object, list[InputFile]] = defaultdict(list)
        for path in self._members.files:
            file = InputFile(
                path,
                Report(),
                self._origin.settings.encoding,
                self._members.name(path),
                self.collections,
            )
            try:
                for table in (replace(file, part=part) for part in parts_of(file)):
                    with closing(read_file(table)) as rows:
                        if row := next(rows, None):
                            kinds[row.schema or (frozenset(row.cells), row.crs)].append(table)
            except SourceError as error:
                self._give_up(error)
        return list(kinds.values())

    def _survey(self, tables: list[InputFile], advance: Advance) -> Survey | None:
        """Takes out of `tables` those that turn out to be broken part of the way through."""

        def rows(table: InputFile) -> Iterator[Row]:
            try:
                for row in read_file(replace(table, advance=advance)):
                    # Memory that is freed at once is still in the processor's cache for the next.
                    yield row._replace(document=None) if row.document else row
            except SourceError as error:
                self._give_up(error)
                broken.add(id(table))

        broken: set[int] = set()
        try:
            survey = survey_rows(chain.from_iterable(map(rows, tables)))
        except TooWideError as error:
            self._give_up(tables[0].error(str(error)))
            return None
        tables[:] = [table for table in tables if id(table) not in broken]
        return survey if tables else None

    def _give_up(self, error: SourceError) -> None:
        if self._members.is_single:
            raise error
        self._broken.append(str(error).removeprefix(f"{self._members.root}/"))

    def _nothing_readable(self) -> SourceError:
        causes = self._broken + [f"{what}: {why}" for why, what, _ in self._members.passed_over]
        if self.collections and not self._broken:
            causes.insert(0, "it describes a STAC collection, but none of its items is on disk")
        more = [f"and {len(causes) - _CAUSES_SHOWN} more"] if causes[_CAUSES_SHOWN:] else []
        lines = [f"{self._origin.path}: there are no records in it", *causes[:_CAUSES_SHOWN], *more]
        return SourceError("\n  ".join(lines))


def _label(table: InputFile) -> str:
    return f"{table.name} ({table.part})" if table.part else table.name
