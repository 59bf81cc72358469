"""What ``hgs search`` found, as a table or as a file."""

import shutil
import sys
import unicodedata
from collections.abc import Iterator

from hgs_gateway.cli.output import printable
from hgs_gateway.client.criteria import Criteria
from hgs_gateway.client.federation import Gathered
from hgs_gateway.config.locations import is_web
from hgs_gateway.formats.exports import EXPORTS
from hgs_gateway.formats.hgs_entries import field_lines, write_entry
from hgs_gateway.formats.rfc822 import one_line, write_block
from hgs_gateway.model.record import Listed
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import iso_period
from hgs_gateway.protocols.hgs.replies import PREAMBLE


def _names(found: list[Listed], asked: tuple[str, ...]) -> list[str]:
    every = (name for listed in found for name in listed.extras if "*" in asked)
    return [name for name in dict.fromkeys([*asked, *every]) if name != "*"]


def written(gathered: Gathered, format: str, criteria: Criteria) -> Iterator[str]:
    found, outcomes, total = gathered[:3]
    names = _names(found, criteria.fields)
    if format in EXPORTS:
        export = EXPORTS[format](names)
        yield from (export.head(), *(export.entries([listed]) for listed in found), export.tail())
        return
    asked = {name for name, _ in next(criteria.parameters(is_whole=True))}
    asked -= {"Version", "UserAgent", "limit", *["fields"] * (not names)}
    applied = " ".join([*sorted(asked), *["object"] * bool(criteria.objects)])
    header = [*PREAMBLE, ("Applied", applied + " count" * bool(total))]
    header.append(("EntriesExpected", str(len(found))))
    if total:
        header.append(("X-Matched" + "-At-Least" * (not total.is_exact), str(total.matched)))
    yield write_block(header + [("Comment", str(each)) for each in outcomes if each.failed])
    query = criteria.left_over(set())
    for record, origin, extras in found:
        lines = field_lines({name: extras.get(name) for name in names})
        yield write_entry(record, record.uri, query) + write_block([*lines, ("X-Origin", origin)])


def table(found: list[Listed], criteria: Criteria) -> Iterator[str]:
    """Names give way to a narrow terminal. An address is never cut, as it would be of no use."""
    names = _names(found, criteria.shown)
    rows = [
        (
            _days(iso_period(r.period)) if r.period else "",
            printable(r.title),
            printable(f"…{origin[-23:]}" if is_web(origin) and origin[24:] else origin),
            *(printable(one_line(as_text(extras.get(name)))) for name in names),
            r.uri,
        )
        for r, origin, extras in found
    ]
    heads = ("DATES", "NAME", "ORIGIN", *map(printable, names), "URI")
    rows = [heads, *rows] if rows else []
    widths = [max((_width(row[n]) for row in rows), default=0) for n in range(len(heads))]
    widths[1:-1] = min(widths[1], 60), min(widths[2], 24), *(min(w, 40) for w in widths[3:-1])
    if sys.stdout.isatty():
        others = sum(widths) - widths[1] + 2 * (len(widths) - 1)
        widths[1] = min(widths[1], max(30, shutil.get_terminal_size().columns - others))
    for *cells, uri in rows:
        yield "  ".join([*map(_fitted, cells, widths), uri])


def _days(period: str) -> str:
    return "/".join(dict.fromkeys(end.partition("T")[0] for end in period.split("/")))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _fitted(text: str, width: int) -> str:
    if _width(text) > width:
        text = text[:width]
        while _width(text) >= width:
            text = text[:-1]
        text += "…"
    return text + " " * (width - _width(text))
