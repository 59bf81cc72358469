"""Walk directories and search every site in them, all at once and under one deadline."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hgs_gateway.client.background import in_background
from hgs_gateway.client.criteria import ClientCriteria
from hgs_gateway.client.failures import JsonError, XmlError
from hgs_gateway.client.ordering import in_order
from hgs_gateway.client.session import (
    MAX_DEPTH,
    MAX_ENTRIES,
    DirectoryEntry,
    RegistryError,
    Session,
)
from hgs_gateway.client.site_search import IsDirectoryError, SiteSearch
from hgs_gateway.formats import summaries
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import Outcome, SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Listed
from hgs_gateway.model.search.summary import Total

_GRACE_SECONDS = 0.2  # For searches to say for themselves that they have timed out.
_FRACTION_FOR_PARTS = 0.2  # Of the time left, for learning what the parts of a set are.

_Place = tuple[int, ...]
"""An entry's place in the tree of directories: its number in each, from the top down."""
_LAST_PLACE = (MAX_ENTRIES,)


class Gathered(NamedTuple):
    """What all the sites gave together."""

    listed: list[Listed]
    """The records of all sites, in order and each address once."""
    outcomes: list[Outcome]
    total: Total | None
    summary: Json | None
    unknown_field_message: str
    """Why a field to sort by or to show is a mistake, if every site said that it has none such."""
    reading_notes: Sequence[str] = ()
    """Lines on how local sources were read."""


def federate(
    session: Session, entries: Iterable[DirectoryEntry], criteria: ClientCriteria
) -> Gathered:
    """Search every site that some entries lead to, and merge what they give by the deadline."""
    walk = _Walk(session, criteria)
    walk.visit(list(entries), depth=0)
    searches, outcomes = walk.finish()
    records = collate((listed for site in searches for listed in site.found()), criteria.sort)
    is_complete = not any(map(_may_lack_matches, outcomes))
    total = None
    if criteria.count:
        total = _added_totals(searches, len(records), is_complete=is_complete)
    summary = None
    if criteria.summary:
        summary = _merged_summaries(searches, is_complete=is_complete)
    message = _unknown_field_message(searches, criteria.shown)
    return Gathered(records[: criteria.limit], outcomes, total, summary, message)


def collate(found: Iterable[Listed], sort: Sequence[tuple[str, bool]] = ()) -> list[Listed]:
    """Return records in order, and of those with one address only the first."""
    by_uri: dict[str, Listed] = {}
    for listed in found:
        by_uri.setdefault(listed.record.uri, listed)
    return in_order(list(by_uri.values()), sort)


def _may_lack_matches(outcome: Outcome) -> bool:
    """Tell whether a site may have kept matches back. One that merely could not sort has not."""
    is_only_unsorted = outcome.status is Status.CANNOT_APPLY and outcome.records > 0
    return outcome.failed and not is_only_unsorted


def _added_totals(searches: list[SiteSearch], distinct: int, *, is_complete: bool) -> Total:
    """Add the sites' totals, less the duplicates seen: `distinct` records remained of all sent."""
    totals = [site.total() for site in searches]
    duplicates = sum(len(site.records) for site in searches) - distinct
    matched = sum(total.matched for total in totals) - duplicates
    return Total(matched, is_exact=is_complete and all(total.is_exact for total in totals))


def _merged_summaries(searches: list[SiteSearch], *, is_complete: bool) -> Json:
    """Merge the sites' summaries, numbering any sites with the same name.

    The result is exact only if the search `is_complete`: no site may have kept matches back.
    """
    by_name: dict[str, Json] = {}
    for site in searches:
        name = site.name
        if name in by_name:
            name = f"{name} {len(by_name) + 1}"
        by_name[name] = site.summary()
    summary = summaries.merged(by_name)
    summary["exact"] = summary["exact"] is True and is_complete
    return summary


def _unknown_field_message(searches: list[SiteSearch], names: Iterable[str]) -> str:
    """Return the first site's refusal of a field that every site refused, or '' if none was."""
    for name in names:
        refusals = [site.missing_fields.get(name, "") for site in searches]
        if refusals and all(refusals):
            return refusals[0]
    return ""


def _is_searched_through_a_set(
    entry: DirectoryEntry, parts_by_set: Mapping[DirectoryEntry, Set[str]]
) -> bool:
    """Tell whether an entry is a part of a set. Two sets that list each other are not parts."""
    own_parts = parts_by_set.get(entry, frozenset())
    return any(
        not parts.isdisjoint(entry.searches) and own_parts.isdisjoint(other.searches)
        for other, parts in parts_by_set.items()
    )


