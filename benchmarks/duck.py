"""DuckDB in process, on Parquet that is sorted by time and has all worked out that can be."""

import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import duckdb
import numpy
import pyarrow
import pyarrow.csv
import pyarrow.parquet
import shapely
from duckdb_extensions import import_extension

from benchmarks.questions import Answer, Asker, Json

Facets = dict[str, list[Json]]  # The `fields` of the gateway's summary of everything.


def write(corpus: Path, parquet: Path, names: Iterable[str]) -> None:
    if corpus.suffix == ".csv":
        rows = pyarrow.csv.read_csv(corpus)
        shapes = shapely.from_wkt(rows["footprint"].to_numpy(zero_copy_only=False))
        columns = {name: rows[name] for name in names}
        start, end = rows["start_time"], rows["end_time"]
    else:
        cells: dict[str, list[Any]] = {n: [] for n in (*names, "start_datetime", "end_datetime")}
        geometries = []
        with corpus.open() as lines:
            for item in map(json.loads, lines):
                geometries.append(json.dumps(item["geometry"]))
                for name, values in cells.items():
                    values.append(item["properties"].get(name, item.get(name)))
        shapes, columns = shapely.from_geojson(geometries), cells
        start, end = (pyarrow.array(cells.pop(f"{side}_datetime")) for side in ("start", "end"))
    bounds = shapely.bounds(shapes)
    west, south, east, north = bounds.T.copy()
    for n in numpy.flatnonzero(east - west > 180):  # It was cut at the 180th meridian.
        parts = shapely.bounds(shapely.get_parts(shapes[n]))
        west[n], east[n] = parts[:, 0].max(), parts[:, 2].min() + 360
    instant = pyarrow.timestamp("s", "UTC")
    table = pyarrow.table({
        **columns, **dict(zip(("west", "south", "east", "north"), bounds.T, strict=True)),
        "began": start.cast(instant).cast(pyarrow.timestamp("s")),
        "ended": end.cast(instant).cast(pyarrow.timestamp("s")),
        "x": ((west + (east - west) / 2 + 180) * 100).astype("i4") % 36_000,
        "y": (((south + north) / 2 + 90) * 100).astype("i4"),
        "breadth": numpy.ceil(numpy.maximum(east - west, north - south)).astype("i2"),
        "wkb": shapely.to_wkb(shapes),
    })  # fmt: skip
    pyarrow.parquet.write_table(table.sort_by("began"), parquet, row_group_size=50_000)


def asker(parquet: Path, facets: Facets) -> Asker:
    import_extension("spatial")
    db = duckdb.connect()
    db.execute("LOAD spatial; SET parquet_metadata_cache = true")
    keys = [_key(name, entries) for name, entries in facets.items()]

    def ask(_: str, question: Json) -> Answer:
        tests, size = [], 500
        if box := question.get("bbox"):
            w, s, e, n = box
            size = round(100 * (e - w) / 40)  # In hundredths of a degree.
            tests.append(f"""west <= {e} AND east >= {w} AND south <= {n} AND north >= {s}
                AND CASE WHEN west >= {w} AND east <= {e} AND south >= {s} AND north <= {n}
                THEN true ELSE ST_Intersects(ST_GeomFromWKB(wkb), ST_MakeEnvelope{w, s, e, n})
                END""")
        if period := question.get("datetime"):
            tests.append("ended >= '{}' AND began <= '{}'".format(*period.split("/")))
        cell = (
            f"CASE WHEN breadth <= {max(10, size // 25)} THEN x // {size} * 1000 + y // {size} END"
        )
        step = "month" if period else "quarter"  # The corpus spans too many months.
        groups = [f"date_trunc('{step}', began)", cell, *keys]
        sql = f"""SELECT count(*), {", ".join(f"histogram({key})" for key in groups)}
            FROM '{parquet}' WHERE {" AND ".join(tests)}"""
        started = time.perf_counter()
        ((total, *found),) = db.execute(sql).fetchall()
        taken = 1000 * (time.perf_counter() - started)
        months, cells, *values = (counts or {} for counts in found)
        counts = {
            "fields": {
                (name, value): count
                for name, some in zip(facets, values, strict=True)
                for value, count in some.items()
            },
            "time": {f"{month:%Y-%m}": count for month, count in months.items()},
            "grid": {
                (cell // 1000 * size / 100 - 180, cell % 1000 * size / 100 - 90): count
                for cell, count in cells.items()
            },
        }
        return Answer(taken, counts, total)

    return ask


def _key(name: str, entries: list[Json]) -> str:
    """A value as text, or the lower bound of its range."""
    if "value" in entries[0]:
        return f'"{name}"::VARCHAR'
    lows = sorted((entry["min"] for entry in entries), reverse=True)
    cases = " ".join(f'WHEN "{name}" >= {low} THEN {low}::DOUBLE' for low in lows)
    return f"CASE {cases} END"
