"""Read a call, and write its reply or its fault."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus

from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.xmltext import SOAP, Element, add, name_of, text_of
from hgs_gateway.http.messages import MAX_BODY_BYTES, Reply, Request, decode
from hgs_gateway.http.xml_replies import xml_failure
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import Period, calendar_span
from hgs_gateway.model.values.timetext import read_time

MAX_ELEMENTS = 1000
_NEXT = "http://schemas.xmlsoap.org/soap/actor/next"


class EnvelopeError(RequestError):
    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def read_call(request: Request, operations: Collection[str]) -> tuple[str, Element]:
    """The operation, as `operations` spells it, and its element."""
    body = decode(request.body, request.charset) if request.charset else request.body
    try:
        root = _parsed(body)
    except ValueError as error:
        raise RequestError(f"The request cannot be read: {error}") from None
    if name_of(root) != "envelope":
        raise RequestError("The request is not a SOAP envelope.")
    if not str(root.tag).startswith(f"{{{SOAP}}}"):
        raise EnvelopeError("VersionMismatch", f"This service speaks SOAP 1.1, in {SOAP}")
    for header in root.iterfind(f"{{{SOAP}}}Header/*"):
        is_ours = header.get(f"{{{SOAP}}}actor", _NEXT) == _NEXT
        if is_ours and header.get(f"{{{SOAP}}}mustUnderstand") in ("1", "true"):
            raise EnvelopeError(
                "MustUnderstand", f"The header {quoted(name_of(header))} is unknown."
            )
    if (call := root.find(f"{{{SOAP}}}Body/*")) is None:
        raise RequestError("The envelope's Body is missing or empty.")
    _check_size(call)
    for operation in operations:
        if operation.lower() == name_of(call):
            return operation, call
    raise RequestError(
        f"There is no operation {quoted(name_of(call))}. Use {', '.join(operations)}."
    )


def _parsed(body: bytes | str) -> Element:
    """Parse in a thread of its own, since lxml keeps every name that a thread has ever parsed."""
    with ThreadPoolExecutor(1, "soap") as thread:
        return thread.submit(xmltext.parse, body).result()


def members(element: Element) -> list[tuple[str, Element]]:
    """Its children by name. SOAP encoding may put one elsewhere in the body, and refer to it."""
    found = []
    targets: dict[str | None, Element] = {}
    for child in element:
        target = child
        if (href := child.get("href", "")).startswith("#"):
            targets = targets or _targets(element)
            target = targets.get(href[1:], child)
        found.append((name_of(child), target))
    return found


def _targets(element: Element) -> dict[str | None, Element]:
    """Return what may be referred to in an element's envelope, by id. Of two, the first counts."""
    others = element.getroottree().getroot().findall(f"{{{SOAP}}}Body/*[@id]")
    return {other.get("id"): other for other in reversed(others)}


def _check_size(call: Element) -> None:
    """Hold a call to the limits that it would meet if each reference were written out in full."""
    targets, pending = _targets(call), [call]
    elements = characters = 0
    while pending:
        for element in pending.pop().iter():
            elements += 1
            characters += len(element.text or "") + len(element.tail or "")
            if elements > MAX_ELEMENTS or characters > MAX_BODY_BYTES:
                raise RequestError(
                    f"A call may have up to {MAX_ELEMENTS:,} elements and {MAX_BODY_BYTES:,} "
                    "characters, counting each reference as what it refers to."
                )
            href = element.get("href", "")
            if href.startswith("#") and href[1:] in targets:
                pending.append(targets[href[1:]])


def parameters(call: Element, known: Collection[str]) -> dict[str, Element]:
    """By name, as `known` spells it. One that is ignored would widen a search, so none is."""
    spellings, found = {name.lower(): name for name in known}, {}
    for name, element in members(call):
        if name not in spellings:
            hint = did_you_mean(name[:50], known) or f". It takes {', '.join(known)}"
            raise RequestError(f"{name_of(call)} has no parameter {quoted(name)}{hint}.")
        if spellings[name] in found:
            raise RequestError(f"{spellings[name]} is given twice.")
        found[spellings[name]] = element
    return found


def choice(name: str, element: Element | None, choices: Collection[str], otherwise: str) -> str:
    text = text_of(element) or otherwise
    for word in choices:
        if word.lower() == text.lower():
            return word
    raise RequestError(f"{name} is {quoted(text)}, and must be one of {', '.join(choices)}.")


def period(name: str, element: Element | None) -> Period | None:
    """A date is its whole day, and a year its whole year."""
    if not (text := text_of(element)):
        return None
    is_year = len(text) == 4 and text.isdecimal()
    with suppress(ValueError, OverflowError):
        if found := calendar_span(int(text)) if is_year else read_time(text[:100]):
            return found
    raise RequestError(f"{name} is {quoted(text)}, and must be a date such as 2020-01-31.")


def dated(given: dict[str, Element], first: str, last: str) -> Query:
    """With the date range that two parameters give."""
    start, end = (period(name, given.get(name)) for name in (first, last))
    return Query(after=start.start if start else None, before=end.end if end else None)


def failure(error: RequestError) -> Reply:
    """SOAP 1.1 sends a fault as a 500."""
    whose = "Client" if error.status < 500 else "Server"
    code = error.code if isinstance(error, EnvelopeError) else whose
    fault = add(xmltext.envelope(), f"{{{SOAP}}}Fault")
    add(fault, "faultcode", f"SOAP-ENV:{code}")
    add(fault, "faultstring", error)
    if not isinstance(error, EnvelopeError):
        add(add(fault, "detail"), "what", HTTPStatus(error.status).phrase)
    return xml_failure(fault, error, 500)
