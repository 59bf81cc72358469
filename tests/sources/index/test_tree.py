import sqlite3
from contextlib import closing

import pytest

from hgs_gateway.ingest.progress import no_progress
from hgs_gateway.sources.index.writing import tree
from tests.sources import synthetic


def entries(db):
    return db.execute("SELECT * FROM space WHERE west < 999 ORDER BY id").fetchall()


@pytest.mark.parametrize("run", [15_000, 37])
def test_a_packed_tree_is_sound_and_holds_what_sqlite_would_put_in_it(gateway, monkeypatch, run):
    monkeypatch.setattr(tree, "RUN", run)
    rows = synthetic.rows(tree.WORTH_PACKING)
    with closing(sqlite3.connect(gateway(c=rows).site.catalogues["c"].origin.index_path)) as db:
        assert db.execute("SELECT rtreecheck('space')").fetchone() == ("ok",)
        packed = entries(db)
        db.execute("DELETE FROM space")
        monkeypatch.setattr(tree, "_may_write_nodes", lambda db: False)
        tree.fill_tree(db, len(rows), no_progress)
        for ours, theirs in zip(packed, entries(db), strict=True):
            assert ours == pytest.approx(theirs)
    assert len(packed) > len(rows)
