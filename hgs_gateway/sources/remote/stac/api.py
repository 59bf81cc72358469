"""Talk to a STAC API: what it declares, where its collections are, and its pages."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import quote, unquote, urlencode, urljoin, urlsplit, urlunsplit

from hgs_gateway.formats import jsontext
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import SiteError, Status
from hgs_gateway.http.transport import CutShortError, Response
from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.values.text import as_text
from hgs_gateway.sources.remote.connection import Connection, RejectedError

PAGE = 100
MAX_PAGE_BYTES = 64 << 20
MAX_COLLECTIONS = 100_000
MAX_CHILDREN = 1000
_COLLECTIONS_A_PAGE = 1000
_MAX_LANDING_BYTES = 8 << 20
_SEARCHABLE = {"item-search", "ogcapi-features"}
_NAMED_AT_ONCE = 50
_MAX_EMPTY_PAGES = 20
_PATH = re.compile(r"(.*?)(?:/search|/collections(?:/([^/]+)(?:/items)?)?)?/?", re.DOTALL)
_HEADERS = {"Accept": "application/geo+json, application/json", "Content-Type": "application/json"}
_NOT_THEIRS = ("host", "content-length", "transfer-encoding", "connection", "accept-encoding")


class NotStacError(SiteError):
    def __init__(self, why: str) -> None:
        super().__init__(Status.ERROR, why)


class TooManyError(SiteError):
    def __init__(self, what: str, example: str) -> None:
        super().__init__(Status.ERROR, f"it has over {what}: name one, such as {example}")


class Call(NamedTuple):
    url: str
    body: Json | None = None
    """If there is one, it is posted."""
    headers: Json | None = None


class Page(NamedTuple):
    members: list[Json]
    total: int | None
    """Of all the pages, if it says."""
    is_last: bool


def root_and_collection(url: str) -> tuple[str, str]:
    """People name an API by its landing page, its search, or one of its collections."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return url, ""
    found = _PATH.fullmatch(parts.path)
    assert found
    return urlunsplit(parts._replace(path=found[1], fragment="")), unquote(found[2] or "")


def name_of(url: str) -> str:
    host = re.sub(r"^[^/]*//(?:.*@)?", "", url.partition("?")[0])
    return root_and_collection(url)[1] or re.split("[:/]", host)[0]


