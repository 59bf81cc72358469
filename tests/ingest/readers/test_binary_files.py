"""One small table, written by the libraries that people write such files with."""

import json
import shutil
from datetime import date, datetime

import openpyxl
import pyarrow
import pyarrow.parquet
import pyogrio
import pyproj
import pytest
import shapely

from hgs_gateway.errors import SourceError

SQUARES = [shapely.box(15, 45, 15.01, 45.01), shapely.box(16, 46, 16.01, 46.01)]
DAYS = [date(2020, 1, 15), date(2019, 3, 4)]


def table(crs):
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    shapes = [shapely.transform(square, project, interleaved=False).wkb for square in SQUARES]
    return pyarrow.table({"id": ["a", "b"], "title": ["Forêt", "Lac"], "taken": DAYS, "geom": shapes})


def gdal(path, crs=32633, **options):
    pyogrio.write_arrow(
        table(crs),
        path,
        geometry_name="geom",
        geometry_type="Polygon",
        crs=f"EPSG:{crs}",
        **options,
    )
    return path


def zipped(folder):
    (folder / "in/deep").mkdir(parents=True)
    gdal(folder / "in/deep/c.shp")
    return shutil.make_archive(folder / "c", "zip", folder / "in")


def geoparquet(folder):
    geo = {
        "primary_column": "geom",
        "columns": {"geom": {"encoding": "WKB", "crs": pyproj.CRS(3035).to_json_dict()}},
    }
    pyarrow.parquet.write_table(table(3035).replace_schema_metadata({"geo": json.dumps(geo)}), folder / "c.parquet")
    return folder / "c.parquet"


def workbook(folder):
    book = openpyxl.Workbook()
    book.active.append(["About", "this list"])
    book.active.append(["Made by", "the archive"])
    sheet = book.create_sheet("Scenes")
    for row in (
        ["Our holdings"],
        [],
        ["ID", "Title", "Taken", "WKT"],
        [],
        *zip("ab", ["Forêt", "Lac"], DAYS, [s.wkt for s in SQUARES], strict=True),
    ):
        sheet.append(row)
    hidden = book.copy_worksheet(sheet)
    hidden.sheet_state = "hidden"
    book.save(folder / "c.xlsx")
    return folder / "c.xlsx"


WRITERS = {
    "shapefile": lambda folder: gdal(folder / "c.shp"),
    "shapefile in latin-1": lambda folder: gdal(folder / "c.shp", encoding="ISO-8859-1"),
    "zipped shapefile": zipped,
    "flatgeobuf": lambda folder: gdal(folder / "c.fgb", 4326),
    "geopackage": lambda folder: gdal(folder / "c.gpkg"),
    "geopackage in a folder": lambda folder: gdal(folder / "c.gpkg").parent,
    "geojson with a crs": lambda folder: gdal(folder / "c.geojson"),
    "geoparquet": geoparquet,
    "workbook": workbook,
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_records(gateway, tmp_path, form):
    (tmp_path / "source").mkdir()
    visitor = gateway(tmp_path / WRITERS[form](tmp_path / "source"))
    entries = visitor.get("/search").entries
    assert [(entry["Name"], entry["X-Dates"]) for entry in entries] == [
        ("Forêt", "2020-01-15"),
        ("Lac", "2019-03-04"),
    ]
    assert list(map(float, entries[0]["Coverage"].split())) == pytest.approx([45, 15, 45.01, 15.01], abs=1e-5)
    assert visitor.get("/search?latmin=46.005&latmax=47&lonmin=16&lonmax=17").ids == ["b"]


@pytest.mark.parametrize(
    "form", ["shapefile", "zipped shapefile", "flatgeobuf", "geopackage", "geoparquet", "workbook"]
)
def test_a_file_cut_short_is_never_taken_for_whole(hgs, tmp_path, form):
    path = tmp_path / WRITERS[form](tmp_path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10 - 40])
    result = hgs("check", path)
    assert result.exit_code == 1
    assert path.name in result.output


def test_a_shapefile_with_no_prj_asks_for_its_crs(hgs, tmp_path):
    gdal(tmp_path / "c.shp").with_suffix(".prj").unlink()
    assert "name its system" in hgs("index", "c.shp").output


def test_a_changed_dbf_outdates_the_index(hgs, tmp_path):
    dbf = gdal(tmp_path / "c.shp").with_suffix(".dbf")
    hgs("index", "c.shp")
    dbf.write_bytes(dbf.read_bytes().replace(b"Lac", b"Mer"))
    assert "Built" in hgs("index", "c.shp").output


def test_excel_tells_days_from_instants(gateway, tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["id", "date"],
        ["instant", datetime.fromisoformat("2020-01-02T00:00")],
        ["day", date(2020, 1, 1)],
    ):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    assert [e["X-Dates"] for e in gateway(tmp_path / "c.xlsx").get("/search").entries] == [
        "2020-01-02T00:00:00Z",
        "2020-01-01",
    ]


def test_a_zip_of_something_else(gateway, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/c.csv").write_text("id\n1")
    with pytest.raises(SourceError, match="unpack it"):
        gateway(tmp_path / shutil.make_archive(tmp_path / "c", "zip", tmp_path / "in"))
