"""Find the table that a catalogue means, and recognise well-known schemas."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

from hgs_gateway.config.locations import is_url, literal
from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.errors import SourceError, did_you_mean
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import TableName
from hgs_gateway.sources.sql.connections.database import Database, DatabaseDownError, database_at
from hgs_gateway.sources.sql.relations import pgstac, pycsw
from hgs_gateway.sources.sql.relations.nested import open_json_columns
from hgs_gateway.sources.sql.relations.profile import sample_profile
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.relations.sampling import take_sample

DISCOVERY_SECONDS = 60
_SECONDS_FOR_A_TABLE = 5
_MAX_TABLES_TRIED = 100
_MAX_TABLES_LISTED = 40


class _Plausibility(NamedTuple):
    """How much a table looks like a catalogue. Places count for more than times."""

    has_places: bool
    has_times: bool


def database_of(origin: Origin) -> Database:
    """Return a catalogue's pool, as large as any catalogue in the same database asks for."""
    location = origin.location if is_url(origin.location) else str(origin.path)
    catalogues = origin.config.settings.catalogues.values()
    sharing = [other for other in catalogues if other.source == origin.settings.source]
    return database_at(location, max(other.connections for other in sharing))


def catalogues_in(location: str, names: Sequence[str]) -> list[tuple[str, CatalogueSettings]]:
    """Return a name and settings for each table asked for, or for the only plausible one.

    pgstac gives a catalogue for each of its collections.
    """
    deadline = Deadline(DISCOVERY_SECONDS)
    catalogues = []
    with closing(Database(location, 1)) as database:
        for name in names or [""]:
            table = _find_table(database, name, deadline)
            settings = CatalogueSettings(source=literal(location), table=str(table))
            if table != pgstac.ITEMS:
                catalogues.append((table.name, settings))
                continue
            for id, title, description in pgstac.collections_in(database, deadline):
                own = replace(settings, collection=id, name=title, description=description)
                catalogues.append((id, own))
        if not catalogues:
            raise SourceError(f"{database.label}: pgstac has no collections yet")
    return catalogues


def open_relation(
    database: Database,
    settings: CatalogueSettings,
    deadline: Deadline,
    known_columns: frozenset[str] | None = None,
) -> Relation:
    """Return a catalogue's relation, described and sampled.

    Columns other than `known_columns` are published only if the settings name them.
    """
    table = None if settings.select else _find_table(database, settings.table, deadline)
    return _open_table(database, table, settings, deadline, known_columns)


def _open_table(
    database: Database,
    table: TableName | None,
    settings: CatalogueSettings,
    deadline: Deadline,
    known_columns: frozenset[str] | None = None,
) -> Relation:
    """Describe and sample a table, or with None the `select`, as the class for its schema.

    pgstac is known by its table's name. pycsw is known only by its columns, and so is described a
    second time.
    """
    relation: Relation
    if table == pgstac.ITEMS:
        relation = pgstac.Pgstac(database, table, settings)
        relation.describe(deadline)
        return relation
    if settings.collection:
        raise SourceError(f"{database.label}: `collection` is for the table {pgstac.ITEMS}")
    relation = Relation(database, table, settings)
    relation.describe(deadline)
    is_pycsw = pycsw.TELLTALE_COLUMNS.issubset(relation.declared | relation.columns.keys())
    if is_pycsw:
        relation = pycsw.Pycsw(database, table, settings)
        relation.describe(deadline)
    take_sample(relation, deadline)
    if known_columns is not None and settings.columns is None:
        relation.withhold_all_but(known_columns)
    if not is_pycsw:
        open_json_columns(relation)
    return relation


def _find_table(database: Database, name: str, deadline: Deadline) -> TableName:
    """Return the table of this name, or with no name the only plausible one."""
    with database.session(deadline) as connection:
        tables = database.dialect.tables(connection)
    if not tables:
        raise SourceError(f"{database.label}: there is no table that this user may read")
    if not name:
        return _only_plausible(database, tables, deadline)
    for matches in _ever_looser_matches(name, tables):
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise SourceError(f"{database.label}: {name!r} could be {_listed(matches)}")
    spellings = [str(table) for table in tables] + [table.name for table in tables]
    hint = did_you_mean(name, spellings) or f". It has {_listed(tables)}"
    raise SourceError(f"{database.label}: there is no table {name!r} that this user may read{hint}")


def _ever_looser_matches(name: str, tables: list[TableName]) -> Iterator[list[TableName]]:
    """Yield the tables that a name could mean: as typed, without quotes, and then in any case."""
    unquoted = name.replace('"', "").replace("`", "")
    for wanted in (name, unquoted):
        yield [table for table in tables if str(table) == wanted]
        yield [table for table in tables if table.name == wanted]
    folded = unquoted.casefold()
    yield [table for table in tables if str(table).casefold() == folded]
    yield [table for table in tables if table.name.casefold() == folded]


def _only_plausible(database: Database, tables: list[TableName], deadline: Deadline) -> TableName:
    """Return the one table that looks most like a catalogue, or ask the operator to choose.

    Tables in the database that the URL names are preferred. Of pgstac's, only `items` counts.
    """
    in_own_database = [table for table in tables if table.schema is None]
    candidates = [
        table
        for table in in_own_database or tables
        if table.schema != pgstac.ITEMS.schema or table == pgstac.ITEMS
    ]
    if 1 < len(candidates) <= _MAX_TABLES_TRIED:
        scores = {table: _plausibility(database, table, deadline) for table in candidates}
        best = max(scores.values())
        candidates = [table for table in candidates if scores[table] == best]
    if len(candidates) != 1:
        raise SourceError(
            f"{database.label}: choose a table with --table (or `table`): {_listed(candidates)}"
        )
    return candidates[0]


def _plausibility(database: Database, table: TableName, deadline: Deadline) -> _Plausibility:
    """Sample a table briefly, and tell whether places and times can be detected in it."""
    settings = CatalogueSettings(source="", attributes=())
    seconds = min(_SECONDS_FOR_A_TABLE, deadline.remaining())
    try:
        relation = _open_table(database, table, settings, Deadline(seconds))
    except DatabaseDownError:
        raise
    except SourceError:  # A broken view, say.
        return _Plausibility(has_places=False, has_times=False)
    except TooSlowError:  # It may be the one, so no other is to be chosen over it.
        return _Plausibility(has_places=True, has_times=True)
    layout = resolve(table.name, settings, sample_profile(relation))
    return _Plausibility(layout.located, layout.dated)


def _listed(tables: list[TableName]) -> str:
    names = sorted(str(table) for table in tables)
    listed = ", ".join(repr(name) for name in names[:_MAX_TABLES_LISTED])
    if len(names) > _MAX_TABLES_LISTED:
        return f"{listed} and {len(names) - _MAX_TABLES_LISTED} more"
    return listed
