"""A fronted API that goes silent, or drips, takes no other catalogue down."""

from urllib.parse import urlsplit

import pytest

from tests.sources.relay import Relay
from tests.sources.remote.apis import ITEMS, serve_items
from tests.support import eventually


@pytest.mark.timeout(60)
@pytest.mark.parametrize("fail", [Relay.silence, Relay.drip])
def test_a_search_of_all_waits_once_and_the_others_answer(site, gateway, fail):
    serve_items(site, ITEMS[:10])  # Five are in the collection that both catalogues front.
    with Relay(urlsplit(site.url).port) as relay:
        fronted = "".join(
            f'[catalogues.{name}]\nsource = "http://127.0.0.1:{relay.port}/v1"\ncollection = "a"\n' for name in "ab"
        )
        visitor = gateway(
            f'[site]\nsearch_seconds = 1\n{fronted}[catalogues.z]\nsource = "z.csv"',
            z=[{"id": "filed"}],
        )
        eventually(lambda: len(visitor.get("/search").ids) == 11)
        fail(relay)
        before = relay.connections
        answer = visitor.get("/search")
        assert (answer.ids, answer.header.all("X-Missing")) == (["filed"], ["a", "b"])
        assert relay.connections <= before + 2  # One request, which may be tried once more.
        assert visitor.get("/search/a").status == 503
        relay.resume()
        eventually(lambda: len(visitor.get("/search").ids) == 11)
