"""What is known of each file of a source from its last reading, and what is new in it since."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from hgs_gateway.formats import jsontext
from hgs_gateway.ingest.readers.input_file import InputFile, Traits
from hgs_gateway.ingest.readers.members import Stamp, shown, stamp_of
from hgs_gateway.ingest.report import Finding, Report
from hgs_gateway.ingest.rows import MAX_ROW_BYTES

WORTH_RESUMING = 250
"""A file with fewer records is read again whole, as its first rows decide how it is read."""
_CHUNK = 1 << 20
_PAGE = 4096
_BINARY_STARTS = (b"\x1f\x8b", b"PK\3\4", b"PAR1")  # Those of gzip, zip and Parquet.
_BEFORE_CONTENT = b"\xef\xbb\xbf\x1e \t\r\n"  # A byte order mark, a record separator, and space.


@dataclass
class ManifestEntry:
    """One file, as it was last read. An index stores these attributes under their names."""

    stamp: Stamp | None = None
    """None if it must be looked at again, even if it has not changed."""
    length: int | None = None
    """How many bytes were read, if it is plain text."""
    checksum: int | None = None
    """The CRC-32 of those bytes."""
    ends_line: bool = False
    """Whether the last of them is a line break."""
    traits: Traits = field(default_factory=Traits)
    kinds: list[str] = field(default_factory=list)
    """The kinds of its tables that are used."""
    records: int = 0
    findings: list[Finding] = field(default_factory=list)
    collections: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    """Why some or all of it cannot be read."""
    is_kept: bool = False
    """Whether its records, and all else here, are from when it last could be."""

    @classmethod
    def from_json(cls, text: str) -> "ManifestEntry | None":
        """Read a stored entry. Return None for the one that says that a file has gone."""
        stored = jsontext.loads(text)
        if not stored:
            return None
        entry = cls(**stored)
        entry.stamp = tuple(stored["stamp"]) if stored["stamp"] else None
        entry.traits = Traits(**stored["traits"])
        entry.findings = [Finding(**finding) for finding in stored["findings"]]
        return entry


@dataclass
class FileSlice:
    """A file to be read, from the byte `start` on. Reading it completes its entry."""

    name: str
    path: Path
    entry: ManifestEntry
    before: ManifestEntry = field(default_factory=ManifestEntry)
    """Its entry from the last reading."""
    start: int = 0
    is_appended: bool = False
    """Whether it still begins with all that was read before."""
    is_plain_prose: bool = False
    """Whether it has turned out to be text that is not a table."""

    @cached_property
    def is_plain_text(self) -> bool:
        """Whether a newline in its bytes is the end of a line. Raises OSError."""
        with self.path.open("rb") as file:
            head = file.read(_PAGE)
        return b"\0" not in head and not head.startswith(_BINARY_STARTS)

    @property
    def size(self) -> int:
        """How many bytes are to be read."""
        file_size, _, _ = self.entry.stamp or (0, 0, 0)
        return (self.entry.length or file_size) - self.start

    @property
    def is_same(self) -> bool:
        """Whether it has just the bytes that were read before."""
        return self.is_appended and self.entry.length == self.before.length

    @property
    def is_spoilt(self) -> bool:
        """Whether it once gave something, and now cannot be read."""
        return bool(self.entry.problem and (self.before.records or self.before.collections))

    def note_problem(self, cause: str) -> None:
        """Say why it cannot be read, unless that has been said."""
        self.entry.problem = self.entry.problem or shown(cause)

    def note_left_out(self, why: str, table: str) -> None:
        """Say that one of its tables is not used, which is no fault."""
        self.entry.findings.append(Finding(why, "", fault=False, count=1, examples=[table]))

    def outcome(self) -> ManifestEntry:
        """Return what is known of it once it has been read. A spoilt file keeps what it had."""
        if not self.is_spoilt:
            return self.entry
        return replace(
            self.before, stamp=self.entry.stamp, problem=self.entry.problem, is_kept=True
        )

    def anew(self) -> "FileSlice":
        """Return a slice that ends where this one does, and starts at the file's beginning."""
        old = self.entry
        entry = ManifestEntry(old.stamp, old.length, old.checksum, old.ends_line)
        return replace(self, entry=entry, start=0, is_plain_prose=False)

    def is_intact(self, stamp: Stamp) -> bool:
        """Tell whether what was read is still there, with at most more lines after it."""
        now, entry = stamp_of(self.path), self.entry
        if now == stamp:
            return True
        if not now or entry.length is None:
            return False
        size_now, _, _ = now
        may_grow = entry.traits.has_lines and entry.ends_line
        if size_now != entry.length and not may_grow:
            return False
        with self.path.open("rb") as file:
            return self.checksum_up_to(file, entry.length, self.start) == entry.checksum

    def checksum_up_to(self, file: BinaryIO, end: int, start: int = 0) -> int | None:
        """Return the checksum of the bytes before `end`, or None if the file is shorter.

        `start` is 0, or else where the last reading ended, and the bytes before it are not read.
        """
        checksum = self.before.checksum if start else 0
        file.seek(start)
        position = start
        while position < end:
            chunk = file.read(min(_CHUNK, end - position))
            if not chunk:
                return None
            checksum = zlib.crc32(chunk, checksum or 0)
            position += len(chunk)
        return checksum if position == end else None


