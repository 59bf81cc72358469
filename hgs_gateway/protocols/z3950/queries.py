"""Turn Type-1 queries, in a subset of the attributes of Bib-1 and the GEO profile, into clauses.

A term has up to one attribute of each type, and each is a number: its use says what is searched,
its relation how that is compared, and the others how a text is matched.
"""

from typing import Any

from hgs_gateway.http.messages import decode
from hgs_gateway.model.fields import END, START
from hgs_gateway.model.search.conditions import Condition
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.search.words import words_of
from hgs_gateway.protocols.common import clauses, coverage
from hgs_gateway.protocols.common.clauses import ANYWHERE, FREE_TEXT, Clause
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS
from hgs_gateway.protocols.z3950.diagnostics import Diagnostic, Z3950Error
from hgs_gateway.protocols.z3950.messages import Fields

Attributes = dict[int, int]
"""The value of each type of attribute that a term has."""

_ATTRIBUTE_SETS = {"1.2.840.10003.3.1", "1.2.840.10003.3.5", "1.2.840.10003.3.9"}
"""Bib-1, GILS and GEO."""
_USE, _RELATION, _POSITION, _STRUCTURE, _TRUNCATION, _COMPLETENESS = range(1, 7)
# BER's integers have no bound, and a huge one could not be written in a reply.
_MAX_ATTRIBUTE = 10**9
_MAX_NUMERIC_TERM = 10**18

# Use attributes.
_SERVER_CHOICE = 1017
_ELEMENTS = {
    4: "title",
    **dict.fromkeys((1, 1003, 1004), "creator"),
    **dict.fromkeys((21, 2002, 2042), "subject"),
    62: "description",
    12: "identifier",
    1018: "publisher",
    **dict.fromkeys((1016, 1035), ANYWHERE),
    _SERVER_CHOICE: FREE_TEXT,
}
_PERIOD = (30, 31, 2062)
_BEGINNING, _ENDING = 2072, 2073
_ENDS_OF_PERIOD = {_BEGINNING: START, _ENDING: END}
_FOOTPRINT = 2060
_SIDES = {2038: "w", 2039: "e", 2040: "n", 2041: "s"}
_SORTED_BY = _ELEMENTS | dict.fromkeys((*_PERIOD, _BEGINNING), "date") | {_ENDING: "end"}

# Relation attributes. Those from 7 up are GEO's.
_EQUAL = 3
_COMPARISONS = {1: "<", 2: "<=", _EQUAL: "=", 4: ">=", 5: ">"}
_IN_BOX = {_EQUAL: "overlaps", 7: "overlaps", 8: "within", 9: "encloses", 10: "outside", 11: "near"}
_IN_TIME = _COMPARISONS | {7: "=", 14: "<", 15: "<=", 16: "=", 17: ">=", 18: ">"}

# Position, structure, truncation and completeness attributes.
_FIRST_IN_FIELD, _ANY_POSITION = 1, 3
_PHRASE, _WORD, _WORD_LIST = 1, 2, 6
_STRUCTURES_IGNORED = (3, 4, 5, 100, 101, 102, 104, 105, 106, 107, 108, 109, 200, 201, 207, 210)
_RIGHT, _LEFT, _BOTH_SIDES, _NOT_TRUNCATED, _HASH_IS_WILDCARD = 1, 2, 3, 100, 101
_INCOMPLETE, _COMPLETE_SUBFIELD, _COMPLETE_FIELD = 1, 2, 3
_UNDERSTOOD = {
    _POSITION: (_FIRST_IN_FIELD, _ANY_POSITION),
    _STRUCTURE: (_PHRASE, _WORD, _WORD_LIST, *_STRUCTURES_IGNORED),
    _TRUNCATION: (_RIGHT, _LEFT, _BOTH_SIDES, _NOT_TRUNCATED, _HASH_IS_WILDCARD),
    _COMPLETENESS: (_INCOMPLETE, _COMPLETE_SUBFIELD, _COMPLETE_FIELD),
}
_IF_NOT_UNDERSTOOD = {
    _POSITION: Diagnostic.UNSUPPORTED_POSITION,
    _STRUCTURE: Diagnostic.UNSUPPORTED_STRUCTURE,
    _TRUNCATION: Diagnostic.UNSUPPORTED_TRUNCATION,
    _COMPLETENESS: Diagnostic.UNSUPPORTED_COMPLETENESS,
}


