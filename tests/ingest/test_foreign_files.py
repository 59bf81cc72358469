"""Files that others shaped: what is chosen, what is said of it, and the settings that decide."""

import json

import pytest

from hgs_gateway import create_app
from hgs_gateway.errors import OperatorError
from tests.support import Visitor, shared, write_csv

NEAR_10N_20E = "latmin=9&latmax=12&lonmin=19&lonmax=22"
SOURCE = '[catalogues.c]\nsource = "c.csv"\n'


def test_the_shared_cases_give_their_counts_or_name_a_setting():
    lines = shared("cases/files/expected.tsv").read_text().splitlines()
    cases, wrong = [line.split("\t") for line in lines if not line.startswith("#")], []
    for source, query, wanted, _ in cases:
        try:
            visitor = Visitor(create_app(shared(f"cases/files/{source}")))
        except OperatorError as error:
            if not (wanted.endswith("?") and " set " in str(error)):
                wrong.append((source, str(error)))
            continue
        answer = visitor.get(f"/search?{query}")
        if str(len(answer.entries)) != wanted.rstrip("?") or "not applied" in answer.comments:
            wrong.append((source, answer.text[:300]))
        visitor.site.close()
    assert wrong == []
    assert len(cases) > 40


def located(*cells, name="location"):
    return [{"id": f"r{number}", name: cell} for number, cell in enumerate(cells)]


def test_pairs_in_an_unknown_order_wait_for_the_setting(hgs, gateway, tmp_path):
    rows = located("10.5, 20.5", "20.5, 10.5")
    result = hgs("search", write_csv(tmp_path / "c.csv", rows))
    assert result.exit_code == 1
    assert "set latitude_first = true or false" in result.output
    assert "not applied" in gateway(SOURCE).get(f"/search?{NEAR_10N_20E}").comments
    assert "order of axes is not clear" in hgs("check").output
    for value, wanted in ("true", "r0"), ("false", "r1"):
        visitor = gateway(f"{SOURCE}latitude_first = {value}")
        assert visitor.get(f"/search?{NEAR_10N_20E}").ids == [wanted]


@pytest.mark.parametrize(
    "rows",
    [
        located("10.5, 20.5", "40.5, 120.5"),
        located("20.5, 10.5", "120.5, 40.5"),
        located("10.5, 20.5", "20.5, 10.5", name="lat/lon"),
        located("20.5 10.5", "10.5 20.5", name="position (lon, lat)"),
        located("[[11.5, 25], [14, 21.5]]", "[[40, 120], [41, 121]]"),
        [
            {"id": "r0", "area": "11.5 21.5 14.5 25.5", "lat": "13", "lon": "23"},
            {"id": "r1", "area": "20.5 10.5 21.5 11.5", "lat": "21", "lon": "11"},
        ],
    ],
)
def test_evidence_settles_the_order_of_axes(gateway, rows):
    assert gateway(c=rows).get(f"/search?{NEAR_10N_20E}").ids == ["r0"]


@pytest.mark.parametrize("cells", [("POINT (10 20)", "POINT (20 10)"), ("10,20,11,21", "20,10,21,11")])
def test_latitude_first_holds_for_any_cell(gateway, cells):
    visitor = gateway(f"{SOURCE}latitude_first = true", c=located(*cells))
    assert visitor.get(f"/search?{NEAR_10N_20E}").ids == ["r0"]


def test_two_corners_may_cross_the_meridian(gateway):
    visitor = gateway(c=located("[[170, 1], [-170, 2]]", "[[-180, 5], [180, 6]]"))
    assert visitor.get("/search?lonmin=175&lonmax=176").ids == ["r0", "r1"]
    assert visitor.get("/search?lonmin=0&lonmax=1").ids == ["r1"]


