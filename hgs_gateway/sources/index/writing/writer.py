"""Write a segment in bounded memory: stage the records, let SQLite sort them, then index them.

The temporary table ``stage`` has the columns of both ``records`` and ``keys``, in the order in
which the records came.
"""

import sqlite3
from array import array
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from itertools import chain
from operator import length_hint
from pathlib import Path
from typing import Any

import numpy
import zstandard

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import id_suffix_of
from hgs_gateway.ingest.progress import Advance, no_progress
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import take
from hgs_gateway.model.geometry.space import envelope
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.text import as_number, as_text
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.phrases import Phrases
from hgs_gateway.sources.index.storage.records import RECORD_COLUMNS, Codec
from hgs_gateway.sources.index.writing.column_writer import ColumnWriter, write_array
from hgs_gateway.sources.index.writing.places import write_places
from hgs_gateway.sources.index.writing.tree import fill_tree

PASSES = 5
"""How many times the progress bar is told of each record, once all have been read."""

SourcedRecord = tuple[str, Record]
"""The name of a source's file, and a record from it. The name is empty if there are no files."""
_EncodedRecord = tuple[Record, list[Any]]
"""A record, and the row that `Codec.encode` made of it."""

_STORED_COLUMNS = (*RECORD_COLUMNS, "digest")
_DOCUMENT = RECORD_COLUMNS.index("document")
_REPLY_ORDER = "start DESC, id, twin"
_WORDS_BATCH = 200_000
_CACHE_KB = 50_000
_FIRST_RECORDS = 1000  # These decide what the phrases are, and train the dictionary.
_DICTIONARY_BYTES = 100_000
_LEAST_TRAINING_BYTES = 10 * _DICTIONARY_BYTES


@contextmanager
def writing(path: Path) -> Iterator[sqlite3.Connection]:
    """Open an index file to write. It has no journal, since an unfinished file is never used."""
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
    sourced_records: Iterable[SourcedRecord],
    advance: Advance = no_progress,
    *,
    stored_decimals: Collection[str] = (),
    are_told_apart: bool = False,
) -> None:
    """Write some records, which may come in any order, and all the means of searching them.

    `stored_decimals` has the `decimal_fields` of any segments that some of the records come from.
    `are_told_apart` says that duplicates have their id suffixes, and shared addresses are marked.
    """
    counts = Report()
    number_by_file: dict[str, int] = {}
    file_numbers = array("I")

    def records() -> Iterator[Record]:
        for file_name, record in sourced_records:
            file_numbers.append(number_by_file.setdefault(file_name, len(number_by_file)))
            counts.count(record)
            yield record

    _create_tables(db, layout)
    columns = ColumnWriter(layout, stored_decimals)
    codec = _stage(db, layout, records(), columns)
    if not are_told_apart:
        _tell_apart(db, codec)
    total = counts.records

    _copy_in_order(db, "records", _STORED_COLUMNS)
    advance(total)
    _copy_in_order(db, "keys", file_format.key_columns(layout))
    advance(total)

    # For each row number, this has the place of its record in the order in which they came.
    arrivals = _integers(db, f"SELECT rowid - 1 FROM stage ORDER BY {_REPLY_ORDER}")
    layout = replace(layout, types=layout.types | columns.write(db, arrivals))
    smallest_type = numpy.min_scalar_type(len(number_by_file))
    write_array(db, "files", numpy.asarray(file_numbers, smallest_type)[arrivals])
    db.executemany("INSERT INTO files (name, number) VALUES (?, ?)", number_by_file.items())
    write_places(db, total)
    _write_other_arrays(db)
    advance(total)

    fill_tree(db, total, advance)
    _fill_words(db, total, advance)
    _create_indexes(db, layout)
    _count_trigrams(db)
    _fill_sample(db, layout, total)
    db.executemany("INSERT INTO meta VALUES (?, ?)", file_format.Meta(layout, counts).to_rows())


def _create_tables(db: sqlite3.Connection, layout: Layout) -> None:
    """Create a segment's tables, or raise SourceError if this SQLite lacks what they need."""
    try:
        for table in file_format.tables(layout):
            db.execute(table)
    except sqlite3.OperationalError as error:
        if "no such" not in str(error):  # As in "no such module: rtree".
            raise
        raise SourceError(
            f"The index needs SQLite 3.34 or later with R*Tree and FTS5. This Python has "
            f"{sqlite3.sqlite_version}, which says: {error}"
        ) from None


