"""The one table of protocols: where each is, what it needs, and who answers.

A handler is named as ``module:function``, and is imported only when it is first needed. It is
called with the site, the request, and the groups of its route's pattern.
"""

import os
from collections.abc import Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from hgs_gateway.config.loader import load
from hgs_gateway.config.settings import Config, SiteSettings
from hgs_gateway.errors import import_extra
from hgs_gateway.http.messages import MAX_BODY_BYTES, MAX_JSON_BYTES

_READ = ("GET", "HEAD")
_READ_OR_POST = ("GET", "HEAD", "POST")

# The parts of a path that a handler is given. A catalogue's or collection's key is always first.
_SEGMENT = "([^/]+)"
_OPTIONAL_KEY = f"(?:/{_SEGMENT})?"
_OPTIONAL_COLLECTION = f"(?:/collections/{_SEGMENT})?"
_ITEM_ID = "((?s:.+))"  # An id may hold slashes, and even line breaks.

_JSON_FAILURE = "protocols.common.json_replies:failure"
_SOAP_FAILURE = "protocols.common.soap:failure"


class Route(NamedTuple):
    """A regular expression for a whole path, the methods that it takes, and its handler."""

    pattern: str
    methods: tuple[str, ...]
    handler: str
    page: str = ""
    """The handler for a browser, if that is another."""


class Protocol(NamedTuple):
    """One of the protocols that a site speaks."""

    name: str
    root: str
    """The first segment of its paths. HGS has all the others, and Z39.50 has a port of its own."""
    routes: tuple[Route, ...]
    failure: str = ""
    """The handler that writes its errors. With none, HGS writes them."""
    extra: str = ""
    """The package extra that installs what it `needs`."""
    needs: tuple[str, ...] = ()
    """The modules that it imports from outside the base install."""
    max_body: int = MAX_BODY_BYTES
    also_soap: bool = False
    """Whether a call may come in a SOAP envelope, as well as plainly."""

    @property
    def is_optional(self) -> bool:
        """Whether ``protocols_off`` may name it. XQuery is off until it is turned on."""
        return bool(self.root) and self.name != "xquery"

    def why_off(self, site: SiteSettings) -> str:
        """Return why a site does not speak this protocol, or '' if it does."""
        if self.name == "xquery" and not site.xquery:
            return "XQuery is off here. The setting site.xquery turns it on."
        if self.name in site.protocols_off:
            return f"The protocol {self.name} is turned off here."
        if not all(map(find_spec, self.needs)):
            return f"The protocol {self.name} needs: pip install 'hgs-gateway[{self.extra}]'"
        return ""

    def failure_for(self, environ: Mapping[str, Any]) -> str:
        """Return the name of the handler that writes this request's error, or '' for HGS's.

        It goes by the headers alone, since the error may be that the body cannot be read.
        """
        if self.also_soap and _is_soap_call(environ):
            return _SOAP_FAILURE
        return self.failure

    def require(self, purpose: str) -> None:
        """Raise an error that says what to install for `purpose`, if a module is missing."""
        for module in self.needs:
            import_extra(module, self.extra, purpose)


def _is_soap_call(environ: Mapping[str, Any]) -> bool:
    if environ.get("REQUEST_METHOD") in _READ:
        return False
    return "xml" in environ.get("CONTENT_TYPE", "").lower() or "HTTP_SOAPACTION" in environ


def _hgs_route(pattern: str, methods: tuple[str, ...], handler: str, page: str = "") -> Route:
    return Route(pattern, methods, f"protocols.hgs.{handler}", page)


def _stac_route(pattern: str, methods: tuple[str, ...], handler: str) -> Route:
    return Route(f"/stac{pattern}", methods, f"protocols.stac.{handler}")


def _records_route(pattern: str, handler: str) -> Route:
    return Route(f"/records{pattern}", _READ, f"protocols.records.{handler}")


def _single_route(pattern: str, module: str) -> tuple[Route]:
    """Return the routes of a protocol that has one address, which a module's `service` answers."""
    return (Route(f"{pattern}/?", _READ_OR_POST, f"protocols.{module}:service"),)


