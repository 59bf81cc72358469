"""explain and searchRetrieve, by GET, by a posted form, or in a SOAP envelope."""

import re
from urllib.parse import urlsplit

from lxml import etree

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError
from hgs_gateway.formats import dublin_core, xmltext
from hgs_gateway.formats.xmltext import Element
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.slugs import addressed
from hgs_gateway.http.xml_replies import xml_failure, xml_reply
from hgs_gateway.model.query import Query
from hgs_gateway.protocols.common.soap import read_call
from hgs_gateway.protocols.sru import Diagnostic
from hgs_gateway.protocols.sru.queries import INDEXES, SETS, read_query

USUAL_RECORDS, MAX_RECORDS = 10, 1000
_SRW = "http://www.loc.gov/zing/srw/"
_EXPLAIN = "http://explain.z3950.org/dtd/2.0/"
_DC = "info:srw/schema/1/dc-v1.1"
_KNOWN = (
    "operation", "version", "query", "startRecord", "maximumRecords", "recordPacking",
    "recordSchema", "resultSetTTL", "extraRequestData",
)  # fmt: skip
_UNSUPPORTED = {"recordXPath": 72, "sortKeys": 80, "stylesheet": 110}


def add(parent: Element, name: str, text: object = None, **attributes: str) -> Element:
    """In its parent's namespace."""
    return xmltext.add(parent, f"{{{etree.QName(parent).namespace}}}{name}", text, **attributes)


def service(site: Site, request: Request, key: str | None) -> Reply:
    name, catalogues, _ = site.searchable(key)
    is_soap = request.body.lstrip().startswith(b"<")
    if is_soap:
        called, call = read_call(
            request, ["searchRetrieveRequest", "explainRequest", "scanRequest"]
        )
        given = {etree.QName(e).localname: xmltext.text_of(e) for e in call}
        given["operation"] = called.removesuffix("Request")
    else:
        given = {name: value for name, value in request.parameters() if value}
    operation = given.get("operation", "searchRetrieve" if "query" in given else "explain")
    response = _response(operation, "1.1" if given.get("version") == "1.1" else "1.2")
    try:
        _check(given, operation)
        if operation == "explain":
            _add_record(response, _EXPLAIN, _explanation(site, request, key, name), given)
        else:
            _search(site, catalogues, request, given, response)
    except Diagnostic as diagnostic:
        _add_diagnostic(response, diagnostic)
    if is_soap:
        xmltext.envelope().append(response)
    return xml_reply(response, len(response.findall("{*}records/*")))


def failure(error: RequestError) -> Reply:
    response = _response("searchRetrieve", "1.2")
    _add_diagnostic(
        response,
        Diagnostic({401: 3, 403: 3, 404: 235, 503: 2}.get(error.status, 1), "", str(error)),
    )
    return xml_failure(response, error, 200)


def _response(operation: str, version: str) -> Element:
    name = operation if operation in ("searchRetrieve", "scan") else "explain"
    response = etree.Element(f"{{{_SRW}}}{name}Response", nsmap={"srw": _SRW})
    add(response, "version", version)
    if name == "searchRetrieve":
        add(response, "numberOfRecords", 0)
    return response


def _check(given: dict[str, str], operation: str) -> None:
    if operation not in ("explain", "searchRetrieve"):
        raise Diagnostic(4, operation, "The operations are explain and searchRetrieve.")
    if given.get("version", "1.2") not in ("1.1", "1.2"):
        raise Diagnostic(5, "1.2", "The versions are 1.1 and 1.2.")
    for name in given:
        if name not in _KNOWN and not name.startswith("x-"):
            raise Diagnostic(_UNSUPPORTED.get(name, 8), name, "That parameter is not supported.")
    if given.get("recordPacking", "xml") not in ("xml", "string"):
        raise Diagnostic(71, given["recordPacking"], "The packings are xml and string.")


def _number(given: dict[str, str], name: str, usual: int, least: int) -> int:
    text = given.get(name, str(usual))
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) < least:
        raise Diagnostic(6, name, f"{name} must be a whole number, {least} or more.")
    return int(text)


def _search(
    site: Site,
    catalogues: list[Catalogue],
    request: Request,
    given: dict[str, str],
    response: Element,
) -> None:
    if "query" not in given:
        raise Diagnostic(7, "query", "query is missing.")
    if given.get("recordSchema", "dc") not in ("dc", _DC):
        raise Diagnostic(66, given["recordSchema"], "The only schema is dc.")
    start = _number(given, "startRecord", 1, 1) - 1
    size = min(
        _number(given, "maximumRecords", USUAL_RECORDS, 0), site.settings.capped(MAX_RECORDS)
    )
    clause = read_query(given["query"])
    with Search(site) as search:
        search.ask(catalogues, lambda catalogue: Query().also(clause(catalogue)))
        hits, count = search.window(start, size)
    response[1].text = str(count)
    if start and start >= count:
        raise Diagnostic(61, start + 1, f"There are only {count} records.")
    records = add(response, "records") if hits else response
    for position, (catalogue, record) in enumerate(hits, start + 1):
        record = addressed(record, catalogue.key, request.addresses)
        dc = dublin_core.document(record, catalogue.settings.about, "srw_dc")
        add(_add_record(records, _DC, dc, given), "recordPosition", position)
    if hits and start + size < count:
        add(response, "nextRecordPosition", start + size + 1)


def _add_record(parent: Element, schema: str, data: Element, given: dict[str, str]) -> Element:
    record, packing = add(parent, "record"), given.get("recordPacking", "xml")
    add(record, "recordSchema", schema)
    add(record, "recordPacking", packing)
    if packing == "xml":
        add(record, "recordData").append(data)
    else:
        add(record, "recordData", etree.tostring(data, encoding="unicode"))
    return record


def _add_diagnostic(response: Element, error: Diagnostic) -> None:
    namespace = f"{_SRW}diagnostic/"
    element = etree.SubElement(
        add(response, "diagnostics"), f"{{{namespace}}}diagnostic", nsmap={"diag": namespace}
    )
    add(element, "uri", f"info:srw/diagnostic/1/{error.number}")
    add(element, "details", error.details)
    add(element, "message", error)


def _explanation(site: Site, request: Request, key: str | None, name: str) -> Element:
    """In ZeeRex."""
    root = etree.Element(f"{{{_EXPLAIN}}}explain", nsmap={"zr": _EXPLAIN})
    address = urlsplit(request.addresses.service("sru", key))
    server = add(root, "serverInfo", protocol="SRU", version="1.2", transport=address.scheme)
    port = re.search(r":(\d+)$", address.netloc)
    add(server, "host", address.hostname)
    add(server, "port", port[1] if port else 443 if address.scheme == "https" else 80)
    add(server, "database", address.path[1:])
    add(add(root, "databaseInfo"), "title", name)
    indexes = add(root, "indexInfo")
    for prefix, identifier in SETS.items():
        add(indexes, "set", identifier=identifier).set("name", prefix)
    for prefix, names in INDEXES.items():
        for index in names:
            element = add(indexes, "index")
            add(element, "title", index)
            add(add(element, "map"), "name", index, set=prefix)
    schema = add(add(root, "schemaInfo"), "schema", identifier=_DC)
    schema.set("name", "dc")
    add(schema, "title", "Dublin Core")
    config = add(root, "configInfo")
    add(config, "default", USUAL_RECORDS, type="numberOfRecords")
    add(
        config,
        "setting",
        site.settings.capped(MAX_RECORDS),
        type="maximumRecords",
    )
    return root
