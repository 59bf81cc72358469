"""One record, for a browser."""

from hgs_gateway.engine.site import Site
from hgs_gateway.formats.assets import preview_of
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.protocols.hgs.record import entry_of
from hgs_gateway.protocols.hgs.replies import Style
from hgs_gateway.web.discovery import record_linked_data
from hgs_gateway.web.map_data import map_data
from hgs_gateway.web.rendering import render


def record_page(site: Site, request: Request, key: str, slug: str) -> Reply:
    """Show a record's HGS entry, with its footprint on a map, its preview and its assets."""
    catalogue, record, entry = entry_of(site, request, key, slug)
    all_assets = catalogue.assets().assets(record)
    assets = {
        name: all_assets[name] for name in sorted(all_assets) if isinstance(all_assets[name], dict)
    }
    if assets:  # They get a list of their own, so the details need not repeat them.
        entry = [(name, value) for name, value in entry if not value.startswith("asset ")]
    text = render(
        "record.html",
        request,
        catalogue=catalogue,
        record=record,
        entry=entry,
        assets=assets,
        preview=preview_of(assets) if site.settings.previews else "",
        map=map_data(request, [record.footprint]),
        linked_data=record_linked_data(site, request.addresses, catalogue, record),
    )
    style = Style.of(request)
    return whole_reply(200, style.headers(), style.encode(text), records=1)
