"""The requests that make up one search, and how far in our order the pages of each have come."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import DATETIME, Field, FieldType
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.conditions import Range
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.remote.connection import RejectedError
from hgs_gateway.sources.remote.stac.api import Call, Page
from hgs_gateway.sources.remote.stac.dialect import Dialect, Times, sortby
from hgs_gateway.sources.remote.stac.filters import (
    EARLIEST,
    LATEST,
    comparison,
    is_null,
    joined,
    node,
    property_of,
    timestamp,
    translate,
)
from hgs_gateway.sources.remote.stac.ordering import MISSING, USUAL, Key, Rank, Term, terms_of
from hgs_gateway.sources.remote.stac.parameters import DATED, Asking, Part, Span

LONG_TIE = 1000
"""A tie is read whole unless this many of its ids come in our order, as a locale's may not."""


class MisorderedError(SiteError):
    def __init__(self) -> None:
        why = "its pages are not in the order that it was asked for, so records would be missed"
        super().__init__(Status.ERROR, f"{why}. `snapshot = true` avoids that")


class Stream:
    """The pages of one request. No item that is yet to come is before its `level`."""

    def __init__(
        self,
        dialect: Dialect,
        call: Call,
        terms: Sequence[Term],
        deadline: Deadline,
        prefix: Key = (),
        shortcut: Call | None = None,
    ) -> None:
        """Its items' keys begin with `prefix`. A `shortcut` leaves out a tie's earlier ids."""
        self.prefix, self.terms, self.level = prefix, list(terms), prefix
        self.broken_at: Key = ()
        """The highest level from which it has had to fall back."""
        self._api, self._deadline, self._shortcut = dialect.api, deadline, shortcut
        self._pages = self._api.pages(call, "features", deadline)
        self._mark: Key = ()
        self._run = 0
        """How many of the present tie's ids have come, if all in order. Otherwise 0."""
        self._long_tie: Key | None = None
        self._are_missing_last: bool | None = None

    def next_page(self, resume: Key) -> Page:
        if self._shortcut and self._long_tie == resume[:-1] and self.level < resume:
            pages = self._api.pages(self._shortcut, "features", self._deadline)
            self._shortcut = None
            with suppress(RejectedError):
                page = next(pages)
                # The server's order says what it leaves out. We know that only of its own items.
                if resume[-1] in (USUAL[-1].rank(as_text(i.get("id"))) for i in page.members):
                    self._pages, self._mark, self.level = pages, (), resume
                    return page
        return next(self._pages)

    def is_anothers(self, item: Json) -> bool:
        """Whether it is a range among instants, which the query extension cannot keep out."""
        first = self.terms[0]
        return first.name == "datetime" and not first.may_be_start and Times.of(item).is_range

    def follow(self, items: list[tuple[Json, Record]]) -> None:
        """Take in a page. A term that it breaks, and any after, are given up."""
        count = len(self.terms)
        for item, record in items:
            self._follow([term.ranks(item, record) for term in self.terms])
        if len(self.terms) < count:
            self.broken_at, self._shortcut = max(self.broken_at, self.level), None
        mark = self._mark[: len(self.terms)]
        tie = mark[: self._id_place()]
        self.level = self.prefix + (mark if tie == self._long_tie else tie)

    def _id_place(self) -> int:
        return next((n for n, term in enumerate(self.terms) if term.name == "id"), len(self.terms))

    def _follow(self, ranks: list[tuple[Rank, Rank]]) -> None:
        bounds, at = tuple(bound for bound, _ in ranks), self._id_place()
        if bounds and self._are_missing_last is None:
            self._are_missing_last = bounds[0] != MISSING
        # Servers differ on where missing values go.
        first = 1 if self._are_missing_last else 0
        bounds = bounds[: bounds.index(MISSING, first)] if MISSING in bounds[first:] else bounds
        is_tied = bool(self._mark) and bounds[:at] == self._mark[:at]
        self._run = self._run + bool(self._run) if is_tied else 1
        for number, mark in enumerate(self._mark[: len(bounds)]):
            own = ranks[number][1]
            if own < mark and number != at:
                del self.terms[number:]
            elif own < mark:
                # An earlier page, perhaps of another process, may have gone out on trust.
                if self._mark[:at] == self._long_tie:
                    raise MisorderedError
                self._run = 0
            if own != mark:
                break
        if self._run >= LONG_TIE and bounds[at:]:
            self._long_tie = bounds[:at]
        self._mark = max(self._mark, bounds)


