"""Which reader reads which file. A file's content decides, since names often mislead."""

import re
from collections.abc import Iterator
from importlib import import_module

from hgs_gateway.sources.files.opening import Reading
from hgs_gateway.sources.rows import Row

# How a file starts, and the module beside this one that reads it.
_READERS = (
    ("{", "features"),
    ("[", "features"),
    ("\x1e", "features"),
)


def read_file(reading: Reading) -> Iterator[Row]:
    head = reading.head()
    if re.match(r"(?:```|//|/\*).*\s+[\[{]", head):
        raise reading.error("there is a comment or a code fence before the JSON: remove it")
    name = next((name for start, name in _READERS if head.startswith(start)), "delimited")
    rows: Iterator[Row] = import_module(f"{__package__}.{name}").read(reading)
    return rows
