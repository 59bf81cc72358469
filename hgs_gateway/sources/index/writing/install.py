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
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.writing.draft import STATE_ROW, STATISTICS_ROW, Draft
from hgs_gateway.sources.index.writing.writer import writing

_LAST_OF_A_SECOND = 0.9
_ALL_PERMISSIONS = 0o777
_READ_PERMISSIONS = 0o444
_OWNER_PERMISSIONS = 0o700


def install(
    draft: Draft,
    meta: Meta,
    collections: Mapping[str, Any],
    state: Mapping[str, Any],
    *,
    is_staged: bool = False,
) -> Meta:
    """Finish a draft and put it in place. Return its `meta`, with the times filled in.

    `state` is what the next update needs to know. A whole build that `is_staged` is left beside
    the index, for `install_staged`.
    """
    target = draft.target
    head = target.with_suffix(".draft")  # A whole build has written its records there already.
    segments = {_make_durable(draft, segment): segment for segment in draft.segments}
    statistics = dict(zip(segments, map(vars, draft.statistics()), strict=True))
    if not draft.is_whole:
        _flush_folder(file_format.segment_folder(target))
        head.unlink(missing_ok=True)

    with writing(head) as db:
        if not draft.is_whole:
            _create_head(db, segments)
        _insert_as_json(db, "upkeep", {STATISTICS_ROW: statistics, STATE_ROW: state})
        _insert_as_json(db, "collections", collections)
        meta = _with_times(meta, draft, segments)
        db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.to_rows())

    if is_staged:
        _flush(head)
        head.replace(staged_path(target))
    else:
        _replace(target, head)
    return meta


def staged_path(target: Path) -> Path:
    """Return where a finished index waits until its configuration is accepted."""
    return target.with_suffix(".next")


def install_staged(target: Path) -> None:
    """Put a staged index in place. Its changes date from now, or a harvester could miss them."""
    path = staged_path(target)
    with writing(path) as db:
        meta = Meta.from_rows(db.execute("SELECT * FROM meta").fetchall())
        now = _now_for_harvesters()
        has_history = meta.first_built != meta.built
        meta = replace(meta, built=now, first_built=meta.first_built if has_history else now)
        db.executemany("REPLACE INTO meta VALUES (?, ?)", meta.to_rows())
    _replace(target, path)


def leftovers(target: Path, segments_in_use: Mapping[str, int] | None) -> list[Path]:
    """Return the drafts beside an index, and its unused segments if those in use are known."""
    drafts = target.with_suffix(".draft"), target.with_suffix(".status-draft"), staged_path(target)
    found = [path for path in drafts if os.path.lexists(path)]
    if segments_in_use is not None:
        segments = file_format.segment_folder(target).glob("*.segment")
        found += [path for path in segments if path.name not in segments_in_use]
    return found


def remove_leftovers(target: Path, segments_in_use: Mapping[str, int] | None) -> None:
    """Remove an index's `leftovers`. Readers that have them open go on."""
    for path in leftovers(target, segments_in_use):
        with suppress(OSError):
            path.unlink()
    with suppress(OSError):  # This succeeds only if the folder is now empty.
        file_format.segment_folder(target).rmdir()


def copy_permissions(path: Path, model: Path) -> None:
    """Let whoever can read the file `model` read another file or folder, if that is allowed."""
    with suppress(OSError):
        status = model.stat()
        mode = status.st_mode & _ALL_PERMISSIONS
        if path.is_dir():
            may_enter = (mode & _READ_PERMISSIONS) >> 2  # Each "r" bit becomes an "x" bit.
            mode |= may_enter | _OWNER_PERMISSIONS
        path.chmod(mode)
        if hasattr(os, "chown"):
            os.chown(path, -1, status.st_gid)


def _make_durable(draft: Draft, segment: Segment) -> str:
    """See that a segment is safely on disk where the new head will look, and return its name."""
    if not segment.name and not draft.is_whole:
        # This is the first update since a whole build, whose file the new head will replace.
        path = draft.new_path()
        try:
            os.link(draft.target, path)
        except OSError:  # Some file systems have no links.
            shutil.copy2(draft.target, path)
        name = path.name
    elif segment.stamp:  # It is in place already.
        return segment.name
    else:
        path, name = segment.db.path, segment.name
    _flush(path)
    if name:
        copy_permissions(path, draft.target)
        copy_permissions(path.parent, draft.target)
    return name


def _create_head(db: sqlite3.Connection, segments: dict[str, Segment]) -> None:
    """Create a head's tables, and store each segment's removed row numbers under its name."""
    for table in file_format.HEAD_TABLES:
        db.execute(table)
    for name, segment in segments.items():
        removed = numpy.asarray(segment.removed, "<u4").tobytes()
        db.execute("INSERT INTO blobs VALUES (?, 0, ?)", (name, removed))


def _insert_as_json(db: sqlite3.Connection, table: str, values: Mapping[str, Any]) -> None:
    rows = [(key, json.dumps(value)) for key, value in values.items()]
    db.executemany(f"INSERT INTO {table} VALUES (?, ?)", rows)


def _with_times(meta: Meta, draft: Draft, segments: dict[str, Segment]) -> Meta:
    """Fill in when the records last changed, and when each segment was put in place."""
    if draft.old:
        old = draft.old.meta
        now = _now_for_harvesters()
        is_same = not draft.has_changes and old.layout == meta.layout and old.values == meta.values
        meta = replace(meta, built=old.built if is_same else now, first_built=old.first_built)
    else:
        now = time.time()
        meta = replace(meta, built=now, first_built=now)
    stamps = {name: segment.stamp or round(now * SECOND) for name, segment in segments.items()}
    return replace(meta, segments={} if draft.is_whole else stamps)


def _now_for_harvesters() -> float:
    """Return the time, after waiting for the next second if this one is nearly over.

    A harvester that just misses a change must not be told a later second than the change's stamp.
    """
    fraction = time.time() % 1
    if fraction > _LAST_OF_A_SECOND:
        time.sleep(1 - fraction)
    return time.time()


def _replace(target: Path, finished: Path) -> None:
    """Rename a finished file over the index, so that a crash leaves one or the other whole."""
    _flush(finished)
    copy_permissions(finished, target)
    finished.replace(target)
    _flush_folder(target.parent)  # This must come before the old version's segments are removed.


def _flush(path: Path) -> None:
    """Wait until a file is on the disk. Windows does that only for one that is open for writing."""
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _flush_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every system can.
        _flush(folder)
