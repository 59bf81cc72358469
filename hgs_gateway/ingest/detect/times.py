"""Choose the columns that say when a record is, by their values as well as their names."""

import re
import statistics
from collections.abc import Callable, Iterator

from hgs_gateway.ingest.detect import remarks, time_columns
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.detect.time_columns import edge_of, is_clerical, stem_of
from hgs_gateway.ingest.detect.time_options import (
    Option,
    Time,
    are_in_order,
    holds,
    in_both,
    pairs_of,
    standing_of,
    times_in,
)
from hgs_gateway.model.values.text import as_number, is_blank
from hgs_gateway.model.values.time import DAY

Choice = dict[str, tuple[str, ...]]
_SETTING = "fields.time, or fields.start and fields.end"
_CLOSE = 3  # Points.


def find_time(
    columns: list[ColumnProfile], profile: TableProfile, formats: dict[str, str]
) -> tuple[Choice, list[str]]:
    """The time of acquisition if there is one; failing that, any other. With remarks."""
    times = times_in(columns, profile, formats)
    options = [*map(Option, times), *pairs_of(times, columns)]
    if not options:
        return {}, list(_numbers_passed_over(columns, set(), remarks.doubt))
    options = _ranked(options)
    best = _finest(options)
    choice = _choice(best, times, columns, profile)
    used = {name for parts in choice.values() for name in parts}
    rivals = [o for o in options if not used.intersection(o.names)]
    said = [*_remarks(best, rivals), *_unused_ends(best, columns, used)]
    told = used | {name for time in times for name in time.parts}
    return choice, [*said, *_numbers_passed_over(columns, told, remarks.note)]


def _ranked(options: list[Option]) -> list[Option]:
    """Best first. A tie goes to the earlier time, so that the columns' order does not count."""
    fullest: dict[int, float] = {}
    for option in options:
        standing = standing_of(option.first.column)
        fullest[standing] = max(fullest.get(standing, 0), option.first.column.filled)

    def key(option: Option) -> tuple[object, ...]:
        column, starts = option.first.column, [p.start for p in option.periods if p]
        has_gaps = column.filled < 0.95 * fullest[standing_of(column)]
        middle = statistics.median_low(starts or [0])
        return (
            standing_of(column),
            has_gaps + option.is_constant,
            -option.points,
            middle,
            option.names,
        )

    return sorted(options, key=key)


def _finest(options: list[Option]) -> Option:
    """The best, or else one that tells the same more exactly."""
    best = options[0]
    for other in options[1:]:
        a, b = best.first.column, other.first.column
        if standing_of(a) != standing_of(b) or other.is_constant > best.is_constant:
            continue
        is_coarse = all(p.end - p.start > 300 * DAY for p in best.periods if p) and not best.last
        is_finer = other.first.is_exact > best.first.is_exact or (is_coarse and not b.means("year"))
        if (
            b.filled >= a.filled * (0.5 if is_coarse else 0.95)
            and is_finer
            and holds(best, other, DAY)
        ):
            best = other if not best.last or other.last else best
        elif other.last and other.is_named and not best.last and b.filled >= 0.95 * a.filled:
            is_brief = all(p.end - p.start < 2 * DAY for p in other.periods if p)
            best = other if is_brief and holds(other, best, DAY) else best
    return best


def _choice(
    best: Option, times: list[Time], columns: list[ColumnProfile], profile: TableProfile
) -> Choice:
    first = best.first
    if best.last:
        choice = {"start": first.parts, "end": best.last.parts}
        singles = (t for t in times if not edge_of(t.column) and t not in (first, best.last))
        standing_in = (t for t in singles if _stands_in(t.column, best, profile))
        return choice | next(({"time": time.parts} for time in standing_in), {})
    for option in pairs_of(times, columns):
        if option.last and option.is_named and first not in (option.first, option.last):
            is_part = holds(option, best) or not in_both(option.periods, best.periods)
            if (
                is_part
                and option.first.column.filled < 1
                and _stands_in(first.column, option, profile)
            ):
                return {"start": option.first.parts, "end": option.last.parts, "time": first.parts}
    clocks = {edge_of(c): c.name for c in columns if time_columns.holds_clocks(c)}
    if (
        not first.parts[1:]
        and "start" in clocks
        and first.column.share(time_columns.is_whole_day) > 0.5
    ):
        edges: Choice = {e: (*first.parts, clocks[e]) for e in ("start", "end") if e in clocks}
        return edges if len(edges) == 2 else {"time": edges["start"]}
    return {"time": first.parts}


