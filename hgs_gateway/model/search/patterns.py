"""Match visitors' LIKE patterns and regular expressions, none of which can backtrack for ever."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.model.lazy import LazyPattern
from hgs_gateway.model.search.caches import cached_by_text
from hgs_gateway.model.values.text import fold

Test = Callable[[str], bool]

_MAX_RE2_BYTES = 1 << 20
_LONG_PATTERN = 200  # Characters.
_LIKE_TOKEN = LazyPattern(r"\\(?P<escaped>.)|(?P<wildcard>[%_])|(?P<plain>.)", re.DOTALL)


def pattern_of(text: str, one: str = "", run: str = "") -> str:
    """Return the LIKE pattern for a text that has other wildcards, or none.

    In the text, `one` stands for any character and `run` for any number of them.
    """
    replacements = {"%": "\\%", "_": "\\_", "\\": "\\\\", one: "_", run: "%"}
    return "".join(replacements.get(character, character) for character in text)


@cached_by_text
def literal_of(pattern: str) -> str:
    """Return the longest stretch of a LIKE pattern that has no wildcard, unescaped."""

    def unescaped(token: re.Match[str]) -> str:
        return "\0" if token["wildcard"] else token["escaped"] or token["plain"]

    stretches = _LIKE_TOKEN.sub(unescaped, pattern).split("\0")
    return max(stretches, key=len)


@cached_by_text
def like(pattern: str, ignores_case: bool) -> Test:  # noqa: FBT001 (quicker to cache by position)
    """Return a function that tells whether the whole of a text fits a LIKE pattern."""
    flags = re.DOTALL | re.IGNORECASE if ignores_case else re.DOTALL
    # Folding finds SS in ß, but makes it two characters. So the text is also tried as written.
    fits_as_written = re.compile(_like_as_regex(_composed(pattern)), flags).fullmatch
    fits_folded = re.compile(_like_as_regex(fold(pattern)), flags).fullmatch
    if len(pattern) > _LONG_PATTERN:
        re.purge()  # It keeps the last 512 that were compiled, however large they are.

    def fits(text: str) -> bool:
        if fits_as_written(_composed(text)):
            return True
        return ignores_case and bool(fits_folded(fold(text)))

    return fits


def _like_as_regex(pattern: str) -> str:
    """Translate a LIKE pattern to a regular expression that does not backtrack over ``%``."""
    pieces = [""]  # What lies between the percent signs.
    for escaped, wildcard, plain in _LIKE_TOKEN.findall(pattern):
        if wildcard == "%":
            pieces.append("")
        elif wildcard == "_":
            pieces[-1] += "."
        else:
            pieces[-1] += re.escape(escaped or plain)
    if len(pieces) == 1:
        return pieces[0]
    first, *middle, last = pieces
    # The earliest place for a middle piece is always the best, so an atomic group settles on it.
    atomic_groups = "".join(f"(?>.*?{piece})" for piece in middle)
    return f"{first}{atomic_groups}.*{last}"


@lru_cache(maxsize=64)
def regular(pattern: str) -> Test:
    """Return a function that tells whether a regular expression is found in a text, in any case.

    It uses RE2, whose time is linear in the text. Raise RequestError if RE2 refuses the pattern.
    """
    import re2

    options = re2.Options()
    options.case_sensitive = False
    options.log_errors = False
    options.max_mem = _MAX_RE2_BYTES
    options.never_capture = True
    try:
        compiled = re2.compile(_composed(pattern).encode(), options)
    except re2.error as error:
        message = error.args[0]
        reason = message.decode(errors="replace") if isinstance(message, bytes) else str(error)
        raise RequestError(
            f"{quoted(pattern)} is not a pattern that RE2 takes: {reason[:200]}"
        ) from None
    re2.purge()  # Its own cache would keep 128 more, of up to `_MAX_RE2_BYTES` each.
    return lambda text: bool(compiled.search(_composed(text).encode(errors="replace")))


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
