"""Reach the STAC API that a catalogue names, and work out its layout from a page of items."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlsplit

from hgs_gateway.config.credentials import escape_password, hide_password
from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.errors import SourceError, did_you_mean
from hgs_gateway.http.transport import Transport, proxy_for
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.survey import Survey
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.model.query import Query
from hgs_gateway.model.slots import Slots
from hgs_gateway.sources.remote.api import Api, Call, Json, NotStacError, RejectedError
from hgs_gateway.sources.remote.parameters import searches


@dataclass
class Remote:
    api: Api
    collection: str
    """The one that the catalogue is, or '' for all."""
    collections: dict[str, Json]
    layout: Layout
    survey: Survey
    kinds: dict[str, type]
    """`str` or `float`, for the properties that are always one or the other in the sample."""


def label(origin: Origin) -> str:
    return hide_password(origin.location).partition("?")[0]


def reach(origin: Origin, deadline: Deadline) -> Api:
    """Raises SourceError if it is not a STAC API, and SiteError if it does not answer."""
    settings = origin.settings
    if settings.table or settings.select or settings.where:
        raise SourceError(f"{label(origin)}: `table`, `select` and `where` are not for a STAC API")
    url, places = escape_password(origin.location), Slots(settings.connections)
    try:
        parts = urlsplit(url)
        Transport(deadline).remember_password(url)
    except ValueError:
        raise SourceError(f"{label(origin)} is not a valid address") from None
    host = parts.hostname or ""
    pools: dict[str, Any] = {}
    # Its links may lead anywhere, but not into the network that this server stands in.
    private_hosts = None if proxy_for(url) else {host}

    @contextmanager
    def connect(deadline: Deadline) -> Iterator[Transport]:
        refusal, seconds = TooSlowError(deadline.seconds), deadline.remaining()
        address = deadline.client.address
        with places.taken(address, refusal=refusal, seconds=seconds, check=deadline.check):
            transport = Transport(deadline, private_hosts, pools=pools)
            transport.remember_password(url)
            yield transport

    try:
        return Api(url, connect, deadline)
    except NotStacError as error:
        raise SourceError(
            f"{label(origin)} is not a STAC API: {error}. "
            "Download a file or a static catalogue to serve it."
        ) from None


def collections_of(origin: Origin, api: Api, deadline: Deadline) -> dict[str, Json]:
    wanted = origin.settings.collection or api.collection
    try:
        if wanted:
            return {wanted: api.fetch(Call(api.collection_url(wanted)), deadline)[1]}
        return api.collections(deadline)
    except RejectedError:
        pass
    try:
        known = api.collections(deadline)
    except RejectedError:  # Item search does not require them to be listed.
        return {}
    raise SourceError(
        f"{label(origin)}: there is no collection {wanted!r}{did_you_mean(wanted, known)}"
    )


def survey(origin: Origin, api: Api, deadline: Deadline) -> Remote:
    settings, collections = origin.settings, collections_of(origin, api, deadline)
    collection = settings.collection or api.collection
    (search,) = searches(api, Query(), collection, {})
    calls = api.calls(search, deadline)[:1]
    sample = [
        stac.item_row(item, "")
        for call in calls
        for item in next(api.pages(call, "features", deadline))
    ]
    # Properties have no fixed set, so any that the settings name is taken to exist.
    named = [*(settings.columns or ()), *(settings.text or ())]
    named += [item.column for item in settings.attributes or () if item.column]
    names = [*stac.COLUMNS, *(name for row in sample for name in row.cells), *named]
    found = Survey(list(dict.fromkeys(names)), sample, known=stac.FIELDS)
    if settings.attributes is None:
        is_choice = len(collections) > 1 and "collection" in (settings.columns or stac.COLUMNS)
        settings = replace(
            settings,
            attributes=(ObjectSettings(name="collection", column="collection"),) * is_choice,
        )
    types = {
        name: set(map(type, found.column(name).values))
        for name in found.names
        if name not in stac.COLUMNS
    }
    kinds: dict[str, type] = {name: str for name, seen in types.items() if seen == {str}}
    kinds |= {name: float for name, seen in types.items() if seen and seen <= {int, float}}
    return Remote(api, collection, collections, resolve(origin.name, settings, found), found, kinds)
