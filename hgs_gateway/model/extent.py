"""The place and time that some records cover in all."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import Period


class Extent(NamedTuple):
    box: Box | None = None
    """West exceeds east if it crosses the 180th meridian."""
    period: Period | None = None


class ExtentBuilder:
    """Measures an extent, a record at a time."""

    def __init__(self) -> None:
        self._start = self._west = self._south = self._west_of_eastern = math.inf
        self._end = self._east = self._north = self._east_of_western = -math.inf

    def add(self, record: Record) -> None:
        if record.footprint:
            self.add_boxes(record.footprint.boxes)
        if record.period:
            start, end = record.period
            self._start, self._end = min(self._start, start), max(self._end, end)

    def add_boxes(self, boxes: Iterable[Box]) -> None:
        for west, south, east, north in boxes:
            if not (self._west <= west and east <= self._east):
                self._west, self._east = min(self._west, west), max(self._east, east)
            if not (self._south <= south and north <= self._north):
                self._south, self._north = min(self._south, south), max(self._north, north)
            if east >= 0 and west < self._west_of_eastern:
                self._west_of_eastern = west
            if west < 0 and east > self._east_of_western:
                self._east_of_western = east

    def extent(self) -> Extent:
        period = Period(self._start, self._end) if self._start <= self._end else None
        if self._west > self._east:
            return Extent(None, period)
        west, east = self._west, self._east
        # Leave out the gap around Greenwich instead, if it is wider than that around the meridian.
        if 360 - (east - west) < self._west_of_eastern - self._east_of_western < 360:
            west, east = self._west_of_eastern, self._east_of_western
        return Extent((west, self._south, east, self._north), period)


def box_around(boxes: Sequence[Box]) -> Box:
    """West exceeds east if the least box crosses the 180th meridian."""
    if len(boxes) == 1:
        return boxes[0]
    covered = ExtentBuilder()
    covered.add_boxes(boxes)
    return covered.extent().box or boxes[0]
