"""Look for a rare text one span of time after another.

Down a time index, a database visits rows at random and on one core. Given a whole span, it reads
them as they lie and with several workers. Each span is sized to hold the rest of the page.
"""

from collections.abc import Iterator

from hgs_gateway.sources.sql.columns import Sql
from hgs_gateway.sources.sql.searching.keyset import KeysetReader, MappedRow
from hgs_gateway.sources.sql.translation.time_columns import TimeColumn

FIRST_ROWS = 5000  # These are read down the index, which is best for a common text.
_MIN_GROWTH = 1.5
_MAX_GROWTH = 8
_SAFETY_FACTOR = 1.1
_MIN_SPAN = 2  # Microseconds, so that a span grows even if all its rows have one time.


def by_spans(reader: KeysetReader, time: TimeColumn, limit: int) -> Iterator[MappedRow]:
    """Yield the matches with a plain start, newest first, for a page of `limit` records."""
    newest = reader.start_at(time, 0)
    span_start = reader.start_at(time, FIRST_ROWS)
    oldest = reader.start_at(time, 0, from_oldest=True)
    if newest is None or span_start is None or oldest is None:
        yield from reader.by_start(time)
        return
    is_unread: list[Sql] = []  # No test is needed in the first span.
    matches = 0
    while span_start > oldest:
        is_in_span = time.ends_from(span_start)
        for row in reader.by_start(time, *is_unread, is_in_span, is_sparse=bool(is_unread)):
            matches += 1
            yield row
        is_unread = [time.starts_by(span_start - 1)]
        # Go as far back as would fill the page, if matches stay as frequent as they have been.
        growth = min(_MAX_GROWTH, max(_MIN_GROWTH, _SAFETY_FACTOR * limit / (matches + 1)))
        span_start = newest - int((newest - span_start + _MIN_SPAN) * growth)
    yield from reader.by_start(time, *is_unread, is_sparse=bool(is_unread))