def _stage(
    db: sqlite3.Connection, layout: Layout, records: Iterator[Record], columns: ColumnWriter
) -> Codec:
    """Fill the tables ``stage`` and ``phrases``. Return the codec that reads the staged items."""
    codec = Codec(layout, lambda: dictionary)  # It is trained below, before any item is read.
    encoded = ((record, codec.encode(record)) for record in records)
    first = deque(take(encoded, _FIRST_RECORDS, _size_of_encoded))
    phrases = Phrases(layout.text_fields, [record for record, _ in first])
    dictionary = _train_dictionary([row[_DOCUMENT] for _, row in first if row[_DOCUMENT]])
    db.execute("INSERT INTO blobs VALUES ('dictionary', 0, ?)", [dictionary])
    compressor = zstandard.ZstdCompressor(
        level=1,
        dict_data=zstandard.ZstdCompressionDict(dictionary),
        write_checksum=True,
        write_dict_id=False,
    )
    facets = list(file_format.facets(layout))

    def staged_rows() -> Iterator[list[Any]]:
        """Yield each record's row of ``stage``, and give the record to the column writer too."""
        for record, row in chain(_emptying(first), encoded):
            columns.add(record, _size_of(row))
            if row[_DOCUMENT]:
                row[_DOCUMENT] = compressor.compress(row[_DOCUMENT])
            boxes = record.footprint.boxes if record.footprint else (file_format.NOWHERE,)
            row.extend(envelope(boxes) if len(boxes) > 1 else boxes[0])
            row.extend(phrases.keys_of(record))
            for column, is_numeric in facets:
                cell = record.fields.get(column)
                row.append(as_number(cell) if is_numeric else as_text(cell).strip() or None)
            yield row

    keys = [name for name in file_format.key_columns(layout) if name not in _STORED_COLUMNS]
    names = [*_STORED_COLUMNS, *keys]
    db.execute(f"CREATE TEMP TABLE stage ({', '.join(names)})")
    db.executemany(f"INSERT INTO stage VALUES ({', '.join('?' * len(names))})", staged_rows())
    db.executemany("INSERT INTO phrases VALUES (?, ?, ?, ?)", phrases.rows())
    return codec


def _emptying(held: deque[_EncodedRecord]) -> Iterator[_EncodedRecord]:
    """Yield some records, and let go of each, so that its memory is freed."""
    while held:
        yield held.popleft()


def _size_of(row: list[Any]) -> int:
    """Return roughly how many bytes a row's texts and blobs take."""
    return sum(map(length_hint, row))


def _size_of_encoded(encoded: _EncodedRecord) -> int:
    _record, row = encoded
    return _size_of(row)


def _train_dictionary(items: list[Any]) -> bytes:
    """Return a dictionary for compressing STAC items like these.

    A few items are too few to train on, and one of them then does as well.
    """
    if sum(map(len, items)) > _LEAST_TRAINING_BYTES:
        with suppress(zstandard.ZstdError):
            # Given `k` and `d`, the trainer does not spend time in searching for the best ones.
            return zstandard.train_dictionary(_DICTIONARY_BYTES, items, k=1000, d=8).as_bytes()
    return bytes(items[0][:_DICTIONARY_BYTES]) if items else b""


def _tell_apart(db: sqlite3.Connection, codec: Codec) -> None:
    """Give duplicates their id suffixes, and move each shared address from ``uri`` to ``link``.

    A row that has its id suffix already is left alone.
    """
    db.create_function("duplicate_digest", -1, codec.duplicate_digest, deterministic=True)
    db.create_function("id_suffix_of", 2, id_suffix_of, deterministic=True)
    is_duplicate = _find_shared(db, "id", among="twin = ''")
    db.execute(f"""
        UPDATE stage SET twin = id_suffix_of(content, number - 1) FROM (
            SELECT at, content, row_number() OVER (PARTITION BY id, content) AS number FROM (
                SELECT rowid AS at, id, duplicate_digest({", ".join(RECORD_COLUMNS)}) AS content
                FROM stage WHERE {is_duplicate}))
        WHERE stage.rowid = at""")
    shares_address = _find_shared(db, "uri", among="uri != ''")
    db.execute(f"UPDATE stage SET link = uri, uri = '' WHERE {shares_address}")


