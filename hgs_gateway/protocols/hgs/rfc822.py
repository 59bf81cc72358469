"""Blocks of ``Name: value`` lines, parted by blank lines."""

import re
from collections.abc import Iterable, Iterator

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
    """Read leniently, as the draft's own examples need: a line that is no field continues one."""
    block: Block = []
    for line in lines:
        if not line.strip():
            if block:
                yield block
            block = []
        elif found := _FIELD.match(line if block else line.lstrip()):
            block.append((found[1], found[2].strip()))
        elif block:
            name, value = block[-1]
            block[-1] = name, f"{value} {line.strip()}".lstrip()
    if block:
        yield block
