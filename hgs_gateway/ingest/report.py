"""What was understood of a source, and what was wrong with it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from hgs_gateway.errors import quoted
from hgs_gateway.model.record import Record

EXAMPLES = 5
MAX_KINDS = 200


@dataclass
class Finding:
    """One kind of fault or doubt. A fault lost a value; a doubt kept it."""

    message: str
    column: str
    fault: bool
    count: int = 0
    examples: list[str] = field(default_factory=list)


@dataclass
class Report:
    records: int = 0
    located: int = 0
    dated: int = 0
    findings: dict[str, Finding] = field(default_factory=dict)
    within: str = ""
    """The file being read, where there are several."""

    def count(self, record: Record) -> None:
        self.records += 1
        self.located += record.footprint is not None
        self.dated += record.period is not None

    def include(self, findings: Iterable[Finding]) -> None:
        for other in findings:
            finding = self._finding(other.message, other.column, other.fault)
            finding.count += other.count
            finding.examples += other.examples[: EXAMPLES - len(finding.examples)]

    def fault(self, message: str, column: str, place: str, value: object = None) -> None:
        self._add(message, column, True, place, value)

    def broken_file(self, cause: str, kept: int = 0) -> None:
        """Unlike rows, such files are named one by one."""
        what = f"no longer readable, so its records ({kept:,}) are kept" if kept else "left out"
        self._add(f"{what}: {cause}", "", True, "", None)

    def warn(self, message: str, column: str, place: str, value: object = None) -> None:
        self._add(message, column, False, place, value)

    def _finding(self, message: str, column: str, fault: bool) -> Finding:
        key = f"{column}: {message}"
        if key not in self.findings:
            if len(self.findings) >= MAX_KINDS:
                key, message, column = f"other {fault}", "other problems", ""
            self.findings.setdefault(key, Finding(message, column, fault))
        return self.findings[key]

    def _add(self, message: str, column: str, fault: bool, place: str, value: object) -> None:
        finding = self._finding(message, column, fault)
        finding.count += 1
        if len(finding.examples) < EXAMPLES:
            place = ", ".join(dict.fromkeys(filter(None, (self.within, place))))
            finding.examples.append(place if value is None else f"{place}: {quoted(value)}")

    @property
    def has_faults(self) -> bool:
        return any(finding.fault for finding in self.findings.values())

    def summary(self) -> str:
        noun = "record" if self.records == 1 else "records"
        return f"{self.records:,} {noun}, {self.located:,} located, {self.dated:,} dated"

    def lines(self, examples: int = EXAMPLES) -> Iterator[str]:
        for finding in sorted(self.findings.values(), key=lambda item: not item.fault):
            where = f"column {finding.column!r}: " if finding.column else ""
            times = f" ({finding.count:,} times)" if finding.count > 1 else ""
            yield f"{'fault' if finding.fault else 'note'}: {where}{finding.message}{times}"
            yield from (f"  {example}" for example in finding.examples[:examples] if example)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Report":
        findings = {key: Finding(**finding) for key, finding in data["findings"].items()}
        return cls(**{**data, "findings": findings})
