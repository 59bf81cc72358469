"""pycsw's ``records`` table, of version 2.6 or 3."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.uris import absolute_uri
from hgs_gateway.sources.sql.columns import Kind, SqlColumn
from hgs_gateway.sources.sql.relations.relation import Relation, RowReader

TELLTALE_COLUMNS = {
    "identifier",
    "typename",
    "mdsource",
    "wkt_geometry",
    "time_begin",
    "time_end",
    "links",
}
"""A table that has all of these is taken for pycsw's."""
# Whole documents, copies of other columns, and pycsw's own bookkeeping.
_UNPUBLISHED_COLUMNS = {
    "xml",
    "anytext",
    "anytext_tsvector",
    "metadata",
    "metadata_type",
    "wkb_geometry",
    "mdsource",
    "schema",
    "typename",
}
# Words in a link's relation or protocol that show it to be the record's own page, best first.
_OWN_PAGE = ("self", "canonical", "alternate", "information", "about", "describedby", "www:link")
_SOMETHING_ELSE = (
    "collection",
    "parent",
    "root",
    "child",
    "item",
    "license",
    "preview",
    "thumbnail",
    "derived_from",
    "ogc:",
)
_PARTS_BEFORE_URL = 3  # A name, a description and a protocol.


class _Link(NamedTuple):
    purpose: str
    """Its relation and its protocol, in lower case."""
    url: str


class Pycsw(Relation):
    """pycsw's records, whose columns have known roles."""

    known_fields = Fields(
        id="identifier",
        uri="links",
        title="title",
        description="abstract",
        keywords="keywords",
        creator="creator",
        type="type",
        modified="insert_date",
        footprint="wkt_geometry",
        start=("time_begin",),
        end=("time_end",),
        time=("date",),
    )

    def reminders(self) -> Iterator[str]:
        if not self.settings.where:
            yield (
                "If pycsw's configuration has a `repository.filter`, copy it to `where`, "
                "or the rows that it hides will be published."
            )

    def describe(self, deadline: Deadline) -> None:
        super().describe(deadline)
        self.hidden |= _UNPUBLISHED_COLUMNS

    def reader(self, names: Iterable[str]) -> RowReader:
        """Return a reader that gives only the best of each record's links."""
        plain = super().reader(names)

        def row_with_best_link(values: Sequence[Any]) -> Row:
            row = plain.row(values)
            links = row.cells.get("links")
            if isinstance(links, str):
                row.cells["links"] = best_link(links)
            return row

        return RowReader(plain.selected, row_with_best_link)

    def column(self, name: str | None) -> SqlColumn | None:
        return None if name == "links" else super().column(name)

    def spatial_column(self, name: str | None) -> SqlColumn | None:
        """Use the indexed copy of the WKT that a trigger keeps, on PostGIS."""
        copy = self.columns.get("wkb_geometry")
        if name == "wkt_geometry" and copy and copy.kind is Kind.GEOMETRY:
            copy.crs = ""
            return copy
        return super().spatial_column(name)


def best_link(links: str) -> str:
    """Return the URL that best stands for a record, or '' if none of its links does."""
    try:
        every = _json_links(links)
    except (ValueError, TypeError, AttributeError, RecursionError):
        every = list(_delimited_links(links))
    usable = [
        link
        for link in every
        if absolute_uri(link.url) and not any(word in link.purpose for word in _SOMETHING_ELSE)
    ]
    for word in _OWN_PAGE:
        for link in usable:
            if word in link.purpose:
                return link.url
    return usable[0].url if usable else ""


def _json_links(text: str) -> list[_Link]:
    links = []
    for link in json.loads(text):
        purpose = f"{link.get('function') or link.get('rel')} {link.get('protocol')}"
        links.append(_Link(purpose.lower(), str(link.get("url"))))
    return links


def _delimited_links(text: str) -> Iterator[_Link]:
    """Yield the links of ``name,description,protocol,url^...``. Any part may have commas in it."""
    for link in text.split("^"):
        parts = link.split(",")
        for position in range(_PARTS_BEFORE_URL, len(parts)):
            before_query, _, _ = parts[position].partition("?")
            if "://" in before_query:
                yield _Link(parts[position - 1].lower(), ",".join(parts[position:]))
                break
