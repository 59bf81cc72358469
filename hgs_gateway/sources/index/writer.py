"""Write an index in bounded memory: stage the records, let SQLite sort them, then index them."""

import sqlite3
import time
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import Any

from hgs_gateway.errors import SourceError
from hgs_gateway.model.plane import Box
from hgs_gateway.model.record import Record
from hgs_gateway.model.space import envelope
from hgs_gateway.model.text import SEPARATOR, as_number, as_text, fold
from hgs_gateway.sources.index import schema
from hgs_gateway.sources.layout import MAX_LISTED_VALUES, Layout
from hgs_gateway.sources.mapping import digest, twin_name
from hgs_gateway.sources.report import Report

_BATCH = 500
_MILESTONE = 64  # Ranks between the start times that are kept to estimate a record's reach.
_CACHE_KB = 100_000
_WIDTH = len(schema.RECORD_COLUMNS)
_START, _FINISH, _ID, _TWIN, _URI, _LINK = range(6)
_BOXES = schema.RECORD_COLUMNS.index("boxes")


def write_index(
    path: Path,
    layout: Layout,
    records: Iterable[Record],
    report: Report,
    made_from: dict[str, str],
    advance: Callable[[int], object],
) -> schema.Meta:
    """Write a new file. `advance` is told of records as they are indexed, after all are read."""
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        # There is no journal: a file that is not finished is never put in place.
        db.executescript(f"""
            PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF;
            PRAGMA temp_store = FILE; PRAGMA temp.journal_mode = OFF;
            PRAGMA cache_size = -{_CACHE_KB}; PRAGMA temp.cache_size = -{_CACHE_KB};
            PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = {schema.FORMAT};
            BEGIN;""")
        try:
            for table in schema.tables(layout):
                db.execute(table)
        except sqlite3.OperationalError as error:
            if "no such" not in str(error):
                raise
            raise SourceError(
                f"The index needs SQLite 3.34 or later with R*Tree and FTS5. This Python has "
                f"{sqlite3.sqlite_version}, which says: {error}"
            ) from None
        _stage(db, layout, records)
        _fill(db, layout, _ranked(db, layout, report), advance)
        _finish(db, layout, report)
        meta = schema.Meta(layout, report, _values(db, layout), made_from, time.time())
        db.executemany("INSERT INTO meta VALUES (?, ?)", meta.to_rows())
        db.execute("COMMIT")
    return meta


def _insert(table: str, width: int) -> str:
    return f"INSERT INTO {table} VALUES ({', '.join('?' * width)})"


def _stage(db: sqlite3.Connection, layout: Layout, records: Iterable[Record]) -> None:
    facets, searched = schema.facets(layout), layout.text_fields

    def staged(record: Record) -> tuple[Any, ...]:
        texts = [fold(as_text(value)) for field in searched for value in record.values(field)]
        # The padding makes every letter the start of a trigram, so short texts can be found.
        text = SEPARATOR.join([*dict.fromkeys(texts), "", ""])
        cells = [(facet.numeric, record.fields.get(facet.column)) for facet in facets]
        tested = [as_number(cell) if numeric else as_text(cell) or None for numeric, cell in cells]
        return (*schema.encode(record), text, *tested)

    columns = [*schema.RECORD_COLUMNS, "text", *facets.values()]
    db.execute(f"CREATE TEMP TABLE stage ({', '.join(columns)})")
    db.executemany(_insert("stage", len(columns)), map(staged, records))


def _ranked(db: sqlite3.Connection, layout: Layout, report: Report) -> Iterator[list[Any]]:
    """The staged rows in reply order, each with an id and twin, and an address, of its own."""
    for column in ("id", "uri"):
        db.execute(f"CREATE TEMP TABLE shared_{column} (value PRIMARY KEY) WITHOUT ROWID")
        db.execute(
            f"INSERT INTO shared_{column} SELECT {column} FROM stage WHERE {column} != ''"
            " GROUP BY 1 HAVING count(*) > 1"
        )
    db.create_function("digest", -1, digest, deterministic=True)
    content = ", ".join(schema.RECORD_COLUMNS)
    rest = ", ".join([*schema.RECORD_COLUMNS[_LINK + 1 :], "text", *schema.facets(layout).values()])
    rows = db.execute(f"""
        SELECT start, finish, id, iif(id IN shared_id, digest({content}), ''),
               iif(uri IN shared_uri, '', uri), iif(uri IN shared_uri, uri, ''), {rest}
        FROM stage ORDER BY start DESC, 3, 4""")
    for _, identical in groupby(rows, key=lambda row: row[_ID : _TWIN + 1]):
        for number, values in enumerate(identical):
            row = list(values)
            if row[_TWIN]:
                row[_TWIN] = twin_name(row[_TWIN], number)
                message = "records share an id; all are kept"
                report.doubt(message, layout.fields.id or "", f"id {row[_ID][:80]!r}")
            if row[_LINK]:
                message = "records share an address, so each gets a page here that links to it"
                report.doubt(message, layout.fields.uri or "", f"id {row[_ID][:80]!r}", row[_LINK])
            yield row


