"""Refresh one index: see what is in place and whether it is sound, and record how that went."""

import math
import sqlite3
import time
from contextlib import suppress
from dataclasses import replace
from itertools import islice, repeat
from typing import NamedTuple

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.ingest.detect.types import records_have_types
from hgs_gateway.ingest.readers.members import Members, members_of
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.index.storage.file import IndexFile, LaterFormatError
from hgs_gateway.sources.index.storage.file_format import FORMAT, Meta
from hgs_gateway.sources.index.version import Version, open_version
from hgs_gateway.sources.index.writing.draft import Draft, stored
from hgs_gateway.sources.index.writing.install import install, leftovers, share_as, sweep
from hgs_gateway.sources.indexing import facts, snapshots
from hgs_gateway.sources.indexing.files import UnsteadyError, refresh_files
from hgs_gateway.sources.indexing.job import Job, is_made_from, seldom_collecting
from hgs_gateway.sources.indexing.locks import CannotWriteError, explained, locked

_QUICK_TO_CHECK = 200 << 20
_ROUNDS = 3  # Of catching up with a file that grew while it was indexed.


class TakenOverError(SourceError):
    """Another process has rebuilt the index in its own way, and must not be undone."""


class Outcome(NamedTuple):
    meta: Meta
    done: str = ""
    """"Built", "Updated", or nothing if no new version was needed."""
    status: Status = Status()
    warnings: tuple[str, ...] = ()
    again: float = math.inf
    """When there will be more to do, even if the source does not change."""
    members: Members | None = None
    """Its files, as they were listed."""


def in_place(origin: Origin) -> Version | None:
    """The version that may be served, if there is one."""
    try:
        version = open_version(origin.index_path)
    except SourceError:
        return None
    return version if version.meta.made_from.get("privacy") == origin.privacy_digest else None


def existing(origin: Origin) -> Meta | None:
    return version.meta if (version := in_place(origin)) else None


def fits_settings(origin: Origin) -> bool:
    """Tell whether the index in place was made with this origin's settings."""
    meta = existing(origin)
    return meta is not None and origin.is_recipe_of(meta.made_from)


def is_current(
    origin: Origin, meta: Meta, status: Status, members: Members | None, *, in_background: bool
) -> bool:
    """Tell whether a version needs no refresh.

    In the background another release's work will do, since that release may share the index.
    """
    source = members.digest() if members else snapshots.source_digest(origin)
    if not is_made_from(meta, origin, source, by_any_release=in_background):
        return False
    if members:
        return True
    if meta.layout.has_new_columns and not in_background:
        return False
    return time.time() < snapshots.due(origin, meta, status) and not status.held


def due(origin: Origin, meta: Meta, status: Status) -> float:
    """When a source that cannot be watched is next to be asked."""
    return snapshots.due(origin, meta, status) if origin.is_database else _mirror_due(origin)


def _mirror_due(origin: Origin) -> float:
    if not origin.is_mirrored:
        return math.inf
    from hgs_gateway.sources.remote.files import mirror

    return mirror.due(origin)


def why_behind(error: BaseException) -> str:
    """For anybody to read. The error itself is for the log."""
    if isinstance(error, UnsteadyError):
        return "its source keeps changing while it is read"
    if isinstance(error, TakenOverError):
        return "its index has been rebuilt with other settings, and this gateway needs a reload"
    if isinstance(error, CannotWriteError):
        return "its index cannot be written, perhaps for want of room"
    return "its source cannot be read, or has no usable records"


