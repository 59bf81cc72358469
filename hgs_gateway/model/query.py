"""What every protocol asks and every source answers."""

from __future__ import annotations

from dataclasses import dataclass

from hgs_gateway.model.conditions import And, Condition
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.space import Area
from hgs_gateway.model.time import Instant, Period


@dataclass(frozen=True, slots=True)
class Query:
    """Criteria and a page. Records come in the order of their `Position`."""

    area: Area | None = None
    keep_unlocated: bool = False
    """Whether a record with no footprint passes the area."""
    after: Instant | None = None
    """The record ends at or after this."""
    before: Instant | None = None
    """The record starts at or before this. It is independent of `after`, and may precede it."""
    where: Condition = And()  # noqa: RUF009
    resume: Position | None = None
    """Leave out the records that come before this position."""
    limit: int | None = None

    @property
    def timed(self) -> bool:
        return self.after is not None or self.before is not None

    def matches(self, record: Record) -> bool:
        """The definition of a match. A source may decide alone only where it agrees exactly."""
        return self.matches_time(record) and self.where.matches(record) and self.covers(record)

    def still_wants(self, record: Record) -> bool:
        """Whether it matches, and does not come before `resume`."""
        is_ahead = self.resume is None or record.position.sort_key() >= self.resume.sort_key()
        return is_ahead and self.matches(record)

    def matches_time(self, record: Record) -> bool:
        if record.period is None:
            return not self.timed
        return any(map(self.meets, record.periods)) if record.periods else self.meets(record.period)

    def meets(self, period: Period) -> bool:
        return (self.after is None or period.end >= self.after) and (
            self.before is None or period.start <= self.before
        )

    def covers(self, record: Record) -> bool:
        if self.area is None:
            return True
        if record.footprint is None:
            return self.keep_unlocated
        return self.area.touches(record.footprint)
