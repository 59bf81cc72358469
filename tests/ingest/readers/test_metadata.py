"""Small records of our own in each XML standard."""

import pytest

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers import xmlstream

GMD = """xmlns="http://www.isotc211.org/2005/gmd" xmlns:c="http://www.isotc211.org/2005/gco"
    xmlns:g="http://www.opengis.net/gml/3.2" """
CSW = """xmlns:csw="http://www.opengis.net/cat/csw/2.0.2" xmlns:dc="http://purl.org/dc/elements/1.1/"
    xmlns:dct="http://purl.org/dc/terms/" xmlns:ows="http://www.opengis.net/ows" """


def iso_box(*bounds):
    names = ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude")
    sides = "".join(f"<{n}><c:Decimal>{v}</c:Decimal></{n}>" for n, v in zip(names, bounds, strict=True))
    return f"<geographicElement><EX_GeographicBoundingBox>{sides}</EX_GeographicBoundingBox></geographicElement>"


def iso_period(start, end):
    ending = f"<g:endPosition>{end}</g:endPosition>" if end else '<g:endPosition indeterminatePosition="now"/>'
    return f"""<temporalElement><EX_TemporalExtent><extent>
        <g:TimePeriod><g:beginPosition>{start}</g:beginPosition>{ending}</g:TimePeriod>
      </extent></EX_TemporalExtent></temporalElement>"""


def iso_polygon(numbers, srs_name=None):
    attribute = "" if srs_name is None else f'srsName="{srs_name}"'
    return f"""<geographicElement><EX_BoundingPolygon><polygon><g:Polygon {attribute}>
        <g:exterior><g:LinearRing><g:posList>{numbers}</g:posList></g:LinearRing></g:exterior>
      </g:Polygon></polygon></EX_BoundingPolygon></geographicElement>"""


def iso(extent=None, id="a"):
    extent = extent or iso_box(10, 40, 12, 41) + iso_period("2001-05", "2002")
    return f"""<MD_Metadata {GMD}><fileIdentifier><c:CharacterString>{id}</c:CharacterString></fileIdentifier>
      <identificationInfo><MD_DataIdentification>
        <citation><CI_Citation><title><c:CharacterString>Forêt &amp;
          lac</c:CharacterString></title></CI_Citation></citation>
        <extent><EX_Extent>{extent}</EX_Extent></extent>
      </MD_DataIdentification></identificationInfo>
      <dataQualityInfo><extent><EX_Extent>{iso_box(0, 0, 1, 1)}</EX_Extent></extent></dataQualityInfo></MD_Metadata>"""


def csw_record(crs, lower, upper):
    return f"""<csw:Record {CSW}>
      <ows:BoundingBox {crs}>
        <ows:LowerCorner>{lower}</ows:LowerCorner><ows:UpperCorner>{upper}</ows:UpperCorner>
      </ows:BoundingBox>
      <dc:title>Forêt &amp; lac</dc:title><dc:date>1999</dc:date>
      <dct:temporal>start=2001-05; end=2002;</dct:temporal></csw:Record>"""


TITLE = "Forêt &amp; lac"
FGDC = """<!DOCTYPE metadata SYSTEM "no-such.dtd"><metadata>
  <idinfo>
    <citation><citeinfo><title>For&ecirc;t &amp; lac</title></citeinfo></citation>
    <timeperd><timeinfo><rngdates><begdate>200105</begdate><enddate>2002</enddate></rngdates></timeinfo></timeperd>
    <spdom><bounding>
      <westbc>10</westbc><eastbc>12</eastbc><northbc>41</northbc><southbc>40</southbc>
    </bounding></spdom>
  </idinfo>
  <dataqual><timeperd><timeinfo><sngdate><caldate>1900</caldate></sngdate></timeinfo></timeperd></dataqual>
</metadata>"""
DIF_BOX = """<Southernmost_Latitude>40</Southernmost_Latitude><Northernmost_Latitude>41</Northernmost_Latitude>
  <Westernmost_Longitude>10</Westernmost_Longitude><Easternmost_Longitude>12</Easternmost_Longitude>"""
