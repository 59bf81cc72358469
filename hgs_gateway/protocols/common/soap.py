"""Read a SOAP 1.1 call and its parameters, and write a fault."""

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
_NEXT_ACTOR = "http://schemas.xmlsoap.org/soap/actor/next"
_MAX_TIME_LENGTH = 100


class EnvelopeError(RequestError):
    """A fault in the envelope and not in the call. SOAP has a `code` for each such fault."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def read_call(request: Request, operations: Collection[str]) -> tuple[str, Element]:
    """Return the operation that is called, as `operations` spells it, and the call's element."""
    call = _read_envelope(request).find(f"{{{SOAP}}}Body/*")
    if call is None:
        raise RequestError("The envelope's Body is missing or empty.")
    _check_size(call)
    for operation in operations:
        if operation.lower() == name_of(call):
            return operation, call
    raise RequestError(
        f"There is no operation {quoted(name_of(call))}. Use {', '.join(operations)}."
    )


def _read_envelope(request: Request) -> Element:
    """Return a request's envelope, which must not have a header that we have to understand."""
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
        is_for_us = header.get(f"{{{SOAP}}}actor", _NEXT_ACTOR) == _NEXT_ACTOR
        if is_for_us and header.get(f"{{{SOAP}}}mustUnderstand") in ("1", "true"):
            message = f"The header {quoted(name_of(header))} is unknown."
            raise EnvelopeError("MustUnderstand", message)
    return root


def _parsed(body: bytes | str) -> Element:
    """Parse in a thread of its own, since lxml keeps every name that a thread has ever parsed."""
    with ThreadPoolExecutor(1, "soap") as thread:
        return thread.submit(xmltext.parse, body).result()


def members(element: Element) -> list[tuple[str, Element]]:
    """Return an element's children, each with its name in lower case.

    SOAP encoding may put a child elsewhere in the body, and refer to it with ``href="#id"``.
    """
    named = []
    targets: dict[str | None, Element] = {}
    for child in element:
        target = child
        href = child.get("href", "")
        if href.startswith("#"):
            targets = targets or _targets(element)
            target = targets.get(href.removeprefix("#"), child)
        named.append((name_of(child), target))
    return named


def _targets(element: Element) -> dict[str | None, Element]:
    """Return what may be referred to in an element's envelope, by id. Of two, the first counts."""
    others = element.getroottree().getroot().findall(f"{{{SOAP}}}Body/*[@id]")
    return {other.get("id"): other for other in reversed(others)}


def _check_size(call: Element) -> None:
    """Hold a call to the limits that it would meet if each reference were written out in full."""
    targets = _targets(call)
    pending = [call]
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
    """Return a call's parameters by name, as `known` spells it.

    An unknown one is refused, since ignoring it would widen the search.
    """
    spellings = {name.lower(): name for name in known}
    found = {}
    for name, element in members(call):
        if name not in spellings:
            hint = did_you_mean(name[:50], known) or f". It takes {', '.join(known)}"
            raise RequestError(f"{name_of(call)} has no parameter {quoted(name)}{hint}.")
        if spellings[name] in found:
            raise RequestError(f"{spellings[name]} is given twice.")
        found[spellings[name]] = element
    return found


def choice(name: str, element: Element | None, choices: Collection[str], default: str) -> str:
    """Return which of some words a parameter holds, in any case, as `choices` spells it."""
    text = text_of(element) or default
    for word in choices:
        if word.lower() == text.lower():
            return word
    raise RequestError(f"{name} is {quoted(text)}, and must be one of {', '.join(choices)}.")


def _period(name: str, element: Element | None) -> Period | None:
    """Return the time that a parameter covers, if any. A date is its whole day, and so a year."""
    text = text_of(element)
    if not text:
        return None
    is_year = len(text) == 4 and text.isdecimal()
    with suppress(ValueError, OverflowError):
        period = calendar_span(int(text)) if is_year else read_time(text[:_MAX_TIME_LENGTH])
        if period:
            return period
    raise RequestError(f"{name} is {quoted(text)}, and must be a date such as 2020-01-31.")


def dated(given: dict[str, Element], start_name: str, end_name: str) -> Query:
    """Return a query for the range of dates in two parameters. Either may be absent."""
    start = _period(start_name, given.get(start_name))
    end = _period(end_name, given.get(end_name))
    return Query(after=start.start if start else None, before=end.end if end else None)


def failure(error: RequestError) -> Reply:
    """Return an error as a fault. SOAP 1.1 sends every fault with the status 500."""
    if isinstance(error, EnvelopeError):
        code = error.code
    else:
        code = "Client" if error.status < 500 else "Server"
    fault = add(xmltext.envelope(), f"{{{SOAP}}}Fault")
    add(fault, "faultcode", f"SOAP-ENV:{code}")
    add(fault, "faultstring", error)
    if not isinstance(error, EnvelopeError):  # Only a fault in the body has a detail.
        detail = add(fault, "detail")
        add(detail, "what", HTTPStatus(error.status).phrase)
    return xml_failure(fault, error, 500)
