"""Put a draft in place with one rename, once all that it names is on disk."""

import json
import os
import shutil
import sqlite3
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy

from hgs_gateway.model.values.time import SECOND
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.writing.draft import Draft
from hgs_gateway.sources.index.writing.writer import writing

_LAST_OF_A_SECOND = 0.9


def install(
    draft: Draft,
    meta: file_format.Meta,
    collections: Mapping[str, Any],
    state: Mapping[str, Any],
    *,
    is_staged: bool = False,
) -> file_format.Meta:
    """Finish a draft, put it in place, and return its facts with their times.

    `state` is what the next update needs to know. A whole build that `is_staged` is left beside
    the index, for `install_staged`.
    """
    target, path = draft.target, draft.target.with_suffix(".draft")
    names = [_on_disk(draft, segment) for segment in draft.segments]
    statistics = {name: vars(each) for name, each in zip(names, draft.counts(), strict=True)}
    if not draft.is_whole:
        _flush_folder(file_format.segment_folder(target))
        path.unlink(missing_ok=True)
    with writing(path) as db:
        if not draft.is_whole:
            _create_head(db, dict(zip(names, draft.segments, strict=True)))
        rows = [("census", json.dumps(statistics)), ("state", json.dumps(state))]
        db.executemany("INSERT INTO upkeep VALUES (?, ?)", rows)
        rows = [(id, json.dumps(document)) for id, document in collections.items()]
        db.executemany("INSERT INTO collections VALUES (?, ?)", rows)
        now, old = _moment(bool(draft.old)), draft.old and draft.old.meta
        stamps = (segment.stamp or round(now * SECOND) for segment in draft.segments)
        is_alike = old and (old.layout, old.values) == (meta.layout, meta.values)
        meta = replace(
            meta,
            built=old.built if old and is_alike and not draft.has_changes else now,
            first_built=old.first_built if old else now,
            segments={} if draft.is_whole else dict(zip(names, stamps, strict=True)),
        )
        db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.to_rows())
    if is_staged:
        _flush(path)
        path.replace(staged_path(target))
    else:
        _replace(target, path)
    return meta


def staged_path(target: Path) -> Path:
    """Return where a finished index waits until its configuration is accepted."""
    return target.with_suffix(".next")


def install_staged(target: Path) -> None:
    """Put a staged index in place. Its changes date from now, or a harvester could miss them."""
    path = staged_path(target)
    with writing(path) as db:
        meta = file_format.Meta.from_rows(db.execute("SELECT * FROM meta").fetchall())
        now = _moment(is_harvested=True)
        has_history = meta.first_built != meta.built
        meta = replace(meta, built=now, first_built=meta.first_built if has_history else now)
        db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.to_rows())
    _replace(target, path)


def _replace(target: Path, finished: Path) -> None:
    _flush(finished)
    share_as(finished, target)
    finished.replace(target)
    _flush_folder(target.parent)  # Before the segments that the old version names are removed.


def leftovers(target: Path, named: Mapping[str, int] | None) -> list[Path]:
    """Return the drafts beside an index and, if the `named` segments are known, the others."""
    drafts = target.with_suffix(".draft"), target.with_suffix(".status-draft"), staged_path(target)
    found = [path for path in drafts if os.path.lexists(path)]
    if named is not None:
        segments = file_format.segment_folder(target).glob("*.segment")
        found += [path for path in segments if path.name not in named]
    return found


def sweep(target: Path, named: Mapping[str, int] | None) -> None:
    """Remove them. Readers that have them open go on."""
    for path in leftovers(target, named):
        with suppress(OSError):
            path.unlink()
    with suppress(OSError):
        file_format.segment_folder(target).rmdir()


def share_as(path: Path, model: Path) -> None:
    """Whoever could read the old index must be able to read the new one."""
    with suppress(OSError):
        old = model.stat()
        may_enter = (old.st_mode & 0o444) >> 2 | 0o700 if path.is_dir() else 0
        path.chmod(old.st_mode & 0o777 | may_enter)
        if hasattr(os, "chown"):
            os.chown(path, -1, old.st_gid)


def _on_disk(draft: Draft, segment: Segment) -> str:
    """Its name. The file of a whole build gets one at its first update."""
    path, name = segment.db.path, segment.name
    if not name and not draft.is_whole:
        try:
            os.link(draft.target, path := draft.new_path())
        except OSError:  # Some file systems have no links.
            shutil.copy2(draft.target, path)
        name = path.name
    elif segment.stamp:
        return name
    _flush(path)
    for each in (path, path.parent) if name else ():
        share_as(each, draft.target)
    return name


def _create_head(db: sqlite3.Connection, segments: dict[str, Segment]) -> None:
    for table in file_format.HEAD_TABLES:
        db.execute(table)
    rows = ((name, numpy.asarray(s.removed, "<u4").tobytes()) for name, s in segments.items())
    db.executemany("INSERT INTO blobs VALUES (?, 0, ?)", rows)


def _moment(is_harvested: bool) -> float:
    """A harvester that misses a change must not be told a later second than its stamp's."""
    if is_harvested and (part := time.time() % 1) > _LAST_OF_A_SECOND:
        time.sleep(1 - part)
    return time.time()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _flush_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every system can.
        _flush(folder)