def refresh(
    origin: Origin,
    *,
    force: bool = False,
    is_asked: bool = False,
    is_damaged: bool = False,
    in_background: bool = False,
    loaded: float = math.inf,
    shown: bool = False,
) -> Outcome:
    """Bring an index up to date, unless it is.

    `force` builds it afresh, and accepts whatever the source has lost. If somebody `is_asked`, a
    snapshot or a mirror is refreshed whatever its age, and a current index is searched for damage.
    An index that was made with other settings after ours were `loaded` raises TakenOverError.
    """
    target = origin.index_path
    if not (force or is_damaged or (is_asked and (origin.is_database or origin.is_mirrored))):
        with suppress(OperatorError):  # With no lock, so that a read-only folder will do.
            if outcome := _if_current(origin, thorough=is_asked, in_background=in_background):
                return outcome
    with locked(target.with_suffix(".lock")), seldom_collecting():
        _require_not_taken_over(origin, loaded)
        if in_background and origin.is_database and (before := existing(origin)):
            # A table's new columns wait for the operator.
            origin = replace(origin, known_columns=frozenset(before.layout.columns))
        done, warnings = "", list[str]()
        for _ in range(_ROUNDS):
            job = _job(origin, force and not done, is_damaged and not done, in_background, shown)
            if not in_background:
                note_harvest_settings(origin, job.status)
            is_held = bool(job.status.held)  # A restart does not cut the wait short.
            job.in_background |= is_held and not (is_asked or force) and bool(job.old)
            members = _recorded(job, is_asked=is_asked, in_background=in_background)
            done, warnings = done or job.done, warnings + job.warnings
            if job.in_background or job.status.waiting or job.again == math.inf:
                break
            time.sleep(max(0, job.again - time.time()))
        else:
            warnings.append("its source is still growing")
    assert job.known
    return Outcome(job.known, done, job.status, tuple(warnings), job.again, members)


def stage(origin: Origin) -> Outcome:
    """Build an index, and leave it beside the one in place. The caller holds the lock."""
    with explained(origin.index_path.parent), seldom_collecting():
        job = _job(origin, force=False, is_damaged=False, in_background=False, shown=False)
        job.is_staged = True
        members = _fetch_and_run(job, is_asked=False, in_background=False)
    assert job.known
    return Outcome(job.known, job.done, job.status, tuple(job.warnings), job.again, members)


def _require_not_taken_over(origin: Origin, loaded: float) -> None:
    path = origin.index_path
    try:
        if path.stat().st_mtime < loaded or origin.is_recipe_of(IndexFile(path).meta.made_from):
            return
    except LaterFormatError as error:
        raise TakenOverError(str(error)) from None
    except (OSError, SourceError):  # It is missing or damaged, so there is nothing to undo.
        return
    raise TakenOverError(f"{path} is left as another process made it")


def _if_current(origin: Origin, *, thorough: bool, in_background: bool) -> Outcome | None:
    if not (version := in_place(origin)) or time.time() >= _mirror_due(origin):
        return None
    status = Status.read(origin.index_path)
    members = None if origin.is_database else members_of(origin.path)
    if (
        status.state == State.BEHIND
        or status.held
        or not is_current(origin, version.meta, status, members, in_background=in_background)
    ):
        return None
    is_large = sum(file.size for file in version.files) > _QUICK_TO_CHECK
    if (is_large and not thorough) or _is_sound(version, [] if thorough else status.sound):
        if not in_background:
            record_harvest_settings(origin)
        target = origin.index_path
        if leftovers(target, version.meta.segments):
            with suppress(OperatorError), locked(target.with_suffix(".lock"), waits=False):
                tidy(origin, Status.read(target), is_sound=False)
        return Outcome(version.meta, status=status, members=members)
    with suppress(OSError):
        replace(status, sound=[]).write(origin.index_path)
    return None


def _job(origin: Origin, force: bool, is_damaged: bool, in_background: bool, shown: bool) -> Job:
    old, target = in_place(origin), origin.index_path
    status = Status.read(target) if target.exists() else Status()
    known = old.meta if old else status.last_known()
    if known and known.made_from.get("privacy") != origin.privacy_digest:
        known, status = None, Status()
    is_sound = bool(old and _is_sound(old, [] if is_damaged else status.sound))
    state = stored(old, "state") if is_sound and not is_damaged else {}
    return Job(origin, status, old if is_sound else None, known, state, force, in_background, shown)


def _is_sound(version: Version, vouched: list[list[int]]) -> bool:
    """Files that are as they were written are not searched."""
    try:
        suspects = (file.db for file in version.files if file.mark not in vouched)
        return all(db.value("PRAGMA quick_check(1)") == "ok" for db in suspects)
    except sqlite3.Error:
        return False


