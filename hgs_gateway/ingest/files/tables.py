"""Open a source's files, and survey together the tables that have the same columns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.detect.profile import TableProfile, TooWideError, profile_rows
from hgs_gateway.ingest.files.manifest import FileSlice
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import digest
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.readers.formats import declares_types, parts_of, read_file
from hgs_gateway.ingest.readers.input_file import InputFile, NotATableError
from hgs_gateway.ingest.readers.members import Members, shown
from hgs_gateway.ingest.report import Finding, Report
from hgs_gateway.ingest.rows import Row

NO_TABLE = "text that is not a table is left out"


class Table(NamedTuple):
    file: InputFile
    file_slice: FileSlice

    @property
    def label(self) -> str:
        return f"{self.file.name} ({self.file.part})" if self.file.part else self.file.name


class Group(NamedTuple):
    kind: str
    tables: list[Table]
    profile: TableProfile


class Profiler:
    """`earlier` has the layout of each kind of table, as the files were read before."""

    def __init__(
        self,
        settings: CatalogueSettings,
        members: Members,
        file_slices: Sequence[FileSlice],
        earlier: dict[str, Layout],
    ) -> None:
        self._settings, self._members, self._file_slices = settings, members, file_slices
        self._earlier = earlier

    def groups(self, advance: Advance) -> list[Group]:
        pending, groups = list(self._sorted_into_kinds().items()), []
        while pending:
            kind, tables = pending.pop(0)
            tables = [table for table in tables if not table.file.budget.is_refused]
            if profile := self._profile(tables, advance):
                if tables[1:] and profile.mixes_date_orders():
                    pending += [(digest(kind, table.label), [table]) for table in tables]
                else:
                    groups.append(Group(kind, tables, profile))
        return without_spoilt(groups)

    def _sorted_into_kinds(self) -> dict[str, list[Table]]:
        kinds: dict[str, list[Table]] = defaultdict(list)
        settings = self._settings
        named = _named_columns(settings)
        for file_slice in self._file_slices:
            entry, headers, found = file_slice.entry, list[list[str]](), {}
            file = InputFile(
                file_slice.path,
                Report(),
                settings.encoding,
                file_slice.name,
                entry.collections,
                traits=entry.traits,
                end=entry.length,
                resumed=(file_slice.start, file_slice.before.traits) if file_slice.start else None,
                header_row=settings.header_row,
                keep_totals=settings.keep_totals,
                records=settings.records,
                named=named,
            )
            try:
                parts = parts_of(file)
                entry.findings += file.report.findings.values()
                for part in parts:
                    with closing(
                        read_file(replace(file, part=part, on_table=headers.append))
                    ) as rows:
                        if row := next(rows, None):
                            found[part] = _kind(row, headers[-1] if headers else [])
            except SourceError as error:
                self._give_up(file_slice, error)
            for part, kind in found.items():
                table = Table(replace(file, part=part), file_slice)
                own = file_slice.before.kinds[0] if file_slice.start else digest(kind, table.label)
                kinds[own if file_slice.start or own in self._earlier else kind].append(table)
            if file_slice.before.records and not (
                found or entry.problem or self._is_emptied(file_slice, headers)
            ):
                self._give_up(file_slice, file.error("there are no records in it"))
        return kinds

    def _is_emptied(self, file_slice: FileSlice, headers: list[list[str]]) -> bool:
        """Whether a file with no rows is still the table that it was."""
        kinds = map(self._earlier.get, file_slice.before.kinds)
        known = {column for layout in kinds if layout for column in layout.columns}
        return any(not names or known.intersection(names) for names in headers) or bool(
            file_slice.start
        )

    def _profile(self, tables: list[Table], advance: Advance) -> TableProfile | None:
        """Survey some tables together, and take out of `tables` those that turn out to be broken.

        The rest are then surveyed again, so that a broken table has no say in their columns.
        """
        while tables:
            broken: set[int] = set()
            profile = None
            try:
                rows = (self._rows(table, advance, broken) for table in tables)
                profile = profile_rows(chain.from_iterable(rows))
            except TooWideError as error:
                if not broken:
                    for table in self._too_wide(tables):
                        self._give_up(table.file_slice, table.file.error(str(error)))
                        broken.add(id(table))
            if profile and not broken:
                holds_items = any(row.schema is stac.FIELDS for row in profile.sample)
                profile.declares_types = holds_items or declares_types(tables[0].file)
                return profile
            tables[:] = [table for table in tables if id(table) not in broken]
            advance = _already_counted
        return None

    def _rows(self, table: Table, advance: Advance, broken: set[int]) -> Iterator[Row]:
        try:
            for row in read_file(replace(table.file, advance=advance)):
                # Memory that is freed at once is still in the processor's cache for the next.
                yield row._replace(document=None) if row.document else row
        except SourceError as error:
            self._give_up(table.file_slice, error)
            broken.add(id(table))

    def _too_wide(self, tables: list[Table]) -> list[Table]:
        """Return the tables that are too wide by themselves, or all if they are only together."""
        if len(tables) == 1:
            return tables
        culprits = []
        for table in tables:
            try:
                profile_rows(self._rows(table, _already_counted, set()))
            except TooWideError:
                culprits.append(table)
        return culprits or tables

    def _give_up(self, file_slice: FileSlice, error: SourceError) -> None:
        if self._members.is_single:
            raise error
        if isinstance(error, NotATableError) and not file_slice.before.records:
            file_slice.entry.findings.append(Finding(NO_TABLE, "", False, 1, [file_slice.name]))
        else:
            note_problem(file_slice, str(error).removeprefix(f"{self._members.root}/"))


def _already_counted(count: int) -> None:
    """Leave the progress bar alone during a second reading."""


def note_problem(file_slice: FileSlice, cause: str) -> None:
    file_slice.entry.problem = file_slice.entry.problem or shown(cause)


def without_spoilt(groups: list[Group]) -> list[Group]:
    """A file that had records keeps them all, if any part of it is broken.

    A file that passes a limit is refused whole, with any sheets that came before.
    """
    for group in groups:
        group.tables[:] = [
            table
            for table in group.tables
            if not (table.file_slice.is_spoilt or table.file.budget.is_refused)
        ]
    return [group for group in groups if group.tables]


def _named_columns(settings: CatalogueSettings) -> frozenset[str]:
    layout = Layout(fields=settings.fields, attributes=settings.attributes or ())
    named = [*layout.role_columns, *(column for _, column in layout.objects())]
    return frozenset(
        [*named, *settings.time_formats, *(settings.columns or ()), *(settings.text or ())]
    )


def _kind(first: Row, header: list[str]) -> str:
    return (
        digest(vars(first.schema), *sorted(header))
        if first.schema
        else digest(sorted(header or first.cells), first.crs)
    )