def test_packed_degrees_with_no_letters(hgs, gateway, tmp_path):
    rows = [{"id": "r0", "lat": 103011, "lon": 203013}, {"id": "r1", "lat": 153118, "lon": -33000}]
    assert 'packed_degrees = "DDMMSS"' in hgs("index", write_csv(tmp_path / "c.csv", rows)).output
    assert gateway(f'{SOURCE}packed_degrees = "DDMMSS"').get(f"/search?{NEAR_10N_20E}").ids == ["r0"]
    rows = [{"id": f"r{n}", "lat": 103011 + 50102 * n, "lon": 203030 + 90101 * n} for n in range(14)]
    assert gateway(c=rows).get(f"/search?{NEAR_10N_20E}").ids == ["r0"]
    assert "doubt: the coordinates are read as DDMMSS" in hgs("check").output


def test_a_role_may_be_a_path_into_a_cell(gateway, hgs, tmp_path):
    def row(id, day):
        return {"n": json.dumps({"a": [{"key": "ref", "value": id}], "t": {"x": day, "y": "1999"}})}

    rows = [row("a", "2001-02-03"), row("b", "2004-05-06")]
    visitor = gateway(f'{SOURCE}fields = {{ id = "n.a.ref", time = "n.t.x" }}', c=rows)
    assert visitor.get("/search?date_on=2004-05-06").ids == ["b"]
    write_csv(tmp_path / "c.csv", [cells | {"m": 1} for cells in rows])
    for settings, message in (
        ('fields.time = "n.t.z"', "'n' has no value at 'n.t.z'"),
        ('columns = ["m"]\nfields.time = "n.t.x"', "not among the published"),
    ):
        (tmp_path / "hgs.toml").write_text(SOURCE + settings)
        assert message in hgs("check").output


@pytest.mark.parametrize(
    ("names", "cells", "dates", "said"),
    [
        ("expedition_date,edit_date", ("{}-01-05", "2020-01-0{n}"), "2001-01-05", ""),
        ("downloaded", ("{}-01-05",), "2001-01-05", "doubt: the time is 'downloaded'"),
        ("year,scan_date", ("{}", "2020-01-0{n}"), "2001-01-01/2001-12-31", "not 'scan_date'"),
        ("date,taken", ("1990-01-01", "{}-01-05"), "2001-01-05", "'date'"),
        ("t1,t2", ("{}-01-05", "{}-03-05"), "2001-01-05/2001-03-05", ""),
        ("up,down", ("{}-01-05", "{}-03-05"), "2001-01-05/2001-03-05", "doubt: the values suggest"),
        ("start,end", ("01/02/{}", "25/03/{}"), "2001-02-01/2001-03-25", ""),
    ],
)
def test_the_time_is_chosen_on_evidence(hgs, gateway, names, cells, dates, said):
    rows = [
        {"id": n} | {k: v.format(2000 + n, n=n) for k, v in zip(names.split(","), cells, strict=True)}
        for n in range(1, 6)
    ]
    assert gateway(c=rows).get("/search").entries[-1]["X-Dates"] == dates
    output = hgs("check").output
    assert "5 records, 0 located, 5 dated" in output
    if said:
        assert said in output
    else:
        assert "doubt" not in output


def test_searching_a_file_shows_its_faults_and_guesses(hgs, tmp_path):
    bowtie = "POLYGON ((0 0, 1 1, 1 0, 0 1, 0 0))"
    over = "POLYGON ((179 0, -179 1, -179 0, 179 1, 179 0))"
    sound = "POLYGON ((179 0, -179 0, -178 1, 179 1, 179 0))"
    shapes = "POINT (1 2)", bowtie, sound, over, "POINT (1 200)"
    rows = [{"id": n, "wkt": shape, "created": f"200{n}-01-01"} for n, shape in enumerate(shapes)]
    path = write_csv(tmp_path / "c.csv", rows)
    for _ in "built", "found built":
        said = hgs("search", path).stderr
        assert "c: doubt: the time is 'created'" in said
        assert "c: fault: column 'wkt': a latitude is beyond" in said
        assert "so it is repaired (2 times)\n  row 3\n" in said


def test_warnings_outlast_a_rebuild_and_go_into_the_draft(hgs, tmp_path):
    for count in 3, 2:
        rows = [{"id": f"{count}{n}", "created": f"200{n}-01-01"} for n in range(count)]
        assert "doubt: the time" in hgs("index", write_csv(tmp_path / "c.csv", rows)).output
    hgs("init", "c.csv")
    assert "# doubt: the time is 'created'" in (tmp_path / "hgs.toml").read_text()
    checked = hgs("check").output
    assert "No faults found" in checked
    assert "doubt" not in checked


