"""Find the files that make up a source: one file, a folder, a glob, or a STAC tree.

A folder may have a great many files, so the loops here use strings and `os`: making a Path costs
more than the system call does.
"""

import glob
import os
import posixpath
import re
import stat
from contextlib import suppress
from dataclasses import dataclass, field
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple, cast
from urllib.parse import unquote

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers.stac_links import Link, base_address, links_in

SUFFIXES = {
    ".csv", ".tsv", ".tab", ".txt", ".json", ".geojson", ".ndjson", ".jsonl", ".geojsonl",
    ".geojsons", ".xml", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".geoparquet",
    ".gpkg", ".shp", ".zip", ".fgb", ".kml", ".kmz", ".jsonld",
}  # fmt: skip
"""The files in a folder that are read, with or without a further ``.gz``."""
_SHAPEFILE_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")
_GATEWAY_SUFFIXES = (".toml", ".lock", ".draft")
_HIDDEN_PREFIXES = (".", "~$", "__MACOSX")  # Excel's lock files start with "~$".
# Landsat gives one scene's metadata as JSON, XML and text. These forms are preferred to each.
_BETTER_LANDSAT_FORMS = {"xml": ["json"], "txt": ["json", "xml"]}
_MAX_HREF_SHOWN = 200

Stamp = tuple[int, int, int]
"""A file's size, and when its content and its inode last changed, in nanoseconds."""
_NOT_THERE: Stamp = (0, 0, 0)


class PassedOver(NamedTuple):
    """A file, folder or link that was left out of a source."""

    why: str
    what: str
    is_loss: bool
    """Whether records were lost by it."""


@dataclass
class Members:
    """The files of one source, as one look at the disk found them."""

    root: Path
    files: dict[str, Stamp] = field(default_factory=dict)
    """The files to read, by their paths from the root."""
    folders: dict[str, Stamp] = field(default_factory=dict)
    """The folders in which a new file would be found, and the missing files that links name."""
    is_single: bool = False
    """Whether the source is one file, which links to no others."""
    base: str = ""
    """The address of the root folder, if a STAC catalog there has one as its ``self`` link."""
    passed_over: list[PassedOver] = field(default_factory=list)
    unlisted: list[str] = field(default_factory=list)
    """The files and folders that could not be looked at. The root's name is empty."""
    has_broken_catalog: bool = False
    """Whether a STAC catalog in the tree could not be read, so that its links are unknown."""
    _seen: set[object] = field(default_factory=set)

    def digest(self) -> str:
        """Return a text that changes when any file does. Indexes store it, so its form is fixed."""
        listed = repr([*self.files.items(), *map(tuple, self.passed_over)])
        return blake2b(listed.encode(), digest_size=12).hexdigest()

    def path(self, name: str) -> Path:
        """Return the path of a file. A STAC link may have led to it by way of ``..``."""
        path = self.root / name
        below_root = path.parts[len(self.root.parts) :]
        return Path(os.path.normpath(path)) if ".." in below_root else path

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
        """Note that something was left out."""
        self.passed_over.append(PassedOver(why, shown(name), is_loss))

    def visit(self, name: str, status: os.stat_result) -> bool:
        """Note a file or folder as seen, and return whether this was the first time.

        Links may lead to a file twice, or in a circle.
        """
        # Hard links are files of their own, and some file systems have no inode numbers.
        is_known_by_inode = status.st_ino and (status.st_nlink == 1 or stat.S_ISDIR(status.st_mode))
        if is_known_by_inode:
            key: object = (status.st_dev, status.st_ino)
        else:
            key = os.path.realpath(self.root / name)
        is_first = key not in self._seen
        self._seen.add(key)
        return is_first


def shown(name: str) -> str:
    """Return a file's name as text, with escapes for any bytes in it that are not UTF-8."""
    return name if name.isascii() else os.fsencode(name).decode(errors="backslashreplace")


