"""Write a segment in bounded memory: stage the records, let SQLite sort them, then index them."""

import sqlite3
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import chain, starmap
from operator import length_hint
from pathlib import Path
from typing import Any

import numpy
import zstandard

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import id_suffix_of
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import take
from hgs_gateway.model.geometry.space import envelope
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.text import as_number, as_text
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.phrases import Phrases
from hgs_gateway.sources.index.storage.records import RECORD_COLUMNS, Codec
from hgs_gateway.sources.index.writing.column_writer import ColumnWriter, write_array, write_places
from hgs_gateway.sources.index.writing.tree import fill_tree

_STORED = (*RECORD_COLUMNS, "digest")
_DOCUMENT = RECORD_COLUMNS.index("document")
_ORDER = "start DESC, id, twin"
_BATCH = 200_000
_CACHE_KB = 50_000
_FIRST_RECORDS = 1000
_DICTIONARY_BYTES = 100_000
PASSES = 5


Owned = tuple[str, Record]
"""A record, after the name of the file that it came from."""


@contextmanager
def writing(path: Path) -> Iterator[sqlite3.Connection]:
    """There is no journal: a file that is not finished is never put in place."""
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        db.executescript(f"""
            PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA secure_delete = OFF;
            PRAGMA threads = 2; PRAGMA temp_store = FILE;
            PRAGMA temp.page_size = 32768; PRAGMA temp.journal_mode = OFF;
            PRAGMA cache_size = -{_CACHE_KB}; PRAGMA temp.cache_size = -{_CACHE_KB};
            PRAGMA application_id = {file_format.APPLICATION_ID};
            PRAGMA user_version = {file_format.FORMAT};
            BEGIN;""")
        yield db
        db.execute("COMMIT")


def write_segment(
    db: sqlite3.Connection,
    layout: Layout,
    owned: Iterable[Owned],
    advance: Callable[[int], object] = int,
    *,
    are_stored: bool = False,
    are_told_apart: bool = False,
) -> None:
    """Once all records are read, `advance` is told of each in `PASSES` passes.

    `are_stored` says that some may come from an index, and not from their source.
    """
    counts, owners, numbers = Report(), array("I"), dict[str, int]()

    def records() -> Iterator[Record]:
        for name, record in owned:
            owners.append(numbers.setdefault(name, len(numbers)))
            counts.count(record)
            yield record

    _create_tables(db, layout)
    fields = ColumnWriter(layout, are_stored=are_stored)
    codec = _stage(db, layout, records(), fields)
    if not are_told_apart:
        _tell_apart(db, codec)
    total = counts.records
    for table, columns in ("records", _STORED), ("keys", _key_columns(layout)):
        _copy_in_order(db, table, columns)
        advance(total)
    in_order = db.execute(f"SELECT rowid - 1 FROM stage ORDER BY {_ORDER}")
    staged = numpy.fromiter(chain.from_iterable(in_order), numpy.uint32)
    layout = replace(layout, types=layout.types | fields.write(db, staged))
    write_array(db, "files", numpy.asarray(owners, numpy.min_scalar_type(len(numbers)))[staged])
    db.executemany("INSERT INTO files (name, number) VALUES (?, ?)", numbers.items())
    write_places(db, total)
    advance(total)
    fill_tree(db, total, advance)
    _fill_words(db, total, advance)
    _finish(db, layout, total)
    db.executemany("INSERT INTO meta VALUES (?, ?)", file_format.Meta(layout, counts).to_rows())


def _create_tables(db: sqlite3.Connection, layout: Layout) -> None:
    try:
        for table in file_format.tables(layout):
            db.execute(table)
    except sqlite3.OperationalError as error:
        if "no such" not in str(error):
            raise
        raise SourceError(
            f"The index needs SQLite 3.34 or later with R*Tree and FTS5. This Python has "
            f"{sqlite3.sqlite_version}, which says: {error}"
        ) from None


def _stage(
    db: sqlite3.Connection, layout: Layout, records: Iterator[Record], fields: ColumnWriter
) -> Codec:
    facets = [(f.column, f.numeric) for f in file_format.facets(layout)]
    codec = Codec(layout, lambda: dictionary)
    encoded = ((record, codec.encode(record)) for record in records)
    first = take(encoded, _FIRST_RECORDS, lambda pair: _size(pair[1]))
    phrases = Phrases(layout.text_fields, [record for record, _ in first])
    dictionary = _trained([row[_DOCUMENT] for _, row in first if row[_DOCUMENT]])
    db.execute("INSERT INTO blobs VALUES ('dictionary', 0, ?)", [dictionary])
    trained = zstandard.ZstdCompressionDict(dictionary)
    compress = zstandard.ZstdCompressor(
        1, trained, write_checksum=True, write_dict_id=False
    ).compress

    def staged(record: Record, row: list[Any]) -> list[Any]:
        fields.add(record, _size(row))
        if row[_DOCUMENT]:
            row[_DOCUMENT] = compress(row[_DOCUMENT])
        boxes = record.footprint.boxes if record.footprint else (file_format.NOWHERE,)
        cell = record.fields.get
        row += envelope(boxes) if boxes[1:] else boxes[0]
        row += phrases.keys_of(record)
        row += [
            as_number(cell(c)) if numeric else as_text(cell(c)).strip() or None
            for c, numeric in facets
        ]
        return row

    columns = [*_STORED, *_key_columns(layout)[1:]]
    db.execute(f"CREATE TEMP TABLE stage ({', '.join(columns)})")
    rows = starmap(staged, chain((first.pop(0) for _ in range(len(first))), encoded))
    db.executemany(f"INSERT INTO stage VALUES ({', '.join('?' * len(columns))})", rows)
    db.executemany("INSERT INTO phrases VALUES (?, ?, ?, ?)", phrases.rows())
    return codec


