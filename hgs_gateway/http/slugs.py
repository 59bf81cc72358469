"""A record's id and twin as one path segment.

Servers decode or refuse an escaped slash, and clients drop a segment of dots, so this is percent
encoding with ``~`` for the percent sign. ``~~`` comes before a twin.
"""

import re
from urllib.parse import quote, unquote

from hgs_gateway.http.messages import Addresses
from hgs_gateway.model.record import Record

_PLAIN = re.compile(r"\w[\w.-]*", re.ASCII)


def slug(record: Record) -> str:
    if not record.id_suffix and _PLAIN.fullmatch(record.id):
        return record.id
    text = quote(record.id, safe=":@,+=").replace("~", "%7E").replace("%", "~")
    if not text.strip("."):
        text = text.replace(".", "~2E")
    return f"{text}~~{record.id_suffix}" if record.id_suffix else text


def page_of(record: Record, catalogue: str, addresses: Addresses) -> str:
    return addresses.records(catalogue) + slug(record)


def addressed(record: Record, catalogue: str, addresses: Addresses) -> Record:
    """With its page here, if it has no address of its own."""
    return record if record.uri else record._replace(uri=page_of(record, catalogue, addresses))


def from_slug(text: str) -> tuple[str, str]:
    id, _, id_suffix = text.partition("~~")
    return unquote(id.replace("%", "%25").replace("~", "%")), id_suffix
