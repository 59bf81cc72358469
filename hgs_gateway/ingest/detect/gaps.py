"""Where a format fixes the place and time, find the other columns that records keep them in.

A KML placemark, for one, may have no TimeStamp but a date among its extended data.
"""

from collections.abc import Iterator
from dataclasses import replace

from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES, CatalogueSettings
from hgs_gateway.ingest.detect.notices import DetectionCode, DetectionNotice, warning
from hgs_gateway.ingest.detect.place_columns import names_in
from hgs_gateway.ingest.detect.places import find_place
from hgs_gateway.ingest.detect.profile import ColumnProfile, TableProfile
from hgs_gateway.ingest.detect.time_names import is_clerical
from hgs_gateway.ingest.detect.times import find_time
from hgs_gateway.ingest.layout import Layout


def notices_of_gaps(
    layout: Layout, profile: TableProfile, settings: CatalogueSettings
) -> Iterator[DetectionNotice]:
    """Yield a warning if records that lack their format's place or time seem to have one elsewhere.

    Nothing is said of a place or a time that the settings give.
    """
    kinds = [("place", PLACE_ROLES, _find_place_columns), ("time", TIME_ROLES, _find_time_columns)]
    for kind, roles, find_columns in kinds:
        usual_names = [name for role in roles for name in layout.columns_of(role)]
        is_set = any(getattr(settings.fields, role) is not None for role in roles)
        if is_set or not usual_names:
            continue
        gaps = _rows_lacking(usual_names, profile)
        if not gaps.sample:
            continue
        columns = [gaps.column(name) for name in layout.columns]
        columns = [column for column in columns if column.values and not is_clerical(column)]
        if names := find_columns(columns, gaps):
            yield warning(DetectionCode.ROLE_MAY_BE_ELSEWHERE, role=kind, others=names)


def _rows_lacking(names: list[str], profile: TableProfile) -> TableProfile:
    """Return a profile of the rows that have a fixed schema, but nothing in these columns.

    STAC items are left out.
    """
    rows = [
        row
        for row in profile.sample
        if row.schema and not row.document and not any(row.cells.get(name) for name in names)
    ]
    return replace(profile, sample=rows)


def _find_place_columns(columns: list[ColumnProfile], profile: TableProfile) -> list[str]:
    choice, _ = find_place(columns, profile, is_crs_known=False, is_order_known=False)
    return names_in(choice)


def _find_time_columns(columns: list[ColumnProfile], profile: TableProfile) -> list[str]:
    own_columns = [column for column in columns if not column.means("context")]
    choice, _ = find_time(own_columns, profile, {})
    return [parts[0] for parts in choice.values()]
