"""What an update reads, and what it keeps."""

import json

import pytest

from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.model.deadline import Client, Deadline, working_for
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources import indexing
from hgs_gateway.sources.index.writing import merging
from hgs_gateway.sources.indexing import compaction, facts, file_drafts
from tests.sources.indexing.archive import (
    CONFIG,
    append,
    catalogue_of,
    count,
    deleted,
    everything,
    field_types,
    scenes,
    write,
)
from tests.sources.remote.apis import items


@pytest.fixture
def read(monkeypatch):
    """The rows that have been made into records."""
    rows, record = [], Mapper.record
    monkeypatch.setattr(Mapper, "record", lambda self, row: rows.append(row) or record(self, row))
    return rows


def refreshed(visitor, **options):
    return indexing.refresh(catalogue_of(visitor).origin, **options)


@pytest.mark.parametrize("name", ["c.csv", "c.ndjson"])
def test_only_appended_rows_are_read(tmp_path, gateway, read, name):
    path = tmp_path / name
    write(path, scenes(0, 400))
    visitor = gateway(f'[catalogues.c]\nsource = "{name}"')
    for first in 400, 403:
        read.clear()
        append(path, scenes(first, 3, lat=99))
        outcome = refreshed(visitor)
        assert (outcome.done, len(read), count(visitor)) == ("Updated", 3, first + 3)
    found = list(outcome.meta.report.lines())
    assert found == list(refreshed(visitor, force=True).meta.report.lines())
    assert ("row 406" if name == "c.csv" else "item 405") in found[-1]


def test_an_edit_is_not_taken_for_an_append(tmp_path, gateway):
    rows = scenes(0, 400)
    visitor = gateway(c=rows)
    edited = 200
    rows[edited]["title"] = "SCENE 2oo"  # The file's length is as it was, up to its old end.
    write(tmp_path / "c.csv", rows + scenes(400, 1))
    refreshed(visitor)
    assert (visitor.get("/search?text=2oo").ids, count(visitor)) == (["r00200"], 401)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_appended_text_in_any_encoding(tmp_path, gateway, encoding):
    text = "id;title;date\r\n" + "".join(f"r{n};plain;2020-01-01\r\n" for n in range(300))
    path = tmp_path / "c.csv"
    path.write_bytes(text.encode(encoding))
    visitor = gateway('[catalogues.c]\nsource = "c.csv"')
    for number in 1, 2:
        text += f'n{number};"Église détruite à Orléans\r\nété";2021-01-01\r\n'
        path.write_bytes(text.encode(encoding))
        refreshed(visitor)
        assert len(visitor.get("/search?text=%C3%A9glise").ids) == number


def test_a_stac_tree_is_updated_by_the_item(tmp_path, gateway, read):
    def tree(held):
        links = [{"rel": "item", "href": f"./{item['id']}/item.json"} for item in held]
        for item in held:
            path = tmp_path / f"a/{item['id']}/item.json"
            if not path.exists():
                write(path, [item])
        about = {
            "stac_version": "1.0.0",
            "id": "a",
            "extent": {},
            "description": f"{len(held)} items",
        }
        write(tmp_path / "a/collection.json", [about | {"links": links}])

    held = [item | {"collection": "a"} for item in items(40)]
    tree(held[:30])
    write(
        tmp_path / "catalog.json",
        [{"stac_version": "1.0.0", "links": [{"rel": "child", "href": "a/collection.json"}]}],
    )
    visitor = gateway('[catalogues.c]\nsource = "catalog.json"')
    read.clear()
    kept_and_new = held[1:32]
    kept_and_new[-1]["properties"]["sun"] = 12
    tree(kept_and_new)
    assert refreshed(visitor).done == "Updated"
    assert (len(read), count(visitor), deleted(visitor)) == (2, 31, 1)
    assert len(visitor.get("/search?filter=sun>10").entries) == 1
    assert visitor.get("/stac/collections/c").json["description"] == "31 items"
    (tmp_path / "a/collection.json").write_text("<html>Bad gateway</html>")
    assert "a/collection.json" in " ".join(refreshed(visitor).meta.report.lines())
    assert (count(visitor), deleted(visitor)) == (31, 1)


def test_a_file_with_other_columns_joins(tmp_path, gateway):
    write(tmp_path / "data/a.csv", scenes(0, 300))
    visitor = gateway(CONFIG)
    done = []
    for name in "bc":
        row = {"granule_id": name, "acquired": "2022-01-01", "longitude": 5, "latitude": 6, name: "x"}
        write(tmp_path / f"data/{name}.csv", [row])
        done.append(refreshed(visitor).done)
    assert done == ["Built", "Updated"]
    records = everything(visitor)
    refreshed(visitor, force=True)
    assert (len(records), records) == (302, everything(visitor))


def test_a_file_with_its_dates_the_other_way_round(tmp_path, gateway):
    write(tmp_path / "data/a.csv", scenes(0, 300, date="25/03/2020"))
    visitor = gateway(CONFIG)
    write(tmp_path / "data/b.csv", scenes(300, 1, date="01/02/2021"))
    write(
        tmp_path / "data/c.csv",
        scenes(301, 1, date="01/02/2022") + scenes(302, 1, date="12/31/2022"),
    )
    refreshed(visitor)
    assert visitor.get("/search?date_after=2022-01-02&date_before=2022-01-02").ids == ["r00301"]


