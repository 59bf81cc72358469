"""Read a time that has an English month's name, with dateutil but without its guesses."""

import re
from datetime import datetime

from hgs_gateway.ingest.cells.days import AmbiguousError
from hgs_gateway.model.values.time import HOUR, SECOND, Period, calendar_span, from_datetime
from hgs_gateway.model.values.timetext import MONTHS, ZONE_HOURS

# dateutil fills whatever is missing from a default. These two differ in year, month, day and hour,
# so a part that comes out the same with both was in the text.
_DEFAULT = datetime(2000, 1, 1, 0)  # noqa: DTZ001
_OTHER_DEFAULT = datetime(2004, 3, 3, 3)  # noqa: DTZ001
_ZONE_BEFORE_OFFSET = re.compile(r"(?:GMT|UTC?)(?=[-+]\d)")


def read_with_month_name(text: str) -> Period:
    """Return the month, the day or the instant that a text such as "10-JAN-2011" names.

    Raises AmbiguousError if the year is not written in full, and ValueError if it is no time.
    """
    from dateutil import parser

    if not any(month in text.lower() for month in MONTHS):
        raise ValueError("not a date or time")
    # dateutil reads GMT+1 as POSIX does, an hour behind. People mean an hour ahead.
    text = _ZONE_BEFORE_OFFSET.sub("", text)
    try:
        moment = parser.parse(text, default=_DEFAULT, tzinfos=_zone_seconds)
        other = parser.parse(text, default=_OTHER_DEFAULT, tzinfos=_zone_seconds)
        instant = from_datetime(moment)
    except (ValueError, ArithmeticError):
        raise ValueError("not a date or time") from None
    if moment.year != other.year or not re.search(rf"(?<!\d){moment.year:04}(?!\d)", text):
        raise AmbiguousError("the year is not in full; give the column a pattern in `time_formats`")
    if moment.month != other.month:
        raise ValueError("not a date or time")
    if moment.day != other.day:
        return calendar_span(moment.year, moment.month)
    if moment.hour != other.hour:
        return calendar_span(moment.year, moment.month, moment.day)
    return Period(instant, instant)


def _zone_seconds(name: str | None, offset: int | None) -> int | None:
    """Tell dateutil a zone's offset in seconds. Refuse an unknown name, which it would ignore."""
    if name is not None and name not in ZONE_HOURS:
        raise ValueError(name)
    if name and not offset:
        return ZONE_HOURS[name] * HOUR // SECOND
    return offset
