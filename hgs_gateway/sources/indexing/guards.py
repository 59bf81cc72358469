"""Tell an accident from a change."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.index.writing.statistics import SegmentStatistics

OF_A_CATALOGUE, OF_A_FILE = 1 / 5, 1 / 10
"""A loss of more than this share is large."""
LEAST_LOSS = 10


class Count(NamedTuple):
    """A file's records."""

    before: int
    after: int
    is_there: bool = False
    is_cut: bool = False
    """Whether it now stops in the middle of a line."""


class Loss(NamedTuple):
    files: Collection[str]
    why: str


def large_loss(counts: Mapping[str, Count], records: int, peak: int) -> Loss | None:
    """Of so many `records`, of which there have lately been `peak`. A move is no loss."""
    losing = {name: count for name, count in counts.items() if count.after < count.before}
    if (lost := sum(count.before - count.after for count in counts.values())) <= 0:
        return None

    def is_large(count: Count) -> bool:
        own = min(lost, count.before - count.after)
        return count.is_there and (count.is_cut or own >= max(LEAST_LOSS, OF_A_FILE * count.before))

    if max(peak, records) - records + lost < max(LEAST_LOSS, OF_A_CATALOGUE * max(peak, records)):
        losing = {name: count for name, count in losing.items() if is_large(count)}
        lost = sum(count.before - count.after for count in losing.values())
    why = f"its source has lost {lost:,} of {records:,} records"
    return Loss(losing.keys(), why) if losing else None


def recent_peak(peak: tuple[int, float], records: int, seconds: float) -> tuple[int, float]:
    """So that a loss in many small steps is still a large one."""
    count, when = peak
    return peak if count > records and time.time() < when + seconds else (records, time.time())


def require_places_and_times(name: str, old: Report, new: Sequence[SegmentStatistics]) -> None:
    """An error page saved over a CSV file still reads as rows, but has no places or times."""
    for what in ("located", "dated"):
        if getattr(old, what) and not any(getattr(statistics, what) for statistics in new):
            raise SourceError(
                f"{name}: none of the source's records is {what} any more, so the new "
                "index was not put in place. If that is as it should be, run `hgs index --force`."
            )
