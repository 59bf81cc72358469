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

_MAX_MENU_CATALOGUES = 10  # A search of more has menus and sliders only if it uses one.
_MAX_START = 100_000
_MAX_START_DIGITS = 9
_PAGE_ONLY_PARAMETERS = ("start", "back", "overview")  # An HGS search does not know these.
_PAGING_PARAMETERS = ("cursor", "page", "start", "back")


class Visit:
    """One request for the search page. `key` names its catalogue or collection, if it has one."""

    def __init__(self, site: Site, request: Request, key: str | None) -> None:
        self.site = site
        self.request = request
        self.key = key
        selection = site.searchable(key)
        self.name = selection.name
        self.catalogues = selection.catalogues
        self.given = _given_parameters(request)
        """The values of each parameter that is not blank, by its name in lower case."""
        has_controls = len(self.catalogues) <= _MAX_MENU_CATALOGUES or any(
            is_choice(name) for name in self.given
        )
        self.controls = Controls(self.catalogues if has_controls else ())
        start = self.value("start")[:_MAX_START_DIGITS]
        self.start = min(int(start), _MAX_START) if start.isdecimal() else 0
        """How many records come before this page."""

    def value(self, name: str) -> str:
        """Return a parameter's first value, or '' if it was not given."""
        return self.given[name][0] if name in self.given else ""

    def end(self) -> Cursor | None:
        """Return the cursor of a "Previous" link, just before which this page ends."""
        if not self.value("back"):
            return None
        try:
            return read_cursor(self.value("back"))
        except ValueError:
            raise RequestError("This link to an earlier page is damaged. Search again.") from None

    def asked(self, search: Search, without: str = "") -> SearchRequest:
        """Return the visit as an HGS search, in which the menus and sliders are a filter.

        `without` names a parameter to leave out.
        """
        given = {name: values for name, values in self.given.items() if name != without}
        parameters = {
            name: values
            for name, values in given.items()
            if not is_choice(name) and name not in _PAGE_ONLY_PARAMETERS
        }
        parameters["filter"] = [self.controls.filter(given)]
        request = replace(self.request, query=urlencode(parameters, doseq=True).encode(), body=b"")
        return SearchRequest(self.site, request, self.key, search)

    def address(self, changes: dict[str, list[str]]) -> str:
        """Return the address of this search with some parameters changed. No values removes one.

        It leads to the first page, unless the changes name another.
        """
        return self.address_in(self.key, changes)

    def address_in(self, key: str | None, changes: dict[str, list[str]]) -> str:
        """Return what `address` does, but for another catalogue, a collection or the whole site."""
        kept = {
            name: values for name, values in self.given.items() if name not in _PAGING_PARAMETERS
        }
        query = urlencode(kept | changes, doseq=True)
        address = self.request.addresses.search(key)
        return f"{address}?{query}" if query else address


def _given_parameters(request: Request) -> dict[str, list[str]]:
    """Return each parameter's values that are not blank, by its name in lower case."""
    given: dict[str, list[str]] = {}
    for spelling, value in request.parameters():
        name = spelling.strip().lower()
        if name == "ton":  # HGS has two names for it, and the form has a field for only one.
            name = "date_on"
        if value.strip():
            given.setdefault(name, []).append(value)
    return given
