"""A page for one record: its address, where its source gives it none."""

from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.formats.hgs_entries import field_lines, write_entry
from hgs_gateway.formats.rfc822 import Block, read_blocks
from hgs_gateway.formats.stac_documents import asset_addresses
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.http.slugs import from_slug, page_of
from hgs_gateway.model.record import ASSETS, Record
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.protocols.hgs.replies import PREAMBLE, Style


def record(site: Site, request: Request, key: str, slug: str) -> Reply:
    catalogue, _, entry = entry_of(site, request, key, slug)
    style = Style.of(request)
    body = style.document(request, [[*PREAMBLE, ("Name", catalogue.name)], entry])
    return whole_reply(200, style.headers(), body, 1)


def entry_of(site: Site, request: Request, key: str, slug: str) -> tuple[Catalogue, Record, Block]:
    catalogue = site.catalogue(key)
    id, id_suffix = from_slug(slug)
    if (found := catalogue.source.find(id, id_suffix)) is None:
        raise RequestError(f"{catalogue.name} has no record {quoted(id)}.", 404)
    text = write_entry(found, found.uri or page_of(found, key, request.addresses), Query())
    (entry,) = read_blocks(text.split("\n"))
    core = {
        "Id": found.id,
        "Keywords": found.keywords,
        "Creator": found.creator,
        "Type": found.type,
    }
    entry += [(f"X-{name}", as_text(value)) for name, value in core.items() if value]
    entry += field_lines(
        {**found.fields, ASSETS: asset_addresses(found.document)}
        if found.document
        else found.fields
    )
    if found.document and (
        collection := catalogue.source.collection(as_text(found.fields.get("collection")))
    ):
        entry += [
            ("X-Field", f"collection {key}: {as_text(collection[key])}")
            for key in ("title", "license")
            if key in collection
        ]
    return catalogue, found, entry
