"""The search page. All of it is made here, so it works without JavaScript; that adds the map."""

import re
import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import urlencode

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, UnavailableError
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.http.slugs import page_of
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.model.record import Listed
from hgs_gateway.model.time import Period, iso_period
from hgs_gateway.protocols.common.criteria import BOUNDS, DATES
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.protocols.hgs.replies import Style
from hgs_gateway.protocols.hgs.writers import ExportWriter
from hgs_gateway.web.map_data import map_data
from hgs_gateway.web.rendering import is_web_address, render

PAGE = 30
MAX_PAGE = 1000
_MAX_MENU_CATALOGUES = 10
_MAX_DESCRIPTION = 300


class Item(NamedTuple):
    listed: Listed
    link: str


@dataclass
class Found:
    items: list[Item] = field(default_factory=list)
    next: str = ""
    outcomes: list[Any] = field(default_factory=list)


def search_page(site: Site, request: Request, key: str | None = None) -> Reply:
    if request.path.startswith("/search") and "format" in request.names():
        return _export_of_all(site, request, key)
    name, catalogues, _ = site.searchable(key)
    given: dict[str, list[str]] = {}
    for spelt, value in request.parameters():
        spelt = "object" if spelt.isdecimal() else spelt.lower().replace("ton", "date_on")
        given.setdefault(spelt, []).extend([value] * bool(value.strip()))
    found, remarks, links, status, error = Found(), [], {}, 200, ""
    with Search(site, may_be_partial=True) as search:
        try:
            asked = SearchRequest(site, request, key, search)
            found = _everywhere(asked, PAGE) if asked.criteria.everywhere else _here(asked)
            remarks, links = asked.remarks(), _links(asked)
            status = 200 if found.items or request.path in ("", "/") else 404
        except RequestError as failure:  # The form comes back as it was filled in.
            status, error = failure.status, str(for_visitor(failure))
    chosen = {id for value in given.get("object", ()) for id in re.findall(r"\d+", value)}
    kept = urlencode(
        {name: given[name] for name in (*BOUNDS, *DATES, "text") if name in given}, doseq=True
    )
    text = render(
        "search.html", request, key=key, name=name, given=given, found=found, remarks=remarks,
        links=links, error=error, menus=_menus(catalogues, chosen), choices=_choices(site, key),
        kept=kept, has_other_sites=bool(site.other_sites), when=when, brief=_brief,
        description=_description(site, key), is_several=len(catalogues) > 1 or bool(found.outcomes),
        map=map_data(request, (item.listed.record.footprint for item in found.items)),
    )  # fmt: skip
    style = Style.of(request)
    return whole_reply(status, style.headers(), style.encode(text), len(found.items))


def _export_of_all(site: Site, request: Request, key: str | None) -> Reply:
    with Search(site, may_be_partial=True) as search:
        asked = SearchRequest(site, request, key, search)
        writer, found = (
            ExportWriter(asked, asked.criteria.format or ""),
            _everywhere(asked, MAX_PAGE),
        )
    export = writer.export
    trouble = [str(outcome) for outcome in found.outcomes if outcome.failed]
    trouble += [f"Only the first {len(found.items)} records are here."] * (
        len(found.items) == MAX_PAGE
    )
    text = (
        export.head()
        + export.entries(item.listed for item in found.items)
        + export.tail("; ".join(trouble))
    )
    return whole_reply(200, writer.headers([]), text.encode())


def _size(asked: SearchRequest, usual: int) -> int:
    return min(asked.criteria.limit or usual, asked.site.settings.capped(MAX_PAGE))


def _own_items(asked: SearchRequest, count: int) -> tuple[list[Item], list[Any]]:
    with asked.search.turn():
        hits = list(asked.hits(count))
    addresses = asked.request.addresses
    return [Item(asked.listed(hit), page_of(hit[1], hit[0].key, addresses)) for hit in hits], hits


