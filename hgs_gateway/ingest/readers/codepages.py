"""Choose the encoding of text that is not clean Unicode.

No file says which it is, so the choice is always reported, with an example to judge it by.
charset-normalizer needs more text than a few names, so the plain cases are settled first.
"""

import codecs
import re
from collections.abc import Iterable

from charset_normalizer import from_bytes

from hgs_gateway.ingest.readers.east_asian import EAST_ASIAN_PAGES, east_asian_encoding

_WESTERN = "cp1252"
_CODE_PAGES = (
    _WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
    "cp932", "gb18030", "cp949", "cp950", "koi8_r", "cp850", "mac_roman",
)  # fmt: skip
# A byte that is not ASCII, with the words around it.
_PHRASE = re.compile(rb"[A-Za-z \x80-\xff]{0,30}[\x80-\xff][@-~ \x80-\xff]{0,60}")
# Western text has accents one or two at a time, and no stray symbols inside its words.
_NOT_WESTERN = re.compile(
    "[\xc0-\xff]{4}|[a-z][\xc0-\xde]|\ufffd|[A-Za-z\xc0-\xff][¡-©«¬®¯±-³¶¸¹¼-¿‚ƒ„†‡ˆ‰‹˜™›][A-Za-z]"
)
# Words as a Cyrillic or Greek code page has them: perhaps a capital, and then small letters.
_ALPHABETIC = re.compile(rb"(?:[\0-\x7f]|[\xc0-\xdf]?[\xe0-\xff]++(?![\x80-\xff]))*+")
# Accented Latin, Greek and Cyrillic letters, and typographic dashes and quotes.
_EUROPEAN_CHARACTER = re.compile("[\xc0-\u052f\u2010-\u2030]")
_SAMPLE_PHRASES = 2000
_SAMPLE_BYTES = 100_000
_EXAMPLE_MARGIN = 20


class _Evidence:
    """What the lines of a text that are not plain ASCII show of its encoding."""

    def __init__(self, lines: Iterable[bytes]) -> None:
        self.phrases: dict[bytes, None] = {}  # They are distinct, and in order.
        self.whole_lines = bytearray()
        self.has_utf8_mark = False
        self.utf8_letters = 0
        self.stray_bytes = 0  # Those that are not UTF-8.
        self.stray_example = b""
        # Lines are numbered from 1, and 0 means that there is no such line.
        self.first_utf8_line = 0
        self.first_other_line = 0
        for number, line in enumerate(lines, 1):
            if line.isascii():
                continue
            self._count(number, line)
            if len(self.phrases) < _SAMPLE_PHRASES:
                self._sample(line[:_SAMPLE_BYTES])
            elif self.stray_bytes > self.utf8_letters + _SAMPLE_PHRASES:
                break  # The sample is full, and the text is plainly not UTF-8.

    def _count(self, number: int, line: bytes) -> None:
        """Count a line's valid UTF-8 letters, and its strays: the bytes that are not UTF-8."""
        decoded = line.decode("utf-8", "ignore")
        strays = len(line) - len(decoded.encode())
        if strays and not self.first_other_line:
            self.first_other_line = number
            self.stray_example = _around_first_stray(line)
        if not strays and not self.first_utf8_line:
            self.first_utf8_line = number
        letters = len(decoded) - len(decoded.encode("ascii", "ignore"))
        # Other encodings pass for UTF-8 by chance, here and there among the bytes that do not.
        self.utf8_letters += letters // 4 if strays > 1 else letters
        self.stray_bytes += strays
        if number == 1 and line.startswith(codecs.BOM_UTF8):
            self.has_utf8_mark = True

    def _sample(self, line: bytes) -> None:
        self.phrases.update(dict.fromkeys(_PHRASE.findall(line)))
        if len(self.whole_lines) < _SAMPLE_BYTES:
            self.whole_lines += line


def choose_encoding(lines: Iterable[bytes]) -> tuple[str, bytes]:
    """Return a text's encoding and a phrase to judge it by, or raise ValueError if none fits."""
    evidence = _Evidence(lines)
    if evidence.has_utf8_mark or evidence.utf8_letters >= evidence.stray_bytes:
        return "utf-8", evidence.stray_example
    example = next(iter(evidence.phrases), evidence.stray_example)
    encoding = east_asian_encoding(bytes(evidence.whole_lines)) or _code_page(evidence)
    return encoding, example


def _code_page(evidence: _Evidence) -> str:
    """Return the code page that fits the phrases best, or raise ValueError if none is clear."""
    sample = b"\n".join(evidence.phrases)
    phrase_count = len(evidence.phrases)
    utf8_characters = _EUROPEAN_CHARACTER.findall(sample.decode("utf-8", "ignore"))
    if evidence.first_utf8_line and len(utf8_characters) > phrase_count / 10:
        raise ValueError(
            f"line {evidence.first_utf8_line} is UTF-8 but line {evidence.first_other_line} "
            "is not: save it in one encoding"
        )
    oddities = _NOT_WESTERN.findall(sample.decode(_WESTERN, "replace"))
    if len(oddities) <= phrase_count / 20:
        return _WESTERN
    pages = list(_CODE_PAGES)
    if _ALPHABETIC.fullmatch(sample):
        pages = [page for page in pages if page not in EAST_ASIAN_PAGES]
    best = from_bytes(sample, cp_isolation=pages).best()
    if not best:
        raise ValueError(
            f"line {evidence.first_other_line} is not UTF-8, and the code page is not clear; "
            "set the catalogue's `encoding`"
        )
    return best.encoding


def _around_first_stray(line: bytes) -> bytes:
    """Return the first bytes in a line that are not UTF-8, with a little text on each side."""
    try:
        line.decode()
    except UnicodeDecodeError as error:
        before = line[max(0, error.start - _EXAMPLE_MARGIN) : error.start].decode("utf-8", "ignore")
        after = line[error.end : error.end + _EXAMPLE_MARGIN].decode("utf-8", "ignore")
        return before.encode() + line[error.start : error.end] + after.encode()
    return b""
