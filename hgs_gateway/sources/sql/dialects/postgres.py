"""PostgreSQL's SQL for reading and testing columns, with or without PostGIS."""

from collections.abc import Sequence
from contextlib import suppress
from uuid import UUID

import sqlalchemy as sa

from hgs_gateway.formats import jsontext
from hgs_gateway.model.values.time import DAY, Instant, day_number
from hgs_gateway.sources.sql.columns import (
    TEXT_KINDS,
    TIME_KINDS,
    Kind,
    NamedType,
    Selection,
    Sql,
    SqlColumn,
    constant,
)
from hgs_gateway.sources.sql.dialects import postgres_times as times
from hgs_gateway.sources.sql.dialects.base import NUMBER_TEXT, SPACES, NestedValue
from hgs_gateway.sources.sql.dialects.postgis import Postgis
from hgs_gateway.sources.sql.dialects.postgres_inspection import PostgresInspection
from hgs_gateway.sources.sql.dialects.postgres_sessions import PostgresSessions

JSON_TYPES = ("json", "jsonb")
# The name of an array's type starts with an underscore.
TEXT_ARRAYS = ("_text", "_varchar")
NUMBER_ARRAYS = ("_int2", "_int4", "_int8", "_float4", "_float8", "_numeric")
_READ_AS_THEY_ARE = ("bool", *JSON_TYPES, *TEXT_ARRAYS, *NUMBER_ARRAYS)


