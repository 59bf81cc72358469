"""What detection knows of a source: its columns, a fair sample, and the columns with few values."""

import random
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import TypeVar

from hgs_gateway.config.settings import Fields
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.cells.times import NUMERIC_DATE
from hgs_gateway.ingest.nesting import parse_nested, paths_in, root_of, value_at
from hgs_gateway.ingest.readers.expansion import MAX_NAME
from hgs_gateway.ingest.rows import HELD_BYTES, MAX_COLUMNS, TOO_WIDE, Row, take
from hgs_gateway.ingest.vocabulary import meanings, means, words_of
from hgs_gateway.model.values.text import as_text, is_blank

T = TypeVar("T")

SAMPLE_ROWS = 1000
HANDFUL = 20
"""The most distinct values that a column may have and still be offered as a list to choose from."""
MAX_LABEL = 100
"""The longest that a value in such a list may be."""

_MAX_SAMPLE_BYTES = 2 * HELD_BYTES
_BATCH_ROWS = 256
_VALUES_TESTED = 100
_VALUES_SEARCHED_FOR_PATHS = 50
_MAX_PATHS = 300
_DOT_BEFORE_A_NAME = re.compile(r"\.(?=[^\W\d])")  # It splits "a.b", but not "band 1.5".


@dataclass(frozen=True)
class ColumnProfile:
    """One column, or one path into a column: the words of its name, and its sampled values."""

    name: str
    values: list[object]
    """The values in the sample that are not blank."""
    filled: float
    """The fraction of the sampled rows that have a value."""
    is_nested: bool = False
    """Whether it is a path into another column's cells."""

    @cached_property
    def words(self) -> tuple[str, ...]:
        """All the words of its name, in lower case and without accents."""
        return words_of(self.name)

    @cached_property
    def own_words(self) -> tuple[str, ...]:
        """Its words without those that say nothing, such as ``properties.`` and ``of``."""
        *prefixes, last = _DOT_BEFORE_A_NAME.split(self.name)
        parts = [prefix for prefix in prefixes if not _all_mean(words_of(prefix), "wrapper")]
        words = tuple(word for part in [*parts, last] for word in words_of(part))
        return tuple(word for word in words if "particle" not in meanings(word)) or words

    @cached_property
    def key(self) -> str:
        """Its own words run together, so that "Geo Point 2D" gives "geopoint2d"."""
        return "".join(self.own_words)

    @cached_property
    def texts(self) -> list[str]:
        """Its values as text."""
        return [as_text(value) for value in self.values]

    @cached_property
    def distinct(self) -> float:
        """The fraction of its values that are distinct. It is 1 if none is repeated."""
        return len(set(self.texts)) / max(1, len(self.texts))

    @cached_property
    def mean_length(self) -> float:
        """The mean number of characters in its values."""
        return sum(map(len, self.texts)) / max(1, len(self.texts))

    @property
    def is_constant(self) -> bool:
        """Whether it has several values, and they are all the same."""
        return len(self.values) > 1 and len(set(self.texts)) == 1

    @property
    def is_flat(self) -> bool:
        """Whether none of its values is an object."""
        return self.fraction(_is_object) == 0

    def has_word(self, *words: str) -> bool:
        """Tell whether its name has any of these very words."""
        return any(word in self.words for word in words)

    def means(self, *wanted: str) -> bool:
        """Tell whether any word of its name has one of these meanings in the vocabulary."""
        return means(self.name, *wanted)

    def is_just(self, *wanted: str) -> bool:
        """Tell whether every one of its own words has one of these meanings."""
        return _all_mean(self.own_words, *wanted)

    def words_besides(self, *unwanted: str) -> frozenset[str]:
        """Return those of its own words that have none of these meanings."""
        return frozenset(word for word in self.own_words if meanings(word).isdisjoint(unwanted))

    def fraction(self, test: Callable[[object], object]) -> float:
        """Return the fraction of its values that pass a test, judged from up to a hundred of them.

        A value fails if the test raises ValueError, so any reader of cells can serve as a test.
        """
        tested = evenly_spaced(self.values, _VALUES_TESTED)
        passed = 0
        for value in tested:
            try:
                if test(value):
                    passed += 1
            except ValueError:
                continue
        return passed / max(1, len(tested))


