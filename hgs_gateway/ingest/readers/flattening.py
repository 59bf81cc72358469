"""Make columns of the objects within a record, such as ``location.lat``."""

import re
from collections.abc import Container
from typing import Any

from hgs_gateway.ingest.nesting import as_object, is_whole
from hgs_gateway.ingest.readers.expansion import require_short_name
from hgs_gateway.ingest.rows import Cells

_LONE_SURROGATE = re.compile("[\ud800-\udfff]")
_MAX_DOTS = 3


def flattened(members: dict[str, Any], named: Container[str], prefix: str = "") -> Cells:
    """Return an object's members as cells, with a cell for each member of an object within it.

    A geometry or a box stays whole. An object that the settings have `named` is kept as well.
    """
    cells: Cells = {}
    for key, value in members.items():
        name = prefix + (key.strip() if key.isascii() else clean(key))
        if not isinstance(value, dict | list):
            cells[name] = clean(value) if isinstance(value, str) else value
            continue
        inner = as_object(value)
        if isinstance(inner, dict) and prefix.count(".") < _MAX_DOTS and not is_whole(inner):
            require_short_name(name)  # It is copied into the name of each member.
            cells |= flattened(inner, named, f"{name}.")
            if name not in named:
                continue
        cells[name] = clean(value)
    return cells


def clean(value: Any) -> Any:
    """Return a JSON value with each text in it stripped, and its lone surrogates replaced.

    JSON can spell half a character, which no encoding can carry.
    """
    if isinstance(value, str):
        text = value if value.isascii() else _LONE_SURROGATE.sub("\ufffd", value)
        return text.strip()
    if isinstance(value, list):
        return [clean(item) for item in value]
    if isinstance(value, dict):
        return {clean(name): clean(member) for name, member in value.items()}
    return value
