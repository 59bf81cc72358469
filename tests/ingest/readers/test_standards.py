"""One record of our own in each known schema."""

import json
import zipfile

import pytest
import shapely

from hgs_gateway.errors import SourceError
from tests.ingest.readers.test_metadata import iso, iso_box, iso_polygon

PAGE, OTHER = "http://127.0.0.1/own", "http://127.0.0.1/other"
START, END, CHANGED = "2001-05-01T10:00:00Z", "2001-05-01T11:00:00Z", "2024-01-01T00:00:00Z"
RING = [(10, 40), (12, 40), (12, 41), (10, 41), (10, 40)]
WKT = "POLYGON ((10 40, 12 40, 12 41, 10 41, 10 40))"
GML = (
    '<gml:Envelope srsName="CRS:84">'
    "<gml:lowerCorner>10 40</gml:lowerCorner><gml:upperCorner>12 41</gml:upperCorner>"
    "</gml:Envelope>"
)
LATITUDE_FIRST_WKT = "<http://www.opengis.net/def/crs/EPSG/0/4326> POLYGON ((40 10, 40 12, 41 12, 41 10, 40 10))"
GEOJSON = {"type": "Polygon", "coordinates": [RING]}
RANGE = {"BeginningDateTime": START, "EndingDateTime": END}
BOX = {f"{s}BoundingCoordinate": n for s, n in {"West": 10, "South": 40, "East": 12, "North": 41}.items()}
DCAT, DCT = "http://www.w3.org/ns/dcat#", "http://purl.org/dc/terms/"


def xml(value, tag=""):
    if isinstance(value, list):
        return "".join(xml(member, tag) for member in value)
    inner = "".join(xml(v, k) for k, v in value.items()) if isinstance(value, dict) else value
    return f"<{tag}>{inner}</{tag}>" if tag else inner


def domain(**geometry):
    return {"HorizontalSpatialDomain": {"Geometry": geometry}}


def granule(ring=RING):
    points = [{"Longitude": x, "Latitude": y} for x, y in ring]
    return {
        "GranuleUR": "Alder",
        "TemporalExtent": {"RangeDateTime": RANGE},
        "MetadataSpecification": {"URL": OTHER},
        "ProviderDates": [{"Type": "Insert", "Date": START}, {"Type": "Update", "Date": CHANGED}],
        "SpatialExtent": domain(GPolygons=[{"Boundary": {"Points": points}}]),
        "RelatedUrls": [
            {"URL": "s3://127.0.0.1/a", "Type": "GET DATA"},
            {"URL": OTHER, "Type": "GET RELATED VISUALIZATION"},
            {"URL": PAGE, "Type": "GET DATA"},
        ],
    }


def data_json(**more):
    return {
        "@type": "dcat:Catalog",
        "describedBy": OTHER,
        "dataset": [
            {
                "@type": "dcat:Dataset",
                "identifier": "a",
                "title": "Alder",
                "modified": CHANGED,
                "landingPage": PAGE,
                "license": OTHER,
                "spatial": "10,40,12,41",
                "temporal": f"{START}/{END}",
            }
            | more
        ],
    }


