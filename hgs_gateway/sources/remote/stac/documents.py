"""Read the JSON documents that a STAC API sends. Any member may be missing or of the wrong type."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import urljoin

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import CutShortError, Response
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.remote.connection import RejectedError

MAX_PAGE_BYTES = 64 << 20
SEARCHABLE_CLASSES = {"item-search", "ogcapi-features"}
"""An API can be searched if it declares either of these conformance classes."""
_MAX_LANDING_BYTES = 8 << 20


def read_document(response: Response) -> tuple[str, Json]:
    """Return the address that answered, and the JSON object that it sent."""
    data = response.read(MAX_PAGE_BYTES)
    try:
        document = jsontext.loads(data)
    except ValueError:
        # With no stated length, broken JSON is the only sign that the connection was cut.
        may_be_cut = not data or data.startswith(b"{")
        if may_be_cut and "Content-Length" not in response.headers:
            raise CutShortError from None
        document = None
    if not isinstance(document, dict):
        raise RejectedError(Status.ERROR, "its reply is not a JSON object")
    return response.url, document


def is_landing_page(response: Response) -> bool:
    """Tell whether a reply is that of an API, and not a file of records or a static catalog."""
    try:
        page = jsontext.loads(response.read(_MAX_LANDING_BYTES))
    except (ValueError, SiteError):
        return False
    if not isinstance(page, dict) or "features" in page:
        return False
    if "conformsTo" not in page:
        return any(link["rel"] == "conformance" for link in links_in(page, response.url))
    return bool(conformance_classes(page) & SEARCHABLE_CLASSES)


def conformance_classes(landing: Json) -> set[str]:
    """Return the last part of each STAC class that is declared, such as ``item-search#sort``."""
    uris = map(as_text, _as_list(landing.get("conformsTo")))
    return {uri.rsplit("/", 1)[-1] for uri in uris if "stacspec.org" in uri}


def number_matched(page: Json) -> int | None:
    """Return the total that a page states, in today's way or in the context extension's."""
    context = page.get("context")
    older_total = context.get("matched") if isinstance(context, dict) else None
    total = page.get("numberMatched", older_total)
    return total if type(total) is int and total >= 0 else None


def links_in(document: Json, base_url: str) -> Iterator[Json]:
    """Yield a document's usable links, each with a ``rel``, a ``method`` and a full ``href``."""
    for link in _as_list(document.get("links")):
        if isinstance(link, dict) and isinstance(link.get("href"), str):
            with suppress(ValueError):
                yield link | {
                    "rel": as_text(link.get("rel")),
                    "method": as_text(link.get("method") or "GET").upper(),
                    "href": urljoin(base_url, link["href"]),
                }


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []
