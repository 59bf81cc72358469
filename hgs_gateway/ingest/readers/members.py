"""The files that make up a source: one file, a folder, a glob, or a STAC tree."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.jsonstream import JsonStream
from hgs_gateway.ingest.report import Report

SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".json", ".geojson", ".ndjson", ".jsonl", ".geojsonl",
            ".geojsons", ".xml", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".geoparquet",
            ".gpkg", ".shp", ".zip", ".fgb"}  # fmt: skip
_SIDECARS = (".dbf", ".shx", ".prj", ".cpg")
_MAX_CATALOG_BYTES = 256 << 20


@dataclass
class Members:
    root: Path
    """Files are named from here."""
    files: list[Path] = field(default_factory=list)
    is_single: bool = False
    passed_over: list[tuple[str, str, bool]] = field(default_factory=list)
    """What was left out: why, what, and whether records were lost by it."""

    def name(self, path: Path) -> str:
        name = Path(os.path.relpath(path, self.root)).as_posix()
        return os.fsencode(name).decode(errors="replace")

    def stamps(self) -> Iterator[tuple[str, int, int, int]]:
        for path in self.files:
            beside = _SIDECARS if path.suffix.lower() == ".shp" else ()
            for file in (
                path,
                *(path.with_suffix(s) for suffix in beside for s in (suffix, suffix.upper())),
            ):
                try:
                    status = file.stat()
                except OSError:
                    continue
                yield self.name(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns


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
        _gather(
            [members.root / name for name in sorted(found)],
            members,
            set(),
            by_suffix=source.suffix in ("", ".*"),
        )
        return members
    try:
        source.stat()
    except (OSError, ValueError) as error:
        raise SourceError(f"{source}: {getattr(error, 'strerror', error)}") from None
    if source.is_dir():
        members = Members(source)
        _gather([source], members, set(), by_suffix=True)
        return members
    if not source.is_file():
        raise SourceError(f"{source}: not a file or a folder")
    members = Members(source.parent, [source])
    _follow_links(members)
    members.is_single = len(members.files) == 1 and not members.passed_over
    return members


def _gather(paths: list[Path], members: Members, seen: set[Path], *, by_suffix: bool) -> None:
    for path in paths:
        real = Path(os.path.realpath(path))
        if real in seen:  # Links may lead in a circle.
            continue
        seen.add(real)
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        try:
            if path.is_dir():
                inside = [
                    p
                    for p in sorted(path.iterdir())
                    if not p.name.startswith((".", "~$", "__MACOSX"))
                ]
                _gather(inside, members, seen, by_suffix=True)
            elif suffix in SUFFIXES or not by_suffix:
                if path.is_file():
                    members.files.append(path)
                else:
                    members.passed_over.append(
                        ("not a file that can be read", members.name(path), True)
                    )
            elif suffix in (".db", ".sqlite3"):
                members.passed_over.append(
                    ("a database is a source of its own", members.name(path), False)
                )
            elif (
                suffix not in (*_SIDECARS, ".toml", ".lock", ".draft")
                and not path.with_suffix(".lock").exists()
            ):
                members.passed_over.append(
                    ("not named as a catalogue file is, so not read", members.name(path), False)
                )
        except OSError as error:
            members.passed_over.append((str(error.strerror), members.name(path), True))


def _follow_links(members: Members) -> None:
    """Add what a STAC catalog or collection links to on disk. Nothing is ever fetched."""
    pending, seen = list(members.files), {os.path.realpath(members.files[0])}
    while pending:
        catalog = pending.pop()
        for rel, href in _links(catalog):
            if re.match(r"(?!file:)[a-z][a-z0-9+.-]+://", href, re.IGNORECASE):
                members.passed_over.append(
                    ("a link to the network, so not followed", href[:200], True)
                )
                continue
            href = href.removeprefix("file://").replace("\0", "")
            spellings = [
                Path(os.path.normpath(catalog.parent / text)) for text in (href, unquote(href))
            ]
            path = next(filter(os.path.isfile, spellings), None)
            if path is None:
                members.passed_over.append(
                    (
                        "a link to a file that is not there",
                        f"{members.name(catalog)}: {href[:200]}",
                        True,
                    )
                )
            elif (real := os.path.realpath(path)) not in seen:
                seen.add(real)
                members.files.append(path)
                pending += [path] * (rel == "child")


def _links(path: Path) -> list[tuple[str, str]]:
    """A file that cannot be read has none. Reading its rows will say why."""
    reading, held = InputFile(path, Report()), {}
    try:
        if not reading.head().startswith("{") or path.stat().st_size > _MAX_CATALOG_BYTES:
            return []
        with reading.text() as text:
            stream = JsonStream(text)
            for key in stream.keys():  # noqa: SIM118
                if key in ("features", "geometry"):
                    return []
                held[key] = stream.value()
    except (SourceError, ValueError):
        return []
    links = held.get("links") if "stac_version" in held else None
    found = [link for link in links if isinstance(link, dict)] if isinstance(links, list) else []
    return [
        (link["rel"], str(link.get("href")))
        for link in found
        if link.get("rel") in ("child", "item")
    ]
