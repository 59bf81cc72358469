import os
import sqlite3
from contextlib import closing

import pytest

from hgs_gateway.config.loader import load
from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError
from hgs_gateway.sources import indexing
from tests.support import write_csv


def rows(count, title="old"):
    return [{"id": f"r{n}", "title": title, "date": "2020-01-01", "lon": n % 90, "lat": 1} for n in range(count)]


@pytest.fixture
def visitor(gateway):
    return gateway(c=rows(500))


@pytest.fixture
def origin(visitor):
    return visitor.site.catalogues["c"].origin


def test_an_index_is_reused_until_its_source_changes(visitor, origin):
    assert indexing.refresh(origin).done == ""
    before = origin.path.stat()
    write_csv(origin.path, rows(500, "new"))
    os.utime(origin.path, ns=(before.st_atime_ns, before.st_mtime_ns))  # As `cp -p` leaves it.
    assert indexing.refresh(origin).done == "Built"
    assert visitor.get("/search?limit=1").names == ["new"]


@pytest.mark.parametrize(("line", "done"), [('name = "Mine"', ""), ('fields.title = "id"', "Built")])
def test_only_settings_that_shape_an_index_outdate_it(origin, line, done):
    origin.config.path.write_text(origin.config.path.read_text() + line)
    assert indexing.refresh(Origin("c", load(origin.config.path))).done == done


@pytest.mark.parametrize("bad", [b"", b'id,title\n1,"cut sh', b"Service unavailable\nTry again later\n", b"\0\1\2"])
def test_a_bad_new_file_leaves_the_old_index_serving(gateway, origin, bad):
    origin.path.write_bytes(bad)
    with pytest.raises(OperatorError):
        indexing.refresh(origin)
    assert len(gateway(origin.config.path).get("/search").entries) == 500
    assert sorted(path.name for path in origin.index_path.parent.iterdir()) == [
        "c.lock",
        "c.sqlite",
        "c.status",
    ]


def test_a_stream_keeps_to_the_index_it_began_with(visitor, origin):
    with visitor.app.test_client().get("/search", buffered=False) as response:
        chunks = iter(response.response)
        first = next(chunks)
        write_csv(origin.path, rows(3, "new"))
        indexing.refresh(origin)
        assert visitor.get("/search").names == ["new"] * 3
        assert b"".join([first, *chunks]).count(b"Name: old") == 500


def test_an_index_of_a_later_format_is_refused_and_can_be_rebuilt(visitor, origin):
    with closing(sqlite3.connect(origin.index_path)) as db:
        db.execute("PRAGMA user_version = 999")
    assert visitor.get("/search").status == 503
    assert indexing.refresh(origin).done == "Built"
    assert len(visitor.get("/search").entries) == 500


def test_a_rebuild_keeps_the_files_permissions(origin):
    origin.index_path.chmod(0o640)
    indexing.refresh(origin, force=True)
    assert origin.index_path.stat().st_mode & 0o777 == 0o640
