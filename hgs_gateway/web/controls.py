"""The form's menus and sliders, and the CQL2 that a visitor's choices in them stand for.

A choice is a parameter such as ``is.platform=Landsat 8`` or ``max.cloud cover=20``. It becomes a
filter, not an Explain object, so a catalogue that lacks the field has no match.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.errors import RequestError, UnavailableError, quoted
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.model.fields import DataType, Field, FieldType
from hgs_gateway.model.schema import NO_SUCH_FIELD, Schema
from hgs_gateway.model.search.conditions import Condition, In, Range
from hgs_gateway.model.values.text import as_number
from hgs_gateway.web import cql_text

Given = Mapping[str, list[str]]
"""The values of each parameter of a visit, by its name in lower case."""

_MAX_OTHER_NUMBERS = 8
_STAC_CLOUD_COVER = "eo:cloud_cover"
_PUNCTUATION = r"[\W_]"
_NAMESPACE = r"^[a-z0-9]+:(?=\w)"  # The "s2:" of "s2:product_type".
_CAMEL_HUMP = r"(?<=[a-z])[A-Z](?=[a-z])"  # The "T" of "productType".


class Scale(NamedTuple):
    """The ends and the step of a slider. The page's script is given it as a list."""

    least: float
    most: float
    step: float


class _WellKnownNumber(NamedTuple):
    label: str
    scale: Scale
    unit: str = ""


_CLOUD_COVER = _WellKnownNumber("Cloud cover", Scale(0, 100, 1), "%")
_CLOUD_FRACTION = _WellKnownNumber("Cloud fraction", Scale(0, 1, 0.01))
_CLOUD_NAMES = (
    r"(?:eo|scene|landsat|tile)?cloud(?:s|iness|y)?(?:cover(?:age)?)?(?:percent(?:age)?|pct)?"
)
# By a pattern for a column's name, in lower case and without punctuation, as in "eocloudcover".
_WELL_KNOWN_NUMBERS = {
    _CLOUD_NAMES: _CLOUD_COVER,
    r"mag(?:nitude)?": _WellKnownNumber("Magnitude", Scale(-2, 10, 0.1)),
    r"(?:view)?offnadir(?:angle)?": _WellKnownNumber("Off nadir", Scale(0, 90, 1), "°"),
    r"(?:view)?(?:sun|solar)elev(?:ation)?(?:angle)?": _WellKnownNumber(
        "Sun elevation", Scale(-90, 90, 1), "°"
    ),
}


@dataclass
class Option:
    """One tick box of a menu, and what ticking it asks for in any of the catalogues."""

    depth: int = 0
    """How far it is indented beneath the options that include it."""
    ids: set[int] = field(default_factory=set)
    """The Explain objects whose counts add up to its own."""
    values: set[tuple[str, str]] = field(default_factory=set)
    """Pairs of a column and a value that it may have, both in CQL2."""
    ranges: set[str] = field(default_factory=set)
    """CQL2 tests for the ranges of numbers that it stands for."""

    def include(self, test: Condition, fields: Mapping[str, Field], member: str | None) -> None:
        """Add what an Explain object's test asks for, or of a list only the given `member`."""
        if not isinstance(test, In | Range):
            return
        column = str(test.field.name)
        if column not in fields:
            return
        if isinstance(test, Range):
            self.ranges.add(cql_text.within(column, _bounds_of(test)))
            return
        for value in fields[column].read([member] if member else test.values):
            self.values.add((cql_text.identifier(column), cql_text.literal(value)))


