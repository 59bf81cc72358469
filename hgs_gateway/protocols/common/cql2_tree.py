"""A CQL2 filter as a tree, in the shape of CQL2 JSON: parsing it, and reading its nodes.

The cql2 library parses text, behind the limits here. The functions raise ValueError, with words
that can follow the filter's own text.
"""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import Any

Node = Any

MAX_LENGTH = 8000
MAX_DEPTH = 12
MAX_TESTS = 100
_OPERATORS_PER_TEST = 3
_NODES_PER_TEST = 4

_FORMS = {"casei": "folded", "accenti": "unaccented"}
# Nothing in a quoted text or a list of numbers is an operator or a bracket of the filter's.
_QUOTED_OR_NUMBERS = re.compile(r"""'[^']*'|"[^"]*"|\((?:[-+\d.eE\s]+,?)++\)""")
# Each deepens the parser's tree. A minus after a comma is only a sign.
_OPERATOR = re.compile(
    r"(?i)(?<![a-z_:])(?:and|or|not|is|in|like|between|div)|[<>]=?|[=+*/%^|]|(?<!,)(?<!, )-"
)
# Quoted texts are matched too, so that the digits in them are passed over.
_LONG_INTEGER = re.compile(
    r"""(?P<quoted>'[^']*'|"[^"]*")|(?<![\w.:])(?P<digits>-?[0-9]{16,20})(?![\w.])"""
)
_PLACE_OF_ERROR = r"--> \d+:(?P<column>\d+)"  # The library says " --> 1:17".


def parse_text(text: str) -> Node:
    """Return the tree of a filter in CQL2 text."""
    import cql2

    _check_text_size(text)
    # The parser would round long integers to a float. As texts they are read exactly.
    text = _LONG_INTEGER.sub(lambda found: found["quoted"] or f"'{found['digits']}'", text)
    try:
        return cql2.parse_text(text).to_json()
    except Exception as error:  # It has no class of its own for all that it raises.
        place = re.search(_PLACE_OF_ERROR, str(error))
        where = f", from character {place['column']}" if place else ""
        raise ValueError(
            f"is not CQL2 text{where} (a name with a space needs double quotes)"
        ) from None


def _check_text_size(text: str) -> None:
    """Refuse a text that is too large or deep to give to the parser."""
    skeleton = _QUOTED_OR_NUMBERS.sub("", text[: MAX_LENGTH + 1])
    operators = len(_OPERATOR.findall(skeleton))
    if len(text) > MAX_LENGTH or operators > _OPERATORS_PER_TEST * MAX_TESTS:
        raise ValueError(f"has over {MAX_LENGTH:,} characters or {MAX_TESTS} tests")
    brackets = re.findall(r"[][()]", skeleton)
    depths = accumulate(1 if bracket in "([" else -1 for bracket in brackets)
    if max(depths, default=0) > MAX_DEPTH:
        raise ValueError(f"is nested over {MAX_DEPTH} deep")


def check_tree_size(tree: Node) -> None:
    """Refuse a filter in CQL2 JSON that is too large or too deep."""
    level = [tree]
    nodes = 0
    for _ in range(2 * MAX_DEPTH):
        level = [inner for node in level for inner in arguments_of(node)]
        nodes += len(level)
        if nodes > _NODES_PER_TEST * MAX_TESTS:
            raise ValueError(f"has over {MAX_TESTS} tests")
    if level:
        raise ValueError(f"is nested over {MAX_DEPTH} deep")


def arguments_of(node: Node) -> list[Node]:
    """Return an operator's arguments, or an interval's ends. Any other node has none."""
    arguments = node.get("args", node.get("interval")) if isinstance(node, dict) else None
    return arguments if isinstance(arguments, list) else []


def unwrapped(node: Node) -> tuple[Node, tuple[str, ...]]:
    """Return what is within any CASEI and ACCENTI, and the forms of text that they stand for."""
    match node:
        case {"op": "casei" | "accenti" as function, "args": [inner]}:
            inner, form = unwrapped(inner)
            return inner, tuple(sorted({*form, _FORMS[function]}))
    return node, ()


def name_of(node: Node) -> str:
    """Return the name of the field that a node stands for, or '' if it is not a field."""
    inner, _ = unwrapped(node)
    name = inner.get("property") if isinstance(inner, dict) else None
    return name.removeprefix("properties.") if isinstance(name, str) else ""


def names_a_field(node: Node) -> bool:
    """Tell whether a node is a field, or an interval with a field at an end."""
    if name_of(node):
        return True
    is_interval = isinstance(node, dict) and "interval" in node
    return is_interval and any(name_of(end) for end in arguments_of(node))


def values_in(node: Node) -> Iterator[object]:
    """Yield each value that a filter compares with. Shapes have limits of their own."""
    if isinstance(node, list):
        for member in node:
            yield from values_in(member)
    elif isinstance(node, dict):
        for name in "args", "interval", "date", "timestamp":
            if name in node:
                yield from values_in(node[name])
    else:
        yield node


def patterns_in(node: Node) -> Iterator[object]:
    """Yield the pattern of each LIKE."""
    if isinstance(node, dict) and str(node.get("op")).lower() == "like":
        yield from values_in(node)
    else:
        for inner in arguments_of(node):
            yield from patterns_in(inner)
