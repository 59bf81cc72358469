"""A request's arguments. A reply repeats them, so each must be valid by the protocol's schema."""

import re
from contextlib import suppress
from datetime import UTC, datetime

from hgs_gateway.errors import quoted
from hgs_gateway.model.values.time import ALWAYS, DAY, SECOND, Period, from_datetime
from hgs_gateway.protocols.oai import OaiError

_LISTS = ({"metadataPrefix"}, {"from", "until", "set", "resumptionToken"})
# Each verb's required and optional arguments.
_VERBS: dict[str, tuple[set[str], set[str]]] = {
    "Identify": (set(), set()),
    "ListMetadataFormats": (set(), {"identifier"}),
    "ListSets": (set(), {"resumptionToken"}),
    "GetRecord": ({"identifier", "metadataPrefix"}, set()),
    "ListIdentifiers": _LISTS,
    "ListRecords": _LISTS,
}
_NAME = r"[A-Za-z0-9_.!~*'()-]+"
_SCHEME = r"(?:[A-Za-z][A-Za-z0-9+.-]*:|(?![^/]*:))"
_HOST = r"(?://[\w.-]+(?::[0-9]{1,5})?(?=/|$)|(?!//))"
_SYNTAX = {
    "metadataPrefix": (_NAME, "a name such as oai_dc"),
    "set": (f"{_NAME}(?::{_NAME})*", "a setSpec, as ListSets gives them"),
    "identifier": (_SCHEME + _HOST + r"(?:[\w.!~*'();/?:@&=+$,-]|%[0-9A-Fa-f]{2})*", "a URI"),
}
_DATE = r"\d{4}-\d\d-\d\d(T(?:[01]\d|2[0-3]):\d\d:\d\dZ)?"


def read_arguments(pairs: list[tuple[str, str]]) -> dict[str, str]:
    given, names = dict(pairs), [name for name, _ in pairs]
    if names.count("verb") != 1 or given["verb"] not in _VERBS:
        raise OaiError("badVerb", f"Give one verb, of {', '.join(_VERBS)}.")
    required, optional = _VERBS[given["verb"]]
    if "resumptionToken" in given.keys() & optional:
        required, optional = {"resumptionToken"}, set()
    for name, value in given.items():
        if name not in {"verb", *required, *optional} or names.count(name) > 1 or not value:
            raise OaiError(
                "badArgument", f"{quoted(name)} is repeated, empty, or not allowed here."
            )
        if name in _SYNTAX and not re.fullmatch(_SYNTAX[name][0], value):
            raise OaiError(
                "badArgument", f"{name} is {quoted(value)}, and must be {_SYNTAX[name][1]}."
            )
    for name in required - given.keys():
        raise OaiError("badArgument", f"{name} is missing.")
    read_span(given.get("from", ""), given.get("until", ""))
    return given


def read_span(since: str, until: str) -> Period:
    start, end = _period(since).start, _period(until).end
    if since and until and (len(since) != len(until) or start > end):
        raise OaiError("badArgument", "from and until must be in order, and alike in granularity.")
    return Period(start, end)


def _period(text: str) -> Period:
    if not text:
        return ALWAYS
    if found := re.fullmatch(_DATE, text, re.ASCII):
        with suppress(ValueError):
            start = from_datetime(datetime.fromisoformat(text).replace(tzinfo=UTC))
            return Period(start, start + (SECOND if found[1] else DAY) - 1)
    raise OaiError(
        "badArgument", f"{quoted(text)} is not a date such as 2020-01-31 or 2020-01-31T12:00:00Z."
    )
