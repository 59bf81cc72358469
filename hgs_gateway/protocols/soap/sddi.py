"""SDDI's inquiry API."""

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
    if request.method != "POST" and request.query.lower() in (b"wsdl", b"wsdl="):
        return wsdl("sddi", request.addresses.service("sddi"), operations=OPERATIONS)
    if request.method != "POST":
        return xml_reply(registry(site, request.addresses))
    operation, call = read_call(request, OPERATIONS)
    given = parameters(call, OPERATIONS[operation])
    value, entities = given.get("value"), list(registry(site, request.addresses))
    if value is not None and (len(value) or text_of(value)):
        if len(value.findall(".//*")) > _MAX_PARTS:
            raise RequestError(f"value may have up to {_MAX_PARTS} parts.")
        name = _element(OPERATIONS[operation][0], given)
        entities = [e for e in entities if any(_fits(held, value) for held in named(e, name))]
    response = add(xmltext.envelope(typens=NAMESPACE), f"{{{NAMESPACE}}}{operation}Response")
    if operation == "find":
        for entity in entities:
            add(response, "Accesspoint", text_of(next(named(entity, "accesspoint"))))
    else:
        name = _element("element2", given)
        for held in (deepcopy(held) for entity in entities for held in named(entity, name)):
            held.tail = None
            response.append(held)
    return xml_reply(response, len(entities))


def _element(parameter: str, given: dict[str, Element]) -> str:
    text = text_of(given.get(parameter))
    if plain_name(text) not in map(plain_name, ELEMENTS):
        hint = did_you_mean(text[:50], ELEMENTS) or f". It has {', '.join(ELEMENTS)}"
        raise RequestError(
            f"{parameter} is {quoted(text)}, which a description does not have{hint}."
        )
    return plain_name(text)


def _fits(held: Element, wanted: Element) -> bool:
    """A text is the element's whole text or its ``keyValue``. Of several parts, each must fit."""
    if len(wanted):
        return all(
            any(_fits(inner, part) for inner in named(held, name_of(part))) for part in wanted
        )
    pairs = ((held.get(name, ""), wanted.get(name)) for name in ("keyName", "keyValue"))
    texts = (fold(text_of(held)), fold(held.get("keyValue", "")))
    return all(asked is None or fold(has) == fold(asked) for has, asked in pairs) and (
        not text_of(wanted) or fold(text_of(wanted)) in texts
    )
