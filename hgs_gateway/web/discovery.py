"""What search engines read: schema.org descriptions and a sitemap, of public catalogues only."""

from contextlib import suppress
from html import escape

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.messages import Addresses, Reply, Request, whole_reply
from hgs_gateway.http.slugs import page_of
from hgs_gateway.model.extent import Extent, ExtentBuilder
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import iso_period

_CONTEXT = {"@context": "https://schema.org"}
_MAX_DATASETS = 100
_MAX_RECORDS = 5000
_MAX_ADDRESS = 2047  # In a sitemap.
_SHORTEST, _LONGEST = 50, 5000  # Google's Dataset Search takes no other description.


def described(site: Site, addresses: Addresses, key: str | None) -> Json | None:
    public = [c for c in site.searchable(key).catalogues if site.is_public(c.key)]
    if not public:
        return None
    datasets = [_dataset(catalogue, addresses) for catalogue in public[:_MAX_DATASETS]]
    whole = {"@type": "DataCatalog", "name": site.settings.name, "url": f"{addresses.base}/"}
    if key in site.catalogues:
        return _CONTEXT | datasets[0] | {"includedInDataCatalog": whole}
    return _CONTEXT | whole | {"dataset": datasets}


def described_record(
    site: Site, addresses: Addresses, catalogue: Catalogue, record: Record
) -> Json | None:
    if not site.is_public(catalogue.key):
        return None
    covered, name = ExtentBuilder(), record.title or record.id
    covered.add(record)
    return _CONTEXT | {
        "@type": "Dataset",
        "name": name,
        "description": _description(
            record.description, f"{name} is a record of {catalogue.name}, a catalogue"
        ),
        "identifier": record.id,
        "url": page_of(record, catalogue.key, addresses),
        "isPartOf": addresses.search(catalogue.key),
        **_coverage(covered.extent()),
    }


def _dataset(catalogue: Catalogue, addresses: Addresses) -> Json:
    address, extent = addresses.search(catalogue.key), None
    with suppress(UnavailableError):  # Only an index knows its extent without a wait.
        extent = catalogue.source.extent() if catalogue.is_indexed else None
    return {
        "@type": "Dataset",
        "name": catalogue.name,
        "description": _description(
            catalogue.settings.description, f"{catalogue.name} is a catalogue"
        ),
        "url": address,
        "distribution": {
            "@type": "DataDownload",
            "encodingFormat": "text/csv",
            "contentUrl": f"{address}?format=csv&fields=*",
        },
        **_coverage(extent or Extent()),
    }


def _description(own: str, otherwise: str) -> str:
    if len(own) < _SHORTEST:
        own = f"{own}\n\n{otherwise} that can be searched by place, time and text.".strip()
    return own[:_LONGEST]


def _coverage(extent: Extent) -> Json:
    found: Json = {"temporalCoverage": iso_period(extent.period)} if extent.period else {}
    if extent.box:
        west, south, east, north = extent.box
        shape = {"@type": "GeoShape", "box": f"{south} {west} {north} {east}"}
        found["spatialCoverage"] = {"@type": "Place", "geo": shape}
    return found


def sitemap(site: Site, request: Request) -> Reply:
    """Each catalogue's page, and those of the newest records of the indexes."""
    addresses = request.addresses
    public = [catalogue for key, catalogue in site.catalogues.items() if site.is_public(key)]
    pages = [f"{addresses.base}/", *(addresses.search(catalogue.key) for catalogue in public)]
    with Search(site, may_be_partial=True) as search, suppress(UnavailableError):
        search.ask([catalogue for catalogue in public if catalogue.is_indexed], lambda _: Query())
        hits, _ = search.page(site.settings.capped(_MAX_RECORDS))
        pages += [page_of(record, catalogue.key, addresses) for catalogue, record in hits]
    text = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">\n'
        + "".join(
            f"<url><loc>{escape(page)}</loc></url>\n" for page in pages if not page[_MAX_ADDRESS:]
        )
        + "</urlset>\n"
    )
    return whole_reply(200, {"Content-Type": "application/xml"}, text.encode())
