"""Offer the values within a JSON column as columns of their own, such as ``metadata.title``."""

import re
from collections import Counter
from collections.abc import Iterator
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
from hgs_gateway.sources.sql.columns import Column, Kind
from hgs_gateway.sources.sql.dialects.base import Dialect, Nested
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.relations.sampling import PROBE_SECONDS, SAMPLE

_MAX_PATHS = 300  # Of each column. An object may be keyed by what differs in every row.
_PLAIN_KEY = re.compile(r"[A-Za-z_][-\w :@$#+().]*", re.ASCII)  # Stored alike by every writer.


def open_objects(relation: Relation) -> None:
    """Add them to the sample and to `paths`, and to `nested` those that SQL can read as well."""
    settings = relation.settings
    allowed = settings.columns or relation.columns.keys() - relation.hidden
    published = [c for c in relation.columns.values() if settings.columns or c.name in allowed]
    for root in [column for column in published if _opened(relation, column)]:
        seen = Counter(
            path
            for row in relation.sample
            for path in dict.fromkeys(paths_in(row.cells.get(root.name), root.name))
        )
        common = dict(seen.most_common(_MAX_PATHS))
        for path in seen:
            if path in common and root_of(path, allowed):
                _offer(relation, root, path)
    for path in named_in(settings):
        name = root_of(path, relation.columns)
        is_published = name in allowed or (settings.columns and root_of(f"{path}.", allowed))
        if name and is_published:
            _offer_named(relation, relation.columns[name], path)
            within = [each for each in relation.paths if each.startswith(f"{name}.")]
            if within and path not in (*within, *relation.columns):
                hint = did_you_mean(path, within) or f" (it has {listed(within)})"
                raise ConfigError(f"The column {name!r} has no value at {path!r}{hint}")


def _opened(relation: Relation, column: Column) -> bool:
    """Whether it holds JSON. Where that is stored as text, it is parsed from now on."""
    if column.type_name in ("json", "jsonb"):
        return True
    if not (relation.dialect.lacks_json and column.kind is Kind.TEXT):
        return False
    rows = [row.cells for row in relation.sample if row.cells.get(column.name)]
    texts = [cells[column.name] for cells in rows]
    if _are_objects(texts, column.name):
        parse = _parsed
    elif _are_arrays(texts) and column.name not in relation.unique:
        parse = _parsed_array
    else:
        return False
    column.kind, column.cell = Kind.OTHER, (relation.dialect.selected(column)[0], parse)
    for cells in rows:
        cells[column.name] = parse(cells[column.name])
    return True


def _are_objects(texts: list[object], name: str) -> bool:
    values = [_parsed(text) for text in texts]
    if not all(isinstance(value, dict) for value in values):
        return False
    return any(any(paths_in(value, name)) for value in values)


def _are_arrays(texts: list[object]) -> bool:
    types = {type(_parsed_array(text)) for text in texts}
    return types - {type(None)} == {list}


def _parsed_array(value: object) -> object:
    if value == "null":
        return None
    if isinstance(value, str) and value.lstrip().startswith("["):
        with suppress(ValueError):
            return orjson.loads(value)
    return value


def _parsed(value: object) -> object:
    """As strictly as the engines do."""
    if isinstance(value, str) and value.lstrip().startswith("{"):
        with suppress(ValueError):
            return orjson.loads(value)
    return value


def named_in(settings: CatalogueSettings) -> Iterator[str]:
    given = Layout(fields=settings.fields, attributes=settings.attributes or ())
    yield from (name for role in vars(settings.fields) for name in given.columns_of(role))
    yield from (name for _, name in given.objects())
    yield from (*(settings.columns or ()), *(settings.text or ()))


def _offer_named(relation: Relation, root: Column, path: str) -> None:
    """One that no row has is left out, so that a slip in its name is reported."""
    if path in relation.paths or path in relation.columns:
        return
    inner = path[len(root.name) + 1 :]
    if relation.sample and root.name not in relation.sample[0].cells:
        return
    if not any(value_at(row.cells.get(root.name), inner) is not None for row in relation.sample):
        found = _in_sql(relation.dialect, root, tuple(inner.split(".")))
        if found and len(relation.sample) >= SAMPLE:
            with suppress(TooSlowError):
                names = [name for name in relation.sample[0].cells if name not in relation.paths]
                has_it = found.text.is_not(None)
                if not (later := relation.read(names, 20, Deadline(PROBE_SECONDS), has_it)):
                    return
                relation.sample += later
        elif relation.sample:
            return
    _offer(relation, root, path)


def _offer(relation: Relation, root: Column, path: str) -> None:
    if path in relation.columns or root_of(path, relation.columns) != root.name:
        return  # A real column has the name, or the start of it.
    inner, routes = path[len(root.name) + 1 :], set()
    values: list[Any] = []
    for cells in (row.cells for row in relation.sample):
        if (value := value_at(cells.get(root.name), inner)) is not None:
            cells[path] = value
            values.append(value)
            routes.add(_keys_to(cells[root.name], inner))
    relation.paths.append(path)
    if len(routes) == 1 and (found := _in_sql(relation.dialect, root, routes.pop())):
        if all(isinstance(value, str) for value in values):
            relation.nested[path] = _text_column(path, found, values)
        elif all(type(value) in (int, float) and abs(value) < 2**53 for value in values):
            relation.nested[path] = _number_column(path, found)


def _keys_to(value: Any, path: str) -> tuple[str, ...]:
    """No keys if the way leads through anything but objects."""
    if isinstance(value, dict):
        if path in value:
            return (path,)
        for key, held in value.items():
            if path.startswith(f"{key}.") and (rest := _keys_to(held, path[len(key) + 1 :])):
                return key, *rest
    return ()


def _in_sql(dialect: Dialect, root: Column, keys: tuple[str, ...]) -> Nested | None:
    is_plain = keys and all(map(_PLAIN_KEY.fullmatch, keys))
    return dialect.nested(root, keys) if is_plain and root.kind is Kind.OTHER else None


def _text_column(path: str, found: Nested, values: list[Any]) -> Column:
    column = Column(path, found.text, Kind.TEXT, "text", cell=(found.text, None), is_derived=True)
    column.is_padded = any(value != value.strip() for value in values) or None
    column.stray = sa.and_(found.text.is_not(None), sa.not_(found.is_string))
    return column


def _number_column(path: str, found: Nested) -> Column:
    # Or SQLAlchemy would make a Decimal of it.
    cell = sa.type_coerce(found.number, sa.types.NullType()), lambda n: n if n % 1 else int(n)
    column = Column(path, cell[0], Kind.NUMBER, "float8", cell=cell, is_derived=True)
    column.stray = sa.and_(found.text.is_not(None), found.number.is_(None))
    return column
