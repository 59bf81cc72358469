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

LAYOUTS = ("pgstac", "pgstac_by_year")
HEAVY_LAYOUTS = ("heavy_pgstac", "heavy_pgstac_by_year")
_QUERYABLES = (
    "DELETE FROM queryables WHERE name IN ('eo:cloud_cover', 's2:mgrs_tile')",
    """INSERT INTO queryables (name, property_wrapper, property_index_type)
    VALUES ('eo:cloud_cover', 'to_float', 'BTREE'), ('s2:mgrs_tile', 'to_text', 'BTREE')""",
)


def install(work: Path) -> Path:
    return environment(work / "stac-fastapi", "stac-fastapi-pgstac[server]", "pypgstac[psycopg]")


def load(work: Path, postgres: Postgres, database: str, corpus: Path) -> tuple[float, float, float]:
    """As `gateway.build`, for the items alone. Queryables are indexed afterwards, and untimed."""
    items, span = corpus, "year" if database.endswith("_by_year") else None
    if corpus.suffix == ".csv":
        items = work / "items.ndjson"
        if not span:
            _write_items(corpus, items)
    _write_collections(items, work / "collections.ndjson")
    postgres.create(database)
    pypgstac, dsn = install(work) / "pypgstac", ["--dsn", postgres.url(database)]
    timed([pypgstac, "migrate", *dsn])
    timed([pypgstac, "load", "collections", work / "collections.ndjson", *dsn])
    path = "SET search_path = pgstac, public"
    if span:
        postgres.run(database, path, f"UPDATE collections SET partition_trunc = '{span}'")
    seconds, peak = timed([pypgstac, "load", "items", items, *dsn])
    postgres.run(database, path, *_QUERYABLES, "VACUUM ANALYZE", "CHECKPOINT")
    ((size,),) = postgres.run(database, "SELECT pg_database_size(current_database())")
    return seconds, peak, size / 1e6


def _write_items(scenes: Path, path: Path) -> None:
    with scenes.open(newline="") as rows, path.open("w") as items:
        for row in csv.DictReader(rows):
            shape = shapely.from_wkt(row["footprint"])
            properties = {name: row[name] for name in ("title", "description", "platform")} | {
                "datetime": row["start_time"], "start_datetime": row["start_time"],
                "end_datetime": row["end_time"], "sat:orbit_state": row["pass"],
                "eo:cloud_cover": float(row["cloud_cover"]),
            }  # fmt: skip
            item = {
                "type": "Feature", "stac_version": "1.0.0", "id": row["id"], "links": [],
                "collection": row["platform"], "geometry": json.loads(shapely.to_geojson(shape)),
                "bbox": shape.bounds, "properties": properties,
                "assets": {"data": {"href": row["url"]}},
            }  # fmt: skip
            print(json.dumps(item), file=items)


def _write_collections(items: Path, path: Path) -> None:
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
    port = free_port()
    postgres.run(database, "DELETE FROM pgstac.search_wheres")  # Totals from other runs.
    variables = {"PGHOST": "127.0.0.1", "PGPORT": str(postgres.port), "PGUSER": "postgres",
                 "PGPASSWORD": "unused", "PGDATABASE": database}  # fmt: skip
    command = [str(install(work) / "uvicorn"), "--factory", "stac_fastapi.pgstac.app:create_app",
               f"--port={port}", "--no-access-log", "--timeout-keep-alive=3600"]  # fmt: skip
    with listening(command, port, work / f"{database}.log", env=os.environ | variables) as pid:
        yield Server(f"stac-fastapi on {database}", port, pid, request, ids, database)


def request(search: Search) -> Request:
    return Request("/search", json.dumps(parameters(search)).encode(), "application/json")


def parameters(search: Search) -> dict[str, object]:
    body: dict[str, object] = {"limit": PAGE}
    if search.box:
        body["bbox"] = search.box
    if search.period:
        body["datetime"] = "/".join(search.period)
    if text := search.value("text"):
        body["filter"] = {"op": "like", "args": [{"property": "description"}, f"%{text}%"]}
    return body


def ids(body: bytes) -> list[str]:
    return [feature["id"] for feature in json.loads(body)["features"]]
