"""Synthetic tables whose columns have known types, and ways to store one in each kind of source."""

import json
import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

import openpyxl
import pyarrow
import pyarrow.parquet

from tests.databases import Sqlite
from tests.sources.remote.apis import serve_items
from tests.support import write_csv

ROWS = 24


class Kind(NamedTuple):
    """A kind of column: the type that a visitor is to be told, and how each source declares it."""

    told: str
    draw: object
    arrow: object
    postgres: str
    mariadb: str
    sqlite: str


def _time(chance):
    moment = datetime(2021, 1, 1, tzinfo=UTC) + timedelta(hours=chance.randrange(40))
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def _tenths(chance):
    return chance.randrange(-30, 1200) / 10


KINDS = {
    "whole": Kind("number", lambda c: c.choice([-5, 8, 9, 10, 80, 100]), pyarrow.int32(), "int", "int", "integer"),
    "double": Kind("number", _tenths, pyarrow.float64(), "float8", "double", "real"),
    "single": Kind("number", _tenths, pyarrow.float32(), "real", "float", "real"),
    "fixed": Kind("number", _tenths, pyarrow.decimal128(8, 2), "numeric(8, 2)", "decimal(8, 2)", "numeric"),
    "huge": Kind("number", lambda c: c.choice([9, 10, 2**53, 2**53 + 1]), pyarrow.int64(), "int8", "bigint", "integer"),
    "word": Kind("text", lambda c: c.choice(["b", "B", "ab", "é", "z z"]), pyarrow.string(), "text", "text", "text"),
    "padded": Kind("text", lambda c: f"{c.randrange(12):03}", pyarrow.string(), "text", "text", "text"),
    "truth": Kind("boolean", lambda c: c.random() < 0.5, pyarrow.bool_(), "boolean", "boolean", "boolean"),
    "moment": Kind("instant", _time, pyarrow.timestamp("s", "UTC"), "timestamptz", "datetime", "text"),
    "names": Kind(
        "list of text",
        lambda c: c.sample(["VV", "VH", "HH"], c.randrange(3)),
        pyarrow.list_(pyarrow.string()),
        "text[]",
        "json",
        "json",
    ),
    "counts": Kind(
        "list of number",
        lambda c: c.sample([2, 9, 10], c.randrange(3)),
        pyarrow.list_(pyarrow.int64()),
        "jsonb",
        "json",
        "json",
    ),
}
SCALARS = [kind for kind in KINDS if not KINDS[kind].told.startswith("list")]
AS_TEXT = [kind for kind in SCALARS if kind != "huge"]  # Sixteen digits in a text may be a code.


class Table(NamedTuple):
    kinds: dict
    """The kind of each column, by its name."""
    rows: list


def make_table(seed, kinds):
    """Return a table with one column of each kind, in any order and with some values missing."""
    chance = random.Random(seed)
    columns = {f"c{number}": KINDS[kind] for number, kind in enumerate(chance.sample(kinds, len(kinds)))}
    rows = []
    for number in range(ROWS):
        row = {"id": f"r{number:02}", "acquired": f"2020-01-{number + 1:02}", "lon": number + 0.5, "lat": 1.5}
        for name, kind in columns.items():
            row[name] = kind.draw(chance) if chance.random() < 0.8 else None
        rows.append(row)
    return Table(columns, rows)


def _csv(table, folder, request):
    def written(value):
        return str(value).lower() if isinstance(value, bool) else value

    write_csv(folder / "t.csv", [{name: written(value) for name, value in row.items()} for row in table.rows])
    return 'source = "t.csv"'


def _workbook(table, folder, request):
    book = openpyxl.Workbook()
    book.active.append(list(table.rows[0]))
    for row in table.rows:
        book.active.append(list(row.values()))
    book.save(folder / "t.xlsx")
    return 'source = "t.xlsx"'


def _write_lines(path, documents):
    path.write_text("".join(json.dumps(document) + "\n" for document in documents))


def _ndjson(table, folder, request):
    _write_lines(folder / "t.ndjson", table.rows)
    return 'source = "t.ndjson"'


