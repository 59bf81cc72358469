"""Tell from a column's name which time it holds: of what event, and which end of a period."""

import re
from enum import IntEnum

from hgs_gateway.ingest.detect.profile import ColumnProfile
from hgs_gateway.ingest.vocabulary import meanings

EDGE_MEANINGS = ("start", "end", "from", "to", "least", "most")
"""The meanings of the words that may say which end of a period a column is."""
EVENT_WORDS = ("acquired", "observed", "updated")
"""Words that name a time by themselves."""

_EMPTY_WORDS = {"position", "utc", "gmt", "range"}
_DAY_OF_YEAR_NAMES = ("doy", "dayofyear", "yday", "julianday", "jday")


class Relevance(IntEnum):
    """How near a column comes to saying when a record was acquired. The least is the best."""

    OWN = 0
    CONTEXT = 1
    """A time of something larger, such as the mission."""
    CLERICAL = 2
    """A time of the record's handling, such as its processing or publication."""
    MODIFIED = 3


def relevance_of(column: ColumnProfile) -> Relevance:
    """Return how near a column's name comes to the time of acquisition."""
    if is_clerical(column):
        return Relevance.MODIFIED if column.means("changed") else Relevance.CLERICAL
    if column.means("context") and not column.means("acquired"):
        return Relevance.CONTEXT
    return Relevance.OWN


def is_clerical(column: ColumnProfile) -> bool:
    """Tell whether a name is about handling a record, such as updating, processing or scanning."""
    words = list(column.words)
    if column.means("start", "end"):
        # A scan that has a start and an end is an instrument's, and not a scanner's.
        words = [word for word in words if word != "scan"]
    return any(meanings(word) & {"changed", "clerical"} for word in words)


def edge_of(column: ColumnProfile) -> str:
    """Return "start" or "end" if a name says which end of a period it is, and otherwise ''."""
    says_start = column.means("start")
    says_end = column.means("end")
    if says_start != says_end:
        return "start" if says_start else "end"
    if says_start or column.means("changed") or not column.words:
        return ""
    # Words such as "from" and "max" have other uses, so they count only first or last in a name.
    outer_meanings = meanings(column.words[0]) | meanings(column.words[-1])
    if outer_meanings & {"from", "least"}:
        return "start"
    if outer_meanings & {"to", "most"}:
        return "end"
    return ""


def subject_of(column: ColumnProfile) -> frozenset[str]:
    """Return the words that say what a column is the time of: "flight" for "flight start date"."""
    return column.words_besides("date", "time", "year", *EDGE_MEANINGS) - _EMPTY_WORDS


def says_time(column: ColumnProfile) -> bool:
    """Tell whether a name has a word for a date, a time or a year.

    In Italian and Portuguese a date is "data", which English has in many other names. So that word
    counts only by itself, or beside a word for an event or for an end of a period.
    """
    other_words = [word for word in column.words if word != "data"]
    if any(meanings(word) & {"date", "time", "year"} for word in other_words):
        return True
    if not column.has_word("data"):
        return False
    return not other_words or is_clerical(column) or column.means("start", "end", "acquired")


def is_day_of_year(name: str) -> bool:
    """Tell whether a name is a usual one for the day of the year, such as "DOY"."""
    return re.sub("[^a-z]", "", name.lower()) in _DAY_OF_YEAR_NAMES
