import os

import pytest
from click.testing import CliRunner
from hypothesis import settings

from hgs_gateway import create_app
from hgs_gateway.cli import main
from hgs_gateway.cli.arguments import SAMPLE
from tests.databases import MariaDb, Postgres
from tests.support import Visitor, write_csv

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=300)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Turn every skip into a failure where HGS_TESTS_NO_SKIP is set, as it is in CI."""
    report = yield
    if report.skipped and os.environ.get("HGS_TESTS_NO_SKIP"):
        report.outcome, report.longrepr = "failed", f"must not be skipped: {report.longrepr[-1]}"
    return report


@pytest.fixture(autouse=True, scope="session")
def _private_environment(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.delenv("HGS_CONFIG", raising=False)
        yield


@pytest.fixture
def gateway(tmp_path):
    """Make a gateway from a path, or from TOML text and the rows of each CSV file that it names."""
    made = []

    def make(config=None, **tables):
        for name, rows in tables.items():
            write_csv(tmp_path / f"{name}.csv", rows)
        if config is None:
            config = "".join(f'[catalogues.{name}]\nsource = "{name}.csv"\n' for name in tables)
        if isinstance(config, str):
            (tmp_path / "hgs.toml").write_text(config, "utf-8")
            config = tmp_path / "hgs.toml"
        made.append(Visitor(create_app(config)))
        return made[-1]

    yield make
    for visitor in made:
        visitor.site.close()


@pytest.fixture(scope="session")
def sample():
    visitor = Visitor(create_app(SAMPLE))
    yield visitor
    visitor.site.close()


@pytest.fixture
def hgs(tmp_path, monkeypatch):
    """Run the command in an empty folder. An error that it does not explain fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb():
    with MariaDb() as server:
        yield server