def _find_shared(db: sqlite3.Connection, column: str, among: str) -> str:
    """Find a column's values that several staged rows have, and return SQL that tests for them."""
    shared = f"SELECT {column} FROM stage WHERE {among} GROUP BY 1 HAVING count(*) > 1"
    db.execute(f"CREATE TEMP TABLE shared_{column} AS {shared}")
    # Usually there are none, and the first test then spares SQLite a pass over all the rows.
    return f"EXISTS (SELECT 1 FROM shared_{column}) AND {column} IN shared_{column}"


def _copy_in_order(db: sqlite3.Connection, table: str, columns: Sequence[str]) -> None:
    """Copy columns from ``stage`` to a table, newest first, which gives the row numbers."""
    names = ", ".join(columns)
    db.execute(f"INSERT INTO {table} (rank) VALUES (-1)")  # SQLite then numbers the rest from 0.
    db.execute(f"INSERT INTO {table} ({names}) SELECT {names} FROM stage ORDER BY {_REPLY_ORDER}")
    db.execute(f"DELETE FROM {table} WHERE rank = -1")


def _integers(db: sqlite3.Connection, sql: str) -> Any:
    """Return an array of what a statement selects in its one column."""
    return numpy.fromiter(chain.from_iterable(db.execute(sql)), numpy.uint32)


def _write_other_arrays(db: sqlite3.Connection) -> None:
    """Write each record's phrase number, and the row numbers of those with several periods."""
    phrases = _integers(db, "SELECT ifnull(phrase, 0) FROM keys ORDER BY rank")
    write_array(db, "phrase", phrases.astype(numpy.uint16))
    intermittent = _integers(db, "SELECT rank FROM records WHERE periods IS NOT NULL")
    write_array(db, "intermittent", intermittent)


def _fill_words(db: sqlite3.Connection, total: int, advance: Advance) -> None:
    """Fill the trigram index."""
    # This is how FTS5 takes options. It is to buffer more, and to merge only once, at the end.
    db.execute("INSERT INTO words (words, rank) VALUES ('hashsize', 32000000)")
    db.execute("INSERT INTO words (words, rank) VALUES ('automerge', 0)")
    sql = """INSERT INTO words (rowid, text)
        SELECT rank, ifnull(bare, text) FROM keys WHERE rank BETWEEN ? AND ?"""
    for first in range(0, total, _WORDS_BATCH):
        advance(db.execute(sql, (first, first + _WORDS_BATCH - 1)).rowcount)


def _create_indexes(db: sqlite3.Connection, layout: Layout) -> None:
    db.execute("CREATE INDEX by_id ON records (id)")
    db.execute("CREATE INDEX by_start ON records (start DESC)")
    for column in "phrase", *file_format.facets(layout).values():
        db.execute(f"CREATE INDEX by_{column} ON keys ({column}) WHERE {column} IS NOT NULL")


def _count_trigrams(db: sqlite3.Connection) -> None:
    """Merge the trigram index, and store how many records have each trigram."""
    db.execute("INSERT INTO words (words) VALUES ('optimize')")
    db.execute("CREATE VIRTUAL TABLE temp.vocabulary USING fts5vocab(main, words, row)")
    db.execute("INSERT INTO grams SELECT term, doc FROM vocabulary")


def _fill_sample(db: sqlite3.Connection, layout: Layout, total: int) -> None:
    """Copy evenly spaced rows of ``keys`` to ``sample``, without their texts."""
    size = file_format.SAMPLE_SIZE
    row_numbers = sorted({number * total // size for number in range(size)})
    names = ["''" if name in ("text", "bare") else name for name in file_format.key_columns(layout)]
    sql = f"INSERT INTO sample SELECT rank, {', '.join(names)} FROM keys WHERE rank = ?"
    db.executemany(sql, [(row_number,) for row_number in row_numbers])
