"""What detection has to tell the operator, as a code, a severity and arguments.

These are separate from the notices of `model/notices.py`, whose codes travel between gateways.
`remarks.py` puts them into words.
"""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from hgs_gateway.model.notices import Severity

Argument = str | list[str]
"""A single name or word, or the names of several columns."""


class DetectionCode(Enum):
    """The kinds of choice that the operator may want to overrule."""

    ROLE_HAS_RIVALS = auto()
    ROLE_BY_VALUES = auto()
    ROLE_MAY_BE_ELSEWHERE = auto()

    PLACE_HAS_RIVALS = auto()
    PLACES_PASSED_OVER = auto()
    POSSIBLE_PLACES_UNUSED = auto()
    BOX_BY_VALUES = auto()
    HEMISPHERE_UNUSED = auto()
    AXIS_ORDER_UNCLEAR = auto()
    AXIS_ORDER_FOUND = auto()
    AXIS_ORDER_ASSUMED = auto()
    DEGREES_UNPACKED = auto()

    TIME_HAS_RIVALS = auto()
    TIMES_PASSED_OVER = auto()
    POSSIBLE_TIMES_UNUSED = auto()
    TIME_IS_CLERICAL = auto()
    TIME_IS_OF_CONTEXT = auto()
    PERIOD_BY_VALUES = auto()
    END_WITHOUT_START = auto()
    TIME_PARTS_UNUSED = auto()
    SMALL_NUMBERS_UNUSED = auto()


class DetectionNotice(NamedTuple):
    """One choice that detection made, which might have gone another way."""

    code: DetectionCode
    severity: Severity
    arguments: Mapping[str, Argument]


def note(code: DetectionCode, **arguments: Argument) -> DetectionNotice:
    """Return a notice of a choice that is probably right, though there was another."""
    return DetectionNotice(code, Severity.NOTE, arguments)


def warning(code: DetectionCode, **arguments: Argument) -> DetectionNotice:
    """Return a notice of a choice that may well be wrong."""
    return DetectionNotice(code, Severity.WARNING, arguments)
