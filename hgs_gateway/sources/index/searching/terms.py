"""Find which of a column's terms pass a test, so that records can be picked by their codes."""

from typing import Any

import numpy

from hgs_gateway.model.deadline import Deadline
from hgs_gateway.model.search.conditions import FieldTest, In, Like, Range
from hgs_gateway.model.values.text import as_text, fold
from hgs_gateway.sources.index.storage.columns import TERMS_PER_SEARCH, Array, StoredColumn
from hgs_gateway.sources.index.storage.file_format import TERMS_PER_BLOCK


def passing_codes(column: StoredColumn, test: FieldTest, deadline: Deadline) -> range | Array:
    """Return the codes that pass a test: as a range, or as a mask over all the codes."""
    if column.is_in_order_of(test.field):
        if isinstance(test, Range):
            return column.codes_between(
                test.low,
                test.high,
                includes_low=test.includes_low,
                includes_high=test.includes_high,
            )
        if isinstance(test, In) and TERMS_PER_SEARCH * (len(test.values) - 1) < column.size:
            return _codes_of_values(column, test)

    def passes(cells: list[Any]) -> bool:
        return any(map(test.accepts, test.field.read(cells)))

    return numpy.array(column.map_cells(passes, deadline))


def _codes_of_values(column: StoredColumn, test: In) -> range | Array:
    """Look up each of a test's values by bisection, which for a few beats trying every term."""
    spans = [column.codes_between(value, value) for value in test.values]
    if len(spans) == 1:
        return spans[0]
    passes = numpy.zeros(column.size + 1, bool)
    passes[[code for span in spans for code in span]] = True
    return passes


def codes_like(column: StoredColumn, test: Like, candidates: Array, deadline: Deadline) -> Array:
    """Return a mask over all the codes, of those `candidates` whose terms fit a pattern.

    Most blocks lack the pattern's literal text altogether, and their terms are not tried.
    """
    field = test.field
    passes = numpy.zeros(column.size + 1, bool)
    passes[candidates] = True
    passes[0] &= any(test.accepts(str(value)) for value in field.default)
    # A value that is rewritten or supplied may have text that the stored term lacks.
    literal = "" if field.rewrites or field.default else fold(test.literal)
    has_several_cells = column.has_several_cells

    for number in range(column.block_count):
        first_code = 1 + number * TERMS_PER_BLOCK
        in_block = passes[first_code : first_code + TERMS_PER_BLOCK]  # This is a view, not a copy.
        if not in_block.any():
            continue
        deadline.check()
        terms = column.block(number)
        if literal not in fold(as_text(terms)):
            in_block[:] = False
            continue
        for place in numpy.flatnonzero(in_block).tolist():
            values: Any = field.read(terms[place] if has_several_cells else [terms[place]])
            in_block[place] = any(map(test.accepts, values))
    return passes
