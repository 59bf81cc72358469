"""Places and times as other producers write them in one cell."""

import math
import random
import struct

import pytest
import shapely

from hgs_gateway.formats import curves
from hgs_gateway.formats.geometries import read_geometry
from hgs_gateway.ingest.cells import projection
from hgs_gateway.ingest.cells.angles import read_coordinate
from hgs_gateway.ingest.cells.pairs import read_pairs
from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.model.values.time import iso_period


@pytest.mark.parametrize(
    "text",
    ["3 février 1999", "3 fevr. 1999", "mercredi 3 février 1999", "3. Februar 1999", "Mi, 3. Feb. 1999",
     "3 de febrero de 1999", "3 de fevereiro de 1999", "quarta-feira, 3 de fevereiro de 1999",
     "3 febbraio 1999", "3 februari 1999", "3 февраля 1999 г.", "1999年2月3日", "１９９９年０２月０３日",
     "平成11年2月3日", "一九九九年二月三日", "1999年2月3日(水)", "03-fev-1999"],
)  # fmt: skip
def test_a_day_in_words(text):
    assert iso_period(read_period(text)) == "1999-02-03"


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("1er août 2003", "2003-08-01"),
        ("März 2001", "2001-03-01/2001-03-31"),
        ("2001年3月", "2001-03-01/2001-03-31"),
        ("令和元年5月1日", "2019-05-01"),
        ("mar. 9 mai 2017", "2017-05-09"),
        ("9 mai 2017 à 14h30", "2017-05-09T14:30:00Z"),
        ("2017年5月9日 午後2時30分", "2017-05-09T14:30:00Z"),
        ("2017-05-09 14:30 MESZ", "2017-05-09T12:30:00Z"),
        ("3 mars 2001 au 5 avril 2002", "2001-03-03/2002-04-05"),
        ("[1960 TO 1970]", "1960-01-01/1970-12-31"),
        ("{1960 TO 1970]", "1961-01-01/1970-12-31"),
        ("[1960 TO *]", "1960-01-01/.."),
        ("[2020-01-01,2020-01-05)", "2020-01-01/2020-01-04"),
    ],
)
def test_other_times_in_words(text, wanted):
    assert iso_period(read_period(text)) == wanted


@pytest.mark.parametrize(
    "text",
    [
        "31 février 1999",
        "3 février",
        "99年2月3日",
        "marzo",
        "[1970 TO 1960]",
        "{2020-01-01,2020-06-01}",
        "2459216.0",
    ],
)
def test_a_date_in_words_is_not_guessed_at(text):
    with pytest.raises(ValueError, match=r"date|year|period"):
        read_period(text)


@pytest.mark.parametrize(
    ("value", "packing", "wanted"),
    [
        ("451500N", "", 45.25), ("S451500", "", -45.25), ("0071500W", "", -7.25), ("071500W", "", -7.25),
        ("4515N", "", 45.25), ("12015E", "", 120.25), ("4515.6N", "", 45.26), ("91500N", "", 9.25),
        ("120E", "", 120), ("4500000N", "", 4_500_000), (-71500, "DDMMSS", -7.25), ("1500", "DDMMSS", 0.25),
        ("715", "DDMM", 7.25), ("４５．２５", "", 45.25), ("45.25-", "", -45.25), ("北緯45度15分", "", 45.25),
        ("7°15′ з.д.", "", -7.25),
    ],
)  # fmt: skip
def test_coordinates(value, packing, wanted):
    assert read_coordinate(value, packing) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("value", "packing", "reason"),
    [
        ("457500N", "", "not degrees as DDMMSS"),
        (457500, "DDMMSS", "not degrees as DDMMSS"),
        ("7°15' O", "", "O is east in some languages"),
        ("north", "", "not a number"),
        ("", "", "a coordinate is missing"),
    ],
)
def test_what_is_no_coordinate(value, packing, reason):
    with pytest.raises(ValueError, match=reason):
        read_coordinate(value, packing)


