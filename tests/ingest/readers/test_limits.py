"""Each limit on a file holds while it is read, in a process that may have 1 GB."""

import gzip
import io
import os
import resource
import struct
import subprocess
import zipfile

import openpyxl
import pytest

from tests.support import HGS, write_csv

MB = 1 << 20


def capped(folder, *arguments):
    result = subprocess.run(
        [*HGS, *arguments],
        cwd=folder,
        capture_output=True,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1024 * MB,) * 2),
    )
    assert result.returncode in (0, 1), result.stderr
    assert "Traceback" not in result.stderr
    return result.stdout + result.stderr


@pytest.mark.parametrize(
    ("head", "piece", "tail", "said"),
    [
        (b"id,notes\na,", b"x" * MB, b"\n", "line 2: a row is over 64 MB"),
        (b"id,notes\na,", b"\xe9" * MB, b"\n", "line 2: a row is over 64 MB"),
        (b'id,notes\na,"', b"x" * MB + b"\n", b'"\n', "row 2: a row is over 64 MB"),
        (b'{"id": "a", "notes": "', b"x" * MB, b'"}', "one value is over 256 MB"),
        (b"id,lon,lat,notes\n", b"a,1,2," + b"x" * MB + b"\n", b"", "900 records, 900 located"),
        (b"", b'{"lon": 1, "lat": 2, "more": [["' + b"x" * MB + b'"]]}\n', b"", "900 records, 900 located"),
    ],
    ids=["cell", "code page", "quoted cell", "JSON value", "rows", "JSON records"],
)
def test_a_gzip_of_900_megabytes(tmp_path, head, piece, tail, said):
    """Packed lightly, it is large enough to be allowed to unpack so far."""
    (tmp_path / "c.gz").write_bytes(gzip.compress(head) + gzip.compress(piece, 1) * 900 + gzip.compress(tail))
    assert said in capped(tmp_path, "check", "c.gz")


def test_a_small_gzip_of_900_megabytes_is_refused(tmp_path):
    (tmp_path / "in").mkdir()
    rows = gzip.compress(b"a,1,2," + b"x" * MB + b"\n") * 900
    (tmp_path / "in/bad.csv.gz").write_bytes(gzip.compress(b"id,lon,lat,notes\n") + rows)
    write_csv(tmp_path / "in/good.csv", [{"id": "b", "lon": 1, "lat": 2, "notes": "x"}])
    (tmp_path / "hgs.toml").write_text('[catalogues.c]\nsource = "in"\n')
    output = capped(tmp_path, "index")
    assert "left out: bad.csv.gz: it expands to over" in output
    assert "1 record, 1 located" in output


@pytest.mark.parametrize("depth", [2000, 50_000])
def test_deep_geometries_are_their_rows_faults(tmp_path, depth):
    point = struct.pack("<BI2d", 1, 1, 5, 5)
    shapes = [
        (struct.pack("<BII", 1, 7, 1) * depth + point).hex(),
        (struct.pack("<BII", 1, 7, 2) + point + struct.pack(">BII", 0, 1006, 1) * depth + point).hex(),
        "GEOMETRYCOLLECTION (" * depth + "POINT (5 5)" + ")" * depth,
        (struct.pack("<BII", 1, 7, 600) + (struct.pack("<BII", 1, 7, 1) + point) * 600).hex(),
    ]
    write_csv(tmp_path / "c.csv", [{"id": n, "geometry": s} for n, s in enumerate(shapes)])
    output = capped(tmp_path, "check", "c.csv")
    assert "4 records, 1 located" in output
    assert "nested over 100 deep; the record is kept without it (3 times)" in output


@pytest.mark.parametrize(
    ("row", "megabytes", "said"),
    [(3, 600, "a row or a text is over 64 MB"), (2_000_000_000, 1, "number is over 1,048,576")],
)
def test_workbooks(tmp_path, row, megabytes, said):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["id", "title"])
    book.active.append(["a", "b"])
    book.save(saved)
    with (
        zipfile.ZipFile(saved) as plain,
        zipfile.ZipFile(tmp_path / "c.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as made,
    ):
        for name in plain.namelist():
            before, end, after = plain.read(name).partition(b"</sheetData>")
            with made.open(name, "w") as part:
                part.write(before)
                if end:
                    part.write(f'<row r="{row}"><c t="inlineStr"><is><t>'.encode())
                    part.writelines([b"x" * MB] * megabytes)
                    part.write(b"</t></is></c></row>" + end + after)
    assert said in capped(tmp_path, "check", "c.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        ",".join(f"c{n}" for n in range(6000)) + "\n" + "x," * 5999 + "x\n",
        "{" + ", ".join(f'"c{n}": 1' for n in range(6000)) + "}",
        "".join(f'{{"id": {n}, "c{n}": 1}}\n' for n in range(6000)),
    ],
    ids=["CSV", "one record", "a column in each record"],
)
def test_too_many_columns(hgs, tmp_path, text):
    (tmp_path / "c.txt").write_text(text)
    result = hgs("check", "c.txt")
    assert (result.exit_code, "over 5,000 columns" in result.output) == (1, True)
