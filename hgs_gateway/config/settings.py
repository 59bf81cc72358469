"""Every setting, declared once. A field's name is its key, and its type is what the file must hold.

docs/configuration.md describes each one, and a test holds it to that.
"""

from dataclasses import dataclass, field
from pathlib import Path

from hgs_gateway.model.lazy import LazyPattern

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Fields:
    """Which column plays which part. None is found from the data; an empty value is left unused."""

    id: str | None = None
    uri: str | None = None
    title: str | None = None
    description: str | None = None
    keywords: str | None = None
    creator: str | None = None
    type: str | None = None
    modified: str | None = None

    footprint: str | None = None
    bbox: str | None = None
    corners: tuple[tuple[str, ...], ...] | None = None
    west: str | None = None
    south: str | None = None
    east: str | None = None
    north: str | None = None
    longitude: str | None = None
    latitude: str | None = None
    crs: str | None = None

    time: tuple[str, ...] | None = None
    start: tuple[str, ...] | None = None
    end: tuple[str, ...] | None = None


TEXT_ROLES = ("id", "uri", "title", "description", "keywords", "creator", "type")
BOUNDS_ROLES = ("west", "south", "east", "north")
PLACE_ROLES = ("footprint", "bbox", "corners", *BOUNDS_ROLES, "longitude", "latitude")
TIME_ROLES = ("time", "start", "end")
TIME_FORMATS = (
    "day-first", "month-first", "day", "year", "day-of-year", "compact", "excel",
    "seconds", "milliseconds", "microseconds",
)  # fmt: skip
PACKINGS = ("DDMMSS", "DDMM")
# A time format may end in the zone of the values that name none, as in "day-first +05:30".
# The groups are the sign, the hours and the minutes.
OFFSET = LazyPattern(r"(?:^| )([-+])([01]\d):([0-5]\d)$")


@dataclass(frozen=True, kw_only=True)
class ObjectSettings:
    """An Explain object. One with no test and no objects gets a child for each value it finds."""

    name: str
    id: int | None = None
    description: str = ""
    uri: str = ""
    column: str = ""
    values: tuple[str | float, ...] = ()
    min: float | None = None
    max: float | None = None
    below: float | None = None
    objects: tuple["ObjectSettings", ...] = ()

    @property
    def is_range(self) -> bool:
        return (self.min, self.max, self.below) != (None, None, None)

    @property
    def lists_values(self) -> bool:
        """Whether it gets a child for each value of its column."""
        return not (self.values or self.is_range or self.objects)


@dataclass(frozen=True, kw_only=True)
class Described:
    """What a directory says about one of its entries."""

    name: str = ""
    description: str = ""
    uri: str = ""


@dataclass(frozen=True, kw_only=True)
class About:
    """What SDDI says of a catalogue, and Dublin Core of its records."""

    type: str = "Dataset"
    languages: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    creators: tuple[str, ...] = ()
    publisher: str = ""
    rights: str = ""
    formats: tuple[str, ...] = ()
    admin: str = ""
    date: str = ""
    categories: dict[str, str] = field(default_factory=dict)
    access_policy: str = ""
    uddi: str = ""


@dataclass(frozen=True, kw_only=True)
class AssetSettings:
    """One asset that each item is given. `href` is a template of columns."""

    href: str = ""
    type: str = ""
    title: str = ""
    roles: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class StacSettings:
    """How a catalogue's rows become STAC items."""

    properties: dict[str, str] = field(default_factory=dict)
    assets: dict[str, AssetSettings] = field(default_factory=dict)
    not_assets: tuple[str, ...] = ()
    extensions: tuple[str, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class CatalogueSettings(Described):
    """A ``[catalogues.NAME]`` table: a source, and how it is read and published."""

    source: str
    encoding: str = ""
    header_row: int | tuple[int, ...] | None = None
    keep_totals: bool | None = None
    records: str = ""
    table: str = ""
    select: str = ""
    collection: str = ""
    where: str = ""
    unique: tuple[str, ...] | None = None
    connections: int = 4
    headers: dict[str, str] = field(default_factory=dict)
    snapshot: bool = False
    refresh_seconds: int | None = None
    sweep_seconds: int | None = None
    hold_seconds: float = 300
    fields: Fields = Fields()
    time_formats: dict[str, str] = field(default_factory=dict)
    columns: tuple[str, ...] | None = None
    text: tuple[str, ...] | None = None
    attributes: tuple[ObjectSettings, ...] | None = None
    bbox_order: tuple[str, ...] = ()
    swap_axes: bool = False
    latitude_first: bool | None = None
    packed_degrees: str | None = None
    keep_unlocated: bool = False
    open_ends: bool = True
    allow: tuple[str, ...] | None = None
    users: tuple[str, ...] | None = None
    about: About = About()
    stac: StacSettings = StacSettings()
    vocabulary: str = ""


@dataclass(frozen=True, kw_only=True)
class CollectionSettings(Described):
    """A ``[collections.NAME]`` table: a further directory, with its members' names."""

    catalogues: tuple[str, ...] = ()
    collections: tuple[str, ...] = ()
    sites: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class OtherSite(Described):
    """A ``[sites.NAME]`` table: somebody else's site, and the addresses of its services."""

    directory: tuple[str, ...] = ()
    search: tuple[str, ...] = ()
    explain: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class SiteSettings(Described):
    """The ``[site]`` table: what holds for the whole gateway."""

    name: str = "HGS gateway"
    url: str = ""
    trusted_proxies: tuple[str, ...] = ()
    cache_seconds: int = 300
    max_records: int | None = None
    search_seconds: float = 30
    count_seconds: float = 2
    long_searches: int = 24
    tiles: str = ""
    tiles_credit: str = ""
    previews: bool = True
    protocols_off: tuple[str, ...] = ()
    registry: tuple[str, ...] = ()
    admin_email: str = ""
    xquery: bool = False
    xquery_records: int = 1000

    def capped(self, count: int) -> int:
        """Return a number of records, or the most that one reply may have if that is fewer."""
        return min(count, self.max_records or count)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The whole of ``hgs.toml``. `users` has each user's password hash, by name."""

    format: int = FORMAT
    site: SiteSettings = SiteSettings()
    catalogues: dict[str, CatalogueSettings] = field(default_factory=dict)
    collections: dict[str, CollectionSettings] = field(default_factory=dict)
    sites: dict[str, OtherSite] = field(default_factory=dict)
    users: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Config:
    """Settings, and the file they came from. There is none when sources are served as they are."""

    settings: Settings
    path: Path | None = None

    @property
    def folder(self) -> Path:
        """Where relative paths start."""
        return self.path.parent if self.path else Path.cwd()