def _parquet(table, folder, request):
    columns = {name: [row[name] for row in table.rows] for name in table.rows[0]}
    for name, kind in table.kinds.items():
        convert = {KINDS["fixed"]: lambda value: Decimal(str(value)), KINDS["moment"]: datetime.fromisoformat}.get(kind)
        values = [convert(value) if convert and value is not None else value for value in columns[name]]
        columns[name] = pyarrow.array(values, kind.arrow)
    pyarrow.parquet.write_table(pyarrow.table(columns), folder / "t.parquet")
    return 'source = "t.parquet"'


def _as_items(table):
    for row in table.rows:
        properties = {name: row[name] for name in table.kinds if row[name] is not None}
        yield {
            "type": "Feature",
            "stac_version": "1.0.0",
            "id": row["id"],
            "collection": "a",
            "geometry": {"type": "Point", "coordinates": [row["lon"], row["lat"]]},
            "bbox": [row["lon"], row["lat"]] * 2,
            "properties": {"datetime": f"{row['acquired']}T00:00:00Z", **properties},
            "assets": {},
            "links": [],
        }


def _items(table, folder, request):
    _write_lines(folder / "t.ndjson", _as_items(table))
    return 'source = "t.ndjson"'


def _api(table, folder, request):
    return f'source = "{serve_items(request.getfixturevalue("other_site"), _as_items(table))}"'


def _pgstac(table, folder, request):
    extent = {"spatial": {"bbox": [[-180, -90, 180, 90]]}, "temporal": {"interval": [[None, None]]}}
    collection = {"type": "Collection", "stac_version": "1.0.0", "id": "a", "description": "Synthetic", "links": []}
    (folder / "collection.json").write_text(json.dumps(collection | {"license": "other", "extent": extent}))
    _write_lines(folder / "items.ndjson", _as_items(table))
    server = request.getfixturevalue("postgres")
    return f'source = "{server.url(server.create_pgstac(folder))}"\ntable = "pgstac.items"\ncollection = "a"'


def _literal(value, declared):
    if value is None:
        return "NULL"
    if declared == "text[]":
        return "'{" + ",".join(value) + "}'"
    if declared == "datetime":
        return repr(value.removesuffix("Z"))
    return repr(json.dumps(value) if isinstance(value, list) else value)


def _database(engine, more=""):
    def store(table, folder, request):
        server = Sqlite(folder) if engine == "sqlite" else request.getfixturevalue(engine)
        declared = {"id": "varchar(9) PRIMARY KEY", "acquired": "date", "lon": "real", "lat": "real"}
        declared |= {name: getattr(kind, engine) for name, kind in table.kinds.items()}
        columns = ", ".join(f"{name} {type_name}" for name, type_name in declared.items())
        rows = (", ".join(_literal(row[name], declared[name]) for name in declared) for row in table.rows)
        database = server.create(f"CREATE TABLE t ({columns})", f"INSERT INTO t VALUES ({'), ('.join(rows)})")
        return f'source = "{server.url(database)}"\ntable = "t"\n{more}'

    return store


_NO_TRUTHS = [kind for kind in KINDS if kind != "truth"]  # MariaDB's BOOLEAN is only a TINYINT.
SOURCES = {
    "csv": (_csv, AS_TEXT),
    "workbook": (_workbook, AS_TEXT),
    "ndjson": (_ndjson, list(KINDS)),
    "parquet": (_parquet, list(KINDS)),
    "stac items": (_items, list(KINDS)),
    "stac api": (_api, list(KINDS)),
    "pgstac": (_pgstac, [kind for kind in KINDS if kind != "huge"]),  # It compares numbers as doubles.
    "sqlite": (_database("sqlite"), list(KINDS)),
    "sqlite snapshot": (_database("sqlite", "snapshot = true"), list(KINDS)),
    "postgres": (_database("postgres"), list(KINDS)),
    "postgres snapshot": (_database("postgres", "snapshot = true"), list(KINDS)),
    "mariadb": (_database("mariadb"), _NO_TRUTHS),
    "mariadb snapshot": (_database("mariadb", "snapshot = true"), _NO_TRUTHS),
}
"""For each kind of source: what stores a table in it and returns its settings, and the columns that it can hold."""
