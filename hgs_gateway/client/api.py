"""The client's Python interface."""

from __future__ import annotations

import json
import math
import os
import time
from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from hgs_gateway.client.criteria import Criteria
from hgs_gateway.client.federation import Gathered, federate
from hgs_gateway.client.session import Session
from hgs_gateway.errors import HgsError, quoted
from hgs_gateway.formats.hgs_values import Time, bounds_of, read_moment
from hgs_gateway.http.outcomes import Outcome, Status
from hgs_gateway.model.record import Listed
from hgs_gateway.model.search.summary import Total
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Instant, calendar_span, iso_period, to_datetime
from hgs_gateway.protocols.common.hgs_parameters import read_parameters

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Target = str | os.PathLike[str]
When = str | date | datetime
MAX_SECONDS = 86_400


@dataclass(frozen=True, slots=True)
class Result:
    uri: str
    name: str
    description: str
    origin: str
    """The name of the site that gave it."""
    footprint: BaseGeometry | None
    """The boxes or points of its coverage, cut at the 180th meridian."""
    start: datetime | None
    """In UTC. None if it is undated, open at this end, or outside the years 1 to 9999."""
    end: datetime | None
    dates: str
    """Its period in ISO 8601, for any year. Empty if it is undated."""
    fields: Mapping[str, object] = field(default_factory=dict, hash=False)
    """Those that were asked for or sorted by, where it has a value."""


class Results:
    """The records in order, and how each site did."""

    def __init__(
        self, listed: list[Listed], outcomes: list[Outcome], total: Total | None = None
    ) -> None:
        self._listed = listed
        self.outcomes: Sequence[Outcome] = outcomes
        self.matched = total.matched if total else None
        """With ``count=True``, how many match in all."""
        self.exact = bool(total and total.is_exact)
        """If not, at least so many match."""

    @property
    def complete(self) -> bool:
        """Whether at least one site was searched, and none failed."""
        return any(o.status is Status.OK for o in self.outcomes) and not any(
            o.failed for o in self.outcomes
        )

    def __len__(self) -> int:
        return len(self._listed)

    def __iter__(self) -> Iterator[Result]:
        from hgs_gateway.model.geometry.footprints import to_shape

        for record, origin, extras in self._listed:
            start, end = map(_datetime, record.period) if record.period else (None, None)
            shape = to_shape(record.footprint) if record.footprint else None
            dates = iso_period(record.period) if record.period else ""
            yield Result(
                record.uri,
                record.title,
                record.description,
                origin,
                shape,
                start,
                end,
                dates,
                dict(extras),
            )


def search(
    *targets: Target,
    bbox: Sequence[float] | None = None,
    after: When | None = None,
    before: When | None = None,
    on: When | None = None,
    text: str | Sequence[str] = (),
    objects: str | Sequence[str] = (),
    limit: int | None = None,
    timeout: float = 30,
    filter: str | None = None,
    intersects: object = None,
    words: str | Sequence[str] = (),
    sort: str | Sequence[str] = (),
    fields: str | Sequence[str] = (),
    count: bool = False,
) -> Results:
    """Search directories, search addresses, hotlists and local catalogues, all at once.

    `bbox` is west, south, east, north. Times are as in a request, or dates or datetimes. Raises
    `HgsError` for a bad argument. A site that fails raises nothing: see `Results.outcomes`.
    """
    criteria = criteria_of(bbox, after, before, on, text, objects, limit)
    criteria = replace(
        with_questions(criteria, filter, intersects, words, sort, fields), count=count
    )
    return Results(*search_targets(targets, criteria, timeout)[:3])


def summary(
    *targets: Target,
    bbox: Sequence[float] | None = None,
    after: When | None = None,
    before: When | None = None,
    on: When | None = None,
    text: str | Sequence[str] = (),
    objects: str | Sequence[str] = (),
    timeout: float = 30,
    filter: str | None = None,
    intersects: object = None,
    words: str | Sequence[str] = (),
    fields: str | Sequence[str] = (),
) -> dict[str, Any]:
    """Describe all that `search` would find, as ``/summary`` does. ``sites`` says how each did."""
    criteria = criteria_of(bbox, after, before, on, text, objects, None)
    criteria = replace(
        with_questions(criteria, filter, intersects, words, (), fields), summary=True
    )
    found = search_targets(targets, criteria, timeout)
    return (found.summary or {}) | {"sites": [*map(str, found.outcomes)]}


