"""Records as STAC items."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

from orjson import Fragment

from hgs_gateway.http.messages import Addresses
from hgs_gateway.http.slugs import slug
from hgs_gateway.ingest.field_names import stac_name
from hgs_gateway.ingest.stac import needs_resolving
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.geojson import geometry
from hgs_gateway.model.lazy import PackedItem
from hgs_gateway.model.record import Record
from hgs_gateway.model.space import Footprint
from hgs_gateway.model.time import Instant, Period, calendar_span, iso_instant, iso_period
from hgs_gateway.model.uris import absolute_uri
from hgs_gateway.protocols.stac import VERSION
from hgs_gateway.protocols.stac.properties import value_of
from hgs_gateway.protocols.stac.replies import GEOJSON, Json, link

EXPRESSIBLE = Period(calendar_span(1).start, calendar_span(9999).end)
_DATA = ["data"]
# These tell a document's place in the catalogue that it came from.
_STRUCTURE = frozenset((
    "self", "root", "parent", "collection", "child", "item", "items", "next", "prev", "search",
    "aggregate", "aggregations", "queryables", "sortables",
))  # fmt: skip


def clamped(instant: Instant) -> str:
    return iso_instant(max(EXPRESSIBLE.start, min(EXPRESSIBLE.end, instant)))


class Items:
    """Makes one catalogue's."""

    def __init__(self, key: str, addresses: Addresses) -> None:
        collection = addresses.stac(key)
        self._key, self._items, self._pages = key, f"{collection}/items/", addresses.records(key)
        self._links = [
            link("root", addresses.stac()),
            link("parent", collection),
            link("collection", collection),
        ]

    def item(self, record: Record) -> Json:
        segment, footprint = slug(record), record.footprint
        item: Json = {
            "type": "Feature",
            "stac_version": VERSION,
            "id": record.full_id,
            "collection": self._key,
            "geometry": None,
            "links": [
                {"rel": "self", "href": self._items + segment, "type": GEOJSON},
                *self._links,
            ],
        }
        if footprint:
            item["bbox"] = box_around(footprint.boxes)
        if isinstance(document := record.document, PackedItem) and record.period:
            return _whole(document.shallow(), item, record)
        if document:
            return _whole(dict(document.items()), item, record)
        item["geometry"], item["properties"] = geometry(footprint), _properties(record)
        if uri := record.uri or record.link:
            item["assets"] = {"data": {"href": uri, "roles": _DATA}}
        else:
            item["assets"] = {"record": {"href": self._pages + segment, "roles": ["metadata"]}}
        return item


def _properties(record: Record) -> Json:
    properties = _times(record)
    if record.title:
        properties["title"] = record.title
    if record.description:
        properties["description"] = record.description
    if record.keywords:
        properties["keywords"] = record.keywords
    if record.creator:
        properties["hgs:creator"] = record.creator
    if record.type:
        properties["hgs:type"] = record.type
    if record.modified is not None:
        properties["updated"] = clamped(record.modified)
    for column, value in record.fields.items():
        properties[stac_name(column)] = value_of(column, value)
    return properties


def _times(record: Record) -> Json:
    period = record.period
    if period and not record.periods and EXPRESSIBLE[0] <= period[0] <= period[1] <= EXPRESSIBLE[1]:
        start = iso_instant(period[0])
        if period[0] == period[1]:
            return {"datetime": start}
        return {"datetime": start, "start_datetime": start, "end_datetime": iso_instant(period[1])}
    start, end = map(clamped, period or EXPRESSIBLE)
    dates = [iso_period(part) for part in record.periods or [period] if part]
    is_real = period and EXPRESSIBLE.start <= period.start <= EXPRESSIBLE.end
    return {
        "datetime": start if is_real else None,
        "start_datetime": start,
        "end_datetime": end,
        "hgs:dates": dates,
    }


def _whole(stored: Json, made: Json, record: Record) -> Json:
    """The item as it came, but for its place in this API and a footprint that had to be cut."""
    kept = ["stac_version"]
    if record.footprint and _is_as_stored(record.footprint, stored.get("geometry")):
        kept += ["geometry", "bbox"]
    else:
        made["geometry"] = geometry(record.footprint)
    item = stored | made | {name: stored[name] for name in kept if stored.get(name)}
    if stored.get("collection") not in (None, made["collection"]):
        item["hgs:collection"] = stored["collection"]
    if not record.footprint:
        item.pop("bbox", None)
    if not isinstance(stored.get("properties"), Fragment):
        properties = _object(stored.get("properties"))
        item["properties"] = (
            {"datetime": None} | properties if record.period else properties | _times(record)
        )
    if not isinstance(stored.get("assets"), Fragment):
        item["assets"] = assets_of(stored)
    item["links"] = [*made["links"], *links_of(stored)]
    return item


def _is_as_stored(footprint: Footprint, stored: Any) -> bool:
    first = _object(stored).get("coordinates")
    while isinstance(first, list) and first and isinstance(first[0], list):
        first = first[0]
    match first:
        case [int() | float() as x, int() | float() as y, *_]:
            boxes = footprint.boxes
            return all(-180 < west <= east < 180 for west, _, east, _ in boxes) and any(
                west <= x <= east and south <= y <= north for west, south, east, north in boxes
            )
    return False


def _object(value: object) -> Json:
    return value if isinstance(value, dict) else {}


def _stored_links(document: Mapping[str, Any]) -> list[Json]:
    links = document.get("links")
    found = map(_object, links if isinstance(links, list) else ())
    return [x for x in found if isinstance(x.get("href"), str) and isinstance(x.get("rel"), str)]


def _base(document: Mapping[str, Any]) -> str:
    return next(
        (absolute_uri(x["href"]) for x in _stored_links(document) if x["rel"] == "self"), ""
    )


def _joined(base: str, href: str) -> str:
    with suppress(ValueError):
        return absolute_uri(href) or absolute_uri(urljoin(base, href))
    return ""


def assets_of(document: Mapping[str, Any]) -> Json:
    """With addresses made absolute where that can be done, and no password in them."""
    base, assets = _base(document), dict(_object(document.get("assets")))
    for name, asset in assets.items():
        if needs_resolving(asset):
            assets[name] = asset | {"href": _joined(base, asset["href"]) or asset["href"]}
    return assets


def links_of(document: Mapping[str, Any]) -> Iterator[Json]:
    """Those that still lead somewhere from here. Its own old address becomes ``via``."""
    base = None
    for stored in _stored_links(document):
        rel = "via" if stored["rel"] == "self" else stored["rel"]
        if rel.rpartition("/")[2] in _STRUCTURE:
            continue
        if not (href := absolute_uri(stored["href"])):
            base = _base(document) if base is None else base
            href = _joined(base, stored["href"])
        if href:
            yield stored | {"rel": rel, "href": href}
