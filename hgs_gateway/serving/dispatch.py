"""Send each request to its handler, and make sure that it gets a reply whatever happens."""

import logging
import re
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from time import perf_counter
from typing import Any

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.http.connection import client_of
from hgs_gateway.http.environ import public_prefix, read_request
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.deadline import working_for
from hgs_gateway.protocols.hgs.replies import error_reply
from hgs_gateway.serving.routes import face_at

access_log = logging.getLogger("hgs_gateway.access")

_READ, _READ_OR_POST = ("GET", "HEAD"), ("GET", "HEAD", "POST")
# A path, its methods, and its handler, which is imported only when it is first needed.
ROUTES = (
    (r"/?", _READ, "..protocols.hgs.advertise:front"),
    (r"/hgs\.txt", _READ, "..protocols.hgs.advertise:advertise"),
    (r"/collections/([^/]+)/hgs\.txt", _READ, "..protocols.hgs.advertise:advertise"),
    (r"/search(?:/([^/]+))?/?", _READ_OR_POST, "..protocols.hgs.search:search"),
    (r"/explain/([^/]+)\.txt", _READ, "..protocols.hgs.explain:explain"),
    (r"/record/([^/]+)/([^/]+)", _READ, "..protocols.hgs.record:record"),
    (r"/stac/?", _READ, "..protocols.stac.catalog:landing"),
    (r"/stac/conformance", _READ, "..protocols.stac.catalog:conformance"),
    (r"/stac/api", _READ, "..protocols.stac.openapi:openapi"),
    (r"/stac(?:/collections/([^/]+))?/queryables", _READ, "..protocols.stac.catalog:queryables"),
    (r"/stac/collections/?", _READ, "..protocols.stac.catalog:collections"),
    (r"/stac/collections/([^/]+)/?", _READ, "..protocols.stac.catalog:collection"),
    (r"/stac/collections/([^/]+)/items/?", _READ, "..protocols.stac.search:search"),
    (r"/stac/collections/([^/]+)/items/((?s:.+))", _READ, "..protocols.stac.search:item"),
    (r"/stac/search/?", _READ_OR_POST, "..protocols.stac.search:search"),
    (r"/ssw(?:/([^/]+))?/?", _READ_OR_POST, "..protocols.soap.irpdl:service"),
    (r"/sddi/?", _READ_OR_POST, "..protocols.soap.sddi:service"),
    (r"/neuro(?:/([^/]+))?/?", _READ_OR_POST, "..protocols.soap.interneuro:service"),
    (r"/oai/?", _READ_OR_POST, "..protocols.oai.verbs:service"),
    (r"/sru(?:/([^/]+))?/?", _READ_OR_POST, "..protocols.sru.operations:service"),
    (r"/xquery(?:/([^/]+))?/?", _READ_OR_POST, "..protocols.xquery.service:service"),
    (r"/health", _READ, ".health:health"),
    (r"/static/([^/]+)", _READ, "..web.static_files:static_file"),
)
_CORS = {"Access-Control-Allow-Origin": "*", "Access-Control-Expose-Headers": "ETag, Link"}


def respond(
    site: Site,
    environ: Mapping[str, Any],
    read: Callable[[int], bytes],
    cgi: bool = False,
) -> Reply:
    started, request, is_public = perf_counter(), None, not site.has_restrictions
    environ = _without_prefix(environ, site)
    face = face_at(environ.get("PATH_INFO", ""))
    try:
        if face and (why := face.why_off(site.settings)):
            face = None
            raise RequestError(why, 404)
        request = read_request(environ, read, site.settings, cgi)
        with working_for(client := client_of(request.client, environ)):
            client.require_waiting()
            seen = site.seen_by(site.authenticator.identify(request.client, request.credentials()))
            handler, arguments = _route(request)
            is_public = is_public or seen.is_public(next(iter(arguments), None))
            reply = handler(seen, request, *arguments)
    except Exception as error:
        told = for_visitor(error)
        reply = face.failure(told) if face and face.replies else error_reply(request, told)
    reply.headers["X-Content-Type-Options"] = "nosniff"
    if is_public:
        reply.headers |= _CORS
    if request and reply.headers.get("Content-Type", "").startswith("text/html"):
        from hgs_gateway.web.rendering import policy

        reply.headers["Content-Security-Policy"] = policy(request)
    if site.has_restrictions:  # What a reply holds depends on who asked.
        reply.headers["Cache-Control"] = "private, no-cache"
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
    if is_kept and not any(re.fullmatch(pattern, path) for pattern, _, _ in ROUTES):
        return {**environ, "PATH_INFO": path.removeprefix(prefix)}
    return environ


def _route(request: Request) -> tuple[Callable[..., Reply], tuple[str | None, ...]]:
    for pattern, methods, target in ROUTES:
        if found := re.fullmatch(pattern, request.path):
            allowed = ", ".join(methods)
            if request.method == "OPTIONS":
                return partial(_preflight, allowed), found.groups()
            if request.method not in methods:
                raise RequestError(f"This address takes {allowed}.", 405, Allow=allowed)
            module, _, name = target.partition(":")
            return getattr(import_module(module, __package__), name), found.groups()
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
