"""IRPDL's standard search service."""

import heapq
import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from time import monotonic

from hgs_gateway.engine.planner import Candidates
from hgs_gateway.engine.search import Hit, bookmark
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.hgs_entries import write_entry
from hgs_gateway.formats.rfc822 import write_block
from hgs_gateway.formats.xmltext import Element, add, text_of
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.xml_replies import xml_reply
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record
from hgs_gateway.model.text import fold
from hgs_gateway.protocols.common.criteria import BOUNDS, read_criteria
from hgs_gateway.protocols.common.results import Asking, addressed
from hgs_gateway.protocols.common.soap import choice, dated, parameters, read_call
from hgs_gateway.protocols.soap.terms import (
    ADVANCED,
    Fields,
    Term,
    condition,
    full_fields,
    read_terms,
    relevance,
)
from hgs_gateway.protocols.soap.wsdl import NAMESPACE, wsdl

_ADVANCED = ("query", "dateStart", "dateEnd", "start", "maxResults", "orderby", "order")
OPERATIONS = {
    "basicSearch": ("query", "start", "maxResults"),
    "advancedSearch": _ADVANCED,
    "fullSearch": (*_ADVANCED, *BOUNDS),
}
MAX_START = 100_000
MAX_SORTED = 10_000
_COUNTING_SECONDS = 2


def service(site: Site, request: Request, key: str | None) -> Reply:
    if request.method != "POST":
        site.searchable(key)
        return wsdl("search", request.addresses.service("ssw", key), operations=OPERATIONS)
    started = monotonic()
    with ExitStack() as stack:
        asking = Asking(site, site.searchable(key).catalogues, stack)
        operation, call = read_call(request, OPERATIONS)
        given = parameters(call, OPERATIONS[operation])
        fields, terms = _ask(asking, operation, given)
        orderby = choice("orderby", given.get("orderby"), ("date", "title", "relevance"), "date")
        usual = "ascending" if orderby == "title" else "descending"
        descends = (
            choice("order", given.get("order"), ("ascending", "descending"), usual) == "descending"
        )
        is_natural = orderby == "date" and descends
        start = _number("start", given, 0, 0, MAX_START if is_natural else MAX_SORTED)
        end = start + site.settings.capped(_number("maxResults", given, 10, 1, 100))
        if orderby == "date":
            hits, count = _by_date(asking, start, end, descends)
        else:
            keys: dict[str, Callable[[Hit], float | str]] = {
                "title": lambda hit: fold(hit[1].title or hit[1].id),
                "relevance": lambda hit: relevance(terms, hit[1], fields[hit[0]]),
            }
            hits, count = _by_key(asking, keys[orderby], start, end, descends)
    result = add(
        add(xmltext.envelope(typens=NAMESPACE), f"{{{NAMESPACE}}}{operation}Response"), "return"
    )
    add(result, "ResultsCount", min(count, 2**31 - 1))
    elements = add(result, "resultElements")
    for hit in hits:
        _add_record(add(elements, "item"), hit[0], addressed(hit, request.addresses))
    add(result, "startIndex", start + 1 if hits else 0)
    add(result, "endIndex", start + len(hits) if hits else 0)
    add(result, "searchTime", f"{monotonic() - started:.6f}")
    return xml_reply(result, len(hits))


def _ask(
    asking: Asking, operation: str, given: dict[str, Element]
) -> tuple[dict[Catalogue, Fields], list[Term]]:
    layouts = {catalogue: catalogue.source.layout() for catalogue in asking.catalogues}
    fields = {catalogue: full_fields(layout) for catalogue, layout in layouts.items()}
    known = {"basicSearch": ["title"], "advancedSearch": [*ADVANCED]}.get(operation)
    known = known or list(
        dict.fromkeys([*ADVANCED, *(name for some in fields.values() for name in some)])
    )
    terms = read_terms(given.get("query"), known)
    area = read_criteria([(name, text_of(given.get(name))) for name in BOUNDS], 0).area
    query = replace(dated(given, "dateStart", "dateEnd"), area=area)

    def query_for(catalogue: Catalogue) -> Query:
        where = condition(terms, fields[catalogue], layouts[catalogue].text_fields)
        return replace(query, keep_unlocated=catalogue.settings.keep_unlocated, where=where)

    asking.ask(query_for)
    return fields, terms


def _number(name: str, given: dict[str, Element], usual: int, least: int, most: int) -> int:
    text = text_of(given.get(name)) or str(usual)
    if not (re.fullmatch(r"\+?[0-9]{1,9}", text) and least <= int(text) <= most):
        raise RequestError(f"{name} is {quoted(text)}, and must be from {least} to {most} here.")
    return int(text)


def _by_date(asking: Asking, start: int, end: int, descends: bool) -> tuple[list[Hit], int]:
    """The draft asks for an estimate, so a count that is not cheap stops after a while."""
    page, count = asking.page(start, end, _COUNTING_SECONDS)
    if not descends:
        oldest = Candidates(asking.search, lambda _: True, end).oldest(-math.inf)
        page = heapq.nsmallest(end, oldest, key=_oldest_first)[start:]
    return page, count


def _oldest_first(hit: Hit) -> tuple[object, ...]:
    start = hit[1].position.start
    return math.inf if start is None else start, bookmark(hit).sort_key()


def _by_key(
    asking: Asking, key: Callable[[Hit], float | str], start: int, end: int, descends: bool
) -> tuple[list[Hit], int]:
    """Ties stay newest first."""
    count = 0

    def counted() -> Iterator[Hit]:
        nonlocal count
        for hit in asking.hits():
            count += 1
            yield hit

    page = (heapq.nlargest if descends else heapq.nsmallest)(end, counted(), key=key)[start:]
    return page, count


def _add_record(item: Element, catalogue: Catalogue, record: Record) -> None:
    add(item, "Sourcename", catalogue.name)
    add(item, "title", record.title or record.id)
    add(item, "URL", record.uri)
    lines = write_entry(record, record.uri, Query()).strip().split("\n")
    more = [("Author", record.creator), ("Keywords", ", ".join(record.keywords))]
    text = "".join(f"{line}\n" for line in lines if not line.startswith(("URI:", "Name:")))
    add(item, "otherInformation", (text + write_block([pair for pair in more if pair[1]])).strip())
