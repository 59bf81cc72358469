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


def respond(
    site: Site,
    environ: Mapping[str, Any],
    read: Callable[[int], bytes],
    cgi: bool = False,
) -> Reply:
    if not cgi:
        COLLECTOR.collect_if_due()
    started, request, is_public = perf_counter(), None, not site.has_restrictions
    environ = _without_prefix(environ, site)
    protocol = protocol_at(environ.get("PATH_INFO", ""))
    try:
        if why := protocol.why_off(site.settings):
            protocol = PROTOCOLS["hgs"]
            raise RequestError(why, 404)
        request = read_request(environ, read, site.settings, cgi, protocol.max_body)
        request = replace(request, as_page=_as_page)
        with working_for(client := client_of(request.client, environ)):
            client.require_waiting()
            seen = site.seen_by(site.authenticator.identify(request.client, request.credentials()))
            handler, arguments = _route(protocol, request)
            is_public = is_public or seen.is_public(next(iter(arguments), None))
            reply = handler(seen, request, *arguments)
    except Exception as error:
        told, failure = for_visitor(error), protocol.failure_for(environ)
        reply = handler_of(failure)(told) if failure else error_reply(request, told)
    reply.headers["X-Content-Type-Options"] = "nosniff"
    if is_public:
        reply.headers |= _CORS
    if request and reply.headers.get("Content-Type", "").startswith("text/html"):
        reply.headers["Content-Security-Policy"] = handler_of("web.rendering:policy")(request)
    if site.has_restrictions:  # What a reply holds depends on who asked.
        reply.headers["Cache-Control"] = "private, no-cache"
    if request:
        compress(request, reply)
    if request and request.method == "HEAD":
        reply.body = ()
    if access_log.isEnabledFor(logging.INFO):
        address = request.client if request else environ.get("REMOTE_ADDR", "")
        reply.on_close.append(lambda: _log_request(address, environ, reply, started))
    return reply


def _without_prefix(environ: Mapping[str, Any], site: Site) -> Mapping[str, Any]:
    """A proxy may keep the prefix of the public address in the path, or take it off."""
    path, prefix = environ.get("PATH_INFO", ""), public_prefix(environ, site.settings)
    is_kept = prefix and f"{path}/".startswith(f"{prefix}/")
    if is_kept and not any(re.fullmatch(route.pattern, path) for route in protocol_at(path).routes):
        return {**environ, "PATH_INFO": path.removeprefix(prefix)}
    return environ


def _as_page(request: Request, blocks: list[Block]) -> str:
    return str(handler_of("web.rendering:document")(request, blocks))


def _wants_page(request: Request) -> bool:
    """A `format` comes before ``Accept``. Only the page's own exports can search other sites."""
    names = request.names() if request.path.startswith("/search") else set()
    return "sites" in names if "format" in names else Style.of(request).is_html


def _route(
    protocol: Protocol, request: Request
) -> tuple[Callable[..., Reply], tuple[str | None, ...]]:
    for pattern, methods, handler, page in protocol.routes:
        if found := re.fullmatch(pattern, request.path):
            allowed = ", ".join(methods)
            if request.method == "OPTIONS":
                return partial(_preflight, allowed), found.groups()
            if request.method not in methods:
                raise RequestError(f"This address takes {allowed}.", 405, Allow=allowed)
            return handler_of(page if page and _wants_page(request) else handler), found.groups()
    raise RequestError(f"There is nothing here. Start at {request.addresses.directory()}", 404)


def _preflight(methods: str, *_: object) -> Reply:
    allowed = {"Access-Control-Allow-Methods": methods, "Access-Control-Allow-Headers": "*"}
    return Reply(204, {"Allow": methods, **allowed})


def _log_request(client: str, environ: Mapping[str, Any], reply: Reply, started: float) -> None:
    target = environ.get("PATH_INFO", "") + "?" + environ.get("QUERY_STRING", "")
    asked = f"{client} {environ.get('REQUEST_METHOD')} {target.removesuffix('?')[:500]}"
    milliseconds = 1000 * (perf_counter() - started)
    access_log.info(
        "%s %d %.1f ms %d records", ascii(asked)[1:-1], reply.status, milliseconds, reply.records
    )
