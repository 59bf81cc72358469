import random
import re
import socket
import subprocess
from contextlib import ExitStack, closing, suppress
from itertools import product
from operator import eq, ge, gt, le, lt

import pytest
from click.testing import CliRunner

from hgs_gateway.cli import main
from hgs_gateway.http.messages import Addresses
from hgs_gateway.model.geometry.space import Footprint
from hgs_gateway.model.record import Record
from hgs_gateway.protocols.common.coverage import at_side
from hgs_gateway.protocols.z3950 import listener, messages
from hgs_gateway.protocols.z3950.session import IDLE, PROTOCOL_ERROR, RESOURCES, Session
from tests.protocols.soap.library import CONFIG, ROWS
from tests.support import free_port, program, serving, write_csv

INIT = {
    "versions": (b"\xe0", 3),
    "options": (b"\xc0", 2),
    "messageSize": 10**6,
    "recordSize": 10**6,
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("z"), free_port()
    write_csv(folder / "books.csv", ROWS)
    write_csv(folder / "vault.csv", [{"id": "v", "title": "hush java"}])
    user = CliRunner().invoke(main, ["password", "ann"], input="pw\n").output
    (folder / "hgs.toml").write_text(
        f'[users]\n{user}\n{CONFIG}[catalogues.vault]\nsource = "vault.csv"\nusers = "ann"'
    )
    with serving(folder, "--z3950", port) as server:
        server.z = f"127.0.0.1:{port}"
        yield server


def zoomsh(*commands):
    result = subprocess.run(
        [program("zoomsh", "yaz"), *commands, "quit"],
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )
    return result.stdout + result.stderr


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        ("java", "ab"),
        ("@attr 1=4 東京", "c"),
        ("@attr 1=1003 ANN", "ac"),
        ("@attr 1=21 @attr 6=3 bay", "c"),
        ("@attr 1=62 coral", "b"),
        ('@attr 1=4 @attr 4=6 "reefs java"', "b"),
        ('@attr 1=4 @attr 4=6 "reef java"', ""),
        ('@attr 1=4 @attr 4=6 @attr 5=1 "reef jav"', "b"),
        ("@attr 1=4 reef", "bc"),
        ("@attr 1=4 @attr 4=2 reef", "c"),
        ("@attr 1=4 @attr 5=100 reef", "c"),
        ("@attr 1=4 @attr 5=1 eef", ""),
        ("@attr 1=4 @attr 5=2 eef", "c"),
        ("@attr 1=4 @attr 5=1 @attr 3=1 jav", "ab"),
        ("@attr 1=4 @attr 5=1 @attr 6=3 jav", "a"),
        ("@attr 1=1016 @attr 4=2 bo", "b"),
        ("@attr 1=1035 archive", "abcd"),
        ("@attr 1=1017 archive", ""),
        ("@attr 1=2002 coffee", "a"),
        ("@attr 1=2042 bay", "c"),
        ("@attr 1=2072 @attr 2=4 20200401", "ab"),
        ("@attr 1=2073 @attr 2=14 202005", "bc"),
        ('@attr 1=2060 @attr 2=8 "-15 179 -20 180"', "b"),
        ('@attr 1=2060 @attr 2=9 "-7 110 -7 110"', "a"),
        ('@attr 1=2060 @attr 2=10 "-15 179 -20 180"', "ac"),
        ('@attr 1=2060 @attr 2=11 "-15 179 -20 180"', "bc"),
        ("@attr 1=4 @attr 3=1 reef", ""),
        ("@attr 1=4 @attr 5=101 z#a", "d"),
        ("@not @or java zebra @attr 1=21 reef", "ad"),
        ("@attr 1=31 @attr 2=1 2020", "c"),
        ("@attr 1=30 20200401", "b"),
        ('@attrset 1.2.840.10003.3.9 @attr 1=2060 @attr 4=201 @attr 2=7 "-15 179 -20 -179"', "bc"),
        ("@attrset 1.2.840.10003.3.9 @attr 1=2062 @attr 4=207 @attr 2=16 20190101/20200401", "bc"),
        ("@attr 1=2040 @attr 2=4 -10", "a"),
        pytest.param("@or " * 30 + "nothing " * 30 + "zebra", "d", id="long"),
    ],
)
def test_searches(server, query, wanted):
    output = zoomsh(f"connect {server.z}/books", f"search {query}", "show 0 9")
    assert f": {len(wanted)} hits" in output
    assert "".join(re.findall(r"^Identifier: (.)$", output, re.MULTILINE)) == wanted


@pytest.mark.parametrize("side", "wsen")
def test_a_side_is_compared_as_a_number(side):
    record = Record("a", footprint=Footprint([(-20, -10, -15, 0), (5, 3, 30, 40)]))
    own = dict(zip("wsen", (-20, -10, 30, 40), strict=True))[side]
    comparisons = {"<": lt, "<=": le, "=": eq, ">=": ge, ">": gt}
    for (name, holds), degrees in product(comparisons.items(), (own, own - 1, own + 1, -200, 200)):
        condition = at_side(side, name, str(degrees))
        assert condition.matches(record) == holds(own, degrees), (name, degrees)
        assert not condition.matches(Record("unlocated"))


@pytest.mark.parametrize(
    ("keys", "wanted"),
    [
        ("1=4 >i", "cdba"),
        ("1=31 <", "cbad"),
        ("creator <s", "abcd"),
        ("1=1003 <i 1=2073 <", "cabd"),
    ],
)
def test_sort(server, keys, wanted):
    search = "search @attr 1=1018 archive"
    output = zoomsh(f"connect {server.z}/books", search, f"sort {keys}", "show 0 9")
    assert "".join(re.findall(r"^Identifier: (.)$", output, re.MULTILINE)) == wanted


