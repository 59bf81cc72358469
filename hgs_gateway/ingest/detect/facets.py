"""Find the columns that make good attributes: a few values, or a number that people choose by."""

import re
from collections.abc import Iterator, Sequence

from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.ingest.detect.descriptive import is_words
from hgs_gateway.ingest.detect.profile import MAX_LABEL, ColumnProfile, TableProfile
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.standard_properties import CLOUD_COVER, RESOLUTION
from hgs_gateway.model.values.text import as_number

MAX_ATTRIBUTES = 32
_NOT_CHOSEN_BY = ("crs", "srs", "epsg", "srid", "doi", "citation", "checksum", "schema")
_CODED = re.compile(r"10\.\d{4,}/|EPSG:|urn:")
# A column's name, the values that fit it, and where each range starts.
_RANGES: tuple[tuple[str, tuple[float, float], Sequence[float | None]], ...] = (
    (CLOUD_COVER, (-1, 100), (0, 10, 30, 50, 70, 90)),
    (r"mag(?:nitude)?", (-3, 11), (None, 3, 4, 5, 6, 7)),
    (RESOLUTION, (0, 1e6), (0, 0.5, 1, 5, 15, 50, 250)),
)  # fmt: skip


def find_attributes(
    columns: list[ColumnProfile], profile: TableProfile
) -> tuple[ObjectSettings, ...]:
    """The text columns with a handful of distinct values that repeat."""
    found = [
        column
        for column in columns
        if len(values := profile.few.get(column.name, ())) > 1
        and max(map(len, values)) <= MAX_LABEL
        and len(set(column.texts)) <= max(1, 0.7 * len(column.texts))
        and is_words(column)
    ]
    return tuple(ObjectSettings(name=c.name, column=c.name) for c in found[:MAX_ATTRIBUTES])


def is_useful(attribute: ColumnProfile) -> bool:
    """People choose by what a record is of, not by its notation or by a code for one thing."""
    return (
        not attribute.has(_NOT_CHOSEN_BY) and attribute.share(lambda v: _CODED.match(str(v))) < 0.5
    )


def find_ranges(
    columns: list[ColumnProfile], types: dict[str, DataType]
) -> Iterator[ObjectSettings]:
    """Attributes for the numbers that people choose by. The steps are fixed, so that ids stay."""
    numbers = [c for c in columns if types.get(c.name) == "number" and len(set(c.texts)) > 1]
    for pattern, (least, most), steps in _RANGES:
        for column in (c for c in numbers if re.fullmatch(pattern, c.key)):
            values = [n for value in column.values if (n := as_number(value)) is not None]
            if sum(least <= n <= most for n in values) < 0.9 * len(values):
                continue
            is_share = pattern is CLOUD_COVER and max(values) <= 1 and any(n % 1 for n in values)
            bounds = [step / 100 if is_share and step else step for step in steps]
            objects = tuple(map(_range, bounds, [*bounds[1:], None]))
            yield ObjectSettings(name=column.name, column=column.name, objects=objects)
            break


def _range(low: float | None, below: float | None) -> ObjectSettings:
    name = (
        f"Below {below:g}"
        if low is None
        else f"{low:g} and above"
        if below is None
        else f"{low:g} to {below:g}"
    )
    return ObjectSettings(name=name, min=low, below=below)
