"""``/summary``: how all that matches a search falls by attribute, time and place."""

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Site
from hgs_gateway.formats import jsontext
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.protocols.common.facets import summary_of
from hgs_gateway.protocols.common.search_request import SearchRequest


def summary(site: Site, request: Request, key: str | None = None) -> Reply:
    """Answer with the summary of a search, as JSON."""
    with Search(site, may_be_partial=True) as search:
        asked = SearchRequest(site, request, key, search)
        area = asked.criteria.region or asked.criteria.area
        document = summary_of(site, search, area, asked.shown)
    document["applied"] = [name for name in asked.applied if name not in ("sort", "count")]
    document["comments"] = asked.comments()
    return whole_reply(200, {"Content-Type": "application/json"}, jsontext.dumps(document) + b"\n")