def _here(asked: SearchRequest) -> Found:
    size = _size(asked, PAGE)
    items, hits = _own_items(asked, size + 1)
    return Found(items[:size], asked.next_address(hits[size - 1]) if hits[size:] else "")


def _everywhere(asked: SearchRequest, usual_size: int) -> Found:
    """Other sites have no cursor in common, so a later page asks each for more, and skips."""
    from hgs_gateway.client.federation import collate
    from hgs_gateway.http.outcomes import Outcome, Status
    from hgs_gateway.web.other_sites import search_elsewhere

    size, number = _size(asked, usual_size), asked.criteria.page
    if (end := size * number) > MAX_PAGE:
        raise RequestError(f"A search of other sites goes up to {MAX_PAGE} records. Narrow it.")
    own: list[Item] = []
    asked.shown = [*asked.shown, *(name for name, _ in asked.criteria.sort)]  # To merge by.
    with suppress(UnavailableError):  # Its remarks will say so.
        own, _ = _own_items(asked, end + 1)
    theirs, outcomes = search_elsewhere(asked, end + 1)
    if asked.catalogues:
        status = Status.ERROR if asked.search.missing else Status.OK
        outcomes.insert(0, Outcome(asked.name, asked.address(), status, len(own)))
    links = {item.listed.record.uri: item.link for item in own}
    merged = collate([*(item.listed for item in own), *theirs], asked.criteria.sort)
    uris = [listed.record.uri for listed in merged]
    items = [
        Item(listed, links.get(uri, uri * is_web_address(uri)))
        for listed, uri in zip(merged, uris, strict=True)
    ]
    has_more = len(items) > end and end + size <= MAX_PAGE
    return Found(items[end - size : end], asked.address(page=str(number + 1)) * has_more, outcomes)


def _links(asked: SearchRequest) -> dict[str, str]:
    whole = {"cursor": "", "page": "", "limit": ""}
    is_later = asked.criteria.cursor or asked.criteria.page > 1
    return {
        "first": asked.address(cursor="", page="") if is_later else "",
        "curl": f"curl {shlex.quote(asked.address(**whole, sites=''))}",
        "csv": asked.address(**whole, format="csv"),
        "geojson": asked.address(**whole, format="geojson"),
    }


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


def _menus(catalogues: list[Catalogue], chosen: set[str]) -> list[dict[str, Any]]:
    """A menu for each attribute. Those with one name in several catalogues are one."""
    roots: dict[tuple[int, str], dict[str, tuple[int, str]]] = {}
    for catalogue in catalogues if len(catalogues) <= _MAX_MENU_CATALOGUES or chosen else ():
        with suppress(UnavailableError):
            for root in catalogue.attributes():
                roots.setdefault((root.id, root.name), {}).update(_options(root, 0))
    menus = []
    for (id, name), options in roots.items():
        options = (
            {str(id): (0, "Has any value")} | options
            if str(id) in chosen or not options
            else options
        )
        menus.append({"name": name, "options": options, "chosen": chosen & options.keys()})
    return menus


def _options(mother: AttributeObject, depth: int) -> Iterator[tuple[str, tuple[int, str]]]:
    for child in mother.children:
        yield str(child.id), (depth, child.name)
        yield from _options(child, depth + 1)


def _brief(text: str) -> str:
    return (
        text if len(text) <= _MAX_DESCRIPTION else text[:_MAX_DESCRIPTION].rsplit(" ", 1)[0] + " …"
    )


def when(period: Period | None) -> str:
    """For people: days, with the time only where it all lies within one."""
    if period is None:
        return "Undated"
    ends = iso_period(period).split("/")
    first, last = ends[0].partition("T")[0], ends[-1].partition("T")[0]
    if first == last:
        return f"{first} {ends[0].partition('T')[2][:5]} UTC" if "T" in ends[0] else first
    return (
        f"Until {last}"
        if first == ".."
        else f"From {first}"
        if last == ".."
        else f"{first} to {last}"
    )
