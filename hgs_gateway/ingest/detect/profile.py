"""What detection knows of a source: its columns, a fair sample, and the columns with few values."""

import random
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter

from hgs_gateway.config.settings import Fields
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.cells.times import NUMERIC_DATE
from hgs_gateway.ingest.nesting import opened, paths_in, root_of, value_at
from hgs_gateway.ingest.readers.expansion import MAX_NAME
from hgs_gateway.ingest.rows import HELD_BYTES, MAX_COLUMNS, TOO_WIDE, Row, take
from hgs_gateway.ingest.vocabulary import meanings, means, words_of
from hgs_gateway.model.values.text import as_text, is_blank

SAMPLE = 1000
HANDFUL = 20
MAX_LABEL = 100
_BATCH = 256
_MAX_PATHS = 300


@dataclass(frozen=True)
class ColumnProfile:
    name: str
    values: list[object]
    """Those of the sample that are not blank."""
    filled: float
    """The share of rows that have a value."""

    is_nested: bool = False

    @cached_property
    def words(self) -> tuple[str, ...]:
        return words_of(self.name)

    @cached_property
    def own_words(self) -> tuple[str, ...]:
        """Without those that say nothing, such as ``properties.`` and ``of``."""
        *above, last = re.split(r"\.(?=[^\W\d])", self.name)
        parts = [*(part for part in above if not _is_only(words_of(part), "wrapper")), last]
        words = tuple(word for part in parts for word in words_of(part))
        return tuple(word for word in words if not _is_only([word], "particle")) or words

    @cached_property
    def key(self) -> str:
        """The name in lower case, with nothing between its words."""
        return "".join(self.own_words)

    @cached_property
    def texts(self) -> list[str]:
        return [as_text(value) for value in self.values]

    @cached_property
    def distinct(self) -> float:
        """The share of its values that differ from each other."""
        return len(set(self.texts)) / max(1, len(self.texts))

    @cached_property
    def length(self) -> float:
        return sum(map(len, self.texts)) / max(1, len(self.texts))

    def has(self, words: Iterable[str]) -> bool:
        return any(word in self.words for word in words)

    def means(self, *wanted: str) -> bool:
        """Whether a word of its name has one of these meanings in the vocabulary."""
        return means(self.name, *wanted)

    def is_just(self, *wanted: str) -> bool:
        return _is_only(self.own_words, *wanted)

    def besides(self, *unwanted: str) -> frozenset[str]:
        """Its other words."""
        return frozenset(word for word in self.own_words if meanings(word).isdisjoint(unwanted))

    @property
    def is_constant(self) -> bool:
        return len(self.values) > 1 and len(set(self.texts)) == 1

    @property
    def is_flat(self) -> bool:
        """Whether none of its values is an object."""
        return not self.share(lambda value: isinstance(value, dict) or as_text(value)[:1] == "{")

    def share(self, test: Callable[[object], object]) -> float:
        """The share of its values that pass a test. To raise ValueError is to fail."""
        tried, passed = self.values[:: len(self.values) // 100 + 1], 0
        for value in tried:
            try:
                passed += bool(test(value))
            except ValueError:
                continue
        return passed / max(1, len(tried))


def _is_only(words: Sequence[str], *wanted: str) -> bool:
    return bool(words) and all(not meanings(word).isdisjoint(wanted) for word in words)


@dataclass
class TableProfile:
    names: list[str]
    sample: list[Row]
    few: dict[str, set[str]] = field(default_factory=dict)
    """The columns with no more than a handful of distinct values in all, and those values."""
    key: str = ""
    """The column that the source itself declares to be its key."""
    known: Fields = Fields()  # noqa: RUF009
    """The parts that follow from a well-known schema."""
    hidden: set[str] = field(default_factory=set)
    """Columns that are published only if the settings name them."""
    lacks_a_type_for_days: bool = False
    """Workbooks and data frames write a column of days as midnights."""
    declares_types: bool = True
    """Whether a text is meant as text. JSON exports and workbooks often quote their numbers."""
    always: set[str] = field(default_factory=set)
    """Columns that are published whatever the settings say, being made from those that are."""
    x_first: set[str] = field(default_factory=set)
    """Columns whose type says that their pairs have longitude first."""
    _opened: dict[str, list[object]] = field(default_factory=dict, init=False, repr=False)

    def mixes_date_orders(self) -> bool:
        orders = ({date_order(row.cells.get(name)) for row in self.sample} for name in self.names)
        return any(found >= {"day-first", "month-first"} for found in orders)

    def cells(self, name: str) -> list[object]:
        """Each row's, in a column or at a path."""
        if name in self.names or not (root := root_of(name, self.names)):
            return [row.cells.get(name) for row in self.sample]
        if root not in self._opened:
            self._opened[root] = [opened(row.cells.get(root)) for row in self.sample]
        return [value_at(held, name[len(root) + 1 :]) for held in self._opened[root]]

    def column(self, name: str) -> ColumnProfile:
        values = [value for value in self.cells(name) if not is_blank(value) and value != []]
        return ColumnProfile(
            name, values, len(values) / max(1, len(self.sample)), name not in self.names
        )

    def paths(self, columns: Iterable[ColumnProfile]) -> list[str]:
        """The commonest of those that lead into some columns' cells."""
        found = Counter(
            path
            for column in columns
            for value in column.values[:: len(column.values) // 50 + 1]
            for path in dict.fromkeys(paths_in(value, column.name))
        )
        return [path for path, _ in found.most_common(_MAX_PATHS) if path not in self.names]


class TooWideError(SourceError):
    """Its message lacks the name of the file."""


class _Reservoir:
    """A fair sample of up to `SAMPLE` rows, or of fewer if they are large."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._chance, self._room, self._seen, self._size = random.Random(0), SAMPLE, 0, 0

    def offer(self, row: Row) -> None:
        self._seen += 1
        if len(self.rows) < self._room:
            self.rows.append(row)
        elif (slot := int(self._chance.random() * self._seen)) < self._room:
            self._size -= self.rows[slot].size
            self.rows[slot] = row
        else:
            return
        self._size += row.size
        while self._size > 2 * HELD_BYTES and len(self.rows) > 1:
            self._size -= self.rows.pop(int(self._chance.random() * len(self.rows))).size
            self._room = len(self.rows)


def profile_rows(rows: Iterable[Row]) -> TableProfile:
    """Read every row, since a sorted file's first rows say little of the rest."""
    rows = iter(rows)
    names: dict[str, None] = {}
    few: dict[str, set[str]] = {}
    reservoir = _Reservoir()
    telling: dict[str, Row] = {}  # For each column, a row that the sample must not miss.
    undecided: set[str] = set()  # Columns of dates that may still be day first or month first.
    while batch := take(rows, _BATCH, attrgetter("size")):
        for row in batch:
            if not row.cells.keys() <= names.keys():
                few.update({name: set() for name in row.cells if name not in names})
                names.update(dict.fromkeys(row.cells))
                if len(names) > MAX_COLUMNS:
                    raise TooWideError(f"{row.place}: {TOO_WIDE}")
                if max(map(len, row.cells)) > MAX_NAME:
                    message = f"a column's name is over {MAX_NAME:,} characters"
                    raise TooWideError(f"{row.place}: {message}")
            reservoir.offer(row)
        for name in sorted(names.keys() - telling.keys()):
            if first := next((row for row in batch if not is_blank(row.cells.get(name))), None):
                telling[name] = first
                if NUMERIC_DATE.fullmatch(as_text(first.cells[name])):
                    undecided.add(name)
        for name in list(undecided):
            if first := next((row for row in batch if date_order(row.cells.get(name))), None):
                telling[name] = first
                undecided.remove(name)
        for name in list(few):
            few[name].update(as_text(row.cells.get(name)) for row in batch)
            few[name].discard("")
            if len(few[name]) > HANDFUL or max(map(len, few[name]), default=0) > MAX_LABEL:
                del few[name]
    sample = reservoir.rows
    held = {id(row) for row in sample}
    sample += {
        id(row): row for name in names if id(row := telling.get(name, sample[0])) not in held
    }.values()
    schemas = {row.schema for row in sample}
    return TableProfile(
        list(names),
        sample,
        few,
        known=(len(schemas) == 1 and schemas.pop()) or Fields(),
        lacks_a_type_for_days=True,
    )


def date_order(value: object) -> str:
    """'day-first' or 'month-first' if the value can only be read that way, or else ''."""
    if isinstance(value, str) and (found := NUMERIC_DATE.fullmatch(value)):
        first, second = int(found[1]), int(found[3])
        if second <= 12 < first <= 31:
            return "day-first"
        if first <= 12 < second <= 31:
            return "month-first"
    return ""
