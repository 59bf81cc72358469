"""PostgreSQL's times, lists of times and ranges, read whatever the session's zone and style."""

import math
import re
from contextlib import suppress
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
from hgs_gateway.sources.sql.columns import Column, Kind, Named, Selected, Sql, constant

LISTS = ("_date", "_timestamp", "_timestamptz")
RANGES = ("daterange", "tsrange", "tstzrange")


def selected_time(column: Column) -> Selected:
    """As a number, since Python's own times end at years 1 and 9999."""
    return _microseconds(column.sql), _day if column.kind is Kind.DATE else _instant


def selected_text(column: Column) -> Selected:
    """A list or a range as the server would write it in UTC. JSON has times in ISO 8601."""
    if column.type_name in LISTS:
        return sa.func.to_jsonb(column.sql), _list_in_utc
    names = ("isempty", "lower_inc", "lower", "upper", "upper_inc")
    parts = sa.func.jsonb_build_array(*(getattr(sa.func, n)(column.sql) for n in names))
    return sa.case((column.sql.is_not(None), parts)), _range_in_utc


def describe_range(column: Column, subtype: str) -> None:
    """Its cell is a period, or for a multirange perhaps several. An empty one has none."""
    is_days = subtype == "date"
    kind, type_name = (Kind.DATE, "date") if is_days else (Kind.TIMESTAMP, "timestamp")
    start, end = (
        Column(column.name, sql, kind, type_name, is_derived=True)
        for sql in _ends(column.sql, subtype)
    )
    column.ends = start, end

    def period(ends: list[Any]) -> Period | None:
        if ends[0] is None or ends[0] == ONGOING or ends[1] == SINCE_EVER:
            return None
        first, last = (float(each) if math.isinf(each) else int(each) for each in ends)
        return Period(first, max(first, last + (DAY - 1) * is_days))

    def periods(pairs: list[list[Any]]) -> object:
        found = list(filter(None, map(period, pairs)))
        return found if found[1:] else next(iter(found), None)

    if is_multirange(column):
        each = sa.func.unnest(column.sql).column_valued("hgs_range")
        pair = array([*map(_microseconds, _ends(each, subtype))])
        column.cell = sa.func.array(sa.select(pair).scalar_subquery()), periods
    else:
        column.cell = array([_microseconds(start.sql), _microseconds(end.sql)]), period


def describe_list(column: Column) -> None:
    """As text, two times in braces would be read as a range without its ends."""
    column.as_times = sa.func.to_jsonb(column.sql), lambda times: [*filter(None, times)] or None


def is_multirange(column: Column) -> bool:
    return column.type_name == "multirange"


def _ends(span: Sql, subtype: str) -> list[Sql]:
    """Both included. Each depends on no setting, so that it can be indexed."""
    step, none = ("1", "0") if subtype == "date" else ("interval '1 microsecond'", "interval '0'")
    ends: list[Sql] = []
    for side, inwards, infinity in ("lower", "+", "'-infinity'"), ("upper", "-", "'infinity'"):
        bound, is_held, is_open = (getattr(sa.func, side + s)(span) for s in ("", "_inc", "_inf"))
        if subtype == "timestamptz":
            bound = sa.func.timezone(constant("'UTC'"), bound)
        moved = bound.op(inwards)(sa.case((is_held, constant(none)), else_=constant(step)))
        ends.append(sa.case((is_open, constant(infinity)), else_=moved))
    return ends


def written(instant: Instant, kind: Kind) -> str:
    year, month, day = calendar_date(int(instant // DAY))
    clock = "" if kind is Kind.DATE else iso_instant(instant % DAY)[10:]
    year, era = (year, "") if year > 0 else (1 - year, " BC")
    return f"{year:04}-{month:02}-{day:02}{clock}{era}"


def _microseconds(time: Sql) -> Sql:
    return sa.cast(sa.extract("epoch", time), Named("numeric")) * constant("1000000")


def _infinity(sign: float) -> str:
    return "infinity" if sign > 0 else "-infinity"


def _instant(microseconds: Any) -> object:
    if math.isinf(microseconds):
        return _infinity(microseconds)
    instant = int(microseconds)
    return Period(instant, instant)


def _day(microseconds: Any) -> object:
    if math.isinf(microseconds):
        return _infinity(microseconds)
    return days_span(int(microseconds) // DAY)


def _in_utc(text: str) -> str:
    """As the server itself writes a time, in UTC and the ISO style."""
    with suppress(ValueError):
        if "T" in text and (period := read_time(text)):
            zone = "+00" * bool(re.search("T.*[-+]", text))
            return f'"{iso_instant(period.start).replace("T", " ")[:-1]}{zone}"'
    return text


def _list_in_utc(value: Any) -> str:
    if isinstance(value, list):
        return "{" + ",".join(map(_list_in_utc, value)) + "}"
    return _in_utc(value or "NULL")


def _range_in_utc(parts: list[Any]) -> str:
    is_empty, has_low, low, high, has_high = parts
    ends = f"{_in_utc(low or '')},{_in_utc(high or '')}"
    return "empty" if is_empty else ("[" if has_low else "(") + ends + ("]" if has_high else ")")
