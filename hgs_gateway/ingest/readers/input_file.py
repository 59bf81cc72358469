"""Open a file as text, however it was compressed and encoded."""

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

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_COMPANIONS = {".shp": (".dbf", ".DBF"), ".gpkg": (".gpkg-wal",)}
_CHUNK = 1 << 17
_STRAYS = "hgs_gateway.strays"


class NotATableError(SourceError):
    """Among other files, such a text is only passed over."""


@dataclass
class Traits:
    """What reading a file has shown of it."""

    encoding: str = ""
    example: str = ""
    """Of its text, if the encoding is a guess or does not fit every byte."""
    has_lines: bool = False
    """Whether it is a row to a line, so that more can be appended."""
    rows: int = 0
    lines: int = 0


@dataclass(frozen=True)
class InputFile:
    """One pass over one file."""

    path: Path
    report: Report
    encoding: str = ""
    name: str = ""
    """The file's path within its source."""
    collections: dict[str, Any] = field(default_factory=dict)
    """The STAC collections found so far in the whole source."""
    part: str = ""
    """The sheet or layer to read."""
    advance: Callable[[int], object] = lambda count: None
    """Told how many more of the file's bytes have been read."""
    traits: Traits = field(default_factory=Traits)
    """Its readers fill this in."""
    end: int | None = None
    """The bytes of a text from here on are not read."""
    resumed: tuple[int, Traits] | None = None
    """Where an earlier reading ended, if only the rows after that are wanted, and what it found."""
    on_table: Callable[[list[str]], object] = lambda names: None
    """Told of a table, even one with no rows, and of its columns' names if it has a header."""
    header_row: int | tuple[int, ...] | None = None
    keep_totals: bool | None = None
    records: str = ""
    """These three are the catalogue's settings."""
    named: frozenset[str] = frozenset()
    """The columns that its settings name."""
    member: str = ""
    """The file to read within it, if it is a zip file."""
    budget: Budget = field(default_factory=Budget)

    @property
    def size(self) -> int:
        """Its bytes on disk, with those of a Shapefile's table or a GeoPackage's log."""
        paths = [self.path]
        for suffix in _COMPANIONS.get(self.path.suffix.lower(), ()):
            if self.path.with_suffix(suffix).exists():
                paths.append(self.path.with_suffix(suffix))
        with self.naming_damage():
            return sum(path.stat().st_size for path in paths)

    def meter(self, what: str) -> Meter:
        """Start to count something, such as rows or cells, in this pass over this part."""
        return self.budget.meter(what, self.part, self.size)

    @property
    def header_rows(self) -> tuple[int, ...]:
        given = self.header_row
        return given if isinstance(given, tuple) else (given,) if given else ()

    def error(self, message: str) -> SourceError:
        return SourceError(f"{self.path}: {message}")

    def keep_collection(self, collection: object) -> None:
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
        try:
            yield
        except (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error) as error:
            raise self.error(f"the {packing} data is damaged or cut short ({error})") from None
        except OSError as error:
            raise self.error(error.strerror or str(error)) from None

    @contextmanager
    def binary(self, *, counted: bool = True, start: int = 0) -> Iterator[BinaryIO]:
        with (
            self.naming_damage("zip" if self.member else "gzip"),
            _CountedFile(self.path, self.advance if counted else None, self.end) as raw,
        ):
            raw.seek(start)
            stream = io.BufferedReader(raw, _CHUNK)
            if self.member:
                with zipfile.ZipFile(stream) as archive, unzipped(archive, self) as member:
                    yield cast(BinaryIO, member)
                return
            packed = not start and stream.peek(2).startswith(b"\x1f\x8b")
            yield cast(BinaryIO, gzip.GzipFile(fileobj=stream) if packed else stream)

    @contextmanager
    def text(self, start: int = 0) -> Iterator[TextIO]:
        traits = self.traits
        if not (self.encoding or traits.encoding):
            traits.encoding, traits.example = self.find_encoding()
        encoding, errors = self.encoding or traits.encoding, "strict"
        if traits.example and encoding == "utf-8":
            errors = _STRAYS
            message = "UTF-8 with stray bytes, which are read as cp1252"
        else:
            message = f"not UTF-8, so read as {encoding}; if this looks wrong, set `encoding`"
        if traits.example and not self.resumed:
            self.report.warn(message, "", self.path.name, traits.example)
        if codecs.lookup(encoding).name == "utf-8":
            encoding = "utf-8-sig"
        try:
            with self.binary(start=start) as stream:
                yield io.TextIOWrapper(stream, encoding, errors, newline="")
        except UnicodeError:
            cure, name = (
                "change or remove" if self.encoding else "set",
                encoding.removesuffix("-sig"),
            )
            raise self.error(f"the text is not {name}; {cure} the catalogue's `encoding`") from None

    def head(self) -> str:
        """The start of the file, well enough decoded to tell its format."""
        with self.binary(counted=False) as stream:
            data = stream.read(4096)
            self.budget.is_gzipped = isinstance(stream, gzip.GzipFile)
        return data.decode(_marked_encoding(data) or "latin-1", "replace").lstrip()

    def unicode_encoding(self, start: int = 0) -> str:
        """Or '', if it is not Unicode from there on."""
        with self.binary(counted=False, start=start) as stream:
            chunk = stream.read(_CHUNK)
            if not start and (marked := _marked_encoding(chunk)) not in ("", "utf-8-sig"):
                return marked
            decoder = codecs.getincrementaldecoder("utf-8")()
            try:
                while chunk:
                    if not chunk.isascii() or decoder.getstate()[0]:
                        decoder.decode(chunk)
                    chunk = stream.read(_CHUNK)
                decoder.decode(b"", final=True)
            except UnicodeDecodeError:
                return ""
        return "utf-8"

    def find_encoding(self) -> tuple[str, str]:
        """With an example of the text, unless it is clean Unicode."""
        if encoding := self.unicode_encoding():
            return encoding, ""
        from hgs_gateway.ingest.readers.codepages import choose_encoding

        with self.binary(counted=False) as stream:
            try:
                encoding, example = choose_encoding(
                    iter(partial(stream.readline, MAX_ROW_BYTES), b"")
                )
            except ValueError as error:
                raise self.error(str(error)) from None
        return encoding, example.decode(encoding, _STRAYS).strip()


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAYS, _as_western)


def unzipped(archive: zipfile.ZipFile, reading: InputFile) -> IO[bytes]:
    """Only these two methods are unpacked a piece at a time."""
    member = archive.getinfo(reading.member)
    if member.flag_bits & 0x61 or member.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):
        raise reading.error(f"{reading.member} in it is encrypted, or not packed with deflate")
    return archive.open(member)


def _marked_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]  # UTF-16 without a mark shows by the zero half of each ASCII letter.
    for encoding, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[zeros::2].count(0) > len(start) / 4 and 0 not in start[letters::2]:
            return encoding
    return ""


class _CountedFile(io.FileIO):
    def __init__(
        self, path: Path, advance: Callable[[int], object] | None, end: int | None
    ) -> None:
        super().__init__(path)
        self._advance, self._end = advance, end

    def readinto(self, buffer: "memoryview") -> int:  # type: ignore[override]
        if self._end is not None:
            buffer = buffer[: max(0, self._end - self.tell())]
        count = super().readinto(buffer) or 0
        if self._end is not None and len(buffer) and not count:
            raise OSError("it got shorter while it was being read")
        if self._advance:
            self._advance(count)
        return count
