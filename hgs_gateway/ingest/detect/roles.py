"""Give a column to each role that the settings leave open: the place, the time, the id and more."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from hgs_gateway.config.settings import PLACE_ROLES, TEXT_ROLES, TIME_ROLES, CatalogueSettings
from hgs_gateway.ingest.cells.projection import is_lon_lat
from hgs_gateway.ingest.detect import descriptive
from hgs_gateway.ingest.detect.gaps import notices_of_gaps
from hgs_gateway.ingest.detect.notices import DetectionNotice
from hgs_gateway.ingest.detect.places import find_place
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.detect.time_columns import find_modified
from hgs_gateway.ingest.detect.times import find_time
from hgs_gateway.ingest.layout import Layout


def with_roles(
    layout: Layout, columns: list[ColumnProfile], profile: TableProfile, settings: CatalogueSettings
) -> tuple[Layout, list[DetectionNotice]]:
    """Return the layout with its open roles filled from `columns`, and notices of those choices.

    The place is chosen first, then the time, then the rest, each from the columns that are left.
    """
    roles = _RoleAssignment(layout, profile, settings)
    roles.take_from_schema()
    candidates = list(columns)
    if roles.are_open(*PLACE_ROLES) or roles.are_open(*TIME_ROLES):
        # Only a place or a time is looked for within cells.
        candidates += [profile.column(path) for path in profile.paths(columns)]
    roles.choose_place(candidates)
    candidates = without_roles(candidates, roles.layout, PLACE_ROLES)
    roles.choose_time(candidates)
    candidates = [column for column in candidates if not column.is_nested]
    roles.choose_modified(candidates)
    candidates = without_roles(candidates, roles.layout, (*TIME_ROLES, "modified", "crs"))
    roles.choose_descriptive(candidates)
    return roles.layout, roles.notices


def without_roles(
    columns: list[ColumnProfile], layout: Layout, roles: Iterable[str]
) -> list[ColumnProfile]:
    """Return the columns that none of these roles reads."""
    used = {name for role in roles for name in layout.columns_of(role)}
    return [column for column in columns if column.name not in used]


class _RoleAssignment:
    """A layout whose roles are being filled in, and the notices so far.

    A role is open while it is None. One that has a value, even an empty one, is never changed.
    """

    def __init__(self, layout: Layout, profile: TableProfile, settings: CatalogueSettings) -> None:
        self.layout = layout
        self.notices: list[DetectionNotice] = []
        self._profile = profile
        self._settings = settings

    def are_open(self, *roles: str) -> bool:
        """Tell whether none of these roles has been set or chosen."""
        return all(getattr(self.layout.fields, role) is None for role in roles)

    def take_from_schema(self) -> None:
        """Fill the roles that the source's format fixes, where their columns are published."""
        known = Layout(columns=tuple(self._profile.names), fields=self._profile.known)
        published = set(self.layout.columns)
        # Setting any part of the place or of the time overrules the format for the whole of it.
        groups = [PLACE_ROLES, TIME_ROLES, *((role,) for role in (*TEXT_ROLES, "modified"))]
        for group in groups:
            if self.are_open(*group):
                usable = [role for role in group if published.issuperset(known.columns_of(role))]
                self._assign({role: getattr(known.fields, role) for role in usable})
        self.notices += notices_of_gaps(self.layout, self._profile, self._settings)

    def choose_place(self, columns: list[ColumnProfile]) -> None:
        """Choose the place's columns, unless the settings or the format have given any of them."""
        if not self.are_open(*PLACE_ROLES):
            return
        rows_declare_crs = any(not is_lon_lat(row.crs) for row in self._profile.sample)
        choice, notices = find_place(
            columns,
            self._profile,
            is_crs_known=bool(self.layout.fields.crs) or rows_declare_crs,
            is_order_known=self._settings.latitude_first is not None or self._settings.swap_axes,
        )
        self._assign(choice)
        self.notices += notices

    def choose_time(self, columns: list[ColumnProfile]) -> None:
        if self.are_open(*TIME_ROLES):
            choice, notices = find_time(columns, self._profile, self._settings.time_formats)
            self._assign(choice)
            self.notices += notices

    def choose_modified(self, columns: list[ColumnProfile]) -> None:
        if self.are_open("modified"):
            self._assign({"modified": find_modified(columns)})

    def choose_descriptive(self, columns: list[ColumnProfile]) -> None:
        """Choose the id, the address and the texts. One column may play several of these roles."""
        if self.are_open("id"):
            self._accept("id", descriptive.find_id(columns, self._profile.key))
        if self.are_open("uri"):
            self._accept("uri", descriptive.find_uri(columns))
        for role in "description", "keywords", "creator", "type":
            if self.are_open(role):
                self._accept(role, descriptive.find_by_name(role, columns))
        if self.are_open("title"):
            candidates = without_roles(columns, self.layout, ("keywords", "creator"))
            self._accept("title", descriptive.find_title(candidates, self.layout.fields))

    def _accept(self, role: str, chosen: descriptive.ChosenColumn | None) -> None:
        if chosen is None:
            return
        self._assign({role: chosen.name})
        if chosen.notice:
            self.notices.append(chosen.notice)

    def _assign(self, choice: Mapping[str, Any]) -> None:
        """Give each role in a choice its columns, unless it is no longer open."""
        changes = {role: value for role, value in choice.items() if self.are_open(role)}
        self.layout = replace(self.layout, fields=replace(self.layout.fields, **changes))
