"""The static pages of a published site."""

from collections.abc import Iterator
from pathlib import Path

from hgs_gateway.engine.site import Site
from hgs_gateway.errors import OperatorError, UnavailableError
from hgs_gateway.formats.hgs_values import HGS_VERSION
from hgs_gateway.formats.rfc822 import write_blocks
from hgs_gateway.http.messages import Addresses
from hgs_gateway.protocols.hgs.advertise import directory
from hgs_gateway.protocols.hgs.explain import explanation

SCRIPT = "cgi-bin/hgs.cgi"
# A file that does not begin like this is somebody else's, and is never removed.
_START_OF_OUR_PAGES = f"Version: {HGS_VERSION}\nName: ".encode()


def pages(site: Site, url: str) -> Iterator[tuple[str, str]]:
    """Yield the path and the text of each directory and Explain page of a site."""
    addresses = Addresses(f"{url}/{SCRIPT}", url)
    yield "hgs.txt", write_blocks(directory(site, addresses))
    for key in site.collections:
        yield f"collections/{key}/hgs.txt", write_blocks(directory(site, addresses, key))
    for key, catalogue in site.catalogues.items():
        try:
            blocks = explanation(site, catalogue, addresses)
        except UnavailableError:  # Its old page goes too, as it may show what has been withdrawn.
            continue
        if blocks:
            yield f"explain/{key}.txt", write_blocks(blocks)


def write_site(folder: Path, files: dict[str, str]) -> None:
    """Write each file whole or not at all, and remove the pages of what the site no longer has."""
    for name, text in files.items():
        _write_file(folder / name, text.encode(), mode=0o755 if name == SCRIPT else 0o644)
    _make_folder(folder / "explain")
    for path in [*folder.glob("explain/*.txt"), *folder.glob("collections/*/hgs.txt")]:
        is_wanted = path.relative_to(folder).as_posix() in files
        if not is_wanted and path.read_bytes().startswith(_START_OF_OUR_PAGES):
            path.unlink()


def _write_file(path: Path, data: bytes, mode: int) -> None:
    """Replace a file in one step, so that the web server never sends half of it."""
    if path.is_file() and path.read_bytes() == data:
        return  # Its date and ETag stay, and so do copies in caches.
    _make_folder(path.parent)
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.write_bytes(data)
        draft.chmod(mode)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _make_folder(folder: Path) -> None:
    """Make a folder and any missing parents, open to the web server whatever the umask."""
    if not folder.exists():
        _make_folder(folder.parent)
        folder.mkdir()
        folder.chmod(0o755)
    elif not folder.is_dir():
        raise OperatorError(f"{folder} is in the way: it is not a folder")
