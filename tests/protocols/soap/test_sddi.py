import pytest
from lxml import etree

from tests.protocols.soap.library import CONFIG, ROWS, assert_client_fault, call, texts

OURS, THEIRS = "http://localhost/ssw/books", "https://localhost/ssw"
PARTNER = """<?xml version="1.0" encoding="{}"?>
<SourceEntity><Content><Title>Société</Title><Language>en</Language></Content>
<Interface><acesspoint>https://me:hush@localhost/ssw</acesspoint></Interface></SourceEntity>"""


@pytest.fixture
def site(gateway, tmp_path):
    (tmp_path / "others").mkdir()
    (tmp_path / "others/partner.xml").write_text(PARTNER.format("utf-16"), "utf-16")
    (tmp_path / "others/broken.xml").write_text("<SourceEntity/>")
    return gateway(f'[site]\nregistry = "others"\n{CONFIG}', books=ROWS)


def test_a_catalogue_is_described_in_four_groups(site):
    answer = site.get("/sddi")
    ours, _ = etree.fromstring(answer.body)
    assert [group.tag for group in ours] == ["Content", "Instantiation", "Copyright", "Interface"]
    assert [ours.findtext(path) for path in ("Content/Title", "Copyright/Rights", "Interface/Accesspoint")] == [
        "Books",
        "CC0",
        OURS,
    ]
    assert {"title", "abstract", "shelf mark"} <= {field.text for field in ours.iter("Searchfield")}
    assert "hush" not in answer.text


@pytest.mark.parametrize(
    ("element", "value", "wanted"),
    [
        ("title", "BOOKS", [OURS]),
        ("Title", "Book", []),
        ("title", "société", [THEIRS]),
        ("language", "en", [OURS, THEIRS]),
        ("title", "", [OURS, THEIRS]),
        ("Categorybag", "G", [OURS]),
        ("Content", "<Language>en</Language><Language>pl</Language>", [OURS]),
        ("Instantiation", '<Categorybag keyName="CLC" keyValue="G"/>', []),
    ],
)
def test_find(site, element, value, wanted):
    assert (
        texts(
            call(site, "/sddi", f"<find><element>{element}</element><value>{value}</value></find>"),
            "Accesspoint",
        )
        == wanted
    )


def test_get(site):
    ask = "<get><element1>title</element1><value>Books</value><element2>{}</element2></get>".format
    assert texts(call(site, "/sddi", ask("copyright")), "Publisher") == ["The archive"]
    assert_client_fault(call(site, "/sddi", ask("character")), "element2 is 'character'")


def test_check_names_a_broken_description(site, hgs):
    result = hgs("check")
    assert result.exit_code == 1
    assert "broken.xml: a SourceEntity has no http(s) Accesspoint" in result.output