DIF_9 = f"""<DIF>
  <Entry_ID>a</Entry_ID><Entry_Title>{TITLE}</Entry_Title>
  <Spatial_Coverage>{DIF_BOX}</Spatial_Coverage>
  <Temporal_Coverage><Start_Date>2001-05-01</Start_Date><Stop_Date>2002-12-31</Stop_Date></Temporal_Coverage>
</DIF>"""
DIF_10 = f"""<DIF>
  <Entry_Title>{TITLE}</Entry_Title>
  <Spatial_Coverage><Geometry><Bounding_Rectangle>{DIF_BOX}</Bounding_Rectangle></Geometry></Spatial_Coverage>
  <Temporal_Coverage><Range_DateTime>
    <Beginning_Date_Time>2001-05-01</Beginning_Date_Time><Ending_Date_Time>2002-12-31</Ending_Date_Time>
  </Range_DateTime></Temporal_Coverage>
</DIF>"""
OAI_PMH = f"""<OAI-PMH><ListRecords><record><metadata>
  <o:dc xmlns:o="http://www.openarchives.org/OAI/2.0/oai_dc/" {CSW}>
    <dc:title>{TITLE}</dc:title>
    <dc:coverage>northlimit=41; southlimit=40; westlimit=10; eastlimit=12</dc:coverage>
    <dc:date>2001-05/2002</dc:date>
  </o:dc>
</metadata></record></ListRecords></OAI-PMH>"""
SAME = {
    "iso": iso().encode(),
    "iso in latin-1": b'<?xml version="1.0" encoding="ISO-8859-1"?>' + iso().encode("latin-1"),
    "iso in utf-16": ('<?xml version="1.0" encoding="UTF-8"?>' + iso()).encode("utf-16"),
    "iso after a blank line": ('\r\n<?xml version="1.0"?>' + iso()).encode("utf-8-sig"),
    "iso in a csw reply": f"<csw:GetRecordByIdResponse {CSW}>{iso()}</csw:GetRecordByIdResponse>".encode(),
    "fgdc": FGDC.encode(),
    "dif 9": DIF_9.encode(),
    "dif 10": DIF_10.encode(),
    "csw, latitude first": csw_record('crs="urn:ogc:def:crs:EPSG::4326"', "40 10", "41 12").encode(),
    "csw, CRS84": csw_record('crs="urn:ogc:def:crs:OGC:1.3:CRS84"', "10 40", "12 41").encode(),
    "csw, no crs": csw_record("", "10 40", "12 41").encode(),
    "oai-pmh": OAI_PMH.encode(),
}


@pytest.fixture
def served(gateway, tmp_path):
    def serve(data):
        (tmp_path / "c.xml").write_bytes(data if isinstance(data, bytes) else data.encode())
        return gateway(tmp_path / "c.xml")

    return serve


@pytest.mark.parametrize("form", SAME)
def test_one_record_in_every_standard(served, form):
    (entry,) = served(SAME[form]).get("/search").entries
    assert [entry[name] for name in ("Name", "Coverage", "X-Dates")] == [
        "Forêt & lac",
        "40 10 41 12",
        "2001-05-01/2002-12-31",
    ]


def test_several_boxes_and_periods(served):
    periods = iso_period("2010", "") + iso_period("1990", "1991") + iso_period("1992", "1992")
    visitor = served(iso(iso_box(10, 40, 12, 41) + iso_box(179, -5, -179, 5) + periods))
    for query in "lonmin=50&lonmax=60", "date_on=2000-01", "date_after=2000-01&date_before=2005-01":
        assert visitor.get(f"/search?{query}").status == 404
    (entry,) = visitor.get("/search?latmin=30&date_on=1991-06").entries
    assert (entry.all("Coverage"), len(entry.all("OtherCoverage"))) == (["40 10 41 12"], 2)
    assert (entry["Period"], entry["OtherPeriod"]) == ("86671 87767", "93976 *")
    assert entry["X-Dates"] == "1990-01-01/1992-12-31 2010-01-01/.."


@pytest.mark.parametrize("ring", ["40 10 40 12 41 10 40 10", "10 40 12 40 10 41 10 40"])
def test_an_iso_polygon_in_either_order_of_axes(served, ring):
    visitor = served(iso(iso_box(10, 40, 12, 41) + iso_polygon(ring)))
    assert visitor.get("/search?latmin=40&lonmin=11.5").ids == ["a"]
    assert visitor.get("/search?latmin=40.8&lonmin=11.5").status == 404  # In the box, but not in the triangle.


def test_many_records_in_one_file_are_not_limited_as_one(served, monkeypatch):
    monkeypatch.setattr(xmlstream, "MAX_RECORD", 200_000)
    records = "".join(iso(id=f"r{n}") for n in range(400))
    assert sorted(served(f"<all>{records}</all>").get("/search").ids) == sorted(f"r{n}" for n in range(400))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<!DOCTYPE a [<!ENTITY x SYSTEM "c.xml">]>' + iso(id="&x;"), "declares the entity 'x'"),
        ('<!DOCTYPE a [<!ENTITY % x SYSTEM "c.xml"> %x;]><a/>', "declares the entity"),
        ('<!DOCTYPE a [<!ENTITY x "ha"><!ENTITY y "&x;&x;">]><a>&y;</a>', "declares the entity"),
        ("<a>" * 300, "nested more than 200 deep"),
        (iso()[:-30], r"not well-formed XML .*line \d"),
        ("<html><body>Not found</body></html>", "starts with <html>"),
    ],
    ids=range(6),
)
def test_what_is_refused(served, text, message):
    with pytest.raises(SourceError, match=message):
        served(text)


def test_a_dtd_is_never_read(served, tmp_path):
    (tmp_path / "real.dtd").write_text('<!ENTITY x "leaked">')
    assert served(f'<!DOCTYPE a SYSTEM "{tmp_path}/real.dtd">' + iso(id="a&x;b")).get("/search").ids == ["ab"]


@pytest.mark.parametrize(("code", "corner"), [(4674, "-24 -47"), (31983, "300000 7350000"), (3035, "3210000 4321000")])
def test_corners_follow_their_systems_own_order_of_axes(served, code, corner):
    visitor = served(csw_record(f'crs="urn:ogc:def:crs:EPSG::{code}"', corner, corner))
    lat, lon, *_ = map(float, visitor.get("/search").entries[0]["Coverage"].split())
    assert (round(lat), round(lon)) == ((52, 10) if code == 3035 else (-24, -47))
