"""What an update takes out of the old segments.

A record's twin and address depend on the others that have its id or its address. So when one of
those comes or goes, its neighbours move to the new segment, and are told apart again there.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import Derived
from hgs_gateway.model.record import Record
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.writing import owners
from hgs_gateway.sources.index.writing.writer import Owned

_SHARING = """SELECT r.id, twin, link FROM json_each(?) j CROSS JOIN records r ON r.rank = j.value
    WHERE twin != '' OR link != ''"""


def as_read(record: Record) -> Record:
    """As it was before it was told apart from others."""
    return record._replace(id_suffix="", uri=record.uri or record.link, link="")


class Replacement:
    def __init__(
        self, segments: Sequence[Segment], replaced: Callable[[Segment, set[str]], Sequence[int]]
    ) -> None:
        self._segments, self._replaced = segments, replaced
        self.taken: dict[Segment, list[int]] = {}
        """The ranks of the records that go or move, once `records` has ended."""
        self.neighbours: set[str] = set()

    def records(self, new: Iterable[Owned]) -> Iterator[Owned]:
        """The new ones, and then those that move."""
        new_ids, addresses = set(), set()
        for name, record in new:
            new_ids.add(record.id.replace("\0", "\ufffd"))
            addresses.add(record.uri)
            yield name, record
        gone, ids = {s: list(self._replaced(s, new_ids)) for s in self._segments}, set(new_ids)
        for segment, ranks in gone.items():
            for id, id_suffix, link in segment.db.rows(_SHARING, [str(ranks)]):
                ids.update([id] * bool(id_suffix))
                addresses.add(link)
        addresses.discard("")
        for segment, ranks in gone.items():
            near = {*segment.planner.ranks_named(ids), *_two_of_each(segment, addresses, ranks)}
            moved = sorted(near.difference(ranks))
            self.taken[segment] = ranks + moved
            for name, record in owners.owned(segment, moved):
                self.neighbours.update([name] * (record.id in new_ids))
                if (record.uri or record.link) in addresses:
                    record = as_read(record)._replace(id_suffix=record.id_suffix)
                yield name, record._replace(id_suffix="") if record.id in ids else record


def _two_of_each(segment: Segment, addresses: set[str], gone: list[int]) -> list[int]:
    """Two records are enough to show that an address is shared, however many have it."""
    store = segment.file.store
    column = store[Derived.ADDRESS]
    if not (addresses and column.size):
        return []
    if 20 * len(addresses) < column.size:
        codes = [code for address in addresses for code in column.span(address, address)]
    else:
        table = column.table(lambda cells: bool(cells) and cells[0] in addresses, Deadline())
        codes = numpy.flatnonzero(table).tolist()
    if not codes:
        return []
    live = store.live(segment.removed, slice(0, store.total))
    live[gone] = False
    ranks = numpy.flatnonzero(live & numpy.isin(column.codes, codes))
    held = column.codes[ranks]
    firsts, lasts = (numpy.unique(each, return_index=True)[1] for each in (held, held[::-1]))
    return [*ranks[firsts].tolist(), *ranks[::-1][lasts].tolist()]
