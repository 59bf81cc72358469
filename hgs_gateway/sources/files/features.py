"""GeoJSON and other JSON: a feature collection, an array of objects, or one object to a line."""

import re
from collections.abc import Iterator
from typing import Any

from hgs_gateway.sources import stac
from hgs_gateway.sources.files.jsonstream import JsonStream
from hgs_gateway.sources.files.opening import Reading
from hgs_gateway.sources.rows import Cells, Row

_WRAPPERS = ("results", "items", "records", "data", "rows", "entries", "value")
_OF_A_GEOMETRY = {"type", "coordinates", "geometries", "bbox", "crs"}
_WHOLE = {"coordinates", "geometries", "xmin", "minx", "west"}
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def read(reading: Reading) -> Iterator[Row]:
    with reading.text() as text:
        try:
            for number, (item, crs) in enumerate(_objects(JsonStream(text)), 1):
                if not isinstance(item, dict):
                    reading.report.fault("not an object, so not a record", "", f"item {number}")
                elif "geometry" in item and ("properties" in item or item.get("type") == "Feature"):
                    if stac.is_item(item):
                        yield stac.item_row(_cells(item), f"item {number}")
                    else:
                        yield Row(_feature(item), f"feature {number}", _crs(item) or crs)
                elif (
                    isinstance(item.get("type"), str)
                    and item.keys() & {"coordinates", "geometries"}
                    and item.keys() <= _OF_A_GEOMETRY
                ):
                    yield Row({"geometry": item}, f"item {number}", _crs(item))
                elif "stac_version" in item and "links" in item:
                    reading.keep_collection(_cells(item) if "extent" in item else None)
                else:
                    yield Row(dict(_flattened(_cells(item))), f"item {number}", crs)
        except UnicodeError:
            raise
        except ValueError as error:
            raise reading.error(str(error)) from None
        except RecursionError:
            raise reading.error("nested too deeply") from None


def _objects(stream: JsonStream) -> Iterator[tuple[Any, str]]:
    is_first = True
    while start := stream.peek():
        if start == "[":
            yield from ((item, "") for item in stream.items())
            continue
        members: dict[str, Any] = {}
        is_collection = False
        for key in stream.keys():  # noqa: SIM118
            if key == "features" and stream.peek() == "[":
                is_collection, crs = True, _crs(members)
                yield from ((item, crs) for item in stream.items())
            else:
                members[key] = stream.value()
        lists = [members[key] for key in _WRAPPERS if isinstance(members.get(key), list)]
        if is_first and len(lists) == 1 and "id" not in members and not stream.peek():
            yield from ((item, "") for item in lists[0])  # A saved reply of some service.
        elif not is_collection:
            yield members, ""
        is_first = False


def _flattened(cells: Cells, above: str = "") -> Iterator[tuple[str, object]]:
    """Objects within a record become columns, unless they are a geometry or a box."""
    for name, value in cells.items():
        if isinstance(value, dict) and above.count(".") < 3 and not value.keys() & _WHOLE:
            yield from _flattened(value, f"{above}{name}.")
        else:
            yield above + name, value


def _crs(members: dict[str, Any]) -> str:
    try:
        return str(members["crs"]["properties"]["name"])
    except (LookupError, TypeError):
        return ""


def _feature(feature: dict[str, Any]) -> Cells:
    properties = feature.get("properties")
    cells = _cells(properties) if isinstance(properties, dict) else {}
    if (id := feature.get("id")) is not None and cells.get("id") != id:
        cells = {"feature_id" if "id" in cells else "id": _clean(id), **cells}
    for name in ("geometry", "bbox"):
        if name in feature:
            if name in cells:
                cells[f"properties.{name}"] = cells[name]
            cells[name] = feature[name]
    return cells


def _cells(members: dict[str, Any]) -> Cells:
    return {_clean(name): _clean(value) for name, value in members.items()}


def _clean(value: Any) -> Any:
    """JSON can spell half a character, which no encoding can carry."""
    if isinstance(value, str):
        return (value if value.isascii() else _LONE_SURROGATE.sub("\ufffd", value)).strip()
    if isinstance(value, list):
        return [_clean(item) for item in value]
    return _cells(value) if isinstance(value, dict) else value
