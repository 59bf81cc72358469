"""SDDI descriptions: the catalogues' own, and those that the operator has put in files."""

import logging
from collections.abc import Iterable, Iterator
from copy import deepcopy
from pathlib import Path

from lxml import etree

from hgs_gateway.config.locations import is_web
from hgs_gateway.engine.access import is_restricted
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import SourceError, UnavailableError
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.xmltext import Element, add, named, text_of
from hgs_gateway.http.messages import Addresses
from hgs_gateway.model.values.time import DAY, SECOND, iso_date
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.protocols.soap.irpdl import OPERATIONS
from hgs_gateway.protocols.soap.terms import ADVANCED, full_fields

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 8 << 20


def registry(site: Site, addresses: Addresses) -> Element:
    """Return every description, each as a SourceEntity. A file that is at fault is left out."""
    root = etree.Element("SDDI")
    if "irpdl" not in site.settings.protocols_off:  # That is the service that they point to.
        for catalogue in site.catalogues.values():
            _describe(add(root, "SourceEntity"), catalogue, site, addresses)
    for path in files_of(site.folder, site.settings.registry):
        try:
            root.extend(entities_in(path))
        except SourceError as error:
            log.warning("Left out of the registry: %s", error)
    return root


def files_of(folder: Path, names: tuple[str, ...]) -> Iterator[Path]:
    """Yield the files that the ``registry`` setting names. A folder stands for its XML files."""
    for name in names:
        path = folder / name
        if path.is_dir():
            not_hidden = path.glob("[!.]*")
            yield from sorted(file for file in not_hidden if file.suffix.lower() == ".xml")
        else:
            yield path


def entities_in(path: Path) -> list[Element]:
    """Return the descriptions in one of the operator's files, or raise SourceError."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"it has over {MAX_FILE_BYTES:,} bytes")
        entities = [_to_publish(entity) for entity in named(xmltext.parse(data), "sourceentity")]
        if not entities:
            raise ValueError("it has no SourceEntity")
    except (OSError, ValueError) as error:
        raise SourceError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    return entities


def _to_publish(original: Element) -> Element:
    """Return a copy of a description, without any password in its access point."""
    entity = deepcopy(original)
    entity.tail = None
    access_point = next(named(entity, "accesspoint"), None)
    address = absolute_uri(text_of(access_point))
    if access_point is None or not is_web(address):
        raise ValueError("a SourceEntity has no http(s) Accesspoint")
    access_point.text = address
    return entity


def _describe(entity: Element, catalogue: Catalogue, site: Site, addresses: Addresses) -> None:
    """Fill in a catalogue's description. One whose source is down is still described."""
    settings = catalogue.settings
    about = settings.about
    try:
        fields = list(full_fields(catalogue.schema()))
        changed = catalogue.source.changed()
    except UnavailableError:
        fields = list(ADVANCED)
        changed = site.changed

    content = add(entity, "Content")
    add(content, "Title", catalogue.name)
    add(content, "Description", settings.description)
    _add_each(content, "Language", about.languages or ["und"])  # That is "undetermined".
    _add_each(content, "Source", about.sources)

    instantiation = add(entity, "Instantiation")
    add(instantiation, "Date", about.date or iso_date(int(changed * SECOND // DAY)))
    add(instantiation, "Identifier", keyName="name", keyValue=catalogue.key)
    if settings.uri:
        add(instantiation, "Identifier", keyName="URI", keyValue=settings.uri)
    for media_type in about.formats:
        add(instantiation, "Format", keyName="IMT", keyValue=media_type)
    add(instantiation, "Type", keyName="DCMIType", keyValue=about.type)
    for scheme, category in about.categories.items():
        add(instantiation, "Categorybag", keyName=scheme, keyValue=category)

    copyright = add(entity, "Copyright")
    _add_each(copyright, "Creator", about.creators or [about.publisher])
    add(copyright, "Publisher", about.publisher)
    add(copyright, "Rights", about.rights)
    add(copyright, "Admin", about.admin)

    interface = add(entity, "Interface")
    usual_policy = "Restricted" if is_restricted(settings) else "Open"
    add(interface, "AccessPolicy", about.access_policy or usual_policy)
    if about.uddi:
        add(interface, "UDDI", about.uddi)
    query_schema = add(interface, "Queryschema")
    _add_each(query_schema, "Searchfield", fields)
    other_parameters = [name for name in OPERATIONS["fullSearch"] if name != "query"]
    _add_each(query_schema, "otherParameter", other_parameters)
    add(interface, "Accesspoint", addresses.service("ssw", catalogue.key))


def _add_each(parent: Element, tag: str, texts: Iterable[str]) -> None:
    for text in texts:
        add(parent, tag, text)
