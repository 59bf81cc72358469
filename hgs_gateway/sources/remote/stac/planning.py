"""Decide which requests make up one search, so that each has an order that can be followed."""

from collections.abc import Iterator, Sequence
from typing import Any

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import DATETIME, Field, FieldType
from hgs_gateway.model.search.conditions import Range
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.remote.stac.api import Call
from hgs_gateway.sources.remote.stac.dialect import sortby
from hgs_gateway.sources.remote.stac.filters import (
    EARLIEST,
    LATEST,
    comparison,
    is_null,
    joined,
    operation,
    property_of,
    timestamp,
    translate,
)
from hgs_gateway.sources.remote.stac.ordering import (
    MISSING,
    USUAL_ORDER,
    OrderKey,
    SortbyTerm,
    is_time,
    sortby_terms,
)
from hgs_gateway.sources.remote.stac.parameters import (
    ANY_DATE,
    WHOLE_SEARCH,
    SearchPart,
    StacQuery,
    TimeSpan,
)
from hgs_gateway.sources.remote.stac.streams import Stream


def streams_for(stac_query: StacQuery, query: Query, deadline: Deadline) -> list[Stream]:
    """Return streams that between them have every match from the query's cursor on."""
    return list(_Planner(stac_query, query, deadline).streams())


class _Planner:
    """Splits one query into streams, which are paged requests whose order we can follow.

    `stac_query` is `query` as it is worded for this server: which tests are sent, and how.
    """

    def __init__(self, stac_query: StacQuery, query: Query, deadline: Deadline) -> None:
        self._stac_query = stac_query
        self._dialect = stac_query.dialect
        self._query = query
        self._deadline = deadline
        self._first_key = (query.order + USUAL_ORDER)[0]
        self._sort_property = property_of(self._first_key.field, self._dialect.json_types)
        """The property that the first key sorts by, or '' if that is a time, the id or none."""
        self._value_at_cursor: Any = None
        """The first key's value where the search resumes, or None if it has none."""
        if query.resume:
            self._value_at_cursor = query.resume_values[0] if query.order else query.resume.start

    def streams(self) -> Iterator[Stream]:
        """Yield the streams of each part, and then any for the undated items."""
        if self._stac_query.names_ids:  # They are few, and so are read whole.
            yield from self._plain_streams(WHOLE_SEARCH, [])
            return
        span = self._stac_query.span
        if is_time(self._first_key) and not isinstance(self._value_at_cursor, str):
            span = span.within(*self._values_from_cursor())
        for part in self._parts(span):
            yield from self._streams_of_part(part)
        # Undated items come last, and the dates that stand for the cursor would leave them out.
        has_dates_only_for_cursor = self._stac_query.span == TimeSpan() and span != TimeSpan()
        if has_dates_only_for_cursor and self._stac_query.has_cql2:
            is_undated = joined("and", [is_null("datetime"), is_null("start_datetime")])
            yield from self._plain_streams(SearchPart({}, is_undated), [], prefix=(MISSING,))

    def _values_from_cursor(self) -> tuple[Any, Any]:
        """Return the lowest and highest values of the first key yet to come. None is open."""
        if self._first_key.descends:
            return None, self._value_at_cursor
        return self._value_at_cursor, None

    def _parts(self, span: TimeSpan) -> list[SearchPart]:
        """Return the query's parts for a span, and any more that its order needs."""
        parts = self._stac_query.parts(span.rounded(), self._deadline)
        if len(parts) > 1 and self._first_key.field == DATETIME and self._first_key.descends:
            # A range's own `datetime` may be later than its start, and so needs its own order.
            _, ranges = parts
            parts.append(SearchPart(ANY_DATE, ranges.tree, "datetime"))
        return parts

    def _streams_of_part(self, part: SearchPart) -> Iterator[Stream]:
        """Yield a part's sorted streams, and then any for its items with no value to sort by."""
        order, name = self._query.order, self._sort_property
        terms = list(sortby_terms(self._dialect, order, part.start_property, self._deadline))
        from_cursor = self._number_from_cursor()
        # Items with no value to sort by come last, so they are asked for only if it comes to that.
        are_missing_apart = bool(name and (from_cursor or self._stac_query.has_cql2))
        has_value = operation("not", is_null(name)) if are_missing_apart else None

        calls = self._calls(part, terms, has_value, from_cursor)
        shortcuts: Sequence[Call | None] = [None] * len(calls)
        rest_of_tie = _tie_from_cursor(self._query, terms)
        if rest_of_tie and self._stac_query.has_cql2:
            shortcuts = self._calls(part, terms, rest_of_tie)
        for call, shortcut in zip(calls, shortcuts, strict=True):
            yield Stream(self._dialect.api, call, terms, self._deadline, shortcut=shortcut)
        if are_missing_apart:
            yield from self._plain_streams(part, terms[1:], is_null(name), prefix=(MISSING,))

    def _number_from_cursor(self) -> Json | None:
        """Return the test that leaves out what is before the cursor, in an order by a number."""
        field = self._first_key.field
        is_by_number = isinstance(field, Field) and field.type is FieldType.NUMBER
        if not (is_by_number and self._sort_property and self._stac_query.language):
            return None
        if not isinstance(self._value_at_cursor, int | float):
            return None
        assert isinstance(field, Field)
        return translate(Range(field, *self._values_from_cursor()), self._dialect.json_types).tree

    def _plain_streams(
        self, part: SearchPart, terms: list[SortbyTerm], *tests: Json, prefix: OrderKey = ()
    ) -> Iterator[Stream]:
        """Yield a stream with no shortcut for each of a part's requests."""
        for call in self._calls(part, terms, *tests):
            yield Stream(self._dialect.api, call, terms, self._deadline, prefix=prefix)

    def _calls(self, part: SearchPart, terms: list[SortbyTerm], *tests: Json | None) -> list[Call]:
        """Return the requests for a part's items that pass some tests, sorted by some terms."""
        order = {"sortby": self._sortby(terms)} if terms else {}
        return [
            call
            for search in self._stac_query.searches(part, *tests)
            for call in self._dialect.api.calls(search | order, self._deadline)
        ]

    def _sortby(self, terms: list[SortbyTerm]) -> list[Json]:
        """Return the parameter for some terms and the tie breakers, with each property once."""
        descends_by_name: dict[str, bool] = {}
        for term in terms:
            descends_by_name.setdefault(term.name, term.key.descends)
        for name in self._dialect.tie_breakers or ():
            descends_by_name.setdefault(name, False)
        return sortby(descends_by_name.items())


def _tie_from_cursor(query: Query, terms: list[SortbyTerm]) -> Json | None:
    """Return a test that leaves out the items which tie with the cursor and come before it.

    There is one only if the server sorts by the whole order, and all its keys but the id are times.
    """
    if not query.resume or len(terms) != len(query.order + USUAL_ORDER):
        return None
    tests = [comparison("id", ">=", query.resume.id)]
    for term, time in zip(terms[:-1], (*query.resume_values, query.resume.start), strict=True):
        if not (is_time(term.key) and isinstance(time, int) and EARLIEST < time < LATEST):
            return None
        is_after = "<" if term.key.descends else ">"
        tests.append(comparison(term.name, is_after, timestamp(time)))
        if term.may_be_start:
            tests.append(comparison("start_datetime", is_after, timestamp(time)))
    return joined("or", tests)