class Postgres(PostgresSessions, PostgresInspection, Postgis):
    """The dialect of PostgreSQL."""

    instants = range(day_number(-4712) * DAY, day_number(294_000) * DAY)

    def _selection_by_type(self, column: SqlColumn) -> Selection:
        """Read times and geometries in our own forms, and an unknown type as the server's text."""
        if column.kind in TIME_KINDS:
            return times.time_selection(column)
        if column.kind is Kind.GEOMETRY:
            return self._geometry_selection(column)
        if column.type_name in (*times.LISTS, *times.RANGES):
            return times.text_selection(column)
        if self._assumed_encoding and column.type_name in JSON_TYPES:
            return Selection(_as_text(column), jsontext.loads)  # The driver would assume UTF-8.
        is_unknown = column.kind is Kind.OTHER and column.type_name not in _READ_AS_THEY_ARE
        if column.kind is Kind.TEXT or is_unknown:
            return Selection(_as_text(column))
        return Selection(column.sql)

    def nested(self, column: SqlColumn, keys: Sequence[str]) -> NestedValue | None:
        """Read a path in a json or jsonb column. Only text that looks like a number is cast."""
        if column.type_name not in JSON_TYPES:
            return None
        steps = ",".join(f'"{key}"' for key in keys)
        path = constant("'{" + steps + "}'")
        text: Sql = column.sql.op("#>>", return_type=sa.Text)(path)
        is_number = text.regexp_match(constant(f"'{NUMBER_TEXT}'"))
        number = sa.case((is_number, sa.cast(text, sa.Double)))
        type_of = sa.func.json_typeof if column.type_name == "json" else sa.func.jsonb_typeof
        is_string = type_of(column.sql.op("#>")(path)) == constant("'string'")
        return NestedValue(text, number, is_string)

    def exact(self, column: SqlColumn) -> Sql | None:
        """Return text that compares and sorts by code point, as the model's does.

        That is the C collation, or in a database of another encoding the text's UTF-8 bytes.
        """
        if column.kind not in TEXT_KINDS:
            return None
        text = sa.cast(column.sql, sa.Text)
        if self._is_utf8:
            return sa.collate(text, "C")
        if self._assumed_encoding:  # A SQL_ASCII database declares none, and holds raw bytes.
            encoding = constant(f"'{self._assumed_encoding}'")
            return sa.func.convert(sa.func.textsend(text), encoding, constant("'UTF8'"))
        return sa.func.convert_to(text, constant("'UTF8'"))

    def trimmed(self, column: SqlColumn, max_length: int | None = None) -> Sql | None:
        """Trim and cut by characters, which is left to the model unless the database is UTF-8."""
        if not self._is_utf8:
            return None
        text: Sql = sa.func.btrim(sa.cast(column.sql, sa.Text), SPACES)
        if max_length:
            text = sa.func.left(text, max_length)
        return sa.collate(sa.func.nullif(text, "", type_=sa.Text), "C")

    def exact_value(self, text: str) -> object:
        storable, _, _ = text.partition("\0")  # PostgreSQL's text cannot hold a NUL.
        return storable if self._is_utf8 else storable.encode()

    def equals(self, column: SqlColumn, texts: Sequence[str]) -> Sql | None:
        """Compare in the column's own type and collation if possible, so that its index serves."""
        if column.type_name == "uuid":
            return column.sql.in_(_uuids_among(texts))
        if column.kind is not Kind.TEXT:
            return super().equals(column, texts)
        texts = [text for text in texts if "\0" not in text]
        if not self._is_utf8 and not all(text.isascii() for text in texts):
            exact = self.exact(column)  # The database's own encoding may lack the characters.
            assert exact is not None
            return exact.in_([text.encode() for text in texts])
        return _as_text(column).in_(texts)

    def fits(self, column: SqlColumn, pattern: str) -> Sql | None:
        """Match a text, or the joined members of an array of texts.

        A pattern that is not ASCII is left to the model unless the database is UTF-8.
        """
        if not (self._is_utf8 or pattern.isascii()):
            return None
        if column.type_name in TEXT_ARRAYS:
            text: Sql = sa.func.array_to_string(column.sql, constant("', '"))
        elif column.kind in TEXT_KINDS:
            text = _as_text(column)
        else:
            return None
        if self._has_nondeterministic_collations:  # They refuse regular expressions.
            text = sa.collate(text, "C")
        return text.regexp_match(pattern)

    def is_plain(self, column: SqlColumn) -> Sql:
        """Test for a value between two bounds. That rules out NaN, which sorts above them."""
        if column.kind is Kind.INTEGER:
            return column.sql.is_not(None)
        if column.kind is Kind.NUMBER:
            low, high = "-1e18", "1e18"
        else:
            low, high = "'-infinity'", "'infinity'"
        return sa.and_(column.sql > constant(low), column.sql < constant(high))

    def day(self, column: SqlColumn) -> Sql | None:
        return sa.func.floor(sa.extract("epoch", column.sql).op("/")(constant("86400")))

    def sort_key(self, column: SqlColumn) -> Sql:
        return self.selection(column).sql

    def _time_value(self, column: SqlColumn, instant: int) -> object:
        # With no type of its own, it takes the column's, and is a constant to the planner.
        return sa.literal(times.written(instant, column.kind), NamedType(column.type_name))

    def meets(self, column: SqlColumn, after: Instant | None, before: Instant | None) -> Sql:
        """Test with `&&` against a range of the column's own type, which a GiST index serves."""
        assert column.ends
        if after is not None and before is not None and after > before:
            return sa.true()  # The server would refuse such a range.
        kind = column.ends.start.kind
        span = f"[{self._range_bound(after, kind)},{self._range_bound(before, kind)}]"
        if times.is_multirange(column):
            span = "{" + span + "}"
        return column.sql.bool_op("&&")(sa.literal(span, NamedType(column.type_name)))

    def _range_bound(self, instant: Instant | None, kind: Kind) -> str:
        """Return one end of a range as it is written, or '' for an open one."""
        if instant is None or not self.instants.start <= instant < self.instants.stop:
            return ""
        return f'"{times.written(instant, kind)}"'


def _as_text(column: SqlColumn) -> Sql:
    if column.type_name in ("text", "varchar"):
        return column.sql
    return sa.cast(column.sql, sa.Text)


def _uuids_among(texts: Sequence[str]) -> list[UUID]:
    uuids = []
    for text in texts:
        with suppress(ValueError):
            uuids.append(UUID(text))
    return uuids
