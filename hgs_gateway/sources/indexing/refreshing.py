"""Refresh one index: take its lock, bring it up to date, and record how that went."""

import math
import sqlite3
import time
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.ingest.readers.members import Members
from hgs_gateway.sources.index.status import State, Status
from hgs_gateway.sources.index.storage.file import IndexFile, LaterFormatError
from hgs_gateway.sources.index.storage.file_format import FORMAT, Meta
from hgs_gateway.sources.index.writing.draft import stored_state
from hgs_gateway.sources.indexing import housekeeping, inspection
from hgs_gateway.sources.indexing.conversion import convert
from hgs_gateway.sources.indexing.failures import CannotWriteError, TakenOverError, why_behind
from hgs_gateway.sources.indexing.files import refresh_files
from hgs_gateway.sources.indexing.housekeeping import record_harvest_settings
from hgs_gateway.sources.indexing.inspection import existing
from hgs_gateway.sources.indexing.job import BUILT, Job, seldom_collecting
from hgs_gateway.sources.indexing.locks import explaining_write_errors, lock_path, locked
from hgs_gateway.sources.indexing.snapshots import refresh_snapshot

_BYTES_QUICK_TO_CHECK = 200 << 20
_ROUNDS = 3  # A file that grows while it is indexed is caught up with at most so many times.


class Outcome(NamedTuple):
    """How a refresh ended."""

    meta: Meta
    done: str = ""
    """It is "Built" or "Updated", or empty if no new version was needed."""
    status: Status = Status()
    warnings: tuple[str, ...] = ()
    again: float = math.inf
    """The Unix time at which there will be more to do, even if the source does not change."""
    members: Members | None = None
    """The source's files, as they were listed."""


class _Options(NamedTuple):
    """What the caller asked for. `refresh` says what each means."""

    force: bool = False
    is_asked: bool = False
    is_damaged: bool = False
    in_background: bool = False
    shown: bool = False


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

    - `force` builds it afresh, and accepts whatever the source has lost.
    - `is_asked` says that the operator ran ``hgs index``. A snapshot or a mirror is then refreshed
      whatever its age, and a current index is searched for damage.
    - `is_damaged` says that a search has found damage, so it is built again.
    - `in_background` says that nobody is waiting, so a large loss is held back.
    - `loaded` is when our settings were read. An index that was made with other settings since
      then raises TakenOverError.
    - `shown` shows progress bars.
    """
    options = _Options(force, is_asked, is_damaged, in_background, shown)
    must_ask_source = is_asked and (origin.is_database or origin.is_mirrored)
    if not (force or is_damaged or must_ask_source):
        with suppress(OperatorError):  # This takes no lock, so that a read-only folder will do.
            if outcome := _outcome_if_current(origin, options):
                return outcome

    with locked(lock_path(origin.index_path)), seldom_collecting():
        _require_not_taken_over(origin, loaded)
        before = existing(origin) if in_background and origin.is_database else None
        if before:  # A table's new columns wait for the operator.
            origin = replace(origin, known_columns=frozenset(before.layout.columns))
        return _refresh_until_caught_up(origin, options)


def stage(origin: Origin) -> Outcome:
    """Build an index, and leave it beside the one in place. The caller holds the lock."""
    options = _Options()
    with explaining_write_errors(origin.index_path.parent), seldom_collecting():
        job = _new_job(origin, options)
        job.is_staged = True
        members = _fetch_and_index(job, options)
    return _outcome_of(job, members)


def _outcome_if_current(origin: Origin, options: _Options) -> Outcome | None:
    """Return the outcome for an index that is current and sound, or None if there is work to do."""
    version = inspection.version_in_place(origin)
    if not version or time.time() >= inspection.mirror_due(origin):
        return None
    status = Status.read(origin.index_path)
    members = inspection.list_files(origin)
    if status.state == State.BEHIND or status.held:
        return None
    in_background = options.in_background
    if not inspection.is_current(
        origin, version.meta, status, members, in_background=in_background
    ):
        return None

    is_small = sum(file.size for file in version.files) <= _BYTES_QUICK_TO_CHECK
    known_sound = [] if options.is_asked else status.sound
    if (is_small or options.is_asked) and not inspection.is_sound(version, known_sound):
        with suppress(OSError):  # The refresh that follows must not trust the damaged files.
            replace(status, sound=[]).write(origin.index_path)
        return None

    if not in_background:
        record_harvest_settings(origin)
    housekeeping.tidy_after_crash(origin, version)
    return Outcome(version.meta, status=status, members=members)


def _require_not_taken_over(origin: Origin, loaded: float) -> None:
    """Raise TakenOverError if the index has been made in another way since we were `loaded`."""
    path = origin.index_path
    try:
        if path.stat().st_mtime < loaded or origin.is_recipe_of(IndexFile(path).meta.made_from):
            return
    except LaterFormatError as error:
        raise TakenOverError(str(error)) from None
    except (OSError, SourceError):  # It is missing or damaged, so there is nothing to undo.
        return
    raise TakenOverError(f"{path} is left as another process made it")


def _refresh_until_caught_up(origin: Origin, options: _Options) -> Outcome:
    """Refresh an index, and for a caller who waits, do so again if its source grew meanwhile."""
    done = ""
    warnings: list[str] = []
    for _ in range(_ROUNDS):
        # Once it has been built afresh, later rounds only add to it.
        job = _new_job(origin, options._replace(force=False, is_damaged=False) if done else options)
        if not options.in_background:
            housekeeping.note_harvest_settings(origin, job.status)
        if job.old and job.status.held and not (options.is_asked or options.force):
            job.in_background = True  # A restart does not cut short the wait for a held-back loss.

        members = _run_and_record(job, options)
        done = done or job.done
        warnings += job.warnings
        if job.in_background or job.status.waiting or job.again == math.inf:
            break
        time.sleep(max(0, job.again - time.time()))
    else:
        warnings.append("its source is still growing")
    return _outcome_of(job, members)._replace(done=done, warnings=tuple(warnings))


def _outcome_of(job: Job, members: Members | None) -> Outcome:
    assert job.known
    return Outcome(job.known, job.done, job.status, tuple(job.warnings), job.again, members)


def _new_job(origin: Origin, options: _Options) -> Job:
    """Gather what there is to start from. A damaged index leaves only what its status knows."""
    old = inspection.version_in_place(origin)
    status = Status.read(origin.index_path) if origin.index_path.exists() else Status()
    known = old.meta if old else status.last_known()
    if known and known.made_from.get("privacy") != origin.privacy_digest:
        known, status = None, Status()
    if old and not inspection.is_sound(old, [] if options.is_damaged else status.sound):
        old = None
    return Job(
        origin,
        status,
        old,
        known,
        state={} if options.is_damaged else stored_state(old),
        force=options.force,
        in_background=options.in_background,
        shown=options.shown,
    )


def _run_and_record(job: Job, options: _Options) -> Members | None:
    """Run a job, and write the index's status whether or not it succeeds."""
    try:
        return _fetch_and_index(job, options)
    except (OperatorError, OSError, sqlite3.Error) as error:
        # Readers explain their own failures, so any other is from writing the index.
        cause = error if isinstance(error, OperatorError) else CannotWriteError()
        job.status.state = State.BEHIND
        job.status.why = why_behind(cause)
        raise
    finally:
        housekeeping.tidy(job.origin, job.status, is_sound=bool(job.old or job.done))


