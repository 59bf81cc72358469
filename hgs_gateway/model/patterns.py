"""Visitors' patterns. They run in RE2 alone, whose time is linear in the text."""

import unicodedata
from collections.abc import Callable

import re2

from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.model.text import as_text, fold

Test = Callable[[str], bool]
_MAX_MEMORY = 1 << 20


def regular(pattern: str) -> Test:
    """Whether it is found anywhere in a text, in any case."""
    options = re2.Options()
    options.case_sensitive, options.log_errors, options.max_mem = False, False, _MAX_MEMORY
    options.never_capture = True
    try:
        compiled = re2.compile(unicodedata.normalize("NFC", pattern).encode(), options)
    except re2.error as error:
        why = (
            error.args[0].decode(errors="replace")
            if isinstance(error.args[0], bytes)
            else as_text(error)
        )
        raise RequestError(
            f"{quoted(pattern)} is not a pattern that RE2 takes: {why[:200]}"
        ) from None
    return lambda text: bool(
        compiled.search(unicodedata.normalize("NFC", text).encode(errors="replace"))
    )


def like(pattern: str, one: str = "?", run: str = "%") -> Test:
    """Whether a whole text fits, where `one` is any character and `run` any number of them."""

    def translated(text: str) -> Test:
        parts = (
            {one: ".", run: ".*"}.get(c) or re2.escape(c)
            for c in unicodedata.normalize("NFC", text)
        )
        return regular(f"(?s)^{''.join(parts)}$")

    # Folding finds SS in ß, but makes it two characters.
    as_written, folded = translated(pattern), translated(fold(pattern))
    return lambda text: as_written(text) or folded(fold(text))
