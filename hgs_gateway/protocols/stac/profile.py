"""What a collection's items hold: their extent, their assets, and their properties' values."""

from collections.abc import Iterable, Mapping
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
from hgs_gateway.protocols.common.facets import furthest
from hgs_gateway.protocols.stac.collections import Share

_SAMPLE = 20
_MAX_VALUES = 20
"""A field with more values than this is not summarised."""


def extent_of(site: Site, share: Share) -> Extent | None:
    """None if only its source's own collection can say."""
    source, where = share.catalogue.source, share.condition
    if share.is_whole:
        return source.extent()
    deadline = Deadline(site.settings.search_seconds)
    return share.catalogue.kept(("extent", where), lambda: source.extent_where(where, deadline))


def _first(share: Share, query: Query, deadline: Deadline) -> list[Record]:
    with closing(
        planner.matches(share.catalogue.source, query.also(share.condition), deadline)
    ) as found:
        return list(found)


def item_assets(site: Site, share: Share) -> Json:
    """As the newest items have them."""

    def find() -> Json:
        found: Json = {}
        with suppress(TooSlowError):
            for record in _first(
                share, Query(limit=_SAMPLE), Deadline(site.settings.count_seconds)
            ):
                for key, asset in share.catalogue.assets().assets(record).items():
                    held = asset if isinstance(asset, dict) else {}
                    told = {name: held[name] for name in ("type", "roles", "title") if name in held}
                    found.setdefault(key, {"title": key} | told)
        return {key: asset for key, asset in found.items() if len(asset) > 1}

    return share.catalogue.kept(("item assets", share.ids), find)


def summaries_of(site: Site, share: Share, fields: Mapping[str, Field]) -> Json:
    """A list of values, or a minimum and a maximum, for each field that has few or is a number.

    Of a source that cannot be asked quickly, only its attributes' values are told.
    """
    catalogue, deadline, found = share.catalogue, Deadline(site.settings.count_seconds), {}
    source = catalogue.source
    listed = source.schema().attribute_columns.listed
    is_quick = source.counts_quickly(own := Query(where=share.condition))

    def values(field: Field) -> list[Value]:
        if field.name in listed and share.is_whole and (field.form or not field.is_list):
            return list(field.read(source.values(str(field.name))))
        if not is_quick or field.type in (FieldType.INSTANT, FieldType.MIXED):
            return []
        if field.type is FieldType.NUMBER:
            ends = (furthest(catalogue, own, field, deadline, high=high) for high in (False, True))
            return [value for end in ends for value in end]
        seen = {
            v
            for r in _first(share, Query(limit=2 * _MAX_VALUES), deadline)
            for v in field.values(r)
        }
        if len(seen) > _MAX_VALUES:
            return []
        summary = planner.summarise(source, own, Breakdown((field,)), deadline)
        is_short = summary.is_exact and len(summary.values) <= _MAX_VALUES
        return [value for _, value in summary.values] if is_short else []

    with suppress(TooSlowError):
        for name, field in fields.items():
            if not (field.is_list and field.type is FieldType.NUMBER):
                found[name] = catalogue.kept(("values", share.ids, field), partial(values, field))
    return {name: _summary(fields[name], held) for name, held in found.items() if held}


def _summary(field: Field, values: Iterable[Any]) -> object:
    if field.type is FieldType.NUMBER:
        return {"minimum": without_point(min(values)), "maximum": without_point(max(values))}
    return sorted(set(values), key=str)


def together(summaries: list[Json]) -> Json:
    """What holds for all of several parts."""
    found: Json = {}
    for name in summaries[0] if summaries else ():
        each = [summary.get(name) for summary in summaries]
        if all(isinstance(one, list) for one in each):
            found[name] = sorted({value for one in each for value in one or ()}, key=str)
        elif all(isinstance(one, dict) for one in each):
            numbers = [number for one in each for number in (one or {}).values()]
            found[name] = {"minimum": min(numbers), "maximum": max(numbers)}
    return found
