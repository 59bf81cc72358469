"""The kinds of table among a source's files, and whether one layout can read them all.

A *table* is a file, or a sheet or layer of one. Tables with the same columns are of one *kind*.
Kinds that only add or lack some columns, and agree on which column plays which part, are *alike*:
they are read as one table, under their own names. Any others make the source *mixed*, and are
rewritten under the names in `common_columns.py`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from hgs_gateway.config.settings import PLACE_ROLES, TEXT_ROLES, TIME_ROLES, Fields
from hgs_gateway.ingest.common_columns import few_values_in
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.layout import Layout

_ROLE_GROUPS: list[tuple[str, ...]] = [
    (*PLACE_ROLES, "crs"),
    TIME_ROLES,
    *((role,) for role in (*TEXT_ROLES, "modified")),
]
"""The roles in each group are chosen together."""


@dataclass
class Kinds:
    """How each kind of table was read. An index keeps this for its next update."""

    layouts: dict[str, Layout] = field(default_factory=dict)
    """By a digest of the kind's columns."""
    is_mixed: bool = False

    def is_outdated_without(self, gone: Collection[str]) -> bool:
        """Tell whether the source would have other fields, once no table of some kinds is left."""
        remaining = [layout for kind, layout in self.layouts.items() if kind not in gone]
        if len(remaining) == len(self.layouts):
            return False
        if self.is_mixed and len(remaining) == 1:
            return True
        return _columns_in(self.layouts.values()) != _columns_in(remaining)


def _columns_in(layouts: Collection[Layout]) -> set[str]:
    return {column for layout in layouts for column in layout.columns}


def agreed_fields(layouts: Sequence[Layout]) -> Fields | None:
    """Return the roles by which all these kinds can be read, or None if they are not alike.

    Reading by those roles gives each kind just the records that its own layout does.
    """
    if not _have_same_ids(layouts) or not _have_same_notation(layouts):
        return None
    agreed: dict[str, Any] = {}
    for roles in _ROLE_GROUPS:
        choices = [_choice(layout, roles) for layout in layouts]
        chosen = next((choice for choice in choices if choice), {})
        needed = set(Layout(fields=Fields(**chosen)).role_columns)
        for layout, choice in zip(layouts, choices, strict=True):
            lacks_the_columns = not choice and needed.isdisjoint(layout.columns)
            if choice != chosen and not lacks_the_columns:
                return None
        agreed |= chosen
    return Fields(**agreed)


def _choice(layout: Layout, roles: Sequence[str]) -> dict[str, Any]:
    """Return the settings of those roles that a layout fills."""
    return {role: getattr(layout.fields, role) for role in roles if getattr(layout.fields, role)}


def _have_same_ids(layouts: Sequence[Layout]) -> bool:
    """Tell whether one layout would give every row the id that its own does."""
    id_columns = {layout.fields.id or "" for layout in layouts}
    if id_columns != {""}:
        return len(id_columns) == 1
    # An id is then made from a row's cells in the order of the columns, which must not change.
    merged = list(dict.fromkeys(column for layout in layouts for column in layout.columns))
    return all(
        list(layout.columns) == sorted(layout.columns, key=merged.index) for layout in layouts
    )


def _have_same_notation(layouts: Sequence[Layout]) -> bool:
    """Tell whether the kinds write their coordinates, and the times that they share, alike."""
    notations = {
        (layout.bbox_order, layout.swap_axes, layout.latitude_first, layout.packed_degrees)
        for layout in layouts
        if layout.located
    }
    formats: dict[str, str] = {}
    for layout in layouts:
        for role in (*TIME_ROLES, "modified"):
            for column in layout.columns_of(role):
                own = layout.time_formats.get(column, "")
                if formats.setdefault(column, own) != own:
                    return False
    return len(notations) <= 1


def with_nothing_to_find(fields: Fields) -> Fields:
    """Return some roles with all the others set to unused, so that detection adds none."""
    unused: dict[str, Any] = {}
    for role, setting in vars(fields).items():
        if setting is None and role != "crs":
            unused[role] = () if role in (*TIME_ROLES, "corners") else ""
    return replace(fields, **unused)


def narrowed(layout: Layout, columns: tuple[str, ...]) -> Layout:
    """Return the part of a layout that concerns one kind: its columns, and the roles they fill."""
    absent = set(layout.columns).difference(columns)
    unfilled = [
        role for role in vars(layout.fields) if absent.intersection(layout.columns_of(role))
    ]
    return replace(
        layout, columns=columns, fields=replace(layout.fields, **dict.fromkeys(unfilled))
    )


def merged_profile(profiles: Sequence[TableProfile]) -> TableProfile:
    """Return the profile of some alike kinds, as if they were one table."""
    names = list(dict.fromkeys(name for profile in profiles for name in profile.names))
    first, *_ = profiles
    return replace(
        first,
        names=names,
        sample=[row for profile in profiles for row in profile.sample],
        few=few_values_in(profiles, names),
        declares_types=any(profile.declares_types for profile in profiles),
    )
