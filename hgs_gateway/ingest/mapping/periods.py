"""Work out a row's period from its time columns."""

from collections.abc import Iterable
from contextlib import suppress

from hgs_gateway.ingest.cells.times import is_open, read_cells
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import DAY, ONGOING, SINCE_EVER, Instant, Period

Columns = tuple[str, ...] | None

_BAD = Period(ONGOING, SINCE_EVER)  # A value that was there but could not be read.
_OPEN = Period(SINCE_EVER, ONGOING)  # A value such as "present".


class PeriodReader:
    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout, self._fields, self._report = layout, layout.fields, report

    def modified(self, row: Row) -> Instant | None:
        if not self._fields.modified:
            return None
        period = self._read(row, (self._fields.modified,), essential=False)
        return None if period is None or abs(period.start) == ONGOING else period.start

    def periods(self, row: Row) -> tuple[Period, ...]:
        """The row's periods in order, with those that meet joined. Nearly always there is one."""
        fields = self._fields
        if (fields.start or fields.end) and (
            period := self._between(row, fields.start, fields.end)
        ):
            return (period,)
        if not fields.time:
            return ()
        if isinstance(listed := row.cells.get(fields.time[0]), list):
            return _joined(
                period for item in listed if (period := self._listed(item, fields.time[0], row))
            )
        single = self._read(row, fields.time)
        return () if single is None or single is _BAD or single is _OPEN else (single,)

    def _listed(self, item: object, column: str, row: Row) -> Period | None:
        """One of several: a time, or an object with a start and an end."""
        if isinstance(item, dict):
            start, end = f"{column} start", f"{column} end"
            ends = Row({start: item.get("start"), end: item.get("end")}, row.place)
            return self._between(ends, (start,), (end,))
        single = self._read(Row({column: item}, row.place), (column,))
        return None if single is _BAD or single is _OPEN else single

    def _between(self, row: Row, starts: Columns, ends: Columns) -> Period | None:
        first, last = self._read(row, starts), self._read(row, ends)
        if first is _OPEN and starts and row.cells.get(starts[0]) == "infinity":
            first = _BAD  # Each infinity is an open end only on its own side.
        if last is _OPEN and ends and row.cells.get(ends[0]) == "-infinity":
            last = _BAD
        start = None if first is _BAD or first is _OPEN else first
        end = None if last is _BAD or last is _OPEN else last
        if start and end and starts and ends:
            if end.end >= start.start:
                return Period(start.start, end.end)
            if starts[0] == ends[0]:  # One date and two clock times, over midnight.
                return Period(start.start, end.end + DAY)
            message = "ends before it starts, so only the start is kept"
            self._report.fault(message, ends[0], row.place, as_text(row.cells.get(ends[0])))
            return start
        # Only an empty cell is an open end. A bad one says nothing of the kind.
        if start:
            is_ongoing = last is _OPEN or (last is None and ends and self._layout.open_ends)
            return Period(start.start, ONGOING) if is_ongoing else start
        if end:
            since = first is _OPEN or (first is None and starts and self._layout.open_ends)
            return Period(SINCE_EVER, end.end) if since else end
        return None

    def _read(self, row: Row, columns: Columns, *, essential: bool = True) -> Period | None:
        if not columns:
            return None
        value, format = row.cells.get(columns[0]), self._layout.time_formats.get(columns[0], "")
        if is_open(value):
            return _OPEN
        values = [row.cells.get(column) for column in columns] if columns[1:] else [value]
        try:
            return read_cells(values, format)
        except ValueError as error:
            note = self._report.fault if essential else self._report.warn
            message = f"{error}; the record is kept without it"
            note(message, ", ".join(columns), row.place, as_text(values))
        for count in range(len(values) - 1, 0, -1):  # A bad time of day need not cost the date.
            with suppress(ValueError):
                return read_cells(values[:count], format)
        return _BAD


def _joined(periods: Iterable[Period]) -> tuple[Period, ...]:
    joined: list[Period] = []
    for period in sorted(periods):
        if joined and period.start <= joined[-1].end + 1:
            joined[-1] = Period(joined[-1].start, max(joined[-1].end, period.end))
        else:
            joined.append(period)
    return tuple(joined)
