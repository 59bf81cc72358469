"""Where a format fixes the place and time, find the other columns that records keep them in."""

from collections.abc import Iterator
from dataclasses import replace

from hgs_gateway.config.settings import PLACE_ROLES, TIME_ROLES, CatalogueSettings
from hgs_gateway.ingest.detect import remarks
from hgs_gateway.ingest.detect.places import find_place, names_in
from hgs_gateway.ingest.detect.profile import TableProfile
from hgs_gateway.ingest.detect.time_columns import is_clerical
from hgs_gateway.ingest.detect.times import find_time
from hgs_gateway.ingest.layout import Layout


def passed_over(
    layout: Layout, profile: TableProfile, settings: CatalogueSettings
) -> Iterator[str]:
    for what, roles in ("place", PLACE_ROLES), ("time", TIME_ROLES):
        own = [name for role in roles for name in layout.columns_of(role)]
        if not own or any(getattr(settings.fields, role) is not None for role in roles):
            continue
        rows = (row for row in profile.sample if row.schema and not row.document)
        if not (lacking := [row for row in rows if not any(map(row.cells.get, own))]):
            continue
        rest = replace(profile, sample=lacking)
        columns = [c for c in map(rest.column, layout.columns) if c.values and not is_clerical(c)]
        if what == "place":
            names = names_in(find_place(columns, rest, crs_known=False, order_known=False)[0])
        else:
            columns = [column for column in columns if not column.means("context")]
            names = [parts[0] for parts in find_time(columns, rest, {})[0].values()]
        if names:
            text = f"some records have no {what}, but may have it in {remarks.listed(names)}"
            yield remarks.doubt(text, f"the {what}'s fields")