class _Walk:
    """A walk down a tree of directories, which starts a thread for each entry that it meets."""

    def __init__(self, session: Session, criteria: ClientCriteria) -> None:
        self._session = session
        self._criteria = criteria
        self._lock = threading.Lock()
        self._claimed_urls: set[str] = set()
        self._tasks: list[Future[None]] = []
        self._sites: dict[_Place, SiteSearch | Outcome] = {}
        """They are kept by place, so that the order does not depend on which was quick."""

    def visit(self, entries: list[DirectoryEntry], depth: int, parent: _Place = ()) -> None:
        """Start on each entry of the directory at `parent`, unless another entry covers it."""
        if self._criteria.objects:  # A set with no Explain page of its own is asked by its parts.
            entries = [
                replace(entry, searches=()) if entry.is_set and not entry.explains else entry
                for entry in entries
            ]
        parts_by_set = self._parts_of_sets([entry for entry in entries if entry.is_set], depth)
        for number, entry in enumerate(entries):
            place = (*parent, number)
            if entry.problem:
                self._sites[place] = Outcome(entry.name, "", Status.ERROR, detail=entry.problem)
            elif not entry.searches:
                self._start_directory(entry, depth, place)
            elif not _is_searched_through_a_set(entry, parts_by_set):
                self._start_search(entry, parts_by_set.get(entry, set()), place)

    def finish(self) -> tuple[list[SiteSearch], list[Outcome]]:
        """Wait until all is done or time is up. Return the searches, and every entry's outcome."""
        # Other threads add to the tasks and the sites meanwhile, so both are copied.
        while pending := [task for task in self._tasks.copy() if not task.done()]:
            seconds = self._session.deadline.remaining() + _GRACE_SECONDS
            if seconds <= 0:
                break
            wait(pending, seconds)
        for task in self._tasks.copy():
            if task.done():
                task.result()  # This raises any fault of our own that the thread met.
        by_place = self._sites.copy()
        sites = [by_place[place] for place in sorted(by_place)]
        searches = [site for site in sites if isinstance(site, SiteSearch)]
        outcomes = [site.outcome() if isinstance(site, SiteSearch) else site for site in sites]
        return searches, outcomes

    def _start_search(self, entry: DirectoryEntry, parts: Set[str], place: _Place) -> None:
        if self._claim(entry.searches, parts):
            site_search = SiteSearch(self._session, entry, self._criteria)
            self._sites[place] = site_search
            self._start(partial(self._search_or_descend, site_search, entry, place), place)

    def _start_directory(self, entry: DirectoryEntry, depth: int, place: _Place) -> None:
        if self._claim(entry.directories, set()):
            # This stands until the directory's entries take its place.
            url = self._session.shown(entry.url)
            self._sites[place] = Outcome(entry.name, url, Status.TIMED_OUT)
            self._start(partial(self._descend, entry, depth, place), place)

    def _claim(self, urls: tuple[str, ...], parts: Set[str]) -> bool:
        """Mark an entry's mirrors and parts as taken, and tell whether the entry is a new one."""
        with self._lock:
            is_new = self._claimed_urls.isdisjoint(urls)
            self._claimed_urls.update(urls, parts)
            return is_new

    def _start(self, work: Callable[[], None], place: _Place) -> None:
        """Run an entry's work in a thread. Those past the limit share one failed outcome."""
        if len(self._tasks) < MAX_ENTRIES:
            self._tasks.append(in_background(work))
            return
        del self._sites[place]
        why = f"only {MAX_ENTRIES} are asked"
        self._sites[_LAST_PLACE] = Outcome("Further sites", "", Status.ERROR, detail=why)

    def _search_or_descend(
        self, site_search: SiteSearch, entry: DirectoryEntry, place: _Place
    ) -> None:
        try:
            self._search(site_search, place)
        except IsDirectoryError as error:
            directories = error.directories or entry.searches
            self._descend(replace(entry, searches=(), directories=directories), 0, place)

    def _search(self, site_search: SiteSearch, place: _Place) -> None:
        """Run a search. If the site is an SDDI registry, its services take its place."""
        try:
            site_search.run()
        except RegistryError as error:
            self.visit(error.entries, MAX_DEPTH, place)
            del self._sites[place]

    def _descend(self, entry: DirectoryEntry, depth: int, place: _Place) -> None:
        """Read a directory, whose entries then take its place."""
        try:
            if depth > MAX_DEPTH:
                raise SiteError(Status.ERROR, f"directories are followed only {MAX_DEPTH} deep")
            directory = self._session.directory(entry.directories)
        except (JsonError, XmlError):  # It may speak another protocol, as a search will find.
            as_search = replace(entry, searches=(entry.directories[-1],), directories=())
            site_search = SiteSearch(self._session, as_search, self._criteria)
            self._sites[place] = site_search
            with suppress(IsDirectoryError):
                self._search(site_search, place)
        except SiteError as error:
            url = self._session.shown(entry.url)
            self._sites[place] = Outcome(entry.name, url, error.status, detail=str(error))
        else:
            self.visit(directory.entries, depth + 1, place)
            del self._sites[place]

    def _parts_of_sets(
        self, sets: list[DirectoryEntry], depth: int
    ) -> dict[DirectoryEntry, set[str]]:
        """Return the addresses of each set's parts, as far as they can be learnt soon."""
        soon = Deadline(self._session.deadline.remaining() * _FRACTION_FOR_PARTS)
        futures = {
            entry: in_background(partial(self._searches_within, entry, depth, soon, set()))
            for entry in sets
        }
        return {entry: future.result() - set(entry.searches) for entry, future in futures.items()}

    def _searches_within(
        self, entry: DirectoryEntry, depth: int, deadline: Deadline, visited: set[str]
    ) -> set[str]:
        """Return the searches at any depth in an entry's directory, which joins `visited`."""
        is_new = bool(entry.directories) and visited.isdisjoint(entry.directories)
        if not is_new or depth > MAX_DEPTH or len(visited) >= MAX_ENTRIES:
            return set()
        visited.update(entry.directories)
        searches: set[str] = set()
        with suppress(SiteError):
            directory = self._session.directory(entry.directories, max(0, deadline.remaining()))
            for part in directory.entries:
                searches.update(part.searches)
                searches.update(self._searches_within(part, depth + 1, deadline, visited))
        return searches
