"""Hits among which a sorted page's are sure to be.

Sources give the newest first. For most other orders, all that matches must be read. An order that
begins with the start needs only a span of time.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import islice, takewhile

from hgs_gateway.engine.search import Cursor, Hit, Search
from hgs_gateway.model.record import Position
from hgs_gateway.model.time import Instant, calendar_span

_LONG_AGO = calendar_span(1900).start
_SLACK = 3  # A span may hold this many times the hits that are needed.


class Candidates:
    """`wanted` tells the hits that may be on the page, and `count` of those are needed."""

    def __init__(self, search: Search, wanted: Callable[[Hit], bool], count: int) -> None:
        self._search, self._wanted, self._count = search, wanted, count

    def all(self) -> Iterator[Hit]:
        return self._down_from(math.inf)

    def newest(self, top: Instant | None) -> Iterator[Hit]:
        """From this start down, and on to the last that starts with one that is needed."""
        with closing(self._down_from(top)) as hits:
            first = list(islice(hits, self._count))
            yield from first
            yield from takewhile(lambda hit: _start(hit) == _start(first[-1]), hits)

    def oldest(self, bottom: Instant | None) -> Iterator[Hit]:
        """From this start up, and then the undated. The span's top is found by halving."""
        found: list[Hit] = []
        top = high = math.inf
        low = _LONG_AGO if bottom == -math.inf else bottom
        while bottom is not None and low is not None:
            with closing(self._down_from(top, bottom)) as hits:
                if high <= low + 1:  # So many start together that no span is small enough.
                    yield from hits
                    return
                found = list(islice(hits, _SLACK * self._count))
            if len(found) == _SLACK * self._count:
                high = _start(found[-self._count]) or 0
            elif len(found) < self._count and top < math.inf:
                low = top
            else:
                break
            top = high if high <= low + 1 else (low + high) // 2
        yield from found
        if len(found) < self._count:
            yield from self._down_from(None)

    def _down_from(
        self, top: Instant | None, bottom: Instant | None = None
    ) -> Generator[Hit, None, None]:
        """A top of None is that of the undated. A bottom leaves them out."""
        mark = None if top == math.inf else Cursor(Position(top, ""), "")
        with closing(self._search.hits(mark, None)) as hits:
            for hit in hits:
                if bottom is not None and ((start := _start(hit)) is None or start < bottom):
                    return
                if self._wanted(hit):
                    yield hit


def _start(hit: Hit) -> Instant | None:
    return hit[1].position.start
