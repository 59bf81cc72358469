"""Search a catalogue, or give one of its records."""

from typing import NamedTuple
from urllib.parse import quote, urlencode

from hgs_gateway.engine.search import Hit, Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats.assets import preview_of
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.slugs import page_of, slug
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.fields import Derived, Field
from hgs_gateway.model.record import Core, Record
from hgs_gateway.model.schema import FieldSpec, FieldSpecs
from hgs_gateway.model.search.conditions import In
from hgs_gateway.model.values.time import ALWAYS
from hgs_gateway.protocols.common.json_replies import GEOJSON, clamped, json_reply, link
from hgs_gateway.protocols.common.ogc_parameters import (
    OgcParameters,
    read_parameters,
    readings_of,
)
from hgs_gateway.protocols.common.queries import Vocabulary, ask

PARAMETERS = (
    "bbox", "datetime", "q", "ids", "externalIds", "type", "sortby", "limit", "offset", "token",
    "prevToken",
)  # fmt: skip
_USUAL_TYPE = "dataset"
_TYPE = Field(Core.TYPE, default=(_USUAL_TYPE,))


def address(request: Request, key: str = "") -> str:
    return request.addresses.service("records") + f"/collections/{quote(key, safe='')}" * bool(key)


def sortable(catalogue: Catalogue) -> FieldSpecs:
    """Return a catalogue's fields. Here every record has a title and a type."""
    title, type = FieldSpec("title", Field(Derived.NAME)), FieldSpec("type", _TYPE)
    return {**catalogue.schema().fields, "title": title, "type": type}


class _Page(NamedTuple):
    hits: list[Hit]
    matched: int
    has_previous: bool
    has_next: bool


def search(site: Site, request: Request, key: str) -> Reply:
    """Links to other pages hold cursors, so updates between pages lose and repeat nothing."""
    catalogue, own = site.catalogue(key), f"{address(request, key)}/items"

    def to_page(rel: str, parameters: Json) -> Json:
        return link(rel, f"{own}?{urlencode(parameters, safe=',:/')}".rstrip("?"), GEOJSON)

    with Search(site) as search:
        criteria = read_parameters(request, search.deadline, PARAMETERS)
        if criteria.types:
            criteria.conditions.append(In(_TYPE, frozenset(criteria.types)))
        ask(search, [catalogue], criteria, Vocabulary(fields_of=sortable))
        page = _page(search, criteria, site.settings.capped(criteria.limit))
        hits = page.hits
        links = [to_page("self", criteria.given), link("collection", address(request, key))]
        if hits and page.has_previous:
            links.append(to_page("prev", criteria.at_token("prevToken", search.cursor(hits[0]))))
        if hits and page.has_next:
            links.append(to_page("next", criteria.at_token("token", search.cursor(hits[-1]))))
    return json_reply({
        "type": "FeatureCollection", "numberMatched": page.matched, "numberReturned": len(hits),
        "features": [_feature(catalogue, record, request) for _, record in hits], "links": links,
    }, GEOJSON, len(hits))  # fmt: skip


def _page(search: Search, criteria: OgcParameters, size: int) -> _Page:
    if criteria.cursor:
        hits, following = search.page(size, criteria.cursor)
        return _Page(hits, search.count().matched, True, following is not None)
    if criteria.previous_token:
        hits, start = search.page_before(size, criteria.previous_token)
        matched = search.count().matched
    else:
        start = criteria.offset
        hits, matched = search.window(start, size)
    return _Page(hits, matched, start > 0, start + len(hits) < matched)


def record(site: Site, request: Request, key: str, segment: str) -> Reply:
    catalogue = site.catalogue(key)
    for id, id_suffix in readings_of(segment):
        if found := catalogue.source.find(id, id_suffix):
            return json_reply(_feature(catalogue, found, request), GEOJSON, 1)
    raise RequestError(f"The catalogue {key} has no record {quoted(segment)}.", 404)


def _feature(catalogue: Catalogue, record: Record, request: Request) -> Json:
    own = address(request, catalogue.key)
    links = [
        link("self", f"{own}/items/{slug(record)}", GEOJSON),
        link("collection", own),
        link("alternate", page_of(record, catalogue.key, request.addresses), "text/html"),
    ]
    links += _asset_links(catalogue.assets().assets(record))
    own_fields = catalogue.schema().own.values()
    properties = {spec.name: spec.value_in(record) for spec in own_fields if spec.is_column}
    properties |= {
        "type": record.type or _USUAL_TYPE,
        "title": record.title or record.id,
        "description": record.description or None,
        "keywords": record.keywords or None,
        "updated": None if record.modified is None else clamped(record.modified),
        "externalIds": [{"value": record.id}],
        "contacts": [{"name": record.creator, "roles": ["creator"]}] if record.creator else None,
    }
    ends = [".." if end in ALWAYS else clamped(end) for end in record.period or ()]
    when = {"timestamp": ends[0]} if len({*ends}) == 1 and ".." not in ends else {"interval": ends}
    return {
        "id": record.full_id, "type": "Feature", "time": when if ends else None,
        "geometry": _envelope(record), "links": links,
        "properties": {name: value for name, value in properties.items() if value is not None},
    }  # fmt: skip


def _asset_links(assets: Json) -> list[Json]:
    found, preview = {}, preview_of(assets)
    for key, asset in assets.items():
        if isinstance(asset, dict) and isinstance(href := asset.get("href"), str):
            rel = "preview" if href == preview else "enclosure"
            told = {name: asset[name] for name in ("type", "title") if name in asset}
            found[href] = {"rel": rel, "href": href, "title": key} | told
    return list(found.values())


def _envelope(record: Record) -> Json | None:
    """Always one polygon, since QGIS fails on any other. Across the meridian it runs past 180."""
    if not record.footprint:
        return None
    west, south, east, north = box_around(record.footprint.boxes)
    east += 360 * (west > east)
    ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return {"type": "Polygon", "coordinates": [ring]}
