"""Turn rows into records. A bad value is reported and left out; its row is always kept."""

import hashlib
import json
import re
from collections.abc import Callable
from urllib.parse import quote

from hgs_gateway.config.settings import TEXT_ROLES
from hgs_gateway.config.templates import fill
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.footprints import FootprintReader
from hgs_gateway.ingest.mapping.periods import PeriodReader
from hgs_gateway.ingest.nesting import expander
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.text import EMPTY_MARKS, as_text, is_blank
from hgs_gateway.model.values.time import Period
from hgs_gateway.model.values.uris import absolute_uri

SHARED = {
    "id": "records share an id; all are kept",
    "uri": "records share an address, so each gets a page here that links to it",
}
_KEYWORD_BREAK = re.compile(r"\s*[,;|\n]\s*")


def digest(*values: object) -> str:
    """A short name for some content, the same on every run."""
    text = json.dumps(values, default=as_text)
    return hashlib.blake2b(text.encode(), digest_size=6).hexdigest()


def id_suffix_of(content_digest: str, number: int) -> str:
    """The twin of the record that comes after `number` identical ones. These sort in order."""
    return f"{content_digest}-{number + 1:08}" if number else content_digest


class Mapper:
    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout, self._report = layout, report
        self._footprint = FootprintReader(layout, report).footprint
        self._periods = PeriodReader(layout, report)
        self._texts = [self._text_reader(role) for role in TEXT_ROLES]
        self._others = layout.other_columns()
        self._expand = expander(layout.paths, layout.columns)

    def record(self, row: Row) -> Record:
        """A row's record, which is counted in the report."""
        self._report.count(record := self.read(row))
        return record

    def read(self, row: Row) -> Record:
        row = self._expand(row) if self._expand else row
        cells = row.cells
        id, link, title, description, keywords, creator, kind = [
            read(cells) if read else "" for read in self._texts
        ]
        if not id:
            id = digest([(c, cells[c]) for c in self._layout.columns if cells.get(c) is not None])
            if self._layout.fields.id:
                self._report.warn("no id, so one is made up", self._layout.fields.id, row.place)
        if not (uri := absolute_uri(link)) and not is_blank(link):
            message = "not a full address, so the record gets a page here"
            self._report.warn(message, self._layout.fields.uri or "", row.place, link)
        periods = self._periods.periods(row)
        return Record(
            id,
            "",
            uri,
            "",
            title,
            description,
            tuple(filter(None, _KEYWORD_BREAK.split(keywords))) if keywords else (),
            creator,
            kind,
            self._periods.modified(row),
            self._footprint(row),
            Period(periods[0].start, periods[-1].end) if periods[1:] else next(iter(periods), None),
            {c: v for c in self._others if (v := cells.get(c)) is not None and v != "" and v == v},
            row.document if self._layout.keeps_documents else None,
            periods if periods[1:] else (),
        )

    def _text_reader(self, role: str) -> Callable[[Cells], str] | None:
        source = getattr(self._layout.fields, role)
        if not source:
            return None
        if self._layout.columns_of(role) == [source]:
            if role == "id":
                return lambda cells: as_text(cells.get(source))
            return lambda cells: _text(cells.get(source))
        if role not in ("id", "uri"):
            return lambda cells: fill(source, lambda column: _text(cells.get(column))).strip()
        columns = self._layout.columns_of(role)

        def from_template(cells: Cells) -> str:
            values = {column: as_text(cells.get(column)) for column in columns}
            if not all(values.values()):
                return ""
            if role == "uri":
                # A value at the very start is the site's address; any other is only a part.
                whole = columns[0] if source.startswith("{") else None
                for column, value in values.items():
                    if column != whole:
                        values[column] = quote(value, errors="replace")
            return fill(source, values.__getitem__)

        return from_template


def _text(value: object) -> str:
    text = (value if isinstance(value, str) else as_text(value)).strip()
    return "" if text in EMPTY_MARKS else text
