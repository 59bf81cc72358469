"""Open a file as bytes or as text, however it was compressed and encoded."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO, Any, BinaryIO, TextIO, cast

from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.readers.expansion import Budget, LimitError, Meter
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import MAX_ROW_BYTES

# UTF-32's mark comes before UTF-16's, which is the start of it.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPANION_SUFFIXES = {".shp": (".dbf", ".DBF"), ".gpkg": (".gpkg-wal",)}
_CHUNK = 1 << 17
_HEAD_BYTES = 4096
_UTF16_SAMPLE_BYTES = 200
_GZIP_START = b"\x1f\x8b"
_ENCRYPTED_OR_PATCHED = 0x61  # Bits 0, 5 and 6 of a zip member's flags.
_STRAYS_AS_CP1252 = "hgs_gateway.strays"  # The name of a handler for errors in decoding.


class NotATableError(SourceError):
    """A text is not a table. In a folder, such a file is only passed over."""


@dataclass
class Traits:
    """What reading a file has shown of it. This is stored, so that a later reading can resume."""

    encoding: str = ""
    example: str = ""
    """A sample of its text, if the encoding is a guess or does not fit every byte."""
    has_lines: bool = False
    """Whether it is a row to a line, so that more can be appended."""
    rows: int = 0
    lines: int = 0


@dataclass(frozen=True)
class InputFile:
    """A file to be read, with the settings and the callbacks for one pass over it."""

    path: Path
    report: Report
    encoding: str = ""
    """The encoding that the settings give, or '' to find it from the bytes."""
    name: str = ""
    """The file's path within its source."""
    collections: dict[str, Any] = field(default_factory=dict)
    """The STAC collections found so far in the whole source."""
    part: str = ""
    """The sheet or layer to read."""
    advance: Callable[[int], object] = lambda count: None
    """This is told how many more of the file's bytes have been read."""
    traits: Traits = field(default_factory=Traits)
    """Its readers fill this in."""
    end: int | None = None
    """The bytes of a text from here on are not read."""
    resumed: tuple[int, Traits] | None = None
    """Where an earlier reading ended, if only the rows after that are wanted, and what it found."""
    on_table: Callable[[list[str]], object] = lambda names: None
    """This is told of each table, even an empty one, with its columns' names if it has a header."""
    header_row: int | tuple[int, ...] | None = None
    keep_totals: bool | None = None
    records: str = ""
    """`header_row`, `keep_totals` and `records` are the catalogue's settings of those names."""
    named: frozenset[str] = frozenset()
    """The columns that the catalogue's settings name."""
    member: str = ""
    """The file to read within it, if it is a zip file."""
    budget: Budget = field(default_factory=Budget)

    @property
    def size(self) -> int:
        """Its bytes on disk, with those of a Shapefile's table or a GeoPackage's log."""
        paths = [self.path]
        for suffix in _COMPANION_SUFFIXES.get(self.path.suffix.lower(), ()):
            if self.path.with_suffix(suffix).exists():
                paths.append(self.path.with_suffix(suffix))
        with self.naming_damage():
            return sum(path.stat().st_size for path in paths)

    def meter(self, what: str) -> Meter:
        """Start to count something, such as rows or cells, in this pass over this part."""
        return self.budget.meter(what, self.part, self.size)

    @property
    def header_rows(self) -> tuple[int, ...]:
        """The rows that `header_row` names, counted from 1. There are none if it is 0 or unset."""
        if isinstance(self.header_row, tuple):
            return self.header_row
        return (self.header_row,) if self.header_row else ()

    def error(self, message: str) -> SourceError:
        """Return an error that names this file, for the caller to raise."""
        return SourceError(f"{self.path}: {message}")

    def keep_collection(self, collection: object) -> None:
        """Remember a STAC collection for the source's items. Anything else is ignored."""
        if isinstance(collection, dict) and "id" in collection:
            self.collections[str(collection["id"])] = collection

    @contextmanager
    def naming_limits(self) -> Iterator[None]:
        """Refuse the whole file, by its name, if it passes a limit."""
        try:
            yield
        except LimitError as error:
            self.budget.is_refused = True
            raise self.error(str(error)) from None

    @contextmanager
    def naming_damage(self, packing: str = "gzip") -> Iterator[None]:
        """Turn a failure to read or unpack the file into an error that names it."""
        try:
            yield
        except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error) as error:
            raise self.error(f"the {packing} data is damaged or cut short ({error})") from None
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None

    @contextmanager
    def binary(self, *, counted: bool = True, start: int = 0) -> Iterator[BinaryIO]:
        """Open the file's unpacked bytes. If they are `counted`, `advance` is told of them."""
        with (
            self.naming_damage("zip" if self.member else "gzip"),
            _CountedFile(self.path, self.advance if counted else None, self.end) as raw,
        ):
            raw.seek(start)
            stream = io.BufferedReader(raw, _CHUNK)
            if self.member:
                with zipfile.ZipFile(stream) as archive, open_member(archive, self) as member:
                    yield cast(BinaryIO, member)
            elif start == 0 and stream.peek(len(_GZIP_START)).startswith(_GZIP_START):
                yield cast(BinaryIO, gzip.GzipFile(fileobj=stream))
            else:
                yield cast(BinaryIO, stream)

    @contextmanager
    def text(self, start: int = 0) -> Iterator[TextIO]:
        """Open the file as text from the byte `start`, and report any guess at its encoding."""
        traits = self.traits
        if not (self.encoding or traits.encoding):
            traits.encoding, traits.example = self.find_encoding()
        encoding = self.encoding or traits.encoding
        if traits.example and encoding == "utf-8":
            errors = _STRAYS_AS_CP1252
            message = "UTF-8 with stray bytes, which are read as cp1252"
        else:
            errors = "strict"
            message = f"not UTF-8, so read as {encoding}; if this looks wrong, set `encoding`"
        if traits.example and not self.resumed:
            self.report.warn(message, "", self.path.name, traits.example)
        if codecs.lookup(encoding).name == "utf-8":
            encoding = "utf-8-sig"  # This drops a byte order mark, if there is one.
        try:
            with self.binary(start=start) as stream:
                yield io.TextIOWrapper(stream, encoding, errors, newline="")
        except UnicodeError:
            cure = "change or remove" if self.encoding else "set"
            name = encoding.removesuffix("-sig")
            raise self.error(f"the text is not {name}; {cure} the catalogue's `encoding`") from None

    def head(self) -> str:
        """Return the start of the file, well enough decoded to tell its format."""
        with self.binary(counted=False) as stream:
            data = stream.read(_HEAD_BYTES)
            self.budget.is_gzipped = isinstance(stream, gzip.GzipFile)
        return data.decode(_evident_encoding(data) or "latin-1", "replace").lstrip()

    def unicode_encoding(self, start: int = 0) -> str:
        """Return the Unicode encoding that fits the file from the byte `start` on, or else ''."""
        with self.binary(counted=False, start=start) as stream:
            chunk = stream.read(_CHUNK)
            evident = _evident_encoding(chunk) if start == 0 else ""
            if evident not in ("", "utf-8-sig"):
                return evident
            decoder = codecs.getincrementaldecoder("utf-8")()
            try:
                while chunk:
                    unfinished_character, _ = decoder.getstate()
                    if unfinished_character or not chunk.isascii():
                        decoder.decode(chunk)
                    chunk = stream.read(_CHUNK)
                decoder.decode(b"", final=True)
            except UnicodeDecodeError:
                return ""
        return "utf-8"

    def find_encoding(self) -> tuple[str, str]:
        """Return the file's encoding, and a sample to judge it by, which is '' if it is certain."""
        if encoding := self.unicode_encoding():
            return encoding, ""
        from hgs_gateway.ingest.readers.codepages import choose_encoding

        with self.binary(counted=False) as stream:
            lines = iter(partial(stream.readline, MAX_ROW_BYTES), b"")
            try:
                encoding, example = choose_encoding(lines)
            except ValueError as error:
                raise self.error(str(error)) from None
        return encoding, example.decode(encoding, _STRAYS_AS_CP1252).strip()


