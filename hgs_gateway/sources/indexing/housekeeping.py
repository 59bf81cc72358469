"""Look after the files beside an index: write its status, and remove what is no longer needed."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.sources.index.status import Status
from hgs_gateway.sources.index.version import Version, open_version
from hgs_gateway.sources.index.writing.install import copy_permissions, leftovers, remove_leftovers
from hgs_gateway.sources.indexing.locks import lock_path, locked


def tidy(origin: Origin, status: Status, *, is_sound: bool) -> None:
    """Remove what the version in place does not need, and write its status. Hold the lock for this.

    If the version `is_sound`, the status says so, and its files are not searched for damage again.
    """
    target = origin.index_path
    segments_in_use: Mapping[str, int] | None
    try:
        version = open_version(target)
    except SourceError:
        # If an index is there but cannot be read, there is no telling which segments it needs.
        segments_in_use = None if target.exists() else {}
    else:
        segments_in_use = version.meta.segments
        if is_sound:
            _vouch_for(version, status)
    remove_leftovers(target, segments_in_use)
    with suppress(OSError):
        if target.exists():
            status.write(target)
            copy_permissions(target.with_suffix(".status"), target)


def _vouch_for(version: Version, status: Status) -> None:
    """Note a version's files as sound, and copy what a rebuild would need if they were damaged."""
    status.sound = [file.size_and_time for file in version.files]
    counts = replace(version.meta.report, findings={})
    status.facts = replace(version.meta, values={}, report=counts).to_rows()


def tidy_after_crash(origin: Origin, version: Version) -> None:
    """Remove what an interrupted refresh left behind, unless the index is busy or read-only."""
    target = origin.index_path
    if leftovers(target, version.meta.segments):
        with suppress(OperatorError), locked(lock_path(target), waits=False):
            tidy(origin, Status.read(target), is_sound=False)


def note_harvest_settings(origin: Origin, status: Status) -> None:
    """Note since when harvesters have been getting records under these settings.

    Only a start, a reload or `hgs index` does this. If updates did, two gateways with different
    settings would announce every record again at each.
    """
    noted, _since = status.configured
    if noted == origin.harvest_digest:
        return
    since = time.time()
    if not noted:  # With no earlier note, the settings are as old as their file.
        with suppress(OSError):
            since = origin.config.path.stat().st_mtime if origin.config.path else 0
    status.configured = origin.harvest_digest, since


def record_harvest_settings(origin: Origin) -> None:
    """Write that note beside the index, unless it is there, or the index is busy or read-only."""
    target = origin.index_path
    noted, _since = Status.read(target).configured
    if noted == origin.harvest_digest:
        return
    with suppress(OperatorError), locked(lock_path(target), waits=False):
        status = Status.read(target)
        note_harvest_settings(origin, status)
        tidy(origin, status, is_sound=False)
