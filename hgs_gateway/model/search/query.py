"""What every protocol asks and every source answers."""

from __future__ import annotations

from dataclasses import dataclass, replace

from hgs_gateway.model.geometry.space import Area
from hgs_gateway.model.record import Position, Record
from hgs_gateway.model.search.conditions import TRUE, Condition, During, Touches, all_of, conjuncts
from hgs_gateway.model.search.order import Order, SortKey, SortValues
from hgs_gateway.model.values.time import Instant


@dataclass(frozen=True, slots=True)
class Query:
    """Criteria, an order and a page, as plain data."""

    area: Area | None = None
    keep_unlocated: bool = False
    """Whether a record with no footprint passes the area."""
    after: Instant | None = None
    """The record ends at or after this."""
    before: Instant | None = None
    """The record starts at or before this. It is independent of `after`, and may precede it."""
    where: Condition = TRUE
    order: Order = ()
    """Beneath it lies the usual order, which is that of a record's `Position`."""
    resume: Position | None = None
    """Leave out the records that come before this position, with `resume_values` in the order."""
    resume_values: SortValues = ()
    limit: int | None = None

    @property
    def timed(self) -> bool:
        return self.after is not None or self.before is not None

    @property
    def dates(self) -> During:
        return During(self.after, self.before)

    def also(self, condition: Condition) -> Query:
        """With one more. An area and dates that must hold become its own, for an index."""
        query, rest = self, [*conjuncts(self.where)]
        for term in conjuncts(condition):
            if isinstance(term, Touches) and not query.area:
                query = replace(query, area=term.area, keep_unlocated=term.keep_unlocated)
            elif isinstance(term, During) and term != During():
                afters = [time for time in (query.after, term.after) if time is not None]
                befores = [time for time in (query.before, term.before) if time is not None]
                query = replace(
                    query, after=max(afters, default=None), before=min(befores, default=None)
                )
            else:
                rest.append(term)
        return replace(query, where=all_of(rest))

    def matches(self, record: Record) -> bool:
        """The definition of a match. A source may decide alone only where it agrees exactly."""
        return self.matches_time(record) and self.where.matches(record) and self.covers(record)

    def matches_time(self, record: Record) -> bool:
        return not self.timed or self.dates.matches(record)

    def covers(self, record: Record) -> bool:
        if self.area is None:
            return True
        return self.area.touches(record.footprint) if record.footprint else self.keep_unlocated

    def sort_values(self, record: Record) -> SortValues:
        return tuple(key.value(record) for key in self.order)

    def sort_key(self, position: Position, values: SortValues = ()) -> tuple[object, ...]:
        return *map(SortKey.rank, self.order, values), *position.sort_key()

    def key_of(self, record: Record) -> tuple[object, ...]:
        return self.sort_key(record.position, self.sort_values(record))

    def is_ahead(self, record: Record) -> bool:
        """Whether it does not come before `resume`."""
        resume = self.resume
        return resume is None or self.key_of(record) >= self.sort_key(resume, self.resume_values)
