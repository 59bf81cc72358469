"""Make stored text into an address that is safe to publish."""

import re
from urllib.parse import quote

# A scheme and more. It has two letters at least, unlike a Windows drive, and runs no script.
_URI = re.compile(r"(?!javascript:|data:|vbscript:)[a-z][a-z0-9+.-]+:(?:[^\s\\]| )+", re.IGNORECASE)
# A web address with no password and nothing to escape, as nearly all are.
_CLEAN_URI = re.compile(r"https?://[\w.:-]+/[\w.~:/?#@!$&()*+,;=%-]*", re.ASCII)
_USER_AND_PASSWORD = re.compile(r"(?<=://)[^/?#@:]*:[^/?#]*@")
_NOT_ESCAPED = ":/?#[]@!$&'()*+,;=%"


def absolute_uri(text: str) -> str:
    """Return a stored address in ASCII and without a password, or '' if it is no full address."""
    if _CLEAN_URI.fullmatch(text):
        return text
    if not _URI.fullmatch(text):
        return ""
    _, _, after_scheme = text.partition(":")
    if after_scheme.startswith(" "):  # It is prose, such as "Note: see the archive".
        return ""
    return quote(_USER_AND_PASSWORD.sub("", text), safe=_NOT_ESCAPED, errors="replace")
