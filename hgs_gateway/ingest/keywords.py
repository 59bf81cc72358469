"""Read the keywords that a catalogue may use, from a text file with one on each line."""

import codecs
from pathlib import Path

from hgs_gateway.errors import SourceError
from hgs_gateway.model.values.text import fold

MAX_BYTES = 64 << 20


def as_term(text: str) -> str:
    """Return a keyword in the form that is compared, in which case and spacing do not count."""
    return " ".join(fold(text).split())


def read_vocabulary(path: Path) -> set[str]:
    """Return the terms in a file. Blank lines, and lines that begin with #, are skipped.

    Raises SourceError if the file cannot be read, is too large, or is binary, XML or JSON.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SourceError(f"The vocabulary {path} cannot be read: {error.strerror}") from None
    text = _decode(data)
    is_plain_text = "\0" not in text and not text.lstrip().startswith(("<", "{"))
    if len(data) > MAX_BYTES or not is_plain_text:
        raise SourceError(
            f"The vocabulary {path} must be text of up to 64 MB, with a term on each line"
        )
    terms = {as_term(line) for line in text.splitlines() if not line.startswith("#")}
    terms.discard("")
    return terms


def _decode(data: bytes) -> str:
    """Decode UTF-16 that has a byte order mark, or UTF-8, or failing those Windows-1252."""
    is_utf_16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_utf_16 else "utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
