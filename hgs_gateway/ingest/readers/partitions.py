"""The columns that a partitioned dataset keeps in its folders' names, as in ``year=2020``."""

import re
from pathlib import PurePosixPath
from urllib.parse import unquote

from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.members import shown
from hgs_gateway.ingest.rows import Cells

_PARTITION = re.compile(r"(?P<column>[^=]+)=(?P<value>[^=]*)")
_INTEGER = re.compile(r"-?[1-9][0-9]{0,14}|0[0-9]?")  # A month such as 01, but no code like 007.
_NULL = "__HIVE_DEFAULT_PARTITION__"


def partitions_of(file: InputFile) -> Cells:
    """Return the cells that a file's folders give it.

    Any folder within the source counts. Above the source, only an unbroken run of partitions does.
    """
    if "=" not in str(file.path.parent):
        return {}
    folders = list(PurePosixPath(file.name).parts[:-1])
    above_the_source = file.path.parts[: -1 - len(folders)]
    for folder in map(shown, reversed(above_the_source)):
        if not _PARTITION.fullmatch(folder):
            break
        folders.insert(0, folder)
    cells: Cells = {}
    for folder in folders:
        if partition := _PARTITION.fullmatch(folder):
            cells[unquote(partition["column"])] = _value(unquote(partition["value"]))
    return cells


def _value(text: str) -> object:
    if text == _NULL:
        return None
    return int(text) if _INTEGER.fullmatch(text) else text
