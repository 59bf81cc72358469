"""Search one site, page after page, and apply whatever it did not."""

from collections.abc import Iterable, Mapping, Set
from contextlib import closing
from dataclasses import replace
from http import HTTPStatus
from itertools import chain
from urllib.parse import urljoin

from hgs_gateway.client import totals
from hgs_gateway.client.criteria import PLAIN_FIELDS, ClientCriteria, Parameters, with_query
from hgs_gateway.client.failures import (
    MAX_MESSAGE_LENGTH,
    NOT_HGS,
    JsonError,
    ReplyError,
    UnknownFieldError,
    XmlError,
)
from hgs_gateway.client.fields import declared_types, values_in
from hgs_gateway.client.objects import ids_for, missing_objects, objects_in
from hgs_gateway.client.parsing import MAX_NAME_LENGTH, ParsedBlock, blocks_of
from hgs_gateway.client.records import current_instant, record_of
from hgs_gateway.client.session import LOCAL_SCHEME, DirectoryEntry, Session, first_mirror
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
_TOO_LONG_STATUSES = (400, 413, 414, 431)  # Servers differ in which of these they then send.
_NEWEST_FIRST = (("datetime", True),)
_MAX_ANNOUNCED_DIGITS = 20


class IsDirectoryError(Exception):
    """What the user named as a search is a directory, or stands for the one at `directories`."""

    def __init__(self, directories: tuple[str, ...] = ()) -> None:
        self.directories = directories


class _AskAgainError(Exception):
    """What is asked of the site has just changed, so its reply will not do."""


