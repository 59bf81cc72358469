"""PostgreSQL's times, lists of times and ranges, read whatever the session's zone and style."""

import math
import re
from contextlib import suppress
from functools import partial
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import array

from hgs_gateway.model.values.time import (
    DAY,
    ONGOING,
    SINCE_EVER,
    Instant,
    Period,
    calendar_date,
    days_span,
    iso_instant,
)
from hgs_gateway.model.values.timetext import read_time
from hgs_gateway.sources.sql.columns import (
    Kind,
    NamedType,
    RangeEnds,
    Selection,
    Sql,
    SqlColumn,
    constant,
)

LISTS = ("_date", "_timestamp", "_timestamptz")
RANGES = ("daterange", "tsrange", "tstzrange")
_HAS_OFFSET = re.compile("T.*[-+]")


def time_selection(column: SqlColumn) -> Selection:
    """Read a date or timestamp as a number, since Python's own times end at years 1 and 9999."""
    convert = _day_cell if column.kind is Kind.DATE else _instant_cell
    return Selection(_microseconds(column.sql), convert)


def text_selection(column: SqlColumn) -> Selection:
    """Read a list or a range as the server would write it in UTC.

    It travels as JSON, which has its times in ISO 8601 whatever the session's style.
    """
    if column.type_name in LISTS:
        return Selection(sa.func.to_jsonb(column.sql), _list_in_utc)
    functions = ("isempty", "lower_inc", "lower", "upper", "upper_inc")
    parts = sa.func.jsonb_build_array(*(getattr(sa.func, name)(column.sql) for name in functions))
    return Selection(sa.case((column.sql.is_not(None), parts)), _range_in_utc)


def describe_range(column: SqlColumn, subtype: str) -> None:
    """Have a range read as a period, a multirange as perhaps several, and an empty one as none."""
    is_days = subtype == "date"
    kind, type_name = (Kind.DATE, "date") if is_days else (Kind.TIMESTAMP, "timestamp")
    start, end = _included_ends(column.sql, subtype)
    column.ends = RangeEnds(
        SqlColumn(column.name, start, kind, type_name, is_derived=True),
        SqlColumn(column.name, end, kind, type_name, is_derived=True),
    )
    # A range of dates lasts until the end of its last day.
    rest_of_day = DAY - 1 if is_days else 0
    if is_multirange(column):
        each_range = sa.func.unnest(column.sql).column_valued("hgs_range")
        pair = array([_microseconds(side) for side in _included_ends(each_range, subtype)])
        pairs = sa.func.array(sa.select(pair).scalar_subquery())
        column.selection = Selection(pairs, partial(_multirange_cell, rest_of_day))
    else:
        pair = array([_microseconds(start), _microseconds(end)])
        column.selection = Selection(pair, partial(_range_cell, rest_of_day))


def describe_list(column: SqlColumn) -> None:
    """Let an array be read as times. As text, two in braces would be taken for a range."""
    column.as_times = Selection(sa.func.to_jsonb(column.sql), _times_cell)


def is_multirange(column: SqlColumn) -> bool:
    """Tell whether each of a column's values is a set of ranges."""
    return column.type_name == "multirange"


def written(instant: Instant, kind: Kind) -> str:
    """Return an instant as the server reads a date or timestamp, in any year and date style."""
    year, month, day = calendar_date(int(instant // DAY))
    clock = "" if kind is Kind.DATE else iso_instant(instant % DAY).removeprefix("1970-01-01")
    era = ""
    if year <= 0:  # Our year 0 is 1 BC.
        year, era = 1 - year, " BC"
    return f"{year:04}-{month:02}-{day:02}{clock}{era}"


def _included_ends(span: Sql, subtype: str) -> tuple[Sql, Sql]:
    """Return the first and last values within a range."""
    return (
        _included_end(span, subtype, side="lower", inwards="+", if_open="'-infinity'"),
        _included_end(span, subtype, side="upper", inwards="-", if_open="'infinity'"),
    )


def _included_end(span: Sql, subtype: str, *, side: str, inwards: str, if_open: str) -> Sql:
    """Return one end of a range, in SQL that depends on no setting, so that it can be indexed."""
    if subtype == "date":
        step, no_step = "1", "0"
    else:
        step, no_step = "interval '1 microsecond'", "interval '0'"
    bound = getattr(sa.func, side)(span)
    is_included = getattr(sa.func, f"{side}_inc")(span)
    is_open = getattr(sa.func, f"{side}_inf")(span)
    if subtype == "timestamptz":
        bound = sa.func.timezone(constant("'UTC'"), bound)
    moved = bound.op(inwards)(sa.case((is_included, constant(no_step)), else_=constant(step)))
    return sa.case((is_open, constant(if_open)), else_=moved)


def _microseconds(time: Sql) -> Sql:
    return sa.cast(sa.extract("epoch", time), NamedType("numeric")) * constant("1000000")


def _infinity(sign: float) -> str:
    return "infinity" if sign > 0 else "-infinity"


def _instant_cell(microseconds: Any) -> object:
    if math.isinf(microseconds):
        return _infinity(microseconds)
    instant = int(microseconds)
    return Period(instant, instant)


def _day_cell(microseconds: Any) -> object:
    if math.isinf(microseconds):
        return _infinity(microseconds)
    return days_span(int(microseconds) // DAY)


def _range_cell(rest_of_day: int, ends: list[Any]) -> Period | None:
    """Return the period between two numbers of microseconds, or None for an empty range."""
    start, end = ends
    if start is None or start == ONGOING or end == SINCE_EVER:
        return None
    first = float(start) if math.isinf(start) else int(start)
    last = float(end) if math.isinf(end) else int(end)
    return Period(first, max(first, last + rest_of_day))


def _multirange_cell(rest_of_day: int, ranges: list[list[Any]]) -> object:
    """Return a list of periods, or the only one, or None."""
    cells = (_range_cell(rest_of_day, ends) for ends in ranges)
    periods = [period for period in cells if period]
    if not periods:
        return None
    return periods if len(periods) > 1 else periods[0]


def _times_cell(times: list[str | None]) -> object:
    return [time for time in times if time] or None


def _in_utc(text: str) -> str:
    """Return an ISO 8601 time as the server writes one in a list or range, in UTC."""
    with suppress(ValueError):
        period = read_time(text) if "T" in text else None
        if period:
            time = iso_instant(period.start).replace("T", " ").removesuffix("Z")
            zone = "+00" if _HAS_OFFSET.search(text) else ""
            return f'"{time}{zone}"'
    return text


def _list_in_utc(value: Any) -> str:
    """Write an array of times, of any depth, as the server would in UTC."""
    if isinstance(value, list):
        return "{" + ",".join(map(_list_in_utc, value)) + "}"
    return _in_utc(value or "NULL")


def _range_in_utc(parts: list[Any]) -> str:
    """Write a range as the server would in UTC, from the parts that `text_selection` selects."""
    is_empty, includes_low, low, high, includes_high = parts
    if is_empty:
        return "empty"
    opening = "[" if includes_low else "("
    closing = "]" if includes_high else ")"
    return f"{opening}{_in_utc(low or '')},{_in_utc(high or '')}{closing}"
