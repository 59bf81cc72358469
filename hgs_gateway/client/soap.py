"""Search IRPDL and InterNeuro services as further sites, and read SDDI registries."""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from hgs_gateway.client.criteria import BOUNDS, Criteria
from hgs_gateway.client.parsing import Fields, fields_of, record_of
from hgs_gateway.client.session import MAX_ENTRIES, Entry, RegistryError, Session
from hgs_gateway.config.locations import is_web
from hgs_gateway.formats import xmltext
from hgs_gateway.formats.rfc822 import one_line, read_blocks
from hgs_gateway.formats.xmltext import Element, add, name_of, named, text_of
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import DAY, Instant, calendar_span, iso_date

MAX_REPLY_BYTES = 32 << 20
_NAMESPACE = "databaseSearch"
_PAGE = 100


class UnknownServiceError(SiteError):
    """It faulted, or did not answer in the protocol that it was asked in."""


class SoapSite:
    def __init__(self, session: Session, url: str, criteria: Criteria) -> None:
        self._session, self._criteria = session, criteria
        self._url = re.sub(r"\?wsdl=?$", "", url, flags=re.IGNORECASE)
        self.applies_box, self.is_newest_first = False, True

    def records(self, *, is_irpdl: bool) -> Iterator[Record]:
        """Nothing in an address tells its protocol, so each is tried, the likeliest first."""
        trials: list[Callable[[], Iterator[Record]]] = [self._irpdl, self._neuro, self._registry]
        described = b""
        with suppress(UnknownServiceError):
            root = self._fetch(
                f"{self._url}{'?&'['?' in self._url]}wsdl" if is_irpdl else self._url
            )
            if not is_irpdl:
                self._raise_if_registry(root)
            described = xmltext.serialised(root)
        self.applies_box = b'"lonmin"' in described
        if is_irpdl or b"basicSearch" in described:
            del trials[1:]
        elif b"NeuroQuery" in described or "neuro" in self._url.lower():
            trials.insert(0, trials.pop(1))
        failures = []
        for trial in trials:
            found = trial()
            try:
                first = next(found, None)
            except UnknownServiceError as error:
                failures.append(error)
                continue
            yield from [first] if first else []
            yield from found
            return
        raise failures[0]

    def _irpdl(self) -> Iterator[Record]:
        criteria, start, last = self._criteria, 0, None
        self.is_newest_first = True
        operation = "fullSearch" if criteria.box and self.applies_box else "advancedSearch"
        while True:
            call = add(xmltext.envelope(typens=_NAMESPACE), f"{{{_NAMESPACE}}}{operation}")
            query = add(call, "query")
            for text in criteria.texts:
                for name in "title", "abstract", "keywords":
                    field = add(query, "field")
                    for tag, value in (
                        ("logops", "OR" if len(query) > 1 else "AND"),
                        ("operator", "contain"),
                        (name, text),
                    ):
                        add(field, tag, value)
            self._add_days(call, "dateStart", "dateEnd")
            for tag, held in {
                "start": start,
                "maxResults": _PAGE,
                "orderby": "date",
                "order": "descending",
            }.items():
                add(call, tag, held)
            for name, side in (
                zip(BOUNDS, criteria.box or (), strict=False) if self.applies_box else ()
            ):
                add(call, name, repr(side))
            reply = self._call(call, "resultelements", "searchAction")
            items = [
                {name_of(e): text_of(e) for e in item}
                for item in reply.iter()
                if any(name_of(e) == "url" for e in item)
            ]
            if items == last:
                raise SiteError(Status.ERROR, "its pages have no end")
            last = items
            yield from self._read(map(_of_result, items))
            start += len(items)
            count = text_of(next(named(reply, "resultscount"), None))
            if not items or (len(items) < _PAGE and count.isdecimal() and start >= int(count[:12])):
                return

    def _neuro(self) -> Iterator[Record]:
        self.applies_box = self.is_newest_first = False
        for text in self._criteria.texts or [""]:
            call = add(xmltext.envelope(), "NeuroQuery")
            if text:
                add(call, "FullTextQuery", text)
            self._add_days(call, "datebeg", "dateend")
            reply = self._call(call, "neuroqueryresponse", "")
            status, message = (
                one_line(text_of(next(named(reply, n), None)))[:300] for n in ("status", "message")
            )
            found = list(self._read(map(_of_rdf, named(reply, "item"))))
            yield from found
            has_enough = status == "1" and len(found) >= (self._criteria.limit or math.inf)
            if status not in ("", "0") and not has_enough:
                raise SiteError(Status.ERROR, message or f"its status is {status}")

    def _registry(self) -> Iterator[Record]:
        call = add(xmltext.envelope(typens=_NAMESPACE), f"{{{_NAMESPACE}}}find")
        add(call, "element", "Title")
        add(call, "value", "")
        points = map(
            text_of, named(self._call(call, "findresponse", "inquiryAction"), "accesspoint")
        )
        yield from ()
        raise RegistryError(_entries([(point, point) for point in points]))

    def _raise_if_registry(self, root: Element) -> None:
        described = [
            (
                text_of(next(named(entity, "title"), None)),
                text_of(next(named(entity, "accesspoint"), None)),
            )
            for entity in named(root, "sourceentity")
        ]
        if described or name_of(root) == "sddi":
            raise RegistryError(_entries(described))

    def _add_days(self, call: Element, *names: str) -> None:
        for name, instant in zip(names, (self._criteria.after, self._criteria.before), strict=True):
            if instant is not None:
                add(call, name, _day(instant))

    def _read(self, blocks: Iterator[Fields]) -> Iterator[Record]:
        """Services take whole days, so a record that tells its time is tested again."""
        now = time.time_ns() // 1000
        left = self._criteria.left_over({"text", *(BOUNDS if self.applies_box else ())})
        for record in filter(None, (record_of(block, now, self._url) for block in blocks)):
            if left.covers(record) and (record.period is None or left.matches_time(record)):
                yield record

    def _call(self, call: Element, expected: str, action: str) -> Element:
        reply = self._fetch(self._url, xmltext.serialised(call), action)
        for fault in named(reply, "faultstring"):
            raise UnknownServiceError(Status.ERROR, one_line(text_of(fault))[:300])
        if next(named(reply, expected), None) is None:
            raise UnknownServiceError(
                Status.ERROR, "the reply is not HGS, IRPDL, SDDI or InterNeuro"
            )
        return reply

    def _fetch(self, url: str, body: bytes | None = None, action: str = "") -> Element:
        headers = {
            "Accept": "text/xml",
            "Content-Type": xmltext.MEDIA_TYPE,
            "SOAPAction": f'"{action}"',
        }
        with self._session.transport.open(url, 1, body, headers) as response:
            data = response.read(MAX_REPLY_BYTES)
        if response.status in (401, 403, 429):
            raise SiteError(Status.REFUSED, f"HTTP {response.status}")
        try:
            return xmltext.parse(data)
        except ValueError as error:
            why = (
                f"the reply cannot be read: {error}"
                if response.status == 200
                else f"HTTP {response.status}"
            )
            raise UnknownServiceError(Status.ERROR, one_line(why)) from None