def test_a_type_follows_the_records_that_are_there(tmp_path, gateway):
    write(tmp_path / "data/a.csv", scenes(0, 300, sun=9))
    write(tmp_path / "data/b.csv", scenes(300, 1, sun="low"))
    visitor = gateway(CONFIG)
    assert field_types(visitor)["sun"] == "text"
    write(tmp_path / "data/b.csv", scenes(300, 1, sun=10))
    refreshed(visitor)
    assert visitor.get("/search?filter=sun>9").ids == ["r00300"]


@pytest.mark.parametrize("small", [0, 1000])
def test_an_attribute_is_found_and_then_kept(tmp_path, gateway, monkeypatch, small):
    monkeypatch.setattr(file_drafts, "SMALL_CATALOGUE", small)
    visitor = gateway(c=scenes(0, 300, platform="Spot"))
    append(tmp_path / "c.csv", scenes(300, 5, platform="Envisat"))
    refreshed(visitor)
    envisat = visitor.objects("c")["Envisat"]
    for number in range(25):
        append(tmp_path / "c.csv", scenes(400 + number, 1, platform=f"Dove {number}"))
    for force in False, True:
        refreshed(visitor, force=force)
        assert len(visitor.get(f"/search/c?Object={envisat}").entries) == 5
        assert "Dove 24" in visitor.objects("c")
    monkeypatch.setattr(facts, "MAX_LISTED_VALUES", 28)
    append(tmp_path / "c.csv", scenes(500, 1, platform="Aqua") + scenes(501, 1, platform="Aura"))
    assert "lists only 28" in " ".join(refreshed(visitor).meta.report.lines())
    assert visitor.objects("c").keys() & {"Spot", "Aqua", "Aura"} == {"Spot", "Aqua"}


def test_an_order_of_day_and_month_is_kept(tmp_path, gateway):
    visitor = gateway(c=scenes(0, 1, date="25/03/2020") + scenes(1, 1, date="01/02/2020"))
    write(tmp_path / "c.csv", scenes(1, 2, date="01/02/2020"))
    refreshed(visitor)
    assert len(visitor.get("/search?date_after=2020-02-01").entries) == 2


def test_cursors_streams_and_requests_outlast_updates(tmp_path, gateway):
    for number in range(4):
        write(tmp_path / f"data/{number}.csv", scenes(100 * number, 100))
    visitor = gateway(CONFIG)
    source, ids = catalogue_of(visitor).source, [r.id for r in everything(visitor)]
    write(tmp_path / "data/4.csv", scenes(400, 1, date="1999-01-01"))
    refreshed(visitor)
    pages, stream = visitor.pages("/search?limit=150"), source.search(Query(), Deadline())
    paged, streamed = next(pages).ids, [next(stream).id]
    with working_for(Client()):
        assert source.known_count(Query()) == 401
        (tmp_path / "data/4.csv").unlink()
        write(tmp_path / "data/5.csv", scenes(500, 50, date="2030-01-01"))
        refreshed(visitor)
        refreshed(visitor, force=True)
        assert source.known_count(Query()) == 401
    assert paged + [id for page in pages for id in page.ids] == ids
    assert streamed + [record.id for record in stream] == [*ids, "r00400"]


def test_updates_go_on_during_a_merge(tmp_path, gateway, monkeypatch):
    monkeypatch.setattr(merging, "QUICK_BYTES", 0)
    for number in range(4):
        write(tmp_path / f"data/{number}.csv", scenes(100 * number, 100))
    visitor, merge = gateway(CONFIG), merging.merge
    write(tmp_path / "data/4.csv", scenes(400, 100))
    refreshed(visitor)

    def merge_slowly(*arguments, **options):
        merge(*arguments, **options)
        write(tmp_path / "data/0.csv", scenes(0, 90, title="new"))
        (tmp_path / "data/4.csv").unlink()
        refreshed(visitor)

    monkeypatch.setattr(merging, "merge", merge_slowly)
    assert compaction.compact(catalogue_of(visitor).origin) == 500
    records = everything(visitor)
    assert len(records) == 390
    assert sum(record.title == "new" for record in records) == 90
    assert deleted(visitor) == 110
    refreshed(visitor, force=True)
    assert records == everything(visitor)


def test_segments_can_be_read_by_whoever_could_read_the_index(tmp_path, gateway, monkeypatch):
    monkeypatch.setattr(merging, "QUICK_BYTES", 0)
    visitor = gateway(c=scenes(0, 300))
    index = catalogue_of(visitor).origin.index_path
    index.chmod(0o640)
    append(tmp_path / "c.csv", scenes(300, 1))
    refreshed(visitor)
    folder = index.with_suffix(".segments")
    modes = [path.stat().st_mode & 0o777 for path in (folder, index, *folder.iterdir())]
    assert modes == [0o750, 0o640, 0o640, 0o640]
    next(folder.iterdir()).unlink()
    again = gateway(tmp_path / "hgs.toml")
    assert (count(again), json.loads(again.get("/health").text)["status"]) == (301, "ok")
