"""The aggregation extension, from the summary."""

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
from hgs_gateway.protocols.common.facets import furthest, summary_of, summary_seconds
from hgs_gateway.protocols.common.json_replies import clamped, json_reply, link
from hgs_gateway.protocols.common.ogc_parameters import read_parameters
from hgs_gateway.protocols.stac.collections import Share, collection_field, is_kept, shares_of_one
from hgs_gateway.protocols.stac.search import CRITERIA, ask

PARAMETERS = (*CRITERIA, "aggregations")
_BUCKETS = "frequency_distribution"
_GENERAL = {
    "total_count": "integer", "datetime_min": "datetime", "datetime_max": "datetime",
    "datetime_frequency": _BUCKETS, "collection_frequency": _BUCKETS, "grid_frequency": _BUCKETS,
}  # fmt: skip
_WITHOUT_SUMMARY = {"total_count", "datetime_min", "datetime_max", "collection_frequency"}


def _by_field(shares: list[Share]) -> dict[str, set[str]]:
    """The columns behind each. ``eo:cloud_cover`` also gives ``cloud_cover_frequency``."""
    found: dict[str, set[str]] = {}
    for share in shares:
        schema = share.catalogue.schema()
        ranged = schema.attribute_columns.ranged
        for name, spec in schema.properties.items():
            field = spec.field
            is_counted = field.type in (FieldType.TEXT, FieldType.BOOLEAN) or field.name in ranged
            if isinstance(field.name, str) and (is_counted or not field.form):
                short = re.sub(r"^(?:eo|view|source):", "", name).replace(":", "_")
                shown = name if field.form else field.name
                for spelling in dict.fromkeys([short, name]):
                    found.setdefault(f"{spelling}_frequency", set()).add(shown)
    return found


def aggregations(site: Site, request: Request, key: str | None) -> Reply:
    kinds = _GENERAL | dict.fromkeys(_by_field(shares_of_one(site, key)), _BUCKETS)
    return json_reply({
        "type": "AggregationCollection",
        "aggregations": [{"name": name, "data_type": kind} for name, kind in kinds.items()],
        "links": _links(request, key, "aggregations"),
    })  # fmt: skip


def aggregate(site: Site, request: Request, key: str | None) -> Reply:
    with Search(site) as search:
        criteria = read_parameters(request, search.deadline, PARAMETERS)
        shares, _ = ask(site, request, key, criteria, search)
        columns, names = _by_field(shares), criteria.aggregations or ["total_count"]
        for name in (name for name in names if name not in _GENERAL | columns and shares):
            hint = did_you_mean(name[:100], [*_GENERAL, *columns])
            raise RequestError(f"There is no aggregation {quoted(name)} here{hint}.")
        counts = _Counts(
            site, search, shares, criteria.area, names, columns, not search.is_narrowed
        )
        made = [counts.aggregation(name) for name in names]
    return json_reply({
        "type": "AggregationCollection", "aggregations": made, "hgs:exact": counts.is_exact,
        "links": _links(request, key, "aggregate"),
    })  # fmt: skip


@dataclass
class _Counts:
    """Each count is made only if an aggregation needs it."""

    site: Site
    search: Search
    shares: list[Share]
    area: Area | None
    names: list[str]
    columns: Mapping[str, set[str]]
    is_exact: bool = True

    @cached_property
    def summary(self) -> Json:
        counted = [column for name in self.names for column in self.columns.get(name, ())]
        found = summary_of(self.site, self.search, self.area, counted)
        self.is_exact &= found["exact"]
        return found

    @cached_property
    def matched(self) -> int:
        if not _WITHOUT_SUMMARY.issuperset(self.names):
            return int(self.summary["matched"])
        total = self.search.count(summary_seconds(self.site))
        self.is_exact &= total.is_exact
        return total.matched

    def aggregation(self, name: str) -> Json:
        head = {"name": name, "data_type": _GENERAL.get(name, _BUCKETS)}
        if name == "total_count":
            return head | {"value": self.matched}
        if name in ("datetime_min", "datetime_max"):
            return head | {"value": self._furthest(high=name == "datetime_max")}
        buckets = added(self._buckets(name), "frequency")
        overflow = max(0, self.matched - sum(bucket["frequency"] for bucket in buckets))
        return head | {"overflow": overflow, "buckets": buckets}

    def _buckets(self, name: str) -> Iterable[Json]:
        if name == "collection_frequency":
            return self._collections()
        found = self.summary
        if name == "datetime_frequency":
            return (_bucket(s["start"], "datetime", s) | {"to": s["end"]} for s in found["time"])
        if name == "grid_frequency":
            return (_bucket(",".join(map(str, c["bbox"])), "string", c) for c in found["grid"])
        columns = sorted(self.columns.get(name, ()))
        return (_of_field(entry) for c in columns for entry in found["fields"].get(c, ()))

    def _collections(self) -> Iterator[Json]:
        site = self.site
        fields = {share.catalogue: collection_field(site, share) for share in self.shares}
        found = self.search.summarise(lambda c: Breakdown((fields[c],)), summary_seconds(site))
        for catalogue, summary in found.items():
            self.is_exact &= summary.is_exact
            for (_, id), count in summary.values.items():
                key = id if is_kept(site, str(id)) else catalogue.key
                yield _bucket(key, "string", {"count": count})

    def _furthest(self, *, high: bool) -> str | None:
        side, deadline = END if high else START, self.search.deadline
        ends = [
            float(end)
            for catalogue, query in self.search.queries.items()
            for end in furthest(catalogue, query, side, deadline, high=high)
        ]
        return clamped((max if high else min)(ends)) if ends else None


def _bucket(key: object, kind: str, entry: Json) -> Json:
    return {"key": key, "data_type": kind, "frequency": entry["count"]}


def _of_field(entry: Json) -> Json:
    if "value" in entry:
        is_number = type(entry["value"]) in (int, float)
        return _bucket(as_text(entry["value"]), "numeric" if is_number else "string", entry)
    ends = {"from": entry.get("min"), "to": entry.get("below", entry.get("max"))}
    key = "-".join("*" if end is None else as_text(end) for end in ends.values())
    return _bucket(key, "numeric", entry) | {side: n for side, n in ends.items() if n is not None}


def _links(request: Request, key: str | None, name: str) -> list[Json]:
    stac = request.addresses.stac
    return [link("self", f"{stac(key)}/{name}"), link("root", stac())]
