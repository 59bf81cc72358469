"""What differs between database engines. `base.Dialect` is the portable SQL that others get."""

from importlib import import_module

from hgs_gateway.config.locations import is_url
from hgs_gateway.sources.sql.dialects.base import Dialect

_BY_SCHEME = {
    "postgresql": "postgres.Postgres",
    "postgres": "postgres.Postgres",
    "mariadb": "mariadb.MariaDb",
    "mysql": "mariadb.MariaDb",
    "sqlite": "sqlite.Sqlite",
}


def dialect_for(location: str) -> Dialect:
    scheme = location.partition(":")[0].partition("+")[0].lower() if is_url(location) else "sqlite"
    if scheme not in _BY_SCHEME:
        return Dialect()
    module, _, name = _BY_SCHEME[scheme].partition(".")
    dialect: Dialect = getattr(import_module(f"{__name__}.{module}"), name)()
    return dialect
