"""Open a source's files, and profile together the tables that have the same columns."""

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
from hgs_gateway.ingest.progress import Advance, no_progress
from hgs_gateway.ingest.readers.formats import declares_types, parts_of, read_file
from hgs_gateway.ingest.readers.input_file import InputFile, NotATableError
from hgs_gateway.ingest.readers.members import Members
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row

NO_TABLE = "text that is not a table is left out"


class FileTable(NamedTuple):
    """A file, or one sheet or layer of it."""

    file: InputFile
    file_slice: FileSlice

    @property
    def label(self) -> str:
        return f"{self.file.name} ({self.file.part})" if self.file.part else self.file.name


class TableGroup(NamedTuple):
    """The tables of one kind, and the profile of all their rows."""

    kind: str
    tables: list[FileTable]
    profile: TableProfile


class Profiler:
    """Sorts tables into kinds, and profiles each. `earlier` has each kind's last layout."""

    def __init__(
        self,
        settings: CatalogueSettings,
        members: Members,
        file_slices: Sequence[FileSlice],
        earlier: dict[str, Layout],
    ) -> None:
        self._settings = settings
        self._members = members
        self._file_slices = file_slices
        self._earlier = earlier
        self._named_columns = _named_columns(settings)

    def groups(self, advance: Advance) -> list[TableGroup]:
        """Read every table once, and return those that can be read, by kind."""
        pending = list(self._sorted_into_kinds().items())
        groups = []
        while pending:
            kind, tables = pending.pop(0)
            tables = [table for table in tables if not table.file.budget.is_refused]
            profile = self._profile(tables, advance)
            if not profile:
                continue
            if len(tables) > 1 and profile.mixes_date_orders():
                # Some write the day first and some the month, so each is a kind of its own.
                pending += [(_lone_kind(kind, table), [table]) for table in tables]
            else:
                groups.append(TableGroup(kind, tables, profile))
        return without_spoilt(groups)

    def _sorted_into_kinds(self) -> dict[str, list[FileTable]]:
        kinds: dict[str, list[FileTable]] = defaultdict(list)
        for file_slice in self._file_slices:
            for kind, table in self._tables_in(file_slice):
                kinds[self._kind_as_before(kind, table)].append(table)
        return kinds

    def _tables_in(self, file_slice: FileSlice) -> list[tuple[str, FileTable]]:
        """Return each of a file's tables with its kind, which its first row tells."""
        file = self._input_file(file_slice)
        headers: list[list[str]] = []
        found = []
        try:
            parts = parts_of(file)
            file_slice.entry.findings += file.report.findings.values()
            for part in parts:
                with closing(read_file(replace(file, part=part, on_table=headers.append))) as rows:
                    first_row = next(rows, None)
                if first_row:
                    kind = _kind(first_row, headers[-1] if headers else [])
                    found.append((kind, FileTable(replace(file, part=part), file_slice)))
        except SourceError as error:
            self._give_up(file_slice, error)
        has_lost_all = file_slice.before.records and not found and not file_slice.entry.problem
        if has_lost_all and not self._is_merely_emptied(file_slice, headers):
            self._give_up(file_slice, file.error("there are no records in it"))
        return found

    def _input_file(self, file_slice: FileSlice) -> InputFile:
        """Return a slice as its reader takes it: with the settings, and where to start and stop."""
        settings, entry = self._settings, file_slice.entry
        return InputFile(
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
            named=self._named_columns,
        )

    def _kind_as_before(self, kind: str, table: FileTable) -> str:
        """Return a table's kind, or the one that it had as the rest of its file, or alone."""
        if table.file_slice.start:
            return table.file_slice.before.kinds[0]
        lone_kind = _lone_kind(kind, table)
        return lone_kind if lone_kind in self._earlier else kind

    def _is_merely_emptied(self, file_slice: FileSlice, headers: list[list[str]]) -> bool:
        """Tell whether a file with no rows is still the table that it was."""
        if file_slice.start:
            return True
        layouts = [self._earlier[kind] for kind in file_slice.before.kinds if kind in self._earlier]
        known = {column for layout in layouts for column in layout.columns}
        return any(not header or known.intersection(header) for header in headers)

    def _profile(self, tables: list[FileTable], advance: Advance) -> TableProfile | None:
        """Profile some tables together, and take out of `tables` those that turn out to be broken.

        The rest are then profiled again, so that a broken table has no say in their columns.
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
            advance = no_progress  # These rows have been counted once.
        return None

    def _rows(self, table: FileTable, advance: Advance, broken: set[int]) -> Iterator[Row]:
        """Yield a table's rows for as long as it can be read. If it breaks, add it to `broken`."""
        try:
            for row in read_file(replace(table.file, advance=advance)):
                # Memory that is freed at once is still in the processor's cache for the next.
                yield row._replace(document=None) if row.document else row
        except SourceError as error:
            self._give_up(table.file_slice, error)
            broken.add(id(table))

    def _too_wide(self, tables: list[FileTable]) -> list[FileTable]:
        """Return the tables that are too wide by themselves, or all if they are only together."""
        if len(tables) == 1:
            return tables
        culprits = []
        for table in tables:
            try:
                profile_rows(self._rows(table, no_progress, set()))
            except TooWideError:
                culprits.append(table)
        return culprits or tables

    def _give_up(self, file_slice: FileSlice, error: SourceError) -> None:
        """Note why a file cannot be read. If it is the only one, raise the error."""
        if self._members.is_single:
            raise error
        if isinstance(error, NotATableError) and not file_slice.before.records:
            file_slice.is_plain_prose = True
            file_slice.note_left_out(NO_TABLE, file_slice.name)
        else:
            file_slice.note_problem(str(error).removeprefix(f"{self._members.root}/"))


def without_spoilt(groups: list[TableGroup]) -> list[TableGroup]:
    """Return the groups without the tables of any file that must not be read in part.

    A file that had records keeps them all, if any part of it is broken. A file that passes a limit
    is refused whole, with any sheets that came before.
    """
    for group in groups:
        group.tables[:] = [
            table
            for table in group.tables
            if not (table.file_slice.is_spoilt or table.file.budget.is_refused)
        ]
    return [group for group in groups if group.tables]


def _named_columns(settings: CatalogueSettings) -> frozenset[str]:
    """Return every column that the settings name, which helps a reader to find the header."""
    layout = Layout(fields=settings.fields, attributes=settings.attributes or ())
    named = {*layout.role_columns, *settings.time_formats}
    named.update(column for _, column in layout.objects())
    named.update(settings.columns or (), settings.text or ())
    return frozenset(named)


def _kind(first_row: Row, header: list[str]) -> str:
    """Return a digest of what makes tables one kind. Indexes store it, so it must not change."""
    if first_row.schema:
        return digest(vars(first_row.schema), *sorted(header))
    return digest(sorted(header or first_row.cells), first_row.crs)


def _lone_kind(kind: str, table: FileTable) -> str:
    """Return the kind of a table that cannot be read with the others that have its columns."""
    return digest(kind, table.label)
