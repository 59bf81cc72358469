"""Geometries in the forms and reference systems that databases have for them."""

import struct

import pyproj
import pytest
import shapely

from tests.databases import Sqlite
from tests.sources.sql.tables import config
from tests.sources.sql.test_plans import plans_of

HERE = "/search?lonmin=9.9&lonmax=10.1&latmin=39.9&latmax=40.1"
LOCAL = "+proj=laea +lat_0=40 +lon_0=10 +datum=WGS84"


def test_every_curve_and_surface(postgres, serve):
    ring = "(9 39, 11 39, 10 41, 9 39)"
    floor, wall = "(9 39 0, 11 39 0, 10 41 0, 9 39 0)", "(9 39 0, 11 39 0, 11 39 5, 9 39 0)"
    shapes = {
        "arc": "CIRCULARSTRING (9 39, 10 40, 11 39)",
        "compound": "COMPOUNDCURVE ((8 39, 9 39), CIRCULARSTRING (9 39, 10 40, 11 39))",
        "curves": "MULTICURVE M (CIRCULARSTRING M (9 39 1, 10 40 1, 11 39 1))",
        "disc": "CURVEPOLYGON (CIRCULARSTRING (9 39.5, 11 39.5, 9 39.5))",
        "empty": "CURVEPOLYGON EMPTY",
        "hollow": "CIRCULARSTRING (9 40, 10 41, 11 40)",
        "mixed": f"GEOMETRYCOLLECTION (TIN (({ring})), CIRCULARSTRING (0 0, 1 1, 2 0))",
        "polyhedron": f"POLYHEDRALSURFACE Z (({floor}), ({wall}))",
        "surfaces": f"MULTISURFACE (({ring}))",
        "tin": f"TIN (({ring}))",
        "triangle": f"TRIANGLE ({ring})",
    }
    rows = ", ".join(f"('{id}', 'SRID=4326;{wkt}')" for id, wkt in shapes.items())
    url = postgres.create_url(
        "CREATE EXTENSION postgis", "CREATE TABLE t (id text, geom geometry)", f"INSERT INTO t VALUES {rows}"
    )
    visitor = serve(url)
    answer = visitor.get(f"{HERE}&count=true")
    assert answer.ids == [id for id in shapes if id not in ("empty", "hollow")]
    assert answer.header["X-Matched"] == "9"


def test_a_geography_goes_the_short_way(postgres, serve):
    url = postgres.create_url(
        "CREATE EXTENSION postgis",
        "CREATE TABLE t (id text, geom geography)",
        """INSERT INTO t VALUES ('box', 'POLYGON ((179 0, -179 0, -179 1, 179 1, 179 0))'),
           ('edge', 'POLYGON ((180 0, -179 0, -179 1, 180 1, 180 0))'), ('line', 'LINESTRING (179 0.5, -179 0.5)'),
           ('parts', 'MULTIPOLYGON (((170 -1, -170 -1, -170 2, 170 2, 170 -1)), ((50 0, 51 0, 51 1, 50 0)))'),
           ('wide', 'POLYGON ((-170 0, 0 0, 170 0, 170 1, 0 1, -170 1, -170 0))')""",
    )
    visitor = serve(url)
    for _ in range(3):  # By then it knows whether the table has any that are wide.
        for west, ids in (-179.6, ["box", "edge", "line", "parts"]), (0, ["wide"]):
            box = f"lonmin={west}&lonmax={west + 0.1}&latmin=0&latmax=1"
            assert visitor.get(f"/search?{box}").ids == ids


def test_wkb_in_a_binary_column(server, serve):
    is_postgres = server.name == "postgresql"
    blob = "bytea" if is_postgres else "blob"
    database = server.create(f"CREATE TABLE t (id varchar(9), picture {blob}, outline {blob})")
    point, far = shapely.Point(10, 40, 5), shapely.set_srid(shapely.Point(1113195, 4865942), 3857)
    cells = {
        "a": shapely.to_wkb(point, flavor="iso"),
        "b": shapely.to_wkb(point, byte_order=0),
        "c": shapely.to_wkb(far, include_srid=True),
        "d": shapely.Point(0, 0).wkb,
    }
    rows = [(id, b"\1hush-hush", wkb) for id, wkb in cells.items()]
    server.run(database, f"INSERT INTO t VALUES ({', '.join([server.mark] * 3)})", many=rows)
    for settings in "", 'fields.footprint = "outline"':
        answer = serve(server.url(database), settings).get(f"{HERE}&fields=*")
        assert (answer.ids, b"hush".hex() in answer.text) == (["a", "b", "c"], False)


def test_several_srids_that_postgis_defines_itself(postgres, serve):
    database = postgres.create(
        "CREATE EXTENSION postgis",
        f"INSERT INTO spatial_ref_sys VALUES (900001, 'EPSG', 900001, 'nonsense', '{LOCAL}')",
        "INSERT INTO spatial_ref_sys VALUES (900002, 'EPSG', 4326, '', '')",
        "CREATE TABLE t (id text, geom geometry)",
        """INSERT INTO t VALUES ('a', 'SRID=900001;POINT (0 0)'), ('b', 'SRID=900002;POINT (10 40)'),
           ('c', 'SRID=4326;POINT (10 40)'), ('d', 'SRID=4326;POINT (0 0)')""",
    )
    assert serve(postgres.url(database)).get(HERE).ids == ["a", "b", "c"]