def _fetch_and_index(job: Job, options: _Options) -> Members | None:
    """Run a job, and return the source's files as they were last listed, if it has files."""
    failure = _update_mirror(job, options)
    members = _index_or_convert(job, options)
    if failure:  # What did arrive has been indexed.
        raise failure
    job.settle_status()
    job.status.checked = time.time()
    job.status.files = len(members.files) if members else 0
    return members


def _update_mirror(job: Job, options: _Options) -> SourceError | None:
    """Fetch a source's remote files, if that is due. Return the error, if not all of them came."""
    origin = job.origin
    if not origin.is_mirrored:
        return None
    if not (options.is_asked or job.force) and time.time() < inspection.mirror_due(origin):
        return None
    from hgs_gateway.sources.remote.files import mirror

    return mirror.update(origin)


def _index_or_convert(job: Job, options: _Options) -> Members | None:
    """Index the source. If that fails, an index of format 1 is at least converted."""
    old = job.old
    try:
        members = _index(job, options)
    except OperatorError as error:
        if not old or old.meta.format == FORMAT or job.is_staged:
            raise
        job.known = convert(job.origin, old)
        job.done = BUILT
        job.warnings = [f"the index was converted as it stood, since {error}"]
        return None
    if not job.known or not (old or job.done):
        raise SourceError(f"{job.origin.name}: not indexed yet, since its source is not steady")
    return members


def _index(job: Job, options: _Options) -> Members | None:
    """Index the files or refresh the snapshot, if needed. Return the files, if there are any."""
    members = inspection.list_files(job.origin)
    if _has_nothing_to_do(job, members, options):
        job.status.held, job.status.waiting = {}, {}
    elif members:
        members = refresh_files(job, members)
    else:
        refresh_snapshot(job, looks_for_deletions=not job.in_background)
    return members


def _has_nothing_to_do(job: Job, members: Members | None, options: _Options) -> bool:
    """Tell whether the index is current after all, as when another process has just updated it."""
    if not job.old or not job.state or job.force:
        return False
    if options.is_asked and not members:
        return False
    return inspection.is_current(
        job.origin, job.old.meta, job.status, members, in_background=options.in_background
    )
