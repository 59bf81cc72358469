"""The same two records, however JSON holds them."""

import gzip
import json

import pytest

from hgs_gateway.errors import SourceError

NAMES = ["id", "lon", "lat", "date"]
ROWS = [["a", 10, 40, "2020-01-01"], ["b", 11, 41, "2020-01-02"]]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
KEYED = {row[0]: dict(zip(NAMES[1:], row[1:], strict=True)) for row in ROWS}
FACETS = [{"name": f"f{n}", "count": n} for n in range(9)]
SHAPES = {
    "keyed": KEYED,
    "keyed in a wrapper": {"version": 2, "scenes": KEYED},
    "beside a longer list": {"facets": FACETS, "found": {"scenes": RECORDS}},
    "in a reply with an id": {"id": "reply-1", "results": RECORDS},
    "with the box that was asked for": {"title": "T", "at": "2024-01-01", "bbox": [0, 0, 9, 9], "scenes": RECORDS},
    "a list for each year": {"2019": RECORDS[:1], "2020": RECORDS[1:]},
    "each a list of keys and values": [[{"Name": k, "Value": v} for k, v in r.items()] for r in RECORDS],
    "ERDDAP": {"table": {"columnNames": NAMES, "columnUnits": ["", "x", "y", "UTC"], "rows": ROWS}},
    "pandas, split": {"columns": NAMES, "index": [0, 1], "data": ROWS},
    "pandas, by column": {name: {str(n): r[name] for n, r in enumerate(RECORDS)} for name in NAMES},
    "pandas, by column and id": {name: {r["id"]: r[name] for r in RECORDS} for name in NAMES[1:]},
    "pandas, table": {"schema": {"fields": [{"name": n, "type": "x"} for n in NAMES]}, "data": RECORDS},
    "columns described apart": {"meta": {"view": {"columns": [{"name": n} for n in NAMES]}}, "data": ROWS},
    "a list for each column": {name: [r[name] for r in RECORDS] for name in NAMES},
    "a header and rows": [NAMES, *ROWS],
    "a header and rows in a wrapper": {"range": "A1:D3", "values": [NAMES, *ROWS]},
    "keys and values": [{"id": id, "more": [{"key": k, "value": v} for k, v in r.items()]} for id, r in KEYED.items()],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(read, shape):
    got = read(SHAPES[shape])
    assert (got.ids, got.dates) == (["a", "b"], ["2020-01-01", "2020-01-02"])
    assert got.boxes == [[(10, 40, 10, 40)], [(11, 41, 11, 41)]]


@pytest.mark.parametrize(
    "more",
    [
        {"files": [{"name": "x", "date": "2024-01-01"}, {"name": "y", "date": "2024-01-01"}]},
        {"bands": {"red": {"name": "x", "nm": 1}, "blue": {"name": "y", "nm": 2}}},
        {"corners": [{"lat": 1, "lon": 2}, {"lat": 3, "lon": 4}]},
        {"results": [], "size": {"x": [1, 2], "y": [3, 4]}},
    ],
)
def test_one_record_to_a_file(read, more):
    got = read({"name": "Alder", "lon": 10, "lat": 40, "date": "2020-01-01"} | more)
    assert (got.dates, got.boxes) == (["2020-01-01"], [[(10, 40, 10, 40)]])


def test_the_sections_of_a_record_are_not_records(read):
    got = read({"place": {"lon": 10, "lat": 40}, "about": {"title": "Alder", "date": "2020-01-01"}})
    assert (got.dates, got.boxes) == (["2020-01-01"], [[(10, 40, 10, 40)]])


def test_a_record_may_be_only_keys_and_values(read):
    assert read([{"key": k, "value": v} for k, v in RECORDS[0].items()]).rows == RECORDS[:1]


def test_records_whose_names_say_nothing(read):
    rows = [{"nr": n, "p": 1.5, "q": 2.5} for n in range(2)]
    assert read({"name": "Ours", "made": "2020-01-01", "bilder": rows}).rows == rows


def test_a_choice_is_reported_and_can_be_set(read):
    whole = {"old": RECORDS[:1], "found.now": {"scenes": RECORDS}}
    assert """from 'found.now.scenes'; if not those, set `records = "old"`""" in read(whole).said
    assert read(whole, 'records = "old"').ids == ["a"]
    assert read(whole, 'records = "found.now"').said == ""
    assert read(whole, 'records = "found.now.scenes"').ids == ["a", "b"]
    assert len(read(whole, 'records = "."').rows) == 1
    with pytest.raises(SourceError, match=r"nothing at 'new'.*records at 'old'"):
        read(whole, 'records = "new"')


@pytest.mark.parametrize("join", ["\n".join, lambda pages: f"[{','.join(pages)}]"])
def test_pages_of_replies(read, join):
    pages = join([json.dumps({"page": n, "items": [r]}) for n, r in enumerate(RECORDS)])
    assert 'set `records = "items"`' in read(pages).said
    assert read(pages, 'records = "items"').ids == ["a", "b"]


def test_an_empty_reply_has_no_records(read):
    with pytest.raises(SourceError, match="no records"):
        read({"count": 0, "results": []})


def feature(x, y, **properties):
    geometry = {"type": "Point", "coordinates": [x, y]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def test_objects_within_properties(read):
    whole = {"features": [feature(1, 2, taken={"start": "2020-01-01", "end": "2020-01-05"})]}
    assert read(whole).dates == ["2020-01-01/2020-01-05"]
    (record,) = read(whole, 'columns = ["geometry", "taken"]').records
    assert record.fields["taken"] == {"start": "2020-01-01", "end": "2020-01-05"}


@pytest.mark.parametrize("save", [str.encode, lambda t: t.encode("utf-16"), lambda t: gzip.compress(t.encode())])
def test_a_crs_after_the_features(read, save):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}
    whole = {
        "features": [feature(500000, 0, crs="none", pad="x" * 20_000)],
        "crs": crs,
        "name": "n",
    }
    assert read(save(json.dumps(whole))).boxes[0][0] == pytest.approx((15, 0, 15, 0))


def test_a_crs_too_far_from_the_end_is_not_ignored(read):
    whole = {"features": [feature(1, 2)], "crs": {"properties": {"name": "EPSG:32633"}}}
    with pytest.raises(SourceError, match="put it first"):
        read(whole | {"pad": "x" * 20_000})


def test_a_record_with_no_date_does_not_take_its_modification(read, tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for id, more in {"a": RECORDS[0], "b": {"lon": 1, "lat": 2}, "c": {}}.items():
        (folder / f"{id}.json").write_text(json.dumps({"id": id, "updated": "2024-05-05"} | more))
    assert read(folder).dates == ["2020-01-01", None, None]