def stamp_of(path: str | Path, status: os.stat_result | None = None) -> Stamp | None:
    """Return a file's stamp, or None if it is not there. A Shapefile's covers its sidecars."""
    try:
        status = status or os.stat(path)  # noqa: PTH116
    except (OSError, ValueError):
        return None
    stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
    name = str(path)
    if not name.lower().endswith(".shp"):
        return stamp
    stem = name[: -len(".shp")]
    stamps = [stamp]
    for suffix in _SHAPEFILE_SIDECARS:
        for spelling in suffix, suffix.upper():
            if sidecar_stamp := stamp_of(stem + spelling):
                stamps.append(sidecar_stamp)
    sizes, modified, changed = zip(*stamps, strict=True)
    return sum(sizes), max(modified), max(changed)


def _is_deleted(path: Path) -> bool:
    """Tell whether a file is surely gone, and not only out of reach."""
    try:
        path.lstat()
    except (FileNotFoundError, NotADirectoryError):
        # A link to nothing may lead to a disk that is away.
        return not any(folder.is_symlink() and not folder.exists() for folder in path.parents)
    except OSError:
        return False
    return False


def is_pattern(path: Path) -> bool:
    """Tell whether a path is a glob. A file that really has such a name is not one."""
    return not os.path.lexists(path) and bool(re.search(r"[*?[]", str(path)))


def fixed_part(pattern: Path) -> Path:
    """Return the deepest folder of a glob that has no wildcard in its path."""
    return next(folder for folder in pattern.parents if not is_pattern(folder))


def members_of(source: Path) -> Members:
    """List the files of a source, or raise SourceError if there is no such source."""
    if is_pattern(source):
        return _members_of_glob(source)
    try:
        status = source.stat()
    except (OSError, ValueError) as error:
        raise SourceError(f"{source}: {getattr(error, 'strerror', error)}") from None
    if source.is_dir():
        return _members_of_folder(source)
    if not source.is_file():
        raise SourceError(f"{source}: not a file or a folder")
    members = Members(source.parent, {source.name: cast(Stamp, stamp_of(source, status))})
    members.visit(source.name, status)
    _follow_links(members, source.name)
    members.is_single = len(members.files) == 1 and not members.passed_over
    return members


def _members_of_glob(pattern: Path) -> Members:
    """List the files that a pattern matches, with the folders to watch for new ones.

    A pattern that gives a suffix is trusted, even if that is not one of `SUFFIXES`.
    """
    members = Members(fixed_part(pattern))
    matches = glob.glob(  # noqa: PTH207 (Path.glob would take hidden files)
        str(pattern.relative_to(members.root)), root_dir=members.root, recursive=True
    )
    if not matches:
        raise SourceError(f"{pattern}: no file matches")
    for folder in {"", *map(os.path.dirname, matches)}:
        members.folders[folder] = stamp_of(members.root / folder) or _NOT_THERE
    names = [Path(name).as_posix() for name in sorted(matches)]
    _gather(names, members, by_suffix=pattern.suffix in ("", ".*"))
    return members


def _members_of_folder(folder: Path) -> Members:
    members = Members(folder)
    _gather([""], members, by_suffix=True)
    for name in members.files.keys() & {"catalog.json", "collection.json"}:
        members.base = members.base or base_address(links_in(folder / name))
    return members


def _gather(names: list[str], members: Members, *, by_suffix: bool) -> None:
    """Add these files, and all that is in these folders.

    If they are chosen `by_suffix`, a file is read only if its suffix is one of `SUFFIXES`.
    """
    root = str(members.root)
    siblings = set(names)
    for name in names:
        if "_MTL." in name and _has_a_better_landsat_form(name, siblings):
            continue
        path = f"{root}/{name}"
        _, suffix = os.path.splitext(name.lower().removesuffix(".gz"))  # noqa: PTH122
        is_wanted = suffix in SUFFIXES or not by_suffix
        try:
            _add_entry(members, name, path, suffix, is_wanted=is_wanted)
        except FileNotFoundError:
            if os.path.lexists(path):  # A link to nothing, perhaps to a disk that is away.
                _leave_out(name, suffix, members, is_wanted=is_wanted)
                members.unlisted.append(name)
        except OSError as error:
            members.pass_over(str(error.strerror), name or ".", is_loss=True)
            members.unlisted.append(name)


