"""Bring an index up to date with its files: in part where it can be, and never by accident.

One attempt has these steps:

1. Compare the files with the manifest (`differences`).
2. Make a draft (`file_drafts`).
3. If it loses many records (`guards`), hold back the files that lost them, and make another.
4. Check that the files did not change while they were read. If they did, start again.
5. Commit the draft.
"""

import time

from hgs_gateway.config.conversion import build, plain
from hgs_gateway.ingest.files.feed import describe
from hgs_gateway.ingest.files.kinds import Kinds
from hgs_gateway.ingest.files.manifest import FileSlice, ManifestEntry
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.readers.members import Members, members_of, stamp_of
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.index.writing import source_files
from hgs_gateway.sources.indexing.differences import SETTLE_SECONDS, FileDifferences, age_of
from hgs_gateway.sources.indexing.failures import UnsteadyError
from hgs_gateway.sources.indexing.file_drafts import ChangedWhileReadError, Drafter, FileDraft
from hgs_gateway.sources.indexing.guards import Loss, RecordCounts
from hgs_gateway.sources.indexing.job import Job

STEADY_SECONDS = 3.0
"""A source must have stood still for so long before ``hgs index`` accepts a large loss."""
_ATTEMPTS = 4
_ATTEMPTS_IN_BACKGROUND = 2  # The scheduler will come back anyway.


def refresh_files(job: Job, members: Members) -> Members:
    """Index a source's files, and return them as they were last listed.

    Raise UnsteadyError if every attempt finds that some changed while they were read.
    """
    growing: set[str] = set()
    skipped: set[str] = set()
    attempts = _ATTEMPTS_IN_BACKGROUND if job.in_background else _ATTEMPTS
    for attempts_left in reversed(range(attempts)):
        try:
            _Attempt(job, members, growing, skipped).run()
            return members
        except ChangedWhileReadError as error:
            if not attempts_left:
                break
            growing |= error.growing
            if attempts_left == 1 and not members.is_single:
                skipped |= error.changed  # One restless file must not hold up the others.
            if not job.in_background:
                time.sleep(SETTLE_SECONDS)
            members = members_of(job.origin.path)
    raise UnsteadyError(
        f"{job.origin.path}: it keeps changing while it is read, so it was not indexed"
    )


def _old_manifest(job: Job) -> dict[str, ManifestEntry]:
    """Return the old version's entry for each of its files, if it can be trusted to have them."""
    if not job.old or not job.state:
        return {}
    entries = source_files.read_entries(job.old.segments)
    return {name: entry for name, entry in entries.items() if entry}


def _old_kinds(job: Job) -> Kinds:
    """Return how each kind of table was read for the old version."""
    stored = job.state.get("kinds", {})
    layouts = {kind: build(Layout, layout, "", []) for kind, layout in stored.items()}
    if job.known and not layouts:  # It is damaged or of format 1, so only its own layout is known.
        layouts[""] = job.known.layout
    return Kinds(layouts, job.state.get("is_mixed", False))


def _cannot_leave_alone(made: FileDraft | None, held: set[str]) -> bool:
    """Tell whether a draft is at odds with holding some files back.

    It is if it was built whole, or if its new records have ids from those files.
    """
    if not made:
        return False
    return made.draft.is_whole or not made.draft.files_sharing_ids.isdisjoint(held)


