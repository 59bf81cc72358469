"""Deliver a STAC API's matches exactly and in our order, whatever it does itself."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain, islice

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper, digest
from hgs_gateway.ingest.report import Report
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.lazy import LazyMapping
from hgs_gateway.model.record import Core, Record
from hgs_gateway.model.search.conditions import Contains, HasId, alternatives, conjuncts
from hgs_gateway.model.search.query import Query
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.remote.connection import RejectedError
from hgs_gateway.sources.remote.stac.api import PAGE_SIZE
from hgs_gateway.sources.remote.stac.dialect import Dialect
from hgs_gateway.sources.remote.stac.ordering import OrderKey, order_key
from hgs_gateway.sources.remote.stac.parameters import StacQuery, Wording, wordings
from hgs_gateway.sources.remote.stac.planning import streams_for
from hgs_gateway.sources.remote.stac.streams import MisorderedError, Stream

BUDGET = 5000
"""How many items may be read between one record that is delivered and the next."""
_ITEMS_BEFORE_TRYING_IDS = 3 * PAGE_SIZE


class OverBudgetError(SiteError):
    """The next match cannot be found without reading more than `BUDGET` items."""

    def __init__(self) -> None:
        why = f"it would have to send more than {BUDGET:,} items to be sifted and sorted here"
        super().__init__(Status.ERROR, f"{why}: narrow the search by place or time")


def records(dialect: Dialect, mapper: Mapper, query: Query, deadline: Deadline) -> Iterator[Record]:
    """Return a query's matches in order. Raises SiteError.

    The order must be the usual one, or one that `can_order` allows.
    """
    *preferred, last_resort = dict.fromkeys(wordings(dialect))
    for wording in preferred:
        matches = _Merge(dialect, mapper, query, deadline).records(wording)
        try:
            first = list(islice(matches, 1))
        except RejectedError:  # It may not know a property, or a language that it declares.
            continue
        return islice(chain(first, matches), query.limit)
    return islice(_Merge(dialect, mapper, query, deadline).records(last_resort), query.limit)


def item_mapper(properties: Iterable[str], *, keeps_documents: bool) -> Mapper:
    """Return a mapper for the items of an API that has not been profiled."""
    columns = tuple(dict.fromkeys([*stac.COLUMNS, *properties]))
    layout = Layout(columns=columns, fields=stac.FIELDS, keeps_documents=keeps_documents)
    return Mapper(layout, Report())


def read_item(mapper: Mapper, item: Json) -> Record:
    """Return an item as a record."""
    try:  # As text, an item takes a fraction of the memory.
        document = LazyMapping(jsontext.loads, jsontext.dumps(item))
    except (TypeError, RecursionError):
        raise SiteError(Status.ERROR, "an item is nested too deeply") from None
    return mapper.read(stac.item_row(item, "")._replace(document=document))


class _Merge:
    """A merge of one search's streams. A match is held until every stream has come past it."""

    def __init__(self, dialect: Dialect, mapper: Mapper, query: Query, deadline: Deadline) -> None:
        self._dialect = dialect
        self._mapper = mapper
        self._query = query
        self._deadline = deadline
        self._cursor: OrderKey = ()
        if query.resume:
            self._cursor = order_key(query.order, query.resume, query.resume_values)
        self._last_delivered: OrderKey = ()
        self._held: dict[OrderKey, dict[str, Record]] = {}
        """The waiting matches, by key and then by a digest of their collection.

        An item in two streams comes twice, and two collections may use one id.
        """
        self._budget_spent = 0
        self._is_larger_than_budget = False
        self._matches_by_id: list[Record] | None = None

    def records(self, wording: Wording) -> Iterator[Record]:
        """Yield the matches, always reading on in the stream that is furthest behind."""
        stac_query = StacQuery(self._dialect, self._query, wording)
        streams = streams_for(stac_query, self._query, self._deadline)
        while streams:
            stream = min(streams, key=lambda stream: stream.frontier)
            has_ended = self._read_page(stream)
            if has_ended:
                streams.remove(stream)
            if not streams:
                break
            yield from self._release(before=min(stream.frontier for stream in streams))
            if not stac_query.names_ids and self._is_scan_hopeless() and self._hold_matches_by_id():
                break
            if self._budget_spent > BUDGET:
                raise OverBudgetError
        yield from self._release(before=None)

    def _read_page(self, stream: Stream) -> bool:
        """Hold the matches on a stream's next page, and tell whether that was its last."""
        page = stream.next_page(self._cursor)
        items = [(item, read_item(self._mapper, item)) for item in page.members]
        stream.advance(items)
        if page.total is not None and page.total > BUDGET:
            self._is_larger_than_budget = True

        passed = max(self._cursor, self._last_delivered)
        # If the order broke beyond what has been passed, a match before that may have been missed.
        may_have_missed = bool(passed) and stream.broken_at >= passed
        for item, record in items:
            key = self._key(record)
            is_ahead = key >= passed
            # To pass over what is not wanted here is progress, if it comes in order.
            if not stream.terms or (is_ahead and not stream.belongs_to_another(item)):
                self._budget_spent += 1
            if (is_ahead or may_have_missed) and self._matches(item, record):
                if not is_ahead and key[: len(stream.prefix)] == stream.prefix:
                    raise MisorderedError
                self._hold(record, self._collection_of(item))
        return page.is_last

    def _matches(self, item: Json, record: Record) -> bool:
        """Tell whether an item really matches, since a server may ignore any criterion."""
        is_in_collection = self._dialect.collection in ("", self._collection_of(item))
        return is_in_collection and self._query.matches(record)

    def _collection_of(self, item: Mapping[str, object]) -> str:
        return as_text(item.get("collection")) or self._dialect.collection

    def _key(self, record: Record) -> OrderKey:
        return order_key(self._query.order, record.position, self._query.sort_values(record))

    def _hold(self, record: Record, collection: str) -> None:
        """Keep a match until its turn, unless it is before the cursor or was delivered already."""
        key = self._key(record)
        if key > self._last_delivered and key >= self._cursor:
            self._held.setdefault(key, {})[digest(collection)] = record

    def _release(self, before: OrderKey | None) -> Iterator[Record]:
        """Yield the held matches that come before a key, or all of them if that is None."""
        keys = sorted(self._held)
        limit = self._query.limit
        # Those beyond the limit will never be wanted. One more is kept, as it may be the cursor's.
        while limit is not None and len(keys) > limit + 1:
            del self._held[keys.pop()]
        for key in keys:
            if before is not None and key >= before:
                return
            duplicates = self._held.pop(key)
            self._last_delivered = key
            self._budget_spent = 0
            yield from filter(self._query.is_ahead, _told_apart(duplicates))

    def _is_scan_hopeless(self) -> bool:
        """Tell whether reading every item is unlikely to end within the budget and the time."""
        if self._budget_spent > BUDGET:
            return True
        is_late = self._deadline.remaining() < self._deadline.seconds / 2
        has_tried = self._budget_spent >= _ITEMS_BEFORE_TRYING_IDS
        return has_tried and (self._is_larger_than_budget or is_late)

    def _hold_matches_by_id(self) -> bool:
        """Hold the matches whose whole id is a text that is searched for. Tell if there are any.

        A server cannot search for a substring, but people often search for a whole id.
        """
        if self._matches_by_id is None:
            by_id = replace(self._query, order=(), resume=None, resume_values=(), limit=None)
            by_id = by_id.also(HasId(_possible_ids(self._query)))
            self._matches_by_id = list(records(self._dialect, self._mapper, by_id, self._deadline))
        for record in self._matches_by_id:
            self._hold(record, self._collection_of(record.document or {}))
        return bool(self._matches_by_id)


def _told_apart(duplicates: dict[str, Record]) -> list[Record]:
    """Return the records at one key. Several get their collections' digests as id suffixes."""
    if len(duplicates) == 1:
        return list(duplicates.values())
    return [duplicates[suffix]._replace(id_suffix=suffix) for suffix in sorted(duplicates)]


def _possible_ids(query: Query) -> frozenset[str]:
    """Return the texts that a query looks for in ids, and that can be sent as ids."""
    terms = (term for conjunct in conjuncts(query.where) for term in alternatives(conjunct))
    texts = {term.text for term in terms if isinstance(term, Contains) and Core.ID in term.fields}
    return frozenset(text.strip() for text in texts if "," not in text)
