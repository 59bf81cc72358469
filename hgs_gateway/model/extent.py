"""The place and time that some records cover in all."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import Period


class Extent(NamedTuple):
    """The box and the period around some records. Either is None if no record has one."""

    box: Box | None = None
    """West exceeds east if it crosses the 180th meridian."""
    period: Period | None = None


class ExtentBuilder:
    """Measures an extent, a record at a time."""

    def __init__(self) -> None:
        self._start = self._west = self._south = math.inf
        self._end = self._east = self._north = -math.inf
        # How near the boxes of each hemisphere come to Greenwich. The gap between may be empty.
        self._west_of_eastern = math.inf
        self._east_of_western = -math.inf

    def add(self, record: Record) -> None:
        """Widen the extent to hold a record's footprint and period."""
        if record.footprint:
            self.add_boxes(record.footprint.boxes)
        if record.period:
            start, end = record.period
            self._start = min(self._start, start)
            self._end = max(self._end, end)

    def add_boxes(self, boxes: Iterable[Box]) -> None:
        """Widen the extent to hold some boxes, none of which crosses the 180th meridian."""
        for west, south, east, north in boxes:
            if not (self._west <= west and east <= self._east):
                self._west = min(self._west, west)
                self._east = max(self._east, east)
            if not (self._south <= south and north <= self._north):
                self._south = min(self._south, south)
                self._north = max(self._north, north)
            if east >= 0 and west < self._west_of_eastern:
                self._west_of_eastern = west
            if west < 0 and east > self._east_of_western:
                self._east_of_western = east

    def extent(self) -> Extent:
        """Return the extent of all that has been added."""
        period = Period(self._start, self._end) if self._start <= self._end else None
        return Extent(self._box(), period)

    def _box(self) -> Box | None:
        """Return the box that leaves out the wider gap: that at 180°, or that at Greenwich."""
        if self._west > self._east:
            return None
        gap_at_180 = 360 - (self._east - self._west)
        # This is infinite if a hemisphere has no box.
        gap_at_greenwich = self._west_of_eastern - self._east_of_western
        if gap_at_180 < gap_at_greenwich < 360:
            return self._west_of_eastern, self._south, self._east_of_western, self._north
        return self._west, self._south, self._east, self._north


def box_around(boxes: Sequence[Box]) -> Box:
    """Return one box around several. West exceeds east if it crosses the 180th meridian."""
    if len(boxes) == 1:
        return boxes[0]
    builder = ExtentBuilder()
    builder.add_boxes(boxes)
    return builder.extent().box or boxes[0]
