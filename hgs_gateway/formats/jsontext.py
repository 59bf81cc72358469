"""JSON to and from other programs. What goes out is always valid, whatever came in."""

import json
from typing import Any

import orjson

from hgs_gateway.model.values.text import as_text

Json = dict[str, Any]


def dumps(value: object) -> bytes:
    try:
        return orjson.dumps(value, as_text, orjson.OPT_PASSTHROUGH_DATETIME)
    except TypeError:  # An integer beyond 64 bits, say.
        return orjson.dumps(loads(json.dumps(value, default=_plain).encode()))


def _plain(value: object) -> object:
    return loads(orjson.dumps(value)) if isinstance(value, orjson.Fragment) else as_text(value)


def loads(data: bytes | str) -> Any:
    """NaN reads as null, and half a character as ``?``. Raises ValueError."""
    try:
        return orjson.loads(data)
    except ValueError:
        try:
            text = json.dumps(json.loads(data, parse_constant=lambda _: None), ensure_ascii=False)
        except RecursionError:
            raise ValueError("nested too deeply") from None
        return orjson.loads(text.encode(errors="replace"))
