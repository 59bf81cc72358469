"""Turn STAC items into rows, whether they come from files, from pgstac or from an API."""

from collections.abc import Mapping
from typing import Any

from hgs_gateway.config.settings import Fields
from hgs_gateway.formats.stac_documents import address_of, as_dict
from hgs_gateway.ingest.layout import ADDRESS
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.fields import START

FIELDS = Fields(
    id="id",
    uri=ADDRESS,
    title="title",
    description="description",
    keywords="keywords",
    modified="updated",
    footprint="geometry",
    bbox="bbox",
    time=("datetime",),
    start=("start_datetime",),
    end=("end_datetime",),
)
"""The roles of an item's columns, which the standard fixes."""

# Every item's row has these properties, if only as None, so that the roles always have columns.
_BLANK_PROPERTIES: Cells = dict.fromkeys(
    ("title", "description", "keywords", "updated", "datetime", "start_datetime", "end_datetime")
)
COLUMNS = ("id", "collection", "geometry", "bbox", ADDRESS, *_BLANK_PROPERTIES)
"""The columns that every item's row has."""


def is_item(feature: Mapping[str, Any]) -> bool:
    """Tell whether a GeoJSON feature is a STAC item. Not every item states a `stac_version`."""
    if "stac_version" in feature:
        return True
    properties = feature.get("properties")
    return "assets" in feature and isinstance(properties, dict) and "datetime" in properties


def item_row(item: Mapping[str, Any], place: str) -> Row:
    """Return an item as a row, whose cells are its properties and its top-level members."""
    properties = item.get("properties")
    cells = _BLANK_PROPERTIES | (properties if isinstance(properties, dict) else {})
    for name in "id", "geometry", "bbox":
        cells[name] = item.get(name)
    cells["collection"] = item.get("collection") or cells.get("collection")
    cells[ADDRESS] = address_of(item)
    true_periods = cells.pop("hgs:dates", None)  # Another gateway gives what STAC cannot express.
    if isinstance(true_periods, list):
        cells |= {"datetime": true_periods, "start_datetime": None, "end_datetime": None}
    if cells["datetime"] and not (cells["start_datetime"] and cells["end_datetime"]):
        cells["start_datetime"] = cells["end_datetime"] = None  # STAC has no open ends.
    return Row(cells, place, "", item, FIELDS)


def has_own_datetime(row: Row) -> bool:
    """Tell whether a row is an item whose `datetime` differs from its `start_datetime`."""
    if not row.document and row.schema != FIELDS:
        return False
    properties = as_dict(row.document.get("properties")) if row.document else row.cells
    instants = set(START.read([properties.get("datetime")]))
    instants.update(START.read([properties.get("start_datetime")]))
    return len(instants) > 1
