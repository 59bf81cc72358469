"""Build the XML of SRU's replies, in which an element has its parent's namespace."""

from lxml import etree

from hgs_gateway.formats import xmltext
from hgs_gateway.formats.xmltext import Element


def add(parent: Element, name: str, text: object = None, **attributes: str) -> Element:
    """Add a child in its parent's namespace, and return it."""
    return xmltext.add(parent, f"{{{etree.QName(parent).namespace}}}{name}", text, **attributes)
