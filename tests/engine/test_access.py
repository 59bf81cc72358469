import re
import tomllib
from base64 import b64encode
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner

from hgs_gateway.cli import main
from hgs_gateway.engine import access
from hgs_gateway.errors import ConfigError
from hgs_gateway.serving.routes import PROTOCOLS
from tests.support import envelope, write_csv

USERS = "".join(CliRunner().invoke(main, ["password", user], input="pä:ss\n").output for user in ("ann", "bob"))
CONFIG = f"""
[site]
xquery = true
trusted_proxies = ["10.9.9.9"]
[users]
{USERS}
[catalogues.open]
source = "open.csv"
[catalogues.vault]
source = "vault.csv"
description = "hush"
{{rule}}
[collections.both]
catalogues = ["open", "vault"]
"""
TABLES = {
    "open": [{"id": "plain"}],
    "vault": [{"id": f"v{n}", "title": "hush", "kind": f"hush{n % 2}"} for n in range(6)],
}
# The paths that are about the restricted catalogue alone.
OWN = [
    "/search/vault",
    "/summary/vault",
    "/explain/vault.txt",
    "/record/vault/v1",
    *(f"/stac/collections/vault{rest}" for rest in ("", "/items", "/items/v1", "/queryables")),
    *(f"/stac/collections/vault/{rest}" for rest in ("aggregate", "aggregations")),
    *(f"/records/collections/vault{rest}" for rest in ("", "/items", "/items/v1", "/sortables")),
    "/ssw/vault",
    "/neuro/vault",
    "/sru/vault?query=hush",
    "/oai?verb=ListRecords&metadataPrefix=oai_dc&set=vault",
    "/xquery/vault?query=.",
    "/oai?verb=GetRecord&metadataPrefix=oai_dc&identifier=oai:localhost:vault/v1",
]
# The paths that are about it and the open one together.
SHARED = [
    "/",
    "/hgs.txt",
    "/collections/both/hgs.txt",
    "/search",
    "/search/both",
    "/health",
    "/summary",
    "/search?fields=*&count=true",
    "/stac",
    "/stac/collections",
    "/stac/search",
    "/stac/queryables",
    "/stac/aggregate?aggregations=collection_frequency",
    "/records/collections",
    "/sddi",
    "/ssw",
    "/neuro",
    "/sru?query=cql.allRecords=1",
    "/oai?verb=ListSets",
    "/oai?verb=ListRecords&metadataPrefix=oai_dc",
    "/xquery?query=.",
]
# These say nothing of a restricted catalogue to anybody.
FIXED = [
    "/static/map.js",
    "/sitemap.xml",
    "/stac/api",
    "/stac/conformance",
    "/records",
    "/records/api",
    "/records/conformance",
]
# The SOAP call to post, by the first segment of the path.
CALLS = {"ssw": "<basicSearch/>", "neuro": "<NeuroQuery/>"}


def basic(user, password="pä:ss"):
    return {"headers": {"Authorization": "Basic " + b64encode(f"{user}:{password}".encode()).decode()}}


def at(address, forwarded=None):
    return {
        "environ_base": {"REMOTE_ADDR": address},
        "headers": {"X-Forwarded-For": forwarded} if forwarded else {},
    }


def ask(visitor, path, who):
    _, root, *_ = path.split("/")
    if root in CALLS:
        return visitor.get(path, "POST", data=envelope(CALLS[root]), **who)
    return visitor.get(path, **who)


def test_the_paths_tried_here_cover_every_route():
    paths = [urlsplit(url).path for url in OWN + SHARED + FIXED]
    patterns = {route.pattern for protocol in PROTOCOLS.values() for route in protocol.routes}
    covered = {pattern for pattern in patterns if any(re.fullmatch(pattern, path) for path in paths)}
    assert patterns
    assert covered == patterns


