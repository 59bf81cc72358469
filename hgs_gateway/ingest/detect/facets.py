"""Find the columns that make good attributes: a few values, or a number that people choose by."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.ingest.detect.descriptive import holds_words
from hgs_gateway.ingest.detect.profile import MAX_LABEL, ColumnProfile, TableProfile
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.standard_properties import CLOUD_COVER, RESOLUTION
from hgs_gateway.model.values.text import as_number

MAX_ATTRIBUTES = 32
_MAX_DISTINCT_FRACTION = 0.7
_TECHNICAL_WORDS = ("crs", "srs", "epsg", "srid", "doi", "citation", "checksum", "schema")
_DOI_OR_CODE = re.compile(r"10\.\d{4,}/|EPSG:|urn:")


class _Scale(NamedTuple):
    """A quantity that people choose records by, and the ranges that it is offered in."""

    name_pattern: str
    """A regular expression for the `key` of a column that holds it."""
    least: float
    most: float
    """Nearly all of the column's values must lie from `least` to `most`."""
    steps: Sequence[float | None]
    """Where each range starts. None is for a first range with no lower end."""
    is_percentage: bool = False
    """Whether some sources write it from 0 to 1 instead."""


_SCALES = (
    _Scale(CLOUD_COVER, least=-1, most=100, steps=(0, 10, 30, 50, 70, 90), is_percentage=True),
    _Scale(r"mag(?:nitude)?", least=-3, most=11, steps=(None, 3, 4, 5, 6, 7)),
    _Scale(RESOLUTION, least=0, most=1e6, steps=(0, 0.5, 1, 5, 15, 50, 250)),
)


def find_attributes(
    columns: list[ColumnProfile], profile: TableProfile
) -> tuple[ObjectSettings, ...]:
    """Return an attribute for each text column that repeats a handful of distinct values."""
    names = [column.name for column in columns if _holds_categories(column, profile)]
    return tuple(ObjectSettings(name=name, column=name) for name in names[:MAX_ATTRIBUTES])


def is_useful(attribute: ColumnProfile) -> bool:
    """Tell whether an attribute is worth listing.

    People choose by what a record is of, not by its notation or by a code for one thing.
    """
    if attribute.has_word(*_TECHNICAL_WORDS):
        return False
    return attribute.fraction(lambda value: _DOI_OR_CODE.match(str(value))) < 0.5


def find_ranges(
    columns: list[ColumnProfile], types: dict[str, DataType]
) -> Iterator[ObjectSettings]:
    """Yield an attribute of ranges for each well-known quantity, from the first column that fits.

    The steps are fixed, and not taken from the data, so that the ranges' ids stay the same.
    """
    varying_numbers = [
        column
        for column in columns
        if types.get(column.name) == "number" and len(set(column.texts)) > 1
    ]
    for scale in _SCALES:
        for column in varying_numbers:
            if steps := _steps_for(column, scale):
                ranges = tuple(_range(low, below) for low, below in pairwise([*steps, None]))
                yield ObjectSettings(name=column.name, column=column.name, objects=ranges)
                break


def _holds_categories(column: ColumnProfile, profile: TableProfile) -> bool:
    """Tell whether a column repeats a few short texts, which a visitor could choose among."""
    all_values = profile.few.get(column.name, ())
    if len(all_values) <= 1 or max(map(len, all_values)) > MAX_LABEL:
        return False
    do_repeat = len(set(column.texts)) <= max(1, _MAX_DISTINCT_FRACTION * len(column.texts))
    return do_repeat and holds_words(column)


def _steps_for(column: ColumnProfile, scale: _Scale) -> Sequence[float | None]:
    """Return a scale's steps in a column's own unit, or none if it does not hold that quantity."""
    if not re.fullmatch(scale.name_pattern, column.key):
        return ()
    numbers = [number for number in map(as_number, column.values) if number is not None]
    plausible = [number for number in numbers if scale.least <= number <= scale.most]
    if len(plausible) < 0.9 * len(numbers):
        return ()
    # Decimals that never pass 1 are fractions of one, so the steps are scaled to match.
    if scale.is_percentage and max(numbers) <= 1 and any(number % 1 for number in numbers):
        return [step / 100 if step else step for step in scale.steps]
    return scale.steps


def _range(low: float | None, below: float | None) -> ObjectSettings:
    """Return the Explain object for the values from `low` to just under `below`. None is open."""
    if low is None:
        name = f"Below {below:g}"
    elif below is None:
        name = f"{low:g} and above"
    else:
        name = f"{low:g} to {below:g}"
    return ObjectSettings(name=name, min=low, below=below)
