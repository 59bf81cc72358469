"""What must never be served."""

import json
import time

import pytest

from hgs_gateway.errors import OperatorError
from hgs_gateway.sources import indexing
from hgs_gateway.sources.index.writing import writer
from hgs_gateway.sources.indexing import differences, file_drafts
from tests.sources.indexing.archive import (
    CONFIG,
    append,
    as_text,
    catalogue_of,
    count,
    deleted,
    everything,
    field_types,
    scenes,
    standing,
    write,
)
from tests.sources.remote.apis import items


def in_background(visitor, **options):
    return indexing.refresh(catalogue_of(visitor).origin, in_background=True, **options)


@pytest.fixture
def later(monkeypatch):
    """Move the clock on."""

    def move(seconds):
        now = time.time
        monkeypatch.setattr(time, "time", lambda: now() + seconds)

    return move


@pytest.fixture
def folder(tmp_path):
    for number in range(10):
        write(tmp_path / f"data/{number}.csv", scenes(30 * number, 30))
    return tmp_path / "data"


@pytest.mark.parametrize("written", [0.03, 0.8, 0.97])
def test_a_writer_that_pauses(tmp_path, gateway, written):
    visitor, text = gateway(c=scenes(0, 400)), as_text("", scenes(0, 400, title="new"))
    cut = text.index(",new", int(written * len(text)))
    (tmp_path / "c.csv").write_text(text[:cut], newline="")
    in_background(visitor)
    assert (count(visitor), deleted(visitor), standing(visitor)["state"]) == (400, 0, "held back")
    assert "of 400 records" in standing(visitor)["why"]
    append(tmp_path / "c.csv", text[cut:])
    in_background(visitor)
    assert (len(visitor.get("/search?text=new").ids), deleted(visitor)) == (400, 0)
    assert standing(visitor)["state"] == "current"


def test_a_loss_goes_through_once_it_has_lasted(folder, gateway, later):
    visitor = gateway(CONFIG)
    for number in range(5):
        (folder / f"{number}.csv").unlink()
    assert 299 < in_background(visitor).again - time.time() <= 300
    later(200)
    write(folder / "new.csv", scenes(900, 7))
    in_background(visitor)
    assert count(visitor) == count(gateway(folder.parent / "hgs.toml")) == 307  # Even after a restart.
    later(101)
    in_background(visitor)
    assert (count(visitor), deleted(visitor), standing(visitor)["state"]) == (157, 150, "current")


def test_a_log_that_starts_again_and_never_rests(tmp_path, gateway, later, monkeypatch, during_builds):
    visitor, path = gateway(c=scenes(0, 400)), tmp_path / "c.csv"
    write(path, scenes(500, 5))
    in_background(visitor)
    monkeypatch.setattr(differences, "SETTLE_SECONDS", 1000)
    during_builds(*[lambda n=n: append(path, scenes(600 + n, 1)) for n in range(9)])
    for number, wanted in enumerate([400, 400, 10]):
        later(101)
        append(path, scenes(700 + number, 1))
        in_background(visitor)
        assert count(visitor) == wanted


def test_a_loss_in_small_steps_is_stopped(folder, gateway):
    visitor, counts = gateway(CONFIG), []
    for number in range(4):
        (folder / f"{number}.csv").unlink()
        in_background(visitor)
        counts.append(count(visitor))
    assert counts == [270] * 4


def test_records_that_move_are_no_loss(folder, gateway):
    visitor = gateway(CONFIG)
    for number in range(5):
        (folder / f"{number}.csv").unlink()
    in_background(visitor)
    write(folder / "joined.csv", scenes(0, 150))
    in_background(visitor)
    assert (count(visitor), deleted(visitor), standing(visitor)["state"]) == (300, 0, "current")


def test_hgs_index_takes_a_loss_with_a_warning(tmp_path, gateway, hgs):
    visitor = gateway(c=scenes(0, 400))
    write(tmp_path / "c.csv", scenes(0, 100))
    in_background(visitor)
    result = hgs("index")
    assert (result.exit_code, count(visitor), standing(visitor)["state"]) == (0, 100, "current")
    assert "warning: its source has lost 300 of 400 records" in result.output


