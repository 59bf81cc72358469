"""Whatever is sent or configured, the answer is an explanation and never a crash."""

import json
import random
import shutil
from base64 import urlsafe_b64encode
from contextlib import closing, suppress
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from werkzeug.test import EnvironBuilder

from hgs_gateway import HgsError, create_app
from hgs_gateway.cli.arguments import SAMPLE
from hgs_gateway.config import settings
from hgs_gateway.config.draft import toml
from tests.databases import Sqlite
from tests.sources import synthetic
from tests.sources.sql.tables import load_catalogue
from tests.support import Visitor

GOOD = {
    "latmin": ["-41,5", "4.1E+1"],
    "lonmax": ["360", "-179.999"],
    "limit": ["3"],
    "Version": ["hgs/1.09"],
    "date_on": ["J 89319.7", "R -5.62E+8", "Wed, 02 Apr 1997 17:06:40 GMT", "2020-W05-3"],
    "date_after": ["-37500-01-01", "2020-01-01T23:59:60,5+01:00", "20200101", "9999999999-12"],
    "date_before": ["2020-366", "J9999999999999", "0000-01-01"],
    "text": ["re\u0301ef %"],
    "Object": ["1,2"],
    "7": ["8"],
}
BITS = [*"0123456789-+.,:eETZJRW/ _\0\n%é٣\ud7ff", "9" * 30, "1e999", "nan"]


def mutated(chance, text):
    """Return text with up to two characters inserted, replaced or removed."""
    for _ in range(chance.randrange(3)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(["", *BITS]) + text[at + chance.randrange(2) :]
    return text


@pytest.fixture(scope="module", params=["index", "sqlite", "postgres", "mariadb"])
def visitor(request, tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("fuzz"), SAMPLE
    if request.param != "index":
        server = Sqlite(folder) if request.param == "sqlite" else request.getfixturevalue(request.param)
        source = load_catalogue(
            server, synthetic.rows(40), "geometry", "text" if request.param == "sqlite" else "zoned"
        )
    (folder / "hgs.toml").write_text(f'[catalogues.c]\nsource = "{source}"')
    visitor = Visitor(create_app(folder / "hgs.toml"))
    yield visitor
    visitor.site.close()


def test_numbers_and_times(visitor):
    chance, statuses = random.Random(1), set()
    for _ in range(700):
        names = chance.sample(list(GOOD), chance.choice([1, 1, 2]))
        query = "&".join(f"{name}={quote(mutated(chance, chance.choice(GOOD[name])))}" for name in names)
        answer = visitor.get(f"/search?{query}")
        assert answer.status in (200, 400, 404), query
        assert answer.status == 400 or "\nError:" not in answer.text, query
        statuses.add(answer.status)
    assert statuses == {200, 400, 404}


def test_a_made_up_cursor_only_chooses_a_place_among_the_matches(visitor):
    chance, statuses = random.Random(2), set()
    allowed = visitor.get("/search?latmin=0").entries
    starts = [
        None,
        0,
        1.5,
        True,
        1577836800 * 10**6,
        10**24,
        -(10**24),
        10**400,
        float("nan"),
        float("inf"),
        float("-inf"),
        "x",
        [],
    ]
    texts = ["", "r1", "' OR 1=1 --", "\0", "\ud800", "é" * 500, 5]
    for _ in range(400):
        held = json.dumps([chance.choice(starts), *chance.choices(texts, k=3)])
        cursor = urlsafe_b64encode(held.encode()).decode()
        answer = visitor.get(
            f"/search?latmin=0&cursor={quote(chance.choice([cursor, cursor, mutated(chance, cursor)]))}"
        )
        assert answer.status in (200, 400, 404), held
        assert answer.entries == allowed[len(allowed) - len(answer.entries) :], held
        statuses.add(answer.status)
    assert {200, 400} <= statuses


HEADERS = [
    "ACCEPT",
    "ACCEPT_CHARSET",
    "IF_MODIFIED_SINCE",
    "IF_NONE_MATCH",
    "AUTHORIZATION",
    "HOST",
]
LATIN_1 = st.binary(max_size=30).map(lambda data: data.decode("latin-1"))


@given(
    st.sampled_from(["/", "/search", "/search/", "/explain/", "/record/sample/", "/collections/"]),
    st.just("") | LATIN_1,
    st.dictionaries(st.sampled_from(HEADERS), LATIN_1 | st.text("text/html;q=.1,*Wed 2Apr97:GM+", max_size=30)),
    st.sampled_from(["", "multipart/form-data", "multipart/form-data; boundary=b"]),
    st.binary(max_size=40) | st.just(b"--b\r\nContent-Disposition: form-data; name*=\"\xff''x\"\r\n\r\n1\r\n--b--"),
)
def test_paths_headers_and_bodies(sample, start, rest, headers, kind, body):
    environ = {"PATH_INFO": start + rest, "CONTENT_TYPE": kind} | {f"HTTP_{name}": v for name, v in headers.items()}
    statuses = []
    for method in "GET", "POST":
        given = EnvironBuilder(method=method, data=body).get_environ() | environ
        with closing(sample.app(given, lambda status, headers: statuses.append(status))) as reply:
            b"".join(reply)
    assert [status for status in statuses if status.startswith("5")] == []


TABLES_OF_SETTINGS = {
    "": settings.Settings,
    "site.": settings.SiteSettings,
    "catalogues.c.": settings.CatalogueSettings,
    "catalogues.c.fields.": settings.Fields,
    "collections.k.": settings.CollectionSettings,
    "sites.s.": settings.OtherSite,
}
TEXTS = ["", "id", "title", "cloud_cover", "footprint", "{id}/{title}", "{", "\0", "%Q", "k", "hex", "utf-16"]
SCALARS = [-1, 0, 7, 2**63 - 1, 1.5, True]
LISTS = [[], ["id"], ["id", "title"], ["start_time", "id", "pass"], [["id", "id"], ["id", "id"]], [[]], [1]]
TOML_VALUES = [
    *map(toml, TEXTS + SCALARS + LISTS),
    "{}",
    "nan",
    "1979-05-27",
    '{ start_time = "%" }',
    '{ start_time = "excel" }',
    "[{}]",
    '[{ name = "a", column = "id", min = 1 }]',
]


def test_configurations(tmp_path):
    chance, outcomes = random.Random(3), set()
    (tmp_path / "c.csv").write_bytes(SAMPLE.read_bytes())
    keys = [prefix + name for prefix, kind in TABLES_OF_SETTINGS.items() for name in kind.__dataclass_fields__]
    for _ in range(600):
        lines = {"catalogues.c.source": '"c.csv"'} | {
            chance.choice(keys): chance.choice(TOML_VALUES) for _ in range(chance.choice([1, 1, 2]))
        }
        text = "\n".join(f"{key} = {value}" for key, value in lines.items())
        (tmp_path / "hgs.toml").write_text(mutated(chance, text) if chance.random() < 0.1 else text)
        shutil.rmtree(tmp_path / "hgs-index", ignore_errors=True)
        status = None
        with suppress(HgsError):
            visitor = Visitor(create_app(tmp_path / "hgs.toml"))
            status = max(visitor.get(path).status for path in ("/hgs.txt", "/search?text=a&latmin=0"))
            visitor.site.close()
        assert status != 500, text
        outcomes.add(status)
    assert {None, 200} <= outcomes
