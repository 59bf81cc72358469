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
"""The roles whose values should be unique, and the warning for each when they are not."""

_KEYWORD_SEPARATOR = re.compile(r"\s*[,;|\n]\s*")
_TextReader = Callable[[Cells], str]


def digest(*values: object) -> str:
    """Return a short name for some content, which is the same on every run."""
    text = json.dumps(values, default=as_text)
    return hashlib.blake2b(text.encode(), digest_size=6).hexdigest()


def id_suffix_of(content_digest: str, number: int) -> str:
    """Return the id suffix of a duplicate that comes after `number` records of the same content.

    The count is padded with zeros, so that these suffixes sort in the records' order.
    """
    return f"{content_digest}-{number + 1:08}" if number else content_digest


class Mapper:
    """Turns the rows of one layout into records, and notes their bad values in a report."""

    def __init__(self, layout: Layout, report: Report) -> None:
        self._layout = layout
        self._report = report
        self._footprints = FootprintReader(layout, report)
        self._periods = PeriodReader(layout, report)
        self._text_readers = [_text_reader(layout, role) for role in TEXT_ROLES]
        self._other_columns = layout.other_columns()
        self._expand = expander(layout.paths, layout.columns)

    def record(self, row: Row) -> Record:
        """Return a row's record, and count it in the report."""
        record = self.read(row)
        self._report.count(record)
        return record

    def read(self, row: Row) -> Record:
        """Return a row's record, without counting it."""
        if self._expand:
            row = self._expand(row)
        cells = row.cells
        texts = [read(cells) if read else "" for read in self._text_readers]
        id, address, title, description, keyword_text, creator, resource_type = texts
        if not id:
            id = self._made_up_id(row)
        uri = absolute_uri(address)
        if not uri and not is_blank(address):
            message = "not a full address, so the record gets a page here"
            self._report.warn(message, self._layout.fields.uri or "", row.place, address)
        keywords = _split_keywords(keyword_text) if keyword_text else ()

        periods = self._periods.periods(row)
        period: Period | None
        if len(periods) > 1:
            period = Period(periods[0].start, periods[-1].end)
        else:
            period = periods[0] if periods else None
            periods = ()  # A record lists its periods only if it has several.
        modified = self._periods.modified(row)
        footprint = self._footprints.footprint(row)

        fields = {}
        for column in self._other_columns:
            value = cells.get(column)
            if value is not None and value != "" and value == value:  # NaN is not equal to itself.
                fields[column] = value
        document = row.document if self._layout.keeps_documents else None
        id_suffix = link = ""  # These are for duplicates, which one row cannot show.
        return Record(
            id,
            id_suffix,
            uri,
            link,
            title,
            description,
            keywords,
            creator,
            resource_type,
            modified,
            footprint,
            period,
            fields,
            document,
            periods,
        )

    def _made_up_id(self, row: Row) -> str:
        """Return an id made from a row's published cells, so that it lasts as long as they do."""
        if self._layout.fields.id:
            self._report.warn("no id, so one is made up", self._layout.fields.id, row.place)
        cells = row.cells
        return digest(
            [(name, cells[name]) for name in self._layout.columns if cells.get(name) is not None]
        )


def _text_reader(layout: Layout, role: str) -> _TextReader | None:
    """Return the function that gives a role's text from a row's cells, or None if it is unused.

    The role's setting is a column's name, or a template such as "{site} ({year})".
    """
    setting = getattr(layout.fields, role)
    if not setting:
        return None
    columns = layout.columns_of(role)
    if columns == [setting]:
        if role == "id":  # An id is taken as it stands, even if it looks like "N/A".
            return lambda cells: as_text(cells.get(setting))
        return lambda cells: _clean_text(cells.get(setting))
    if role in ("id", "uri"):
        return _identifier_reader(setting, columns, is_uri=role == "uri")
    return lambda cells: fill(setting, lambda column: _clean_text(cells.get(column))).strip()


def _identifier_reader(template: str, columns: list[str], *, is_uri: bool) -> _TextReader:
    """Return a function that fills the template of an id or an address.

    It gives '' if any of the values is missing, since part of an identifier identifies nothing.
    """
    # A value at the very start is the site's address. Any other is only a part, and is escaped.
    site_column = columns[0] if columns and template.startswith("{") else None

    def read(cells: Cells) -> str:
        """Return the filled template for one row, or '' if any of its values is missing."""
        values = {column: as_text(cells.get(column)) for column in columns}
        if not all(values.values()):
            return ""
        if is_uri:
            for column, value in values.items():
                if column != site_column:
                    values[column] = quote(value, errors="replace")
        return fill(template, values.__getitem__)

    return read


def _split_keywords(text: str) -> tuple[str, ...]:
    return tuple(filter(None, _KEYWORD_SEPARATOR.split(text)))


def _clean_text(value: object) -> str:
    """Return a cell's text without spaces around it, or '' for a mark such as "N/A"."""
    text = (value if isinstance(value, str) else as_text(value)).strip()
    return "" if text in EMPTY_MARKS else text
