import os
import pty
import re
import socket
import subprocess
import termios

import pytest

from hgs_gateway.cli.arguments import SAMPLE
from tests.support import HGS, ROOT, assert_conforms, eventually, fetch, serving, shared, write_csv

FLAWED = "id,date,lon,lat\na,2020-01-01,1,1\nb,2020-02-30,2,2\nb,2020-01-03,3,95\n"


def test_init_writes_the_choices_that_serve_would_make(hgs, gateway, sample, tmp_path):
    assert hgs("init", "--demo").exit_code == 0
    text = (tmp_path / "hgs.toml").read_text()
    assert 'source = "sample.csv"' in text
    assert 'footprint = "footprint"' in text
    visitor = gateway(tmp_path / "hgs.toml")
    assert visitor.get("/search").entries == sample.get("/search").entries
    assert visitor.objects("sample") == sample.objects("sample")


def test_the_examples_that_init_writes_work(hgs, tmp_path):
    hgs("init", "--demo")
    config = tmp_path / "hgs.toml"
    text = re.sub(r"(?m)^# (?!columns)(\[|\w+ = )", r"\1", config.read_text())
    assert "\n[sites.partner]" in text
    config.write_text(text)
    assert hgs("check").exit_code == 0


def test_init_copes_with_odd_names_and_overwrites_nothing(hgs, tmp_path):
    source = write_csv(tmp_path / 'my "${odd}".v2.csv', [{'The "Title" {x}\\': "T", "lon": 1, "lat": 2}])
    assert hgs("init", source).exit_code == hgs("check").exit_code == 0
    before = (tmp_path / "hgs.toml").read_text()
    assert "--force" in hgs("init", SAMPLE).output
    assert (tmp_path / "hgs.toml").read_text() == before


def test_ambiguous_dates_lead_to_the_setting(hgs, gateway, tmp_path):
    write_csv(tmp_path / "c.csv", [{"id": "a", "date": "01/02/2020"}])
    assert 'date = "day-first"' in hgs("serve", "c.csv", "--port", 0).output
    hgs("init", "c.csv")
    text = (tmp_path / "hgs.toml").read_text().replace('# date = "day', 'date = "day')
    assert gateway(text).get("/search").entries[0]["X-Dates"] == "2020-02-01"


def test_check_names_row_and_column_and_writes_nothing(hgs, tmp_path):
    (tmp_path / "c.csv").write_text(FLAWED)
    hgs("init", "c.csv")
    result = hgs("check")
    assert result.exit_code == 1
    assert "3 records, 2 located, 2 dated" in result.output
    assert re.search(r"column 'date': no such date.*\n +row 3: '2020-02-30'", result.output)
    assert re.search(r"column 'lon, lat': a latitude is beyond.*\n +row 4: '3, 95'", result.output)
    assert re.search(r"column 'id': records share an id.*\n +row 3: 'b'\n +row 4: 'b'", result.output)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.csv", "hgs.toml"]


def test_check_tries_the_settings_against_the_data(hgs, tmp_path):
    (tmp_path / "c.csv").write_text(FLAWED)
    start = '[catalogues.c]\nsource = "c.csv"\n'
    (tmp_path / "hgs.toml").write_text(start + 'fields = { time = "dates", uri = "https://localhost/{ident}" }')
    output = hgs("check").output
    assert "catalogues.c.fields.time: the source has no column 'dates' (did you mean 'date'?)" in output
    assert "catalogues.c.fields.uri: the source has no column 'ident'" in output
    (tmp_path / "hgs.toml").write_text(start + 'attributes = [{ name = "Big", column = "id", min = 1 }]')
    output = hgs("check").output
    assert "not a number" in output
    assert "matches no record" in output


def test_index_keeps_flawed_rows_and_reports_them_again_on_reuse(hgs, tmp_path):
    (tmp_path / "c.csv").write_text(FLAWED)
    for word in "Built", "Up to date":
        result = hgs("index", "c.csv")
        assert result.exit_code == 0
        assert all(text in result.output for text in (word, "3 records", "row 3: '2020-02-30'"))
        assert os.environ["XDG_CACHE_HOME"] in result.output
        assert "\r" not in result.output


def test_index_shows_progress_on_a_terminal():
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    subprocess.run([*HGS, "index", "--demo", "--force"], stderr=theirs, stdout=subprocess.PIPE, check=True)
    assert re.search(rb"sample: indexing: +\d+%\|", os.read(ours, 65536))
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["serve"], "hgs.toml does not exist. `hgs init"),
        (["serve", "gone.csv", "--port", 0], "gone.csv: No such file"),
        (["serve", "a.csv", "b.toml"], "not both"),
        (["init"], "Name one or more sources"),
        (["init", "--demo", "-o", "no/such/x.toml"], "No such file"),
    ],
)
def test_mistakes_are_explained(hgs, arguments, message):
    result = hgs(*arguments)
    assert result.exit_code != 0
    assert message in result.output


def test_a_port_in_use_is_explained(hgs):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in hgs("serve", "--demo", "--port", taken.getsockname()[1]).output


def test_serve_conforms(tmp_path):
    with serving(tmp_path, shared("conformance/catalogue.csv")) as server:
        assert_conforms(f"{server.url}/hgs.txt")


def test_the_demo_answers_as_the_readme_and_its_own_hint_say(tmp_path):
    readme = (ROOT / "README.md").read_text()
    url, shown = re.search(r"\$ curl '(.*?)'\n(.*?)```", readme, re.DOTALL).groups()
    with serving(tmp_path, "--demo") as server:
        answer = fetch(url.replace("http://127.0.0.1:8080", server.url))
        assert answer.text.replace(server.url, "http://127.0.0.1:8080") == shown
        hint = re.search(r"curl '(.*)'", (tmp_path / "serve.log").read_text())[1]
        assert len(fetch(hint).entries) == 3


def test_serve_follows_its_source_and_outlives_a_bad_one(tmp_path):
    source = write_csv(tmp_path / "c.csv", [{"id": "old"}])
    with serving(tmp_path, source) as server:
        write_csv(source, [{"id": "new"}])
        eventually(lambda: fetch(f"{server.url}/search").ids == ["new"])
        source.write_text('id\n"cut')
        eventually(lambda: "never closed" in (tmp_path / "serve.log").read_text())
        assert fetch(f"{server.url}/search").ids == ["new"]
