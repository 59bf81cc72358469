"""``hgs search`` searches many sites and files at once."""

import json
import os
import re
import sys
from pathlib import Path

import click

from hgs_gateway.cli import listing
from hgs_gateway.cli.output import say
from hgs_gateway.client.api import search_targets
from hgs_gateway.client.arguments import criteria_of
from hgs_gateway.client.criteria import ClientCriteria
from hgs_gateway.client.federation import Gathered
from hgs_gateway.errors import HgsError, quoted
from hgs_gateway.formats.exports import EXPORTS
from hgs_gateway.http.outcomes import Status
from hgs_gateway.model.values.text import as_number

EXIT_FAILED = 1
EXIT_PARTIAL = 3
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
    *,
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
            bbox=None if bbox is None else _numbers(bbox),
            after=after,
            before=before,
            on=on,
            text=text,
            objects=objects,
            filter=filter,
            intersects=_area_text(intersects),
            words=words,
            fields=fields,
            sort=sort,
            limit=limit,
            count=count,
            summary=summary,
        )
        gathered = search_targets(targets, criteria, timeout)
    except HgsError as error:
        raise click.UsageError(str(error)) from None
    if gathered.summary:
        say(json.dumps(gathered.summary))
    else:
        _print_records(gathered, criteria, format)
    _print_notes(gathered, criteria)
    sys.exit(_exit_status(gathered))


def _print_records(gathered: Gathered, criteria: ClientCriteria, format: str) -> None:
    """Print the records, and their total if they were counted."""
    if format == "table":
        for line in listing.table_lines(gathered.listed, criteria):
            say(line)
    else:  # These are files, and so are UTF-8 whatever the terminal's encoding.
        parts = listing.file_parts(gathered, format, criteria)
        sys.stdout.buffer.writelines(part.encode() for part in parts)
        sys.stdout.buffer.flush()
    if total := gathered.total:
        matched = str(total.matched) if total.is_exact else f"at least {total.matched}"
        say(f"Matched: {matched}", err=format != "table")


def _print_notes(gathered: Gathered, criteria: ClientCriteria) -> None:
    """Say on standard error what may explain the answer, and how each site did."""
    after, before = criteria.after, criteria.before
    if after is not None and before is not None and after > before:
        say("Note: the dates are in reverse, so only records that span them both match.", err=True)
    for line in gathered.reading_notes:
        say(line, err=True)
    for outcome in gathered.outcomes:
        say(str(outcome), err=True)
    if not gathered.outcomes:
        say("There is nothing to search there.", err=True)


def _exit_status(gathered: Gathered) -> int:
    """Return the status for a search: failed if nothing answered, partial if any site failed."""
    has_answer = any(outcome.status is Status.OK for outcome in gathered.outcomes)
    if not (has_answer or gathered.listed):
        return EXIT_FAILED
    if any(outcome.failed for outcome in gathered.outcomes):
        return EXIT_PARTIAL
    return 0


def _numbers(text: str) -> list[float]:
    """Read a list such as ``1,2`` or ``[1, 2]``. It is empty if any member is not a number."""
    numbers = []
    for word in re.split(r"[,;\s]+", text.strip("[]() ")):
        number = as_number(word)
        if number is None:
            return []
        numbers.append(number)
    return numbers


def _area_text(argument: str | None) -> str | None:
    """Return the WKT or GeoJSON of ``--intersects``, from the file if it names one."""
    if not argument:
        return argument
    has_brackets = "(" in argument or "{" in argument
    if has_brackets and not os.path.isfile(argument):  # noqa: PTH113 (Path raises on a long name)
        return argument
    try:
        with Path(argument).open("rb") as file:
            data = file.read(MAX_AREA_BYTES + 1)
    except OSError as error:
        why = f"is not WKT or GeoJSON, nor a file that can be read ({error.strerror})"
        raise HgsError(f"intersects is {quoted(argument)}, which {why}") from None
    if len(data) > MAX_AREA_BYTES:
        raise HgsError(f"{argument} has over {MAX_AREA_BYTES >> 20} MB, too much for an area")
    text = data.decode(json.detect_encoding(data), "replace").strip()
    return text or "nothing"  # An empty file must be refused, and not taken as no criterion.
