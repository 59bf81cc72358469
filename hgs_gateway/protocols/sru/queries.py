"""CQL as clauses."""

import logging
import re
import threading
from functools import cache
from typing import Any

from cql.lexer import CQLLexerError
from cql.parser import CQLParser12, CQLParserError

from hgs_gateway.formats import dublin_core
from hgs_gateway.model.patterns import pattern_of
from hgs_gateway.protocols.common import clauses
from hgs_gateway.protocols.common.clauses import Clause
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS
from hgs_gateway.protocols.sru import Diagnostic

MAX_QUERY_LENGTH = 8000
SETS = {
    "cql": "info:srw/cql-context-set/1/cql-v1.2",
    "dc": "info:srw/cql-context-set/1/dc-v1.1",
    "geo": "urn:hgs-gateway:context-set:geo",
}
INDEXES = {
    "cql": ("serverChoice", "anywhere", "keywords", "allRecords"),
    "dc": (*dublin_core.ELEMENTS,),
    "geo": ("box",),
}
_TEXT_RELATIONS = ("=", "scr", "adj", "==", "exact", "<>", "all", "any")
_DATE_RELATIONS = ("=", "==", "<", "<=", ">", ">=", "within")

logging.getLogger("cql").setLevel(logging.CRITICAL)  # It logs every visitor's slip as an error.
_parsing = threading.Lock()


@cache
def _parser() -> Any:
    parser = CQLParser12()
    parser.build()
    return parser


def read_query(text: str) -> Clause:
    if len(text) > MAX_QUERY_LENGTH:
        raise Diagnostic(
            12, MAX_QUERY_LENGTH, f"A query may have up to {MAX_QUERY_LENGTH} characters."
        )
    try:
        with _parsing:
            root = _parser().parse(text).root
    except (CQLParserError, CQLLexerError, RecursionError) as error:
        raise Diagnostic(10, error.args[0], "The query is not valid CQL.") from None
    return _Reader().clause(root, {name: name for name in SETS})


class _Reader:
    def __init__(self) -> None:
        self._booleans = 0

    def clause(self, node: Any, sets: dict[str, str]) -> Clause:
        """`sets` gives our name for each prefix in force."""
        if node.sortSpecs:
            raise Diagnostic(80, "sortBy", "Records come newest first, and in no other order.")
        for assigned in node.prefixes:
            if not (ours := [name for name, uri in SETS.items() if uri == assigned.uri]):
                raise Diagnostic(15, assigned.uri, "That context set is not supported.")
            sets = sets | {(assigned.prefix or "").lower(): ours[0]}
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
        for modifier in (node.relation.modifiers if node.relation else None) or ():
            if modifier.name.basename.lower() not in ("ignorecase", "masked", "isodate"):
                raise Diagnostic(20, modifier.name, "That modifier is not supported.")
        if not term.strip():
            raise Diagnostic(27, index, "A term cannot be empty.")
        if len(term) > MAX_TEXT_LENGTH:
            raise Diagnostic(
                23, MAX_TEXT_LENGTH, f"A term may have up to {MAX_TEXT_LENGTH} characters."
            )
        is_box = index in ("box", "coverage")
        allowed = (
            ("=", "overlaps") if is_box else _DATE_RELATIONS if index == "date" else _TEXT_RELATIONS
        )
        if relation not in allowed:
            raise Diagnostic(19, relation, f"{index} takes {' '.join(allowed)}")
        if allowed is _TEXT_RELATIONS:
            return self._words(index if index in dublin_core.ELEMENTS else "", relation, term)
        try:
            return clauses.in_box(term, "wsen") if is_box else clauses.in_time(relation, term)
        except ValueError as error:
            raise Diagnostic(36, term, f"The term cannot be read: {error}.") from None

    def _words(self, element: str, relation: str, term: str) -> Clause:
        if re.search(r"(?:^|\s)\^|(?<!\\)\^(?:$|\s)", term):
            raise Diagnostic(31, "^", "Anchors are not supported. Use == with * instead.")

        def pattern(text: str) -> str:
            return re.sub(
                r"\\(.)|(.)",
                lambda x: pattern_of(x[1] or "") + pattern_of(x[2] or "", "?", "*"),
                text,
            )

        if relation in ("all", "any"):
            self._count(len(term.split()) - 1)
            words = [clauses.like(element, f"%{pattern(word)}%") for word in term.split()]
            return clauses.joined("and" if relation == "all" else "or", words)
        if relation == "<>":
            return clauses.joined("not", [clauses.like(element, p) for p in ("%", pattern(term))])
        return clauses.like(
            element, pattern(term) if relation in ("==", "exact") else f"%{pattern(term)}%"
        )


def _index(name: str, sets: dict[str, str]) -> str:
    prefix, _, base = name.lower().rpartition(".")
    if prefix and prefix not in sets:
        raise Diagnostic(15, prefix, f"The context sets are {', '.join(SETS)}.")
    for known in [sets[prefix]] if prefix in sets else SETS:
        for index in INDEXES[known]:
            if index.lower() == base:
                return index
    raise Diagnostic(16, name, "There is no such index. See the explain record.")
