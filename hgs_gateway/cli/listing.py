"""Write what ``hgs search`` found, as a table for a terminal or as a file."""

import shutil
import sys
import unicodedata
from collections.abc import Iterator

from hgs_gateway.cli.output import printable
from hgs_gateway.client.criteria import ClientCriteria
from hgs_gateway.client.federation import Gathered
from hgs_gateway.config.locations import is_web
from hgs_gateway.formats.exports import EXPORTS
from hgs_gateway.formats.hgs_entries import field_lines, write_entry
from hgs_gateway.formats.rfc822 import Block, one_line, write_block
from hgs_gateway.model.record import Listed
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import iso_period
from hgs_gateway.protocols.hgs.replies import PREAMBLE

_MIN_NAME_WIDTH = 30
_MAX_NAME_WIDTH = 60
_MAX_ORIGIN_WIDTH = 24
_MAX_FIELD_WIDTH = 40
_GAP = "  "


def file_parts(gathered: Gathered, format: str, criteria: ClientCriteria) -> Iterator[str]:
    """Yield the text of a file in HGS or in one of the `EXPORTS`, a record at a time."""
    names = _field_names(gathered.listed, criteria.fields)
    if format in EXPORTS:
        export = EXPORTS[format](names)
        yield export.head()
        for listed in gathered.listed:
            yield export.entries([listed])
        yield export.tail()
        return
    yield write_block(_hgs_header(gathered, criteria, has_fields=bool(names)))
    query = criteria.basics_left(applied=set())
    for record, origin, extras in gathered.listed:
        lines = field_lines({name: extras.get(name) for name in names})
        yield write_entry(record, record.uri, query) + write_block([*lines, ("X-Origin", origin)])


def _field_names(records: list[Listed], asked: tuple[str, ...]) -> list[str]:
    """Return the fields to show. ``*`` stands for all that any of the records has."""
    names = list(asked)
    if "*" in asked:
        names += [name for listed in records for name in listed.extras]
    return [name for name in dict.fromkeys(names) if name != "*"]


def _hgs_header(gathered: Gathered, criteria: ClientCriteria, *, has_fields: bool) -> Block:
    """Return the header that one site would send, if it had all the records."""
    parameters = {name for name, _ in criteria.single_request()} - {"Version", "UserAgent", "limit"}
    if not has_fields:
        parameters.discard("fields")
    names = sorted(parameters)
    if criteria.objects:
        names.append("object")
    applied = " ".join(names)
    total = gathered.total
    if total:
        applied += " count"
    header = [*PREAMBLE, ("Applied", applied), ("EntriesExpected", str(len(gathered.listed)))]
    if total:
        header.append(("X-Matched" if total.is_exact else "X-Matched-At-Least", str(total.matched)))
    header += [("Comment", str(outcome)) for outcome in gathered.outcomes if outcome.failed]
    return header


def table_lines(records: list[Listed], criteria: ClientCriteria) -> Iterator[str]:
    """Yield the lines of a table, or none if there are no records.

    The address comes last and is never cut, as it would then be of no use.
    """
    if not records:
        return
    names = _field_names(records, criteria.shown)
    headings = ["DATES", "NAME", "ORIGIN", *map(printable, names), "URI"]
    rows = [headings, *(_table_row(listed, names) for listed in records)]
    widths = _column_widths(rows)
    for *cells, uri in rows:
        fitted = [_fitted(cell, width) for cell, width in zip(cells, widths, strict=True)]
        yield _GAP.join([*fitted, uri])


def _table_row(listed: Listed, names: list[str]) -> list[str]:
    """Return a record's cells: its dates, name and origin, the fields `names`, and its address."""
    record, origin, extras = listed
    dates = _without_times(iso_period(record.period)) if record.period else ""
    if is_web(origin) and len(origin) > _MAX_ORIGIN_WIDTH:  # Addresses differ most at the end.
        origin = "…" + origin[-(_MAX_ORIGIN_WIDTH - 1) :]
    values = [printable(one_line(as_text(extras.get(name)))) for name in names]
    return [dates, printable(record.title), printable(origin), *values, record.uri]


def _column_widths(rows: list[list[str]]) -> list[int]:
    """Return the width of each column but the address. Names give way to a narrow terminal."""
    widest = [max(map(_display_width, column)) for column in zip(*rows, strict=True)]
    dates_width, name_width, origin_width, *field_widths, uri_width = widest
    name_width = min(name_width, _MAX_NAME_WIDTH)
    origin_width = min(origin_width, _MAX_ORIGIN_WIDTH)
    field_widths = [min(width, _MAX_FIELD_WIDTH) for width in field_widths]
    if sys.stdout.isatty():
        gaps = len(_GAP) * (len(widest) - 1)
        taken = dates_width + origin_width + sum(field_widths) + uri_width + gaps
        room = shutil.get_terminal_size().columns - taken
        name_width = min(name_width, max(_MIN_NAME_WIDTH, room))
    return [dates_width, name_width, origin_width, *field_widths]


def _without_times(period: str) -> str:
    """Return an ISO 8601 period as two dates, or as one if it lies within a day."""
    dates = [end.partition("T")[0] for end in period.split("/")]
    return "/".join(dict.fromkeys(dates))


def _display_width(text: str) -> int:
    """Return how many columns of a terminal a text takes."""
    if text.isascii():
        return len(text)
    return sum(map(_character_width, text))


def _character_width(character: str) -> int:
    if unicodedata.combining(character):
        return 0
    is_wide = unicodedata.east_asian_width(character) in ("W", "F")
    return 2 if is_wide else 1


def _fitted(text: str, width: int) -> str:
    """Return a text padded, or cut with an ellipsis, to fill a column."""
    if _display_width(text) > width:
        text = text[:width]
        while _display_width(text) >= width:
            text = text[:-1]
        text += "…"
    return text + " " * (width - _display_width(text))
