"""Tables whose columns are parted by spaces."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

from hgs_gateway.ingest.readers.input_file import Traits
from hgs_gateway.ingest.readers.sheets.asides import is_unit
from hgs_gateway.ingest.readers.sheets.grid import LOOK_AHEAD, Line
from hgs_gateway.ingest.readers.sheets.header import Texts, holds_values
from hgs_gateway.ingest.rows import MAX_COLUMNS
from hgs_gateway.model.values.text import is_blank

Split = Callable[[str], Texts]

_RULE = re.compile(r"[-=_+~*#\s]*")
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_TIMED = re.compile(r'"([^"]*)"(?!\S)|(\d[-/.\d]{7,9} \d\d?:\S+|\S+)')  # A date and its time.
_VALUE = re.compile(r"[-+−]?\.?\d[^\s]*(?: \d\d?:\S+)?(?: [A-Z]{1,3})?")
_TWO_NUMBERS = re.compile(r"[-+]?[\d.,]+ +[-+]?[\d.,]+")
_MAX_LINE = 5000
_MAX_TITLES = 30
_MAX_PHRASES = 12


class Alignment(NamedTuple):
    start: int
    """How many lines come before the header, or -1 if there is none."""
    split: Split

    def lines(self, lines: Iterable[str], before: Traits, traits: Traits) -> Iterator[Line]:
        number = before.lines
        for number, line in enumerate(lines, before.lines + 1):
            if _RULE.fullmatch(line):
                cells = []
            elif number == self.start + 1:
                cells = self.split(_uncommented(line))
            elif number <= self.start or line.startswith("#"):
                cells = [line.strip()]
            else:
                cells = self.split(line)
            yield f"row {number}", cells
        traits.rows = traits.lines = number


def find_alignment(top: list[str], start: int | None) -> Alignment | None:
    """The header under which lines are best split into columns of one kind of value each."""
    if max(map(len, top), default=0) > _MAX_LINE:
        return None
    filled = [n for n, line in enumerate(top) if not _RULE.fullmatch(line)]
    if start == -1:
        widths = {len(_by_words(top[n])) for n in filled if top[n][0] != "#"}
        return Alignment(-1, _by_words if len(widths) == 1 else _by_gaps)
    starts = filled[:_MAX_TITLES] if start is None else [n for n in filled if n >= start][:1]
    found: list[tuple[tuple[int, bool, int], Alignment]] = []
    last = [top[n] for n in filled if top[n][0] != "#"][:LOOK_AHEAD][-_MAX_TITLES:]
    for at in starts:
        header = _uncommented(top[at])
        body = [top[n] for n in filled if n > at and top[n][0] != "#"][:LOOK_AHEAD]
        if len(words := _by_words(header)) < 2 or not body:
            continue
        if start is None and _is_record(words, body):
            if not found and body[1:]:
                return Alignment(at, _by_words)  # There is no header, which is then reported.
            break
        if split := _split_under(header, body):
            is_units = 2 * sum(map(is_unit, words)) > len(words) and bool(found)
            nearness = at if top[at][0] == "#" else -at  # The last comment, or the first line.
            found.append(((_values(last, split), not is_units, nearness), Alignment(at, split)))
    return max(found, key=lambda each: each[0])[1] if found else None


def _split_under(header: str, body: list[str]) -> Split | None:
    width = len(_by_words(header))
    ways: list[Split] = [_by_gaps, _by_words, _by_position(header, body)]
    ways += [partial(_with_a_phrase, width, n) for n in range(width)[:_MAX_PHRASES][::-1]]
    if not (tables := [way for way in ways if _is_table(way(header), [*map(way, body)])]):
        return None
    best = tables[0] if tables[0] is _by_gaps else max(tables, key=partial(_values, body))
    return partial(_by_any, (best, *ways[:4]), len(best(header)))


def _values(lines: list[str], split: Split) -> int:
    """A wrong split joins numbers to the words beside them."""
    return sum(bool(_VALUE.fullmatch(cell)) for line in lines for cell in split(line))


def _by_any(ways: Sequence[Split], width: int, line: str) -> Texts:
    """A later row may have a gap, or a value that fills its column."""
    return next((cells for way in ways if len(cells := way(line)) == width), None) or ways[0](line)


def _uncommented(line: str) -> str:
    return f" {line[1:]}" if line.startswith("#") else line


def _is_record(words: Texts, body: list[str]) -> bool:
    kinds = [[bool(_VALUE.fullmatch(word)) for word in row] for row in (words, _by_words(body[0]))]
    return holds_values(words) and kinds[0] == kinds[1]


def _by_gaps(line: str) -> Texts:
    return re.split(r"\s{2,}|\t", line.strip(), maxsplit=MAX_COLUMNS)


def _by_words(line: str, word: re.Pattern[str] = _WORD) -> Texts:
    return [found[2] or found[1] for found in islice(word.finditer(line), MAX_COLUMNS + 1)]


def _with_a_phrase(width: int, at: int, line: str) -> Texts:
    """One column takes all the words that the others leave."""
    words = _by_words(line, _TIMED)
    end = at + 1 + len(words) - width
    return [*words[:at], " ".join(words[at:end]), *words[end:]] if end > at else words


def _by_position(header: str, body: list[str]) -> Split:
    """A column lies between gutters that run down the whole table, and has a name and values."""
    lines = [line.expandtabs() for line in body[: len(body) - (len(body) > 2)]]  # Not a footer.
    inked = "".join(
        " x"[bool("".join(column).strip())] for column in zip_longest(*lines, fillvalue="")
    )
    header = header.expandtabs()
    both = "".join(a.strip() or b for a, b in zip_longest(header, inked, fillvalue=" "))
    spans = [slice(*found.span()) for found in re.finditer(r"\S+", both)]
    named = [n for n, span in enumerate(spans) if header[span].strip() or not n]
    # Words with no name above them go with the nearer column. A name with no values under it is
    # the next word of the last name, if it follows closely.
    cuts = [
        spans[max(range(n, last, -1), key=lambda k: spans[k].start - spans[k - 1].stop)].start
        for last, n in pairwise(named)
        if inked[spans[n]].strip() or header[: spans[n].start].endswith("  ")
    ]

    def split(line: str) -> Texts:
        line = line.expandtabs()
        # A value that is longer than any above it starts further left.
        moved = [line.rfind(" ", 0, at + 1) + 1 if line[at : at + 1].strip() else at for at in cuts]
        return [line[start:end].strip() for start, end in pairwise([0, *moved, len(line)])]

    return split


def _is_table(names: Texts, rows: list[Texts]) -> bool:
    if len(rows) > 2 and len(rows[-1]) < len(names):  # Totals, or a footnote.
        rows = rows[:-1]
    if (
        len(names) < 2
        or "" in names[1:]
        or holds_values(names)
        or {*map(len, rows)} != {len(names)}
    ):
        return False
    rows = rows[len(rows) > 2 :]  # Units may come first.
    if any(_TWO_NUMBERS.fullmatch(text) for row in rows for text in row):
        return False
    shares = []
    for name, *column in zip(names, *rows, strict=True):
        held = [text for text in column if not is_blank(text)]
        shares.append(sum(map(bool, map(_VALUE.fullmatch, held))) / max(1, len(held)))
        if (
            name in ("=", ":")
            or name.endswith(":")
            or (shares[-1] > 0.5 and _VALUE.fullmatch(name))
        ):
            return False
    return max(shares) >= 0.9 and sum(0.25 < share < 0.75 for share in shares) < 2
