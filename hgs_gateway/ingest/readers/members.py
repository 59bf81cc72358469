"""The files that make up a source: one file, a folder, a glob, or a STAC tree."""

import glob
import os
import posixpath
import re
import stat
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import blake2b
from pathlib import Path
from typing import cast
from urllib.parse import unquote

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.jsonstream import JsonStream
from hgs_gateway.ingest.readers.packing import check_gzip
from hgs_gateway.ingest.report import Report

SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".json", ".geojson", ".ndjson", ".jsonl", ".geojsonl",
            ".geojsons", ".xml", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".geoparquet",
            ".gpkg", ".shp", ".zip", ".fgb", ".kml", ".kmz", ".jsonld"}  # fmt: skip
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")
_MAX_CATALOG_BYTES = 256 << 20
_NETWORK = re.compile(r"(?!file:)[a-z][a-z0-9+.-]+://", re.IGNORECASE)


Stamp = tuple[int, int, int]
"""A file's size, and when its content and its inode last changed."""


@dataclass
class Members:
    root: Path
    files: dict[str, Stamp] = field(default_factory=dict)
    """By their paths from the root."""
    folders: dict[str, Stamp] = field(default_factory=dict)
    """Those in which a new file would be found, and the missing files that links name."""
    is_single: bool = False
    base: str = ""
    """The address of the root folder, if a STAC catalog there has one as its ``self`` link."""
    passed_over: list[tuple[str, str, bool]] = field(default_factory=list)
    """What was left out: why, what, and whether records were lost by it."""
    unlisted: list[str] = field(default_factory=list)
    """The files and folders that could not be looked at. The root's name is empty."""
    has_broken_catalog: bool = False
    """Whether a STAC catalog in the tree could not be read, so that its links are unknown."""
    _seen: set[object] = field(default_factory=set)

    def digest(self) -> str:
        listed = repr([*self.files.items(), *self.passed_over])
        return blake2b(listed.encode(), digest_size=12).hexdigest()

    def path(self, name: str) -> Path:
        return (
            Path(os.path.normpath(path))
            if ".." in (path := self.root / name).parts[len(self.root.parts) :]
            else path
        )

    @property
    def is_complete(self) -> bool:
        """Whether everything that might lead to a file could be read."""
        return not (self.unlisted or self.has_broken_catalog)

    def may_be_hidden(self, name: str) -> bool:
        """Tell whether a file that is not among these may be missing only for want of a look."""
        for unlisted in map(shown, self.unlisted):
            if unlisted in ("", name) or name.startswith(f"{unlisted}/"):
                return True
        return self.has_broken_catalog and not _is_deleted(self.path(name))

    def pass_over(self, why: str, name: str, *, is_loss: bool) -> None:
        self.passed_over.append((why, shown(name), is_loss))

    def is_new(self, name: str, status: os.stat_result) -> bool:
        """Links may lead to a file twice, or in a circle."""
        is_sure = status.st_ino and (status.st_nlink == 1 or stat.S_ISDIR(status.st_mode))
        key = (status.st_dev, status.st_ino) if is_sure else os.path.realpath(self.root / name)
        is_new = key not in self._seen
        self._seen.add(key)
        return is_new


def shown(name: str) -> str:
    """A file's name need not be text."""
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")


def stamp_of(path: str | Path, status: os.stat_result | None = None) -> Stamp | None:
    """None if it is not there. A Shapefile's covers the files beside it."""
    try:
        status = status or os.stat(path)  # noqa: PTH116 (a Path costs more than the call)
    except (OSError, ValueError):
        return None
    stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    if (text := str(path))[-4:].lower() == ".shp":
        beside = (text[:-4] + s for suffix in _SIDECARS for s in (suffix, suffix.upper()))
        sizes, modified, changed = zip(stamp, *filter(None, map(stamp_of, beside)), strict=True)
        return sum(sizes), max(modified), max(changed)
    return stamp


def _is_deleted(path: Path) -> bool:
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        # A link to nothing may lead to a disk that is away.
        return not any(folder.is_symlink() and not folder.exists() for folder in path.parents)
    except OSError:
        return False
    return False


def is_pattern(path: Path) -> bool:
    return not os.path.lexists(path) and bool(re.search(r"[*?[]", str(path)))


def fixed_part(pattern: Path) -> Path:
    return next(folder for folder in pattern.parents if not is_pattern(folder))


def members_of(source: Path) -> Members:
    if is_pattern(source):
        members = Members(fixed_part(source))
        found = glob.glob(  # noqa: PTH207 (Path.glob would take hidden files)
            str(source.relative_to(members.root)), root_dir=members.root, recursive=True
        )
        if not found:
            raise SourceError(f"{source}: no file matches")
        for name in {"", *map(os.path.dirname, found)}:
            members.folders[name] = stamp_of(members.root / name) or (0, 0, 0)
        names = [Path(name).as_posix() for name in sorted(found)]
        _gather(names, members, by_suffix=source.suffix in ("", ".*"))
        return members
    try:
        status = source.stat()
    except (OSError, ValueError) as error:
        raise SourceError(f"{source}: {getattr(error, 'strerror', error)}") from None
    if source.is_dir():
        _gather([""], members := Members(source), by_suffix=True)
        for name in members.files.keys() & {"catalog.json", "collection.json"}:
            members.base = members.base or _base_in(_links(source / name))
        return members
    if not source.is_file():
        raise SourceError(f"{source}: not a file or a folder")
    members = Members(source.parent, {source.name: cast(Stamp, stamp_of(source, status))})
    members.is_new(source.name, status)
    _follow_links(members, source.name)
    members.is_single = len(members.files) == 1 and not members.passed_over
    return members