def read_query(query: tuple[str, Fields]) -> Clause:
    """Return the clause for a Search request's query, or raise Z3950Error."""
    kind, fields = query
    if kind not in ("type-1", "type-101"):
        raise Z3950Error(Diagnostic.UNSUPPORTED_QUERY_TYPE, kind)
    _check_attribute_set(fields)
    return _TreeReader().clause(fields["root"])


def element_to_sort_by(fields: Fields) -> str:
    """Return the element that a sort key's use attribute names, or '' if it names none."""
    _check_attribute_set(fields)
    use = _read_attributes(fields["attributes"]).get(_USE, 0)
    return _SORTED_BY.get(use, "")


def _check_attribute_set(fields: Fields) -> None:
    if "attributeSet" in fields and fields["attributeSet"] not in _ATTRIBUTE_SETS:
        raise Z3950Error(Diagnostic.UNSUPPORTED_ATTRIBUTE_SET, fields["attributeSet"])


class _TreeReader:
    """Reads one query's tree, and counts its terms against the limit."""

    def __init__(self) -> None:
        self._terms = 0

    def clause(self, node: tuple[str, Any]) -> Clause:
        """Return the clause for a node: a pair of nodes with an operator, or an operand."""
        kind, content = node
        if kind == "pair":
            operator, _ = content["operator"]
            if operator == "prox":
                raise Z3950Error(Diagnostic.UNSUPPORTED_OPERATOR, "prox")
            sides = [self.clause(content["left"]), self.clause(content["right"])]
            return clauses.joined(operator, sides)

        operand_kind, term = content
        if operand_kind != "term":
            raise Z3950Error(Diagnostic.RESULT_SET_AS_TERM, "result set")
        attributes = _read_attributes(term["attributes"])
        text = _read_text(*term["value"])
        self._count(attributes, text)
        try:
            return _term_clause(attributes, text)
        except ValueError as error:
            raise Z3950Error(Diagnostic.ILLEGAL_TERM_VALUE, error) from None

    def _count(self, attributes: Attributes, text: str) -> None:
        """Count a term. One that is matched as words counts once for each."""
        if _is_matched_as_words(attributes):
            self._terms += max(1, len(words_of(pattern_of(text, run="#"))))
        else:
            self._terms += 1
        if self._terms > MAX_TEXTS:
            raise Z3950Error(Diagnostic.TOO_MANY_BOOLEANS, MAX_TEXTS)


def _read_attributes(elements: list[Fields]) -> Attributes:
    """Return a term's attributes by type, or raise Z3950Error for one that is not supported.

    The values of use and relation are checked later, since they depend on each other.
    """
    attributes = {}
    for element in elements:
        _check_attribute_set(element)
        kind = element["type"]
        form, value = element["value"]
        if not _USE <= kind <= _COMPLETENESS:
            raise Z3950Error(Diagnostic.UNSUPPORTED_ATTRIBUTE_TYPE, kind % _MAX_ATTRIBUTE)
        if form != "numeric" or abs(value) > _MAX_ATTRIBUTE:
            if kind == _USE:
                diagnostic = Diagnostic.UNSUPPORTED_USE
            else:
                diagnostic = Diagnostic.UNSUPPORTED_COMPLEX_ATTRIBUTE
            raise Z3950Error(diagnostic, "attributes are numbers here")
        if kind in _UNDERSTOOD and value not in _UNDERSTOOD[kind]:
            raise Z3950Error(_IF_NOT_UNDERSTOOD[kind], value)
        attributes[kind] = value
    return attributes


