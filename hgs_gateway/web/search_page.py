"""The search page. All of it is made here, so it works without JavaScript; that adds the map."""

from hgs_gateway.engine.search import Search
from hgs_gateway.engine.site import Site
from hgs_gateway.errors import RequestError
from hgs_gateway.http.failures import for_visitor
from hgs_gateway.http.messages import Reply, Request, whole_reply
from hgs_gateway.protocols.common.hgs_parameters import BOUNDS, DATES
from hgs_gateway.protocols.hgs.replies import Style
from hgs_gateway.protocols.hgs.writers import ExportWriter
from hgs_gateway.web.chips import chips
from hgs_gateway.web.discovery import search_linked_data
from hgs_gateway.web.downloads import MAX_MERGED, DownloadLimits, download_limits
from hgs_gateway.web.map_data import map_data
from hgs_gateway.web.notices import error_in_words, in_words
from hgs_gateway.web.overview import overview
from hgs_gateway.web.rendering import render
from hgs_gateway.web.results import PAGE_SIZE, ResultPage, federated_results, local_results
from hgs_gateway.web.takeaway import Takeaway, takeaway
from hgs_gateway.web.visit import Visit

# These parameters suit any catalogue, so a link to another catalogue keeps them.
_PORTABLE_PARAMETERS = (*BOUNDS, *DATES, "text", "words", "intersects")
# The form has no field for these, and keeps them in hidden ones.
_HIDDEN_PARAMETERS = ("text", "object", "fields", "limit")


def search_page(site: Site, request: Request, key: str | None = None) -> Reply:
    """Show the form and a page of results, for a catalogue, a collection or the whole site.

    With the parameter ``overview`` it has the summary too. The page's script fetches that once
    the list is shown.
    """
    if request.path.startswith("/search") and "format" in request.names():
        return _export_of_all_sites(site, request, key)
    visit = Visit(site, request, key)
    # The page shows as much of the following as was found before any error.
    results = ResultPage()
    notices: list[str] = []
    ways_to_repeat: Takeaway | None = None
    limits = DownloadLimits()
    summary = None
    error = ""
    try:
        with Search(site, may_be_partial=True) as search:
            asked = visit.asked(search)
            if asked.criteria.everywhere:
                results = federated_results(visit, asked, PAGE_SIZE)
            else:
                results = local_results(visit, asked)
            ways_to_repeat = takeaway(asked)
            notices = [in_words(notice) for notice in asked.all_notices()]
            limits = download_limits(asked)
        is_home_page = request.path in ("", "/")
        status = 200 if results.cards or is_home_page else 404  # As in HGS, no match is a 404.
        if "overview" in visit.given:
            summary = overview(visit)
    except RequestError as failure:  # The form comes back as it was filled in.
        status = failure.status
        error = error_in_words(for_visitor(failure))
    text = render(
        "search.html",
        request,
        results=results,
        notices=notices,
        takeaway=ways_to_repeat,
        limits=limits,
        overview=summary,
        error=error,
        map=map_data(request, (card.listed.record.footprint for card in results.cards)),
        **_form_values(visit),
    )
    style = Style.of(request)
    return whole_reply(status, style.headers(), style.encode(text), len(results.cards))


def _form_values(visit: Visit) -> dict[str, object]:
    """Return the templates' values that do not depend on what the search found."""
    site = visit.site
    return {
        "visit": visit,
        "description": _description(site, visit.key),
        "chips": list(chips(visit)),
        "orders": _orders(visit),
        "choices": _catalogue_choices(site),
        "has_other_sites": bool(site.other_sites),
        "hidden": [name for name in visit.given if name in _HIDDEN_PARAMETERS or name.isdecimal()],
        "portable_only": {name: [] for name in visit.given if name not in _PORTABLE_PARAMETERS},
        "linked_data": search_linked_data(site, visit.request.addresses, visit.key),
    }


def _export_of_all_sites(site: Site, request: Request, key: str | None) -> Reply:
    """Return a download, such as a CSV file, of a search that includes the other sites."""
    visit = Visit(site, request, key)
    with Search(site, may_be_partial=True) as search:
        asked = visit.asked(search)
        if asked.criteria.format == "urls":
            raise RequestError("format=urls lists only this site's assets. Leave out sites.")
        writer = ExportWriter(asked, asked.criteria.format or "")
        results = federated_results(visit, asked, MAX_MERGED)
    shortfalls = [str(outcome) for outcome in results.outcomes if outcome.failed]
    if results.has_more and len(results.cards) != asked.criteria.limit:
        shortfalls.append(f"Only the first {len(results.cards)} records are here.")
    export = writer.export
    text = (
        export.head()
        + export.entries(card.listed for card in results.cards)
        + export.tail("; ".join(shortfalls))
    )
    return whole_reply(200, writer.headers([]), text.encode())


def _orders(visit: Visit) -> dict[str, str]:
    """Return the labels of the sort menu, by the value of ``sort`` that each stands for."""
    orders = {"": "Newest first", "datetime": "Oldest first"}
    for slider in visit.controls.sliders.values():
        columns = list(slider.columns.values())
        column = max(columns, key=columns.count)  # The name that most of the catalogues use.
        if "," in column:
            column = f'"{column}"'
        orders[column] = f"{slider.label}, low first"
        orders[f"-{column}"] = f"{slider.label}, high first"
    given_order = ",".join(visit.given.get("sort", ()))
    orders.setdefault(given_order, f"By {given_order}")
    return orders


def _description(site: Site, key: str | None) -> str:
    """Return the operator's description of the site, collection or catalogue that is searched."""
    if key is None:
        return site.settings.description
    if key in site.collections:
        return site.collections[key].description
    return site.catalogue(key).settings.description


def _catalogue_choices(site: Site) -> list[tuple[str | None, str]]:
    """Return the key and the name of each thing that can be searched, if there is a choice."""
    if len(site.catalogues) < 2:
        return []
    choices: list[tuple[str | None, str]] = [(None, "All catalogues")]
    for key, collection in site.collections.items():
        if collection.catalogues or collection.collections:
            choices.append((key, collection.name or key))
    for key, catalogue in site.catalogues.items():
        choices.append((key, catalogue.name))
    return choices
