"""Turn criteria into a query for each catalogue. HGS, STAC and Records all do it here."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Catalogue, look_for_fields
from hgs_gateway.errors import UnavailableError, did_you_mean
from hgs_gateway.formats.notices import NoticeError
from hgs_gateway.model import notices
from hgs_gateway.model.notices import Code, Notice
from hgs_gateway.model.schema import NO_SUCH_FIELD, FieldSpecs, Schema
from hgs_gateway.model.search.conditions import Condition, Or, Touches, all_of, any_text
from hgs_gateway.model.search.order import Order, SortKey, order_of
from hgs_gateway.model.search.query import Query
from hgs_gateway.protocols.common.criteria import Criteria, FieldFilter
from hgs_gateway.protocols.common.objects import ChosenObjects
from hgs_gateway.protocols.common.questions import words_test

_MAX_NAMES_SUGGESTED = 12


class Vocabulary(NamedTuple):
    """The little that a query depends on in the protocol that asks it."""

    fields_of: Callable[[Catalogue], FieldSpecs]
    """The names that it has for a catalogue's fields."""
    sort_parameter: str = "sortby"
    reference: str = ""
    """Where a visitor can read which fields there are."""
    skips_inapplicable: bool = False
    """Whether a catalogue with no times, say, ignores dates. Otherwise it has no matches."""


@dataclass
class Shortfalls:
    """The ways in which the queries fall short of the criteria."""

    skipped: dict[Code, list[Catalogue]] = field(default_factory=dict)
    """The catalogues that ignore a criterion, by what they lack."""
    left_out: dict[Catalogue, str] = field(default_factory=dict)
    """Those whose types a filter does not suit, each with the reason."""
    notices: list[Notice] = field(default_factory=list)


def ask(
    search: Search, catalogues: list[Catalogue], criteria: Criteria, vocabulary: Vocabulary
) -> Shortfalls:
    """Give a search its queries, or raise RequestError if the criteria suit no catalogue."""
    field_names = criteria.field_names
    look_for_fields(catalogues, field_names)
    objects = ChosenObjects(criteria.objects)
    schemas: dict[Catalogue, Schema] = {}
    fields: dict[Catalogue, FieldSpecs] = {}
    for catalogue in catalogues:
        try:
            schema = catalogue.schema()
            objects.look_in(catalogue)
            fields[catalogue] = vocabulary.fields_of(catalogue) if field_names else {}
        except UnavailableError as error:
            search.give_up_on(catalogue, error)
        else:
            schemas[catalogue] = schema
    # A catalogue that is down may be the one that has an object.
    if not search.missing:
        objects.require_known()
    if fields and field_names:
        _require_known_fields(criteria, fields.values(), vocabulary)

    shortfalls = Shortfalls()
    filters = [_conditions(each, fields, shortfalls) for each in criteria.filters]
    orders = _orders(criteria, fields, shortfalls)
    search.is_narrowed = bool(shortfalls.left_out)
    for catalogue, schema in schemas.items():
        lacks = _lacks(criteria, schema) if vocabulary.skips_inapplicable else []
        for lack in lacks:
            shortfalls.skipped.setdefault(lack, []).append(catalogue)
        query = _query(catalogue, schema, criteria, lacks, orders[catalogue])
        conditions = [*objects.conditions_in(catalogue), *(each[catalogue] for each in filters)]
        search.queries[catalogue] = query.also(all_of(conditions)) if conditions else query
    return shortfalls


def _lacks(criteria: Criteria, schema: Schema) -> list[Code]:
    """Return what a catalogue lacks, of the things that the criteria ask about."""
    is_timed = criteria.after is not None or criteria.before is not None
    is_lacking = {
        Code.NO_FOOTPRINTS: (criteria.area or criteria.region) and not schema.located,
        Code.NO_TIMES: is_timed and not schema.dated,
        Code.NO_TEXT: criteria.texts and not schema.text_fields,
        Code.NO_ATTRIBUTES: criteria.objects and not schema.has_objects,
        Code.NO_WORDS: criteria.words and not schema.word_fields,
    }
    return [code for code, lacks in is_lacking.items() if lacks]


