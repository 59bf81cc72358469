"""Turn records into the rows of an index, and rows back into records.

Reading a record needs only the standard library, until somebody looks into its STAC item.
"""

import json
import sqlite3
import struct
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import starmap
from typing import Any

from hgs_gateway.errors import UnavailableError
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.lazy import LazyMapping, PackedItem
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Instant, Period

_TEXT_COLUMNS = ("id", "twin", "uri", "link", "title", "description", "keywords", "creator", "type")
RECORD_COLUMNS = (
    "start", "finish", *_TEXT_COLUMNS, "modified", "boxes", "wkb", "fields", "document", "periods"
)  # fmt: skip

# Each column that crosses into Python costs more than joining it to the others does. So the texts
# come as one, with NULs between them.
_JOINED_TEXTS = " || x'00' || ".join(
    [*(f"r.{name}" for name in _TEXT_COLUMNS), "r.fields", "ifnull(r.periods, '')"]
)
SELECTED = f"r.start, r.finish, r.modified, r.boxes, r.wkb, r.document, {_JOINED_TEXTS}"
"""What to select from ``records r`` for `Codec.decode`."""

_BOX = struct.Struct("<4d")
BOX_BYTES = _BOX.size
_DIGEST_BYTES = 8
_as_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=as_text).encode
_scan_json = json.JSONDecoder().raw_decode
_make_tuple: Any = tuple.__new__  # Hot path: with the constructors, decoding is a quarter slower.


def storable_text(text: str) -> str:
    """Return a text without NULs, which separate the texts of a row as it is read."""
    return text.replace("\0", "\ufffd")


def storable(instant: Instant | None) -> Instant | None:
    """Return an instant as SQLite can hold it.

    Its integers reach 292,000 years from 1970. Beyond that a float must do.
    """
    return instant if instant is None or abs(instant) < 2**63 else float(instant)


def pack_boxes(boxes: Sequence[Box]) -> bytes:
    """Return some boxes as the column ``boxes`` holds them, in four doubles each."""
    if len(boxes) == 1:
        return _BOX.pack(*boxes[0])
    return b"".join([_BOX.pack(*box) for box in boxes])


def unpack_boxes(packed: bytes) -> list[Box]:
    """Return the boxes that `pack_boxes` was given."""
    return list(_BOX.iter_unpack(packed))


