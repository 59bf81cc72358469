"""Write records as HGS entries."""

from collections.abc import Mapping
from typing import cast

from hgs_gateway.formats.hgs_values import write_coverage, write_period
from hgs_gateway.formats.rfc822 import Block, one_line
from hgs_gateway.model.record import ASSETS, Record
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import iso_period


def write_entry(record: Record, uri: str, query: Query) -> str:
    """An entry, after a blank line. `uri` must be free of control codes already."""
    name, about = record.title or record.id, record.description
    if not (name + about).isprintable():
        name, about = one_line(name), one_line(about)
    text = (
        f"\nURI: {uri}\nName: {name}\nDescription: {about}\n"
        if about
        else f"\nURI: {uri}\nName: {name}\n"
    )
    if footprint := record.footprint:
        if len(footprint.boxes) == 1:
            text += f"Coverage: {write_coverage(footprint.boxes[0])}\n"
        else:
            touched = (
                query.area.touched_parts(footprint) if query.area else [True] * len(footprint.boxes)
            )
            for hits, box in sorted(
                zip(touched, footprint.boxes, strict=True), key=lambda p: not p[0]
            ):
                text += f"{'Coverage' if hits else 'OtherCoverage'}: {write_coverage(box)}\n"
    if record.periods:
        for part in sorted(record.periods, key=lambda part: not query.dates.meets(part)):
            text += (
                f"{'Period' if query.dates.meets(part) else 'OtherPeriod'}: {write_period(part)}\n"
            )
        text += f"X-Dates: {' '.join(map(iso_period, record.periods))}\n"
    elif period := record.period:
        text += f"Period: {write_period(period)}\nX-Dates: {iso_period(period)}\n"
    if record.link:
        text += f"X-Link: {record.link}\n"
    return text


def field_lines(fields: Mapping[str, object]) -> Block:
    """A line for each that has a value, and for each asset."""
    pairs: list[tuple[str, object]] = []
    for name, value in fields.items():
        is_assets = name == ASSETS and isinstance(value, dict)
        pairs += (
            [(f"asset {n}", v) for n, v in cast("dict[str, str]", value).items()]
            if is_assets
            else [(name, value)]
        )
    return [
        ("X-Field", f"{name}: {as_text(value)}") for name, value in pairs if value not in (None, [])
    ]
