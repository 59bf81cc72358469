"""Send each request to its handler, and make sure that it gets a reply whatever happens."""

import logging
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.compression import compress
from hgs_gateway.http.connection import client_of
from hgs_gateway.http.environ import public_prefix, read_request
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.garbage import COLLECTOR
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.deadline import working_for
from hgs_gateway.protocols.hgs.replies import Style, error_reply
from hgs_gateway.serving.routes import PROTOCOLS, Protocol, handler_of, protocol_at

access_log = logging.getLogger("hgs_gateway.access")

_CORS = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Expose-Headers": "ETag, Link, X-Matched, X-Matched-At-Least",
}
_MAX_LOGGED_CHARACTERS = 500  # Of a request's path and query.


def respond(
    site: Site, environ: Mapping[str, Any], read: Callable[[int], bytes], *, cgi: bool = False
) -> Reply:
    """Return the reply to the request in a WSGI or CGI environment. `read` reads its body.

    Any error becomes a reply, in the form of the protocol that was asked.
    """
    if not cgi:
        COLLECTOR.collect_if_due()
    started = perf_counter()
    request = None  # It stays None if the request cannot be read.
    is_public = not site.has_restrictions
    environ = _without_prefix(environ, site)
    protocol = protocol_at(environ.get("PATH_INFO", ""))
    try:
        if why_off := protocol.why_off(site.settings):
            protocol = PROTOCOLS["hgs"]  # One that is off cannot be asked to write the error.
            raise RequestError(why_off, 404)
        request = read_request(environ, read, site.settings, cgi=cgi, max_body=protocol.max_body)
        request = replace(request, as_page=_as_page)
        client = client_of(request.client, environ)
        with working_for(client):
            client.require_waiting()
            visitor = site.authenticator.identify(request.client, request.credentials())
            visible_site = site.seen_by(visitor)
            handler, arguments = _route(protocol, request)
            if not is_public:
                catalogue_key = arguments[0] if arguments else None
                is_public = visible_site.is_public(catalogue_key)
            reply = handler(visible_site, request, *arguments)
    except Exception as error:
        reply = _reply_to_error(error, protocol, environ, request)
    _add_security_headers(reply, site, request, is_public=is_public)
    if request:
        compress(request, reply)
        if request.method == "HEAD":
            reply.body = ()
    if access_log.isEnabledFor(logging.INFO):
        address = request.client if request else environ.get("REMOTE_ADDR", "")
        reply.on_close.append(partial(_log_request, address, environ, reply, started))
    return reply


def _without_prefix(environ: Mapping[str, Any], site: Site) -> Mapping[str, Any]:
    """Return the environment with the prefix of the public address taken off its path.

    A proxy may keep that prefix or take it off itself, so a path that is a route stays as it is.
    """
    path = environ.get("PATH_INFO", "")
    prefix = public_prefix(environ, site.settings)
    if not prefix or not f"{path}/".startswith(f"{prefix}/"):
        return environ
    if any(re.fullmatch(route.pattern, path) for route in protocol_at(path).routes):
        return environ
    return {**environ, "PATH_INFO": path.removeprefix(prefix)}


def _as_page(request: Request, blocks: list[Block]) -> str:
    """Draw an HGS reply as HTML. The templates are imported only when a browser asks."""
    return str(handler_of("web.rendering:document")(request, blocks))


def _route(
    protocol: Protocol, request: Request
) -> tuple[Callable[..., Reply], tuple[str | None, ...]]:
    """Return a request's handler, and the parts of its path that the handler takes as arguments."""
    for route in protocol.routes:
        match = re.fullmatch(route.pattern, request.path)
        if not match:
            continue
        allowed = ", ".join(route.methods)
        if request.method == "OPTIONS":
            return partial(_preflight, allowed), match.groups()
        if request.method not in route.methods:
            raise RequestError(f"This address takes {allowed}.", 405, Allow=allowed)
        if route.page and _wants_page(request):
            return handler_of(route.page), match.groups()
        return handler_of(route.handler), match.groups()
    raise RequestError(f"There is nothing here. Start at {request.addresses.directory()}", 404)


def _wants_page(request: Request) -> bool:
    """Tell whether a request is for the web page's handler, and not for that of HGS.

    A search's ``format`` comes before ``Accept``. But only the page's own exports can search
    other sites, so with ``sites`` it goes to the page after all.
    """
    if request.path.startswith("/search"):
        names = request.names()
        if "format" in names:
            return "sites" in names
    return Style.of(request).is_html


def _preflight(methods: str, *_: object) -> Reply:
    """Answer the OPTIONS request that a browser sends before a request from another origin."""
    headers = {
        "Allow": methods,
        "Access-Control-Allow-Methods": methods,
        "Access-Control-Allow-Headers": "*",
    }
    return Reply(204, headers)


def _reply_to_error(
    error: Exception, protocol: Protocol, environ: Mapping[str, Any], request: Request | None
) -> Reply:
    """Return what a visitor may be told of an error, as the protocol writes its errors."""
    visitor_error = for_visitor(error)
    if error_handler := protocol.failure_for(environ):
        reply: Reply = handler_of(error_handler)(visitor_error)
        return reply
    return error_reply(request, visitor_error)


def _add_security_headers(
    reply: Reply, site: Site, request: Request | None, *, is_public: bool
) -> None:
    """Say who may read a reply, what it may load if it is a page, and who may cache it."""
    reply.headers["X-Content-Type-Options"] = "nosniff"
    if is_public:
        reply.headers |= _CORS
    if request and reply.headers.get("Content-Type", "").startswith("text/html"):
        policy_for = handler_of("web.rendering:content_security_policy")
        reply.headers["Content-Security-Policy"] = policy_for(request)
    if site.has_restrictions:  # What a reply holds depends on who asked.
        reply.headers["Cache-Control"] = "private, no-cache"


def _log_request(client: str, environ: Mapping[str, Any], reply: Reply, started: float) -> None:
    """Write the access log's line for a reply that has been sent."""
    target = environ.get("PATH_INFO", "") + "?" + environ.get("QUERY_STRING", "")
    target = target.removesuffix("?")[:_MAX_LOGGED_CHARACTERS]
    asked = f"{client} {environ.get('REQUEST_METHOD')} {target}"
    escaped = ascii(asked)[1:-1]  # A visitor cannot add lines or control characters to the log.
    milliseconds = 1000 * (perf_counter() - started)
    access_log.info("%s %d %.1f ms %d records", escaped, reply.status, milliseconds, reply.records)
