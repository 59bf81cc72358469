from datetime import timedelta, timezone
from email.utils import format_datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hgs_gateway.model.values.time import (
    DAY,
    Period,
    calendar_date,
    day_number,
    from_datetime,
    iso_instant,
    iso_period,
)
from hgs_gateway.model.values.timetext import read_time


@given(st.dates())
def test_day_numbers_agree_with_datetime(day):
    assert day_number(day.year, day.month, day.day) == day.toordinal() - 719163


@given(st.integers(-(10**12), 10**12))
def test_dates_round_trip_in_any_year(days):
    assert day_number(*calendar_date(days)) == days


@given(st.integers(-(10**12) * DAY, 10**12 * DAY))
def test_written_instants_read_back(instant):
    assert read_time(iso_instant(instant)) == (instant, instant)


@given(st.datetimes().filter(lambda moment: moment.year > 999), st.integers(-700, 700))
def test_the_standard_librarys_spellings_are_read(moment, minutes):
    moment = moment.replace(microsecond=0, tzinfo=timezone(timedelta(minutes=minutes)))
    wanted = from_datetime(moment)
    assert read_time(moment.isoformat()) == read_time(format_datetime(moment)) == (wanted, wanted)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("2020-02", "2020-02-01/2020-02-29"),
        ("2019-12", "2019-12-01/2019-12-31"),
        ("2020-060", "2020-02-29"),
        ("2020-W53-5", "2021-01-01"),
        ("2020-W01", "2019-12-30/2020-01-05"),
        ("0097-01-01", "0097-01-01"),
        ("-37500-01-01", "-37500-01-01"),
        ("20200101T101500Z", "2020-01-01T10:15:00Z"),
        ("2020-01-01 10:15", "2020-01-01T10:15:00Z"),
        ("2020-01-01T10:15:00 01:00", "2020-01-01T09:15:00Z"),
        ("2020-01-01T10:15:00,5-0130", "2020-01-01T11:45:00.5Z"),
        ("2020-01-01T24:00:00Z", "2020-01-02T00:00:00Z"),
        ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59.999999Z"),
        ("2020-01-01T23:59:59.99999999Z", "2020-01-01T23:59:59.999999Z"),
        ("2 Apr 1997 12:06 EST", "1997-04-02T17:06:00Z"),
        ("wed, 02 apr 1997 17:06:40 ut", "1997-04-02T17:06:40Z"),
        ("02 Apr 1997 18:06:40  0100", "1997-04-02T17:06:40Z"),
        ("02 Apr 1997", "1997-04-02"),
    ],
)
def test_spellings(text, wanted):
    assert iso_period(read_time(text)) == wanted


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("2021-02-29", "day .*range"),
        ("2020-13", "month must be"),
        ("2021-366", "2021 has no day 366"),
        ("2021-W53", "2021 has no week 53"),
        ("2020-01-01T25:00", "no such time of day"),
        ("2020-01-01T10:61", "no such time of day"),
        ("2020-01T10:00", "a clock time needs a day"),
        ("02 Apr 1997 17:06:40 CET", "unknown time zone CET"),
        ("2020-01-01T10:00A", "unknown time zone A"),
        ("2020-01-01T10:00+25:00", "no such time zone"),
    ],
)
def test_times_that_do_not_exist(text, reason):
    with pytest.raises(ValueError, match=reason):
        read_time(text)


def test_open_periods_are_written_as_iso_intervals():
    assert iso_period(Period(0, float("inf"))) == "1970-01-01/.."
    assert iso_period(Period(float("-inf"), 5 * 10**6)) == "../1970-01-01T00:00:05Z"
