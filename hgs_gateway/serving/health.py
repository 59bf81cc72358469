"""``/health``: whether each catalogue can answer now, and how current its index is."""

import json

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.model.values.time import SECOND, iso_instant
from hgs_gateway.sources.base import Freshness


def health(site: Site, _request: Request) -> Reply:
    """Report on every catalogue, with the status 503 if any of them is down."""
    states = {}
    updates = {}
    for key, catalogue in site.catalogues.items():
        try:
            catalogue.source.ping()
            states[key] = "ok"
            if standing := catalogue.source.freshness():
                updates[key] = _as_json(standing)
        except UnavailableError:
            states[key] = "down"
    is_healthy = "down" not in states.values()
    report = {"status": "ok" if is_healthy else "down", "catalogues": states, "updates": updates}
    headers = {"Content-Type": "application/json", "Cache-Control": "no-store"}
    return whole_reply(200 if is_healthy else 503, headers, f"{json.dumps(report)}\n".encode())


def _as_json(standing: Freshness) -> dict[str, str]:
    described = {"updated": iso_instant(int(standing.updated) * SECOND), "state": standing.state}
    if standing.why:
        described["why"] = standing.why
    return described
