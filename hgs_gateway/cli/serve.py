"""``hgs serve`` runs the built-in web server."""

import logging
import shlex
import socket
from contextlib import ExitStack, closing

import click

from hgs_gateway.cli.arguments import takes_config
from hgs_gateway.cli.index import print_outcome
from hgs_gateway.cli.output import print_layout, say
from hgs_gateway.config.settings import Config
from hgs_gateway.engine.readiness import make_ready
from hgs_gateway.engine.site import Catalogue, Site
from hgs_gateway.errors import OperatorError, UnavailableError
from hgs_gateway.http.messages import Addresses
from hgs_gateway.serving.reloader import Reloader
from hgs_gateway.serving.routes import PROTOCOLS
from hgs_gateway.serving.server import bind, run
from hgs_gateway.serving.wsgi import flask_app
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
def serve(config: Config, *, host: str, port: int, z3950: int | None, quiet: bool) -> None:
    """Serve sources as they are, or the site that a configuration describes."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    logging.getLogger("hgs_gateway.access").disabled = quiet
    exit_on("SIGTERM", status=0)  # A build under way removes its draft.
    if z3950 is not None:
        PROTOCOLS["z3950"].require("--z3950")
    with ExitStack() as stack:
        # The ports are taken first, so that one in use is found out before a long indexing.
        http_socket = stack.enter_context(closing(bind(host, port)))
        z3950_socket = None
        if z3950 is not None:
            z3950_socket = stack.enter_context(closing(bind(host, z3950, "--z3950")))
        site = stack.enter_context(closing(Site(config)))
        app = flask_app(site)
        reloader = stack.enter_context(closing(Reloader(app, config)))
        _prepare(site, has_file=bool(config.path))
        base_url = f"http://{_host_and_port(host, http_socket)}"

        if z3950_socket:
            from hgs_gateway.protocols.z3950.listener import Listener

            public_url = site.settings.url.rstrip("/") or base_url
            Listener(reloader.site, z3950_socket, Addresses(public_url, public_url)).start()
            say(f"Serving Z39.50 at {_host_and_port(host, z3950_socket)}")

        def on_start() -> None:
            reloader.start()
            _print_addresses(site, base_url)

        run(app, http_socket, on_start)


def _host_and_port(host: str, listener: socket.socket) -> str:
    """Return where a local client can reach a socket, as a URL would have it."""
    loopback_for_any = {"0.0.0.0": "127.0.0.1", "::": "::1"}
    host = loopback_for_any.get(host, host)
    _, port, *_ = listener.getsockname()
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _print_addresses(site: Site, base_url: str) -> None:
    """Print where the site can be reached, and a first search to try."""
    addresses = Addresses(base_url, base_url)
    say(f"Serving {addresses.directory()} and a map at {base_url}/")
    if not PROTOCOLS["stac"].why_off(site.settings):
        say(f"Serving a STAC API at {addresses.stac()}")
    if key := next(iter(site.catalogues), None):
        say(f"Try: curl {shlex.quote(addresses.search(key) + '?limit=3')}")


def _prepare(site: Site, *, has_file: bool) -> None:
    """Make each catalogue ready. In a configured site, one that fails does not stop the others."""
    failures = {}
    for key, catalogue in site.catalogues.items():
        try:
            if catalogue.origin.is_indexed:
                _prepare_index(catalogue)
            else:
                _prepare_in_place(catalogue)
        except OperatorError as error:
            if not has_file:
                raise
            failures[key] = error
    if failures and len(failures) == len(site.catalogues):
        raise next(iter(failures.values()))
    for key, failure in failures.items():
        say(f"Warning: {failure}\n{key} answers 503 until that is put right.", err=True)


def _prepare_in_place(catalogue: Catalogue) -> None:
    """Print how a database or an API is read. One that is merely down gets a warning."""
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
    """Refresh a catalogue's index. If that fails, any index that it has is served as it is."""
    outcome, error = make_ready(catalogue, shown=True)
    if error and not outcome:
        raise error
    if error:
        say(f"Warning: {error}\n{catalogue.key} is served as it was last indexed.", err=True)
    if outcome:
        print_outcome(catalogue.key, outcome)
