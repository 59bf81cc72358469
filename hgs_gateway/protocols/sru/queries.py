"""Turn a query in CQL, which the cql library parses, into clauses."""

import logging
import re
import threading
from functools import cache
from typing import Any

from cql.lexer import CQLLexerError
from cql.parser import CQLParser12, CQLParserError

from hgs_gateway.formats import dublin_core
from hgs_gateway.model.search.patterns import pattern_of
from hgs_gateway.model.search.words import words_of
from hgs_gateway.protocols.common import clauses, coverage
from hgs_gateway.protocols.common.clauses import ANYWHERE, FREE_TEXT, Clause
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS
from hgs_gateway.protocols.common.result_sets import ResultSet
from hgs_gateway.protocols.sru import sorting
from hgs_gateway.protocols.sru.diagnostics import Diagnostic, SruError

MAX_QUERY_LENGTH = 8000
SETS = {
    "cql": "info:srw/cql-context-set/1/cql-v1.2",
    "dc": "info:srw/cql-context-set/1/dc-v1.1",
    "sort": "info:srw/cql-context-set/1/sort-v1.0",
    "geo": "urn:hgs-gateway:context-set:geo",
}
"""The context sets, which are CQL's namespaces, by the names that they have here."""
INDEXES = {
    "cql": ("serverChoice", "anyIndexes", "keywords", "anywhere", "allIndexes", "allRecords"),
    "dc": tuple(dublin_core.ELEMENTS),
    "geo": ("box",),
}
_TEXT_RELATIONS = ("=", "scr", "adj", "==", "exact", "<>", "all", "any")
_DATE_RELATIONS = ("=", "==", "<>", "<", "<=", ">", ">=", "within", "encloses")
_BOX_RELATIONS = ("=", "overlaps", "within", "encloses")
_COVERAGE_RELATIONS = {"box": _BOX_RELATIONS, "coverage": _BOX_RELATIONS, "date": _DATE_RELATIONS}
"""The indexes of place and time, with their relations. Every other index is of text."""
_MODIFIERS = ("ignorecase", "masked", "isodate", "word", "string")
_ELEMENTS = {"anywhere": ANYWHERE, "allIndexes": ANYWHERE} | {e: e for e in dublin_core.ELEMENTS}
_CHARACTER = r"(?s)\\.|."  # One character of a term, with the backslash that escapes it if any.
_INNER_ANCHOR = r"\s\^|(?<!\\)\^\s"  # A caret beside a space, such as in "red ^sea".

Prefixes = dict[str, str]
"""Our name for the context set of each prefix that is in force."""

logging.getLogger("cql").setLevel(logging.CRITICAL)  # It logs every visitor's slip as an error.
_parser_lock = threading.Lock()


@cache
def _parser() -> Any:
    """Return the one parser, which is slow to build and must be used under the lock."""
    parser = CQLParser12()
    parser.build()
    return parser


def read_query(text: str) -> ResultSet:
    """Return the records that a query selects, in its order, or raise SruError."""
    if len(text) > MAX_QUERY_LENGTH:
        message = f"A query may have up to {MAX_QUERY_LENGTH} characters."
        raise SruError(Diagnostic.QUERY_TOO_LONG, MAX_QUERY_LENGTH, message)
    try:
        with _parser_lock:
            root = _parser().parse(text).root
    except (CQLParserError, CQLLexerError, RecursionError) as error:
        message = "The query is not valid CQL."
        raise SruError(Diagnostic.QUERY_SYNTAX_ERROR, error.args[0], message) from None
    prefixes = _with_assigned(root, {name: name for name in SETS})
    sorts = [
        sorting.sort_by(_index(str(key.index), prefixes), key.modifiers or [])
        for key in root.sortSpecs or ()
    ]
    return ResultSet(_TreeReader().clause(root, prefixes), sorting.within_limit(sorts))


def _with_assigned(node: Any, prefixes: Prefixes) -> Prefixes:
    """Return the prefixes in force within a node, which may assign some: ``> x = "uri"``."""
    names_by_uri = {uri: name for name, uri in SETS.items()}
    for assigned in node.prefixes:
        if assigned.uri not in names_by_uri:
            message = "That context set is not supported."
            raise SruError(Diagnostic.UNSUPPORTED_CONTEXT_SET, assigned.uri, message)
        prefixes = prefixes | {(assigned.prefix or "").lower(): names_by_uri[assigned.uri]}
    return prefixes


def _index(name: str, prefixes: Prefixes) -> str:
    """Return an index's name as `INDEXES` spells it. With no prefix, it may be in any set."""
    prefix, _, base = name.lower().rpartition(".")
    if prefix and prefix not in prefixes:
        message = f"The context sets are {', '.join(SETS)}."
        raise SruError(Diagnostic.UNSUPPORTED_CONTEXT_SET, prefix, message)
    context_sets = [prefixes[prefix]] if prefix in prefixes else list(SETS)
    for context_set in context_sets:
        for index in INDEXES.get(context_set, ()):
            if index.lower() == base:
                return index
    message = "There is no such index. See the explain record."
    raise SruError(Diagnostic.UNSUPPORTED_INDEX, name, message)


