"""explain and searchRetrieve, by GET, by a posted form, or in a SOAP envelope."""

import re

from lxml import etree

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.formats import dublin_core, xmltext
from hgs_gateway.formats.xmltext import Element
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.slugs import addressed
from hgs_gateway.http.xml_replies import xml_failure, xml_reply
from hgs_gateway.protocols.common import soap
from hgs_gateway.protocols.sru import DC_SCHEMA
from hgs_gateway.protocols.sru.diagnostics import Diagnostic, SruError
from hgs_gateway.protocols.sru.elements import add
from hgs_gateway.protocols.sru.explain import EXPLAIN_SCHEMA, explain_record
from hgs_gateway.protocols.sru.queries import read_query
from hgs_gateway.protocols.sru.sorting import read_sort_keys

Parameters = dict[str, str]

USUAL_RECORDS = 10
MAX_RECORDS = 1000
_SRW = "http://www.loc.gov/zing/srw/"
_KNOWN_PARAMETERS = (
    "operation", "version", "query", "startRecord", "maximumRecords", "recordPacking",
    "recordSchema", "resultSetTTL", "sortKeys", "extraRequestData",
)  # fmt: skip
_UNSUPPORTED_PARAMETERS = {
    "recordXPath": Diagnostic.UNSUPPORTED_XPATH,
    "stylesheet": Diagnostic.UNSUPPORTED_STYLESHEET,
}
_SOAP_CALLS = ("searchRetrieveRequest", "explainRequest", "scanRequest")
_BY_STATUS = {
    401: Diagnostic.AUTHENTICATION_ERROR,
    403: Diagnostic.AUTHENTICATION_ERROR,
    404: Diagnostic.NO_SUCH_DATABASE,
    503: Diagnostic.TEMPORARILY_UNAVAILABLE,
}
# What SRU 2.0 has that 1.2 has too, either without asking or under another name.
_IMPLIED_IN_1_2 = (("queryType", "cql"), ("recordPacking", "packed"), ("recordPacking", "unpacked"))
_NAMES_IN_1_2 = {"recordXMLEscaping": "recordPacking"}


def service(site: Site, request: Request, key: str | None) -> Reply:
    """Answer a request about the whole site, or about the catalogue or collection `key`."""
    is_soap = _is_soap(request)
    if is_soap:
        try:
            given = _soap_parameters(request)
        except RequestError as error:
            return soap.failure(error)
    else:
        given = {name: value for name, value in request.parameters() if value}
    operation = given.get("operation", "searchRetrieve" if "query" in given else "explain")
    version = _version(given)
    response = _empty_response(operation, "1.1" if version and version < (1, 2) else "1.2")
    if is_soap:
        xmltext.envelope().append(response)
    title = ""
    try:
        try:
            title = site.searchable(key).name
            given = _checked(given, operation, version)
        finally:
            # An explainResponse must have its record, even beside a diagnostic.
            if etree.QName(response).localname == "explainResponse":
                _add_record(response, EXPLAIN_SCHEMA, _explain(site, request, key, title), given)
        if operation == "searchRetrieve":
            _search(site, key, request, given, response)
    except Exception as error:
        return _with_diagnostic(response, for_visitor(error))
    return xml_reply(response, len(response.findall("{*}records/*")))


def failure(error: RequestError) -> Reply:
    """Return an error that was met before the request could be read, as a diagnostic."""
    return _with_diagnostic(_empty_response("searchRetrieve", "1.2"), error)


def _is_soap(request: Request) -> bool:
    if request.body.lstrip().startswith(b"<"):
        return True
    content_type = request.headers.get("content-type", "").lower()
    return bool(request.body) and content_type.startswith("text/xml")


def _soap_parameters(request: Request) -> Parameters:
    """Return a SOAP call as the parameters that an address would have."""
    called, call = soap.read_call(request, _SOAP_CALLS)
    given = {}
    for element in call:
        if text := xmltext.text_of(element):
            given[etree.QName(element).localname] = text
    given["operation"] = called.removesuffix("Request")
    return given


def _version(given: Parameters) -> tuple[int, ...]:
    """Return the highest version that the client takes, or an empty one if it cannot be read."""
    found = re.fullmatch(r"([0-9]{1,9})(?:\.([0-9]{1,9}))?", given.get("version", "1.2"))
    if not found:
        return ()
    major, minor = found.groups(default="0")
    return int(major), int(minor)


def _empty_response(operation: str, version: str) -> Element:
    """Return the root of the reply to an operation. An unknown one is answered as explain is."""
    name = operation if operation in ("searchRetrieve", "scan") else "explain"
    response = etree.Element(f"{{{_SRW}}}{name}Response", nsmap={"srw": _SRW})
    add(response, "version", version)
    if name == "searchRetrieve":
        add(response, "numberOfRecords", 0)
    return response


