"""The cells that every standard fills, and ways to find things in elements without namespaces."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element

from hgs_gateway.config.settings import Fields
from hgs_gateway.model.uris import absolute_uri

FIELDS = Fields(
    id="id", uri="url", title="title", description="description", keywords="keywords",
    creator="creator", type="type", modified="modified", footprint="geometry", bbox="bbox",
    time=("period",),
)  # fmt: skip


def text_of(element: Element) -> str:
    """Its own text, or the first within it: ISO wraps each value in another element."""
    return next((" ".join(text.split()) for text in element.itertext() if text.strip()), "")


def texts(element: Element, *paths: str) -> list[str]:
    return [text for path in paths for found in element.iterfind(path) if (text := text_of(found))]


def first(element: Element, *paths: str) -> str:
    return next(iter(texts(element, *paths)), "")


def first_address(candidates: Iterable[str]) -> str:
    return next((text for text in candidates if "://" in text and absolute_uri(text)), "")


def boxes(elements: Iterable[Element], *names: str) -> list[list[str]]:
    """`names` are those of the west, south, east and north children."""
    found = [[first(element, name) for name in names] for element in elements]
    return [box for box in found if any(box)]


def span(start: str, end: str) -> list[object]:
    return [{"start": start, "end": end}] if start or end else []
