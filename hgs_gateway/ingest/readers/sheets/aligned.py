"""Read tables whose columns are parted by spaces.

There are several ways to split such a line. Each is tried under each line that might be the header.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

from hgs_gateway.ingest.readers.input_file import Traits
from hgs_gateway.ingest.readers.sheets.grid import LOOK_AHEAD
from hgs_gateway.ingest.readers.sheets.header import holds_values
from hgs_gateway.ingest.readers.sheets.lines import Line, Texts
from hgs_gateway.ingest.readers.sheets.units import is_unit
from hgs_gateway.ingest.rows import MAX_COLUMNS
from hgs_gateway.model.values.text import is_blank

Split = Callable[[str], Texts]
"""Makes cells of a line."""

NO_HEADER = -1
"""This stands for the index of the header's line, in a table that has none."""

_RULE = re.compile(r"[-=_+~*#\s]*")  # A drawn line, or a blank one.
_WORD = re.compile(r'"(?P<quoted>[^"]*)"(?!\S)|(?P<plain>\S+)')
# This also takes a date and the time after it as one word.
_WORD_OR_TIME = re.compile(r'"(?P<quoted>[^"]*)"(?!\S)|(?P<plain>\d[-/.\d]{7,9} \d\d?:\S+|\S+)')
# A number or a date, perhaps with a time and with a zone or a hemisphere.
_VALUE = re.compile(r"[-+−]?\.?\d[^\s]*(?: \d\d?:\S+)?(?: [A-Z]{1,3})?")
_TWO_NUMBERS = re.compile(r"[-+]?[\d.,]+ +[-+]?[\d.,]+")
_MAX_LINE_LENGTH = 5000
_MAX_TITLE_LINES = 30
_LINES_SCORED = 30
_MAX_PHRASE_COLUMNS = 12


class Alignment(NamedTuple):
    """Where a table's header is, and how its lines are split."""

    header_index: int
    """How many lines come before the header, or `NO_HEADER`."""
    split: Split

    def lines(self, lines: Iterable[str], before: Traits, traits: Traits) -> Iterator[Line]:
        """Split the lines that follow those counted in `before`, and count all in `traits`."""
        header_number = self.header_index + 1
        number = before.lines
        for number, line in enumerate(lines, before.lines + 1):
            if _RULE.fullmatch(line):
                cells = []
            elif number == header_number:
                cells = self.split(_uncommented(line))
            elif number < header_number or line.startswith("#"):
                cells = [line.strip()]
            else:
                cells = self.split(line)
            yield f"row {number}", cells
        traits.rows = traits.lines = number


class _Merit(NamedTuple):
    """How good a header a line would be. The earlier members matter more."""

    values: int
    is_names: bool
    """This is false for a row of units below an earlier candidate."""
    position: int
    """This is highest for the last of the comments, or else for the first line."""


def find_alignment(top: list[str], header_index: int | None) -> Alignment | None:
    """Find the header under which lines are best split into columns of one kind of value each.

    `header_index` is what the settings say, if anything. Return None if no table is found.
    """
    if max(map(len, top), default=0) > _MAX_LINE_LENGTH:
        return None
    filled = {index: line for index, line in enumerate(top) if not _RULE.fullmatch(line)}
    uncommented = {index: line for index, line in filled.items() if not line.startswith("#")}
    if header_index == NO_HEADER:
        widths = {len(_by_words(line)) for line in uncommented.values()}
        return Alignment(NO_HEADER, _by_words if len(widths) == 1 else _by_gaps)
    if header_index is None:
        candidates = list(filled)[:_MAX_TITLE_LINES]
    else:
        candidates = [index for index in filled if index >= header_index][:1]
    return _best_alignment(top, candidates, uncommented, is_guess=header_index is None)


def _best_alignment(
    top: list[str], candidates: list[int], uncommented: dict[int, str], *, is_guess: bool
) -> Alignment | None:
    """Try some lines as the header. `uncommented` has the lines that may be records, by index."""
    scored_lines = list(uncommented.values())[:LOOK_AHEAD][-_LINES_SCORED:]
    merits: dict[Alignment, _Merit] = {}
    for index in candidates:
        header = _uncommented(top[index])
        words = _by_words(header)
        body = [line for later, line in uncommented.items() if later > index][:LOOK_AHEAD]
        if len(words) < 2 or not body:
            continue
        if is_guess and _is_record(words, body[0]):
            if not merits and len(body) > 1:
                return Alignment(index, _by_words)  # There is no header, which is then reported.
            break
        if split := _split_under(header, body):
            is_units = bool(merits) and sum(map(is_unit, words)) > len(words) / 2
            merits[Alignment(index, split)] = _Merit(
                values=_count_values(scored_lines, split),
                is_names=not is_units,
                position=index if top[index].startswith("#") else -index,
            )
    return max(merits, key=merits.__getitem__, default=None)


def _split_under(header: str, body: list[str]) -> Split | None:
    """Return the way of splitting that best makes a table of these lines, if any does."""
    width = len(_by_words(header))
    ways: list[Split] = [_by_gaps, _by_words, _by_position(header, body)]
    for column in reversed(range(min(width, _MAX_PHRASE_COLUMNS))):
        ways.append(partial(_with_a_phrase, width, column))
    working = [way for way in ways if _is_table(way(header), [way(line) for line in body])]
    if not working:
        return None
    best = _by_gaps if _by_gaps in working else max(working, key=partial(_count_values, body))
    fallbacks = ways[:4]  # The three plain ways, and a phrase in the last column that was tried.
    return partial(_by_any, [best, *fallbacks], len(best(header)))