@pytest.mark.parametrize("name", ["c.csv", "c.ndjson"])
@pytest.mark.parametrize("short", [3, 12])
def test_half_an_appended_row_waits(tmp_path, gateway, name, short):
    path = tmp_path / name
    write(path, scenes(0, 300))
    visitor = gateway(f'[catalogues.c]\nsource = "{name}"')
    text = as_text(name, scenes(300, 2, lat=45), header=False)
    append(path, text[:-short])
    in_background(visitor)
    assert (count(visitor), standing(visitor)["state"]) == (301, "behind")
    append(path, text[-short:])
    in_background(visitor)
    assert visitor.get("/search?latmin=44&latmax=46&lonmin=0&lonmax=90").ids == ["r00301", "r00300"]
    assert (deleted(visitor), standing(visitor)["state"]) == (0, "current")


@pytest.fixture
def during_builds(monkeypatch):
    """Give a function that has each of the next builds do one action, after it has read its rows."""
    pending, fill_tree = [], writer.fill_tree

    def act_and_fill_tree(*arguments):
        if pending:
            pending.pop(0)()
        fill_tree(*arguments)

    def arrange(*actions):
        pending.extend(actions)
        monkeypatch.setattr(writer, "fill_tree", act_and_fill_tree)

    return arrange


def test_a_rewrite_during_a_build_is_read_again(tmp_path, gateway, hgs, during_builds):
    visitor, path = gateway(c=scenes(0, 400)), tmp_path / "c.csv"
    write(path, scenes(0, 100, title="new"))
    during_builds(lambda: append(path, scenes(100, 300, title="new")))
    assert hgs("index").exit_code == 0
    assert (len(visitor.get("/search?text=new").ids), deleted(visitor)) == (400, 0)


def test_a_source_that_never_stands_still_is_owned_up_to(tmp_path, gateway, hgs, during_builds):
    visitor, path = gateway(c=scenes(0, 400)), tmp_path / "c.csv"
    path.touch()
    during_builds(*[lambda n=n: write(path, scenes(0, 400, title=n)) for n in range(9)])
    write(path, scenes(0, 400, title="new"))
    result = hgs("index")
    assert (result.exit_code, "keeps changing" in result.output) == (1, True)
    assert visitor.get("/search?limit=1").names == ["scene 11"]
    assert standing(visitor)["state"] == "behind"


def test_one_restless_file_does_not_hold_up_the_others(folder, gateway, during_builds):
    visitor = gateway(CONFIG)
    write(folder / "new.csv", scenes(900, 7))
    write(folder / "0.csv", scenes(0, 30, title="new"))
    during_builds(lambda: write(folder / "0.csv", scenes(0, 30, title="newer")))
    in_background(visitor)
    assert (count(visitor), visitor.get("/search?text=new").ids) == (307, [])
    in_background(visitor)
    assert len(visitor.get("/search?text=newer").ids) == 30


def test_rows_appended_during_a_build_follow_it(tmp_path, gateway, during_builds):
    during_builds(lambda: append(tmp_path / "c.csv", scenes(400, 5)))
    assert count(gateway(c=scenes(0, 400))) == 405


ERROR_PAGES = [
    "<!DOCTYPE html><html><body><h1>503</h1></body></html>",
    "Service unavailable",
    "Error 503, try later\nThe server, alas\n",
    '{"timestamp": "2024-01-01T00:00:00Z", "status": 503, "error": "Unavailable"}',
    '<?xml version="1.0"?><Error><Code>AccessDenied</Code></Error>',
    'id,title\n1,"cut sh',
    "",
]


@pytest.mark.parametrize("page", ERROR_PAGES)
@pytest.mark.parametrize("with_others", [False, True])
def test_an_error_page_over_one_file_costs_no_record(folder, gateway, hgs, monkeypatch, page, with_others):
    monkeypatch.setattr(file_drafts, "SMALL_CATALOGUE", 1000)
    visitor = gateway(CONFIG)
    fields = field_types(visitor)
    (folder / "3.csv").write_text(page)
    if with_others:  # So many other files change that it is built whole.
        for number in 0, 1, 2, 4, 5, 6, 7:
            write(folder / f"{number}.csv", scenes(30 * number, 30, title="a newer scene"))
    assert "its records (30) are kept: 3.csv" in hgs("index").output
    assert (count(visitor), deleted(visitor), standing(visitor)["state"]) == (300, 0, "held back")
    assert field_types(visitor) == fields
    write(folder / "3.csv", scenes(90, 29))
    assert "kept" not in hgs("index").output
    assert (count(visitor), deleted(visitor), standing(visitor)["state"]) == (299, 1, "current")


