"""JSON to and from other programs. What goes out is always valid, whatever came in."""

import json
from typing import Any

import orjson

from hgs_gateway.model.values.text import as_text

Json = dict[str, Any]


def dumps(value: object) -> bytes:
    """Return a value as JSON in UTF-8. Times, and types that JSON lacks, go out as text."""
    try:
        return orjson.dumps(value, default=as_text, option=orjson.OPT_PASSTHROUGH_DATETIME)
    except TypeError:
        # orjson refuses some values, such as an integer beyond 64 bits. The standard library
        # writes anything, and reading that back leaves only what is valid.
        lenient = json.dumps(value, default=_for_standard_library)
        return orjson.dumps(loads(lenient.encode()))


def _for_standard_library(value: object) -> object:
    """Return a value that `json` cannot write as one that it can."""
    if isinstance(value, orjson.Fragment):
        return loads(orjson.dumps(value))
    return as_text(value)


def loads(data: bytes | str) -> Any:
    """Parse JSON, or raise ValueError. NaN reads as null, and half a surrogate pair as ``?``."""
    try:
        return orjson.loads(data)
    except ValueError:
        return orjson.loads(_repaired(data))


def _repaired(data: bytes | str) -> bytes:
    """Return valid JSON for a text that only the standard library's lenient parser takes."""
    try:
        value = json.loads(data, parse_constant=lambda _: None)
        text = json.dumps(value, ensure_ascii=False)
    except RecursionError:
        raise ValueError("nested too deeply") from None
    return text.encode(errors="replace")
