"""A small synthetic catalogue, and the means to call it."""

from lxml import etree

from tests.support import envelope

COLUMNS = "id", "title", "keywords", "author", "abstract", "date", "type", "footprint", "shelf mark"
SOFTWARE = "http://purl.org/dc/dcmitype/Software"
ISLAND = "An island <b>&</b> more\x07"
STRASSE = "Java reefs of the Straße"
CELLS = [
    ("a", "Java", "coffee; island", "Ann", ISLAND, "2020-05-01", "Text", "POINT (110 -7)", "Q1"),
    ("b", STRASSE, "reef", "Bo", "100% coral", "2020-04-01T23:59:59Z", "", "POINT (179.5 -17)", "Q2"),
    ("c", "東京 reef", "reef; Bay", "ann", "a*b", "2019-01-01", SOFTWARE, "POINT (-179.5 -17)", "R1"),
    ("d", "zebra", "", "", "", "", "survey", "", ""),
]
ROWS = [dict(zip(COLUMNS, cells, strict=True)) for cells in CELLS]
CONFIG = """
[catalogues.books]
source = "books.csv"
name = "Books"
fields = { id = "id" }
about = { publisher = "The archive", rights = "CC0", languages = ["en", "pl"], categories = { LCC = "G" } }
"""


def call(site, path, body, **options):
    answer = site.get(path, "POST", data=envelope(body, **options), content_type="text/xml")
    answer.xml = etree.fromstring(answer.body)
    return answer


def texts(answer, name):
    return [element.text or "" for element in answer.xml.iter(f"{{*}}{name}")]


def assert_client_fault(answer, words):
    assert (answer.status, texts(answer, "faultcode")) == (500, ["SOAP-ENV:Client"])
    assert words in texts(answer, "faultstring")[0]