class Codec:
    """Encodes and decodes the records of one file.

    A STAC item is kept as three lines of JSON: most of it, its properties, and its assets. They are
    compressed with a dictionary that was trained on the catalogue's own items. `read_dictionary`
    is called when the first item is unpacked.
    """

    def __init__(self, layout: Layout, read_dictionary: Callable[[], bytes]) -> None:
        self._layout = layout
        self._read_dictionary = read_dictionary
        self._decompressor_lock = threading.Lock()

    def encode(self, record: Record) -> list[Any]:
        """Return a record's `RECORD_COLUMNS`, and after them a digest of its content.

        Its STAC item is not compressed yet.
        """
        import hashlib

        import orjson

        start, end = record.period or (None, None)
        start, end, modified = storable(start), storable(end), storable(record.modified)
        boxes, wkb = record.footprint or ((), None)
        packed_boxes = pack_boxes(boxes)
        periods = _as_json(record.periods) if record.periods else None

        texts = _texts_of(record)
        item = dict(record.document.items()) if record.document else None
        item_lines = _item_as_lines(item) if item else None
        if item and record.fields == self._fields_of(item):
            fields = ""  # They are not stored twice.
        else:
            fields = _dump_fields(dict(record.fields))

        # What depends on other records is left out: the id suffix, and whether the address is
        # shared. The digests of one version are compared with those of the next.
        _id, _id_suffix, uri, link, *descriptive = texts
        content = [str(start), str(end), str(modified), uri or link, *descriptive, fields, periods]
        hashed = hashlib.sha256(orjson.dumps(content) + packed_boxes + (wkb or b""))
        hashed.update(item_lines or b"")
        digest = hashed.digest()[:_DIGEST_BYTES]
        return [
            start, end, *texts, modified, packed_boxes, wkb, fields, item_lines, periods, digest
        ]  # fmt: skip

    def decode(self, row: tuple[Any, ...]) -> Record:
        """Return the record in a row of `SELECTED`. Its fields and item are parsed on demand.

        This runs for every record sent, so it makes its named tuples without their constructors.
        """
        start, end, modified, boxes, wkb, item, texts = row
        id, id_suffix, uri, link, title, description, keywords, creator, kind, fields, periods = (
            texts.split("\0")
        )
        if item is None:
            document: LazyMapping | None = None
        elif type(item) is str:  # Format 1 has plain JSON.
            document = LazyMapping(json.loads, item)
        else:
            document = PackedItem(self.item, item)

        parts = (  # These are in the order of Record's fields.
            id,
            id_suffix,
            uri,
            link,
            title,
            description,
            tuple(keywords.split("\n")) if keywords else (),
            creator,
            kind,
            modified,
            _make_tuple(Footprint, (list(_BOX.iter_unpack(boxes)), wkb)) if boxes else None,
            None if start is None else _make_tuple(Period, (start, end)),
            LazyMapping(_load_fields, fields) if fields else LazyMapping(self._fields_of, document),
            document,
            tuple(starmap(Period, json.loads(periods))) if periods else (),
        )
        record: Record = _make_tuple(Record, parts)
        return record

    def item(
        self,
        packed: bytes,
        is_shallow: bool = False,  # noqa: FBT001, FBT002 (PackedItem passes it by position)
    ) -> dict[str, Any]:
        """Unpack a STAC item. A shallow one has its properties and assets as unparsed JSON."""
        import orjson
        import zstandard

        try:
            with self._decompressor_lock:
                lines = self._decompress(packed)
        except (zstandard.ZstdError, sqlite3.Error) as error:
            raise UnavailableError(
                "An index is damaged.", f"{error}: run `hgs index --force`"
            ) from None
        first_end = lines.index(b"\n")  # This is many times quicker than `split`.
        second_end = lines.index(b"\n", first_end + 1)
        properties = lines[first_end + 1 : second_end]
        assets = lines[second_end + 1 :]

        item: dict[str, Any] = orjson.loads(lines[:first_end])
        read = orjson.Fragment if is_shallow else orjson.loads
        if properties:
            item["properties"] = read(properties)
        if assets:
            item["assets"] = read(assets)
        return item

    def duplicate_digest(self, *row: Any) -> str:
        """Return the digest that tells a row of `RECORD_COLUMNS` from others with its id.

        It is part of the record's address, so it must stay what format 1 made of the same record.
        """
        from hgs_gateway.formats.stac_documents import BASE
        from hgs_gateway.ingest.mapping.mapper import digest

        start, finish, id, _id_suffix, uri, link, *others, fields, packed, periods = row
        item: Any = packed and self.item(packed)
        if item:
            item.pop(BASE, None)
        cells = json.loads(fields) if fields else self._fields_of(item)
        # This is the row as it was before it was given an id suffix or found to share its address.
        as_read = (start, finish, id, "", uri or link, "", *others)
        return digest(*as_read, _as_json(cells), item and _as_json(item), periods)

    @cached_property
    def _decompress(self) -> Callable[[bytes], bytes]:
        import zstandard

        dictionary = zstandard.ZstdCompressionDict(self._read_dictionary())
        return zstandard.ZstdDecompressor(dictionary).decompress

    @cached_property
    def _columns(self) -> list[str]:
        return self._layout.other_columns()

    def _fields_of(self, item: Mapping[str, Any]) -> dict[str, object]:
        """Return the fields that a record has by way of its STAC item."""
        from hgs_gateway.ingest.stac import item_row

        cells = item_row(item, "").cells
        fields = {}
        for name in self._columns:
            cell = cells.get(name)
            if cell is not None and cell != "":
                fields[name] = cell
        return fields


def _texts_of(record: Record) -> list[str]:
    """Return a record's values for `_TEXT_COLUMNS`."""
    texts = [
        record.id,
        record.id_suffix,
        record.uri,
        record.link,
        record.title,
        record.description,
        "\n".join(record.keywords),
        record.creator,
        record.type,
    ]
    if "\0" in "".join(texts):
        return [storable_text(text) for text in texts]
    return texts


def _dump_fields(fields: dict[str, object]) -> str:
    """Return a record's fields as JSON, with any value that JSON has no type for as text."""
    import orjson

    try:
        return orjson.dumps(fields, as_text, orjson.OPT_PASSTHROUGH_DATETIME).decode()
    except TypeError:  # It has an integer beyond 64 bits, say, or half of a surrogate pair.
        return _as_json(fields).encode(errors="replace").decode()


def _load_fields(text: str) -> Any:
    """Parse our own JSON, without the search for spaces around it that `json.loads` makes."""
    fields, _end = _scan_json(text)
    return fields


def _item_as_lines(item: dict[str, Any]) -> bytes:
    """Return a STAC item as three lines: most of it, its properties, and its assets.

    The last two are sent without being parsed. So one that would need a change on its way out stays
    in the first line, and its own line is empty.
    """
    from hgs_gateway.formats import jsontext
    from hgs_gateway.formats.stac_documents import needs_resolving

    rest = dict(item)
    properties_line = assets_line = b""
    properties, assets = item.get("properties"), item.get("assets")
    # A zero keeps each member's place in the order.
    if isinstance(properties, dict) and "datetime" in properties:
        properties_line = jsontext.dumps(properties)
        rest["properties"] = 0
    if isinstance(assets, dict) and not any(map(needs_resolving, assets.values())):
        assets_line = jsontext.dumps(assets)
        rest["assets"] = 0
    return b"\n".join([jsontext.dumps(rest), properties_line, assets_line])
