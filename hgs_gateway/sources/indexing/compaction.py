"""Merge an index's large segments, while updates go on."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.status import Status
from hgs_gateway.sources.index.storage.file import DAMAGE
from hgs_gateway.sources.index.writing import merging, statistics
from hgs_gateway.sources.index.writing.draft import Draft, stored
from hgs_gateway.sources.index.writing.install import install
from hgs_gateway.sources.indexing.job import seldom_collecting
from hgs_gateway.sources.indexing.locks import locked
from hgs_gateway.sources.indexing.refreshing import in_place, tidy


def is_due(origin: Origin) -> bool:
    return bool((version := in_place(origin)) and merging.due(version.segments, quick=False))


def compact(origin: Origin) -> int:
    """Returns how many records were merged. No answer changes."""
    path = origin.index_path.with_suffix(".merging")
    with locked(origin.index_path.with_suffix(".merge-lock")), seldom_collecting():
        try:
            path.unlink(missing_ok=True)
            if not ((old := in_place(origin)) and (run := merging.due(old.segments, quick=False))):
                return 0
            merging.merge(path, old.meta.layout, run, is_first=run[0] is old.segments[0])
            with locked(origin.index_path.with_suffix(".lock")):
                return sum(segment.size for segment in run) * _put_in_place(origin, run, path)
        except DAMAGE[1:] as error:
            raise SourceError(
                f"{origin.index_path} is damaged ({error!r}): run `hgs index --force`"
            ) from None
        finally:
            path.unlink(missing_ok=True)


def _put_in_place(origin: Origin, run: Sequence[Segment], merged: Path) -> bool:
    if not (now := in_place(origin)):
        return False
    draft, status = Draft(origin.index_path, now, now.meta.layout), Status.read(origin.index_path)
    is_sound = all(file.mark in status.sound for file in now.files)
    try:
        if not merging.substitute(draft, run, merged):
            return False
        meta = replace(now.meta, layout=statistics.types_in(now.meta.layout, draft.counts()))
        install(draft, meta, now.collections(), stored(now, "state"))
        return True
    finally:
        tidy(origin, status, is_sound=is_sound)
