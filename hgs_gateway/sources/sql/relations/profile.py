"""Work out a relation's layout, reading as little of it as the settings leave to find."""

from collections.abc import Iterable, Iterator, Set
from contextlib import closing, suppress
from dataclasses import replace

import sqlalchemy as sa

from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES, Fields
from hgs_gateway.errors import ConfigError
from hgs_gateway.ingest.cells.times import NUMERIC_DATE
from hgs_gateway.ingest.detect.profile import HANDFUL, TableProfile, date_order
from hgs_gateway.ingest.detect.profile import ColumnProfile as SampledColumn
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.outdated import resolve_without_refusing
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.record import leaves
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import DAY, Period
from hgs_gateway.sources.sql.columns import Column, Kind, Sql
from hgs_gateway.sources.sql.relations import nested
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.relations.sampling import PROBE_SECONDS, SAMPLE

# A column's type says what it is for even while it has no values.
_STAND_INS = {Kind.GEOMETRY: "POINT (0 0)", Kind.DATE: "1970-01-01", Kind.TIMESTAMP: Period(1, 1)}
_X_FIRST = ("point", "box", "polygon", "path", "lseg", "box2d")  # Types of PostgreSQL.
_TELLS_ORDER = "^((1[3-9]|2[0-9]|3[01])[-/.]|[0-9]{1,2}[-/.](1[3-9]|2[0-9]|3[01])[-/.])"
_TYPES: dict[object, DataType] = {
    Kind.TEXT: DataType.TEXT,
    Kind.INTEGER: DataType.NUMBER,
    Kind.NUMBER: DataType.NUMBER,
    Kind.DATE: DataType.INSTANT,
    Kind.TIMESTAMP: DataType.INSTANT,
    "bool": DataType.BOOLEAN,
    **dict.fromkeys(("_text", "_varchar"), DataType.LIST_OF_TEXT),
    **dict.fromkeys(("_int2", "_int4", "_int8"), DataType.LIST_OF_NUMBER),
    **dict.fromkeys(("_float4", "_float8", "_numeric"), DataType.LIST_OF_NUMBER),
}


class _RelationProfile(TableProfile):
    def paths(self, columns: Iterable[SampledColumn]) -> list[str]:
        """Those that the relation offers are columns already, or have been set aside."""
        return [path for path in super().paths(columns) if path not in self.always]


def sample_profile(relation: Relation) -> TableProfile:
    sample = list(relation.sample)
    names = list(dict.fromkeys([*relation.columns, *sorted(relation.declared), *relation.paths]))
    profile = _RelationProfile(names, sample, {}, relation.key, relation.known, relation.hidden)
    profile.always = set(relation.paths)
    profile.x_first = {c.name for c in relation.columns.values() if c.type_name in _X_FIRST}
    for name, column in (relation.columns | relation.nested).items():
        texts = set(map(str.strip, profile.column(name).texts))
        if len(texts) <= HANDFUL and column.kind is Kind.TEXT:
            profile.few[name] = texts
        if not texts and (kind := (column.ends or [column])[0].kind) in _STAND_INS:
            sample.append(Row({name: _STAND_INS[kind]}, ""))
    return profile


def lay_out(name: str, relation: Relation) -> tuple[Layout, TableProfile]:
    settings, profile = relation.settings, sample_profile(relation)
    if barred := sorted(relation.barred.intersection(nested.named_in(settings))):
        raise ConfigError(
            f"{name}: the database user may not read the column {barred[0]!r}. "
            "Grant that, or take it out of the settings."
        )
    if len(relation.sample) >= SAMPLE and relation.scans_are_cheap:
        _look_past_the_sample(relation, profile)
    layout = _resolved(name, relation, profile)
    binary = (Kind.GEOMETRY,) if settings.columns else (Kind.GEOMETRY, Kind.BYTES)
    unused = {c.name for c in relation.columns.values() if c.kind in binary}
    columns = tuple(c for c in layout.columns if c not in unused or c == layout.fields.footprint)
    withheld = (
        ()
        if settings.columns
        else tuple(c for c in profile.names if c not in (*columns, *relation.paths))
    )
    layout = replace(layout, columns=columns, withheld=withheld, reminders=(*relation.reminders(),))
    layout = replace(layout, has_new_columns=relation.has_new_columns)
    if relation.table:
        layout = replace(layout, remarks=(*layout.remarks, f"note: the table is {relation.table}."))
    if relation.scans_are_cheap:  # Its columns have types, where pgstac's JSON has only values.
        published = (column for column in relation.columns.values() if column.name in columns)
        types = {c.name: kind for c in published if (kind := _type_of(c, relation, layout))}
        layout = replace(layout, types=layout.types | types, typing="columns")
    if settings.unique is None:
        layout = replace(layout, unique=tuple(_unique_columns(relation, layout, profile)))
    return layout, profile


def _resolved(name: str, relation: Relation, profile: TableProfile) -> Layout:
    """A nested value becomes a column only if it is put to use. Otherwise its object shows it."""

    def without(paths: Set[str]) -> Layout:
        names = [name for name in profile.names if name not in paths]
        return resolve_without_refusing(name, relation.settings, replace(profile, names=names))

    if not relation.paths:
        return without(set())
    named = set(nested.named_in(relation.settings))
    layout, plain, spare = without(set()), without({*relation.paths} - named), set[str]()
    while more := {*_needless(layout, plain, profile)} & {*relation.paths} - named - spare:
        layout = without(spare := spare | more)
    used = {*layout.role_columns}
    unused = {*relation.paths} - used - named - {name for _, name in layout.objects()}
    columns = tuple(name for name in layout.columns if name not in unused)
    rows = ({name: row.cells.get(name) for name in columns} for row in relation.sample)
    shown = {name for cells in rows for name, _ in leaves(cells)} | {*columns}
    types = {name: kind for name, kind in layout.types.items() if name in shown}
    return replace(layout, columns=columns, types=types)


