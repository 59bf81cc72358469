"""Merge an index's large segments, while updates go on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.status import Status
from hgs_gateway.sources.index.storage.file import DECODING_ERRORS
from hgs_gateway.sources.index.writing import merging
from hgs_gateway.sources.index.writing.draft import Draft, stored_state
from hgs_gateway.sources.index.writing.install import install
from hgs_gateway.sources.indexing.housekeeping import tidy
from hgs_gateway.sources.indexing.inspection import version_in_place
from hgs_gateway.sources.indexing.job import seldom_collecting
from hgs_gateway.sources.indexing.locks import lock_path, locked


def is_due(origin: Origin) -> bool:
    """Tell whether an index has large segments that should be merged."""
    version = version_in_place(origin)
    return bool(version and merging.large_run_due(version.segments))


def compact(origin: Origin) -> int:
    """Do one large merge if one is due, and return how many records it had. No answer changes."""
    merged = origin.index_path.with_suffix(".merging")
    with locked(origin.index_path.with_suffix(".merge-lock")), seldom_collecting():
        try:
            merged.unlink(missing_ok=True)
            return _merge_into(merged, origin)
        except DECODING_ERRORS as error:
            raise SourceError(
                f"{origin.index_path} is damaged ({error!r}): run `hgs index --force`"
            ) from None
        finally:
            merged.unlink(missing_ok=True)


def _merge_into(merged: Path, origin: Origin) -> int:
    """Merge the run that is due into the file `merged`, and put that in place.

    Return how many records it had, or 0 if none was due or the index was rebuilt meanwhile.
    """
    old = version_in_place(origin)
    if not old:
        return 0
    run = merging.large_run_due(old.segments)
    if not run:
        return 0
    merging.merge(merged, old.meta.layout, run, is_first=run[0] is old.segments[0])
    with locked(lock_path(origin.index_path)):  # Updates have to wait only for this last step.
        is_in_place = _put_in_place(origin, run, merged)
    return sum(segment.size for segment in run) if is_in_place else 0


def _put_in_place(origin: Origin, run: Sequence[Segment], merged: Path) -> bool:
    """Swap a merged file for its run. Return False if the index has been rebuilt meanwhile."""
    current = version_in_place(origin)
    if not current:
        return False
    draft = Draft(origin.index_path, current, current.meta.layout)
    status = Status.read(origin.index_path)
    is_sound = all(file.size_and_time in status.sound for file in current.files)
    try:
        if not merging.substitute(draft, run, merged):
            return False
        meta = replace(current.meta, layout=draft.typed_layout())
        install(draft, meta, current.collections(), stored_state(current))
        return True
    finally:
        tidy(origin, status, is_sound=is_sound)
