"""``hgs init``"""

import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click

from hgs_gateway.cli.arguments import SAMPLE, takes_config
from hgs_gateway.cli.output import print_layout, say
from hgs_gateway.config.credentials import replace_secrets
from hgs_gateway.config.draft import draft
from hgs_gateway.config.loader import DEFAULT_NAME
from hgs_gateway.config.locations import is_url, literal
from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import Config
from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest.detect.ambiguities import ambiguities, unclear
from hgs_gateway.ingest.feed import lay_out
from hgs_gateway.sources.registry import open_feed, origins


@click.command()
@takes_config(needs_sources=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default=DEFAULT_NAME,
    show_default=True,
    help="The file to write.",
)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def init(config: Config, output: Path, force: bool) -> None:
    """Write a configuration for some sources, to edit."""
    if output.suffix.lower() != ".toml":
        raise click.UsageError("The output's name must end in .toml.")
    if output.exists() and not force:
        raise OperatorError(f"{output} exists. Add --force to replace it, or choose an --output.")
    catalogues, undecided, reminders = {}, {}, {}
    variables: dict[str, str] = {}
    for origin in origins(config):
        with closing(open_feed(origin)) as feed:
            layout, profile = lay_out(origin, feed, shown=True)
        undecided[origin.name] = ambiguities(layout, profile)
        catalogues[origin.name] = replace(
            origin.settings,
            source=_source(origin, output.absolute().parent, variables),
            fields=layout.fields,
            time_formats=layout.time_formats,
            bbox_order=layout.bbox_order,
            latitude_first=layout.latitude_first or None,
            packed_degrees=layout.packed_degrees or None,
            # In a database these take a scan to find, which a CGI request should not repeat.
            attributes=layout.attributes if origin.is_database else layout.attributes or None,
            unique=layout.unique if origin.is_database else None,
        )
        say(f"{origin.name}:")
        print_layout(layout)
        reminders[origin.name] = (*layout.reminders, *layout.remarks)
        for problem in unclear(origin.name, layout, profile, is_configured=False):
            say(f"  {problem}")
    output.write_text(
        draft(replace(config.settings, catalogues=catalogues), undecided, reminders), "utf-8"
    )
    say(f"Wrote {output}. Edit it, then run `hgs check` and `hgs serve`.")


def _source(origin: Origin, folder: Path, variables: dict[str, str]) -> str:
    """A file within the configuration's folder is named from there, so that both can move.

    `variables` has the one that stands for each secret so far.
    """

    def variable(secret: str) -> str:
        number = f"_{len(variables) + 1}" if variables else ""
        name = variables.setdefault(secret, f"HGS_PASSWORD{number}")
        say(f"{origin.name}: the password is not written down: put it in the variable {name}.")
        return f"${{{name}}}"

    if is_url(origin.location):
        return replace_secrets(origin.settings.source, variable)
    path = origin.path
    if path == SAMPLE:
        path = folder / SAMPLE.name
        if not path.exists():
            shutil.copyfile(SAMPLE, path)
        elif path.read_bytes() != SAMPLE.read_bytes():
            raise OperatorError(f"{path} exists, and is not the sample. Try in another folder.")
    text = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    return literal(f"./{text}" if text.startswith("~") else text)
