"""Include the other sites of the operator's directory in a search. A visitor can name no other."""

from contextlib import closing, suppress
from urllib.parse import urlsplit

from hgs_gateway.client.criteria import ClientCriteria
from hgs_gateway.client.federation import federate
from hgs_gateway.client.session import DirectoryEntry, Session
from hgs_gateway.errors import UnavailableError
from hgs_gateway.http.outcomes import Outcome
from hgs_gateway.model.record import Listed
from hgs_gateway.protocols.common.search_request import SearchRequest

MAX_SECONDS = 8


def search_elsewhere(asked: SearchRequest, limit: int) -> tuple[list[Listed], list[Outcome]]:
    """Return the first `limit` records of each other site, in order, and how each answered."""
    site = asked.site
    criteria = asked.criteria
    asked.search.become_long()
    entries = [
        DirectoryEntry(
            other.name or key, other.description, other.directory, other.search, other.explain
        )
        for key, other in site.other_sites.items()
    ]
    # Their directories may lead anywhere, but not into the network that this server stands in.
    listed_hosts = {
        urlsplit(url).hostname or ""
        for entry in entries
        for url in entry.directories + entry.searches + entry.explains
    }
    wanted = ClientCriteria(
        criteria.box,
        criteria.after,
        criteria.before,
        tuple(criteria.texts),
        _object_names(asked),
        limit,
    ).asking(criteria)
    seconds = min(MAX_SECONDS, site.settings.search_seconds)
    with closing(Session(seconds, listed_hosts)) as session:
        records, outcomes, *_ = federate(session, entries, wanted)
    return records, outcomes


def _object_names(asked: SearchRequest) -> tuple[str, ...]:
    """Return the search's Explain objects by name, since ids mean something only to this site."""
    names = {id: str(id) for id in asked.criteria.objects}
    if not names:
        return ()
    for catalogue in asked.catalogues:
        with suppress(UnavailableError):
            for root in catalogue.attributes():
                for item in root.walk():
                    if item.id in names:
                        names[item.id] = root.name if item is root else f"{root.name}={item.name}"
    return tuple(names.values())