@dataclass
class Menu:
    """A list of tick boxes for one Explain attribute. A record needs one of those ticked."""

    label: str
    options: dict[str, Option] = field(default_factory=dict)
    columns: dict[Catalogue, str] = field(default_factory=dict)
    """The attribute's column in each catalogue that has it."""

    @property
    def parameter(self) -> str:
        """The name under which the form sends each ticked option."""
        return f"is.{self.label.lower()}"

    def add_options(self, attribute: AttributeObject, fields: Mapping[str, Field]) -> None:
        """Add an attribute's values. Where they are lists, each member gets an option instead."""
        holds_lists = attribute.column in fields and fields[attribute.column].is_list
        items = _descendants(attribute) if attribute.children else [(0, attribute)]
        for depth, item in items:
            is_split = holds_lists and not item.children
            names = item.name.split(", ") if is_split else [item.name]
            for name in names:
                option = self.options.setdefault(name, Option(depth))
                option.ids.add(item.id)
                for test in _tests_of(item):
                    option.include(test, fields, member=name if is_split else None)

    def test(self, given: Given) -> str:
        """Return the CQL2 for the options that are ticked, or '' if none is."""
        names = given.get(self.parameter)
        if not names:
            return ""
        chosen = [self.options[name] for name in names if name in self.options]
        values_by_column: dict[str, list[str]] = {}
        for column, value in sorted({pair for option in chosen for pair in option.values}):
            values_by_column.setdefault(column, []).append(value)
        tests = [test for option in chosen for test in option.ranges]
        for column, values in values_by_column.items():
            tests.append(f"{column} IN ({', '.join(values)})")
        return cql_text.any_of(tests)


@dataclass
class Slider:
    """A lower and an upper limit for a number."""

    label: str
    scale: Scale | None = None
    """Only a well-known number has one here. Any other's comes with the overview."""
    unit: str = ""
    columns: dict[Catalogue, str] = field(default_factory=dict)
    """The number's column in each catalogue that has it."""

    @property
    def parameters(self) -> tuple[str, str]:
        """The names under which the form sends the lower and the upper limit."""
        return f"min.{self.label.lower()}", f"max.{self.label.lower()}"

    def test(self, given: Given) -> str:
        """Return the CQL2 for the limits that are set, or '' if neither is."""
        bounds = [
            (operator, self._number(given[name][0]))
            for operator, name in zip((">=", "<="), self.parameters, strict=True)
            if given.get(name)
        ]
        if not bounds:
            return ""
        return cql_text.any_of(cql_text.within(column, bounds) for column in self.columns.values())

    def _number(self, text: str) -> float:
        number = as_number(text)
        if number is None or not math.isfinite(number):
            raise RequestError(f"{self.label} needs a number, not {quoted(text)}.")
        return number


