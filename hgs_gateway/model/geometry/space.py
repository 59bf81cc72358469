"""Footprints and search areas on the globe, in degrees of longitude and latitude."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hgs_gateway.model.geometry.plane import Box, Shape, read_shapes, touches

_DECIMALS = 12  # Sums of longitudes are rounded to this many, which removes their float error.


class Footprint(NamedTuple):
    """Where a record is: one or more parts, each valid and within ±180 and ±90.

    `boxes` holds each part's envelope. `wkb` holds the parts themselves, in the same order, and
    is None when each part is exactly its envelope, as points and bounding boxes are.
    """

    boxes: Sequence[Box]
    wkb: bytes | None = None


def shift(longitude: float, turns: int) -> float:
    """Move by whole turns of the globe, without the float error that would part equal edges."""
    return round(longitude + 360 * turns, _DECIMALS) if turns else longitude


def wrap(longitude: float) -> float:
    """Return the same meridian as a longitude within ±180."""
    if -180 <= longitude <= 180:
        return longitude
    return shift(longitude, -round(longitude / 360))


def split_box(west: float, south: float, east: float, north: float) -> list[Box]:
    """Return a box on the globe as one on the plane, or as two if it crosses the 180th meridian."""
    if round(east - west, _DECIMALS) >= 360:
        return [(-180.0, south, 180.0, north)]
    west, east = wrap(west), wrap(east)
    if west <= east:
        return [(west, south, east, north)]
    up_to_meridian = (west, south, 180.0, north)
    from_meridian = (-180.0, south, east, north)
    # A box that only ends or starts on the meridian needs no empty half beyond it.
    if east == -180:
        return [up_to_meridian]
    if west == 180:
        return [from_meridian]
    return [up_to_meridian, from_meridian]


def envelope(boxes: Iterable[Box]) -> Box:
    """Return the least box on the plane around some boxes. It never crosses the meridian."""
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
        """Return the area of a box. West may exceed east, to cross the 180th meridian."""
        boxes = split_box(west, south, east, north)
        first_west, _, first_east, _ = boxes[0]
        spans_all_longitudes = first_east - first_west >= 360
        # The map's two sides are one meridian, so a box that reaches one reaches the other.
        left, _, right, _ = envelope(boxes)
        if left == -180 and right != 180:
            boxes.append((180.0, south, 180.0, north))
        elif right == 180 and left != -180:
            boxes.append((-180.0, south, -180.0, north))
        # A pole is one place, whatever its longitude.
        if not spans_all_longitudes:
            boxes += [(-180.0, pole, 180.0, pole) for pole in (-90, 90) if pole in (south, north)]
        return cls(tuple(boxes))

    def touches(self, footprint: Footprint) -> bool:
        """Tell whether a footprint has any point in common with the area. Edges count."""
        if len(footprint.boxes) == 1:
            return self._touches_part(footprint, 0, [])
        return any(self.touched_parts(footprint))

    def touched(self, footprints: list[Footprint]) -> list[bool]:
        """Tell for each of many footprints whether it touches the area."""
        return [self.touches(footprint) for footprint in footprints]

    def touched_parts(self, footprint: Footprint) -> Iterator[bool]:
        """Yield for each part of a footprint whether it touches the area."""
        shapes: list[Shape] = []
        for index in range(len(footprint.boxes)):
            yield self._touches_part(footprint, index, shapes)

    def _touches_part(self, footprint: Footprint, index: int, shapes: list[Shape]) -> bool:
        """Tell whether one part of a footprint touches the area, by its envelope if that will do.

        `shapes` starts empty. If the WKB has to be read, it keeps the parts for the next call.
        """
        boxes, wkb = footprint
        left, bottom, right, top = boxes[index]
        for box in self.boxes:
            west, south, east, north = box
            if left > east or right < west or bottom > north or top < south:
                continue
            # A part is connected, so it passes every latitude and longitude of its envelope.
            if (west <= left and right <= east) or (south <= bottom and top <= north) or not wkb:
                return True
            if not shapes:
                shapes += read_shapes(wkb)
            if touches(shapes[index], box):
                return True
        return False
