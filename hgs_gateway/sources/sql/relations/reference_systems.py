"""Find the coordinate reference system that each of a column's SRIDs stands for."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from hgs_gateway.config.conversion import key_path
from hgs_gateway.errors import ConfigError, SourceError, quoted
from hgs_gateway.formats.geometries import Placed
from hgs_gateway.ingest.cells.projection import is_lon_lat, transformer
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.sources.sql.columns import SqlColumn
from hgs_gateway.sources.sql.dialects.base import Dialect
from hgs_gateway.sources.sql.dialects.inspection import ReferenceSystem

WGS_84 = 4326
# The code of a whole WKT, and not of a part of it, comes last: AUTHORITY["EPSG","27700"]]
_CODE_OF_WKT = re.compile(r'(?:AUTHORITY|ID)\["EPSG", ?"?(?P<code>\d+)"?\]\]\s*$')
_NOT_ON_EARTH = ("LOCAL_CS", "ENGCRS")


def crs_of(srid: int, system: ReferenceSystem | None) -> str:
    """Return the first usable definition of an SRID, or '' for plain degrees or no system.

    An SRID that the database does not define is taken as an EPSG code.
    """
    system = system or ReferenceSystem("EPSG", srid, wkt=None)
    if srid <= 0 or (system.wkt or "").upper().startswith(_NOT_ON_EARTH):
        return ""
    definitions = list(_definitions(system)) or [f"SRID {srid}"]
    crs = next((each for each in definitions if _is_known(each)), definitions[0])
    return "" if is_lon_lat(crs) else crs


def _definitions(system: ReferenceSystem) -> Iterator[str]:
    """Yield the ways to name a system to PROJ, best first: its codes, and then its full texts."""
    authority = str(system.authority).upper()
    if authority in ("EPSG", "ESRI"):
        yield f"{authority}:{system.code}"
    if own := _CODE_OF_WKT.search(system.wkt or ""):
        yield f"EPSG:{own['code']}"
    for text in (system.wkt, system.proj):
        if text and text.lower() != "undefined":
            yield text


def _is_known(crs: str) -> bool:
    """Tell whether coordinates in a system could be converted to degrees."""
    try:
        return is_lon_lat(crs) or bool(transformer(crs))
    except ValueError:
        return False
    except SourceError:  # The extra is missing, which is said when a record needs it.
        return True


def placer(column: SqlColumn, dialect: Dialect) -> Callable[[Any], object] | None:
    """Return a function that gives a geometry its system, or None if all are in plain degrees.

    By itself, a geometry's SRID would be read as an EPSG code.
    """
    systems = column.systems
    if all(srid in (0, WGS_84) and not crs for srid, crs in systems.items()):
        return None
    if column.srid is not None and dialect.srid(column) is None:  # The layer's holds for each row.
        return lambda value: Placed(value, column.crs or "")

    def placed(value: Any) -> object:
        crs = systems.get(dialect.srid_of(value))
        return value if crs is None else Placed(value, crs)

    return placed


def require_known_system(name: str, columns: dict[str, SqlColumn], layout: Layout) -> None:
    """Raise ConfigError if the footprints are in a system that cannot be converted."""
    column = columns.get(layout.fields.footprint or "")
    if not (column and column.crs) or layout.fields.crs or _is_known(column.crs):
        return
    raise ConfigError(
        f"{name}: column {column.name!r} has SRID {next(iter(column.systems))}, and "
        f"{quoted(column.crs)} is no known reference system. In hgs.toml (`hgs init` writes one), "
        f'under [{key_path("catalogues", name)}.fields], name its system, such as crs = "EPSG:4326"'
    )
