"""Other people's programs, against a running gateway."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from pystac_client import Client

from hgs_gateway.cli.arguments import SAMPLE
from tests.sources.remote.apis import items
from tests.support import free_port, serving

ITEMS = [item | {"properties": item["properties"] | {"mission": "m"}} for item in items(60)]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stac")
    (folder / "scenes.ndjson").write_text("\n".join(map(json.dumps, ITEMS)))
    with serving(folder, SAMPLE, "scenes.ndjson") as server:
        yield f"{server.url}/stac"


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_pystac_client(url, method):
    client = Client.open(url)
    collection, *_ = client.get_collections()
    collection.validate()
    found = list(
        client.search(
            method=method,
            bbox=[179, -20, -179, 0],
            datetime="2022/2024",
            sortby="+datetime",
            limit=2,
            query=["title>T"],
        ).items()
    )
    assert [item.properties["title"][-4:] for item in found] == ["2022", "2023", "2024"]
    assert collection.get_item(found[0].id).properties == found[0].properties
    everything = list(collection.get_items())
    assert len(everything) == client.search(collections="sample").matched() > 10
    assert all(item.validate() for item in everything)


@pytest.mark.parametrize("collection", ["sample", "a"])
def test_stac_api_validator(url, collection):
    """Its schema checks download schemas, so here they all fail. pystac makes them offline."""
    classes = ["core", "collections", "features", "item-search"]
    classes += ["item-search#sort", "item-search#fields"] if collection == "sample" else ["item-search#query", "filter"]
    corners = [[-170, -80], [0, -80], [170, -80], [170, 80], [0, 80], [-170, 80], [-170, -80]]
    settings = {
        "root-url": url, "collection": collection,
        "geometry": json.dumps({"type": "Polygon", "coordinates": [corners]}),
        "query-comparison-field": "cloud", "fields-nested-property": "properties.title",
        **{f"query-{name}-value": ITEMS[0]["properties"]["cloud"] for name in ("eq", "neq", "lt", "lte", "gt", "gte")},
        "query-substring-field": "title", "query-starts-with-value": "re", "query-ends-with-value": "ld",
        "query-contains-value": "gli", "query-in-field": "instruments", "query-in-values": "hrv,msi",
    }  # fmt: skip
    command = [Path(sys.executable).with_name("stac-api-validator"), "--validate-pagination"]
    command += [f"--conformance={name}" for name in classes] + [f"--{n}={v}" for n, v in settings.items()]
    nowhere = f"http://127.0.0.1:{free_port()}"  # So that nothing leaves this machine.
    offline = {"http_proxy": nowhere, "https_proxy": nowhere, "no_proxy": "127.0.0.1"}
    ended = subprocess.run(command, capture_output=True, text=True, check=False, env=os.environ | offline)
    assert "Errors" in ended.stdout, ended.stderr[-2000:]
    _, _, report = ended.stdout.rpartition("Errors")
    errors = re.findall(r"^- (.*)", report, re.MULTILINE)
    # We take a bare date and a null, and an empty `include` as pystac-client means it: as all.
    is_meant = re.compile(r"""ProxyError|'1985-04-12'|"fields": null|'include': (\[\]|None)""").search
    assert [error for error in errors if not is_meant(error)] == []