def test_a_file_can_be_emptied_and_force_gives_up_on_a_broken_one(folder, gateway, hgs):
    visitor = gateway(CONFIG)
    (folder / "3.csv").write_text("id,title,date,lon,lat\n")
    (folder / "4.csv").write_text("Service unavailable")
    hgs("index")
    assert count(visitor) == 270
    hgs("index", "--force")
    assert count(visitor) == 240


def test_a_folder_that_cannot_be_listed_keeps_its_records(folder, gateway, tmp_path):
    write(tmp_path / "disk/more.csv", scenes(900, 5))
    (folder / "link").symlink_to(tmp_path / "disk")
    visitor = gateway(CONFIG)
    (tmp_path / "disk").rename(tmp_path / "away")
    assert "link/more.csv" in " ".join(in_background(visitor).meta.report.lines())
    assert count(visitor) == 305


@pytest.mark.parametrize("name", ["old-flights.csv", "older/a.csv"])
def test_a_deleted_file_goes_beside_a_link_to_nothing(folder, gateway, name):
    (folder / "old").symlink_to("nowhere")
    write(folder / name, scenes(900, 1))
    visitor = gateway(CONFIG)
    (folder / name).unlink()
    in_background(visitor)
    assert (count(visitor), standing(visitor)["state"]) == (300, "current")


def test_a_deleted_item_goes_beside_a_broken_catalog(tmp_path, gateway):
    def publish(name, rel, hrefs):
        links = [{"rel": rel, "href": href} for href in hrefs]
        (tmp_path / name).write_text(json.dumps({"stac_version": "1.0.0", "id": name, "links": links}))

    made = list(items(3))
    for number, item in enumerate(made):
        (tmp_path / f"{number}.json").write_text(json.dumps(item))
    publish("catalog.json", "child", ["a.json", "b.json"])
    publish("a.json", "item", ["0.json", "1.json"])
    publish("b.json", "item", ["2.json"])
    visitor = gateway('[catalogues.c]\nsource = "catalog.json"')
    (tmp_path / "b.json").write_text("<html>Bad gateway</html>")
    (tmp_path / "0.json").unlink()
    in_background(visitor)
    assert {record.id for record in everything(visitor)} == {"r1", "r2"}


def test_a_deleted_file_goes_though_the_only_other_has_become_unreadable(tmp_path, gateway):
    write(tmp_path / "data/a.csv", scenes(0, 3))
    write(tmp_path / "data/b.csv", scenes(3, 30))
    visitor = gateway(CONFIG)
    (tmp_path / "data/a.csv").unlink()
    (tmp_path / "data/b.csv").write_text("<!DOCTYPE html><html><body><h1>503</h1></body></html>")
    in_background(visitor)
    assert (count(visitor), standing(visitor)["state"]) == (30, "held back")


def test_the_only_file_with_places_can_be_deleted(tmp_path, gateway):
    write(tmp_path / "data/placed.csv", scenes(0, 3))
    write(tmp_path / "data/unplaced.csv", scenes(3, 30, lon="", lat=""))
    visitor = gateway(CONFIG)
    (tmp_path / "data/placed.csv").unlink()
    in_background(visitor)
    assert count(visitor) == 30


@pytest.mark.parametrize("kept", [0, 0.6])
def test_a_repair_keeps_the_guard_and_the_choices(tmp_path, gateway, kept):
    rows = scenes(0, 200, platform="Spot") + scenes(200, 200, platform="Envisat")
    visitor = gateway(c=rows)
    index = catalogue_of(visitor).origin.index_path
    data = index.read_bytes()
    index.write_bytes(data[: int(kept * len(data))].ljust(len(data), b"\xff"))
    (tmp_path / "c.csv").write_text("Service unavailable\nTry again later\n")
    with pytest.raises(OperatorError, match="located any more"):
        in_background(visitor, is_damaged=True)
    write(tmp_path / "c.csv", [row | {"platform": f"Dove {n % 30}"} for n, row in enumerate(rows)])
    assert in_background(visitor, is_damaged=True).done == "Built"
    assert (count(visitor), "Dove 29" in visitor.objects("c")) == (400, True)


def test_health_names_no_file_and_notices_a_change_with_no_scheduler(tmp_path, gateway, hgs):
    visitor = gateway(c=scenes(0, 20))
    assert standing(visitor).keys() == {"updated", "state"}
    (tmp_path / "c.csv").write_text('id,title\n1,"cut sh')
    assert standing(visitor)["why"] == "its source has changed since `hgs index` last ran"
    hgs("index")
    assert standing(visitor)["why"] == "its source cannot be read, or has no usable records"
    assert visitor.get("/health").status == 200
