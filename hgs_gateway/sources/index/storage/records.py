"""Records to and from the rows of an index. Reading one needs only the standard library, until
somebody looks into its STAC item.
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

RECORD_COLUMNS = (
    "start", "finish", "id", "twin", "uri", "link", "title", "description", "keywords",
    "creator", "type", "modified", "boxes", "wkb", "fields", "document", "periods",
)  # fmt: skip
# Each column that crosses into Python costs more than joining it to the others does.
_TEXTS = " || x'00' || ".join(f"r.{name}" for name in (*RECORD_COLUMNS[2:11], "fields"))
SELECTED = (
    f"r.start, r.finish, r.modified, r.boxes, r.wkb, r.document,"
    f" {_TEXTS} || x'00' || ifnull(r.periods, '')"
)
_BOX = struct.Struct("<4d")
BOX_BYTES = _BOX.size
_LARGE = ("properties", "assets")
_as_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":"), default=as_text).encode
_scan_json = json.JSONDecoder().raw_decode


def _from_json(text: str) -> Any:
    """Our own has no spaces around it, which `json.loads` would look for."""
    return _scan_json(text)[0]


def storable(instant: Instant | None) -> Instant | None:
    """SQLite's integers reach 292,000 years from 1970. Beyond that a float must do."""
    return instant if instant is None or abs(instant) < 2**63 else float(instant)


def pack_boxes(boxes: Sequence[Box]) -> bytes:
    return _BOX.pack(*boxes[0]) if len(boxes) == 1 else b"".join([_BOX.pack(*b) for b in boxes])


def unpack_boxes(packed: bytes) -> list[Box]:
    return list(_BOX.iter_unpack(packed))


class Codec:
    """An item is kept as three lines of JSON: most of it, its properties, and its assets.

    They are compressed with a `dictionary` that was trained on the catalogue's own.
    """

    def __init__(self, layout: Layout, dictionary: Callable[[], bytes]) -> None:
        self._layout, self._dictionary, self._lock = layout, dictionary, threading.Lock()

    def encode(self, record: Record) -> list[Any]:
        """Its `RECORD_COLUMNS`, with the item not yet compressed, and a digest of its content."""
        import hashlib

        import orjson

        start, end = record.period or (None, None)
        boxes, wkb = record.footprint or ((), None)
        texts: Sequence[str] = (
            *record[:6],
            "\n".join(record.keywords),
            record.creator,
            record.type,
        )
        if "\0" in "".join(texts):
            texts = [text.replace("\0", "\ufffd") for text in texts]
        fields, lines = record.fields, None
        if item := record.document:
            lines = _lines(item := dict(item.items()))
        cells = "" if item and fields == self._fields_of(item) else _dumps(dict(fields)).decode()
        row: list[Any] = [
            storable(start), storable(end), *texts, storable(record.modified), pack_boxes(boxes),
            wkb, cells, lines, _as_json(record.periods) if record.periods else None,
        ]  # fmt: skip
        # What depends on other records is left out: the twin, and whether the address is shared.
        plain = orjson.dumps(
            [*map(str, (*row[:2], row[11])), texts[2] or texts[3], *texts[4:], row[14], row[16]]
        )
        content = hashlib.sha256(plain + row[12] + (wkb or b""))
        content.update(lines or b"")
        return [*row, content.digest()[:8]]

    def decode(self, row: tuple[Any, ...], _new: Any = tuple.__new__) -> Record:
        """A row of `SELECTED`. This runs for every record sent, so it skips the constructors."""
        start, end, modified, boxes, wkb, item, texts = row
        id, id_suffix, uri, link, title, about, words, creator, kind, fields, periods = texts.split(
            "\0"
        )
        if item is not None:  # Format 1 has plain JSON.
            item = (
                LazyMapping(json.loads, item) if type(item) is str else PackedItem(self.item, item)
            )
        record: Record = _new(Record, (
            id, id_suffix, uri, link, title, about, tuple(words.split("\n")) if words else (),
            creator, kind, modified,
            _new(Footprint, (list(_BOX.iter_unpack(boxes)), wkb)) if boxes else None,
            None if start is None else _new(Period, (start, end)),
            LazyMapping(_from_json, fields) if fields else LazyMapping(self._fields_of, item), item,
            tuple(starmap(Period, json.loads(periods))) if periods else (),
        ))  # fmt: skip
        return record

    def item(self, packed: bytes, is_shallow: bool = False) -> dict[str, Any]:
        import orjson
        import zstandard

        try:
            with self._lock:
                lines = self._decompress(packed)
        except (zstandard.ZstdError, sqlite3.Error) as error:
            raise UnavailableError(
                "An index is damaged.", f"{error}: run `hgs index --force`"
            ) from None
        first = lines.index(b"\n")  # Many times quicker than `split`.
        second = lines.index(b"\n", first + 1)
        large = lines[first + 1 : second], lines[second + 1 :]
        item: dict[str, Any] = orjson.loads(lines[:first])
        read = orjson.Fragment if is_shallow else orjson.loads
        return item | {name: read(text) for name, text in zip(_LARGE, large, strict=True) if text}

    def twin_digest(self, *row: Any) -> str:
        """Records' addresses hold this, so it stays what format 1 made of `RECORD_COLUMNS`."""
        from hgs_gateway.formats.stac_documents import BASE
        from hgs_gateway.ingest.mapping.mapper import digest

        *most, fields, packed, periods = row
        most[3:6] = "", most[4] or most[5], ""  # As it was before it was told apart from others.
        item = packed and {name: v for name, v in self.item(packed).items() if name != BASE}
        cells = json.loads(fields) if fields else self._fields_of(item)
        return digest(*most, _as_json(cells), item and _as_json(item), periods)

    @cached_property
    def _decompress(self) -> Callable[[bytes], bytes]:
        import zstandard

        trained = zstandard.ZstdCompressionDict(self._dictionary())
        return zstandard.ZstdDecompressor(trained).decompress

    @cached_property
    def _columns(self) -> list[str]:
        return self._layout.other_columns()

    def _fields_of(self, item: Mapping[str, Any]) -> dict[str, object]:
        """An item's fields are not stored twice."""
        from hgs_gateway.ingest.stac import item_row

        cell = item_row(item, "").cells.get
        return {name: v for name in self._columns if (v := cell(name)) is not None and v != ""}


def _dumps(value: object) -> bytes:
    import orjson

    try:
        return orjson.dumps(value, as_text, orjson.OPT_PASSTHROUGH_DATETIME)
    except TypeError:  # An integer beyond 64 bits, say.
        return _as_json(value).encode(errors="replace")


def _lines(item: dict[str, Any]) -> bytes:
    """A member that would need a change on its way out stays in the first."""
    from hgs_gateway.formats import jsontext
    from hgs_gateway.formats.stac_documents import needs_resolving

    properties, assets = map(item.get, _LARGE)
    apart = {
        "properties": isinstance(properties, dict) and "datetime" in properties,
        "assets": isinstance(assets, dict) and not any(map(needs_resolving, assets.values())),
    }
    large = [jsontext.dumps(item[name]) if apart[name] else b"" for name in _LARGE]
    return b"\n".join([jsontext.dumps(item | {name: 0 for name in _LARGE if apart[name]}), *large])
