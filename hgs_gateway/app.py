"""The WSGI application: Flask as a thin adapter over the protocols' handlers."""

import logging
import os
from pathlib import Path

from flask import Flask, Response, request
from werkzeug.routing import PathConverter, Rule

from hgs_gateway.config.loading import load
from hgs_gateway.errors import OperatorError
from hgs_gateway.protocols.routing import respond
from hgs_gateway.site import Site
from hgs_gateway.sources.index import upkeep
from hgs_gateway.sources.naming import for_sources

log = logging.getLogger(__name__)


def application(config: str | os.PathLike[str] | None) -> Flask:
    is_source = config is not None and Path(config).suffix.lower() != ".toml"
    site = Site(for_sources([os.fspath(config)]) if config and is_source else load(config))
    for catalogue in site.catalogues.values():
        if not catalogue.origin.is_indexed:
            continue  # Its database may be down just now, and is asked when a request comes.
        try:
            upkeep.refresh(catalogue.origin)
        except OperatorError as error:
            if not upkeep.existing(catalogue.origin):
                raise
            log.warning("%s: serving the index as it was last built: %s", catalogue.key, error)
    return flask_app(site)


def flask_app(site: Site) -> Flask:
    app = Flask("hgs_gateway", static_folder=None)
    app.extensions["hgs_gateway"] = site

    def answer(path: str = "") -> Response:
        environ = request.environ
        reply = respond(site, environ, environ["wsgi.input"].read)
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
