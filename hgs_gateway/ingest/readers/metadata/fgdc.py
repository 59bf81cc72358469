"""FGDC CSDGM, from its ``idinfo`` section. It has no id, so a record is known by its file."""

import re
from xml.etree.ElementTree import Element

from hgs_gateway.ingest.readers.metadata.common import boxes, first, first_address, span, texts
from hgs_gateway.ingest.rows import Cells


def cells(record: Element) -> Cells:
    days = record.findall("timeperd/timeinfo//sngdate")
    periods: list[object] = [when for day in days if (when := _when(day, "caldate", "time"))]
    for period in record.iterfind("timeperd/timeinfo//rngdates"):
        periods += span(_when(period, "begdate", "begtime"), _when(period, "enddate", "endtime"))
    return {
        "url": first_address(texts(record, "citation/citeinfo/onlink")),
        "title": first(record, "citation/citeinfo/title"),
        "description": first(record, "descript/abstract"),
        "keywords": texts(
            record, *(f"keywords/*/{kind}key" for kind in ("theme", "place", "strat", "temp"))
        ),
        "creator": first(record, "citation/citeinfo/origin"),
        "type": first(record, "citation/citeinfo/geoform"),
        "bbox": boxes(record.iterfind("spdom/bounding"), "westbc", "southbc", "eastbc", "northbc"),
        "period": periods,
    }


def _when(element: Element, date_name: str, time_name: str) -> str:
    date = re.sub(r"\s*\(.*\)$", "", first(element, date_name))  # A remark may follow it.
    clock = re.fullmatch(r"(\d{4}(?:\d\d)?)\d*(Z|[-+]\d{4})?", first(element, time_name))
    return f"{date}T{clock[1]}{clock[2] or ''}" if clock and re.fullmatch(r"\d{8}", date) else date
