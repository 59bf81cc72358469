"""Parquet, GeoParquet and stac-geoparquet."""

import json
from collections.abc import Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any, BinaryIO

import shapely

from hgs_gateway.errors import import_extra
from hgs_gateway.formats.geometries import read_geometry
from hgs_gateway.ingest import stac
from hgs_gateway.ingest.readers.columnar.arrow import cells_of
from hgs_gateway.ingest.readers.columnar.decimals import as_json_number
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.rows import Cells, Row
from hgs_gateway.model.values.text import as_text

_OF_THE_ITEM = (
    "type",
    "stac_version",
    "stac_extensions",
    "id",
    "collection",
    "bbox",
    "geometry",
    "links",
    "assets",
)


def read(reading: InputFile) -> Iterator[Row]:
    pyarrow = import_extra("pyarrow", "gis", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "gis", "Reading Parquet")
    try:
        with reading.binary() as stream:
            file = parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            footer = file.metadata.metadata or {}  # Some writers leave this out of Arrow's schema.
            crs = _crs(json.loads(footer.get(b"geo", "{}")), reading)
            described = json.loads(footer.get(b"stac-geoparquet", "{}"))
            for collection in [
                *described.get("collections", {}).values(),
                described.get("collection"),
            ]:
                reading.keep_collection(collection)
            names = set(file.schema_arrow.names)
            is_stac = names >= {"id", "geometry"} and bool(names & {"stac_version", "assets"})
            batches = file.iter_batches(_batch_size(stream, file.metadata, reading))
            for number, cells in enumerate(cells_of(batches), 1):
                place = f"row {number}"
                yield (
                    stac.item_row(_item(cells), place)._replace(crs=crs)
                    if is_stac
                    else Row(cells, place, crs)
                )
    except (pyarrow.ArrowException, ValueError, OverflowError, AttributeError) as error:
        raise reading.error(f"not readable as Parquet ({error})") from None


def _batch_size(stream: BinaryIO, metadata: Any, reading: InputFile) -> int:
    from hgs_gateway.ingest.readers.columnar.parquet_sizes import safe_batch_size

    if not reading.budget.batch_size:
        reading.budget.batch_size = safe_batch_size(stream, metadata, reading.size)
    return reading.budget.batch_size


def _crs(geo: dict[str, Any], reading: InputFile) -> str:
    column = geo.get("columns", {}).get(geo.get("primary_column"), {})
    if column.get("encoding", "WKB").upper() != "WKB":
        raise reading.error("its geometries are in GeoArrow's encoding: write the file with WKB")
    crs = column.get("crs") or ""
    if isinstance(crs, dict):
        return "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    return str(crs)


def _item(cells: Cells) -> dict[str, Any]:
    """Undo stac-geoparquet's flattening."""
    item: dict[str, Any] = {"type": "Feature"} | _as_json(cells | {"geometry": None})
    properties = {name: item.pop(name) for name in list(item) if name not in _OF_THE_ITEM}
    item["properties"] = {"datetime": None} | properties.pop("properties", {}) | properties
    if isinstance(box := item.get("bbox"), dict):
        item["bbox"] = [
            box[k] for k in ("xmin", "ymin", "zmin", "xmax", "ymax", "zmax") if k in box
        ]
    wkb = cells["geometry"]
    with suppress(ValueError, shapely.errors.ShapelyError):
        if isinstance(wkb, bytes) and (shape := read_geometry(wkb)[0]):
            return item | {"geometry": json.loads(shapely.to_geojson(shape))}
    return item | {"geometry": wkb}  # What cannot be read is reported with its row.


def _as_json(value: Any) -> Any:
    """A column has a place for every key that any item has. Those that this one lacks are null."""
    if isinstance(value, dict):
        return {key: _as_json(held) for key, held in value.items() if held is not None}
    if isinstance(value, list):
        return [_as_json(held) for held in value]
    if isinstance(value, str | int | float | None):
        return value
    return as_json_number(value) if isinstance(value, Decimal) else as_text(value)
