"""What a page's address asks for: a search's parameters, and the page's own."""

from dataclasses import replace
from urllib.parse import urlencode

from hgs_gateway.engine.cursor import Cursor, read_cursor
from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.http.messages import Request
from hgs_gateway.protocols.common.search_request import SearchRequest
from hgs_gateway.web.controls import Controls, is_choice

_MAX_MENU_CATALOGUES = 10
_MAX_START = 100_000
_OWN = ("start", "back", "overview")
PLACE_IN_LIST = ("cursor", "page", "start", "back")


class Visit:
    def __init__(self, site: Site, request: Request, key: str | None) -> None:
        self.site, self.request, self.key = site, request, key
        self.name, self.catalogues, _ = site.searchable(key)
        self.given: dict[str, list[str]] = {}
        for spelt, value in request.parameters():
            name = spelt.strip().lower()
            if value.strip():
                self.given.setdefault("date_on" if name == "ton" else name, []).append(value)
        has_menus = len(self.catalogues) <= _MAX_MENU_CATALOGUES or any(map(is_choice, self.given))
        self.controls = Controls(self.catalogues if has_menus else ())
        start = self.value("start")[:9]
        self.start = min(int(start), _MAX_START) if start.isdecimal() else 0
        """How many records come before this page."""

    def value(self, name: str) -> str:
        return self.given.get(name, [""])[0]

    def end(self) -> Cursor | None:
        """Return the cursor of a "Previous" link, just before which this page ends."""
        if not self.value("back"):
            return None
        try:
            return read_cursor(self.value("back"))
        except ValueError:
            raise RequestError("This link to an earlier page is damaged. Search again.") from None

    def asked(self, search: Search, without: str = "") -> SearchRequest:
        """As an HGS search, in which the menus and sliders are a filter."""
        given = {name: values for name, values in self.given.items() if name != without}
        plain = {n: values for n, values in given.items() if not (is_choice(n) or n in _OWN)}
        query = urlencode(plain | {"filter": [self.controls.filter(given)]}, doseq=True)
        request = replace(self.request, query=query.encode(), body=b"")
        return SearchRequest(self.site, request, self.key, search)

    def address(self, changes: dict[str, list[str]], key: str | None = "") -> str:
        """Of the first page, unless the changes name another. `key` is another catalogue's."""
        kept = {n: values for n, values in self.given.items() if n not in PLACE_IN_LIST}
        query = urlencode(kept | changes, doseq=True)
        return f"{self.request.addresses.search(self.key if key == '' else key)}?{query}".rstrip(
            "?"
        )
