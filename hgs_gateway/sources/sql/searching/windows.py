"""Look for a rare text one span of time after another.

Down a time index, a database visits rows at random and on one core. Given a whole span, it reads
them as they lie and with several workers. Each span is sized to hold the rest of the page.
"""

from collections.abc import Iterator

from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.searching.keyset import Found, KeysetReader
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn

FIRST_ROWS = 5000  # These are read down the index, which is best for a common text.
_MOST_GROWTH = 8


def by_spans(reader: KeysetReader, timed: TimeColumn, limit: int) -> Iterator[Found]:
    ends = [reader.start_at(timed, offset) for offset in (0, FIRST_ROWS)]
    top, floor, oldest = *ends, reader.start_at(timed, 0, from_oldest=True)
    below: list[Sql] = []
    found = 0
    while top is not None and floor is not None and oldest is not None and floor > oldest:
        above = timed.ends_from(floor)
        for one in reader.by_start(timed, *below, above, is_sparse=bool(below)):
            found += 1
            yield one
        below = [timed.starts_by(floor - 1)]
        growth = min(_MOST_GROWTH, max(1.5, 1.1 * limit / (found + 1)))
        floor = top - int((top - floor + 2) * growth)
    yield from reader.by_start(timed, *below, is_sparse=bool(below))
