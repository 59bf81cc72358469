"""Describe a STAC collection, from its source's own document and from what its items hold."""

from contextlib import suppress

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.formats.geometries import read_box
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import collection_as_record, resolved_assets
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Addresses
from hgs_gateway.model.extent import Extent, ExtentBuilder
from hgs_gateway.model.fields import START, Field, members
from hgs_gateway.model.geometry.space import Footprint, split_box
from hgs_gateway.model.record import Record
from hgs_gateway.model.schema import Schema
from hgs_gateway.model.standard_properties import STANDARDS
from hgs_gateway.model.values.time import ALWAYS, ONGOING, SINCE_EVER, Instant, Period
from hgs_gateway.protocols.common.json_replies import GEOJSON, SCHEMA, extent_document, link
from hgs_gateway.protocols.stac import VERSION, contents
from hgs_gateway.protocols.stac.collections import CollectionPart
from hgs_gateway.protocols.stac.items import links_of
from hgs_gateway.protocols.stac.properties import extensions_for


def collection_document(
    site: Site, id: str, parts: list[CollectionPart], addresses: Addresses
) -> Json:
    """Return a collection as the API serves it."""
    described, extent = _description_and_extent(site, id, parts)
    own = addresses.stac(id)
    links = [
        link("self", own),
        link("root", addresses.stac()),
        link("parent", addresses.stac()),
        link("items", f"{own}/items", GEOJSON),
        *service_links(own),
    ]
    if home_page := parts[0].catalogue.settings.uri:
        links.append({"rel": "about", "href": home_page})
    links += links_of(described)

    document = {"stac_version": VERSION, "license": "other"} | described
    if "assets" in document:
        document["assets"] = resolved_assets(document)
    if "extent" not in document:  # Its source has no document for it.
        with suppress(UnavailableError):
            document |= _about_items(site, parts)
    return document | {
        "type": "Collection",
        "id": id,
        "itemType": "feature",  # OGC API clients list no collection without it.
        "extent": extent_document(extent),
        "links": links,
    }


def service_links(root: str) -> list[Json]:
    """Return links to the services that the landing page and each collection both have."""
    return [
        link("http://www.opengis.net/def/rel/ogc/1.0/queryables", f"{root}/queryables", SCHEMA),
        link("aggregate", f"{root}/aggregate"),
        link("aggregations", f"{root}/aggregations"),
    ]


def title_of(id: str, parts: list[CollectionPart]) -> str:
    """Return a collection's title, without the work of finding its extent."""
    first = parts[0]
    return _description(id, first, _stored_document(first))["title"]


def as_record(site: Site, id: str, parts: list[CollectionPart]) -> Record:
    """Return a collection as a record, so that a query can be matched against it."""
    document, extent = _description_and_extent(site, id, parts)
    return _record_covering(extent)._replace(
        id=id,
        title=document["title"],
        description=str(document["description"]),
        keywords=tuple(map(str, members(document.get("keywords") or ()))),
        period=extent.period or ALWAYS,
    )


def _stored_document(part: CollectionPart) -> Json:
    """Return a part's collection as its source has it. It is empty if that has none, or is down."""
    try:
        return dict(part.catalogue.source.collection(min(part.ids, default=None)) or {})
    except UnavailableError as error:
        for_visitor(error)  # This logs it.
        return {}


def _description(id: str, part: CollectionPart, stored: Json) -> dict[str, str]:
    """Return a title and a description. A collection that is a whole catalogue takes its own."""
    name = about = ""
    if part.is_whole:
        name = part.catalogue.settings.name
        about = part.catalogue.settings.description
    title = str(name or stored.get("title") or id)
    return {"title": title, "description": about or stored.get("description") or title}


def _description_and_extent(
    site: Site, id: str, parts: list[CollectionPart]
) -> tuple[Json, Extent]:
    """Return a collection's document as its first part has it, and the extent of all its parts."""
    documents = [_stored_document(part) for part in parts]
    extents = []
    for part, stored in zip(parts, documents, strict=True):
        with suppress(UnavailableError):
            extents.append(contents.extent_of(site, part) or _declared_extent(stored))
    return documents[0] | _description(id, parts[0], documents[0]), _union(extents)


def _union(extents: list[Extent]) -> Extent:
    """Return the extent that covers all of some extents."""
    if len(extents) == 1:
        return extents[0]
    builder = ExtentBuilder()
    for extent in extents:
        builder.add(_record_covering(extent))
    return builder.extent()


def _record_covering(extent: Extent) -> Record:
    """Return a stand-in record with this extent, for code that works on records."""
    footprint = Footprint(split_box(*extent.box)) if extent.box else None
    return Record("", footprint=footprint, period=extent.period)


def _declared_extent(stored: Json) -> Extent:
    """Return the extent that a stored collection states, as far as it can be read."""
    cells = collection_as_record(stored)
    try:
        box = read_box(cells.get("bbox"))
    except ValueError:
        box = None
    if "start" not in cells:
        return Extent(box, None)
    start = _instant(cells["start"], default=SINCE_EVER)
    end = _instant(cells.get("end"), default=ONGOING)
    return Extent(box, Period(start, end))


def _instant(cell: object, default: Instant) -> Instant:
    return float(next(iter(START.read([cell])), default))


def _about_items(site: Site, parts: list[CollectionPart]) -> Json:
    """Return what a collection that its source does not describe can say of its items."""
    by_part = [
        contents.summaries_of(site, part, _fields_to_summarise(part.catalogue.schema()))
        for part in parts
    ]
    summaries = {}
    for name in by_part[0]:
        if merged := contents.merged_summary([each.get(name) for each in by_part]):
            summaries[name] = merged
    assets: Json = {}
    for part in parts:
        assets |= contents.item_assets(site, part)
    about = {
        "stac_extensions": extensions_for(tuple(summaries)),
        "summaries": summaries,
        "item_assets": assets,
    }
    return {name: value for name, value in about.items() if value}


def _fields_to_summarise(schema: Schema) -> dict[str, Field]:
    """Return the standard properties, and those that Explain's attributes test."""
    attributes = schema.attribute_columns.tested - {"collection"}
    return {
        name: spec.field
        for name, spec in schema.properties.items()
        if name in STANDARDS or spec.field.name in attributes
    }
