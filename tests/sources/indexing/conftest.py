import pytest

from hgs_gateway.sources.indexing import differences, files


@pytest.fixture(autouse=True)
def _small_and_quick(monkeypatch):
    """So that small catalogues are updated in part, and nothing waits for a file to settle."""
    monkeypatch.setattr(files, "SMALL_CATALOGUE", 0)
    monkeypatch.setattr(files, "STEADY_SECONDS", 0)
    monkeypatch.setattr(files, "SETTLE_SECONDS", 0)
    monkeypatch.setattr(differences, "SETTLE_SECONDS", 0)
