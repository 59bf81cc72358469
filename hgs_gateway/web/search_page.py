"""The search page. All of it is made here, so it works without JavaScript; that adds the map."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError, UnavailableError
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.http.outcomes import Outcome, Status
from hgs_gateway.http.slugs import page_of
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS, DATES
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.protocols.hgs.replies import Style
from hgs_gateway.protocols.hgs.writers import ExportWriter
from hgs_gateway.web.cards import Card, facts, previews
from hgs_gateway.web.chips import chips
from hgs_gateway.web.discovery import described
from hgs_gateway.web.downloads import MAX_MERGED, DownloadLimits, download_limits
from hgs_gateway.web.map_data import map_data
from hgs_gateway.web.notices import error_in_words, in_words
from hgs_gateway.web.overview import overview
from hgs_gateway.web.rendering import is_web_address, render
from hgs_gateway.web.takeaway import takeaway
from hgs_gateway.web.visit import Visit

PAGE = 30
MAX_PAGE = 1000
_ANYWHERE = (*BOUNDS, *DATES, "text", "words", "intersects")  # These suit any catalogue.
_UNSHOWN = ("text", "object", "fields", "limit")  # The form keeps these, with no field for them.


@dataclass
class Found:
    items: list[Card] = field(default_factory=list)
    start: int = 0
    previous: str = ""
    next: str = ""
    total: int | None = None
    outcomes: list[Outcome] = field(default_factory=list)
    has_more: bool = False
    """Whether records follow these, even if no link can lead to them."""


def search_page(site: Site, request: Request, key: str | None = None) -> Reply:
    """With ``overview`` it has the summary too. The script fetches that once the list is shown."""
    if request.path.startswith("/search") and "format" in request.names():
        return _export_of_all(site, request, key)
    visit = Visit(site, request, key)
    found, remarks, links, status, error, whole = Found(), [], {}, 200, "", None
    limits = DownloadLimits()
    try:
        with Search(site, may_be_partial=True) as search:
            asked = visit.asked(search)
            is_wide = asked.criteria.everywhere
            found = _everywhere(visit, asked, PAGE) if is_wide else _here(visit, asked)
            remarks, links = [*map(in_words, asked.all_notices())], takeaway(asked)
            limits = download_limits(asked)
        status = 200 if found.items or request.path in ("", "/") else 404
        whole = overview(visit) if "overview" in visit.given else None
    except RequestError as failure:  # The form comes back as it was filled in.
        status, error = failure.status, error_in_words(for_visitor(failure))
    local: dict[str, list[str]] = {name: [] for name in visit.given if name not in _ANYWHERE}
    text = render(
        "search.html", request, visit=visit, found=found, remarks=remarks, links=links, error=error,
        overview=whole, chips=list(chips(visit)), orders=_orders(visit), local=local,
        choices=_choices(site, key), has_other_sites=bool(site.other_sites),
        hidden=[name for name in visit.given if name in _UNSHOWN or name.isdecimal()],
        description=_description(site, key), limits=limits,
        linked_data=described(site, request.addresses, key),
        map=map_data(request, (item.listed.record.footprint for item in found.items)),
    )  # fmt: skip
    style = Style.of(request)
    return whole_reply(status, style.headers(), style.encode(text), len(found.items))


def _export_of_all(site: Site, request: Request, key: str | None) -> Reply:
    visit = Visit(site, request, key)
    with Search(site, may_be_partial=True) as search:
        asked = visit.asked(search)
        if asked.criteria.format == "urls":
            raise RequestError("format=urls lists only this site's assets. Leave out sites.")
        writer = ExportWriter(asked, asked.criteria.format or "")
        found = _everywhere(visit, asked, MAX_MERGED)
    export = writer.export
    trouble = [str(outcome) for outcome in found.outcomes if outcome.failed]
    if found.has_more and len(found.items) != asked.criteria.limit:
        trouble.append(f"Only the first {len(found.items)} records are here.")
    text = (
        export.head()
        + export.entries(item.listed for item in found.items)
        + export.tail("; ".join(trouble))
    )
    return whole_reply(200, writer.headers([]), text.encode())


def _size(asked: SearchRequest, usual: int) -> int:
    return min(asked.criteria.limit or usual, asked.site.settings.capped(MAX_PAGE))


def _own_hits(asked: SearchRequest, count: int, skip: int = 0) -> list[Hit]:
    with asked.search.turn():
        return list(islice(asked.hits(skip + count), skip, None))


def _cards(visit: Visit, asked: SearchRequest, hits: list[Hit]) -> list[Card]:
    addresses = asked.request.addresses
    return [
        Card(asked.listed(hit), page_of(hit[1], hit[0].key, addresses), preview, told)
        for hit, preview, told in zip(hits, previews(visit, hits), facts(visit, hits), strict=True)
    ]


def _here(visit: Visit, asked: SearchRequest) -> Found:
    """Both links hold a cursor, so updates between pages lose and repeat nothing."""
    search, size, cursor = asked.search, _size(asked, PAGE), asked.criteria.cursor
    start, hits, has_more = visit.start, list[Hit](), True
    if end := visit.end():
        hits, start = search.page_before(size, end)
    if not hits:
        hits = _own_hits(asked, size + 1, 0 if cursor else start)
        hits, has_more = hits[:size], len(hits) > size
    found = Found(_cards(visit, asked, hits), start, has_more=has_more)
    if start or cursor:
        first = search.cursor(hits[0]) if hits else cursor
        found.previous = visit.address({"back": [write_cursor(first)]} if first else {})
    if has_more:
        after = write_cursor(search.cursor(hits[-1]))
        found.next = visit.address({"cursor": [after], "start": [str(start + len(hits))]})
    found.total = search.known_count() if found.previous or found.next else len(hits)
    return found


def _everywhere(visit: Visit, asked: SearchRequest, usual_size: int) -> Found:
    """Other sites have no cursor in common, so a later page asks each for more, and skips."""
    from hgs_gateway.client.federation import collate
    from hgs_gateway.web.other_sites import search_elsewhere

    size, number = _size(asked, usual_size), asked.criteria.page
    if (end := size * number) > MAX_MERGED:
        raise RequestError(f"A search of other sites goes up to {MAX_MERGED} records. Narrow it.")
    own: list[Card] = []
    asked.shown = [*asked.shown, *(name for name, _ in asked.criteria.sort)]  # To merge by.
    with suppress(UnavailableError):  # Its remarks will say so.
        own = _cards(visit, asked, _own_hits(asked, end + 1))
    theirs, outcomes = search_elsewhere(asked, end + 1)
    if asked.catalogues:
        status = Status.ERROR if asked.search.missing else Status.OK
        outcomes.insert(0, Outcome(asked.name, asked.address(), status, len(own)))
    links = {item.listed.record.uri: item for item in own}
    merged = collate([*(item.listed for item in own), *theirs], asked.criteria.sort)
    uris = [listed.record.uri for listed in merged]
    items = [
        links.get(uri, Card(listed, uri * is_web_address(uri)))._replace(listed=listed)
        for listed, uri in zip(merged, uris, strict=True)
    ]
    found = Found(items[end - size : end], end - size, outcomes=outcomes, has_more=len(items) > end)
    if number > 1:
        found.previous = visit.address({"page": [str(number - 1)]})
    if found.has_more and end + size <= MAX_MERGED:
        found.next = visit.address({"page": [str(number + 1)]})
    return found


def _orders(visit: Visit) -> dict[str, str]:
    orders = {"": "Newest first", "datetime": "Oldest first"}
    for slider in visit.controls.sliders.values():
        names = list(slider.columns.values())
        name = max(names, key=names.count)
        name = f'"{name}"' if "," in name else name
        orders |= {name: f"{slider.label}, low first", f"-{name}": f"{slider.label}, high first"}
    given = ",".join(visit.given.get("sort", ()))
    return orders | {given: orders.get(given, f"By {given}")}


def _description(site: Site, key: str | None) -> str:
    if key is None:
        return site.settings.description
    return (
        site.collections[key].description
        if key in site.collections
        else site.catalogue(key).settings.description
    )


def _choices(site: Site, key: str | None) -> list[tuple[str | None, str]]:
    """What else could be searched."""
    if len(site.catalogues) < 2:
        return []
    collections = [
        (name, collection.name or name)
        for name, collection in site.collections.items()
        if collection.catalogues or collection.collections
    ]
    return [
        (None, "All catalogues"),
        *collections,
        *((k, c.name) for k, c in site.catalogues.items()),
    ]
