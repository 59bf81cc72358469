"""``hgs index``"""

import click

from hgs_gateway.cli.arguments import takes_config
from hgs_gateway.cli.output import print_report, say
from hgs_gateway.config.settings import Config
from hgs_gateway.errors import OperatorError
from hgs_gateway.sources import indexing
from hgs_gateway.sources.indexing import compaction
from hgs_gateway.sources.indexing.refreshing import Outcome
from hgs_gateway.sources.registry import origins


@click.command()
@takes_config()
@click.option("--force", is_flag=True, help="Build afresh, whatever has changed or been lost.")
def index(config: Config, force: bool) -> None:
    """Build or update the embedded index of each catalogue that needs it."""
    if failures := build_all(config, force=force):
        raise OperatorError(failure_lines(failures))


def failure_lines(failures: dict[str, str]) -> str:
    """Return a line for each catalogue that failed, which names it once."""
    return "\n".join(
        cause if cause.startswith((f"{name}:", f"catalogues.{name}.")) else f"{name}: {cause}"
        for name, cause in failures.items()
    )


def print_outcome(name: str, outcome: Outcome) -> None:
    print_report(name, outcome.meta.layout, outcome.meta.report, examples=2)
    for warning in outcome.warnings:
        say(f"  warning: {warning}")
    if (status := outcome.status).why:
        say(f"  warning: {status.state}, since {status.why}{status.named}")


def build_all(config: Config, *, force: bool = False) -> dict[str, str]:
    """Return the cause of each catalogue's failure, which does not hold up the others."""
    failures = {}
    for origin in origins(config):
        try:
            if not origin.is_indexed:
                say(f"{origin.name}: searched in place, so it has no index (see `snapshot`).")
                continue
            outcome = indexing.refresh(origin, force=force, is_asked=True, shown=True)
            print_outcome(origin.name, outcome)
            say(f"  {outcome.done or 'Up to date:'} {origin.index_path}")
            while compaction.is_due(origin) and (records := compaction.compact(origin)):
                say(f"  Merged {records:,} records")
        except OperatorError as error:
            failures[origin.name] = str(error)
    return failures
