import pytest

from tests.databases import Sqlite
from tests.sources.sql.tables import config


@pytest.fixture(params=["postgres", "mariadb", "sqlite"])
def server(request, tmp_path):
    return Sqlite(tmp_path) if request.param == "sqlite" else request.getfixturevalue(request.param)


@pytest.fixture(params=["in place", "snapshot"])
def serve(request, gateway):
    """Make a gateway for one table, with these lines of settings, each way that it can be served."""
    snapshot = f"snapshot = {str(request.param == 'snapshot').lower()}"
    return lambda url, *lines: gateway(config(url, snapshot, *lines))
