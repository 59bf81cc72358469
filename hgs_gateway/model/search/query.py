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
    """Ties, and all records if this is empty, go in the usual order: that of their `Position`."""
    resume: Position | None = None
    """Where the page starts. The records that come before this position are left out."""
    resume_values: SortValues = ()
    """The values that the record at `resume` has for the keys of `order`."""
    limit: int | None = None

    @property
    def timed(self) -> bool:
        """Whether it has a bound in time."""
        return self.after is not None or self.before is not None

    @property
    def dates(self) -> During:
        """Its bounds in time, as a condition."""
        return During(self.after, self.before)

    def also(self, condition: Condition) -> Query:
        """Return this query with one more condition that must hold.

        An area or dates among it move to the query's own attributes, where an index can use them.
        """
        query = self
        others = list(conjuncts(self.where))
        for term in conjuncts(condition):
            if isinstance(term, Touches) and not query.area:
                query = replace(query, area=term.area, keep_unlocated=term.keep_unlocated)
            elif isinstance(term, During) and term != During():
                query = query._narrowed_to(term)
            else:
                others.append(term)
        return replace(query, where=all_of(others))

    def _narrowed_to(self, dates: During) -> Query:
        """Return this query with the later of the two `after`s and the earlier of the `before`s."""
        afters = [time for time in (self.after, dates.after) if time is not None]
        befores = [time for time in (self.before, dates.before) if time is not None]
        return replace(self, after=max(afters, default=None), before=min(befores, default=None))

    def matches(self, record: Record) -> bool:
        """Tell whether a record meets all the criteria.

        This is the definition of a match. A source may decide alone only where it agrees exactly.
        """
        return self.matches_time(record) and self.where.matches(record) and self.covers(record)

    def matches_time(self, record: Record) -> bool:
        """Tell whether a record meets `after` and `before`."""
        return not self.timed or self.dates.matches(record)

    def covers(self, record: Record) -> bool:
        """Tell whether a record meets the criterion of place, which it does by touching `area`."""
        if self.area is None:
            return True
        if not record.footprint:
            return self.keep_unlocated
        return self.area.touches(record.footprint)

    def sort_values(self, record: Record) -> SortValues:
        """Return a record's value for each key of the order."""
        return tuple(key.value(record) for key in self.order)

    def sort_key(self, position: Position, values: SortValues = ()) -> tuple[object, ...]:
        """Return a key that ascends in the query's order, from a position and `sort_values`."""
        ranks = map(SortKey.comparable, self.order, values)
        return (*ranks, *position.sort_key())

    def key_of(self, record: Record) -> tuple[object, ...]:
        """Return the `sort_key` of a record."""
        return self.sort_key(record.position, self.sort_values(record))

    def is_ahead(self, record: Record) -> bool:
        """Tell whether a record is still to come, being at or after `resume`."""
        if self.resume is None:
            return True
        return self.key_of(record) >= self.sort_key(self.resume, self.resume_values)
