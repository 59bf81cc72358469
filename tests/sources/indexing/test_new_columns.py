"""A folder whose files come to have other columns."""

import pytest

from hgs_gateway.sources import indexing
from tests.sources.indexing.archive import CONFIG, catalogue_of, everything, history, scenes, write

SAVED_SEARCH = "/search?sort=lon&filter=date >= '2020-12-01' AND lat < 40 AND lon > 30"


def renamed(rows, **names):
    return [{names.get(name, name): value for name, value in row.items()} for row in rows]


NEW_FILES = {
    "one more column": scenes(900, 1, sun=7),
    "one fewer column": [{name: value for name, value in scenes(900, 1)[0].items() if name != "title"}],
    "a column with a role": scenes(900, 1, url="http://localhost/900.tif"),
    "an end to its date": scenes(900, 1, end_date="2020-01-05"),
    "other names": renamed(scenes(900, 1), date="acquired", lon="longitude", lat="latitude"),
}


def refresh(visitor, **options):
    return indexing.refresh(catalogue_of(visitor).origin, **options).done


def fields(visitor):
    return {name: spec.data_type for name, spec in catalogue_of(visitor).schema().fields.items()}


def assert_as_if_fresh(visitor):
    updated = fields(visitor), everything(visitor)
    catalogue_of(visitor).origin.index_path.unlink()
    refresh(visitor)
    assert (fields(visitor), everything(visitor)) == updated


@pytest.fixture
def folder(tmp_path):
    for number in range(3):
        write(tmp_path / f"data/{number}.csv", scenes(30 * number, 30))
    return tmp_path / "data"


@pytest.mark.parametrize("new", NEW_FILES)
def test_saved_searches_and_old_records_outlast_a_new_file(folder, gateway, new):
    visitor = gateway(CONFIG)
    found, stamps, first_fields = visitor.get(SAVED_SEARCH).ids, history(visitor), fields(visitor)
    assert len(found) == 5

    write(folder / "new.csv", NEW_FILES[new])
    refresh(visitor)
    assert visitor.get(SAVED_SEARCH).ids == found
    assert history(visitor).items() > stamps.items()
    assert_as_if_fresh(visitor)

    (folder / "new.csv").unlink()
    refresh(visitor)
    assert (visitor.get(SAVED_SEARCH).ids, fields(visitor)) == (found, first_fields)
    assert_as_if_fresh(visitor)


def test_one_more_column_is_an_update_and_a_field(folder, gateway):
    visitor = gateway(CONFIG)
    write(folder / "new.csv", scenes(900, 1, sun=7))
    assert refresh(visitor) == "Updated"
    assert visitor.get("/search?filter=sun < 10").ids == ["r00900"]


def test_the_operators_fields_hold_for_every_table_that_has_them(folder, gateway):
    visitor = gateway(CONFIG + 'fields = {id = "title", title = "id", time = "date"}')
    write(folder / "new.csv", scenes(900, 1, sun=7))
    refresh(visitor)
    assert visitor.get("/search?filter=sun < 10").names == ["r00900"]
    assert len(visitor.get("/search?text=r000").names) == 90


def test_a_role_that_only_a_removed_file_filled_goes_with_it(folder, gateway):
    visitor = gateway(CONFIG + 'fields = {id = "id", time = "date"}')
    write(folder / "new.csv", scenes(900, 1, description="A scene of a reef at low tide"))
    refresh(visitor)
    assert visitor.get("/search?text=reef").ids == ["r00900"]
    (folder / "new.csv").unlink()
    refresh(visitor)
    assert len(everything(visitor)) == 90