def test_titles_and_addresses_are_the_records_own(gateway):
    rows = [
        {
            "id": f"s{n}",
            "$schema": "http://localhost/schemas/item.json",
            "source_line": f"Copyright {2000 + n} Some Imaging Company",
            "site": f"Upper field {n}",
            "data": f"http://localhost/data/{n}.tif",
        }
        for n in range(3)
    ]
    entry = gateway(c=rows).get("/search").entries[0]
    assert (entry["Name"], entry["URI"]) == ("Upper field 0", "http://localhost/data/0.tif")


@pytest.mark.parametrize("engine", ["postgres", "mariadb"])
def test_a_table_in_place_is_read_as_its_file_is(gateway, request, engine):
    rows = [
        ("a", "sea surface\r\n  temperature", "{'Start': '2001-02-03'}", "10.5, 20.5"),
        ("b", "surface of the sea", "{'Start': '2004-05-06'}", "40.5, 120.5"),
    ]
    server = request.getfixturevalue(engine)
    database = server.create("CREATE TABLE t (id text, title text, content text, location text)")
    server.run(database, "INSERT INTO t VALUES (%s, %s, %s, %s)", many=rows)
    live = gateway(f'[catalogues.t]\nsource = "{server.url(database)}"\ntable = "t"')
    filed = gateway(c=[dict(zip(("id", "title", "content", "location"), row, strict=True)) for row in rows])
    for query in "text=surface+temperature", "date_on=2001-02-03", NEAR_10N_20E:
        assert live.get(f"/search?{query}").ids == filed.get(f"/search?{query}").ids == ["a"], query


def test_a_warning_about_one_of_unlike_tables_names_it(hgs, tmp_path):
    write_csv(tmp_path / "a.csv", [{"id": "a", "created": "2001-01-01", "lon": 1, "lat": 2}])
    write_csv(tmp_path / "b.csv", [{"name": "b", "wkt": "POINT (1 2)"}])
    assert "doubt: in a.csv, the time is 'created'" in hgs("check", tmp_path).output


@pytest.mark.parametrize(("name", "south", "north"), [("lat_dir", "s", "n"), ("Hemisphäre", "Süd", "Nord")])
def test_a_hemisphere_in_a_column_gives_the_sign(gateway, name, south, north):
    rows = [{"id": id, "lon": 3.5, "lat": 4.5, name: side} for id, side in (("a", south), ("b", north))]
    assert gateway(rows=rows).get("/search?latmax=0").ids == ["a"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("lon,lat,half\n3.5,4.5,S\n3.5,5.5,N\n", 'set fields.latitude = "{lat} {half}"'),
        ("lon,E/O,lat\n3.5,O,4.5\n3.5,E,5.5\n", "O is east in some languages"),
        ("lon,lat\n3°42'O,4°5'N\n3°5'O,5°5'N\n", "O is east in some languages"),
        (
            "<kml><Placemark><TimeStamp><when>2001</when></TimeStamp></Placemark><Placemark>"
            '<ExtendedData><Data name="flown"><value>1988-04-13</value></Data></ExtendedData>'
            "</Placemark></kml>",
            "some records have no time, but may have it in 'flown'",
        ),
        (
            '{"name": "a", "metadata_created": "2020-01-01", "extras": {"lon": 4.5, "lat": 5.5}}',
            "some records have no place, but may have it in 'extras.lon', 'extras.lat'",
        ),
        ('{"@type": "Dataset", "spatial": "38.8 -77.1 39.0 -76.9"}', "no order of axes is stated"),
        ("id,acquired\na,43851\nb,43883\n", "Times 2020-01-21/2020-02-22"),
        ("id,Aufnahme\na,43851\nb,43883\n", "'Aufnahme' may hold times"),
    ],
    ids=range(8),
)
def test_what_may_change_a_place_or_time_is_not_passed_over_silently(hgs, tmp_path, text, said):
    (tmp_path / "c.txt").write_text(text, "utf-8")
    assert said in hgs("check", "c.txt").output
