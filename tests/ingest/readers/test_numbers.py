"""Numbers in Parquet and GIS files are filtered, sorted and served as they were written."""

import random
from decimal import Decimal

import numpy
import pyarrow
import pyarrow.parquet
import pyogrio
import pytest
import shapely

from hgs_gateway.ingest.readers.formats import read_file
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.report import Report

FLOAT32 = pyarrow.float32()
SCENES = {
    "id": ["a", "b", "c"],
    "datetime": ["2020-01-03T00:00:00Z", "2020-01-02T00:00:00Z", "2020-01-01T00:00:00Z"],
    "geometry": [shapely.Point(1, 2).wkb] * 3,
}


def parquet(folder, columns):
    pyarrow.parquet.write_table(pyarrow.table(columns), folder / "c.parquet")
    return folder / "c.parquet"


def stac_geoparquet(folder, columns):
    return parquet(folder, columns | {"stac_version": ["1.0.0"] * 3})


def flatgeobuf(folder, columns, name="c.fgb"):
    options = {"geometry_name": "geometry", "geometry_type": "Point", "crs": "EPSG:4326"}
    pyogrio.write_arrow(pyarrow.table(columns), folder / name, **options)
    return folder / name


def geopackage_in_a_folder(folder, columns):
    (folder / "source").mkdir()
    return flatgeobuf(folder / "source", columns, "c.gpkg").parent


def cells_in(path):
    return [row.cells for row in read_file(InputFile(path, Report()))]


def search(visitor, name, **parameters):
    """Return the id of each item that is found, with its value of one property."""
    items = visitor.get("/stac/search", query_string=parameters).json["features"]
    return [(item["id"], item["properties"][name]) for item in items]


@pytest.mark.parametrize("write", [parquet, stac_geoparquet, flatgeobuf, geopackage_in_a_folder])
def test_a_32_bit_float_is_found_and_served_as_written(gateway, tmp_path, write):
    visitor = gateway(write(tmp_path, SCENES | {"gsd": pyarrow.array([0.3, 12.3, 0.1], FLOAT32)}))
    assert search(visitor, "gsd", filter="gsd <= 0.3") == [("a", 0.3), ("c", 0.1)]
    assert search(visitor, "gsd", filter="gsd = 0.3") == [("a", 0.3)]
    assert search(visitor, "gsd", filter="gsd > 0.3") == [("b", 12.3)]


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (FLOAT32, 1e-7),
        (pyarrow.list_(FLOAT32), [0.3, None, 12.3]),
        (pyarrow.large_list(pyarrow.list_(FLOAT32)), [[0.3], None, []]),
        (
            pyarrow.struct({"gsd": FLOAT32, "none": FLOAT32, "name": pyarrow.string()}),
            {"gsd": 0.3, "none": None, "name": "x"},
        ),
        (pyarrow.list_(pyarrow.struct({"wavelength": FLOAT32})), [{"wavelength": 0.49}, None]),
        (pyarrow.map_(pyarrow.string(), FLOAT32), [("red", 0.665), ("pan", None)]),
        (pyarrow.map_(FLOAT32, pyarrow.string()), [(0.665, "red")]),
        (pyarrow.list_(pyarrow.float64()), [0.30000001192092896]),
    ],
)
def test_floats_are_as_written_at_any_depth(tmp_path, kind, value):
    path = parquet(tmp_path, {"held": pyarrow.array([value, None], kind)})
    assert cells_in(path) == [{"held": value}, {"held": None}]


@pytest.mark.skipif(int(pyarrow.__version__.split(".")[0]) < 15, reason="install pyarrow 15 or later")
def test_a_16_bit_float_is_as_written(tmp_path):
    halves = pyarrow.array(numpy.array([0.3, 12.3], numpy.float16))
    path = parquet(tmp_path, {"gsd": halves, "bands": pyarrow.FixedSizeListArray.from_arrays(halves, 1)})
    assert cells_in(path) == [{"gsd": 0.3, "bands": [0.3]}, {"gsd": 12.3, "bands": [12.3]}]


@pytest.mark.parametrize("name", ["exposure_s", "max_gsd", "min", "lon", "lat"])
def test_only_the_edge_of_a_box_keeps_more_digits(tmp_path, name):
    path = parquet(tmp_path, {name: pyarrow.array([0.3, 0.7], FLOAT32)})  # One is stored above, and one below.
    assert cells_in(path) == [{name: 0.3}, {name: 0.7}]


@pytest.mark.parametrize("shape", ["columns", "struct", "list"])
@pytest.mark.parametrize(
    "names",
    [
        ("xmin", "ymin", "xmax", "ymax"),
        ("west", "south", "east", "north"),
        ("min_lon", "min_lat", "max_lon", "max_lat"),
        ("westBoundLongitude", "southBoundLatitude", "eastBoundLongitude", "northBoundLatitude"),
    ],
)
def test_a_box_holds_both_what_was_written_and_what_was_stored(tmp_path, shape, names):
    chance = random.Random(1)
    written = numpy.array([sorted(chance.randrange(-8999, 8999) / 100 for _ in names) for _ in range(50)])
    stored = written.astype(numpy.float32)
    columns = {name: pyarrow.array(edges) for name, edges in zip(names, stored.T, strict=True)}
    if shape == "columns":
        boxes = [list(cells.values()) for cells in cells_in(parquet(tmp_path, columns))]
    elif shape == "struct":
        path = parquet(tmp_path, {"bbox": pyarrow.StructArray.from_arrays(list(columns.values()), names)})
        boxes = [list(cells["bbox"].values()) for cells in cells_in(path)]
    else:
        path = parquet(tmp_path, {"bbox": pyarrow.array(stored.tolist(), pyarrow.list_(FLOAT32))})
        boxes = [cells["bbox"] for cells in cells_in(path)]
    lower, upper = numpy.minimum(written, stored)[:, :2], numpy.maximum(written, stored)[:, 2:]
    assert boxes == numpy.hstack([lower, upper]).tolist()


@pytest.mark.parametrize("write", [parquet, stac_geoparquet])
def test_decimals_and_long_integers_are_numbers(gateway, tmp_path, write):
    long = 2**53 + 1
    columns = {
        "price": [Decimal("9.50"), Decimal("10.25"), Decimal("0.30")],
        "whole": [Decimal(9), Decimal(10), Decimal(long)],
        "size": [9, 10, long],
        "sun": [{"elevation": Decimal("0.30")}] * 3,
    }
    visitor = gateway(write(tmp_path, SCENES | columns))
    assert search(visitor, "price", sortby="price") == [("c", 0.3), ("a", 9.5), ("b", 10.25)]
    assert search(visitor, "price", filter="price = 0.3") == [("c", 0.3)]
    assert search(visitor, "sun", ids="a") == [("a", {"elevation": 0.3})]
    for name in "whole", "size":
        assert search(visitor, name, sortby=f"-{name}") == [("c", long), ("b", 10), ("a", 9)]
        assert search(visitor, name, filter=f"{name} = {long}") == [("c", long)]
        assert search(visitor, name, filter=f"{name} = {long - 1}") == []