def _day(instant: Instant) -> str:
    return iso_date(int(max(calendar_span(1).start, min(calendar_span(9999).end, instant)) // DAY))


def _entries(services: list[tuple[str, str]]) -> list[Entry]:
    if len(services) > MAX_ENTRIES:
        raise SiteError(Status.ERROR, f"the registry has over {MAX_ENTRIES} entries")
    return [
        Entry(name, searches=(url,), is_irpdl=True)
        if is_web(url)
        else Entry(name, problem="its address is not http(s)")
        for name, url in ((one_line(title or url)[:200], one_line(url)) for title, url in services)
    ]


def _of_result(item: dict[str, str]) -> Fields:
    """Our own services give the other information as HGS fields. Another's is a description."""
    other = item.get("otherinformation", "")
    told = fields_of(next(read_blocks(other.split("\n")), []))
    rest = [] if told.keys() & {"description", "coverage", "x-dates"} else [("description", other)]
    return Fields(told | fields_of([("uri", item["url"]), ("name", item.get("title", "")), *rest]))


def _of_rdf(item: Element) -> Fields:
    block = [
        ("uri", str(v))
        for name, v in item.attrib.items()
        if xmltext.plain_name(str(name)) == "about"
    ]
    dates = []
    for name, text in ((name_of(element), text_of(element)) for element in item):
        limits = (
            dict(re.findall(r"(\w{4,5})limit\s*=\s*([^;\s]+)", text[:500]))
            if name == "coverage"
            else {}
        )
        if limits.keys() >= set(sides := ("south", "west", "north", "east")):
            block.append(("coverage", " ".join(limits[side] for side in sides)))
        elif name == "date":
            dates.append(f"{text}-01/{text}-12" if re.fullmatch("[0-9]{4}", text) else text)
        elif field := {"title": "name", "description": "description", "identifier": "uri"}.get(
            name
        ):
            block.append((field, text))
    return fields_of([*block, ("x-dates", " ".join(dates))])