ENTRY = {
    "id": "G1-X",
    "title": "Alder",
    "time_start": START,
    "time_end": END,
    "updated": CHANGED,
    "links": [{"rel": "x/data#", "href": OTHER, "inherited": True}, {"rel": "x/data#", "href": PAGE}],
}
PACKAGE = {
    "id": "a",
    "name": "alder",
    "title": "Alder",
    "metadata_created": CHANGED,
    "metadata_modified": CHANGED,
    "license_url": OTHER,
    "resources": [{"url": PAGE}],
}
AARDVARK = {
    "id": "a",
    "dct_title_s": "Alder",
    "gbl_mdModified_dt": CHANGED,
    "locn_geometry": "ENVELOPE(10, 12, 41, 40)",
    "dct_references_s": json.dumps({"http://schema.org/thumbnailUrl": OTHER, "http://schema.org/url": PAGE}),
}
ECHO_RING = [{"PointLongitude": x, "PointLatitude": y} for x, y in reversed(RING[1:])]  # Clockwise, and not closed.
ECHO_GRANULE = {
    "GranuleUR": "Alder",
    "LastUpdate": CHANGED,
    "Collection": {"ShortName": "A"},
    "Temporal": {"RangeDateTime": RANGE},
    "Spatial": domain(GPolygon={"Boundary": {"Point": ECHO_RING}}),
    "OnlineAccessURLs": {"OnlineAccessURL": {"URL": PAGE}},
}
ECHO_COLLECTION = {
    "ShortName": "A",
    "LastUpdate": CHANGED,
    "DataSetId": "Alder",
    "Temporal": {"RangeDateTime": RANGE},
    "OnlineAccessURLs": {"OnlineAccessURL": {"URL": PAGE}},
    "Spatial": domain(BoundingRectangle=BOX),
}
SAME = {
    "CMR, a box": {"feed": {"id": OTHER, "entry": [ENTRY | {"boxes": ["40 10 41 12"]}]}},
    "CMR, a polygon": [ENTRY | {"polygons": [["40 10 40 12 41 12 41 10 40 10"]]}],
    "UMM-G": granule(),
    "UMM-G in a reply": {"hits": 1, "items": [{"meta": {"concept-id": "G1-X"}, "umm": granule()}]},
    "UMM-C": {
        "ShortName": "A",
        "EntryTitle": "Alder",
        "TemporalExtents": [{"RangeDateTimes": [RANGE]}],
        "SpatialExtent": domain(BoundingRectangles=[BOX]),
        "MetadataDates": [{"Type": "UPDATE", "Date": CHANGED}],
        "RelatedUrls": [{"URL": OTHER, "Type": "GET DATA"}, {"URL": PAGE, "Type": "DATA SET LANDING PAGE"}],
    },
    "ECHO 10 granule": xml({"results": {"result": {"Granule": ECHO_GRANULE}}}),
    "ECHO 10 collection": xml({"Collection": ECHO_COLLECTION}),
    "Aardvark": AARDVARK | {"gbl_dateRange_drsim": [f"[{START} TO {END}]"], "gbl_indexYear_im": [2001]},
    "GeoBlacklight 1.0": {
        "response": {
            "docs": [
                {
                    "layer_slug_s": "a",
                    "dc_title_s": "Alder",
                    "dc_identifier_s": PAGE,
                    "layer_modified_dt": CHANGED,
                    "solr_geom": "ENVELOPE(10,12,41,40)",
                    "dct_temporal_sm": [f"{START}/{END}"],
                    "solr_year_i": 2001,
                }
            ]
        }
    },
    "CKAN, extras": {
        "success": True,
        "result": PACKAGE
        | {
            "extras": [
                {"key": k, "value": v}
                for k, v in {
                    "spatial": json.dumps(GEOJSON),
                    "temporal-extent-begin": START,
                    "temporal-extent-end": END,
                }.items()
            ]
        },
    },
    "CKAN, fields": [
        PACKAGE | {"spatial_coverage": [{"geom": GEOJSON}], "temporal_coverage": [{"start": START, "end": END}]}
    ],
    "data.json": data_json(),
    "data.json, an envelope": data_json(spatial={"type": "envelope", "coordinates": [[10, 40], [12, 41]]}),
    "data.json, GML": data_json(spatial=GML),
    "JSON-LD": {
        "@context": {"dct": DCT},
        "@graph": [
            {"@id": "_:t", "dcat:startDate": {"@value": START, "@type": "xsd:dateTime"}, "dcat:endDate": END},
            {"@id": OTHER, "@type": "dcat:Distribution", "dct:title": "A file"},
            {
                "@id": "_:p",
                "@type": "dct:Location",
                "locn:geometry": [{"@value": WKT}, {"@value": json.dumps(GEOJSON)}],
            },
            {
                "@id": PAGE,
                "@type": "dcat:Dataset",
                "dct:title": [{"@language": "en", "@value": "Alder"}, {"@language": "fr", "@value": "Aulne"}],
                "dct:modified": CHANGED,
                "dct:spatial": {"@id": "_:p"},
                "dct:temporal": {"@id": "_:t"},
                "dcat:distribution": {"@id": OTHER},
            },
        ],
    },
    "JSON-LD, expanded": [
        {"@id": "_:p", f"{DCAT}bbox": [{"@value": LATITUDE_FIRST_WKT}]},
        {
            "@id": PAGE,
            "@type": [f"{DCAT}Dataset"],
            f"{DCT}title": [{"@value": "Alder"}],
            f"{DCT}modified": [{"@value": CHANGED}],
            f"{DCT}spatial": [{"@id": "_:p"}],
            f"{DCT}temporal": [{f"{DCAT}startDate": [{"@value": START}], f"{DCAT}endDate": [{"@value": END}]}],
        },
    ],
    "schema.org": {
        "@type": "Dataset",
        "name": "Alder",
        "url": PAGE,
        "dateModified": CHANGED,
        "temporalCoverage": f"{START}/{END}",
        "spatialCoverage": {"geo": {"box": "40 10 41 12"}},
    },
}


