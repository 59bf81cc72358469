"""A folder of synthetic scenes, and ways to change it."""

import csv
import io
import json
import re

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.time import ALWAYS

CONFIG = '[catalogues.c]\nsource = "data"\n'


def scenes(first, count, **more):
    """Return some rows, numbered from `first`, with any further columns."""
    return [
        {"id": f"r{n:05}", "title": f"scene {n}", "date": f"2020-{1 + n % 12:02}-01", "lon": n % 90, "lat": 1, **more}
        for n in range(first, first + count)
    ]


def as_text(name, rows, *, header=True):
    """Return rows as the content of a file with this name: JSON lines, or else CSV."""
    if name.endswith("json"):
        return "".join(json.dumps(row, default=str) + "\n" for row in rows)
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]))
    if header:
        writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def write(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(as_text(path.name, rows), "utf-8", newline="")


def append(path, rows):
    with path.open("a", encoding="utf-8", newline="") as file:
        file.write(rows if isinstance(rows, str) else as_text(path.name, rows, header=False))


def catalogue_of(visitor):
    return visitor.site.catalogues["c"]


def field_types(visitor):
    return {name: str(spec.data_type) for name, spec in catalogue_of(visitor).schema().fields.items()}


def everything(visitor):
    """Return each record, with nothing left to be read later."""
    return [
        r._replace(fields=dict(r.fields), document=r.document and dict(r.document))
        for r in catalogue_of(visitor).source.search(Query(), Deadline())
    ]


def history(visitor):
    """Return when each record last changed and whether it has gone, by its id and id suffix."""
    found = list(catalogue_of(visitor).source.changes(ALWAYS, None, Deadline()))
    keys = [change.position[1:] for change in found]
    assert keys == sorted(set(keys))
    return {change.position[1:]: (change.stamp, change.record is None) for change in found}


def count(visitor):
    return int(visitor.get("/search?limit=1&count=true").header["X-Matched"])


def deleted(visitor):
    """Return how many records a harvester is told have been deleted."""
    reply = visitor.get("/oai?verb=ListIdentifiers&metadataPrefix=oai_dc").text
    return len(re.findall('status="deleted"', reply))


def standing(visitor):
    return visitor.get("/health").json["updates"]["c"]
