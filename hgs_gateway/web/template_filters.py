"""The Jinja filters and tests with which the templates show values to people."""

import re
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple

from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.time import Period, iso_period

_MAX_BRIEF_LENGTH = 200
_OPEN_END = ".."  # How ISO 8601 writes the missing end of a period.
# A box that is larger than this both ways, in degrees, is called worldwide.
_WORLDWIDE_WIDTH = 340
_WORLDWIDE_HEIGHT = 120

# These three are about the fields of an HGS block.
_LINK_FIELDS = {"URI", "SearchURI", "ExplainURI", "DirectoryURI", "X-Link"}
_FIELD_LABELS = {
    "URI": "Address",
    "SearchURI": "Search",
    "ExplainURI": "Attributes",
    "DirectoryURI": "Directory",
    "OtherCoverage": "Other coverage",
}
_NOT_DETAILS = {
    "Version",
    "Engine",
    "Name",
    "Description",
    "Comment",
    "Error",
    "Period",
    "OtherPeriod",
}


class Detail(NamedTuple):
    """One row in the table of a block's details."""

    label: str
    value: str
    is_link: bool


def is_web_address(text: str) -> bool:
    """Tell whether text is an HTTP or HTTPS address. A page links to no other kind."""
    return bool(re.match(r"https?://", text, re.IGNORECASE))


def _is_day(text: str) -> bool:
    """Tell whether text is a date that a browser's date field can hold, such as 2020-01-31."""
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _number(number: float) -> str:
    return f"{number:,}"


def _brief(text: str) -> str:
    """Return text as it is if it is short, and otherwise cut at the end of a word."""
    if len(text) <= _MAX_BRIEF_LENGTH:
        return text
    whole_words, *_ = text[:_MAX_BRIEF_LENGTH].rsplit(" ", 1)
    return f"{whole_words} …"


def _when(period: Period | None) -> str:
    """Return a period as days, with the time only where it all lies within one."""
    if period is None:
        return "Undated"
    ends = iso_period(period).split("/")  # An instant has only one.
    first_day, _, first_time = ends[0].partition("T")
    last_day, _, _ = ends[-1].partition("T")
    if first_day == last_day:
        hours_and_minutes = first_time[: len("hh:mm")]
        return f"{first_day} {hours_and_minutes} UTC" if first_time else first_day
    if first_day == _OPEN_END:
        return f"Until {last_day}"
    if last_day == _OPEN_END:
        return f"From {first_day}"
    return f"{first_day} to {last_day}"


def _where(box: Box | None) -> str:
    """Return a box in words, such as "17.4°S to 16.2°S, 179.4°E to 179.4°W"."""
    if box is None:
        return "No locations"
    west, south, east, north = box
    if east - west > _WORLDWIDE_WIDTH and north - south > _WORLDWIDE_HEIGHT:
        return "Worldwide"
    return f"{_latitude(south)} to {_latitude(north)}, {_longitude(west)} to {_longitude(east)}"


def _latitude(degrees: float) -> str:
    hemisphere = "S" if degrees < 0 else "N"
    return f"{abs(degrees):.1f}°{hemisphere}"


def _longitude(degrees: float) -> str:
    hemisphere = "W" if degrees < 0 else "E"
    return f"{abs(degrees):.1f}°{hemisphere}"


def _fields(block: Block, name: str) -> list[str]:
    """Return every value that a block has for a field."""
    return [value for field, value in block if field == name]


def _field(block: Block, name: str) -> str:
    """Return the first value that a block has for a field, or '' if it has none."""
    values = _fields(block, name)
    return values[0] if values else ""


def _details(block: Block) -> list[Detail]:
    """Return a row for each field of a block that has no place of its own on the page."""
    details = []
    for name, value in block:
        if name == "X-Field":  # It holds one of the record's own columns, as "name: value".
            column, _, cell = value.partition(": ")
            details.append(Detail(column, cell, is_web_address(cell)))
        elif name not in _NOT_DETAILS:
            label = _FIELD_LABELS.get(name, name.removeprefix("X-"))
            details.append(Detail(label, value, name in _LINK_FIELDS and is_web_address(value)))
    return details


FILTERS: dict[str, Callable[..., Any]] = {
    "brief": _brief,
    "details": _details,
    "field": _field,
    "fields": _fields,
    "number": _number,
    "when": _when,
    "where": _where,
}
TESTS: dict[str, Callable[..., Any]] = {"day": _is_day, "web": is_web_address}
