"""A small file that expands is refused by name, and the rest of its folder is served."""

import gzip
import io
import json
import struct
import zipfile

import openpyxl
import pyarrow
import pyarrow.parquet
import pyogrio
import pytest
import shapely
import xlwt

from hgs_gateway.errors import SourceError

MB = 1 << 20
POINT = "<Point><coordinates>1,2</coordinates></Point>"
PLACEMARK = f"<Placemark><name>bad</name>{POINT}</Placemark>"
HEADER = ["id", "lon", "lat", "notes"]
SHEET = "xl/worksheets/sheet1.xml"


def zipped(members):
    made = io.BytesIO()
    with zipfile.ZipFile(made, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return made.getvalue()


def kml(body, before=""):
    return f'{before}<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'.encode()


def kmz(body):
    return zipped({"doc.kml": kml(body)})


def line_string(vertices):
    return f"<Placemark><LineString><coordinates>{'1,2 ' * vertices}</coordinates></LineString></Placemark>"


def gzipped(text):
    return gzip.compress(text.encode(), 6)


def xlsx(rows="", *, text="a", after="", prologue="", good_sheet_first=False):
    """Make a workbook whose last sheet has a header and these rows. Its shared string 0 is `text`."""
    book, saved = openpyxl.Workbook(), io.BytesIO()
    if good_sheet_first:
        first = book.create_sheet("first", 0)
        first.append(["id", "lon", "lat"])
        first.append(["bad", 1, 2])
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    header = "".join(f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in HEADER)
    sheet = SHEET.replace("1", "2") if good_sheet_first else SHEET
    parts[sheet] = f"{prologue}<worksheet {space}><sheetData><row>{header}</row>{rows}</sheetData>{after}</worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst {space}><si><t>{text}</t></si></sst>"
    if "sharedStrings" not in parts["[Content_Types].xml"]:
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        override = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
        parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace("</Types>", override)
    return zipped(parts)


def xlsx_rows(count, more='<c t="s"><v>0</v></c>'):
    return "".join(f"<row><c><v>{n}</v></c><c><v>1</v></c><c><v>2</v></c>{more}</row>" for n in range(count))


def xls(text, rows, columns):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("a")
    for column in range(columns):
        for row, value in enumerate([f"c{column}", *[text] * rows]):
            sheet.write(row, column, value)
    book.save(saved)
    return saved.getvalue()


def ods(text="a", *, rows=1, columns=1, sheets=1):
    header = "".join(f"<table-cell><p>{name}</p></table-cell>" for name in HEADER)
    numbers = '<table-cell value="1" number-columns-repeated="3"/>'
    cells = f'{numbers}<table-cell number-columns-repeated="{columns}"><p>{text}</p></table-cell>'
    table = f'<table-row>{header}</table-row><table-row number-rows-repeated="{rows}">{cells}</table-row>'
    tables = "".join(f'<table name="{n}">{table}</table>' for n in range(sheets))
    return zipped({"content.xml": f"<d><body><spreadsheet>{tables}</spreadsheet></body></d>"})


def parquet(notes, **options):
    saved, ones = io.BytesIO(), pyarrow.repeat(1.0, len(notes))
    table = pyarrow.table({"lon": ones, "lat": ones, "notes": notes})
    pyarrow.parquet.write_table(table, saved, compression="zstd", store_schema=False, **options)
    return saved.getvalue()


def repeated(text, times):
    return pyarrow.DictionaryArray.from_arrays(pyarrow.repeat(0, times), [text])


def in_one_list(values):
    return pyarrow.ListArray.from_arrays([0, len(values)], values)


def shapefile_of_one_shape(features, vertices):
    """Make a zipped Shapefile whose index names the same line for every feature."""
    shape = struct.pack("<i4d3i", 3, 0, 0, 0, 0, 1, vertices, 0) + bytes(16 * vertices)
    words = len(shape) // 2

    def with_header(body):
        return struct.pack(">7i", 9994, *[0] * 5, 50 + len(body) // 2) + struct.pack("<2i64x", 1000, 3) + body

    shp = with_header(struct.pack(">2i", 1, words) + shape)
    return zipped({"a.shp": shp, "a.shx": with_header(struct.pack(">2i", 50, words) * features)})


def json_ld(datasets, name):
    dataset = {"@type": "Dataset", "title": "bad", "publisher": {"@id": "p"}}
    graph = [{"@id": "p", "name": name}, *({"@id": f"d{n}", **dataset} for n in range(datasets))]
    return json.dumps({"@graph": graph}).encode()


def dumped(value):
    return json.dumps(value).encode()


FEATURE = {
    "type": "Feature",
    "properties": {},
    "geometry": {"type": "Point", "coordinates": [1, 2]},
}
WIDE = "".join(f'<Data name="c{n}"><value>1</value></Data>' for n in range(5001))
TEXT, LONG_NAME = "bytes of text in its rows", "is over 2,000 characters"

# Each is as small as will pass its limit, so that it is quick to make.
CASES = {
    "bytes.kmz": (lambda: kmz("<!---->" + " " * (17 * MB) + PLACEMARK), "16,000,000 unpacked bytes"),
    "members.kmz": (lambda: zipped({f"{n}.kml": kml(" " * MB + PLACEMARK) for n in range(17)}), "unpacked bytes"),
    "coordinates.kmz": (lambda: kmz(line_string(600_000)), "1,000,000 values"),
    "coordinates.kml": (lambda: kml(line_string(2_000_001)), "over 2,000,000 vertices"),
    "words.kml": (lambda: kml(f"<Placemark><name>{'a ' * 6_100_000}</name></Placemark>"), "over 6,000,000 values"),
    "folder-name.kml": (lambda: kml(f"<Folder><name>{'a' * MB}</name>{PLACEMARK * 200}</Folder>"), TEXT),
    "headers.json": (lambda: dumped([[f"{n}{'a' * 1900}" for n in range(50)], *[[1] * 50] * 900]), TEXT),
    "tags.kmz": (lambda: kmz(PLACEMARK + "<a/>" * 300_000), "200,000 lines, tags and objects"),
    "placemarks.kmz": (
        lambda: kmz(f"<Placemark><name>{'bad ' * 9}{'a' * 99}</name></Placemark>" * 55_000),
        "50,000 rows",
    ),
    "folder-name.kmz": (lambda: kmz(f"<Folder><name>{'a' * MB}</name>{PLACEMARK * 99}</Folder>"), TEXT),
    "folder-time.kmz": (lambda: kmz(f"<TimeSpan><begin>{'1' * MB}</begin></TimeSpan>{PLACEMARK * 99}"), TEXT),
    "attribute.kmz": (lambda: kmz(f'<Style id="{"a" * 6 * MB}"/>{PLACEMARK}'), "tag or comment is over 4 MB"),
    "default.kml": (lambda: kml(PLACEMARK, f'<!DOCTYPE kml [<!ATTLIST a b CDATA "{"c" * 3000}">]>'), "defaults"),
    "namespace.xml": (lambda: f'<a xmlns="{"b" * 3000}"><c/></a>'.encode(), LONG_NAME),
    "columns.kml": (
        lambda: kml(f"{PLACEMARK}<Placemark><ExtendedData>{WIDE}</ExtendedData></Placemark>"),
        "5,000 columns",
    ),
    "lines.csv.gz": (lambda: gzipped("id,lon,lat\nbad,1,2\n" + "\n" * 300_000), "lines, tags and objects"),
    "rows.csv.gz": (lambda: gzipped("id,lon,lat\n" + "bad,1,2\n" * 55_000), "50,000 rows"),
    "header.csv": (lambda: f"id,lon,lat,{'a' * 3000}\nbad,1,2,3\n".encode(), LONG_NAME),
    "values.json.gz": (lambda: gzipped(json.dumps({"lon": 1, "lat": 2, "a": [0] * 1_100_000})), "1,000,000 values"),
    "header.json": (lambda: dumped({"columns": ["lon", "lat", "a" * 3000], "data": [[1, 2, 3]] * 9}), LONG_NAME),
    "column.json": (lambda: dumped({"lon": [1, 2], "lat": [1, 2], "a" * 3000: [1, 2]}), LONG_NAME),
    "prefix.json": (lambda: dumped({"lon": 1, "lat": 2, "a" * 3000: {"b": 1, "c": 2}}), LONG_NAME),
    "crs.json": (
        lambda: dumped({"crs": {"properties": {"name": "a" * MB}}, "features": [FEATURE]}),
        "32,000 characters",
    ),
    "links.jsonld": (lambda: json_ld(3000, "a" * MB), TEXT),
    "shared.xlsx": (lambda: xlsx(xlsx_rows(99), text="a" * MB), TEXT),
    "second-sheet.xlsx": (lambda: xlsx(xlsx_rows(99), text="a" * MB, good_sheet_first=True), TEXT),
    "late-in-second-sheet.xlsx": (lambda: xlsx(xlsx_rows(400), text="a" * 100_000, good_sheet_first=True), TEXT),
    "row.xlsx": (lambda: xlsx(xlsx_rows(1, '<c t="s"><v>0</v></c>' * 99), text="a" * MB), "a row is over 64 MB"),
    "far-off.xlsx": (lambda: xlsx(xlsx_rows(600, '<c r="GAA1"><v>1</v></c>')), "2,000,000 cells"),
    "merged.xlsx": (
        lambda: xlsx(after="<mergeCells>" + '<mergeCell ref="A1:B2"/>' * 110_000 + "</mergeCells>"),
        "merged ranges",
    ),
    "attribute.xlsx": (lambda: xlsx(f'<row a="{"a" * 6 * MB}"/>'), "tag or comment is over 4 MB"),
    "entity.xlsx": (lambda: xlsx(prologue='<!DOCTYPE a [<!ENTITY b "c">]>'), "declares the entity"),
    "shared.xls": (lambda: xls("a" * 32_000, rows=19, columns=250), TEXT),
    "rows.ods": (lambda: ods(rows=55_000), "50,000 rows"),
    "sheets.ods": (lambda: ods("a" * MB, rows=10, sheets=4), TEXT),
    "columns.ods": (lambda: ods("a" * MB, columns=99), "a row is over 64 MB"),
    "runs.parquet": (lambda: parquet(repeated("a", 200_000)), "100,000 rows"),
    "dictionary.parquet": (lambda: parquet(repeated("a" * MB, 99)), TEXT),
    "list.parquet": (lambda: parquet(in_one_list(pyarrow.repeat(0, 1_100_000))), "1,000,000 values"),
    "list-of-texts.parquet": (lambda: parquet(in_one_list(repeated("a" * MB, 99))), "a row is over 64 MB"),
    "prefixes.parquet": (
        lambda: parquet(["a" * 100_000] * 400, use_dictionary=False, column_encoding={"notes": "DELTA_BYTE_ARRAY"}),
        TEXT,
    ),
    "shape.zip": (lambda: shapefile_of_one_shape(1, 2_100_000), "unpacked bytes"),
    "index.zip": (lambda: shapefile_of_one_shape(1000, 10_000), "1,000,000 values"),
}


@pytest.mark.parametrize("name", CASES)
def test_a_file_that_expands_is_refused_and_its_folder_is_served(read, tmp_path, name):
    make, limit = CASES[name]
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / name).write_bytes(make())
    (folder / "good.kml").write_bytes(kml(PLACEMARK.replace("bad", "good")))
    got = read(folder)
    assert [record.title for record in got.records] == ["good"]
    (line,) = (line for line in got.said.splitlines() if f"left out: {name}: " in line)
    assert limit in line


@pytest.mark.parametrize(
    "name", ["tags.kmz", "lines.csv.gz", "header.json", "shared.xlsx", "runs.parquet", "index.zip"]
)
def test_alone_it_is_an_error(read, tmp_path, name):
    make, limit = CASES[name]
    (tmp_path / name).write_bytes(make())
    with pytest.raises(SourceError, match=f"{name}: .*{limit}"):
        read(tmp_path / name)


def test_a_refused_file_has_no_say_in_the_columns(hgs, tmp_path):
    (tmp_path / "in").mkdir()
    stray = '<Placemark><ExtendedData><Data name="stray"><value>1</value></Data></ExtendedData></Placemark>'
    body = f"{PLACEMARK}{stray}<Folder><name>{'a' * MB}</name>{PLACEMARK * 99}</Folder>"
    (tmp_path / "in/bad.kmz").write_bytes(kmz(body))
    (tmp_path / "in/good.kml").write_bytes(kml(PLACEMARK))
    output = hgs("check", "in").output
    assert "1 record, 1 located" in output
    assert "stray" not in output


def test_blank_cells_far_off_and_vast_merged_ranges_cost_nothing(read):
    merged = '<mergeCells><mergeCell ref="E1:XFD1048576"/></mergeCells>'
    assert len(read(xlsx(xlsx_rows(500, '<c r="XFD1"/>'), after=merged)).records) == 500


def test_ordinary_files_that_pack_very_well_are_read(read, tmp_path):
    """Only the ids differ, and the files pass the floors, so it is their sizes that admit them."""
    count, notes = 4500, "The same abstract is in every record of this synthetic catalogue. " * 120
    ids = [f"scene-{n}" for n in range(count)]
    packed = gzipped("id,lon,lat,notes\n" + "".join(f"{id},1,2,{notes}\n" for id in ids))
    assert read(packed).ids == ids
    points = [shapely.Point(n / 100, 2).wkb for n in range(count)]
    table = pyarrow.table({"id": ids, "notes": repeated(notes, count), "geometry": points})
    pyarrow.parquet.write_table(table, tmp_path / "c.parquet")
    assert read(tmp_path / "c.parquet").ids == ids
    padded = table.drop_columns("notes")
    for number in range(20):
        padded = padded.append_column(f"c{number}", pyarrow.array(["a" * 254, *["b"] * (count - 1)]))
    path = tmp_path / "c.shp.zip"
    pyogrio.write_arrow(
        padded, path, geometry_name="geometry", geometry_type="Point", crs="EPSG:4326", driver="ESRI Shapefile"
    )
    assert read(path).ids == ids