def _stands_in(single: ColumnProfile, pair: Option, profile: TableProfile) -> bool:
    """Whether some rows have one time in place of a start and an end, as STAC items do."""
    rows = zip(*map(profile.cells, (single.name, *pair.names)), strict=True)
    return standing_of(single) <= standing_of(pair.first.column) and (
        single.key == "datetime"
        or any(not is_blank(one) and all(map(is_blank, ends)) for one, *ends in rows)
    )


def _remarks(best: Option, rivals: list[Option]) -> Iterator[str]:
    column, chosen = best.first.column, " to ".join(map(repr, best.names))
    if standing_of(column):
        what = (
            "of something else than acquisition"
            if is_clerical(column)
            else "of more than the record"
        )
        yield remarks.doubt(
            f"the time is {chosen}, which seems to be a date {what}", f'{_SETTING} ("" for none)'
        )
    if not best.is_named:
        yield remarks.doubt(
            f"the values suggest that {chosen} is a period, but the names do not", _SETTING
        )
    elif not best.last and (edge := edge_of(column)) == "end":
        yield remarks.doubt(f"the time is {chosen}, an {edge} that has no start", _SETTING)
    differing = [o for o in rivals if not (holds(best, o, DAY) and holds(o, best, DAY))]
    is_plain = not stem_of(column) or column.means("acquired")
    close = [
        option
        for option in differing
        if standing_of(option.first.column) == standing_of(column)
        and (not is_plain or option.points > best.points - _CLOSE or _may_end(best, option))
    ]
    if close:
        others = remarks.listed(name for option in close for name in option.names)
        yield remarks.doubt(f"the time is {chosen}, but could be {others}", _SETTING)
    told = {name for option in close for name in option.names}
    passed = [t for o in rivals for t in (o.first, o.last) if t and t.column.name not in told]
    if names := [time.column.name for time in passed if not time.column.means("changed")]:
        yield remarks.note(f"the time is {chosen}, and not {remarks.listed(names)}", _SETTING)


def _may_end(best: Option, other: Option) -> bool:
    """Whether a start with no end has a later time beside it."""
    is_start = not best.last and edge_of(best.first.column) == "start"
    return is_start and are_in_order(best.first, other.first)


def _unused_ends(best: Option, columns: list[ColumnProfile], used: set[str]) -> Iterator[str]:
    """Clocks, and the parts of a date, that were not joined to it."""

    def is_part(column: ColumnProfile) -> bool:
        is_named = column.is_just("month", "day") and column.length < 3
        return is_named or (time_columns.holds_clocks(column) and not is_clerical(column))

    if best.first.is_exact:
        return
    if names := [c.name for c in columns if c.name not in used and c.values and is_part(c)]:
        yield remarks.doubt(
            f"{remarks.listed(names)} may be part of the time, but is not used", _SETTING
        )
    elif len(best.first.parts) < 3 and best.first.column.means("year") and not best.last:
        small = (c for c in columns if c.name not in used and not c.means("id", "code"))
        if names := [c.name for c in small if c.share(lambda v: 0 < int(str(v)) < 32) == 1]:
            yield remarks.note(
                f"{remarks.listed(names)} is not taken for a month or a day", _SETTING
            )


def _may_be_excel_days(value: object) -> bool:
    return 10_000 <= (as_number(value) or 0) < 80_000


def _numbers_passed_over(
    columns: list[ColumnProfile], told: set[str], remark: Callable[[str, str], str]
) -> Iterator[str]:
    def seems_a_time(column: ColumnProfile) -> bool:
        is_named = column.is_just(
            "date", "time", "year", "acquired", "start", "end"
        ) and column.means("date", "year")
        if column.is_just("acquired") and not column.means("scene", "record"):
            is_named |= column.share(_may_be_excel_days) > 0.9
        has_digits = column.share(lambda value: re.search(r"\d{3}|\d\W\d|^\d", str(value))) > 0.5
        return (is_named and column.is_flat and has_digits) or (
            not column.means("id", "code") and time_columns.may_hold_times(column)
        )

    if names := [c.name for c in columns if c.name not in told and c.values and seems_a_time(c)]:
        yield remark(
            f"{remarks.listed(names)} may hold times, but is not read as such",
            f"{_SETTING}, and perhaps time_formats",
        )
