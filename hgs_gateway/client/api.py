"""The client's Python interface."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from hgs_gateway.client.arguments import When, checked_timeout, criteria_of
from hgs_gateway.client.criteria import ClientCriteria
from hgs_gateway.client.federation import Gathered, federate
from hgs_gateway.client.session import Session
from hgs_gateway.errors import HgsError
from hgs_gateway.http.outcomes import Outcome, Status
from hgs_gateway.model.record import Listed
from hgs_gateway.model.search.summary import Total
from hgs_gateway.model.values.time import Instant, iso_period, to_datetime

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

Target = str | os.PathLike[str]


@dataclass(frozen=True, slots=True)
class Result:
    """One record that a site gave."""

    uri: str
    name: str
    description: str
    origin: str
    """The name of the site that gave it."""
    footprint: BaseGeometry | None
    """The boxes or points of its coverage, cut at the 180th meridian."""
    start: datetime | None
    """It is in UTC, or None if the record is undated, open at this end, or outside the years
    1 to 9999. So is `end`."""
    end: datetime | None
    dates: str
    """Its period in ISO 8601, for any year. Empty if it is undated."""
    fields: Mapping[str, object] = field(default_factory=dict, hash=False)
    """The fields that were asked for or sorted by, where it has a value."""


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
        """Whether `matched` is exact. If not, at least so many match."""

    @property
    def complete(self) -> bool:
        """Whether at least one site was searched, and none failed."""
        has_answer = any(outcome.status is Status.OK for outcome in self.outcomes)
        return has_answer and not any(outcome.failed for outcome in self.outcomes)

    def __len__(self) -> int:
        return len(self._listed)

    def __iter__(self) -> Iterator[Result]:
        """Yield each record as a `Result`. Its shapely geometry is made only now."""
        from hgs_gateway.model.geometry.footprints import to_shape

        for record, origin, extras in self._listed:
            period = record.period
            yield Result(
                uri=record.uri,
                name=record.title,
                description=record.description,
                origin=origin,
                footprint=to_shape(record.footprint) if record.footprint else None,
                start=_datetime(period.start) if period else None,
                end=_datetime(period.end) if period else None,
                dates=iso_period(period) if period else "",
                fields=dict(extras),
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
    criteria = criteria_of(
        bbox=bbox,
        after=after,
        before=before,
        on=on,
        text=text,
        objects=objects,
        filter=filter,
        intersects=intersects,
        words=words,
        fields=fields,
        sort=sort,
        limit=limit,
        count=count,
    )
    gathered = search_targets(targets, criteria, timeout)
    return Results(gathered.listed, gathered.outcomes, gathered.total)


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
    criteria = criteria_of(
        bbox=bbox,
        after=after,
        before=before,
        on=on,
        text=text,
        objects=objects,
        filter=filter,
        intersects=intersects,
        words=words,
        fields=fields,
        summary=True,
    )
    gathered = search_targets(targets, criteria, timeout)
    return (gathered.summary or {}) | {"sites": [str(outcome) for outcome in gathered.outcomes]}


def search_targets(targets: Sequence[Target], criteria: ClientCriteria, timeout: float) -> Gathered:
    """Open the targets and search them. Raises HgsError for a field that no site has."""
    if not all(isinstance(target, str | os.PathLike) for target in targets):
        raise HgsError("Each target is an address or a path. Pass a list of them as *targets.")
    with closing(Session(checked_timeout(timeout))) as session:
        entries = [session.target(os.fspath(target)) for target in targets]
        session.deadline.renew()  # Indexing a local file is not part of the search.
        gathered = federate(session, entries, criteria)
        gathered = gathered._replace(reading_notes=session.reading_notes())
    if gathered.unknown_field_message:
        raise HgsError(gathered.unknown_field_message)
    return gathered


def _datetime(instant: Instant) -> datetime | None:
    """Return an instant in UTC, or None if a `datetime` cannot hold it."""
    if not math.isfinite(instant):
        return None
    try:
        return to_datetime(instant).replace(tzinfo=UTC)
    except OverflowError:
        return None
