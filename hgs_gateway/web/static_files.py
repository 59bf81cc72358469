"""The page's own files, and Leaflet's from the package that it comes in."""

import gzip
from functools import cache
from importlib import import_module
from pathlib import Path

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.http.messages import Reply, Request, cacheable

_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".json": "application/json"}
_OUR_FILES = (
    "page.css",
    "land.json",
    "countries.json",
    "map.js",
    "area.js",
    "form.js",
    "overview.js",
)
_LEAFLET_FILES = ("leaflet.css", "leaflet.js")
_CACHE_SECONDS = 24 * 60 * 60


def static_file(_site: Site, request: Request, name: str) -> Reply:
    """Send one of the listed files, compressed if the client can take that."""
    if name not in _OUR_FILES and name not in _LEAFLET_FILES:
        raise RequestError("There is no such file.", 404)
    headers = {
        "Content-Type": f"{_MEDIA_TYPES[Path(name).suffix]}; charset=utf-8",
        "Vary": "Accept-Encoding",
    }
    wants_gzip = request.preferred("accept-encoding", ("identity", "gzip")) == "gzip"
    if wants_gzip:
        headers["Content-Encoding"] = "gzip"
    body, modified = _read(name, gzipped=wants_gzip)
    return cacheable(request, headers, body, _CACHE_SECONDS, modified)


@cache
def _read(name: str, *, gzipped: bool) -> tuple[bytes, float]:
    """Return a file's content, and when it was last modified."""
    if name in _OUR_FILES:
        path = Path(__file__).parent / "static" / name
    else:
        path = Path(import_module("xstatic.pkg.leaflet").BASE_DIR) / name
    body = path.read_bytes()
    if gzipped:  # With no time in it, every process gives the same bytes, and so the same ETag.
        body = gzip.compress(body, compresslevel=6, mtime=0)
    return body, path.stat().st_mtime
