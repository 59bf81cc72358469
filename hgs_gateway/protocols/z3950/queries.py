"""Type-1 queries, in a subset of the attributes of Bib-1 and the GEO profile, as clauses."""

from typing import Any

from hgs_gateway.http.messages import decode
from hgs_gateway.model.fields import END, START
from hgs_gateway.model.search.conditions import Condition
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.search.words import words_of
from hgs_gateway.protocols.common import clauses, coverage
from hgs_gateway.protocols.common.clauses import ANYWHERE, FREE_TEXT, Clause
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS
from hgs_gateway.protocols.z3950 import Diagnostic
from hgs_gateway.protocols.z3950.messages import Fields

_SETS = {f"1.2.840.10003.3.{number}" for number in (1, 5, 9)}  # Bib-1, GILS and GEO
_USE, _RELATION, _POSITION, _STRUCTURE, _TRUNCATION, _COMPLETENESS = range(1, 7)
_ELEMENTS = {
    4: "title", 1: "creator", 1003: "creator", 1004: "creator", 21: "subject", 62: "description",
    12: "identifier", 1018: "publisher", 2002: "subject", 2042: "subject",
    1016: ANYWHERE, 1035: ANYWHERE, 1017: FREE_TEXT,
}  # fmt: skip
_DATES, _BOX, _SERVER_CHOICE = (30, 31, 2062), 2060, 1017
_ENDS = {2072: START, 2073: END}
_SIDES = {2038: "w", 2039: "e", 2040: "n", 2041: "s"}
_IN_BOX = {3: "overlaps", 7: "overlaps", 8: "within", 9: "encloses", 10: "outside", 11: "near"}
_PHRASE, _WORD, _WORD_LIST = 1, 2, 6
_COMPARISONS = {1: "<", 2: "<=", 3: "=", 4: ">=", 5: ">"}
_IN_TIME = _COMPARISONS | {7: "=", 14: "<", 15: "<=", 16: "=", 17: ">=", 18: ">"}
# For each other type of attribute: the values that are understood, and the diagnostic for the rest.
_ALLOWED = {
    _POSITION: ((1, 3), 119),
    _STRUCTURE: (
        (1, 2, 3, 4, 5, 6, 100, 101, 102, 104, 105, 106, 107, 108, 109, 200, 201, 207, 210),
        118,
    ),
    _TRUNCATION: ((1, 2, 3, 100, 101), 120),
    _COMPLETENESS: ((1, 2, 3), 122),
}


def read_query(query: tuple[str, Fields]) -> Clause:
    kind, fields = query
    if kind not in ("type-1", "type-101"):
        raise Diagnostic(107, kind)
    _check_set(fields)
    return _node(fields["root"], [])


def element_named(fields: Fields) -> str:
    """By the use attribute of a sort key."""
    _check_set(fields)
    use = _attributes(fields["attributes"]).get(_USE, 0)
    return (_ELEMENTS | dict.fromkeys((*_DATES, 2072), "date") | {2073: "end"}).get(use, "")


def _check_set(fields: Fields) -> None:
    if "attributeSet" in fields and fields["attributeSet"] not in _SETS:
        raise Diagnostic(121, fields["attributeSet"])


def _node(node: tuple[str, Any], seen: list[str]) -> Clause:
    kind, value = node
    if kind == "pair":
        if value["operator"][0] == "prox":
            raise Diagnostic(110, "prox")
        return clauses.joined(
            value["operator"][0], [_node(value[s], seen) for s in ("left", "right")]
        )
    if value[0] != "term":
        raise Diagnostic(18, "result set")
    attributes, text = _attributes(value[1]["attributes"]), _text(*value[1]["value"])
    seen += [text, *words_of(pattern_of(text, run="#"))[1:] * _is_of_words(attributes)]
    if len(seen) > MAX_TEXTS:
        raise Diagnostic(6, MAX_TEXTS)
    try:
        return _term(attributes, text)
    except ValueError as error:
        raise Diagnostic(126, error) from None


def _attributes(elements: list[Fields]) -> dict[int, int]:
    attributes = {}
    for element in elements:
        _check_set(element)
        kind, (form, value) = element["type"], element["value"]
        if not _USE <= kind <= _COMPLETENESS:
            raise Diagnostic(113, kind % 10**9)
        if form != "numeric" or abs(value) > 10**9:
            raise Diagnostic(114 if kind == _USE else 246, "attributes are numbers here")
        if kind in _ALLOWED and value not in _ALLOWED[kind][0]:
            raise Diagnostic(_ALLOWED[kind][1], value)
        attributes[kind] = value
    return attributes


def _text(form: str, value: Any) -> str:
    if form not in ("general", "string", "numeric"):
        raise Diagnostic(229, form)
    if form == "numeric" and abs(value) >= 10**18:
        raise Diagnostic(125, "the number is too large")
    text = str(value) if form == "numeric" else decode(value)
    if len(text) > MAX_TEXT_LENGTH:
        raise Diagnostic(11, MAX_TEXT_LENGTH)
    if not (text := text.strip()):
        raise Diagnostic(125, "the term is empty")
    return text


def _term(attributes: dict[int, int], text: str) -> Clause:
    use, relation = attributes.get(_USE, _SERVER_CHOICE), attributes.get(_RELATION, 3)
    if use in _ELEMENTS and relation == 3:
        return _words(_ELEMENTS[use], text, attributes)
    if use == _BOX and relation in _IN_BOX:
        box = coverage.read_box(text, "nwse")
        return lambda c: coverage.in_box(_IN_BOX[relation], box, c.settings.keep_unlocated)
    condition = _comparison(use, relation, text)
    return lambda _: condition


def _comparison(use: int, relation: int, text: str) -> Condition:
    if use in _DATES and relation in _IN_TIME:
        return coverage.in_time(_IN_TIME[relation], text)
    if use in _ENDS and relation in _IN_TIME:
        return coverage.at_time(_ENDS[use], _IN_TIME[relation], text)
    if use in _SIDES and relation in _COMPARISONS:
        return coverage.at_side(_SIDES[use], _COMPARISONS[relation], text)
    is_known = use in (*_ELEMENTS, *_DATES, *_ENDS, _BOX, *_SIDES)
    raise Diagnostic(117, relation) if is_known else Diagnostic(114, use)


def _is_of_words(attributes: dict[int, int]) -> bool:
    """Where the client says nothing of words, a term may be any part of a value."""
    return _TRUNCATION in attributes or attributes.get(_STRUCTURE) in (_PHRASE, _WORD, _WORD_LIST)


def _words(element: str, text: str, attributes: dict[int, int]) -> Clause:
    truncation, is_complete = attributes.get(_TRUNCATION), attributes.get(_COMPLETENESS, 1) > 1
    is_first = is_complete or attributes.get(_POSITION) == 1
    text = pattern_of(text, run="#" if truncation == 101 else "")
    if not _is_of_words(attributes):
        return clauses.like(element, "%" * (not is_first) + text + "%" * (not is_complete))
    before, after = "%" * (truncation in (2, 3)), "%" * (truncation in (1, 3))
    words = list(filter(words_of, text.split()))
    if attributes.get(_STRUCTURE) == _WORD_LIST and words[1:]:
        return clauses.joined("and", [clauses.phrase(element, before + w + after) for w in words])
    return clauses.phrase(element, before + text + after, is_first=is_first, is_last=is_complete)
