import json
import random

import pytest
import shapely
from shapely.geometry import shape

from hgs_gateway.formats.geometries import read_geometry, read_quadrilateral
from hgs_gateway.model.geometry.footprints import from_box, from_geometry, from_plain_quadrilateral
from hgs_gateway.model.geometry.space import Area
from tests.support import shared


def footprint(wkt, **options):
    return from_geometry(shapely.from_wkt(wkt), **options)


def geometry_of(found):
    return shapely.union_all(shapely.get_parts(shapely.from_wkb(found.wkb)))


def holds(found, lon, lat):
    return Area.box(lon, lat, lon, lat).touches(found)


@pytest.mark.parametrize("step", [1, 0.1])
def test_touching_agrees_with_geos(step):
    """On a coarse grid, vertices and edges often fall exactly on the box."""
    chance = random.Random(1)

    def points(count):
        return [(chance.randint(0, 9) * step, chance.randint(0, 9) * step) for _ in range(count)]

    outcomes = set()
    for _ in range(1500):
        shapes = [
            shapely.Polygon(points(chance.randint(3, 7))),
            shapely.LineString(points(3)),
            shapely.MultiPoint(points(2)),
            shapely.box(0, 0, 9 * step, 9 * step) - shapely.MultiPoint(points(5)).convex_hull,
        ]
        found = from_geometry(chance.choice(shapes))
        if found is None:
            continue
        parts = shapely.get_parts(shapely.from_wkb(found.wkb))
        for _ in range(6):
            corners = shapely.MultiPoint(points(2))
            west, south, east, north = corners.bounds
            box = corners.envelope if west < east and south < north else corners.convex_hull
            wanted = [part.intersects(box) for part in parts]
            assert list(Area.box(*corners.bounds).touched_parts(found)) == wanted
            outcomes.update(wanted)
    assert outcomes == {True, False}


def test_a_scene_is_the_same_wherever_on_the_globe_and_however_it_is_written():
    chance = random.Random(2)
    for _ in range(300):
        home = shapely.MultiPoint([(chance.uniform(-9, 9), chance.uniform(-9, 9)) for _ in range(5)]).convex_hull
        middle, lowest = chance.choice([180, 175, -178, 0, 3]), chance.choice([-180, 0])
        ring = [((x + middle - lowest) % 360 + lowest, y) for x, y in home.exterior.coords]
        found = from_geometry(shapely.Polygon(ring))
        assert geometry_of(found).area == pytest.approx(home.area)
        for _ in range(10):
            x, y = chance.uniform(-9, 9), chance.uniform(-9, 9)
            assert holds(found, x + middle, y) == home.intersects(shapely.Point(x, y))


@pytest.mark.parametrize(
    ("wkt", "inside", "outside"),
    [
        ("POLYGON ((-170 0, 170 0, 170 5, -170 5, -170 0))", [(0, 2)], [(180, 2)]),
        ("POLYGON ((-170 0, 0 0, 170 0, 170 5, -170 5, -170 0))", [(0, 2)], [(180, 2)]),
        ("POLYGON ((-170 0, 170 1, 170 5, -170 5, -170 0))", [(180, 2)], [(0, 2)]),
        ("POLYGON ((-180 0, 180 0, 0 50, -180 0))", [(0, 20)], [(170, 40), (0, 70)]),
        ("POLYGON ((0 0, 360 0, 360 5, 0 5, 0 0))", [(-100, 2), (180, 2)], [(0, 6)]),
        ("POLYGON ((0 -70, -120 -75, 120 -70, 0 -70))", [(50, -80), (0, -90)], [(0, 0)]),
        ("POLYGON ((-180 80, -60 80, 60 80, 180 80, -180 80))", [(10, 85)], [(10, 79)]),
        ("POLYGON ((-170 -30, 0 -40, 170 -30, 170 90, -170 90, -170 -30))", [(0, 0)], [(0, -50)]),
        (
            "POLYGON ((170 0, 180 0, -180 0, -170 0, -170 5, -180 5, 180 5, 170 5, 170 0))",
            [(175, 2), (-175, 2)],
            [(0, 2), (0, 0)],
        ),
        (
            "POLYGON ((170 0, -170 1, -170 9, 170 9, 170 0), (178 4, -178 4, -178 6, 178 6, 178 4))",
            [(175, 5), (-175, 5)],
            [(180, 5), (179, 5), (0, 5)],
        ),
        ("MULTIPOLYGON (((0 0, 4 0, 4 4, 0 0)), ((1 0, 5 0, 5 4, 1 0)))", [(3, 1)], [(1, 3)]),
        ("POLYGON ((0 0, 2 2, 2 0, 0 2, 0 0))", [(0.1, 1), (1.9, 1)], [(1, 0.2)]),
        (
            "POLYGON ((179 -17, 180 -17, -180 -17, -179 -16.5, -180 -16, 179 -17))",
            [(-179.5, -16.5)],
            [(0, -50)],
        ),
        ("POLYGON ((3 3, 3 3, 3 3, 3 3))", [(3, 3)], [(3, 4)]),
        ("LINESTRING (170 0, -170 0)", [(180, 0)], [(0, 0)]),
        ("POLYGON Z ((0 0 9, 4 0 9, 4 4 9, 0 0 9))", [(3, 1)], [(1, 3)]),
        ("POLYGON ((179.3 0, -178.1 1, 179.3 2, 179.3 0))", [(-178.1, 1)], [(-178.09, 1)]),
        ("POINT (350.1 0)", [(-9.9, 0)], [(9.9, 0)]),
        ("POINT (180 10)", [(-180, 10)], [(-179.9, 10)]),
        ("POINT (-180 10)", [(180, 10)], [(179.9, 10)]),
        ("POINT (20 90)", [(-100, 90)], [(20, 89.9)]),
    ],
)
def test_awkward_shapes(wkt, inside, outside):
    found = footprint(wkt)
    assert [point for point in inside + outside if holds(found, *point)] == inside


