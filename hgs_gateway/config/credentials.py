"""Find the passwords and tokens in a source's text, in any of the forms that drivers take.

People do not escape them, so a user name or a password may hold any character.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple
from urllib.parse import quote, unquote

# These patterns are compiled only when a text may hold a secret. Most sources are plain paths,
# and CGI would pay for compiling them in every request.
_PASSWORD_NAME = r"\w*(?:password|passwd|pwd)"
_TOKEN_NAME = r"[\w-]*(?:token|secret|signature|[_-]key|apikey)|key|sig"

_SCHEME = r"(?i)(?:jdbc:)?[a-z][a-z0-9+_.-]+://"
# A name or a bracketed IPv6 address, and perhaps a port, which may be a ${VARIABLE}.
_HOST = r"(?:\[[^]@]*\]|[^:/@?,;]*)(?::(?:\d*|\$\{\w+\}))?"
_HOSTS_AND_PATH = rf"{_HOST}(?:,{_HOST})*(?P<path>/[^@]*)?"
_PARAMETER = r"[?;](?P<name>[\w.-]{3,})="
# Before any other name, with no path, a question mark is more likely part of a password.
_DRIVER_PARAMETER = rf"(?i){_PASSWORD_NAME}|user|username|host|port|dbname|ssl\w+|database\w*"
_USER_IN_QUERY = r"(?<=[?&]user=)[^&]*"

# In each of the following, a secret runs on until something that plainly is the next setting.
# ?password=SECRET&sslmode=allow
_IN_QUERY = (
    rf"(?is)[?&](?:(?P<password_name>{_PASSWORD_NAME})|{_TOKEN_NAME})="
    r"(?P<secret>.*?)(?=&[\w.-]{3,}=|\Z)"
)
# ODBC and JDBC: Server=s;PWD=SECRET;Database=d, or PWD={SECRET}
_BETWEEN_SEMICOLONS = (
    rf"(?is)(?:;|odbc_connect=|^(?=.*;))\s*{_PASSWORD_NAME}\s*=\s*"
    r"(?P<secret>\{(?:[^}]|\}\})*\}(?=;|\Z)|.*?(?=;\s*[\w ]{3,}=|;?\Z))"
)
# libpq: host=h password=SECRET dbname=d, or password='SECRET'
_BETWEEN_SPACES = (
    rf"(?is)(?:^|[\s:,]){_PASSWORD_NAME}\s*=\s*"
    r"(?P<secret>'(?:[^'\\]|\\.)*'(?=\s|\Z)|.*?(?=\s+\w{3,}\s*=|\Z))"
)
# ODBC's settings, percent-encoded within a URL: ?odbc_connect=Server%3Ds%3BPWD%3DSECRET
_IN_ENCODED_ODBC = (
    rf"(?is)(?:%3B|odbc_connect=)(?:\+|%20)*{_PASSWORD_NAME}%3D"
    r"(?P<secret>%7B.*?%7D(?=%3B|&|\Z)|.*?(?=%3B|&|\Z))"
)
# jdbc:oracle:thin:user/SECRET@host
_IN_ORACLE = r"(?is)^jdbc:oracle:\w+:[^/@]+/(?P<secret>.+)@"
# postgresql:/user:SECRET@host, which is no longer quite a URL
_IN_MISTYPED_URL = r"(?s)[^:/\\]:(?![/\\])(?P<secret>.+)@[\w[]"


class Secret(NamedTuple):
    """Where a password or a token is in a text, as the bounds of a slice."""

    start: int
    end: int
    is_url_password: bool = False
    """Whether it must be percent-encoded where it stands."""


def _user_info(text: str) -> tuple[int, int]:
    """Return the start and end of a URL's ``user:password``, or (0, 0) if the text is no URL.

    The last ``@`` before the URL's parameters ends it. With none, it ends where it starts.
    """
    scheme = re.match(_SCHEME, text)
    if not scheme:
        return 0, 0
    start = scheme.end()
    last_at_sign = text.rfind("@", start, _start_of_parameters(text, start))
    return start, max(start, last_at_sign)


def _start_of_parameters(url: str, after_scheme: int) -> int:
    """Return the index of the ``?`` or ``;`` that begins a URL's parameters, or else its length.

    One that does not come after a host is part of a password.
    """
    for parameter in re.finditer(_PARAMETER, url):
        _, _, after_user = url[after_scheme : parameter.start()].rpartition("@")
        place = re.fullmatch(_HOSTS_AND_PATH, after_user)
        if place and (place["path"] or re.fullmatch(_DRIVER_PARAMETER, parameter["name"])):
            return parameter.start()
    return len(url)


def _candidates(text: str) -> Iterator[Secret]:
    """Yield what each notation takes for a secret. They may overlap, or be empty."""
    user_start, user_end = _user_info(text)
    is_url = user_start > 0
    colon = text.find(":", user_start, user_end)
    if colon >= 0:
        yield Secret(colon + 1, user_end, is_url_password=True)
    if is_url:
        for found in re.compile(_IN_QUERY).finditer(text, user_end):
            yield Secret(*found.span("secret"), is_url_password=bool(found["password_name"]))
    patterns = [_BETWEEN_SEMICOLONS, _BETWEEN_SPACES, _IN_ENCODED_ODBC, _IN_ORACLE]
    if not is_url and "jdbc:" not in text:
        patterns.append(_IN_MISTYPED_URL)
    for pattern in patterns:
        for found in re.compile(pattern).finditer(text, user_end):
            yield Secret(*found.span("secret"), is_url_password=is_url)


def secrets_in(text: str) -> list[Secret]:
    """Return where a text's secrets are, in order. Those that overlap or touch are joined."""
    if set(text).isdisjoint("@=%"):  # Every notation has one of these.
        return []
    secrets: list[Secret] = []
    for secret in sorted(_candidates(text)):
        if secrets and secret.start <= secrets[-1].end:
            previous = secrets.pop()
            secrets.append(previous._replace(end=max(secret.end, previous.end)))
        elif secret.start < secret.end:
            secrets.append(secret)
    return secrets


