"""Find the columns that say when a record is, and the format of each."""

import re
import statistics
from collections import Counter
from dataclasses import dataclass
from datetime import datetime, time, timedelta

from hgs_gateway.ingest.cells.times import CLOCK, ZONE, AmbiguousError, is_open, read_period
from hgs_gateway.ingest.detect.survey import Column, Survey, date_order
from hgs_gateway.ingest.rows import is_blank
from hgs_gateway.model.text import as_number, as_text
from hgs_gateway.model.time import DAY

# These match anywhere in a name, since names such as "beginposition" are not parted into words.
_STARTS = ("start", "begin", "debut", "début", "anfang", "inicio")
_ACQUIRED = (
    "acq",
    "sensing",
    "sensed",
    "observ",
    "captur",
    "taken",
    "flight",
    "event",
    "origin",
    "aufnahme",
)
_TIMES = ("date", "time", "epoch", "datum", "fecha", "when")
_YEARS = ("year", "yr", "jahr", "annee")
_CHANGED = ("updat", "modif", "revis", "edit", "chang", "nderung", "geänd", "datemaj", "actualiz")
_CLERICAL = (*_CHANGED, "process", "creat", "publi", "releas", "ingest", "insert", "generat",
             "produc", "imprint", "archiv", "upload", "expir", "issue", "access",
             "added", "launch", "deliver")  # fmt: skip
_START_WORDS = {"from", "since", "first", "min", "earliest", "beg"}
_END_WORDS = {"end", "ending", "ended", "ends", "stop", "to", "until", "till", "last", "max",
              "latest", "finish", "finished", "enddate", "endtime", "endposition", "stoptime",
              "stopdate", "dateend", "timeend", "completion", "fin", "ende"}  # fmt: skip
_PARTS = (("month", "mon", "mo", "mm"), ("day", "dy", "dd"), ("hour", "hr", "hh"),
          ("minute", "min", "mn", "mi"), ("second", "sec", "ss"))  # fmt: skip
_ZONES = ("timezone", "tz", "zone", "utcoffset")
_CLOCK_DIGITS = re.compile(r"\d\d?|(?:[01]?\d|2[0-3])[0-5]\d|(?:[01]\d|2[0-3])[0-5]\d[0-5]\d")


@dataclass(frozen=True)
class _Candidate:
    column: Column
    parts: tuple[str, ...]
    edge: str  # "start", "end" or ""
    score: float


def _named(column: Column, stems: tuple[str, ...]) -> bool:
    return any(stem in column.key for stem in stems)


def _edge(column: Column) -> str:
    if _named(column, _STARTS) or column.has(_START_WORDS):
        return "start"
    return "end" if column.has(_END_WORDS) and not _named(column, _CHANGED) else ""


def find_format(column: Column) -> str:
    """The format that the column's values call for, or '' if each speaks for itself."""
    if orders := Counter(filter(None, map(date_order, column.values))):
        return orders.most_common(1)[0][0]
    numbers = [number for value in column.values if (number := as_number(value)) is not None]
    if len(numbers) <= len(column.values) / 2:
        return ""
    middle = statistics.median(map(abs, numbers))
    if _named(column, _YEARS) and middle < 100_000 and min(numbers) < 0:
        return "year"
    # A whole number under the name "time" is as likely to be a second of the day.
    if 10_000 <= middle < 80_000 and (_named(column, ("date",)) or _edge(column) or middle % 1):
        return "excel"
    if middle < 10**8 or (10**11 <= middle < 10**14 and column.share(_is_recent) > 0.9):
        return ""
    return "seconds" if middle < 10**11 else "milliseconds" if middle < 10**14 else "microseconds"


def _is_recent(value: object) -> bool:
    period = read_period(value)
    return period is not None and -62_000 * DAY < period.start < 85_000 * DAY  # 1800 to 2200


