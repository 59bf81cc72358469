"""A released version, installed from the repository's history, and a site that was made with it."""

import io
import json
import os
import pickle
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from hgs_gateway import __version__
from tests.support import ROOT, Answer, program, write_csv

RELEASES = {"0.1.0": "c880378", "0.2.0": "4b48f9c"}
SCRIPT = "http://localhost/cgi-bin/hgs.cgi"

_MORE_SETTINGS = """
[catalogues.ranged]
source = "scenes.csv"
name = "With objects of its own"
columns = ["id", "title", "acquired", "footprint", "cloud"]
attributes = [{ name = "Cloud", column = "cloud", objects = [{ name = "Clear", below = 30 }] }]

[catalogues.snapshot]
source = "gone.db"
table = "flights"
where = "released"
snapshot = true

[catalogues.archive]
source = "archive"

[catalogues.ledger]
source = "ledger.db"
table = "entries"
fields.modified = "updated"
snapshot = true

[collections.optical]
catalogues = ["scenes", "items"]
"""

# Starting Python for each request would take most of these tests' time.
_MANY_REQUESTS = """
import contextlib, io, json, os, pickle, runpy, sys

outputs = []
for variables in json.loads(sys.argv[1]):
    os.environ.update(variables)
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())) as out, contextlib.suppress(SystemExit):
        runpy.run_path("www/cgi-bin/hgs.cgi", run_name="__main__")
    outputs.append(out.buffer.getvalue())
sys.stdout.buffer.write(pickle.dumps((sys.modules["hgs_gateway"].__file__, outputs)))
"""


def _cgi_variables(url):
    parts = urlsplit(url.removeprefix(SCRIPT))
    return {
        "REQUEST_METHOD": "GET",
        "HTTP_HOST": "localhost",
        "SCRIPT_NAME": urlsplit(SCRIPT).path,
        "PATH_INFO": unquote(parts.path),
        "QUERY_STRING": parts.query,
    }


def _answer(output):
    head, _, body = output.partition(b"\r\n\r\n")
    headers = dict(line.split(": ", 1) for line in head.decode().split("\r\n"))
    return Answer(int(headers["Status"][:3]), headers, body)


class Version:
    """Runs the package that is in a folder."""

    def __init__(self, library, number):
        self.library, self.number = library, number

    def run(self, folder, *arguments, **variables):
        environment = os.environ | variables | {"PYTHONPATH": str(self.library)}
        result = subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True)
        assert result.returncode == 0, result.stderr.decode()
        return result.stdout

    def hgs(self, folder, *arguments):
        return self.run(folder, "-m", "hgs_gateway", *arguments).decode()

    def get(self, folder, url):
        """Return an address's answer from the published CGI script, which builds nothing."""
        return _answer(self.run(folder, "www/cgi-bin/hgs.cgi", **_cgi_variables(url)))

    def get_all(self, folder, urls, **variables):
        """Return each address's answer, from the same script run again and again in one process."""
        requests = json.dumps([_cgi_variables(url) for url in urls])
        package, outputs = pickle.loads(self.run(folder, "-c", _MANY_REQUESTS, requests, **variables))
        assert Path(package).is_relative_to(self.library)
        return dict(zip(urls, map(_answer, outputs), strict=True))


TODAY = Version(ROOT, __version__)


def install(number, folder):
    commit = RELEASES[number]
    archive = subprocess.run([program("git", "git"), "archive", commit], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"clone the repository with its history, which has the release {commit}")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "source", filter="data")
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target"]
    subprocess.run([*pip, folder / "library", folder / "source"], check=True)
    return Version(folder / "library", number)


def _scene(number):
    """Return a synthetic row. Some tie in time, share an id, have no date or lie across the meridian."""
    row = {
        "id": f"s{number}",
        "title": f"{['Reef', 'Glacier', 'Straße'][number % 3]} number {number}",
        "acquired": f"2020-{number % 12 + 1:02}-{number % 5 + 1:02}T10:00:00Z",
        "footprint": f"POINT ({number % 170} {number % 80})",
        "platform": ["spot", "ers", "landsat"][number % 7 % 3],
        "cloud": number * 7 % 100,
    }
    if number % 150 == 7:
        row["id"] = "twin"
    elif number % 40 == 0:
        row["id"] = f"é/{number}"
    if number % 97 == 0:
        row["acquired"] = ""
    if number % 9 == 0:
        row["footprint"] = "POLYGON ((179 0, -179 1, -178 3, 178 2, 179 0))"
    if number % 11 == 0:
        row["cloud"] = ""
    return row


def _scenes(numbers):
    return [_scene(number) for number in numbers]


def write_part(folder, name, numbers):
    """Write a file of the archive, which is large enough to be updated in segments."""
    rows = [row | {"id": f"a{n}"} for n, row in zip(numbers, _scenes(numbers), strict=True)]
    rows[0]["acquired"] = "soon"  # So that a fault is stored too.
    write_csv(folder / "archive" / name, rows)


def write_entries(folder, numbers, updated):
    """Add rows to the table whose snapshot is updated by their times of change."""
    with closing(sqlite3.connect(folder / "ledger.db")) as db, db:
        db.execute("CREATE TABLE IF NOT EXISTS entries (id TEXT PRIMARY KEY, date TEXT, updated TEXT)")
        rows = [(f"e{n}", f"{1900 + n}-01-01", updated) for n in numbers]
        db.executemany("INSERT INTO entries VALUES (?, ?, ?)", rows)


def make_site(version, folder):
    """Make a configuration, indexes and a published site, as an operator has them after a while."""
    write_csv(folder / "scenes.csv", _scenes(range(620)))
    (folder / "items.ndjson").write_text("".join(
        f'{{"type": "Feature", "stac_version": "1.0.0", "id": "i{n}", "collection": "optical",'
        f' "geometry": {{"type": "Point", "coordinates": [{n}, 5]}}, "links": [],'
        f' "assets": {{"red": {{"href": "https://example.org/{n}.tif"}}}},'
        f' "properties": {{"datetime": "2021-01-{n + 1:02}T00:00:00Z", "eo:cloud_cover": {n * 3.5}}}}}\n'
        for n in range(20)
    ))  # fmt: skip
    with closing(sqlite3.connect(folder / "gone.db")) as db:
        db.execute("CREATE TABLE flights (id TEXT PRIMARY KEY, flown TEXT, lon, lat, released)")
        rows = [(f"f{n}", f"19{50 + n}-06-01", n, -n, n % 4 > 0) for n in range(30)]
        db.executemany("INSERT INTO flights VALUES (?, ?, ?, ?, ?)", rows)
        db.commit()
    (folder / "archive").mkdir()
    write_part(folder, "large.csv", range(1050))
    write_part(folder, "first.csv", range(1050, 1055))
    write_part(folder, "second.csv", range(1055, 1060))
    write_entries(folder, range(60), "2020-01-01T00:00:00Z")
    version.hgs(folder, "init", "scenes.csv", "items.ndjson")
    with (folder / "hgs.toml").open("a", encoding="utf-8") as file:
        file.write(_MORE_SETTINGS)
    version.hgs(folder, "index")
    write_csv(folder / "scenes.csv", _scenes(range(10, 630)))
    (folder / "archive/first.csv").unlink()
    write_part(folder, "third.csv", range(1060, 1070))
    write_entries(folder, [60], "2021-01-01T00:00:00Z")
    version.hgs(folder, "publish", "www", "--url", "http://localhost")
    (folder / "gone.db").unlink()
