"""The account of reading a source: how many records it gave, and what was wrong with it.

A report is stored in its index under the names of these attributes, so they never change.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.record import Record

EXAMPLES = 5
"""How many occurrences of each finding are kept to show."""
MAX_KINDS = 200
"""How many different findings are kept. Any more are counted together as "other problems"."""


@dataclass
class Finding:
    """One kind of problem in one column, with how often it occurred and a few examples."""

    message: str
    column: str
    fault: bool
    """True if a value was lost. Otherwise the value was kept, and this is only a warning."""
    count: int = 0
    examples: list[str] = field(default_factory=list)
    """Each says where, and perhaps what, as in ``scenes.csv, row 12: 'soon'``."""


@dataclass
class Report:
    """The counts and findings that build up while a source is read."""

    records: int = 0
    located: int = 0
    dated: int = 0
    findings: dict[str, Finding] = field(default_factory=dict)
    within: str = ""
    """The file being read, where there are several."""

    def count(self, record: Record) -> None:
        """Count one more record, and whether it has a place and a time."""
        self.records += 1
        if record.footprint is not None:
            self.located += 1
        if record.period is not None:
            self.dated += 1

    def include(self, findings: Iterable[Finding]) -> None:
        """Add the findings of another report to those of this one."""
        for other in findings:
            finding = self._finding(other.message, other.column, is_fault=other.fault)
            finding.count += other.count
            room = EXAMPLES - len(finding.examples)
            finding.examples += other.examples[:room]

    def fault(self, message: str, column: str, place: str, value: object = None) -> None:
        """Note that a value was lost. `place` says where, such as ``row 12``."""
        self._add_occurrence(self._finding(message, column, is_fault=True), place, value)

    def warn(self, message: str, column: str, place: str, value: object = None) -> None:
        """Note that a value was kept, though it looks wrong."""
        self._add_occurrence(self._finding(message, column, is_fault=False), place, value)

    def broken_file(self, cause: str, kept: int = 0) -> None:
        """Note that a file cannot be read, and how many of its earlier records are kept.

        The cause is part of the message, so such files are named one by one, unlike bad rows.
        """
        outcome = f"no longer readable, so its records ({kept:,}) are kept" if kept else "left out"
        self.fault(f"{outcome}: {cause}", "", "")

    def _finding(self, message: str, column: str, *, is_fault: bool) -> Finding:
        """Return the finding that counts this kind of problem, which is added if it is new."""
        key = f"{column}: {message}"
        if key in self.findings:
            return self.findings[key]
        if len(self.findings) >= MAX_KINDS:
            overflow = Finding("other problems", "", is_fault)
            return self.findings.setdefault(f"other {is_fault}", overflow)
        self.findings[key] = Finding(message, column, is_fault)
        return self.findings[key]

    def _add_occurrence(self, finding: Finding, place: str, value: object) -> None:
        """Count one more of a finding, and keep where it was if it is among the first few."""
        finding.count += 1
        if len(finding.examples) >= EXAMPLES:
            return
        if self.within and self.within != place:
            place = f"{self.within}, {place}" if place else self.within
        finding.examples.append(place if value is None else f"{place}: {quoted(value)}")

    @property
    def has_faults(self) -> bool:
        """Whether any value was lost."""
        return any(finding.fault for finding in self.findings.values())

    def summary(self) -> str:
        """Return the counts as one line, such as ``12 records, 11 located, 12 dated``."""
        noun = "record" if self.records == 1 else "records"
        return f"{self.records:,} {noun}, {self.located:,} located, {self.dated:,} dated"

    def lines(self, examples: int = EXAMPLES) -> Iterator[str]:
        """Yield a line for each finding, faults first, each followed by its indented examples."""
        for finding in sorted(self.findings.values(), key=lambda finding: not finding.fault):
            label = "fault" if finding.fault else "note"
            where = f"column {finding.column!r}: " if finding.column else ""
            times = f" ({finding.count:,} times)" if finding.count > 1 else ""
            yield f"{label}: {where}{finding.message}{times}"
            for example in finding.examples[:examples]:
                if example:
                    yield f"  {example}"

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Report":
        """Rebuild a report from the plain data that an index stores."""
        findings = {key: Finding(**finding) for key, finding in data["findings"].items()}
        return cls(**{**data, "findings": findings})
