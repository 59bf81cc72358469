"""Load catalogue rows into a database, in the shapes that operators' tables have."""

import struct
from datetime import datetime, timedelta, timezone

import shapely

BOUNDS = ("west", "south", "east", "north")
_TIMES = ("start_time", "end_time")
_TIME_TYPES = {
    "date": "date",
    "year": "integer",
    "seconds": "double precision",
    "milliseconds": "bigint",
    "text": "text",
}
_POSTGRES_TIME_TYPES = _TIME_TYPES | {"zoned": "timestamptz", "naive": "timestamp"}
_OTHER_TIME_TYPES = _TIME_TYPES | {"zoned": "timestamp(6) NULL", "naive": "datetime(6)"}
_PLACE_COLUMNS = {
    "bounds": dict.fromkeys(BOUNDS, "real"),
    "point": {"lon": "real", "lat": "real"},
    "wkt": {"footprint": "text"},
    "geometry": {"footprint": "geometry"},
    "geography": {"footprint": "geography"},
}
_POSTGIS_IN_ITS_OWN_SCHEMA = [
    "CREATE SCHEMA gis",
    "CREATE EXTENSION postgis SCHEMA gis",
    "SET search_path = public, gis",
]
_FILL_VALUE = -9999


def config(url, *lines):
    """Return the settings of one catalogue, named c."""
    return "\n".join(["[catalogues.c]", f'source = "{url}"', *lines])


def _spellings(time):
    """Return ways to write a time. Most are ISO 8601, and the last two are no time at all."""
    return [
        time.isoformat(),
        time.isoformat(),
        f"{time:%Y-%m-%d %H:%M:%S}",
        f"{time:%Y-%m-%d}",
        time.astimezone(timezone(timedelta(hours=14))).isoformat(),
        time.astimezone(timezone(timedelta(hours=-12))).isoformat(),
        *[time.isoformat()] * 20,
        f"{time:%d %b %Y}",
        f"{time:%Y}",
        "2020-02-30",
        "",
    ]


def _stored_time(time, shape, row_number):
    """Return a time as a column of some shape holds it. A few rows get odd values."""
    if not isinstance(time, datetime):
        return time
    if shape == "text":
        spellings = _spellings(time)
        return spellings[row_number % len(spellings)]
    if row_number % 70 == 1 and shape in ("seconds", "milliseconds", "year"):
        return _FILL_VALUE
    return {
        "zoned": time,
        "naive": time.replace(tzinfo=None),
        "date": time.date(),
        "year": time.year if row_number % 50 else 0,
        "seconds": time.timestamp(),
        "milliseconds": round(time.timestamp() * 1000),
    }[shape]


def _stored_place(wkt, shape, engine, row_number):
    """Return a footprint as the values of its columns. A few boxes are back to front."""
    geometry = shapely.from_wkt(wkt or None)
    if shape in ("bounds", "point"):
        west, south, east, north = geometry.bounds if geometry else [None] * 4
        if shape == "point":
            return [west, south]
        return [east, north, west, south] if row_number % 40 == 0 else [west, south, east, north]
    if geometry and shape == "geography":  # It has no room for longitudes past 180, or for half a turn.
        fits = shapely.box(-180, -90, 180, 90).covers(shapely.MultiPoint(shapely.get_coordinates(geometry)))
        return [wkt if fits and "-180 -90" not in wkt else "POINT (1 1)"]
    if geometry and shape == "geometry" and engine == "sqlite":
        geopackage_header = b"GP\0\1" + struct.pack("<i", 4326)
        return [geopackage_header + geometry.wkb]
    return [wkt or None]


def load_catalogue(server, rows, place="wkt", time="zoned"):
    """Make the table "Scene List", with no key, in a new database, and return its URL."""
    is_postgres = server.name == "postgresql"
    time_types = _POSTGRES_TIME_TYPES if is_postgres else _OTHER_TIME_TYPES
    plain = [name for name in rows[0] if name not in (*_TIMES, "footprint")]
    types = {name: "double precision" if name == "cloud" else "text" for name in plain}
    types |= dict.fromkeys(_TIMES, time_types[time])
    types |= _PLACE_COLUMNS[place]
    columns = ", ".join(f"{name} {type_name}" for name, type_name in types.items())
    setup = _POSTGIS_IN_ITS_OWN_SCHEMA if is_postgres and place in ("geometry", "geography") else []
    database = server.create(*setup, f'CREATE TABLE "Scene List" ({columns})')

    values = [
        [
            *(row[name] for name in plain),
            *(_stored_time(row[name], time, number) for name in _TIMES),
            *_stored_place(row["footprint"], place, server.name, number),
        ]
        for number, row in enumerate(rows)
    ]
    marks = [server.mark] * len(types)
    if place == "geometry" and server.name != "sqlite":
        from_text = "gis.ST_GeomFromText" if is_postgres else "ST_GeomFromText"
        marks[-1] = f"{from_text}({server.mark}, 4326)"
    server.run(database, f'INSERT INTO "Scene List" VALUES ({", ".join(marks)})', many=values)
    if place == "geometry" and server.name == "sqlite":
        _make_geopackage(server, database, rows)
    return server.url(database)


def _make_geopackage(server, database, rows):
    """Register the footprint column, and give it an R*Tree."""
    rtree = '"rtree_Scene List_footprint"'
    server.run(
        database,
        """CREATE TABLE gpkg_spatial_ref_sys AS
           SELECT 4326 srs_id, 'EPSG' organization, 4326 organization_coordsys_id, '' definition""",
        "CREATE TABLE gpkg_geometry_columns AS SELECT 'Scene List' table_name, 'footprint' column_name, 4326 srs_id",
        f"CREATE VIRTUAL TABLE {rtree} USING rtree(id, minx, maxx, miny, maxy)",
    )
    boxes = [(n, *shapely.from_wkt(row["footprint"]).bounds) for n, row in enumerate(rows, 1) if row["footprint"]]
    server.run(database, f"INSERT INTO {rtree} (id, minx, miny, maxx, maxy) VALUES (?, ?, ?, ?, ?)", many=boxes)
