"""Put detection's notices into the sentences that a Layout stores as its `remarks`.

Each sentence ends with the setting that decides the matter. The indexes of every release hold
sentences and not codes, so a stored one can only be taken apart by its wording. `of_one_table` is
the one place that does so.
"""

from collections.abc import Iterable
from typing import NamedTuple

from hgs_gateway.ingest.detect.notices import Argument, DetectionCode, DetectionNotice
from hgs_gateway.model.notices import Severity

WARNING_PREFIX = "doubt: "
"""What the sentence for a warning begins with."""

_MAX_NAMES_LISTED = 6
_PLACE_SETTINGS = "fields.footprint, bbox, corners, the four bounds, or longitude and latitude"
_TIME_SETTINGS = "fields.time, or fields.start and fields.end"


class _Wording(NamedTuple):
    """Templates, which are filled from a notice's arguments."""

    statement: str
    setting: str


_WORDINGS = {
    DetectionCode.ROLE_HAS_RIVALS: _Wording(
        "the {role} is {column!r}, but could be {others}", "fields.{role}"
    ),
    DetectionCode.ROLE_BY_VALUES: _Wording(
        "the {role} is {column!r}, by its values", "fields.{role}"
    ),
    DetectionCode.ROLE_MAY_BE_ELSEWHERE: _Wording(
        "some records have no {role}, but may have it in {others}", "the {role}'s fields"
    ),
    DetectionCode.PLACE_HAS_RIVALS: _Wording(
        "the place is {place}, but could be {others}", _PLACE_SETTINGS
    ),
    DetectionCode.PLACES_PASSED_OVER: _Wording(
        "the place is {place}, and not {others}", _PLACE_SETTINGS
    ),
    DetectionCode.POSSIBLE_PLACES_UNUSED: _Wording(
        "{others} may hold places, but is not used", _PLACE_SETTINGS
    ),
    DetectionCode.BOX_BY_VALUES: _Wording(
        "{place} is taken for west, south, east and north by its values alone",
        "fields.bbox and bbox_order",
    ),
    DetectionCode.HEMISPHERE_UNUSED: _Wording(
        "{hemisphere!r} may be the hemisphere of {column!r}, but is not used",
        'fields.{role} = "{{{column}}} {{{hemisphere}}}"',
    ),
    DetectionCode.AXIS_ORDER_UNCLEAR: _Wording(
        "{others} is not used, as its order of axes is not clear",
        "fields.footprint and latitude_first",
    ),
    DetectionCode.AXIS_ORDER_FOUND: _Wording("{column!r} is read with {axis} first", "{setting}"),
    DetectionCode.AXIS_ORDER_ASSUMED: _Wording(
        "{column!r} is read with longitude first, though nothing tells", "{setting}"
    ),
    DetectionCode.DEGREES_UNPACKED: _Wording(
        "the coordinates are read as {packing}", "packed_degrees"
    ),
    DetectionCode.TIME_HAS_RIVALS: _Wording(
        "the time is {time}, but could be {others}", _TIME_SETTINGS
    ),
    DetectionCode.TIMES_PASSED_OVER: _Wording(
        "the time is {time}, and not {others}", _TIME_SETTINGS
    ),
    DetectionCode.POSSIBLE_TIMES_UNUSED: _Wording(
        "{others} may hold times, but is not read as such",
        f"{_TIME_SETTINGS}, and perhaps time_formats",
    ),
    DetectionCode.TIME_IS_CLERICAL: _Wording(
        "the time is {time}, which seems to be a date of something else than acquisition",
        f'{_TIME_SETTINGS} ("" for none)',
    ),
    DetectionCode.TIME_IS_OF_CONTEXT: _Wording(
        "the time is {time}, which seems to be a date of more than the record",
        f'{_TIME_SETTINGS} ("" for none)',
    ),
    DetectionCode.PERIOD_BY_VALUES: _Wording(
        "the values suggest that {time} is a period, but the names do not", _TIME_SETTINGS
    ),
    DetectionCode.END_WITHOUT_START: _Wording(
        "the time is {time}, an end that has no start", _TIME_SETTINGS
    ),
    DetectionCode.TIME_PARTS_UNUSED: _Wording(
        "{others} may be part of the time, but is not used", _TIME_SETTINGS
    ),
    DetectionCode.SMALL_NUMBERS_UNUSED: _Wording(
        "{others} is not taken for a month or a day", _TIME_SETTINGS
    ),
}


def in_words(notice: DetectionNotice) -> str:
    """Return a notice as the operator reads it, and as an index stores it."""
    words = {name: _argument_in_words(name, value) for name, value in notice.arguments.items()}
    wording = _WORDINGS[notice.code]
    statement = wording.statement.format_map(words)
    setting = wording.setting.format_map(words)
    if notice.severity is Severity.WARNING:
        return f"{WARNING_PREFIX}{statement}. To decide, set {setting}."
    return f"note: {statement}. To change that, set {setting}."


def of_one_table(table: str, remark: str) -> str:
    """Reword a stored sentence for one of several unlike tables that are served as one catalogue.

    Such a table's fields cannot be set, so the advice holds only if it is served by itself.
    """
    severity, _, rest = remark.partition(": ")
    statement, _, advice = rest.rpartition(". To ")
    return f"{severity}: in {table}, {statement}. In a catalogue of its own, to {advice}"


def listed(names: Iterable[str]) -> str:
    """Return the first few distinct names in quotes, and how many more there are."""
    distinct = list(dict.fromkeys(names))
    text = ", ".join(repr(name) for name in distinct[:_MAX_NAMES_LISTED])
    if len(distinct) > _MAX_NAMES_LISTED:
        return f"{text} and {len(distinct) - _MAX_NAMES_LISTED} more"
    return text


def _argument_in_words(name: str, value: Argument) -> str:
    if isinstance(value, str):
        return value
    if name == "time":  # It is one column, or a start and an end.
        return " to ".join(repr(column) for column in value)
    return listed(value)
