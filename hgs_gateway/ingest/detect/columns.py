"""Complete a catalogue's settings from its data, and check them against it."""

from dataclasses import replace

from hgs_gateway.config.conversion import key_path
from hgs_gateway.config.settings import PLACE_ROLES, TEXT_ROLES, TIME_ROLES, CatalogueSettings
from hgs_gateway.errors import ConfigError
from hgs_gateway.ingest.detect import facets
from hgs_gateway.ingest.detect.mistakes import find_mistakes
from hgs_gateway.ingest.detect.notation import with_notation
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.detect.remarks import in_words
from hgs_gateway.ingest.detect.roles import with_roles, without_roles
from hgs_gateway.ingest.detect.time_formats import format_of
from hgs_gateway.ingest.detect.types import has_types, types_of
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.stac import has_own_datetime

_ROLES_SEARCHED_AS_TEXT = ("title", "description", "keywords", "id")
_ROLES_NEVER_ATTRIBUTES = ("id", "uri", "description", "keywords", *PLACE_ROLES, *TIME_ROLES, "crs")


def resolve(name: str, settings: CatalogueSettings, profile: TableProfile) -> Layout:
    """Return the layout of a source: what the settings say, and the rest as its profile shows.

    Raises ConfigError if the settings name columns that the source lacks.
    """
    layout = _layout_from_settings(settings, profile)
    if mistakes := find_mistakes(settings, layout, profile):
        section = key_path("catalogues", name)
        raise ConfigError(*(f"{section}.{mistake.message}" for mistake in mistakes))
    columns = [profile.column(column) for column in layout.columns]
    layout, role_notices = with_roles(layout, columns, profile, settings)
    time_formats = _find_time_formats(layout, profile) | settings.time_formats
    layout, notation_notices = with_notation(layout, settings, profile)
    layout = replace(
        layout,
        time_formats=time_formats,
        has_own_datetimes=any(has_own_datetime(row) for row in profile.sample),
        remarks=tuple(in_words(notice) for notice in role_notices + notation_notices),
    )
    if settings.text is None:
        searched = tuple(role for role in _ROLES_SEARCHED_AS_TEXT if getattr(layout.fields, role))
        layout = replace(layout, text=searched)
    layout = _with_types(layout, profile)
    if settings.attributes is None:
        layout = _with_attributes(layout, columns, profile)
    return layout


def missing_columns(settings: CatalogueSettings, profile: TableProfile) -> list[str]:
    """Return the columns that the settings name and the source does not give."""
    mistakes = find_mistakes(settings, _layout_from_settings(settings, profile), profile)
    names = [mistake.missing_column for mistake in mistakes if mistake.missing_column]
    return list(dict.fromkeys(names))


def _layout_from_settings(settings: CatalogueSettings, profile: TableProfile) -> Layout:
    """Return a layout with only what the settings say, before anything is detected."""
    allowed = set(profile.names) - profile.hidden if settings.columns is None else settings.columns
    return Layout(
        columns=tuple(name for name in profile.names if name in allowed or name in profile.always),
        fields=settings.fields,
        text=settings.text or (),
        attributes=settings.attributes or (),
        open_ends=settings.open_ends,
        swap_axes=settings.swap_axes,
        keeps_documents=settings.columns is None,
        unique=settings.unique or (),
    )


def _find_time_formats(layout: Layout, profile: TableProfile) -> dict[str, str]:
    """Return the format of each time that needs one, under the name of its first column."""
    formats = {}
    for role in *TIME_ROLES, "modified":
        if names := layout.columns_of(role):
            formats[names[0]] = format_of(names, profile)
    return {name: format for name, format in formats.items() if format}


def _with_types(layout: Layout, profile: TableProfile) -> Layout:
    """Add the types of the columns that records keep, which are all but the place and the time."""
    is_typed = profile.declares_types and has_types(row.cells for row in profile.sample)
    kept = {*layout.other_columns(), *(getattr(layout.fields, role) for role in TEXT_ROLES)}
    rows = (
        {name: value for name, value in row.cells.items() if name in kept} for row in profile.sample
    )
    types = types_of(rows, is_typed=is_typed)
    return replace(layout, types=types, typing="values" if is_typed else "none")


def _with_attributes(layout: Layout, columns: list[ColumnProfile], profile: TableProfile) -> Layout:
    """Add the attributes that visitors may choose records by."""

    def is_named_as_the_title(column: ColumnProfile) -> bool:
        # A title that was chosen for want of a better one may still make a good attribute.
        return column.name == layout.fields.title and column.is_just("title", "name")

    candidates = without_roles(columns, layout, _ROLES_NEVER_ATTRIBUTES)
    candidates = [column for column in candidates if not is_named_as_the_title(column)]
    found = facets.find_attributes(candidates, profile)
    useful = [item for item in found if facets.is_useful(profile.column(item.column))]
    return replace(
        layout,
        attributes=(*useful, *facets.find_ranges(candidates, layout.types)),
        unlisted=tuple(item for item in found if item not in useful),
    )