def compare(name: str, path: Path, stamp: Stamp, before: ManifestEntry) -> FileSlice:
    """Return a slice for a file that has changed, which knows if it only grew. Raises OSError."""
    file_slice = FileSlice(name, path, ManifestEntry(stamp), before)
    if not file_slice.is_plain_text or not before.length or before.checksum is None:
        return file_slice
    size, _, _ = stamp
    with path.open("rb") as file:
        if file_slice.checksum_up_to(file, before.length) == before.checksum:
            last_line_is_same = before.ends_line or file.read(1) in b"\r\n"
            has_more_lines = before.traits.has_lines and last_line_is_same
            file_slice.is_appended = size == before.length or has_more_lines
    return file_slice


def last_line(file_slice: FileSlice, size: int) -> tuple[int, bool | None]:
    """Return where a last line with no line break starts, and whether it is whole.

    With no such line that is the file's size, and True. None means that the line does not show.
    """
    if not file_slice.is_plain_text:
        return size, True
    with file_slice.path.open("rb") as file:
        first_line = file.readline(_CHUNK)
        end = size
        while end > max(0, size - MAX_ROW_BYTES):
            start = max(0, end - _PAGE)
            file.seek(start)
            line_break = file.read(end - start).rfind(b"\n")
            if line_break >= 0:
                line_start = file.seek(start + line_break + 1)
                line = file.read(size - line_start)
                return (
                    (line_start, _looks_whole(line, first_line)) if line.strip() else (size, True)
                )
            end = start
    return size, True


def _looks_whole(line: bytes, first_line: bytes) -> bool | None:
    """Tell whether a line is complete. A row with all its delimiters may yet lack some digits."""
    is_json_or_xml = first_line.lstrip(_BEFORE_CONTENT).startswith((b"{", b"[", b"<"))
    if is_json_or_xml:
        return line.count(b"{") <= line.count(b"}") and line.rstrip().endswith((b"}", b"]", b">"))
    delimiter = max(b",\t;|", key=first_line.count)
    return False if line.count(delimiter) < first_line.count(delimiter) else None


def measure(file_slice: FileSlice, end: int) -> None:
    """Settle that a file is to be read up to a byte, and from where. Raises OSError."""
    if not file_slice.is_plain_text:
        return
    before, entry = file_slice.before, file_slice.entry
    start = (before.length or 0) if file_slice.is_appended else 0
    end = max(start, end)
    entry.length = end
    with file_slice.path.open("rb") as file:
        entry.checksum = file_slice.checksum_up_to(file, end, start)
        file.seek(max(0, end - 1))
        entry.ends_line = file.read(1) == b"\n"

    # A file whose bytes are unchanged keeps its entry. One that only grew is read on from where the
    # last reading ended, if that is safe and worth it. Any other is read from its start.
    if file_slice.is_same:
        problem = "" if before.is_kept else before.problem
        file_slice.entry = replace(before, stamp=entry.stamp, problem=problem, is_kept=False)
    elif start and before.records >= WORTH_RESUMING and _keeps_encoding(file_slice, start, end):
        file_slice.start = start
        entry.traits = replace(before.traits)
        entry.records = before.records
        entry.collections = dict(before.collections)
        entry.findings = list(before.findings)
        entry.kinds = list(before.kinds)


def _keeps_encoding(file_slice: FileSlice, start: int, end: int) -> bool:
    """Tell whether the whole file would now be decoded as its start was."""
    file = InputFile(file_slice.path, Report(), end=end)
    traits = file_slice.before.traits
    if traits.example:
        return file.find_encoding() == (traits.encoding, traits.example)
    return not traits.encoding or bool(file.unicode_encoding(start))