@pytest.mark.parametrize("form", SAME)
def test_one_record_in_every_schema(read, form):
    got = read(SAME[form])
    (record,) = got.records
    assert (record.title, record.uri, record.modified) == ("Alder", PAGE, 1_704_067_200_000_000)
    assert (got.dates, got.boxes, got.said) == ([f"{START}/{END}"], [[(10, 40, 12, 41)]], "")


@pytest.mark.parametrize("record", [AARDVARK, PACKAGE, data_json(temporal=None, spatial="Wales")])
def test_a_record_with_no_date_is_undated(read, record):
    got = read(record)
    assert (got.dates, got.said) == ([None], "")


def test_a_date_among_ckans_extras_is_offered(read):
    package = PACKAGE | {"extras": [{"key": k, "value": START} for k in ("flown", "modified")]}
    assert read(package).said.count('set `fields.time = "extras.') == 1
    assert read(package, 'fields.time = "extras.flown"').dates == [START]


def test_a_standards_own_columns_can_still_be_named(read):
    got = read([AARDVARK], 'fields = {title = "id", time = "gbl_mdModified_dt", footprint = "geometry"}')
    assert (got.records[0].title, got.dates, got.boxes) == ("a", [CHANGED], [[(10, 40, 12, 41)]])


def test_a_table_with_a_standards_name_for_a_column(read):
    row = {"GranuleUR": "a", "id": "x", "title": "t", "time_start": START, "lon": 1, "lat": 2}
    assert read([row]).boxes == [[(1, 2, 1, 2)]]


@pytest.mark.parametrize(
    ("west", "east", "boxes"),
    [(170, -170, [(-180, 0, -170, 5), (170, 0, 180, 5)]), (-170, 170, [(-170, 0, 170, 5)])],
)
def test_a_rings_direction_tells_which_way_round_the_globe(read, west, east, boxes):
    got = read(granule([(west, 0), (east, 0), (east, 5), (west, 5), (west, 0)]))
    assert sorted(got.boxes[0]) == boxes


@pytest.mark.parametrize(
    ("spatial", "box", "said"),
    [
        ("40.5, 10.5", (10.5, 40.5, 10.5, 40.5), "read as latitude first"),
        ("[[10, 40], [12, 41]]", (10, 40, 12, 41), "read as longitude first"),
        ("[[40, 100], [41, 102]]", (100, 40, 102, 41), ""),
        ("10.5N 20.5E", (20.5, 10.5, 20.5, 10.5), ""),
        ("from 10.5 to 20.5", None, "fault: not a point"),
    ],
)
def test_unclear_coverage_is_reported(read, spatial, box, said):
    got = read(data_json(spatial=spatial))
    assert got.boxes == [[box] if box else None]
    if said:
        assert said in got.said
    else:
        assert got.said == ""


@pytest.mark.parametrize(
    ("temporal", "dates"),
    [("2010-01/P1Y1M", "2010-01-01/2011-01-31"), ("R/2010/P1D", "2010-01-01/.."), ("2010-01-01/", "2010-01-01/..")],
)
def test_durations(read, temporal, dates):
    assert read(data_json(temporal=temporal)).dates == [dates]