def _read_text(form: str, value: Any) -> str:
    """Return a term's value, which is bytes or a number, as text."""
    if form not in ("general", "string", "numeric"):
        raise Z3950Error(Diagnostic.UNSUPPORTED_TERM_TYPE, form)
    if form == "numeric" and abs(value) >= _MAX_NUMERIC_TERM:
        raise Z3950Error(Diagnostic.MALFORMED_TERM, "the number is too large")
    text = str(value) if form == "numeric" else decode(value)
    if len(text) > MAX_TEXT_LENGTH:
        raise Z3950Error(Diagnostic.TOO_MANY_CHARACTERS, MAX_TEXT_LENGTH)
    if not text.strip():
        raise Z3950Error(Diagnostic.MALFORMED_TERM, "the term is empty")
    return text.strip()


def _term_clause(attributes: Attributes, text: str) -> Clause:
    """Return the clause for one term. Raises ValueError if its text does not suit its use."""
    use = attributes.get(_USE, _SERVER_CHOICE)
    relation = attributes.get(_RELATION, _EQUAL)
    if use in _ELEMENTS and relation == _EQUAL:
        return _text_clause(_ELEMENTS[use], text, attributes)
    if use == _FOOTPRINT and relation in _IN_BOX:
        return clauses.located(_IN_BOX[relation], coverage.read_box(text, "nwse"))
    return clauses.constant(_comparison(use, relation, text))


def _comparison(use: int, relation: int, text: str) -> Condition:
    """Return a comparison with a date or a coordinate. Any other term is refused here."""
    if use in _PERIOD and relation in _IN_TIME:
        return coverage.in_time(_IN_TIME[relation], text)
    if use in _ENDS_OF_PERIOD and relation in _IN_TIME:
        return coverage.at_time(_ENDS_OF_PERIOD[use], _IN_TIME[relation], text)
    if use in _SIDES and relation in _COMPARISONS:
        return coverage.at_side(_SIDES[use], _COMPARISONS[relation], text)
    if use in (*_ELEMENTS, *_PERIOD, *_ENDS_OF_PERIOD, _FOOTPRINT, *_SIDES):
        raise Z3950Error(Diagnostic.UNSUPPORTED_RELATION, relation)
    raise Z3950Error(Diagnostic.UNSUPPORTED_USE, use)


def _is_matched_as_words(attributes: Attributes) -> bool:
    """Tell whether the client says anything of words. If not, a term may be any part of a value."""
    return _TRUNCATION in attributes or attributes.get(_STRUCTURE) in (_PHRASE, _WORD, _WORD_LIST)


def _text_clause(element: str, text: str, attributes: Attributes) -> Clause:
    """Return the clause for a text term: a substring, a phrase, or a list of words in any order.

    Truncation puts a wildcard at an end. Position and completeness tie the term to the start of a
    value, or to both its ends.
    """
    truncation = attributes.get(_TRUNCATION)
    is_complete = attributes.get(_COMPLETENESS, _INCOMPLETE) != _INCOMPLETE
    is_first = is_complete or attributes.get(_POSITION) == _FIRST_IN_FIELD
    pattern = pattern_of(text, run="#" if truncation == _HASH_IS_WILDCARD else "")
    if not _is_matched_as_words(attributes):
        before = "" if is_first else "%"
        after = "" if is_complete else "%"
        return clauses.like(element, before + pattern + after)

    before = "%" if truncation in (_LEFT, _BOTH_SIDES) else ""
    after = "%" if truncation in (_RIGHT, _BOTH_SIDES) else ""
    words = [word for word in pattern.split() if words_of(word)]
    if attributes.get(_STRUCTURE) == _WORD_LIST and len(words) > 1:
        each_word = [clauses.phrase(element, before + word + after) for word in words]
        return clauses.joined("and", each_word)
    return clauses.phrase(element, before + pattern + after, is_first=is_first, is_last=is_complete)