def _decode_as_cp1252(error: UnicodeError) -> tuple[str, int]:
    """Return the text for some bytes that did not decode, and the position to go on from."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAYS_AS_CP1252, _decode_as_cp1252)


def open_member(archive: zipfile.ZipFile, file: InputFile) -> IO[bytes]:
    """Open `file.member` within a zip file.

    It must be stored or deflated, since only those methods are unpacked a piece at a time.
    """
    member = archive.getinfo(file.member)
    is_streamed = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if member.flag_bits & _ENCRYPTED_OR_PATCHED or not is_streamed:
        raise file.error(f"{file.member} in it is encrypted, or not packed with deflate")
    return archive.open(member)


def _evident_encoding(data: bytes) -> str:
    """Return the Unicode encoding that a file's first bytes show, or else ''."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows by the zero half of each ASCII letter.
    sample = data[:_UTF16_SAMPLE_BYTES]
    even, odd = sample[0::2], sample[1::2]
    if odd.count(0) > len(sample) / 4 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(sample) / 4 and 0 not in odd:
        return "utf-16-be"
    return ""


class _CountedFile(io.FileIO):
    """A file that tells `advance` how many bytes are read, and seems to stop at the byte `end`."""

    def __init__(
        self, path: Path, advance: Callable[[int], object] | None, end: int | None
    ) -> None:
        super().__init__(path)
        self._advance = advance
        self._end = end

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        """Read no further than `end`, and raise OSError if the file now stops short of that."""
        if self._end is not None:
            buffer = buffer[: max(0, self._end - self.tell())]
        count = super().readinto(buffer) or 0
        if self._end is not None and len(buffer) > 0 and count == 0:
            raise OSError("it got shorter while it was being read")
        if self._advance:
            self._advance(count)
        return count
