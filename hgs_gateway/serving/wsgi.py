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
from hgs_gateway.serving.routes import load_config
from hgs_gateway.sources.discovery import for_sources

log = logging.getLogger("hgs_gateway.app")

# A ${NAME} in the settings. A name that begins with HTTP_ is a header, which a visitor could set.
_VARIABLE = r"\$\{(?!HTTP_)(\w+)\}"


def application(config: str | os.PathLike[str] | None) -> Flask:
    """Return the application for a configuration file, or for one source of any other kind.

    With None the configuration is looked for in the usual places.
    """
    if config is None and "mod_wsgi" in sys.modules:
        return _configured_by_apache()
    if config and Path(config).suffix.lower() != ".toml":
        return flask_app(_ready_site(for_sources([os.fspath(config)])))
    return flask_app(_ready_site(load_config(config)))


def _ready_site(config: Config) -> Site:
    """Return a site with its indexes brought up to date.

    A catalogue that cannot be indexed stops the site only if all the others have failed too.
    """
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
    """Return an application that opens its site at the first request.

    mod_wsgi gives ``SetEnv``'s variables to each request, and not to the process, so HGS_CONFIG
    cannot be known sooner.
    """
    sites: dict[str | None, Site] = {}
    opening = threading.Lock()

    def site_for(environ: Mapping[str, Any]) -> Site:
        """Return the site that a request's HGS_CONFIG names, opening it the first time."""
        path = environ.get("HGS_CONFIG")
        with opening:
            if path not in sites:
                config = load_config(path)
                _export_variables(config, environ)
                sites[path] = _ready_site(config)
            return sites[path]

    return _adapter(site_for)


def _export_variables(config: Config, environ: Mapping[str, Any]) -> None:
    """Copy the variables that the sources and passwords name from a request to the process."""
    sources = [catalogue.source for catalogue in config.settings.catalogues.values()]
    for setting in [*sources, *config.settings.users.values()]:
        for name in re.findall(_VARIABLE, setting):
            if name in environ:
                os.environ[name] = environ[name]


def flask_app(site: Site) -> Flask:
    """Return the application for a site, which may be replaced in ``extensions`` as it serves."""
    app: Flask = _adapter(lambda _: app.extensions["hgs_gateway"])
    app.extensions["hgs_gateway"] = site
    return app


def without_flask(app: Flask) -> WSGIApplication:
    """Return a bare WSGI application for the same site. Flask's own work is a tenth of a page's.

    It suits only an application that nobody has added routes or hooks to.
    """

    def answer(environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        """Answer one request. The server closes the reply, unless it cannot even be started."""
        reply = respond(app.extensions["hgs_gateway"], environ, environ["wsgi.input"].read)
        try:
            start(reply.status_line, list(reply.headers.items()))
        except BaseException:
            reply.close()
            raise
        return reply

    return answer


def _adapter(site_for: Callable[[Mapping[str, Any]], Site]) -> Flask:
    """Return a Flask application that hands every request to `respond`."""
    app = Flask("hgs_gateway", static_folder=None)

    def answer(**_path: str) -> Response:
        """Answer any request. The path that Flask matched is ignored, as `respond` routes it."""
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
    """Matches any path, even one with a line break or a leading slash."""

    regex = "(?s:.+)"
    part_isolating = False