def _fetch_and_run(job: Job, *, is_asked: bool, in_background: bool) -> Members | None:
    failure = _fetch(job, is_asked=is_asked)
    members = _run(job, is_asked=is_asked, in_background=in_background)
    if failure:  # What did arrive has been indexed.
        raise failure
    job.settle_status()
    job.status.checked = time.time()
    job.status.files = len(members.files) if members else 0
    return members


def _recorded(job: Job, *, is_asked: bool, in_background: bool) -> Members | None:
    origin, status = job.origin, job.status
    try:
        return _fetch_and_run(job, is_asked=is_asked, in_background=in_background)
    except (OperatorError, OSError, sqlite3.Error) as error:
        is_ours = not isinstance(error, OperatorError)
        status.state = State.BEHIND
        status.why = why_behind(CannotWriteError() if is_ours else error)
        raise
    finally:
        tidy(origin, status, is_sound=bool(job.old or job.done))


def _fetch(job: Job, *, is_asked: bool) -> SourceError | None:
    origin = job.origin
    if not (origin.is_mirrored and (is_asked or job.force or time.time() >= _mirror_due(origin))):
        return None
    from hgs_gateway.sources.remote.files import mirror

    return mirror.update(origin)


def tidy(origin: Origin, status: Status, *, is_sound: bool) -> None:
    """Remove what the version in place does not need, and write its status."""
    target, version = origin.index_path, None
    with suppress(SourceError):
        version = open_version(target)
    if version and is_sound:
        status.sound = [file.mark for file in version.files]
        slim = replace(version.meta, values={}, report=replace(version.meta.report, findings={}))
        status.facts = slim.to_rows()
    sweep(target, version.meta.segments if version else None if target.exists() else {})
    with suppress(OSError):
        if target.exists():
            status.write(target)
            share_as(target.with_suffix(".status"), target)


def note_harvest_settings(origin: Origin, status: Status) -> None:
    """Note since when harvesters have been getting records under these settings.

    Only a start, a reload or `hgs index` does this. If updates did, two gateways with different
    settings would announce every record again at each.
    """
    noted, _ = status.configured
    if noted == origin.harvest_digest:
        return
    since = time.time()
    if not noted:
        with suppress(OSError):
            since = origin.config.path.stat().st_mtime if origin.config.path else 0
    status.configured = origin.harvest_digest, since


def record_harvest_settings(origin: Origin) -> None:
    """Write that note beside the index, unless it is there, or the index is busy or read-only."""
    target = origin.index_path
    noted, _ = Status.read(target).configured
    if noted == origin.harvest_digest:
        return
    with suppress(OperatorError), locked(target.with_suffix(".lock"), waits=False):
        status = Status.read(target)
        note_harvest_settings(origin, status)
        tidy(origin, status, is_sound=False)


def _run(job: Job, *, is_asked: bool, in_background: bool) -> Members | None:
    origin, old = job.origin, job.old
    try:
        members = None if origin.is_database else members_of(origin.path)
        is_due = not (old and job.state) or job.force or (is_asked and not members)
        if (
            old
            and not is_due
            and is_current(origin, old.meta, job.status, members, in_background=in_background)
        ):
            job.status.held, job.status.waiting = {}, {}
        elif members:
            members = refresh_files(job, members)
        else:
            snapshots.refresh_snapshot(job, looks_for_deletions=not job.in_background)
    except OperatorError as error:
        if not old or old.meta.format == FORMAT or job.is_staged:
            raise
        _convert(job, old, f"the index was converted as it stood, since {error}")
        return None
    if not job.known or not (old or job.done):
        raise SourceError(f"{origin.name}: not indexed yet, since its source is not steady")
    return members


def _convert(job: Job, old: Version, remark: str) -> None:
    """An index of format 1 in today's format, from its own records."""
    (segment,), meta = old.segments, old.meta
    sample = list(islice(segment.records(), 1000))
    is_typed = records_have_types(sample, is_database=job.origin.is_database)
    draft = Draft(
        job.origin.index_path, old, replace(meta.layout, typing="values" if is_typed else "none")
    )
    draft.build(zip(repeat(""), segment.records()), dict, are_told_apart=True)
    new = replace(facts.of_draft(draft, job.origin, Report(), meta.made_from), report=meta.report)
    job.known = install(draft, new, old.collections(), {})
    job.done, job.warnings = "Built", [remark]
