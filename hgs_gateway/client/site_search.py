"""Search one site, page after page, and apply whatever it did not."""

import time
from collections.abc import Callable, Mapping, Set
from contextlib import closing
from dataclasses import replace
from itertools import chain
from urllib.parse import urljoin

from hgs_gateway.client import totals
from hgs_gateway.client.criteria import PLAIN_FIELDS, Criteria, Parameters
from hgs_gateway.client.failures import NOT_HGS, JsonError, ReplyError, UnknownFieldError, XmlError
from hgs_gateway.client.fields import declared_types, values_in
from hgs_gateway.client.objects import ids_for, objects_in
from hgs_gateway.client.parsing import Fields, blocks_of, record_of
from hgs_gateway.client.session import Entry, Session, first_mirror
from hgs_gateway.config.locations import is_web
from hgs_gateway.errors import SourceError, import_extra
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import Outcome, SiteError, Status
from hgs_gateway.model.fields import Field
from hgs_gateway.model.record import Listed
from hgs_gateway.model.search.conditions import And, Condition, all_of
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Total
from hgs_gateway.model.values.text import as_number

MAX_SITE_BYTES = 512 << 20
MAX_PAGES = 10_000
_LONG_AREA = 1500  # Characters. Past this, a server may refuse the address for its length.
_LINKS = {"searchuri", "directoryuri"}


class IsDirectoryError(Exception):
    """What the user named is a directory, or stands for the one in the arguments."""


class _AskAgainError(Exception):
    """What is asked of the site has just changed."""


