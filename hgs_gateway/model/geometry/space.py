"""Footprints and search areas on the globe, in degrees of longitude and latitude."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hgs_gateway.model.geometry.plane import Box, Shape, read_shapes, touches


class Footprint(NamedTuple):
    """Where a record is: one or more parts, each valid and within ±180 and ±90.

    `boxes` holds each part's envelope. `wkb` holds the parts themselves, in the same order, and
    is None when each part is exactly its envelope, as points and bounding boxes are.
    """

    boxes: Sequence[Box]
    wkb: bytes | None = None


def shift(longitude: float, turns: int) -> float:
    """Move by whole turns of the globe, without the float error that would part equal edges."""
    return round(longitude + 360 * turns, 12) if turns else longitude


def wrap(longitude: float) -> float:
    """The same meridian, within ±180."""
    if -180 <= longitude <= 180:
        return longitude
    return shift(longitude, -round(longitude / 360))


def split_box(west: float, south: float, east: float, north: float) -> list[Box]:
    """A box on the globe as one box on the plane, or two if it crosses the 180th meridian."""
    if round(east - west, 12) >= 360:
        return [(-180.0, south, 180.0, north)]
    west, east = wrap(west), wrap(east)
    if west <= east:
        return [(west, south, east, north)]
    halves = [(west, south, 180.0, north), (-180.0, south, east, north)]
    return [half for half in halves if half[0] < half[2]] or halves[:1]


def envelope(boxes: Iterable[Box]) -> Box:
    wests, souths, easts, norths = zip(*boxes, strict=True)
    return min(wests), min(souths), max(easts), max(norths)


@dataclass(frozen=True, slots=True)
class Area:
    """Where a search looks.

    `boxes` holds every place on the plane that is part of the area on the globe, so a source may
    narrow by them with no further thought for the meridian or the poles.
    """

    boxes: tuple[Box, ...]

    @classmethod
    def box(cls, west: float, south: float, east: float, north: float) -> Area:
        """The area of a box. West may exceed east, to cross the 180th meridian."""
        boxes = split_box(west, south, east, north)
        left, _, right, _ = envelope(boxes)
        if (left == -180) != (right == 180):
            other_edge = 180.0 if left == -180 else -180.0
            boxes.append((other_edge, south, other_edge, north))
        if boxes[0][2] - boxes[0][0] < 360:
            boxes += [(-180.0, pole, 180.0, pole) for pole in (-90, 90) if pole in (south, north)]
        return cls(tuple(boxes))

    def touches(self, footprint: Footprint) -> bool:
        if len(footprint.boxes) == 1:
            return self._touches_part(footprint, 0)
        return True in self.touched_parts(footprint)

    def touched(self, footprints: list[Footprint]) -> list[bool]:
        return list(map(self.touches, footprints))

    def touched_parts(self, footprint: Footprint) -> Iterator[bool]:
        """For each part of a footprint, whether it touches the area. Edges count."""
        shapes: list[Shape] = []
        return (self._touches_part(footprint, n, shapes) for n in range(len(footprint.boxes)))

    def _touches_part(
        self, footprint: Footprint, number: int, shapes: list[Shape] | None = None
    ) -> bool:
        """`shapes` keeps the parts from one call to the next, once they have had to be read."""
        boxes, wkb = footprint
        left, bottom, right, top = boxes[number]
        for box in self.boxes:
            west, south, east, north = box
            if left > east or right < west or bottom > north or top < south:
                continue
            # A part is connected, so it passes every latitude and longitude of its envelope.
            if (west <= left and right <= east) or (south <= bottom and top <= north) or not wkb:
                return True
            if shapes is None:
                shapes = read_shapes(wkb)
            elif not shapes:
                shapes += read_shapes(wkb)
            if touches(shapes[number], box):
                return True
        return False
