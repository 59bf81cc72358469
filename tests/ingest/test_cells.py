"""Times, coordinates, boxes and geometries, each read from one cell or a few."""

from datetime import date, time

import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from hgs_gateway.formats.geometries import read_box, read_geometry, ring_of_corners
from hgs_gateway.ingest.cells.angles import read_coordinate
from hgs_gateway.ingest.cells.days import AmbiguousError, AmbiguousOrderError
from hgs_gateway.ingest.cells.projection import to_lon_lat, transformer
from hgs_gateway.ingest.cells.time_parts import read_parts
from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.model.geometry.footprints import from_geometry
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.values.time import iso_period


@pytest.mark.parametrize(
    ("value", "format", "wanted"),
    [
        ("1997", "", "1997-01-01/1997-12-31"),
        (1997.0, "", "1997-01-01/1997-12-31"),
        ("0097", "", "0097-01-01/0097-12-31"),
        ("-37500", "", "-37500-01-01/-37500-12-31"),
        ("200105", "", "2001-05-01/2001-05-31"),
        ("19990901", "", "1999-09-01"),
        ("20110110073029", "", "2011-01-10T07:30:29Z"),
        ("20110110_073029", "", "2011-01-10T07:30:29Z"),
        ("2011010", "", "2011-01-10"),
        ("2011/01/10", "", "2011-01-10"),
        ("2011:01:10 07:30:29", "", "2011-01-10T07:30:29Z"),
        ("2011:010:07:30:29.98", "", "2011-01-10T07:30:29.98Z"),
        ("2011-1-5 7:30", "", "2011-01-05T07:30:00Z"),
        ("2011-01-10 07:30:29+01", "", "2011-01-10T06:30:29Z"),
        ("2011-01-10 07:30:29 UTC", "", "2011-01-10T07:30:29Z"),
        ("2011-01-10+01:00", "", "2011-01-09T23:00:00Z/2011-01-10T22:59:59.999999Z"),
        ("March 2011", "", "2011-03-01/2011-03-31"),
        ("10-JAN-2011", "", "2011-01-10"),
        ("Jan 31, 2011 7:30 PM EST", "", "2011-02-01T00:30:00Z"),
        ("Jan 31 2011 07:30:00 GMT+0100", "", "2011-01-31T06:30:00Z"),
        ("1/2/2011 12:30 AM", "month-first", "2011-01-02T00:30:00Z"),
        ("1.2.2011", "day-first", "2011-02-01"),
        ("13/02/2011", "", "2011-02-13"),
        ("01/02/11", "%d/%m/%y", "2011-02-01"),
        ("40553", "excel", "2011-01-10"),
        ("40553,5", "excel", "2011-01-10T12:00:00Z"),
        (1294644629, "seconds", "2011-01-10T07:30:29Z"),
        ("1294644629500", "milliseconds", "2011-01-10T07:30:29.5Z"),
        ("1990-1995", "", "1990-01-01/1995-12-31"),
        ("2011-01-10/2011-02", "", "2011-01-10/2011-02-28"),
        ("2011 to present", "", "2011-01-01/.."),
        (date(2011, 1, 10), "", "2011-01-10"),
    ],
)
def test_stored_times(value, format, wanted):
    assert iso_period(read_period(value, format)) == wanted


@pytest.mark.parametrize(
    ("value", "error"),
    [
        ("01/02/2011", AmbiguousOrderError),
        ("13/02/11", AmbiguousError),
        ("10-Jan-11", AmbiguousError),
        ("10 January", AmbiguousError),
    ],
)
def test_no_guess_gets_through(value, error):
    with pytest.raises(AmbiguousError) as raised:
        read_period(value)
    assert raised.type is error


@pytest.mark.parametrize(
    "value",
    ["soon", "-9999", "unknown", "201720331", "2011-02-30", "12", "1.5", "Jan 5 2011 10:00 XYZ"],
)
def test_bad_times(value):
    with pytest.raises(ValueError, match=r"date"):
        read_period(value)


