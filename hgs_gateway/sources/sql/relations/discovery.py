"""Find the table that a catalogue means, and recognise well-known schemas."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from hgs_gateway.config.locations import is_url, literal
from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.errors import SourceError, did_you_mean
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.sql.columns import Table
from hgs_gateway.sources.sql.connections.database import Database, DatabaseDownError, database_at
from hgs_gateway.sources.sql.relations import pgstac, pycsw
from hgs_gateway.sources.sql.relations.nested import open_objects
from hgs_gateway.sources.sql.relations.profile import sample_profile
from hgs_gateway.sources.sql.relations.relation import Relation
from hgs_gateway.sources.sql.relations.sampling import take_sample

DISCOVERY_SECONDS = 60
_MAX_TRIED = 100
_MAX_LISTED = 40


def database_of(origin: Origin) -> Database:
    location = origin.location if is_url(origin.location) else str(origin.path)
    others = origin.config.settings.catalogues.values()
    return database_at(
        location, max(o.connections for o in others if o.source == origin.settings.source)
    )


def catalogues_in(location: str, names: Sequence[str]) -> list[tuple[str, CatalogueSettings]]:
    """A name and settings for each table asked for, or for the only plausible one."""
    deadline, found = Deadline(DISCOVERY_SECONDS), []
    with closing(Database(location, 1)) as database:
        for name in names or [""]:
            table = _find_table(database, name, deadline)
            settings = CatalogueSettings(source=literal(location), table=str(table))
            if table != pgstac.ITEMS:
                found.append((table.name, settings))
                continue
            for id, title, about in pgstac.collections_in(database, deadline):
                found.append((id, replace(settings, collection=id, name=title, description=about)))
        if not found:
            raise SourceError(f"{database.label}: pgstac has no collections yet")
    return found


def open_relation(
    database: Database,
    settings: CatalogueSettings,
    deadline: Deadline,
    known_columns: frozenset[str] | None = None,
) -> Relation:
    """Columns other than `known_columns` are published only if the settings name them."""
    table = None if settings.select else _find_table(database, settings.table, deadline)
    return _opened(database, table, settings, deadline, known_columns)


def _opened(
    database: Database,
    table: Table | None,
    settings: CatalogueSettings,
    deadline: Deadline,
    known_columns: frozenset[str] | None = None,
) -> Relation:
    if settings.collection and table != pgstac.ITEMS:
        raise SourceError(f"{database.label}: `collection` is for the table {pgstac.ITEMS}")
    relation = (pgstac.Pgstac if table == pgstac.ITEMS else Relation)(database, table, settings)
    relation.describe(deadline)
    if table == pgstac.ITEMS:
        return relation
    if is_pycsw := relation.declared | relation.columns.keys() >= pycsw.MARKS:
        relation = pycsw.Pycsw(database, table, settings)
        relation.describe(deadline)
    take_sample(relation, deadline)
    if known_columns is not None and settings.columns is None:
        relation.withhold_all_but(known_columns)
    if not is_pycsw:
        open_objects(relation)
    return relation


def _find_table(database: Database, name: str, deadline: Deadline) -> Table:
    with database.session(deadline) as connection:
        tables = database.dialect.tables(connection)
    if not tables:
        raise SourceError(f"{database.label}: there is no table that this user may read")
    if not name:
        return _only_plausible(database, tables, deadline)
    bare = name.replace('"', "").replace("`", "")
    for wanted, change in (name, str), (bare, str), (bare, str.casefold):
        for spelling in (str, lambda table: table.name):
            found = [table for table in tables if change(spelling(table)) == change(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                raise SourceError(f"{database.label}: {name!r} could be {_listed(found)}")
    hint = (
        did_you_mean(name, [*map(str, tables), *(table.name for table in tables)])
        or f". It has {_listed(tables)}"
    )
    raise SourceError(f"{database.label}: there is no table {name!r} that this user may read{hint}")


def _only_plausible(database: Database, tables: list[Table], deadline: Deadline) -> Table:
    if any(table.schema is None for table in tables):  # Those of the database in the URL.
        tables = [table for table in tables if table.schema is None]
    tables = [
        table for table in tables if table.schema != pgstac.ITEMS.schema or table == pgstac.ITEMS
    ]
    if 1 < len(tables) <= _MAX_TRIED:
        scores = {table: _plausibility(database, table, deadline) for table in tables}
        tables = [table for table in tables if scores[table] == max(scores.values())]
    if len(tables) != 1:
        raise SourceError(
            f"{database.label}: choose a table with --table (or `table`): {_listed(tables)}"
        )
    return tables[0]


def _plausibility(database: Database, table: Table, deadline: Deadline) -> tuple[bool, bool]:
    """Whether a table has places, and whether it has times."""
    settings = CatalogueSettings(source="", attributes=())
    try:
        relation = _opened(database, table, settings, Deadline(min(5, deadline.remaining())))
    except DatabaseDownError:
        raise
    except SourceError:  # A broken view, say.
        return False, False
    except TooSlowError:  # It may be the one, so no other is to be chosen over it.
        return True, True
    layout = resolve(table.name, settings, sample_profile(relation))
    return layout.located, layout.dated


def _listed(tables: list[Table]) -> str:
    more = f" and {len(tables) - _MAX_LISTED} more" if tables[_MAX_LISTED:] else ""
    return ", ".join(map(repr, sorted(map(str, tables))[:_MAX_LISTED])) + more
