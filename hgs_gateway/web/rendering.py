"""Render pages, and draw HGS blocks as one."""

import re
from datetime import date
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from hgs_gateway.formats.rfc822 import Block
from hgs_gateway.http.messages import Request
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.values.time import Period, iso_period
from hgs_gateway.version import __version__

_MAX_DESCRIPTION = 200
_LINKS = {"URI", "SearchURI", "ExplainURI", "DirectoryURI", "X-Link"}
_LABELS = {
    "URI": "Address", "SearchURI": "Search", "ExplainURI": "Attributes",
    "DirectoryURI": "Directory", "OtherCoverage": "Other coverage",
}  # fmt: skip
_UNLISTED = {
    "Version",
    "Engine",
    "Name",
    "Description",
    "Comment",
    "Error",
    "Period",
    "OtherPeriod",
}


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__ or ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(field=_field, fields=_fields, details=_details)
    templates.filters.update(when=_when, where=_where, brief=_brief, number="{:,}".format)
    templates.tests["web"] = is_web_address
    templates.tests["day"] = _is_day
    return templates


def render(template: str, request: Request, **values: object) -> str:
    page = _templates().get_template(template)
    return page.render(
        addresses=request.addresses, site=request.site, version=__version__, **values
    )


def document(request: Request, blocks: list[Block]) -> str:
    return render("document.html", request, header=blocks[0], entries=blocks[1:])


def policy(request: Request) -> str:
    """Only our own files may run or load, and as pictures, previews and the operator's tiles."""
    own = f"'self' {'/'.join(request.addresses.base.split('/')[:3])}"
    tiles = "/".join(request.site.tiles.replace("{s}", "*").split("/")[:3])
    tiles += " http: https:" * request.site.previews
    allowed = (f"{kind}-src {own}" for kind in ("script", "style", "connect"))
    return "; ".join(
        ["default-src 'none'", *allowed, f"img-src {own} data: {tiles}", "base-uri 'none'"]
    )


def is_web_address(text: str) -> bool:
    return bool(re.match(r"https?://", text, re.IGNORECASE))


def _is_day(text: str) -> bool:
    """Whether a browser's date field can hold it."""
    try:
        return date.fromisoformat(text).isoformat() == text
    except ValueError:
        return False


def _brief(text: str) -> str:
    is_short = len(text) <= _MAX_DESCRIPTION
    return text if is_short else text[:_MAX_DESCRIPTION].rsplit(" ", 1)[0] + " …"


def _when(period: Period | None) -> str:
    """For people: days, with the time only where it all lies within one."""
    if period is None:
        return "Undated"
    ends = iso_period(period).split("/")
    first, last = ends[0].partition("T")[0], ends[-1].partition("T")[0]
    if first == last:
        return f"{first} {ends[0].partition('T')[2][:5]} UTC" if "T" in ends[0] else first
    if first == "..":
        return f"Until {last}"
    return f"From {first}" if last == ".." else f"{first} to {last}"


def _where(box: Box | None) -> str:
    if box is None:
        return "No locations"
    if box[2] - box[0] > 340 and box[3] - box[1] > 120:
        return "Worldwide"
    west, south, east, north = (
        f"{abs(degrees):.1f}°{signs[degrees < 0]}"
        for degrees, signs in zip(box, ("EW", "NS") * 2, strict=True)
    )
    return f"{south} to {north}, {west} to {east}"


def _fields(block: Block, name: str) -> list[str]:
    return [value for field, value in block if field == name]


def _field(block: Block, name: str) -> str:
    return next(iter(_fields(block, name)), "")


def _details(block: Block) -> list[tuple[str, str, bool]]:
    """A label, a value, and whether to link to it, for each field with no place of its own."""
    details = []
    for name, value in block:
        if name == "X-Field":
            label, _, value = value.partition(": ")
            details.append((label, value, is_web_address(value)))
        elif name not in _UNLISTED:
            label = _LABELS.get(name, name.removeprefix("X-"))
            details.append((label, value, name in _LINKS and is_web_address(value)))
    return details
