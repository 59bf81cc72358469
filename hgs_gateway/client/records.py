"""Make a record from an HGS block. A place or a time that cannot be read is left out."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from urllib.parse import urljoin

from hgs_gateway.client.parsing import ParsedBlock
from hgs_gateway.formats.hgs_values import read_moment, read_number
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.geometry.space import Footprint, split_box
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.time import ONGOING, SINCE_EVER, Period
from hgs_gateway.model.values.timetext import read_time
from hgs_gateway.model.values.uris import absolute_uri

_MAX_PERIOD_LENGTH = 200
_ONE_TIME = re.compile(
    r"""
    (?:[a-z]{3},\s*)? \d\d?\s+[a-z]{3}\s+\d{4}      # Tue, 1 Jul 1997
        (?:\s+[\d:]+\s+(?:[a-z]{1,3}|[-+]\d{4}))?   # 12:00:00 GMT
    | [jr]\s+\S+                                    # J 99269.5
    | \S+                                           # Any form that has no space in it.
    """,
    re.IGNORECASE | re.VERBOSE,
)


def current_instant() -> int:
    """Return the time now, in microseconds. Relative times are counted from it."""
    return time.time_ns() // 1000


def record_of(block: ParsedBlock, now: int, base_url: str) -> Record | None:
    """Return the record that a block describes, or None if it has no address."""
    uri = next(iter(block.addresses("uri")), "")
    if not uri:
        return None
    if ":" not in uri:
        with suppress(ValueError):
            uri = urljoin(base_url, uri)
    coverages = block.get("coverage", []) + block.get("othercoverage", [])
    boxes = [box for coverage in coverages for box in _boxes(coverage)]
    periods = sorted(_exact_periods(block.first("x-dates")) or _draft_periods(block, now))
    whole_period = None
    if periods:
        whole_period = Period(periods[0].start, max(period.end for period in periods))
    return Record(
        id=uri,
        uri=absolute_uri(uri) or uri,
        title=block.first("name"),
        description=block.first("description"),
        footprint=Footprint(boxes) if boxes else None,
        period=whole_period,
        periods=tuple(periods) if len(periods) > 1 else (),
    )


def _boxes(coverage: str) -> list[Box]:
    """Read "south west north east", or a point's "latitude longitude", cut at the meridian."""
    words = coverage.split()
    if len(words) == 2:
        words += words
    try:
        south_word, west_word, north_word, east_word = words
        south = _degrees(south_word, if_open=-90)
        west = _degrees(west_word, if_open=-180)
        north = _degrees(north_word, if_open=90)
        east = _degrees(east_word, if_open=180)
    except ValueError:
        return []
    if max(abs(south), abs(north)) > 90 or max(abs(west), abs(east)) > 360:
        return []
    return split_box(west, min(south, north), east, max(south, north))


def _degrees(word: str, *, if_open: float) -> float:
    return float(if_open if word == "*" else read_number(word))


def _draft_periods(block: ParsedBlock, now: int) -> Iterator[Period]:
    """Read the draft's ``Period`` lines. Each has one time or two, and ``*`` is an open end."""
    for text in block.get("period", []) + block.get("otherperiod", []):
        times = _ONE_TIME.findall(text[:_MAX_PERIOD_LENGTH])
        if len(times) not in (1, 2):
            continue
        first, last = times[0], times[-1]
        with suppress(ValueError):
            start = SINCE_EVER if first == "*" else read_moment(first, now).span.start
            end = ONGOING if last == "*" else read_moment(last, now).span.end
            yield Period(min(start, end), max(start, end))


def _exact_periods(text: str) -> list[Period]:
    """Read our own ``X-Dates``, which is not rounded as ``Period`` is. One bad part spoils all."""
    periods = []
    for interval in text.split():
        ends = interval.split("/")
        try:
            first, last = _exact_time(ends[0]), _exact_time(ends[-1])
        except (ValueError, OverflowError):
            return []
        if not (first and last and first.start <= last.end):
            return []
        periods.append(Period(first.start, last.end))
    return periods


def _exact_time(text: str) -> Period | None:
    return Period(SINCE_EVER, ONGOING) if text == ".." else read_time(text)