_SEARCH_PAGE = "web.search_page:search_page"
_RECORD_PAGE = "web.record_page:record_page"
_HGS_ROUTES = (
    _hgs_route("/?", _READ, "advertise:advertise", page=_SEARCH_PAGE),
    _hgs_route(rf"{_OPTIONAL_COLLECTION}/hgs\.txt", _READ, "advertise:advertise"),
    _hgs_route(f"/search{_OPTIONAL_KEY}/?", _READ_OR_POST, "search:search", page=_SEARCH_PAGE),
    _hgs_route(f"/summary{_OPTIONAL_KEY}/?", _READ_OR_POST, "summary:summary"),
    _hgs_route(rf"/explain/{_SEGMENT}\.txt", _READ, "explain:explain"),
    _hgs_route(f"/record/{_SEGMENT}/{_SEGMENT}", _READ, "record:record", page=_RECORD_PAGE),
    Route(r"/sitemap\.xml", _READ, "web.discovery:sitemap"),
    Route("/health", _READ, "serving.health:health"),
    Route(f"/static/{_SEGMENT}", _READ, "web.static_files:static_file"),
)
_STAC_ROUTES = (
    _stac_route("/?", _READ, "catalog:landing"),
    _stac_route("/conformance", _READ, "catalog:conformance"),
    _stac_route("/api", _READ, "openapi:openapi"),
    _stac_route(f"{_OPTIONAL_COLLECTION}/queryables", _READ, "queryables:queryables"),
    _stac_route(f"{_OPTIONAL_COLLECTION}/aggregations", _READ_OR_POST, "aggregation:aggregations"),
    _stac_route(f"{_OPTIONAL_COLLECTION}/aggregate", _READ_OR_POST, "aggregation:aggregate"),
    _stac_route("/collections/?", _READ, "catalog:collections"),
    _stac_route(f"/collections/{_SEGMENT}/?", _READ, "catalog:collection"),
    _stac_route(f"/collections/{_SEGMENT}/items/?", _READ, "search:search"),
    _stac_route(f"/collections/{_SEGMENT}/items/{_ITEM_ID}", _READ, "search:item"),
    _stac_route("/search/?", _READ_OR_POST, "search:search"),
)
_RECORDS_ROUTES = (
    _records_route("/?", "catalogues:landing"),
    _records_route("/conformance", "catalogues:conformance"),
    _records_route("/api", "catalogues:openapi"),
    _records_route("/collections/?", "catalogues:catalogues"),
    _records_route(f"/collections/{_SEGMENT}/?", "catalogues:catalogue"),
    _records_route(f"/collections/{_SEGMENT}/sortables", "catalogues:sortables"),
    _records_route(f"/collections/{_SEGMENT}/items/?", "search:search"),
    _records_route(f"/collections/{_SEGMENT}/items/{_ITEM_ID}", "search:record"),
)
_ALL_PROTOCOLS = (
    Protocol("hgs", root="", routes=_HGS_ROUTES),
    Protocol(
        "stac", root="stac", routes=_STAC_ROUTES, failure=_JSON_FAILURE, max_body=MAX_JSON_BYTES
    ),
    Protocol("records", root="records", routes=_RECORDS_ROUTES, failure=_JSON_FAILURE),
    Protocol(
        "irpdl",
        root="ssw",
        routes=_single_route(f"/ssw{_OPTIONAL_KEY}", "soap.irpdl"),
        failure=_SOAP_FAILURE,
        extra="soap",
        needs=("lxml",),
    ),
    Protocol(
        "sddi",
        root="sddi",
        routes=_single_route("/sddi", "soap.sddi"),
        failure=_SOAP_FAILURE,
        extra="soap",
        needs=("lxml",),
    ),
    Protocol(
        "interneuro",
        root="neuro",
        routes=_single_route(f"/neuro{_OPTIONAL_KEY}", "soap.interneuro"),
        failure=_SOAP_FAILURE,
        extra="soap",
        needs=("lxml", "re2"),
    ),
    Protocol(
        "oai", root="oai", routes=_single_route("/oai", "oai.verbs"), extra="oai", needs=("lxml",)
    ),
    Protocol(
        "sru",
        root="sru",
        routes=_single_route(f"/sru{_OPTIONAL_KEY}", "sru.operations"),
        failure="protocols.sru.operations:failure",
        extra="sru",
        needs=("cql", "lxml"),
        also_soap=True,
    ),
    Protocol(
        "xquery",
        root="xquery",
        routes=_single_route(f"/xquery{_OPTIONAL_KEY}", "xquery.service"),
        extra="xquery",
        needs=("lxml", "saxonche"),
        also_soap=True,
    ),
    Protocol("z3950", root="", routes=(), extra="z3950", needs=("asn1tools", "lxml")),
)
PROTOCOLS = {protocol.name: protocol for protocol in _ALL_PROTOCOLS}


def protocol_at(path: str) -> Protocol:
    """Return the protocol that a path belongs to. HGS has every path that no other claims."""
    root, _, _ = path[1:].partition("/")
    for protocol in PROTOCOLS.values():
        if protocol.root == root:
            return protocol
    return PROTOCOLS["hgs"]


def handler_of(name: str) -> Any:
    """Import and return the function that a name such as ``serving.health:health`` stands for."""
    module, _, function = name.partition(":")
    return getattr(import_module(f"hgs_gateway.{module}"), function)


def load_config(path: str | os.PathLike[str] | None = None) -> Config:
    """Load a configuration, checking its ``protocols_off`` against these protocols."""
    return load(path, [name for name, protocol in PROTOCOLS.items() if protocol.is_optional])
