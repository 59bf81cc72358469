"""See which version of an index is in place, and whether it is sound and current.

Nothing here writes, or needs the lock.
"""

import math
import sqlite3
import time

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers.members import Members, members_of
from hgs_gateway.sources.index.status import Status
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.version import Version, open_version
from hgs_gateway.sources.indexing import snapshots
from hgs_gateway.sources.indexing.job import is_made_from


def version_in_place(origin: Origin) -> Version | None:
    """Return the version that may be served, or None if there is none.

    One that was built with other columns or rows published may not be.
    """
    try:
        version = open_version(origin.index_path)
    except SourceError:
        return None
    return version if version.meta.made_from.get("privacy") == origin.privacy_digest else None


def existing(origin: Origin) -> Meta | None:
    """Return what the version that may be served says of itself, or None if there is none."""
    version = version_in_place(origin)
    return version.meta if version else None


def fits_settings(origin: Origin) -> bool:
    """Tell whether the index in place was made with this origin's settings."""
    meta = existing(origin)
    return meta is not None and origin.is_recipe_of(meta.made_from)


def list_files(origin: Origin) -> Members | None:
    """List a source's files. Return None for a database or an API, which has a snapshot instead."""
    return None if origin.is_database else members_of(origin.path)


def is_current(
    origin: Origin, meta: Meta, status: Status, members: Members | None, *, in_background: bool
) -> bool:
    """Tell whether a version needs no refresh. `members` is from `list_files`.

    In the background another release's work will do, since that release may share the index.
    """
    source = members.digest() if members else snapshots.source_digest(origin)
    if not is_made_from(meta, origin, source, by_any_release=in_background):
        return False
    if members:
        return True
    if meta.layout.has_new_columns and not in_background:  # They were waiting for the operator.
        return False
    return time.time() < snapshots.due(origin, meta, status) and not status.held


def due(origin: Origin, meta: Meta, status: Status) -> float:
    """Return the Unix time at which to ask a source that cannot be watched, or else infinity."""
    return snapshots.due(origin, meta, status) if origin.is_database else mirror_due(origin)


def mirror_due(origin: Origin) -> float:
    """Return the Unix time at which to fetch remote files again, or infinity if there are none."""
    if not origin.is_mirrored:
        return math.inf
    from hgs_gateway.sources.remote.files import mirror

    return mirror.due(origin)


def is_sound(version: Version, known_sound: list[list[int]]) -> bool:
    """Search a version for damage, except in files whose size and time are in `known_sound`."""
    suspects = [file for file in version.files if file.size_and_time not in known_sound]
    try:
        return all(file.db.value("PRAGMA quick_check(1)") == "ok" for file in suspects)
    except sqlite3.Error:
        return False
