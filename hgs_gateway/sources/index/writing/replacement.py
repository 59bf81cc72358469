"""Work out what an update takes out of the old segments.

A record's id suffix and address depend on the other records that have its id or its address, which
are its *neighbours*. So when a record comes or goes, its neighbours move to the new segment, and
are told apart again there.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.fields import Derived
from hgs_gateway.model.record import Record
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.storage.columns import TERMS_PER_SEARCH, StoredColumn
from hgs_gateway.sources.index.storage.records import storable_text
from hgs_gateway.sources.index.writing import source_files
from hgs_gateway.sources.index.writing.writer import SourcedRecord

FindReplaced = Callable[[Segment, set[str]], Sequence[int]]
"""Given an old segment and the new records' ids, it returns the row numbers that are to go."""

_THOSE_WITH_NEIGHBOURS = """
    SELECT r.id, twin, link FROM json_each(?) j CROSS JOIN records r ON r.rank = j.value
    WHERE twin != '' OR link != ''"""


def as_read(record: Record) -> Record:
    """Return a record as it was before it was told apart from its neighbours."""
    return record._replace(id_suffix="", uri=record.uri or record.link, link="")


class Replacement:
    """Supplies the records of an update's new segment, and notes what the old segments lose."""

    def __init__(self, segments: Sequence[Segment], find_replaced: FindReplaced) -> None:
        self._segments = segments
        self._find_replaced = find_replaced
        self._new_ids: set[str] = set()
        self._affected_ids: set[str] = set()
        self._affected_addresses: set[str] = set()
        self.taken: dict[Segment, list[int]] = {}
        """The row numbers of the records that go or move. It is complete once `records` ends."""
        self.files_sharing_ids: set[str] = set()
        """The files whose old records have the id of a new record."""

    def records(self, new: Iterable[SourcedRecord]) -> Iterator[SourcedRecord]:
        """Yield the new records, and then the old ones that move."""
        for file_name, record in new:
            self._new_ids.add(storable_text(record.id))
            self._affected_addresses.add(record.uri)
            yield file_name, record
        self._affected_ids.update(self._new_ids)

        gone = {s: list(self._find_replaced(s, self._new_ids)) for s in self._segments}
        for segment, row_numbers in gone.items():
            self._note_departures(segment, row_numbers)
        self._affected_addresses.discard("")

        for segment, row_numbers in gone.items():
            yield from self._move_neighbours(segment, row_numbers)

    def _note_departures(self, segment: Segment, gone: list[int]) -> None:
        """Note the ids and addresses that departing records shared, and so may now be unique."""
        for id, id_suffix, link in segment.db.rows(_THOSE_WITH_NEIGHBOURS, [str(gone)]):
            if id_suffix:
                self._affected_ids.add(id)
            self._affected_addresses.add(link)

    def _move_neighbours(self, segment: Segment, gone: list[int]) -> Iterator[SourcedRecord]:
        """Yield a segment's affected records, without whatever must be decided again."""
        neighbours = set(segment.reader.row_numbers_with_ids(self._affected_ids))
        neighbours.update(_two_at_each_address(segment, self._affected_addresses, gone))
        moved = sorted(neighbours.difference(gone))
        self.taken[segment] = gone + moved

        for file_name, old in source_files.sourced_records(segment, moved):
            record = old
            if old.id in self._new_ids:
                self.files_sharing_ids.add(file_name)
            address = old.uri or old.link
            if address in self._affected_addresses:
                record = record._replace(uri=address, link="")
            if old.id in self._affected_ids:
                record = record._replace(id_suffix="")
            yield file_name, record


def _two_at_each_address(segment: Segment, addresses: set[str], gone: list[int]) -> list[int]:
    """Return the first and the last remaining row at each of some addresses.

    Two records are enough to show that an address is shared, however many have it.
    """
    store = segment.file.store
    column = store[Derived.ADDRESS]
    wanted_codes = _codes_of(column, addresses)
    if not wanted_codes:
        return []
    remains = store.live_mask(segment.removed, slice(0, store.total))
    remains[gone] = False
    row_numbers = numpy.flatnonzero(remains & numpy.isin(column.codes, wanted_codes))

    found = []
    for rows in row_numbers, row_numbers[::-1]:
        _codes, first_of_each = numpy.unique(column.codes[rows], return_index=True)
        found += rows[first_of_each].tolist()
    return found


def _codes_of(column: StoredColumn, addresses: set[str]) -> list[int]:
    """Return some addresses' codes: by bisection if they are few, or else in one pass."""
    if not addresses or not column.size:
        return []
    if TERMS_PER_SEARCH * len(addresses) < column.size:
        return [code for address in addresses for code in column.codes_between(address, address)]
    is_wanted = column.map_cells(lambda cells: not addresses.isdisjoint(cells), Deadline())
    return [code for code, wanted in enumerate(is_wanted) if wanted]
