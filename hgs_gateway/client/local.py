"""Open local targets: a hotlist, or a catalogue or configuration to be searched in process."""

import codecs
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
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import Response
from hgs_gateway.model.deadline import Client, working_for
from hgs_gateway.protocols.hgs.advertise import directory
from hgs_gateway.protocols.hgs.explain import explanation
from hgs_gateway.protocols.hgs.replies import PREAMBLE, Style, error_reply
from hgs_gateway.protocols.hgs.search import search
from hgs_gateway.protocols.hgs.summary import summary

# A hotlist begins with one of these fields, perhaps after a byte-order mark.
_HOTLIST_START = re.compile(rb"\W*(?:version|name|searchuri|directoryuri) *:", re.IGNORECASE)
_SNIFFED_BYTES = 200
_CHUNK_BYTES = 64 << 10


def is_hotlist(path: Path) -> bool:
    """Tell whether a file begins as an ``hgs.txt`` does, in UTF-8 or UTF-16."""
    try:
        with path.open("rb") as file:
            start = file.read(_SNIFFED_BYTES).replace(b"\0", b"")
    except (OSError, ValueError):
        return False
    return bool(_HOTLIST_START.match(start))


def read_hotlist(path: Path, max_bytes: int) -> Response:
    """Return a hotlist as if a site had sent it. One byte too many is read, to show an excess."""
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    chunks = [data[start : start + _CHUNK_BYTES] for start in range(0, len(data), _CHUNK_BYTES)]
    return Response(str(path), 200, "", iter(chunks))


def _read_no_body(_size: int) -> bytes:
    return b""


def _document_reply(blocks: list[Block]) -> Reply:
    style = Style()
    return whole_reply(200, style.headers(), style.encode(write_blocks(blocks)))


def _unrestricted(config: Config) -> Config:
    """Return a configuration without its public address, and without what restrains visitors."""
    settings = config.settings
    catalogues = {
        key: replace(catalogue, allow=None, users=None)
        for key, catalogue in settings.catalogues.items()
    }
    site = replace(
        settings.site, url="", max_records=None, count_seconds=settings.site.search_seconds
    )
    return Config(replace(settings, site=site, catalogues=catalogues), config.path)


class LocalSite:
    """It answers as the gateway would over HTTP, to somebody who may read its files anyway."""

    def __init__(self, target: str) -> None:
        from hgs_gateway.engine.readiness import make_ready, why_down
        from hgs_gateway.sources.discovery import for_sources

        config = load(target) if target.lower().endswith(".toml") else for_sources([target])
        self._site = Site(_unrestricted(config))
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

    def reading_notes(self) -> Iterator[str]:
        """Yield lines on what was guessed or lost in reading the sources. Answers depend on it."""
        for key, catalogue in self._site.catalogues.items():
            with suppress(HgsError):  # The search has told of it.
                self.require_source(key, seconds=0)
                for line in catalogue.source.reading_notes():
                    is_continuation = line.startswith(" ")
                    yield line if is_continuation else f"{key}: {line}"

    @contextmanager
    def open(self, url: str) -> Iterator[Response]:
        """Answer a request for one of this site's ``local://`` addresses."""
        parts = urlsplit(url)
        environ = {
            "wsgi.url_scheme": parts.scheme,
            "HTTP_HOST": parts.netloc,
            "PATH_INFO": unquote_to_bytes(parts.path).decode("latin-1"),
            "QUERY_STRING": parts.query,
        }
        request = read_request(environ, _read_no_body, self._site.settings)
        try:
            with working_for(Client(parts.path)):  # Each catalogue counts as a visitor of its own.
                reply = self._answer(request)
        except HgsError as error:
            reply = error_reply(request, for_visitor(error))
        with closing(reply):
            yield Response(url, reply.status, reply.headers["Content-Type"], iter(reply))

    def _answer(self, request: Request) -> Reply:
        """Answer a request for a search, a summary, an Explain page or else a directory."""
        route, _, name = request.path.removeprefix("/").removesuffix("hgs.txt").partition("/")
        if route == "search":
            return search(self._site, request, name or None)
        if route == "summary":
            return summary(self._site, request, name or None)
        if route == "explain":
            catalogue = self._site.catalogue(name.removesuffix(".txt"))
            blocks = explanation(self._site, catalogue, request.addresses)
            return _document_reply(blocks or [PREAMBLE])
        key = name.rstrip("/") or None
        return _document_reply(directory(self._site, request.addresses, key, asks_sources=False))

    def close(self) -> None:
        self._site.close()
