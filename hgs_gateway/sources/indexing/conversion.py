"""Rewrite an index of format 1 in today's format, for when its source cannot be read."""

from dataclasses import replace
from itertools import islice

from hgs_gateway.config.origin import Origin
from hgs_gateway.ingest.detect.types import records_have_types
from hgs_gateway.ingest.report import Report
from hgs_gateway.sources.index.storage.file_format import Meta
from hgs_gateway.sources.index.version import Version
from hgs_gateway.sources.index.writing.draft import Draft
from hgs_gateway.sources.index.writing.install import install
from hgs_gateway.sources.indexing import facts

_SAMPLE_SIZE = 1000


def convert(origin: Origin, old: Version) -> Meta:
    """Put in place a new index of an old one's own records, and return what it says of itself."""
    (segment,) = old.segments
    sample = list(islice(segment.records(), _SAMPLE_SIZE))
    is_typed = records_have_types(sample, is_database=origin.is_database)
    layout = replace(old.meta.layout, typing="values" if is_typed else "none")

    draft = Draft(origin.index_path, old, layout)
    draft.build((("", record) for record in segment.records()), are_told_apart=True)
    meta = facts.meta_of(draft, origin, Report(), old.meta.made_from)
    return install(draft, replace(meta, report=old.meta.report), old.collections(), state={})
