"""CQL as clauses."""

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
from hgs_gateway.protocols.sru import Diagnostic, sorting

MAX_QUERY_LENGTH = 8000
SETS = {
    "cql": "info:srw/cql-context-set/1/cql-v1.2",
    "dc": "info:srw/cql-context-set/1/dc-v1.1",
    "sort": "info:srw/cql-context-set/1/sort-v1.0",
    "geo": "urn:hgs-gateway:context-set:geo",
}
INDEXES = {
    "cql": ("serverChoice", "anyIndexes", "keywords", "anywhere", "allIndexes", "allRecords"),
    "dc": (*dublin_core.ELEMENTS,),
    "geo": ("box",),
}
_TEXT_RELATIONS = ("=", "scr", "adj", "==", "exact", "<>", "all", "any")
_DATE_RELATIONS = ("=", "==", "<>", "<", "<=", ">", ">=", "within", "encloses")
_BOX_RELATIONS = ("=", "overlaps", "within", "encloses")
_ELEMENTS = {"anywhere": ANYWHERE, "allIndexes": ANYWHERE} | {e: e for e in dublin_core.ELEMENTS}

logging.getLogger("cql").setLevel(logging.CRITICAL)  # It logs every visitor's slip as an error.
_parsing = threading.Lock()


@cache
def _parser() -> Any:
    parser = CQLParser12()
    parser.build()
    return parser


def read_query(text: str) -> ResultSet:
    if len(text) > MAX_QUERY_LENGTH:
        raise Diagnostic(
            12, MAX_QUERY_LENGTH, f"A query may have up to {MAX_QUERY_LENGTH} characters."
        )
    try:
        with _parsing:
            root = _parser().parse(text).root
    except (CQLParserError, CQLLexerError, RecursionError) as error:
        raise Diagnostic(10, error.args[0], "The query is not valid CQL.") from None
    sets = _assigned(root, {name: name for name in SETS})
    sorts = [
        sorting.sort_by(_index(str(key.index), sets), key.modifiers or [])
        for key in root.sortSpecs or ()
    ]
    return ResultSet(_Reader().clause(root, sets), sorting.limited(sorts))


def _assigned(node: Any, sets: dict[str, str]) -> dict[str, str]:
    for assigned in node.prefixes:
        if not (ours := [name for name, uri in SETS.items() if uri == assigned.uri]):
            raise Diagnostic(15, assigned.uri, "That context set is not supported.")
        sets = sets | {(assigned.prefix or "").lower(): ours[0]}
    return sets


class _Reader:
    def __init__(self) -> None:
        self._booleans = 0

    def clause(self, node: Any, sets: dict[str, str]) -> Clause:
        """`sets` gives our name for each prefix in force."""
        sets = _assigned(node, sets)
        if not hasattr(node, "operator"):
            return self._search(node, sets)
        self._count(1)
        if (operator := node.operator.value.lower()) == "prox":
            raise Diagnostic(39, "prox", "Proximity is not supported.")
        if node.operator.modifiers:
            raise Diagnostic(46, node.operator.modifiers[0].name, "Booleans take no modifiers.")
        return clauses.joined(
            operator, [self.clause(side, sets) for side in (node.left, node.right)]
        )

    def _count(self, booleans: int) -> None:
        self._booleans += booleans
        if self._booleans >= MAX_TEXTS:
            raise Diagnostic(38, MAX_TEXTS - 1, f"A query may have up to {MAX_TEXTS} terms.")

    def _search(self, node: Any, sets: dict[str, str]) -> Clause:
        index, term = _index(str(node.index or "cql.serverChoice"), sets), node.term
        relation = (
            str(node.relation.comparitor).lower().removeprefix("cql.") if node.relation else "="
        )
        if index == "allRecords":
            return clauses.joined("and", [])
        known = {"ignorecase", "masked", "isodate", "word", "string"}
        known |= {"partial"} if relation in ("within", "encloses") else set()
        modifiers = set()
        for modifier in (node.relation.modifiers if node.relation else None) or ():
            modifiers.add(name := modifier.name.basename.lower())
            if name not in known:
                raise Diagnostic(20, modifier.name, "That modifier is not supported here.")
        if not term.strip():
            raise Diagnostic(27, index, "A term cannot be empty.")
        if len(term) > MAX_TEXT_LENGTH:
            raise Diagnostic(
                23, MAX_TEXT_LENGTH, f"A term may have up to {MAX_TEXT_LENGTH} characters."
            )
        by_index = {"box": _BOX_RELATIONS, "coverage": _BOX_RELATIONS, "date": _DATE_RELATIONS}
        if relation not in (allowed := by_index.get(index, _TEXT_RELATIONS)):
            raise Diagnostic(19, relation, f"{index} takes {' '.join(allowed)}")
        if index not in by_index:
            return self._text(_ELEMENTS.get(index, FREE_TEXT), relation, modifiers, term)
        relation = "=" if "partial" in modifiers else "within" if relation == "==" else relation
        try:
            if index == "date":
                condition = coverage.in_time(relation, term)
                return lambda _: condition
            box = coverage.read_box(term, "wsen")
        except ValueError as error:
            raise Diagnostic(36, term, f"The term cannot be read: {error}.") from None
        return lambda c: coverage.in_box(relation, box, c.settings.keep_unlocated)

    def _text(self, element: str, relation: str, modifiers: set[str], term: str) -> Clause:
        if relation in ("all", "any"):
            words = [word for word in term.split() if words_of(pattern_of(word, "?", "*"))] or [
                term
            ]
            self._count(len(words) - 1)
            items = [self._text(element, "adj", modifiers, word) for word in words]
            return clauses.joined("and" if relation == "all" else "or", items)
        if relation == "<>":
            equal = self._text(element, "==", modifiers, term)
            return clauses.joined("not", [clauses.like(element, "%"), equal])
        tokens = re.findall(r"(?s)\\.|.", term.strip())
        is_whole = relation in ("==", "exact") or "string" in modifiers
        is_first, is_last = tokens[0] == "^", tokens[-1] == "^"
        if (is_whole and (is_first or is_last)) or re.search(r"\s\^|(?<!\\)\^\s", term.strip()):
            raise Diagnostic(32, "^", "An anchor goes before the first word, or after the last.")
        tokens = tokens[is_first : len(tokens) - is_last]
        pattern = "".join(pattern_of(t[1]) if t[1:] else pattern_of(t, "?", "*") for t in tokens)
        if is_whole and "word" not in modifiers:
            return clauses.like(element, pattern)
        is_marked = is_first or is_last or "*" in tokens or "?" in tokens
        if not (is_marked or relation == "adj" or "word" in modifiers):
            return clauses.like(element, f"%{pattern}%")
        self._count(max(0, len(words_of(pattern)) - 1))
        return clauses.phrase(
            element, pattern, is_first=is_first or is_whole, is_last=is_last or is_whole
        )


def _index(name: str, sets: dict[str, str]) -> str:
    prefix, _, base = name.lower().rpartition(".")
    if prefix and prefix not in sets:
        raise Diagnostic(15, prefix, f"The context sets are {', '.join(SETS)}.")
    for known in [sets[prefix]] if prefix in sets else SETS:
        for index in INDEXES.get(known, ()):
            if index.lower() == base:
                return index
    raise Diagnostic(16, name, "There is no such index. See the explain record.")
