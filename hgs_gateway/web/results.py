"""Find one page of the list of results: from this site alone, or merged with other sites'."""

from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from hgs_gateway.engine.cursor import write_cursor
from hgs_gateway.engine.search import Hit
from hgs_gateway.errors import RequestError, UnavailableError
from hgs_gateway.http.outcomes import Outcome, Status
from hgs_gateway.model.record import Listed
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.web.cards import Card, cards_for
from hgs_gateway.web.downloads import MAX_MERGED
from hgs_gateway.web.template_filters import is_web_address
from hgs_gateway.web.visit import Visit

PAGE_SIZE = 30
MAX_PAGE_SIZE = 1000


@dataclass
class ResultPage:
    """One page of records, with the ways to its neighbours."""

    cards: list[Card] = field(default_factory=list)
    start: int = 0
    """How many records come before these."""
    previous: str = ""
    """The address of the page before, or '' if there is none."""
    next: str = ""
    """The address of the page after, or '' if there is none."""
    total: int | None = None
    """How many records match in all, or None if that would take time to count."""
    outcomes: list[Outcome] = field(default_factory=list)
    """How each site answered, if other sites were searched."""
    has_more: bool = False
    """Whether records follow these, even if no link can lead to them."""


def local_results(visit: Visit, asked: SearchRequest) -> ResultPage:
    """Return a page of this site's own records.

    Both of its links hold a cursor, so updates between pages lose and repeat nothing.
    """
    search = asked.search
    size = _page_size(asked, PAGE_SIZE)
    cursor = asked.criteria.cursor
    start = visit.start
    hits: list[Hit] = []
    has_more = True
    if end := visit.end():
        hits, start = search.page_before(size, end)
    if not hits:  # This is no "Previous" link, or else nothing comes before its cursor any more.
        hits = _own_hits(asked, size + 1, skip=0 if cursor else start)
        has_more = len(hits) > size
        hits = hits[:size]
    page = ResultPage(cards_for(visit, asked, hits), start, has_more=has_more)
    if start or cursor:
        first = search.cursor(hits[0]) if hits else cursor
        page.previous = visit.address({"back": [write_cursor(first)]} if first else {})
    if has_more:
        last = search.cursor(hits[-1])
        next_start = start + len(hits)
        page.next = visit.address({"cursor": [write_cursor(last)], "start": [str(next_start)]})
    page.total = search.known_count() if page.previous or page.next else len(hits)
    return page


def federated_results(visit: Visit, asked: SearchRequest, usual_size: int) -> ResultPage:
    """Return a page of the records of this site and of the others that it lists.

    The sites have no cursor in common, so a later page asks each for more, and skips.
    """
    size = _page_size(asked, usual_size)
    number = asked.criteria.page
    end = size * number
    if end > MAX_MERGED:
        raise RequestError(f"A search of other sites goes up to {MAX_MERGED} records. Narrow it.")
    cards, outcomes = _cards_of_all_sites(visit, asked, end + 1)
    start = end - size
    page = ResultPage(cards[start:end], start, outcomes=outcomes, has_more=len(cards) > end)
    if number > 1:
        page.previous = visit.address({"page": [str(number - 1)]})
    if page.has_more and end + size <= MAX_MERGED:
        page.next = visit.address({"page": [str(number + 1)]})
    return page


def _cards_of_all_sites(
    visit: Visit, asked: SearchRequest, limit: int
) -> tuple[list[Card], list[Outcome]]:
    """Return up to `limit` records of each site, merged in order, and how each site answered."""
    from hgs_gateway.client.federation import collate
    from hgs_gateway.web.other_sites import search_elsewhere

    # The records must carry the fields of the order, to be merged by them.
    asked.shown = [*asked.shown, *(name for name, _ in asked.criteria.sort)]
    own_cards: list[Card] = []
    with suppress(UnavailableError):  # The page's notices will say so.
        own_cards = cards_for(visit, asked, _own_hits(asked, limit))
    their_records, outcomes = search_elsewhere(asked, limit)
    if asked.catalogues:
        status = Status.ERROR if asked.search.missing else Status.OK
        outcomes.insert(0, Outcome(asked.name, asked.address(), status, len(own_cards)))
    merged = collate([*(card.listed for card in own_cards), *their_records], asked.criteria.sort)
    own_by_uri = {card.listed.record.uri: card for card in own_cards}
    return [_merged_card(listed, own_by_uri) for listed in merged], outcomes


def _merged_card(listed: Listed, own_by_uri: dict[str, Card]) -> Card:
    """Return this site's card for a record, or a plain one if the record is another site's."""
    uri = listed.record.uri
    if uri in own_by_uri:
        return own_by_uri[uri]._replace(listed=listed)
    return Card(listed, link=uri if is_web_address(uri) else "")


def _page_size(asked: SearchRequest, usual: int) -> int:
    return min(asked.criteria.limit or usual, asked.site.settings.capped(MAX_PAGE_SIZE))


def _own_hits(asked: SearchRequest, count: int, skip: int = 0) -> list[Hit]:
    with asked.search.turn():
        return list(islice(asked.hits(skip + count), skip, None))
