"""Old and OpenDocument workbooks, the choice of a sheet, and partitioned Parquet."""

import tracemalloc
import zipfile
from datetime import date, datetime

import pyarrow
import pyarrow.parquet
import pyogrio
import pytest
import xlwt

from hgs_gateway.errors import SourceError

TABLE = {
    "id": ["a", "b"],
    "title": ["Forêt  noire", "Lac"],
    "lon": [10.5, 11],
    "lat": [40, 40],
    "date": [date(2020, 1, 1), date(2021, 1, 1)],
}
SPACES = 'xmlns="urn:oasis:names:tc:opendocument:xmlns:table:1.0"'


def xls(path):
    book = xlwt.Workbook()
    for name in "Scenes", "Draft":
        sheet = book.add_sheet(name)
        for column, (title, values) in enumerate(TABLE.items()):
            style = xlwt.easyxf(num_format_str="yyyy-mm-dd" if title == "date" else "General")
            for row, value in enumerate([title, *values][: 3 if name == "Scenes" else 2]):
                sheet.write(row, column, value, style)
    sheet.visibility = 1
    book.save(path)
    return path


def gdal_ods(path):
    pyogrio.write_arrow(pyarrow.table(TABLE), path, driver="ODS")
    return path


def ods(path, *rows, more=""):
    styles = '<styles><style name="h"><table-properties display="false"/></style></styles>'
    content = (
        f'<d {SPACES}>{styles}<body><spreadsheet><table name="A">{"".join(rows)}</table>{more}</spreadsheet></body></d>'
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as made:
        made.writestr("content.xml", content)
    return path


def row(*cells, times=1):
    return f'<table-row number-rows-repeated="{times}">{"".join(cells)}</table-row>'


def cell(text="", times=1, more=""):
    return f'<table-cell number-columns-repeated="{times}" {more}><p>{text}</p></table-cell>'


@pytest.mark.parametrize(("write", "name"), [(xls, "c.xls"), (gdal_ods, "c.ods")])
def test_workbooks(read, tmp_path, write, name):
    path = write(tmp_path / name)
    got = read(path)
    assert got.rows == [dict(zip(TABLE, values, strict=True)) for values in zip(*TABLE.values(), strict=True)]
    with pytest.raises(SourceError, match="damaged"):
        read(path.read_bytes()[:-600])


def test_a_sheet_can_be_chosen(read, tmp_path):
    path = xls(tmp_path / "c.xls")
    assert "a hidden sheet is left out; to read just one, set `records`" in read(path).said
    got = read(path, 'records = "Draft"')
    assert (got.ids, got.said) == (["a"], "")
    with pytest.raises(SourceError, match=r"no sheet or layer 'X'.*'Scenes', 'Draft'"):
        read(path, 'records = "X"')


def test_opendocument_repeats_cost_nothing_while_they_are_empty(read, tmp_path):
    instant = cell("noon", more='date-value="2020-01-01T12:00:00"')
    path = ods(
        tmp_path / "c.ods",
        row(cell("id"), cell("a"), cell("b"), cell("date"), cell(times=16000)),
        row(cell(times=16384), times=1_000_000),
        row(cell("x<s/>y"), cell(times=2), instant),
        row(cell("z", 3), times=2),
        more=f'<table name="B" style-name="h">{row(cell("id"))}{row(cell("hidden"))}</table>',
    )
    read(path)
    tracemalloc.start()
    got = read(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert got.rows[0] == {"id": "x y", "a": None, "b": None, "date": datetime.fromisoformat("2020-01-01T12:00")}
    assert got.ids == ["x y", "z", "z"]
    assert peak < 5_000_000


@pytest.mark.parametrize(
    ("bomb", "message"),
    [
        (row(cell("x", 10**9)), "over 5,000 columns"),
        (row(cell("x"), times=10**9), "number is over 1,048,576"),
        (row(cell("x", 4000), times=10**6), "over 2,000,000 cells"),
    ],
)
def test_opendocument_repeats_are_limited(read, tmp_path, bomb, message):
    with pytest.raises(SourceError, match=message):
        read(ods(tmp_path / "c.ods", row(cell("id")), bomb))


def test_the_folders_of_a_partitioned_dataset_are_columns(read, tmp_path):
    table = pyarrow.table(TABLE | {"site": ["a/b=c", None], "year": [2020, 2021]})
    pyarrow.parquet.write_to_dataset(table, tmp_path / "in", partition_cols=["date", "site", "year"])
    got = read(tmp_path / "in")
    assert got.dates == ["2020-01-01", "2021-01-01"]
    assert [(row["site"], row["year"]) for row in got.rows] == [("a/b=c", 2020), (None, 2021)]
    assert read(tmp_path / "in/date=2021-01-01").dates == ["2021-01-01"]
