"""Keep what detection once chose while the data changes, since visitors have come to rely on it."""

from collections.abc import Iterable
from dataclasses import replace

from hgs_gateway.config.settings import (
    PLACE_ROLES,
    TIME_ROLES,
    CatalogueSettings,
    Fields,
    ObjectSettings,
)
from hgs_gateway.ingest.detect.profile import TableProfile, date_order
from hgs_gateway.ingest.detect.time_formats import format_of
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.nesting import root_of


def settings_keeping(
    settings: CatalogueSettings, earlier: Layout | None, profile: TableProfile
) -> CatalogueSettings:
    """Return the settings with an earlier layout's choices added, as if the operator had set them.

    A table keeps its roles while it has the same columns, its id while it has that one, and its
    order of day and month while the new rows do not show one.
    """
    if not earlier:
        return settings
    fields = _fields_to_keep(settings, earlier, profile)
    time_formats = _date_orders_to_keep(earlier, profile) | settings.time_formats
    return replace(settings, fields=fields, time_formats=time_formats)


def keeping_notices(layout: Layout, earlier: Layout | None) -> Layout:
    """Return a layout with the notices of an earlier one that has the same roles.

    Roles that were kept look as if they had been set, so detection says nothing of them. But they
    are as uncertain as they were.
    """
    if not earlier or earlier.fields != layout.fields:
        return layout
    remarks = tuple(dict.fromkeys([*earlier.remarks, *layout.remarks]))
    return replace(layout, remarks=remarks, losses=layout.losses or earlier.losses)


def keeping_attributes(layout: Layout, earlier: Layout) -> Layout:
    """Return a layout with an earlier one's attributes, as far as their columns are published."""
    kept = [item for item in earlier.attributes if item.column in layout.columns]
    kept_unlisted = [item for item in earlier.unlisted if item.column in layout.columns]
    if not kept and not kept_unlisted:
        return layout
    unlisted = tuple(dict.fromkeys([*kept_unlisted, *layout.unlisted]))
    # Where both layouts have an attribute for a column, the earlier one wins.
    by_column = {item.column: item for item in (*layout.attributes, *kept) if item not in unlisted}

    def ranges_last_then_by_column(item: ObjectSettings) -> tuple[bool, int]:
        return bool(item.objects), layout.columns.index(item.column)

    attributes = tuple(sorted(by_column.values(), key=ranges_last_then_by_column))
    return replace(layout, attributes=attributes, unlisted=unlisted)


def contradicts(layout: Layout, profile: TableProfile, settings: CatalogueSettings) -> bool:
    """Tell whether some new rows write their times in another way than the layout reads them."""
    for role in *TIME_ROLES, "modified":
        names = layout.columns_of(role)
        if not names or names[0] in settings.time_formats or not profile.column(names[0]).values:
            continue
        in_use = layout.time_formats.get(names[0], "")
        needed = format_of(names, profile)
        if needed == in_use:
            continue
        # A few rows that need no format, or happen to be at midnight, show nothing new. But any
        # time of day shows that midnights should not have been taken for whole days.
        if in_use == "day" or needed not in ("", "day"):
            return True
    return False


def with_columns(layout: Layout, settings: CatalogueSettings, names: Iterable[str]) -> Layout:
    """Return a layout that also publishes these columns as plain fields, if the settings allow."""
    allowed = [name for name in names if settings.columns is None or name in settings.columns]
    return replace(layout, columns=tuple(dict.fromkeys([*layout.columns, *allowed])))


def _fields_to_keep(settings: CatalogueSettings, earlier: Layout, profile: TableProfile) -> Fields:
    """Return the roles to take as set: all the earlier ones, the earlier id, or only the settings'.

    All are kept while the columns are the same, and the place, time and id still have values.
    Otherwise the id is kept if it can be, since links to records depend on it.
    """
    if settings.columns is None:
        published = set(profile.names) - profile.hidden
    else:
        published = set(settings.columns)
    vital_roles = PLACE_ROLES, TIME_ROLES, ("id",)
    has_same_columns = published == set(earlier.columns)
    if has_same_columns and all(_are_usable(roles, earlier, profile) for roles in vital_roles):
        return earlier.fields
    if settings.fields.id is None and _are_usable(("id",), earlier, profile):
        return replace(settings.fields, id=earlier.fields.id)
    return settings.fields


def _are_usable(roles: Iterable[str], earlier: Layout, profile: TableProfile) -> bool:
    """Tell whether the columns that once played some roles all exist, and are not all empty."""
    names = [name for role in roles for name in earlier.columns_of(role)]
    if not names:
        return True
    if not all(name in profile.names or root_of(name, profile.names) for name in names):
        return False
    return any(profile.column(name).values for name in names)


def _date_orders_to_keep(earlier: Layout, profile: TableProfile) -> dict[str, str]:
    """Return the earlier order of day and month, for each column whose values now show none."""
    orders = {}
    for name, format in earlier.time_formats.items():
        if format not in ("day-first", "month-first") or name not in profile.names:
            continue
        if not any(date_order(value) for value in profile.column(name).values):
            orders[name] = format
    return orders
