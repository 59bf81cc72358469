import re
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hgs_gateway.formats.hgs_values import read_moment, read_number, write_coverage, write_period
from hgs_gateway.model.values.time import DAY, Period, iso_period

NOON = DAY // 2  # Of 1970-01-01, as the moment of the request.
DRAFT_NUMBER = r"-?\d+(\.\d+)?"


@pytest.mark.parametrize(
    ("text", "wanted"), [("1,5", "1.5"), ("+1.", "1"), ("-5.62E 8", "-562000000"), ("25e-1", "2.5")]
)
def test_numbers(text, wanted):
    assert read_number(text) == Decimal(wanted)


@pytest.mark.parametrize("text", ["10,000.00", "1_0", "nan", "inf", ".5", "1e", "1 0", "٣", "0x10", "--1"])
def test_not_numbers(text):
    with pytest.raises(ValueError, match="not a number"):
        read_number(text)


@pytest.mark.parametrize(
    ("text", "bound", "on"),
    [
        ("J 0", "1752-09-14T00:00:00Z", "1752-09-14"),
        ("79366", "1970-01-01T00:00:00Z", "1970-01-01"),
        ("j79366,5", "1970-01-01T12:00:00Z", "1970-01-01T10:48:00Z/1970-01-01T13:12:00Z"),
        ("R -1", "1969-12-31T12:00:00Z", "1969-12-31"),
        ("r 0.25", "1970-01-01T18:00:00Z", "1970-01-01T16:48:00Z/1970-01-01T19:12:00Z"),
        ("1970-02", "1970-02-01/1970-02-28", "1970-02-01/1970-02-28"),
        ("1970-01-02T00:00Z", "1970-01-02T00:00:00Z", "1970-01-01T22:48:00Z/1970-01-02T01:12:00Z"),
    ],
)
def test_moments(text, bound, on):
    assert tuple(map(iso_period, read_moment(text, NOON))) == (bound, on)


@given(
    st.integers(-(10**20), 10**20) | st.integers(-6858 * 10**12, -6857 * 10**12),
    st.integers(1, 10**12),
)
def test_periods_are_good_to_a_second_and_never_narrowed(start, length):
    text = write_period(Period(start, start + length))
    assert re.fullmatch(f"{DRAFT_NUMBER} {DRAFT_NUMBER}", text)
    first, last = (read_moment(word, 0).span.start for word in text.split())
    assert 0 <= start - first < 10**6
    assert 0 <= last - (start + length) < 10**6


@given(*[st.floats(-90, 90)] * 4)
def test_coverage_is_only_ever_widened(a, b, c, d):
    (west, east), (south, north) = sorted((a, b)), sorted((c, d))
    words = write_coverage((west, south, east, north)).split()
    assert all(re.fullmatch(DRAFT_NUMBER, word) for word in words)
    low_lat, low_lon, high_lat, high_lon = map(float, words * (4 // len(words)))
    for wider in south - low_lat, west - low_lon, high_lat - north, high_lon - east:
        assert 0 <= wider < 1.01e-6


def test_short_coordinates_are_not_widened():
    assert write_coverage((12.3, 41.2, 12.7, 41.9)) == "41.2 12.3 41.9 12.7"
