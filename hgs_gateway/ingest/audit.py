"""Read a whole source as indexing would, to see what is in it, and write nothing."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import NamedTuple

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.errors import quoted
from hgs_gateway.ingest.detect.ambiguities import unclear
from hgs_gateway.ingest.feed import Feed, lay_out
from hgs_gateway.ingest.keywords import as_term, read_vocabulary
from hgs_gateway.ingest.layout import MAX_LISTED_VALUES, Layout
from hgs_gateway.ingest.mapping.mapper import SHARED, Mapper
from hgs_gateway.ingest.progress import progress
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.schemas.attributes import object_tests
from hgs_gateway.model.extent import Extent, ExtentBuilder
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import Or
from hgs_gateway.model.values.text import as_number, as_text, is_blank
from hgs_gateway.model.values.time import iso_period


class _RecordKeys(NamedTuple):
    """The values that no other record should have, and where the record is in the source."""

    id: str
    uri: str
    place: str


class _ObjectTest(NamedTuple):
    """An Explain object, its column, and the condition that selects its records."""

    item: ObjectSettings
    column: str
    condition: Or


def audit(origin: Origin, feed: Feed) -> tuple[Layout, Report, list[str]]:
    """Read every row of a source for `hgs check`, and close its feed.

    Return its layout, the findings, and some lines about the source as a whole: its extent, and
    advice on making searches faster.
    """
    with closing(feed):
        layout, profile = lay_out(origin, feed, shown=True)
        checker = _RowChecker(origin, layout)
        report = checker.report
        _report_duplicates(checker.read_all(feed), layout, report)
        checker.objects.report_misfits()
        extent_lines = _extent_lines(checker.coverage.extent())
        is_configured = bool(origin.config.path)
        for problem in unclear(origin.name, layout, profile, is_configured=is_configured):
            report.fault(f"it cannot be served yet. {problem}", "", "")
        return layout, report, [*extent_lines, *feed.advice(layout)]


class _RowChecker:
    """Turns each row into a record, and runs the checks that need only one record at a time."""

    def __init__(self, origin: Origin, layout: Layout) -> None:
        self.report = Report()
        self.coverage = ExtentBuilder()
        self.objects = _ExplainObjectChecker(layout, self.report)
        self._name = origin.name
        self._layout = layout
        self._mapper = Mapper(layout, self.report)
        self._vocabulary: set[str] | None = None
        if origin.settings.vocabulary:
            self._vocabulary = read_vocabulary(origin.config.folder / origin.settings.vocabulary)

    def read_all(self, feed: Feed) -> Iterator[_RecordKeys]:
        """Check each of the feed's rows, and yield its keys for the search for duplicates."""
        with progress(f"{self._name}: checking", feed.size(), feed.unit, shown=True) as advance:
            for row in feed.rows(self._layout, self.report, advance):
                record = self._mapper.record(row)
                self.coverage.add(record)
                self.objects.add(record, row.place)
                if self._vocabulary is not None:
                    self._check_keywords(record, row.place, self._vocabulary)
                place = f"{self.report.within}, {row.place}".removeprefix(", ")
                yield _RecordKeys(record.id, record.uri, place)

    def _check_keywords(self, record: Record, place: str, vocabulary: set[str]) -> None:
        for keyword in record.keywords:
            if as_term(keyword) not in vocabulary:
                message = f"{quoted(keyword)} is not in the vocabulary"
                self.report.fault(message, self._layout.fields.keywords or "", place)


def _report_duplicates(keys: Iterable[_RecordKeys], layout: Layout, report: Report) -> None:
    """Report the records that share an id or an address with another."""
    # With no name, SQLite uses a temporary file, so that memory stays bounded.
    with closing(sqlite3.connect("")) as db:
        db.execute("CREATE TABLE seen (id, uri, place)")
        db.executemany("INSERT INTO seen VALUES (?, ?, ?)", keys)
        for role, message in SHARED.items():
            column = getattr(layout.fields, role) or ""
            is_declared_unique = any(name in layout.unique for name in layout.columns_of(role))
            repeated = f"SELECT {role} FROM seen WHERE {role} != '' GROUP BY 1 HAVING count(*) > 1"
            duplicates = db.execute(f"SELECT place, {role} FROM seen WHERE {role} IN ({repeated})")
            for place, value in duplicates:
                if is_declared_unique:
                    report.fault("named in `unique`, but not unique", column, place, value)
                else:
                    report.warn(message, column, place, value)


def _extent_lines(extent: Extent) -> list[str]:
    """Return the lines that tell the operator which places and times a source covers."""
    lines = []
    if extent.box:
        west, south, east, north = extent.box
        lines.append(f"Longitudes {west:g} to {east:g}, latitudes {south:g} to {north:g}")
    if extent.period:
        lines.append(f"Times {iso_period(extent.period)}")
    return lines


class _ExplainObjectChecker:
    """Finds the configured Explain objects that do not fit the data."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._report = report
        objects = list(layout.objects())
        self._unmatched: list[_ObjectTest] = []
        for item, column in objects:
            if tests := object_tests(item, column):
                self._unmatched.append(_ObjectTest(item, column, Or(tests)))
        self._ranges = [(item, column) for item, column in objects if item.is_range]
        self._numeric_columns = {column for _, column in self._ranges}
        self._listed_values: dict[str, set[str]] = {
            column: set() for item, column in objects if item.lists_values
        }

    def add(self, record: Record, place: str) -> None:
        """Take one more record into account, and report its values that can be in no range."""
        self._unmatched = [test for test in self._unmatched if not test.condition.matches(record)]
        for column in self._numeric_columns:
            value = record.fields.get(column)
            if not is_blank(value) and as_number(value) is None:
                self._report.fault("not a number, so in no range", column, place, value)
        for column, values in self._listed_values.items():
            if column in record.fields and len(values) <= MAX_LISTED_VALUES:
                values.add(as_text(record.fields[column]))

    def report_misfits(self) -> None:
        """Report the objects that matched no record, and those with too many values to list."""
        for item, column, _ in self._unmatched:
            if not self._is_step_of_used_scale(item, column):
                self._report.warn("an Explain object matches no record", column, repr(item.name))
        for column, values in self._listed_values.items():
            if len(values) > MAX_LISTED_VALUES:
                message = f"over {MAX_LISTED_VALUES:,} values are too many for an attribute to list"
                self._report.fault(message, column, "")

    def _is_step_of_used_scale(self, item: ObjectSettings, column: str) -> bool:
        """Tell whether a range abuts another, on a column where some range has records.

        Some steps of such a scale may well be empty, so that is not worth a warning.
        """
        ranges = [other for other, its_column in self._ranges if its_column == column]
        lower_ends = {other.min for other in ranges if other.min is not None}
        shared_ends = lower_ends & {other.below for other in ranges}
        if item.min not in shared_ends and item.below not in shared_ends:
            return False
        unmatched = [test.item for test in self._unmatched if test.column == column]
        return any(other not in unmatched for other in ranges)
