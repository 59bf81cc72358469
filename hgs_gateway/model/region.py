"""A search area of any shape."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from hgs_gateway.model.footprints import parts_of, to_geometry
from hgs_gateway.model.space import Area, Footprint, envelope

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

    def touched_parts(self, footprint: Footprint) -> Iterator[bool]:
        shapes: list[BaseGeometry] = []
        for number, is_near in enumerate(Area.touched_parts(self, footprint)):
            if is_near:
                shapes = shapes or list(parts_of(to_geometry(footprint)))
                near = self._tree.geometries[self._tree.query(shapes[number])]
            yield is_near and bool(shapely.intersects(near, shapes[number]).any())
