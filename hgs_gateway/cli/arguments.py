"""The arguments by which every verb is told what to work on."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from hgs_gateway.config.settings import Config
from hgs_gateway.serving.routes import load_config
from hgs_gateway.sources.discovery import for_sources

SAMPLE = Path(__file__).parent.parent / "demo" / "sample.csv"

Verb = Callable[..., None]


def takes_config(*, needs_sources: bool = False) -> Callable[[Verb], Verb]:
    """Give a verb sources or a configuration file to name, and pass it the `Config`."""

    def decorate(verb: Verb) -> Verb:
        """Add the sources, ``--demo`` and ``--table``, which reach the verb as one `Config`."""
        metavar = "SOURCE..." if needs_sources else "[SOURCE... | hgs.toml]"

        @click.argument("sources", nargs=-1, metavar=metavar)
        @click.option("--demo", is_flag=True, help="Use the small synthetic sample catalogue.")
        @click.option(
            "--table",
            "tables",
            multiple=True,
            metavar="[SCHEMA.]NAME",
            help="A database's table or view. May be repeated.",
        )
        @wraps(verb)
        def with_config(
            *, sources: tuple[str, ...], demo: bool, tables: tuple[str, ...], **options: Any
        ) -> None:
            has_sources = bool(sources or demo) and not any(map(_is_config, sources))
            if needs_sources and not has_sources:
                raise click.UsageError("Name one or more sources, or use --demo.")
            verb(_config(sources, tables, demo=demo), **options)

        return with_config

    return decorate


def _is_config(source: str) -> bool:
    return source.lower().endswith(".toml")


def _config(sources: tuple[str, ...], tables: tuple[str, ...], *, demo: bool) -> Config:
    """Return the configuration that the arguments name. With none, it is the default file's."""
    names_config = any(map(_is_config, sources))
    if tables and (names_config or not sources):
        raise click.UsageError("--table goes with a database. In a configuration, set `table`.")
    if demo:
        if sources:
            raise click.UsageError("Give sources or --demo, not both.")
        settings = for_sources([str(SAMPLE)]).settings
        return Config(replace(settings, site=replace(settings.site, name="Synthetic sample")))
    if not sources:
        return load_config()
    if not names_config:
        return for_sources(sources, tables)
    if len(sources) > 1:
        raise click.UsageError("Give one configuration file, or sources, not both.")
    return load_config(sources[0])
