"""The rows of a file, or of many. Among many, a broken one is named and the rest are read."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, starmap
from typing import Any
from urllib.parse import quote

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import Fields
from hgs_gateway.errors import OperatorError, SourceError
from hgs_gateway.formats.stac_documents import BASE, base_of
from hgs_gateway.ingest.common_columns import (
    mixed_profile,
    own_layout,
    spent,
    translated,
    without_borrowed_times,
)
from hgs_gateway.ingest.detect.choices import (
    contradicts,
    keeping_remarks,
    settings_keeping,
    with_columns,
)
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.detect.remarks import of_one_table
from hgs_gateway.ingest.files.manifest import FileSlice, ManifestEntry
from hgs_gateway.ingest.files.tables import NO_TABLE, Group, Profiler, note_problem, without_spoilt
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.outdated import resolve_without_refusing, without_misread
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.readers.formats import read_file
from hgs_gateway.ingest.readers.members import Members, members_of, shown
from hgs_gateway.ingest.report import Finding, Report
from hgs_gateway.ingest.rows import Row

_CAUSES_SHOWN = 5
_REMARKS_SHOWN = 50
_UNUSED = "a table with neither places nor times is left out"
_UNLIKE = "a table without the columns that `fields` names is left out"


@dataclass
class Kinds:
    """A *table* is a file, or a sheet or layer of it. Those with like columns are a *kind*."""

    layouts: dict[str, Layout] = field(default_factory=dict)
    is_mixed: bool = False
    """Whether rows are rewritten under common names."""


class FileFeed:
    """Of some portions of the files, or else of all. `earlier` is how they were read before."""

    unit = "B"

    def __init__(
        self,
        origin: Origin,
        members: Members | None = None,
        file_slices: Sequence[FileSlice] = (),
        earlier: Kinds | None = None,
    ) -> None:
        self._origin, self._earlier, self._groups = origin, earlier or Kinds(), list[Group]()
        self.kinds, self.current = Kinds(), ""
        """The name of the file that the last row came from."""
        self._is_whole = not members
        if members:
            self.members, self.file_slices = members, file_slices

    @cached_property
    def members(self) -> Members:
        return members_of(self._origin.path)

    @cached_property
    def file_slices(self) -> Sequence[FileSlice]:
        files, path = self.members.files, self.members.path
        return [
            FileSlice(shown(name), path(name), ManifestEntry(stamp))
            for name, stamp in files.items()
        ]

    @property
    def collections(self) -> dict[str, Any]:
        return {
            id: c
            for file_slice in self.file_slices
            for id, c in file_slice.entry.collections.items()
        }

    def size(self) -> int:
        return sum(
            (p.entry.length or (p.entry.stamp or [0])[0]) - p.start for p in self.file_slices
        )

    def lay_out(self, advance: Advance, *, keeps_roles: bool = True) -> tuple[Layout, TableProfile]:
        name, settings = self._origin.name, self._origin.settings
        earlier = self._earlier.layouts if keeps_roles else {}
        groups, layouts = self._profiled(advance), {}
        if groups[1:]:
            layouts = without_borrowed_times(self._own_layouts(groups, earlier))
            groups = self._configured(self._usable(groups, layouts, [*layouts.values()]), layouts)
        if not groups:
            raise self._nothing_readable()
        self._groups, self.kinds = groups, Kinds(layouts, is_mixed=len(groups) > 1)
        kind, _, profile = groups[0]
        if self.kinds.is_mixed:
            profile = mixed_profile([(layouts[group.kind], group.profile) for group in groups])
        files = (table.file for group in groups for table in group.tables)
        settings, ignored = without_misread(settings, profile, files)
        if self.kinds.is_mixed:
            said = ((g.tables[0].label, r) for g in groups for r in layouts[g.kind].remarks)
            remarks = (*ignored, *starmap(of_one_table, islice(said, _REMARKS_SHOWN)))
            return replace(resolve(name, settings, profile), remarks=remarks), profile
        before = earlier.get(kind) if self._earlier.is_mixed else next(iter(earlier.values()), None)
        if self._earlier.is_mixed and settings.fields != Fields():
            before = None
        settings = settings_keeping(settings, before, profile)
        if self._origin.settings.fields == Fields():  # Any that it has now are kept choices.
            layout = resolve(name, settings, profile)
        else:
            layout = resolve_without_refusing(name, settings, profile, before)
        layout = keeping_remarks(replace(layout, remarks=(*ignored, *layout.remarks)), before)
        self.kinds.layouts = {kind: layout}
        return layout, profile

    def extend(self, layout: Layout, advance: Advance) -> Layout | None:
        """An earlier layout, with any new columns. None if the portions do not fit it."""
        settings, earlier, groups = self._origin.settings, self._earlier, self._profiled(advance)
        new = self._own_layouts([g for g in groups if g.kind not in earlier.layouts], {})
        layouts = without_borrowed_times(earlier.layouts | new)
        if any(layouts[kind] != own for kind, own in earlier.layouts.items()):
            return None
        profiles = {group.kind: group.profile for group in groups}
        self._groups = self._usable(groups, layouts, [layout, *new.values()])
        self.kinds = Kinds(dict(earlier.layouts), earlier.is_mixed)
        for kind in (group.kind for group in self._groups):
            own, profile = layouts[kind], profiles[kind]
            if kind in new:
                is_richer = own.located > layout.located or own.dated > layout.dated
                brings_types = own.typing != "none" and layout.typing == "none"
                if is_richer or brings_types or not earlier.is_mixed:
                    return None
            elif contradicts(own, profile, settings):
                return None
            own = self.kinds.layouts[kind] = with_columns(own, settings, profile.names)
            hidden = (
                set().union(*map(spent, self.kinds.layouts.values())) if earlier.is_mixed else ()
            )
            layout = with_columns(layout, settings, (n for n in profile.names if n not in hidden))
        return layout

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        """Each file's findings go into its entry."""
        tables = [(group.kind, table) for group in self._groups for table in group.tables]
        is_alone, findings = len(tables) == 1 and self.members.is_single, report.findings
        for kind, table in tables:
            entry, self.current = table.file_slice.entry, table.file_slice.name
            report.within, report.findings = "" if is_alone else table.label, {}
            report.include(entry.findings)
            rows: Iterator[Row] = read_file(replace(table.file, report=report, advance=advance))
            if self.kinds.is_mixed:
                rows = translated(self.kinds.layouts[kind], rows, report)
            if base := self.members.base:
                rows = _based(rows, base + quote(self.current))
            for row in rows:
                entry.records += 1
                yield row
            entry.findings = list(report.findings.values())
            entry.kinds += [kind] * (kind not in entry.kinds)
        report.within, report.findings = "", findings
        if self._is_whole:  # Otherwise the caller has the entries of the other files too.
            describe(report, self.members, [file_slice.entry for file_slice in self.file_slices])

    def advice(self, layout: Layout) -> Iterator[str]:
        return iter(())

    def close(self) -> None:
        """A file is open only while it is being read."""

    def _profiled(self, advance: Advance) -> list[Group]:
        settings, earlier = self._origin.settings, self._earlier.layouts
        return Profiler(settings, self.members, self.file_slices, earlier).groups(advance)

    def _configured(self, groups: list[Group], layouts: dict[str, Layout]) -> list[Group]:
        """If `fields` was written for one kind of table, the other kinds are not the catalogue."""
        named = {*Layout(fields=self._origin.settings.fields).role_columns}
        fitting = [group for group in groups if named <= {*group.profile.names}]
        if len(fitting) != 1 or named.isdisjoint(spent(layouts[fitting[0].kind])):
            return groups
        served = {table.file_slice.name for table in fitting[0].tables}
        for table in (t for group in groups if group is not fitting[0] for t in group.tables):
            if table.file_slice.before.records and table.file_slice.name not in served:
                note_problem(
                    table.file_slice, f"{table.label}: it lacks columns that `fields` names"
                )
            else:
                table.file_slice.entry.findings.append(
                    Finding(_UNLIKE, "", False, 1, [table.label])
                )
        return without_spoilt(fitting)

    def _own_layouts(self, groups: list[Group], earlier: dict[str, Layout]) -> dict[str, Layout]:
        layouts, name, settings = {}, self._origin.name, self._origin.settings
        for kind, tables, profile in groups:
            try:
                before = earlier.get(kind) if self._earlier.is_mixed else None
                layouts[kind] = own_layout(name, settings, profile, before)
            except OperatorError as error:
                for table in tables:
                    note_problem(table.file_slice, f"{table.label}: {error}")
        return layouts

    def _usable(
        self, groups: list[Group], layouts: dict[str, Layout], beside: list[Layout]
    ) -> list[Group]:
        """Beside real catalogues, a table with no places and no times is a legend or some notes."""
        groups = [group for group in groups if group.kind in layouts]
        now: dict[str, list[Layout]] = defaultdict(list)
        for group in groups:
            for table in group.tables:
                now[table.file_slice.name].append(layouts[group.kind])
        for file_slice in self.file_slices:
            before = [*filter(None, map(self._earlier.layouts.get, file_slice.before.kinds))]
            if file_slice.name in now and (lost := _lost(before, now[file_slice.name])):
                note_problem(file_slice, f"{file_slice.name}: {lost}")
        if any(layout.located or layout.dated for layout in beside):
            unused = [group for group in groups if not _is_of_records(layouts[group.kind])]
            for table in (table for group in unused for table in group.tables):
                table.file_slice.entry.findings.append(
                    Finding(_UNUSED, "", False, 1, [table.label])
                )
            groups = [group for group in groups if _is_of_records(layouts[group.kind])]
        return without_spoilt(groups)

    def _nothing_readable(self) -> SourceError:
        causes = [
            file_slice.entry.problem for file_slice in self.file_slices if file_slice.entry.problem
        ]
        if self.collections and not causes:
            causes.append("it describes a STAC collection, but none of its items is on disk")
        causes += [f"{what}: {why}" for why, what, _ in self.members.passed_over]
        causes += [
            f"{file_slice.name}: {NO_TABLE}"
            for file_slice in self.file_slices
            if any(finding.message == NO_TABLE for finding in file_slice.entry.findings)
        ]
        more = [f"and {len(causes) - _CAUSES_SHOWN} more"] if causes[_CAUSES_SHOWN:] else []
        lines = [f"{self._origin.path}: there are no records in it", *causes[:_CAUSES_SHOWN], *more]
        return SourceError("\n  ".join(lines))


