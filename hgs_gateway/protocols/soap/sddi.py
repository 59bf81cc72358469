"""SDDI's inquiry API, which looks up the descriptions of search services."""

from copy import deepcopy

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.xmltext import Element, add, name_of, named, plain_name, text_of
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.http.xml_replies import xml_reply
from hgs_gateway.model.values.text import fold
from hgs_gateway.protocols.common.soap import parameters, read_call
from hgs_gateway.protocols.soap.registry import registry
from hgs_gateway.protocols.soap.wsdl import NAMESPACE, wsdl

OPERATIONS = {"find": ("element", "value"), "get": ("element1", "value", "element2")}
ELEMENTS = (
    "SourceEntity", "Content", "Title", "Description", "Language", "Source", "Copyright", "Creator",
    "Publisher", "Rights", "Admin", "Instantiation", "Date", "Identifier", "Format", "Type",
    "Categorybag", "Interface", "AccessPolicy", "UDDI", "Accesspoint", "Queryschema", "Searchfield",
    "otherParameter",
)  # fmt: skip
_MAX_PARTS = 50


def service(site: Site, request: Request) -> Reply:
    """Answer a posted inquiry. A GET gives the whole registry, or with ``?wsdl``, the WSDL.

    Both operations choose descriptions by an element's value. ``find`` returns their access
    points, and ``get`` returns another of their elements.
    """
    if request.method != "POST":
        if request.query.lower() in (b"wsdl", b"wsdl="):
            return wsdl("sddi", request.addresses.service("sddi"), operations=OPERATIONS)
        return xml_reply(registry(site, request.addresses))
    operation, call = read_call(request, OPERATIONS)
    given = parameters(call, OPERATIONS[operation])
    entities = list(registry(site, request.addresses))
    entities = _chosen(entities, given, "element" if operation == "find" else "element1")
    response = add(xmltext.envelope(typens=NAMESPACE), f"{{{NAMESPACE}}}{operation}Response")
    if operation == "find":
        for entity in entities:
            add(response, "Accesspoint", text_of(next(named(entity, "accesspoint"))))
    else:
        name = _element_name(given, "element2")
        for entity in entities:
            response.extend(_detached(element) for element in named(entity, name))
    return xml_reply(response, len(entities))


def _chosen(entities: list[Element], given: dict[str, Element], parameter: str) -> list[Element]:
    """Return the descriptions in which the element that a parameter names fits ``value``.

    An empty ``value`` chooses them all.
    """
    value = given.get("value")
    if value is None or (len(value) == 0 and not text_of(value)):
        return entities
    if len(value.findall(".//*")) > _MAX_PARTS:
        raise RequestError(f"value may have up to {_MAX_PARTS} parts.")
    name = _element_name(given, parameter)
    return [entity for entity in entities if _has_fitting(entity, name, value)]


def _element_name(given: dict[str, Element], parameter: str) -> str:
    """Return the element of a description that a parameter names, in lower case."""
    text = text_of(given.get(parameter))
    if plain_name(text) not in map(plain_name, ELEMENTS):
        hint = did_you_mean(text[:50], ELEMENTS) or f". It has {', '.join(ELEMENTS)}"
        raise RequestError(
            f"{parameter} is {quoted(text)}, which a description does not have{hint}."
        )
    return plain_name(text)


def _detached(element: Element) -> Element:
    """Return a copy of an element, without the text that follows it."""
    copy = deepcopy(element)
    copy.tail = None
    return copy


def _has_fitting(parent: Element, name: str, wanted: Element) -> bool:
    return any(_fits(element, wanted) for element in named(parent, name))


def _fits(element: Element, wanted: Element) -> bool:
    """Tell whether an element of a description is what an inquiry asks for, in any case.

    A text must be the element's whole text or its ``keyValue``. Of several parts, each must fit.
    """
    if len(wanted) > 0:
        return all(_has_fitting(element, name_of(part), part) for part in wanted)
    for attribute in "keyName", "keyValue":
        asked = wanted.get(attribute)
        if asked is not None and fold(asked) != fold(element.get(attribute, "")):
            return False
    text = text_of(wanted)
    return not text or fold(text) in (fold(text_of(element)), fold(element.get("keyValue", "")))
