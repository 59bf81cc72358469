"""Blocks of ``Name: value`` lines, parted by blank lines."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain

Block = list[tuple[str, str]]

# Everything that some reader or terminal takes for a line break or a command.
_UNSAFE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029][\x00-\x20\x7f-\x9f\u2028\u2029]*")
_FIELD = re.compile(r"([A-Za-z][\w-]*)[ \t]*:(?!//)(.*)", re.ASCII | re.DOTALL)


def one_line(value: str) -> str:
    """A value that cannot start a field or a block: breaks and control codes become a space."""
    return (value if value.isprintable() else _UNSAFE.sub(" ", value)).strip()


def write_block(block: Block) -> str:
    return "".join(f"{name}: {one_line(value)}".rstrip() + "\n" for name, value in block)


def write_blocks(blocks: Iterable[Block]) -> str:
    return "\n".join(map(write_block, blocks))


def read_blocks(lines: Iterable[str]) -> Iterator[Block]:
    """Read leniently, as the draft's own examples need.

    A whole block may be indented, and a line that is no field continues the one before.
    """
    block: list[tuple[str, list[str]]] = []
    margin = 0
    for line in chain(lines, [""]):
        if not (text := line.strip()):
            if block:
                yield [(name, " ".join(parts).lstrip()) for name, parts in block]
            block = []
            continue
        indent, found = len(line) - len(line.lstrip()), _FIELD.match(text)
        margin = min(margin, indent) if block and found else margin if block else indent
        # The draft indents one Description as if it went on with the Name above it.
        if found and (indent == margin or (block[-1][0], found[1]) == ("Name", "Description")):
            block.append((found[1], [found[2].strip()]))
        elif block:
            block[-1][1].append(text)
