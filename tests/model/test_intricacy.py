"""Intricate shapes. The work that they cause is counted, not timed."""

import json
import re

import numpy
import pytest
import shapely

from hgs_gateway.model.geometry import footprints, region
from hgs_gateway.model.geometry.footprints import from_geometry, to_shape
from hgs_gateway.model.geometry.region import Region
from tests.support import write_csv

TOO_INTRICATE = "the shape (crosses itself over 20,000 times|has too many long edges close together)"
POINTS = numpy.random.default_rng(1).uniform(-20, 20, (3000, 2)).round(3)
STRIPS = [shapely.box(n / 50, 1, n / 50 + 0.01, 39).exterior for n in range(1, 1500)]
SCRIBBLES = {
    "ring": shapely.Polygon(POINTS),
    "short ring": shapely.Polygon(POINTS[:600]),
    "ring on the meridian": shapely.Polygon(POINTS + numpy.array([180, 0])),
    "line on the meridian": shapely.LineString(POINTS + numpy.array([180, 0])),
    "many small ones": shapely.MultiPolygon(list(shapely.polygons(POINTS.reshape(20, -1, 2)))),
    "holes that cross": shapely.Polygon(
        shapely.box(0, 0, 40, 40).exterior,
        [*STRIPS, *shapely.transform(STRIPS, lambda points: points[:, ::-1])],
    ),
}


@pytest.mark.parametrize("name", SCRIBBLES)
def test_a_scribble_is_refused_as_an_area_and_is_a_fault_in_a_file(name, sample, hgs, tmp_path):
    shape = json.loads(shapely.to_geojson(SCRIBBLES[name]))
    answer = sample.get("/stac/search", "POST", json={"intersects": shape})
    assert answer.status == 400
    assert re.search(TOO_INTRICATE, answer.json["description"])
    write_csv(tmp_path / "c.csv", [{"wkt": SCRIBBLES[name].wkt}, {"wkt": "POINT (1 2)"}])
    output = hgs("check", "c.csv").output
    assert "2 records, 1 located" in output
    assert re.search(f"fault: column 'wkt': {TOO_INTRICATE}", output)


def squares(west):
    corners = [(west + n % 50 * 0.35, 1 + n // 50 * 0.4) for n in range(2000)]
    return [shapely.box(x, y, x + 0.2, y + 0.2) for x, y in corners]


def counted(monkeypatch, owner, name):
    """Return a list that gains an entry whenever a function is called."""
    calls = []
    real = getattr(owner, name)

    def counting(*arguments, **options):
        calls.append(arguments)
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, counting)
    return calls


def test_holes_across_the_meridian_are_cut_out_at_once(monkeypatch):
    shape = shapely.Polygon(shapely.box(170, 0, 190, 20).exterior, [s.exterior for s in squares(171)])
    calls = counted(monkeypatch, shapely.Polygon.__base__, "difference")
    assert to_shape(from_geometry(shape)).area == pytest.approx(400 - 2000 * 0.04)
    assert len(calls) == 1


def test_a_record_in_many_parts_is_read_once(monkeypatch):
    frame = shapely.box(0, 0, 20, 20).difference(shapely.box(0.5, 0.5, 19, 19))
    area = Region.of(from_geometry(frame))
    footprint = from_geometry(shapely.MultiPolygon(squares(1)))
    calls = counted(monkeypatch, region, "to_geometry")
    assert not area.touches(footprint)
    assert len(calls) == 1


def test_a_long_coast_with_a_slip_in_it_is_repaired():
    turn = numpy.linspace(0, 2 * numpy.pi, 50_000, endpoint=False)
    radius = 10 + numpy.sin(300 * turn) + numpy.random.default_rng(1).uniform(0, 0.01, len(turn))
    ring = numpy.column_stack([180 + radius * numpy.cos(turn), radius * numpy.sin(turn)])
    ring[[100, 110]] = ring[[110, 100]]
    assert not shapely.Polygon(ring).is_valid
    assert to_shape(from_geometry(shapely.Polygon(ring))).area == pytest.approx(316, abs=1)


def test_the_deadline_is_checked_between_parts():
    checks = []
    footprints.from_geometry(shapely.MultiPolygon(squares(1)), check=lambda: checks.append(1))
    assert len(checks) >= 2000
