"""Follow the pages of one request, and tell how far in our order they have come.

A server's order is trusted only for as long as its items keep to it. A *tie* is a run of items that
are equal in every term before the id, such as the tiles of one date.
"""

from collections.abc import Sequence
from contextlib import suppress

from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.record import Record
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.remote.connection import RejectedError
from hgs_gateway.sources.remote.stac.api import Api, Call, Page
from hgs_gateway.sources.remote.stac.dialect import ItemTimes
from hgs_gateway.sources.remote.stac.ordering import BY_ID, MISSING, ItemRanks, OrderKey, SortbyTerm

LONG_TIE = 1000
"""A tie is read whole unless this many of its ids come in our order, as a locale's may not."""


class MisorderedError(SiteError):
    """The server left an order that had already been relied on."""

    def __init__(self) -> None:
        why = "its pages are not in the order that it was asked for, so records would be missed"
        super().__init__(Status.ERROR, f"{why}. `snapshot = true` avoids that")


class Stream:
    """The pages of one request, which asked to be sorted by `terms`.

    The keys of all its items begin with `prefix`. A `shortcut` is the same request without the ids
    that come before the cursor in its tie, and saves reading a long tie from its start.
    """

    def __init__(
        self,
        api: Api,
        call: Call,
        terms: Sequence[SortbyTerm],
        deadline: Deadline,
        *,
        prefix: OrderKey = (),
        shortcut: Call | None = None,
    ) -> None:
        self.prefix = prefix
        self.terms = list(terms)
        """The terms that the server has kept to so far."""
        self.frontier = prefix
        """No item that is yet to come is before this."""
        self.broken_at: OrderKey = ()
        """The furthest frontier from which it has had to fall back."""
        self._api = api
        self._deadline = deadline
        self._shortcut = shortcut
        self._pages = api.pages(call, "features", deadline)
        self._furthest: OrderKey = ()
        """The furthest bound that any item has given."""
        self._ids_in_order = 0
        """How many of the present tie's ids have come, if all in order, and otherwise 0."""
        self._long_tie: OrderKey | None = None
        """The tie whose ids have been in order for long enough to be trusted."""
        self._are_missing_last: bool | None = None

    def next_page(self, cursor: OrderKey) -> Page:
        """Fetch the next page. In a long tie, it may leap to `cursor`, where a search resumes."""
        is_before_cursor_in_tie = self._long_tie == cursor[:-1] and self.frontier < cursor
        if self._shortcut and is_before_cursor_in_tie:
            pages = self._api.pages(self._shortcut, "features", self._deadline)
            self._shortcut = None
            with suppress(RejectedError):
                page = next(pages)
                # The server's order says what it leaves out. We know that only of its own items.
                id_ranks = [BY_ID.comparable(as_text(item.get("id"))) for item in page.members]
                if cursor[-1] in id_ranks:
                    self._pages = pages
                    self._furthest = ()
                    self.frontier = cursor
                    return page
        return next(self._pages)

    def belongs_to_another(self, item: Json) -> bool:
        """Tell whether an item is a range among instants, which ``query`` cannot keep out."""
        first = self.terms[0]
        is_of_instants = first.name == "datetime" and not first.may_be_start
        return is_of_instants and ItemTimes.of(item).is_range

    def advance(self, items: list[tuple[Json, Record]]) -> None:
        """Move the frontier past a page. A term that it breaks is given up, with any after."""
        term_count = len(self.terms)
        for item, record in items:
            self._take_item([term.ranks(item, record) for term in self.terms])
        if len(self.terms) < term_count:
            self.broken_at = max(self.broken_at, self.frontier)
            self._shortcut = None
        reached = self._furthest[: len(self.terms)]
        tie = reached[: self._id_position()]
        self.frontier = self.prefix + (reached if tie == self._long_tie else tie)

    def _id_position(self) -> int:
        """Return how many terms come before the id, which is all of them if it is not one."""
        for position, term in enumerate(self.terms):
            if term.name == "id":
                return position
        return len(self.terms)

    def _take_item(self, ranks: list[ItemRanks]) -> None:
        """Note the next item, given its ranks under each term."""
        id_position = self._id_position()
        bounds = self._trusted_bounds(ranks)
        tie = bounds[:id_position]
        if not self._furthest or tie != self._furthest[:id_position]:
            self._ids_in_order = 1
        elif self._ids_in_order:
            self._ids_in_order += 1
        self._check_order(ranks[: len(bounds)], id_position)
        if self._ids_in_order >= LONG_TIE and len(bounds) > id_position:
            self._long_tie = tie
        self._furthest = max(self._furthest, bounds)

    def _trusted_bounds(self, ranks: list[ItemRanks]) -> OrderKey:
        """Return an item's bounds, up to the first value that it lacks.

        Servers differ on where missing values go. They are taken to go last under the first term,
        if the very first item had a value for that.
        """
        bounds = tuple(rank.bound for rank in ranks)
        if bounds and self._are_missing_last is None:
            self._are_missing_last = bounds[0] != MISSING
        for position, bound in enumerate(bounds):
            is_known_to_be_last = position == 0 and self._are_missing_last
            if bound == MISSING and not is_known_to_be_last:
                return bounds[:position]
        return bounds

    def _check_order(self, ranks: list[ItemRanks], id_position: int) -> None:
        """Stop trusting the term in which an item comes too early, if it does."""
        for position, (rank, reached) in enumerate(zip(ranks, self._furthest, strict=False)):
            if rank.own == reached:
                continue
            if rank.own > reached:
                return
            if position != id_position:
                del self.terms[position:]
            elif self._furthest[:id_position] == self._long_tie:
                # An earlier page, perhaps of another process, may have gone out on trust.
                raise MisorderedError
            else:
                self._ids_in_order = 0
            return