def _with_diagnostic(response: Element, error: RequestError) -> Reply:
    """Return a response with an error added. SRU sends it with the status 200."""
    if isinstance(error, SruError):
        diagnostic = error.diagnostic
        details = error.details
    else:
        diagnostic = _BY_STATUS.get(error.status, Diagnostic.SYSTEM_ERROR)
        details = ""
    namespace = f"{_SRW}diagnostic/"
    diagnostics = add(response, "diagnostics")
    element = etree.SubElement(diagnostics, f"{{{namespace}}}diagnostic", nsmap={"diag": namespace})
    add(element, "uri", f"info:srw/diagnostic/1/{diagnostic.value}")
    add(element, "details", details)
    add(element, "message", error)
    return xml_failure(response, error, 200)


def _checked(given: Parameters, operation: str, version: tuple[int, ...]) -> Parameters:
    """Return the parameters as SRU 1.2 has them, having refused what is not supported."""
    if operation not in ("explain", "searchRetrieve"):
        message = "The operations are explain and searchRetrieve."
        raise SruError(Diagnostic.UNSUPPORTED_OPERATION, operation, message)
    if version < (1, 1):
        raise SruError(Diagnostic.UNSUPPORTED_VERSION, "1.2", "The versions are 1.1 and 1.2.")
    if version >= (2, 0):
        given = {
            _NAMES_IN_1_2.get(name, name): value
            for name, value in given.items()
            if (name, value) not in _IMPLIED_IN_1_2
        }
    for name in given:
        if name not in _KNOWN_PARAMETERS and not name.startswith("x-"):
            diagnostic = _UNSUPPORTED_PARAMETERS.get(name, Diagnostic.UNSUPPORTED_PARAMETER)
            raise SruError(diagnostic, name, "That parameter is not supported.")
    packing = given.get("recordPacking", "xml")
    if packing not in ("xml", "string"):
        raise SruError(Diagnostic.UNSUPPORTED_PACKING, packing, "The packings are xml and string.")
    return given


def _number(given: Parameters, name: str, *, default: int, least: int) -> int:
    text = given.get(name, str(default))
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) < least:
        message = f"{name} must be a whole number, {least} or more."
        raise SruError(Diagnostic.UNSUPPORTED_PARAMETER_VALUE, name, message)
    return int(text)


def _explain(site: Site, request: Request, key: str | None, title: str) -> Element:
    address = request.addresses.service("sru", key)
    max_records = site.settings.capped(MAX_RECORDS)
    return explain_record(address, title, usual_records=USUAL_RECORDS, max_records=max_records)


def _search(
    site: Site, key: str | None, request: Request, given: Parameters, response: Element
) -> None:
    """Run a searchRetrieve, and put its count and its records in the response."""
    if "query" not in given:
        raise SruError(Diagnostic.MISSING_PARAMETER, "query", "query is missing.")
    if given.get("recordSchema", "dc") not in ("dc", DC_SCHEMA):
        raise SruError(Diagnostic.UNKNOWN_SCHEMA, given["recordSchema"], "The only schema is dc.")
    first_position = _number(given, "startRecord", default=1, least=1)
    wanted = _number(given, "maximumRecords", default=USUAL_RECORDS, least=0)
    size = min(wanted, site.settings.capped(MAX_RECORDS))
    result_set = read_query(given["query"])
    if not result_set.sorts:
        result_set = result_set._replace(sorts=read_sort_keys(given.get("sortKeys", "")))

    with Search(site) as search:
        search.ask(site.searchable(key).catalogues, result_set.query)
        hits, count = search.window(first_position - 1, size)
    _version_element, number_of_records = response
    number_of_records.text = str(count)
    if first_position > max(count, 1):  # A search with no matches is no error.
        message = f"There are only {count} records."
        raise SruError(Diagnostic.START_OUT_OF_RANGE, first_position, message)
    if not hits:
        return
    records = add(response, "records")
    for position, (catalogue, record) in enumerate(hits, first_position):
        with_address = addressed(record, catalogue.key, request.addresses)
        document = dublin_core.document(with_address, catalogue.settings.about, "srw_dc")
        element = _add_record(records, DC_SCHEMA, document, given)
        add(element, "recordPosition", position)
    if first_position + size <= count:
        add(response, "nextRecordPosition", first_position + size)


def _add_record(parent: Element, schema: str, data: Element, given: Parameters) -> Element:
    """Add a record, with its data as XML or as escaped text, and return it."""
    record = add(parent, "record")
    packing = "string" if given.get("recordPacking") == "string" else "xml"
    add(record, "recordSchema", schema)
    add(record, "recordPacking", packing)
    if packing == "xml":
        add(record, "recordData").append(data)
    else:
        add(record, "recordData", etree.tostring(data, encoding="unicode"))
    return record
