"""How many records match, by an API's own count, where it counts just what we would."""

from contextlib import suppress

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.query import Query
from hgs_gateway.sources.remote.connection import RejectedError
from hgs_gateway.sources.remote.stac.dialect import Dialect, Timing
from hgs_gateway.sources.remote.stac.merge import read_item
from hgs_gateway.sources.remote.stac.parameters import Asking, Part, wordings

_MOST_IN_AN_ADDRESS = 12


def exact_asking(dialect: Dialect, query: Query) -> Asking | None:
    """None unless the API counts, and can be sent all the criteria."""
    asking = Asking(dialect, query, wordings(dialect)[0]) if dialect.counts else None
    return asking if asking and asking.is_exact else None


def count(dialect: Dialect, mapper: Mapper, query: Query, deadline: Deadline) -> int | None:
    """None unless the API is seen to apply the criteria: to its first page, and to the sample."""
    if not (asking := exact_asking(dialect, query)):
        return None
    if query.timed and not asking.language and dialect.timing(deadline) is Timing.DATETIME:
        return None

    def matches(item: Json) -> bool:
        return query.matches(read_item(mapper, item))

    others = [item for item in dialect.sample if not matches(item)]
    others = others[: None if dialect.api.posts else _MOST_IN_AN_ADDRESS]
    totals = []
    with suppress(RejectedError):
        for part in asking.parts(asking.span, deadline) if query.timed else [Part({})]:
            total = 0
            for search in asking.searches(part):
                for page in dialect.api.first_pages(search, deadline):
                    if page.total is None or not all(map(matches, page.members)):
                        return None
                    total += len(page.members) if page.is_last else page.total
                    if others and not page.is_last:
                        found = dialect.among(others, search, deadline)
                        if found is None or not all(map(matches, found)):
                            return None
            totals.append(total)
        # The query extension cannot keep one part's items out of the other.
        return sum(totals) if asking.has_cql2 or sum(totals) == max(totals) else None
    return None
