"""Complete a catalogue's settings from its data, and check them against it."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from hgs_gateway.config.conversion import key_path
from hgs_gateway.config.settings import (
    PLACE_ROLES,
    TEXT_ROLES,
    TIME_ROLES,
    CatalogueSettings,
)
from hgs_gateway.config.templates import placeholders
from hgs_gateway.errors import ConfigError, did_you_mean, quoted
from hgs_gateway.ingest.cells.projection import is_lon_lat, transformer
from hgs_gateway.ingest.detect import descriptive, facets, gaps
from hgs_gateway.ingest.detect.axis_order import with_notation
from hgs_gateway.ingest.detect.places import find_place
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.detect.time_columns import find_modified, format_of
from hgs_gateway.ingest.detect.times import find_time
from hgs_gateway.ingest.detect.types import has_types, types_of
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.nesting import root_of
from hgs_gateway.ingest.stac import has_own_datetime

_SEARCHED = ("title", "description", "keywords", "id")


def resolve(name: str, settings: CatalogueSettings, profile: TableProfile) -> Layout:
    """The layout for a source. Raises ConfigError if the settings name columns that it lacks."""
    layout, path = _as_given(settings, profile), key_path("catalogues", name)
    if problems := [f"{path}.{problem}" for problem, _ in _mistakes(settings, layout, profile)]:
        raise ConfigError(*problems)
    columns = [profile.column(column) for column in layout.columns]
    layout = _with_fields(layout, columns, profile, settings)
    timed = filter(None, map(layout.columns_of, (*TIME_ROLES, "modified")))
    formats = {names[0]: format_of(names, profile) for names in timed}
    formats = {column: format for column, format in formats.items() if format}
    layout = replace(layout, time_formats=formats | settings.time_formats)
    layout = with_notation(layout, settings, profile)
    layout = replace(layout, has_own_datetimes=any(map(has_own_datetime, profile.sample)))
    if settings.text is None:
        layout = replace(layout, text=tuple(r for r in _SEARCHED if getattr(layout.fields, r)))
    is_typed = profile.declares_types and has_types(row.cells for row in profile.sample)
    kept = {*layout.other_columns(), *(getattr(layout.fields, role) for role in TEXT_ROLES)}
    cells = ({n: v for n, v in row.cells.items() if n in kept} for row in profile.sample)
    types = types_of(cells, is_typed=is_typed)
    layout = replace(layout, types=types, typing="values" if is_typed else "none")
    if settings.attributes is None:
        roles = ("id", "uri", "description", "keywords", *PLACE_ROLES, *TIME_ROLES, "crs")
        spare = _without(columns, layout, roles)
        spare = [
            c for c in spare if c.name != layout.fields.title or not c.is_just("title", "name")
        ]
        found = facets.find_attributes(spare, profile)
        useful = [item for item in found if facets.is_useful(profile.column(item.column))]
        layout = replace(
            layout,
            attributes=(*useful, *facets.find_ranges(spare, types)),
            unlisted=tuple(item for item in found if item not in useful),
        )
    return layout


def missing_columns(settings: CatalogueSettings, profile: TableProfile) -> list[str]:
    """Those that the settings name, and the source does not give."""
    found = _mistakes(settings, _as_given(settings, profile), profile)
    return [*dict.fromkeys(column for _, column in found if column)]


def _as_given(settings: CatalogueSettings, profile: TableProfile) -> Layout:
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


def _without(
    columns: list[ColumnProfile], layout: Layout, roles: tuple[str, ...]
) -> list[ColumnProfile]:
    used = {column for role in roles for column in layout.columns_of(role)}
    return [column for column in columns if column.name not in used]


def _with_fields(
    layout: Layout, columns: list[ColumnProfile], profile: TableProfile, settings: CatalogueSettings
) -> Layout:
    def unset(*roles: str) -> bool:
        return all(getattr(layout.fields, role) is None for role in roles)

    def choose(choice: dict[str, Any], said: Iterable[str] = ()) -> None:
        nonlocal layout
        choice = {role: value for role, value in choice.items() if unset(role)}
        fields = replace(layout.fields, **choice)
        layout = replace(layout, fields=fields, remarks=(*layout.remarks, *said))

    def describe(role: str, find: Callable[[list[ColumnProfile]], str | None]) -> None:
        if unset(role):
            choose({role: find(spare)})

    known = Layout(columns=tuple(profile.names), fields=profile.known)
    for roles in PLACE_ROLES, TIME_ROLES, *((role,) for role in (*TEXT_ROLES, "modified")):
        if unset(*roles):
            usable = [role for role in roles if set(known.columns_of(role)) <= set(layout.columns)]
            choose({role: getattr(profile.known, role) for role in usable})
    choose({}, gaps.passed_over(layout, profile, settings))
    is_open = unset(*PLACE_ROLES) or unset(*TIME_ROLES)
    nested = [profile.column(path) for path in profile.paths(columns)] if is_open else []
    if unset(*PLACE_ROLES):
        crs_known = bool(layout.fields.crs) or any(not is_lon_lat(r.crs) for r in profile.sample)
        is_told = settings.latitude_first is not None or settings.swap_axes
        choose(*find_place(columns + nested, profile, crs_known=crs_known, order_known=is_told))
    spare = _without(columns + nested, layout, PLACE_ROLES)
    if unset(*TIME_ROLES):
        choose(*find_time(spare, profile, settings.time_formats))
    spare = [column for column in spare if not column.is_nested]
    describe("modified", find_modified)
    spare, finder = _without(spare, layout, (*TIME_ROLES, "modified", "crs")), descriptive.Finder()
    describe("id", partial(finder.id, key=profile.key))
    describe("uri", finder.uri)
    for role in "description", "keywords", "creator", "type":
        describe(role, partial(finder.named, role))
    spare, fields = _without(spare, layout, ("keywords", "creator")), layout.fields
    describe("title", partial(finder.title, id=fields.id, description=fields.description))
    choose({}, finder.remarks.values())
    return layout


def _mistakes(
    settings: CatalogueSettings, layout: Layout, profile: TableProfile
) -> Iterator[tuple[str, str]]:
    """Each starts with its setting, and comes with the column that is missing, if that is it."""
    named = [(f"fields.{role}", c) for role in vars(layout.fields) for c in layout.columns_of(role)]
    named += [("text", field) for field in layout.text_fields if isinstance(field, str)]
    named += [("attributes", column) for _, column in layout.objects() if column]
    named += [("time_formats", column) for column in settings.time_formats]
    named += [("unique", column) for column in settings.unique or ()]
    named += [("columns", column) for column in settings.columns or ()]
    named += [("stac.properties", column) for column in settings.stac.properties.values() if column]
    named += [("stac.not_assets", column) for column in settings.stac.not_assets]
    for key, asset in settings.stac.assets.items():
        columns = placeholders(asset.href) if asset.href else [key]
        named += [("stac.assets", column) for column in columns if column not in ("data", "id")]
    for key, column in dict.fromkeys(named):
        is_path = key.startswith(("fields.", "time_formats")) and column not in profile.names
        if is_path and (root := root_of(column, profile.names)):
            within = profile.paths([profile.column(root)])
            if profile.column(root).values and not profile.column(column).values:
                hint = did_you_mean(column, within) or f" (it has {_some(within) or 'none'})"
                yield f"{key}: the column {root!r} has no value at {column!r}{hint}", column
            column = root
        if column not in profile.names:
            hint = did_you_mean(column, profile.names) or f" (it has {_some(profile.names)})"
            yield f"{key}: the source has no column {column!r}{hint}", column
        elif column not in layout.columns and key != "time_formats":
            problem = f"{key}: the column {column!r} is not among the published `columns`"
            yield problem, column * (settings.columns is None)
    if (crs := layout.fields.crs) and not layout.columns_of("crs") and not is_lon_lat(crs):
        try:
            transformer(crs)
        except ValueError as error:
            yield f"fields.crs: {error}", ""


def _some(names: list[str]) -> str:
    return ", ".join(map(quoted, names[:12])) + (" and more" if names[12:] else "")
