"""InterNeuro's portal search."""

from collections.abc import Callable
from typing import NamedTuple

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
from hgs_gateway.protocols.common.soap import choice, dated, members, parameters, read_call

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


class _ElementTest(NamedTuple):
    """That one of the values of a Dublin Core element matches a regular expression."""

    element: str
    pattern: str


def service(site: Site, request: Request, key: str | None) -> Reply:
    """Answer a NeuroQuery with the newest matches. The draft has no paging."""
    catalogues = site.searchable(key).catalogues
    if request.method != "POST":
        raise RequestError("Post a NeuroQuery here, in a SOAP envelope.", 405, Allow="POST")
    _, call = read_call(request, ["NeuroQuery"])
    most = site.settings.capped(MAX_RESULTS)
    with Search(site) as search:
        search.ask(catalogues, _queries(parameters(call, _PARAMETERS)))
        hits, following = search.page(most)

    # The draft misspells the namespace of Dublin Core, so answer in the one that the client uses.
    dc = _DRAFTS_DC if _DRAFTS_DC in call.nsmap.values() else dublin_core.NAMESPACE
    response = add(xmltext.envelope(dc=dc, **_PREFIXES), "NeuroQueryResponse")
    add(response, "status", 1 if following else 0, **_attribute("xsi", "type", "xsd:int"))
    results = add(response, "results", **_attribute("xsi", "type", "SOAP-ENC:Array"))
    results.attrib.update(_attribute("SOAP-ENC", "arrayType", f"neuro:res[{len(hits)}]"))
    for catalogue, hit in hits:
        record = addressed(hit, catalogue.key, request.addresses)
        item = add(results, "item", **_attribute("rdf", "about", record.uri))
        add(item, "title", record.title or record.id)
        dublin_core.add_elements(item, record, catalogue.settings.about, dc)
    if following:
        add(response, "message", f"Only the newest {most} records are here. Narrow the search.")
    return xml_reply(response, len(hits))


def _attribute(prefix: str, name: str, value: str) -> dict[str, str]:
    """Return one attribute in a namespace, as lxml spells it."""
    return {f"{{{_PREFIXES[prefix]}}}{name}": value}


def _queries(given: dict[str, Element]) -> Callable[[Catalogue], Query]:
    """Read a call's parameters, and return a function that gives each catalogue's query."""
    wanted_type = _dcmi_type(given.get("QueryType"))
    text = _limited_text(given.get("FullTextQuery"))
    tests = _element_tests(given.get("search"))
    in_dates = dated(given, "datebeg", "dateend")
    logic = choice("searchlogic", given.get("searchlogic"), ("AND", "OR"), "AND")

    def query_for(catalogue: Catalogue) -> Query:
        """Return one catalogue's query. ``searchlogic`` joins only the items of ``search``."""
        fields = dublin_core.fields_of(catalogue.settings.about)
        terms: list[Condition] = []
        if wanted_type:
            terms.append(compare(fields["type"][0], "=", wanted_type))
        if text:
            terms.append(any_text(catalogue.schema().text_fields, [text]))
        if tests:
            matches = [
                any_of(Regex(field, test.pattern) for field in fields[test.element])
                for test in tests
            ]
            terms.append(all_of(matches) if logic == "AND" else any_of(matches))
        return in_dates.also(all_of(terms))

    return query_for


def _limited_text(element: Element | None) -> str:
    text = text_of(element)
    if len(text) > MAX_TEXT_LENGTH:
        raise RequestError(f"A text or a pattern may have up to {MAX_TEXT_LENGTH} characters.")
    return text


def _dcmi_type(element: Element | None) -> str:
    """Return the type that QueryType asks for, or '' for any."""
    text = text_of(element)
    kind = "Text" if text == "Type" else dcmi_type(text)  # The draft has "Type" by a slip.
    if text and not kind:
        raise RequestError(
            f"QueryType is {quoted(text)}, and must be one of {', '.join(DCMI_TYPES)}."
        )
    return kind


def _element_tests(search: Element | None) -> list[_ElementTest]:
    """Return the tests among the items of ``search``. An item with no pattern tests nothing."""
    items = [] if search is None else [item for _, item in members(search)]
    if len(items) > MAX_TEXTS:
        raise RequestError(f"search may have up to {MAX_TEXTS} items.")
    tests = []
    for item in items:
        if len(item) == 0 and text_of(item):
            raise RequestError("Each item of search holds a pname and a pvalue.")
        given = parameters(item, ("pname", "pvalue"))
        spelt = text_of(given.get("pname"))
        pattern = _limited_text(given.get("pvalue"))
        element = plain_name(spelt.replace(".", ":"))  # DC.title is DC:title.
        if (spelt or pattern) and element not in dublin_core.ELEMENTS:
            raise RequestError(
                f"pname is {quoted(spelt)}, and must be a Dublin Core element, such as DC:title."
            )
        regular(pattern)  # A bad one is refused even if no record is tested.
        if pattern:
            tests.append(_ElementTest(element, pattern))
    return tests
