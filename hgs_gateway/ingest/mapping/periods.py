"""Work out a row's period from its time columns."""

from collections.abc import Iterable
from contextlib import suppress

from hgs_gateway.ingest.cells.time_parts import read_cells
from hgs_gateway.ingest.cells.times import is_open
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import DAY, ONGOING, SINCE_EVER, Instant, Period

_TimeColumns = tuple[str, ...] | None
"""The columns that hold one time between them, such as a date and a clock."""

# Two markers, which are recognised by identity. An empty cell is None.
_BAD = Period(ONGOING, SINCE_EVER)  # A value that was there but could not be read.
_OPEN = Period(SINCE_EVER, ONGOING)  # A value such as "present".


class PeriodReader:
    """Reads the times of one layout's rows, and notes the bad ones in a report."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout = layout
        self._fields = layout.fields
        self._report = report

    def modified(self, row: Row) -> Instant | None:
        """Return when a row was last changed, or None if it does not say."""
        if not self._fields.modified:
            return None
        period = self._read(row, (self._fields.modified,), is_essential=False)
        if period is None or abs(period.start) == ONGOING:  # Both markers start at an infinity.
            return None
        return period.start

    def periods(self, row: Row) -> tuple[Period, ...]:
        """Return a row's periods in order, with those that meet joined. Usually there is one.

        Its start and end are used if it has either, and otherwise its single time.
        """
        fields = self._fields
        if fields.start or fields.end:
            period = self._from_start_and_end(row, fields.start, fields.end)
            if period:
                return (period,)
        if not fields.time:
            return ()
        column = fields.time[0]
        cell = row.cells.get(column)
        if isinstance(cell, list):
            listed = [self._from_list_member(member, column, row.place) for member in cell]
            return _join_periods(period for period in listed if period)
        period = self._read(row, fields.time)
        if period is None or period is _BAD or period is _OPEN:
            return ()
        return (period,)

    def _from_list_member(self, member: object, column: str, place: str) -> Period | None:
        """Read one member of a list, which is a time, or an object with a start and an end."""
        if isinstance(member, dict):
            start_column = f"{column} start"
            end_column = f"{column} end"
            row = Row({start_column: member.get("start"), end_column: member.get("end")}, place)
            return self._from_start_and_end(row, (start_column,), (end_column,))
        period = self._read(Row({column: member}, place), (column,))
        return None if period is _BAD or period is _OPEN else period

    def _from_start_and_end(
        self, row: Row, start_columns: _TimeColumns, end_columns: _TimeColumns
    ) -> Period | None:
        """Return the period from a row's start to its end, or None if it has neither."""
        first = self._read(row, start_columns)
        last = self._read(row, end_columns)
        # Each infinity is an open end only on its own side.
        if first is _OPEN and start_columns and row.cells.get(start_columns[0]) == "infinity":
            first = _BAD
        if last is _OPEN and end_columns and row.cells.get(end_columns[0]) == "-infinity":
            last = _BAD
        start = None if first is _BAD or first is _OPEN else first
        end = None if last is _BAD or last is _OPEN else last
        if start and end and start_columns and end_columns:
            if end.end >= start.start:
                return Period(start.start, end.end)
            end_column = end_columns[0]
            if start_columns[0] == end_column:  # One date and two clock times, over midnight.
                return Period(start.start, end.end + DAY)
            message = "ends before it starts, so only the start is kept"
            self._report.fault(message, end_column, row.place, as_text(row.cells.get(end_column)))
            return start
        if start:
            return Period(start.start, ONGOING) if self._is_open_end(last, end_columns) else start
        if end:
            return Period(SINCE_EVER, end.end) if self._is_open_end(first, start_columns) else end
        return None

    def _is_open_end(self, reading: Period | None, columns: _TimeColumns) -> bool:
        """Tell whether the missing side of a period leaves it open.

        A word such as "present" does, and so does an empty cell unless the settings say otherwise.
        A bad value says nothing of the kind.
        """
        if reading is None:
            return bool(columns) and self._layout.open_ends
        return reading is _OPEN

    def _read(self, row: Row, columns: _TimeColumns, *, is_essential: bool = True) -> Period | None:
        """Return the time in some columns, or `_OPEN`, or `_BAD`, or None if there is nothing.

        A bad value is reported as a fault if the time is essential, and otherwise as a warning.
        """
        if not columns:
            return None
        value = row.cells.get(columns[0])
        if is_open(value):
            return _OPEN
        format = self._layout.time_formats.get(columns[0], "")
        values = [row.cells.get(column) for column in columns] if len(columns) > 1 else [value]
        try:
            return read_cells(values, format)
        except ValueError as error:
            report = self._report.fault if is_essential else self._report.warn
            message = f"{error}; the record is kept without it"
            report(message, ", ".join(columns), row.place, as_text(values))
        # A bad time of day need not cost the date, so ever fewer of the cells are tried.
        for count in range(len(values) - 1, 0, -1):
            with suppress(ValueError):
                return read_cells(values[:count], format)
        return _BAD


def _join_periods(periods: Iterable[Period]) -> tuple[Period, ...]:
    """Sort some periods, and join those that overlap or follow each other without a gap."""
    joined: list[Period] = []
    for period in sorted(periods):
        if joined and period.start <= joined[-1].end + 1:
            previous = joined.pop()
            joined.append(Period(previous.start, max(previous.end, period.end)))
        else:
            joined.append(period)
    return tuple(joined)
