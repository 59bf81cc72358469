"""``hgs browse``"""

import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace

import click

from hgs_gateway.cli.output import say
from hgs_gateway.cli.search import FAILED, PARTIAL
from hgs_gateway.client.api import checked_timeout
from hgs_gateway.client.failures import JsonError
from hgs_gateway.client.objects import objects_in
from hgs_gateway.client.session import MAX_DEPTH, MAX_ENTRIES, Entry, Session
from hgs_gateway.http.outcomes import SiteError, Status


@click.command()
@click.argument("target")
@click.option(
    "--timeout", type=float, default=30, show_default=True, help="Seconds, for all sites together."
)
def browse(target: str, timeout: float) -> None:
    """Show a directory's tree, and each catalogue's Explain objects."""
    with closing(Session(checked_timeout(timeout))) as session:
        entry = session.target(target)
        session.deadline.renew()
        tree = _Tree(session)
        entry = session.advertised(entry) if entry.searches else entry
        if entry.is_target:
            entry = replace(entry, searches=(), directories=entry.searches + entry.directories)
        lines = list(tree.lines(entry, 0))
    for line in lines:
        say(line)
    if tree.failures:
        sys.exit(PARTIAL if len(lines) > 2 else FAILED)


class _Tree:
    def __init__(self, session: Session) -> None:
        self._session, self.failures = session, 0
        self._seen: set[str] = set()

    def lines(self, entry: Entry, depth: int) -> Iterator[str]:
        indent, name, inside = "  " * depth, entry.name, []
        try:
            if entry.problem:
                raise SiteError(Status.ERROR, entry.problem)
            self._session.require_source(entry.url)
            if not entry.directories and (warning := self._session.warning(entry.url)):
                inside.append(f"{indent}  ({warning})")
            if entry.explains:
                for item in objects_in(self._session.document(entry.explains)[1]):
                    inside.append(f"{indent}{'  ' * len(item.path)}- {item.path[-1]} ({item.id})")
            if entry.directories and not self._seen.isdisjoint(entry.directories):
                inside.append(f"{indent}  (shown above)")
            elif entry.directories:
                try:
                    own_name, entries = self._directory(entry, depth)
                except JsonError:
                    from hgs_gateway.client.stac import StacSite

                    site = StacSite(self._session, entry.directories[-1])
                    own_name, entries = site.name, []
                    inside += [
                        f"{indent}  - collection",
                        *(f"{indent}    - {id}" for id in site.collections()),
                    ]
                name = own_name if entry.is_target and own_name else name
                inside += [line for part in entries for line in self.lines(part, depth + 1)]
        except SiteError as error:
            self.failures += 1
            inside.append(f"{indent}  ! {error.status}{f' ({error})' * bool(str(error))}")
        address = self._session.shown(entry.url)
        yield f"{indent}{name}{'/' * bool(entry.directories)}  {address}".rstrip()
        yield from inside

    def _directory(self, entry: Entry, depth: int) -> tuple[str, list[Entry]]:
        if depth > MAX_DEPTH or len(self._seen) > MAX_ENTRIES:
            raise SiteError(Status.ERROR, "too deep or too many to follow")
        self._seen.update(entry.directories)
        name, entries = self._session.directory(entry.directories)
        for part in entries:  # Start on them all, so that a slow one holds up no other.
            for urls in filter(None, (part.directories, part.explains)):
                with suppress(SiteError):
                    self._session.document(urls, 0)
        return name, entries
