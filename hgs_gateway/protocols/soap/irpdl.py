"""IRPDL's standard search service."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from time import monotonic

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.hgs_entries import write_entry
from hgs_gateway.formats.rfc822 import write_block
from hgs_gateway.formats.xmltext import Element, add, text_of
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.slugs import addressed
from hgs_gateway.http.xml_replies import xml_reply
from hgs_gateway.model.fields import START, Derived, Field
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.order import Relevance, SortKey, order_of
from hgs_gateway.model.search.query import Query
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS, read_parameters
from hgs_gateway.protocols.common.soap import choice, dated, parameters, read_call
from hgs_gateway.protocols.soap.terms import ADVANCED, condition, full_fields, read_terms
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
    catalogues = site.searchable(key).catalogues
    operation, call = read_call(request, OPERATIONS)
    given = parameters(call, OPERATIONS[operation])
    with Search(site) as search:
        search.ask(catalogues, _queries(catalogues, operation, given))
        is_sorted = any(query.order for query in search.queries.values())
        start = _number("start", given, 0, 0, MAX_SORTED if is_sorted else MAX_START)
        size = site.settings.capped(_number("maxResults", given, 10, 1, 100))
        # The draft asks for an estimate, so by date a count that is not cheap stops after a while.
        is_by_date = text_of(given.get("orderby")).lower() in ("", "date")
        hits, count = search.window(start, size, _COUNTING_SECONDS if is_by_date else math.inf)
    result = add(
        add(xmltext.envelope(typens=NAMESPACE), f"{{{NAMESPACE}}}{operation}Response"), "return"
    )
    add(result, "ResultsCount", min(count, 2**31 - 1))
    elements = add(result, "resultElements")
    for catalogue, record in hits:
        _add_record(
            add(elements, "item"), catalogue, addressed(record, catalogue.key, request.addresses)
        )
    add(result, "startIndex", start + 1 if hits else 0)
    add(result, "endIndex", start + len(hits) if hits else 0)
    add(result, "searchTime", f"{monotonic() - started:.6f}")
    return xml_reply(result, len(hits))


def _queries(
    catalogues: list[Catalogue], operation: str, given: dict[str, Element]
) -> Callable[[Catalogue], Query]:
    fields = {catalogue: full_fields(catalogue.schema()) for catalogue in catalogues}
    known = {"basicSearch": ["title"], "advancedSearch": [*ADVANCED]}.get(operation)
    known = known or list(
        dict.fromkeys([*ADVANCED, *(name for some in fields.values() for name in some)])
    )
    terms = read_terms(given.get("query"), known)
    area = read_parameters([(name, text_of(given.get(name))) for name in BOUNDS], 0).area
    query = replace(dated(given, "dateStart", "dateEnd"), area=area)
    orderby = choice("orderby", given.get("orderby"), ("date", "title", "relevance"), "date")
    usual = "ascending" if orderby == "title" else "descending"
    direction = choice("order", given.get("order"), ("ascending", "descending"), usual)

    def query_for(catalogue: Catalogue) -> Query:
        tests = tuple(term.test(fields[catalogue]) for term in terms if term.logop != "NOT")
        by = {"date": START, "title": Field(Derived.NAME)}.get(orderby) or Relevance(tests)
        return replace(
            query,
            keep_unlocated=catalogue.settings.keep_unlocated,
            where=condition(terms, fields[catalogue]),
            order=order_of([SortKey(by, direction == "descending", orderby == "title")]),
        )

    return query_for


def _number(name: str, given: dict[str, Element], usual: int, least: int, most: int) -> int:
    text = text_of(given.get(name)) or str(usual)
    if not (re.fullmatch(r"\+?[0-9]{1,9}", text) and least <= int(text) <= most):
        raise RequestError(f"{name} is {quoted(text)}, and must be from {least} to {most} here.")
    return int(text)


def _add_record(item: Element, catalogue: Catalogue, record: Record) -> None:
    add(item, "Sourcename", catalogue.name)
    add(item, "title", record.title or record.id)
    add(item, "URL", record.uri)
    lines = write_entry(record, record.uri, Query()).strip().split("\n")
    more = [("Author", record.creator), ("Keywords", ", ".join(record.keywords))]
    text = "".join(f"{line}\n" for line in lines if not line.startswith(("URI:", "Name:")))
    add(item, "otherInformation", (text + write_block([pair for pair in more if pair[1]])).strip())
