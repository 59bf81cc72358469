"""``/health``: whether each catalogue can answer now."""

import json

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.http.messages import Reply, Request, whole_reply


def health(site: Site, request: Request) -> Reply:
    states = {}
    for key, catalogue in site.catalogues.items():
        try:
            catalogue.source.ping()
            states[key] = "ok"
        except UnavailableError:
            states[key] = "down"
    well = "down" not in states.values()
    body = json.dumps({"status": "ok" if well else "down", "catalogues": states}) + "\n"
    headers = {"Content-Type": "application/json", "Cache-Control": "no-store"}
    return whole_reply(200 if well else 503, headers, body.encode())
