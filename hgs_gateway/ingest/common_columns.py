"""Serve unlike tables as one catalogue.

Each kind of table has a layout of its own, and its rows are rewritten under common names.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hgs_gateway.config.settings import TEXT_ROLES, CatalogueSettings, Fields
from hgs_gateway.ingest.detect.ambiguities import require_clear, unclear
from hgs_gateway.ingest.detect.choices import keeping_notices, settings_keeping
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.profile import HANDFUL, TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Period

COMMON = Fields(
    id="id",
    uri="url",
    title="title",
    description="description",
    keywords="keywords",
    creator="creator",
    type="type",
    modified="modified",
    footprint="geometry",
    time=("period",),
)
COMMON_NAMES = (*(getattr(COMMON, role) for role in TEXT_ROLES), "modified", "geometry", "period")
_SAMPLE_OF_A_KIND = 50
_SAME_PART = {"time": "start", "longitude": "west", "latitude": "south"}
"""Roles whose columns are asked for as the same part of a record."""


def own_layout(
    name: str, settings: CatalogueSettings, profile: TableProfile, earlier: Layout | None = None
) -> Layout:
    """Return the layout of one kind of table by itself.

    Raises ConfigError if the table leaves something unclear that the settings do not say.
    """
    own = replace(
        settings,
        columns=settings.columns and tuple(c for c in settings.columns if c in profile.names),
        fields=Fields(),
        time_formats={c: f for c, f in settings.time_formats.items() if c in profile.names},
        attributes=(),
        text=(),
    )
    own = settings_keeping(own, earlier, profile)
    # Settings about coordinates are for the tables that need them, and would spoil the others.
    layout = resolve(name, replace(own, swap_axes=False), profile)
    if unclear(name, layout, profile):
        fields = replace(own.fields, crs=settings.fields.crs)
        layout = resolve(name, replace(own, fields=fields), profile)
    require_clear(name, layout, profile)
    return keeping_notices(layout, earlier)


def demote_modification_times(layouts: dict[str, Layout]) -> dict[str, Layout]:
    """Return the layouts with no record dated by when it was last modified.

    A table with no real time may take a column such as ``updated`` for one. If another table has
    a real time, and has that column as its time of modification, it is only that in both.
    """
    modification_columns = {
        (layout.fields.modified,)
        for layout in layouts.values()
        if layout.dated and layout.fields.time != (layout.fields.modified,)
    }
    mended = dict(layouts)
    for kind, layout in layouts.items():
        fields = layout.fields
        if fields.time and fields.time in modification_columns and not fields.start:
            (column,) = fields.time
            mended[kind] = replace(layout, fields=replace(fields, time=(), modified=column))
    return mended


def renamed_columns(layout: Layout) -> set[str]:
    """Return the columns of a kind whose values go into records under common names."""
    return set(layout.role_columns).difference(COMMON_NAMES)


def roles_by_own_name(layouts: Sequence[Layout]) -> dict[str, str]:
    """Return the role of each renamed column, so that it can still be asked for by its own name.

    One that has different roles in different kinds is left out.
    """
    roles: dict[str, set[str]] = {}
    for layout in layouts:
        for role, column in layout.whole_columns().items():
            if column in layout.columns and column not in COMMON_NAMES:
                roles.setdefault(column, set()).add(_SAME_PART.get(role, role))
    return {column: found.pop() for column, found in sorted(roles.items()) if len(found) == 1}


def translated(layout: Layout, rows: Iterable[Row], report: Report) -> Iterator[Row]:
    """Yield the rows of one kind, each with its roles' values added under the common names."""
    mapper = Mapper(layout, report)
    for row in rows:
        record = mapper.read(row)
        modified = record.modified
        common = {
            "id": record.id,
            "url": record.uri,
            "title": record.title,
            "description": record.description,
            "keywords": as_text(record.keywords),
            "creator": record.creator,
            "type": record.type,
            "modified": None if modified is None else Period(modified, modified),
            "geometry": record.footprint,
            "period": list(record.periods) or record.period,
        }
        yield Row(row.cells | common, row.place, "", row.document)


def few_values_in(profiles: Sequence[TableProfile], names: Iterable[str]) -> dict[str, set[str]]:
    """Return the values of each column that has only a handful in all the kinds together."""
    few = {}
    for name in names:
        having = [profile for profile in profiles if name in profile.names]
        if all(name in profile.few for profile in having):
            values = {value for profile in having for value in profile.few[name]}
            if len(values) <= HANDFUL:
                few[name] = values
    return few


def mixed_profile(kinds: Sequence[tuple[Layout, TableProfile]]) -> TableProfile:
    """Return the profile of the one table that some unlike kinds make, once they are translated."""
    layouts = [layout for layout, _ in kinds]
    profiles = [profile for _, profile in kinds]
    own_names = [name for profile in profiles for name in profile.names if name not in COMMON_NAMES]
    own_names = list(dict.fromkeys(own_names))
    sample: list[Row] = []
    for layout, profile in kinds:
        sample += translated(layout, profile.sample[:_SAMPLE_OF_A_KIND], Report())

    known = COMMON
    if not any(layout.located for layout in layouts):
        known = replace(known, footprint="")
    if not any(layout.dated for layout in layouts):
        known = replace(known, time=())
    return TableProfile(
        [*COMMON_NAMES, *own_names],
        sample,
        few_values_in(profiles, own_names),
        known=known,
        hidden={name for layout in layouts for name in renamed_columns(layout)},
        always=set(COMMON_NAMES),
        declares_types=any(profile.declares_types for profile in profiles),
    )
