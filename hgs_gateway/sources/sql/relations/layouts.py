"""Work out a relation's layout, reading as little of it as the settings leave to find."""

from collections.abc import Set
from dataclasses import replace

import sqlalchemy as sa

from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES
from hgs_gateway.errors import ConfigError
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.outdated import resolve_without_refusing
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.record import leaves
from hgs_gateway.model.values.time import DAY
from hgs_gateway.sources.sql.columns import Kind, SqlColumn
from hgs_gateway.sources.sql.relations.nested import named_in
from hgs_gateway.sources.sql.relations.profile import look_past_the_sample, sample_profile
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.relations.sampling import PROBE_SECONDS, SAMPLE

_TYPE_OF_KIND = {
    Kind.TEXT: DataType.TEXT,
    Kind.INTEGER: DataType.NUMBER,
    Kind.NUMBER: DataType.NUMBER,
    Kind.DATE: DataType.INSTANT,
    Kind.TIMESTAMP: DataType.INSTANT,
}
# PostgreSQL's types that have no kind of their own. An array's name starts with an underscore.
_TYPE_OF_NAME = {
    "bool": DataType.BOOLEAN,
    **dict.fromkeys(("_text", "_varchar"), DataType.LIST_OF_TEXT),
    **dict.fromkeys(("_int2", "_int4", "_int8"), DataType.LIST_OF_NUMBER),
    **dict.fromkeys(("_float4", "_float8", "_numeric"), DataType.LIST_OF_NUMBER),
}


def lay_out(name: str, relation: Relation) -> tuple[Layout, TableProfile]:
    """Return the layout of the catalogue of this name, and the profile that it was found from."""
    profile = sample_profile(relation)
    if barred := sorted(relation.barred.intersection(named_in(relation.settings))):
        raise ConfigError(
            f"{name}: the database user may not read the column {barred[0]!r}. "
            "Grant that, or take it out of the settings."
        )
    if len(relation.sample) >= SAMPLE and relation.scans_are_cheap:
        look_past_the_sample(relation, profile)
    layout = _resolved(name, relation, profile)
    layout = _without_binary_columns(layout, relation, profile)
    layout = replace(
        layout, reminders=tuple(relation.reminders()), has_new_columns=relation.has_new_columns
    )
    if relation.table:
        layout = replace(layout, remarks=(*layout.remarks, f"note: the table is {relation.table}."))
    if relation.scans_are_cheap:  # Its columns have types, where pgstac's JSON has only values.
        layout = _with_column_types(layout, relation)
    if relation.settings.unique is None:
        # Knowing that ids and addresses do not repeat saves each page a look for those that do.
        keys = dict.fromkeys(layout.columns_of("id") + layout.columns_of("uri"))
        unique = tuple(key for key in keys if _is_unique(key, relation, profile))
        layout = replace(layout, unique=unique)
    return layout, profile


def _resolved(name: str, relation: Relation, profile: TableProfile) -> Layout:
    """Detect the roles. A nested value becomes a column only if it is put to use."""

    def resolve_without(paths: Set[str]) -> Layout:
        names = [column for column in profile.names if column not in paths]
        return resolve_without_refusing(name, relation.settings, replace(profile, names=names))

    layout = resolve_without(set())
    if not relation.paths:
        return layout
    optional = set(relation.paths) - set(named_in(relation.settings))
    plain = resolve_without(optional)
    set_aside: set[str] = set()
    while needless := (_needless_columns(layout, plain, profile) & optional) - set_aside:
        set_aside |= needless
        layout = resolve_without(set_aside)
    used = {*layout.role_columns, *(column for _, column in layout.objects())}
    return _without_paths(layout, optional - used, relation)


