"""A search area of any shape."""

from dataclasses import dataclass

import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from hgs_gateway.model.footprints import to_shape
from hgs_gateway.model.plane import Shape
from hgs_gateway.model.space import Area, Footprint, envelope

_MAX_BOXES = 4


@dataclass(frozen=True, slots=True)
class Region(Area):
    """Its `boxes` only hold it. Its `parts` decide."""

    parts: tuple[BaseGeometry, ...]

    @classmethod
    def of(cls, outline: Footprint) -> "Region":
        boxes, parts = outline.boxes, list(shapely.get_parts(to_shape(outline)))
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
        return cls(tuple(dict.fromkeys(around)), tuple(parts))

    def _touches_part(
        self, footprint: Footprint, number: int, shapes: list[Shape] | None = None
    ) -> bool:
        if not Area._touches_part(self, footprint, number, shapes):
            return False
        part = shapely.get_geometry(to_shape(footprint), number)
        return bool(shapely.intersects(self.parts, part).any())