def _is_time_column(column: Column, format: str) -> bool:
    named = _named(column, (*_TIMES, *_YEARS, *_ACQUIRED, *_CLERICAL)) or bool(_edge(column))
    about_time = _named(column, (*_TIMES, *_YEARS)) or column.key in (
        "start",
        "end",
        "from",
        "to",
        "ts",
        "t",
    )
    about_time = about_time or column.has(("at", "ms", "acquired", "observed", "updated"))

    def is_time(value: object) -> bool:
        if is_open(value):
            return named
        # A bare number is a time only where the name says so: ids and sizes look the same.
        if as_number(value) is not None:
            if not about_time or (format and not named and column.key not in ("ts", "t")):
                return False
            if not format and not _named(column, _YEARS):
                period = read_period(value)
                return period is not None and -354_000 * DAY < period.start < 200_000 * DAY
        try:
            return read_period(value, format) is not None
        except AmbiguousError:
            return named or len(column.texts[0]) >= 10

    # A column that is plainly the one is taken even if it is in a bad state, so that this is told.
    is_the_one = _named(column, ("date",)) and (_named(column, _ACQUIRED) or _edge(column))
    return column.share(is_time) >= (0.3 if named else 0.8) or bool(
        is_the_one and column.values and any(c.isdigit() for text in column.texts for c in text)
    )


def _is_clock(value: object) -> bool:
    return isinstance(value, time | timedelta) or bool(CLOCK.fullmatch(str(value)))


def _holds_clocks(column: Column) -> bool:
    if column.has(("duration", "elapsed", "exposure")):
        return False
    in_digits = column.share(
        lambda value: _is_clock(value) or _CLOCK_DIGITS.fullmatch(as_text(value))
    )
    named = column.has(("time", "utc", "hhmm")) and not _named(column, ("date",))
    return column.share(_is_clock) >= 0.5 or (named and in_digits > 0.9)


def _parts(column: Column, columns: list[Column]) -> tuple[str, ...]:
    """A column with those that continue it: month and day after a year, a clock after a date."""
    parts, stem = [column.name], set(column.words) - set(_YEARS)

    def add(choices: tuple[tuple[str, ...], ...]) -> int:
        for count, words in enumerate(choices):
            named = (c for c in columns if c.has(words) and set(c.words) - set(words) == stem)
            if (part := next(named, None)) is None:
                return count
            parts.append(part.name)
        return len(choices)

    if _named(column, _YEARS) and column.length < 7:
        day_of_year = next((c for c in columns if _is_day_of_year(c.name)), None)
        if not (found := add(_PARTS[:2])) and day_of_year:
            parts.append(day_of_year.name)
        elif found < 2:
            return tuple(parts)
        if add(_PARTS[2:]):
            return tuple(parts)
    elif column.share(_is_whole_day) <= 0.5:
        return (column.name,)
    alike = (c for c in columns if _edge(c) == _edge(column) and c is not column)
    clocks = [
        c.name
        for c in alike
        if _named(c, _CLERICAL) == _named(column, _CLERICAL) and _holds_clocks(c)
    ]
    zones = [
        c.name
        for c in columns
        if c.key in _ZONES and c.share(lambda v: ZONE.fullmatch(str(v))) > 0.9
    ]
    return (*parts, clocks[0], *zones[:1]) if clocks else tuple(parts)


def _is_day_of_year(name: str) -> bool:
    return re.sub("[^a-z]", "", name.lower()) in ("doy", "dayofyear", "yday", "julianday", "jday")


def format_of(names: list[str], survey: Survey) -> str:
    """The format of a time that these columns hold, and the zone that their names give."""
    column = survey.column(names[0])
    format = "day-of-year" if names[1:] and _is_day_of_year(names[1]) else find_format(column)
    midnights = (isinstance(value, datetime) and value.time() == time() for value in column.values)
    if survey.lacks_a_type_for_days and not names[1:] and column.values and all(midnights):
        format = "day"
    if zone := re.search(
        r"(?:UTC|GMT) ?([-+])(\d\d?)(?::?([0-5]\d))?", " ".join(names), re.IGNORECASE
    ):
        return f"{format} {zone[1]}{zone[2]:0>2}:{zone[3] or '00'}".strip()
    return format


