"""Check what settings must satisfy beyond their types, as far as can be told without the data.

Each check yields a message for each problem, which starts with the path of the setting.
"""

import re
from collections.abc import Iterator
from ipaddress import ip_network

from hgs_gateway.config.conversion import key_path
from hgs_gateway.config.locations import web_file_name
from hgs_gateway.config.passwords import is_hash
from hgs_gateway.config.settings import (
    BOUNDS_ROLES,
    OFFSET,
    PACKINGS,
    TIME_FORMATS,
    About,
    CatalogueSettings,
    Fields,
    ObjectSettings,
    OtherSite,
    Settings,
    SiteSettings,
)
from hgs_gateway.errors import did_you_mean
from hgs_gateway.model.record import DCMI_TYPES

MAX_OBJECT_ID = 2**31 - 1
_MAX_HOLD_SECONDS = 10**9
_POSITIVE_SITE_SETTINGS = (
    "max_records",
    "search_seconds",
    "count_seconds",
    "long_searches",
    "xquery_records",
)

# Each is compiled only if a setting needs it, because CGI checks the file in every request.
_WEB_ADDRESS = r"(?i)https?://[^\s/?#@]+(?:[/?#]\S*)?"  # With no user or password.
_NOT_IN_BASE_URL = r'[?#"<>\\]'
_URI = r"(?i)[a-z][a-z0-9+.-]*:\S+"
_TILE_TEMPLATE = r"(?a)https?://(?:\{s\}\.)?[\w.:-]+/\S*\{z\}\S*"
_EMAIL_ADDRESS = r"[^\s@]+@[^\s@]+\.\w+"
_VARIABLE = r"\$\{\w+\}"
_NAME = r"[^./\\][^/\\]{0,99}"
_DATE = r"[0-9]{4}-[01][0-9]-[0-3][0-9]"
_HEADER_NAME = r"(?a)[\w-]+"


def is_base_url(url: str) -> bool:
    """Tell whether a text is a web address that paths can be appended to."""
    return bool(re.fullmatch(_WEB_ADDRESS, url)) and not re.search(_NOT_IN_BASE_URL, url)


def problems_in(settings: Settings) -> Iterator[str]:
    """Yield a message for each thing that is wrong with the settings."""
    yield from _check_site(settings.site)
    if not (settings.catalogues or settings.sites):
        yield "catalogues: there is nothing to serve; add a [catalogues.NAME] table with a source"
    for key, catalogue in settings.catalogues.items():
        yield from _check_catalogue(catalogue, key_path("catalogues", key))
    for key, other_site in settings.sites.items():
        yield from _check_other_site(other_site, key_path("sites", key))
    yield from _check_access(settings)
    yield from _check_names(settings)
    yield from _check_collections(settings)


def _check_uri(uri: str, path: str) -> Iterator[str]:
    if uri and not re.fullmatch(_URI, uri):
        yield f"{path}.uri: expected a full address, such as https://example.org/about"


def _check_site(site: SiteSettings) -> Iterator[str]:
    """Check the ``[site]`` table: its name, its addresses and its limits."""
    yield from _check_uri(site.uri, "site")
    if not site.name.strip():
        yield "site.name: must not be empty"
    if site.url and not is_base_url(site.url):
        yield "site.url: expected an address such as https://example.org/hgs"
    if site.tiles and not re.fullmatch(_TILE_TEMPLATE, site.tiles):
        yield "site.tiles: expected an address such as https://tiles.example.org/{z}/{x}/{y}.png"
    yield from _check_networks(site.trusted_proxies, "site.trusted_proxies")
    for name in _POSITIVE_SITE_SETTINGS:
        value = getattr(site, name)
        if value is not None and value <= 0:
            yield f"site.{name}: must be more than 0"
    if site.admin_email and not re.fullmatch(_EMAIL_ADDRESS, site.admin_email):
        yield "site.admin_email: expected an address such as data@example.org"
    if site.cache_seconds < 0:
        yield "site.cache_seconds: must not be negative"


def _check_other_site(site: OtherSite, path: str) -> Iterator[str]:
    """Check that a ``[sites.NAME]`` table gives an address, and none with a password in it."""
    yield from _check_uri(site.uri, path)
    if not (site.directory or site.search):
        yield f"{path}: give its `directory` or `search` address"
    for name in ("directory", "search", "explain"):
        if not all(re.fullmatch(_WEB_ADDRESS, address) for address in getattr(site, name)):
            yield f"{path}.{name}: expected a full http(s) address with no password in it"


