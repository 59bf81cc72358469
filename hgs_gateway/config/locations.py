"""The text of a `source` setting: the variables in it, and its kind."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from hgs_gateway.config.credentials import escape_password, hide_password, secrets_in
from hgs_gateway.errors import ConfigError

# These patterns are compiled when first needed, because CGI would pay for each in every request.
_URL = r"(?i)[a-z][a-z0-9+_.-]+://"
_CONNECTION_STRING = r"(?i)jdbc:|\s*(?:host|hostaddr|dbname|driver|dsn|server)\s*="
_VARIABLE = r"\$\$\{|\$\{(?P<name>\w+)\}"  # "$${" is the escape for a literal "${".
_FILE_NAME = (
    r"(?i)[^/]*\.(?:csv|tsv|tab|txt|(?:geo|nd)?json|jsonld?|geojson[ls]|xml|xls[xm]?|ods"
    r"|(?:geo)?parquet|gpkg|zip|fgb|km[lz])(?:\.gz)?"
)
_DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3", ".gpkg")
_SQLITE_SIGNATURE = b"SQLite format 3\0"


def literal(text: str) -> str:
    """Write text so that `expand` gives it back unchanged."""
    return text.replace("${", "$${")


def expand(text: str, path: str) -> str:
    """Replace each ``${NAME}`` by that environment variable, escaped if it is a URL's password.

    `path` names the setting, for the ConfigError that is raised if a variable is not set.
    """
    if "${" not in text:
        return text
    passwords = [
        range(secret.start, secret.end) for secret in secrets_in(text) if secret.is_url_password
    ]

    def value_of(found: re.Match[str]) -> str:
        """Return the text for one match: a variable's value, or ``${`` for its escape."""
        name = found["name"]
        if name is None:
            return "${"
        if name not in os.environ:
            raise ConfigError(f"{path}: the environment variable {name} is not set")
        if any(found.start() in password for password in passwords):
            return quote(os.environ[name], safe="", errors="surrogateescape")
        return os.environ[name]

    return re.sub(_VARIABLE, value_of, text)


def is_url(location: str) -> bool:
    """Tell whether a source starts with a scheme, such as ``https://`` or ``postgresql://``."""
    return "://" in location and bool(re.match(_URL, location))


def require_url_or_path(location: str) -> str:
    """Return a source as it is, or raise ConfigError if it is a driver's connection string.

    If that were taken for a file's name, it would be printed with its password.
    """
    if _is_like_connection_string(location) and not (is_url(location) or os.path.lexists(location)):
        raise ConfigError(
            f"{hide_password(location)} is a connection string. Give a database as a URL, such as "
            "postgresql://reader:${HGS_PASSWORD}@host:5432/name"
        )
    return location


def _is_like_connection_string(location: str) -> bool:
    has_punctuation = ":" in location or "=" in location  # A plain path needs no pattern compiled.
    if has_punctuation and re.match(_CONNECTION_STRING, location):
        return True
    return bool(secrets_in(location))


def is_web(url: str) -> bool:
    """Tell whether an address is an HTTP or HTTPS one."""
    return url.lower().startswith(("http://", "https://"))


def web_file_name(url: str) -> str:
    """Return the name of the file, or the pattern of the files, at a web address, or else ''.

    It is what comes after ``#``, or else the path's last segment, if that has a known suffix.
    """
    if not is_web(url):
        return ""
    address, _, fragment = escape_password(url).partition("#")
    for candidate in (fragment, _last_segment(address)):
        name = unquote(candidate)
        if re.fullmatch(_FILE_NAME, name):
            return name
    return ""


def _last_segment(address: str) -> str:
    """Return the end of an address's path, or '' if it has none or that is a collection's id."""
    without_query, _, _ = address.partition("?")
    _, _, host_and_path = without_query.rstrip("/").partition("://")
    _, *segments = host_and_path.split("/")
    if not segments:
        return ""
    is_stac_collection = len(segments) > 1 and segments[-2] == "collections"
    return "" if is_stac_collection else segments[-1]


def may_be_landing_page(url: str) -> bool:
    """Tell whether an address that names a file may be that of a STAC API instead."""
    name = web_file_name(url).lower()
    return name.endswith(".json") and "*" not in name and "#" not in escape_password(url)


def is_database_file(path: Path) -> bool:
    """Tell whether a path is an SQLite database: by its first bytes, or else by its suffix."""
    has_database_suffix = path.suffix.lower() in _DATABASE_SUFFIXES
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SQLITE_SIGNATURE)) == _SQLITE_SIGNATURE
    except OSError:
        return has_database_suffix
    names_many_files = path.is_dir() or "*" in str(path) or "?" in str(path)
    return has_database_suffix and not names_many_files
