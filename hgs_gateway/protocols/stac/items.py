"""Records as STAC items."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from orjson import Fragment

from hgs_gateway.engine import planner
from hgs_gateway.engine.site import Site
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import (
    BASE,
    as_dict,
    base_of,
    joined,
    resolved_assets,
    stored_links,
)
from hgs_gateway.http.messages import Addresses
from hgs_gateway.http.slugs import slug
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.geometry.geojson import geometry
from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.lazy import PackedItem
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import HasId
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import EXPRESSIBLE, iso_instant, iso_period
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.protocols.common.json_replies import GEOJSON, clamped, link
from hgs_gateway.protocols.stac import VERSION
from hgs_gateway.protocols.stac.collections import OWN, Share, has_collections, is_kept
from hgs_gateway.protocols.stac.properties import Properties

# These tell a document's place in the catalogue that it came from.
_STRUCTURE = frozenset((
    "self", "root", "parent", "collection", "child", "item", "items", "next", "prev", "search",
    "aggregate", "aggregations", "queryables", "sortables",
))  # fmt: skip


class Items:
    """Makes those of one catalogue."""

    def __init__(self, site: Site, share: Share, addresses: Addresses) -> None:
        self._site, self._addresses = site, addresses
        self._catalogue = catalogue = share.catalogue
        self._pages = addresses.records(catalogue.key)
        self._properties = catalogue.kept("item properties", lambda: Properties(catalogue))
        self._assets = catalogue.assets()
        self._keeps_own = not share.is_named and has_collections(catalogue)
        self._homes: dict[str, tuple[str, str, list[Json]]] = {}

    def items(self, records: list[Record], *, as_stored: bool = False) -> list[Json]:
        """`as_stored` leaves the large members of an item as JSON, for a reply to take whole."""
        stored = [_document(record, as_stored=as_stored) for record in records]
        homes = [*map(self._home, records, stored)]
        # An id needs no suffix if its namesakes are all in other collections.
        pairs = zip(records, homes, strict=True)
        shared = [r.id for r, home in pairs if r.id_suffix and home[0] != self._catalogue.key]
        counts = Counter((r.id, *OWN.values(r)) for r in self.namesakes(shared)) if shared else {}
        return [
            self._item(
                r._replace(id_suffix="") if counts.get((r.id, home[0])) == 1 else r, document, *home
            )
            for r, document, home in zip(records, stored, homes, strict=True)
        ]

    def namesakes(self, ids: list[str]) -> list[Record]:
        query = Query(where=HasId(frozenset(ids)))
        deadline = Deadline(self._site.settings.search_seconds)
        with closing(planner.matches(self._catalogue.source, query, deadline)) as records:
            return list(records)

    def _home(self, record: Record, stored: Json) -> tuple[str, str, list[Json]]:
        """The collection that an item goes out in, the start of its address, and its links."""
        own = stored.get("collection") if self._keeps_own else ""
        if not isinstance(own, str):  # The record has it as searches see it, but is slower to read.
            own = str(next(iter(OWN.values(record)), ""))
        if (own := own.strip()) not in self._homes:
            id = own if is_kept(self._site, own) else self._catalogue.key
            collection = self._addresses.stac(id)
            links = [link("parent", collection), link("collection", collection)]
            self._homes[own] = (
                id,
                f"{collection}/items/",
                [link("root", self._addresses.stac()), *links],
            )
        return self._homes[own]

    def _item(
        self, record: Record, stored: Json, collection: str, start: str, links: list[Json]
    ) -> Json:
        segment, footprint = slug(record), record.footprint
        item: Json = {
            "type": "Feature",
            "stac_version": VERSION,
            "id": record.full_id,
            "collection": collection,
            "geometry": None,
            "links": [{"rel": "self", "href": start + segment, "type": GEOJSON}, *links],
        }
        if footprint:
            item["bbox"] = box_around(footprint.boxes)
        if stored:
            if stored.get("collection") not in (None, self._catalogue.key):
                item["hgs:collection"] = stored["collection"]
            return _whole(stored, item, record)
        item["geometry"], item["properties"] = geometry(footprint), _properties(record)
        self._properties.add(record, item["properties"])
        if extensions := self._properties.extensions(item["properties"]):
            item["stac_extensions"] = extensions
        item["assets"] = assets = self._assets.assets(record)
        if "data" not in assets:
            assets["record"] = {"href": self._pages + segment, "roles": ["metadata"]}
        return item


def _document(record: Record, *, as_stored: bool) -> Json:
    if (document := record.document) is None:
        return {}
    if as_stored and record.period and isinstance(document, PackedItem):
        return document.shallow()
    return dict(document.items())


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
    if not record.footprint:
        item.pop("bbox", None)
    if not isinstance(stored.get("properties"), Fragment):
        properties = as_dict(stored.get("properties"))
        item["properties"] = (
            {"datetime": None} | properties if record.period else properties | _times(record)
        )
    if not isinstance(stored.get("assets"), Fragment):
        item["assets"] = resolved_assets(stored)
    item["links"] = [*made["links"], *links_of(stored)]
    item.pop(BASE, None)
    return item


def _is_as_stored(footprint: Footprint, stored: Any) -> bool:
    first = as_dict(stored).get("coordinates")
    while isinstance(first, list) and first and isinstance(first[0], list):
        first = first[0]
    match first:
        case [int() | float() as x, int() | float() as y, *_]:
            boxes = footprint.boxes
            return all(-180 < west <= east < 180 for west, _, east, _ in boxes) and any(
                west <= x <= east and south <= y <= north for west, south, east, north in boxes
            )
    return False


def links_of(document: Mapping[str, Any]) -> Iterator[Json]:
    """Those that still lead somewhere from here. Its own old address becomes ``via``."""
    base = None
    for stored in stored_links(document):
        rel = "via" if stored["rel"] == "self" else stored["rel"]
        if rel.rpartition("/")[2] in _STRUCTURE:
            continue
        if not (href := absolute_uri(stored["href"])):
            base = base_of(document) if base is None else base
            href = joined(base, stored["href"])
        if href:
            yield stored | {"rel": rel, "href": href}
