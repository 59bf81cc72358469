"""Search a catalogue, or give one of its records."""

from typing import NamedTuple
from urllib.parse import quote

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
from hgs_gateway.model.values.time import ALWAYS, Period
from hgs_gateway.protocols.common.json_replies import GEOJSON, clamped, json_reply, link, page_link
from hgs_gateway.protocols.common.ogc_parameters import OgcParameters, read_parameters
from hgs_gateway.protocols.common.queries import Vocabulary, ask
from hgs_gateway.protocols.common.record_ids import readings_of

PARAMETERS = (
    "bbox", "datetime", "q", "ids", "externalIds", "type", "sortby", "limit", "offset", "token",
    "prevToken",
)  # fmt: skip
_USUAL_TYPE = "dataset"
_TYPE = Field(Core.TYPE, default=(_USUAL_TYPE,))


def address(request: Request, key: str = "") -> str:
    """Return the address of a catalogue in this API, or with no `key`, of the landing page."""
    root = request.addresses.service("records")
    return f"{root}/collections/{quote(key, safe='')}" if key else root


def sortable(catalogue: Catalogue) -> FieldSpecs:
    """Return a catalogue's fields. Here every record has a title and a type."""
    return {
        **catalogue.schema().fields,
        "title": FieldSpec("title", Field(Derived.NAME)),
        "type": FieldSpec("type", _TYPE),
    }


class _Page(NamedTuple):
    hits: list[Hit]
    matched: int
    has_previous: bool
    has_next: bool


def search(site: Site, request: Request, key: str) -> Reply:
    """Answer with a page of a catalogue's matching records.

    Links to other pages hold cursors, so updates between pages lose and repeat nothing.
    """
    catalogue = site.catalogue(key)
    own = f"{address(request, key)}/items"
    with Search(site) as search:
        criteria = read_parameters(request, search.deadline, PARAMETERS)
        if criteria.types:
            criteria.conditions.append(In(_TYPE, frozenset(criteria.types)))
        ask(search, [catalogue], criteria, Vocabulary(fields_of=sortable))
        page = _page(search, criteria, site.settings.capped(criteria.limit))
        hits = page.hits
        links = [page_link("self", own, criteria.given), link("collection", address(request, key))]
        if hits and page.has_previous:
            preceding = criteria.at_token("prevToken", search.cursor(hits[0]))
            links.append(page_link("prev", own, preceding))
        if hits and page.has_next:
            following = criteria.at_token("token", search.cursor(hits[-1]))
            links.append(page_link("next", own, following))
    document = {
        "type": "FeatureCollection",
        "numberMatched": page.matched,
        "numberReturned": len(hits),
        "features": [_feature(catalogue, record, request) for _, record in hits],
        "links": links,
    }
    return json_reply(document, GEOJSON, len(hits))


def _page(search: Search, criteria: OgcParameters, size: int) -> _Page:
    """Return the page that follows a token, that comes before one, or that is at an offset."""
    if criteria.cursor:
        hits, following = search.page(size, criteria.cursor)
        matched = search.count().matched
        return _Page(hits, matched, has_previous=True, has_next=following is not None)
    if criteria.previous_token:
        hits, start = search.page_before(size, criteria.previous_token)
        matched = search.count().matched
    else:
        start = criteria.offset
        hits, matched = search.window(start, size)
    return _Page(hits, matched, has_previous=start > 0, has_next=start + len(hits) < matched)


def record(site: Site, request: Request, key: str, segment: str) -> Reply:
    """Answer with the record of a catalogue that the last segment of the path names."""
    catalogue = site.catalogue(key)
    for id, id_suffix in readings_of(segment):
        if found := catalogue.source.find(id, id_suffix):
            return json_reply(_feature(catalogue, found, request), GEOJSON, records=1)
    raise RequestError(f"The catalogue {key} has no record {quoted(segment)}.", 404)


def _feature(catalogue: Catalogue, record: Record, request: Request) -> Json:
    """Return a record as the GeoJSON feature of OGC API - Records."""
    own = address(request, catalogue.key)
    links = [
        link("self", f"{own}/items/{slug(record)}", GEOJSON),
        link("collection", own),
        link("alternate", page_of(record, catalogue.key, request.addresses), "text/html"),
        *_asset_links(catalogue.assets().assets(record)),
    ]
    return {
        "id": record.full_id,
        "type": "Feature",
        "time": _time(record.period),
        "geometry": _envelope(record),
        "links": links,
        "properties": _properties(catalogue, record),
    }


def _properties(catalogue: Catalogue, record: Record) -> Json:
    """Return a record's columns and the standard's properties. The latter win a clash of names."""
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
    return {name: value for name, value in properties.items() if value is not None}


def _time(period: Period | None) -> Json | None:
    """Return a record's ``time``: a timestamp, or an interval with ".." for an open end."""
    if not period:
        return None
    start, end = (".." if instant in ALWAYS else clamped(instant) for instant in period)
    if start == end and start != "..":
        return {"timestamp": start}
    return {"interval": [start, end]}


def _asset_links(assets: Json) -> list[Json]:
    """Return one link for each address among a record's assets."""
    preview = preview_of(assets)
    links = {}
    for key, asset in assets.items():
        href = asset.get("href") if isinstance(asset, dict) else None
        if isinstance(href, str):
            rel = "preview" if href == preview else "enclosure"
            about = {name: asset[name] for name in ("type", "title") if name in asset}
            links[href] = {"rel": rel, "href": href, "title": key} | about
    return list(links.values())


def _envelope(record: Record) -> Json | None:
    """Return the box around a footprint as one polygon, since QGIS fails on any other geometry."""
    if not record.footprint:
        return None
    west, south, east, north = box_around(record.footprint.boxes)
    if west > east:  # Across the meridian it runs past 180.
        east += 360
    ring = [(west, south), (east, south), (east, north), (west, north), (west, south)]
    return {"type": "Polygon", "coordinates": [ring]}
