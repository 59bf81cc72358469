"""``hgs check`` reads all the data, and reports each fault."""

import sys
from collections.abc import Iterator

import click

from hgs_gateway.cli.arguments import takes_config
from hgs_gateway.cli.output import print_report, say
from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import Config
from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest.audit import audit
from hgs_gateway.serving.routes import PROTOCOLS
from hgs_gateway.sources.registry import open_feed, origins


@click.command()
@takes_config()
def check(config: Config) -> None:
    """Try the configuration against the data, and say what is wrong.

    Exits with 1 if a catalogue cannot be served or a value would be lost. It writes nothing.
    """
    has_faults = False
    for problem in _registry_problems(config):
        say(f"Error: {problem}", err=True)
        has_faults = True
    for origin in origins(config):
        if not _check_catalogue(origin):
            has_faults = True
    if has_faults:
        sys.exit(1)
    say("No faults found.")


def _check_catalogue(origin: Origin) -> bool:
    """Print what is found in one catalogue, and tell whether it is free of faults."""
    try:
        layout, report, notes = audit(origin, open_feed(origin))
    except OperatorError as error:
        say(f"Error: {error}", err=True)
        return False
    print_report(origin.name, layout, report)
    for note in notes:
        say(f"  {note}")
    return not (report.has_faults or layout.losses)


def _registry_problems(config: Config) -> Iterator[OperatorError]:
    """Yield the error of each SDDI registry file that the site names and that cannot be read."""
    names = config.settings.site.registry
    if not names:
        return
    PROTOCOLS["sddi"].require("site.registry")
    from hgs_gateway.protocols.soap.registry import entities_in, files_of

    for path in files_of(config.folder, names):
        try:
            entities_in(path)
        except OperatorError as error:
            yield error
