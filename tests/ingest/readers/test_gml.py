"""GML in each of its spellings."""

from xml.etree.ElementTree import fromstring

import pytest
import shapely

from hgs_gateway.ingest.cells.gml import read_gml, states_axis_order

URN, SQUARE = "urn:ogc:def:crs:EPSG::", "POLYGON ((10 40, 12 40, 12 41, 10 41, 10 40))"


def ring(numbers, side="exterior", more=""):
    return f"<{side}><LinearRing><posList {more}>{numbers}</posList></LinearRing></{side}>"


def point(name, text, tag="pos"):
    return f'<Point srsName="{name}"><{tag}>{text}</{tag}></Point>'


LINE_WITH_ITS_OWN_MARKS = '<LineString><coordinates cs=" " ts=";" decimal=",">1,5 2;3 4</coordinates></LineString>'
RING_WITH_HEIGHTS = ring("40 10 0 40 12 0 41 12 0 41 10 0", more='srsDimension="3"')
POLYGON_WITH_HEIGHTS = f'<Polygon xmlns="http://www.opengis.net/gml/3.2">{RING_WITH_HEIGHTS}</Polygon>'
BOX_OVER_THE_MERIDIAN = '<Box srsName="CRS:84"><coordinates>179,0 -179,1</coordinates></Box>'
MULTI_SURFACE = f"""<MultiSurface srsName="CRS:84">
  <surfaceMember><Polygon>{ring("0 0 9 0 0 9 0 0")}{ring("1 1 2 1 1 2 1 1", "interior")}</Polygon></surfaceMember>
  <surfaceMember>
    <Surface><patches><PolygonPatch>{ring("20 0 21 0 20 1 20 0")}</PolygonPatch></patches></Surface>
  </surfaceMember>
</MultiSurface>"""


@pytest.mark.parametrize(
    ("text", "wkt", "crs"),
    [
        (point(f"{URN}4326", "40 10"), "POINT (10 40)", ""),
        (point("http://www.opengis.net/def/crs/EPSG/0/4258", "40 10 7"), "POINT (10 40)", ""),
        (point("urn:ogc:def:crs:OGC:1.3:CRS84", "10 40"), "POINT (10 40)", ""),
        (point("http://www.opengis.net/gml/srs/epsg.xml#4326", "10,40", "coordinates"), "POINT (10 40)", ""),
        (point("EPSG:4326", "10, 40", "coordinates"), "POINT (10 40)", ""),
        (point("EPSG:4326", "40 10"), "POINT (10 40)", ""),
        (point("", "120 40"), "POINT (120 40)", ""),
        (point(f"{URN}3035", "3210000 4321000"), "POINT (4321000 3210000)", "EPSG:3035"),
        (point(f"{URN}32633", "500000 10"), "POINT (500000 10)", "EPSG:32633"),
        (point("EPSG:4326", "<X>10</X><Y>40</Y>", "coord"), "POINT (10 40)", ""),
        (LINE_WITH_ITS_OWN_MARKS, "LINESTRING (2 1.5, 4 3)", ""),
        (POLYGON_WITH_HEIGHTS, SQUARE, ""),
        ("<Envelope><lowerCorner>40 10</lowerCorner><upperCorner>41 12</upperCorner></Envelope>", SQUARE, ""),
        (BOX_OVER_THE_MERIDIAN, "POLYGON ((179 0, 181 0, 181 1, 179 1, 179 0))", ""),
        (MULTI_SURFACE, "MULTIPOLYGON (((0 0, 9 0, 0 9, 0 0), (1 1, 2 1, 1 2, 1 1)), ((20 0, 21 0, 20 1, 20 0)))", ""),
    ],
)
def test_shapes(text, wkt, crs):
    shape, found = read_gml(fromstring(text))
    assert shape.equals(shapely.from_wkt(wkt))
    assert found == crs


def test_only_a_full_name_states_the_order_of_axes():
    names = f"{URN}4326", "CRS:84", "EPSG:4326", ""
    stated = [states_axis_order(fromstring(point(name, "1 2"))) for name in names]
    assert stated == [True, True, False, False]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<Polygon/>", "too few points"),
        (point("", "1 x"), "not a number"),
        (f"<Polygon>{ring('1 2 3 4 5')}</Polygon>", "groups of 2"),
        ("<Curve><segments><Arc/></segments></Curve>", "curved"),
        (f"<a>{point('CRS:84', '1 2')}{point('EPSG:3035', '1 2')}</a>", "different reference"),
        ("<TimePeriod/>", "no point, line"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_gml(fromstring(text))
