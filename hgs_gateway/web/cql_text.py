"""Write the pieces of a CQL2 text filter, for the choices that a visitor makes in the form."""

from collections.abc import Iterable

Bound = tuple[str, float]
"""An operator and a number, such as (">=", 10)."""


def identifier(column: str) -> str:
    """Return a column's name in double quotes, which suit any name."""
    return '"' + column.replace('"', '""') + '"'


def literal(value: object) -> str:
    """Return a text, a truth value or a number as CQL2 spells it."""
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    return str(value)


def within(column: str, bounds: Iterable[Bound]) -> str:
    """Return the test that a column keeps to all of some bounds."""
    tests = (f"{identifier(column)} {operator} {number:.15g}" for operator, number in bounds)
    return " AND ".join(tests)


def any_of(tests: Iterable[str]) -> str:
    """Return the test that one of some tests holds. With none to choose from, nothing passes."""
    return " OR ".join(sorted(set(tests))) or "FALSE"


def all_of(tests: list[str]) -> str:
    """Return the test that all of some tests hold, or '' if there are none."""
    if len(tests) == 1:
        return tests[0]
    return " AND ".join(f"({test})" for test in tests)
