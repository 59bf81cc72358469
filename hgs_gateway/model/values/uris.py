"""Addresses from stored text."""

import re
from urllib.parse import quote

_URI = re.compile(r"(?!javascript:|data:|vbscript:)[a-z][a-z0-9+.-]+:(?:[^\s\\]| )+", re.I)
_CLEAN_URI = re.compile(r"https?://[\w.:-]+/[\w.~:/?#@!$&()*+,;=%-]*", re.ASCII)
_PASSWORD = re.compile(r"(?<=://)[^/?#@:]*:[^/?#]*@")


def absolute_uri(text: str) -> str:
    """A stored address in ASCII and without a password, or '' if it is not a full address."""
    if _CLEAN_URI.fullmatch(text):
        return text
    if not _URI.fullmatch(text) or text.partition(":")[2].startswith(" "):
        return ""
    return quote(_PASSWORD.sub("", text), safe=":/?#[]@!$&'()*+,;=%", errors="replace")
