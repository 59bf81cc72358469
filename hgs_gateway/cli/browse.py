"""``hgs browse`` shows what a site offers."""

import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import click

from hgs_gateway.cli.output import say
from hgs_gateway.cli.search import EXIT_FAILED, EXIT_PARTIAL
from hgs_gateway.client.arguments import checked_timeout
from hgs_gateway.client.failures import JsonError
from hgs_gateway.client.objects import objects_in
from hgs_gateway.client.session import MAX_DEPTH, MAX_ENTRIES, Directory, DirectoryEntry, Session
from hgs_gateway.http.outcomes import SiteError, Status

_INDENT = "  "
_LINES_OF_A_FAILED_TARGET = 2  # Its heading and its error.


@click.command()
@click.argument("target")
@click.option(
    "--timeout", type=float, default=30, show_default=True, help="Seconds, for all sites together."
)
def browse(target: str, *, timeout: float) -> None:
    """Show a directory's tree, and each catalogue's Explain objects."""
    with closing(Session(checked_timeout(timeout))) as session:
        entry = session.target(target)
        session.deadline.renew()  # Indexing a local file does not count against the timeout.
        if entry.searches:
            entry = session.advertised(entry)
        if entry.is_target:  # No directory lists it, so it may be one itself, or a STAC API.
            entry = replace(entry, searches=(), directories=entry.searches + entry.directories)
        tree = _Tree(session)
        lines = tree.lines(entry, depth=0)
    for line in lines:
        say(line)
    if tree.has_failures:
        sys.exit(EXIT_PARTIAL if len(lines) > _LINES_OF_A_FAILED_TARGET else EXIT_FAILED)


class _Tree:
    """It draws nested directories as an indented outline."""

    def __init__(self, session: Session) -> None:
        self.has_failures = False
        self._session = session
        self._visited: set[str] = set()

    def lines(self, entry: DirectoryEntry, depth: int) -> list[str]:
        """Return an entry's heading, and under it what it holds or why that is not known."""
        name = entry.name
        contents: list[str] = []
        try:
            if entry.problem:
                raise SiteError(Status.ERROR, entry.problem)
            self._session.require_source(entry.url)
            if not entry.directories:
                warning = self._session.warning(entry.url)
                contents += [f"({warning})"] if warning else []
            contents += self._object_lines(entry)
            if not self._visited.isdisjoint(entry.directories):
                contents.append("(shown above)")
            elif entry.directories:
                own_name, lines = self._directory_lines(entry, depth)
                contents += lines
                if entry.is_target and own_name:
                    name = own_name
        except SiteError as error:
            self.has_failures = True
            contents.append(f"! {error.status} ({error})" if str(error) else f"! {error.status}")
        if entry.directories:
            name += "/"
        heading = f"{name}  {self._session.shown(entry.url)}".rstrip()
        return [heading, *(_INDENT + line for line in contents)]

    def _object_lines(self, entry: DirectoryEntry) -> Iterator[str]:
        if not entry.explains:
            return
        for item in objects_in(self._session.document(entry.explains).blocks):
            *ancestors, name = item.path
            yield f"{_INDENT * len(ancestors)}- {name} ({item.id})"

    def _directory_lines(self, entry: DirectoryEntry, depth: int) -> tuple[str, list[str]]:
        """Return the name that a directory or a STAC API gives itself, and lines for its parts."""
        try:
            directory = self._read_directory(entry, depth)
        except JsonError:
            from hgs_gateway.client.stac import StacSite

            site = StacSite(self._session, entry.directories[-1])
            return site.name, ["- collection", *(f"{_INDENT}- {id}" for id in site.collections())]
        lines = [line for part in directory.entries for line in self.lines(part, depth + 1)]
        return directory.name, lines

    def _read_directory(self, entry: DirectoryEntry, depth: int) -> Directory:
        """Return an entry's directory, and begin to fetch the documents that it lists."""
        if depth > MAX_DEPTH or len(self._visited) > MAX_ENTRIES:
            raise SiteError(Status.ERROR, "too deep or too many to follow")
        self._visited.update(entry.directories)
        directory = self._session.directory(entry.directories)
        for part in directory.entries:  # Start on them all, so that a slow one holds up no other.
            for urls in (part.directories, part.explains):
                if urls:
                    with suppress(SiteError):
                        self._session.document(urls, seconds=0)
        return directory
