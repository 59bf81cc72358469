"""``hgs serve``"""

import logging
import shlex
from contextlib import ExitStack, closing

import click

from hgs_gateway.cli.arguments import takes_config
from hgs_gateway.cli.index import print_outcome
from hgs_gateway.cli.output import print_layout, say
from hgs_gateway.config.settings import Config
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import OperatorError, UnavailableError
from hgs_gateway.http.messages import Addresses
from hgs_gateway.serving.reloader import Reloader
from hgs_gateway.serving.routes import PROTOCOLS
from hgs_gateway.serving.server import bind, run
from hgs_gateway.serving.wsgi import flask_app
from hgs_gateway.sources import indexing
from hgs_gateway.sources.indexing.refreshing import Outcome
from hgs_gateway.sources.signals import exit_on


@click.command()
@takes_config()
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    show_default=True,
    help="The port to listen on, or 0 for any free one.",
)
@click.option(
    "--z3950", type=click.IntRange(0, 65535), metavar="PORT", help="Answer Z39.50 on this port too."
)
@click.option("--quiet", is_flag=True, help="Do not log each request.")
def serve(config: Config, host: str, port: int, z3950: int | None, quiet: bool) -> None:
    """Serve sources as they are, or the site that a configuration describes."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    logging.getLogger("hgs_gateway.access").disabled = quiet
    exit_on("SIGTERM", status=0)  # A build under way removes its draft.
    if z3950 is not None:
        PROTOCOLS["z3950"].require("--z3950")
    with ExitStack() as stack:
        listener = stack.enter_context(closing(bind(host, port)))
        second = (
            None if z3950 is None else stack.enter_context(closing(bind(host, z3950, "--z3950")))
        )
        site = stack.enter_context(closing(Site(config)))
        reloader = stack.enter_context(closing(Reloader(app := flask_app(site), config)))
        _prepare(site, has_file=bool(config.path))
        shown_host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        shown_host = f"[{shown_host}]" if ":" in shown_host else shown_host
        base = f"http://{shown_host}:{listener.getsockname()[1]}"

        if second:
            from hgs_gateway.protocols.z3950.listener import Listener

            public = site.settings.url.rstrip("/") or base
            Listener(reloader.site, second, Addresses(public, public)).start()
            say(f"Serving Z39.50 at {shown_host}:{second.getsockname()[1]}")

        def started() -> None:
            reloader.start()
            addresses = Addresses(base, base)
            say(f"Serving {addresses.directory()} and a map at {base}/")
            if not PROTOCOLS["stac"].why_off(site.settings):
                say(f"Serving a STAC API at {addresses.stac()}")
            if key := next(iter(site.catalogues), None):
                say(f"Try: curl {shlex.quote(addresses.search(key) + '?limit=3')}")

        run(app, listener, started)


def _prepare(site: Site, *, has_file: bool) -> None:
    """Make each catalogue ready. In a configured site, one that fails does not stop the others."""
    failures = {}
    for key, catalogue in site.catalogues.items():
        try:
            if catalogue.origin.is_indexed:
                _prepare_index(catalogue)
            else:
                _prepare_database(catalogue)
        except OperatorError as error:
            if not has_file:
                raise
            failures[key] = error
    if failures and len(failures) == len(site.catalogues):
        raise next(iter(failures.values()))
    for key, failure in failures.items():
        say(f"Warning: {failure}\n{key} answers 503 until that is put right.", err=True)


def _prepare_database(catalogue: Catalogue) -> None:
    try:
        layout = catalogue.source.layout()
    except UnavailableError as error:
        if isinstance(error.__cause__, OperatorError):
            raise error.__cause__ from None
        say(
            f"Warning: {error.detail or error}\n"
            f"{catalogue.key} answers 503 until its source is back.",
            err=True,
        )
    else:
        say(f"{catalogue.key}: searched in place")
        print_layout(layout)


def _prepare_index(catalogue: Catalogue) -> None:
    try:
        outcome = indexing.refresh(catalogue.origin, shown=True)
    except OperatorError as error:
        if not (old := indexing.existing(catalogue.origin)):
            raise
        outcome = Outcome(old)
        say(f"Warning: {error}\n{catalogue.key} is served as it was last indexed.", err=True)
    print_outcome(catalogue.key, outcome)
