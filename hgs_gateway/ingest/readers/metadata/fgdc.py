"""Read FGDC CSDGM, from its ``idinfo`` section. It has no id, so a record is known by its file."""

import re
from xml.etree.ElementTree import Element

from hgs_gateway.ingest.readers.metadata.common import first_address, period_between
from hgs_gateway.ingest.readers.metadata.xml_paths import child_texts, first_text, texts
from hgs_gateway.ingest.rows import Cells

_KEYWORD_PATHS = (
    "keywords/*/themekey",
    "keywords/*/placekey",
    "keywords/*/stratkey",
    "keywords/*/tempkey",
)
_SIDES = ("westbc", "southbc", "eastbc", "northbc")
_NOTE_AT_THE_END = re.compile(r"\s*\(.*\)$")  # As in "1998 (approximate)".
_DAY = re.compile(r"\d{8}")
# HHMM or HHMMSS. Any further digits are a fraction of a second, and are dropped.
_TIME = re.compile(r"(?P<clock>\d{4}(?:\d\d)?)\d*(?P<zone>Z|[-+]\d{4})?")


def cells(record: Element) -> Cells:
    """Return the common cells of an ``idinfo`` element."""
    return {
        "url": first_address(texts(record, "citation/citeinfo/onlink")),
        "title": first_text(record, "citation/citeinfo/title"),
        "description": first_text(record, "descript/abstract"),
        "keywords": texts(record, *_KEYWORD_PATHS),
        "creator": first_text(record, "citation/citeinfo/origin"),
        "type": first_text(record, "citation/citeinfo/geoform"),
        "bbox": child_texts(record.iterfind("spdom/bounding"), *_SIDES),
        "period": _periods(record),
    }


def _periods(record: Element) -> list[object]:
    """Return the single dates and the ranges in a record's time period of content."""
    periods: list[object] = []
    for single in record.iterfind("timeperd/timeinfo//sngdate"):
        if date := _date_and_time(single, "caldate", "time"):
            periods.append(date)
    for span in record.iterfind("timeperd/timeinfo//rngdates"):
        start = _date_and_time(span, "begdate", "begtime")
        end = _date_and_time(span, "enddate", "endtime")
        periods += period_between(start, end)
    return periods


def _date_and_time(element: Element, date_tag: str, time_tag: str) -> str:
    """Return a date, with its time of day if it has one and is a whole day."""
    date = _NOTE_AT_THE_END.sub("", first_text(element, date_tag))
    time = _TIME.fullmatch(first_text(element, time_tag))
    if time and _DAY.fullmatch(date):
        return f"{date}T{time['clock']}{time['zone'] or ''}"
    return date