@pytest.mark.parametrize(
    ("rule", "who", "status"),
    [
        ('users = ["ann"]', {}, 401),
        ('users = ["ann"]', basic("bob"), 403),
        ('users = ["ann"]', basic("ann"), 200),
        ("users = []", basic("ann"), 403),
        ('allow = ["192.0.2.0/24"]', at("192.0.3.1"), 403),
        ('allow = ["192.0.2.0/24"]', at("192.0.2.1"), 200),
        ('allow = ["192.0.2.0/24"]', at("::ffff:192.0.2.1"), 200),
        ('allow = ["2001:db8::/32"]', at("2001:db8::1"), 200),
        ('allow = ["192.0.2.0/24"]', at("192.0.3.1", "192.0.2.1"), 403),
        ('allow = ["192.0.2.0/24"]', at("10.9.9.9", "192.0.2.1"), 200),
        ('allow = ["192.0.2.0/24"]', at("10.9.9.9", "192.0.2.1, 192.0.3.1"), 403),
        ('allow = ["192.0.2.0/24"]', at("10.9.9.9", "unknown"), 403),
        ('allow = ["192.0.2.0/24"]\nusers = ["ann"]', basic("ann"), 403),
        ('allow = ["192.0.2.0/24"]\nusers = ["ann"]', at("192.0.2.1"), 401),
    ],
)
def test_a_rule_holds_on_every_route(gateway, rule, who, status):
    visitor = gateway(CONFIG.format(rule=rule), **TABLES)
    answers = {path: ask(visitor, path, who) for path in OWN + SHARED}
    assert [answer.status for answer in answers.values()] == [status] * len(OWN) + [200] * len(SHARED)
    assert all("private" in answer.headers["Cache-Control"] for answer in answers.values())
    assert ("WWW-Authenticate" in answers[OWN[0]].headers) == (status == 401)
    shown = {path for path, answer in answers.items() if "hush" in answer.text or "vault" in answer.text}
    assert shown == (set(answers) - {"/", "/hgs.txt"} if status == 200 else set())
    readable = {path for path, answer in answers.items() if "Access-Control-Allow-Origin" in answer.headers}
    assert readable - {p for p in OWN if p.startswith("/oai")} == (set() if status == 200 else set(SHARED))
    assert "Access-Control-Allow-Origin" in visitor.get("/search/open", **who).headers
    as_page = who | {"headers": who.get("headers", {}) | {"Accept": "text/html"}}
    for path in "/", "/search?format=csv", "/search?sites=all":
        assert ("hush" in visitor.get(path, **as_page).text) == (status == 200)
    assert ("closed to you" in answers["/search"].comments) == (status != 200)


def test_a_closed_catalogues_objects_and_cursors_open_nothing(gateway):
    visitor = gateway(CONFIG.format(rule='users = ["ann"]'), **TABLES)
    page = visitor.get("/search?limit=2", **basic("ann"))
    id = visitor.get("/explain/vault.txt", **basic("ann")).blocks[-1]["Id"]
    assert len(visitor.get(f"/search/vault?Object={id}", **basic("ann")).entries) == 3
    assert visitor.get(page.header["X-Next"]).entries == []
    assert visitor.get(f"/search?Object={id}").text == visitor.get("/search?Object=1").text


def test_wrong_passwords_are_refused_and_then_slowed(gateway, monkeypatch):
    monkeypatch.setattr(access, "MAX_FAILURES", 3)
    monkeypatch.setattr(access, "_minute", lambda: 1)
    visitor = gateway(CONFIG.format(rule='users = ["ann"]'), **TABLES)
    assert visitor.get("/search/vault", **basic("ann")).status == 200
    tries = [
        basic("ann", "guess"),
        basic("eve"),
        {"headers": {"Authorization": "Basic é"}},
        basic("ann", "again"),
    ]
    assert [visitor.get("/search", **who).status for who in tries] == [401, 401, 401, 429]
    assert visitor.get("/search/vault", **basic("ann")).status == 200
    monkeypatch.setattr(access, "_minute", lambda: 2)
    assert visitor.get("/search", **tries[0]).status == 401


def test_a_hash_may_come_from_the_environment_but_never_a_bare_password(gateway, monkeypatch):
    config = '[users]\nann = "{}"\n[catalogues.open]\nsource = "open.csv"\nusers = "ann"'
    with pytest.raises(ConfigError, match=r"users\.ann: expected a hash"):
        gateway(config.format("hunter2"), **TABLES)
    monkeypatch.setenv("ANN", tomllib.loads(USERS)["ann"])
    visitor = gateway(config.format("${ANN}"), **TABLES)
    assert [visitor.get("/search", **who).status for who in ({}, basic("ann"))] == [401, 200]


def test_nothing_closed_is_published_as_a_file(hgs, tmp_path):
    for name, rows in TABLES.items():
        write_csv(tmp_path / f"{name}.csv", rows)
    (tmp_path / "hgs.toml").write_text(CONFIG.format(rule='allow = "127.0.0.1"'))
    assert hgs("publish", "www", "--url", "http://localhost").exit_code == 0
    pages = [path.read_text() for path in (tmp_path / "www").rglob("*.txt")]
    assert len(pages) == 2
    assert "vault" not in "".join(pages)
