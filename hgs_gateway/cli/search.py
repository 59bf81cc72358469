"""``hgs search``"""

import re
import shutil
import sys
import unicodedata
from collections.abc import Iterator

import click

from hgs_gateway.cli.output import printable, say
from hgs_gateway.client.api import criteria_of, search_targets
from hgs_gateway.client.criteria import Criteria
from hgs_gateway.config.locations import is_web
from hgs_gateway.errors import HgsError
from hgs_gateway.formats.exports import EXPORTS
from hgs_gateway.formats.hgs_entries import write_entry
from hgs_gateway.formats.rfc822 import one_line, write_block
from hgs_gateway.http.outcomes import Outcome, Status
from hgs_gateway.model.record import Listed
from hgs_gateway.model.text import as_number
from hgs_gateway.model.time import iso_period
from hgs_gateway.protocols.hgs.replies import PREAMBLE

PARTIAL, FAILED = 3, 1


@click.command()
@click.argument("targets", nargs=-1, required=True, metavar="TARGET...")
@click.option("--bbox", metavar="W,S,E,N", help="A box in degrees. W above E crosses the meridian.")
@click.option("--after", metavar="TIME", help="Records that end at or after this.")
@click.option("--before", metavar="TIME", help="Records that start at or before this.")
@click.option("--on", metavar="TIME", help="Records that cover some of this.")
@click.option("--text", multiple=True, help="A substring. Repeat it for alternatives.")
@click.option(
    "--object",
    "objects",
    multiple=True,
    metavar="[ATTRIBUTE=]NAME",
    help="An Explain object, as `hgs browse` lists them.",
)
@click.option("--limit", type=int, help="Only this many, the newest.")
@click.option(
    "--timeout", type=float, default=30, show_default=True, help="Seconds, for all sites together."
)
@click.option(
    "--format", type=click.Choice(["table", "hgs", *EXPORTS]), default="table", show_default=True
)
def search(
    targets: tuple[str, ...],
    bbox: str | None,
    after: str | None,
    before: str | None,
    on: str | None,
    text: tuple[str, ...],
    objects: tuple[str, ...],
    limit: int | None,
    timeout: float,
    format: str,
) -> None:
    """Search many sites at once.

    A TARGET is the URL of a directory or of a search, a local hgs.txt, or a local catalogue or
    configuration. Exits with 0 if every site answered, 3 if only some did, and 1 if none did.
    """
    try:
        criteria = criteria_of(
            None if bbox is None else _numbers(bbox), after, before, on, text, objects, limit
        )
        found, outcomes = search_targets(targets, criteria, timeout)
    except HgsError as error:
        raise click.UsageError(str(error)) from None
    if format == "table":
        for line in _table(found):
            say(line)
    else:  # These are files, and so are UTF-8 whatever the terminal's encoding.
        sys.stdout.buffer.writelines(
            part.encode() for part in _written(found, format, criteria, outcomes)
        )
        sys.stdout.buffer.flush()
    if (
        criteria.after is not None
        and criteria.before is not None
        and criteria.after > criteria.before
    ):
        say("Note: the dates are in reverse, so only records that span them both match.", err=True)
    for line in [str(outcome) for outcome in outcomes] or ["There is nothing to search there."]:
        say(line, err=True)
    if not (found or any(outcome.status is Status.OK for outcome in outcomes)):
        sys.exit(FAILED)
    sys.exit(PARTIAL if any(outcome.failed for outcome in outcomes) else 0)


def _numbers(text: str) -> list[float]:
    numbers = [as_number(word) for word in re.split(r"[,;\s]+", text.strip("[]() "))]
    return [] if None in numbers else [number for number in numbers if number is not None]


def _written(
    found: list[Listed], format: str, criteria: Criteria, outcomes: list[Outcome]
) -> Iterator[str]:
    if format in EXPORTS:
        export = EXPORTS[format]()
        yield from (export.head(), *(export.entries([listed]) for listed in found), export.tail())
        return
    asked = {name for name, _ in next(criteria.parameters())} - {"Version", "UserAgent", "limit"}
    applied = " ".join([*sorted(asked), *["object"] * bool(criteria.objects)])
    comments = [("Comment", str(outcome)) for outcome in outcomes if outcome.failed]
    yield write_block(
        [*PREAMBLE, ("Applied", applied), ("EntriesExpected", str(len(found))), *comments]
    )
    query = criteria.left_over(set())
    for record, origin in found:
        yield f"{write_entry(record, record.uri, query)}X-Origin: {one_line(origin)}\n"


def _table(found: list[Listed]) -> Iterator[str]:
    """Names give way to a narrow terminal. An address is never cut, as it would be of no use."""
    rows = [
        (
            _days(iso_period(r.period)) if r.period else "",
            printable(r.title),
            printable(f"…{origin[-23:]}" if is_web(origin) and origin[24:] else origin),
            r.uri,
        )
        for r, origin in found
    ]
    rows = [("DATES", "NAME", "ORIGIN", "URI"), *rows] if rows else []
    widths = [max((_width(row[n]) for row in rows), default=0) for n in range(4)]
    widths[1:3] = min(widths[1], 60), min(widths[2], 24)
    if sys.stdout.isatty():
        spare = shutil.get_terminal_size().columns - widths[0] - widths[2] - widths[3] - 6
        widths[1] = min(widths[1], max(30, spare))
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