def _needless(layout: Layout, plain: Layout, profile: TableProfile) -> Iterator[str]:
    """What was chosen over real columns that serve as well, and that are likely to be indexed."""

    def days(layout: Layout) -> list[object]:
        periods = (record.period for record in map(Mapper(layout, Report()).record, profile.sample))
        return [period and period.start // DAY for period in periods]

    roles = [*["id"] * bool(plain.fields.id), *PLACE_ROLES * plain.located]
    if plain.dated and all(
        day in (own, None) for day, own in zip(days(layout), days(plain), strict=True)
    ):
        roles += TIME_ROLES
    return (name for role in roles for name in layout.columns_of(role))


def _type_of(column: Column, relation: Relation, layout: Layout) -> DataType | None:
    """SQLite holds times as text, and lets a column of numbers hold a mark such as NA."""
    seen = layout.types.get(column.name)
    is_loose = seen is DataType.INSTANT or (seen is DataType.NUMBER and layout.typing == "values")
    if relation.dialect.lacks_times and column.kind is Kind.TEXT and is_loose:
        return seen
    if column.ends:
        return DataType.TEXT
    if column.type_name == "BOOLEAN":
        return DataType.BOOLEAN
    return _TYPES.get(column.kind) or _TYPES.get(column.type_name)


def distinct_values(relation: Relation, name: str, most: int, deadline: Deadline) -> list[str]:
    if not (column := relation.column(name)):
        return _distinct_within(relation, name, most, deadline)
    sql, change = relation.dialect.selected(column)
    exact = relation.dialect.exact(column)  # Or values that differ only in case might count as one.
    statement = relation.select(sql, *[] if exact is None else [exact]).distinct()
    rows = relation.database.rows(
        statement.where(column.sql.is_not(None)).limit(most + 1), deadline
    )
    texts = [as_text(change(row[0]) if change else row[0]) for row in rows]
    if any(text != text.strip() for text in texts):
        column.is_padded = True
    elif len(rows) <= most:  # That was all of them.
        column.is_padded = bool(column.is_padded)
    return [text for text in dict.fromkeys(map(str.strip, texts)) if text]


def _distinct_within(relation: Relation, path: str, most: int, deadline: Deadline) -> list[str]:
    """Those of a nested value that SQL cannot read."""
    if path not in relation.paths:
        return []
    found: dict[str, None] = {}
    selected, row_of = relation.reader([path])
    with closing(relation.database.stream(relation.select(*selected), deadline)) as rows:
        while len(found) <= most and (values := next(rows, None)):
            if text := as_text(row_of(values).cells[path]).strip():
                found[text] = None
    return list(found)


def _look_past_the_sample(relation: Relation, profile: TableProfile) -> None:
    """The first rows of a table are often all alike."""
    settings, dialect = relation.settings, relation.dialect
    allowed = {*(settings.columns or relation.columns.keys() - relation.hidden), *relation.nested}
    columns = [column for column in relation.columns.values() if column.name in allowed]
    with suppress(TooSlowError):
        deadline = Deadline(PROBE_SECONDS)
        for column in columns:
            values = profile.column(column.name).values
            test: Sql | None = None
            if not values and settings.fields == relation.known == Fields():
                test = column.sql.is_not(None)
            elif (
                values
                and NUMERIC_DATE.fullmatch(as_text(values[0]))
                and not any(map(date_order, values))
            ):
                test = (
                    None
                    if column.name in settings.time_formats
                    else dialect.fits(column, _TELLS_ORDER)
                )
            if test is not None:
                profile.sample += relation.read([column.name], 20, deadline, test)
    with suppress(TooSlowError):
        deadline = Deadline(PROBE_SECONDS)
        for name in list(profile.few) if settings.attributes is None else ():
            if name in allowed and relation.column(name):
                profile.few[name] = set(distinct_values(relation, name, HANDFUL + 1, deadline))
                if len(profile.few[name]) > HANDFUL:
                    del profile.few[name]


def _unique_columns(relation: Relation, layout: Layout, profile: TableProfile) -> list[str]:
    """Knowing that ids and addresses do not repeat saves each page a look for those that do."""
    found = []
    for name in dict.fromkeys(layout.columns_of("id") + layout.columns_of("uri")):
        column, unique = relation.column(name), name in relation.unique
        if not unique and profile.column(name).distinct == 1:
            unique = True
            # A small table is quick to look through for each page, and may gain a repeat later.
            if len(relation.sample) < SAMPLE and relation.scans_are_cheap:
                unique = False
            elif column and relation.scans_are_cheap:
                with suppress(TooSlowError):
                    repeated = relation.select(sa.null()).where(column.sql.is_not(None))
                    repeated = repeated.group_by(column.sql).having(sa.func.count() > 1).limit(1)
                    unique = not relation.database.rows(repeated, Deadline(PROBE_SECONDS))
        found += [name] * unique
    return found
