"""How rows become records: periods, templates, addresses, and values that others could spoil."""

import pytest


def dates(visitor):
    return {e["Name"]: "".join(e.all("X-Dates")) for e in visitor.get("/search").entries}


TIMES = [
    {"id": "both", "start": "2020-01-01", "end": "2020-02"},
    {"id": "no end", "start": "2020-01-01", "end": ""},
    {"id": "no start", "start": "NA", "end": "2020-01-01"},
    {"id": "present", "start": "2020-01-01", "end": "Present"},
    {"id": "bad end", "start": "2020-01-01", "end": "soon"},
    {"id": "bad start", "start": "2020-02-30", "end": "2020-03-01"},
    {"id": "backwards", "start": "2020-01-01", "end": "2019-01-01"},
    {"id": "neither", "start": "", "end": ""},
]


def test_empty_ends_are_open_and_bad_ones_are_not(gateway):
    assert dates(gateway(c=TIMES)) == {
        "both": "2020-01-01/2020-02-29",
        "no end": "2020-01-01/..",
        "no start": "../2020-01-01",
        "present": "2020-01-01/..",
        "bad end": "2020-01-01",
        "bad start": "2020-03-01",
        "backwards": "2020-01-01",
        "neither": "",
    }


def test_a_setting_makes_empty_ends_instants(gateway):
    found = dates(gateway('[catalogues.c]\nsource = "c.csv"\nopen_ends = false', c=TIMES))
    assert [found[name] for name in ("no end", "no start", "present")] == [
        "2020-01-01",
        "2020-01-01",
        "2020-01-01/..",
    ]


def test_templates_escape_their_values(gateway):
    config = """[catalogues.c]
        source = "c.csv"
        fields = { uri = "https://example.org/{path}?id={id}", title = "{id} ({path})" }"""
    rows = [{"id": "a&b=c #é", "path": "x/y z"}, {"id": "bare", "path": ""}]
    first, second = gateway(config, c=rows).get("/search").entries
    assert first["URI"] == "https://example.org/x/y%20z?id=a%26b%3Dc%20%23%C3%A9"
    assert first["Name"] == "a&b=c #é (x/y z)"
    assert second["URI"] == "http://localhost/record/c/bare"


@pytest.mark.parametrize(
    ("stored", "wanted"),
    [
        ("https://example.org/a b/é", "https://example.org/a%20b/%C3%A9"),
        ("ftp://user:secret@example.org/x", "ftp://example.org/x"),
        ("urn:x-test:1", "urn:x-test:1"),
        ("javascript:alert(1)", "http://localhost/record/c/1"),
        ("C:\\data\\1.tif", "http://localhost/record/c/1"),
        ("https://example.org/\nURI: forged", "http://localhost/record/c/1"),
    ],
)
def test_stored_addresses(gateway, stored, wanted):
    config = '[catalogues.c]\nsource = "c.csv"\nfields.uri = "url"'
    assert gateway(config, c=[{"id": "1", "url": stored}]).get("/search").entries[0]["URI"] == wanted


def test_unpublished_columns_are_nowhere(gateway, tmp_path):
    rows = [{"id": f"r{n}", "title": "T", "description": "hush", "kind": f"hush{n % 2}"} for n in range(9)]
    visitor = gateway('[catalogues.c]\nsource = "c.csv"\ncolumns = ["id", "title"]', c=rows)
    assert visitor.get("/search?text=hush").status == 404
    assert visitor.get("/explain/c.txt").status == 501
    record = visitor.get("/record/c/r1")
    assert (record.status, record.ids) == (200, ["r1"])
    assert "hush" not in record.text
    assert b"hush" not in (tmp_path / "hgs-index/c.sqlite").read_bytes()


