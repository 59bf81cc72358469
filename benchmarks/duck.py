"""DuckDB in process, on Parquet that is sorted by time and has all worked out that can be."""

import json
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy
import pyarrow
import pyarrow.csv
import pyarrow.parquet
import shapely
from duckdb_extensions import import_extension

from benchmarks.questions import Answer, Asker, Json

Facets = dict[str, list[Json]]
"""The `fields` of the gateway's summary of everything."""

# The grid is the gateway's. Its sizes and places are in hundredths of a degree.
_WORLD_CELL_SIZE = 500
_CELLS_ACROSS_A_BOX = 40
_ROWS_PER_COLUMN = 1000  # A cell's number is its column times this, plus its row.


class _Corpus(NamedTuple):
    """A corpus as arrays with a member for each scene."""

    columns: dict[str, Any]
    shapes: Any
    starts: Any
    ends: Any


def write(corpus: Path, parquet: Path, names: Iterable[str]) -> None:
    """Write a corpus as Parquet, with the named fields and all that a summary needs of a scene."""
    scenes = _read_csv(corpus, names) if corpus.suffix == ".csv" else _read_items(corpus, names)
    bounds = shapely.bounds(scenes.shapes)
    west, south, east, north = bounds.T.copy()
    for row in numpy.flatnonzero(east - west > 180):  # It was cut at the 180th meridian.
        wests, _, easts, _ = shapely.bounds(shapely.get_parts(scenes.shapes[row])).T
        west[row] = wests.max()
        east[row] = easts.min() + 360
    columns = {
        **scenes.columns,
        **dict(zip(("west", "south", "east", "north"), bounds.T, strict=True)),
        "began": _without_zone(scenes.starts),
        "ended": _without_zone(scenes.ends),
        # Its middle, in hundredths of a degree from 180 W and 90 S, and its size in degrees.
        "x": ((west + (east - west) / 2 + 180) * 100).astype("i4") % 36_000,
        "y": (((south + north) / 2 + 90) * 100).astype("i4"),
        "breadth": numpy.ceil(numpy.maximum(east - west, north - south)).astype("i2"),
        "wkb": shapely.to_wkb(scenes.shapes),
    }
    table = pyarrow.table(columns).sort_by("began")
    pyarrow.parquet.write_table(table, parquet, row_group_size=50_000)


def _read_csv(corpus: Path, names: Iterable[str]) -> _Corpus:
    rows = pyarrow.csv.read_csv(corpus)
    shapes = shapely.from_wkt(rows["footprint"].to_numpy(zero_copy_only=False))
    columns = {name: rows[name] for name in names}
    return _Corpus(columns, shapes, rows["start_time"], rows["end_time"])


def _read_items(corpus: Path, names: Iterable[str]) -> _Corpus:
    columns: dict[str, Any] = {name: [] for name in (*names, "start_datetime", "end_datetime")}
    geometries = []
    with corpus.open() as lines:
        for item in map(json.loads, lines):
            geometries.append(json.dumps(item["geometry"]))
            for name, values in columns.items():
                values.append(item["properties"].get(name, item.get(name)))
    starts = pyarrow.array(columns.pop("start_datetime"))
    ends = pyarrow.array(columns.pop("end_datetime"))
    return _Corpus(columns, shapely.from_geojson(geometries), starts, ends)


def _without_zone(instants: Any) -> Any:
    return instants.cast(pyarrow.timestamp("s", "UTC")).cast(pyarrow.timestamp("s"))


def asker(parquet: Path, facets: Facets) -> Asker:
    """Return a function that makes, in one statement, the summary that the gateway would."""
    import_extension("spatial")
    db = duckdb.connect()
    db.execute("LOAD spatial; SET parquet_metadata_cache = true")
    facet_keys = [_facet_key(name, entries) for name, entries in facets.items()]

    def ask(_: str, question: Json) -> Answer:
        cell_size = _cell_size(question.get("bbox"))
        sql = _summary_sql(parquet, question, cell_size, facet_keys)
        started = time.perf_counter()
        ((total, *histograms),) = db.execute(sql).fetchall()
        milliseconds = 1000 * (time.perf_counter() - started)
        months, cells, *by_facet = (histogram or {} for histogram in histograms)
        counts = {
            "fields": {
                (name, value): count
                for name, histogram in zip(facets, by_facet, strict=True)
                for value, count in histogram.items()
            },
            "time": {f"{month:%Y-%m}": count for month, count in months.items()},
            "grid": {_corner_of(cell, cell_size): count for cell, count in cells.items()},
        }
        return Answer(milliseconds, counts, total)

    return ask


def _cell_size(box: Sequence[float] | None) -> int:
    if not box:
        return _WORLD_CELL_SIZE
    west, _, east, _ = box
    return round(100 * (east - west) / _CELLS_ACROSS_A_BOX)


def _corner_of(cell: int, size: int) -> tuple[float, float]:
    """Return the longitude and the latitude of a cell's south-west corner."""
    column, row = divmod(cell, _ROWS_PER_COLUMN)
    return column * size / 100 - 180, row * size / 100 - 90


def _summary_sql(parquet: Path, question: Json, size: int, facet_keys: list[str]) -> str:
    """Return a statement for the total, and histograms by time, by cell and by each facet."""
    tests = []
    if box := question.get("bbox"):
        tests.append(_touches_sql(*box))
    if period := question.get("datetime"):
        after, before = period.split("/")
        tests.append(f"ended >= '{after}' AND began <= '{before}'")
    widest = max(10, size // 25)  # In degrees. A wider scene is in no cell.
    cell = f"CASE WHEN breadth <= {widest} THEN x // {size} * {_ROWS_PER_COLUMN} + y // {size} END"
    step = "month" if period else "quarter"  # The corpus spans too many months.
    keys = [f"date_trunc('{step}', began)", cell, *facet_keys]
    histograms = ", ".join(f"histogram({key})" for key in keys)
    return f"SELECT count(*), {histograms} FROM '{parquet}' WHERE {' AND '.join(tests)}"


def _touches_sql(west: float, south: float, east: float, north: float) -> str:
    """Return the test for a box. Only a scene that straddles its edge has its shape read."""
    overlaps = f"west <= {east} AND east >= {west} AND south <= {north} AND north >= {south}"
    is_inside = f"west >= {west} AND east <= {east} AND south >= {south} AND north <= {north}"
    box = f"ST_MakeEnvelope({west}, {south}, {east}, {north})"
    touches = f"ST_Intersects(ST_GeomFromWKB(wkb), {box})"
    return f"{overlaps} AND CASE WHEN {is_inside} THEN true ELSE {touches} END"


def _facet_key(name: str, entries: list[Json]) -> str:
    """Return the SQL that a facet is counted by: its value as text, or its range's lower bound."""
    if "value" in entries[0]:
        return f'"{name}"::VARCHAR'
    lows = sorted((entry["min"] for entry in entries), reverse=True)
    cases = " ".join(f'WHEN "{name}" >= {low} THEN {low}::DOUBLE' for low in lows)
    return f"CASE {cases} END"
