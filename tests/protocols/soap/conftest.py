import pytest

from tests.protocols.soap.library import CONFIG, ROWS


@pytest.fixture
def site(gateway):
    return gateway(CONFIG, books=ROWS)
