"""Serve tables with different columns as one catalogue.

Each kind of table has a layout of its own, and its rows are rewritten under common names.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from hgs_gateway.config.settings import TEXT_ROLES, CatalogueSettings, Fields
from hgs_gateway.ingest.detect.ambiguities import require_clear, unclear
from hgs_gateway.ingest.detect.choices import keeping_remarks, settings_keeping
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.profile import HANDFUL, TableProfile
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.ingest.mapping.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.time import Period

COMMON = Fields(
    id="id", uri="url", title="title", description="description", keywords="keywords",
    creator="creator", type="type", modified="modified", footprint="geometry", time=("period",),
)  # fmt: skip
COMMON_NAMES = (*(getattr(COMMON, role) for role in TEXT_ROLES), "modified", "geometry", "period")
_SAMPLE = 50


def own_layout(
    name: str, settings: CatalogueSettings, profile: TableProfile, earlier: Layout | None = None
) -> Layout:
    """Raises ConfigError if the table leaves something unclear that the settings do not say."""

    def has(column: str) -> bool:
        return column in profile.names

    own = replace(
        settings,
        columns=settings.columns and tuple(filter(has, settings.columns)),
        fields=Fields(),
        time_formats={column: f for column, f in settings.time_formats.items() if has(column)},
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
    return keeping_remarks(layout, earlier)


def without_borrowed_times(layouts: dict[str, Layout]) -> dict[str, Layout]:
    """A column that only says when some records were modified does not date the others."""
    modified = {
        (own.fields.modified,)
        for own in layouts.values()
        if own.dated and own.fields.time != (own.fields.modified,)
    }
    return {
        kind: replace(own, fields=replace(own.fields, time=(), modified=own.fields.time[0]))
        if own.fields.time and own.fields.time in modified and not own.fields.start
        else own
        for kind, own in layouts.items()
    }


def spent(layout: Layout) -> set[str]:
    """The columns of a kind that are published only under their common names."""
    return {*layout.role_columns} - {*COMMON_NAMES}


def translated(layout: Layout, rows: Iterable[Row], report: Report) -> Iterator[Row]:
    mapper = Mapper(layout, report)
    for row in rows:
        r = mapper.read(row)
        modified = None if r.modified is None else Period(r.modified, r.modified)
        texts = r.id, r.uri, r.title, r.description, as_text(r.keywords), r.creator, r.type
        common = *texts, modified, r.footprint, list(r.periods) or r.period
        yield Row(
            row.cells | dict(zip(COMMON_NAMES, common, strict=True)), row.place, "", row.document
        )


def mixed_profile(kinds: Sequence[tuple[Layout, TableProfile]]) -> TableProfile:
    layouts, profiles = zip(*kinds, strict=True)
    names = list(
        dict.fromkeys([*COMMON_NAMES, *(name for profile in profiles for name in profile.names)])
    )
    few = {}
    for name in set(names) - set(COMMON_NAMES):
        having = [profile.few.get(name) for profile in profiles if name in profile.names]
        values = set().union(*filter(None, having))
        if None not in having and len(values) <= HANDFUL:
            few[name] = values
    hidden = set().union(*map(spent, layouts))
    sample = [r for layout, s in kinds for r in translated(layout, s.sample[:_SAMPLE], Report())]
    known = COMMON if any(each.located for each in layouts) else replace(COMMON, footprint="")
    known = known if any(each.dated for each in layouts) else replace(known, time=())
    mixed = TableProfile(names, sample, few, known=known, hidden=hidden, always=set(COMMON_NAMES))
    mixed.declares_types = any(profile.declares_types for profile in profiles)
    return mixed
