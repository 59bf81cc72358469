"""InterNeuro's portal search."""

from contextlib import ExitStack
from dataclasses import replace

from hgs_gateway.config.settings import DCMI_TYPES
from hgs_gateway.engine.search import Hit
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats import dublin_core, xmltext
from hgs_gateway.formats.xmltext import Element, add, plain_name, text_of
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.xml_replies import xml_reply
from hgs_gateway.model import patterns
from hgs_gateway.model.conditions import And, Condition, Contains, Or, Passes
from hgs_gateway.model.record import Record
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS
from hgs_gateway.protocols.common.results import Asking, addressed
from hgs_gateway.protocols.common.soap import (
    choice,
    dated,
    members,
    parameters,
    read_call,
)

MAX_RESULTS = 1000
_PARAMETERS = ("QueryType", "FullTextQuery", "search", "searchlogic", "datebeg", "dateend")
_DRAFTS_DC = "http://purl.org/dc/elements/1.1#"
_PREFIXES = {
    "xsd": "http://www.w3.org/2001/XMLSchema",
    "xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "SOAP-ENC": "http://schemas.xmlsoap.org/soap/encoding/",
    "rdf": "http://www.w3.org/1999/02/22-rdf-syntax-ns#",
    "neuro": "http://www.eeg.pl/soap/XMLSchema",
}


def service(site: Site, request: Request, key: str | None) -> Reply:
    with ExitStack() as stack:
        asking = Asking(site, site.searchable(key).catalogues, stack)
        if request.method != "POST":
            raise RequestError("Post a NeuroQuery here, in a SOAP envelope.", 405, Allow="POST")
        _, call = read_call(request, ["NeuroQuery"])
        _ask(asking, parameters(call, _PARAMETERS))
        most = site.settings.capped(MAX_RESULTS)
        hits = list(asking.hits(most + 1))
    dc = _DRAFTS_DC if _DRAFTS_DC in call.nsmap.values() else dublin_core.NAMESPACE
    response = add(xmltext.envelope(dc=dc, **_PREFIXES), "NeuroQueryResponse")
    is_cut, hits = len(hits) > most, hits[:most]
    add(response, "status", int(is_cut), **_qualified(xsi_type="xsd:int"))
    results = add(response, "results", **_qualified(xsi_type="SOAP-ENC:Array"))
    results.set(f"{{{_PREFIXES['SOAP-ENC']}}}arrayType", f"neuro:res[{len(hits)}]")
    for hit in hits:
        _add_item(results, hit, addressed(hit, request.addresses), dc)
    if is_cut:
        add(response, "message", f"Only the newest {most} records are here. Narrow the search.")
    return xml_reply(response, len(hits))


def _qualified(**attributes: str) -> dict[str, str]:
    split = ((*name.split("_"), value) for name, value in attributes.items())
    return {f"{{{_PREFIXES[prefix]}}}{name}": value for prefix, name, value in split}


def _ask(asking: Asking, given: dict[str, Element]) -> None:
    kind, text, tests = (
        _type(given.get("QueryType")),
        _short(given.get("FullTextQuery")),
        _tests(given.get("search")),
    )
    joined = (
        all
        if choice("searchlogic", given.get("searchlogic"), ("AND", "OR"), "AND") == "AND"
        else any
    )

    def where(catalogue: Catalogue) -> Condition:
        about, searched = catalogue.settings.about, catalogue.source.layout().text_fields

        def holds(name: str, test: patterns.Test, record: Record) -> bool:
            asking.search.deadline.check()
            return any(map(test, dublin_core.values(name, record, about)))

        terms: list[Condition] = []
        if text:
            terms.append(Contains(searched, text) if searched else Or())
        if kind:
            terms.append(Passes(lambda r: dublin_core.values("type", r, about)[0] == kind))
        if tests:
            terms.append(Passes(lambda r: joined(holds(name, test, r) for name, test in tests)))
        return And(tuple(terms))

    query = dated(given, "datebeg", "dateend")
    asking.ask(lambda catalogue: replace(query, where=where(catalogue)))


def _short(element: Element | None) -> str:
    if len(text := text_of(element)) > MAX_TEXT_LENGTH:
        raise RequestError(f"A text or a pattern may have up to {MAX_TEXT_LENGTH} characters.")
    return text


def _type(element: Element | None) -> str:
    text = text_of(element)
    kind = "Text" if text == "Type" else dublin_core.dcmi_type(text)  # The draft's slip.
    if text and not kind:
        raise RequestError(
            f"QueryType is {quoted(text)}, and must be one of {', '.join(DCMI_TYPES)}."
        )
    return kind


def _tests(search: Element | None) -> list[tuple[str, patterns.Test]]:
    items = [item for _, item in members(search)] if search is not None else []
    if len(items) > MAX_TEXTS:
        raise RequestError(f"search may have up to {MAX_TEXTS} items.")
    tests = []
    for item in items:
        if not len(item) and text_of(item):
            raise RequestError("Each item of search holds a pname and a pvalue.")
        given = parameters(item, ("pname", "pvalue"))
        spelt, pattern = text_of(given.get("pname")), _short(given.get("pvalue"))
        name = plain_name(spelt.replace(".", ":"))
        if (spelt or pattern) and name not in dublin_core.ELEMENTS:
            raise RequestError(
                f"pname is {quoted(spelt)}, and must be a Dublin Core element, such as DC:title."
            )
        tests += [(name, patterns.regular(pattern))] if pattern else []
    return tests


def _add_item(results: Element, hit: Hit, record: Record, dc: str) -> None:
    item = add(results, "item", **_qualified(rdf_about=record.uri))
    add(item, "title", record.title or record.id)
    dublin_core.add_elements(item, record, hit[0].settings.about, dc)
