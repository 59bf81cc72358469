"""``hgs search``"""

import json
import os
import re
import sys
from dataclasses import replace
from pathlib import Path

import click

from hgs_gateway.cli import listing
from hgs_gateway.cli.output import say
from hgs_gateway.client.api import criteria_of, search_targets, with_questions
from hgs_gateway.errors import HgsError, quoted
from hgs_gateway.formats.exports import EXPORTS
from hgs_gateway.http.outcomes import Status
from hgs_gateway.model.values.text import as_number

PARTIAL, FAILED = 3, 1
MAX_AREA_BYTES = 8 << 20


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
@click.option("--filter", metavar="CQL2", help="A test on fields, such as 'cloud_cover < 10'.")
@click.option("--intersects", metavar="AREA", help="WKT or GeoJSON, or a file that holds it.")
@click.option("--words", multiple=True, help="All of these, in any order, case or accent.")
@click.option("--sort", multiple=True, metavar="FIELD,-FIELD", help="A minus sign descends.")
@click.option("--fields", multiple=True, metavar="FIELD,FIELD", help="To show. * is all of them.")
@click.option("--count", is_flag=True, help="Also say how many match in all.")
@click.option("--summary", is_flag=True, help="Describe all that match, in JSON, and list none.")
@click.option("--limit", type=int, help="Only this many: the newest, or the first by --sort.")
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
    filter: str | None,
    intersects: str | None,
    words: tuple[str, ...],
    sort: tuple[str, ...],
    fields: tuple[str, ...],
    count: bool,
    summary: bool,
    limit: int | None,
    timeout: float,
    format: str,
) -> None:
    """Search many sites at once.

    A TARGET is the URL of a directory or of a search, a local hgs.txt, or a local catalogue or
    configuration. Exits with 0 if every site answered, 3 if only some did, and 1 if none did.
    """
    if summary and (sort or limit or format != "table"):
        raise click.UsageError(
            "--summary is JSON about all matches: drop --sort, --limit and --format"
        )
    try:
        criteria = criteria_of(
            None if bbox is None else _numbers(bbox), after, before, on, text, objects, limit
        )
        criteria = with_questions(criteria, filter, _area(intersects), words, sort, fields)
        criteria = replace(criteria, count=count, summary=summary)
        gathered = search_targets(targets, criteria, timeout)
    except HgsError as error:
        raise click.UsageError(str(error)) from None
    found, outcomes, total, document, _, remarks = gathered
    if document:
        say(json.dumps(document))
    elif format == "table":
        for line in listing.table(found, criteria):
            say(line)
    else:  # These are files, and so are UTF-8 whatever the terminal's encoding.
        parts = listing.written(gathered, format, criteria)
        sys.stdout.buffer.writelines(part.encode() for part in parts)
        sys.stdout.buffer.flush()
    if total and not document:
        say(f"Matched: {'at least ' * (not total.is_exact)}{total.matched}", err=format != "table")
    if (
        criteria.after is not None
        and criteria.before is not None
        and criteria.after > criteria.before
    ):
        say("Note: the dates are in reverse, so only records that span them both match.", err=True)
    for line in remarks:
        say(line, err=True)
    for line in [str(outcome) for outcome in outcomes] or ["There is nothing to search there."]:
        say(line, err=True)
    if not (found or any(outcome.status is Status.OK for outcome in outcomes)):
        sys.exit(FAILED)
    sys.exit(PARTIAL if any(outcome.failed for outcome in outcomes) else 0)


def _numbers(text: str) -> list[float]:
    numbers = [as_number(word) for word in re.split(r"[,;\s]+", text.strip("[]() "))]
    return [] if None in numbers else [number for number in numbers if number is not None]


def _area(text: str | None) -> str | None:
    if not text or (re.search("[({]", text) and not os.path.isfile(text)):  # noqa: PTH113
        return text
    try:
        with Path(text).open("rb") as file:
            data = file.read(MAX_AREA_BYTES + 1)
    except OSError as error:
        why = f"is not WKT or GeoJSON, nor a file that can be read ({error.strerror})"
        raise HgsError(f"intersects is {quoted(text)}, which {why}") from None
    if data[MAX_AREA_BYTES:]:
        raise HgsError(f"{text} has over {MAX_AREA_BYTES >> 20} MB, too much for an area")
    return data.decode(json.detect_encoding(data), "replace").strip() or "nothing"
