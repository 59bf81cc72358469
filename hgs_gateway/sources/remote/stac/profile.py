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
from hgs_gateway.sources.remote.stac.api import Api, NotStacError, TooManyError
from hgs_gateway.sources.remote.stac.dialect import Dialect
from hgs_gateway.sources.remote.stac.documents import is_landing_page

_SECONDS_TO_IDENTIFY = 10


@dataclass
class ProfiledApi:
    """An API, with all that has been learnt of it."""

    api: Api
    dialect: Dialect
    collections: dict[str, Json]
    layout: Layout
    profile: TableProfile


def is_file(origin: Origin) -> bool:
    """Ask a server whether an address is that of a file, and not of an API.

    A server that is away is taken for an API, which is served once it is back.
    """
    try:
        connection, url = connect(origin, is_patient=False)
        return not connection.request(url, is_landing_page, Deadline(_SECONDS_TO_IDENTIFY))
    except RejectedError:
        return True
    except (SiteError, SourceError, TooSlowError):
        return False


def reach(origin: Origin, deadline: Deadline, *, is_patient: bool = False) -> Api:
    """Open the API that a catalogue names.

    Raises SourceError if it is not a STAC API, and SiteError if it does not answer.
    """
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
    """Return the collections that a catalogue covers, by id: the one that it names, or all."""
    wanted = origin.settings.collection or api.collection
    if wanted:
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
    if wanted:
        hint = did_you_mean(wanted, known)
        raise SourceError(f"{label(origin)}: there is no collection {wanted!r}{hint}")
    return known


def profile(origin: Origin, api: Api, deadline: Deadline) -> ProfiledApi:
    """Sample an API's items, and lay out its catalogue from them and the settings."""
    settings = origin.settings
    collections = collections_of(origin, api, deadline)
    dialect = Dialect(api, settings.collection or api.collection, deadline)
    rows = [stac.item_row(item, "") for item in dialect.sample]

    columns = list(stac.COLUMNS)
    columns += [name for row in rows for name in row.cells]
    # Properties have no fixed set, so any that the settings name is taken to exist.
    columns += [*(settings.columns or ()), *(settings.text or ())]
    columns += [attribute.column for attribute in settings.attributes or () if attribute.column]
    table_profile = TableProfile(list(dict.fromkeys(columns)), rows, known=stac.FIELDS)

    if settings.attributes is None:  # Only the collections can be listed in full.
        has_choice = len(collections) > 1 and "collection" in (settings.columns or stac.COLUMNS)
        by_collection = ObjectSettings(name="collection", column="collection")
        settings = replace(settings, attributes=(by_collection,) if has_choice else ())
    layout = resolve(origin.name, settings, table_profile)
    return ProfiledApi(api, dialect, collections, layout, table_profile)