def test_a_records_own_bbox_turns_a_rectangle_round():
    found = footprint("POLYGON ((-170 0, 170 0, 170 5, -170 5, -170 0))", crosses=True)
    assert sorted(found.boxes) == [(-180, 0, -170, 5), (170, 0, 180, 5)]


@pytest.mark.parametrize(
    ("box", "parts"),
    [
        ((170, 0, -170, 5), [(170, 0, 180, 5), (-180, 0, -170, 5)]),
        ((170, 0, 190, 5), [(170, 0, 180, 5), (-180, 0, -170, 5)]),
        ((0, -90.25, 360, 90.25), [(-180, -90, 180, 90)]),
        ((180, 0, -170, 5), [(-180, 0, -170, 5)]),
        ((1, 5, 2, 0), [(1, 0, 2, 5)]),
    ],
)
def test_boxes(box, parts):
    assert from_box(*box).boxes == parts


@pytest.mark.parametrize(
    ("wkt", "reason"),
    [("POINT (10 95)", "latitude"), ("POINT (400 0)", "longitude"), ("POINT (5e5 4e6)", "metres")],
)
def test_what_cannot_be_degrees(wkt, reason):
    with pytest.raises(ValueError, match=reason):
        footprint(wkt)


def test_rings_are_cut_as_the_antimeridian_package_cuts_them():
    folder = shared("data/antimeridian")
    # Its rectangles go the short way, as ours do given a crossing bbox. It reads one ring by its
    # winding order, as holding both poles, and drops one of the two holes of another.
    different = {"both-poles", "issues-171"}
    compared = 0
    for path in sorted((folder / "output/flat").glob("*.json")):
        if (folder / "input" / path.name).exists() and path.stem not in different:
            given, wanted = (json.loads(p.read_text()) for p in (folder / "input" / path.name, path))
            got = geometry_of(from_geometry(shape(given), crosses=True))
            wanted = shapely.make_valid(shape(wanted))
            assert got.symmetric_difference(wanted).area <= 1e-6 * wanted.area, path.name
            assert got.bounds == pytest.approx(wanted.bounds, abs=1e-6), path.name
            compared += 1
    assert compared > 20


def test_the_quick_way_with_scenes_gives_what_the_full_way_does():
    chance, quick = random.Random(3), 0
    for _ in range(3000):
        size, x = chance.choice([1e-7, 0.1, 1, 50]), chance.choice([0, 178, -300])
        corners = [(x + size * chance.randint(-3, 3), size * chance.randint(-2, 2)) for _ in range(4)]
        polygon = shapely.Polygon([*corners, corners[0]])
        for cell in polygon.wkb, polygon.wkt:
            if found := from_plain_quadrilateral(read_quadrilateral(cell)):
                assert found == from_geometry(read_geometry(cell)[0])
                quick += 1
    assert quick > 100
