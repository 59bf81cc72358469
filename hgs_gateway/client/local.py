"""Targets on this machine: a hotlist, or a catalogue or configuration searched in process."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from urllib.parse import unquote_to_bytes, urlsplit

from hgs_gateway.client.background import in_background
from hgs_gateway.config.credentials import hide_password
from hgs_gateway.config.loader import load
from hgs_gateway.config.locations import is_url
from hgs_gateway.config.settings import Config
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import HgsError
from hgs_gateway.formats.rfc822 import Block, write_blocks
from hgs_gateway.http.environ import read_request
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, whole_reply
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import Response
from hgs_gateway.model.deadline import Client, working_for
from hgs_gateway.protocols.hgs.advertise import directory
from hgs_gateway.protocols.hgs.explain import explanation
from hgs_gateway.protocols.hgs.replies import PREAMBLE, Style, error_reply
from hgs_gateway.protocols.hgs.search import search
from hgs_gateway.protocols.hgs.summary import summary


def is_hotlist(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            start = file.read(200).replace(b"\0", b"")
    except (OSError, ValueError):
        return False
    return bool(re.match(rb"\W*(?:version|name|searchuri|directoryuri) *:", start, re.IGNORECASE))


def read_hotlist(path: Path, most_bytes: int) -> Response:
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        data = data.decode("utf-16", "replace").encode()
    return Response(
        str(path), 200, "", iter([data[at : at + 65536] for at in range(0, len(data), 65536)])
    )


def _document(blocks: list[Block]) -> Reply:
    style = Style()
    return whole_reply(200, style.headers(), style.encode(write_blocks(blocks)))


class LocalSite:
    """Answers as the gateway would over HTTP, to somebody who may read its files anyway."""

    def __init__(self, target: str) -> None:
        from hgs_gateway.engine.readiness import make_ready, why_down
        from hgs_gateway.sources.discovery import for_sources

        config = load(target) if target.lower().endswith(".toml") else for_sources([target])
        settings = config.settings
        catalogues = {
            key: replace(c, allow=None, users=None) for key, c in settings.catalogues.items()
        }
        site = replace(
            settings.site, url="", max_records=None, count_seconds=settings.site.search_seconds
        )
        self._site = Site(Config(replace(settings, site=site, catalogues=catalogues), config.path))
        self.address = hide_password(target) if is_url(target) else Path(target).absolute().as_uri()
        self._readiness = {
            key: make_ready(catalogue, shown=True)
            for key, catalogue in self._site.catalogues.items()
        }
        for state in self._readiness.values():
            if state.error and not config.path:  # Whoever names a file wants it as it is now.
                raise state.error
        # A database or an API may be slow to answer, so nothing waits for it but its own search.
        self._probes = {
            key: in_background(partial(why_down, catalogue))
            for key, catalogue in self._site.catalogues.items()
            if not catalogue.is_indexed
        }

    def warning(self, key: str) -> str:
        """Return why a catalogue, or a part of a collection, does not answer from its source."""
        if key not in self._site.catalogues and key not in self._site.collections:
            return ""
        warnings = []
        for catalogue in self._site.searchable(key).catalogues:
            state = self._readiness[catalogue.key]
            if state.error and not state.has_failed:
                warnings.append(f"{catalogue.key} answers as it was last indexed: {state.error}")
            elif state.error and key in self._site.collections:  # Else `require_source` says it.
                warnings.append(f"{catalogue.key}: {state.error}")
        return "; ".join(warnings)

    def require_source(self, key: str, seconds: float) -> None:
        """Raise SiteError if a catalogue cannot answer, or does not say in time that it can."""
        if key not in self._site.catalogues:
            return
        if self._readiness[key].has_failed:
            raise SiteError(Status.ERROR, str(self._readiness[key].error))
        try:
            cause = self._probes[key].result(seconds) if key in self._probes else None
        except TimeoutError:
            raise SiteError(Status.TIMED_OUT) from None
        if cause:
            raise SiteError(Status.ERROR, cause)

    def remarks(self) -> Iterator[str]:
        """What was guessed or lost in reading the sources, which the answers depend on."""
        for key, catalogue in self._site.catalogues.items():
            with suppress(HgsError):  # The search has told of it.
                self.require_source(key, 0)
                lines = catalogue.source.reading_notes()
                yield from (line if line[0] == " " else f"{key}: {line}" for line in lines)

    @contextmanager
    def open(self, url: str) -> Iterator[Response]:
        parts = urlsplit(url)
        environ = {
            "wsgi.url_scheme": parts.scheme,
            "HTTP_HOST": parts.netloc,
            "PATH_INFO": unquote_to_bytes(parts.path).decode("latin-1"),
            "QUERY_STRING": parts.query,
        }
        request = read_request(environ, lambda count: b"", self._site.settings)
        kind, _, name = request.path[1:].removesuffix("hgs.txt").partition("/")
        try:
            with working_for(Client(parts.path)):  # Each catalogue counts as a visitor of its own.
                if kind == "search":
                    reply = search(self._site, request, name or None)
                elif kind == "summary":
                    reply = summary(self._site, request, name or None)
                elif kind == "explain":
                    catalogue = self._site.catalogue(name.removesuffix(".txt"))
                    blocks = explanation(self._site, catalogue, request.addresses)
                    reply = _document(blocks or [PREAMBLE])
                else:
                    key = name.rstrip("/") or None
                    reply = _document(
                        directory(self._site, request.addresses, key, asks_sources=False)
                    )
        except HgsError as error:
            reply = error_reply(request, for_visitor(error))
        with closing(reply):
            yield Response(url, reply.status, reply.headers["Content-Type"], iter(reply))

    def close(self) -> None:
        self._site.close()