RING = "1,2 1,4 3,4 1,2"
POLYGON = (
    "<gml:Polygon{}><gml:outerBoundaryIs><gml:LinearRing>"
    "<gml:coordinates>{}</gml:coordinates>"
    "</gml:LinearRing></gml:outerBoundaryIs></gml:Polygon>"
)


@pytest.mark.parametrize(
    ("value", "wanted", "is_ordered"),
    [
        ("1.5, 2.5", "POINT (1.5 2.5)", False),
        ("(1.5,2.5)", "POINT (1.5 2.5)", False),
        ("1,5; 2,5", "POINT (1.5 2.5)", False),
        ([1.5, 2.5], "POINT (1.5 2.5)", False),
        ("1.5 2.5 300", "POINT (1.5 2.5)", False),
        ("[[1, 2], [3, 4]]", "MULTIPOINT ((1 2), (3 4))", False),
        ([[1, 2], [3, 4]], "MULTIPOINT ((1 2), (3 4))", False),
        ("(1,2),(3,4)", "MULTIPOINT ((1 2), (3 4))", False),
        ("[['1 2 1 4 3 4 1 2']]", "POLYGON ((1 2, 1 4, 3 4, 1 2))", False),
        ("1°30'S 2°30'E", "POINT (2.5 -1.5)", True),
        ("E2.5, S1.5", "POINT (2.5 -1.5)", True),
        ("geo:1.5,2.5;u=30", "POINT (2.5 1.5)", True),
        ("+01.5-002.5/", "POINT (-2.5 1.5)", True),
        ("northlimit=4; southlimit=2; westlimit=1; eastlimit=3", "MULTIPOINT ((1 2), (3 4))", True),
        (POLYGON.format("", RING), "POLYGON ((1 2, 1 4, 3 4, 1 2))", False),
        (POLYGON.format(' srsName="EPSG:4326"', RING), "POLYGON ((1 2, 1 4, 3 4, 1 2))", False),
        (POLYGON.format(' srsName="urn:ogc:def:crs:EPSG::4326"', RING), "POLYGON ((2 1, 4 1, 4 3, 2 1))", True),
        ("<Point><coordinates>1,2,0</coordinates></Point>", "POINT (1 2)", True),
    ],
)  # fmt: skip
def test_pairs(value, wanted, is_ordered):
    pairs = read_pairs(value)
    assert (pairs.shape.wkt, pairs.is_ordered) == (wanted, is_ordered)


@pytest.mark.parametrize(
    "value",
    ["", "Nice", "NEWS", "1.5", "1.5N", "1.5N 2.5N", "2020-01-01", "1 2 3 4 5", "<a>", None, [], [[]], {},
     '<!DOCTYPE a [<!ENTITY e "1,2">]><Point><coordinates>&e;</coordinates></Point>'],
)  # fmt: skip
def test_what_is_no_pair(value):
    with pytest.raises(ValueError):  # noqa: PT011
        read_pairs(value)


HALF_DISC_WITH_HEIGHTS = "CURVEPOLYGON Z (COMPOUNDCURVE Z (CIRCULARSTRING Z (0 0 1,2 -2 1,4 0 1),(4 0 1,0 0 1)))"
CURVED = [
    ("CURVEPOLYGON(CIRCULARSTRING(0 2,4 2,0 2))", 4 * math.pi, (0, 0, 4, 4)),
    ("CURVEPOLYGON(COMPOUNDCURVE(CIRCULARSTRING(0 0,2 2,4 0),(4 0,0 0)))", 2 * math.pi, (0, 0, 4, 2)),
    (HALF_DISC_WITH_HEIGHTS, 2 * math.pi, (0, -2, 4, 0)),
    ("MULTISURFACE(((0 0,1 0,1 1,0 1,0 0)),CURVEPOLYGON(CIRCULARSTRING(5 0,7 0,5 0)))", 1 + math.pi, (0, -1, 7, 1)),
    ("CIRCULARSTRING(0 0,1 1,2 2)", 0, (0, 0, 2, 2)),
    ("MULTICURVE((0 0,1 0),CIRCULARSTRING(2 0,3 1,4 0))", 0, (0, 0, 4, 1)),
    ("TIN(((0 0,0 2,2 0,0 0)),((2 2,0 2,2 0,2 2)))", 4, (0, 0, 2, 2)),
    ("POLYHEDRALSURFACE(((0 0,0 1,1 1,1 0,0 0)))", 1, (0, 0, 1, 1)),
    ("GEOMETRYCOLLECTION(POINT(9 9),TRIANGLE((0 0,0 2,2 0,0 0)))", 2, (0, 0, 9, 9)),
    ("LINEARRING(0 0,0 2,2 0,0 0)", 2, (0, 0, 2, 2)),
]


