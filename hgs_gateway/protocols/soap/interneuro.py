"""InterNeuro's portal search."""

from collections.abc import Callable

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats import dublin_core, xmltext
from hgs_gateway.formats.xmltext import Element, add, plain_name, text_of
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.slugs import addressed
from hgs_gateway.http.xml_replies import xml_reply
from hgs_gateway.model.record import DCMI_TYPES, dcmi_type
from hgs_gateway.model.search.conditions import Condition, Regex, all_of, any_of, any_text, compare
from hgs_gateway.model.search.patterns import regular
from hgs_gateway.model.search.query import Query
from hgs_gateway.protocols.common.criteria import MAX_TEXT_LENGTH, MAX_TEXTS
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
    catalogues = site.searchable(key).catalogues
    if request.method != "POST":
        raise RequestError("Post a NeuroQuery here, in a SOAP envelope.", 405, Allow="POST")
    _, call = read_call(request, ["NeuroQuery"])
    with Search(site) as search:
        search.ask(catalogues, _queries(parameters(call, _PARAMETERS)))
        hits, is_cut = search.page(most := site.settings.capped(MAX_RESULTS))
    dc = _DRAFTS_DC if _DRAFTS_DC in call.nsmap.values() else dublin_core.NAMESPACE
    response = add(xmltext.envelope(dc=dc, **_PREFIXES), "NeuroQueryResponse")
    add(response, "status", int(bool(is_cut)), **_qualified(xsi_type="xsd:int"))
    results = add(response, "results", **_qualified(xsi_type="SOAP-ENC:Array"))
    results.set(f"{{{_PREFIXES['SOAP-ENC']}}}arrayType", f"neuro:res[{len(hits)}]")
    for catalogue, record in hits:
        record = addressed(record, catalogue.key, request.addresses)
        item = add(results, "item", **_qualified(rdf_about=record.uri))
        add(item, "title", record.title or record.id)
        dublin_core.add_elements(item, record, catalogue.settings.about, dc)
    if is_cut:
        add(response, "message", f"Only the newest {most} records are here. Narrow the search.")
    return xml_reply(response, len(hits))


def _qualified(**attributes: str) -> dict[str, str]:
    split = ((*name.split("_"), value) for name, value in attributes.items())
    return {f"{{{_PREFIXES[prefix]}}}{name}": value for prefix, name, value in split}


def _queries(given: dict[str, Element]) -> Callable[[Catalogue], Query]:
    kind, text = _type(given.get("QueryType")), _short(given.get("FullTextQuery"))
    tests, query = _tests(given.get("search")), dated(given, "datebeg", "dateend")
    logic = choice("searchlogic", given.get("searchlogic"), ("AND", "OR"), "AND")

    def query_for(catalogue: Catalogue) -> Query:
        fields = dublin_core.fields_of(catalogue.settings.about)
        terms: list[Condition] = [compare(fields["type"][0], "=", kind)] if kind else []
        if text:
            terms.append(any_text(catalogue.schema().text_fields, [text]))
        if found := [any_of(Regex(f, pattern) for f in fields[name]) for name, pattern in tests]:
            terms.append(all_of(found) if logic == "AND" else any_of(found))
        return query.also(all_of(terms))

    return query_for


def _short(element: Element | None) -> str:
    if len(text := text_of(element)) > MAX_TEXT_LENGTH:
        raise RequestError(f"A text or a pattern may have up to {MAX_TEXT_LENGTH} characters.")
    return text


def _type(element: Element | None) -> str:
    text = text_of(element)
    kind = "Text" if text == "Type" else dcmi_type(text)  # The draft's slip.
    if text and not kind:
        raise RequestError(
            f"QueryType is {quoted(text)}, and must be one of {', '.join(DCMI_TYPES)}."
        )
    return kind


def _tests(search: Element | None) -> list[tuple[str, str]]:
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
        regular(pattern)  # A bad one is refused even if no record is tested.
        tests += [(name, pattern)] if pattern else []
    return tests
