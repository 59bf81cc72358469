"""``hgs index`` builds or updates the indexes without serving them."""

import click

from hgs_gateway.cli.arguments import takes_config
from hgs_gateway.cli.output import print_report, say
from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import Config
from hgs_gateway.errors import OperatorError
from hgs_gateway.sources import indexing
from hgs_gateway.sources.indexing import compaction
from hgs_gateway.sources.indexing.refreshing import Outcome
from hgs_gateway.sources.registry import origins


@click.command()
@takes_config()
@click.option("--force", is_flag=True, help="Build afresh, whatever has changed or been lost.")
def index(config: Config, *, force: bool) -> None:
    """Build or update the embedded index of each catalogue that needs it."""
    if failures := build_all(config, force=force):
        raise OperatorError(failure_lines(failures))


def failure_lines(failures: dict[str, str]) -> str:
    """Return a line for each catalogue that failed, which names it once."""
    lines = []
    for name, cause in failures.items():
        is_named = cause.startswith((f"{name}:", f"catalogues.{name}."))
        lines.append(cause if is_named else f"{name}: {cause}")
    return "\n".join(lines)


def print_outcome(name: str, outcome: Outcome) -> None:
    """Print how a catalogue was indexed, and any warnings."""
    print_report(name, outcome.meta.layout, outcome.meta.report, examples=2)
    for warning in outcome.warnings:
        say(f"  warning: {warning}")
    status = outcome.status
    if status.why:
        say(f"  warning: {status.state}, since {status.why}{status.named}")


def build_all(config: Config, *, force: bool = False) -> dict[str, str]:
    """Bring every index up to date, and return the cause of each catalogue's failure.

    One that fails does not hold up the others.
    """
    failures = {}
    for origin in origins(config):
        try:
            _build(origin, force=force)
        except OperatorError as error:
            failures[origin.name] = str(error)
    return failures


def _build(origin: Origin, *, force: bool) -> None:
    """Refresh one catalogue's index, print how that went, and do any large merges that are due."""
    if not origin.is_indexed:
        say(f"{origin.name}: searched in place, so it has no index (see `snapshot`).")
        return
    outcome = indexing.refresh(origin, force=force, is_asked=True, shown=True)
    print_outcome(origin.name, outcome)
    say(f"  {outcome.done or 'Up to date:'} {origin.index_path}")
    while compaction.is_due(origin):
        merged = compaction.compact(origin)
        if not merged:
            break
        say(f"  Merged {merged:,} records")
