"""Real public catalogues, with no configuration."""

from itertools import groupby

from hgs_gateway import create_app
from tests.support import Visitor, shared

SERVED = (".csv", ".tsv", ".geojson", ".json", ".ndjson", ".db")


def test_real_files_give_their_known_counts():
    text = shared("conformance/real-files.tsv").read_text()
    cases = [line.split("\t") for line in text.splitlines() if not line.startswith("#")]
    cases = [case for case in cases if case[0].endswith(SERVED)]
    got = []
    for source, some in groupby(cases, key=lambda case: case[0]):
        visitor = Visitor(create_app(shared(f"data/{source}")))
        for _, query, _ in some:
            entries = visitor.get(f"/search?{query}").entries
            got.append([source, query, str(len({entry["URI"] for entry in entries}))])
        visitor.site.close()
    assert got == cases
    assert len(cases) > 10
