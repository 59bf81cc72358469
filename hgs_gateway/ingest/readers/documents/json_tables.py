"""The shapes in which JSON holds a table, and how to make records of each."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise
from typing import Any

from hgs_gateway.formats.stac_documents import collection_as_record
from hgs_gateway.ingest.nesting import as_object
from hgs_gateway.ingest.readers.metadata.json_ld import datasets_in
from hgs_gateway.ingest.readers.metadata.json_standards import standard_of
from hgs_gateway.ingest.readers.metadata.paths import first_text
from hgs_gateway.ingest.readers.sheets.header import distinct_names

# A large document is judged by this much of it: levels down, members of a list, and keys.
MAX_DEPTH = 4
MAX_SAMPLE = 20
MAX_KEYS = 200

_KEY_OF_COLUMN_NAMES = re.compile(
    r"(?i)col(?:umn)?s?(?:_?(?:names|headers))?|fields?(?:_?names)?|headers?|names"
)


def tables_in(value: Any, document: Any) -> Iterator[list[Any]]:
    """Yield a list of records for each way in which a value of a document may be a table."""
    if isinstance(value, list):
        yield from _tables_in_list(value, document)
    elif standard_of(value):
        yield [value]
    elif isinstance(value, dict) and len(value) > 1:
        yield from _tables_in_object(value)


def _tables_in_list(members: list[Any], document: Any) -> Iterator[list[Any]]:
    """Yield the records of a list of objects, or of a list of rows if their names can be found.

    The names are a list elsewhere in the `document`, or else the first row.
    """
    if all(isinstance(member, dict) for member in members) and not is_keys_and_values(members):
        datasets = datasets_in(members) if members is document.get("@graph") else []
        yield datasets or [
            collection_as_record(member) if "extent" in member and "links" in member else member
            for member in members
        ]
    elif all(isinstance(member, list) for member in members):
        first_row = members[0]
        if names := _column_names_in(document, max(map(len, members)), MAX_DEPTH):
            yield list(named_rows(names, members))
        elif is_header(first_row) and len(members) > 1 and len(first_row) > 1:
            yield list(named_rows(first_row, members[1:]))


def _tables_in_object(table: dict[str, Any]) -> Iterator[list[Any]]:
    """Yield an object's records, if it holds them by key, in groups or column by column.

    An object of objects may be read both by key and by column, so both are yielded for the caller
    to weigh.
    """
    members = list(table.values())
    first = members[0]
    if all(isinstance(member, dict) and member for member in members) and _are_alike(members):
        if not all(key.isdigit() for key in first):
            yield keyed_records(table)  # {"a": {"lon": 1}, "b": {"lon": 2}}
        if all(member.keys() == first.keys() and _is_a_column(member) for member in members):
            yield _records_of_columns(table, list(first))  # {"lon": {"0": 1, "1": 2}, ...}
    elif all(map(_starts_with_an_object, members)):
        if all(group[0].keys() == first[0].keys() for group in members):
            yield [record for group in members for record in group]  # By year, or by site.
    elif _are_parallel_lists(members):  # {"lon": [1, 2], "lat": [3, 4]}
        yield [dict(zip(table, row, strict=True)) for row in zip(*members, strict=True)]


def is_header(row: object) -> bool:
    """Tell whether a value is a list of texts, which may name the columns of later lists."""
    return isinstance(row, list) and bool(row) and all(isinstance(name, str) for name in row)


def named_rows(header: list[str], rows: Iterable[Any]) -> Iterator[Any]:
    """Make objects of lists. They share their names, which are worked out only once."""
    names = distinct_names(header)
    for row in rows:
        if not isinstance(row, list):
            yield row
            continue
        if len(row) > len(names):
            names = distinct_names(header + [""] * (len(row) - len(header)))
        yield dict(zip(names, row, strict=False))


def is_keys_and_values(members: list[dict[str, Any]]) -> bool:
    """Tell whether a list is one object, written as ``[{"key": ..., "value": ...}, ...]``."""
    return as_object(members) is not members and all(len(member) == 2 for member in members)


def keyed_records(records: dict[str, Any]) -> list[Any]:
    """Return an object's members as records, each with its key as its id unless it has one."""
    return [{"id": key} | record for key, record in records.items()]


def _starts_with_an_object(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _are_alike(objects: list[dict[str, Any]]) -> bool:
    """Tell whether most objects share half their keys with the next. A record's sections do not."""
    key_sets = [each.keys() for each in objects[:MAX_SAMPLE]]
    alike = sum(
        len(keys & next_keys) >= min(len(keys), len(next_keys)) / 2
        for keys, next_keys in pairwise(key_sets)
    )
    return alike >= len(key_sets) / 2


def _is_a_column(values: dict[str, Any]) -> bool:
    """Tell whether an object's values are of one type, or its keys are rows' numbers."""
    types = {type(value) for value in values.values() if value is not None}
    return len(types) < 2 or types == {int, float} or all(key.isdigit() for key in values)


def _are_parallel_lists(values: list[Any]) -> bool:
    """Tell whether all the values are lists of one length, and so may be columns."""
    lengths = {len(value) if isinstance(value, list) else 0 for value in values}
    return len(lengths) == 1 and min(lengths) > 1 and not _starts_with_an_object(values[0])


def _records_of_columns(columns: dict[str, Any], row_keys: list[str]) -> list[Any]:
    """Undo the way in which pandas writes a table. A key that is not a row's number is an id."""
    records = []
    for key in row_keys:
        record = {} if key.isdigit() else {"id": key}
        records.append(record | {name: column[key] for name, column in columns.items()})
    return records


def _column_names_in(value: Any, count: int, depth: int) -> list[str]:
    """Return the first list of `count` columns' names, anywhere in a value, or an empty list."""
    if not isinstance(value, dict) or depth == 0:
        return []
    for key, member in islice(value.items(), MAX_KEYS):
        if (
            isinstance(member, list)
            and len(member) == count
            and _KEY_OF_COLUMN_NAMES.fullmatch(key)
        ):
            names = [first_text(column, "", "name", "id", "label", "title") for column in member]
            if all(names):
                return names
        if names := _column_names_in(member, count, depth - 1):
            return names
    return []
