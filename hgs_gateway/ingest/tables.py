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
from hgs_gateway.ingest.detect.survey import Survey, TooWideError, survey_rows
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.ledger import Portion
from hgs_gateway.ingest.mapper import digest
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.readers.formats import declares_types, parts_of, read_file
from hgs_gateway.ingest.readers.input_file import InputFile, NotATableError
from hgs_gateway.ingest.readers.members import Members, shown
from hgs_gateway.ingest.report import Finding, Report
from hgs_gateway.ingest.rows import Row

NO_TABLE = "text that is not a table is left out"


class Table(NamedTuple):
    file: InputFile
    portion: Portion

    @property
    def label(self) -> str:
        return f"{self.file.name} ({self.file.part})" if self.file.part else self.file.name


class Group(NamedTuple):
    kind: str
    tables: list[Table]
    survey: Survey


class Surveyor:
    """`earlier` has the layout of each kind of table, as the files were read before."""

    def __init__(
        self,
        settings: CatalogueSettings,
        members: Members,
        portions: Sequence[Portion],
        earlier: dict[str, Layout],
    ) -> None:
        self._settings, self._members, self._portions = settings, members, portions
        self._earlier = earlier

    def groups(self, advance: Advance) -> list[Group]:
        pending, groups = list(self._sorted_into_kinds().items()), []
        while pending:
            kind, tables = pending.pop(0)
            tables = [table for table in tables if not table.file.budget.is_refused]
            if survey := self._survey(tables, advance):
                if tables[1:] and survey.mixes_date_orders():
                    pending += [(digest(kind, table.label), [table]) for table in tables]
                else:
                    groups.append(Group(kind, tables, survey))
        return without_spoilt(groups)

    def _sorted_into_kinds(self) -> dict[str, list[Table]]:
        kinds: dict[str, list[Table]] = defaultdict(list)
        settings = self._settings
        named = _named_columns(settings)
        for portion in self._portions:
            entry, headers, found = portion.entry, list[list[str]](), {}
            file = InputFile(
                portion.path,
                Report(),
                settings.encoding,
                portion.name,
                entry.collections,
                traits=entry.traits,
                end=entry.length,
                resumed=(portion.start, portion.before.traits) if portion.start else None,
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
                self._give_up(portion, error)
            for part, kind in found.items():
                table = Table(replace(file, part=part), portion)
                own = portion.before.kinds[0] if portion.start else digest(kind, table.label)
                kinds[own if portion.start or own in self._earlier else kind].append(table)
            if portion.before.records and not (
                found or entry.problem or self._is_emptied(portion, headers)
            ):
                self._give_up(portion, file.error("there are no records in it"))
        return kinds

    def _is_emptied(self, portion: Portion, headers: list[list[str]]) -> bool:
        """Whether a file with no rows is still the table that it was."""
        kinds = map(self._earlier.get, portion.before.kinds)
        known = {column for layout in kinds if layout for column in layout.columns}
        return any(not names or known.intersection(names) for names in headers) or bool(
            portion.start
        )

    def _survey(self, tables: list[Table], advance: Advance) -> Survey | None:
        """Survey some tables together, and take out of `tables` those that turn out to be broken.

        The rest are then surveyed again, so that a broken table has no say in their columns.
        """
        while tables:
            broken: set[int] = set()
            survey = None
            try:
                rows = (self._rows(table, advance, broken) for table in tables)
                survey = survey_rows(chain.from_iterable(rows))
            except TooWideError as error:
                if not broken:
                    for table in self._too_wide(tables):
                        self._give_up(table.portion, table.file.error(str(error)))
                        broken.add(id(table))
            if survey and not broken:
                holds_items = any(row.schema is stac.FIELDS for row in survey.sample)
                survey.declares_types = holds_items or declares_types(tables[0].file)
                return survey
            tables[:] = [table for table in tables if id(table) not in broken]
            advance = _already_counted
        return None

    def _rows(self, table: Table, advance: Advance, broken: set[int]) -> Iterator[Row]:
        try:
            for row in read_file(replace(table.file, advance=advance)):
                # Memory that is freed at once is still in the processor's cache for the next.
                yield row._replace(document=None) if row.document else row
        except SourceError as error:
            self._give_up(table.portion, error)
            broken.add(id(table))

    def _too_wide(self, tables: list[Table]) -> list[Table]:
        """Return the tables that are too wide by themselves, or all if they are only together."""
        if len(tables) == 1:
            return tables
        culprits = []
        for table in tables:
            try:
                survey_rows(self._rows(table, _already_counted, set()))
            except TooWideError:
                culprits.append(table)
        return culprits or tables

    def _give_up(self, portion: Portion, error: SourceError) -> None:
        if self._members.is_single:
            raise error
        if isinstance(error, NotATableError) and not portion.before.records:
            portion.entry.findings.append(Finding(NO_TABLE, "", False, 1, [portion.name]))
        else:
            note_problem(portion, str(error).removeprefix(f"{self._members.root}/"))


def _already_counted(count: int) -> None:
    """Leave the progress bar alone during a second reading."""


def note_problem(portion: Portion, cause: str) -> None:
    portion.entry.problem = portion.entry.problem or shown(cause)


def without_spoilt(groups: list[Group]) -> list[Group]:
    """A file that had records keeps them all, if any part of it is broken.

    A file that passes a limit is refused whole, with any sheets that came before.
    """
    for group in groups:
        group.tables[:] = [
            table
            for table in group.tables
            if not (table.portion.is_spoilt or table.file.budget.is_refused)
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
