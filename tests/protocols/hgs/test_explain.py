import pytest

ROWS = [
    {"id": id, "platform": platform, "cloud": cloud}
    for id, platform, cloud in [
        ("a", "L7", 0),
        ("b", "L8", 10),
        ("c", "S2", 29.9),
        ("d", "S2", 100),
        ("e", "L8", ""),
    ]
]
CONFIG = """
[catalogues.c]
source = "c.csv"
[[catalogues.c.attributes]]
name = "Mission"
id = 100
column = "platform"
uri = "https://localhost/missions"
objects = [
    { name = "Optical", id = 110, objects = [
        { name = "Landsat", id = 111, objects = [
            { name = "7", id = 7, values = ["L7"] },
            { name = "8", id = 8, values = ["L8"] },
        ] },
        { name = "Sentinel", id = 112, values = ["S2", "S3"] },
    ] },
]
[[catalogues.c.attributes]]
name = "Cloud"
id = 200
column = "cloud"
objects = [
    { name = "Clear", id = 201, below = 10 },
    { name = "Some", id = 202, min = 10, below = 30 },
    { name = "Much", id = 203, min = 30, max = 100 },
    { name = "None", id = 204, values = [0] },
]
"""


def test_the_page(gateway):
    _site, catalogue, mission, *objects = gateway(CONFIG, c=ROWS).get("/explain/c.txt").blocks
    assert catalogue["SearchURI"] == "http://localhost/search/c"
    assert mission == [
        ("Id", "100"),
        ("Name", "Mission"),
        ("URI", "https://localhost/missions"),
    ]
    assert [(block["Id"], block["Mother"]) for block in objects[:5]] == [
        ("110", "100"), ("111", "110"), ("7", "111"), ("8", "111"), ("112", "110"),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("query", "ids"),
    [("Object=111", "abe"), ("100=7&100=112", "acd"), ("110=8", "be"), ("Object=201,203", "ad"),
     ("Object=202", "bc"), ("Object=200", "abcd"), ("Object=204", "a"), ("Object=111&200=202", "b")],
)  # fmt: skip
def test_objects(gateway, query, ids):
    answer = gateway(CONFIG, c=ROWS).get(f"/search/c?{query}")
    assert ("".join(answer.ids), answer.header["Applied"]) == (ids, "object")


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("Object=999", "Object 999 does not exist"),
        ("999=7", "Object 999 does not exist"),
        ("200=7", "Object 7 is not under 200"),
    ],
)
def test_an_id_that_the_catalogue_lacks(gateway, query, words):
    answer = gateway(CONFIG, c=ROWS).get(f"/search/c?{query}")
    assert answer.status == 400
    assert words in answer.header["Error"]


def rows(*platforms):
    return [{"id": f"{platform}{n}", "platform": platform} for platform in platforms for n in range(3)]


def test_ids_stay_as_the_data_grows(gateway):
    before = gateway(c=rows("m", "z")).objects("c")
    after = gateway(c=rows("a", "z", "n", "m")).objects("c")
    assert list(after) == ["platform", "a", "m", "n", "z"]
    assert before.items() < after.items()


def test_ids_stay_from_release_to_release(sample):
    assert sample.objects("sample")["radar-1"] == "500648536"


def test_objects_in_a_search_of_all(gateway):
    visitor = gateway(one=rows("a", "b"), two=rows("b", "c"))
    ids = visitor.objects("one") | visitor.objects("two")
    for names, count in ("a", 3), ("b", 6), ("ac", 6):
        chosen = ",".join(ids[name] for name in names)
        assert len(visitor.get(f"/search?Object={chosen}").entries) == count


def test_a_catalogue_without_attributes(gateway):
    visitor = gateway('[catalogues.c]\nsource = "c.csv"\nattributes = []', c=rows("a", "b"))
    assert visitor.get("/explain/c.txt").status == 501
    assert "ExplainURI" not in visitor.get("/hgs.txt").text
