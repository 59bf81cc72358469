"""Make STAC items of records. One that came as an item goes out much as it came."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any, NamedTuple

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
from hgs_gateway.protocols.stac.collections import (
    OWN_COLLECTION,
    CollectionPart,
    has_collections,
    is_addressable,
)
from hgs_gateway.protocols.stac.properties import Properties

# These tell a document's place in the catalogue that it came from.
_STRUCTURE = frozenset((
    "self", "root", "parent", "collection", "child", "item", "items", "next", "prev", "search",
    "aggregate", "aggregations", "queryables", "sortables",
))  # fmt: skip


class _Home(NamedTuple):
    """The collection that an item goes out in."""

    id: str
    items_address: str
    """What an item's slug is added to."""
    links: list[Json]
    """The links that all its items have."""


class ItemMaker:
    """Makes the items of one catalogue, for one reply."""

    def __init__(self, site: Site, part: CollectionPart, addresses: Addresses) -> None:
        catalogue = part.catalogue
        self._site = site
        self._addresses = addresses
        self._catalogue = catalogue
        self._pages = addresses.records(catalogue.key)
        self._properties = catalogue.cached("item properties", lambda: Properties(catalogue))
        self._assets = catalogue.assets()
        self._keeps_own_collections = not part.is_named and has_collections(catalogue)
        self._homes: dict[str, _Home] = {}
        """By the collection that an item has in its source, or '' for none."""

    def items(self, records: list[Record], *, as_stored: bool = False) -> list[Json]:
        """Return an item for each record.

        `as_stored` leaves the large members of an item as JSON, for a reply to take whole.
        """
        documents = [_document(record, as_stored=as_stored) for record in records]
        if self._keeps_own_collections:
            homes = list(map(self._own_home, records, documents))
            records = self._without_needless_suffixes(records, homes)
        else:
            homes = [self._home("")] * len(records)
        return list(map(self._item, records, documents, homes))

    def records_with(self, ids: list[str]) -> list[Record]:
        """Return all the catalogue's records that have one of some ids, duplicates included."""
        query = Query(where=HasId(frozenset(ids)))
        deadline = Deadline(self._site.settings.search_seconds)
        with closing(planner.matches(self._catalogue.source, query, deadline)) as records:
            return list(records)

    def _without_needless_suffixes(self, records: list[Record], homes: list[_Home]) -> list[Record]:
        """Drop the id suffix of each record whose duplicates are all in other collections."""
        duplicated_ids = [
            record.id
            for record, home in zip(records, homes, strict=True)
            if record.id_suffix and home.id != self._catalogue.key
        ]
        if not duplicated_ids:
            return records
        duplicates = self.records_with(duplicated_ids)
        counts = Counter((record.id, *OWN_COLLECTION.values(record)) for record in duplicates)
        return [
            record._replace(id_suffix="") if counts[record.id, home.id] == 1 else record
            for record, home in zip(records, homes, strict=True)
        ]

    def _own_home(self, record: Record, stored: Json) -> _Home:
        own = stored.get("collection")
        if not isinstance(own, str):  # The record has it as searches see it, but is slower to read.
            own = str(next(iter(OWN_COLLECTION.values(record)), ""))
        return self._home(own.strip())

    def _home(self, own: str) -> _Home:
        """Return the home of the items whose own collection is `own`."""
        if own not in self._homes:
            id = own if is_addressable(self._site, own) else self._catalogue.key
            address = self._addresses.stac(id)
            links = [
                link("root", self._addresses.stac()),
                link("parent", address),
                link("collection", address),
            ]
            self._homes[own] = _Home(id, f"{address}/items/", links)
        return self._homes[own]

    def _item(self, record: Record, stored: Json, home: _Home) -> Json:
        """Return one item. `stored` is the item that the record came from, or is empty."""
        collection, items_address, links = home
        segment = slug(record)
        footprint = record.footprint
        item: Json = {
            "type": "Feature",
            "stac_version": VERSION,
            "id": record.full_id,
            "collection": collection,
            "geometry": None,
            "links": [{"rel": "self", "href": items_address + segment, "type": GEOJSON}, *links],
        }
        if footprint:
            item["bbox"] = box_around(footprint.boxes)
        if stored:
            if stored.get("collection") not in (None, self._catalogue.key):
                item["hgs:collection"] = stored["collection"]
            return _stored_item(stored, item, record)

        properties = _core_properties(record)
        self._properties.add(record, properties)
        item["geometry"] = geometry(footprint)
        item["properties"] = properties
        if extensions := self._properties.extensions(properties):
            item["stac_extensions"] = extensions
        assets = self._assets.assets(record)
        if "data" not in assets:
            assets["record"] = {"href": self._pages + segment, "roles": ["metadata"]}
        item["assets"] = assets
        return item


