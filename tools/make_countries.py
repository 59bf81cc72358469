"""Make web/static/countries.json from countries-50m.json of the npm package world-atlas 2.0.2.

python tools/make_countries.py countries-50m.json > hgs_gateway/web/static/countries.json

The atlas is TopoJSON. A ring is a list of the numbers of its arcs, which neighbours share, and
``~number`` stands for an arc followed backwards.
"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.ops import polylabel

_SIMPLIFY_DEGREES = 0.03

Polygons = list[list[list[int]]]
"""A country's polygons. Each is a list of rings, of which the first is its outline."""


class Label(NamedTuple):
    """A country's name, where to write it, and the country's breadth in degrees."""

    name: str
    x: float
    y: float
    breadth: float


def read_arcs(atlas: dict[str, Any]) -> list[np.ndarray]:
    """Return each arc's points in degrees. The atlas has them as steps on a grid."""
    transform = atlas["transform"]
    return [
        np.cumsum(arc, axis=0) * transform["scale"] + transform["translate"]
        for arc in atlas["arcs"]
    ]


def polygons_of(country: dict[str, Any]) -> Polygons:
    """Return a country's polygons, whether it has one or several."""
    return country["arcs"] if country["type"] == "MultiPolygon" else [country["arcs"]]


def shape_within(ring: list[int], arcs: list[np.ndarray]) -> shapely.Geometry:
    """Return the area inside a ring, kept in one piece across the 180th meridian."""
    points = np.vstack([arcs[number] if number >= 0 else arcs[~number][::-1] for number in ring])
    points[:, 0] = np.unwrap(points[:, 0], period=360)
    return shapely.Polygon(points).buffer(0)  # The buffer mends a ring that crosses itself.


def label_of(country: dict[str, Any], arcs: list[np.ndarray]) -> Label | None:
    """Return the label for a country's largest piece of land, or None if that has no area."""
    shapes = [shape_within(outline, arcs) for outline, *_holes in polygons_of(country)]
    largest_shape = max(shapes, key=shapely.area)
    largest = max(shapely.get_parts(largest_shape), key=shapely.area)
    if largest.is_empty:
        return None
    place = largest.centroid if largest.contains(largest.centroid) else polylabel(largest, 0.1)
    longitude = (place.x + 180) % 360 - 180
    name = country["properties"]["name"]
    return Label(name, round(longitude, 2), round(place.y, 2), round(largest.area**0.5, 2))


def borders_of(countries: list[dict[str, Any]], arcs: list[np.ndarray]) -> list[list[int]]:
    """Return the arcs that countries share, as steps in x and y in hundredths of a degree."""
    uses: Counter[int] = Counter()
    for country in countries:
        rings = [ring for polygon in polygons_of(country) for ring in polygon]
        uses.update({number if number >= 0 else ~number for ring in rings for number in ring})
    borders = []
    for number, count in uses.items():
        if count > 1:
            line = shapely.LineString(arcs[number]).simplify(_SIMPLIFY_DEGREES)
            points = np.rint(shapely.get_coordinates(line) * 100).astype(int)
            borders.append(np.diff(points, axis=0, prepend=0).ravel().tolist())
    return borders


def main(path: str) -> None:
    """Write the JSON for an atlas to standard output, with the largest countries' names first."""
    atlas = json.loads(Path(path).read_text())
    arcs = read_arcs(atlas)
    countries = atlas["objects"]["countries"]["geometries"]
    labels = [label_of(country, arcs) for country in countries]
    document = {
        "source": "Natural Earth 4.1.0, 1:50m countries, public domain: naturalearthdata.com",
        "format": (
            "Borders as in land.json. Each name has x, y and its country's breadth in degrees."
        ),
        "borders": borders_of(countries, arcs),
        "names": sorted((label for label in labels if label), key=lambda label: -label.breadth),
    }
    sys.stdout.write(json.dumps(document, separators=(",", ":")))


if __name__ == "__main__":
    main(sys.argv[1])
