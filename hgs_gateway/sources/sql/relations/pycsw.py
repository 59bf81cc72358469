"""pycsw's ``records`` table, of version 2.6 or 3."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.sources.sql.columns import Column, Kind
from hgs_gateway.sources.sql.relations.relation import Reader, Relation

MARKS = {"identifier", "typename", "mdsource", "wkt_geometry", "time_begin", "time_end", "links"}
_BULK = {"xml", "anytext", "anytext_tsvector", "metadata", "wkb_geometry", "mdsource", "schema",
         "typename", "metadata_type"}  # fmt: skip
_ITS_OWN = ("self", "canonical", "alternate", "information", "about", "describedby", "www:link")
_NOT_ITS_OWN = ("collection", "parent", "root", "child", "item", "license", "preview", "thumbnail",
                "derived_from", "ogc:")  # fmt: skip


class Pycsw(Relation):
    known = Fields(
        id="identifier", uri="links", title="title", description="abstract", keywords="keywords",
        creator="creator", type="type", modified="insert_date", footprint="wkt_geometry",
        start=("time_begin",), end=("time_end",), time=("date",),
    )  # fmt: skip

    def reminders(self) -> Iterator[str]:
        if not self.settings.where:
            yield (
                "If pycsw's configuration has a `repository.filter`, copy it to `where`, "
                "or the rows that it hides will be published."
            )

    def describe(self, deadline: Deadline) -> None:
        super().describe(deadline)
        self.hidden |= _BULK

    def reader(self, names: Iterable[str]) -> Reader:
        selected, plain_row = super().reader(names)

        def row(values: Sequence[Any]) -> Row:
            made = plain_row(values)
            if isinstance(links := made.cells.get("links"), str):
                made.cells["links"] = best_link(links)
            return made

        return Reader(selected, row)

    def column(self, name: str | None) -> Column | None:
        return None if name == "links" else super().column(name)

    def spatial_column(self, name: str | None) -> Column | None:
        """On PostGIS, a trigger keeps an indexed copy of the text."""
        copy = self.columns.get("wkb_geometry")
        if name == "wkt_geometry" and copy and copy.kind is Kind.GEOMETRY:
            copy.crs = ""
            return copy
        return super().spatial_column(name)


def best_link(links: str) -> str:
    """The link that best stands for a record, from JSON or from ``name,about,protocol,url^...``."""
    try:
        items = json.loads(links)
        found = [
            (f"{i.get('function') or i.get('rel')} {i.get('protocol')}", str(i.get("url")))
            for i in items
        ]
    except (ValueError, TypeError, AttributeError, RecursionError):
        found = []
        for item in links.split("^"):
            parts = item.split(",")
            # Any of the parts may have commas in it.
            at = next((n for n in range(3, len(parts)) if "://" in parts[n].partition("?")[0]), 0)
            found += [(parts[at - 1], ",".join(parts[at:]))] if at else []
    usable = [(kind.lower(), url) for kind, url in found if absolute_uri(url)]
    usable = [link for link in usable if not any(word in link[0] for word in _NOT_ITS_OWN)]
    own = (url for word in _ITS_OWN for kind, url in usable if word in kind)
    return next(own, usable[0][1] if usable else "")
