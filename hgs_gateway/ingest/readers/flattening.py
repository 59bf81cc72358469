"""Make columns of the objects within a record, such as ``location.lat``."""

import re
from collections.abc import Container
from typing import Any

from hgs_gateway.ingest.nesting import as_object, is_whole
from hgs_gateway.ingest.readers.expansion import require_short_name
from hgs_gateway.ingest.rows import Cells

_LONE_SURROGATE = re.compile("[\ud800-\udfff]")
_MAX_DOTS = 3


def flattened(members: dict[str, Any], named: Container[str], above: str = "") -> Cells:
    """A geometry or a box stays whole. An object that the settings name is kept as well."""
    cells: Cells = {}
    for key, value in members.items():
        name = above + (key.strip() if key.isascii() else clean(key))
        if not isinstance(value, dict | list):
            cells[name] = clean(value) if isinstance(value, str) else value
            continue
        inner = as_object(value)
        if isinstance(inner, dict) and above.count(".") < _MAX_DOTS and not is_whole(inner):
            require_short_name(name)  # It is copied into the name of each member.
            cells |= flattened(inner, named, f"{name}.")
            if name not in named:
                continue
        cells[name] = clean(value)
    return cells


def clean(value: Any) -> Any:
    """JSON can spell half a character, which no encoding can carry."""
    if isinstance(value, str):
        return (value if value.isascii() else _LONE_SURROGATE.sub("\ufffd", value)).strip()
    if isinstance(value, list):
        return [clean(item) for item in value]
    if isinstance(value, dict):
        return {clean(name): clean(held) for name, held in value.items()}
    return value
