"""A record's assets: those of its STAC item, or else the addresses among its columns."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from hgs_gateway.config.settings import AssetSettings, StacSettings
from hgs_gateway.config.templates import fill
from hgs_gateway.formats.stac_documents import resolved_assets
from hgs_gateway.model.fields import DataType
from hgs_gateway.model.record import Record
from hgs_gateway.model.schema import Role, Schema
from hgs_gateway.model.values.text import as_text
from hgs_gateway.model.values.uris import absolute_uri

Asset = dict[str, Any]

_GEOTIFF = "image/tiff; application=geotiff"
_MEDIA_TYPES = {
    "tif": _GEOTIFF, "tiff": _GEOTIFF, "jp2": "image/jp2", "png": "image/png", "jpg": "image/jpeg",
    "jpeg": "image/jpeg", "webp": "image/webp", "gif": "image/gif", "nc": "application/netcdf",
    "nc4": "application/netcdf", "hdf": "application/x-hdf", "h5": "application/x-hdf5",
    "he5": "application/x-hdf5", "zarr": "application/vnd+zarr", "zip": "application/zip",
    "gz": "application/gzip", "tar": "application/x-tar", "gpkg": "application/geopackage+sqlite3",
    "geojson": "application/geo+json", "parquet": "application/vnd.apache.parquet",
    "fgb": "application/vnd.flatgeobuf", "laz": "application/vnd.laszip", "csv": "text/csv",
    "kml": "application/vnd.google-earth.kml+xml", "kmz": "application/vnd.google-earth.kmz",
    "pdf": "application/pdf", "json": "application/json", "xml": "application/xml",
    "txt": "text/plain", "html": "text/html", "htm": "text/html",
}  # fmt: skip
_PICTURES = ("image/png", "image/jpeg", "image/webp", "image/gif")
_DOCUMENTS = ("application/json", "application/xml", "text/plain", "text/html")
_STARTS = ("http://", "https://", "ftp://", "s3://", "gs://", "az://", "abfs://", "file://", "/")
_THUMBNAIL = re.compile(r"thumb|preview|quick.?look|browse|icon|vignette|vorschau|miniatur", re.I)
_METADATA = re.compile(r"meta|mtl|info|doc|catalog|page", re.I)
_NOT_AN_ASSET = re.compile(r"licen|terms|cit(?:e|ation)|doi|schema|provider|contact|publica", re.I)
_PLAIN_NAME = re.compile(r"(?:href|ur[il]|link(?:age)?|data)s?", re.I)


class AssetFinder:
    def __init__(self, schema: Schema, settings: StacSettings) -> None:
        self._given, uri = settings.assets, schema.roles.get(Role.URI, "")
        self._own = uri if uri in schema.own and uri not in settings.not_assets else ""
        texts = [c for c in schema.other_columns if schema.own[c].data_type is DataType.TEXT]
        found = (c for c in texts if not (_NOT_AN_ASSET.search(c) or c in settings.not_assets))
        self._columns = [c for c in found if c not in self._given and c != uri]

    def assets(self, record: Record) -> dict[str, Asset]:
        """By key. The record's own address is ``data``, and also has its column's name."""
        if record.document:
            return resolved_assets(record.document)
        found: dict[str, Asset] = {}
        if uri := record.uri or record.link:
            found["data"] = _asset("", uri)
            if self._own and not _PLAIN_NAME.fullmatch(self._own) and "type" in found["data"]:
                found[self._own] = _asset(self._own, uri)
        cell = record.fields.get
        for column in self._columns:
            value = cell(column)
            if isinstance(value, str) and value.startswith(_STARTS) and (href := _address(value)):
                found.setdefault(column, _asset(column, href))
        for key, given in self._given.items():
            if href := self._href(key, given, record):
                changes = {"type": given.type, "title": given.title, "roles": given.roles}
                found[key] = _asset(key, href) | {k: v for k, v in changes.items() if v}
        return found

    def _href(self, key: str, given: AssetSettings, record: Record) -> str:
        def value_of(column: str) -> str:
            is_own = column in ("data", self._own) and column not in record.fields
            value = record.uri or record.link if is_own else as_text(record.fields.get(column))
            values.append(value or (record.id if column == "id" else ""))
            return values[-1]

        values: list[str] = []
        href = fill(given.href, value_of) if given.href else value_of(key)
        return _address(href) if all(values) else ""


def _address(text: str) -> str:
    """A path counts if it plainly names a file, which a client on the same machine can open."""
    return absolute_uri(f"file://{text}" if text.startswith("/") and _media_type(text) else text)


def _media_type(href: str) -> str:
    path = href.partition("?")[0].partition("#")[0].rstrip("/")
    return _MEDIA_TYPES.get(path.rpartition(".")[2].lower(), "")


def _asset(column: str, href: str) -> Asset:
    return {"href": href, **_described(column, _media_type(href))}


@lru_cache(maxsize=1024)
def _described(column: str, media_type: str) -> Asset:
    role = "data"
    if _THUMBNAIL.search(column) and media_type in ("", *_PICTURES):
        role = "thumbnail"
    elif _THUMBNAIL.search(column):
        role = "overview"
    elif column and (media_type in _DOCUMENTS or _METADATA.search(column)):
        role = "metadata"
    described = {"type": media_type, "title": column, "roles": [role]}
    return {name: value for name, value in described.items() if value}


def preview_of(assets: Mapping[str, Any]) -> str:
    """The address of a picture that a browser can show, or ''. A thumbnail comes first."""

    def rank(key: str, asset: Asset) -> int:
        roles, is_picture = str(asset.get("roles")), asset.get("type") in _PICTURES
        if not str(asset.get("href")).startswith(("http://", "https://")):
            return 0
        if not (is_picture or _media_type(asset["href"]) in _PICTURES):
            return "thumbnail" in roles and "type" not in asset
        return (
            3
            if "thumbnail" in roles + key
            else 2 * bool("overview" in roles or _THUMBNAIL.search(key))
        )

    ranked = [(rank(key, a), a) for key, a in assets.items() if isinstance(a, dict)]
    points, best = max(ranked, key=lambda pair: pair[0], default=(0, {}))
    return best["href"] if points else ""