def mtl():
    corners = {"UL": (179, 41), "UR": (-179, 41), "LL": (179, 40), "LR": (-179, 40)}
    return {
        "LANDSAT_METADATA_FILE": {
            "LEVEL1_PROCESSING_RECORD": {"LANDSAT_PRODUCT_ID": "L1", "DIGITAL_OBJECT_IDENTIFIER": OTHER},
            "PRODUCT_CONTENTS": {"ORIGIN": "Courtesy of a survey", "LANDSAT_PRODUCT_ID": "L2"},
            "IMAGE_ATTRIBUTES": {
                "DATE_ACQUIRED": "2001-05-01",
                "SCENE_CENTER_TIME": "10:00:00.0000000Z",
                "CLOUD_COVER": "0.00",
            },
            "PROJECTION_ATTRIBUTES": {
                f"CORNER_{at}_{axis}_PRODUCT": str(n)
                for at, point in corners.items()
                for axis, n in zip(("LON", "LAT"), point, strict=True)
            },
        }
    }


def as_statements(groups):
    return "".join(
        f"GROUP = {k}\r\n{as_statements(v)}END_GROUP = {k}\r\n" if isinstance(v, dict) else f'  {k} = "{v}"\r\n'
        for k, v in groups.items()
    )


def test_landsat_in_its_three_forms(read, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for suffix, write in {"txt": as_statements, "xml": xml, "json": json.dumps}.items():
        (folder / f"L2_MTL.{suffix}").write_text(write(mtl()))
        got = read(folder)
        (record,) = got.records
        assert (record.title, record.uri, record.fields["cloud_cover"]) == ("L2", "", 0)
        assert (got.dates, sorted(got.boxes[0])) == (
            [START],
            [(-180, 40, -179, 41), (179, 40, 180, 41)],
        )
    with pytest.raises(SourceError, match="cut short"):
        read(as_statements(mtl())[:-40])


@pytest.mark.parametrize(
    ("name", "numbers", "box"),
    [
        ("CRS:84", "15 0 16 0 15 1 15 0", ""),
        ("urn:ogc:def:crs:EPSG::4326", "0 15 0 16 1 15 0 15", ""),
        ("EPSG:32633", "500000 0 611280 0 500000 110530 500000 0", ""),
        ("EPSG:32633", "500000 0 611280 0 500000 110530 500000 0", iso_box(15, 0, 16, 1)),
    ],
)
def test_iso_polygons_in_their_own_systems(read, name, numbers, box):
    got = read(iso(box + iso_polygon(numbers, name)))
    assert got.boxes[0][0] == pytest.approx((15, 0, 16, 1), abs=1e-3)
    outline = shapely.from_wkb(got.records[0].footprint.wkb)
    assert outline.area == pytest.approx(0.5, abs=0.01)  # The triangle, and not its box.
    assert got.said == ""


@pytest.mark.parametrize(("name", "said"), [("", "order of axes"), ("local", "fault: unknown coordinate")])
def test_an_iso_polygon_in_no_clear_system(read, name, said):
    assert said in read(iso(iso_polygon("0 15 0 16 1 15 0 15", name))).said


def test_iso_translations_are_searched(gateway, tmp_path):
    english = "<LocalisedCharacterString>Wood and lake</LocalisedCharacterString>"
    more = f"<PT_FreeText><textGroup>{english}</textGroup></PT_FreeText>"
    (tmp_path / "c.xml").write_text(iso().replace("</title>", f"{more}</title>"), "utf-8")
    assert gateway(tmp_path / "c.xml").get("/search?text=wood").names == ["Forêt & lac"]


SQUARE = """<Polygon><outerBoundaryIs><LinearRing>
  <coordinates>10,40,0 12, 40,0\n12,41,0 10,41,0</coordinates>
</LinearRing></outerBoundaryIs></Polygon>"""
KML = f"""<?xml version="1.0"?><!-- ours --><kml><Document xsi:schemaLocation="x"><name>All</name>
  <Folder><name>Old</name><TimeSpan><begin>1990</begin><end>1991</end></TimeSpan>
    <Placemark><name>a</name><LookAt><gx:TimeStamp><when>2024</when></gx:TimeStamp></LookAt>{SQUARE}</Placemark>
    <Placemark><name>b</name><TimeStamp><when>2001-05-01</when></TimeStamp>
      <MultiGeometry><Point><coordinates>1,2</coordinates></Point></MultiGeometry>
    </Placemark>
  </Folder>
  <GroundOverlay><name>c</name>
    <LatLonBox><north>1</north><south>-1</south><east>2</east><west>-2</west><rotation>90</rotation></LatLonBox>
  </GroundOverlay>
  <Placemark><name>d</name>
    <gx:Track><when>{START}</when><when>{END}</when><gx:coord>1 2 0</gx:coord><gx:coord>3 4 0</gx:coord></gx:Track>
  </Placemark>
  <NetworkLink><Link><href>{OTHER}</href></Link></NetworkLink></Document></kml>"""


def kmz(path, *pieces, method=zipfile.ZIP_DEFLATED):
    with (
        zipfile.ZipFile(path, "w", method, compresslevel=1) as made,
        made.open("doc.kml", "w") as doc,
    ):
        doc.writelines(piece.encode() for piece in pieces)
    return path


@pytest.mark.parametrize("is_zipped", [False, True])
def test_kml(read, tmp_path, is_zipped):
    got = read(kmz(tmp_path / "c.kmz", KML) if is_zipped else KML)
    assert [(r.title, r.fields.get("folder")) for r in got.records] == [
        ("a", "Old"),
        ("b", "Old"),
        ("c", None),
        ("d", None),
    ]
    assert got.dates == ["1990-01-01/1991-12-31", "2001-05-01", None, f"{START}/{END}"]
    assert got.boxes == [[(10, 40, 12, 41)], [(1, 2, 1, 2)], [(-1, -2, 1, 2)], [(1, 2, 3, 4)]]
    assert "a network link, so not followed" in got.said


@pytest.mark.parametrize(
    "data",
    [
        '<ExtendedData><Data name="date"><displayName>Day</displayName><value>2001-05-01</value></Data></ExtendedData>',
        '<ExtendedData><SchemaData><SimpleData name="date">2001-05-01</SimpleData></SchemaData></ExtendedData>',
        "<description><![CDATA[<table><tr>\n<td>Date</td>\n<td>2001-05-01</td></tr></table>]]></description>",
        "<description><![CDATA[<ul><li><b>Date:</b> 2001-05-01</li><li>Mode: wide</li></ul><![odd ]]></description>",
    ],
)
def test_a_placemarks_data_are_columns(read, data):
    assert read(f"<kml><Placemark>{data}{SQUARE}</Placemark></kml>").dates == ["2001-05-01"]


@pytest.mark.parametrize(
    ("pieces", "method", "message"),
    [
        (['<!DOCTYPE a [<!ENTITY x "y">]><kml/>'], zipfile.ZIP_DEFLATED, "declares the entity"),
        (["<kml><Placemark><name>", *["x" * (1 << 20)] * 70], zipfile.ZIP_DEFLATED, "over 64 MB"),
        ([KML], zipfile.ZIP_BZIP2, "not packed with deflate"),
    ],
)
def test_what_a_kmz_may_not_hold(read, tmp_path, pieces, method, message):
    with pytest.raises(SourceError, match=message):
        read(kmz(tmp_path / "c.kmz", *pieces, method=method))


def test_a_collection_that_ends_at_present_is_ongoing(read):
    ends = {"BeginningDateTime": "2000-01-01", "EndingDateTime": "2010-01-01"}
    extent = {"EndsAtPresentFlag": True, "RangeDateTimes": [ends]}
    assert read({"EntryTitle": "Ice", "TemporalExtents": [extent]}).dates == ["2000-01-01/.."]


def test_ckan_extras_may_hold_lists_as_text(read):
    extras = {"temporal_coverage-from": '["2001-01-01"]', "temporal_coverage-to": '["2008"]'}
    got = read({"name": "a", "metadata_created": "2020-01-01", "extras": extras})
    assert got.dates == ["2001-01-01/2008-12-31"]
