"""``hgs init`` writes the detected columns to a configuration file, to edit."""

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
from hgs_gateway.config.settings import CatalogueSettings, Config
from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest.detect.ambiguities import ambiguities, unclear
from hgs_gateway.ingest.feed import lay_out
from hgs_gateway.ingest.layout import Layout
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
def init(config: Config, *, output: Path, force: bool) -> None:
    """Write a configuration for some sources, to edit."""
    if output.suffix.lower() != ".toml":
        raise click.UsageError("The output's name must end in .toml.")
    if output.exists() and not force:
        raise OperatorError(f"{output} exists. Add --force to replace it, or choose an --output.")
    catalogues = {}
    undecided = {}
    reminders = {}
    variables: dict[str, str] = {}
    for origin in origins(config):
        with closing(open_feed(origin)) as feed:
            layout, profile = lay_out(origin, feed, shown=True)
        undecided[origin.name] = ambiguities(layout, profile)
        reminders[origin.name] = (*layout.reminders, *layout.remarks)
        if is_url(origin.location):
            source = _without_secrets(origin, variables)
        else:
            source = _path_setting(origin.path, output.absolute().parent)
        catalogues[origin.name] = _detected_settings(origin, layout, source)
        say(f"{origin.name}:")
        print_layout(layout)
        for problem in unclear(origin.name, layout, profile, is_configured=False):
            say(f"  {problem}")
    settings = replace(config.settings, catalogues=catalogues)
    output.write_text(draft(settings, undecided, reminders), "utf-8")
    say(f"Wrote {output}. Edit it, then run `hgs check` and `hgs serve`.")


def _detected_settings(origin: Origin, layout: Layout, source: str) -> CatalogueSettings:
    """Return a catalogue's settings with what was detected filled in. None is not written."""
    settings = replace(
        origin.settings,
        source=source,
        fields=layout.fields,
        time_formats=layout.time_formats,
        bbox_order=layout.bbox_order,
        latitude_first=layout.latitude_first or None,
        packed_degrees=layout.packed_degrees or None,
    )
    if origin.is_database:
        # There these take a scan to find, which a CGI request should not repeat.
        return replace(settings, attributes=layout.attributes, unique=layout.unique)
    return replace(settings, attributes=layout.attributes or None, unique=None)


def _without_secrets(origin: Origin, variables: dict[str, str]) -> str:
    """Return a source's address with an environment variable in the place of each secret.

    `variables` has the name that stands for each secret so far, and new ones are added to it.
    """

    def variable_for(secret: str) -> str:
        suffix = f"_{len(variables) + 1}" if variables else ""
        name = variables.setdefault(secret, f"HGS_PASSWORD{suffix}")
        say(f"{origin.name}: the password is not written down: put it in the variable {name}.")
        return f"${{{name}}}"

    return replace_secrets(origin.settings.source, variable_for)


def _path_setting(path: Path, folder: Path) -> str:
    """Return the `source` setting for a file, in a configuration that lies in `folder`.

    A file within that folder is named from there, so that both can move.
    """
    if path == SAMPLE:
        path = _copy_sample(folder)
    if path.is_relative_to(folder):
        path = path.relative_to(folder)
    text = path.as_posix()
    if text.startswith("~"):  # It must not be read as a home folder.
        text = f"./{text}"
    return literal(text)


def _copy_sample(folder: Path) -> Path:
    """Copy the sample out of the package and into a folder, and return the copy's path."""
    copy = folder / SAMPLE.name
    if not copy.exists():
        shutil.copyfile(SAMPLE, copy)
    elif copy.read_bytes() != SAMPLE.read_bytes():
        raise OperatorError(f"{copy} exists, and is not the sample. Try in another folder.")
    return copy
