"""Measure what gzip and zip data unpack to, before any of it is parsed.

Unpacking is far quicker than parsing, so a file that expands too far is refused at once.
"""

import zipfile
from collections.abc import Iterable
from dataclasses import replace
from typing import IO

from hgs_gateway.ingest.readers.expansion import LINES_AND_TAGS, ROWS, UNPACKED_BYTES, VALUES, Meter
from hgs_gateway.ingest.readers.input_file import InputFile, open_member

_CHUNK = 1 << 16
_SAMPLE = 1 << 12  # Counting in all of each chunk would take longer than unpacking it.


def _class_of(byte: int) -> int:
    """Return the byte that stands for this one's class.

    ``<`` stands for the start of a line, tag or object, a comma for any delimiter, a space for
    itself, and ``a`` for anything else.
    """
    if byte in b"\r\n<{":
        return ord("<")
    if byte in b",;|\t":
        return ord(",")
    return byte if byte == ord(" ") else ord("a")


_CLASSES = bytes(map(_class_of, range(256)))


def count_values(text: bytes) -> int:
    """Count the words and numbers in a text by their ends, without making a list of them."""
    classes = text.translate(_CLASSES)
    return classes.count(b",") + classes.count(b"a ") + classes.count(b"a<")


def check_gzip(file: InputFile) -> None:
    """Raise LimitError if the file, whose head has been read, is gzipped and expands too far."""
    if not file.budget.is_gzipped or file.budget.is_gzip_checked:
        return
    with file.binary(counted=False) as stream:
        _measure(stream, Meter(file.size))
    file.budget.is_gzip_checked = True


def check_zip(file: InputFile, names: Iterable[str]) -> None:
    """Raise LimitError if these members of a zip file together expand too far.

    The other members, such as a KMZ's images, earn them no allowance.
    """
    if file.budget.is_zip_checked:
        return
    with file.naming_damage("zip"), zipfile.ZipFile(file.path) as archive:
        members = [archive.getinfo(name) for name in names]
        packed_size = min(file.size, sum(member.compress_size for member in members))
        UNPACKED_BYTES.require(sum(member.file_size for member in members), packed_size)
        meter = Meter(packed_size)
        for member in members:
            with open_member(archive, replace(file, member=member.filename)) as stream:
                _measure(stream, meter)
    file.budget.is_zip_checked = True


def _measure(stream: IO[bytes], meter: Meter) -> None:
    """Unpack a stream, and count what is in it, scaled up from a sample of each chunk."""
    while chunk := stream.read(_CHUNK):
        meter.add(UNPACKED_BYTES, len(chunk))
        sample = chunk[:_SAMPLE]
        starts = sample.translate(_CLASSES).count(b"<") - sample.count(b"\r\n")
        meter.add(LINES_AND_TAGS, starts * len(chunk) // len(sample))
        # Placemarks are slow to parse, so they are counted here as well as when they are read.
        meter.add(ROWS, sample.count(b"<Placemark") * len(chunk) // len(sample))
        meter.add(VALUES, count_values(sample) * len(chunk) // len(sample))