def _check_networks(networks: tuple[str, ...], path: str) -> Iterator[str]:
    for network in networks:
        try:
            ip_network(network, strict=False)
        except ValueError:
            yield f"{path}: {network!r} is not an address or a range such as 192.0.2.0/24"


def _check_access(settings: Settings) -> Iterator[str]:
    """Check who may see each catalogue, and that no user's password is written in the clear."""
    for key, catalogue in settings.catalogues.items():
        path = key_path("catalogues", key)
        yield from _check_networks(catalogue.allow or (), f"{path}.allow")
        for user in catalogue.users or ():
            if user not in settings.users:
                yield f"{path}.users: there is no {user!r} under [users]"
    for user, hashed in settings.users.items():
        if not (is_hash(hashed) or re.fullmatch(_VARIABLE, hashed)):
            yield f"{key_path('users', user)}: expected a hash from `hgs password`, not a password"


def _check_names(settings: Settings) -> Iterator[str]:
    """Check that names will do as parts of addresses and names of files, whatever their case."""
    paths_by_name: dict[str, str] = {}
    for table in ("catalogues", "collections"):
        for key in getattr(settings, table):
            path = key_path(table, key)
            if not re.fullmatch(_NAME, key) or not key.isprintable():
                yield f"{path}: a name has 1 to 100 characters, no slash, and no dot at its start"
            first_path = paths_by_name.setdefault(key.casefold(), path)
            if first_path != path:
                yield f"{path}: {first_path} has the same name"


def _check_collections(settings: Settings) -> Iterator[str]:
    """Check that each collection's members exist, and that none holds itself at any depth."""
    for key, collection in settings.collections.items():
        path = key_path("collections", key)
        yield from _check_uri(collection.uri, path)
        for table in ("catalogues", "collections", "sites"):
            known = getattr(settings, table)
            for member in getattr(collection, table):
                if member not in known:
                    yield f"{path}.{table}: there is no {member!r}{did_you_mean(member, known)}"
        if key in _collections_within(key, settings):
            yield f"{path}.collections: the collection contains itself"


def _collections_within(key: str, settings: Settings) -> set[str]:
    """Return the names of the collections that one holds, at any depth."""
    within = set()
    pending = list(settings.collections[key].collections)
    while pending:
        member = pending.pop()
        if member not in within and member in settings.collections:
            within.add(member)
            pending += settings.collections[member].collections
    return within


def _check_catalogue(catalogue: CatalogueSettings, path: str) -> Iterator[str]:
    """Check one ``[catalogues.NAME]`` table, which is at `path`."""
    yield from _check_uri(catalogue.uri, path)
    yield from _check_fields(catalogue.fields, f"{path}.fields")
    yield from _check_cell_formats(catalogue, path)
    yield from _check_about(catalogue.about, f"{path}.about")
    yield from _check_connection(catalogue, path)
    yield from _check_refreshing(catalogue, path)
    yield from _check_file_format(catalogue, path)
    yield from _check_objects(catalogue.attributes or (), f"{path}.attributes", "", {})


def _check_fields(fields: Fields, path: str) -> Iterator[str]:
    """Check that the roles which make a place together are given in full or not at all."""
    for group in (BOUNDS_ROLES, ("longitude", "latitude")):
        missing = [role for role in group if not getattr(fields, role)]
        if 0 < len(missing) < len(group):
            yield f"{path}: {', '.join(group)} go together, and {missing[0]} is missing"
    corners = fields.corners
    if corners and (len(corners) < 2 or any(len(corner) != 2 for corner in corners)):
        yield f"{path}.corners: expected two or more [longitude, latitude] column pairs"


def _check_cell_formats(catalogue: CatalogueSettings, path: str) -> Iterator[str]:
    """Check the settings that say how times and coordinates are written."""
    for column, time_format in catalogue.time_formats.items():
        is_known = OFFSET.sub("", time_format) in ("", *TIME_FORMATS)
        if not is_known and "%" not in time_format:
            setting = key_path(f"{path}.time_formats", column)
            names = ", ".join(TIME_FORMATS)
            yield f"{setting}: expected one of {names}, or a pattern such as %d/%m/%y"
    if catalogue.bbox_order and sorted(catalogue.bbox_order) != sorted(BOUNDS_ROLES):
        yield f"{path}.bbox_order: expected a list of {', '.join(BOUNDS_ROLES)}, in any order"
    if catalogue.packed_degrees and catalogue.packed_degrees not in PACKINGS:
        yield f'{path}.packed_degrees: expected "DDMMSS" or "DDMM", or "" for plain degrees'


