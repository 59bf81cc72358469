"""Read CKAN's datasets. It has no fields for place and time, so portals add their own, or extras.

Portals spell those in many ways, so they are compared in lower case and without punctuation.
"""

import re
from typing import Any, cast

from hgs_gateway.ingest.readers.metadata.common import (
    PROBLEMS,
    Problem,
    best_address,
    period_between,
    title_and_description,
)
from hgs_gateway.ingest.readers.metadata.coverage import parsed_if_json, periods_of, place_of
from hgs_gateway.ingest.readers.metadata.paths import first_text, texts, values_at
from hgs_gateway.ingest.rows import Cells
from hgs_gateway.ingest.vocabulary import means

# These match names such as "temporal_coverage-from", "end_date" and "time_period".
_COVERAGE = r"(?:temporals?|time(?:period)?|period|data(?:set)?|date)?(?:coverage|extent|range)?"
_START_NAME = re.compile(rf"{_COVERAGE}(?:start|begin|beginning|from)(?:date)?(?:time)?")
_END_NAME = re.compile(rf"{_COVERAGE}(?:end|ending|stop|to|until)(?:date)?(?:time)?")
_PERIOD_NAME = re.compile(r"temporals?(?:coverage|extent)?|timeperiod|datasetdate|acquisitiondate")
_PLACE_NAMES = ("spatial", "spatialgeom", "spatialcoverage", "spatialbbox", "bbox", "geometry")
_SIDE_NAMES = ("bboxwestlong", "bboxsouthlat", "bboxeastlong", "bboxnorthlat")
_DESCRIPTION_PATHS = ("notes", "notes/*", "notes_translated/*", "description", "description/*")
_DATE = re.compile(r"\d{4}-\d\d")


def is_dataset(dataset: dict[str, Any]) -> bool:
    """Tell whether an object has the members that a CKAN dataset always has."""
    return "name" in dataset and ("extras" in dataset or "resources" in dataset)


def cells(dataset: dict[str, Any]) -> Cells:
    """Return the common cells of a dataset."""
    extras = _extras(dataset)
    fields = {
        re.sub(r"[\W_]", "", name.lower()): value
        for name, value in [*extras.items(), *dataset.items()]
        if value
    }
    place = _place(fields)
    periods = _periods(fields)
    problems = cast(list[Problem], place.get(PROBLEMS, []))
    if not periods:
        problems += _hints_at_dates(extras)
    titles = texts(dataset, "title", "title/*", "title_translated/*") or texts(dataset, "name")
    return {
        "id": first_text(dataset, "id", "name"),
        "url": _address(dataset, fields),
        **title_and_description(titles, texts(dataset, *_DESCRIPTION_PATHS)),
        "keywords": texts(dataset, "tags", "tags/name", "keywords", "keywords/*"),
        "creator": first_text(dataset, "author", "organization/title", "organization/title/*"),
        "modified": first_text(dataset, "metadata_modified"),
        "period": periods,
        **place,
        PROBLEMS: problems,
    }


def _extras(dataset: dict[str, Any]) -> dict[str, Any]:
    """Return a dataset's extras, which come as an object or as a list of keys and values."""
    extras = dataset.get("extras")
    if isinstance(extras, dict):
        return extras
    pairs = [pair for pair in values_at(extras, "") if isinstance(pair, dict)]
    return {first_text(pair, "key"): pair.get("value") for pair in pairs}


def _address(dataset: dict[str, Any], fields: dict[str, Any]) -> str:
    """Return a dataset's page, or else its resource if it has just one."""
    addresses = texts(fields, "ckanurl", "landingpage", "url")
    resources = texts(dataset, "resources/url")
    if len(resources) == 1:
        addresses += resources
    return best_address(addresses)


def _place(fields: dict[str, Any]) -> Cells:
    """Return the cells for the first field that gives a place, or that has a problem."""
    sides = (first_text(fields, name) for name in _SIDE_NAMES)
    values = [fields.get(name) for name in _PLACE_NAMES]
    values.append(",".join(side for side in sides if side))
    places = [place_of([value]) for value in values if value]
    return next((place for place in places if any(place.values())), {})


def _periods(fields: dict[str, Any]) -> list[object]:
    """Return the period from a start and an end field, or else any that a single field holds."""

    def values_named(pattern: re.Pattern[str]) -> list[Any]:
        return [parsed_if_json(value) for name, value in fields.items() if pattern.fullmatch(name)]

    start = first_text(values_named(_START_NAME), "")
    end = first_text(values_named(_END_NAME), "")
    return period_between(start, end) or periods_of(values_named(_PERIOD_NAME))


def _hints_at_dates(extras: dict[str, Any]) -> list[Problem]:
    """Point to the extras that may date the data itself, and not its metadata or publication."""
    return [
        Problem(f'undated; to use a date among its extras, set `fields.time = "extras.{key}"`')
        for key, value in extras.items()
        if _DATE.match(first_text(value, ""))
        and not means(key, "changed", "clerical")
        and "meta" not in key.lower()
    ]
