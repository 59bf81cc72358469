"""The gateway, as its command runs it."""

import compileall
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from benchmarks import stac_fastapi
from benchmarks.processes import free_port, listening, timed
from benchmarks.searches import PAGE, Request, Search, Server

HGS = [sys.executable, "-m", "hgs_gateway"]
_ROOT = Path(__file__).parents[1]


def environ(code: Path) -> dict[str, str]:
    """Return the variables with which Python imports the gateway from this folder."""
    return os.environ | {"PYTHONPATH": str(code)}


def build(folder: Path, corpus: Path, code: Path = _ROOT) -> tuple[float, float, float]:
    """Index a corpus with no settings, and return the seconds and the MB of memory and of disk."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "hgs.toml").write_text(f"[catalogues.scenes]\nsource = '{corpus}'\n")
    seconds, peak = timed([*HGS, "index", folder / "hgs.toml"], cwd=code)
    return seconds, peak, megabytes(folder)


def _index_files(folder: Path) -> list[Path]:
    return [path for path in (folder / "hgs-index").rglob("*") if path.is_file()]


def megabytes(folder: Path) -> float:
    """Return the size of a site's index on disk."""
    return sum(path.stat().st_size for path in _index_files(folder)) / 1e6


def published(folder: Path, code: Path = _ROOT) -> Path:
    """Publish a site whose index is built, and return its CGI script."""
    site = folder / "www"
    shutil.rmtree(site, ignore_errors=True)
    command = [*HGS, "publish", str(site), str(folder / "hgs.toml"), "--url=http://localhost"]
    subprocess.run(command, check=True, capture_output=True, cwd=code)
    compileall.compile_dir(code / "hgs_gateway", quiet=1)  # As installing it would.
    return site / "cgi-bin/hgs.cgi"


def warm(folder: Path) -> None:
    """Read an index into memory, as is done for the databases."""
    for path in _index_files(folder):
        with path.open("rb") as file:
            while file.read(1 << 24):
                pass


def as_four_catalogues(folder: Path) -> Path:
    """Make a site that serves a built index under four names, and return its configuration."""
    config = folder / "four.toml"
    index = folder / "four-index"
    shutil.rmtree(index, ignore_errors=True)
    index.mkdir()
    text = (folder / "hgs.toml").read_text()
    config.write_text("".join(text.replace("catalogues.scenes", f"catalogues.{n}") for n in "abcd"))
    for name in "abcd":
        for suffix in ".sqlite", ".status":
            (index / f"{name}{suffix}").hardlink_to(folder / f"hgs-index/scenes{suffix}")
    return config


@contextmanager
def serve(name: str, target: str | Path, log: Path, code: Path = _ROOT) -> Iterator[Server]:
    """Run ``hgs serve`` on a database's URL, or on the path of a configuration."""
    port = free_port()
    database = target.split("/")[-1] if isinstance(target, str) else ""
    with listening([*HGS, "serve", str(target), f"--port={port}"], port, log, cwd=code) as pid:
        yield Server(name, port, pid, request, ids, database)


def stac_face(server: Server) -> Server:
    """Return the same gateway, to be sent what stac-fastapi is, but with text as ``q``."""

    def stac_request(search: Search) -> Request:
        body = stac_fastapi.parameters(search)
        if text := search.value("text"):
            del body["filter"]
            body["q"] = [text]
        return Request("/stac/search", json.dumps(body).encode(), "application/json")

    name = f"{server.name}, as STAC"
    return replace(server, name=name, request=stac_request, ids=stac_fastapi.ids)


def request(search: Search) -> Request:
    """Return the HGS request for a search's first page."""
    return Request(f"/search?{search.query}&limit={PAGE}")


def requests(classes: dict[str, list[Search]]) -> dict[str, list[Request]]:
    """Return the HGS requests for one seed's searches, by class."""
    return {name: [request(search) for search in searches] for name, searches in classes.items()}


def ids(body: bytes) -> list[str]:
    """Return the ids in an HGS reply, which are the last segments of its records' addresses."""
    return re.findall(r"\nURI: .*/(.*)", body.decode())


def next_page(body: bytes) -> Request | None:
    """Return the request for the page after an HGS reply, or None if that was the last."""
    link = re.search(rb"\nX-Next: http://[^/]*(?P<path>.*)", body)
    return Request(link["path"].decode()) if link else None
