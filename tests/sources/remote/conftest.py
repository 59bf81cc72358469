import json
from contextlib import closing

import pytest

from hgs_gateway import create_app
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.remote import connection
from tests.client.sites import mock_site
from tests.sources.remote.apis import ITEMS


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(connection, "FIRST_PAUSE", 0.001)


@pytest.fixture
def site():
    with mock_site() as site:
        yield site


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    path = tmp_path_factory.mktemp("items") / "items.ndjson"
    path.write_text("\n".join(map(json.dumps, ITEMS)))
    with closing(create_app(path).extensions["hgs_gateway"]) as site:
        yield list(site.catalogues["items"].source.search(Query(), Deadline()))