class Api:
    """Its methods raise SiteError. A root that only links to other APIs stands for them all."""

    def __init__(
        self, url: str, connection: Connection, deadline: Deadline, *, is_child: bool = False
    ) -> None:
        self._connection, self._listed = connection, dict[str, Json]()
        self.needs_collections = False
        """Whether it has refused a search that names none."""
        self.root, self.collection = root_and_collection(url)
        self.root = self.root if is_child else connection.without_password(self.root, deadline)
        try:
            self.root, landing = self.fetch(Call(self.root), deadline)
        except RejectedError as error:
            raise NotStacError(str(error)) from None
        found = list(links_in(landing, self.root))
        links = {(x["rel"], x["method"]): x["href"] for x in found}
        if "conformsTo" not in landing and (href := links.get(("conformance", "GET"))):
            landing |= self.fetch(Call(href), deadline)[1]
        self._classes = _classes(landing)
        self.title = as_text(landing.get("title") or landing.get("id"))[:200]
        here = self.root.partition("?")[0].rstrip("/")
        self._collections = links.get(("data", "GET"), f"{here}/collections")
        self._rels, self._children = {x["rel"] for x in found}, list[Api]()
        if self._classes and not is_child and not self._rels & {"search", "data"}:
            self._children = self._apis_at([x for x in found if x["rel"] == "child"], deadline)
        if self._children:
            self._classes = set.intersection(*(child._classes for child in self._children))
        if not self._classes & _SEARCHABLE:
            raise NotStacError("it declares neither item search nor features")
        self.searches = "item-search" in self._classes
        self.posts: bool = self.searches and ("search", "POST") in links
        self._search = links.get(("search", "POST" if self.posts else "GET"), f"{here}/search")
        if self._children:
            self.posts = all(child.posts for child in self._children)

    def _apis_at(self, links: list[Json], deadline: Deadline) -> list["Api"]:
        urls = [url for x in links if not root_and_collection(url := x["href"])[1]]
        if urls[MAX_CHILDREN:]:
            raise TooManyError(f"{MAX_CHILDREN} children", urls[0].partition("?")[0])
        found = []
        for url in dict.fromkeys(urls):
            with suppress(NotStacError):
                found.append(Api(url, self._connection, deadline, is_child=True))
        # CMR-STAC has a child with no search, which lists the collections of the others again.
        return [api for api in found if "search" in api._rels] or found

    def can(self, extension: str) -> bool:
        return (
            f"{'item-search' if self.searches else 'ogcapi-features'}#{extension}" in self._classes
        )

    def collections(self, deadline: Deadline, *, fresh: bool = False) -> dict[str, Json]:
        if fresh or self._children or not self._listed:
            found: dict[str, Json] = {}
            for id, collection in self._listing(deadline, fresh=fresh):
                found[id] = collection
                if len(found) > MAX_COLLECTIONS:
                    one = self._children[0].root if self._children else self.collection_url(id)
                    raise TooManyError(f"{MAX_COLLECTIONS:,} collections", one.partition("?")[0])
            self._listed = found
        return self._listed

    def _listing(self, deadline: Deadline, *, fresh: bool) -> Iterator[tuple[str, Json]]:
        for child in self._children:
            yield from child.collections(deadline, fresh=fresh).items()
        if not self._children:
            for page in self._collection_pages(deadline):
                yield from ((as_text(member.get("id")), member) for member in page.members)

    def _collection_pages(self, deadline: Deadline) -> Iterator[Page]:
        """Unasked, a server may list thousands ten at a time. But it need not take a limit."""
        usual = self.pages(Call(self._collections), "collections", deadline)
        if not (first := next(usual)).is_last:
            url = _with_query(self._collections, {"limit": _COLLECTIONS_A_PAGE})
            longer = self.pages(Call(url), "collections", deadline)
            with suppress(SiteError):
                if not (page := next(longer)).is_last or len(page.members) > len(first.members):
                    first, usual = page, longer
        yield first
        yield from usual

    def describe(self, id: str, deadline: Deadline) -> Json:
        """One collection. Raises RejectedError if there is none."""
        for child in self._children:
            with suppress(RejectedError):
                child._listed[id] = child.describe(id, deadline)
                return child._listed[id]
        return self.fetch(Call(self.collection_url(id)), deadline)[1]

    def collection_url(self, id: str) -> str:
        holder = next((child for child in self._children if id in child._listed), self)
        return f"{holder._collections.partition('?')[0].rstrip('/')}/{quote(id, safe='')}"

    def calls(self, parameters: Json, deadline: Deadline) -> list[Call]:
        """A search is one request, unless children or collections must be asked apart."""
        named = parameters.get("collections")
        if self._children:
            return list(self._children_calls(parameters, deadline))
        if not self.searches:
            shared = {n: v for n, v in parameters.items() if n not in ("collections", "ids")}
            urls = map(self.collection_url, named or self.collections(deadline))
            return [Call(_with_query(f"{url}/items", shared)) for url in urls]
        asked = [parameters]
        if self.needs_collections and not named:
            ids, size = list(self.collections(deadline)), _NAMED_AT_ONCE
            asked = [
                parameters | {"collections": ids[n : n + size]} for n in range(0, len(ids), size)
            ]
        url = self._search
        return [Call(url, one) if self.posts else Call(_with_query(url, one)) for one in asked]

    def _children_calls(self, parameters: Json, deadline: Deadline) -> Iterator[Call]:
        """A collection is asked of the children that list it, or if none does, of them all."""
        named = parameters.get("collections") or []
        unlisted = [id for id in named if not any(id in child._listed for child in self._children)]
        for child in self._children:
            if own := [id for id in named if id in child._listed] + unlisted:
                yield from child.calls(parameters | {"collections": own}, deadline)
            elif not named:
                yield from child.calls(parameters, deadline)

    def demand_collections(self) -> None:
        for api in self, *self._children:
            api.needs_collections = True

    def pages(self, call: Call, member: str, deadline: Deadline) -> Iterator[Page]:
        seen: set[int] = set()
        empty = 0
        while True:
            url, page = self.fetch(call, deadline)
            if not isinstance(page.get(member), list):
                raise SiteError(Status.ERROR, f"its reply has no {member}")
            link = next((x for x in links_in(page, url) if x["rel"] == "next"), None)
            yield Page([x for x in page[member] if isinstance(x, dict)], _total(page), not link)
            if not link:
                return
            seen.add(hash(repr(call)))
            call, empty = _following(call, link), 0 if page[member] else empty + 1
            if hash(repr(call)) in seen or empty > _MAX_EMPTY_PAGES:
                raise SiteError(Status.ERROR, "its pages have no end")

    def first_pages(self, parameters: Json, deadline: Deadline) -> Iterator[Page]:
        for call in self.calls(parameters, deadline):
            yield next(self.pages(call, "features", deadline))

    def fetch(self, call: Call, deadline: Deadline) -> tuple[str, Json]:
        """The address that answered, and its reply."""
        body = None if call.body is None else jsontext.dumps(call.body)
        theirs = {
            n: as_text(v) for n, v in (call.headers or {}).items() if n.lower() not in _NOT_THEIRS
        }
        return self._connection.request(call.url, _document, deadline, body, _HEADERS | theirs)


