"""Work out what the operator should be told about the choice of a time."""

import re
from collections.abc import Iterator

from hgs_gateway.ingest.detect.notices import DetectionCode, DetectionNotice, note, warning
from hgs_gateway.ingest.detect.profile import ColumnProfile
from hgs_gateway.ingest.detect.time_columns import holds_clocks
from hgs_gateway.ingest.detect.time_formats import is_likely_excel_day, may_hold_numeric_times
from hgs_gateway.ingest.detect.time_names import (
    Relevance,
    edge_of,
    is_clerical,
    relevance_of,
    subject_of,
)
from hgs_gateway.ingest.detect.time_options import TimeColumn, TimeOption, are_in_order, contains
from hgs_gateway.model.values.text import as_number
from hgs_gateway.model.values.time import DAY

_CLOSE_SCORE_MARGIN = 3
# Three digits together, two with a mark between them, or one at the start.
_DIGITS_AS_IN_A_DATE = re.compile(r"\d{3}|\d\W\d|^\d")


def for_no_time(columns: list[ColumnProfile]) -> list[DetectionNotice]:
    """Return a warning if, though no time was found, some columns look as if they hold one."""
    names = _possible_times(columns)
    return [warning(DetectionCode.POSSIBLE_TIMES_UNUSED, others=names)] if names else []


def for_chosen_time(
    best: TimeOption,
    options: list[TimeOption],
    columns: list[ColumnProfile],
    used: set[str],
    times: list[TimeColumn],
) -> list[DetectionNotice]:
    """Return the notices about the best of some options, whose roles read the `used` columns.

    `times` are all those of the columns that were read as times.
    """
    unused_options = [option for option in options if used.isdisjoint(option.names)]
    unused_columns = [column for column in columns if column.name not in used]
    notices = [
        *_weaknesses(best),
        *_alternatives(best, unused_options),
        *_unused_parts(best, unused_columns),
    ]
    read_as_times = {name for time in times for name in time.parts}
    unread = [column for column in unused_columns if column.name not in read_as_times]
    if names := _possible_times(unread):
        notices.append(note(DetectionCode.POSSIBLE_TIMES_UNUSED, others=names))
    return notices


def _weaknesses(best: TimeOption) -> Iterator[DetectionNotice]:
    """Yield the reasons why the chosen time may be wrong, whatever else there is."""
    column = best.first.column
    if is_clerical(column):
        yield warning(DetectionCode.TIME_IS_CLERICAL, time=best.names)
    elif relevance_of(column) is Relevance.CONTEXT:
        yield warning(DetectionCode.TIME_IS_OF_CONTEXT, time=best.names)
    if not best.is_named:
        yield warning(DetectionCode.PERIOD_BY_VALUES, time=best.names)
    elif not best.last and edge_of(column) == "end":
        yield warning(DetectionCode.END_WITHOUT_START, time=best.names)


def _alternatives(best: TimeOption, others: list[TimeOption]) -> Iterator[DetectionNotice]:
    """Yield a warning of the options that are as likely as the best, and a note of the rest."""
    rivals = [name for option in others if _is_rival(option, best) for name in option.names]
    if rivals:
        yield warning(DetectionCode.TIME_HAS_RIVALS, time=best.names, others=rivals)
    passed_over = [
        column.name
        for option in others
        for column in option.columns
        if column.name not in rivals and not column.means("changed")
    ]
    if passed_over:
        yield note(DetectionCode.TIMES_PASSED_OVER, time=best.names, others=passed_over)


def _is_rival(other: TimeOption, best: TimeOption) -> bool:
    """Tell whether an option is about as likely as the best, and would give other dates."""
    column = best.first.column
    if relevance_of(other.first.column) != relevance_of(column):
        return False
    if contains(best, other, slack=DAY) and contains(other, best, slack=DAY):
        return False
    is_best_plainly_named = not subject_of(column) or column.means("acquired")
    if not is_best_plainly_named or other.score > best.score - _CLOSE_SCORE_MARGIN:
        return True
    # A later time beside a start that has no end may be that end.
    is_lone_start = not best.last and edge_of(column) == "start"
    return is_lone_start and are_in_order(best.first, other.first)


def _unused_parts(best: TimeOption, unused: list[ColumnProfile]) -> Iterator[DetectionNotice]:
    """Yield a notice of the clocks, months and days that might have continued the chosen time."""
    if best.first.has_time_of_day:
        return
    if names := [column.name for column in unused if _looks_like_part_of_a_time(column)]:
        yield warning(DetectionCode.TIME_PARTS_UNUSED, others=names)
        return
    lacks_month_or_day = len(best.first.parts) < 3
    if best.last or not best.first.column.means("year") or not lacks_month_or_day:
        return
    if names := [column.name for column in unused if _may_hold_months_or_days(column)]:
        yield note(DetectionCode.SMALL_NUMBERS_UNUSED, others=names)


def _looks_like_part_of_a_time(column: ColumnProfile) -> bool:
    if not column.values:
        return False
    if column.is_just("month", "day") and column.mean_length < 3:
        return True
    return holds_clocks(column) and not is_clerical(column)


def _may_hold_months_or_days(column: ColumnProfile) -> bool:
    if column.means("id", "code"):
        return False
    return column.fraction(lambda value: 1 <= int(str(value)) <= 31) == 1


def _possible_times(columns: list[ColumnProfile]) -> list[str]:
    """Return the names of those columns that a format might turn into times."""
    return [column.name for column in columns if column.values and _may_hold_times(column)]


def _may_hold_times(column: ColumnProfile) -> bool:
    """Tell whether a column that was not read as times looks like them, by name or by numbers."""
    if _is_named_as_a_date(column) and column.is_flat:
        with_digits = column.fraction(lambda value: _DIGITS_AS_IN_A_DATE.search(str(value)))
        if with_digits > 0.5:
            return True
    return not column.means("id", "code") and may_hold_numeric_times(column)


def _is_named_as_a_date(column: ColumnProfile) -> bool:
    """Tell whether a column's name says that it is a date, and says nothing else."""
    has_only_time_words = column.is_just("date", "time", "year", "acquired", "start", "end")
    if has_only_time_words and column.means("date", "year"):
        return True
    # A word such as "Aufnahme" may name the picture or its date. It counts if the numbers fit.
    if column.is_just("acquired") and not column.means("scene", "record"):
        return column.fraction(lambda value: is_likely_excel_day(as_number(value) or 0)) > 0.9
    return False
