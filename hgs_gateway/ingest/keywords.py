"""The keywords that a catalogue may use: a text file with one to a line."""

from pathlib import Path

from hgs_gateway.errors import SourceError
from hgs_gateway.model.values.text import fold

MAX_BYTES = 64 << 20


def as_term(text: str) -> str:
    return " ".join(fold(text).split())


def read_vocabulary(path: Path) -> set[str]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SourceError(f"The vocabulary {path} cannot be read: {error.strerror}") from None
    try:
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    if len(data) > MAX_BYTES or "\0" in text or text.lstrip().startswith(("<", "{")):
        raise SourceError(
            f"The vocabulary {path} must be text of up to 64 MB, with a term on each line"
        )
    return {as_term(line) for line in text.splitlines() if not line.startswith("#")} - {""}
