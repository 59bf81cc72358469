"""``hgs serve`` while its configuration changes, alone and beside another gateway."""

import signal
import subprocess
import time
from contextlib import closing
from dataclasses import replace

import pytest

from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.model.values.time import SECOND
from hgs_gateway.sources import indexing
from hgs_gateway.sources.index.status import Status
from hgs_gateway.sources.indexing import job
from hgs_gateway.sources.indexing.failures import TakenOverError
from hgs_gateway.sources.indexing.locks import locked
from hgs_gateway.sources.indexing.staging import Stage
from tests.client.sites import mock_site
from tests.sources.indexing.archive import append, as_text, history, scenes, write
from tests.support import HGS, eventually, fetch, serving

FIRST = '[catalogues.c]\nsource = "c.csv"\n'
FEWER_COLUMNS = FIRST + 'columns = ["id", "title", "date", "lon", "lat"]\n'


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "c.csv", scenes(0, 20, owner="hush"))
    write(tmp_path / "d.csv", scenes(100, 5))
    (tmp_path / "hgs.toml").write_text(FIRST)
    return tmp_path


def shows_owner(server):
    answer = fetch(f"{server.url}/search/c?limit=1&fields=*")
    assert answer.status == 200
    return "hush" in answer.text


def total(server):
    return len(fetch(f"{server.url}/search/c").entries)


def wait_for_log(folder, words):
    eventually(lambda: words in (folder / "serve.log").read_text())


def index_files(folder):
    """Return the content of every file but the locks, which are empty."""
    paths = (folder / "hgs-index").rglob("*")
    return {path: path.read_bytes() for path in paths if path.is_file() and path.suffix != ".lock"}


def origin_with(folder, config):
    (folder / "hgs.toml").write_text(config)
    return Origin("c", load(folder / "hgs.toml"))


def test_a_catalogue_with_no_source_yet_does_not_stop_the_others(folder):
    (folder / "hgs.toml").write_text(FIRST + '[catalogues.late]\nsource = "late.csv"')
    with serving(folder) as server:
        assert (total(server), fetch(f"{server.url}/search/late").status) == (20, 503)
        assert "late.csv: No such file" in (folder / "serve.log").read_text()
        write(folder / "late.csv", scenes(0, 2))
        eventually(lambda: len(fetch(f"{server.url}/search/late").entries) == 2)


def test_the_old_site_serves_until_every_new_index_is_built(folder):
    with serving(folder) as server:
        with locked(folder / "hgs-index/d.lock"):  # So that the second build cannot begin.
            (folder / "hgs.toml").write_text(FEWER_COLUMNS + '[catalogues.d]\nsource = "d.csv"')
            server.send_signal(signal.SIGHUP)
            eventually((folder / "hgs-index/c.next").exists)
            assert shows_owner(server)
        eventually(lambda: not shows_owner(server))
        assert len(fetch(f"{server.url}/search/d").entries) == 5
        append(folder / "c.csv", scenes(20, 1, owner="hush"))
        eventually(lambda: total(server) == 21)


def test_a_rejected_reload_changes_nothing(folder):
    with serving(folder) as server:
        before = index_files(folder)
        (folder / "hgs.toml").write_text(FEWER_COLUMNS + '[catalogues.d]\nsource = "none.csv"')
        server.send_signal(signal.SIGHUP)
        wait_for_log(folder, "Not reloaded")
        assert shows_owner(server)
        assert index_files(folder) == before
        append(folder / "c.csv", scenes(20, 1, owner="hush"))
        eventually(lambda: total(server) == 21)


def test_a_staged_index_dates_its_changes_from_when_it_is_served(folder, gateway):
    visitor = gateway(folder / "hgs.toml")
    before = history(visitor)
    write(folder / "d.csv", scenes(0, 21, owner="hush"))
    with closing(Stage()) as stage:
        stage.build(origin_with(folder, FIRST.replace("c.csv", "d.csv")))
        assert history(visitor) == before
        staged = time.time()
        stage.put_in_place()
    after = history(visitor)
    stamp, _ = after.pop(("r00020", ""))
    assert stamp >= staged * SECOND
    assert after == before


