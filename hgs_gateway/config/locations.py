"""The text of a `source` setting: variables in it, its kind, and its password."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from hgs_gateway.errors import ConfigError

_URL = re.compile(r"[a-z][a-z0-9+_.-]+://", re.IGNORECASE)
# People do not escape passwords, so the last "@" before any "?" ends one.
_PASSWORD = re.compile(
    r"^([^/]+://[^:/@]*:)(.*?[^?]*)(?=@)|([?&](?:ssl)?(?:password|passwd|pwd)=)([^&]*)", re.I
)
_DATABASE_SUFFIXES = (".db", ".sqlite", ".sqlite3", ".gpkg")


def literal(text: str) -> str:
    """Write text so that `expand` gives it back unchanged."""
    return text.replace("${", "$${")


def expand(text: str, path: str) -> str:
    """Replace each ``${NAME}`` by that environment variable, escaped if it is a URL's password."""
    passwords = {found.start(found.lastindex or 0) for found in _PASSWORD.finditer(text)}

    def variable(found: re.Match[str]) -> str:
        if (name := found[1]) is None:
            return "${"
        if name not in os.environ:
            raise ConfigError(f"{path}: the environment variable {name} is not set")
        return quote(os.environ[name], safe="") if found.start() in passwords else os.environ[name]

    return re.sub(r"\$\$\{|\$\{(\w+)\}", variable, text)


def is_url(location: str) -> bool:
    return bool(_URL.match(location))


def is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def is_database_file(path: Path) -> bool:
    try:
        if path.is_file():
            with path.open("rb") as file:
                return file.read(16) == b"SQLite format 3\0"
    except OSError:
        return path.suffix.lower() in _DATABASE_SUFFIXES
    is_many = path.is_dir() or bool(re.search(r"[*?]", str(path)))
    return path.suffix.lower() in _DATABASE_SUFFIXES and not is_many


def hide_password(url: str, instead: str = "***") -> str:
    return _PASSWORD.sub(lambda found: (found[1] or found[3]) + instead, url)


def escape_password(url: str) -> str:
    """The URL with its password percent-encoded, whether or not it was already."""
    return _PASSWORD.sub(
        lambda found: (found[1] or found[3]) + quote(unquote(found[2] or found[4] or ""), safe=""),
        url,
    )


def scrub(message: str, url: str) -> str:
    """A driver's message, without the URL's password."""
    message = message.replace(url, hide_password(url))
    for found in _PASSWORD.finditer(url):
        if password := found[2] or found[4]:
            for form in password, unquote(password):
                message = re.sub(rf"(?<!\w){re.escape(form)}(?!\w)", "***", message)
    return message
