"""What differs between database engines. `base.Dialect` is the portable SQL that others get."""

from hgs_gateway.config.locations import is_url
from hgs_gateway.sources.sql.dialects.base import Dialect


def dialect_for(location: str) -> Dialect:
    """Return the dialect for a URL or a file's path. Only that one's module is imported."""
    scheme = "sqlite"
    if is_url(location):
        scheme_and_driver, _, _ = location.lower().partition(":")  # As in mysql+pymysql://
        scheme, _, _ = scheme_and_driver.partition("+")
    if scheme in ("postgresql", "postgres"):
        from hgs_gateway.sources.sql.dialects.postgres import Postgres

        return Postgres()
    if scheme in ("mariadb", "mysql"):
        from hgs_gateway.sources.sql.dialects.mariadb import MariaDb

        return MariaDb()
    if scheme == "sqlite":
        from hgs_gateway.sources.sql.dialects.sqlite import Sqlite

        return Sqlite()
    return Dialect()