@dataclass
class TableProfile:
    """A source's columns, a sample of its rows, and what its format says about them."""

    names: list[str]
    """The names of all its columns, in order."""
    sample: list[Row]
    few: dict[str, set[str]] = field(default_factory=dict)
    """The columns with no more than a handful of distinct values in all, and those values."""
    key: str = ""
    """The column that the source itself declares to be its key."""
    known: Fields = Fields()  # noqa: RUF009
    """The roles that follow from a well-known schema, such as STAC's."""
    hidden: set[str] = field(default_factory=set)
    """Columns that are published only if the settings name them."""
    lacks_a_type_for_days: bool = False
    """Whether a column of days may come as midnights, as in workbooks and data frames."""
    declares_types: bool = True
    """Whether a text is meant as text. JSON exports and workbooks often quote their numbers."""
    always: set[str] = field(default_factory=set)
    """Columns that are published whatever the settings say, being made from those that are."""
    x_first: set[str] = field(default_factory=set)
    """Columns whose type says that their pairs have longitude first."""
    _parsed_cells: dict[str, list[object]] = field(default_factory=dict, init=False, repr=False)
    """The cells of each column that a path has led into, so that they are parsed only once."""

    def mixes_date_orders(self) -> bool:
        """Tell whether any column has both dates with the day first and with the month first."""
        for name in self.names:
            orders = {date_order(row.cells.get(name)) for row in self.sample}
            if "day-first" in orders and "month-first" in orders:
                return True
        return False

    def cells(self, name: str) -> list[object]:
        """Return each sampled row's value in a column or at a path, with the blank ones."""
        root = None if name in self.names else root_of(name, self.names)
        if not root:
            return [row.cells.get(name) for row in self.sample]
        if root not in self._parsed_cells:
            self._parsed_cells[root] = [parse_nested(row.cells.get(root)) for row in self.sample]
        path = name.removeprefix(f"{root}.")
        return [value_at(cell, path) for cell in self._parsed_cells[root]]

    def column(self, name: str) -> ColumnProfile:
        """Return the profile of a column or a path. One that does not exist has no values."""
        values = [value for value in self.cells(name) if not is_blank(value) and value != []]
        filled = len(values) / max(1, len(self.sample))
        return ColumnProfile(name, values, filled, is_nested=name not in self.names)

    def paths(self, columns: Iterable[ColumnProfile]) -> list[str]:
        """Return the commonest paths that lead into these columns' cells, commonest first."""
        counts: Counter[str] = Counter()
        for column in columns:
            for value in evenly_spaced(column.values, _VALUES_SEARCHED_FOR_PATHS):
                for path in dict.fromkeys(paths_in(value, column.name)):
                    counts[path] += 1
        return [path for path, _ in counts.most_common(_MAX_PATHS) if path not in self.names]


class TooWideError(SourceError):
    """A source has too many columns, or too long a name. The message lacks the file's name."""


def profile_rows(rows: Iterable[Row]) -> TableProfile:
    """Profile a source by reading every row, since a sorted file's first say little of the rest."""
    remaining = iter(rows)
    profiler = _Profiler()
    while batch := take(remaining, _BATCH_ROWS, attrgetter("size")):
        profiler.add(batch)
    return profiler.finish()


def date_order(value: object) -> str:
    """Return "day-first" or "month-first" if a date can be read only that way, and otherwise ''."""
    found = NUMERIC_DATE.fullmatch(value) if isinstance(value, str) else None
    if not found:
        return ""
    first, second = int(found["first"]), int(found["second"])
    if second <= 12 < first <= 31:
        return "day-first"
    if first <= 12 < second <= 31:
        return "month-first"
    return ""


def evenly_spaced(items: list[T], at_most: int) -> list[T]:
    """Return no more than so many of the items, taken at equal steps from the first."""
    step = len(items) // at_most + 1
    return items[::step]


def _all_mean(words: Sequence[str], *wanted: str) -> bool:
    return bool(words) and all(not meanings(word).isdisjoint(wanted) for word in words)


def _is_object(value: object) -> bool:
    return isinstance(value, dict) or as_text(value).startswith("{")