def _needless_columns(layout: Layout, plain: Layout, profile: TableProfile) -> set[str]:
    """Return the columns of the roles that the `plain` layout, with no nested values, fills too.

    Real columns that serve as well are better, since they are likely to be indexed.
    """
    roles: list[str] = []
    if plain.fields.id:
        roles.append("id")
    if plain.located:
        roles += PLACE_ROLES
    if plain.dated:
        days = zip(_start_days(layout, profile), _start_days(plain, profile), strict=True)
        if all(day in (plain_day, None) for day, plain_day in days):
            roles += TIME_ROLES
    return {name for role in roles for name in layout.columns_of(role)}


def _start_days(layout: Layout, profile: TableProfile) -> list[float | None]:
    """Return the day on which each sampled row starts under a layout, to compare two layouts."""
    records = map(Mapper(layout, Report()).record, profile.sample)
    return [record.period.start // DAY if record.period else None for record in records]


def _without_paths(layout: Layout, unused: set[str], relation: Relation) -> Layout:
    """Drop some nested columns. Their types stay, if their objects still show them."""
    columns = tuple(name for name in layout.columns if name not in unused)
    shown = set(columns)
    for row in relation.sample:
        cells = {name: row.cells.get(name) for name in columns}
        shown.update(name for name, _ in leaves(cells))
    types = {name: data_type for name, data_type in layout.types.items() if name in shown}
    return replace(layout, columns=columns, types=types)


def _without_binary_columns(layout: Layout, relation: Relation, profile: TableProfile) -> Layout:
    """Drop geometries other than the footprint, and bytes unless the operator lists them."""
    is_chosen = bool(relation.settings.columns)
    kinds = (Kind.GEOMETRY,) if is_chosen else (Kind.GEOMETRY, Kind.BYTES)
    binary = {name for name, column in relation.columns.items() if column.kind in kinds}
    footprint = layout.fields.footprint
    columns = tuple(name for name in layout.columns if name not in binary or name == footprint)
    if is_chosen:
        return replace(layout, columns=columns, withheld=())
    offered = {*columns, *relation.paths}
    withheld = tuple(name for name in profile.names if name not in offered)
    return replace(layout, columns=columns, withheld=withheld)


def _with_column_types(layout: Layout, relation: Relation) -> Layout:
    """Put the columns' own types over those guessed from values, which JSON columns keep."""
    types = dict(layout.types)
    for name, column in relation.columns.items():
        data_type = _type_of(column, relation, layout) if name in layout.columns else None
        if data_type:
            types[name] = data_type
    return replace(layout, types=types, typing="columns")


def _type_of(column: SqlColumn, relation: Relation, layout: Layout) -> DataType | None:
    """Return the type to publish a column as, or None to keep the one guessed from its values."""
    if relation.dialect.lacks_times and column.kind is Kind.TEXT:
        # SQLite holds times as text, and lets a column of numbers hold a mark such as NA.
        guessed = layout.types.get(column.name)
        are_real_numbers = guessed is DataType.NUMBER and layout.typing == "values"
        if guessed is DataType.INSTANT or are_real_numbers:
            return guessed
    if column.ends:  # A range with no role is shown as the server writes it.
        return DataType.TEXT
    if column.type_name == "BOOLEAN":  # SQLite stores it as an integer.
        return DataType.BOOLEAN
    return _TYPE_OF_KIND.get(column.kind) or _TYPE_OF_NAME.get(column.type_name)


def _is_unique(name: str, relation: Relation, profile: TableProfile) -> bool:
    """Tell whether to take it that a column's values never repeat."""
    if name in relation.unique:
        return True
    distinct_fraction = profile.column(name).distinct
    if distinct_fraction != 1:
        return False
    if not relation.scans_are_cheap:
        return True
    if len(relation.sample) < SAMPLE:
        return False  # It is quick to look through for each page, and may gain a repeat later.
    column = relation.column(name)
    if column is None:
        return True
    values = relation.select(sa.null()).where(column.sql.is_not(None)).group_by(column.sql)
    repeated = values.having(sa.func.count() > 1).limit(1)
    try:
        return not relation.database.rows(repeated, Deadline(PROBE_SECONDS))
    except TooSlowError:
        return True