def _document(record: Record, *, as_stored: bool) -> Json:
    """Return a copy of the item that a record came from, or an empty one if there is none."""
    document = record.document
    if document is None:
        return {}
    # An undated item is unpacked, since times have to be added to its properties.
    if as_stored and record.period and isinstance(document, PackedItem):
        return document.shallow()
    return dict(document.items())


def _core_properties(record: Record) -> Json:
    """Return the properties for the parts that any record may have, whatever its columns."""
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
    """Return the properties for a record's time."""
    if record.period and not record.periods:
        start, end = record.period
        if EXPRESSIBLE.start <= start <= end <= EXPRESSIBLE.end:
            first = iso_instant(start)
            if start == end:
                return {"datetime": first}
            return {"datetime": first, "start_datetime": first, "end_datetime": iso_instant(end)}
    return _approximate_times(record)


def _approximate_times(record: Record) -> Json:
    """Return the nearest that STAC can say of no period, several, or one beyond RFC 3339's years.

    ``hgs:dates`` has the true periods.
    """
    period = record.period
    start, end = map(clamped, period or EXPRESSIBLE)
    is_start_true = period and EXPRESSIBLE.start <= period.start <= EXPRESSIBLE.end
    return {
        "datetime": start if is_start_true else None,
        "start_datetime": start,
        "end_datetime": end,
        "hgs:dates": [iso_period(part) for part in record.periods or [period] if part],
    }


def _stored_item(stored: Json, made: Json, record: Record) -> Json:
    """Return an item as it came, but for its place in this API and a footprint that was cut.

    `made` has the members that say where it is here. A `Fragment` is JSON that needs no change.
    """
    item = stored | made
    footprint = record.footprint
    if stored.get("stac_version"):
        item["stac_version"] = stored["stac_version"]
    if footprint and _is_as_stored(footprint, stored.get("geometry")):
        item["geometry"] = stored["geometry"]
        if stored.get("bbox"):
            item["bbox"] = stored["bbox"]
    else:
        item["geometry"] = geometry(footprint)
    if not footprint:
        item.pop("bbox", None)
    if not isinstance(stored.get("properties"), Fragment):
        properties = as_dict(stored.get("properties"))
        if record.period:
            item["properties"] = {"datetime": None} | properties
        else:
            item["properties"] = properties | _times(record)
    if not isinstance(stored.get("assets"), Fragment):
        item["assets"] = resolved_assets(stored)
    item["links"] = [*made["links"], *links_of(stored)]
    item.pop(BASE, None)
    return item


def _is_as_stored(footprint: Footprint, stored_geometry: Any) -> bool:
    """Tell whether an item's own geometry can go out: it was neither cut nor moved to be read.

    That is so if the footprint is clear of the 180th meridian and holds the first vertex.
    """
    vertex = as_dict(stored_geometry).get("coordinates")
    while isinstance(vertex, list) and vertex and isinstance(vertex[0], list):
        vertex = vertex[0]
    match vertex:
        case [int() | float() as x, int() | float() as y, *_]:
            holds_vertex = False
            for west, south, east, north in footprint.boxes:
                if not -180 < west <= east < 180:
                    return False
                if west <= x <= east and south <= y <= north:
                    holds_vertex = True
            return holds_vertex
    return False


def links_of(document: Mapping[str, Any]) -> Iterator[Json]:
    """Yield a stored document's links that still lead somewhere. Its ``self`` becomes ``via``."""
    base = None  # It is worked out only if a link is relative.
    for stored in stored_links(document):
        rel = "via" if stored["rel"] == "self" else stored["rel"]
        _, _, short_rel = rel.rpartition("/")  # Some are URIs, such as OGC's for queryables.
        if short_rel in _STRUCTURE:
            continue
        href = absolute_uri(stored["href"])
        if not href:
            if base is None:
                base = base_of(document)
            href = joined(base, stored["href"])
        if href:
            yield stored | {"rel": rel, "href": href}
