"""Work out what a new version says of itself, from the statistics of its segments."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from hgs_gateway.config.origin import Origin
from hgs_gateway.config.settings import ObjectSettings
from hgs_gateway.errors import SourceError
from hgs_gateway.ingest.detect.choices import keeping_attributes
from hgs_gateway.ingest.detect.facets import MAX_ATTRIBUTES, find_attributes, is_useful
from hgs_gateway.ingest.detect.profile import HANDFUL, TableProfile
from hgs_gateway.ingest.layout import MAX_LISTED_VALUES, Layout
from hgs_gateway.ingest.report import Report
from hgs_gateway.ingest.rows import Row
from hgs_gateway.model.fields import DataType
from hgs_gateway.sources.index.extents import extent_of
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.writing.draft import Draft
from hgs_gateway.sources.index.writing.statistics import report_of, values_in


def meta_of(draft: Draft, origin: Origin, findings: Report, made_from: dict[str, str]) -> Meta:
    """Return a draft's types, attributes, counts and extent. Its times are left for `install`."""
    statistics = draft.statistics()
    finds_attributes = origin.settings.attributes is None
    layout = draft.typed_layout()
    if finds_attributes and not draft.is_whole:
        new_attributes = tuple(_new_attributes(draft, layout))
        if new_attributes:
            layout = keeping_attributes(replace(layout, attributes=new_attributes), layout)

    report = report_of(layout, statistics)
    report.include(findings.findings.values())
    values = _listed_values(draft, layout, report, may_cut_short=finds_attributes)
    outermost = [segment.outermost for segment in statistics]
    extent = extent_of(zip(draft.segments, outermost, strict=True))
    return Meta(layout, report, values, made_from, extent=extent)


def _listed_values(
    draft: Draft, layout: Layout, report: Report, *, may_cut_short: bool
) -> dict[str, list[str]]:
    """Return the values of each column whose attribute lists them.

    Too many are an error in an attribute that the operator configured. In one that we found, the
    list is cut short, and keeps the values that it had before.
    """
    values = {}
    for item, column in layout.objects():
        if not item.lists_values:
            continue
        found = values_in(draft.statistics(), column) or []
        if len(found) > MAX_LISTED_VALUES:
            if not may_cut_short:
                raise SourceError(
                    f"The attribute {item.name!r} would list more than {MAX_LISTED_VALUES:,} "
                    f"values of the column {column!r}. Give it `objects`, or leave it out."
                )
            before = draft.old.meta.values.get(column, []) if draft.old else []
            found = list(dict.fromkeys([*before, *found]))[:MAX_LISTED_VALUES]
            report.warn(f"its attribute lists only {MAX_LISTED_VALUES:,} of its values", column, "")
        values[column] = found
    return values


def _new_attributes(draft: Draft, layout: Layout) -> Iterator[ObjectSettings]:
    """Yield attributes for columns that an update has given a handful of values.

    The platform becomes one, for example, when a second platform's first scene comes.
    """
    if len(layout.attributes) >= MAX_ATTRIBUTES:
        return
    taken = {column for _, column in layout.objects()}
    for name in set(layout.other_columns()) - taken:
        values = values_in(draft.statistics(), name) or []
        if not 1 < len(values) <= HANDFUL or layout.types.get(name) is not DataType.TEXT:
            continue
        # Detection is shown a table that has each value twice, since it looks for repeats.
        rows = [Row({name: value}, "") for value in values * 2]
        profile = TableProfile([name], rows, {name: set(values)})
        column = profile.column(name)
        if is_useful(column):
            yield from find_attributes([column], profile)


def collections_of(draft: Draft, found: Mapping[str, Any]) -> dict[str, Any]:
    """Return the STAC collections to store, by id.

    If every record belongs to the same one, that also goes under the empty id.
    """
    if not draft.layout.keeps_documents:
        return {}
    collections = dict(found)
    named = values_in(draft.statistics(), "collection")
    if named is None:  # The records name too many to list.
        return collections
    candidates = named or list(found)
    if len(candidates) == 1 and candidates[0] in found:
        collections[""] = found[candidates[0]]
    return collections
