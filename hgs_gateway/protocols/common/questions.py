"""What HGS's extensions ask of fields: a filter, words, an order, and the fields to show."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar, cast

from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.model.conditions import Condition, Contains, Or, all_of
from hgs_gateway.model.fields import NOTHING, Derived, Field, FieldType
from hgs_gateway.model.order import Order, SortKey, order_of
from hgs_gateway.model.record import Core, FieldName, Record
from hgs_gateway.model.time import ONGOING, iso_instant
from hgs_gateway.protocols.common.limits import check_names

if TYPE_CHECKING:
    from hgs_gateway.protocols.common.cql2 import Filter

MAX_WORDS = 50
MAX_SORTS = 5
MAX_FIELDS = 200

Fields = Mapping[str, Field]
T = TypeVar("T")


def read_words(text: str) -> tuple[str, ...]:
    """Quotes keep a phrase together. The readers here raise ValueError."""
    found = re.findall(r'["“”]([^"“”]*)["“”]|([^\s"“”]+)', text)
    words = tuple(filter(None, (" ".join((phrase or word).split()) for phrase, word in found)))
    if len(words) > MAX_WORDS or len(text) > 1000:
        raise ValueError(f"has over {MAX_WORDS} words or 1000 characters")
    return words


def read_names(text: str, most: int = MAX_FIELDS) -> tuple[str, ...]:
    """Double quotes keep a comma in a name."""
    found = (name.strip().replace('"', "") for name in re.findall(r'(?:"[^"]*"|[^,])+', text))
    names = tuple(dict.fromkeys(filter(None, found)))
    if not 0 < len(names) <= most:
        raise ValueError(f"does not name from 1 to {most} fields")
    check_names(names)
    return tuple(name.removeprefix("properties.") for name in names)


def read_sort(text: str) -> tuple[tuple[str, bool], ...]:
    """Each field, and whether it descends."""
    names = read_names(text, MAX_SORTS)
    return tuple((re.sub(r"^[-+]?(?:properties\.)?", "", name), name[:1] == "-") for name in names)


def words_test(words: Iterable[str], fields: tuple[FieldName, ...]) -> Condition:
    return all_of(Contains(fields, word, ignores_accents=True) for word in words)


def order_in(sort: Iterable[tuple[str, bool]], fields: Fields) -> Order:
    """Unlike STAC's, it is not cut short at an id, which some catalogues have as a number."""
    keys = tuple(SortKey(fields.get(name, NOTHING), descends) for name, descends in sort)
    return order_of(keys) if len(keys) == 1 else keys


def require_known(parameter: str, names: Iterable[str], known: Iterable[Fields]) -> None:
    from difflib import get_close_matches

    every = {name: None for fields in known for name in fields}
    for name in (name for name in names if name not in every):
        by_lower, word = {each.lower(): each for each in every}, name.lower()[:100]
        near = [*(n for n in by_lower if word in n), *get_close_matches(word, by_lower, 5, 0.5)]
        listed = ", ".join(by_lower[n] for n in list(dict.fromkeys(near or by_lower))[:12])
        raise RequestError(
            f"{parameter} names {quoted(name)}, which is not a field here. "
            f"{'Near names are' if near else 'The fields include'}: {listed}."
        )


def filters_in(
    filter: "Filter", known: Mapping[T, Fields]
) -> tuple[dict[T, Condition], dict[T, ValueError]]:
    """With the catalogues whose types it does not fit. If it fits none, that is an error."""
    require_known("filter", filter.names, known.values())
    conditions: dict[T, Condition] = dict.fromkeys(known, Or())
    problems, fits = {}, False
    for key, fields in known.items():
        try:
            conditions[key] = filter.condition(fields)
            fits = fits or fields.keys() >= set(filter.names)
        except ValueError as error:
            problems[key] = error
    if problems and not fits:
        raise RequestError(f"filter {next(iter(problems.values()))}.")
    return conditions, problems


def without_point(value: object) -> object:
    """A whole number as an integer, so that JSON has 5 for 5.0."""
    is_whole = isinstance(value, float) and value % 1 == 0 and abs(value) < 2**53
    return int(cast(float, value)) if is_whole else value


def shown_value(record: Record, field: Field) -> object:
    """A number as a number, a time in ISO 8601, a list as a list. A stray stays as it is."""
    values: list[Any] = [*field.values(record)]
    if field.type is FieldType.INSTANT and isinstance(field.name, Derived):
        values = [iso_instant(value) for value in values if abs(value) != ONGOING]
    elif isinstance(field.name, str) and (field.type is FieldType.INSTANT or not values):
        return next(iter(record.values(field.name)), None)
    elif field.type is FieldType.NUMBER:
        values = [*map(without_point, values)]
    return (
        (values or None)
        if field.is_list or field.name is Core.KEYWORDS
        else next(iter(values), None)
    )
