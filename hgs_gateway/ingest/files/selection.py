"""Decide which of a source's tables are its catalogue, and say why each other one is left out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from hgs_gateway.config.settings import Fields
from hgs_gateway.ingest.common_columns import renamed_columns
from hgs_gateway.ingest.files.manifest import FileSlice
from hgs_gateway.ingest.files.tables import TableGroup, without_spoilt
from hgs_gateway.ingest.layout import Layout

_NOT_RECORDS = "a table with neither places nor times is left out"
_LACKS_NAMED_COLUMNS = "a table without the columns that `fields` names is left out"


def note_overwritten_files(
    file_slices: Sequence[FileSlice],
    groups: Sequence[TableGroup],
    layouts: Mapping[str, Layout],
    earlier: Mapping[str, Layout],
) -> None:
    """Give a problem to each file that is no longer the kind of thing that it was.

    An error page may well read as rows, but not as those of the file that it was saved over.
    """
    layouts_by_file: dict[str, list[Layout]] = defaultdict(list)
    for group in groups:
        for table in group.tables:
            layouts_by_file[table.file_slice.name].append(layouts[group.kind])
    for file_slice in file_slices:
        if file_slice.name not in layouts_by_file:
            continue
        before = [earlier[kind] for kind in file_slice.before.kinds if kind in earlier]
        if loss := _loss(before, layouts_by_file[file_slice.name]):
            file_slice.note_problem(f"{file_slice.name}: {loss}")


def _loss(before: list[Layout], now: list[Layout]) -> str | None:
    """Return what a file has lost that no ordinary edit would take away, if anything."""
    is_located = any(layout.located for layout in now)
    is_dated = any(layout.dated for layout in now)
    if not is_located and any(layout.located for layout in before):
        return "it has no places any more"
    if not is_dated and any(layout.dated for layout in before):
        return "it has no times any more"
    old_columns = {column for layout in before for column in layout.columns}
    new_columns = {column for layout in now for column in layout.columns}
    if old_columns and not (is_located or is_dated) and old_columns.isdisjoint(new_columns):
        return "it has none of its columns any more"
    return None


def without_legends(
    groups: list[TableGroup], layouts: Mapping[str, Layout], beside: Sequence[Layout]
) -> list[TableGroup]:
    """Return the groups that hold records.

    `beside` real catalogues, a table with no places and no times is a legend or some notes.
    """
    if not any(layout.located or layout.dated for layout in beside):
        return groups
    kept = []
    for group in groups:
        layout = layouts[group.kind]
        if layout.located or layout.dated or layout.fields.modified:
            kept.append(group)
            continue
        for table in group.tables:
            table.file_slice.note_left_out(_NOT_RECORDS, table.label)
    return kept


def groups_named_by(
    fields: Fields, groups: list[TableGroup], layouts: Mapping[str, Layout]
) -> list[TableGroup]:
    """Return the groups that a `fields` setting was written for, by their own columns' names.

    There are none if it is not set, or if it uses only the common names of a mixed source.
    """
    named = set(Layout(fields=fields).role_columns)
    fitting = [group for group in groups if named.issubset(group.profile.names)]
    uses_own_names = any(named & renamed_columns(layouts[group.kind]) for group in fitting)
    return fitting if uses_own_names else []


def leave_out_all_but(chosen: list[TableGroup], groups: list[TableGroup]) -> list[TableGroup]:
    """Report the tables that lack the columns that `fields` names, and return the chosen ones."""
    chosen_kinds = {group.kind for group in chosen}
    chosen_files = {table.file_slice.name for group in chosen for table in group.tables}
    others = (table for group in groups if group.kind not in chosen_kinds for table in group.tables)
    for table in others:
        file_slice = table.file_slice
        if file_slice.before.records and file_slice.name not in chosen_files:
            file_slice.note_problem(f"{table.label}: it lacks columns that `fields` names")
        else:
            file_slice.note_left_out(_LACKS_NAMED_COLUMNS, table.label)
    return without_spoilt(chosen)
