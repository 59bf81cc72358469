"""IRPDL's standard search service."""

import math
import re
from collections.abc import Callable, Iterable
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
from hgs_gateway.protocols.soap.terms import ADVANCED, Fields, condition, full_fields, read_terms
from hgs_gateway.protocols.soap.wsdl import NAMESPACE, wsdl

_ADVANCED_PARAMETERS = ("query", "dateStart", "dateEnd", "start", "maxResults", "orderby", "order")
OPERATIONS = {
    "basicSearch": ("query", "start", "maxResults"),
    "advancedSearch": _ADVANCED_PARAMETERS,
    "fullSearch": (*_ADVANCED_PARAMETERS, *BOUNDS),
}
"""The parameters of each operation."""
MAX_START = 100_000
MAX_SORTED = 10_000
"""The highest start in any order but the usual one."""
_COUNTING_SECONDS = 2
_MAX_XSD_INT = 2**31 - 1
_SORT_FIELDS = {"date": START, "title": Field(Derived.NAME)}


def service(site: Site, request: Request, key: str | None) -> Reply:
    """Answer a posted search, or any other request with the service's WSDL."""
    started = monotonic()
    catalogues = site.searchable(key).catalogues
    if request.method != "POST":
        return wsdl("search", request.addresses.service("ssw", key), operations=OPERATIONS)
    operation, call = read_call(request, OPERATIONS)
    given = parameters(call, OPERATIONS[operation])
    with Search(site) as search:
        search.ask(catalogues, _queries(catalogues, operation, given))
        is_sorted = any(query.order for query in search.queries.values())
        last_start = MAX_SORTED if is_sorted else MAX_START
        start = _number(given, "start", default=0, least=0, most=last_start)
        size = site.settings.capped(_number(given, "maxResults", default=10, least=1, most=100))
        # The draft asks for an estimate, so by date a count that is not cheap stops after a while.
        is_by_date = text_of(given.get("orderby")).lower() in ("", "date")
        hits, count = search.window(start, size, _COUNTING_SECONDS if is_by_date else math.inf)

    response = add(xmltext.envelope(typens=NAMESPACE), f"{{{NAMESPACE}}}{operation}Response")
    result = add(response, "return")
    add(result, "ResultsCount", min(count, _MAX_XSD_INT))
    elements = add(result, "resultElements")
    for catalogue, record in hits:
        _add_item(elements, catalogue, addressed(record, catalogue.key, request.addresses))
    add(result, "startIndex", start + 1 if hits else 0)
    add(result, "endIndex", start + len(hits) if hits else 0)
    add(result, "searchTime", f"{monotonic() - started:.6f}")
    return xml_reply(result, len(hits))


def _queries(
    catalogues: list[Catalogue], operation: str, given: dict[str, Element]
) -> Callable[[Catalogue], Query]:
    """Read a call's parameters, and return a function that gives each catalogue's query."""
    fields = {catalogue: full_fields(catalogue.schema()) for catalogue in catalogues}
    terms = read_terms(given.get("query"), _field_names(operation, fields.values()))
    bounds = [(name, text_of(given.get(name))) for name in BOUNDS]
    area = read_parameters(bounds, now=0).area  # They are HGS's parameters, and have no dates.
    query = replace(dated(given, "dateStart", "dateEnd"), area=area)
    orderby = choice("orderby", given.get("orderby"), ("date", "title", "relevance"), "date")
    usual_direction = "ascending" if orderby == "title" else "descending"
    direction = choice("order", given.get("order"), ("ascending", "descending"), usual_direction)

    def query_for(catalogue: Catalogue) -> Query:
        """Return one catalogue's query. Relevance goes by the terms that are not negated."""
        tests = tuple(term.test(fields[catalogue]) for term in terms if term.logop != "NOT")
        sorted_by = Relevance(tests) if orderby == "relevance" else _SORT_FIELDS[orderby]
        key = SortKey(
            sorted_by, descends=direction == "descending", ignores_case=orderby == "title"
        )
        return replace(
            query,
            keep_unlocated=catalogue.settings.keep_unlocated,
            where=condition(terms, fields[catalogue]),
            order=order_of([key]),
        )

    return query_for


def _field_names(operation: str, of_catalogues: Iterable[Fields]) -> list[str]:
    """Return the fields that an operation can search. Only fullSearch has the catalogues' own."""
    if operation == "basicSearch":
        return ["title"]
    names = list(ADVANCED)
    if operation == "fullSearch":
        for fields in of_catalogues:
            names += fields
    return list(dict.fromkeys(names))


def _number(given: dict[str, Element], name: str, *, default: int, least: int, most: int) -> int:
    text = text_of(given.get(name)) or str(default)
    if not (re.fullmatch(r"\+?[0-9]{1,9}", text) and least <= int(text) <= most):
        raise RequestError(f"{name} is {quoted(text)}, and must be from {least} to {most} here.")
    return int(text)


def _add_item(parent: Element, catalogue: Catalogue, record: Record) -> None:
    item = add(parent, "item")
    add(item, "Sourcename", catalogue.name)
    add(item, "title", record.title or record.id)
    add(item, "URL", record.uri)
    add(item, "otherInformation", _other_information(record))


def _other_information(record: Record) -> str:
    """Return what the draft has no element for, as the lines of an HGS entry."""
    entry = write_entry(record, record.uri, Query()).strip().split("\n")
    text = "".join(f"{line}\n" for line in entry if not line.startswith(("URI:", "Name:")))
    more = {"Author": record.creator, "Keywords": ", ".join(record.keywords)}
    text += write_block([(name, value) for name, value in more.items() if value])
    return text.strip()
