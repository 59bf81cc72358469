"""STAC items as rows, whether they come from files or from pgstac."""

from collections.abc import Mapping
from typing import Any

from hgs_gateway.config.settings import Fields
from hgs_gateway.formats.stac_documents import address_of, as_dict
from hgs_gateway.ingest.layout import ADDRESS
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.fields import START

FIELDS = Fields(
    id="id", uri=ADDRESS, title="title", description="description", keywords="keywords",
    modified="updated", footprint="geometry", bbox="bbox",
    time=("datetime",), start=("start_datetime",), end=("end_datetime",),
)  # fmt: skip
_ALWAYS: Cells = dict.fromkeys(
    ("title", "description", "keywords", "updated", "datetime", "start_datetime", "end_datetime")
)
COLUMNS = ("id", "collection", "geometry", "bbox", ADDRESS, *_ALWAYS)


def is_item(feature: Mapping[str, Any]) -> bool:
    properties = feature.get("properties")
    return "stac_version" in feature or (
        "assets" in feature and isinstance(properties, dict) and "datetime" in properties
    )


def item_row(item: Mapping[str, Any], place: str) -> Row:
    properties = item.get("properties")
    cells = _ALWAYS | (properties if isinstance(properties, dict) else {})
    cells |= {name: item.get(name) for name in ("id", "geometry", "bbox")}
    cells |= {
        "collection": item.get("collection") or cells.get("collection"),
        ADDRESS: address_of(item),
    }
    if isinstance(dates := cells.pop("hgs:dates", None), list):  # A gateway's true periods.
        cells |= {"datetime": dates, "start_datetime": None, "end_datetime": None}
    if cells["datetime"] and not (cells["start_datetime"] and cells["end_datetime"]):
        cells["start_datetime"] = cells["end_datetime"] = None  # STAC has no open ends.
    return Row(cells, place, "", item, FIELDS)


def has_own_datetime(row: Row) -> bool:
    held = as_dict(row.document.get("properties")) if row.document else row.cells
    names = ("datetime", "start_datetime") if row.document or row.schema == FIELDS else ()
    return len({time for name in names for time in START.read([held.get(name)])}) > 1
