"""A search area of any shape."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, cast

import numpy
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from hgs_gateway.model.geometry.footprints import parts_of, to_geometry
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Area, Footprint, envelope

_MAX_BOXES = 4


@dataclass(frozen=True, slots=True)
class Region(Area):
    """An area with an outline. Its `boxes` only narrow a search, and its `parts` decide."""

    parts: tuple[BaseGeometry, ...]
    _tree: shapely.STRtree = field(compare=False, repr=False)

    @classmethod
    def of(cls, outline: Footprint) -> "Region":
        """Return the region that a footprint covers."""
        own_parts = list(parts_of(to_geometry(outline)))
        parts = own_parts + [copy for part in own_parts for copy in _same_places(part)]
        shapely.prepare(parts)
        boxes = [box for around in _few_boxes(outline) for box in Area.box(*around).boxes]
        return cls(tuple(dict.fromkeys(boxes)), tuple(parts), shapely.STRtree(parts))

    def touches(self, footprint: Footprint) -> bool:
        return any(self.touched_parts(footprint))

    def touched(self, footprints: list[Footprint]) -> list[bool]:
        """Test many footprints against the outline at once, in shapely's vectorised calls."""
        shapes = shapely.from_wkb([footprint.wkb for footprint in footprints])
        for index in numpy.flatnonzero(shapely.is_missing(shapes)):  # Boxes and points have no WKB.
            shapes[index] = to_geometry(footprints[index])
        parts, owners = shapely.get_parts(shapes, return_index=True)
        touching = owners[self._any_part(shapely.intersects, parts)]
        return cast("list[bool]", numpy.isin(numpy.arange(len(shapes)), touching).tolist())

    def sift(self, west: Any, south: Any, east: Any, north: Any, margin: float) -> tuple[Any, Any]:
        """Judge many footprints by arrays of their envelopes, each widened by `margin` degrees.

        Return two masks: the footprints that surely touch the region, and those that may.
        """
        boxes = shapely.box(west - margin, south - margin, east + margin, north + margin)
        is_near = self._any_part(shapely.intersects, boxes)
        is_inside = is_near.copy()
        is_inside[is_near] = self._any_part(shapely.contains_properly, boxes[is_near])
        return is_inside, is_near & ~is_inside

    def _any_part(self, predicate: Any, shapes: Any) -> Any:
        """Return a mask of the shapes for which ``predicate(part, shape)`` holds for some part."""
        shape_indexes, part_indexes = self._tree.query(shapes)  # The pairs whose envelopes meet.
        holds = predicate(self._tree.geometries[part_indexes], shapes[shape_indexes])
        mask = numpy.zeros(len(shapes), bool)
        mask[shape_indexes[holds]] = True
        return mask

    def touched_parts(self, footprint: Footprint) -> Iterator[bool]:
        """Test each part of a footprint by the boxes, and only then by the costlier outline."""
        shapes: list[BaseGeometry] = []  # Read once, and only if a part comes near.
        for index, touches_boxes in enumerate(Area.touched_parts(self, footprint)):
            if not touches_boxes:
                yield False
                continue
            if not shapes:
                shapes = list(parts_of(to_geometry(footprint)))
            near_parts = self._tree.geometries[self._tree.query(shapes[index])]
            yield bool(shapely.intersects(near_parts, shapes[index]).any())


def _same_places(part: BaseGeometry) -> Iterator[BaseGeometry]:
    """Yield the other places on the plane that are, on the globe, in this part.

    The map's two sides are one meridian, and the whole of its top or bottom is one pole.
    """
    west, south, east, north = part.bounds
    for side in {west, east} & {-180, 180}:
        along_side = part.intersection(shapely.LineString([(side, -90), (side, 90)]))
        yield from shapely.get_parts(translate(along_side, -2 * side)).tolist()
    for pole in {south, north} & {-90, 90}:
        yield shapely.LineString([(-180, pole), (180, pole)])


def _few_boxes(outline: Footprint) -> list[Box]:
    """Return the boxes of an outline's parts, or if there are many, one for each hemisphere."""
    if len(outline.boxes) <= _MAX_BOXES:
        return list(outline.boxes)
    western: list[Box] = []
    eastern: list[Box] = []
    for box in outline.boxes:
        west, _, _, _ = box
        if west < 0:
            western.append(box)
        else:
            eastern.append(box)
    return [envelope(boxes) for boxes in (western, eastern) if boxes]