class _Reservoir:
    """A fair sample of up to `SAMPLE_ROWS` rows, or of fewer if they are large."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self._random = random.Random(0)  # The same source must always give the same sample.
        self._capacity = SAMPLE_ROWS
        self._offered = 0
        self._bytes = 0

    def offer(self, row: Row) -> None:
        """Take or pass over a row, so that all those offered so far are equally likely to be in."""
        self._offered += 1
        if len(self.rows) < self._capacity:
            self.rows.append(row)
        else:
            slot = int(self._random.random() * self._offered)
            if slot >= self._capacity:
                return
            self._bytes -= self.rows[slot].size
            self.rows[slot] = row
        self._bytes += row.size
        while self._bytes > _MAX_SAMPLE_BYTES and len(self.rows) > 1:
            dropped = self.rows.pop(int(self._random.random() * len(self.rows)))
            self._bytes -= dropped.size
            self._capacity = len(self.rows)


class _Profiler:
    """Builds a TableProfile from batches of rows, in bounded memory."""

    def __init__(self) -> None:
        self._names: dict[str, None] = {}  # A set that keeps its order.
        self._few_values: dict[str, set[str]] = {}
        self._reservoir = _Reservoir()
        # For each column, a row that the sample must not miss: the first that has a value in it,
        # or the first that shows whether its dates have the day or the month first.
        self._witnesses: dict[str, Row] = {}
        self._awaiting_date_order: set[str] = set()

    def add(self, batch: list[Row]) -> None:
        """Take some more rows into account."""
        known_names = self._names.keys()
        for row in batch:
            if not row.cells.keys() <= known_names:
                self._add_columns_of(row)
            self._reservoir.offer(row)
        self._find_first_values(batch)
        self._find_date_orders(batch)
        self._collect_few_values(batch)

    def finish(self) -> TableProfile:
        """Return the profile of all the rows that were added."""
        sample = self._reservoir.rows
        sampled = {id(row) for row in sample}
        for name in self._names:
            witness = self._witnesses.get(name)
            if witness is not None and id(witness) not in sampled:
                sampled.add(id(witness))
                sample.append(witness)
        schemas = {row.schema for row in sample}
        common_schema = schemas.pop() if len(schemas) == 1 else None
        return TableProfile(
            list(self._names),
            sample,
            self._few_values,
            known=common_schema or Fields(),
            lacks_a_type_for_days=True,
        )

    def _add_columns_of(self, row: Row) -> None:
        """Note the columns that are new in a row. Raise TooWideError if they pass a limit."""
        for name in row.cells:
            if name not in self._names:
                self._names[name] = None
                self._few_values[name] = set()
        if len(self._names) > MAX_COLUMNS:
            raise TooWideError(f"{row.place}: {TOO_WIDE}")
        if max(map(len, row.cells)) > MAX_NAME:
            raise TooWideError(f"{row.place}: a column's name is over {MAX_NAME:,} characters")

    def _find_first_values(self, batch: list[Row]) -> None:
        """Keep the first row with a value in each column, so that the sample shows rare ones."""
        for name in self._names.keys() - self._witnesses.keys():
            first = next((row for row in batch if not is_blank(row.cells.get(name))), None)
            if first is not None:
                self._witnesses[name] = first
                if NUMERIC_DATE.fullmatch(as_text(first.cells[name])):
                    self._awaiting_date_order.add(name)

    def _find_date_orders(self, batch: list[Row]) -> None:
        """Keep the first row that shows a column's order of day and month, such as 25/01/2011."""
        for name in list(self._awaiting_date_order):
            first = next((row for row in batch if date_order(row.cells.get(name))), None)
            if first is not None:
                self._witnesses[name] = first
                self._awaiting_date_order.remove(name)

    def _collect_few_values(self, batch: list[Row]) -> None:
        """Add to the values of the columns that have few, and give up on those that have many."""
        for name, values in list(self._few_values.items()):
            values.update([as_text(row.cells.get(name)) for row in batch])
            values.discard("")
            if len(values) > HANDFUL or max(map(len, values), default=0) > MAX_LABEL:
                del self._few_values[name]
