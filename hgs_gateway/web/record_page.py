"""One record, for a browser."""

from hgs_gateway.engine.site import Site
from hgs_gateway.formats.assets import preview_of
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.protocols.hgs.record import entry_of
from hgs_gateway.protocols.hgs.replies import Style
from hgs_gateway.web.discovery import described_record
from hgs_gateway.web.map_data import map_data
from hgs_gateway.web.rendering import render


def record_page(site: Site, request: Request, key: str, slug: str) -> Reply:
    catalogue, record, entry = entry_of(site, request, key, slug)
    shown, style = map_data(request, [record.footprint]), Style.of(request)
    assets = {k: a for k, a in catalogue.assets().assets(record).items() if isinstance(a, dict)}
    assets = dict(sorted(assets.items()))
    text = render(
        "record.html", request, catalogue=catalogue, record=record, map=shown, assets=assets,
        entry=[line for line in entry if not (assets and line[1].startswith("asset "))],
        preview=preview_of(assets) if site.settings.previews else "",
        linked_data=described_record(site, request.addresses, catalogue, record),
    )  # fmt: skip
    return whole_reply(200, style.headers(), style.encode(text), 1)