def _fill(
    db: sqlite3.Connection,
    layout: Layout,
    rows: Iterator[list[Any]],
    advance: Callable[[int], object],
) -> None:
    records: list[Any] = []
    keys: list[Any] = []
    space: list[Any] = []
    milestones: list[float] = []  # Negated, so that they ascend.

    def flush() -> None:
        db.executemany(_insert("records", 1 + _WIDTH), records)
        db.executemany(
            _insert("keys", 1 + len(schema.KEY_COLUMNS) + len(schema.facets(layout))), keys
        )
        db.executemany(_insert("space", 7), space)
        db.executemany(
            "INSERT INTO words (rowid, text) VALUES (?, ?)", [(k[0], k[6]) for k in keys]
        )
        advance(len(records))
        for batch in records, keys, space:
            batch.clear()

    db.execute("INSERT INTO words (words, rank) VALUES ('hashsize', 32000000)")
    for rank, row in enumerate(rows):
        # A record's reach is a rank no later than the first that starts within its period.
        reach = rank
        if row[_START] is not None:
            if rank % _MILESTONE == 0:
                milestones.append(-row[_START])
            reach = max(0, bisect_left(milestones, -row[_FINISH]) - 1) * _MILESTONE
        boxes = schema.unpack_boxes(row[_BOXES]) or [schema.NOWHERE]
        records.append((rank, *row[:_WIDTH]))
        whole = boxes[0] if len(boxes) == 1 else envelope(boxes)
        keys.append((rank, row[_FINISH], *whole, *row[_WIDTH:]))
        along = reach / schema.RANKS_PER_DEGREE, rank / schema.RANKS_PER_DEGREE
        for number, (west, south, east, north) in enumerate(_at_most_four(boxes)):
            space.append((rank << schema.PART_BITS | number, west, east, south, north, *along))
        if len(records) == _BATCH:
            flush()
    flush()


def _at_most_four(boxes: list[Box]) -> list[Box]:
    """Many parts are joined by quarter of the globe, so that no entry spans the meridian's gap."""
    if len(boxes) <= 1 << schema.PART_BITS:
        return boxes
    quarters = groupby(sorted(boxes), key=lambda box: min(box[0], 179) // 90)
    return [envelope(group) for _, group in quarters]


def _finish(db: sqlite3.Connection, layout: Layout, report: Report) -> None:
    db.execute("CREATE INDEX by_id ON records (id)")
    db.execute("CREATE INDEX by_start ON records (start DESC)")
    for column in schema.facets(layout).values():
        db.execute(f"CREATE INDEX by_{column} ON keys ({column}) WHERE {column} IS NOT NULL")
    db.execute("INSERT INTO words (words) VALUES ('optimize')")
    db.execute("CREATE VIRTUAL TABLE temp.vocabulary USING fts5vocab(main, words, row)")
    db.execute("INSERT INTO grams SELECT term, doc FROM vocabulary")
    ranks = {n * report.records // schema.SAMPLE_SIZE for n in range(schema.SAMPLE_SIZE)}
    columns = ", ".join(["rank", *schema.KEY_COLUMNS[:-1], "''", *schema.facets(layout).values()])
    db.executemany(
        f"INSERT INTO sample SELECT {columns} FROM keys WHERE rank = ?", zip(sorted(ranks))
    )


def _values(db: sqlite3.Connection, layout: Layout) -> dict[str, list[str]]:
    values, facets = {}, schema.facets(layout)
    for item, column in layout.objects():
        if item.lists_values:
            name = facets[schema.Facet(column, numeric=False)]
            found = db.execute(
                f"SELECT DISTINCT {name} FROM keys WHERE {name} IS NOT NULL LIMIT ?",
                [MAX_LISTED_VALUES + 1],
            )
            values[column] = [value for (value,) in found]
            if len(values[column]) > MAX_LISTED_VALUES:
                raise SourceError(
                    f"The attribute {item.name!r} would list more than {MAX_LISTED_VALUES:,} "
                    f"values of the column {column!r}. Give it `objects`, or leave it out."
                )
    return values
