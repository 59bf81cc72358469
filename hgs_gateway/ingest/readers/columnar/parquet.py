"""Read Parquet, GeoParquet and stac-geoparquet."""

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

# stac-geoparquet has a column for each of these, and any other column is one of the properties.
_ITEM_MEMBERS = (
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
_BBOX_EDGES = ("xmin", "ymin", "zmin", "xmax", "ymax", "zmax")


def read(file: InputFile) -> Iterator[Row]:
    """Yield the rows of a Parquet file. Those of stac-geoparquet become STAC items again."""
    pyarrow = import_extra("pyarrow", "gis", "Reading Parquet")
    parquet = import_extra("pyarrow.parquet", "gis", "Reading Parquet")
    try:
        with file.binary() as stream:
            table = parquet.ParquetFile(stream, buffer_size=1 << 20, pre_buffer=False)
            footer = table.metadata.metadata or {}  # Some writers leave this out of Arrow's schema.
            crs = _crs(json.loads(footer.get(b"geo", "{}")), file)
            _keep_collections(json.loads(footer.get(b"stac-geoparquet", "{}")), file)
            names = set(table.schema_arrow.names)
            is_stac = names >= {"id", "geometry"} and bool(names & {"stac_version", "assets"})
            batches = table.iter_batches(_batch_size(stream, table.metadata, file))
            for number, cells in enumerate(cells_of(batches), 1):
                place = f"row {number}"
                if is_stac:
                    yield stac.item_row(_item(cells), place)._replace(crs=crs)
                else:
                    yield Row(cells, place, crs)
    except (pyarrow.ArrowException, ValueError, OverflowError, AttributeError) as error:
        raise file.error(f"not readable as Parquet ({error})") from None


def _keep_collections(described: dict[str, Any], file: InputFile) -> None:
    """Keep the collections in stac-geoparquet's footer, which may give several or just one."""
    for collection in described.get("collections", {}).values():
        file.keep_collection(collection)
    file.keep_collection(described.get("collection"))


def _batch_size(stream: BinaryIO, metadata: Any, file: InputFile) -> int:
    """Return how many rows to unpack at once. The file is measured only in its first pass."""
    from hgs_gateway.ingest.readers.columnar.parquet_sizes import safe_batch_size

    if not file.budget.batch_size:
        file.budget.batch_size = safe_batch_size(stream, metadata, file.size)
    return file.budget.batch_size


def _crs(geo: dict[str, Any], file: InputFile) -> str:
    """Return the reference system in GeoParquet's footer, as a code or as PROJJSON, or else ''."""
    column = geo.get("columns", {}).get(geo.get("primary_column"), {})
    if column.get("encoding", "WKB").upper() != "WKB":
        raise file.error("its geometries are in GeoArrow's encoding: write the file with WKB")
    crs = column.get("crs") or ""
    if isinstance(crs, dict):
        return "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
    return str(crs)


def _item(cells: Cells) -> dict[str, Any]:
    """Return the STAC item that stac-geoparquet flattened into a row."""
    item: dict[str, Any] = {"type": "Feature"} | _as_json(cells | {"geometry": None})
    properties = {name: item.pop(name) for name in list(item) if name not in _ITEM_MEMBERS}
    unflattened = properties.pop("properties", {})
    item["properties"] = {"datetime": None} | unflattened | properties
    box = item.get("bbox")
    if isinstance(box, dict):
        item["bbox"] = [box[edge] for edge in _BBOX_EDGES if edge in box]
    item["geometry"] = _as_geojson(cells["geometry"])
    return item


def _as_geojson(geometry: object) -> object:
    """Return WKB as GeoJSON. What cannot be read stays as it is, to be reported with its row."""
    if isinstance(geometry, bytes):
        with suppress(ValueError, shapely.errors.ShapelyError):
            shape, _ = read_geometry(geometry)
            if shape:
                return json.loads(shapely.to_geojson(shape))
    return geometry


def _as_json(value: Any) -> Any:
    """Return a value in JSON's types, without the members of objects that are null.

    A column has a place for every key that any item has, and those that this one lacks are null.
    """
    if isinstance(value, dict):
        return {key: _as_json(member) for key, member in value.items() if member is not None}
    if isinstance(value, list):
        return [_as_json(member) for member in value]
    if isinstance(value, str | int | float | None):
        return value
    return as_json_number(value) if isinstance(value, Decimal) else as_text(value)
