"""Find and read the configuration file."""

import codecs
import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hgs_gateway.config.conversion import build
from hgs_gateway.config.credentials import hide_password
from hgs_gateway.config.settings import FORMAT, Config, Settings
from hgs_gateway.config.validation import problems_in
from hgs_gateway.errors import ConfigError

DEFAULT_NAME = "hgs.toml"
MAX_BYTES = 4 << 20


def load(
    path: str | os.PathLike[str] | None = None, protocols: Sequence[str] | None = None
) -> Config:
    """Read a configuration file: by default ``$HGS_CONFIG``, or else ``hgs.toml`` here.

    If `protocols` is given, it has the names that ``site.protocols_off`` may hold. Raise
    ConfigError, with every problem that the file has.
    """
    name = os.fspath(path or os.environ.get("HGS_CONFIG") or DEFAULT_NAME)
    file = Path(name).absolute()
    # Somebody may give a database's URL here by mistake, and other messages would show it whole.
    shown = hide_password(name)
    if shown != name and not os.path.lexists(file):
        raise ConfigError(f"{shown} is not a configuration file. `hgs init SOURCE` writes one.")
    problems: list[str] = []
    try:
        table = _parse(file)
        version = table.get("format")
        if type(version) is int and version > FORMAT:
            raise ConfigError(f"{file} is in format {version}, which needs a newer hgs-gateway")
        settings = build(Settings, table, "", problems)
        problems += problems_in(settings)
    except RecursionError:
        raise ConfigError(f"{file} is nested too deeply") from None
    if protocols:
        for unknown in set(settings.site.protocols_off).difference(protocols):
            problems.append(f"site.protocols_off: {unknown!r} is not one of {', '.join(protocols)}")
    if problems:
        raise ConfigError(*(f"{file.name}: {problem}" for problem in problems))
    return Config(settings, file)


def _parse(file: Path) -> dict[str, Any]:
    """Return a file's TOML. It may be in UTF-16 or have a byte order mark, as on Windows."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise ConfigError(f"{file} does not exist. `hgs init SOURCE` writes one.") from None
    except OSError as error:
        raise ConfigError(f"{file} cannot be read: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{file} is larger than {MAX_BYTES >> 20} MB")
    try:
        is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{file}, line {line}: not UTF-8. Save the file as UTF-8.") from None
    except ValueError as error:
        raise ConfigError(f"{file} is not valid TOML: {error}") from None