def _count_values(lines: list[str], split: Split) -> int:
    """Count the numbers and dates that a split finds. A wrong one joins them to other words."""
    return sum(1 for line in lines for cell in split(line) if _VALUE.fullmatch(cell))


def _by_any(ways: Sequence[Split], width: int, line: str) -> Texts:
    """Split in the first way that gives `width` cells, or else in the first way.

    A later row may have a gap, or a value that fills its column.
    """
    for way in ways:
        cells = way(line)
        if len(cells) == width:
            return cells
    return ways[0](line)


def _uncommented(line: str) -> str:
    """Blank the ``#`` that may start a header, and leave its names where they are."""
    return f" {line[1:]}" if line.startswith("#") else line


def _is_record(words: Texts, next_line: str) -> bool:
    """Tell whether some words are data, with their values where the next line has its own."""

    def which_are_values(row: Texts) -> list[bool]:
        return [bool(_VALUE.fullmatch(word)) for word in row]

    return holds_values(words) and which_are_values(words) == which_are_values(_by_words(next_line))


def _by_gaps(line: str) -> Texts:
    """Split at each tab, and at each run of two or more spaces."""
    return re.split(r"\s{2,}|\t", line.strip(), maxsplit=MAX_COLUMNS)


def _by_words(line: str, pattern: re.Pattern[str] = _WORD) -> Texts:
    """Split at each space that is not within quotes."""
    words = islice(pattern.finditer(line), MAX_COLUMNS + 1)
    return [word["plain"] or word["quoted"] for word in words]


def _with_a_phrase(width: int, column: int, line: str) -> Texts:
    """Split into words, and give one column all the words that the others leave."""
    words = _by_words(line, _WORD_OR_TIME)
    if len(words) < width:
        return words
    end = column + 1 + len(words) - width
    return [*words[:column], " ".join(words[column:end]), *words[end:]]


def _by_position(header: str, body: list[str]) -> Split:
    """Return a way to split lines at the positions where their columns start."""
    without_footer = body[:-1] if len(body) > 2 else body
    starts = _column_starts(header.expandtabs(), [line.expandtabs() for line in without_footer])

    def split(line: str) -> Texts:
        """Cut a line where the columns start, moving a cut left if it would fall within a word."""
        line = line.expandtabs()
        # A value that is longer than any above it starts further left.
        cuts = [
            line.rfind(" ", 0, start + 1) + 1 if line[start : start + 1].strip() else start
            for start in starts
        ]
        return [line[start:end].strip() for start, end in pairwise([0, *cuts, len(line)])]

    return split


def _column_starts(header: str, lines: list[str]) -> list[int]:
    """Return the position at which each column but the first starts.

    A column lies between gutters that run down the whole table, and has a name and values.
    """
    # This has an x at each position where any of the lines has something.
    ink = "".join(
        "x" if "".join(characters).strip() else " "
        for characters in zip_longest(*lines, fillvalue="")
    )
    all_ink = "".join(
        above.strip() or below for above, below in zip_longest(header, ink, fillvalue=" ")
    )
    blocks = [slice(*block.span()) for block in re.finditer(r"\S+", all_ink)]
    named = [index for index, block in enumerate(blocks) if index == 0 or header[block].strip()]

    def gutter_before(index: int) -> int:
        return blocks[index].start - blocks[index - 1].stop

    starts = []
    for previous, index in pairwise(named):
        block = blocks[index]
        # A name with no values under it is the next word of the last name, if it follows closely.
        if ink[block].strip() or header[: block.start].endswith("  "):
            # Words with no name above them go with the nearer column.
            after_widest_gutter = max(range(index, previous, -1), key=gutter_before)
            starts.append(blocks[after_widest_gutter].start)
    return starts


def _is_table(names: Texts, rows: list[Texts]) -> bool:
    """Tell whether a split has given names, above even rows with a column of numbers or dates."""
    if len(rows) > 2 and len(rows[-1]) < len(names):  # Totals, or a footnote.
        rows = rows[:-1]
    if len(names) < 2 or "" in names[1:] or holds_values(names):
        return False
    if {len(row) for row in rows} != {len(names)}:
        return False
    if len(rows) > 2:  # Units may come first.
        rows = rows[1:]
    if any(_TWO_NUMBERS.fullmatch(text) for row in rows for text in row):
        return False
    fractions = [_fraction_of_values(column) for column in zip(*rows, strict=True)]
    for name, fraction in zip(names, fractions, strict=True):
        # Lines such as "name = 5" or "name: 5" line up too, but are no table.
        is_a_setting = name == "=" or name.endswith(":")
        if is_a_setting or (fraction > 0.5 and _VALUE.fullmatch(name)):
            return False
    mixed_columns = sum(0.25 < fraction < 0.75 for fraction in fractions)
    return max(fractions) >= 0.9 and mixed_columns < 2


def _fraction_of_values(column: Sequence[str]) -> float:
    """Return the fraction of a column's texts, leaving out blanks, that are numbers or dates."""
    texts = [text for text in column if not is_blank(text)]
    return sum(1 for text in texts if _VALUE.fullmatch(text)) / max(1, len(texts))
