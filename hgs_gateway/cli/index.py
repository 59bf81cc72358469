"""``hgs index``"""

import click

from hgs_gateway.cli.arguments import takes_config
from hgs_gateway.cli.output import print_report, say
from hgs_gateway.config.origin import origins
from hgs_gateway.config.settings import Config
from hgs_gateway.errors import OperatorError
from hgs_gateway.sources import upkeep


@click.command()
@takes_config()
@click.option("--force", is_flag=True, help="Build even if nothing has changed.")
def index(config: Config, force: bool) -> None:
    """Build the embedded index of each catalogue that needs it."""
    build_all(config, force=force)


def build_all(config: Config, *, force: bool = False) -> None:
    """One catalogue's failure does not hold up the others."""
    failures = []
    for origin in origins(config):
        try:
            if not origin.is_indexed:
                say(f"{origin.name}: searched in place, so it has no index (see `snapshot`).")
                continue
            meta, built = upkeep.refresh(
                origin, force=force, anew=origin.is_database, thorough=True, shown=True
            )
        except OperatorError as error:
            failures.append(str(error))
            continue
        print_report(origin.name, meta.layout, meta.report, examples=2)
        say(f"  {'Built' if built else 'Up to date:'} {origin.index_path}")
    if failures:
        raise OperatorError("\n".join(failures))
