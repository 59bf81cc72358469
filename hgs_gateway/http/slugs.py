"""Write a record's id and id suffix as one path segment, its slug, and read them back.

Servers decode or refuse an escaped slash, and clients drop a segment of dots, so this is percent
encoding with ``~`` for the percent sign. ``~~`` comes before an id suffix.
"""

import re
from urllib.parse import quote, unquote

from hgs_gateway.http.messages import Addresses
from hgs_gateway.model.record import Record

_NEEDS_NO_ESCAPE = re.compile(r"\w[\w.-]*", re.ASCII)


def slug(record: Record) -> str:
    """Return the path segment that names a record within its catalogue."""
    if not record.id_suffix and _NEEDS_NO_ESCAPE.fullmatch(record.id):
        return record.id
    text = quote(record.id, safe=":@,+=").replace("~", "%7E").replace("%", "~")
    if not text.strip("."):
        text = text.replace(".", "~2E")
    return f"{text}~~{record.id_suffix}" if record.id_suffix else text


def page_of(record: Record, catalogue: str, addresses: Addresses) -> str:
    """Return the address of a record's page on this gateway."""
    return addresses.records(catalogue) + slug(record)


def addressed(record: Record, catalogue: str, addresses: Addresses) -> Record:
    """Return a record with its page here for its `uri`, if it has no address of its own."""
    return record if record.uri else record._replace(uri=page_of(record, catalogue, addresses))


def from_slug(text: str) -> tuple[str, str]:
    """Return the id and the id suffix that a slug names. The suffix may be ''."""
    id, _, id_suffix = text.partition("~~")
    return unquote(id.replace("%", "%25").replace("~", "%")), id_suffix
