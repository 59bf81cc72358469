"""Search one site, page after page, and apply whatever it did not."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from urllib.parse import urlencode, urljoin

from hgs_gateway.client.criteria import Criteria
from hgs_gateway.client.objects import ids_for, objects_in
from hgs_gateway.client.parsing import NOT_HGS, Fields, JsonError, XmlError, blocks_of, record_of
from hgs_gateway.client.session import Entry, Session, first_mirror
from hgs_gateway.config.locations import is_web
from hgs_gateway.errors import SourceError, import_extra
from hgs_gateway.http.outcomes import Outcome, SiteError, Status
from hgs_gateway.model.conditions import And
from hgs_gateway.model.query import Query
from hgs_gateway.model.record import Record
from hgs_gateway.model.text import as_number

MAX_SITE_BYTES = 512 << 20
MAX_PAGES = 10_000


class IsDirectoryError(Exception):
    """What the user named is a directory, or stands for the one in the arguments."""


class SiteSearch:
    """One site's part of a search. What it has found so far can be taken at any time."""

    def __init__(self, session: Session, entry: Entry, criteria: Criteria) -> None:
        self._session, self._entry, self._criteria = session, entry, criteria
        self.name = entry.name
        self.records: dict[str, Record] = {}
        self._end: SiteError | None = SiteError(Status.TIMED_OUT)
        self._applied_here: dict[str, None] = {}
        self._is_hgs, self._shortfall = False, ""

    def outcome(self) -> Outcome:
        url, count = self._session.shown(self._entry.url), len(self.records)
        if self._end:
            return Outcome(self.name, url, self._end.status, count, str(self._end))
        detail = f"{', '.join(self._applied_here)} applied here" if self._applied_here else ""
        detail = "; ".join(filter(None, (detail, self._shortfall)))
        return Outcome(self.name, url, Status.OK, count, detail)

    def run(self) -> None:
        try:
            if self._entry.is_irpdl:
                self._ask_soap()
            else:
                self._ask_in_any_protocol()
            self._end = None
        except SiteError as error:
            self._end = error

    def _ask_in_any_protocol(self) -> None:
        try:
            objects = [("Object", ",".join(self._object_ids()))] if self._criteria.objects else []
            first_mirror(
                self._entry.searches, lambda url, patience: self._ask(url, objects, patience)
            )
        except XmlError:
            self._ask_soap()
        except SiteError as error:
            is_unasked = error.status is Status.LACKS_OBJECT and self._entry.is_target
            if not (isinstance(error, JsonError) or (is_unasked and not self._is_hgs)):
                raise
            self._ask_stac(error)

    def _ask_soap(self) -> None:
        if self._criteria.objects:
            raise SiteError(Status.LACKS_OBJECT, ", ".join(self._criteria.objects))
        try:
            import_extra("lxml", "soap", "It may be a SOAP service, which")
        except SourceError as error:
            raise SiteError(Status.ERROR, str(error)) from None
        from hgs_gateway.client.soap import SoapSite

        site = SoapSite(self._session, self._entry.searches[-1], self._criteria)
        for record in site.records(is_irpdl=self._entry.is_irpdl):
            self.records.setdefault(record.uri, record)
            if site.is_newest_first and len(self.records) == self._criteria.limit:
                break
        if self._criteria.box and not site.applies_box:
            self._applied_here["box"] = None

    def _ask_stac(self, as_hgs: SiteError) -> None:
        from hgs_gateway.client.stac import StacSite
        from hgs_gateway.sources.remote.api import NotStacError

        try:
            site = StacSite(self._session, self._entry.searches[-1])
        except NotStacError as error:
            is_unexplained = str(as_hgs) == NOT_HGS
            raise (
                SiteError(Status.ERROR, f"{NOT_HGS}, nor a STAC API: {error}")
                if is_unexplained
                else as_hgs
            ) from None
        self.name = site.name if self._entry.is_target and site.name else self.name
        self._applied_here |= dict.fromkeys(["text"] * bool(self._criteria.texts))
        query = replace(self._criteria.left_over(set()), limit=self._criteria.limit)
        for record in site.records(query, self._criteria.objects):
            self.records.setdefault(record.uri, record)

    def _object_ids(self) -> list[str]:
        entry = self._session.advertised(self._entry) if self._entry.is_target else self._entry
        if not (explains := entry.explains) and entry.directories and self._entry.is_target:
            raise IsDirectoryError(*entry.directories)  # Its parts have the objects.
        self._is_hgs = bool(explains)
        objects = objects_in(self._session.document(explains)[1]) if explains else []
        found = {name: ids_for(name, objects) for name in self._criteria.objects}
        if not explains and self._entry.is_target:
            found = {name: [name] * name.isdecimal() for name in found}
        # Objects of one attribute are alternatives, so a site may lack some of them. Which
        # attribute a missing one belongs to can be told only where it was named with it.
        attributes = {_attribute(name) for name, ids in found.items() if ids}
        if missing := [
            name for name, ids in found.items() if not ids and _attribute(name) not in attributes
        ]:
            raise SiteError(Status.LACKS_OBJECT, ", ".join(missing))
        return list(dict.fromkeys(chain(*found.values())))

    def _ask(self, url: str, objects: Sequence[tuple[str, str]], patience: float) -> None:
        for parameters in self._criteria.parameters():
            page: str | None = url + "?&"["?" in url] + urlencode([*parameters, *objects])
            seen: set[str] = set()
            found: set[str] = set()
            while page and (self._criteria.limit is None or len(found) < self._criteria.limit):
                if page in seen or len(seen) >= MAX_PAGES:
                    raise SiteError(Status.ERROR, "its pages have no end")
                seen.add(page)
                page = self._read_page(page, patience, found.add)
                patience = 1

    def _read_page(self, url: str, patience: float, note: Callable[[str], object]) -> str | None:
        """Returns the address of the next."""
        now, session = time.time_ns() // 1000, self._session
        with (
            session.transport.open(url, patience) as response,
            closing(blocks_of(response, MAX_SITE_BYTES)) as blocks,
        ):
            first = next(blocks)
            is_record = "uri" in first and not first.keys() & {"version", "applied"}
            header = Fields() if is_record else first
            left_over, count = self._take_header(header), 0
            for block in chain([first] * is_record, blocks):
                if self._entry.is_target and block.keys() & {"searchuri", "directoryuri"}:
                    raise IsDirectoryError
                count += 1
                if (record := record_of(block, now, response.url)) and left_over.matches(record):
                    uri = session.shown(record.uri) if url.startswith("local:") else record.uri
                    self.records.setdefault(uri, record._replace(uri=uri, id=uri))
                    note(uri)
                if session.deadline.remaining() <= 0:
                    raise SiteError(Status.TIMED_OUT)
            following = next(iter(header.addresses("x-next")), None)
        if not following and count < (as_number(header.first("entriesexpected")) or 0):
            self._shortfall = (
                f"it announced {header.first('entriesexpected')[:20]} and sent {count}"
            )
        if "x-missing" in header:
            raise SiteError(Status.ERROR, f"{', '.join(header['x-missing'])[:300]} did not answer")
        if following and is_web(url) and not is_web(following := urljoin(url, following)):
            raise SiteError(Status.ERROR, "its next page is not at an http(s) address")
        return following

    def _take_header(self, header: Fields) -> Query:
        if self._entry.is_target and header.first("name"):
            self.name = header.first("name")[:200]
        left = self._criteria.left_over(
            set(header.first("applied").lower().replace(",", " ").split())
        )
        done = {"box": left.area, "dates": left.timed, "text": left.where != And()}
        self._applied_here |= dict.fromkeys(name for name, here in done.items() if here)
        return left


def _attribute(name: str) -> str:
    return name.partition("=")[0].strip().casefold()