def _add_entry(members: Members, name: str, path: str, suffix: str, *, is_wanted: bool) -> None:
    """Add one file or folder, or raise OSError if it cannot be looked at."""
    status = os.stat(path)  # noqa: PTH116
    if not members.visit(name, status):
        return
    if stat.S_ISDIR(status.st_mode):
        if suffix == ".segments":  # It is part of an index.
            return
        members.folders[name] = cast(Stamp, stamp_of(path, status))
        prefix = f"{name}/" if name else ""
        entries = sorted(os.listdir(path))  # noqa: PTH208
        inside = [prefix + entry for entry in entries if not entry.startswith(_HIDDEN_PREFIXES)]
        _gather(inside, members, by_suffix=True)
    elif is_wanted and stat.S_ISREG(status.st_mode):
        members.files[name] = cast(Stamp, stamp_of(path, status))
    else:
        _leave_out(name, suffix, members, is_wanted=is_wanted)


def _has_a_better_landsat_form(name: str, siblings: set[str]) -> bool:
    scene, _, form = name.rpartition("_MTL.")
    better_forms = _BETTER_LANDSAT_FORMS.get(form, [])
    return any(f"{scene}_MTL.{better}" in siblings for better in better_forms)


def _leave_out(name: str, suffix: str, members: Members, *, is_wanted: bool) -> None:
    """Say why a file is not read, unless it is a Shapefile's sidecar or the gateway's own."""
    if is_wanted:
        members.pass_over("not a file that can be read", name, is_loss=True)
    elif suffix in (".db", ".sqlite3"):
        members.pass_over("a database is a source of its own", name, is_loss=False)
    elif suffix not in _SHAPEFILE_SIDECARS and suffix not in _GATEWAY_SUFFIXES:
        is_an_index = (members.root / name).with_suffix(".lock").exists()
        if not is_an_index:
            members.pass_over("not named as a catalogue file is, so not read", name, is_loss=False)


def _follow_links(members: Members, first: str) -> None:
    """Add what a STAC catalog or collection links to on disk. Nothing is ever fetched."""
    root = str(members.root)
    pending = [first]
    while pending:
        catalog = pending.pop()
        links = links_in(members.path(catalog))
        if catalog == first:
            members.base = base_address(links)
        elif links is None:
            members.has_broken_catalog = True
        for link in links or ():
            if link.rel == "self":
                continue
            added = _add_linked_file(members, root, catalog, link)
            if added and link.rel == "child":
                pending.append(added)


def _add_linked_file(members: Members, root: str, catalog: str, link: Link) -> str | None:
    """Add the file that a catalog links to, and return its name if it is there and is new."""
    if link.is_on_network:
        why = "a link to the network, so not followed"
        members.pass_over(why, link.href[:_MAX_HREF_SHOWN], is_loss=True)
        return None
    href = link.href.removeprefix("file://").replace("\0", "")
    folder = posixpath.dirname(catalog)
    for spelling in href, unquote(href):  # Not every writer escapes its links.
        name = posixpath.normpath(posixpath.join(folder, spelling))
        if name.startswith("/"):
            name = Path(os.path.relpath(name, root)).as_posix()
        path = os.path.normpath(f"{root}/{name}")
        status = _status_of_regular_file(path)
        if status is None:
            continue
        if not members.visit(name, status):
            return None
        members.files[name] = cast(Stamp, stamp_of(path, status))
        return name
    what = f"{catalog}: {href[:_MAX_HREF_SHOWN]}"
    members.pass_over("a link to a file that is not there", what, is_loss=True)
    members.folders[name] = _NOT_THERE
    return None


def _status_of_regular_file(path: str) -> os.stat_result | None:
    with suppress(OSError, ValueError):
        status = os.stat(path)  # noqa: PTH116
        if stat.S_ISREG(status.st_mode):
            return status
    return None
