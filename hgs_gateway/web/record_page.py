"""One record, for a browser."""

from hgs_gateway.engine.site import Site
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.protocols.hgs.record import entry_of
from hgs_gateway.protocols.hgs.replies import Style
from hgs_gateway.web.map_data import map_data
from hgs_gateway.web.rendering import render


def record_page(site: Site, request: Request, key: str, slug: str) -> Reply:
    catalogue, record, entry = entry_of(site, request, key, slug)
    shown, style = map_data(request, [record.footprint]), Style.of(request)
    text = render("record.html", request, catalogue=catalogue, entry=entry, map=shown)
    return whole_reply(200, style.headers(), style.encode(text), 1)
