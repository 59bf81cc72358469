"""Choose among one-byte code pages for text that is not Unicode.

No file says which it is, so the choice is always reported, with an example to judge it by.
"""

import re
from collections.abc import Iterable

from charset_normalizer import from_bytes

_WESTERN = "cp1252"
_OTHERS = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874",
           "cp932", "gb18030", "cp949", "cp950", "koi8_r", "cp850", "mac_roman"]  # fmt: skip
_PHRASE = re.compile(rb"[A-Za-z \x80-\xff]{0,30}[\x80-\xff][@-~ \x80-\xff]{0,60}")
# Western text has accents one or two at a time, and no stray symbols inside its words.
_NOT_WESTERN = re.compile(
    "[\xc0-\xff]{4}|[a-z][\xc0-\xde]|\ufffd|[A-Za-z\xc0-\xff][¡-©«¬®¯±-³¶¸¹¼-¿‚ƒ„†‡ˆ‰‹˜™›][A-Za-z]"
)
_SAMPLE_PHRASES = 2000


def choose_code_page(lines: Iterable[bytes]) -> tuple[str, str]:
    """A code page, and a phrase as it reads in it. Raises ValueError if none fits."""
    phrases: dict[bytes, None] = {}
    unicode_line = other_line = 0
    for number, line in enumerate(lines, 1):
        if line.isascii():
            continue
        if "\ufffd" in line.decode("utf-8", "replace"):
            other_line = other_line or number
        else:
            unicode_line = unicode_line or number
        phrases.update(dict.fromkeys(_PHRASE.findall(line[:100_000])))
        if len(phrases) >= _SAMPLE_PHRASES and other_line:
            break
    sample = b"\n".join(phrases)
    # A short line in a two-byte code page can pass for UTF-8 by chance; most of a file cannot.
    as_unicode = sample.decode("utf-8", "ignore")
    if unicode_line and 10 * len(re.findall("[\xc0-\u052f\u2010-\u2030]", as_unicode)) > len(
        phrases
    ):
        raise ValueError(f"line {unicode_line} is UTF-8 but line {other_line} is not")
    encoding = _WESTERN
    if len(_NOT_WESTERN.findall(sample.decode(_WESTERN, "replace"))) > len(phrases) / 20:
        if not (best := from_bytes(sample, cp_isolation=[_WESTERN, *_OTHERS]).best()):
            raise ValueError(f"line {other_line} is not UTF-8, and the code page is not clear")
        encoding = best.encoding
    return encoding, next(iter(phrases), b"").decode(encoding, "replace").strip()
