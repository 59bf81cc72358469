"""Find texts in a record that is held as XML without namespaces, by ElementTree's paths."""

from collections.abc import Iterable
from xml.etree.ElementTree import Element


def text_of(element: Element) -> str:
    """Return an element's own text, or else the first within it: ISO wraps each value again."""
    for text in element.itertext():
        if words := text.split():
            return " ".join(words)
    return ""


def texts(element: Element, *paths: str) -> list[str]:
    """Return the texts at each of the paths in turn, without any that are empty."""
    found = (text_of(match) for path in paths for match in element.iterfind(path))
    return [text for text in found if text]


def first_text(element: Element, *paths: str) -> str:
    """Return the first text at any of the paths, or ''."""
    found = texts(element, *paths)
    return found[0] if found else ""


def child_texts(elements: Iterable[Element], *names: str) -> list[list[str]]:
    """Return the texts of these children, such as a box's sides, for each element that has any."""
    found = ([first_text(element, name) for name in names] for element in elements)
    return [children for children in found if any(children)]
