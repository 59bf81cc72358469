"""Read JSON columns, and offer the values within them as columns, such as ``metadata.title``."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import orjson
import sqlalchemy as sa

from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.errors import ConfigError, did_you_mean
from hgs_gateway.ingest.detect.remarks import listed
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.nesting import paths_in, root_of, value_at
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import Kind, Selection, SqlColumn
from hgs_gateway.sources.sql.dialects.base import Dialect, NestedValue
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.relations.sampling import PROBE_ROWS, PROBE_SECONDS, SAMPLE

_MAX_PATHS = 300  # Of each column. An object may be keyed by what differs in every row.
_PLAIN_KEY = re.compile(r"[A-Za-z_][-\w :@$#+().]*", re.ASCII)  # Stored alike by every writer.
_EXACT_IN_A_DOUBLE = 2**53


def open_json_columns(relation: Relation) -> None:
    """Parse the columns that hold JSON, and offer the values within them.

    Each such value is added to the sample and to `paths`, and to `nested` if SQL can read it too.
    """
    chosen = relation.settings.columns
    allowed = chosen or relation.columns.keys() - relation.hidden
    for column in relation.columns.values():
        if (chosen or column.name in allowed) and _open_if_json(relation, column):
            _offer_common_paths(relation, column, allowed)
    for path in named_in(relation.settings):
        root = root_of(path, relation.columns)
        # `columns` may list the path itself, or an object that it leads through.
        is_published = root in allowed or (chosen and root_of(f"{path}.", allowed))
        if root and is_published:
            _offer_named(relation, relation.columns[root], path)
            _require_offered(relation, root, path)


def named_in(settings: CatalogueSettings) -> Iterator[str]:
    """Yield each column or path that the settings name."""
    layout = Layout(fields=settings.fields, attributes=settings.attributes or ())
    for role in vars(settings.fields):
        yield from layout.columns_of(role)
    for _, column in layout.objects():
        yield column
    yield from settings.columns or ()
    yield from settings.text or ()


def _open_if_json(relation: Relation, column: SqlColumn) -> bool:
    """Tell whether a column holds JSON. Where that is stored as text, it is parsed from now on."""
    if column.type_name in ("json", "jsonb"):
        return True
    if not (relation.dialect.lacks_json and column.kind is Kind.TEXT):
        return False
    rows = [row.cells for row in relation.sample if row.cells.get(column.name)]
    texts = [cells[column.name] for cells in rows]
    if _are_objects(texts, column.name):
        parse = _parsed_object
    elif _are_arrays(texts) and column.name not in relation.unique:  # A key stays as it is written.
        parse = _parsed_array
    else:
        return False
    column.kind = Kind.OTHER
    column.selection = Selection(relation.dialect.selection(column).sql, parse)
    for cells in rows:
        cells[column.name] = parse(cells[column.name])
    return True


def _are_objects(texts: list[object], name: str) -> bool:
    """Tell whether all are objects, and some have values within, which a geometry does not."""
    values = [_parsed_object(text) for text in texts]
    if not all(isinstance(value, dict) for value in values):
        return False
    return any(any(paths_in(value, name)) for value in values)


def _are_arrays(texts: list[object]) -> bool:
    values = [value for value in map(_parsed_array, texts) if value is not None]
    return bool(values) and all(isinstance(value, list) for value in values)


def _parsed_object(value: object) -> object:
    return _parsed(value, opening="{")


def _parsed_array(value: object) -> object:
    return None if value == "null" else _parsed(value, opening="[")


def _parsed(value: object, *, opening: str) -> object:
    """Parse JSON as strictly as the engines do. Any other value stays as it is."""
    if isinstance(value, str) and value.lstrip().startswith(opening):
        with suppress(ValueError):
            return orjson.loads(value)
    return value


def _offer_common_paths(relation: Relation, root: SqlColumn, allowed: Collection[str]) -> None:
    """Offer as columns the commonest nested values in the sample, of those that are `allowed`."""
    rows_with: Counter[str] = Counter()
    for row in relation.sample:
        for path in dict.fromkeys(paths_in(row.cells.get(root.name), root.name)):
            rows_with[path] += 1
    common = dict(rows_with.most_common(_MAX_PATHS))
    for path in rows_with:  # In the order that they were met.
        if path in common and root_of(path, allowed):
            _offer(relation, root, path)


def _offer_named(relation: Relation, root: SqlColumn, path: str) -> None:
    """Offer a path from the settings, unless no row has it, so that a slip is reported."""
    if path in relation.paths or path in relation.columns:
        return
    if relation.sample:
        if root.name not in relation.sample[0].cells:
            return
        inner = _inner_path(root, path)
        values = (value_at(row.cells.get(root.name), inner) for row in relation.sample)
        if all(value is None for value in values) and not _may_occur_later(relation, root, inner):
            return
    _offer(relation, root, path)


def _may_occur_later(relation: Relation, root: SqlColumn, inner: str) -> bool:
    """Look past the sample for rows that have a nested value, and add any to the sample."""
    value = _in_sql(relation.dialect, root, tuple(inner.split(".")))
    if value is None or len(relation.sample) < SAMPLE:
        return False
    names = [name for name in relation.sample[0].cells if name not in relation.paths]
    try:
        later = relation.read(names, PROBE_ROWS, Deadline(PROBE_SECONDS), value.text.is_not(None))
    except TooSlowError:
        return True
    relation.sample += later
    return bool(later)


def _require_offered(relation: Relation, root: str, path: str) -> None:
    """Raise ConfigError if the settings name a path that the JSON column `root` does not have."""
    offered = [each for each in relation.paths if each.startswith(f"{root}.")]
    if offered and path not in offered and path not in relation.columns:
        hint = did_you_mean(path, offered) or f" (it has {listed(offered)})"
        raise ConfigError(f"The column {root!r} has no value at {path!r}{hint}")


def _offer(relation: Relation, root: SqlColumn, path: str) -> None:
    """Make a nested value a column: add it to the sample, to `paths`, and if possible to `nested`.

    `root` is the JSON column that holds it.
    """
    if path in relation.columns or root_of(path, relation.columns) != root.name:
        return  # A real column has the name, or the start of it.
    inner = _inner_path(root, path)
    values: list[Any] = []
    routes = set()
    for row in relation.sample:
        value = value_at(row.cells.get(root.name), inner)
        if value is not None:
            row.cells[path] = value
            values.append(value)
            routes.add(_keys_to(row.cells[root.name], inner))
    relation.paths.append(path)

    # SQL can stand in only if every row has it under the same keys, and as the same type.
    in_sql = _in_sql(relation.dialect, root, routes.pop()) if len(routes) == 1 else None
    if in_sql is None:
        return
    if all(isinstance(value, str) for value in values):
        relation.nested[path] = _text_column(path, in_sql, values)
    elif all(type(value) in (int, float) and abs(value) < _EXACT_IN_A_DOUBLE for value in values):
        relation.nested[path] = _number_column(path, in_sql)


def _inner_path(root: SqlColumn, path: str) -> str:
    return path.removeprefix(f"{root.name}.")


def _keys_to(value: Any, path: str) -> tuple[str, ...]:
    """Return the keys that a path stands for, since a key may have dots of its own.

    There are none if the way leads through anything but objects.
    """
    if not isinstance(value, dict):
        return ()
    if path in value:
        return (path,)
    for key, held in value.items():
        if path.startswith(f"{key}."):
            rest = _keys_to(held, path.removeprefix(f"{key}."))
            if rest:
                return (key, *rest)
    return ()


def _in_sql(dialect: Dialect, root: SqlColumn, keys: tuple[str, ...]) -> NestedValue | None:
    """Return the SQL for a nested value, or None unless its keys are safe to write into a path."""
    if root.kind is Kind.OTHER and keys and all(_PLAIN_KEY.fullmatch(key) for key in keys):
        return dialect.nested(root, keys)
    return None


def _text_column(path: str, value: NestedValue, sample: list[str]) -> SqlColumn:
    """Return a nested text as a column that SQL can test. `sample` shows if it needs trimming."""
    return SqlColumn(
        path,
        value.text,
        Kind.TEXT,
        "text",
        selection=Selection(value.text),
        is_derived=True,
        is_padded=True if any(text != text.strip() for text in sample) else None,
        stray=sa.and_(value.text.is_not(None), sa.not_(value.is_string)),
    )


def _number_column(path: str, value: NestedValue) -> SqlColumn:
    """Return a nested number as a column that SQL can test, as a double."""
    number = sa.type_coerce(value.number, sa.types.NullType())  # Or it would come as a Decimal.
    return SqlColumn(
        path,
        number,
        Kind.NUMBER,
        "float8",
        selection=Selection(number, _integer_if_whole),
        is_derived=True,
        stray=sa.and_(value.text.is_not(None), value.number.is_(None)),
    )


def _integer_if_whole(number: float) -> float:
    return int(number) if number % 1 == 0 else number
