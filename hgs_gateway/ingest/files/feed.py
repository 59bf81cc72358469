"""The rows of a file, or of many. Among many, a broken one is named and the rest are read."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any
from urllib.parse import quote

from hgs_gateway.config.origin import Origin
from hgs_gateway.errors import SourceError
from hgs_gateway.formats.stac_documents import BASE, base_of
from hgs_gateway.ingest.common_columns import translated
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.files.kinds import Kinds
from hgs_gateway.ingest.files.layouts import LayoutFinder
from hgs_gateway.ingest.files.manifest import FileSlice, ManifestEntry
from hgs_gateway.ingest.files.tables import NO_TABLE, FileTable, Profiler, TableGroup
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.progress import Advance
from hgs_gateway.ingest.readers.formats import read_file
from hgs_gateway.ingest.readers.members import Members, members_of, shown
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row

_CAUSES_SHOWN = 5


class FileFeed:
    """A feed of some slices of a source's files, or with no `members`, of all of them.

    Call `lay_out` or `extend` first, and then `rows`. `earlier` is how the files were read before.
    """

    unit = "B"

    def __init__(
        self,
        origin: Origin,
        members: Members | None = None,
        file_slices: Sequence[FileSlice] = (),
        earlier: Kinds | None = None,
    ) -> None:
        self._origin = origin
        self._earlier = earlier or Kinds()
        self._groups: list[TableGroup] = []
        self._is_whole = not members
        self.kinds = Kinds()
        self.current = ""
        """The name of the file that the last row came from."""
        if members:
            self.members = members
            self.file_slices = file_slices

    @cached_property
    def members(self) -> Members:
        return members_of(self._origin.path)

    @cached_property
    def file_slices(self) -> Sequence[FileSlice]:
        return [
            FileSlice(shown(name), self.members.path(name), ManifestEntry(stamp))
            for name, stamp in self.members.files.items()
        ]

    @property
    def collections(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for file_slice in self.file_slices:
            found |= file_slice.entry.collections
        return found

    def size(self) -> int:
        return sum(file_slice.size for file_slice in self.file_slices)

    def lay_out(self, advance: Advance, *, keeps_roles: bool = True) -> tuple[Layout, TableProfile]:
        """Return a layout for all the files, and the evidence for it.

        Without `keeps_roles`, the roles are detected afresh, whatever was chosen `earlier`.
        """
        found = self._finder().lay_out(self._profiled(advance), keeps_roles=keeps_roles)
        if found is None:
            raise self._nothing_readable()
        plan, profile = found
        self._groups, self.kinds = plan.groups, plan.kinds
        return plan.layout, profile

    def extend(self, layout: Layout, advance: Advance) -> Layout | None:
        """Return an earlier layout with any new columns, or None if the files do not fit it."""
        plan = self._finder().extend(layout, self._profiled(advance))
        if plan is None:
            return None
        self._groups, self.kinds = plan.groups, plan.kinds
        return plan.layout

    def kinds_to_read(self) -> set[str]:
        """Return the kinds of the tables that `rows` will read."""
        return {group.kind for group in self._groups}

    def rows(self, layout: Layout, report: Report, advance: Advance) -> Iterator[Row]:
        """Yield the rows of each table in turn. What is found in a file goes into its entry."""
        tables = [(group.kind, table) for group in self._groups for table in group.tables]
        is_alone = len(tables) == 1 and self.members.is_single
        outer_findings = report.findings
        for kind, table in tables:
            entry = table.file_slice.entry
            self.current = table.file_slice.name
            report.within = "" if is_alone else table.label
            report.findings = {}
            report.include(entry.findings)
            for row in self._rows_of(kind, table, report, advance):
                entry.records += 1
                yield row
            entry.findings = list(report.findings.values())
            if kind not in entry.kinds:
                entry.kinds.append(kind)
        report.within = ""
        report.findings = outer_findings
        if self._is_whole:  # Otherwise the caller does it, having the other files' entries too.
            describe(report, self.members, [file_slice.entry for file_slice in self.file_slices])

    def _rows_of(
        self, kind: str, table: FileTable, report: Report, advance: Advance
    ) -> Iterator[Row]:
        """Return one table's rows, rewritten under the common names if the source is mixed.

        If the source's root has an address, STAC items that lack one are given their file's.
        """
        rows: Iterator[Row] = read_file(replace(table.file, report=report, advance=advance))
        if self.kinds.is_mixed:
            rows = translated(self.kinds.layouts[kind], rows, report)
        if self.members.base:
            rows = _with_address(rows, self.members.base + quote(table.file_slice.name))
        return rows

    def advice(self, layout: Layout) -> Iterator[str]:
        """Give no advice, since files are always searched in an index that the gateway makes."""
        return iter(())

    def close(self) -> None:
        """Do nothing, since a file is open only while it is being read."""

    def _finder(self) -> LayoutFinder:
        return LayoutFinder(self._origin, self.file_slices, self._earlier)

    def _profiled(self, advance: Advance) -> list[TableGroup]:
        settings, earlier = self._origin.settings, self._earlier.layouts
        return Profiler(settings, self.members, self.file_slices, earlier).groups(advance)

    def _nothing_readable(self) -> SourceError:
        """Return the error for a source with no records, which gives the first few reasons."""
        causes = [each.entry.problem for each in self.file_slices if each.entry.problem]
        if self.collections and not causes:
            causes.append("it describes a STAC collection, but none of its items is on disk")
        causes += [f"{what}: {why}" for why, what, _ in self.members.passed_over]
        causes += [f"{each.name}: {NO_TABLE}" for each in self.file_slices if each.is_plain_prose]
        lines = [f"{self._origin.path}: there are no records in it", *causes[:_CAUSES_SHOWN]]
        if len(causes) > _CAUSES_SHOWN:
            lines.append(f"and {len(causes) - _CAUSES_SHOWN} more")
        return SourceError("\n  ".join(lines))


def describe(report: Report, members: Members, entries: Iterable[ManifestEntry]) -> None:
    """Add to a report what was found in listing a source's files, and in reading each."""
    for why, what, is_loss in members.passed_over:
        if is_loss:
            report.fault(why, "", what)
        else:
            report.warn(why, "", what)
    for entry in entries:
        if entry.problem:
            records_kept = entry.records if entry.is_kept else 0
            report.broken_file(entry.problem, records_kept)
        report.include(entry.findings)


def _with_address(rows: Iterable[Row], address: str) -> Iterator[Row]:
    """Give the address of their file to those STAC items that do not know their own."""
    for row in rows:
        if row.document and not base_of(row.document):
            yield row._replace(document={**row.document, BASE: address})
        else:
            yield row