class _TreeReader:
    """Reads one query's tree, and counts its booleans against the limit."""

    def __init__(self) -> None:
        self._booleans = 0

    def clause(self, node: Any, prefixes: Prefixes) -> Clause:
        """Return the clause for a node: two nodes with a boolean, or a search for one term."""
        prefixes = _with_assigned(node, prefixes)
        if not hasattr(node, "operator"):
            return self._search(node, prefixes)
        self._count(1)
        operator = node.operator.value.lower()
        if operator == "prox":
            raise SruError(Diagnostic.UNSUPPORTED_PROXIMITY, "prox", "Proximity is not supported.")
        if node.operator.modifiers:
            name = node.operator.modifiers[0].name
            message = "Booleans take no modifiers."
            raise SruError(Diagnostic.UNSUPPORTED_BOOLEAN_MODIFIER, name, message)
        sides = [self.clause(node.left, prefixes), self.clause(node.right, prefixes)]
        return clauses.joined(operator, sides)

    def _count(self, booleans: int) -> None:
        """Count some booleans. Each further word of a term costs as much as one."""
        self._booleans += booleans
        if self._booleans >= MAX_TEXTS:
            message = f"A query may have up to {MAX_TEXTS} terms."
            raise SruError(Diagnostic.TOO_MANY_BOOLEANS, MAX_TEXTS - 1, message)

    def _search(self, node: Any, prefixes: Prefixes) -> Clause:
        """Return the clause for an index, a relation and a term. The first two may be left out."""
        index = _index(str(node.index or "cql.serverChoice"), prefixes)
        if index == "allRecords":
            # With no terms to fail, this matches every record.
            return clauses.joined("and", [])
        relation, modifiers = _relation_and_modifiers(node.relation)
        _check_term(index, node.term)
        allowed = _COVERAGE_RELATIONS.get(index, _TEXT_RELATIONS)
        if relation not in allowed:
            message = f"{index} takes {' '.join(allowed)}"
            raise SruError(Diagnostic.UNSUPPORTED_RELATION, relation, message)
        if index in _COVERAGE_RELATIONS:
            return _coverage_clause(index, relation, modifiers, node.term)
        return self._text(_ELEMENTS.get(index, FREE_TEXT), relation, modifiers, node.term)

    def _text(self, element: str, relation: str, modifiers: set[str], term: str) -> Clause:
        """Return the clause for a text relation. ``all`` and ``any`` test each word by itself."""
        if relation in ("all", "any"):
            words = [word for word in term.split() if words_of(pattern_of(word, "?", "*"))]
            words = words or [term]
            self._count(len(words) - 1)
            each_word = [self._match(element, "adj", modifiers, word) for word in words]
            return clauses.joined("and" if relation == "all" else "or", each_word)
        if relation == "<>":
            has_a_value = clauses.like(element, "%")
            return clauses.joined("not", [has_a_value, self._match(element, "==", modifiers, term)])
        return self._match(element, relation, modifiers, term)

    def _match(self, element: str, relation: str, modifiers: set[str], term: str) -> Clause:
        """Return the clause that a term is a whole value, any part of one, or some of its words."""
        characters = re.findall(_CHARACTER, term.strip())
        is_whole = relation in ("==", "exact") or "string" in modifiers
        is_first = characters[0] == "^"
        is_last = characters[-1] == "^"
        is_anchored = is_first or is_last
        if (is_whole and is_anchored) or re.search(_INNER_ANCHOR, term.strip()):
            message = "An anchor goes before the first word, or after the last."
            raise SruError(Diagnostic.MISPLACED_ANCHOR, "^", message)
        if is_first:
            characters = characters[1:]
        if is_last:
            characters = characters[:-1]
        pattern = "".join(map(_as_pattern, characters))

        if is_whole and "word" not in modifiers:
            return clauses.like(element, pattern)
        has_wildcard = "*" in characters or "?" in characters
        is_of_words = is_anchored or has_wildcard or relation == "adj" or "word" in modifiers
        if not is_of_words:
            return clauses.like(element, f"%{pattern}%")
        self._count(max(0, len(words_of(pattern)) - 1))
        return clauses.phrase(
            element, pattern, is_first=is_first or is_whole, is_last=is_last or is_whole
        )


def _as_pattern(character: str) -> str:
    """Return one character of a term as part of a LIKE pattern. An escaped one is no wildcard."""
    is_escaped = len(character) > 1
    return pattern_of(character[-1]) if is_escaped else pattern_of(character, "?", "*")


def _relation_and_modifiers(node: Any) -> tuple[str, set[str]]:
    """Return a relation's name and those of its modifiers, in lower case."""
    if not node:
        return "=", set()
    relation = str(node.comparitor).lower().removeprefix("cql.")
    modifiers = set()
    for modifier in node.modifiers or ():
        name = modifier.name.basename.lower()
        is_partial = name == "partial" and relation in ("within", "encloses")
        if name not in _MODIFIERS and not is_partial:
            message = "That modifier is not supported here."
            raise SruError(Diagnostic.UNSUPPORTED_RELATION_MODIFIER, modifier.name, message)
        modifiers.add(name)
    return relation, modifiers


def _check_term(index: str, term: str) -> None:
    if not term.strip():
        raise SruError(Diagnostic.EMPTY_TERM, index, "A term cannot be empty.")
    if len(term) > MAX_TEXT_LENGTH:
        message = f"A term may have up to {MAX_TEXT_LENGTH} characters."
        raise SruError(Diagnostic.TERM_TOO_LONG, MAX_TEXT_LENGTH, message)


def _coverage_clause(index: str, relation: str, modifiers: set[str], term: str) -> Clause:
    """Return the clause for a date or a box."""
    if "partial" in modifiers:
        relation = "="  # Any overlap will do.
    elif relation == "==":
        relation = "within"
    try:
        if index == "date":
            return clauses.constant(coverage.in_time(relation, term))
        return clauses.located(relation, coverage.read_box(term, "wsen"))
    except ValueError as error:
        message = f"The term cannot be read: {error}."
        raise SruError(Diagnostic.INVALID_TERM, term, message) from None
