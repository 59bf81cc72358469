"""Notice a column that seems to mark rows as not for the public."""

import re
from collections.abc import Iterator
from contextlib import suppress

import sqlalchemy as sa

from hgs_gateway.errors import SourceError
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.sql.columns import Column
from hgs_gateway.sources.sql.connections.database import Database

_ROWS, _SECONDS = 500, 10
_FLAG = re.compile(
    r"(?:is|has)?[_ ]?(?:private|hidden|embargo(?:ed)?|restricted|confidential|secret|deleted"
    r"|withdrawn|draft|(?P<open>public|published|released|visible))(?:_?flag)?",
    re.IGNORECASE,
)
_YES_OR_NO = {"true", "t", "1", "01", "yes", "y", "false", "f", "0", "00", "no", "n"}


def flag_reminder(
    database: Database, source: sa.FromClause, name: str, column: Column | None
) -> Iterator[str]:
    if not (flag := _FLAG.fullmatch(name)):
        return
    sql = database.dialect.selected(column)[0] if column else sa.column(name)
    with suppress(SourceError, TooSlowError):  # This user may have no right to it.
        rows = database.rows(sa.select(sql).select_from(source).limit(_ROWS), Deadline(_SECONDS))
        values = {as_text(value).lower() for (value,) in rows if value is not None}
        is_typed = column and column.type_name.lower() in ("bool", "boolean")
        if is_typed or (values and values <= _YES_OR_NO):
            which = "the others" if flag["open"] else "those that it marks"
            yield (
                f"Rows are published whatever the column {name!r} says. "
                f"To leave {which} out, set `where`."
            )
