"""Walk directories and search every site in them, all at once and under one deadline."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from hgs_gateway.client.background import in_background
from hgs_gateway.client.criteria import Criteria
from hgs_gateway.client.failures import JsonError, XmlError
from hgs_gateway.client.ordering import in_order
from hgs_gateway.client.session import MAX_DEPTH, MAX_ENTRIES, Entry, RegistryError, Session
from hgs_gateway.client.site_search import IsDirectoryError, SiteSearch
from hgs_gateway.formats import summaries
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import Outcome, SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Listed
from hgs_gateway.model.search.summary import Total

_GRACE_SECONDS = 0.2  # For searches to say for themselves that they have timed out.
_SHARE_FOR_PARTS = 0.2  # Of the time left, for learning what the parts of a set are.


class Gathered(NamedTuple):
    listed: list[Listed]
    """The records of all sites, in order and each address once."""
    outcomes: list[Outcome]
    total: Total | None
    summary: Json | None
    unknown: str
    """Why a field to sort by or to show is a mistake, if every site said that it has none such."""
    remarks: Sequence[str] = ()
    """On how local sources were read."""


def federate(session: Session, entries: Iterable[Entry], criteria: Criteria) -> Gathered:
    walk = _Walk(session, criteria)
    walk.visit(list(entries), 0)
    searches, outcomes = walk.finish()
    listed = collate((each for site in searches for each in site.found()), criteria.sort)
    is_whole = not any(
        o.failed and not (o.status is Status.CANNOT_APPLY and o.records) for o in outcomes
    )
    total = summary = None
    if criteria.count:
        totals = [site.total() for site in searches]
        repeats = sum(len(site.records) for site in searches) - len(listed)
        matched = sum(total.matched for total in totals) - repeats
        total = Total(matched, is_whole and all(total.is_exact for total in totals))
    if criteria.summary:
        parts: dict[str, Json] = {}
        for site in searches:
            parts[f"{site.name} {len(parts) + 1}" if site.name in parts else site.name] = (
                site.summary()
            )
        summary = summaries.merged(parts)
        summary["exact"] = summary["exact"] is True and is_whole
    refusals = ([site.unseen.get(name, "") for site in searches] for name in criteria.shown)
    unknown = next((whys[0] for whys in refusals if whys and all(whys)), "")
    return Gathered(listed[: criteria.limit], outcomes, total, summary, unknown)


def collate(found: Iterable[Listed], sort: Sequence[tuple[str, bool]] = ()) -> list[Listed]:
    by_uri: dict[str, Listed] = {}
    for listed in found:
        by_uri.setdefault(listed.record.uri, listed)
    return in_order(list(by_uri.values()), sort)


class _Walk:
    def __init__(self, session: Session, criteria: Criteria) -> None:
        self._session, self._criteria = session, criteria
        self._lock = threading.Lock()
        self._claimed: set[str] = set()
        self._tasks: list[Future[None]] = []
        # By place in the tree of directories, so that the order does not depend on who was quick.
        self._sites: dict[tuple[int, ...], SiteSearch | Outcome] = {}

    def visit(self, entries: list[Entry], depth: int, path: tuple[int, ...] = ()) -> None:
        sets = [entry for entry in entries if entry.searches and entry.directories]
        if self._criteria.objects:  # A set with no Explain page of its own is asked by its parts.
            entries = [
                replace(e, searches=()) if e in sets and not e.explains else e for e in entries
            ]
            sets = [entry for entry in sets if entry.explains]
        brief = Deadline(self._session.deadline.remaining() * _SHARE_FOR_PARTS)
        asked = {
            entry: in_background(partial(self._parts, entry, depth, brief, set())) for entry in sets
        }
        parts = {entry: future.result() - set(entry.searches) for entry, future in asked.items()}
        for number, entry in enumerate(entries):
            own, place = parts.get(entry, set()), (*path, number)
            within = [
                s
                for s, urls in parts.items()
                if urls & set(entry.searches) and not own & set(s.searches)
            ]
            if entry.problem:
                self._sites[place] = Outcome(entry.name, "", Status.ERROR, detail=entry.problem)
            elif entry.searches and not within and self._claim(entry.searches, own):
                self._sites[place] = site_search = SiteSearch(self._session, entry, self._criteria)
                self._start(partial(self._search, site_search, entry, place), place)
            elif not entry.searches and self._claim(entry.directories, set()):
                self._sites[place] = Outcome(
                    entry.name, self._session.shown(entry.url), Status.TIMED_OUT
                )
                self._start(partial(self._descend, entry, depth, place), place)

    def finish(self) -> tuple[list[SiteSearch], list[Outcome]]:
        while pending := [task for task in list(self._tasks) if not task.done()]:
            if (left := self._session.deadline.remaining() + _GRACE_SECONDS) <= 0:
                break
            wait(pending, left)
        for task in list(self._tasks):
            if task.done():
                task.result()
        sites = [site for _, site in sorted(self._sites.copy().items(), key=lambda item: item[0])]
        outcomes = [site.outcome() if isinstance(site, SiteSearch) else site for site in sites]
        return [site for site in sites if isinstance(site, SiteSearch)], outcomes

    def _claim(self, urls: tuple[str, ...], parts: set[str]) -> bool:
        with self._lock:
            is_new = self._claimed.isdisjoint(urls)
            self._claimed.update(urls, parts)
            return is_new

    def _start(self, work: Callable[[], None], place: tuple[int, ...]) -> None:
        if len(self._tasks) < MAX_ENTRIES:
            self._tasks.append(in_background(work))
        else:
            del self._sites[place]
            self._sites[MAX_ENTRIES,] = Outcome(
                "Further sites", "", Status.ERROR, detail=f"only {MAX_ENTRIES} are asked"
            )

    def _search(self, site_search: SiteSearch, entry: Entry, place: tuple[int, ...]) -> None:
        try:
            self._run(site_search, place)
        except IsDirectoryError as error:
            directories = error.args or entry.searches
            self._descend(replace(entry, searches=(), directories=directories), 0, place)

    def _run(self, site_search: SiteSearch, place: tuple[int, ...]) -> None:
        try:
            site_search.run()
        except RegistryError as error:
            self.visit(error.entries, MAX_DEPTH, place)
            del self._sites[place]

    def _descend(self, entry: Entry, depth: int, place: tuple[int, ...]) -> None:
        try:
            if depth > MAX_DEPTH:
                raise SiteError(Status.ERROR, f"directories are followed only {MAX_DEPTH} deep")
            _, entries = self._session.directory(entry.directories)
        except (JsonError, XmlError):  # It may speak another protocol, as a search will find.
            entry = replace(entry, searches=entry.directories[-1:], directories=())
            self._sites[place] = site_search = SiteSearch(self._session, entry, self._criteria)
            with suppress(IsDirectoryError):
                self._run(site_search, place)
            return
        except SiteError as error:
            self._sites[place] = Outcome(
                entry.name, self._session.shown(entry.url), error.status, detail=str(error)
            )
            return
        self.visit(entries, depth + 1, place)
        del self._sites[place]

    def _parts(self, entry: Entry, depth: int, brief: Deadline, seen: set[str]) -> set[str]:
        """The searches within a set's directory, as far as they can be learnt soon."""
        found: set[str] = set()
        if (
            entry.directories
            and depth <= MAX_DEPTH
            and seen.isdisjoint(entry.directories)
            and len(seen) < MAX_ENTRIES
        ):
            seen.update(entry.directories)
            with suppress(SiteError):
                _, parts = self._session.directory(entry.directories, max(0, brief.remaining()))
                for part in parts:
                    found.update(part.searches, self._parts(part, depth + 1, brief, seen))
        return found