@pytest.mark.parametrize(
    ("database", "commands", "number"),
    [
        ("none", ["search a"], 235),
        ("vault", ["search a"], 236),
        ("books", ["search @attr 1=7 a"], 114),
        ("books", ["search @attr 1=title a"], 114),
        ("books", ["search @attr 2=100 a"], 117),
        ("books", ["search @attr 5=102 a"], 120),
        ("books", ["search @attr 9=1 a"], 113),
        ("books", ["search @attrset exp1 a"], 121),
        ("books", ["search @prox 0 1 1 2 k 2 a b"], 110),
        ("books", ["search @set one"], 18),
        ("books", ["search cql:a"], 107),
        ("books", ["search @attr 1=31 soon"], 126),
        ("books", ["set preferredRecordSyntax usmarc", "search java", "show 0"], 239),
        ("books", ["set elementSetName X", "search java", "show 0"], 25),
    ],
)
def test_diagnostics(server, database, commands, number):
    assert f"(Bib-1:{number})" in zoomsh(f"connect {server.z}/{database}", *commands)


def test_a_closed_catalogue_needs_its_password(server):
    search = [f"connect {server.z}", "set count 9", "search java", "show 0 9"]
    assert "hush" not in zoomsh(*search) + zoomsh("set user ann", "set password wrong", *search)
    assert "hush" in zoomsh("set user ann", "set password pw", *search)


def test_yaz_client_over_both_protocols(server):
    sessions = [
        f"open {server.z}/books\nformat xml\nfind zebra\nshow 1\nformat sutrs\nshow 1\nshow 5\nsort 1=2060 <\nclose",
        *(
            f"sru {method}\nopen {server.url}/sru/books\nquerytype cql\nfind dc.title=zebra\nshow 1"
            for method in ("get 1.2", "post 1.2", "soap 1.2", "get 2.0")
        ),
    ]
    outputs = [
        subprocess.run(
            [program("yaz-client", "yaz")],
            input=f"{s}\nquit\n",
            capture_output=True,
            text=True,
            timeout=60,
            check=False,
        ).stdout
        for s in sessions
    ]
    for output in outputs:
        assert "Number of hits: 1" in output
        assert "<dc:title>zebra</dc:title>" in output
    assert all(words in outputs[0] for words in ("Title: zebra", "[13]", "[207]", "Reason: finished"))


def test_zoomsh_over_sru(server):
    assert "<dc:title>zebra</dc:title>" in zoomsh(f"connect {server.url}/sru", "search cql:zebra", "show 0")


@pytest.fixture
def connect(sample):
    with ExitStack() as stack:
        listening = stack.enter_context(closing(socket.socket()))
        listening.bind(("127.0.0.1", 0))
        listener.Listener(lambda: sample.site, listening, Addresses("http://localhost", "http://localhost")).start()
        yield lambda: stack.enter_context(socket.create_connection(listening.getsockname(), 30))


def answer(connection, data=b""):
    connection.sendall(data)
    return messages.specification().decode("Response", connection.recv(65536))


def request(kind, fields):
    return bytes(messages.specification().encode("Request", (kind, fields)))


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"G", "speaks Z39.50"),
        (b"\xb4\x84\x7f\xff\xff\xff", "up to 65536 bytes"),
        (b"\xb4\x80" + b"\x30\x80" * 64, "nested"),
        (b"\xbf\x23\x00", "not a valid"),
        (b"\xb8\x0c\x9f\x1f\x01a\x9e\x01\x01\x9d\x01\x01\x00\x00", "Init comes first"),
    ],
    ids=range(5),
)
def test_a_bad_message_closes_the_association(connect, data, words):
    kind, fields = answer(connect(), data)
    assert (kind, fields["reason"]) == ("close", PROTOCOL_ERROR)
    assert words.encode() in fields["information"]


def test_connections_and_silence_are_bounded(connect, monkeypatch):
    monkeypatch.setattr(listener, "MAX_FROM_ONE_ADDRESS", 1)
    monkeypatch.setattr(listener, "IDLE_SECONDS", 2)
    first = connect()
    _, accepted = answer(first, request("init", INIT))
    _, one_too_many = answer(connect())
    _, after_silence = answer(first, b"\xb6")
    assert accepted["accepted"] is True
    assert (one_too_many["reason"], after_silence["reason"]) == (RESOURCES, IDLE)


def test_a_damaged_search_is_answered_or_refused(sample, caplog):
    term = (
        "operand",
        (
            "term",
            {"attributes": [{"type": 1, "value": ("numeric", 4)}], "value": ("general", b"reef")},
        ),
    )
    query = {
        "attributeSet": "1.2.840.10003.3.1",
        "root": ("pair", {"left": term, "right": term, "operator": ("or", None)}),
    }
    whole = request(
        "search",
        {
            "small": 5,
            "large": 9,
            "medium": 1,
            "replace": True,
            "name": b"a",
            "databases": [b"sample"],
            "query": ("type-1", query),
        },
    )
    chance = random.Random(0)
    session = Session(sample.site, Addresses("http://localhost", "http://localhost"), "")
    answered = 0
    session.answer("init", INIT)
    for _ in range(1500):
        data = bytearray(whole)
        data[chance.randrange(len(data))] = chance.randrange(256)
        left = iter(data)
        with suppress(ValueError, StopIteration):
            message = messages.read_message(lambda count, left=left: bytes([next(left) for _ in range(count)]))
            assert messages.encode(session.answer(*message))
            answered += 1
    assert answered > 100
    assert "Traceback" not in caplog.text
