"""How all that matches a search falls by attribute, time and place, as one JSON document."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import cast

from hgs_gateway.engine import planner
from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import UnavailableError
from hgs_gateway.formats import summaries
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import NOTHING, Field, FieldType, Value
from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.search.conditions import Condition, Range
from hgs_gateway.model.search.order import SortKey
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.search.summary import Breakdown, Summary
from hgs_gateway.model.values.text import without_point
from hgs_gateway.model.values.time import ALWAYS, Instant, iso_instant

_COUNTED_AS_TYPED = (FieldType.NUMBER, FieldType.BOOLEAN, FieldType.MIXED)


class _Facets:
    """What to count in one catalogue, and how to tell of it."""

    def __init__(self, catalogue: Catalogue, names: Sequence[str]) -> None:
        self.fields: list[tuple[str, Field, dict[Value, int]]] = []
        """A name, the field, and the id of the object for each of its values."""
        self.objects: list[tuple[str, Json, Condition]] = []
        roots = catalogue.attributes()
        known = {name: spec.field for name, spec in catalogue.schema().fields.items()}
        for root in roots:
            if root.lists_values:
                field = known.get(root.column, NOTHING)
                is_typed = field.type in _COUNTED_AS_TYPED and not field.is_list
                field = field if is_typed and field.name == root.column else Field(root.column)
                ids = {value: c.id for c in root.children for value in field.read([c.name])}
                self.fields.append((root.column, field, ids))
            else:
                self.objects += [
                    (c.column or root.name, _label(c), c.select([c.id]))
                    for c in root.walk()
                    if c.tests or c is not root
                ]
        given = {item.column for root in roots for item in root.walk()}
        self.fields += [
            (name, known[name], {}) for name in names if name in known and name not in given
        ]

    def breakdown(self, cell: int) -> Breakdown:
        return Breakdown(
            tuple(f for _, f, _ in self.fields), tuple(c for _, _, c in self.objects), cell
        )

    def entries(self, summary: Summary) -> Iterator[tuple[str, Json]]:
        for (number, value), count in summary.values.items():
            name, field, ids = self.fields[number]
            id = {"id": ids[value]} if value in ids else {}
            yield name, {"value": _shown(value, field), "count": count, **id}
        for number, (name, label, _) in enumerate(self.objects):
            yield name, label | {"count": summary.passed[number]}


def _label(item: AttributeObject) -> Json:
    match item.tests:
        case [Range(_, low, high, _, has_high)]:
            bounds = {"min": low, "max" if has_high else "below": high}
            return {n: v for n, v in bounds.items() if v is not None} | {"count": 0, "id": item.id}
    return {"value": item.name, "count": 0, "id": item.id}


def _shown(value: Value, field: Field) -> object:
    if field.type is FieldType.INSTANT:
        return ".." if value in ALWAYS else iso_instant(cast(Instant, value))
    return without_point(value)


def furthest(
    catalogue: Catalogue, query: Query, field: Field, deadline: Deadline, *, high: bool
) -> list[Value]:
    """The least or the greatest value among the matches, or none."""
    first = replace(query.also(Range(field)), order=(SortKey(field, high),), limit=1)
    with closing(planner.matches(catalogue.source, first, deadline)) as records:
        return [value for record in records for value in field.values(record)]


def summary_seconds(site: Site) -> float:
    return 5 * site.settings.count_seconds


def summary_of(
    site: Site, search: Search, area: Area | None, names: Sequence[str] = (), *, cell: int = 0
) -> Json:
    """The grid suits the area, or has this `cell`. `names` are more fields to count."""
    facets, cell = {}, cell or summaries.cell_for(area)
    for catalogue in list(search.queries):
        try:
            facets[catalogue] = _Facets(catalogue, names)
        except UnavailableError as error:
            search.give_up_on(catalogue, error)
    found = search.summarise(lambda c: facets[c].breakdown(cell), summary_seconds(site))
    fields: dict[str, list[Json]] = {}
    for catalogue, one in found.items():
        fields |= {name: [] for name, _, _ in facets[catalogue].fields if name not in fields}
        for name, entry in facets[catalogue].entries(one):
            fields.setdefault(name, []).append(entry)
    document = summaries.document({c.key: one for c, one in found.items()}, fields)
    document["exact"] &= not (search.missing or search.is_narrowed)
    return document
