import pytest

from hgs_gateway.sources.indexing import differences, file_drafts, files


@pytest.fixture(autouse=True)
def _small_and_quick(monkeypatch):
    """Have small catalogues updated in part, and let nothing wait for a file to settle."""
    monkeypatch.setattr(file_drafts, "SMALL_CATALOGUE", 0)
    monkeypatch.setattr(files, "STEADY_SECONDS", 0)
    monkeypatch.setattr(files, "SETTLE_SECONDS", 0)
    monkeypatch.setattr(differences, "SETTLE_SECONDS", 0)
