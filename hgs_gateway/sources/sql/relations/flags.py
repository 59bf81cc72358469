"""Notice a column that seems to mark rows as not for the public."""

import re

import sqlalchemy as sa

from hgs_gateway.errors import SourceError
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.sql.columns import SqlColumn
from hgs_gateway.sources.sql.connections.database import Database

_ROWS_READ = 500
_SECONDS = 10
# Names such as embargoed, is_public and deleted_flag.
_FLAG_NAME = re.compile(
    r"(?:is|has)?[_ ]?(?:private|hidden|embargo(?:ed)?|restricted|confidential|secret|deleted"
    r"|withdrawn|draft|(?P<marks_public>public|published|released|visible))(?:_?flag)?",
    re.IGNORECASE,
)
_YES_OR_NO = {"true", "t", "1", "01", "yes", "y", "false", "f", "0", "00", "no", "n"}


def flag_reminder(
    database: Database, source: sa.FromClause, name: str, column: SqlColumn | None
) -> str | None:
    """Return a warning if a column's name and values are those of such a flag.

    `column` is None for one that the table has, but that the catalogue does not select.
    """
    flag = _FLAG_NAME.fullmatch(name)
    if not flag:
        return None
    sql = database.dialect.selection(column).sql if column else sa.column(name)
    statement = sa.select(sql).select_from(source).limit(_ROWS_READ)
    try:
        rows = database.rows(statement, Deadline(_SECONDS))
    except (SourceError, TooSlowError):  # This user may have no right to it.
        return None
    values = {as_text(value).lower() for (value,) in rows if value is not None}
    is_boolean = column and column.type_name.lower() in ("bool", "boolean")
    if not (is_boolean or (values and values <= _YES_OR_NO)):
        return None
    which = "the others" if flag["marks_public"] else "those that it marks"
    return (
        f"Rows are published whatever the column {name!r} says. To leave {which} out, set `where`."
    )
