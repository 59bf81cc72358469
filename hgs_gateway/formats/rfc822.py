"""Read and write blocks of ``Name: value`` lines, parted by blank lines."""

import re
from collections.abc import Iterable, Iterator

from hgs_gateway.model.lazy import LazyPattern

Block = list[tuple[str, str]]

# Everything that some reader or terminal takes for a line break or a command, and spaces after it.
_UNSAFE = LazyPattern(r"[\x00-\x1f\x7f-\x9f\u2028\u2029][\x00-\x20\x7f-\x9f\u2028\u2029]*")
# A colon before two slashes is part of an address, and ends no name.
_FIELD = LazyPattern(r"(?P<name>[A-Za-z][\w-]*)[ \t]*:(?!//)(?P<value>.*)", re.ASCII | re.DOTALL)


def one_line(value: str) -> str:
    """Replace line breaks and control codes by a space, so that a value cannot start a field."""
    if not value.isprintable():
        value = _UNSAFE.sub(" ", value)
    return value.strip()


def write_block(block: Block) -> str:
    """Write a line for each name and value."""
    return "".join(f"{name}: {one_line(value)}".rstrip() + "\n" for name, value in block)


def write_blocks(blocks: Iterable[Block]) -> str:
    """Write blocks with a blank line between them."""
    return "\n".join(write_block(block) for block in blocks)


def read_blocks(lines: Iterable[str]) -> Iterator[Block]:
    """Yield each block as soon as it ends. Read leniently, as the HGS draft's own examples need.

    A whole block may be indented, and a line that is no field continues the one before.
    """
    fields: list[tuple[str, list[str]]] = []  # Each name, with the lines of its value.
    last_name = ""
    last_value: list[str] = []
    margin = 0  # The least indent of a field in this block.
    for line in lines:
        text = line.strip()
        if not text:
            if fields:
                yield _unfolded(fields)
            fields = []
            continue
        found = _FIELD.match(text)
        indent = len(line) - len(line.lstrip())
        if found and (
            not fields
            or indent <= margin
            # The draft indents one Description as if it went on with the Name above it.
            or (last_name == "Name" and found["name"] == "Description")
        ):
            margin = min(margin, indent) if fields else indent
            last_name = found["name"]
            last_value = [found["value"].strip()]
            fields.append((last_name, last_value))
        elif fields:
            last_value.append(text)
    if fields:
        yield _unfolded(fields)


def _unfolded(fields: list[tuple[str, list[str]]]) -> Block:
    return [(name, " ".join(lines).lstrip()) for name, lines in fields]
