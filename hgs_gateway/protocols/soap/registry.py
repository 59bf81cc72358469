"""SDDI descriptions: the catalogues' own, and those that the operator has put in files."""

import logging
from collections.abc import Iterator
from contextlib import suppress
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
    root = etree.Element("SDDI")
    for catalogue in site.catalogues.values() if "irpdl" not in site.settings.protocols_off else ():
        _describe(add(root, "SourceEntity"), catalogue, site, addresses)
    for path in files_of(site.folder, site.settings.registry):
        try:
            root.extend(entities_in(path))
        except SourceError as error:
            log.warning("Left out of the registry: %s", error)
    return root


def files_of(folder: Path, names: tuple[str, ...]) -> Iterator[Path]:
    for path in (folder / name for name in names):
        yield from (
            sorted(p for p in path.glob("[!.]*") if p.suffix.lower() == ".xml")
            if path.is_dir()
            else [path]
        )


def entities_in(path: Path) -> list[Element]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise ValueError(f"it has over {MAX_FILE_BYTES:,} bytes")
        if not (entities := [deepcopy(e) for e in named(xmltext.parse(data), "sourceentity")]):
            raise ValueError("it has no SourceEntity")
        for entity in entities:
            point = next(named(entity, "accesspoint"), None)
            if point is None or not is_web(address := absolute_uri(text_of(point))):
                raise ValueError("a SourceEntity has no http(s) Accesspoint")
            point.text, entity.tail = address, None  # Without any password.
    except (OSError, ValueError) as error:
        raise SourceError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    return entities


def _describe(entity: Element, catalogue: Catalogue, site: Site, addresses: Addresses) -> None:
    settings, about = catalogue.settings, catalogue.settings.about
    fields, changed = list(ADVANCED), site.changed
    with suppress(UnavailableError):
        fields, changed = list(full_fields(catalogue.schema())), catalogue.source.changed()
    policy = "Restricted" if is_restricted(settings) else "Open"
    identifiers = {"name": catalogue.key, **({"URI": settings.uri} if settings.uri else {})}
    groups: dict[str, dict[str, list[str] | list[tuple[str, str]]]] = {
        "Content": {
            "Title": [catalogue.name],
            "Description": [settings.description],
            "Language": [*about.languages] or ["und"],
            "Source": [*about.sources],
        },
        "Instantiation": {
            "Date": [about.date or iso_date(int(changed * SECOND // DAY))],
            "Identifier": [*identifiers.items()],
            "Format": [("IMT", name) for name in about.formats],
            "Type": [("DCMIType", about.type)],
            "Categorybag": [*about.categories.items()],
        },
        "Copyright": {
            "Creator": [*about.creators] or [about.publisher],
            "Publisher": [about.publisher],
            "Rights": [about.rights],
            "Admin": [about.admin],
        },
        "Interface": {
            "AccessPolicy": [about.access_policy or policy],
            "UDDI": [about.uddi] * bool(about.uddi),
        },
    }
    for name, elements in groups.items():
        group = add(entity, name)
        for tag, values in elements.items():
            for value in values:
                if isinstance(value, str):
                    add(group, tag, value)
                else:
                    add(group, tag, keyName=value[0], keyValue=value[1])
    schema = add(group, "Queryschema")
    for name in fields:
        add(schema, "Searchfield", name)
    for name in OPERATIONS["fullSearch"][1:]:
        add(schema, "otherParameter", name)
    add(group, "Accesspoint", addresses.service("ssw", catalogue.key))
