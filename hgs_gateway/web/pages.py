"""Draw HGS blocks as a plain page."""

import re
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from hgs_gateway.protocols.hgs.rfc822 import Block
from hgs_gateway.protocols.http import Request

_LINKS = {"URI", "SearchURI", "ExplainURI", "DirectoryURI", "X-Link"}
_LABELS = {
    "URI": "Address", "SearchURI": "Search", "ExplainURI": "Attributes",
    "DirectoryURI": "Directory",
    "OtherCoverage": "Other coverage",
}  # fmt: skip
_UNLISTED = {
    "Version",
    "Engine",
    "Name",
    "Description",
    "Comment",
    "Error",
    "X-Next",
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
    templates.tests["web"] = _is_web_address
    return templates


def render(template: str, request: Request, **values: object) -> str:
    return _templates().get_template(template).render(addresses=request.addresses, **values)


def document(request: Request, blocks: list[Block]) -> str:
    return render("document.html", request, header=blocks[0], entries=blocks[1:])


def _fields(block: Block, name: str) -> list[str]:
    return [value for field, value in block if field == name]


def _field(block: Block, name: str) -> str:
    return next(iter(_fields(block, name)), "")


def _is_web_address(text: str) -> bool:
    return bool(re.match(r"(?:https?|ftp)://", text, re.IGNORECASE))


def _details(block: Block) -> list[tuple[str, str, bool]]:
    """A label, a value, and whether to link to it, for each field with no place of its own."""
    details = []
    for name, value in block:
        if name == "X-Field":
            label, _, value = value.partition(": ")
            details.append((label, value, _is_web_address(value)))
        elif name not in _UNLISTED:
            label = _LABELS.get(name, name.removeprefix("X-"))
            details.append((label, value, name in _LINKS and _is_web_address(value)))
    return details
