"""The gateway, as its command runs it."""

import json
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from benchmarks import stac_fastapi
from benchmarks.processes import free_port, listening, timed
from benchmarks.searches import PAGE, Request, Search, Server

HGS = [sys.executable, "-m", "hgs_gateway"]
_ATTRIBUTES = """
[[catalogues.scenes.attributes]]
name = "platform"
column = "platform"
[[catalogues.scenes.attributes]]
name = "cloud"
column = "cloud_cover"
objects = [{ name = "rare", id = 1, min = 100 }, { name = "common", id = 2, below = 30 }]
"""


def build(folder: Path, scenes: Path) -> tuple[float, float]:
    """Index the scenes from nothing. Returns the seconds, and the peak memory in MB."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "hgs.toml").write_text(f"[catalogues.scenes]\nsource = '{scenes}'\n{_ATTRIBUTES}")
    return timed([*HGS, "index", folder / "hgs.toml"])


def warm(folder: Path) -> None:
    """Read an index into memory, as is done for the databases."""
    with (folder / "hgs-index/scenes.sqlite").open("rb") as file:
        while file.read(1 << 24):
            pass


def as_four_catalogues(folder: Path) -> Path:
    """A site that serves a built index under four names."""
    config, index = folder / "four.toml", folder / "four-index"
    index.mkdir(exist_ok=True)
    text = (folder / "hgs.toml").read_text()
    config.write_text("".join(text.replace("catalogues.scenes", f"catalogues.{n}") for n in "abcd"))
    for name in "abcd":
        if not (index / f"{name}.sqlite").exists():
            (index / f"{name}.sqlite").hardlink_to(folder / "hgs-index/scenes.sqlite")
    return config


@contextmanager
def serve(name: str, target: str | Path, log: Path) -> Iterator[Server]:
    """`target` is a database's URL, or the path of a configuration."""
    port = free_port()
    with listening([*HGS, "serve", str(target), f"--port={port}"], port, log) as pid:
        yield Server(
            name,
            port,
            pid,
            request,
            ids,
            target.rpartition("/")[2] if isinstance(target, str) else "",
        )


def stac_face(server: Server) -> Server:
    """It is sent what stac-fastapi is, but with text as `q`."""

    def posted(search: Search) -> Request:
        body = stac_fastapi.parameters(search)
        body |= {"q": [search.value("text")]} if body.pop("filter", None) else {}
        return Request("/stac/search", json.dumps(body).encode(), "application/json")

    return replace(server, name=f"{server.name}, as STAC", request=posted, ids=stac_fastapi.ids)


def request(search: Search) -> Request:
    return Request(f"/search?{search.query}&limit={PAGE}")


def ids(body: bytes) -> list[str]:
    return re.findall(r"\nURI: .*/(.*)", body.decode())


def next_page(body: bytes) -> Request | None:
    found = re.search(rb"\nX-Next: http://[^/]*(.*)", body)
    return Request(found[1].decode()) if found else None