def _check_about(about: About, path: str) -> Iterator[str]:
    if about.type not in DCMI_TYPES:
        yield f"{path}.type: expected one of {', '.join(DCMI_TYPES)}"
    if about.date and not re.fullmatch(_DATE, about.date):
        yield f'{path}.date: expected a date in quotes, such as "2020-01-31"'


def _check_connection(catalogue: CatalogueSettings, path: str) -> Iterator[str]:
    """Check how a database or an API is reached.

    A header's value must use a variable, so that no token is kept in the file.
    """
    if catalogue.table and catalogue.select:
        yield f"{path}: give `table` or `select`, not both"
    if catalogue.connections < 1:
        yield f"{path}.connections: must be more than 0"
    for name, value in catalogue.headers.items():
        if not (re.fullmatch(_HEADER_NAME, name) and re.search(_VARIABLE, value)):
            yield (
                f"{path}.headers: expected names with values from the environment, "
                'such as { Authorization = "Bearer ${TOKEN}" }'
            )


def _check_refreshing(catalogue: CatalogueSettings, path: str) -> Iterator[str]:
    """Check the intervals for updating an index, and that the source is one they apply to."""
    problem = "must be more than 0, and goes with `snapshot = true`"
    if catalogue.refresh_seconds is not None:
        # Files at an address are refreshed too, and a variable may stand for an address.
        may_be_mirrored = web_file_name(catalogue.source) or catalogue.source.startswith("${")
        if catalogue.refresh_seconds <= 0 or not (catalogue.snapshot or may_be_mirrored):
            yield f"{path}.refresh_seconds: {problem}"
    sweep_seconds = catalogue.sweep_seconds
    if sweep_seconds is not None and (sweep_seconds <= 0 or not catalogue.snapshot):
        yield f"{path}.sweep_seconds: {problem}"
    if not 0 <= catalogue.hold_seconds <= _MAX_HOLD_SECONDS:
        yield f"{path}.hold_seconds: must be from 0 to {_MAX_HOLD_SECONDS:,}"


def _check_file_format(catalogue: CatalogueSettings, path: str) -> Iterator[str]:
    """Check the settings that say how a file is read: its encoding and its header row."""
    if catalogue.encoding:
        try:
            "a".encode(catalogue.encoding)
        except (LookupError, ValueError):
            yield f"{path}.encoding: {catalogue.encoding!r} is not a known encoding, such as cp1252"
    if catalogue.header_row is not None and not _is_header_row(catalogue.header_row):
        yield f"{path}.header_row: expected a row's number, a run such as [2, 3], or 0"


def _is_header_row(rows: int | tuple[int, ...]) -> bool:
    """Tell whether it is a row's number, consecutive rows' numbers, or 0 for no header."""
    if isinstance(rows, int):
        return rows >= 0
    if not rows:
        return False
    first = rows[0]
    return first > 0 and rows == tuple(range(first, first + len(rows)))


def _check_objects(
    objects: tuple[ObjectSettings, ...], path: str, column_above: str, paths_by_id: dict[int, str]
) -> Iterator[str]:
    """Check sibling Explain objects, and their descendants.

    An object with no column has `column_above`. `paths_by_id` gathers the ids of the whole tree.
    """
    names = set()
    for index, item in enumerate(objects):
        here = f"{path}[{index}]"
        column = item.column or column_above
        yield from _check_uri(item.uri, here)
        if item.name in names:
            yield f"{here}.name: another object beside it is named {item.name!r}"
        names.add(item.name)
        if item.id is not None:
            if not 0 < item.id <= MAX_OBJECT_ID:
                yield f"{here}.id: must be from 1 to {MAX_OBJECT_ID}"
            first_path = paths_by_id.setdefault(item.id, here)
            if first_path != here:
                yield f"{here}.id: {first_path} has the same id"
        needs_column = item.values or item.is_range or not item.objects
        if needs_column and not column:
            yield f"{here}.column: missing, here and in the objects above"
        yield from _check_range(item, here)
        yield from _check_objects(item.objects, f"{here}.objects", column, paths_by_id)


def _check_range(item: ObjectSettings, path: str) -> Iterator[str]:
    if item.max is not None and item.below is not None:
        yield f"{path}: give `max` or `below`, not both"
    top = item.max if item.below is None else item.below
    if item.min is not None and top is not None and item.min > top:
        yield f"{path}.min: is more than the top of its range"
