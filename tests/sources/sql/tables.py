"""Load catalogue rows into a database, in the shapes that operators' tables have."""

import struct
from datetime import datetime, timedelta, timezone

import shapely

BOUNDS = ("west", "south", "east", "north")
_TIME_TYPES = {
    "date": "date",
    "year": "integer",
    "seconds": "double precision",
    "milliseconds": "bigint",
    "text": "text",
}


def config(url, *lines):
    return "\n".join(["[catalogues.c]", f'source = "{url}"', *lines])


def _time(value, shape, number):
    if not isinstance(value, datetime):
        return value
    spellings = [
        value.isoformat(), value.isoformat(), f"{value:%Y-%m-%d %H:%M:%S}", f"{value:%Y-%m-%d}",
        value.astimezone(timezone(timedelta(hours=14))).isoformat(),
        value.astimezone(timezone(timedelta(hours=-12))).isoformat(),
        *[value.isoformat()] * 20, f"{value:%d %b %Y}", f"{value:%Y}", "2020-02-30", "",
    ]  # fmt: skip
    if number % 70 == 1 and shape in ("seconds", "milliseconds", "year"):
        return -9999
    return {
        "zoned": value, "naive": value.replace(tzinfo=None), "date": value.date(),
        "year": value.year if number % 50 else 0, "seconds": value.timestamp(),
        "milliseconds": round(value.timestamp() * 1000), "text": spellings[number % len(spellings)],
    }[shape]  # fmt: skip


def _place(wkt, shape, engine, number):
    geometry = shapely.from_wkt(wkt or None)
    if shape in ("bounds", "point"):
        west, south, east, north = geometry.bounds if geometry else [None] * 4
        if shape == "point":
            return [west, south]
        return [east, north, west, south] if number % 40 == 0 else [west, south, east, north]
    if geometry and shape == "geography":  # Which has no room for longitudes past 180, or half a turn.
        fits = shapely.box(-180, -90, 180, 90).covers(shapely.MultiPoint(shapely.get_coordinates(geometry)))
        return [wkt if fits and "-180 -90" not in wkt else "POINT (1 1)"]
    if geometry and shape == "geometry" and engine == "sqlite":
        return [b"GP\0\1" + struct.pack("<i", 4326) + geometry.wkb]
    return [wkt or None]


def load_catalogue(server, rows, place="wkt", time="zoned"):
    """Make the table "Scene List", with no key, in a new database. Returns its URL."""
    postgres, mark = server.name == "postgresql", server.mark
    native = (
        {"zoned": "timestamptz", "naive": "timestamp"}
        if postgres
        else {"zoned": "timestamp(6) NULL", "naive": "datetime(6)"}
    )
    places = {"bounds": BOUNDS, "point": ("lon", "lat")}.get(place, ("footprint",))
    plain = [name for name in rows[0] if name not in ("start_time", "end_time", "footprint")]
    types = {name: "double precision" if name == "cloud" else "text" for name in plain}
    types |= dict.fromkeys(("start_time", "end_time"), (_TIME_TYPES | native)[time])
    types |= dict.fromkeys(places, {"wkt": "text", "bounds": "real", "point": "real"}.get(place, place))
    marks = [mark] * len(types)
    if place == "geometry" and server.name != "sqlite":
        marks[-1] = f"ST_GeomFromText({mark}, 4326)"
    columns = ", ".join(f"{name} {kind}" for name, kind in types.items())
    extension = ["CREATE SCHEMA gis", "CREATE EXTENSION postgis SCHEMA gis"] if postgres and "geo" in place else []
    path = ["SET search_path = public, gis"] * bool(extension)
    database = server.create(*extension, *path, f'CREATE TABLE "Scene List" ({columns})')
    values = [
        [*(row[name] for name in plain), *(_time(row[name], time, n) for name in ("start_time", "end_time")),
         *_place(row["footprint"], place, server.name, n)]
        for n, row in enumerate(rows)
    ]  # fmt: skip
    insert = f'INSERT INTO "Scene List" VALUES ({", ".join(marks)})'
    server.run(database, insert.replace("ST_", "gis.ST_") if postgres else insert, many=values)
    if place == "geometry" and server.name == "sqlite":
        _make_geopackage(server, database, rows)
    return server.url(database)


def _make_geopackage(server, database, rows):
    tree = '"rtree_Scene List_footprint"'
    server.run(
        database,
        "CREATE TABLE gpkg_spatial_ref_sys AS SELECT 4326 srs_id, 'EPSG' organization, 4326 organization_coordsys_id, '' definition",
        "CREATE TABLE gpkg_geometry_columns AS SELECT 'Scene List' table_name, 'footprint' column_name, 4326 srs_id",
        f"CREATE VIRTUAL TABLE {tree} USING rtree(id, minx, maxx, miny, maxy)",
    )
    boxes = [(n, *shapely.from_wkt(row["footprint"]).bounds) for n, row in enumerate(rows, 1) if row["footprint"]]
    server.run(
        database,
        f"INSERT INTO {tree} (id, minx, miny, maxx, maxy) VALUES (?, ?, ?, ?, ?)",
        many=boxes,
    )
