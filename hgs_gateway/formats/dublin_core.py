"""A record in the fifteen elements of Dublin Core."""

from lxml import etree

from hgs_gateway.config.settings import About
from hgs_gateway.formats.xmltext import Element, add
from hgs_gateway.model.fields import Derived, Field
from hgs_gateway.model.record import Core, Record

NAMESPACE = "http://purl.org/dc/elements/1.1/"
OAI_DC = "http://www.openarchives.org/OAI/2.0/oai_dc/"
_WRAPPERS = {"oai_dc": OAI_DC, "srw_dc": "info:srw/schema/1/dc-schema"}
ELEMENTS = (
    "title", "creator", "subject", "description", "publisher", "contributor", "date", "type",
    "format", "identifier", "source", "language", "relation", "coverage", "rights",
)  # fmt: skip


def fields_of(about: About) -> dict[str, list[Field]]:
    """Return the fields that give each element's values, for writing and for searching.

    An element that is not a part of every record comes from a column of its name, if there is
    one, and otherwise from what `about` says of the whole catalogue.
    """

    def by_column(name: str, *defaults: str) -> list[Field]:
        spellings = name, name.title(), name.upper(), f"dc:{name}"
        return [Field(spellings, default=tuple(value for value in defaults if value))]

    return {
        "title": [Field(Derived.NAME)],
        "creator": [Field(Core.CREATOR, default=about.creators)],
        "subject": [Field(Core.KEYWORDS)],
        "description": [Field(Core.DESCRIPTION)],
        "publisher": by_column("publisher", about.publisher),
        "contributor": by_column("contributor"),
        "date": [Field(Derived.DATES)],
        "type": [
            Field(Core.TYPE, default=(about.type,), rewrites=("dcmi type",)),
            Field(Core.TYPE),
        ],
        "format": by_column("format", *about.formats),
        "identifier": [Field(Derived.ADDRESS), Field(Core.ID)],
        "source": by_column("source", *about.sources),
        "language": by_column("language", *about.languages),
        "relation": by_column("relation"),
        "coverage": [Field(Derived.COVERAGE)],
        "rights": by_column("rights", about.rights),
    }


def add_elements(parent: Element, record: Record, about: About, namespace: str = NAMESPACE) -> None:
    """Add a record's Dublin Core to `parent`, with an element for each distinct value."""
    for name, fields in fields_of(about).items():
        values = [value for field in fields for value in field.values(record)]
        for value in dict.fromkeys(values):
            add(parent, f"{{{namespace}}}{name}", value)


def document(record: Record, about: About, wrapper: str = "oai_dc") -> Element:
    """Return a record as a ``dc`` element, in OAI-PMH's wrapper or in SRU's, ``srw_dc``."""
    prefixes = {wrapper: _WRAPPERS[wrapper], "dc": NAMESPACE}
    root = etree.Element(f"{{{prefixes[wrapper]}}}dc", nsmap=prefixes)
    add_elements(root, record, about)
    return root