def search_targets(targets: Sequence[Target], criteria: Criteria, timeout: float) -> Gathered:
    if not all(isinstance(target, str | os.PathLike) for target in targets):
        raise HgsError("Each target is an address or a path. Pass a list of them as *targets.")
    with closing(Session(checked_timeout(timeout))) as session:
        entries = [session.target(os.fspath(target)) for target in targets]
        session.deadline.renew()  # Indexing a local file is not part of the search.
        found = federate(session, entries, criteria)._replace(remarks=session.remarks())
    if found.unknown:
        raise HgsError(found.unknown)
    return found


def checked_timeout(seconds: float) -> float:
    if not isinstance(seconds, Real) or not 0 < seconds <= MAX_SECONDS:
        raise HgsError(f"timeout must be more than 0 seconds, and at most {MAX_SECONDS}")
    return seconds


def criteria_of(
    bbox: Sequence[float] | None,
    after: When | None,
    before: When | None,
    on: When | None,
    text: str | Sequence[str],
    objects: str | Sequence[str],
    limit: int | None,
) -> Criteria:
    box = None
    if bbox is not None:
        if (
            not isinstance(bbox, Sized)
            or len(bbox) != 4
            or not all(
                isinstance(n, Real) and abs(n) <= most
                for n, most in zip(bbox, (360, 90) * 2, strict=True)
            )
        ):
            raise HgsError("bbox is west, south, east, north, in degrees, such as 178,-20,-178,-15")
        west, south, east, north = map(float, bbox)
        box = west, min(south, north), east, max(south, north)
    if limit is not None and not (isinstance(limit, Integral) and limit >= 1):
        raise HgsError("limit must be a whole number, 1 or more")
    first, last = bounds_of(_time("after", after), _time("before", before), _time("on", on))
    return Criteria(box, first, last, _texts("text", text), _texts("objects", objects), limit)


def with_questions(
    criteria: Criteria, filter: object, area: object, words: object, sort: object, fields: object
) -> Criteria:
    """They are read just as a site reads them. `area` may also be a mapping or a geometry."""
    if not (area is None or isinstance(area, str)):
        try:
            area = json.dumps(getattr(area, "__geo_interface__", area))
        except (TypeError, ValueError):
            raise HgsError("intersects must be WKT, GeoJSON or a geometry") from None
    given = {"filter": filter, "intersects": area, "words": words, "sort": sort, "fields": fields}
    pairs = [(name, text) for name, value in given.items() for text in _texts(name, value)]
    return criteria.asking(read_parameters(pairs, 0))


def _texts(name: str, value: object) -> tuple[str, ...]:
    texts = [value] if isinstance(value, str) else value or ()
    if not isinstance(texts, list | tuple | set) or not all(isinstance(t, str) for t in texts):
        raise HgsError(f"{name} must be a text, or a list of texts")
    return tuple(filter(None, texts))


def _time(name: str, value: When | None) -> Time | None:
    if value is None:
        return None
    text = as_text(value).strip()
    if len(text) == 4 and text.isdecimal():  # To a person, unlike to the protocol, 2020 is a year.
        year = calendar_span(int(text))
        return Time(year, year)
    if text.isdecimal():
        raise HgsError(
            f"{name} is {quoted(text)}: write a date as 2020-01-31, or a day number as J{text}"
        )
    try:
        return read_moment(text, time.time_ns() // 1000)
    except ValueError as error:
        raise HgsError(f"{name} is {quoted(text)}, which {error}. Try 2020-01-31.") from None


def _datetime(instant: Instant) -> datetime | None:
    try:
        return to_datetime(instant).replace(tzinfo=UTC) if math.isfinite(instant) else None
    except OverflowError:
        return None
