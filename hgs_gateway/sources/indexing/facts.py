"""What a new version says of itself, from the censuses of its segments."""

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
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.writing import statistics
from hgs_gateway.sources.index.writing.draft import Draft


def of_draft(draft: Draft, origin: Origin, findings: Report, made_from: dict[str, str]) -> Meta:
    counts, are_found = draft.counts(), origin.settings.attributes is None
    layout = statistics.types_in(draft.layout, counts)
    if are_found and not draft.is_whole and (more := tuple(_new_attributes(draft, layout))):
        layout = keeping_attributes(replace(layout, attributes=more), layout)
    report, values = statistics.report_of(layout, counts), {}
    report.include(findings.findings.values())
    for item, column in layout.objects():
        if not item.lists_values:
            continue
        values[column] = found = statistics.values_in(counts, column) or []
        if len(found) <= MAX_LISTED_VALUES:
            continue
        if not are_found:
            raise SourceError(
                f"The attribute {item.name!r} would list more than {MAX_LISTED_VALUES:,} "
                f"values of the column {column!r}. Give it `objects`, or leave it out."
            )
        listed = draft.old.meta.values.get(column, []) if draft.old else []
        values[column] = list(dict.fromkeys([*listed, *found]))[:MAX_LISTED_VALUES]
        report.warn(f"its attribute lists only {MAX_LISTED_VALUES:,} of its values", column, "")
    extent = statistics.extent_of(draft.segments, counts)
    return Meta(layout, report, values, made_from, extent=extent)


def _new_attributes(draft: Draft, layout: Layout) -> Iterator[ObjectSettings]:
    """Such as the platform, when a second one's first scene comes."""
    taken = {column for _, column in layout.objects()}
    if len(layout.attributes) >= MAX_ATTRIBUTES:
        return
    for name in set(layout.other_columns()) - taken:
        values = statistics.values_in(draft.counts(), name) or []
        if 1 < len(values) <= HANDFUL and layout.types.get(name) is DataType.TEXT:
            profile = TableProfile(
                [name], [Row({name: v}, "") for v in values * 2], {name: set(values)}
            )
            if is_useful(column := profile.column(name)):
                yield from find_attributes([column], profile)


def collections_of(draft: Draft, found: Mapping[str, Any]) -> dict[str, Any]:
    """Under the empty id goes the one that every record belongs to, if there is one."""
    if not draft.layout.keeps_documents:
        return {}
    named = statistics.values_in(draft.counts(), "collection")
    named = list(found) if named == [] else named or []
    return {**found, "": found[named[0]]} if len(named) == 1 and named[0] in found else {**found}