def describe(report: Report, members: Members, entries: Iterable[ManifestEntry]) -> None:
    """Add what was found of a source's files."""
    for why, what, is_loss in members.passed_over:
        (report.fault if is_loss else report.warn)(why, "", what)
    for entry in entries:
        if entry.problem:
            report.broken_file(entry.problem, entry.records * entry.is_kept)
        report.include(entry.findings)


def _based(rows: Iterable[Row], address: str) -> Iterator[Row]:
    """Items that do not know their own address, with that of their file."""
    for row in rows:
        is_lost = row.document and not base_of(row.document)
        yield row._replace(document={**(row.document or {}), BASE: address}) if is_lost else row


def _is_of_records(layout: Layout) -> bool:
    return layout.located or layout.dated or bool(layout.fields.modified)


def _lost(before: list[Layout], now: list[Layout]) -> str:
    """An error page may well read as rows, but not as those of the file that it replaced."""
    for what, things in ("located", "places"), ("dated", "times"):
        if any(getattr(x, what) for x in before) and not any(getattr(x, what) for x in now):
            return f"it has no {things} any more"
    were, are = ({column for x in layouts for column in x.columns} for layouts in (before, now))
    is_catalogue = any(layout.located or layout.dated for layout in now)
    return "it has none of its columns any more" * bool(
        were and not is_catalogue and not were & are
    )