@pytest.mark.parametrize(
    ("values", "format", "wanted"),
    [
        (["1986/10/18", "11:36:00"], "", "1986-10-18T11:36:00Z"),
        ([date(1986, 10, 18), time(11, 36)], "", "1986-10-18T11:36:00Z"),
        (["1986/10/18", None], "", "1986-10-18"),
        ([1986, "Oct", 18], "", "1986-10-18"),
        (["1986", "10", ""], "", "1986-10-01/1986-10-31"),
        ([1986, 10, 18, 7, 5, 9.5], "", "1986-10-18T07:05:09.5Z"),
        ([1986, 32], "day-of-year", "1986-02-01"),
        ([-500, 11, 12], "year", "-0500-11-12"),
        (["2020-01-01", 130], "", "2020-01-01T01:30:00Z"),
        (["2020-01-01", "23:00", "-08:00"], "", "2020-01-02T07:00:00Z"),
        ([2020, 1, 1, 7], "", "2020-01-01T07:00:00Z"),
    ],
)
def test_a_time_spread_over_columns(values, format, wanted):
    assert iso_period(read_parts(values, format)) == wanted


@given(
    st.text("0123456789-+:/., TZEeJanpm") | st.text(),
    st.sampled_from(["", "day-first", "year", "excel", "seconds", "%d/%m/%y"]),
)
def test_any_cell_is_read_or_refused_with_a_reason(text, format):
    for read in (read_period, lambda *_: read_parts(text.split(" "), format)):
        try:
            period = read(text, format)
        except ValueError:
            continue
        assert period is None or period.start <= period.end


@pytest.mark.parametrize(
    "cell",
    ["[1.5, 2, 3, 4]", "1.5,2,3,4", "1.5 2 3 4", "1,5; 2; 3; 4", "1,5 2 3 4", "BOX(1.5 2,3 4)",
     "(1.5, 2, 0, 3, 4, 100)", [1.5, 2, 3, 4], {"xmax": 3, "xmin": 1.5, "ymax": 4, "ymin": 2}],
)  # fmt: skip
def test_boxes(cell):
    assert read_box(cell) == (1.5, 2, 3, 4)


@pytest.mark.parametrize(("cell", "wanted"), [("7°30'36\"S", -7.51), ("W 12.5", -12.5), ("-0 30", -0.5), ("1,5", 1.5)])
def test_coordinates(cell, wanted):
    assert read_coordinate(cell) == pytest.approx(wanted)


TRIANGLE = shapely.Polygon([(0, 0), (1, 0), (0, 1)])


@pytest.mark.parametrize(
    "cell",
    [TRIANGLE.wkt.lower(), f"SRID=4326;{TRIANGLE.wkt}", "POLYGON((0 0,1 0,0 1))", TRIANGLE.wkb,
     TRIANGLE.wkb_hex, shapely.to_geojson(TRIANGLE), TRIANGLE.__geo_interface__],
)  # fmt: skip
def test_geometries(cell):
    assert read_geometry(cell) == (TRIANGLE, "")


@pytest.mark.parametrize(
    "cell",
    [
        "POLYGON ((0 0, 1",
        "{}",
        '{"type": "Point"}',
        "[1]",
        b"",
        5,
        "GEOMETRYCOLLECTION(" * 99_999,
        "[" * 99_999,
    ],
    ids=range(8),
)
def test_bad_geometries(cell):
    with pytest.raises(ValueError, match=r"not a geometry|nested over 100 deep"):
        read_geometry(cell)


def test_corners_in_any_order_over_the_meridian():
    ring = ring_of_corners([(179, 0), (-179, 2), (-179, 0.1), (179, 2.1)], degrees=True)
    assert shapely.from_wkb(from_geometry(ring).wkb).area == pytest.approx(4)


@pytest.mark.parametrize(
    ("crs", "box"),
    [
        ("EPSG:3413", (-1e6, -1e6, 1e6, 1e6)),
        ("EPSG:3031", (0, 0, 1e6, 1e6)),
        ("EPSG:3031", (-1e6, 0, 1e6, 1e6)),
        ("EPSG:3413", (-1e6, 5e3, 1e6, 1e6)),
        ("32660", (5e5, 7e6, 9e5, 7.4e6)),
        ("EPSG:3857", (-2e7, -1e7, 2e7, 1e7)),
    ],
)
def test_projected_boxes_cover_what_they_should(crs, box):
    found = from_geometry(to_lon_lat(shapely.box(*box), crs), crosses=True)
    west, south, east, north = box
    for across in (-0.002, 0.002, 0.31, 0.52, 0.998, 1.002):
        for up in (-0.002, 0.002, 0.31, 0.52, 0.998, 1.002):
            if crs != "EPSG:3857" or 0 < across < 1:
                x, y = west + across * (east - west), south + up * (north - south)
                point = transformer(crs).transform(x, y)
                assert Area.box(*point, *point).touches(found) == (0 < across < 1 and 0 < up < 1)
