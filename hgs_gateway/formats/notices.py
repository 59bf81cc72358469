"""Notices in the words of the protocols, and in the form in which gateways exchange them."""

from urllib.parse import parse_qsl, urlencode

from hgs_gateway.errors import RequestError, quoted
from hgs_gateway.model.notices import Code, Notice, Severity

_NOT_APPLIED = "{parameters}: not applied to {catalogue}, which has no "
_WORDS = {
    Code.UNKNOWN_PARAMETER: "The unknown parameter {name} was ignored{hint}.",
    Code.MORE_UNKNOWN_PARAMETERS: "So were {count} more.",
    Code.PAGE_IGNORED: "page was ignored: follow X-Next to the next page.",
    Code.SITES_IGNORED: "sites is only for the web page and its exports.",
    Code.LATITUDES_SWAPPED: "latmin was above latmax, so the two were swapped.",
    Code.READ_AS_DAY_NUMBER: (
        "{parameter}={number} was read as the day number J {number}, which is {date}. "
        "To give a date, write {meant}."
    ),
    Code.PAGE_CAPPED: "This site sends up to {records} records a page.",
    Code.NO_FOOTPRINTS: _NOT_APPLIED + "footprints.",
    Code.NO_TIMES: _NOT_APPLIED + "times.",
    Code.NO_TEXT: _NOT_APPLIED + "text to search.",
    Code.NO_WORDS: _NOT_APPLIED + "words to search.",
    Code.NO_ATTRIBUTES: _NOT_APPLIED + "attributes.",
    Code.FILTER_DOES_NOT_FIT: "{catalogue} is left out: there, filter {problem}.",
    Code.TYPES_DIFFER: "{field} differs in type among the catalogues. Texts come last.",
    Code.CATALOGUES_CLOSED: "Catalogues that are closed to you were not searched.",
    Code.CATALOGUE_MISSING: "{catalogue} is missing from this reply. {cause}",
    Code.BAD_PARAMETER: "{parameter} {problem}. A good value is {example}.",
    Code.UNKNOWN_FIELD: "{parameter} names {name}, which is not a field here{hint}. {advice}",
    Code.WRONG_TYPE: "{parameter} {problem}.",
}
_QUOTED = "name"
"""The argument that holds a visitor's own text, which is shown short and in quotes."""


class NoticeError(RequestError):
    """A refusal that a page can put in its own words, and that a client can act on."""

    def __init__(self, notice: Notice) -> None:
        super().__init__(in_words(notice))
        self.notice = notice


def in_words(notice: Notice) -> str:
    """Return a notice as a sentence or two, for somebody who knows the parameters' names."""
    arguments = dict(notice.arguments)
    if _QUOTED in arguments:
        arguments[_QUOTED] = quoted(arguments[_QUOTED])
    return _WORDS[notice.code].format_map(arguments)


def write_notice(notice: Notice) -> str:
    """Return a notice as one line of ASCII: its severity, its code and its arguments."""
    return f"{notice.severity} {notice.code} {urlencode(notice.arguments, errors='replace')}"


def read_notice(line: str) -> Notice | None:
    """Read what `write_notice` wrote. Return None if it is not a notice that we know."""
    severity, _, rest = line.strip().partition(" ")
    code, _, arguments = rest.partition(" ")
    try:
        return Notice(Code(code), Severity(severity), dict(parse_qsl(arguments, max_num_fields=20)))
    except ValueError:
        return None
