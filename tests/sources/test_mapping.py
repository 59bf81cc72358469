import pytest


def dates(visitor):
    return {e["Name"]: "".join(e.all("X-Dates")) for e in visitor.get("/search").entries}


TIMES = [
    {"id": "both", "start": "2020-01-01", "end": "2020-02"},
    {"id": "no end", "start": "2020-01-01", "end": ""},
    {"id": "no start", "start": "NA", "end": "2020-01-01"},
    {"id": "present", "start": "2020-01-01", "end": "Present"},
    {"id": "bad end", "start": "2020-01-01", "end": "soon"},
    {"id": "bad start", "start": "2020-02-30", "end": "2020-03-01"},
    {"id": "backwards", "start": "2020-01-01", "end": "2019-01-01"},
    {"id": "neither", "start": "", "end": ""},
]


def test_empty_ends_are_open_and_bad_ones_are_not(gateway):
    assert dates(gateway(c=TIMES)) == {
        "both": "2020-01-01/2020-02-29",
        "no end": "2020-01-01/..",
        "no start": "../2020-01-01",
        "present": "2020-01-01/..",
        "bad end": "2020-01-01",
        "bad start": "2020-03-01",
        "backwards": "2020-01-01",
        "neither": "",
    }


def test_a_setting_makes_empty_ends_instants(gateway):
    found = dates(gateway('[catalogues.c]\nsource = "c.csv"\nopen_ends = false', c=TIMES))
    assert [found[name] for name in ("no end", "no start", "present")] == [
        "2020-01-01",
        "2020-01-01",
        "2020-01-01/..",
    ]


def test_templates_escape_their_values(gateway):
    config = """[catalogues.c]
        source = "c.csv"
        fields = { uri = "https://example.org/{path}?id={id}", title = "{id} ({path})" }"""
    rows = [{"id": "a&b=c #é", "path": "x/y z"}, {"id": "bare", "path": ""}]
    first, second = gateway(config, c=rows).get("/search").entries
    assert first["URI"] == "https://example.org/x/y%20z?id=a%26b%3Dc%20%23%C3%A9"
    assert first["Name"] == "a&b=c #é (x/y z)"
    assert second["URI"] == "http://localhost/record/c/bare"


@pytest.mark.parametrize(
    ("stored", "wanted"),
    [
        ("https://example.org/a b/é", "https://example.org/a%20b/%C3%A9"),
        ("ftp://user:secret@example.org/x", "ftp://example.org/x"),
        ("urn:x-test:1", "urn:x-test:1"),
        ("javascript:alert(1)", "http://localhost/record/c/1"),
        ("C:\\data\\1.tif", "http://localhost/record/c/1"),
        ("https://example.org/\nURI: forged", "http://localhost/record/c/1"),
    ],
)
def test_stored_addresses(gateway, stored, wanted):
    config = '[catalogues.c]\nsource = "c.csv"\nfields.uri = "url"'
    assert (
        gateway(config, c=[{"id": "1", "url": stored}]).get("/search").entries[0]["URI"] == wanted
    )


def test_unpublished_columns_are_nowhere(gateway, tmp_path):
    rows = [
        {"id": f"r{n}", "title": "T", "description": "hush", "kind": f"hush{n % 2}"}
        for n in range(9)
    ]
    visitor = gateway('[catalogues.c]\nsource = "c.csv"\ncolumns = ["id", "title"]', c=rows)
    assert visitor.get("/search?text=hush").status == 404
    assert visitor.get("/explain/c.txt").status == 501
    assert visitor.get("/record/c/r1").status == 200
    assert b"hush" not in (tmp_path / "hgs-index/c.sqlite").read_bytes()
