"""Work out a row's period from its time columns."""

from contextlib import suppress

from hgs_gateway.model.text import as_text
from hgs_gateway.model.time import DAY, ONGOING, SINCE_EVER, Instant, Period
from hgs_gateway.sources.cells.times import is_open, read_parts, read_period
from hgs_gateway.sources.layout import Layout
from hgs_gateway.sources.report import Report
from hgs_gateway.sources.rows import Row

_BAD = Period(ONGOING, SINCE_EVER)  # A value that was there but could not be read.
_OPEN = Period(SINCE_EVER, ONGOING)  # A value such as "present".


class Timer:
    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout, self._fields, self._report = layout, layout.fields, report

    def modified(self, row: Row) -> Instant | None:
        if not self._fields.modified:
            return None
        period = self._read(row, (self._fields.modified,), essential=False)
        return None if period is None or abs(period.start) == ONGOING else period.start

    def period(self, row: Row) -> Period | None:
        fields = self._fields
        first, last = self._read(row, fields.start), self._read(row, fields.end)
        start = None if first is _BAD or first is _OPEN else first
        end = None if last is _BAD or last is _OPEN else last
        if start and end:
            if end.end >= start.start:
                return Period(start.start, end.end)
            assert fields.start
            assert fields.end
            if fields.start[0] == fields.end[0]:  # One date and two clock times, over midnight.
                return Period(start.start, end.end + DAY)
            message = "ends before it starts, so only the start is kept"
            self._report.fault(message, fields.end[0], row.place, row.cells.get(fields.end[0]))
            return start
        # Only an empty cell is an open end. A bad one says nothing of the kind.
        if start:
            is_ongoing = last is _OPEN or (last is None and fields.end and self._layout.open_ends)
            return Period(start.start, ONGOING) if is_ongoing else start
        if end:
            since = first is _OPEN or (first is None and fields.start and self._layout.open_ends)
            return Period(SINCE_EVER, end.end) if since else end
        single = self._read(row, fields.time)
        return None if single is _BAD or single is _OPEN else single

    def _read(
        self, row: Row, columns: tuple[str, ...] | None, *, essential: bool = True
    ) -> Period | None:
        if not columns:
            return None
        value, format = row.cells.get(columns[0]), self._layout.time_formats.get(columns[0], "")
        if is_open(value):
            return _OPEN
        values = [row.cells.get(column) for column in columns]
        try:
            return read_parts(values, format) if columns[1:] else read_period(value, format)
        except ValueError as error:
            note = self._report.fault if essential else self._report.doubt
            message = f"{error}; the record is kept without it"
            note(message, ", ".join(columns), row.place, as_text(values))
        for count in range(len(values) - 1, 0, -1):  # A bad time of day need not cost the date.
            with suppress(ValueError):
                return read_parts(values[:count], format)
        return _BAD
