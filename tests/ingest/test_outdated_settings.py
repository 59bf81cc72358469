"""Settings that `hgs init` of 0.1.0 wrote for files that it read in another way."""

import json

import pytest

TABLE = "scene,lon,lat,day\ns1,1.5,2.5,2020-01-01\ns2,3.5,4.5,2020-01-02\n"
SCENES = {f"s{n}": {"título": f"S{n}", "lon": n, "lat": 2, "day": "2020-01-01"} for n in (1, 2)}
KML = "<kml><Placemark><name>k</name><Point><coordinates>1,2</coordinates></Point></Placemark></kml>"


@pytest.fixture
def site(hgs, tmp_path):
    def run(files, settings):
        (tmp_path / "in").mkdir(exist_ok=True)
        for name, text in files.items():
            (tmp_path / "in" / name).write_text(text, "utf-8")
        (tmp_path / "hgs.toml").write_text(f'[catalogues.c]\nsource = "in"\n{settings}', "utf-8")
        return hgs("index").output

    return run


@pytest.mark.parametrize(
    ("files", "settings"),
    [
        (
            {"a.txt": TABLE.replace(",", "   ")},
            'fields.title = "scene lon lat day"\ntext = "scene lon lat day"\n'
            'attributes = [{name = "A", column = "scene lon lat day"}]',
        ),
        (
            {"a.json": json.dumps({"all": SCENES})},
            'fields = {title = "all.s1.título", longitude = "all.s1.lon", latitude = "all.s1.lat", '
            'time = "all.s1.day"}\ntime_formats = {"all.s1.day" = "day"}',
        ),
        (
            {"a.csv": TABLE},
            'fields = {uri = "url", creator = "creator", footprint = "geometry", time = "period"}',
        ),
    ],
    ids=["aligned", "keyed", "once unlike tables"],
)
def test_settings_that_name_misread_columns_are_ignored_with_a_warning(site, files, settings):
    said = site(files, settings)
    assert "2 records, 2 located, 2 dated" in said
    assert "doubt: the settings that name" in said


def test_ignoring_a_published_column_publishes_no_other(site, hgs):
    said = site({"a.txt": TABLE.replace(",", "   ")}, 'columns = ["scene lon lat day"]')
    assert "2 records, 0 located, 0 dated" in said
    assert "s1" not in hgs("search", "hgs.toml", "--format", "csv").output


@pytest.mark.parametrize("name", ["dya", "da", "scene.size"])
def test_a_name_that_is_nowhere_in_the_file_is_an_error(site, name):
    assert "Error: catalogues.c.fields.time" in site({"a.csv": TABLE}, f'fields.time = "{name}"')


def test_files_of_another_kind_leave_the_configured_table_as_it_was(site):
    settings = 'fields = {longitude = "lat", latitude = "lon"}'
    said = site({"a.csv": TABLE, "b.csv": TABLE, "k.kml": KML}, settings)
    assert "4 records" in said
    assert "longitude = lat" in said
    assert "`fields` names is left out\n    k.kml" in said
    said = site({"b.csv": TABLE.replace("lon,lat", "x,y")}, settings)
    assert "its records (2) are kept: b.csv: it lacks columns that `fields` names" in said


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("scene,Rechtswert,Hochwert,day\ns1,512000,5400000,2020-01-01\n", "0 located, 1 dated"),
        ("scene,lon,lat,Aufnahme\ns1,1.5,2.5,1.2.99\n", "1 located, 0 dated"),
    ],
)
def test_newly_recognised_columns_do_not_stop_a_configured_catalogue(site, hgs, text, counts):
    assert "Error" in site({"a.csv": text}, "")
    said = site({"a.csv": text}, 'fields.id = "scene"')
    assert counts in said
    checked = hgs("check")
    assert checked.exit_code == 1
    for output in said, checked.output, hgs("search", "hgs.toml").output:
        assert "fault: it is served without a" in output


def test_the_setting_that_such_a_fault_advises_mends_it(site, hgs):
    files = {"a.csv": "scene,lon,lat,date\ns1,1.5,2.5,01/02/2020\n"}
    assert 'set date = "day-first"' in site(files, 'fields.id = "scene"')
    assert "1 dated" in site(files, 'fields.id = "scene"\ntime_formats.date = "day-first"')
    assert hgs("check").exit_code == 0
