"""Find and read the configuration, or make one for sources that have none."""

import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hgs_gateway.config.rules import problems_in
from hgs_gateway.config.settings import FORMAT, CatalogueSettings, Config, Settings, SiteSettings
from hgs_gateway.config.typed import build
from hgs_gateway.errors import ConfigError

DEFAULT_NAME = "hgs.toml"
MAX_BYTES = 4 << 20


def load(path: str | os.PathLike[str] | None = None) -> Config:
    """Read a configuration file: by default ``$HGS_CONFIG``, or else ``hgs.toml`` here."""
    file = Path(path or os.environ.get("HGS_CONFIG") or DEFAULT_NAME).absolute()
    problems: list[str] = []
    try:
        table = _parse(file)
        if type(version := table.get("format")) is int and version > FORMAT:
            raise ConfigError(f"{file} is in format {version}, which needs a newer hgs-gateway")
        settings = build(Settings, table, "", problems)
        problems += problems_in(settings)
    except RecursionError:
        raise ConfigError(f"{file} is nested too deeply") from None
    if problems:
        raise ConfigError(*(f"{file.name}: {problem}" for problem in problems))
    return Config(settings, file)


def _parse(file: Path) -> dict[str, Any]:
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
        utf16 = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{file}, line {line}: not UTF-8. Save the file as UTF-8.") from None
    except ValueError as error:
        raise ConfigError(f"{file} is not valid TOML: {error}") from None


def for_sources(sources: Sequence[str]) -> Config:
    """The configuration that serves sources as they are, each named after its file's stem."""
    catalogues: dict[str, CatalogueSettings] = {}
    for source in dict.fromkeys(sources):
        path = Path(os.path.abspath(source))  # noqa: PTH100 (resolving links would rename it)
        stem = Path(path.name.removesuffix(".gz")).stem
        catalogues[_unused(stem, catalogues)] = CatalogueSettings(source=literal(str(path)))
    site = SiteSettings(name=next(iter(catalogues))) if len(catalogues) == 1 else SiteSettings()
    return Config(Settings(site=site, catalogues=catalogues))


def _unused(stem: str, taken: dict[str, CatalogueSettings]) -> str:
    stem = "".join(c if c.isprintable() and c not in "/\\" else "-" for c in stem)
    name = stem = stem.lstrip(".")[:90] or "catalogue"
    number = 1
    while name.casefold() in map(str.casefold, taken):
        number += 1
        name = f"{stem}-{number}"
    return name


def literal(text: str) -> str:
    """Write text so that `expand` gives it back unchanged."""
    return text.replace("${", "$${")


def expand(text: str, path: str) -> str:
    """Replace each ``${NAME}`` by that environment variable."""

    def variable(found: re.Match[str]) -> str:
        if (name := found[1]) is None:
            return "${"
        if name not in os.environ:
            raise ConfigError(f"{path}: the environment variable {name} is not set")
        return os.environ[name]

    return re.sub(r"\$\$\{|\$\{(\w+)\}", variable, text)