def test_a_new_address_is_mirrored_apart_until_it_is_accepted(folder, gateway):
    with mock_site() as site:
        site.pages["/old/c.csv"] = as_text("c.csv", scenes(0, 3))
        site.pages["/new/c.csv"] = as_text("c.csv", scenes(0, 4))
        visitor = gateway(FIRST.replace("c.csv", f"{site.url}/old/c.csv"))
        before = index_files(folder)
        moved = origin_with(folder, FIRST.replace("c.csv", f"{site.url}/new/c.csv"))
        with closing(Stage()) as stage:
            stage.build(moved)
        assert index_files(folder) == before
        with closing(Stage()) as stage:
            stage.build(moved)
            stage.put_in_place()
    assert len(visitor.get("/search").entries) == 4
    assert indexing.refresh(moved).done == ""


@pytest.mark.parametrize("adopter", ["another gateway", "hgs index"])
def test_a_gateway_follows_an_edit_that_another_process_has_put_to_use(folder, adopter):
    elsewhere = folder / "elsewhere"
    elsewhere.mkdir()
    with serving(folder) as server, serving(elsewhere, folder / "hgs.toml") as other:
        assert shows_owner(server)
        (folder / "hgs.toml").write_text(FEWER_COLUMNS)
        if adopter == "hgs index":
            subprocess.run([*HGS, "index"], cwd=folder, check=True, capture_output=True)
        else:
            other.send_signal(signal.SIGHUP)
        eventually(lambda: not shows_owner(server) and not shows_owner(other))
        wait_for_log(folder, "Reloaded the configuration")
        assert "c: rebuilt" not in (folder / "serve.log").read_text()


def test_a_gateway_with_a_file_of_its_own_leaves_a_shared_index_alone(folder):
    (folder / "new.toml").write_text(FEWER_COLUMNS)
    (folder / "new-index").symlink_to("hgs-index")
    with serving(folder) as server:
        assert shows_owner(server)
        subprocess.run([*HGS, "index", "new.toml"], cwd=folder, check=True, capture_output=True)
        made = index_files(folder)
        eventually(lambda: "needs a reload" in fetch(f"{server.url}/health").text)
        assert shows_owner(server)
        assert index_files(folder) == made


@pytest.mark.parametrize("edited", [FEWER_COLUMNS, FIRST + 'text = ["id"]', FIRST.replace("c.csv", "d.csv")])
def test_an_update_replaces_only_settings_older_than_its_own(folder, edited):
    first = origin_with(folder, FIRST)
    indexing.refresh(first)
    loaded = time.time() - 1
    indexing.refresh(origin_with(folder, edited))
    with pytest.raises(TakenOverError):
        indexing.refresh(first, in_background=True, loaded=loaded)
    indexing.refresh(first, loaded=time.time())
    assert first.is_recipe_of(indexing.existing(first).made_from)


def test_an_update_leaves_what_another_release_has_kept_current(folder, monkeypatch):
    origin = origin_with(folder, FIRST)
    indexing.refresh(origin)
    monkeypatch.setattr(job, "__version__", "9.9.9")
    assert indexing.refresh(origin, in_background=True).done == ""
    assert indexing.refresh(origin).done == "Built"


def test_updates_by_gateways_with_other_addresses_announce_nothing_again(folder):
    first = origin_with(folder, FIRST)
    settings = first.config.settings
    site = replace(settings.site, url="http://localhost/other")
    second = replace(first, config=replace(first.config, settings=replace(settings, site=site)))
    indexing.refresh(first)
    configured = Status.read(first.index_path).configured
    for number, origin in enumerate([second, first]):
        append(folder / "c.csv", scenes(20 + number, 1, owner="hush"))
        assert indexing.refresh(origin, in_background=True).done
    assert Status.read(first.index_path).configured == configured
