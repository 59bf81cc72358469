"""``hgs publish`` makes a CGI site for Apache."""

from contextlib import closing
from pathlib import Path

import click

from hgs_gateway.cli.index import build_all, failure_lines
from hgs_gateway.cli.output import say
from hgs_gateway.config.validation import is_base_url
from hgs_gateway.engine.access import Visitor
from hgs_gateway.engine.readiness import why_down
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import OperatorError
from hgs_gateway.publishing import script
from hgs_gateway.publishing.apache import apache_lines
from hgs_gateway.publishing.pages import SCRIPT, pages, write_site
from hgs_gateway.serving.routes import load_config


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.argument("config_file", metavar="[hgs.toml]", required=False)
@click.option("--url", metavar="BASE", help="Where DIR will be served. The default is site.url.")
@click.option(
    "--portable",
    is_flag=True,
    help="Write no absolute path into the script: it uses the python3 on the server's PATH.",
)
def publish(folder: Path, config_file: str | None, *, url: str | None, portable: bool) -> None:
    """Make a drop-in site for Apache in DIR, and print the lines that serve it."""
    config = load_config(config_file)
    assert config.path  # It was read from a file.
    folder = folder.resolve()
    url = (url or config.settings.site.url).rstrip("/")
    if not is_base_url(url):
        raise click.UsageError("Give the site's address, such as --url https://example.org/hgs")
    if config.path.parent.resolve().is_relative_to(folder):
        raise OperatorError(
            f"{config.path} is inside {folder}, where anybody could download it and the index. "
            "Publish to a folder that does not hold them."
        )
    failures = build_all(config)
    with closing(Site(config)) as site:
        down = _catalogues_down(site)
        failures = down | failures
        if down and len(down) == len(site.catalogues):
            raise OperatorError(failure_lines(failures))
        files = dict(pages(site.seen_by(Visitor()), url))
        indexes = [
            catalogue.origin.index_path
            for catalogue in site.catalogues.values()
            if catalogue.is_indexed
        ]

    read_by_server = [folder / SCRIPT, config.path, *indexes]
    if portable:
        files[SCRIPT] = script.portable_script_text(folder, config.path)
    else:
        python = script.choose_python()
        files[SCRIPT] = script.script_text(python, config.path)
        read_by_server += [python, script.PACKAGE / "cgi.py"]
    write_site(folder, files)
    say(f"\nPublished {url}/hgs.txt in {folder}.")
    say(f"The search page is {url}/{SCRIPT}/")
    say("Enable CGI (on Debian: a2enmod cgi headers), and add this to Apache's configuration:\n")
    say(apache_lines(folder, url, config.settings))
    _warn_if_unreadable(read_by_server)
    for key in failures:
        if key in down:
            say(f"Warning: {key} answers 503. Publish again once its source is back.", err=True)
        else:
            say(f"Warning: {key} is served as it was last indexed.", err=True)
    if failures:
        raise OperatorError(failure_lines(failures))


def _catalogues_down(site: Site) -> dict[str, str]:
    """Return the cause for each catalogue that cannot answer now."""
    causes = {key: why_down(catalogue) for key, catalogue in site.catalogues.items()}
    return {key: cause for key, cause in causes.items() if cause}


def _warn_if_unreadable(paths: list[Path]) -> None:
    """Warn once of each file or folder whose permissions keep other users from these paths."""
    obstacles = {script.closed_to_others(path): path for path in paths if path.exists()}
    for obstacle, path in obstacles.items():
        if obstacle:
            why = f"{obstacle} is closed to other users"
            say(f"Warning: the web server's user must read {path}, but {why}.", err=True)
