"""stac-fastapi on pgstac, with a collection for each platform."""

import csv
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import shapely

from benchmarks.postgres import Postgres
from benchmarks.processes import environment, free_port, listening, timed
from benchmarks.searches import PAGE, Request, Search, Server

LAYOUTS = {"pgstac": None, "pgstac_by_year": "year"}


def install(work: Path) -> Path:
    return environment(work / "stac-fastapi", "stac-fastapi-pgstac[server]", "pypgstac[psycopg]")


def load(work: Path, postgres: Postgres, database: str, scenes: Path) -> float:
    """Returns the seconds that pypgstac took over the items, which are made beforehand."""
    if database == next(iter(LAYOUTS)):
        _write_items(work, scenes)
    postgres.create(database)
    pypgstac, dsn = install(work) / "pypgstac", ["--dsn", postgres.url(database)]
    timed([pypgstac, "migrate", *dsn])
    timed([pypgstac, "load", "collections", work / "collections.ndjson", *dsn])
    if span := LAYOUTS[database]:
        postgres.run(
            database,
            "SET search_path = pgstac, public",
            f"UPDATE collections SET partition_trunc = '{span}'",
        )
    seconds, _ = timed([pypgstac, "load", "items", work / "items.ndjson", *dsn])
    postgres.run(database, "VACUUM ANALYZE", "CHECKPOINT")
    return seconds


def _write_items(work: Path, scenes: Path) -> None:
    platforms = set()
    with scenes.open(newline="") as rows, (work / "items.ndjson").open("w") as items:
        for row in csv.DictReader(rows):
            platforms.add(row["platform"])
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
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    common = {
        "type": "Collection",
        "stac_version": "1.0.0",
        "license": "other",
        "links": [],
        "extent": extent,
    }
    lines = (json.dumps(common | {"id": name, "description": name}) + "\n" for name in platforms)
    (work / "collections.ndjson").write_text("".join(lines))


@contextmanager
def serve(work: Path, postgres: Postgres, database: str) -> Iterator[Server]:
    port = free_port()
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
