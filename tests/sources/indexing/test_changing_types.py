"""An updated index has a fresh one's types and answers, also when rows change a column's type."""

import shutil
from contextlib import closing
from decimal import Decimal

import pytest

from hgs_gateway import create_app
from hgs_gateway.sources import indexing
from hgs_gateway.sources.index.writing import install, merging
from tests.sources.indexing.archive import CONFIG, catalogue_of, field_types, write
from tests.support import Visitor

SETTINGS = CONFIG + "attributes = []\n"  # Those that were found once are kept on purpose.
NUMBERS = [9, 10, 100.5]
DECIMALS = [Decimal("9.00"), Decimal("10.25"), Decimal("100.50")]
TIMES = ["2020-01-02T00:00:00Z", "2020-01-01T23:00:00-05:00"]

# Each case has a kind of file, the usual values of the column `sun`, and some odd ones. Then come
# the column's types with only the usual values, with both, and with only the odd ones.
CASES = {
    "a word among numbers": ("csv", NUMBERS, ["low"], "number", "text", "text"),
    "a number among words": ("csv", ["low", "high"], [9, 10], "text", "text", "number"),
    "a leading zero": ("csv", [9, 10], ["007"], "number", "text", "text"),
    "two spellings of a number": ("csv", ["2.1", "10.5"], ["2.10"], "number", "text", "number"),
    "a word among times": ("csv", TIMES, ["never"], "instant", "text", "text"),
    "no values": ("csv", NUMBERS, [""], "number", "number", "text"),
    "a list among numbers": ("ndjson", NUMBERS, [[2, 30]], "number", "list of number", "list of number"),
    "a number among lists": ("ndjson", [[2, 30], [9]], [10], "list of number", "list of number", "number"),
    "an empty list": ("ndjson", NUMBERS, [[]], "number", "list of number", "list of text"),
    "a word in items": ("items", NUMBERS, ["low"], "number", "mixed", "text"),
    "a quoted number in items": ("items", NUMBERS, ["12"], "number", "mixed", "text"),
    "a truth value in items": ("items", [0, 1, 9], [True], "number", "mixed", "boolean"),
    "a list of words in items": ("items", NUMBERS, [["low"]], "number", "list of mixed", "list of text"),
    "a word among decimals": ("parquet", DECIMALS, ["low"], "number", "mixed", "text"),
    "floats among decimals": ("parquet", DECIMALS, [9.5], "number", "number", "number"),
}

QUESTIONS = [
    "/search?sort=sun",
    "/search?sort=-sun&limit=3",
    "/search?filter=sun>9",
    "/search?filter=sun='low'",
    "/search?filter=sun IS NULL",
    "/stac/search?limit=99&sortby=sun",
    "/stac/collections/c/queryables",
    "/summary?fields=sun",
]


def as_item(row):
    return {
        "type": "Feature",
        "stac_version": "1.0.0",
        "id": row["id"],
        "geometry": {"type": "Point", "coordinates": [row["lon"], row["lat"]]},
        "properties": {"datetime": f"{row['date']}T00:00:00Z", "sun": row["sun"]},
        "links": [],
        "assets": {},
    }


def write_part(folder, kind, name, values, count):
    """Write a file of synthetic rows whose column `sun` goes through some values, and return its path."""
    rows = [
        {"id": f"{name}{n}", "date": f"2020-01-{1 + n:02}", "lon": n, "lat": 1, "sun": values[n % len(values)]}
        for n in range(count)
    ]
    path = folder / f"{name}.{'ndjson' if kind == 'items' else kind}"
    if kind == "parquet":
        arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
        folder.mkdir(exist_ok=True)
        parquet.write_table(arrow.Table.from_pylist(rows), path)
    else:
        write(path, [as_item(row) for row in rows] if kind == "items" else rows)
    return path


def answer(visitor, url):
    """Return a reply's status and content, without what depends on when the index was built."""
    reply = visitor.get(url)
    return reply.status, reply.entries if url.startswith("/search") else reply.json


def assert_like_fresh(visitor, folder, wanted_type):
    shutil.rmtree(folder / "fresh-index", ignore_errors=True)
    (folder / "fresh.toml").write_text(SETTINGS)
    fresh = Visitor(create_app(folder / "fresh.toml"))
    with closing(fresh.site):
        assert field_types(fresh)["sun"] == wanted_type
        assert field_types(visitor) == field_types(fresh)
        for url in QUESTIONS:
            assert answer(visitor, url) == answer(fresh, url), url
        assert len(fresh.get("/search?sort=sun").ids) >= 4


def update(visitor):
    assert indexing.refresh(catalogue_of(visitor).origin).done == "Updated"


@pytest.fixture(params=["merged", "in segments"])
def _segments(request, monkeypatch):
    """Have each update merged with the old records at once, or else never."""
    monkeypatch.setattr(install, "_LAST_OF_A_SECOND", 1)
    if request.param == "in segments":
        monkeypatch.setattr(merging, "QUICK_BYTES", 0)


@pytest.mark.usefixtures("_segments")
@pytest.mark.parametrize("case", CASES)
def test_odd_values_come_and_go(tmp_path, gateway, case):
    kind, usual, odd, usual_type, joint_type, _ = CASES[case]
    write_part(tmp_path / "data", kind, "a", usual, 12)
    write_part(tmp_path / "data", kind, "b", usual, 12)
    visitor = gateway(SETTINGS)

    odd_file = write_part(tmp_path / "data", kind, "odd", odd, 4)
    update(visitor)
    assert_like_fresh(visitor, tmp_path, joint_type)

    odd_file.unlink()
    update(visitor)
    assert_like_fresh(visitor, tmp_path, usual_type)


@pytest.mark.usefixtures("_segments")
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("removed", ["usual", "odd"])
def test_one_kind_of_value_leaves_a_segment_that_has_both(tmp_path, gateway, case, removed):
    kind, usual, odd, usual_type, _, odd_type = CASES[case]
    usual_file = write_part(tmp_path / "data", kind, "a", usual, 12)
    odd_file = write_part(tmp_path / "data", kind, "odd", odd, 4)
    visitor = gateway(SETTINGS)

    (usual_file if removed == "usual" else odd_file).unlink()
    update(visitor)
    assert_like_fresh(visitor, tmp_path, odd_type if removed == "usual" else usual_type)
