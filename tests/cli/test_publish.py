import os
import subprocess
import sys
from pathlib import Path

import pytest

from hgs_gateway.publishing import script
from tests.support import ROOT, Answer

URL = "http://localhost"


@pytest.fixture
def published(hgs, tmp_path):
    hgs("init", "--demo")
    result = hgs("publish", "site", "--url", URL)
    assert result.exit_code == 0
    return result


def cgi(folder, path="/search", query="", body=b"", **variables):
    environ = {
        "REQUEST_METHOD": "POST" if body else "GET", "CONTENT_LENGTH": str(len(body)),
        "SCRIPT_NAME": "/cgi-bin/hgs.cgi", "PATH_INFO": path, "QUERY_STRING": query,
        "SERVER_NAME": "localhost", "SERVER_PORT": "80", **variables,
    }  # fmt: skip
    result = subprocess.run(
        [folder / "site/cgi-bin/hgs.cgi"],
        env=environ,
        input=body,
        capture_output=True,
        cwd="/",
        check=True,
    )
    head, _, rest = result.stdout.partition(b"\r\n\r\n")
    headers = dict(line.split(": ", 1) for line in head.decode().split("\r\n"))
    answer = Answer(int(headers["Status"][:3]), headers, rest)
    answer.log = result.stderr.decode()
    return answer


def test_the_repositorys_own_site_is_the_samples(hgs, tmp_path, sample):
    hgs("init", "--demo")
    hgs("publish", "site", "--url", URL, "--portable")
    made = {path.relative_to(tmp_path / "site") for path in (tmp_path / "site").rglob("*") if path.is_file()}
    kept = [ROOT / "hgs.txt", *(ROOT / "explain").iterdir(), *(ROOT / "cgi-bin").glob("*.*")]
    assert made == {path.relative_to(ROOT) for path in kept}
    for name in made:
        assert (ROOT / name).read_text() == (tmp_path / "site" / name).read_text()
    assert os.access(ROOT / "cgi-bin/hgs.cgi", os.X_OK)
    assert cgi(tmp_path, PATH=str(Path(sys.executable).parent)).ids == sample.get("/search").ids != []


def test_the_script_needs_no_help(published, tmp_path):
    answer = cgi(tmp_path, body=b"text=etna&limit=2")
    assert answer.entries[0]["URI"].startswith(f"{URL}/cgi-bin/hgs.cgi/record/sample/")
    assert len(answer.entries) == 2
    assert f'ScriptAlias "/cgi-bin/hgs.cgi" "{tmp_path}/site/cgi-bin/hgs.cgi"' in published.output


def test_a_python_with_a_space_in_its_path(published, tmp_path, sample):
    (tmp_path / "my env").symlink_to(sys.prefix)
    text = script.script_text(tmp_path / "my env/bin/python", tmp_path / "hgs.toml")
    (tmp_path / "site/cgi-bin/hgs.cgi").write_text(text)
    assert cgi(tmp_path).ids == sample.get("/search").ids != []


def test_a_search_imports_nothing_heavy(published, tmp_path, sample):
    query = "latmin=37.2&latmax=37.3&lonmin=15&lonmax=15.1&text=a"
    answer = cgi(tmp_path, query=query, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.split("|")[-1].strip() for line in answer.log.splitlines()}
    assert answer.ids == sample.get(f"/search?{query}").ids != []
    assert "sqlite3" in imported
    assert not imported & {"flask", "shapely", "numpy", "dateutil", "sqlalchemy", "click", "jinja2"}
    assert "_hashlib" not in imported  # It loads OpenSSL.


def test_hgs_config_overrides_and_its_faults_stay_in_the_log(published, tmp_path):
    answer = cgi(tmp_path, HGS_CONFIG=str(tmp_path / "other.toml"))
    assert answer.status == 500
    assert "other.toml does not exist" in answer.log
    assert str(tmp_path) not in answer.text


def test_a_request_never_builds(published, tmp_path):
    (tmp_path / "sample.csv").write_text("id\nchanged\n")
    assert len(cgi(tmp_path).entries) > 30
    (tmp_path / "hgs-index/sample.sqlite").unlink()
    answer = cgi(tmp_path)
    assert (answer.status, "hgs index" in answer.header["Error"]) == (503, True)
    assert not (tmp_path / "hgs-index/sample.sqlite").exists()


def test_an_index_with_columns_since_withdrawn_is_not_served(published, tmp_path):
    (tmp_path / "hgs.toml").write_text('[catalogues.sample]\nsource = "sample.csv"\ncolumns = ["id"]')
    assert cgi(tmp_path, "/record/sample/scene-01").status == 503


def test_publishing_again_removes_only_its_own_outdated_pages(published, hgs, tmp_path):
    (tmp_path / "site/explain/notes.txt").write_text("Mine")
    (tmp_path / "hgs.toml").write_text('[catalogues.renamed]\nsource = "sample.csv"')
    hgs("publish", "site", "--url", URL)
    assert sorted(path.name for path in (tmp_path / "site/explain").iterdir()) == [
        "notes.txt",
        "renamed.txt",
    ]


def test_the_configuration_is_never_published(published, hgs):
    result = hgs("publish", ".", "--url", URL)
    assert result.exit_code == 1
    assert "anybody could download" in result.output


def test_files_that_the_web_server_cannot_read_are_pointed_out(published, hgs, tmp_path):
    tmp_path.chmod(0o700)
    assert "closed to other users" in hgs("publish", "site", "--url", URL).output
