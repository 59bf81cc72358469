"""Read GeoJSON and other JSON: a feature collection, an array, or one object to a line."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy
import orjson

from hgs_gateway.ingest import stac
from hgs_gateway.ingest.cells.projection import is_lon_lat
from hgs_gateway.ingest.nesting import as_object
from hgs_gateway.ingest.readers.documents.geojson import (
    crs_at_the_end,
    crs_of,
    feature_cells,
    is_bare_geometry,
)
from hgs_gateway.ingest.readers.documents.json_tables import is_header, named_rows
from hgs_gateway.ingest.readers.documents.json_wrappers import (
    as_one_record,
    records_at,
    records_in,
    warn_if_a_page,
)
from hgs_gateway.ingest.readers.flattening import clean, flattened
from hgs_gateway.ingest.readers.input_file import InputFile, Traits
from hgs_gateway.ingest.readers.jsonstream import MAX_VALUE, JsonStream
from hgs_gateway.ingest.readers.metadata.common import standard_row
from hgs_gateway.ingest.readers.metadata.json_ld import datasets_in
from hgs_gateway.ingest.readers.metadata.json_standards import Standard, standard_of
from hgs_gateway.ingest.rows import MAX_COLUMNS, Row

# A quote that has a space, or an escape that may be one, just after it or just before it.
_SPACE_BESIDE_A_QUOTE = re.compile(r'"(?:\s|\\[nrtfu]|(?<=\s")|(?<=\\[nrtf]")|(?<=\\u....\"))')
_RECORDS_SAMPLED = 100

_ValueInContext = tuple[Any, str, Standard | None]
"""A value, with the reference system and the standard that its surroundings give it.

One is made for each record, so it is a plain tuple.
"""


def read(file: InputFile) -> Iterator[Row]:
    """Yield a row for each record, or only for those appended since an earlier reading."""
    start, before = file.resumed or (0, Traits())
    with file.text(start) as text:
        stream = JsonStream(text, before.lines)
        number = before.rows
        previous_end = 0
        try:
            for value, crs, standard in _values(stream, file):
                number += 1
                end = stream.offset
                # The first may have been read with all the others, within one object.
                length = end - previous_end if number > 1 else 0
                previous_end = end
                if row := _row(value, number, crs, standard, file, stream.line):
                    yield row._replace(length=length)
            file.traits.rows = number
            file.traits.lines = stream.lines
        except UnicodeError:  # It is a ValueError too, but `file.text` has a better message.
            raise
        except ValueError as error:
            raise file.error(str(error)) from None
        except RecursionError:
            raise file.error("nested too deeply") from None


def _row(
    value: Any, number: int, crs: str, standard: Standard | None, file: InputFile, line: bytes
) -> Row | None:
    """Return a value as a row, or None if it is no record. `line` is its text, if that is known."""
    place = f"item {number}"
    item = value if isinstance(value, dict) else as_object(value)
    if not isinstance(item, dict):
        file.report.fault("not an object, so not a record", "", place)
        return None
    if "geometry" in item and ("properties" in item or item.get("type") == "Feature"):
        if stac.is_item(item):
            return stac.item_row(item if _is_clean(item, line) else clean(item), place)
        return Row(feature_cells(item, file), f"feature {number}", crs_of(item) or crs)
    if "type" in item and is_bare_geometry(item):
        return Row({"geometry": item}, place, crs_of(item))
    if "stac_version" in item and "links" in item:  # A STAC catalog or collection.
        if "extent" in item:
            file.keep_collection(clean(item))
        return None
    cells = flattened(item, file.named)
    standard = standard or standard_of(item)
    if standard:
        return standard_row(cells, standard(clean(item)), number, file)
    return Row(cells, place, crs)


def _values(stream: JsonStream, file: InputFile) -> Iterator[_ValueInContext]:
    """Yield what may be records, from each of the outermost values of a text in turn."""
    is_first = not file.resumed
    while opening := stream.peek():
        if not is_first:
            file.traits.has_lines = True
        if file.records:
            wrappers = stream.array_values() if opening == "[" else [stream.value()]
            for wrapper in wrappers:
                yield from _with_standards(records_at(wrapper, file), crs_of(wrapper), file)
        elif opening == "[":
            file.on_table([])
            for value in _array_records(stream, file):
                yield value, "", None
        else:
            on_its_line = stream.whole_line() if opening == "{" and not is_first else None
            if on_its_line:
                yield on_its_line, "", None
            else:
                yield from _object_records(stream, file, is_first=is_first)
        is_first = False


def _with_standards(records: list[Any], crs: str, file: InputFile) -> Iterator[_ValueInContext]:
    """Yield records that came together. One too bare to show its standard has the others'."""
    if not records:
        file.on_table([])
    usual = None
    for record in records[:_RECORDS_SAMPLED]:
        usual = usual or standard_of(record)
    for record in records:
        yield record, crs, standard_of(record) or usual