def _is_whole_day(value: object) -> bool:
    period = read_period(value, "day-first" if date_order(value) != "month-first" else "")
    return period is not None and period.start % DAY == 0 and period.end - period.start < DAY


def _candidates(columns: list[Column], formats: dict[str, str]) -> list[_Candidate]:
    found = []
    for column in columns:
        format = formats.get(column.name) or find_format(column)
        if (_holds_clocks(column) and column.share(_is_clock)) or not _is_time_column(
            column, format
        ):
            continue
        parts = _parts(column, columns)
        exact = len(parts) > 1 or any(":" in text for text in column.texts[:20])
        score = 3 * _named(column, _ACQUIRED) + 2 * _named(column, _TIMES) + 2 * exact
        score += 2 * (column.key in ("datetime", "time", "date", "timestamp"))
        score += column.has(("utc", "gmt")) - 3 * column.has(("local",))
        score += 2 * bool(_edge(column)) - 20 * _named(column, _CLERICAL)
        found.append(_Candidate(column, parts, _edge(column), score + 4 * column.filled))
    continuing = {name for candidate in found for name in candidate.parts[1:]}
    found = [candidate for candidate in found if candidate.column.name not in continuing]
    return sorted(found, key=lambda candidate: -candidate.score)


def find_time(
    columns: list[Column], survey: Survey, formats: dict[str, str]
) -> dict[str, tuple[str, ...]]:
    """The time of acquisition if there is one; failing that, of processing or update."""
    found = _candidates(columns, formats)
    found = [candidate for candidate in found if candidate.score > 0] or found[:1]
    start, end, single = (
        next((c for c in found if c.edge == edge), None) for edge in ("start", "end", "")
    )
    if not end and start:  # A column of ends may well be empty, when all is still going on.
        stem = set(start.column.words) - _START_WORDS
        for column in columns:
            if _edge(column) == "end" and not column.values and len(stem - set(column.words)) <= 1:
                end = _Candidate(column, (column.name,), "end", 0)
    if end and (first := start or single):
        choice = {"start": first.parts, "end": end.parts}
        if start and single and _stands_in(single, (start, end), survey):
            choice["time"] = single.parts
        return choice
    if not found:
        return {}
    best = found[0]
    numbered = sorted(
        (
            c
            for c in found
            if c.column.words[:-1] == best.column.words[:-1] and c.column.key[-1:].isdigit()
        ),
        key=lambda c: c.column.key,
    )
    if len(numbered) == 2:  # Such as t0 and t1.
        return {"start": numbered[0].parts, "end": numbered[1].parts}
    clocks = {_edge(c): c.name for c in columns if _holds_clocks(c)}
    if len(best.parts) == 1 and "start" in clocks and best.column.share(_is_whole_day) > 0.5:
        edges: dict[str, tuple[str, ...]] = {
            edge: (*best.parts, clocks[edge]) for edge in ("start", "end") if edge in clocks
        }
        return edges if len(edges) == 2 else {"time": edges["start"]}
    return {"time": best.parts}


def _stands_in(single: _Candidate, ends: tuple[_Candidate, ...], survey: Survey) -> bool:
    """Whether some rows have one time in place of a start and an end, as STAC items do."""
    return single.column.key == "datetime" or any(
        not is_blank(row.cells.get(single.column.name))
        and all(is_blank(row.cells.get(end.column.name)) for end in ends)
        for row in survey.sample
    )


def find_modified(columns: list[Column]) -> str | None:
    changed = [column for column in columns if _named(column, _CHANGED)]
    usable = (c for c in changed if not _named(c, _YEARS) and _is_time_column(c, find_format(c)))
    return next((column.name for column in usable), None)