def streams_for(asking: Asking, query: Query, deadline: Deadline) -> Iterator[Stream]:
    """Between them they have every match from `resume` on."""
    dialect, first = asking.dialect, (query.order + USUAL)[0]

    def calls(part: Part, terms: list[Term], *more: Json | None) -> Iterator[Call]:
        names = {term.name: term.key.descends for term in reversed(terms)}
        asked = [(name, names[name]) for name in dict.fromkeys(term.name for term in terms)]
        asked += [(name, False) for name in dialect.tie_breakers or () if name not in names]
        for search in asking.searches(part, *more):
            yield from dialect.api.calls(
                search | ({"sortby": sortby(asked)} if terms else {}), deadline
            )

    if "ids" in asking.lists:
        yield from (Stream(dialect, call, [], deadline) for call in calls(Part({}), []))
        return
    reached = None
    if query.resume:
        reached = query.resume_values[0] if query.order else query.resume.start
    ends: tuple[Any, Any] = (None, reached) if first.descends else (reached, None)
    span, bound, name = asking.span, None, property_of(first.field, dialect.kinds)
    is_timed = Term(first, "").is_time
    if is_timed and not isinstance(reached, str):
        span = span.within(*ends)
    elif name and isinstance(first.field, Field) and first.field.type is FieldType.NUMBER:
        is_number = asking.language and isinstance(reached, int | float)
        bound = translate(Range(first.field, *ends), dialect.kinds).tree if is_number else None
    parts = asking.parts(span.rounded(), deadline)
    if first.field == DATETIME and first.descends and parts[1:]:
        parts.append(Part(DATED, parts[1].tree, "datetime"))
    # Items with no value to sort by come last, so they are asked for only if it comes to that.
    is_split = bool(name and (bound or asking.has_cql2))
    for part in parts:
        terms = list(terms_of(dialect, query.order, part.time, deadline))
        has_value = node("not", is_null(name)) if is_split else None
        usual, ahead = [*calls(part, terms, has_value, bound)], _ahead(query, terms)
        shorter = [*calls(part, terms, ahead)] if ahead and asking.has_cql2 else [None] * len(usual)
        for call, shortcut in zip(usual, shorter, strict=True):
            yield Stream(dialect, call, terms, deadline, (), shortcut)
        for call in calls(part, terms[1:], is_null(name)) if is_split else ():
            yield Stream(dialect, call, terms[1:], deadline, (MISSING,))
    if asking.has_cql2 and asking.span == Span() != span:
        undated = Part({}, joined("and", map(is_null, ("datetime", "start_datetime"))))
        yield from (Stream(dialect, call, [], deadline, (MISSING,)) for call in calls(undated, []))


def _ahead(query: Query, terms: list[Term]) -> Json | None:
    """A test that leaves out the items which tie with `resume` and come before it."""
    if not query.resume or len(terms) != len(query.order + USUAL):
        return None
    tests = [comparison("id", ">=", query.resume.id)]
    for term, time in zip(terms[:-1], (*query.resume_values, query.resume.start), strict=True):
        if not (term.is_time and isinstance(time, int) and EARLIEST < time < LATEST):
            return None
        names = [term.name, *["start_datetime"] * term.may_be_start]
        tests += [comparison(n, "<" if term.key.descends else ">", timestamp(time)) for n in names]
    return joined("or", tests)
