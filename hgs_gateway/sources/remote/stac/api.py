"""Talk to a STAC API: what it declares, where its collections are, and its pages."""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.formats.stac_documents import as_dict
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.remote.connection import Connection, RejectedError
from hgs_gateway.sources.remote.stac.documents import (
    SEARCHABLE_CLASSES,
    conformance_classes,
    links_in,
    number_matched,
    read_document,
)
from hgs_gateway.sources.remote.stac.urls import root_and_collection, with_query, without_query

PAGE_SIZE = 100
MAX_COLLECTIONS = 100_000
MAX_CHILDREN = 1000
_COLLECTIONS_PER_PAGE = 1000
_COLLECTIONS_PER_SEARCH = 50
_MAX_EMPTY_PAGES = 20
_MAX_TITLE_LENGTH = 200
_HEADERS = {"Accept": "application/geo+json, application/json", "Content-Type": "application/json"}
_RESERVED_HEADERS = ("host", "content-length", "transfer-encoding", "connection", "accept-encoding")
"""A link may ask for headers to be sent, but not for these."""


class NotStacError(SiteError):
    """The address is not that of a STAC API which can be searched."""

    def __init__(self, why: str) -> None:
        super().__init__(Status.ERROR, why)


class TooManyError(SiteError):
    """The API has too many collections or children to be taken as a whole."""

    def __init__(self, what: str, example_url: str) -> None:
        why = f"it has over {what}: name one, such as {without_query(example_url)}"
        super().__init__(Status.ERROR, why)


class Call(NamedTuple):
    """One HTTP request."""

    url: str
    body: Json | None = None
    """If there is one, it is posted."""
    headers: Json | None = None


class Page(NamedTuple):
    """One page of items or of collections."""

    members: list[Json]
    total: int | None
    """How many there are on all the pages, if the server says."""
    is_last: bool