def _size(row: list[Any]) -> int:
    return sum(map(length_hint, row))


def _trained(items: list[bytes]) -> bytes:
    """A few items are too few to train on, and one of them then does as well."""
    with suppress(zstandard.ZstdError):
        if sum(map(len, items)) > 10 * _DICTIONARY_BYTES:
            return zstandard.train_dictionary(_DICTIONARY_BYTES, [*items], k=1000, d=8).as_bytes()
    return items[0][:_DICTIONARY_BYTES] if items else b""


def _key_columns(layout: Layout) -> list[str]:
    return [*file_format.KEY_COLUMNS, *file_format.facets(layout).values()]


def _tell_apart(db: sqlite3.Connection, codec: Codec) -> None:
    """Give each staged row an id and twin, and an address, of its own, unless it has had them."""

    def sharing(column: str, among: str) -> str:
        shared = f"SELECT {column} FROM stage WHERE {among} GROUP BY 1 HAVING count(*) > 1"
        db.execute(f"CREATE TEMP TABLE shared_{column} AS {shared}")
        return f"EXISTS (SELECT 1 FROM shared_{column}) AND {column} IN shared_{column}"

    db.create_function("twin_digest", -1, codec.twin_digest, deterministic=True)
    db.create_function("twin_name", 2, id_suffix_of, deterministic=True)
    db.execute(f"""
        UPDATE stage SET twin = twin_name(name, number - 1) FROM (
            SELECT at, name, row_number() OVER (PARTITION BY id, name) AS number FROM (
                SELECT rowid AS at, id, twin_digest({", ".join(RECORD_COLUMNS)}) AS name
                FROM stage WHERE {sharing("id", "twin = ''")}))
        WHERE stage.rowid = at""")
    addresses = sharing("uri", "uri != ''")
    db.execute(f"UPDATE stage SET link = uri, uri = '' WHERE {addresses}")


def _copy_in_order(db: sqlite3.Connection, table: str, columns: Sequence[str]) -> None:
    names = ", ".join(columns)
    db.execute(f"INSERT INTO {table} (rank) VALUES (-1)")  # So that ranks count from 0.
    db.execute(f"INSERT INTO {table} ({names}) SELECT {names} FROM stage ORDER BY {_ORDER}")
    db.execute(f"DELETE FROM {table} WHERE rank = -1")


def _fill_words(db: sqlite3.Connection, total: int, advance: Callable[[int], object]) -> None:
    db.execute("INSERT INTO words (words, rank) VALUES ('hashsize', 32000000)")
    db.execute("INSERT INTO words (words, rank) VALUES ('automerge', 0)")
    for first in range(0, total, _BATCH):
        sql = """INSERT INTO words (rowid, text)
            SELECT rank, ifnull(bare, text) FROM keys WHERE rank BETWEEN ? AND ?"""
        advance(db.execute(sql, (first, first + _BATCH - 1)).rowcount)


def _finish(db: sqlite3.Connection, layout: Layout, total: int) -> None:
    db.execute("CREATE INDEX by_id ON records (id)")
    db.execute("CREATE INDEX by_start ON records (start DESC)")
    for column in "phrase", *file_format.facets(layout).values():
        db.execute(f"CREATE INDEX by_{column} ON keys ({column}) WHERE {column} IS NOT NULL")
    db.execute("INSERT INTO words (words) VALUES ('optimize')")
    db.execute("CREATE VIRTUAL TABLE temp.vocabulary USING fts5vocab(main, words, row)")
    db.execute("INSERT INTO grams SELECT term, doc FROM vocabulary")
    ranks = {n * total // file_format.SAMPLE_SIZE for n in range(file_format.SAMPLE_SIZE)}
    columns = ", ".join(
        ["rank", *file_format.KEY_COLUMNS[:-2], "'', ''", *file_format.facets(layout).values()]
    )
    db.executemany(
        f"INSERT INTO sample SELECT {columns} FROM keys WHERE rank = ?", zip(sorted(ranks))
    )
