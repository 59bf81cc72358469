"""GeoJSON and other JSON: a feature collection, an array of objects, or one object to a line."""

import gzip
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy
import orjson

from hgs_gateway.ingest import stac
from hgs_gateway.ingest.cells.projection import is_lon_lat
from hgs_gateway.ingest.nesting import as_object
from hgs_gateway.ingest.readers.documents.json_wrappers import (
    as_one_record,
    is_header,
    named_rows,
    note_pages,
    records_at,
    records_in,
)
from hgs_gateway.ingest.readers.expansion import require_short_crs
from hgs_gateway.ingest.readers.flattening import clean, flattened
from hgs_gateway.ingest.readers.input_file import InputFile, Traits
from hgs_gateway.ingest.readers.jsonstream import MAX_VALUE, JsonStream
from hgs_gateway.ingest.readers.metadata import dcat
from hgs_gateway.ingest.readers.metadata.common import standard_row
from hgs_gateway.ingest.readers.metadata.json_standards import Standard, standard_of
from hgs_gateway.ingest.rows import MAX_COLUMNS, Cells, Row

_OF_A_GEOMETRY = {"type", "coordinates", "geometries", "bbox", "crs"}
_PADDED = re.compile(r'"(?:\s|\\[nrtfu]|(?<=\s")|(?<=\\[nrtf]")|(?<=\\u....\"))')
_TAIL = 1 << 14

_Found = tuple[Any, str, Standard | None]
"""A value, with the reference system and the standard that its surroundings give it."""


def read(reading: InputFile) -> Iterator[Row]:
    start, before = reading.resumed or (0, Traits())
    with reading.text(start) as text:
        stream, passed, number = JsonStream(text, before.lines), 0, before.rows
        try:
            for number, (item, crs, standard) in enumerate(
                _objects(stream, reading), before.rows + 1
            ):
                # The first may have been read with all the others, within one object.
                length, passed = (stream.offset - passed) * (number > 1), stream.offset
                if row := _row(item, number, crs, standard, reading, stream.line):
                    yield row._replace(length=length)
            reading.traits.rows, reading.traits.lines = number, stream.lines
        except UnicodeError:
            raise
        except ValueError as error:
            raise reading.error(str(error)) from None
        except RecursionError:
            raise reading.error("nested too deeply") from None


def _row(
    item: Any, number: int, crs: str, standard: Standard | None, reading: InputFile, line: bytes
) -> Row | None:
    place = f"item {number}"
    if not isinstance(item, dict) and not isinstance(item := as_object(item), dict):
        reading.report.fault("not an object, so not a record", "", place)
    elif "geometry" in item and ("properties" in item or item.get("type") == "Feature"):
        if stac.is_item(item):
            return stac.item_row(item if _is_clean(item, line) else clean(item), place)
        return Row(_feature(item, reading), f"feature {number}", _crs(item) or crs)
    elif (
        isinstance(item.get("type"), str)
        and item.keys() & {"coordinates", "geometries"}
        and item.keys() <= _OF_A_GEOMETRY
    ):
        return Row({"geometry": item}, place, _crs(item))
    elif "stac_version" in item and "links" in item:
        reading.keep_collection(clean(item) if "extent" in item else None)
    elif standard := standard or standard_of(item):
        return standard_row(flattened(item, reading.named), standard(clean(item)), number, reading)
    else:
        return Row(flattened(item, reading.named), place, crs)
    return None


def _objects(stream: JsonStream, reading: InputFile) -> Iterator[_Found]:
    is_first = not reading.resumed
    while start := stream.peek():
        reading.traits.has_lines |= not is_first
        if reading.records:
            for value in stream.items() if start == "[" else [stream.value()]:
                yield from _together(records_at(value, reading), _crs(value), reading)
        elif start == "[":
            reading.on_table([])
            yield from ((item, "", None) for item in _array(stream, reading))
        elif start == "{" and not is_first and (line := stream.whole_line()):
            yield line, "", None
        else:
            yield from _object(stream, reading, is_first=is_first)
        is_first = False


def _together(records: list[Any], crs: str, reading: InputFile) -> Iterator[_Found]:
    """A record that says too little to show its standard has that of the others."""
    if not records:
        reading.on_table([])
    usual = next(filter(None, map(standard_of, records[:100])), None)
    return ((record, crs, standard_of(record) or usual) for record in records)


