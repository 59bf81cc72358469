"""The ways in which a site's reply can be unusable, as errors that code can act on.

Nothing should have to read an error's words to learn what happened. The one exception is the
refusal of a gateway that is too old to send ``X-Notice``, and it is made here.
"""

import re
from http import HTTPStatus
from typing import NamedTuple

from hgs_gateway.errors import quoted
from hgs_gateway.formats.notices import read_notice
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.notices import Code

NOT_HGS = "the reply is not HGS"
MAX_MESSAGE_LENGTH = 300
"""How many characters of a site's own error message are kept."""
REFUSAL_STATUSES = (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN, HTTPStatus.TOO_MANY_REQUESTS)

# For example: sort names 'clod', which is not a field here. Near names are: cloud.
_OLD_UNKNOWN_FIELD = re.compile(r"(?P<parameter>\w+) names (?P<name>.*), which is not a field")


class ReplyError(SiteError):
    """The site answered, but with an error or with something that is not HGS."""

    def __init__(self, status: Status, detail: str, http_status: int) -> None:
        super().__init__(status, detail)
        self.http_status = http_status


class JsonError(ReplyError):
    """The reply is JSON, so the site may be a STAC API."""


class XmlError(ReplyError):
    """The reply is XML, or refuses a GET, so the site may be a SOAP service."""


class UnknownField(NamedTuple):
    """What a site said of a field that it does not have."""

    parameter: str
    """The parameter that named the field: ``filter``, ``sort`` or ``fields``."""
    quoted_name: str
    """The field's name as a message shows it, which is all that an older gateway gives."""
    name: str | None
    """The exact name, or None from an older gateway."""
    message: str

    def is_about(self, name: str) -> bool:
        """Tell whether this is the field that the site lacks."""
        if self.name is None:
            return quoted(name) == self.quoted_name
        return name == self.name


class UnknownFieldError(ReplyError):
    """The site refused the request because it names a field that the site does not have."""

    def __init__(self, detail: str, field: UnknownField) -> None:
        super().__init__(Status.ERROR, detail, HTTPStatus.BAD_REQUEST)
        self.field = field


def http_failure(http_status: int, message: str, notice: str, *, is_json: bool) -> ReplyError:
    """Return the error for a reply whose HTTP status is that of a failure.

    `message` and `notice` are the reply's ``Error`` and ``X-Notice``, or '' if it has none.
    """
    message = message[:MAX_MESSAGE_LENGTH]
    detail = f"HTTP {http_status} {message}".strip()
    status = Status.REFUSED if http_status in REFUSAL_STATUSES else Status.ERROR
    if is_json:
        return JsonError(status, detail, http_status)
    field = _unknown_field(message, notice) if http_status == HTTPStatus.BAD_REQUEST else None
    if field:
        return UnknownFieldError(detail, field)
    return ReplyError(status, detail, http_status)


def _unknown_field(message: str, notice_line: str) -> UnknownField | None:
    """Return the field that a refusal is about, or None if it is about something else."""
    message = message.strip().rstrip(".")
    if not notice_line:
        match = _OLD_UNKNOWN_FIELD.match(message)
        return UnknownField(match["parameter"], match["name"], None, message) if match else None
    notice = read_notice(notice_line)
    if notice is None or notice.code is not Code.UNKNOWN_FIELD:
        return None
    parameter = notice.arguments.get("parameter", "")
    name = notice.arguments.get("name", "")
    return UnknownField(parameter, quoted(name), name, message or f"it has no {quoted(name)}")
