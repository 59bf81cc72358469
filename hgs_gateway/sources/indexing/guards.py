"""Tell an accident, such as a file that is half copied, from a change that was meant."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.index.writing.statistics import SegmentStatistics

# A loss is large if it reaches one of these fractions, and is of at least `LEAST_LOSS` records.
FRACTION_OF_CATALOGUE = 1 / 5
FRACTION_OF_FILE = 1 / 10
LEAST_LOSS = 10


class RecordCounts(NamedTuple):
    """How many records a file had, and how many it would have after this refresh."""

    before: int
    after: int
    is_there: bool = False
    """Whether the file still exists."""
    is_cut: bool = False
    """Whether it now stops in the middle of a line."""

    @property
    def lost(self) -> int:
        """It is negative if the file has gained records."""
        return self.before - self.after


class Loss(NamedTuple):
    """A large loss of records, and the files that are to blame."""

    files: Collection[str]
    why: str


def large_loss(counts: Mapping[str, RecordCounts], records: int, peak: int) -> Loss | None:
    """Return the loss that each file's counts show, if it is large.

    The catalogue has `records` now, and has lately had `peak`. Records that only move from one file
    to another are no loss.
    """
    net_loss = sum(count.lost for count in counts.values())
    if net_loss <= 0:
        return None
    losing = {name: count for name, count in counts.items() if count.lost > 0}

    most = max(peak, records)
    lost_since_peak = most - records + net_loss
    if lost_since_peak >= max(LEAST_LOSS, FRACTION_OF_CATALOGUE * most):
        lost = net_loss
    else:
        losing = {name: count for name, count in losing.items() if _is_truncated(count, net_loss)}
        lost = sum(count.lost for count in losing.values())
    if not losing:
        return None
    return Loss(losing.keys(), f"its source has lost {lost:,} of {records:,} records")


def _is_truncated(count: RecordCounts, net_loss: int) -> bool:
    """Tell whether a file that is still there has lost much of its own, or stops in mid-line."""
    if not count.is_there:
        return False
    not_moved = min(net_loss, count.lost)
    return count.is_cut or not_moved >= max(LEAST_LOSS, FRACTION_OF_FILE * count.before)


def recent_peak(peak: tuple[int, float], records: int, seconds: float) -> tuple[int, float]:
    """Return the most records that there have been in the last `seconds`, and when that was.

    Losses are measured from it, so that one in many small steps is still a large one.
    """
    count, when = peak
    if count > records and time.time() < when + seconds:
        return peak
    return records, time.time()


def require_places_and_times(name: str, old: Report, new: Sequence[SegmentStatistics]) -> None:
    """Raise SourceError if the records had places, or had times, and none has any more.

    An error page that is saved over a CSV file still reads as rows, but has neither.
    """
    if old.located and not any(segment.located for segment in new):
        lacking = "located"
    elif old.dated and not any(segment.dated for segment in new):
        lacking = "dated"
    else:
        return
    raise SourceError(
        f"{name}: none of the source's records is {lacking} any more, so the new "
        "index was not put in place. If that is as it should be, run `hgs index --force`."
    )