class SiteSearch:
    """One site's part of a search. Another thread may take what it has found at any time."""

    def __init__(self, session: Session, entry: DirectoryEntry, criteria: ClientCriteria) -> None:
        self.name = entry.name
        self.records: dict[str, Listed] = {}
        """The matches so far, by address."""
        self.missing_fields: dict[str, str] = {}
        """The fields to sort by or to show that it did not give, each with its reason or ''."""
        self._session = session
        self._entry = entry
        self._criteria = criteria
        """They change as the site shows what it cannot do."""
        self._requested_sort = criteria.sort
        self._failure: SiteError | None = SiteError(Status.TIMED_OUT)  # Until `run` has ended.
        self._applied_here: list[str] = []
        self._has_explain_page = False
        self._shortfall = ""
        self._own_total: Total | None = None
        self._own_summary: Json | None = None

    def run(self) -> None:
        """Search the site, and keep any failure for `outcome`.

        Raises IsDirectoryError or RegistryError if it turns out to be a list of other sites.
        """
        try:
            self._session.require_source(self._entry.url)
            if self._entry.is_irpdl:
                self._ask_soap()
            else:
                self._ask_in_any_protocol()
            self._failure = None
        except SiteError as error:
            self._failure = error

    def outcome(self) -> Outcome:
        """Return how it has gone. A search that has not ended has timed out."""
        url = self._session.shown(self._entry.url)
        count = len(self.records)
        warning = self._session.warning(self._entry.url)
        if self._failure:
            detail = _joined([str(self._failure), warning])
            return Outcome(self.name, url, self._failure.status, count, detail)

        status = Status.OK
        notes = []
        if self._applied_here:
            notes.append(f"{', '.join(self._applied_here)} applied here")
        notes += [why or f"it does not show {name}" for name, why in self.missing_fields.items()]
        if count and self._hides_a_sort_field():
            status = Status.CANNOT_APPLY
            notes.append("its records come after those that have a value")
        if self._own_summary:
            count = self._own_summary["matched"]
        return Outcome(self.name, url, status, count, _joined([*notes, self._shortfall, warning]))

    def _hides_a_sort_field(self) -> bool:
        """Tell whether it neither gave a field to sort by, nor said that it has none such."""
        return any(self.missing_fields.get(name) == "" for name, _ in self._requested_sort)

    def total(self) -> Total:
        """Return the site's own count, or else that of the records which it sent."""
        if self._own_total:
            return self._own_total
        has_sent_all = not self._failure or not self.outcome().failed
        return Total(len(self.records), is_exact=has_sent_all)

    def summary(self) -> Json:
        """Return the site's own summary, or else one of the records which it sent."""
        return self._own_summary or totals.summarise(self.name, self.found(), self._criteria)

    def found(self) -> list[Listed]:
        """Return the matches so far, with the site's name as their origin."""
        so_far = list(self.records.values())  # The search may still be adding to them.
        return [listed._replace(origin=self.name) for listed in so_far]

    def _note_applied_here(self, *names: str) -> None:
        self._applied_here += [name for name in names if name not in self._applied_here]

    def _take_over_extensions(self, applied: Set[str], fields: Mapping[str, Field]) -> Condition:
        """Note the extensions that the site has left to us, and return the test that they make.

        `fields` are those that its records show. The limit is dropped if we must sort, count or
        summarise, since any record may then turn out to be needed.
        """
        criteria = self._criteria
        tests = criteria.extensions_left(applied, fields)
        if "fields" not in applied:
            hidden = [name for name in criteria.shown if name not in fields]
            self.missing_fields |= {name.replace("*", "its fields"): "" for name in hidden}

        needing_all_records = []
        is_sorted = "sort" in applied or criteria.sort in ((), _NEWEST_FIRST)
        if not is_sorted and any(name in fields for name, _ in criteria.sort):
            needing_all_records.append("sort")
        if criteria.count and not self._own_total:
            needing_all_records.append("count")
        if criteria.summary:
            needing_all_records.append("summary")
        self._note_applied_here(*tests, *needing_all_records)
        if needing_all_records:
            self._criteria = replace(criteria, limit=None)
        return all_of(tests.values())

    def _ask_in_any_protocol(self) -> None:
        """Ask in HGS, and then in SOAP or STAC if the reply suggests one of those."""
        try:
            objects = self._object_parameters()
            first_mirror(
                self._entry.searches, lambda url, patience: self._ask_hgs(url, objects, patience)
            )
        except XmlError:
            self._ask_soap()
        except JsonError as error:
            self._ask_stac(error)
        except SiteError as error:
            # A STAC API has no Explain page, yet its collections serve as objects.
            may_be_stac = self._entry.is_target and not self._has_explain_page
            if not (error.status is Status.LACKS_OBJECT and may_be_stac):
                raise
            self._ask_stac(error)

    def _ask_soap(self) -> None:
        """Search it as a SOAP service, which has no Explain objects and none of our extensions."""
        if self._criteria.objects:
            raise SiteError(Status.LACKS_OBJECT, ", ".join(self._criteria.objects))
        try:
            import_extra("lxml", "soap", "It may be a SOAP service, which")
        except SourceError as error:
            raise SiteError(Status.ERROR, str(error)) from None
        from hgs_gateway.client.soap import SoapSite

        wanted = self._take_over_extensions(set(), PLAIN_FIELDS)
        site = SoapSite(self._session, self._entry.searches[-1], self._criteria)
        for record in filter(wanted.matches, site.records(is_irpdl=self._entry.is_irpdl)):
            self.records.setdefault(record.uri, Listed(record, ""))
            if site.is_newest_first and len(self.records) == self._criteria.limit:
                break
        if self._criteria.box and not site.applies_box:
            self._note_applied_here("box")

    def _ask_stac(self, hgs_error: SiteError) -> None:
        """Search it as a STAC API. If it is none, `hgs_error` is what the user is told."""
        from hgs_gateway.client.stac import StacSite, stac_fields
        from hgs_gateway.sources.remote.stac.api import NotStacError

        try:
            site = StacSite(self._session, self._entry.searches[-1])
        except NotStacError as error:
            if isinstance(hgs_error, JsonError) and hgs_error.http_status == HTTPStatus.OK:
                raise SiteError(Status.ERROR, f"{NOT_HGS}, nor a STAC API: {error}") from None
            raise hgs_error from None
        if self._entry.is_target and site.name:
            self.name = site.name
        if self._criteria.texts:
            self._note_applied_here("text")
        wanted = self._take_over_extensions({"fields"}, stac_fields(self._criteria))
        query = replace(self._criteria.basics_left(set()), limit=self._criteria.limit).also(wanted)
        for listed in site.records(query, self._criteria):
            self.records.setdefault(listed.record.uri, listed)

    def _object_parameters(self) -> Parameters:
        """Return the parameter that gives the wanted objects by this site's ids, if any are."""
        wanted = self._criteria.objects
        if not wanted:
            return []
        is_target = self._entry.is_target
        entry = self._session.advertised(self._entry) if is_target else self._entry
        self._has_explain_page = bool(entry.explains)
        if entry.explains:
            objects = objects_in(self._session.document(entry.explains).blocks)
            ids_by_name = {name: ids_for(name, objects) for name in wanted}
        elif is_target and entry.directories:
            raise IsDirectoryError(entry.directories)  # Its parts have the objects.
        elif is_target:  # Whoever names a search's address may know its ids too.
            ids_by_name = {name: [name] if name.isdecimal() else [] for name in wanted}
        else:
            ids_by_name = {name: [] for name in wanted}
        if missing := missing_objects(ids_by_name):
            raise SiteError(Status.LACKS_OBJECT, ", ".join(missing))
        ids = dict.fromkeys(chain.from_iterable(ids_by_name.values()))
        return [("Object", ",".join(ids))]

    def _ask_hgs(self, url: str, objects: Parameters, patience: float) -> None:
        """Search one mirror, and again for as long as its reply changes what is to be asked."""
        transport = self._session.transport
        if self._criteria.count:
            self._own_total = totals.ask_for_count(transport, url, self._criteria, objects)
        while True:
            try:
                if self._criteria.summary:
                    self._own_summary = totals.ask_for_summary(
                        transport, url, self._criteria, objects
                    )
                if not self._own_summary:
                    self._read_records(url, objects, patience)
                return
            except _AskAgainError:
                continue
            except ReplyError as error:
                self._ask_for_less(error)

    def _ask_for_less(self, error: ReplyError) -> None:
        """Leave out what the site refused. Raise if the rest cannot be answered without it."""
        criteria = self._criteria
        if error.http_status in _TOO_LONG_STATUSES and len(criteria.region_text) > _LONG_AREA:
            self._criteria = replace(criteria, region_text="")
            return
        if not isinstance(error, UnknownFieldError):
            raise error
        if error.field.parameter == "filter":
            raise SiteError(Status.LACKS_FIELD, error.field.message)
        name = next((name for name in criteria.shown if error.field.is_about(name)), None)
        if not name:
            raise error
        self.missing_fields[name] = error.field.message
        self._criteria = criteria.without_field(name)

    def _read_records(self, url: str, objects: Parameters, patience: float) -> None:
        for parameters in self._criteria.requests():
            self._read_pages(with_query(url, parameters + objects), patience)
            patience = 1  # A mirror that has answered once may have all the remaining time.

    def _read_pages(self, first_url: str, patience: float) -> None:
        """Follow one request's pages until they end, or have given as many matches as wanted."""
        limit = self._criteria.limit
        visited: set[str] = set()
        matches: set[str] = set()
        url: str | None = first_url
        while url and (limit is None or len(matches) < limit):
            if url in visited or len(visited) >= MAX_PAGES:
                raise SiteError(Status.ERROR, "its pages have no end")
            visited.add(url)
            url = self._read_page(url, patience, matches)
            patience = 1

    def _read_page(self, url: str, patience: float, matches: set[str]) -> str | None:
        """Keep a page's matches, add their addresses to `matches`, and return the next page's."""
        with (
            self._session.transport.open(url, patience) as response,
            closing(blocks_of(response, MAX_SITE_BYTES)) as blocks,
        ):
            header = next(blocks)
            if self._entry.is_target and "uri" not in header and header.is_directory_entry:
                raise IsDirectoryError
            entries: Iterable[ParsedBlock] = blocks
            if "uri" in header and not header.keys() & {"version", "applied"}:
                entries = chain([header], blocks)  # This site sends no header.
                header = ParsedBlock()
            sent = self._read_entries(header, entries, response.url, matches)

        next_url = next(iter(header.addresses("x-next")), None)
        announced = header.first("entriesexpected")
        if not next_url and sent < (as_number(announced) or 0):
            self._shortfall = f"it announced {announced[:_MAX_ANNOUNCED_DIGITS]} and sent {sent}"
        if "x-missing" in header:
            catalogues = ", ".join(header["x-missing"])[:MAX_MESSAGE_LENGTH]
            raise SiteError(Status.ERROR, f"{catalogues} did not answer")
        if next_url and is_web(url):
            next_url = urljoin(url, next_url)
            if not is_web(next_url):
                raise SiteError(Status.ERROR, "its next page is not at an http(s) address")
        return next_url

    def _read_entries(
        self, header: ParsedBlock, entries: Iterable[ParsedBlock], url: str, matches: set[str]
    ) -> int:
        """Keep the entries that match, and return how many the page had in all."""
        now = current_instant()
        types = declared_types(header)
        is_local = url.startswith(LOCAL_SCHEME)
        remaining_query = None
        count = 0
        for block in entries:
            if self._entry.is_target and block.is_directory_entry:
                raise IsDirectoryError
            if remaining_query is None:  # Only now is the header known not to be a directory's.
                remaining_query = self._take_header(header)
            count += 1
            record = record_of(block, now, url)
            if record and remaining_query.matches(record):
                uri = self._session.shown(record.uri) if is_local else record.uri
                listed = Listed(record._replace(uri=uri, id=uri), "", values_in(block, types))
                self.records.setdefault(uri, listed)
                matches.add(uri)
            if self._session.deadline.remaining() <= 0:
                raise SiteError(Status.TIMED_OUT)
        if remaining_query is None:
            self._take_header(header)
        return count

    def _take_header(self, header: ParsedBlock) -> Query:
        """Note what a reply's header says, and return what is still to be tested on its records."""
        if self._entry.is_target and header.first("name"):
            self.name = header.first("name")[:MAX_NAME_LENGTH]
        applied = set(header.first("applied").lower().replace(",", " ").split())
        basics = self._criteria.basics_left(applied)
        is_left = {"box": basics.area, "dates": basics.timed, "text": basics.where != And()}
        self._note_applied_here(*(name for name in is_left if is_left[name]))
        limit_asked = self._criteria.limit
        extensions = self._take_over_extensions(applied, PLAIN_FIELDS)
        if self._criteria.limit != limit_asked:
            raise _AskAgainError
        return basics.also(extensions)


def _joined(notes: list[str]) -> str:
    return "; ".join(note for note in notes if note)
