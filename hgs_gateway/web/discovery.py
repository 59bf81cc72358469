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
_MAX_SITEMAP_ADDRESS = 2047  # In characters.
# Google's Dataset Search takes only a description whose length is between these.
_MIN_DESCRIPTION = 50
_MAX_DESCRIPTION = 5000


def search_linked_data(site: Site, addresses: Addresses, key: str | None) -> Json | None:
    """Return the JSON-LD for a search page, or None if it searches nothing public.

    One catalogue is a Dataset. A collection, or the whole site, is a DataCatalog of them.
    """
    catalogues = site.searchable(key).catalogues
    public = [catalogue for catalogue in catalogues if site.is_public(catalogue.key)]
    if not public:
        return None
    datasets = [_dataset(catalogue, addresses) for catalogue in public[:_MAX_DATASETS]]
    whole = {"@type": "DataCatalog", "name": site.settings.name, "url": f"{addresses.base}/"}
    if key in site.catalogues:
        return _CONTEXT | datasets[0] | {"includedInDataCatalog": whole}
    return _CONTEXT | whole | {"dataset": datasets}


def record_linked_data(
    site: Site, addresses: Addresses, catalogue: Catalogue, record: Record
) -> Json | None:
    """Return the JSON-LD for a record's page, or None if its catalogue is not public."""
    if not site.is_public(catalogue.key):
        return None
    name = record.title or record.id
    covered = ExtentBuilder()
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
    """Return a catalogue as a schema.org Dataset."""
    address = addresses.search(catalogue.key)
    extent = None
    if catalogue.is_indexed:  # Only an index knows its extent without a wait.
        with suppress(UnavailableError):
            extent = catalogue.source.extent()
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


def _description(own: str, what_it_is: str) -> str:
    """Return a description of a length that Google takes, adding a sentence to a short one."""
    if len(own) >= _MIN_DESCRIPTION:
        return own[:_MAX_DESCRIPTION]
    padded = f"{own}\n\n{what_it_is} that can be searched by place, time and text."
    return padded.strip()[:_MAX_DESCRIPTION]


def _coverage(extent: Extent) -> Json:
    """Return the schema.org properties for as much of an extent as is known."""
    coverage: Json = {}
    if extent.period:
        coverage["temporalCoverage"] = iso_period(extent.period)
    if extent.box:
        west, south, east, north = extent.box
        shape = {"@type": "GeoShape", "box": f"{south} {west} {north} {east}"}
        coverage["spatialCoverage"] = {"@type": "Place", "geo": shape}
    return coverage


def sitemap(site: Site, request: Request) -> Reply:
    """List each catalogue's page, and the pages of the newest records of the indexes."""
    addresses = request.addresses
    public = [catalogue for key, catalogue in site.catalogues.items() if site.is_public(key)]
    pages = [f"{addresses.base}/", *(addresses.search(catalogue.key) for catalogue in public)]
    with Search(site, may_be_partial=True) as search, suppress(UnavailableError):
        search.ask([catalogue for catalogue in public if catalogue.is_indexed], lambda _: Query())
        hits, _ = search.page(site.settings.capped(_MAX_RECORDS))
        pages += [page_of(record, catalogue.key, addresses) for catalogue, record in hits]
    entries = "".join(
        f"<url><loc>{escape(page)}</loc></url>\n"
        for page in pages
        if len(page) <= _MAX_SITEMAP_ADDRESS
    )
    text = (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">\n'
        f"{entries}</urlset>\n"
    )
    return whole_reply(200, {"Content-Type": "application/xml"}, text.encode())
