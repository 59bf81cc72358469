"""The aggregation extension, answered from counts and from the summary of a search."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError, did_you_mean, quoted
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.summaries import added
from hgs_gateway.http.messages import Reply, Request
from hgs_gateway.model.fields import END, START, FieldType
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.search.summary import Breakdown
from hgs_gateway.model.values.text import as_text
from hgs_gateway.protocols.common.areas import is_number
from hgs_gateway.protocols.common.facets import extreme_value, summary_of, summary_seconds
from hgs_gateway.protocols.common.json_replies import clamped, json_reply, link
from hgs_gateway.protocols.common.ogc_parameters import read_parameters
from hgs_gateway.protocols.stac.collections import (
    CollectionPart,
    collection_field,
    is_addressable,
    parts_of_one,
)
from hgs_gateway.protocols.stac.search import CRITERIA, ask

PARAMETERS = (*CRITERIA, "aggregations")
_BUCKETS = "frequency_distribution"
_GENERAL = {
    "total_count": "integer",
    "datetime_min": "datetime",
    "datetime_max": "datetime",
    "datetime_frequency": _BUCKETS,
    "collection_frequency": _BUCKETS,
    "grid_frequency": _BUCKETS,
}
"""The aggregations that every collection has, each with its type."""
_WITHOUT_SUMMARY = {"total_count", "datetime_min", "datetime_max", "collection_frequency"}
_DROPPED_PREFIX = r"^(?:eo|view|source):"


def aggregations(site: Site, request: Request, key: str | None) -> Reply:
    """Answer with the aggregations that a collection has, or with no `key`, the whole site."""
    of_fields = _field_aggregations(parts_of_one(site, key))
    types = _GENERAL | dict.fromkeys(of_fields, _BUCKETS)
    document = {
        "type": "AggregationCollection",
        "aggregations": [{"name": name, "data_type": kind} for name, kind in types.items()],
        "links": _links(request, key, "aggregations"),
    }
    return json_reply(document)


def aggregate(site: Site, request: Request, key: str | None) -> Reply:
    """Answer with some aggregations of all that matches a search."""
    with Search(site) as search:
        criteria = read_parameters(request, search.deadline, PARAMETERS)
        parts, _ = ask(site, request, key, criteria, search)
        names = criteria.aggregations or ["total_count"]
        columns = _field_aggregations(parts)
        if parts:  # With nothing to search, there is no telling which names are good.
            _require_known(names, [*_GENERAL, *columns])
        counts = _Counts(
            site, search, parts, criteria.area, names, columns, is_exact=not search.is_narrowed
        )
        results = [counts.aggregation(name) for name in names]
    document = {
        "type": "AggregationCollection",
        "aggregations": results,
        "hgs:exact": counts.is_exact,
        "links": _links(request, key, "aggregate"),
    }
    return json_reply(document)


def _require_known(names: list[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            hint = did_you_mean(name[:100], known)
            raise RequestError(f"There is no aggregation {quoted(name)} here{hint}.")


def _field_aggregations(parts: list[CollectionPart]) -> dict[str, set[str]]:
    """Return the aggregations of fields, each with the names that the summary counts it under.

    ``eo:cloud_cover`` gives ``eo:cloud_cover_frequency``, and ``cloud_cover_frequency`` too.
    """
    aggregations: dict[str, set[str]] = {}
    for part in parts:
        schema = part.catalogue.schema()
        ranged = schema.attribute_columns.ranged
        for name, spec in schema.properties.items():
            field = spec.field
            if not isinstance(field.name, str):  # It is a part such as the title, and no column.
                continue
            has_buckets = field.type in (FieldType.TEXT, FieldType.BOOLEAN) or field.name in ranged
            if field.rewrites and not has_buckets:
                continue
            # A rewritten field has other values than its column, and so goes by its STAC name.
            counted_as = name if field.rewrites else field.name
            short_name = re.sub(_DROPPED_PREFIX, "", name).replace(":", "_")
            for spelling in short_name, name:
                aggregations.setdefault(f"{spelling}_frequency", set()).add(counted_as)
    return aggregations


@dataclass
class _Counts:
    """The counts behind one request's aggregations. Each is made only if one of them needs it."""

    site: Site
    search: Search
    parts: list[CollectionPart]
    area: Area | None
    names: list[str]
    """The aggregations that are asked for."""
    columns: Mapping[str, set[str]]
    """What `_field_aggregations` gives for the parts."""
    is_exact: bool
    """Whether every count so far is exact."""

    @cached_property
    def summary(self) -> Json:
        """The summary of the search, with every field that is asked for."""
        counted = [column for name in self.names for column in self.columns.get(name, ())]
        summary = summary_of(self.site, self.search, self.area, counted)
        self.is_exact &= summary["exact"]
        return summary

    @cached_property
    def matched(self) -> int:
        """How many records match. If the summary is needed anyway, it says."""
        if not _WITHOUT_SUMMARY.issuperset(self.names):
            return int(self.summary["matched"])
        total = self.search.count(summary_seconds(self.site))
        self.is_exact &= total.is_exact
        return total.matched

    def aggregation(self, name: str) -> Json:
        """Return one aggregation, as the reply has it."""
        head = {"name": name, "data_type": _GENERAL.get(name, _BUCKETS)}
        if name == "total_count":
            return head | {"value": self.matched}
        if name in ("datetime_min", "datetime_max"):
            return head | {"value": self._furthest_time(high=name == "datetime_max")}
        buckets = added(self._buckets(name), "frequency")
        overflow = max(0, self.matched - sum(bucket["frequency"] for bucket in buckets))
        return head | {"overflow": overflow, "buckets": buckets}

    def _buckets(self, name: str) -> Iterable[Json]:
        """Return an aggregation's buckets. Those with one key are still to be added up."""
        if name == "collection_frequency":
            return self._collection_buckets()
        summary = self.summary
        if name == "datetime_frequency":
            return map(_time_bucket, summary["time"])
        if name == "grid_frequency":
            return map(_grid_bucket, summary["grid"])
        return [
            _field_bucket(entry)
            for column in sorted(self.columns.get(name, ()))
            for entry in summary["fields"].get(column, ())
        ]

    def _collection_buckets(self) -> Iterator[Json]:
        """Yield each catalogue's counts by the collection that its items go out in."""
        site = self.site
        fields = {part.catalogue: collection_field(site, part) for part in self.parts}
        summaries = self.search.summarise(
            lambda catalogue: Breakdown((fields[catalogue],)), summary_seconds(site)
        )
        for catalogue, summary in summaries.items():
            self.is_exact &= summary.is_exact
            for (_, id), count in summary.values.items():
                served_in = id if is_addressable(site, str(id)) else catalogue.key
                yield _bucket(served_in, "string", count)

    def _furthest_time(self, *, high: bool) -> str | None:
        """Return the earliest start, or if `high` the latest end, or None if no match is dated."""
        side = END if high else START
        instants = [
            float(instant)
            for catalogue, query in self.search.queries.items()
            for instant in extreme_value(catalogue, query, side, self.search.deadline, high=high)
        ]
        if not instants:
            return None
        return clamped(max(instants) if high else min(instants))


def _bucket(key: object, data_type: str, count: int) -> Json:
    return {"key": key, "data_type": data_type, "frequency": count}


def _time_bucket(step: Json) -> Json:
    return _bucket(step["start"], "datetime", step["count"]) | {"to": step["end"]}


def _grid_bucket(cell: Json) -> Json:
    return _bucket(",".join(map(str, cell["bbox"])), "string", cell["count"])


def _field_bucket(entry: Json) -> Json:
    """Return the bucket for a summary's entry, which counts one value or a range of numbers."""
    if "value" in entry:
        data_type = "numeric" if is_number(entry["value"]) else "string"
        return _bucket(as_text(entry["value"]), data_type, entry["count"])
    ends = {"from": entry.get("min"), "to": entry.get("below", entry.get("max"))}
    key = "-".join("*" if end is None else as_text(end) for end in ends.values())
    closed_ends = {side: end for side, end in ends.items() if end is not None}
    return _bucket(key, "numeric", entry["count"]) | closed_ends


def _links(request: Request, key: str | None, name: str) -> list[Json]:
    addresses = request.addresses
    return [link("self", f"{addresses.stac(key)}/{name}"), link("root", addresses.stac())]
