"""Read a form that was posted as ``multipart/form-data``.

The `email` package reads only the headers. Given the whole body it would compile each boundary as
a regular expression and look up any codec that is named, and Python remembers both.
"""

from email.message import Message
from email.parser import BytesHeaderParser
from typing import NamedTuple

from hgs_gateway.errors import RequestError

_NOT_VALID = "The posted form is not valid multipart/form-data."


class Part(NamedTuple):
    """One field of a posted form."""

    name: str
    content: bytes
    charset: str
    """The charset that the part declares, or ''."""


def read_parts(body: bytes, content_type: str) -> list[Part]:
    """Return a form's parts, or raise RequestError if it is not valid."""
    try:
        parts = [_part(data) for data in _split(body, content_type)]
    except (ValueError, TypeError, LookupError):
        raise RequestError(_NOT_VALID) from None
    if not parts:
        raise RequestError(_NOT_VALID)
    return [part for part in parts if part is not None]


def _split(body: bytes, content_type: str) -> list[bytes]:
    """Return what lies between the boundaries. The line break before one belongs to it."""
    header = Message()
    header["Content-Type"] = content_type
    boundary = header.get_param("boundary")
    if not boundary or not isinstance(boundary, str):
        return []
    delimiter = b"--" + boundary.rstrip().encode("latin-1")
    parts: list[list[bytes]] = []
    for line in body.splitlines(keepends=True):
        if line.rstrip() == delimiter + b"--":
            break
        if line.rstrip() == delimiter:
            parts.append([])
        elif parts:
            parts[-1].append(line)
    return [b"".join(lines).removesuffix(b"\n").removesuffix(b"\r") for lines in parts]


def _part(data: bytes) -> Part | None:
    """Read a part's headers and content. Return None if it is nested, or has encoded headers."""
    message = BytesHeaderParser().parsebytes(data)
    name = message.get_param("name", "", "content-disposition")
    content = message.get_payload(decode=True)
    charset = message.get_param("charset", "")
    if isinstance(name, str) and isinstance(content, bytes) and isinstance(charset, str):
        return Part(name, content, charset)
    return None
