"""Choose the columns that say when a record is, by their values as well as their names."""

import statistics

from hgs_gateway.ingest.detect import time_notices
from hgs_gateway.ingest.detect.notices import DetectionNotice
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.detect.time_columns import holds_clocks, is_whole_day
from hgs_gateway.ingest.detect.time_names import Relevance, edge_of, relevance_of
from hgs_gateway.ingest.detect.time_options import (
    TimeColumn,
    TimeOption,
    contains,
    find_pairs,
    find_time_columns,
    rows_with_both,
)
from hgs_gateway.model.values.text import is_blank
from hgs_gateway.model.values.time import DAY

TimeChoice = dict[str, tuple[str, ...]]
"""Some of the roles "time", "start" and "end", each with the columns that it is read from."""

_NEARLY_AS_FULL = 0.95
_ABOUT_A_YEAR = 300 * DAY
_BRIEF_PERIOD = 2 * DAY


def find_time(
    columns: list[ColumnProfile], profile: TableProfile, formats: dict[str, str]
) -> tuple[TimeChoice, list[DetectionNotice]]:
    """Choose the time of acquisition if there is one, and failing that any other time.

    Return the choice, which is empty if there is no time, and the notices about it.
    """
    times = find_time_columns(columns, profile, formats)
    if not times:
        return {}, time_notices.for_no_time(columns)
    pairs = list(find_pairs(times, columns))
    options = _best_first([TimeOption(time) for time in times] + pairs)
    best = _most_precise(options)
    if best.last:
        choice = _choice_for_pair(best, best.last, times, profile)
    else:
        choice = _choice_for_single(best, pairs, columns, profile)
    used = {name for parts in choice.values() for name in parts}
    return choice, time_notices.for_chosen_time(best, options, columns, used, times)


def _best_first(options: list[TimeOption]) -> list[TimeOption]:
    """Sort options by relevance, then by how complete and varied they are, then by score."""
    fullest: dict[Relevance, float] = {}
    for option in options:
        relevance = relevance_of(option.first.column)
        fullest[relevance] = max(fullest.get(relevance, 0), option.first.column.filled)

    def key(option: TimeOption) -> tuple[object, ...]:
        """Return an option's sort key. It has a flaw if it has more gaps, and if it is constant."""
        relevance = relevance_of(option.first.column)
        flaws = 0
        if option.first.column.filled < _NEARLY_AS_FULL * fullest[relevance]:
            flaws += 1
        if option.is_constant:
            flaws += 1
        # A tie goes to the earlier time, so that the columns' order does not count.
        starts = [period.start for period in option.periods if period]
        typical_start = statistics.median_low(starts) if starts else 0
        return relevance, flaws, -option.score, typical_start, option.names

    return sorted(options, key=key)


def _most_precise(ranked: list[TimeOption]) -> TimeOption:
    """Return the first option, or else a later one that tells the same time more precisely."""
    best, *others = ranked
    for other in others:
        if relevance_of(other.first.column) != relevance_of(best.first.column):
            continue
        if other.is_constant and not best.is_constant:
            continue
        if _is_finer(other, best):
            if other.last or not best.last:  # A period is never given up for a single time.
                best = other
        elif _is_brief_period_around(other, best):
            best = other
    return best


def _is_finer(other: TimeOption, best: TimeOption) -> bool:
    """Tell whether an option adds the time of day to the best one, or the date to its year."""
    is_best_a_year = not best.last and all(
        period.end - period.start > _ABOUT_A_YEAR for period in best.periods if period
    )
    adds_date = is_best_a_year and not other.first.column.means("year")
    adds_time_of_day = other.first.has_time_of_day and not best.first.has_time_of_day
    if not (adds_date or adds_time_of_day):
        return False
    # A date is so much better than a year that it is worth more gaps.
    least_filled = best.first.column.filled * (0.5 if is_best_a_year else _NEARLY_AS_FULL)
    return other.first.column.filled >= least_filled and contains(best, other, slack=DAY)


def _is_brief_period_around(other: TimeOption, best: TimeOption) -> bool:
    """Tell whether an option is the start and end of a scene whose single time is the best one."""
    if best.last or not (other.last and other.is_named):
        return False
    if other.first.column.filled < _NEARLY_AS_FULL * best.first.column.filled:
        return False
    is_brief = all(period.end - period.start < _BRIEF_PERIOD for period in other.periods if period)
    return is_brief and contains(other, best, slack=DAY)


def _choice_for_pair(
    pair: TimeOption, last: TimeColumn, times: list[TimeColumn], profile: TableProfile
) -> TimeChoice:
    """Return the roles for a period, with any single time that fills the rows that lack it."""
    choice = {"start": pair.first.parts, "end": last.parts}
    for time in times:
        is_single = not edge_of(time.column) and time not in (pair.first, last)
        if is_single and _stands_in(time.column, pair, profile):
            return choice | {"time": time.parts}
    return choice


def _choice_for_single(
    single: TimeOption, pairs: list[TimeOption], columns: list[ColumnProfile], profile: TableProfile
) -> TimeChoice:
    """Return the roles for a single time, with any period that some rows have in its place."""
    time = single.first
    for pair in pairs:
        if not pair.last or not pair.is_named or time in (pair.first, pair.last):
            continue
        agrees = contains(pair, single) or not rows_with_both(pair.periods, single.periods)
        has_gaps = pair.first.column.filled < 1
        if agrees and has_gaps and _stands_in(time.column, pair, profile):
            return {"start": pair.first.parts, "end": pair.last.parts, "time": time.parts}
    return _with_start_and_end_clocks(time, columns)


def _with_start_and_end_clocks(time: TimeColumn, columns: list[ColumnProfile]) -> TimeChoice:
    """Return the roles for a time. A bare date is joined to any start and end clocks."""
    clocks = {edge_of(column): column.name for column in columns if holds_clocks(column)}
    if len(time.parts) > 1 or "start" not in clocks or time.column.fraction(is_whole_day) <= 0.5:
        return {"time": time.parts}
    start = (*time.parts, clocks["start"])
    if "end" not in clocks:
        return {"time": start}
    return {"start": start, "end": (*time.parts, clocks["end"])}


def _stands_in(single: ColumnProfile, pair: TimeOption, profile: TableProfile) -> bool:
    """Tell whether some rows have one time in place of a start and an end, as STAC items do."""
    if relevance_of(single) > relevance_of(pair.first.column):
        return False
    if single.key == "datetime":
        return True
    cells = [profile.cells(name) for name in (single.name, *pair.names)]
    return any(
        not is_blank(time) and is_blank(start) and is_blank(end)
        for time, start, end in zip(*cells, strict=True)
    )
