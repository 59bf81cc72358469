"""A STAC API's matches, exactly and in our order, whatever it does itself."""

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
from hgs_gateway.sources.remote.stac.api import PAGE
from hgs_gateway.sources.remote.stac.dialect import Dialect
from hgs_gateway.sources.remote.stac.ordering import Key, key_at
from hgs_gateway.sources.remote.stac.parameters import Asking, Wording, wordings
from hgs_gateway.sources.remote.stac.streams import MisorderedError, Stream, streams_for

BUDGET = 5000
"""How many items may be read between one record that is delivered and the next."""
_BEFORE_IDS = 3 * PAGE


class OverBudgetError(SiteError):
    def __init__(self) -> None:
        why = f"it would have to send more than {BUDGET:,} items to be sifted and sorted here"
        super().__init__(Status.ERROR, f"{why}: narrow the search by place or time")


def records(dialect: Dialect, mapper: Mapper, query: Query, deadline: Deadline) -> Iterator[Record]:
    """Its order is the usual one, or one that `can_order` allows. Raises SiteError."""
    *earlier, last = dict.fromkeys(wordings(dialect))
    for wording in earlier:
        found = _Merge(dialect, mapper, query, deadline).records(wording)
        try:
            return islice(chain(list(islice(found, 1)), found), query.limit)
        except RejectedError:  # It may not know a property, or a language that it declares.
            continue
    return islice(_Merge(dialect, mapper, query, deadline).records(last), query.limit)


def read_item(mapper: Mapper, item: Json) -> Record:
    try:  # As text, an item takes a fraction of the memory.
        document = LazyMapping(jsontext.loads, jsontext.dumps(item))
    except (TypeError, RecursionError):
        raise SiteError(Status.ERROR, "an item is nested too deeply") from None
    return mapper.read(stac.item_row(item, "")._replace(document=document))


def _collection_of(item: Mapping[str, object], dialect: Dialect) -> str:
    return as_text(item.get("collection")) or dialect.collection


class _Merge:
    """A match is held until every stream has come past it."""

    def __init__(self, dialect: Dialect, mapper: Mapper, query: Query, deadline: Deadline) -> None:
        self._dialect, self._mapper, self._query, self._deadline = dialect, mapper, query, deadline
        self._resume = (
            key_at(query.order, query.resume, query.resume_values) if query.resume else ()
        )
        self._delivered: Key = ()
        self._held: dict[Key, dict[str, Record]] = {}
        """An item in two streams comes twice, and two collections may use one id."""
        self._spent, self._is_large = 0, False
        self._named: list[Record] | None = None

    def records(self, wording: Wording) -> Iterator[Record]:
        asking = Asking(self._dialect, self._query, wording)
        streams = list(streams_for(asking, self._query, self._deadline))
        while streams:
            stream = min(streams, key=lambda stream: stream.level)
            if self._read(stream):
                streams.remove(stream)
            yield from self._released(min((stream.level for stream in streams), default=None))
            if streams and "ids" not in asking.lists and self._settles_for_ids():
                for record in self._named or ():
                    self._hold(record, _collection_of(record.document or {}, self._dialect))
                yield from self._released(None)
                return
            if streams and self._spent > BUDGET:
                raise OverBudgetError

    def _read(self, stream: Stream) -> bool:
        """Take its next page, and return whether that was the last."""
        page, passed = stream.next_page(self._resume), max(self._resume, self._delivered)
        items = [(item, read_item(self._mapper, item)) for item in page.members]
        stream.follow(items)
        is_broken = stream.broken_at >= passed > ()
        self._is_large |= (page.total or 0) > BUDGET
        for item, record in items:
            key = self._key(record)
            # To pass over what is not wanted here is progress, if it comes in order.
            self._spent += not stream.terms or (key >= passed and not stream.is_anothers(item))
            if (key >= passed or is_broken) and self._matches(item, record):
                if key < passed and key[: len(stream.prefix)] == stream.prefix:
                    raise MisorderedError
                self._hold(record, _collection_of(item, self._dialect))
        return page.is_last

    def _matches(self, item: Json, record: Record) -> bool:
        is_within = self._dialect.collection in ("", _collection_of(item, self._dialect))
        return is_within and self._query.matches(record)

    def _key(self, record: Record) -> Key:
        return key_at(self._query.order, record.position, self._query.sort_values(record))

    def _hold(self, record: Record, collection: str) -> None:
        if (key := self._key(record)) > self._delivered and key >= self._resume:
            self._held.setdefault(key, {})[digest(collection)] = record

    def _released(self, level: Key | None) -> Iterator[Record]:
        keys, limit = sorted(self._held), self._query.limit
        while limit is not None and len(keys) > limit + 1:
            del self._held[keys.pop()]
        for key in keys:
            if level is not None and key >= level:
                return
            same, self._delivered, self._spent = self._held.pop(key), key, 0
            for id_suffix, record in sorted(same.items()):
                if self._query.is_ahead(
                    told := record._replace(id_suffix=id_suffix) if len(same) > 1 else record
                ):
                    yield told

    def _settles_for_ids(self) -> bool:
        """Whether a text that cannot be looked for in every item is the id of some that match."""
        is_late = self._deadline.remaining() < self._deadline.seconds / 2
        if self._spent <= BUDGET and not (
            self._spent >= _BEFORE_IDS and (self._is_large or is_late)
        ):
            return False
        if self._named is None:
            terms = (x for term in conjuncts(self._query.where) for x in alternatives(term))
            texts = {t.text for t in terms if isinstance(t, Contains) and Core.ID in t.fields}
            ids = HasId(frozenset(text.strip() for text in texts if "," not in text))
            asked = replace(self._query, order=(), resume=None, resume_values=(), limit=None).also(
                ids
            )
            self._named = list(records(self._dialect, self._mapper, asked, self._deadline))
        return bool(self._named)


def item_mapper(properties: Iterable[str], *, keeps_documents: bool) -> Mapper:
    """Return a mapper for the items of an API that has not been looked at beforehand."""
    columns = tuple(dict.fromkeys([*stac.COLUMNS, *properties]))
    layout = Layout(columns=columns, fields=stac.FIELDS, keeps_documents=keeps_documents)
    return Mapper(layout, Report())