def is_landing_page(response: Response) -> bool:
    """Whether it is that of an API, and not a file of records or a static catalog."""
    with suppress(ValueError, SiteError):
        if isinstance(page := jsontext.loads(response.read(_MAX_LANDING_BYTES)), dict):
            rels = {link["rel"] for link in links_in(page, response.url)}
            is_said_apart = "conformsTo" not in page and "conformance" in rels
            return "features" not in page and (is_said_apart or bool(_classes(page) & _SEARCHABLE))
    return False


def _classes(landing: Json) -> set[str]:
    classes = map(as_text, _list(landing.get("conformsTo")))
    return {text.rpartition("/")[2] for text in classes if "stacspec.org" in text}


def _document(response: Response) -> tuple[str, Json]:
    data = response.read(MAX_PAGE_BYTES)
    try:
        if isinstance(document := jsontext.loads(data), dict):
            return response.url, document
    except ValueError:
        if data[:1] in b"{" and "Content-Length" not in response.headers:
            raise CutShortError from None
    raise RejectedError(Status.ERROR, "its reply is not a JSON object")


def _list(value: object) -> list[Any]:
    return value if isinstance(value, list) else []


def _total(page: Json) -> int | None:
    context = page.get("context")
    total = page.get("numberMatched", isinstance(context, dict) and context.get("matched"))
    return total if type(total) is int and total >= 0 else None


def links_in(document: Json, base: str) -> Iterator[Json]:
    for link in _list(document.get("links")):
        if isinstance(link, dict) and isinstance(link.get("href"), str):
            with suppress(ValueError):
                named = {
                    "rel": as_text(link.get("rel")),
                    "method": as_text(link.get("method") or "GET").upper(),
                }
                yield link | named | {"href": urljoin(base, link["href"])}


def _following(call: Call, link: Json) -> Call:
    body: Json = link["body"] if isinstance(link.get("body"), dict) else {}
    headers: Json = link["headers"] if isinstance(link.get("headers"), dict) else {}
    if link.get("merge"):
        body, headers = (call.body or {}) | body, (call.headers or {}) | headers
    return Call(
        link["href"], body or call.body or {} if link["method"] == "POST" else None, headers or None
    )


def _with_query(url: str, parameters: Json) -> str:
    def text(name: str, value: Any) -> str:
        if name == "sortby":
            return ",".join("-" * (term["direction"] == "desc") + term["field"] for term in value)
        return ",".join(map(str, value)) if isinstance(value, list) else as_text(value)

    return (
        url
        + "?&"["?" in url]
        + urlencode({name: text(name, value) for name, value in parameters.items()})
    )
