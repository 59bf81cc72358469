"""XML from and to other programs, on lxml. Names are read without namespace or case."""

import re
from collections.abc import Iterator
from typing import Any

from lxml import etree

Element = etree._Element

MAX_DEPTH = 32
SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
MEDIA_TYPE = "text/xml; charset=utf-8"
_FORBIDDEN_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# The drafts spell these names in more than one way. Each maps to the one that we use.
_SPELLINGS = {
    "oprator": "operator", "otherinfomation": "otherinformation", "acesspoint": "accesspoint",
    "totalresultscount": "resultscount", "basicquery": "query", "advancedquery": "query",
    "fullquery": "query",
}  # fmt: skip


class _Guard:
    """A parser's target that builds nothing, and stops at the first thing that is not allowed."""

    depth = 0

    def doctype(self, *_: object) -> None:
        raise ValueError("it has a DTD, which is not allowed")

    def start(self, *_: object) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise ValueError(f"it is nested more than {MAX_DEPTH} deep")

    def end(self, *_: object) -> None:
        self.depth -= 1

    def close(self) -> None:
        return None


def parse(data: bytes | str) -> Element:
    """Return the root of an untrusted document, or raise ValueError with the cause.

    If `data` is text, it is decoded already, so its own declaration of an encoding is ignored.
    """
    options: dict[str, Any] = {
        "resolve_entities": False,
        "no_network": True,
        "remove_comments": True,
        "remove_pis": True,
    }
    if isinstance(data, str):
        data = data.removeprefix("\ufeff").encode()
        options["encoding"] = "utf-8"
    data = data.lstrip(b" \t\r\n")
    guarded: dict[str, Any] = {**options, "target": _Guard()}
    try:
        # The first pass only checks, so that no tree is built for a document that is refused.
        etree.fromstring(data, etree.XMLParser(**guarded))
        root: Element = etree.fromstring(data, etree.XMLParser(**options))
    except etree.XMLSyntaxError as error:
        raise ValueError(f"it is not well-formed XML: {error.msg[:200]}") from None
    return root


def plain_name(name: str) -> str:
    """Return a name without its ``{namespace}`` or ``prefix:``, in lower case and our spelling."""
    _, _, name = name.rpartition("}")
    _, _, name = name.rpartition(":")
    name = name.strip().lower()
    return _SPELLINGS.get(name, name)


def name_of(element: Element) -> str:
    """Return the `plain_name` of an element."""
    return plain_name(str(element.tag))


def text_of(element: Element | None) -> str:
    """Return all the text within an element, stripped, or '' if there is no element."""
    return "" if element is None else "".join(element.itertext()).strip()


def named(root: Element, name: str) -> Iterator[Element]:
    """Yield the elements that have a plain name, at any depth, starting with the root."""
    return (element for element in root.iter() if name_of(element) == name)


def add(parent: Element, tag: str, text: object = None, **attributes: str) -> Element:
    """Append a new element to `parent` and return it. Its text and attributes are made `safe`."""
    safe_attributes = {name: safe(value) for name, value in attributes.items()}
    element = etree.SubElement(parent, tag, safe_attributes)
    if text is not None:
        element.text = safe(str(text))
    return element


def safe(text: str) -> str:
    """Replace the characters that XML cannot hold, even escaped."""
    return _FORBIDDEN_IN_XML.sub("\ufffd", text)


def envelope(**prefixes: str) -> Element:
    """Return the empty body of a new SOAP 1.1 envelope that declares these prefixes."""
    root = etree.Element(f"{{{SOAP}}}Envelope", nsmap={"SOAP-ENV": SOAP, **prefixes})
    return add(root, f"{{{SOAP}}}Body")


def serialised(element: Element) -> bytes:
    """Return the whole document that an element is in, as UTF-8."""
    return etree.tostring(element.getroottree(), encoding="utf-8", xml_declaration=True)