class Api:
    """A STAC API, as its landing page describes it. Its methods raise SiteError.

    A root that only links to other APIs, its *children*, stands for them all.
    """

    def __init__(
        self, url: str, connection: Connection, deadline: Deadline, *, is_child: bool = False
    ) -> None:
        self._connection = connection
        self._known_collections: dict[str, Json] = {}
        self._needs_collections = False
        """Whether it has refused a search that names none."""
        root, self.collection = root_and_collection(url)
        if not is_child:
            root = connection.without_password(root, deadline)
        try:
            self.root, landing = self.fetch(Call(root), deadline)
        except RejectedError as error:
            raise NotStacError(str(error)) from None

        links = list(links_in(landing, self.root))
        hrefs = {(link["rel"], link["method"]): link["href"] for link in links}
        self._rels = {link["rel"] for link in links}
        if "conformsTo" not in landing and ("conformance", "GET") in hrefs:
            _, conformance = self.fetch(Call(hrefs["conformance", "GET"]), deadline)
            landing |= conformance
        self.title = as_text(landing.get("title") or landing.get("id"))[:_MAX_TITLE_LENGTH]
        self._classes = conformance_classes(landing)
        self._children: list[Api] = []
        if self._classes and not is_child and not self._rels & {"search", "data"}:
            self._children = self._open_children(links, deadline)
        if self._children:
            self._classes = set.intersection(*(child._classes for child in self._children))
        if not self._classes & SEARCHABLE_CLASSES:
            raise NotStacError("it declares neither item search nor features")

        self._has_item_search = "item-search" in self._classes
        self.takes_post: bool = self._has_item_search and ("search", "POST") in hrefs
        if self._children:
            self.takes_post = all(child.takes_post for child in self._children)
        base_url = without_query(self.root).rstrip("/")
        method = "POST" if self.takes_post else "GET"
        self._search_url = hrefs.get(("search", method), f"{base_url}/search")
        self._collections_url = hrefs.get(("data", "GET"), f"{base_url}/collections")

    def _open_children(self, links: list[Json], deadline: Deadline) -> list["Api"]:
        """Return the APIs that the landing page links to as children. Collections are not APIs."""
        urls = []
        for link in links:
            _, collection = root_and_collection(link["href"])
            if link["rel"] == "child" and not collection:
                urls.append(link["href"])
        if len(urls) > MAX_CHILDREN:
            raise TooManyError(f"{MAX_CHILDREN} children", urls[0])
        children = []
        for url in dict.fromkeys(urls):
            with suppress(NotStacError):
                children.append(Api(url, self._connection, deadline, is_child=True))
        # CMR-STAC has a child with no search, which lists the collections of the others again.
        return [child for child in children if "search" in child._rels] or children

    def declares(self, extension: str) -> bool:
        """Tell whether its searches are said to take ``sort``, ``query`` or ``filter``."""
        endpoint = "item-search" if self._has_item_search else "ogcapi-features"
        return f"{endpoint}#{extension}" in self._classes

    def collections(self, deadline: Deadline, *, fresh: bool = False) -> dict[str, Json]:
        """Return its collections by id. The listing is remembered, unless `fresh` is asked for."""
        if fresh or self._children or not self._known_collections:
            found: dict[str, Json] = {}
            for id, collection in self._list_collections(deadline, fresh=fresh):
                found[id] = collection
                if len(found) > MAX_COLLECTIONS:
                    example = self._children[0].root if self._children else self.collection_url(id)
                    raise TooManyError(f"{MAX_COLLECTIONS:,} collections", example)
            self._known_collections = found
        return self._known_collections

    def _list_collections(self, deadline: Deadline, *, fresh: bool) -> Iterator[tuple[str, Json]]:
        """Yield each collection with its id, from the children if there are any."""
        if self._children:
            for child in self._children:
                yield from child.collections(deadline, fresh=fresh).items()
            return
        for page in self._collection_pages(deadline):
            for collection in page.members:
                yield as_text(collection.get("id")), collection

    def _collection_pages(self, deadline: Deadline) -> Iterator[Page]:
        """Yield the pages of the list of collections, in long pages if the server allows.

        Unasked, a server may list thousands ten at a time. But it need not take a limit.
        """
        pages = self.pages(Call(self._collections_url), "collections", deadline)
        first = next(pages)
        if not first.is_last:
            url = with_query(self._collections_url, {"limit": _COLLECTIONS_PER_PAGE})
            long_pages = self.pages(Call(url), "collections", deadline)
            with suppress(SiteError):
                long_first = next(long_pages)
                if not long_first.is_last or len(long_first.members) > len(first.members):
                    first = long_first
                    pages = long_pages
        yield first
        yield from pages

    def describe(self, id: str, deadline: Deadline) -> Json:
        """Return one collection's document. Raises RejectedError if there is none."""
        for child in self._children:
            with suppress(RejectedError):
                collection = child.describe(id, deadline)
                child._known_collections[id] = collection  # Its searches now go to that child.
                return collection
        _, collection = self.fetch(Call(self.collection_url(id)), deadline)
        return collection

    def collection_url(self, id: str) -> str:
        """Return a collection's address, at the child that lists it if one does."""
        holder = next((child for child in self._children if id in child._known_collections), self)
        return f"{without_query(holder._collections_url).rstrip('/')}/{quote(id, safe='')}"

    def always_name_collections(self) -> None:
        """From now on, have a search of everything name every collection, as some servers want."""
        for api in (self, *self._children):
            api._needs_collections = True

    def calls(self, parameters: Json, deadline: Deadline) -> list[Call]:
        """Return a search's requests: one, unless children or collections must be asked apart."""
        if self._children:
            return list(self._calls_to_children(parameters, deadline))
        if not self._has_item_search:
            return self._calls_to_collections(parameters, deadline)
        searches = [parameters]
        if self._needs_collections and not parameters.get("collections"):
            ids = list(self.collections(deadline))
            searches = [
                parameters | {"collections": ids[start : start + _COLLECTIONS_PER_SEARCH]}
                for start in range(0, len(ids), _COLLECTIONS_PER_SEARCH)
            ]
        if self.takes_post:
            return [Call(self._search_url, search) for search in searches]
        return [Call(with_query(self._search_url, search)) for search in searches]

    def _calls_to_collections(self, parameters: Json, deadline: Deadline) -> list[Call]:
        """Return a request for each collection's ``/items``, where there is no ``/search``."""
        ids = parameters.get("collections") or self.collections(deadline)
        rest = {
            name: value for name, value in parameters.items() if name not in ("collections", "ids")
        }
        return [Call(with_query(f"{self.collection_url(id)}/items", rest)) for id in ids]

    def _calls_to_children(self, parameters: Json, deadline: Deadline) -> Iterator[Call]:
        """Ask the children that list a collection for it, or all of them if none does."""
        ids = parameters.get("collections") or []
        unlisted = [
            id for id in ids if not any(id in child._known_collections for child in self._children)
        ]
        for child in self._children:
            its_ids = [id for id in ids if id in child._known_collections] + unlisted
            if its_ids:
                yield from child.calls(parameters | {"collections": its_ids}, deadline)
            elif not ids:
                yield from child.calls(parameters, deadline)

    def pages(self, call: Call, member_key: str, deadline: Deadline) -> Iterator[Page]:
        """Yield a request's pages, each fetched when it is asked for.

        `member_key` is ``features`` or ``collections``. Raises SiteError if the ``next`` links go
        in a circle, or lead on through empty pages.
        """
        calls_made: set[int] = set()
        empty_in_a_row = 0
        while True:
            url, document = self.fetch(call, deadline)
            listed = document.get(member_key)
            if not isinstance(listed, list):
                raise SiteError(Status.ERROR, f"its reply has no {member_key}")
            members = [member for member in listed if isinstance(member, dict)]
            link = next((link for link in links_in(document, url) if link["rel"] == "next"), None)
            yield Page(members, number_matched(document), is_last=link is None)
            if link is None:
                return
            calls_made.add(hash(repr(call)))
            call = _next_call(call, link)
            empty_in_a_row = 0 if listed else empty_in_a_row + 1
            if hash(repr(call)) in calls_made or empty_in_a_row > _MAX_EMPTY_PAGES:
                raise SiteError(Status.ERROR, "its pages have no end")

    def first_pages(self, parameters: Json, deadline: Deadline) -> Iterator[Page]:
        """Yield the first page of items for each of a search's requests."""
        for call in self.calls(parameters, deadline):
            yield next(self.pages(call, "features", deadline))

    def fetch(self, call: Call, deadline: Deadline) -> tuple[str, Json]:
        """Make one request, and return the address that answered and its reply."""
        body = None if call.body is None else jsontext.dumps(call.body)
        headers = _HEADERS | {
            name: as_text(value)
            for name, value in (call.headers or {}).items()
            if name.lower() not in _RESERVED_HEADERS
        }
        return self._connection.request(call.url, read_document, deadline, body, headers)


def _next_call(call: Call, link: Json) -> Call:
    """Return the request that a ``next`` link describes. It may say to merge with the last one."""
    body = as_dict(link.get("body"))
    headers = as_dict(link.get("headers"))
    if link.get("merge"):
        body = (call.body or {}) | body
        headers = (call.headers or {}) | headers
    if link["method"] != "POST":
        return Call(link["href"], None, headers or None)
    return Call(link["href"], body or call.body or {}, headers or None)