@pytest.mark.parametrize(("text", "area", "bounds"), CURVED)
def test_curves_and_surfaces(text, area, bounds):
    shape, _ = read_geometry(text)
    assert shape.area == pytest.approx(area, rel=1e-3)
    assert shape.bounds == pytest.approx(bounds)


def test_curves_as_postgis_writes_them(postgres):
    database = postgres.create("CREATE EXTENSION postgis")
    forms = ["ST_AsBinary(g, 'XDR')", "ST_AsEWKB(ST_SetSRID(ST_Force3D(g), 4326))", "ST_AsBinary(ST_Force4D(g))"]
    for text, area, bounds in CURVED:
        if text.startswith("LINEARRING"):  # PostGIS has no such type.
            continue
        for form in forms:
            ((data,),) = postgres.run(database, f"SELECT {form} FROM (SELECT '{text}'::geometry g) t")
            shape, crs = read_geometry(bytes(data))
            assert (shape.area, crs) == (pytest.approx(area, rel=1e-3), "")
            assert shape.bounds == pytest.approx(bounds)


def test_spatialite_blobs():
    def blob(body):
        return b"\0\1" + struct.pack("<i4d", 3857, 0, 0, 0, 0) + b"|" + body + b"\xfe"

    line = struct.pack("<II2d2f2d", 1_000_002, 3, 1, 2, 0.5, 0.25, 7, 8)
    shape, crs = read_geometry(blob(struct.pack("<II", 5, 1) + b"i" + line))
    assert (shape.wkt, crs) == ("LINESTRING (1 2, 1.5 2.25, 7 8)", "EPSG:3857")
    tiny = b"\0\x81" + struct.pack("<iB2d", 4326, 1, 3, 4) + b"\xfe"
    assert read_geometry(tiny) == (shapely.Point(3, 4), "")


def test_damaged_curves_are_only_bad_values(monkeypatch):
    monkeypatch.setattr(curves, "MAX_ARC_POINTS", 1000)
    chance, outcomes = random.Random(0), set()
    for _ in range(1500):
        text = list(chance.choice(CURVED)[0])
        text[chance.randrange(len(text))] = chance.choice(["", ",", "(", ")", "9e999", "nan", " EMPTY", "0"])
        try:
            outcomes.add(bool(read_geometry("".join(text))))
        except ValueError:
            outcomes.add(False)
    assert outcomes == {True, False}
    with pytest.raises(ValueError, match="not a geometry"):
        read_geometry(f"CIRCULARSTRING(0 0{',1 0,0 0' * 5})")


def test_a_column_of_prose_is_not_searched_for_as_reference_systems(monkeypatch):
    asked = []

    def search(crs, *, past_180):
        asked.append(crs)
        return "a transformer" if crs.startswith("WGS 84") else None

    monkeypatch.setattr(projection, "_cached_transformer", search)
    systems = projection.CrsNameChecker()
    systems.require("WGS 84 / UTM zone 33N")
    for number in range(20):
        with pytest.raises(ValueError, match="unknown coordinate reference system 'scene"):
            systems.require(f"scene {number}")
    for crs in "WGS 84 / UTM zone 33N", "EPSG:32633", "32633.0", "+proj=laea +lat_0=40":
        systems.require(crs)
    assert asked == ["WGS 84 / UTM zone 33N", "scene 0", "scene 1", "scene 2", "scene 3", "scene 4"]
