"""Find the coordinate reference system that each of a column's SRIDs stands for."""

import re
from collections.abc import Callable, Iterator
from typing import Any

from hgs_gateway.config.conversion import key_path
from hgs_gateway.errors import ConfigError, SourceError, quoted
from hgs_gateway.formats.geometries import Placed
from hgs_gateway.ingest.cells.projection import is_lon_lat, transformer
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.sources.sql.columns import Column
from hgs_gateway.sources.sql.dialects.base import Dialect, System

WGS_84 = 4326
_OWN_CODE = re.compile(r'(?:AUTHORITY|ID)\["EPSG", ?"?(\d+)"?\]\]\s*$')
_NOWHERE = ("LOCAL_CS", "ENGCRS")


def crs_of(srid: int, system: System | None) -> str:
    """The first of its definitions that can be used, or '' if it says that it has none."""
    if srid <= 0 or (system and (system.wkt or "").upper().startswith(_NOWHERE)):
        return ""
    names = [*_definitions(system or System("EPSG", srid, None))] or [f"SRID {srid}"]
    crs = next(filter(_is_known, names), names[0])
    return "" if is_lon_lat(crs) else crs


def _definitions(system: System) -> Iterator[str]:
    if (authority := str(system.authority).upper()) in ("EPSG", "ESRI"):
        yield f"{authority}:{system.code}"
    if found := _OWN_CODE.search(system.wkt or ""):
        yield f"EPSG:{found[1]}"
    yield from (text for text in (system.wkt, system.proj) if text and text.lower() != "undefined")


def _is_known(crs: str) -> bool:
    try:
        return is_lon_lat(crs) or bool(transformer(crs))
    except ValueError:
        return False
    except SourceError:  # The extra is missing, which is said when a record needs it.
        return True


def placer(column: Column, dialect: Dialect) -> Callable[[Any], object] | None:
    """Gives a geometry its system. By itself, its SRID would be read as EPSG's code."""
    systems = column.systems
    if all(srid in (0, WGS_84) and not crs for srid, crs in systems.items()):
        return None
    if column.srid is not None and dialect.srid(column) is None:  # The layer's holds for each row.
        return lambda value: Placed(value, column.crs or "")

    def placed(value: Any) -> object:
        crs = systems.get(dialect.srid_of(value))
        return value if crs is None else Placed(value, crs)

    return placed


def require_known_system(name: str, columns: dict[str, Column], layout: Layout) -> None:
    column = columns.get(layout.fields.footprint or "")
    if not (column and column.crs) or layout.fields.crs or _is_known(column.crs):
        return
    raise ConfigError(
        f"{name}: column {column.name!r} has SRID {next(iter(column.systems))}, and "
        f"{quoted(column.crs)} is no known reference system. In hgs.toml (`hgs init` writes one), "
        f'under [{key_path("catalogues", name)}.fields], name its system, such as crs = "EPSG:4326"'
    )
