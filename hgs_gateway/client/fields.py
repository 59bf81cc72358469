"""Read the fields that an HGS site shows with its records, as the types that it declares."""

import re
from collections.abc import Mapping

from hgs_gateway.client.parsing import ParsedBlock
from hgs_gateway.model.fields import READERS, DataType, FieldType
from hgs_gateway.model.record import ASSETS

_ASSET_PREFIX = "asset "
_INTEGER = re.compile(r"-?[0-9]{1,18}")


class HgsValues(dict[str, object]):
    """The values of a record's ``X-Field`` lines by name, with the types that its reply declared.

    A field whose type was not declared is held as the text that came.
    """

    def __init__(self, declared: Mapping[str, DataType]) -> None:
        super().__init__()
        self.declared = declared


def declared_types(header: ParsedBlock) -> dict[str, DataType]:
    """Return the types in a reply's ``X-Field-Type`` lines. One that we do not know is text."""
    known = list(DataType)
    return {
        name: DataType(text) if text in known else DataType.TEXT
        for name, text in _named_lines(header, "x-field-type").items()
    }


def values_in(block: ParsedBlock, declared: Mapping[str, DataType]) -> HgsValues:
    """Return the fields that a record shows. Its assets are gathered under one name."""
    values = HgsValues(declared)
    assets = {}
    for name, text in _named_lines(block, "x-field").items():
        if name.startswith(_ASSET_PREFIX) and name not in declared:
            assets[name.removeprefix(_ASSET_PREFIX)] = text
        else:
            values[name] = _read_field(text, declared.get(name, DataType.TEXT))
    if assets:
        values[ASSETS] = assets
    return values


def _named_lines(block: ParsedBlock, line_name: str) -> dict[str, str]:
    """Return the names and texts of lines such as ``X-Field: platform: landsat-8``."""
    parts = (line.partition(": ") for line in block.get(line_name, ()))
    return {name: text for name, _, text in parts}


def _read_field(text: str, data_type: DataType) -> object:
    if data_type.is_list:
        return [_read_value(member, data_type.element) for member in text.split(", ")]
    return _read_value(text, data_type.element)


def _read_value(text: str, field_type: FieldType) -> object:
    """Return one value as its type. A time, or a value that is not of the type, stays text."""
    if field_type in (FieldType.TEXT, FieldType.INSTANT):
        return text
    if field_type is not FieldType.BOOLEAN and _INTEGER.fullmatch(text):
        return int(text)
    value = READERS[field_type](text)
    return text if value is None else value
