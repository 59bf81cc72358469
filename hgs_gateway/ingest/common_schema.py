"""Serve tables with different columns as one catalogue.

Each kind of table has its own columns found, and its rows are rewritten under common names.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from hgs_gateway.config.settings import TEXT_ROLES, CatalogueSettings, Fields
from hgs_gateway.ingest.detect.columns import resolve
from hgs_gateway.ingest.detect.doubts import require_clear, unclear
from hgs_gateway.ingest.detect.survey import HANDFUL, Survey
from hgs_gateway.ingest.mapper import Mapper
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.text import as_text
from hgs_gateway.model.time import Period

COMMON = Fields(
    id="id", uri="url", title="title", description="description", keywords="keywords",
    creator="creator", type="type", modified="modified", footprint="geometry", time=("period",),
)  # fmt: skip
_NAMES = (*(getattr(COMMON, role) for role in TEXT_ROLES), "modified", "geometry", "period")
_SAMPLE = 50


class CommonSchema:
    """Raises ConfigError if the table leaves something unclear that the settings do not say."""

    def __init__(self, name: str, settings: CatalogueSettings, survey: Survey) -> None:
        def has(column: str) -> bool:
            return column in survey.names

        own = replace(
            settings,
            columns=settings.columns and tuple(filter(has, settings.columns)),
            fields=Fields(),
            time_formats={column: f for column, f in settings.time_formats.items() if has(column)},
            attributes=(),
            text=(),
        )
        # Settings about coordinates are for the tables that need them, and would spoil the others.
        layout = resolve(name, replace(own, swap_axes=False), survey)
        if unclear(name, layout, survey):
            layout = resolve(name, replace(own, fields=Fields(crs=settings.fields.crs)), survey)
        require_clear(name, layout, survey)
        self._layout = layout
        self.located, self.dated = layout.located, layout.dated
        self.is_catalogue = self.located or self.dated
        self.spent = {column for role in vars(layout.fields) for column in layout.columns_of(role)}
        self.survey = replace(
            survey, sample=list(self.translated(survey.sample[:_SAMPLE], Report()))
        )

    def translated(self, rows: Iterable[Row], report: Report) -> Iterator[Row]:
        mapper = Mapper(self._layout, report)
        for row in rows:
            r = mapper.read(row)
            modified = None if r.modified is None else Period(r.modified, r.modified)
            texts = r.id, r.uri, r.title, r.description, as_text(r.keywords), r.creator, r.type
            common = *texts, modified, r.footprint, list(r.periods) or r.period
            yield Row(
                row.cells | dict(zip(_NAMES, common, strict=True)), row.place, "", row.document
            )


def mixed_survey(translators: list[CommonSchema]) -> Survey:
    surveys = [translator.survey for translator in translators]
    names = list(dict.fromkeys([*_NAMES, *(name for survey in surveys for name in survey.names)]))
    few = {}
    for name in set(names) - set(_NAMES):
        having = [survey.few.get(name) for survey in surveys if name in survey.names]
        values = set().union(*filter(None, having))
        if None not in having and len(values) <= HANDFUL:
            few[name] = values
    hidden = set().union(*(translator.spent for translator in translators)) - set(_NAMES)
    sample = [row for survey in surveys for row in survey.sample]
    known = COMMON if any(t.located for t in translators) else replace(COMMON, footprint="")
    known = known if any(t.dated for t in translators) else replace(known, time=())
    return Survey(names, sample, few, known=known, hidden=hidden, always=set(_NAMES))
