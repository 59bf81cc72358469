"""What a collection's items hold: their extent, their assets, and their properties' values."""

from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any

from hgs_gateway.engine import planner
from hgs_gateway.engine.site import Site
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.extent import Extent
from hgs_gateway.model.fields import Field, FieldType, Value
from hgs_gateway.model.record import Record
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown
from hgs_gateway.model.values.text import without_point
from hgs_gateway.protocols.common.facets import extreme_value
from hgs_gateway.protocols.stac.collections import CollectionPart

_ITEMS_SAMPLED = 20
_MAX_VALUES = 20
"""A field with more values than this is not summarised."""


def extent_of(site: Site, part: CollectionPart) -> Extent | None:
    """Return the extent of a part's records, or None if only its source's own document can say."""
    source = part.catalogue.source
    if part.is_whole:
        return source.extent()
    where = part.condition
    deadline = Deadline(site.settings.search_seconds)
    return part.catalogue.cached(("extent", where), lambda: source.extent_where(where, deadline))


def _newest(part: CollectionPart, count: int, deadline: Deadline) -> list[Record]:
    query = Query(limit=count).also(part.condition)
    with closing(planner.matches(part.catalogue.source, query, deadline)) as records:
        return list(records)


def item_assets(site: Site, part: CollectionPart) -> Json:
    """Return a description of each asset that the newest items have, by its key."""
    return part.catalogue.cached(("item assets", part.ids), lambda: _sampled_assets(site, part))


def _sampled_assets(site: Site, part: CollectionPart) -> Json:
    """Describe each asset as the newest item with its key has it. If time runs out, stop there."""
    described: Json = {}
    with suppress(TooSlowError):
        for record in _newest(part, _ITEMS_SAMPLED, Deadline(site.settings.count_seconds)):
            for key, asset in part.catalogue.assets().assets(record).items():
                members = asset if isinstance(asset, dict) else {}
                about = {
                    name: members[name] for name in ("type", "roles", "title") if name in members
                }
                described.setdefault(key, {"title": key} | about)
    # A title alone does not describe an asset.
    return {key: description for key, description in described.items() if len(description) > 1}


def summaries_of(site: Site, part: CollectionPart, fields: Mapping[str, Field]) -> Json:
    """Return a minimum and a maximum for each number, and a list for each field of few values.

    Of a source that cannot be asked quickly, only its attributes' values are told. The fields
    that are not reached in time are left out.
    """
    finder = _ValueFinder(part, Deadline(site.settings.count_seconds))
    summaries = {}
    with suppress(TooSlowError):
        for name, field in fields.items():
            if field.is_list and field.type is FieldType.NUMBER:
                continue
            values = part.catalogue.cached(
                ("values", part.ids, field), partial(finder.values, field)
            )
            if values:
                summaries[name] = _summary(field, values)
    return summaries


class _ValueFinder:
    """Finds the values that summarise the fields of one part of a collection."""

    def __init__(self, part: CollectionPart, deadline: Deadline) -> None:
        self._part = part
        self._deadline = deadline
        self._source = part.catalogue.source
        self._listed_columns = self._source.schema().attribute_columns.listed
        self._query = Query(where=part.condition)
        self._counts_quickly = self._source.counts_quickly(self._query)

    def values(self, field: Field) -> list[Value]:
        """Return a field's few values, or a number's extremes, or none if it has no summary."""
        # The source lists whole cells, which are not the members of a column of lists. They
        # do serve where the field's rewrites make a list out of one cell.
        is_listed = field.name in self._listed_columns and (field.rewrites or not field.is_list)
        if is_listed and self._part.is_whole:
            return list(field.read(self._source.values(str(field.name))))
        if not self._counts_quickly or field.type in (FieldType.INSTANT, FieldType.MIXED):
            return []
        if field.type is FieldType.NUMBER:
            return self._extreme(field, high=False) + self._extreme(field, high=True)
        return self._few_values(field)

    def _extreme(self, field: Field, *, high: bool) -> list[Value]:
        return extreme_value(self._part.catalogue, self._query, field, self._deadline, high=high)

    def _few_values(self, field: Field) -> list[Value]:
        """Return all of a field's values, or none if they are too many or may not be all."""
        # A sample shows cheaply that a field such as a file's name has too many.
        sample = _newest(self._part, 2 * _MAX_VALUES, self._deadline)
        if len({value for record in sample for value in field.values(record)}) > _MAX_VALUES:
            return []
        summary = planner.summarise(self._source, self._query, Breakdown((field,)), self._deadline)
        if not summary.is_exact or len(summary.values) > _MAX_VALUES:
            return []
        return [value for _, value in summary.values]


def _summary(field: Field, values: list[Any]) -> object:
    if field.type is FieldType.NUMBER:
        return {"minimum": without_point(min(values)), "maximum": without_point(max(values))}
    return sorted(set(values), key=str)


def merged_summary(summaries: list[Any]) -> list[object] | Json | None:
    """Return one field's summary over several parts, or None unless all have one of one kind."""
    if all(isinstance(summary, list) for summary in summaries):
        return sorted({value for summary in summaries for value in summary}, key=str)
    if all(isinstance(summary, dict) for summary in summaries):
        return {
            "minimum": min(summary["minimum"] for summary in summaries),
            "maximum": max(summary["maximum"] for summary in summaries),
        }
    return None