def _query(
    catalogue: Catalogue, schema: Schema, criteria: Criteria, skipped: list[Code], order: Order
) -> Query:
    """Return one catalogue's query, as far as it needs no fields or objects."""
    keep_unlocated = catalogue.settings.keep_unlocated
    where = list(criteria.conditions)
    if criteria.texts and Code.NO_TEXT not in skipped:
        where.append(any_text(schema.text_fields, criteria.texts))
    if criteria.words and Code.NO_WORDS not in skipped:
        where.append(words_test(criteria.words, schema.word_fields))

    area = None
    if Code.NO_FOOTPRINTS not in skipped:
        area = criteria.region or criteria.area
        if criteria.region and criteria.area:
            where.append(Touches(criteria.area, keep_unlocated))
    after = before = None
    if Code.NO_TIMES not in skipped:
        after, before = criteria.after, criteria.before
    return Query(area, keep_unlocated, after, before, all_of(where), order)


def _conditions(
    filter: FieldFilter, fields: Mapping[Catalogue, FieldSpecs], shortfalls: Shortfalls
) -> dict[Catalogue, Condition]:
    """Return a filter's meaning in each catalogue. One whose types do not suit it is left out."""
    conditions: dict[Catalogue, Condition] = {}
    problems: dict[Catalogue, str] = {}
    suits_one = False
    for catalogue, specs in fields.items():
        try:
            conditions[catalogue] = filter.condition(specs)
        except ValueError as error:
            conditions[catalogue], problems[catalogue] = Or(), str(error)
        else:
            suits_one = suits_one or all(name in specs for name in filter.names)
    if problems and not suits_one:
        problem = next(iter(problems.values()))
        raise NoticeError(
            notices.error(Code.WRONG_TYPE, parameter=filter.parameter, problem=problem)
        )
    shortfalls.left_out |= problems
    shortfalls.notices += [
        notices.warning(Code.FILTER_DOES_NOT_FIT, catalogue=catalogue.name, problem=problem)
        for catalogue, problem in problems.items()
    ]
    return conditions


def _orders(
    criteria: Criteria, fields: Mapping[Catalogue, FieldSpecs], shortfalls: Shortfalls
) -> dict[Catalogue, Order]:
    """Return each catalogue's order. All have as many keys, so that their records can be merged."""
    if not criteria.sort:
        return dict.fromkeys(fields, ())
    for term in criteria.sort:
        types = {specs[term.name].field.type for specs in fields.values() if term.name in specs}
        if len(types) > 1:
            shortfalls.notices.append(notices.note(Code.TYPES_DIFFER, field=term.name))
    orders = {
        catalogue: tuple(
            SortKey(specs.get(term.name, NO_SUCH_FIELD).field, term.descends)
            for term in criteria.sort
        )
        for catalogue, specs in fields.items()
    }
    # A cursor that has values was given out for the order as it is spelt, and must go on in it.
    has_values = criteria.cursor is not None and bool(criteria.cursor.values)
    if has_values or any(map(order_of, orders.values())):
        return orders
    return dict.fromkeys(orders, ())


def _require_known_fields(
    criteria: Criteria, fields: Iterable[FieldSpecs], vocabulary: Vocabulary
) -> None:
    """Refuse a name that no catalogue has."""
    known = dict.fromkeys(name for specs in fields for name in specs)
    named = [(each.parameter, name) for each in criteria.filters for name in each.names]
    named += [(vocabulary.sort_parameter, term.name) for term in criteria.sort]
    named += [("fields", name) for name in criteria.shown]
    for parameter, name in named:
        if name in known:
            continue
        hint, advice = "", _suggestion(name, known)
        if vocabulary.reference:
            hint = did_you_mean(name[:100], known)
            advice += f" See {vocabulary.reference}"
        details = {"parameter": parameter, "name": name, "hint": hint, "advice": advice}
        raise NoticeError(notices.error(Code.UNKNOWN_FIELD, **details))


def _suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that lists the names near to a wrong one, or else the first few."""
    from difflib import get_close_matches

    by_lower = {each.lower(): each for each in known}
    word = name.lower()[:100]
    near = [each for each in by_lower if word in each]
    near += get_close_matches(word, by_lower, n=5, cutoff=0.5)
    chosen = list(dict.fromkeys(near or by_lower))[:_MAX_NAMES_SUGGESTED]
    listed = ", ".join(by_lower[each] for each in chosen)
    return f"Near names are: {listed}." if near else f"The fields include: {listed}."
