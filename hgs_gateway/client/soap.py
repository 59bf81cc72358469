"""Search IRPDL and InterNeuro services as further sites, and read SDDI registries."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from http import HTTPStatus
from typing import NoReturn

from hgs_gateway.client.criteria import BOX_PARAMETERS, ClientCriteria
from hgs_gateway.client.failures import MAX_MESSAGE_LENGTH, REFUSAL_STATUSES
from hgs_gateway.client.parsing import MAX_NAME_LENGTH, ParsedBlock
from hgs_gateway.client.records import current_instant, record_of
from hgs_gateway.client.session import MAX_ENTRIES, DirectoryEntry, RegistryError, Session
from hgs_gateway.config.locations import is_web
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.rfc822 import one_line, read_blocks
from hgs_gateway.formats.xmltext import Element, add, name_of, named, text_of
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import DAY, Instant, calendar_span, iso_date

MAX_REPLY_BYTES = 32 << 20
_NAMESPACE = "databaseSearch"
_PAGE_SIZE = 100
_MAX_COUNT_DIGITS = 12
_NEURO_SUCCESS = ("", "0")
_NEURO_CUT_SHORT = "1"

_HGS_NAMES_OF_DUBLIN_CORE = {"title": "name", "description": "description", "identifier": "uri"}
_DCMI_BOX_LIMIT = re.compile(r"(\w{4,5})limit\s*=\s*([^;\s]+)")  # As in "northlimit=12.5;".
_MAX_DCMI_BOX_LENGTH = 500
_COVERAGE_SIDES = ("south", "west", "north", "east")


class UnknownServiceError(SiteError):
    """The service faulted, or did not answer in the protocol that it was asked in."""


class SoapSite:
    """A SOAP service, whose protocol is found by trial."""

    def __init__(self, session: Session, url: str, criteria: ClientCriteria) -> None:
        self._session = session
        self._criteria = criteria
        self._url = re.sub(r"\?wsdl=?$", "", url, flags=re.IGNORECASE)
        # These two are known only once `records` has begun.
        self.applies_box = False
        self.is_newest_first = True

    def records(self, *, is_irpdl: bool) -> Iterator[Record]:
        """Yield the service's matches. Raises RegistryError if it is an SDDI registry.

        Nothing in an address tells its protocol, so each is tried, the likeliest first.
        """
        description = self._description(is_irpdl=is_irpdl)
        self.applies_box = b'"lonmin"' in description
        attempts: list[Callable[[], Iterator[Record]]]
        if is_irpdl or b"basicSearch" in description:
            attempts = [self._ask_irpdl]
        elif b"NeuroQuery" in description or "neuro" in self._url.lower():
            attempts = [self._ask_neuro, self._ask_irpdl, self._ask_registry]
        else:
            attempts = [self._ask_irpdl, self._ask_neuro, self._ask_registry]
        failures = []
        for attempt in attempts:
            try:
                records = attempt()
                first = next(records, None)
            except UnknownServiceError as error:
                failures.append(error)
                continue
            if first:
                yield first
            yield from records
            return
        raise failures[0]

    def _description(self, *, is_irpdl: bool) -> bytes:
        """Return the XML, such as WSDL, that the service gives to a GET. It may give none."""
        with suppress(UnknownServiceError):
            if is_irpdl:
                separator = "&" if "?" in self._url else "?"
                root = self._fetch(f"{self._url}{separator}wsdl")
            else:
                root = self._fetch(self._url)
                _raise_if_registry(root)
            return xmltext.serialised(root)
        return b""

    def _ask_irpdl(self) -> Iterator[Record]:
        """Ask in IRPDL, page after page. A service that repeats a page raises SiteError."""
        self.is_newest_first = True
        start = 0
        previous_items = None
        while True:
            reply = self._call(self._irpdl_request(start), "resultelements", "searchAction")
            items = _irpdl_items(reply)
            if items == previous_items:
                raise SiteError(Status.ERROR, "its pages have no end")
            previous_items = items
            yield from self._matching_records(map(_block_of_irpdl_item, items))
            start += len(items)
            total = _first_text(reply, "resultscount")
            has_all = total.isdecimal() and start >= int(total[:_MAX_COUNT_DIGITS])
            if not items or (has_all and len(items) < _PAGE_SIZE):
                return

    def _irpdl_request(self, start: int) -> Element:
        """Return the call for the page of results that begins at `start`."""
        box = self._criteria.box if self.applies_box else None
        call = _operation("fullSearch" if box else "advancedSearch")
        query = add(call, "query")
        for text in self._criteria.texts:
            for name in ("title", "abstract", "keywords"):
                field = add(query, "field")
                add(field, "logops", "OR" if len(query) > 1 else "AND")
                add(field, "operator", "contain")
                add(field, name, text)
        self._add_dates(call, "dateStart", "dateEnd")
        add(call, "start", start)
        add(call, "maxResults", _PAGE_SIZE)
        add(call, "orderby", "date")
        add(call, "order", "descending")
        if box:
            for name, degrees in zip(BOX_PARAMETERS, box, strict=True):
                add(call, name, repr(degrees))
        return call

    def _ask_neuro(self) -> Iterator[Record]:
        """Ask in InterNeuro, which takes one text at a time and has no pages."""
        self.applies_box = False
        self.is_newest_first = False
        limit = self._criteria.limit
        for text in self._criteria.texts or [""]:
            call = add(xmltext.envelope(), "NeuroQuery")
            if text:
                add(call, "FullTextQuery", text)
            self._add_dates(call, "datebeg", "dateend")
            reply = self._call(call, "neuroqueryresponse", action="")
            records = list(self._matching_records(map(_block_of_rdf_item, named(reply, "item"))))
            yield from records
            status = _as_message(_first_text(reply, "status"))
            if status == _NEURO_CUT_SHORT and limit and len(records) >= limit:
                continue
            if status not in _NEURO_SUCCESS:
                message = _as_message(_first_text(reply, "message"))
                raise SiteError(Status.ERROR, message or f"its status is {status}")

    def _ask_registry(self) -> NoReturn:
        """Ask in SDDI for every service, and raise the RegistryError that lists them."""
        call = _operation("find")
        add(call, "element", "Title")
        add(call, "value", "")
        reply = self._call(call, "findresponse", "inquiryAction")
        urls = [text_of(element) for element in named(reply, "accesspoint")]
        raise RegistryError(_registry_entries([(url, url) for url in urls]))

    def _add_dates(self, call: Element, after_tag: str, before_tag: str) -> None:
        if self._criteria.after is not None:
            add(call, after_tag, _iso_day(self._criteria.after))
        if self._criteria.before is not None:
            add(call, before_tag, _iso_day(self._criteria.before))

    def _matching_records(self, blocks: Iterable[ParsedBlock]) -> Iterator[Record]:
        """Yield the records that pass what the service did not apply.

        Services take whole days, so a record that tells its time is tested again.
        """
        now = current_instant()
        applied = {"text", *BOX_PARAMETERS} if self.applies_box else {"text"}
        query = self._criteria.basics_left(applied)
        for block in blocks:
            record = record_of(block, now, self._url)
            if not (record and query.covers(record)):
                continue
            if record.period is None or query.matches_time(record):
                yield record

    def _call(self, call: Element, expected_tag: str, action: str) -> Element:
        """Post a call, and return its reply, which must have an element of the expected name."""
        reply = self._fetch(self._url, xmltext.serialised(call), action)
        fault = next(named(reply, "faultstring"), None)
        if fault is not None:
            raise UnknownServiceError(Status.ERROR, _as_message(text_of(fault)))
        if next(named(reply, expected_tag), None) is None:
            why = "the reply is not HGS, IRPDL, SDDI or InterNeuro"
            raise UnknownServiceError(Status.ERROR, why)
        return reply

    def _fetch(self, url: str, body: bytes | None = None, action: str = "") -> Element:
        """Return the root of the XML that an address gives. A body, if there is one, is posted."""
        headers = {
            "Accept": "text/xml",
            "Content-Type": xmltext.MEDIA_TYPE,
            "SOAPAction": f'"{action}"',
        }
        with self._session.transport.open(url, body=body, headers=headers) as response:
            data = response.read(MAX_REPLY_BYTES)
        if response.status in REFUSAL_STATUSES:
            raise SiteError(Status.REFUSED, f"HTTP {response.status}")
        try:
            return xmltext.parse(data)
        except ValueError as error:
            why = f"HTTP {response.status}"
            if response.status == HTTPStatus.OK:
                why = one_line(f"the reply cannot be read: {error}")
            raise UnknownServiceError(Status.ERROR, why) from None


def _operation(name: str) -> Element:
    """Return the element of an IRPDL or SDDI call, inside a new envelope."""
    return add(xmltext.envelope(typens=_NAMESPACE), f"{{{_NAMESPACE}}}{name}")


def _first_text(parent: Element, name: str) -> str:
    """Return the text of the first element of some name, or '' if there is none."""
    return text_of(next(named(parent, name), None))


def _as_message(text: str) -> str:
    return one_line(text)[:MAX_MESSAGE_LENGTH]


def _iso_day(instant: Instant) -> str:
    """Return an instant's date, kept within the years that have four digits."""
    clamped = max(calendar_span(1).start, min(calendar_span(9999).end, instant))
    return iso_date(int(clamped // DAY))


def _raise_if_registry(root: Element) -> None:
    """Raise RegistryError if a document is an SDDI registry, written out as a file."""
    services = [
        (_first_text(entity, "title"), _first_text(entity, "accesspoint"))
        for entity in named(root, "sourceentity")
    ]
    if services or name_of(root) == "sddi":
        raise RegistryError(_registry_entries(services))


def _registry_entries(services: list[tuple[str, str]]) -> list[DirectoryEntry]:
    """Return an entry for each service of a registry, given its title and its access point."""
    if len(services) > MAX_ENTRIES:
        raise SiteError(Status.ERROR, f"the registry has over {MAX_ENTRIES} entries")
    entries = []
    for title, access_point in services:
        name = one_line(title or access_point)[:MAX_NAME_LENGTH]
        url = one_line(access_point)
        if is_web(url):
            entries.append(DirectoryEntry(name, searches=(url,), is_irpdl=True))
        else:
            entries.append(DirectoryEntry(name, problem="its address is not http(s)"))
    return entries


def _irpdl_items(reply: Element) -> list[dict[str, str]]:
    """Return each result's texts by name. A result is any element that has a ``url`` child."""
    return [
        {name_of(child): text_of(child) for child in element}
        for element in reply.iter()
        if any(name_of(child) == "url" for child in element)
    ]


def _block_of_irpdl_item(item: dict[str, str]) -> ParsedBlock:
    """Return an IRPDL result as an HGS block.

    Our own services give HGS lines as the "other information". Another's is a description.
    """
    other_information = item.get("otherinformation", "")
    block = ParsedBlock.of(next(read_blocks(other_information.split("\n")), []))
    lines = [("uri", item["url"]), ("name", item.get("title", ""))]
    if not block.keys() & {"description", "coverage", "x-dates"}:
        lines.append(("description", other_information))
    block.update(ParsedBlock.of(lines))
    return block


def _block_of_rdf_item(item: Element) -> ParsedBlock:
    """Return an InterNeuro result, which is Dublin Core in RDF, as an HGS block."""
    lines = [
        ("uri", str(value))
        for attribute, value in item.attrib.items()
        if xmltext.plain_name(str(attribute)) == "about"
    ]
    dates = []
    for element in item:
        name, text = name_of(element), text_of(element)
        if name == "coverage":
            limits = dict(_DCMI_BOX_LIMIT.findall(text[:_MAX_DCMI_BOX_LENGTH]))
            if all(side in limits for side in _COVERAGE_SIDES):
                lines.append(("coverage", " ".join(limits[side] for side in _COVERAGE_SIDES)))
        elif name == "date":
            is_year = re.fullmatch("[0-9]{4}", text)
            dates.append(f"{text}-01/{text}-12" if is_year else text)
        elif name in _HGS_NAMES_OF_DUBLIN_CORE:
            lines.append((_HGS_NAMES_OF_DUBLIN_CORE[name], text))
    return ParsedBlock.of([*lines, ("x-dates", " ".join(dates))])