def _array(stream: JsonStream, reading: InputFile) -> Iterator[Any]:
    items = stream.items()
    for first in islice(items, 1):
        if is_header(first):
            yield from named_rows(first, items)
        elif (
            isinstance(first, dict)
            and "@id" in first
            and "://" in str([*first, first.get("@type")])
        ):
            graph = [first]  # Expanded JSON-LD, whose nodes refer to each other.
            for node in items:
                graph.append(node)
                if stream.offset > MAX_VALUE:
                    raise reading.error(f"a JSON-LD graph is over {MAX_VALUE >> 20} MB")
            yield from dcat.datasets_in(graph) or graph
        elif isinstance(first, dict) and len(first) == 2 and isinstance(as_object([first]), dict):
            pairs = [first, *islice(items, MAX_COLUMNS)]
            yield from chain([whole] if (whole := as_one_record(pairs)) else pairs, items)
        else:
            note_pages(first, reading)
            yield from chain([first], items)


def _object(stream: JsonStream, reading: InputFile, *, is_first: bool) -> Iterator[_Found]:
    members: dict[str, Any] = {}
    crs = None
    for key in stream.keys():  # noqa: SIM118
        if key == "features" and stream.peek() == "[":
            crs = _crs(members) or (_late_crs(reading) if is_first else "")
            reading.on_table([])
            yield from ((item, crs, None) for item in stream.items())
        else:
            members[key] = stream.value()
    if crs is not None:
        if crs != _crs(members) and not (is_lon_lat(crs) and is_lon_lat(_crs(members))):
            raise reading.error("a collection's `crs` comes long after its features: put it first")
    elif is_first and not stream.peek():
        yield from _together(records_in(members, reading), _crs(members), reading)
    else:
        if is_first:
            note_pages(members, reading)
        yield members, "", None


def _late_crs(reading: InputFile) -> str:
    """One that follows the features is needed before them, so the end of the file is read first."""
    size = reading.end or reading.path.stat().st_size
    with reading.binary(counted=False) as stream:
        if not isinstance(stream, gzip.GzipFile):
            stream.seek(max(0, size - _TAIL))
        tail = b""
        while chunk := stream.read(1 << 20):
            tail = (tail + chunk)[-_TAIL:]
    text = tail.replace(b"\0", b"").decode("latin-1")
    for found in re.finditer(r'"crs"\s*:', text):
        with suppress(ValueError):  # Only a member of the outermost object leaves this balanced.
            return _crs(json.loads("{" + text[found.start() :], strict=False))
    return ""


def _crs(members: Any) -> str:
    try:
        crs = str(members["crs"]["properties"]["name"])
    except (LookupError, TypeError):
        return ""
    require_short_crs(crs)
    return crs


def _feature(feature: dict[str, Any], reading: InputFile) -> Cells:
    properties = feature.get("properties")
    cells = flattened(properties, reading.named) if isinstance(properties, dict) else {}
    if (id := feature.get("id")) is not None and cells.get("id") != id:
        cells = {"feature_id" if "id" in cells else "id": clean(id), **cells}
    if isinstance(when := feature.get("time"), dict):  # As in OGC API Records and JSON-FG.
        ends = when.get("interval")
        one = when.get("timestamp") or when.get("date")
        cells["start"], cells["end"] = (
            ends if isinstance(ends, list) and len(ends) == 2 else (one, one)
        )
    for name in ("geometry", "bbox"):
        if name in feature:
            if name in cells:
                cells[f"properties.{name}"] = cells[name]
            cells[name] = feature[name]
    return cells


def _is_clean(item: dict[str, Any], line: bytes) -> bool:
    """Whether `clean` would change nothing. This is quicker than walking a large item."""
    if line and _is_plain(line):
        return True
    try:
        text = orjson.dumps(item)
    except TypeError:  # Half a character, among other things.
        return False
    return _is_plain(text) or not _PADDED.search(text.decode())


def _is_plain(text: bytes) -> bool:
    """An object in ASCII, with no escape, and no space beside a quote."""
    codes = numpy.frombuffer(text, numpy.uint8)
    spaces = (codes[1:-1] == ord(" ")).nonzero()[0]
    return (
        text.isascii() and b"\\" not in text and b'"' not in codes[[spaces, spaces + 2],].tobytes()
    )