class _Attempt:
    """One try at indexing the files, as one listing shows them."""

    def __init__(self, job: Job, members: Members, growing: set[str], skipped: set[str]) -> None:
        self._job = job
        self._members = members
        self._manifest = _old_manifest(job)
        self._kinds = _old_kinds(job)
        trusted = {} if job.force else self._manifest
        self._differences = FileDifferences(job, members, trusted, growing, skipped)
        self._drafter = Drafter(job, members, self._manifest, self._kinds, self._differences)

    def run(self) -> None:
        """Commit whatever can be committed, and note in the status what is held back or waiting."""
        job = self._job
        released = job.released_files()
        held = self._held_and_unchanged() - released if job.may_update else set()
        made = self._drafter.make(held)
        if held and _cannot_leave_alone(made, held):  # The lost records may only have moved.
            held = set()
            made = self._drafter.make(held)

        loss = self._large_loss(made) if made else None
        if loss and job.may_hold_back:
            job.hold_back(loss, self._differences.stamps)
            held.update(loss.files)
            made = self._draft_around(held)
            loss = None

        if made:
            self._require_steady(made, loss)
            if loss:
                job.warnings.append(loss.why)
            self._commit(made, is_complete=not (held or self._differences.waiting))
            if loss or released:
                job.forget_peak()
        self._note_what_remains(held)

    def _held_and_unchanged(self) -> set[str]:
        """Return the held-back files that are as they were, or are still missing."""
        found = set()
        for name, (stamp, _since) in self._job.status.held.items():
            held_stamp = tuple(stamp) if stamp else None  # JSON has made a list of it.
            if self._differences.stamps.get(name) == held_stamp:
                found.add(name)
        return found

    def _draft_around(self, held: set[str]) -> FileDraft | None:
        """Return a draft with the other files' changes, or None if those must wait too."""
        if not self._job.may_update:
            return None
        made = self._drafter.make(held)
        return None if _cannot_leave_alone(made, held) else made

    def _note_what_remains(self, held: set[str]) -> None:
        """Put the held-back and waiting files in the status, and say when to look again."""
        status, waiting = self._job.status, self._differences.waiting
        status.held = {name: status.held[name] for name in held}
        status.waiting = {name: status.waiting.get(name, time.time()) for name in waiting}
        self._job.again = min([self._job.again, *waiting.values()])

    def _large_loss(self, made: FileDraft) -> Loss | None:
        """Return a large loss that has not lasted yet. Raise SourceError for a bad draft."""
        counts = self._record_counts(made)
        # Deleting the only files that had places is no sign of a misreading.
        only_deletes = bool(self._manifest) and not self._differences.file_slices
        gains = any(count.after > count.before for count in counts.values())
        if gains or not only_deletes:
            self._job.require_places_and_times(made.draft)
        return self._job.large_loss(counts)

    def _record_counts(self, made: FileDraft) -> dict[str, RecordCounts]:
        """Return the records before and after, for each file that a draft changes."""
        counts = {}
        for name, entry in made.entries.items():
            before = self._manifest.get(name) or ManifestEntry()
            counts[name] = RecordCounts(
                before=before.records,
                after=entry.records if entry else 0,
                is_there=name in self._differences.stamps,
                # An entry has no stamp while its last line is unfinished.
                is_cut=bool(entry and before.ends_line and not entry.stamp),
            )
        known = self._job.known
        if known and not self._manifest:
            # The old index is damaged, or of format 1, so only its total is known.
            after = sum(count.after for count in counts.values())
            return {"": RecordCounts(known.report.records, after)}
        return counts

    def _require_steady(self, made: FileDraft, loss: Loss | None) -> None:
        """Raise ChangedWhileReadError if the files no longer bear a draft out.

        The only change that is let pass is lines added to a file that has lost none.
        """
        job = self._job
        if loss and not job.in_background:
            self._wait_for_stillness()
        lasting_losses = job.released_files() if job.in_background else set()
        is_any_file_suspect = bool(loss) and not self._manifest  # Only the total is known.

        changed: list[FileSlice] = []
        for file_slice in made.feed.file_slices:
            stamp = self._differences.stamps[file_slice.name]
            if stamp_of(file_slice.path) == stamp:
                continue
            has_lost = file_slice.entry.records < file_slice.before.records
            is_suspect = is_any_file_suspect or (has_lost and file_slice.name not in lasting_losses)
            if is_suspect or not file_slice.is_intact(stamp):
                changed.append(file_slice)
            elif not file_slice.is_appended:  # It may be still arriving, so come back for the rest.
                job.again = min(job.again, time.time() + SETTLE_SECONDS)

        if changed or (loss and self._has_deleted_file_returned(made)):
            growing = [
                each for each in changed if each.entry.traits.has_lines and not each.entry.ends_line
            ]
            raise ChangedWhileReadError(changed, growing)

    def _wait_for_stillness(self) -> None:
        """Sleep until `STEADY_SECONDS` after the last change that the listing showed."""
        stamps = [*self._members.files.values(), *self._members.folders.values()]
        youngest = min(map(age_of, stamps))
        time.sleep(max(0, STEADY_SECONDS - youngest))

    def _has_deleted_file_returned(self, made: FileDraft) -> bool:
        """Tell whether a file that the draft takes as deleted is there again."""
        listed = self._differences.stamps
        deleted = [name for name, entry in made.entries.items() if not entry and name not in listed]
        if not deleted:
            return False
        return not members_of(self._job.origin.path).files.keys().isdisjoint(deleted)

    def _commit(self, made: FileDraft, *, is_complete: bool) -> None:
        """Put a draft in place. Unless it `is_complete`, the next refresh will find it outdated."""
        updated = self._manifest | made.entries
        entries = {name: entry for name, entry in sorted(updated.items()) if entry}
        hidden = self._differences.hidden

        findings = Report()
        describe(findings, self._members, list(entries.values()))
        for name in sorted(hidden):
            findings.fault("in a part that cannot be listed now, so its records are kept", "", name)

        collections = {}
        kinds_in_use = set()
        for entry in entries.values():
            collections.update(entry.collections)
            kinds_in_use.update(entry.kinds)
        layouts = self._kinds.layouts | made.feed.kinds.layouts
        state = {
            "kinds": {kind: plain(each) for kind, each in layouts.items() if kind in kinds_in_use},
            "is_mixed": made.feed.kinds.is_mixed,
        }

        source_digest = self._members.digest() if is_complete else ""
        self._job.commit(made.draft, source_digest, findings, collections, state)
        broken = {name for name, entry in entries.items() if entry.is_kept}
        self._job.status.unreadable = sorted(broken | hidden)