class SiteSearch:
    """One site's part of a search. What it has found so far can be taken at any time."""

    def __init__(self, session: Session, entry: Entry, criteria: Criteria) -> None:
        self._session, self._entry, self._criteria = session, entry, criteria
        self.name = entry.name
        self.records: dict[str, Listed] = {}
        self._end: SiteError | None = SiteError(Status.TIMED_OUT)
        self._applied_here: dict[str, None] = {}
        self._is_hgs, self._shortfall = False, ""
        self._total: Total | None = None
        self._summary: Json | None = None
        self.unseen: dict[str, str] = {}
        """Fields to sort by or to show that it did not give, and why if it said."""
        self._sort = criteria.sort

    def outcome(self) -> Outcome:
        url, count = self._session.shown(self._entry.url), len(self.records)
        warning = self._session.warning(self._entry.url)
        if self._end:
            detail = "; ".join(filter(None, (str(self._end), warning)))
            return Outcome(self.name, url, self._end.status, count, detail)
        notes = [f"{', '.join(self._applied_here)} applied here"] * bool(self._applied_here)
        notes += [why or f"it does not show {name}" for name, why in self.unseen.items()]
        is_unsorted = bool(count) and any(self.unseen.get(name) == "" for name, _ in self._sort)
        notes += ["its records come after those that have a value"] * is_unsorted
        status = Status.CANNOT_APPLY if is_unsorted else Status.OK
        count = self._summary["matched"] if self._summary else count
        detail = "; ".join(filter(None, (*notes, self._shortfall, warning)))
        return Outcome(self.name, url, status, count, detail)

    def total(self) -> Total:
        return self._total or Total(len(self.records), not self.outcome().failed or not self._end)

    def summary(self) -> Json:
        return self._summary or totals.summary_of(self.name, self.found(), self._criteria)

    def found(self) -> list[Listed]:
        return [listed._replace(origin=self.name) for listed in list(self.records.values())]

    def run(self) -> None:
        try:
            self._session.require_source(self._entry.url)
            if self._entry.is_irpdl:
                self._ask_soap()
            else:
                self._ask_in_any_protocol()
            self._end = None
        except SiteError as error:
            self._end = error

    def _take_over(self, applied: Set[str], fields: Mapping[str, Field]) -> Condition:
        """Note which extensions are left to be done here. Returns the tests among them."""
        criteria = self._criteria
        left = criteria.extensions_left(applied, fields)
        unseen = [n for n in criteria.shown if "fields" not in applied and n not in fields]
        self.unseen |= {n.replace("*", "its fields"): "" for n in unseen}
        is_sorted = "sort" in applied or criteria.sort in ((), (("datetime", True),))
        others = {
            "sort": not is_sorted and any(name in fields for name, _ in criteria.sort),
            "count": criteria.count and not self._total,
            "summary": criteria.summary,
        }
        self._applied_here |= dict.fromkeys([*left, *filter(others.get, others)])
        if any(others.values()):  # Any record may turn out to be needed.
            self._criteria = replace(criteria, limit=None)
        return all_of(left.values())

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

        wanted = self._take_over(set(), PLAIN_FIELDS)
        site = SoapSite(self._session, self._entry.searches[-1], self._criteria)
        for record in filter(wanted.matches, site.records(is_irpdl=self._entry.is_irpdl)):
            self.records.setdefault(record.uri, Listed(record, ""))
            if site.is_newest_first and len(self.records) == self._criteria.limit:
                break
        if self._criteria.box and not site.applies_box:
            self._applied_here["box"] = None

    def _ask_stac(self, as_hgs: SiteError) -> None:
        from hgs_gateway.client.stac import StacSite, stac_fields
        from hgs_gateway.sources.remote.stac.api import NotStacError

        try:
            site = StacSite(self._session, self._entry.searches[-1])
        except NotStacError as error:
            is_unexplained = isinstance(as_hgs, JsonError) and as_hgs.http_status == 200
            raise (
                SiteError(Status.ERROR, f"{NOT_HGS}, nor a STAC API: {error}")
                if is_unexplained
                else as_hgs
            ) from None
        self.name = site.name if self._entry.is_target and site.name else self.name
        self._applied_here |= dict.fromkeys(["text"] * bool(self._criteria.texts))
        wanted = self._take_over({"fields"}, stac_fields(self._criteria))
        query = replace(self._criteria.left_over(set()), limit=self._criteria.limit).also(wanted)
        for listed in site.records(query, self._criteria):
            self.records.setdefault(listed.record.uri, listed)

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

    def _ask(self, url: str, objects: Parameters, patience: float) -> None:
        transport = self._session.transport
        if self._criteria.count:
            self._total = totals.own_count(transport, url, self._criteria, objects)
        while True:
            try:
                if self._criteria.summary:
                    self._summary = totals.own_summary(transport, url, self._criteria, objects)
                return None if self._summary else self._read_pages(url, objects, patience)
            except _AskAgainError:
                continue
            except SiteError as error:
                self._ask_less(error)

    def _ask_less(self, error: SiteError) -> None:
        """Leave out what the site refused, if the rest can be answered without it."""
        criteria = self._criteria
        may_be_too_long = isinstance(error, ReplyError) and error.http_status in (
            400,
            413,
            414,
            431,
        )
        if may_be_too_long and criteria.region_text[_LONG_AREA:]:
            self._criteria = replace(criteria, region_text="")
            return
        if not isinstance(error, UnknownFieldError):
            raise error
        if error.field.parameter == "filter":
            raise SiteError(Status.LACKS_FIELD, error.field.message)
        name = next(filter(error.field.is_about, criteria.shown), None)
        if not name:
            raise error
        self.unseen[name] = error.field.message
        self._criteria = replace(
            criteria,
            sort=tuple(key for key in criteria.sort if key[0] != name),
            fields=tuple(other for other in criteria.fields if other != name),
        )

    def _read_pages(self, url: str, objects: Parameters, patience: float) -> None:
        for parameters in self._criteria.parameters():
            page: str | None = totals.with_query(url, parameters + objects)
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
            if self._entry.is_target and "uri" not in first and _LINKS & first.keys():
                raise IsDirectoryError
            left_over, count, types = None, 0, declared_types(header)
            for block in chain([first] * is_record, blocks):
                if self._entry.is_target and block.keys() & _LINKS:
                    raise IsDirectoryError
                left_over = left_over or self._take_header(header)
                count += 1
                if (record := record_of(block, now, response.url)) and left_over.matches(record):
                    uri = session.shown(record.uri) if url.startswith("local:") else record.uri
                    listed = Listed(record._replace(uri=uri, id=uri), "", values_in(block, types))
                    self.records.setdefault(uri, listed)
                    note(uri)
                if session.deadline.remaining() <= 0:
                    raise SiteError(Status.TIMED_OUT)
            following = next(iter(header.addresses("x-next")), None)
        if not left_over:
            self._take_header(header)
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
        applied = set(header.first("applied").lower().replace(",", " ").split())
        left, limit = self._criteria.left_over(applied), self._criteria.limit
        done = {"box": left.area, "dates": left.timed, "text": left.where != And()}
        self._applied_here |= dict.fromkeys(name for name, here in done.items() if here)
        wanted = self._take_over(applied, PLAIN_FIELDS)
        if self._criteria.limit != limit:
            raise _AskAgainError
        return left.also(wanted)


def _attribute(name: str) -> str:
    return name.partition("=")[0].strip().casefold()
