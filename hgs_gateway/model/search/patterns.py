"""Visitors' patterns. None of them can backtrack without end."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.model.search.caches import cached_by_text
from hgs_gateway.model.values.text import fold

Test = Callable[[str], bool]

_MAX_MEMORY = 1 << 20
_LONG_PATTERN = 200
_TOKEN = re.compile(r"\\(.)|([%_])|(.)", re.DOTALL)


def pattern_of(text: str, one: str = "", run: str = "") -> str:
    """A LIKE pattern, from a text in which `one` is any character and `run` any number of them."""
    marks = {"%": "\\%", "_": "\\_", "\\": "\\\\", one: "_", run: "%"}
    return "".join(marks.get(character, character) for character in text)


@cached_by_text
def literal_of(pattern: str) -> str:
    pieces = _TOKEN.sub(lambda found: found[1] or found[3] or "\0", pattern).split("\0")
    return max(pieces, key=len)


@cached_by_text
def like(pattern: str, ignores_case: bool) -> Test:
    def compiled(pattern: str) -> Callable[[str], object]:
        pieces = [""]
        for escaped, mark, plain in _TOKEN.findall(pattern):
            if mark == "%":
                pieces.append("")
            else:
                pieces[-1] += "." if mark else re.escape(escaped or plain)
        first, *rest = pieces  # Each piece but the last takes its first place, for good.
        middle = "".join(f"(?>.*?{piece})" for piece in rest[:-1])
        flags = re.DOTALL | (re.IGNORECASE if ignores_case else 0)
        return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), flags).fullmatch

    # Folding finds SS in ß, but makes it two characters. So the text is also tried as written.
    as_written, folded = compiled(_composed(pattern)), compiled(fold(pattern))
    if len(pattern) > _LONG_PATTERN:
        re.purge()  # It keeps the last 512 that were compiled, however large they are.
    return lambda text: bool(as_written(_composed(text)) or (ignores_case and folded(fold(text))))


@lru_cache(maxsize=64)
def regular(pattern: str) -> Test:
    """In RE2, whose time is linear in the text. Raises RequestError."""
    import re2

    options = re2.Options()
    options.case_sensitive, options.log_errors, options.max_mem = False, False, _MAX_MEMORY
    options.never_capture = True
    try:
        compiled = re2.compile(_composed(pattern).encode(), options)
    except re2.error as error:
        why = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error
        raise RequestError(
            f"{quoted(pattern)} is not a pattern that RE2 takes: {why!s:.200}"
        ) from None
    re2.purge()  # Its own cache would keep 128 more, of up to `_MAX_MEMORY` each.
    return lambda text: bool(compiled.search(_composed(text).encode(errors="replace")))


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