@pytest.mark.parametrize(("crs", "point"), [("EPSG:4326", "10 40"), (LOCAL, "0 0")])
def test_gdals_own_srids_in_mariadb(mariadb, serve, crs, point):
    url = mariadb.create_url(
        "CREATE TABLE spatial_ref_sys (SRID int, AUTH_NAME varchar(256), AUTH_SRID int, SRTEXT varchar(2048))",
        f"INSERT INTO spatial_ref_sys (SRID, SRTEXT) VALUES (1, '{pyproj.CRS(crs).to_wkt('WKT1_GDAL')}')",
        "CREATE TABLE t (id char(1), SHAPE geometry NOT NULL)",
        f"INSERT INTO t VALUES ('a', ST_GeomFromText('POINT({point})', 1))",
    )
    assert serve(url).get(HERE).ids == ["a"]


def test_an_srid_that_nothing_defines_needs_a_crs(mariadb, gateway, hgs):
    url = mariadb.create_url("CREATE TABLE t AS SELECT 'a' id, ST_GeomFromText('POINT(10 40)', 1) shape")
    for command in ["serve", url, "--port", 0], ["check", url]:
        result = hgs(*command)
        assert result.exit_code == 1
        assert "has SRID 1" in result.output
        assert "crs = " in result.output
    assert hgs("init", url).exit_code == 0
    assert gateway(config(url, 'fields.crs = "EPSG:4326"')).get(HERE).ids == ["a"]


def test_spatialites_own_tables_are_passed_over(tmp_path, hgs):
    server = Sqlite(tmp_path)
    database = server.create_spatialite(
        "CREATE TABLE data (id text)",
        "SELECT AddGeometryColumn('data', 'geom', 4326, 'POINT', 'XY')",
        "INSERT INTO data VALUES ('a', NULL)",
        "SELECT CreateSpatialIndex('data', 'geom'), UpdateLayerStatistics()",
    )
    url = server.url(database)
    assert "the table is data." in hgs("check", url).output
    assert "It has 'data'\n" in hgs("check", url, "--table", "zzz").output


@pytest.mark.parametrize(("srid", "here", "far"), [(4326, (10, 40), (20, 50)), (900001, (0, 0), (9e5, 9e5))])
def test_spatialite(tmp_path, serve, srid, here, far):
    server = Sqlite(tmp_path)
    rows = [f"('{id}', BuildCircleMbr({x}, {y}, 1, {srid}))" for id, (x, y) in (("a", here), ("b", far))]
    database = server.create_spatialite(
        f"INSERT INTO spatial_ref_sys VALUES (900001, 'own', 1, 'Local', '{LOCAL}', 'Undefined')",
        "CREATE TABLE data (id text)",
        f"SELECT AddGeometryColumn('data', 'Geom', {srid}, 'POLYGON', 'XY')",
        "SELECT CreateSpatialIndex('data', 'Geom')",
        f"INSERT INTO data VALUES {', '.join(rows)}",
    )
    url = server.url(database)
    for source in "", 'select = "SELECT id, Geom FROM data"':
        assert serve(url, source).get(HERE).ids == ["a"]


def test_spatialites_own_tree_is_used(tmp_path, gateway):
    server = Sqlite(tmp_path)
    database = server.create_spatialite(
        "CREATE TABLE data (id text)",
        "SELECT AddGeometryColumn('data', 'Geom', 4326, 'POINT', 'XY')",
        "SELECT CreateSpatialIndex('data', 'Geom')",
        "INSERT INTO data VALUES ('a', MakePoint(10, 40, 4326))",
    )
    visitor = gateway(config(server.url(database)))
    with plans_of("EXPLAIN QUERY PLAN") as plans:
        assert visitor.get(HERE).ids == ["a"]
    assert "idx_data_geom" in plans[0]


def test_a_geopackages_curved_surface(tmp_path, serve):
    server = Sqlite(tmp_path)
    multisurface_of_one = struct.pack("<BII", 1, 12, 1)
    curve_polygon_of_one_ring = struct.pack("<BII", 1, 10, 1)
    circle = struct.pack("<BII6d", 1, 8, 3, 9, 40, 11, 40, 9, 40)
    disc = multisurface_of_one + curve_polygon_of_one_ring + circle
    blob = b"GP\0\1" + struct.pack("<i", 4326) + disc
    url = server.create_url(
        "CREATE TABLE gpkg_geometry_columns AS SELECT 't' table_name, 'geom' column_name, 4326 srs_id",
        "CREATE TABLE t (id text, geom MULTISURFACE)",
        f"INSERT INTO t VALUES ('a', x'{blob.hex()}'), ('b', NULL)",
    )
    assert serve(url).get(HERE).ids == ["a"]
