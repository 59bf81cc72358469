"""Summarise all that matches a search by attribute, time and place, as one JSON document."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple, cast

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
_TIMES_LONGER_THAN_A_COUNT = 5


class _FieldFacet(NamedTuple):
    """A field whose every value is counted."""

    name: str
    field: Field
    object_ids: dict[Value, int]
    """The id of the Explain object for each value that has one."""


class _ObjectFacet(NamedTuple):
    """An Explain object, such as a range of numbers, whose matches are counted."""

    name: str
    """The name that it is listed under."""
    label: Json
    condition: Condition


class _Facets:
    """What to count in one catalogue, and how to report the counts."""

    def __init__(self, catalogue: Catalogue, names: Sequence[str]) -> None:
        """Choose the catalogue's attributes, and those of the named fields that are not one."""
        self.fields: list[_FieldFacet] = []
        self.objects: list[_ObjectFacet] = []
        roots = catalogue.attributes()
        known = {name: spec.field for name, spec in catalogue.schema().fields.items()}
        for root in roots:
            if root.lists_values:
                self.fields.append(_values_facet(root, known.get(root.column, NOTHING)))
            else:
                self.objects += _object_facets(root)
        attribute_columns = {item.column for root in roots for item in root.walk()}
        for name in names:
            if name in known and name not in attribute_columns:
                self.fields.append(_FieldFacet(name, known[name], {}))

    def breakdown(self, cell: int) -> Breakdown:
        """Return what the source is to count, with grid cells of this size."""
        fields = tuple(facet.field for facet in self.fields)
        conditions = tuple(facet.condition for facet in self.objects)
        return Breakdown(fields, conditions, cell)

    def entries(self, summary: Summary) -> Iterator[tuple[str, Json]]:
        """Yield each count as an entry of the document, with the name that it is listed under."""
        for (number, value), count in summary.values.items():
            name, field, object_ids = self.fields[number]
            entry = {"value": _shown(value, field), "count": count}
            if value in object_ids:
                entry["id"] = object_ids[value]
            yield name, entry
        for number, facet in enumerate(self.objects):
            yield facet.name, facet.label | {"count": summary.passed[number]}


def _values_facet(root: AttributeObject, field: Field) -> _FieldFacet:
    """Return the facet of an attribute that has an object for each value of its column."""
    is_typed = field.type in _COUNTED_AS_TYPED and not field.is_list
    if not (is_typed and field.name == root.column):
        field = Field(root.column)  # It is counted as text, as its objects are named.
    object_ids = {value: child.id for child in root.children for value in field.read([child.name])}
    return _FieldFacet(root.column, field, object_ids)


def _object_facets(root: AttributeObject) -> list[_ObjectFacet]:
    """Return a facet for each object under a root, and for the root if it tests anything."""
    return [
        _ObjectFacet(item.column or root.name, _label(item), item.select([item.id]))
        for item in root.walk()
        if item.tests or item is not root
    ]


def _label(item: AttributeObject) -> Json:
    """Return an object's entry, with a place kept for its count. A range gives its bounds."""
    match item.tests:
        case [Range(low=low, high=high, includes_high=includes_high)]:
            bounds = {"min": low, "max" if includes_high else "below": high}
            label: Json = {name: bound for name, bound in bounds.items() if bound is not None}
        case _:
            label = {"value": item.name}
    return label | {"count": 0, "id": item.id}


def _shown(value: Value, field: Field) -> object:
    if field.type is FieldType.INSTANT:
        return ".." if value in ALWAYS else iso_instant(cast(Instant, value))
    return without_point(value)


def extreme_value(
    catalogue: Catalogue, query: Query, field: Field, deadline: Deadline, *, high: bool
) -> list[Value]:
    """Return a field's least value among the matches, or if `high` its greatest, in a list.

    The list is empty if no match has the field.
    """
    first = replace(query.also(Range(field)), order=(SortKey(field, high),), limit=1)
    with closing(planner.matches(catalogue.source, first, deadline)) as records:
        return [value for record in records for value in field.values(record)]


def summary_seconds(site: Site) -> float:
    """Return how long a summary may take before it settles for what it has counted."""
    return _TIMES_LONGER_THAN_A_COUNT * site.settings.count_seconds


def summary_of(
    site: Site, search: Search, area: Area | None, names: Sequence[str] = (), *, cell: int = 0
) -> Json:
    """Return the summary of a search's matches.

    `names` are fields to count besides the attributes. `cell` is the size of the grid's cells, or
    0 for one that suits the area.
    """
    cell = cell or summaries.cell_for(area)
    facets = {}
    for catalogue in list(search.queries):  # Giving up on one removes it.
        try:
            facets[catalogue] = _Facets(catalogue, names)
        except UnavailableError as error:
            search.give_up_on(catalogue, error)
    counted = search.summarise(
        lambda catalogue: facets[catalogue].breakdown(cell), summary_seconds(site)
    )
    entries: dict[str, list[Json]] = {}
    for catalogue, summary in counted.items():
        for facet in facets[catalogue].fields:
            entries.setdefault(facet.name, [])  # It is listed even if no match has a value.
        for name, entry in facets[catalogue].entries(summary):
            entries.setdefault(name, []).append(entry)
    by_key = {catalogue.key: summary for catalogue, summary in counted.items()}
    document = summaries.document(by_key, entries)
    if search.missing or search.is_narrowed:
        document["exact"] = False
    return document