def _gather(names: list[str], members: Members, *, by_suffix: bool) -> None:
    root, beside = str(members.root), set(names)
    for name in names:
        path, lower = f"{root}/{name}", name.lower().removesuffix(".gz")
        suffix = os.path.splitext(lower)[1]  # noqa: PTH122
        is_read = suffix in SUFFIXES or not by_suffix
        if name[:-3].endswith("_MTL.") and _is_second_form(name, beside):
            continue
        try:
            if not members.is_new(name, status := os.stat(path)):  # noqa: PTH116
                continue
            if not stat.S_ISDIR(status.st_mode):
                if is_read and stat.S_ISREG(status.st_mode):
                    members.files[name] = cast(Stamp, stamp_of(path, status))
                else:
                    _pass_over(name, suffix, members, is_read=is_read)
            elif suffix != ".segments":
                members.folders[name] = cast(Stamp, stamp_of(path, status))
                above, inside = name and f"{name}/", sorted(os.listdir(path))  # noqa: PTH208
                inside = [above + n for n in inside if not n.startswith((".", "~$", "__MACOSX"))]
                _gather(inside, members, by_suffix=True)
        except FileNotFoundError:
            if os.path.lexists(path):  # A link to nothing, perhaps to a disk that is away.
                _pass_over(name, suffix, members, is_read=is_read)
                members.unlisted.append(name)
        except OSError as error:
            members.pass_over(str(error.strerror), name or ".", is_loss=True)
            members.unlisted.append(name)


def _is_second_form(name: str, beside: set[str]) -> bool:
    """Landsat gives one scene's metadata as JSON, XML and text."""
    better = {"xml": ["json"], "txt": ["json", "xml"]}.get(name[-3:], [])
    return any(name[:-3] + suffix in beside for suffix in better)


def _pass_over(name: str, suffix: str, members: Members, *, is_read: bool) -> None:
    if is_read:
        members.pass_over("not a file that can be read", name, is_loss=True)
    elif suffix in (".db", ".sqlite3"):
        members.pass_over("a database is a source of its own", name, is_loss=False)
    elif (
        suffix not in (*_SIDECARS, ".toml", ".lock", ".draft")
        and not (members.root / name).with_suffix(".lock").exists()
    ):
        members.pass_over("not named as a catalogue file is, so not read", name, is_loss=False)


def _follow_links(members: Members, first: str) -> None:
    """Add what a STAC catalog or collection links to on disk. Nothing is ever fetched."""
    pending, root = [first], str(members.root)
    while pending:
        catalog = pending.pop()
        if (links := _links(members.path(catalog))) is None and catalog != first:
            members.has_broken_catalog = True
        folder = posixpath.dirname(catalog)
        members.base = _base_in(links) if catalog == first else members.base
        for rel, href in (link for link in links or () if link[0] != "self"):
            if _NETWORK.match(href):
                members.pass_over(
                    "a link to the network, so not followed", href[:200], is_loss=True
                )
                continue
            href = href.removeprefix("file://").replace("\0", "")
            for text in href, unquote(href):
                name = posixpath.normpath(posixpath.join(folder, text))
                name = Path(os.path.relpath(name, root)).as_posix() if name[0] == "/" else name
                with suppress(OSError, ValueError):
                    path = os.path.normpath(f"{root}/{name}")
                    if stat.S_ISREG((status := os.stat(path)).st_mode):  # noqa: PTH116
                        break
            else:
                what = f"{catalog}: {href[:200]}"
                members.pass_over("a link to a file that is not there", what, is_loss=True)
                members.folders[name] = (0, 0, 0)
                continue
            if members.is_new(name, status):
                members.files[name] = cast(Stamp, stamp_of(path, status))
                pending += [name] * (rel == "child")


def _base_in(links: list[tuple[str, str]] | None) -> str:
    own = (href for rel, href in links or () if rel == "self" and _NETWORK.match(href))
    return next((href[: href.partition("?")[0].rindex("/") + 1] for href in own), "")


def _links(path: Path) -> list[tuple[str, str]] | None:
    """None if it is no catalog. If it cannot be read, reading its rows will say why."""
    reading, held = InputFile(path, Report()), {}
    try:
        if not reading.head().startswith("{") or path.stat().st_size > _MAX_CATALOG_BYTES:
            return None
        check_gzip(reading)
        with reading.text() as text:
            stream = JsonStream(text)
            for key in stream.keys():  # noqa: SIM118
                if key in ("features", "geometry"):
                    return None
                held[key] = stream.value()
    except (SourceError, OSError, ValueError):
        return None
    if not isinstance(links := held.get("links"), list) or "stac_version" not in held:
        return None
    found = [link for link in links if isinstance(link, dict)]
    return [
        (link["rel"], str(link.get("href")))
        for link in found
        if link.get("rel") in ("child", "item", "self")
    ]
