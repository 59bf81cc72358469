"""Keep what detection once chose while the data changes, since visitors have come to rely on it."""

from collections.abc import Iterable
from dataclasses import replace

from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES, CatalogueSettings
from hgs_gateway.ingest.detect.profile import TableProfile, date_order
from hgs_gateway.ingest.detect.time_columns import format_of
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.nesting import root_of

_ORDERS = ("day-first", "month-first")


def settings_keeping(
    settings: CatalogueSettings, earlier: Layout | None, profile: TableProfile
) -> CatalogueSettings:
    """A table keeps its roles while it has the same columns, and its id while it has that one."""
    if not earlier:
        return settings

    def is_filled(roles: Iterable[str]) -> bool:
        columns = [column for role in roles for column in earlier.columns_of(role)]
        is_there = all(c in profile.names or root_of(c, profile.names) for c in columns)
        return is_there and (not columns or any(profile.column(c).values for c in columns))

    fields = settings.fields
    published = (
        {*profile.names} - profile.hidden if settings.columns is None else {*settings.columns}
    )
    if published == {*earlier.columns} and all(map(is_filled, (PLACE_ROLES, TIME_ROLES, ["id"]))):
        fields = earlier.fields
    elif fields.id is None and is_filled(["id"]):
        fields = replace(fields, id=earlier.fields.id)
    undecided = {
        column: format
        for column, format in earlier.time_formats.items()
        if format in _ORDERS
        and column in profile.names
        and not any(map(date_order, profile.column(column).values))
    }
    return replace(settings, fields=fields, time_formats=undecided | settings.time_formats)


def keeping_remarks(layout: Layout, earlier: Layout | None) -> Layout:
    """Roles that were kept look as if they had been set, but are as much in doubt as they were."""
    if not earlier or earlier.fields != layout.fields:
        return layout
    remarks = tuple(dict.fromkeys([*earlier.remarks, *layout.remarks]))
    return replace(layout, remarks=remarks, losses=layout.losses or earlier.losses)


def keeping_attributes(layout: Layout, earlier: Layout) -> Layout:
    """With the attributes that were once found, for as long as their columns are published."""
    kept = [item for item in earlier.attributes if item.column in layout.columns]
    unlisted = [item for item in earlier.unlisted if item.column in layout.columns]
    if not (kept or unlisted):
        return layout
    unlisted = list(dict.fromkeys([*unlisted, *layout.unlisted]))
    by_column = {item.column: item for item in (*layout.attributes, *kept) if item not in unlisted}
    listed = sorted(
        by_column.values(), key=lambda i: (bool(i.objects), layout.columns.index(i.column))
    )
    return replace(layout, attributes=tuple(listed), unlisted=tuple(unlisted))


def contradicts(layout: Layout, profile: TableProfile, settings: CatalogueSettings) -> bool:
    """Whether some more rows write their times in another way than the layout reads them."""
    for names in filter(None, map(layout.columns_of, (*TIME_ROLES, "modified"))):
        if names[0] not in settings.time_formats and profile.column(names[0]).values:
            held, found = layout.time_formats.get(names[0], ""), format_of(names, profile)
            if held != found and (held == "day" or found not in ("", "day")):
                return True
    return False


def with_columns(layout: Layout, settings: CatalogueSettings, names: Iterable[str]) -> Layout:
    """Publishing some more, as plain fields."""
    allowed = [name for name in names if settings.columns is None or name in settings.columns]
    return replace(layout, columns=tuple(dict.fromkeys([*layout.columns, *allowed])))
