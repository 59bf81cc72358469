"""A search area of any shape."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import numpy
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from hgs_gateway.model.geometry.footprints import parts_of, to_geometry
from hgs_gateway.model.geometry.space import Area, Footprint, envelope

_MAX_BOXES = 4


@dataclass(frozen=True, slots=True)
class Region(Area):
    """Its `boxes` only hold it. Its `parts` decide."""

    parts: tuple[BaseGeometry, ...]
    _tree: shapely.STRtree = field(compare=False, repr=False)

    @classmethod
    def of(cls, outline: Footprint) -> "Region":
        boxes, parts = outline.boxes, list(parts_of(to_geometry(outline)))
        for part in parts.copy():  # Add the places on the plane that are the same on the globe.
            west, south, east, north = part.bounds
            for side in {west, east} & {-180, 180}:
                edge = part.intersection(shapely.LineString([(side, -90), (side, 90)]))
                parts += shapely.get_parts(translate(edge, -2 * side)).tolist()
            parts += [shapely.LineString([(-180, y), (180, y)]) for y in {south, north} & {-90, 90}]
        shapely.prepare(parts)
        if len(boxes) > _MAX_BOXES:
            halves = [[box for box in boxes if (box[0] < 0) == half] for half in (True, False)]
            boxes = [envelope(half) for half in halves if half]
        around = (held for box in boxes for held in Area.box(*box).boxes)
        return cls(tuple(dict.fromkeys(around)), tuple(parts), shapely.STRtree(parts))

    def touches(self, footprint: Footprint) -> bool:
        return True in self.touched_parts(footprint)

    def touched(self, footprints: list[Footprint]) -> list[bool]:
        shapes = shapely.from_wkb([footprint.wkb for footprint in footprints])
        for number in numpy.flatnonzero(shapely.is_missing(shapes)):
            shapes[number] = to_geometry(footprints[number])
        parts, owners = shapely.get_parts(shapes, return_index=True)
        found = owners[self._passing(shapely.intersects, parts)]
        return cast("list[bool]", numpy.isin(numpy.arange(len(shapes)), found).tolist())

    def sift(self, west: Any, south: Any, east: Any, north: Any, margin: float) -> tuple[Any, Any]:
        """For arrays of envelopes: which hold what surely touches it, and which are in doubt."""
        boxes = shapely.box(west - margin, south - margin, east + margin, north + margin)
        is_near = self._passing(shapely.intersects, boxes)
        is_sure = is_near.copy()
        is_sure[is_near] = self._passing(shapely.contains_properly, boxes[is_near])
        return is_sure, is_near & ~is_sure

    def _passing(self, test: Any, shapes: Any) -> Any:
        """Whether any part so relates to each shape."""
        theirs, ours = self._tree.query(shapes)
        passes = numpy.zeros(len(shapes), bool)
        passes[theirs[test(self._tree.geometries[ours], shapes[theirs])]] = True
        return passes

    def touched_parts(self, footprint: Footprint) -> Iterator[bool]:
        shapes: list[BaseGeometry] = []
        for number, is_near in enumerate(Area.touched_parts(self, footprint)):
            if is_near:
                shapes = shapes or list(parts_of(to_geometry(footprint)))
                near = self._tree.geometries[self._tree.query(shapes[number])]
            yield is_near and bool(shapely.intersects(near, shapes[number]).any())
