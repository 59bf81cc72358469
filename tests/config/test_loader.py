import re
from dataclasses import fields, is_dataclass

import pytest

from hgs_gateway.config import settings
from hgs_gateway.config.loader import load
from hgs_gateway.errors import ConfigError
from hgs_gateway.sources.discovery import for_sources
from tests.support import ROOT


@pytest.fixture
def problems(tmp_path):
    def of(text):
        (tmp_path / "hgs.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        with pytest.raises(ConfigError) as raised:
            load(tmp_path / "hgs.toml")
        return [problem.removeprefix("hgs.toml: ") for problem in raised.value.problems]

    return of


def test_every_mistake_is_reported_at_once_with_its_path(problems):
    assert problems("""
        [site]
        nmae = "x"
        max_records = "many"
        cache_seconds = true
        [catalogues."my scenes"]
        fields = { title = 3, west = "w" }
        attributes = [{ name = "a", objects = [{ name = "b", min = "low", colum = 1 }] }]
        [collections.all]
        catalogues = ["my scene"]
    """) == [
        "site.nmae: unknown key (did you mean 'name'?)",
        "site.max_records: expected a whole number, found text",
        "site.cache_seconds: expected a whole number, found true or false",
        'catalogues."my scenes".fields.title: expected text, found a whole number',
        'catalogues."my scenes".attributes[0].objects[0].min: expected a number, found text',
        "catalogues.\"my scenes\".attributes[0].objects[0].colum: unknown key (did you mean 'column'?)",
        'catalogues."my scenes".source: missing',
        'catalogues."my scenes".fields: west, south, east, north go together, and south is missing',
        'catalogues."my scenes".attributes[0].objects[0].column: missing, here and in the objects above',
        "collections.all.catalogues: there is no 'my scene' (did you mean 'my scenes'?)",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '[collections.a]\ncollections = ["b"]\n[collections.b]\ncollections = ["a"]',
            "contains itself",
        ),
        ("[collections.C]", "same name"),
        ('[catalogues."../x"]\nsource = "x"', "no slash"),
        ('[site]\nurl = "example.org"', "site.url"),
        ('[site]\ntrusted_proxies = ["proxy"]', "not an address"),
        ('[sites.s]\nsearch = "https://me:secret@example.org/"', "no password"),
        (
            'attributes = [{name = "a", column = "a", id = 1}, {name = "b", column = "a", id = 1}]',
            "same id",
        ),
        ('encoding = "klingon"', "not a known encoding"),
        ('time_formats.date = "american"', "expected one of day-first"),
        ("oops", "not valid TOML.*line 3"),
        ("x = " + "[" * 5000 + "]" * 5000, "nested too deeply|not valid TOML"),
    ],
    ids=lambda value: value[:20],
)
def test_rules(problems, text, message):
    found = problems(f'[catalogues.c]\nsource = "c.csv"\n{text}\n')
    assert re.search(message, found[0])
    assert "secret" not in found[0]


def test_a_later_format_asks_for_a_later_release(problems):
    (problem,) = problems("format = 2\n[novelty]")
    assert "needs a newer hgs-gateway" in problem


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows(tmp_path, encoding):
    text = '[site]\r\nname = "Île"\r\n[catalogues.c]\r\nsource = "c.csv"\r\n'
    (tmp_path / "hgs.toml").write_bytes(text.encode(encoding))
    assert load(tmp_path / "hgs.toml").settings.site.name == "Île"


def test_a_source_from_the_environment(gateway, monkeypatch):
    config = '[catalogues.c]\nsource = "${STEM}.csv"'
    with pytest.raises(ConfigError, match=r"catalogues\.c\.source: .* STEM is not set"):
        gateway(config)
    monkeypatch.setenv("STEM", "rows")
    assert gateway(config, rows=[{"id": "a"}]).get("/search").ids == ["a"]


def test_catalogues_are_named_after_their_files():
    config = for_sources(["a/My scenes.csv", "b/my scenes.tsv", "x.v2.csv.gz", ".hidden.csv"])
    assert list(config.settings.catalogues) == ["My scenes", "my scenes-2", "x.v2", "hidden"]


def test_every_setting_is_documented():
    manual = (ROOT / "docs/configuration.md").read_text()
    tables = [kind for kind in vars(settings).values() if is_dataclass(kind) and kind is not settings.Config]
    keys = {item.name for table in tables for item in fields(table)}
    assert {"source", "max_records", "footprint"} <= keys
    assert {key for key in keys if not re.search(rf"`\[*{key}[`.\]]", manual)} == set()


def test_the_manuals_examples_are_valid(tmp_path):
    examples = [
        example
        for page in (ROOT / "docs").glob("*.md")
        for example in re.findall(r"```toml\n(.*?)```", page.read_text(), re.DOTALL)
    ]
    assert examples
    for example in examples:
        extra = "" if "source =" in example else '\n[catalogues.other]\nsource = "other.csv"'
        (tmp_path / "hgs.toml").write_text(example + extra)
        assert load(tmp_path / "hgs.toml").settings.catalogues
