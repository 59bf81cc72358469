"""The page of one record, which is its address where its source gives it none."""

from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats.hgs_entries import field_lines, write_entry
from hgs_gateway.formats.rfc822 import Block, read_blocks
from hgs_gateway.formats.stac_documents import asset_addresses
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.http.slugs import from_slug, page_of
from hgs_gateway.model.record import ASSETS, Record
from hgs_gateway.model.schema import Schema
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.protocols.hgs.replies import PREAMBLE, Style


def record(site: Site, request: Request, key: str, slug: str) -> Reply:
    """Answer with one record's entry, in full."""
    catalogue, _, entry = entry_of(site, request, key, slug)
    style = Style.of(request)
    body = style.document(request, [[*PREAMBLE, ("Name", catalogue.name)], entry])
    return whole_reply(200, style.headers(), body, 1)


def entry_of(site: Site, request: Request, key: str, slug: str) -> tuple[Catalogue, Record, Block]:
    """Return the catalogue and the record that an address names, and the record's full entry."""
    catalogue = site.catalogue(key)
    id, id_suffix = from_slug(slug)
    found = catalogue.source.find(id, id_suffix)
    if found is None:
        raise RequestError(f"{catalogue.name} has no record {quoted(id)}.", 404)
    as_in_a_search = write_entry(
        found, found.uri or page_of(found, key, request.addresses), Query()
    )
    (entry,) = read_blocks(as_in_a_search.split("\n"))
    entry += _core_lines(found)
    fields = _shown_fields(found, catalogue.schema())
    if found.document:
        entry += field_lines({**fields, ASSETS: asset_addresses(found.document)})
        entry += _collection_lines(found, catalogue)
    else:
        entry += field_lines(fields)
    return catalogue, found, entry


def _core_lines(record: Record) -> Block:
    """Return lines for the parts of a record that a search's entries leave out."""
    parts = {
        "X-Id": record.id,
        "X-Keywords": record.keywords,
        "X-Creator": record.creator,
        "X-Type": record.type,
    }
    return [(name, as_text(value)) for name, value in parts.items() if value]


def _shown_fields(record: Record, schema: Schema) -> dict[str, object]:
    """Return a record's fields as every other reply shows them, in the record's own order.

    One that the schema does not describe, such as a nested object, stays as it is.
    """
    shown = {}
    for name, cell in record.fields.items():
        spec = schema.own.get(name)
        shown[name] = spec.value_in(record) if spec and spec.field.name == name else cell
    return shown


def _collection_lines(record: Record, catalogue: Catalogue) -> Block:
    """Return the title and the licence of a STAC item's collection, if its source has them."""
    collection = catalogue.source.collection(as_text(record.fields.get("collection"))) or {}
    return [
        ("X-Field", f"collection {name}: {as_text(collection[name])}")
        for name in ("title", "license")
        if name in collection
    ]
