"""Check that the columns and the reference system that the settings name really exist."""

from collections.abc import Iterator
from typing import NamedTuple

from hgs_gateway.config.settings import CatalogueSettings
from hgs_gateway.config.templates import placeholders
from hgs_gateway.errors import did_you_mean, quoted
from hgs_gateway.ingest.cells.projection import is_lon_lat, transformer
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.nesting import root_of

_MAX_NAMES_SHOWN = 12
_ASSET_NAMES_THAT_NEED_NO_COLUMN = ("data", "id")


class Mistake(NamedTuple):
    """A setting that does not fit its source."""

    message: str
    """It begins with the setting's key."""
    missing_column: str = ""
    """The column or path that the source does not give, or '' if the mistake is of another kind."""


def find_mistakes(
    settings: CatalogueSettings, layout: Layout, profile: TableProfile
) -> list[Mistake]:
    """Return every mistake in a catalogue's settings. The layout holds only what they say."""
    mistakes: list[Mistake] = []
    for key, column in dict.fromkeys(_columns_named(settings, layout)):
        mistakes += _mistakes_in_column(key, column, settings, layout, profile)
    crs = layout.fields.crs
    if crs and not layout.columns_of("crs") and not is_lon_lat(crs):
        try:
            transformer(crs)
        except ValueError as error:
            mistakes.append(Mistake(f"fields.crs: {error}"))
    return mistakes


def _columns_named(settings: CatalogueSettings, layout: Layout) -> list[tuple[str, str]]:
    """Return the key of each setting that names a column, with that column."""
    named = []
    for role in vars(layout.fields):
        named += [(f"fields.{role}", column) for column in layout.columns_of(role)]
    named += [("text", field) for field in layout.text_fields if isinstance(field, str)]
    named += [("attributes", column) for _, column in layout.objects() if column]
    named += [("time_formats", column) for column in settings.time_formats]
    named += [("unique", column) for column in settings.unique or ()]
    named += [("columns", column) for column in settings.columns or ()]
    named += [("stac.properties", column) for column in settings.stac.properties.values() if column]
    named += [("stac.not_assets", column) for column in settings.stac.not_assets]
    for asset_key, asset in settings.stac.assets.items():
        for column in placeholders(asset.href) if asset.href else [asset_key]:
            if column not in _ASSET_NAMES_THAT_NEED_NO_COLUMN:
                named.append(("stac.assets", column))
    return named


def _mistakes_in_column(
    key: str, column: str, settings: CatalogueSettings, layout: Layout, profile: TableProfile
) -> Iterator[Mistake]:
    """Check one column that a setting names. For a role or a format, it may be a path."""
    may_be_path = key.startswith(("fields.", "time_formats")) and column not in profile.names
    root = root_of(column, profile.names) if may_be_path else None
    if root:
        yield from _mistakes_in_path(key, column, root, profile)
        column = root
    if column not in profile.names:
        hint = did_you_mean(column, profile.names) or f" (it has {_first_few(profile.names)})"
        yield Mistake(f"{key}: the source has no column {column!r}{hint}", column)
    elif column not in layout.columns and key != "time_formats":
        message = f"{key}: the column {column!r} is not among the published `columns`"
        # If no setting leaves it out, the source itself hides it, and it counts as missing.
        yield Mistake(message, column if settings.columns is None else "")


def _mistakes_in_path(key: str, path: str, root: str, profile: TableProfile) -> Iterator[Mistake]:
    """Check that a path leads to a value in some row, unless its whole column is empty."""
    root_column = profile.column(root)
    if root_column.values and not profile.column(path).values:
        paths = profile.paths([root_column])
        hint = did_you_mean(path, paths) or f" (it has {_first_few(paths) or 'none'})"
        yield Mistake(f"{key}: the column {root!r} has no value at {path!r}{hint}", path)


def _first_few(names: list[str]) -> str:
    text = ", ".join(quoted(name) for name in names[:_MAX_NAMES_SHOWN])
    return f"{text} and more" if len(names) > _MAX_NAMES_SHOWN else text