@pytest.mark.parametrize(
    ("table", "field", "wanted"),
    [
        ("year,month,day\n2020,6,15\n-500,11,12", "X-Dates", ["2020-06-15", "-0500-11-12"]),
        ("year,doy\n2020,45", "X-Dates", ["2020-02-14"]),
        ("Year,Month,Day,Hour,Min\n2019,8,24,5,59", "X-Dates", ["2019-08-24T05:59:00Z"]),
        (
            "acq_date,acq_time\n2020-01-01,2015\n2020-01-01,130",
            "X-Dates",
            ["2020-01-01T20:15:00Z", "2020-01-01T01:30:00Z"],
        ),
        ("date,time,timezone\n2020-01-01,23:00,-08:00", "X-Dates", ["2020-01-02T07:00:00Z"]),
        (
            "date,time\n2020-01-02,10:00\n2020-01-01,unk",
            "X-Dates",
            ["2020-01-02T10:00:00Z", "2020-01-01"],
        ),
        ("t0,t1\n2020-01-01,2020-01-03", "X-Dates", ["2020-01-01/2020-01-03"]),
        ("from,to\n1990,1991", "X-Dates", ["1990-01-01/1991-12-31"]),
        ("id,date\na,2020-01-02\nb,2020-01-01\nc,1/2/20", "X-Dates", ["2020-01-02", "2020-01-01"]),
        (
            "local_time,utc_time\n2020-01-01 18:00,2020-01-01 10:00",
            "X-Dates",
            ["2020-01-01T10:00:00Z"],
        ),
        (
            "id,Time (UTC+8)\na,2020-01-01 18:00\nb,2020-01-01T09:00Z",
            "X-Dates",
            ["2020-01-01T10:00:00Z", "2020-01-01T09:00:00Z"],
        ),
        (
            "date_maj,date_debut,date_fin\n2024-01-01,2020-01-01,2020-01-02",
            "X-Dates",
            ["2020-01-01/2020-01-02"],
        ),
        (
            "id,start_date,end_date\n" + "a,2020-01-01,2020-01-02\n" + "b,2019-01-01,#REF!\n" * 3,
            "X-Dates",
            ["2020-01-01/2020-01-02", *["2019-01-01"] * 3],
        ),
        ("Latitude (°N),Longitude (°W)\n10,20", "Coverage", ["10 -20"]),
        ('"bbox (S,W,N,E)",id\n"50,10,51,11",a', "Coverage", ["50 10 51 11"]),
        ('id,extent\na,"ENVELOPE(10, 11, 51, 50)"', "Coverage", ["50 10 51 11"]),
        ("id,Footprint\na,geography'SRID=4326;POINT (1 2)'", "Coverage", ["2 1"]),
        (
            "centerlat,centerlon,nearstartlat,nearstartlon,farstartlat,farstartlon,"
            "nearendlat,nearendlon,farendlat,farendlon\n1,1,0,0,0,2,2,0,2,2",
            "Coverage",
            ["0 0 2 2"],
        ),
        (
            "id|title|n\na|x, y, z, w|1\nb|1.5, 2.5, 3, 4|2\nc|p, q, r, s, t|3",
            "Name",
            ["x, y, z, w", "1.5, 2.5, 3, 4", "p, q, r, s, t"],
        ),
        ('{"feed": {"entry": [{"id": "a"}, {"id": "b"}]}}', "Name", ["a", "b"]),
        ('{"title": {"0": "A"}, "lon": {"0": 1}}', "Name", ["A"]),
        ('{"a": {"lon": 1}, "b": {"lon": 2}}', "Name", ["a", "b"]),
        (
            '{"collections": [{"id": "a", "links": [], "extent": {"spatial": {"bbox": [[1, 2, 3, 4]]}}}]}',
            "Coverage",
            ["2 1 4 3"],
        ),
        (
            '{"type": "Feature", "geometry": null, "time": {"interval": ["2001-01-01", ".."]}, '
            '"properties": {"updated": "2024-01-01"}}',
            "X-Dates",
            ["2001-01-01/.."],
        ),
        ("lat,lat_dir,lon,lon_dir\n33.5,S,70.6,W", "Coverage", ["-33.5 -70.6"]),
        ("lat_deg,lat_min,lon_deg,lon_min\n10,30,-20,45", "Coverage", ["10.5 -20.75"]),
        ("lat1,lon1,lat2,lon2\n5,179,1,-179", "Coverage", ["1 179 5 180", "1 -180 5 -179"]),
        ("sun_lat,sun_lon,scene_lat,scene_lon\n1,2,3,4", "Coverage", ["3 4"]),
        ("id,wkt,lat,lon\na,POINT (1 2),,\nb,,3,4", "Coverage", ["2 1", "3 4"]),
        (
            'id\ttitle\tn\na\t"Big\t1\nb\ttwo\t2\nc\t5"\t3\nd\t"Open\t4\ne\tend\t5\n',
            "Name",
            ['"Big', "two", '5"', '"Open', "end"],
        ),
    ],
)
def test_values_that_other_columns_or_rows_could_spoil(gateway, tmp_path, table, field, wanted):
    (tmp_path / "c.csv").write_text(table)
    entries = gateway(tmp_path / "c.csv").get("/search").entries
    assert [value for entry in entries for value in entry.all(field)] == wanted
