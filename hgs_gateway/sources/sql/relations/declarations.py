"""Read what a table declares: its columns' types, and its keys."""

import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sqlalchemy as sa

from hgs_gateway.sources.sql.columns import TableName
from hgs_gateway.sources.sql.dialects.base import Dialect


class DeclaredColumn(NamedTuple):
    """A column as it is declared. The defaults are for one that is not, as in a SELECT."""

    nullable: bool = True
    type_name: str = ""
    """SQLAlchemy's name for its type, in capitals."""


@dataclass
class Declaration:
    """A table as it is declared. The defaults are for a relation that declares nothing."""

    is_view: bool = True
    columns: dict[str, DeclaredColumn] = field(default_factory=dict)
    primary_key: str = ""
    """Its column, or '' if it has none or several."""
    unique: set[str] = field(default_factory=set)
    """The columns in which no value can repeat."""
    index_hint: str = ""
    """What each statement must tell the engine, if the table's keys do not hold."""


def declaration_of(connection: sa.Connection, dialect: Dialect, table: TableName) -> Declaration:
    """Return a table's declaration, without any constraint that its rows may not keep."""
    inspector = sa.inspect(connection)
    is_view = table.name in inspector.get_view_names(table.schema)
    try:
        with warnings.catch_warnings(action="ignore"):  # Of types that SQLAlchemy does not know.
            columns = inspector.get_columns(table.name, table.schema)
            key = inspector.get_pk_constraint(table.name, table.schema)["constrained_columns"]
            indexes = inspector.get_indexes(table.name, table.schema)
    except sa.exc.SQLAlchemyError:  # MariaDB wants more than SELECT to describe a view.
        return Declaration()

    declaration = Declaration(is_view=is_view, primary_key=key[0] if len(key) == 1 else "")
    keeps_constraints = dialect.keeps_constraints(connection, table)
    if keeps_constraints:
        keys: list[Any] = [key]
        keys += [each["column_names"] for each in indexes if each["unique"] and _is_whole(each)]
        declaration.unique = {names[0] for names in keys if len(names) == 1}
    else:
        declaration.index_hint = dialect.index_hint(connection, table)
    for column in columns:
        declaration.columns[column["name"]] = DeclaredColumn(
            nullable=column["nullable"] or not keeps_constraints,
            type_name=type(column["type"]).__name__.upper(),
        )
    return declaration


def _is_whole(index: Any) -> bool:
    """Tell whether an index covers all rows. A partial one has an option such as sqlite_where."""
    return not any("where" in option for option in index.get("dialect_options", {}))
