"""Read a request's arguments.

A reply repeats them, so each must be valid by the protocol's schema.
"""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from hgs_gateway.errors import quoted
from hgs_gateway.model.values.time import ALWAYS, DAY, SECOND, Period, from_datetime
from hgs_gateway.protocols.oai import OaiError


class _Arguments(NamedTuple):
    """The arguments that a verb takes."""

    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


class _Syntax(NamedTuple):
    pattern: str
    in_words: str


_OF_A_LIST = _Arguments(("metadataPrefix",), optional=("from", "until", "set", "resumptionToken"))
_VERBS = {
    "Identify": _Arguments(),
    "ListMetadataFormats": _Arguments(optional=("identifier",)),
    "ListSets": _Arguments(optional=("resumptionToken",)),
    "GetRecord": _Arguments(required=("identifier", "metadataPrefix")),
    "ListIdentifiers": _OF_A_LIST,
    "ListRecords": _OF_A_LIST,
}
_NAME = r"[A-Za-z0-9_.!~*'()-]+"
_URI = r"""(?x)
    (?: [A-Za-z][A-Za-z0-9+.-]*: | (?![^/]*:) )           # a scheme, or nothing that looks like one
    (?: //[\w.-]+ (?::[0-9]{1,5})? (?=/|$) | (?!//) )     # a host and a port, or nothing like them
    (?: [\w.!~*'();/?:@&=+$,-] | %[0-9A-Fa-f]{2} )*       # the path and the query
"""
_SYNTAX = {
    "metadataPrefix": _Syntax(_NAME, "a name such as oai_dc"),
    "set": _Syntax(f"{_NAME}(?::{_NAME})*", "a setSpec, as ListSets gives them"),
    "identifier": _Syntax(_URI, "a URI"),
}
_DATE = r"\d{4}-\d\d-\d\d(?P<time>T(?:[01]\d|2[0-3]):\d\d:\d\dZ)?"


def read_arguments(pairs: list[tuple[str, str]]) -> dict[str, str]:
    """Return a request's arguments by name, or raise OaiError if they do not suit its verb."""
    given = dict(pairs)
    names = [name for name, _ in pairs]
    if names.count("verb") != 1 or given["verb"] not in _VERBS:
        raise OaiError("badVerb", f"Give one verb, of {', '.join(_VERBS)}.")
    takes = _VERBS[given["verb"]]
    if "resumptionToken" in given and "resumptionToken" in takes.optional:
        takes = _Arguments(required=("resumptionToken",))  # A token stands for all the others.
    allowed = ("verb", *takes.required, *takes.optional)
    for name, value in given.items():
        if name not in allowed or names.count(name) > 1 or not value:
            message = f"{quoted(name)} is repeated, empty, or not allowed here."
            raise OaiError("badArgument", message)
        syntax = _SYNTAX.get(name)
        if syntax and not re.fullmatch(syntax.pattern, value):
            message = f"{name} is {quoted(value)}, and must be {syntax.in_words}."
            raise OaiError("badArgument", message)
    for name in takes.required:
        if name not in given:
            raise OaiError("badArgument", f"{name} is missing.")
    read_span(given.get("from", ""), given.get("until", ""))  # Only to check them.
    return given


def read_span(since: str, until: str) -> Period:
    """Return the time that ``from`` and ``until`` cover. An empty one is an open end."""
    start = _period(since).start
    end = _period(until).end
    if since and until and (len(since) != len(until) or start > end):
        raise OaiError("badArgument", "from and until must be in order, and alike in granularity.")
    return Period(start, end)


def _period(text: str) -> Period:
    """Return the whole day or the whole second that a datestamp names, or for '', all time."""
    if not text:
        return ALWAYS
    if found := re.fullmatch(_DATE, text, re.ASCII):
        with suppress(ValueError):
            start = from_datetime(datetime.fromisoformat(text).replace(tzinfo=UTC))
            length = SECOND if found["time"] else DAY
            return Period(start, start + length - 1)
    raise OaiError(
        "badArgument", f"{quoted(text)} is not a date such as 2020-01-31 or 2020-01-31T12:00:00Z."
    )
