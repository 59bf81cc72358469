"""Write records as HGS entries."""

from collections.abc import Mapping

from hgs_gateway.formats.hgs_values import write_coverage, write_period
from hgs_gateway.formats.rfc822 import Block, one_line
from hgs_gateway.model.geometry.space import Area, Footprint
from hgs_gateway.model.record import ASSETS, Record
from hgs_gateway.model.search.conditions import During
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Period, iso_period


def write_entry(record: Record, uri: str, query: Query) -> str:
    """Return a record's entry, after a blank line. `uri` must be free of control codes already."""
    name = record.title or record.id
    description = record.description
    if not (name.isprintable() and description.isprintable()):
        name = one_line(name)
        description = one_line(description)
    text = f"\nURI: {uri}\nName: {name}\n"
    if description:
        text += f"Description: {description}\n"
    if footprint := record.footprint:
        if len(footprint.boxes) == 1:
            text += f"Coverage: {write_coverage(footprint.boxes[0])}\n"
        else:
            text += _coverage_lines(footprint, query.area)
    if record.periods:
        text += _period_lines(record.periods, query.dates)
    elif period := record.period:
        text += f"Period: {write_period(period)}\nX-Dates: {iso_period(period)}\n"
    if record.link:
        text += f"X-Link: {record.link}\n"
    return text


def _coverage_lines(footprint: Footprint, area: Area | None) -> str:
    """Return a line for each part of a footprint, with those that touch the area first."""
    touched = area.touched_parts(footprint) if area else [True] * len(footprint.boxes)
    matching = []
    others = []
    for box, is_touched in zip(footprint.boxes, touched, strict=True):
        if is_touched:
            matching.append(f"Coverage: {write_coverage(box)}\n")
        else:
            others.append(f"OtherCoverage: {write_coverage(box)}\n")
    return "".join(matching + others)


def _period_lines(periods: tuple[Period, ...], dates: During) -> str:
    """Return a line for each period, those that meet the dates first, and one of them all."""
    matching = []
    others = []
    for period in periods:
        if dates.meets(period):
            matching.append(f"Period: {write_period(period)}\n")
        else:
            others.append(f"OtherPeriod: {write_period(period)}\n")
    in_iso_8601 = " ".join(iso_period(period) for period in periods)
    return "".join(matching + others) + f"X-Dates: {in_iso_8601}\n"


def field_lines(fields: Mapping[str, object]) -> Block:
    """Return an ``X-Field`` line for each field that has a value, and for each asset."""
    pairs: list[tuple[str, object]] = []
    for name, value in fields.items():
        if name == ASSETS and isinstance(value, dict):
            pairs += [(f"asset {key}", address) for key, address in value.items()]
        elif value != []:  # An empty line would read back as a list of one empty text.
            pairs.append((name, value))
    return [("X-Field", f"{name}: {as_text(value)}") for name, value in pairs if value is not None]
