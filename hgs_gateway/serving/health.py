"""``/health``: whether each catalogue can answer now, and how current its index is."""

import json

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.model.values.time import SECOND, iso_instant
from hgs_gateway.sources.base import Standing


def health(site: Site, request: Request) -> Reply:
    states, updates = {}, {}
    for key, catalogue in site.catalogues.items():
        try:
            catalogue.source.ping()
            states[key] = "ok"
            if standing := catalogue.source.standing():
                updates[key] = _described(standing)
        except UnavailableError:
            states[key] = "down"
    well = "down" not in states.values()
    found = {"status": "ok" if well else "down", "catalogues": states, "updates": updates}
    headers = {"Content-Type": "application/json", "Cache-Control": "no-store"}
    return whole_reply(200 if well else 503, headers, f"{json.dumps(found)}\n".encode())


def _described(standing: Standing) -> dict[str, str]:
    described = {"updated": iso_instant(int(standing.updated) * SECOND), "state": standing.state}
    if standing.why:
        described["why"] = standing.why
    return described
