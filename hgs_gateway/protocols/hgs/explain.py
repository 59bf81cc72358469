"""Explain: the objects by which a catalogue can be searched."""

from collections.abc import Iterator, Sequence

from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import RequestError
from hgs_gateway.formats.hgs_values import HGS_VERSION
from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.messages import Addresses, Reply, Request
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.protocols.hgs.replies import cacheable_blocks, described


def explain(site: Site, request: Request, key: str) -> Reply:
    """Answer with a catalogue's Explain page."""
    catalogue = site.catalogue(key)
    blocks = explanation(site, catalogue, request.addresses)
    if not blocks:
        raise RequestError(f"Explain is not supported for {key}, which has no attributes.", 501)
    changed = max(site.changed, catalogue.source.changed())
    return cacheable_blocks(request, blocks, site.settings.cache_seconds, changed)


def explanation(site: Site, catalogue: Catalogue, addresses: Addresses) -> list[Block]:
    """Return the blocks of an Explain page, or none for a catalogue without attributes."""
    roots = catalogue.attributes(fresh=True)
    if not roots:
        return []
    return [
        [("Version", HGS_VERSION), ("Name", site.settings.name)],
        [
            ("Version", HGS_VERSION),
            ("SearchURI", addresses.search(catalogue.key)),
            ("Name", catalogue.name),
        ],
        *_objects(roots, []),
    ]


def _objects(objects: Sequence[AttributeObject], mother: Block) -> Iterator[Block]:
    """Yield each object's block, then its children's. `mother` is the line naming their parent."""
    for item in objects:
        yield [("Id", str(item.id)), *described(item.name, item.description, item.uri), *mother]
        yield from _objects(item.children, [("Mother", str(item.id))])
