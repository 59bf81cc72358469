"""However an ordinary file was saved, it gives the clean file's answer or says what is unclear."""

import csv
import gzip
import io
import json

import pytest

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers import jsonstream

HEADER = ["id", "title", "date", "lon", "lat"]
ROWS = [
    ["a1", "Forêt de Brocéliande, été", "2020-01-15", "-2.25", "48.5"],
    ["a2", 'The "Needles"; a\nsecond line', "2019-03-04", "-1.5", "50.75"],
    ["a3", "No place", "2018-11-12", "", ""],
]


def table(rows=(HEADER, *ROWS), **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows(rows)
    return out.getvalue()


def changed(change):
    return [HEADER, *(change(*row) for row in ROWS)]


def features():
    return [
        {
            "type": "Feature",
            "id": id,
            "properties": {"title": title, "date": date},
            "geometry": {"type": "Point", "coordinates": [float(x), float(y)]} if x else None,
        }
        for id, title, date, x, y in ROWS
    ]


OBJECTS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
SAVED = {
    "bom": table().encode("utf-8-sig"),
    "utf-16": table(delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 with no mark": table().encode("utf-16-be"),
    "windows": table(lineterminator="\r\n").encode("cp1252"),
    "old mac line ends": table(lineterminator="\r", quoting=csv.QUOTE_ALL).encode(),
    "gzip": gzip.compress(table().encode()),
    "pipes": table(delimiter="|").encode(),
    "decimal commas": table(
        changed(lambda *row: [*row[:3], *(cell.replace(".", ",") for cell in row[3:])]),
        delimiter=";",
    ).encode(),
    "excel's hint": ("sep=;\n" + table(delimiter=";")).encode(),
    "title rows": table([["Holdings, 2020", "", "", "", ""], [], ["Made by", "us"], HEADER, *ROWS]).encode(),
    "blank rows": table([HEADER, [], [""] * 5, *ROWS, [], []]).encode(),
    "capitals": table([[name.upper() for name in HEADER], *ROWS]).encode(),
    "padding": table([[f" {cell} " for cell in row] for row in (HEADER, *ROWS)]).encode(),
    "trailing commas": table([[*row, "", ""] for row in (HEADER, *ROWS)]).encode(),
    "NA": table(changed(lambda *row: [cell or "NA" for cell in row])).encode(),
    "joined files": table([HEADER, ROWS[0], HEADER, *ROWS[1:]]).encode(),
    "day first": table(
        changed(lambda id, title, date, *rest: [id, title, "/".join(date.split("-")[::-1]), *rest])
    ).encode(),
    "json array": json.dumps(OBJECTS, indent=1).encode("utf-16"),
    "json lines": "\r\n".join(map(json.dumps, OBJECTS)).encode("utf-8-sig"),
    "geojson": json.dumps({"features": features(), "type": "FeatureCollection"}).encode(),
    "geojson sequence": "".join(f"\x1e{json.dumps(item)}\n" for item in features()).encode(),
}


@pytest.fixture
def served(gateway, tmp_path):
    def serve(data):
        (tmp_path / "c.txt").write_bytes(data)
        return gateway(tmp_path / "c.txt").get("/search")

    return serve


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms(served, form, monkeypatch):
    monkeypatch.setattr(jsonstream, "_CHUNK", 7)
    answer = served(SAVED[form])
    assert answer.ids == ["a1", "a2", "a3"]
    assert answer.names[:2] == ["Forêt de Brocéliande, été", 'The "Needles"; a second line']
    assert [entry.all("Coverage") for entry in answer.entries] == [
        ["48.5 -2.25"],
        ["50.75 -1.5"],
        [],
    ]
    assert [entry["X-Dates"] for entry in answer.entries] == [row["date"] for row in OBJECTS]


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("cp1251", "Снимок озера Байкал зимой и летом"),
        ("cp1253", "Αεροφωτογραφία της Αθήνας και του Πειραιά"),
    ],
)
def test_other_code_pages(served, encoding, title):
    assert served(f"id,title\n1,{title}\n".encode(encoding)).names == [title]


def test_the_encoding_can_be_set(gateway, tmp_path):
    (tmp_path / "c.csv").write_bytes("id,title\n1,Plzeň\n".encode("cp1250"))
    visitor = gateway('[catalogues.c]\nsource = "c.csv"\nencoding = "cp1250"')
    assert visitor.get("/search").names == ["Plzeň"]


def test_commas_in_every_geometry_do_not_make_a_tsv_a_csv(served):
    answer = served(b"id\twkt\n" + b"a\tPOLYGON ((0 0, 1 0, 1 1, 0 0))\n" * 50)
    assert answer.entries[0]["Coverage"] == "0 0 1 1"


def test_very_long_cells_and_stray_quotes(served):
    long = "word " * 100_000 + "end"
    answer = served(f'id,title\n1,{long}\n2,"Big" lake\n3,"A "big", wide lake"\n4,5" wide\n'.encode())
    assert answer.names[:2] + answer.names[3:] == [long, '"Big" lake', '5" wide']


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "no records"),
        (b"id,title\n", "no records"),
        (b'id,title\n1,"open\n2,b\n3,c\n', "row 2: a quote is never closed"),
        (b"a1,10.5,20.5\na2,11.5,21.5\n", "add a header row"),
        (b"a,1,2,2020-01-01\nb,3,4,2020-01-02\n", "add a header row"),
        (b'```json\n{"features": []}\n```', "code fence"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (gzip.compress(table().encode())[:-12], "gzip data is damaged"),
        (b'{"features": [\n{"id": 1},\n{"id": ', "line 3: not valid JSON"),
        (b"[" * 100_000, "nested too deeply"),
        (
            "id,title\n1,é\n".encode() + "2,été\n".encode("cp1252"),
            "line 2 is UTF-8 but line 3 is not",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_say_why(served, data, message):
    with pytest.raises(SourceError, match=f"c.txt: .*{message}"):
        served(data)
