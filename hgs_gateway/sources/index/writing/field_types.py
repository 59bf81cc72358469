"""Find each field's type across a version's segments, as one build of all their records would."""

from collections.abc import Sequence
from dataclasses import replace

from hgs_gateway.ingest.detect.types import TypeGuess, common_type
from hgs_gateway.ingest.layout import Layout
from hgs_gateway.model.fields import DataType, FieldType
from hgs_gateway.sources.index.segment import Segment
from hgs_gateway.sources.index.writing.statistics import SegmentStatistics, live_cells

_MAX_SPELLINGS_COMPARED = 2000
"""A column with more values than this is of measurements, and too slow to read at each update."""


def with_types(
    layout: Layout, segments: Sequence[Segment], statistics: Sequence[SegmentStatistics]
) -> Layout:
    """Return a layout with the types that its fields have in some segments."""
    types = dict(layout.types)
    if layout.typing != "columns":  # A column that has lost all its values has lost its type too.
        types.update((name, DataType.TEXT) for name in layout.other_columns() if name in types)

    for name in dict.fromkeys(name for each in statistics for name in each.types):
        having = [each for each in statistics if name in each.types]
        types[name] = _common_type(name, having, is_typed=layout.typing != "none")
        is_read_as_number = layout.typing == "none" and types[name].element is FieldType.NUMBER
        if is_read_as_number and len(having) > 1 and _spellings_clash(name, segments):
            types[name] = DataType.of(FieldType.TEXT, is_list=types[name].is_list)

    has_own_datetimes = any(each.has_own_datetimes for each in statistics)
    return replace(layout, types=types, has_own_datetimes=has_own_datetimes)


def _common_type(name: str, having: Sequence[SegmentStatistics], *, is_typed: bool) -> DataType:
    """Return a field's type in the segments that have it. Empty lists fit any type of member."""
    types = [DataType(each.types[name]) for each in having if not each.has_only_empty_lists(name)]
    if not types:
        return DataType.LIST_OF_TEXT
    common = common_type(types, is_typed=is_typed)
    has_empty_lists = len(types) < len(having)
    return DataType.of(common.element, is_list=common.is_list or has_empty_lists)


def _spellings_clash(name: str, segments: Sequence[Segment]) -> bool:
    """Tell whether segments spell one number in two ways, as the versions 2.1 and 2.10 would be."""
    columns = {}
    for segment in segments:
        if column := segment.file.store.column(name):
            columns[segment] = column
    if sum(column.size for column in columns.values()) > _MAX_SPELLINGS_COMPARED:
        return False
    guess = TypeGuess(is_typed=False)
    for segment, column in columns.items():
        guess.add(live_cells(segment, column))
    return not guess.is_empty and guess.data_type.element is FieldType.TEXT
