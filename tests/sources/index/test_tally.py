from collections import Counter

import pytest

from hgs_gateway.sources.index.searching import tally


@pytest.mark.parametrize("block", [7, 64])
def test_remembered_blocks_count_as_the_records_do(gateway, monkeypatch, block):
    monkeypatch.setattr(tally, "_BLOCK", block)
    kinds = ["sar", "hrv", "msi", "sar", "hrv", "msi", "sar"]
    rows = [
        {"id": f"r{n}", "time": f"{1500 + n}-06-01", "lon": n % 50, "lat": 1, "kind": kinds[n % 7], "n": n}
        for n in range(500)
    ]
    visitor = gateway(c=rows)
    for first, last, gap in (0, 499, -1), (3, 350, 100), (200, 203, 201), (130, 499, 499):
        wanted = [row for row in rows[first : last + 1] if row["n"] != gap]
        dates = f"date_after={1500 + first}-01&date_before={1500 + last}-12"
        found = visitor.get(f"/summary?{dates}&filter=n<>{gap}").json
        assert found["matched"] == sum(step["count"] for step in found["time"]) == len(wanted)
        assert {e["value"]: e["count"] for e in found["fields"]["kind"]} == Counter(r["kind"] for r in wanted)
        assert {c["bbox"][0]: c["count"] for c in found["grid"]} == Counter(r["lon"] // 5 * 5 for r in wanted)
