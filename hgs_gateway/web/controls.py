"""The form's menus and sliders, and the CQL2 that a visitor's choices in them stand for.

A choice becomes a filter, not an Explain object, so a catalogue that lacks the field has no match.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from hgs_gateway.engine.site import Catalogue
from hgs_gateway.errors import RequestError, UnavailableError, quoted
from hgs_gateway.model.attributes import AttributeObject
from hgs_gateway.model.fields import DataType, Field, FieldType
from hgs_gateway.model.schema import NO_SUCH_FIELD
from hgs_gateway.model.search.conditions import Condition, In, Range
from hgs_gateway.model.values.text import as_number

Given = Mapping[str, list[str]]

_MAX_OTHER_NUMBERS = 8
_CLOUD = "Cloud cover"
# A pattern for a well-known number's name, and its slider's label, ends, step and unit.
_SLIDERS = (
    (r"(?:eo|scene|landsat|tile)?cloud(?:s|iness|y)?(?:cover(?:age)?)?(?:percent(?:age)?|pct)?",
     _CLOUD, 0, 100, 1, "%"),
    (r"mag(?:nitude)?", "Magnitude", -2, 10, 0.1, ""),
    (r"(?:view)?offnadir(?:angle)?", "Off nadir", 0, 90, 1, "°"),
    (r"(?:view)?(?:sun|solar)elev(?:ation)?(?:angle)?", "Sun elevation", -90, 90, 1, "°"),
)  # fmt: skip


@dataclass
class Option:
    depth: int = 0
    ids: set[int] = field(default_factory=set)
    """The Explain objects whose counts add up to its own."""
    values: set[tuple[str, str]] = field(default_factory=set)
    """A field and a value, both in CQL2."""
    ranges: set[str] = field(default_factory=set)


@dataclass
class Menu:
    label: str
    options: dict[str, Option] = field(default_factory=dict)
    columns: dict[Catalogue, str] = field(default_factory=dict)

    @property
    def parameter(self) -> str:
        return f"is.{self.label.lower()}"

    def test(self, given: Given) -> str:
        if not (names := given.get(self.parameter)):
            return ""
        chosen = [self.options[name] for name in names if name in self.options]
        lists: dict[str, list[str]] = {}
        for column, value in sorted({pair for option in chosen for pair in option.values}):
            lists.setdefault(column, []).append(value)
        tests = [f"{column} IN ({', '.join(values)})" for column, values in lists.items()]
        return _any([*tests, *(test for option in chosen for test in option.ranges)])


@dataclass
class Slider:
    label: str
    scale: tuple[float, float, float] | None = None
    """The ends and the step, of a well-known number. Any other's come with the overview."""
    unit: str = ""
    columns: dict[Catalogue, str] = field(default_factory=dict)

    @property
    def parameters(self) -> tuple[str, str]:
        return f"min.{self.label.lower()}", f"max.{self.label.lower()}"

    def test(self, given: Given) -> str:
        bounds = []
        for operator, name in zip((">=", "<="), self.parameters, strict=True):
            for text in given.get(name, [])[:1]:
                if (number := as_number(text)) is None or not math.isfinite(number):
                    raise RequestError(f"{self.label} needs a number, not {quoted(text)}.")
                bounds.append((operator, number))
        return _any(_within(c, bounds) for c in self.columns.values()) if bounds else ""


