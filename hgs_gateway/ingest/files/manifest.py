"""What is known of each file of a source from its last reading, and what is new in it since."""

import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from hgs_gateway.formats import jsontext
from hgs_gateway.ingest.readers.input_file import InputFile, Traits
from hgs_gateway.ingest.readers.members import Stamp, stamp_of
from hgs_gateway.ingest.report import Finding, Report
from hgs_gateway.ingest.rows import MAX_ROW_BYTES

WORTH_RESUMING = 250
"""Records. A file with fewer is read again whole, as its first rows decide how it is read."""
_CHUNK = 1 << 20


@dataclass
class ManifestEntry:
    stamp: Stamp | None = None
    """None if it must be looked at again, even if it has not changed."""
    length: int | None = None
    """How many bytes were read."""
    checksum: int | None = None
    ends_line: bool = False
    traits: Traits = field(default_factory=Traits)
    kinds: list[str] = field(default_factory=list)
    """Those of its tables that are used."""
    records: int = 0
    findings: list[Finding] = field(default_factory=list)
    collections: dict[str, Any] = field(default_factory=dict)
    problem: str = ""
    """Why some or all of it cannot be read."""
    is_kept: bool = False
    """Whether its records, and all else here, are from when it last could be."""

    @classmethod
    def from_json(cls, text: str) -> "ManifestEntry | None":
        if not (held := jsontext.loads(text)):
            return None
        entry = cls(**held)
        entry.stamp, entry.traits = held["stamp"] and tuple(held["stamp"]), Traits(**held["traits"])
        entry.findings = [Finding(**finding) for finding in held["findings"]]
        return entry


@dataclass
class FileSlice:
    """A file to be read, from `start` on. Reading it completes its entry."""

    name: str
    path: Path
    entry: ManifestEntry
    before: ManifestEntry = field(default_factory=ManifestEntry)
    start: int = 0
    is_appended: bool = False
    """Whether it still begins with all that was read before."""

    @cached_property
    def is_plain_text(self) -> bool:
        """Whether a newline in its bytes is the end of a line. Raises OSError."""
        with self.path.open("rb") as file:
            data = file.read(4096)
        return b"\0" not in data and not data.startswith((b"\x1f\x8b", b"PK\3\4", b"PAR1"))

    @property
    def is_same(self) -> bool:
        return self.is_appended and self.entry.length == self.before.length

    @property
    def is_spoilt(self) -> bool:
        return bool(self.entry.problem and (self.before.records or self.before.collections))

    def outcome(self) -> ManifestEntry:
        """What is known of it once it has been read."""
        if not self.is_spoilt:
            return self.entry
        return replace(
            self.before, stamp=self.entry.stamp, problem=self.entry.problem, is_kept=True
        )

    def anew(self) -> "FileSlice":
        """The same bytes and all before them, to be read by themselves."""
        entry = ManifestEntry(
            self.entry.stamp, self.entry.length, self.entry.checksum, self.entry.ends_line
        )
        return replace(self, entry=entry, start=0)

    def is_intact(self, stamp: Stamp) -> bool:
        """Whether what was read is still there, with at most more lines after it."""
        if (now := stamp_of(self.path)) == stamp:
            return True
        entry = self.entry
        if not now or entry.length is None:
            return False
        if now[0] != entry.length and not (entry.traits.has_lines and entry.ends_line):
            return False
        with self.path.open("rb") as file:
            first = self.before.checksum if self.start else 0
            return _checksum(file, self.start, entry.length, first) == entry.checksum


def compare(name: str, path: Path, stamp: Stamp, before: ManifestEntry) -> FileSlice:
    """Raises OSError."""
    file_slice = FileSlice(name, path, ManifestEntry(stamp), before)
    if not file_slice.is_plain_text:
        return file_slice
    with path.open("rb") as file:
        is_known = before.length and before.checksum is not None
        if is_known and _checksum(file, 0, before.length or 0, 0) == before.checksum:
            is_whole_line = before.ends_line or file.read(1) in b"\r\n"
            file_slice.is_appended = stamp[0] == before.length or (
                before.traits.has_lines and is_whole_line
            )
    return file_slice


def last_line(file_slice: FileSlice, size: int) -> tuple[int, bool | None]:
    """Where an unterminated last line starts, and whether it is whole, if that shows."""
    if not file_slice.is_plain_text:
        return size, True
    with file_slice.path.open("rb") as file:
        first, start = file.readline(_CHUNK), size
        while start > max(0, size - MAX_ROW_BYTES):
            file.seek(at := max(0, start - 4096))
            if (found := file.read(start - at).rfind(b"\n")) >= 0:
                file.seek(start := at + found + 1)
                line = file.read(size - start)
                return (start, _looks_whole(line, first)) if line.strip() else (size, True)
            start = at
    return size, True


def _looks_whole(line: bytes, first: bytes) -> bool | None:
    if first.lstrip(b"\xef\xbb\xbf\x1e \t\r\n")[:1] in (b"{", b"[", b"<"):
        return line.count(b"{") <= line.count(b"}") and line.rstrip().endswith((b"}", b"]", b">"))
    delimiter = max(b",\t;|", key=first.count)
    return False if line.count(delimiter) < first.count(delimiter) else None


def measure(file_slice: FileSlice, end: int) -> None:
    """Settle that a file is to be read up to a byte. Raises OSError."""
    before, entry = file_slice.before, file_slice.entry
    if not file_slice.is_plain_text:
        return
    start = (before.length or 0) * file_slice.is_appended
    entry.length = end = max(start, end)
    with file_slice.path.open("rb") as stream:
        entry.checksum = _checksum(stream, start, end, before.checksum if start else 0)
        stream.seek(max(0, end - 1))
        entry.ends_line = stream.read(1) == b"\n"
    if file_slice.is_same:
        problem = "" if before.is_kept else before.problem
        file_slice.entry = replace(before, stamp=entry.stamp, problem=problem, is_kept=False)
    elif start and before.records >= WORTH_RESUMING and _keeps_encoding(file_slice, start, end):
        file_slice.start, entry.traits = start, replace(before.traits)
        entry.records, entry.collections = before.records, dict(before.collections)
        entry.findings, entry.kinds = list(before.findings), list(before.kinds)


def _keeps_encoding(file_slice: FileSlice, start: int, end: int) -> bool:
    """Whether the whole file would now be decoded as its start was."""
    file, traits = InputFile(file_slice.path, Report(), end=end), file_slice.before.traits
    if traits.example:
        return file.find_encoding() == (traits.encoding, traits.example)
    return not traits.encoding or bool(file.unicode_encoding(start))


def _checksum(file: BinaryIO, start: int, end: int, checksum: int | None) -> int | None:
    """None if the file is shorter."""
    file.seek(start)
    while start < end and (chunk := file.read(min(_CHUNK, end - start))):
        checksum, start = zlib.crc32(chunk, checksum or 0), start + len(chunk)
    return checksum if start == end else None