def _array_records(stream: JsonStream, file: InputFile) -> Iterator[Any]:
    """Yield the records of the array that starts here. Its first member shows what it is."""
    members = stream.array_values()
    try:
        first = next(members)
    except StopIteration:
        return
    if is_header(first):
        yield from named_rows(first, members)
    elif _is_expanded_json_ld(first):
        graph = [first]  # Its nodes refer to each other, so all are held.
        for node in members:
            graph.append(node)
            if stream.offset > MAX_VALUE:
                raise file.error(f"a JSON-LD graph is over {MAX_VALUE >> 20} MB")
        yield from datasets_in(graph) or graph
    elif _is_key_and_value(first):
        pairs = [first, *islice(members, MAX_COLUMNS)]
        record = as_one_record(pairs)
        yield from [record] if record else pairs
        yield from members
    else:
        warn_if_a_page(first, file)
        yield first
        yield from members


def _is_expanded_json_ld(node: Any) -> bool:
    """Tell whether a value is a node that has whole addresses for its keys or its type."""
    return isinstance(node, dict) and "@id" in node and "://" in str([*node, node.get("@type")])


def _is_key_and_value(value: Any) -> bool:
    return isinstance(value, dict) and len(value) == 2 and isinstance(as_object([value]), dict)


def _object_records(
    stream: JsonStream, file: InputFile, *, is_first: bool
) -> Iterator[_ValueInContext]:
    """Yield the records of the object that starts here. Features are read one at a time."""
    members: dict[str, Any] = {}
    features_crs = None  # It stays None unless the object is a feature collection.
    for key in stream.object_keys():
        if key == "features" and stream.peek() == "[":
            features_crs = crs_of(members) or (crs_at_the_end(file) if is_first else "")
            file.on_table([])
            for feature in stream.array_values():
                yield feature, features_crs, None
        else:
            members[key] = stream.value()
    if features_crs is not None:
        stated_crs = crs_of(members)
        if features_crs != stated_crs and not (is_lon_lat(features_crs) and is_lon_lat(stated_crs)):
            raise file.error("a collection's `crs` comes long after its features: put it first")
    elif is_first and not stream.peek():  # It is the only value in the file.
        yield from _with_standards(records_in(members, file), crs_of(members), file)
    else:
        if is_first:
            warn_if_a_page(members, file)
        yield members, "", None


def _is_clean(item: dict[str, Any], line: bytes) -> bool:
    """Tell whether `clean` would change nothing. This is quicker than walking a large item."""
    if line and _is_plain(line):
        return True
    try:
        text = orjson.dumps(item)
    except TypeError:  # Half a character, among other things.
        return False
    return _is_plain(text) or not _SPACE_BESIDE_A_QUOTE.search(text.decode())


def _is_plain(text: bytes) -> bool:
    """Tell whether an object's text is ASCII, with no escape and no space beside a quote."""
    if not text.isascii() or b"\\" in text:
        return False
    codes = numpy.frombuffer(text, numpy.uint8)
    # The braces are left out, so each position is that of the byte before a space.
    (before_spaces,) = (codes[1:-1] == ord(" ")).nonzero()
    neighbours = codes[[before_spaces, before_spaces + 2],]
    return b'"' not in neighbours.tobytes()