class Controls:
    """Those of the same name in several catalogues are one."""

    def __init__(self, catalogues: Iterable[Catalogue]) -> None:
        self.menus: dict[str, Menu] = {}
        self.sliders: dict[str, Slider] = {}
        others = {}
        for catalogue in catalogues:
            with suppress(UnavailableError):
                self._add(catalogue)
                others[catalogue] = self._other_numbers(catalogue)
        first = next(iter(others.values()), {})
        shared = [label for label in first if all(label in some for some in others.values())]
        for label in shared[:_MAX_OTHER_NUMBERS]:
            self.sliders[label] = Slider(
                label, columns={c: its[label] for c, its in others.items()}
            )

    def _other_numbers(self, catalogue: Catalogue) -> dict[str, str]:
        """The columns that have no control yet, by their labels."""
        controls: list[Menu | Slider] = [*self.menus.values(), *self.sliders.values()]
        fields, labels = catalogue.schema().fields, {control.label.lower() for control in controls}
        taken = {
            fields.get(control.columns.get(catalogue, ""), NO_SUCH_FIELD).field
            for control in controls
        }
        return {
            label_of(name): name
            for name, spec in catalogue.schema().own.items()
            if spec.field == Field(name, FieldType.NUMBER)
            and spec.field not in taken
            and label_of(name).lower() not in labels
        }

    def filter(self, given: Given) -> str:
        """With the visitor's own, if there is one."""
        known = {name for slider in self.sliders.values() for name in slider.parameters}
        for name in given.keys() - known - {menu.parameter for menu in self.menus.values()}:
            if is_choice(name):
                raise RequestError(f"Nothing here has {quoted(name.partition('.')[2])}.")
        tests = [
            *given.get("filter", ()),
            *(menu.test(given) for menu in self.menus.values()),
            *(slider.test(given) for slider in self.sliders.values()),
        ]
        tests = [test for test in tests if test]
        return " AND ".join(f"({test})" if tests[1:] else test for test in tests)

    def _add(self, catalogue: Catalogue) -> None:
        schema, roots, slid = catalogue.schema(), catalogue.attributes(), set()
        for name, spec in schema.own.items():
            if spec.data_type is not DataType.NUMBER:
                continue
            for pattern, label, least, most, step, unit in _SLIDERS:
                if re.fullmatch(pattern, re.sub(r"[\W_]", "", name.lower())):
                    new = Slider(label, (least, most, step), unit)
                    if label == _CLOUD and name in schema.attribute_columns.fractions:
                        new = Slider("Cloud fraction", (0, 1, 0.01))
                    standard = schema.fields.get("eo:cloud_cover") is spec
                    self.sliders.setdefault(new.label, new).columns.setdefault(
                        catalogue, "eo:cloud_cover" if standard else name
                    )
                    slid.add(name)
        fields = {name: spec.field for name, spec in schema.fields.items()}
        for root in roots:
            if root.column in slid and not any(isinstance(t, In) for t in _tests(root)):
                continue
            label = label_of(root.name)
            menu = self.menus.setdefault(label.lower(), Menu(label))
            menu.columns[catalogue] = root.column
            is_list = root.column in fields and fields[root.column].is_list
            for depth, item in _descendants(root) if root.children else [(0, root)]:
                is_split = is_list and not item.children
                for name in item.name.split(", ") if is_split else [item.name]:
                    option = menu.options.setdefault(name, Option(depth))
                    option.ids.add(item.id)
                    for test in _tests(item):
                        _include(option, test, fields, name if is_split else None)


def is_choice(parameter: str) -> bool:
    return parameter.startswith(("is.", "min.", "max."))


def label_of(name: str) -> str:
    """``s2:product_type`` and ``productType`` are both "Product type"."""
    words = re.sub(r"^[a-z0-9]+:(?=\w)", "", name).replace("_", " ").strip() or name
    words = re.sub(r"(?<=[a-z])([A-Z])(?=[a-z])", lambda found: f" {found[1].lower()}", words)
    return "GSD" if words == "gsd" else words[:1].upper() + words[1:]


def _descendants(mother: AttributeObject, depth: int = 0) -> Iterator[tuple[int, AttributeObject]]:
    for child in mother.children:
        yield depth, child
        yield from _descendants(child, depth + 1)


def _tests(item: AttributeObject) -> list[Condition]:
    return [test for member in item.walk() for test in member.tests]


def _include(
    option: Option, test: Condition, fields: Mapping[str, Field], member: str | None
) -> None:
    if not isinstance(test, In | Range) or (column := str(test.field.name)) not in fields:
        return
    if isinstance(test, Range):
        bounds = [(">" + "=" * test.has_low, test.low), ("<" + "=" * test.has_high, test.high)]
        option.ranges.add(_within(column, [(o, n) for o, n in bounds if n is not None]))
        return
    for value in fields[column].read([member] if member else test.values):
        literal = "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)
        option.values.add((_name(column), literal.upper() if type(value) is bool else literal))


def _name(column: str) -> str:
    return '"' + column.replace('"', '""') + '"'


def _within(column: str, bounds: list[tuple[str, float]]) -> str:
    return " AND ".join(f"{_name(column)} {operator} {number:.15g}" for operator, number in bounds)


def _any(tests: Iterable[str]) -> str:
    return " OR ".join(sorted(set(tests))) or "FALSE"
