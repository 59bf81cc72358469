"""Keep a catalogue's index current. Whatever goes wrong, the old index stays in place."""

import gc
import json
import math
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from errno import EDQUOT, EFBIG, ENOSPC
from itertools import islice
from pathlib import Path

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.ingest.detect.doubts import require_clear
from hgs_gateway.ingest.feed import lay_out
from hgs_gateway.ingest.mapper import Mapper
from hgs_gateway.ingest.progress import progress
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.base import Records
from hgs_gateway.sources.index.file import OpenIndex
from hgs_gateway.sources.index.history import carry_over
from hgs_gateway.sources.index.schema import FORMAT, Meta
from hgs_gateway.sources.index.writer import PASSES, write_index
from hgs_gateway.sources.registry import open_feed
from hgs_gateway.version import __version__

_LOCK_WAIT_SECONDS = 24 * 3600
_QUICK_TO_CHECK = 200 << 20


def existing(origin: Origin) -> Meta | None:
    """What the index in place says of itself, if there is one that may be served."""
    try:
        index = OpenIndex(origin.index_path)
    except SourceError:
        return None
    index.db.close()
    return index.meta if index.meta.made_from.get("privacy") == origin.privacy_digest else None


def made_from(origin: Origin) -> dict[str, str]:
    """What an index built now would be made from."""
    return {
        "source": open_feed(origin).stamp(),
        "settings": origin.settings_digest,
        "privacy": origin.privacy_digest,
        "version": __version__,
    }


def is_current(origin: Origin, meta: Meta) -> bool:
    if meta.format < FORMAT or (meta.layout.has_new_columns and origin.known_columns is None):
        return False
    interval = origin.settings.refresh_seconds or math.inf
    return meta.made_from == made_from(origin) and time.time() < meta.built + interval


def refresh(
    origin: Origin,
    *,
    force: bool = False,
    anew: bool = False,
    thorough: bool = False,
    shown: bool = False,
) -> tuple[Meta, bool]:
    """Build the index unless it is current. Returns its facts, and whether it was built.

    `anew` builds it in any case. `force` also accepts a source that has lost its places or times.
    `thorough` looks for damage even in an index so large that this takes a while.
    """
    anew = anew or force or _is_damaged(origin.index_path, thorough=thorough)
    if not anew and (old := existing(origin)) and is_current(origin, old):
        return old, False
    target = origin.index_path
    draft = target.with_suffix(".draft")
    with _explained(target), _locked(target):
        old = existing(origin)
        if not anew and old and is_current(origin, old):  # Another build got there first.
            return old, False
        try:
            draft.unlink(missing_ok=True)
            try:
                meta = build(origin, draft, made_from(origin), shown=shown)
            except OperatorError as error:
                if not old or old.format == FORMAT:
                    raise
                draft.unlink(missing_ok=True)
                meta = _migrated(target, draft)
                meta.report.doubt(f"the index was converted as it stood, since {error}", "", "")
            if old and not force:
                _require_no_loss(origin, old, meta)
            if old:
                _carry_history(draft, target)
            _put_in_place(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    return meta, True


def build(origin: Origin, path: Path, wanted: dict[str, str], *, shown: bool) -> Meta:
    with closing(open_feed(origin)) as feed, ExitStack() as bars, _seldom_collecting():
        (layout, survey), report = lay_out(origin, feed, shown=shown), Report()
        require_clear(origin.name, layout, survey)
        advance = None

        def records() -> Records:
            nonlocal advance
            mapper = Mapper(layout, report)
            with progress(f"{origin.name}: reading", feed.size(), feed.unit, shown=shown) as read:
                yield from map(mapper.record, feed.rows(layout, report, read))
            label = f"{origin.name}: indexing"
            advance = bars.enter_context(
                progress(label, PASSES * report.records, " steps", shown=shown)
            )

        with closing(records()) as stream:
            return write_index(
                path,
                layout,
                stream,
                report,
                feed.collections,
                wanted,
                lambda n: advance and advance(n),
            )


@contextmanager
def _seldom_collecting() -> Iterator[None]:
    """Rows make no cycles, but so many objects that the collector would never rest."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000)
    try:
        yield
    finally:
        if usual[0] != 500_000:  # Else another build is to put it back.
            gc.set_threshold(*usual)


def _migrated(target: Path, draft: Path) -> Meta:
    """An index of format 1 in today's format, from its own records."""
    from hgs_gateway.ingest.detect.types import has_types

    with closing((old := OpenIndex(target)).db):
        is_typed = has_types(
            record.document or record.fields for record in islice(old.records(), 1000)
        )
        layout = replace(old.meta.layout, typing="values" if is_typed else "none")
        stored = old.db.execute("SELECT id, document FROM collections WHERE id != ''")
        collections = {id: json.loads(document) for id, document in stored}
        report, made_from = old.meta.report, old.meta.made_from
        return write_index(
            draft, layout, old.records(), report, collections, made_from, int, are_told_apart=True
        )


def _is_damaged(path: Path, *, thorough: bool) -> bool:
    try:
        index = OpenIndex(path)
    except SourceError:
        return False  # It counts as missing.
    with closing(index.db):
        try:
            quick = thorough or path.stat().st_size < _QUICK_TO_CHECK
            return quick and index.db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",)
        except sqlite3.Error:
            return True


def _require_no_loss(origin: Origin, old: Meta, new: Meta) -> None:
    """An error page saved over a CSV file still reads as rows, but has no places or times."""
    if old.made_from["settings"] != new.made_from["settings"]:
        return
    for what in ("located", "dated"):
        if getattr(old.report, what) and not getattr(new.report, what):
            raise SourceError(
                f"{origin.name}: none of the source's records is {what} any more, so the new "
                "index was not put in place. If that is as it should be, run `hgs index --force`."
            )


def _carry_history(draft: Path, target: Path) -> None:
    """That of a damaged index is lost, and the new one starts afresh."""
    if not _is_damaged(target, thorough=True):
        with closing((old := OpenIndex(target)).db):
            carry_over(draft, old, target)


def _put_in_place(draft: Path, target: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    with suppress(OSError):  # Whoever could read the old index must be able to read the new one.
        old = target.stat()
        draft.chmod(old.st_mode)
        if hasattr(os, "chown"):
            os.chown(draft, -1, old.st_gid)
    draft.replace(target)


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    """One build at a time. SQLite's lock works on every system, and dies with its process."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with closing(sqlite3.connect(target.with_suffix(".lock"), timeout=0.5)) as lock:
        for _ in range(2 * _LOCK_WAIT_SECONDS):  # In short waits, so that Ctrl-C is heard.
            try:
                lock.execute("PRAGMA journal_mode = OFF")
                lock.execute("BEGIN EXCLUSIVE")
                break
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                    raise
        else:
            raise SourceError(f"{target} is still being built by another process")
        yield


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        why = getattr(error, "strerror", None) or str(error)
        if getattr(error, "errno", 0) in (ENOSPC, EDQUOT, EFBIG) or "full" in why or "I/O" in why:
            why += ". It needs room there and in the temporary folder (set by SQLITE_TMPDIR)."
        raise SourceError(f"Cannot write an index in {target.parent}: {why}") from None
