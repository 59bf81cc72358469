"""Notices in the words of the search page, which knows the form's labels and not parameters."""

from hgs_gateway.errors import RequestError
from hgs_gateway.formats import notices
from hgs_gateway.model.notices import Code, Notice

_LABELS = {
    "latmin": "South",
    "latmax": "North",
    "lonmin": "West",
    "lonmax": "East",
    "date_after": "The From date",
    "date_before": "The To date",
    "date_on": "The On date",
    "intersects": "The outline",
    "filter": "The filter",
    "sort": "The order",
    "words": "The Words box",
    "text": "The text",
}
_NO_TEXT = "{catalogue} has no text to search, so its records are listed whatever the words."
_WORDS = {
    Code.NO_FOOTPRINTS: (
        "{catalogue} has no locations, so its records are listed whatever the area."
    ),
    Code.NO_TIMES: "{catalogue} has no dates, so its records are listed whatever the dates.",
    Code.NO_ATTRIBUTES: (
        "{catalogue} has no categories, so its records are listed whichever are chosen."
    ),
    Code.NO_TEXT: _NO_TEXT,
    Code.NO_WORDS: _NO_TEXT,
    Code.FILTER_DOES_NOT_FIT: (
        "{catalogue} is left out, because these filters do not fit its fields."
    ),
    Code.CATALOGUE_MISSING: "{catalogue} could not be searched just now. {cause}",
    Code.LATITUDES_SWAPPED: "South was above north, so the two were swapped.",
    Code.READ_AS_DAY_NUMBER: (
        "{parameter} {number} was read as the day number J {number}, which is {date}. "
        "To give a date, write {meant}."
    ),
}
_EXAMPLE_DATE = "2020-01-31"


def in_words(notice: Notice) -> str:
    """Return a notice as the page shows it."""
    arguments = dict(notice.arguments)
    parameter = arguments.get("parameter", "")
    if notice.code is Code.BAD_PARAMETER and parameter == "cursor":
        return "This link to a later page is damaged. Search again."
    if parameter.startswith("date_"):  # Day numbers and relative times are for programs.
        arguments["example"] = _EXAMPLE_DATE
    if parameter in _LABELS:
        arguments["parameter"] = _LABELS[parameter]
    if notice.code in _WORDS:
        return _WORDS[notice.code].format_map(arguments)
    return notices.in_words(notice._replace(arguments=arguments))


def error_in_words(error: RequestError) -> str:
    """Return why a search was refused, as the page shows it."""
    return in_words(error.notice) if isinstance(error, notices.NoticeError) else str(error)
