"""Something to tell a person, as a code with arguments.

Code that must react to a notice looks at its code. It is put into words only at the edge, by
`formats/notices.py` for a protocol and by `web/notices.py` for the page.
"""

from collections.abc import Mapping
from enum import StrEnum, auto
from typing import NamedTuple


class Severity(StrEnum):
    """How far a notice affects the answer."""

    NOTE = auto()
    """The answer is what was asked for."""
    WARNING = auto()
    """The answer may be other than what was meant, or may lack records."""
    ERROR = auto()
    """There is no answer."""


class Code(StrEnum):
    """What a notice is about. Gateways send these values to each other, so they never change."""

    UNKNOWN_PARAMETER = "unknown-parameter"
    MORE_UNKNOWN_PARAMETERS = "more-unknown-parameters"
    PAGE_IGNORED = "page-ignored"
    SITES_IGNORED = "sites-ignored"
    LATITUDES_SWAPPED = "latitudes-swapped"
    READ_AS_DAY_NUMBER = "read-as-day-number"
    PAGE_CAPPED = "page-capped"
    NO_FOOTPRINTS = "no-footprints"
    NO_TIMES = "no-times"
    NO_TEXT = "no-text"
    NO_WORDS = "no-words"
    NO_ATTRIBUTES = "no-attributes"
    FILTER_DOES_NOT_FIT = "filter-does-not-fit"
    TYPES_DIFFER = "types-differ"
    CATALOGUES_CLOSED = "catalogues-closed"
    CATALOGUE_MISSING = "catalogue-missing"
    BAD_PARAMETER = "bad-parameter"
    UNKNOWN_FIELD = "unknown-field"
    WRONG_TYPE = "wrong-type"


class Notice(NamedTuple):
    """One thing to tell a person. `arguments` fill the gaps in the wording of its code."""

    code: Code
    severity: Severity
    arguments: Mapping[str, str]


def note(code: Code, **arguments: str) -> Notice:
    """Return a notice about an answer that is what was asked for."""
    return Notice(code, Severity.NOTE, arguments)


def warning(code: Code, **arguments: str) -> Notice:
    """Return a notice that the answer may be other than what was meant, or may lack records."""
    return Notice(code, Severity.WARNING, arguments)


def error(code: Code, **arguments: str) -> Notice:
    """Return a notice that says why there is no answer."""
    return Notice(code, Severity.ERROR, arguments)
