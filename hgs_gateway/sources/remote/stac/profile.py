"""Reach the STAC API that a catalogue names, and work out its layout from a page of items."""

from contextlib import suppress
from dataclasses import dataclass, replace

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.errors import SourceError, did_you_mean
from hgs_gateway.formats.jsontext import Json
from hgs_gateway.http.outcomes import SiteError
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.deadline import Deadline, TooSlowError
from hgs_gateway.sources.remote.connection import RejectedError, connect, label
from hgs_gateway.sources.remote.stac.api import Api, NotStacError, TooManyError, is_landing_page
from hgs_gateway.sources.remote.stac.dialect import Dialect

_ASK_SECONDS = 10


@dataclass
class Remote:
    api: Api
    dialect: Dialect
    collections: dict[str, Json]
    layout: Layout
    profile: TableProfile


def is_file(origin: Origin) -> bool:
    """False for an API, and for a server that is away: an API is served once it is back."""
    try:
        connection, url = connect(origin, is_patient=False)
        return not connection.request(url, is_landing_page, Deadline(_ASK_SECONDS))
    except RejectedError:
        return True
    except (SiteError, SourceError, TooSlowError):
        return False


def reach(origin: Origin, deadline: Deadline, *, is_patient: bool = False) -> Api:
    """Raises SourceError if it is not a STAC API, and SiteError if it does not answer."""
    settings = origin.settings
    if settings.table or settings.select or settings.where:
        raise SourceError(f"{label(origin)}: `table`, `select` and `where` are not for an address")
    connection, url = connect(origin, is_patient=is_patient)
    try:
        return Api(url, connection, deadline)
    except NotStacError as error:
        raise SourceError(
            f"{label(origin)} is not a STAC API: {error}. "
            "If it is a file, end the address with a name for it, such as #scenes.csv."
        ) from None
    except TooManyError as error:
        raise SourceError(f"{label(origin)}: {error}") from None


def collections_of(
    origin: Origin, api: Api, deadline: Deadline, *, fresh: bool = False
) -> dict[str, Json]:
    if wanted := origin.settings.collection or api.collection:
        with suppress(RejectedError):
            return {wanted: api.describe(wanted, deadline)}
    try:
        known = api.collections(deadline, fresh=fresh)
    except RejectedError:  # Item search does not require them to be listed.
        return {}
    except TooManyError as error:
        if not wanted:
            raise SourceError(f"{label(origin)}: {error}") from None
        known = {}
    if not wanted:
        return known
    raise SourceError(
        f"{label(origin)}: there is no collection {wanted!r}{did_you_mean(wanted, known)}"
    )


def profile(origin: Origin, api: Api, deadline: Deadline) -> Remote:
    settings, collections = origin.settings, collections_of(origin, api, deadline)
    dialect = Dialect(api, settings.collection or api.collection, deadline)
    sample = [stac.item_row(item, "") for item in dialect.sample]
    # Properties have no fixed set, so any that the settings name is taken to exist.
    named = [*(settings.columns or ()), *(settings.text or ())]
    named += [item.column for item in settings.attributes or () if item.column]
    names = [*stac.COLUMNS, *(name for row in sample for name in row.cells), *named]
    found = TableProfile(list(dict.fromkeys(names)), sample, known=stac.FIELDS)
    if settings.attributes is None:
        is_choice = len(collections) > 1 and "collection" in (settings.columns or stac.COLUMNS)
        settings = replace(
            settings,
            attributes=(ObjectSettings(name="collection", column="collection"),) * is_choice,
        )
    return Remote(api, dialect, collections, resolve(origin.name, settings, found), found)
