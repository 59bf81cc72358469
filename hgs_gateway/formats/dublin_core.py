"""A record in the fifteen elements of Dublin Core."""

import re
from collections.abc import Callable, Iterable

from lxml import etree

from hgs_gateway.config.settings import DCMI_TYPES, About
from hgs_gateway.formats.xmltext import Element, add
from hgs_gateway.model.record import Record
from hgs_gateway.model.text import as_text
from hgs_gateway.model.time import iso_period

NAMESPACE = "http://purl.org/dc/elements/1.1/"
OAI_DC = "http://www.openarchives.org/OAI/2.0/oai_dc/"
_WRAPPERS = {"oai_dc": OAI_DC, "srw_dc": "info:srw/schema/1/dc-schema"}
_BY_COLUMN = ("publisher", "contributor", "format", "source", "language", "relation", "rights")
_TYPES = {name.lower(): name for name in DCMI_TYPES}


def dcmi_type(text: str) -> str:
    """The DCMI type that a word or an address names, or ''."""
    return _TYPES.get(re.sub(r".*[/#:]|[\s_-]", "", text[-100:]).lower(), "")


def _coverage(record: Record) -> Iterable[str]:
    """As DCMI Box."""
    boxes = record.footprint.boxes if record.footprint else ()
    return (
        "westlimit={!r}; southlimit={!r}; eastlimit={!r}; northlimit={!r}".format(*b) for b in boxes
    )


ELEMENTS: dict[str, Callable[[Record, About], Iterable[str]]] = {
    "title": lambda record, _: [record.title or record.id],
    "creator": lambda record, about: [record.creator] if record.creator else about.creators,
    "subject": lambda record, _: record.keywords,
    "description": lambda record, _: [record.description],
    "publisher": lambda _, about: [about.publisher],
    "contributor": lambda *_: (),
    "date": lambda record, _: (iso_period(p) for p in record.periods or [record.period] if p),
    "type": lambda record, about: [dcmi_type(record.type) or about.type, record.type],
    "format": lambda _, about: about.formats,
    "identifier": lambda record, _: [record.uri or record.link, record.id],
    "source": lambda _, about: about.sources,
    "language": lambda _, about: about.languages,
    "relation": lambda *_: (),
    "coverage": lambda record, _: _coverage(record),
    "rights": lambda _, about: [about.rights],
}


def values(name: str, record: Record, about: About) -> list[str]:
    """An element that not every record has comes from a column of its name, if there is one."""
    columns = (name, name.title(), name.upper(), f"dc:{name}") if name in _BY_COLUMN else ()
    own = [as_text(value).strip() for column in columns for value in record.values(column)]
    return list(dict.fromkeys(filter(None, own or ELEMENTS[name](record, about))))


def add_elements(parent: Element, record: Record, about: About, namespace: str = NAMESPACE) -> None:
    for name in ELEMENTS:
        for value in values(name, record, about):
            add(parent, f"{{{namespace}}}{name}", value)


def document(record: Record, about: About, wrapper: str = "oai_dc") -> Element:
    prefixes = {wrapper: _WRAPPERS[wrapper], "dc": NAMESPACE}
    root = etree.Element(f"{{{prefixes[wrapper]}}}dc", nsmap=prefixes)
    add_elements(root, record, about)
    return root
