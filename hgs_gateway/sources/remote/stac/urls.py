"""Take apart the address that somebody gave for a STAC API, and write those of its searches."""

import re
from typing import Any
from urllib.parse import unquote, urlencode, urlsplit, urlunsplit

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.model.values.text import as_text

_API_PATH = re.compile(
    r"""
    (?P<root>.*?)
    (?: /search | /collections (?: /(?P<collection>[^/]+) (?:/items)? )? )?
    /?
    """,
    re.DOTALL | re.VERBOSE,
)
_SCHEME_AND_USER = re.compile(r"^[^/]*//(?:.*@)?")


def root_and_collection(url: str) -> tuple[str, str]:
    """Return an API's root address, and the id of the collection that `url` names, or ''.

    People name an API by its landing page, its search, or one of its collections.
    """
    try:
        parts = urlsplit(url)
    except ValueError:
        return url, ""
    match = _API_PATH.fullmatch(parts.path)
    assert match  # Any path is a root.
    root = urlunsplit(parts._replace(path=match["root"], fragment=""))
    return root, unquote(match["collection"] or "")


def name_of(url: str) -> str:
    """Return a name for the catalogue at an address: its collection's id, or else its host."""
    _, collection = root_and_collection(url)
    host, *_ = re.split("[:/]", _SCHEME_AND_USER.sub("", without_query(url)))
    return collection or host


def without_query(url: str) -> str:
    """Return an address without its query, which may hold a credential."""
    return url.partition("?")[0]


def with_query(url: str, parameters: Json) -> str:
    """Return the address of a GET search, from the parameters as they would be posted."""
    texts = {name: _parameter_text(name, value) for name, value in parameters.items()}
    separator = "&" if "?" in url else "?"
    return url + separator + urlencode(texts)


def _parameter_text(name: str, value: Any) -> str:
    """Return a parameter as a GET search writes it: a list with commas, and "-" to descend."""
    if name == "sortby":
        return ",".join(
            f"-{term['field']}" if term["direction"] == "desc" else term["field"] for term in value
        )
    if isinstance(value, list):
        return ",".join(map(str, value))
    return as_text(value)
