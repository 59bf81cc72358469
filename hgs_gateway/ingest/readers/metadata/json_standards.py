"""Tell which standard a record in JSON follows."""

from collections.abc import Callable
from typing import Any, NamedTuple

from hgs_gateway.ingest.readers.metadata import ckan, cmr, dcat, geoblacklight, landsat, umm
from hgs_gateway.ingest.rows import Cells

Standard = Callable[[dict[str, Any]], Cells]
"""Makes the common cells from a record in one standard."""


class _Signature(NamedTuple):
    """How the records of one standard are recognised."""

    standard: Standard
    keys: set[str]
    """A record must have at least one of these."""
    confirm: Callable[[dict[str, Any]], bool] | None = None
    """A further test, where an ordinary table might have such a key too."""


_SIGNATURES = (
    _Signature(umm.cells, {"umm", "GranuleUR", "EntryTitle"}, umm.is_record),
    _Signature(landsat.cells, set(landsat.ROOTS)),
    _Signature(geoblacklight.cells, {"dct_title_s", "dc_title_s"}),
    _Signature(cmr.cells, {"time_start", "original_format"}, cmr.is_entry),
    _Signature(ckan.cells, {"metadata_modified", "metadata_created"}, ckan.is_dataset),
    _Signature(
        dcat.cells, {"@type", "accessLevel", "distribution", "landingPage"}, dcat.is_dataset
    ),
)
_ALL_KEYS = frozenset(key for signature in _SIGNATURES for key in signature.keys)


def standard_of(item: object) -> Standard | None:
    """Return the standard that a value follows, or None if it follows none."""
    if not isinstance(item, dict) or _ALL_KEYS.isdisjoint(item):
        return None
    for standard, keys, confirm in _SIGNATURES:
        if not keys.isdisjoint(item) and (confirm is None or confirm(item)):
            return standard
    return None
