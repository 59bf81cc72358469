"""Take an API's own count of a query's matches, where it counts just what we would."""

from collections.abc import Callable

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.remote.connection import RejectedError
from hgs_gateway.sources.remote.stac.dialect import Dialect, Timing
from hgs_gateway.sources.remote.stac.merge import read_item
from hgs_gateway.sources.remote.stac.parameters import WHOLE_SEARCH, StacQuery, wordings

_MAX_IDS_IN_AN_ADDRESS = 12


class _UntrustedCountError(Exception):
    """The server gave no count, or was seen not to apply a criterion."""


def exact_query(dialect: Dialect, query: Query) -> StacQuery | None:
    """Return a query in the API's terms, if the API counts and can be sent all the criteria."""
    if not dialect.gives_totals:
        return None
    stac_query = StacQuery(dialect, query, wordings(dialect)[0])
    return stac_query if stac_query.is_exact else None


def count(dialect: Dialect, mapper: Mapper, query: Query, deadline: Deadline) -> int | None:
    """Return the API's count, or None unless it is seen to apply the criteria."""
    stac_query = exact_query(dialect, query)
    if not stac_query:
        return None
    if query.timed and not stac_query.language and dialect.timing(deadline) is Timing.DATETIME:
        return None  # The dates would not be sent.

    def matches(item: Json) -> bool:
        return query.matches(read_item(mapper, item))

    decoys = [item for item in dialect.sample if not matches(item)]
    if not dialect.api.takes_post:
        decoys = decoys[:_MAX_IDS_IN_AN_ADDRESS]
    totals = []
    try:
        parts = stac_query.parts(stac_query.span, deadline) if query.timed else [WHOLE_SEARCH]
        for part in parts:
            counts = [
                _checked_count(dialect, search, matches, decoys, deadline)
                for search in stac_query.searches(part)
            ]
            totals.append(sum(counts))
    except (RejectedError, _UntrustedCountError):
        return None
    # The query extension cannot keep one part's items out of the other.
    may_overlap = not stac_query.has_cql2 and sum(totals) != max(totals)
    return None if may_overlap else sum(totals)


def _checked_count(
    dialect: Dialect,
    search: Json,
    matches: Callable[[Json], bool],
    decoys: list[Json],
    deadline: Deadline,
) -> int:
    """Return the count of one search, having checked that the server applies its criteria.

    Its first page must hold only matches. If there are more pages, it must also leave out the
    `decoys`, which are items of the sample that do not match.
    """
    total = 0
    for page in dialect.api.first_pages(search, deadline):
        if page.total is None or not all(map(matches, page.members)):
            raise _UntrustedCountError
        total += len(page.members) if page.is_last else page.total
        if decoys and not page.is_last:
            found = dialect.search_among(decoys, search, deadline)
            if found is None or not all(map(matches, found)):
                raise _UntrustedCountError
    return total
