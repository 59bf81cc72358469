"""The fields that sites show with their records: their values, and the order that they give."""

import re
from collections.abc import Iterable, Mapping

from hgs_gateway.client.criteria import PLAIN_FIELDS
from hgs_gateway.client.parsing import Fields
from hgs_gateway.model.fields import NOTHING, READERS, DataType, Field, FieldType, members
from hgs_gateway.model.record import ASSETS, Listed
from hgs_gateway.model.search.order import SortKey

_A_DATE = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d|$)")


def named_lines(block: Fields, name: str) -> dict[str, str]:
    """Those like ``X-Field: platform: landsat-8``."""
    return dict(line.partition(": ")[::2] for line in block.get(name, ()))


def values_in(block: Fields, types: Mapping[str, str]) -> dict[str, object]:
    values: dict[str, object] = {}
    assets = {}
    for name, text in named_lines(block, "x-field").items():
        if name.startswith("asset ") and name not in types:
            assets[name.removeprefix("asset ")] = text
        else:
            values[name] = _read(text, _declared(types.get(name, "")))
    return values | ({ASSETS: assets} if assets else {})


def _declared(name: str) -> DataType:
    """Return the type that a site names. One that we do not know is read as text."""
    return DataType(name) if name in list(DataType) else DataType.TEXT


def _read(text: str, data_type: DataType) -> object:
    if data_type.is_list:
        return [_value(member, data_type.element) for member in text.split(", ")]
    return _value(text, data_type.element)


def _value(text: str, kind: FieldType) -> object:
    if kind in (FieldType.TEXT, FieldType.INSTANT):
        return text
    if kind is not FieldType.BOOLEAN and re.fullmatch(r"-?[0-9]{1,18}", text):
        return int(text)
    value = READERS[kind](text)
    return text if value is None else value


def sort_key(listed: Listed, sort: Iterable[tuple[str, bool]]) -> tuple[object, ...]:
    """Without the id, so that records that start together stay in the order their site gave."""
    record, ranks = listed.record._replace(fields=listed.extras), []
    for name, descends in sort:
        if name == "datetime" or name not in listed.extras:
            field = PLAIN_FIELDS.get(name, NOTHING)
        else:
            field = Field(name, _type_of(listed.extras[name]), is_list=True)
        key = SortKey(field, descends)
        ranks.append(key.rank(key.value(record)))
    return *ranks, *record.position.sort_key()[:2]


def _type_of(value: object) -> FieldType:
    match members(value):
        case [bool(), *_]:
            return FieldType.BOOLEAN
        case [int() | float(), *_]:
            return FieldType.NUMBER
        case [str(text), *_] if _A_DATE.match(text):
            return FieldType.INSTANT
    return FieldType.TEXT
