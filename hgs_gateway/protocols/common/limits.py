"""Limits on what a request names and compares, however it is spelt.

They apply to what has been parsed, so an address, a form, JSON and CQL2 text all meet the same
ones. The functions raise ValueError, with words that can follow a parameter's name.
"""

from collections.abc import Collection, Iterable, Iterator

from hgs_gateway.model.fields import FieldType
from hgs_gateway.model.search.conditions import And, Condition, In, Like, Not, Or

MAX_NAME_LENGTH = 1000
MAX_VALUE_LENGTH = 8000
MAX_VALUES = 10_000
MAX_VALUE_CHARACTERS = 500_000
MAX_PATTERN_CHARACTERS = 8000
MAX_COMPARISONS = 2500
MAX_CASELESS_CHARACTERS = 100_000


def check_names(names: Iterable[str]) -> None:
    """Refuse a field's name that is too long to be worth looking for."""
    if any(len(name) > MAX_NAME_LENGTH for name in names):
        raise ValueError(f"has a name of over {MAX_NAME_LENGTH:,} characters")


def check_values(values: Collection[object]) -> None:
    """Refuse too much to compare with. `values` are those of all a parameter's tests together."""
    if len(values) > MAX_VALUES:
        raise ValueError(f"has over {MAX_VALUES:,} values in all")
    lengths = [len(value) for value in values if isinstance(value, str)]
    if max(lengths, default=0) > MAX_VALUE_LENGTH:
        raise ValueError(f"has a value of over {MAX_VALUE_LENGTH:,} characters")
    if sum(lengths) > MAX_VALUE_CHARACTERS:
        raise ValueError(f"has values of over {MAX_VALUE_CHARACTERS:,} characters in all")


def check_patterns(patterns: Iterable[object]) -> None:
    """Refuse LIKE patterns that are long together. Compiling them cannot be interrupted."""
    characters = sum(len(pattern) for pattern in patterns if isinstance(pattern, str))
    if characters > MAX_PATTERN_CHARACTERS:
        raise ValueError(f"has LIKE patterns of over {MAX_PATTERN_CHARACTERS:,} characters in all")


def check_comparisons(condition: Condition) -> None:
    """Refuse lists that are too long to be tried one value at a time.

    A list of texts or numbers is one lookup. In a list of times, or of texts in any case, each
    value is a comparison of its own, which has to be compiled or written as SQL.
    """
    comparisons = characters = 0
    for test in _tests_in(condition):
        if isinstance(test, In) and test.field.type is FieldType.INSTANT:
            comparisons += len(test.values)
        else:
            comparisons += 1
        if isinstance(test, Like):
            characters += len(test.pattern)
    if comparisons > MAX_COMPARISONS:
        raise ValueError(
            f"has over {MAX_COMPARISONS:,} values that are compared one by one, "
            "as times, members of arrays and texts in CASEI are"
        )
    if characters > MAX_CASELESS_CHARACTERS:
        raise ValueError(f"has over {MAX_CASELESS_CHARACTERS:,} characters in CASEI and LIKE")


def _tests_in(condition: Condition) -> Iterator[Condition]:
    """Yield the single tests in a condition, from under every And, Or and Not."""
    if isinstance(condition, And | Or):
        for term in condition.terms:
            yield from _tests_in(term)
    elif isinstance(condition, Not):
        yield from _tests_in(condition.term)
    else:
        yield condition
