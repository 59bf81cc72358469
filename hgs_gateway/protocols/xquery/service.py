"""``/xquery``: a query and HGS criteria, plain or in a SOAP envelope."""

from dataclasses import replace
from urllib.parse import urlencode

from lxml import etree

from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.formats import dublin_core, xmltext
from hgs_gateway.http.messages import Reply, Request, decode, whole_reply
from hgs_gateway.http.xml_replies import xml_reply
from hgs_gateway.protocols.common import soap
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.protocols.xquery.sandbox import run

_MAX_DOCUMENT = 64 << 20  # Characters.


def service(site: Site, request: Request, key: str | None) -> Reply:
    """Answer a query that comes in a SOAP call, as the whole body, or as a parameter."""
    content_type = request.headers.get("content-type", "").lower()
    if request.method == "POST" and ("/xml" in content_type or "soapaction" in request.headers):
        _, call = soap.read_call(request, ["XQuery"])
        pairs = [(name, xmltext.text_of(element)) for name, element in soap.members(call)]
        response = xmltext.add(xmltext.envelope(), "XQueryResponse")
        return xml_reply(xmltext.add(response, "result", _result(site, request, key, pairs)))
    if content_type.startswith(("application/xquery", "text/plain")) and request.body:
        program = decode(request.body, request.charset)
        pairs = [*replace(request, body=b"").parameters(), ("query", program)]
    else:
        pairs = request.parameters()
    # Never as XML or HTML: a link could then put anybody's page on this site.
    headers = {"Content-Type": "text/plain; charset=utf-8"}
    return whole_reply(200, headers, _result(site, request, key, pairs).encode())


def _result(site: Site, request: Request, key: str | None, pairs: list[tuple[str, str]]) -> str:
    """Run the ``query`` among some parameters on the records that the others select."""
    program = dict(pairs).get("query", "").strip()
    criteria = urlencode([(name, value) for name, value in pairs if name != "query"]).encode()
    most = site.settings.capped(site.settings.xquery_records)
    with Search(site) as search:
        asked = SearchRequest(site, replace(request, query=criteria, body=b""), key, search)
        if not program:
            raise RequestError("query is missing. Try query=count(//dc:title)")
        one_too_many = most + 1
        hits = list(asked.hits(min(asked.criteria.limit or one_too_many, one_too_many)))
    if len(hits) > most:
        raise RequestError(
            f"More than {most} records are selected. "
            f"Narrow the criteria, or take the newest with limit={most}."
        )
    return run(program, _document(asked, hits))


def _document(asked: SearchRequest, hits: list[Hit]) -> str:
    """Return the XML that a query runs on: the search's notices, and each hit's Dublin Core."""
    root = etree.Element("records")
    for comment in asked.comments():
        xmltext.add(root, "comment", comment)
    for hit in hits:
        catalogue, _ = hit
        root.append(dublin_core.document(asked.listed(hit).record, catalogue.settings.about))
    document = etree.tostring(root, encoding="unicode")
    if len(document) > _MAX_DOCUMENT:
        raise RequestError("The selected records come to over 64 MB. Narrow the criteria.")
    return document