def replace_secrets(text: str, change: Callable[[str], str], *, only_encoded: bool = False) -> str:
    """Replace each secret by what `change` makes of it.

    With `only_encoded`, replace only those that must be percent-encoded where they stand.
    """
    pieces = []
    copied_up_to = 0
    for start, end, is_url_password in secrets_in(text):
        if is_url_password or not only_encoded:
            pieces += [text[copied_up_to:start], change(text[start:end])]
            copied_up_to = end
    return "".join(pieces) + text[copied_up_to:]


def hide_password(text: str) -> str:
    """Return a source's text with stars for its secrets, so that it may be shown."""
    return replace_secrets(text, lambda _: "***")


def escape_password(url: str) -> str:
    """Return a URL with its user and password percent-encoded, whether or not they were already."""
    url = replace_secrets(url, _encoded_once, only_encoded=True)
    start, end = _user_info(url)
    user, colon, password = url[start:end].partition(":")
    rest = re.sub(_USER_IN_QUERY, lambda found: found.group().replace("@", "%40"), url[end:])
    return url[:start] + _encoded_once(user) + colon + password + rest


def _encoded_once(text: str) -> str:
    return quote(unquote(text, errors="surrogateescape"), safe="", errors="surrogateescape")


def scrub(message: str, source: str) -> str:
    """Return a driver's message without the source's secrets, in any of their spellings."""
    for spelling in (source, escape_password(source)):
        message = message.replace(spelling, hide_password(source))
        for start, end, _ in secrets_in(spelling):
            secret = spelling[start:end]
            for form in (secret, unquote(secret)):
                # Only as a whole word, or a short password would blot out parts of other words.
                message = re.sub(rf"(?<!\w){re.escape(form)}(?!\w)", "***", message)
    return message
