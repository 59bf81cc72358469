"""stac-fastapi on pgstac, with a collection for each platform."""

import csv
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import shapely

from benchmarks.postgres import Postgres
from benchmarks.processes import environment, free_port, listening, timed
from benchmarks.searches import PAGE, Request, Search, Server

# The databases for the scenes and for the heavy items: as pgstac comes, and partitioned by year.
LAYOUTS = ("pgstac", "pgstac_by_year")
HEAVY_LAYOUTS = ("heavy_pgstac", "heavy_pgstac_by_year")
_QUERYABLES = (
    "DELETE FROM queryables WHERE name IN ('eo:cloud_cover', 's2:mgrs_tile')",
    """INSERT INTO queryables (name, property_wrapper, property_index_type)
    VALUES ('eo:cloud_cover', 'to_float', 'BTREE'), ('s2:mgrs_tile', 'to_text', 'BTREE')""",
)


def install(work: Path) -> Path:
    """Install it in an environment of its own, and return the folder of its programs."""
    return environment(work / "stac-fastapi", "stac-fastapi-pgstac[server]", "pypgstac[psycopg]")


def load(work: Path, postgres: Postgres, database: str, corpus: Path) -> tuple[float, float, float]:
    """Load a corpus, and return the seconds and the MB of memory and of disk.

    Only loading the items is timed. The queryables are indexed afterwards.
    """
    is_by_year = database.endswith("_by_year")
    items = corpus
    if corpus.suffix == ".csv":
        items = work / "items.ndjson"
        if not is_by_year:  # The other layout is loaded second, and uses the same file.
            _write_items(corpus, items)
    _write_collections(items, work / "collections.ndjson")
    postgres.create(database)
    pypgstac = install(work) / "pypgstac"
    dsn = ["--dsn", postgres.url(database)]
    timed([pypgstac, "migrate", *dsn])
    timed([pypgstac, "load", "collections", work / "collections.ndjson", *dsn])
    use_pgstac = "SET search_path = pgstac, public"
    if is_by_year:
        postgres.run(database, use_pgstac, "UPDATE collections SET partition_trunc = 'year'")
    seconds, peak = timed([pypgstac, "load", "items", items, *dsn])
    postgres.run(database, use_pgstac, *_QUERYABLES, "VACUUM ANALYZE", "CHECKPOINT")
    ((size,),) = postgres.run(database, "SELECT pg_database_size(current_database())")
    return seconds, peak, size / 1e6


def _write_items(scenes: Path, path: Path) -> None:
    with scenes.open(newline="") as rows, path.open("w") as items:
        for row in csv.DictReader(rows):
            print(json.dumps(_item(row)), file=items)


def _item(scene: dict[str, str]) -> dict[str, object]:
    """Return a row of the CSV corpus as a STAC item."""
    shape = shapely.from_wkt(scene["footprint"])
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": scene["id"],
        "links": [],
        "collection": scene["platform"],
        "geometry": json.loads(shapely.to_geojson(shape)),
        "bbox": shape.bounds,
        "properties": {
            "title": scene["title"],
            "description": scene["description"],
            "platform": scene["platform"],
            "datetime": scene["start_time"],
            "start_datetime": scene["start_time"],
            "end_datetime": scene["end_time"],
            "sat:orbit_state": scene["pass"],
            "eo:cloud_cover": float(scene["cloud_cover"]),
        },
        "assets": {"data": {"href": scene["url"]}},
    }


def _write_collections(items: Path, path: Path) -> None:
    """Write a bare collection for each one that the items name, found without parsing them."""
    with items.open() as texts:
        platforms = {re.findall(r'"collection": ?"([^"]*)"', text)[-1] for text in texts}
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    common = {
        "type": "Collection",
        "stac_version": "1.0.0",
        "license": "other",
        "links": [],
        "extent": extent,
    }
    lines = (json.dumps(common | {"id": name, "description": name}) + "\n" for name in platforms)
    path.write_text("".join(lines))


@contextmanager
def serve(work: Path, postgres: Postgres, database: str) -> Iterator[Server]:
    """Run stac-fastapi under uvicorn, on one of the loaded databases."""
    port = free_port()
    postgres.run(database, "DELETE FROM pgstac.search_wheres")  # Totals from other runs.
    variables = {
        "PGHOST": "127.0.0.1",
        "PGPORT": str(postgres.port),
        "PGUSER": "postgres",
        "PGPASSWORD": "unused",
        "PGDATABASE": database,
    }
    command = [
        str(install(work) / "uvicorn"),
        "--factory",
        "stac_fastapi.pgstac.app:create_app",
        f"--port={port}",
        "--no-access-log",
        "--timeout-keep-alive=3600",
    ]
    with listening(command, port, work / f"{database}.log", env=os.environ | variables) as pid:
        yield Server(f"stac-fastapi on {database}", port, pid, request, ids, database)


def request(search: Search) -> Request:
    """Return the request for a search's first page."""
    return Request("/search", json.dumps(parameters(search)).encode(), "application/json")


def parameters(search: Search) -> dict[str, object]:
    """Return the body of a STAC search. Text is looked for in the description, with a filter."""
    body: dict[str, object] = {"limit": PAGE}
    if search.box:
        body["bbox"] = search.box
    if search.period:
        body["datetime"] = "/".join(search.period)
    if text := search.value("text"):
        body["filter"] = {"op": "like", "args": [{"property": "description"}, f"%{text}%"]}
    return body


def ids(body: bytes) -> list[str]:
    """Return the ids of the items in a reply."""
    return [feature["id"] for feature in json.loads(body)["features"]]
