"""The WSGI application: Flask as a thin adapter over the protocols' handlers."""

import logging
import os
import re
import sys
import threading
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from flask import Flask, Response, request
from werkzeug.routing import PathConverter, Rule

from hgs_gateway.config.settings import Config
from hgs_gateway.engine.readiness import make_ready
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import OperatorError
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.protocols.hgs.replies import error_reply
from hgs_gateway.serving.dispatch import respond
from hgs_gateway.serving.routes import load_site
from hgs_gateway.sources.discovery import for_sources

log = logging.getLogger("hgs_gateway.app")


def application(config: str | os.PathLike[str] | None) -> Flask:
    if config is None and "mod_wsgi" in sys.modules:
        return _configured_by_apache()
    is_source = config is not None and Path(config).suffix.lower() != ".toml"
    return flask_app(
        _prepared(for_sources([os.fspath(config)]) if config and is_source else load_site(config))
    )


def _prepared(config: Config) -> Site:
    """A catalogue that cannot be indexed stops the site only if all the others have failed too."""
    site = Site(config)
    states = {key: make_ready(catalogue) for key, catalogue in site.catalogues.items()}
    errors = [state.error for state in states.values() if state.error and state.has_failed]
    if errors and len(errors) == len(states):
        raise errors[0]
    for key, state in states.items():
        if state.has_failed:
            log.error("%s: answering 503 until it has been indexed: %s", key, state.error)
        elif state.error:
            log.warning("%s: serving the index as it was last built: %s", key, state.error)
    return site


def _configured_by_apache() -> Flask:
    """mod_wsgi gives ``SetEnv``'s variables to each request, and not to the process."""
    sites: dict[str | None, Site] = {}
    opening = threading.Lock()

    def site_for(environ: Mapping[str, Any]) -> Site:
        with opening:
            if (path := environ.get("HGS_CONFIG")) not in sites:
                config = load_site(path)
                sources = [catalogue.source for catalogue in config.settings.catalogues.values()]
                text = " ".join([*sources, *config.settings.users.values()])
                for name in environ.keys() & re.findall(r"\$\{(?!HTTP_)(\w+)\}", text):
                    os.environ[name] = environ[name]
                sites[path] = _prepared(config)
            return sites[path]

    return _adapter(site_for)


def flask_app(site: Site) -> Flask:
    """The site in its ``extensions`` may be replaced while it serves."""
    app: Flask = _adapter(lambda _: app.extensions["hgs_gateway"])
    app.extensions["hgs_gateway"] = site
    return app


def without_flask(app: Flask) -> WSGIApplication:
    """For an application that nobody has added to. Flask's own work is a tenth of a page's."""

    def answer(environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        reply = respond(app.extensions["hgs_gateway"], environ, environ["wsgi.input"].read)
        try:
            start(reply.status_line, list(reply.headers.items()))
        except BaseException:
            reply.close()
            raise
        return reply

    return answer


def _adapter(site_for: Callable[[Mapping[str, Any]], Site]) -> Flask:
    app = Flask("hgs_gateway", static_folder=None)

    def answer(path: str = "") -> Response:
        environ = request.environ
        try:
            reply = respond(site_for(environ), environ, environ["wsgi.input"].read)
        except OperatorError as error:
            reply = error_reply(None, for_visitor(error))
        response = Response(iter(reply), reply.status, reply.headers)
        response.call_on_close(reply.close)
        return response

    # The real routes are shared with CGI, so Flask passes on every path and every method.
    app.url_map.converters["anything"] = _Anything
    app.url_map.add(Rule("/", endpoint="gateway", strict_slashes=False))
    app.url_map.add(Rule("/<anything:path>", endpoint="gateway"))
    app.view_functions["gateway"] = answer
    return app


class _Anything(PathConverter):
    regex = "(?s:.+)"
    part_isolating = False
