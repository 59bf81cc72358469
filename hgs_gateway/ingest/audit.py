"""Read a whole source as indexing would, to see what is in it, and write nothing."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing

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


def audit(origin: Origin, feed: Feed) -> tuple[Layout, Report, list[str]]:
    """The layout, the findings, and remarks on the whole."""
    with closing(feed):
        layout, profile = lay_out(origin, feed, shown=True)
        report, remarks = _read_all(origin, feed, layout)
        for problem in unclear(
            origin.name, layout, profile, is_configured=bool(origin.config.path)
        ):
            report.fault(f"it cannot be served yet. {problem}", "", "")
        return layout, report, [*remarks, *feed.advice(layout)]


def _read_all(origin: Origin, feed: Feed, layout: Layout) -> tuple[Report, list[str]]:
    report = Report()
    mapper, covered, objects = Mapper(layout, report), ExtentBuilder(), _Objects(layout, report)

    named = origin.settings.vocabulary
    vocabulary = read_vocabulary(origin.config.folder / named) if named else None

    def keys() -> Iterator[tuple[str, str, str]]:
        with progress(f"{origin.name}: checking", feed.size(), feed.unit, shown=True) as advance:
            for row in feed.rows(layout, report, advance):
                record = mapper.record(row)
                covered.add(record)
                objects.add(record, row.place)
                for word in record.keywords:
                    if vocabulary is not None and as_term(word) not in vocabulary:
                        message = f"{quoted(word)} is not in the vocabulary"
                        report.fault(message, layout.fields.keywords or "", row.place)
                yield record.id, record.uri, f"{report.within}, {row.place}".removeprefix(", ")

    with closing(sqlite3.connect("")) as db:  # A temporary file, so that memory stays bounded.
        db.execute("CREATE TABLE seen (id, uri, place)")
        db.executemany("INSERT INTO seen VALUES (?, ?, ?)", keys())
        for role, message in SHARED.items():
            shared = f"SELECT {role} FROM seen WHERE {role} != '' GROUP BY 1 HAVING count(*) > 1"
            for place, value in db.execute(
                f"SELECT place, {role} FROM seen WHERE {role} IN ({shared})"
            ):
                if set(layout.columns_of(role)) & set(layout.unique):
                    report.fault(
                        "named in `unique`, but not unique",
                        getattr(layout.fields, role),
                        place,
                        value,
                    )
                else:
                    report.warn(message, getattr(layout.fields, role) or "", place, value)
    objects.finish()
    return report, list(_described(covered.extent()))


def _described(extent: Extent) -> Iterator[str]:
    if extent.box:
        yield "Longitudes {0:g} to {2:g}, latitudes {1:g} to {3:g}".format(*extent.box)
    if extent.period:
        yield f"Times {iso_period(extent.period)}"


class _Objects:
    """Finds Explain objects that do not fit the data."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._report = report
        objects = list(layout.objects())
        self._unmet: list[tuple[ObjectSettings, str, Or]] = [
            (item, column, Or(tests))
            for item, column in objects
            if (tests := object_tests(item, column))
        ]
        self._ranges = [(item, column) for item, column in objects if item.is_range]
        self._numeric = {column for _, column in self._ranges}
        self._listed: dict[str, set[str]] = {c: set() for item, c in objects if item.lists_values}

    def add(self, record: Record, place: str) -> None:
        self._unmet = [unmet for unmet in self._unmet if not unmet[2].matches(record)]
        for column in self._numeric:
            if not is_blank(value := record.fields.get(column)) and as_number(value) is None:
                self._report.fault("not a number, so in no range", column, place, value)
        for column, values in self._listed.items():
            if column in record.fields and len(values) <= MAX_LISTED_VALUES:
                values.add(as_text(record.fields[column]))

    def _is_on_a_scale(
        self, item: ObjectSettings, column: str, unmet: list[tuple[ObjectSettings, str]]
    ) -> bool:
        """Among ranges that abut, some may well be empty."""
        ranges = [other for other, held in self._ranges if held == column]
        ends = {other.below for other in ranges} & {other.min for other in ranges} - {None}
        return bool({item.min, item.below} & ends) and any((r, column) not in unmet for r in ranges)

    def finish(self) -> None:
        unmet = [(item, column) for item, column, _ in self._unmet]
        for item, column in unmet:
            if not self._is_on_a_scale(item, column, unmet):
                self._report.warn("an Explain object matches no record", column, repr(item.name))
        for column, values in self._listed.items():
            if len(values) > MAX_LISTED_VALUES:
                message = f"over {MAX_LISTED_VALUES:,} values are too many for an attribute to list"
                self._report.fault(message, column, "")
