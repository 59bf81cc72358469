"""Work out one layout for all the tables in a source's files, or fit new tables into an old one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import CatalogueSettings, Fields
from hgs_gateway.errors import OperatorError
from hgs_gateway.ingest import common_columns
from hgs_gateway.ingest.detect.choices import (
    contradicts,
    keeping_notices,
    settings_keeping,
    with_columns,
)
from hgs_gateway.ingest.detect.columns import missing_columns, resolve
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.detect.remarks import of_one_table
from hgs_gateway.ingest.files import selection
from hgs_gateway.ingest.files.kinds import (
    Kinds,
    agreed_fields,
    merged_profile,
    narrowed,
    with_nothing_to_find,
)
from hgs_gateway.ingest.files.manifest import FileSlice
from hgs_gateway.ingest.files.tables import TableGroup, without_spoilt
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.outdated import resolve_without_refusing, without_misread

_MAX_NOTES = 50


class ReadingPlan(NamedTuple):
    """Which tables to read, and how."""

    layout: Layout
    groups: list[TableGroup]
    kinds: Kinds


class LayoutFinder:
    """Lays out some files of a source, keeping the choices that were made `earlier`."""

    def __init__(self, origin: Origin, file_slices: Sequence[FileSlice], earlier: Kinds) -> None:
        self._name = origin.name
        self._settings = origin.settings
        self._names_fields = origin.settings.fields != Fields()
        self._file_slices = file_slices
        self._earlier = earlier

    def lay_out(
        self, groups: list[TableGroup], *, keeps_roles: bool
    ) -> tuple[ReadingPlan, TableProfile] | None:
        """Return a plan for all of a source's tables, and its evidence. None if none is usable."""
        kept = self._earlier.layouts if keeps_roles else {}
        own: dict[str, Layout] = {}
        is_configured = False
        if len(groups) > 1:
            may_keep = self._earlier.is_mixed or not self._names_fields
            own = self._own_layouts(groups, kept if may_keep else {})
            own = common_columns.demote_modification_times(own)
            groups = self._usable(groups, own, beside=list(own.values()))
            # If `fields` was written for some of the tables, those alone are the catalogue.
            if named := selection.groups_named_by(self._settings.fields, groups, own):
                groups, is_configured = selection.leave_out_all_but(named, groups), True
        if not groups:
            return None
        if len(groups) == 1 or is_configured:
            return self._as_one_table(groups, own, kept)
        return self._as_alike(groups, own) or self._as_mixed(groups, own)

    def _as_one_table(
        self, groups: list[TableGroup], own: dict[str, Layout], kept: Mapping[str, Layout]
    ) -> tuple[ReadingPlan, TableProfile]:
        """Lay out one kind of table, or several that the operator's `fields` makes one."""
        profile = merged_profile([group.profile for group in groups])
        settings, ignored = self._usable_settings(groups, profile)
        before = self._layout_before(groups[0].kind, settings, kept)
        settings = settings_keeping(settings, before, profile)
        if self._names_fields:
            layout = resolve_without_refusing(self._name, settings, profile, before)
        else:  # Any fields that the settings have now are kept choices.
            layout = resolve(self._name, settings, profile)
        layout = keeping_notices(replace(layout, remarks=(*ignored, *layout.remarks)), before)

        layouts = dict.fromkeys((group.kind for group in groups), layout)
        if len(groups) > 1:
            layouts = {kind: narrowed(layout, own[kind].columns) for kind in layouts}
        return ReadingPlan(layout, groups, Kinds(layouts)), profile

    def _layout_before(
        self, kind: str, settings: CatalogueSettings, kept: Mapping[str, Layout]
    ) -> Layout | None:
        """Return the layout whose choices a source of one kind is to keep, if there is one."""
        if self._earlier.is_mixed:
            return kept.get(kind) if settings.fields == Fields() else None
        return kept.get(kind) or next(iter(kept.values()), None)

    def _as_alike(
        self, groups: list[TableGroup], own: dict[str, Layout]
    ) -> tuple[ReadingPlan, TableProfile] | None:
        """Lay out several kinds as one table. Return None if they are not alike."""
        layouts = {group.kind: own[group.kind] for group in groups}
        agreed = agreed_fields(list(layouts.values()))
        if agreed is None or len({group.profile.known for group in groups}) > 1:
            return None
        profile = merged_profile([group.profile for group in groups])
        if missing_columns(self._settings, profile):  # They may be the common names.
            return None

        given = {role: v for role, v in vars(self._settings.fields).items() if v is not None}
        formats = {c: f for layout in layouts.values() for c, f in layout.time_formats.items()}
        settings = replace(
            self._settings,
            fields=replace(with_nothing_to_find(agreed), **given),
            time_formats=formats | self._settings.time_formats,
        )
        layout = resolve(self._name, settings, profile)
        notes = dict.fromkeys(note for each in layouts.values() for note in each.remarks)
        layout = replace(layout, remarks=tuple(notes)[:_MAX_NOTES])
        return ReadingPlan(layout, groups, Kinds(layouts)), profile

    def _as_mixed(
        self, groups: list[TableGroup], own: dict[str, Layout]
    ) -> tuple[ReadingPlan, TableProfile]:
        """Lay out unlike kinds under the common names."""
        used = [(own[group.kind], group.profile) for group in groups]
        profile = common_columns.mixed_profile(used)
        settings, ignored = self._usable_settings(groups, profile)
        notes = [
            of_one_table(group.tables[0].label, note)
            for group in groups
            for note in own[group.kind].remarks
        ]
        layout = replace(
            resolve(self._name, settings, profile),
            remarks=(*ignored, *notes[:_MAX_NOTES]),
            renamed=common_columns.roles_by_own_name([layout for layout, _ in used]),
        )
        return ReadingPlan(layout, groups, Kinds(own, is_mixed=True)), profile

    def extend(self, layout: Layout, groups: list[TableGroup]) -> ReadingPlan | None:
        """Return a plan that reads some more tables by an earlier layout, with any new columns.

        Return None if they do not fit it, so that the whole source must be laid out again.
        """
        earlier = self._earlier
        new = self._own_layouts([g for g in groups if g.kind not in earlier.layouts], {})
        own = common_columns.demote_modification_times(earlier.layouts | new)
        if any(own[kind] != before for kind, before in earlier.layouts.items()):
            return None
        groups = self._usable(groups, own, beside=[layout, *new.values()])

        kinds = Kinds(dict(earlier.layouts), earlier.is_mixed)
        for group in groups:
            if group.kind in new:
                fits = self._admits(layout, kinds, own[group.kind])
            else:
                fits = not contradicts(own[group.kind], group.profile, self._settings)
            if not fits:
                return None
            names = group.profile.names
            kinds.layouts[group.kind] = with_columns(own[group.kind], self._settings, names)
            layout = self._widened(layout, kinds, names)
        return ReadingPlan(layout, groups, kinds)

    def _admits(self, layout: Layout, kinds: Kinds, new: Layout) -> bool:
        """Tell whether a new kind of table can join a source with no change to its layout."""
        brings_types = new.typing != "none" and layout.typing == "none"
        brings_places = new.located and not layout.located
        brings_times = new.dated and not layout.dated
        if brings_types or brings_places or brings_times:
            return False
        if kinds.is_mixed:
            return True
        if self._names_fields or new.holds_items != layout.holds_items:
            return False
        agreed = agreed_fields([*kinds.layouts.values(), new])
        return agreed is not None and agreed == agreed_fields([layout])

    def _widened(self, layout: Layout, kinds: Kinds, names: Sequence[str]) -> Layout:
        """Return the source's layout with the columns of one more table."""
        if not kinds.is_mixed:
            return with_columns(layout, self._settings, names)
        layouts = list(kinds.layouts.values())
        hidden = {name for each in layouts for name in common_columns.renamed_columns(each)}
        layout = with_columns(layout, self._settings, (n for n in names if n not in hidden))
        return replace(layout, renamed=common_columns.roles_by_own_name(layouts))

    def _own_layouts(
        self, groups: list[TableGroup], kept: Mapping[str, Layout]
    ) -> dict[str, Layout]:
        """Return each kind's layout by itself. A kind that has none gives its files a problem."""
        layouts = {}
        for kind, tables, profile in groups:
            try:
                before = kept.get(kind)
                layouts[kind] = common_columns.own_layout(
                    self._name, self._settings, profile, before
                )
            except OperatorError as error:
                for table in tables:
                    table.file_slice.note_problem(f"{table.label}: {error}")
        return layouts

    def _usable(
        self, groups: list[TableGroup], own: dict[str, Layout], beside: list[Layout]
    ) -> list[TableGroup]:
        """Return the groups that have a layout and hold records, less any spoilt files.

        A file is spoilt if it once gave records and now cannot be read. `own` has each kind's
        layout, and `beside` the layouts that show whether the source has places or times at all.
        """
        groups = [group for group in groups if group.kind in own]
        selection.note_overwritten_files(self._file_slices, groups, own, self._earlier.layouts)
        return without_spoilt(selection.without_legends(groups, own, beside))

    def _usable_settings(
        self, groups: list[TableGroup], profile: TableProfile
    ) -> tuple[CatalogueSettings, list[str]]:
        files = (table.file for group in groups for table in group.tables)
        return without_misread(self._settings, profile, files)