class Controls:
    """The menus and sliders for some catalogues. Those with the same label in several are one."""

    def __init__(self, catalogues: Iterable[Catalogue]) -> None:
        self.menus: dict[str, Menu] = {}
        """They are found by their labels in lower case."""
        self.sliders: dict[str, Slider] = {}
        """They are found by their labels."""
        other_numbers = {}
        for catalogue in catalogues:
            with suppress(UnavailableError):
                self._add_controls(catalogue)
                other_numbers[catalogue] = self._numbers_without_controls(catalogue)
        self._add_shared_numbers(other_numbers)

    def filter(self, given: Given) -> str:
        """Return the CQL2 for all of a visitor's choices, together with any filter of their own."""
        self._refuse_unknown_choices(given)
        tests = [
            *given.get("filter", ()),
            *(menu.test(given) for menu in self.menus.values()),
            *(slider.test(given) for slider in self.sliders.values()),
        ]
        return cql_text.all_of([test for test in tests if test])

    def _refuse_unknown_choices(self, given: Given) -> None:
        """Refuse a choice in a menu or slider that is not here, which would else be ignored."""
        known = {menu.parameter for menu in self.menus.values()}
        for slider in self.sliders.values():
            known.update(slider.parameters)
        for name in given:
            if is_choice(name) and name not in known:
                _, _, subject = name.partition(".")
                raise RequestError(f"Nothing here has {quoted(subject)}.")

    def _add_controls(self, catalogue: Catalogue) -> None:
        """Add a slider for each well-known number of a catalogue, and a menu for each attribute."""
        schema = catalogue.schema()
        attributes = catalogue.attributes()
        columns_with_sliders = self._add_well_known_numbers(catalogue, schema)
        fields = {name: spec.field for name, spec in schema.fields.items()}
        for attribute in attributes:
            if attribute.column in columns_with_sliders and not _lists_values(attribute):
                continue  # The slider does all that a menu of ranges would.
            label = label_of(attribute.name)
            menu = self.menus.setdefault(label.lower(), Menu(label))
            menu.columns[catalogue] = attribute.column
            menu.add_options(attribute, fields)

    def _add_well_known_numbers(self, catalogue: Catalogue, schema: Schema) -> set[str]:
        """Add the sliders for a catalogue's well-known numbers, and return those columns."""
        columns = set()
        for name, spec in schema.own.items():
            if spec.data_type is not DataType.NUMBER:
                continue
            if number := _well_known_number(name, schema):
                new_slider = Slider(number.label, number.scale, number.unit)
                slider = self.sliders.setdefault(number.label, new_slider)
                has_stac_name = schema.fields.get(_STAC_CLOUD_COVER) is spec
                slider.columns.setdefault(catalogue, _STAC_CLOUD_COVER if has_stac_name else name)
                columns.add(name)
        return columns

    def _numbers_without_controls(self, catalogue: Catalogue) -> dict[str, str]:
        """Return a catalogue's columns of numbers that have no control yet, by their labels."""
        schema = catalogue.schema()
        controls: list[Menu | Slider] = [*self.menus.values(), *self.sliders.values()]
        taken_labels = {control.label.lower() for control in controls}
        taken_columns = (control.columns.get(catalogue, "") for control in controls)
        taken_fields = {schema.fields.get(name, NO_SUCH_FIELD).field for name in taken_columns}
        return {
            label_of(name): name
            for name, spec in schema.own.items()
            if spec.field == Field(name, FieldType.NUMBER)
            and spec.field not in taken_fields
            and label_of(name).lower() not in taken_labels
        }

    def _add_shared_numbers(self, numbers: dict[Catalogue, dict[str, str]]) -> None:
        """Add sliders, without scales, for the first few other numbers that every catalogue has."""
        of_first_catalogue = next(iter(numbers.values()), {})
        shared_labels = [
            label
            for label in of_first_catalogue
            if all(label in by_label for by_label in numbers.values())
        ]
        for label in shared_labels[:_MAX_OTHER_NUMBERS]:
            columns = {catalogue: by_label[label] for catalogue, by_label in numbers.items()}
            self.sliders[label] = Slider(label, columns=columns)


def is_choice(parameter: str) -> bool:
    """Tell whether a parameter's name is of the kind that a menu or a slider sends."""
    return parameter.startswith(("is.", "min.", "max."))


def label_of(name: str) -> str:
    """Return a field's name for people: "Product type" for s2:product_type and for productType."""
    words = re.sub(_NAMESPACE, "", name).replace("_", " ").strip() or name
    words = re.sub(_CAMEL_HUMP, lambda capital: f" {capital.group().lower()}", words)
    return "GSD" if words == "gsd" else words[:1].upper() + words[1:]


def _well_known_number(column: str, schema: Schema) -> _WellKnownNumber | None:
    """Return which well-known number a column holds, going by its name, or None."""
    bare_name = re.sub(_PUNCTUATION, "", column.lower())
    for pattern, number in _WELL_KNOWN_NUMBERS.items():
        if re.fullmatch(pattern, bare_name):
            if number is _CLOUD_COVER and column in schema.attribute_columns.fractions:
                return _CLOUD_FRACTION
            return number
    return None


def _descendants(parent: AttributeObject, depth: int = 0) -> Iterator[tuple[int, AttributeObject]]:
    """Yield each object beneath another with its depth, which is 0 for a child."""
    for child in parent.children:
        yield depth, child
        yield from _descendants(child, depth + 1)


def _tests_of(item: AttributeObject) -> list[Condition]:
    """Return the tests of an Explain object and of all those beneath it."""
    return [test for member in item.walk() for test in member.tests]


def _lists_values(attribute: AttributeObject) -> bool:
    """Tell whether an attribute offers single values, and not only ranges."""
    return any(isinstance(test, In) for test in _tests_of(attribute))


def _bounds_of(test: Range) -> list[cql_text.Bound]:
    """Return a range's ends as pairs of a CQL2 operator and a value. An open end has none."""
    bounds = []
    if test.low is not None:
        bounds.append((">=" if test.includes_low else ">", test.low))
    if test.high is not None:
        bounds.append(("<=" if test.includes_high else "<", test.high))
    return bounds
