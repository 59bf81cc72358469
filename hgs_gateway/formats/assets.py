"""A record's assets: those of its STAC item, or else the addresses among its columns."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from hgs_gateway.config.settings import AssetSettings, StacSettings
from hgs_gateway.config.templates import fill, placeholders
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
_ADDRESS_STARTS = (
    "http://", "https://", "ftp://", "s3://", "gs://", "az://", "abfs://", "file://", "/",
)  # fmt: skip

# These are patterns for the names of columns and the keys of assets.
_THUMBNAIL = re.compile(r"thumb|preview|quick.?look|browse|icon|vignette|vorschau|miniatur", re.I)
_METADATA = re.compile(r"meta|mtl|info|doc|catalog|page", re.I)
_NOT_AN_ASSET = re.compile(r"licen|terms|cit(?:e|ation)|doi|schema|provider|contact|publica", re.I)
_GENERIC_NAME = re.compile(r"(?:href|ur[il]|link(?:age)?|data)s?", re.I)

# How good an asset is as a preview, from the worst to the best.
_NO_PREVIEW = 0
_THUMBNAIL_OF_UNKNOWN_TYPE = 1
_OVERVIEW_PICTURE = 2
_THUMBNAIL_PICTURE = 3


class AssetFinder:
    """Finds the assets of one catalogue's records."""

    def __init__(self, schema: Schema, settings: StacSettings) -> None:
        self._configured = settings.assets
        uri_column = schema.roles.get(Role.URI, "")
        # The column of each record's own address, or '' if no asset may be named after it.
        self._uri_column = ""
        if uri_column in schema.own and uri_column not in settings.not_assets:
            self._uri_column = uri_column
        # The other columns that may hold addresses.
        self._columns = [
            column
            for column in schema.other_columns
            if schema.own[column].data_type is DataType.TEXT
            and not _NOT_AN_ASSET.search(column)
            and column not in settings.not_assets
            and column not in settings.assets
            and column != uri_column
        ]

    def assets(self, record: Record) -> dict[str, Asset]:
        """Return a record's assets by key. Configured ones replace those that are found."""
        if record.document:
            return resolved_assets(record.document)
        found = self._assets_at_own_address(record)
        for column in self._columns:
            value = record.fields.get(column)
            if isinstance(value, str) and value.startswith(_ADDRESS_STARTS):
                href = _address(value)
                if href:
                    found.setdefault(column, _asset(column, href))
        for key, settings in self._configured.items():
            if href := self._configured_href(key, settings, record):
                stated = {"type": settings.type, "title": settings.title, "roles": settings.roles}
                found[key] = _asset(key, href) | _without_empty(stated)
        return found

    def _assets_at_own_address(self, record: Record) -> dict[str, Asset]:
        """Return the record's own address as the asset ``data``.

        A file of a known type is also listed under its column's name, if that says anything.
        """
        uri = record.uri or record.link
        if not uri:
            return {}
        found = {"data": _asset("", uri)}
        column = self._uri_column
        if column and not _GENERIC_NAME.fullmatch(column) and "type" in found["data"]:
            found[column] = _asset(column, uri)
        return found

    def _configured_href(self, key: str, settings: AssetSettings, record: Record) -> str:
        """Return a configured asset's address, or '' if the record lacks a value that it needs.

        With no template, the address is in the column that has the asset's key for its name.
        """
        if not settings.href:
            return _address(self._cell(record, key))
        values = {column: self._cell(record, column) for column in placeholders(settings.href)}
        if not all(values.values()):
            return ""
        return _address(fill(settings.href, lambda column: values[column]))

    def _cell(self, record: Record, column: str) -> str:
        """Return a column's text, also if it is the address or id, which `fields` may not hold."""
        if column in ("data", self._uri_column) and column not in record.fields:
            text = record.uri or record.link
        else:
            text = as_text(record.fields.get(column))
        if not text and column == "id":
            return record.id
        return text


def _address(text: str) -> str:
    """Return a cell as a full address, or ''.

    A path counts if it plainly names a file, which a client on the same machine can open.
    """
    if text.startswith("/") and _media_type(text):
        text = f"file://{text}"
    return absolute_uri(text)


def _media_type(href: str) -> str:
    """Return the media type that an address's suffix implies, or ''."""
    without_query, _, _ = href.partition("?")
    path, _, _ = without_query.partition("#")
    _, _, suffix = path.rstrip("/").rpartition(".")
    return _MEDIA_TYPES.get(suffix.lower(), "")


def _asset(column: str, href: str) -> Asset:
    return {"href": href, **_description(column, _media_type(href))}


@lru_cache(maxsize=1024)
def _description(column: str, media_type: str) -> Asset:
    """Return the type, title and role of an asset, as far as its column and type tell them."""
    if _THUMBNAIL.search(column):
        role = "thumbnail" if media_type in ("", *_PICTURES) else "overview"
    elif column and (media_type in _DOCUMENTS or _METADATA.search(column)):
        role = "metadata"
    else:
        role = "data"
    return _without_empty({"type": media_type, "title": column, "roles": [role]})


def _without_empty(members: Mapping[str, object]) -> Asset:
    return {name: value for name, value in members.items() if value}


def preview_of(assets: Mapping[str, Any]) -> str:
    """Return the address of a picture that a browser can show, or ''. A thumbnail comes first."""
    best_href = ""
    best_score = _NO_PREVIEW
    for key, asset in assets.items():
        score = _preview_score(key, asset) if isinstance(asset, dict) else _NO_PREVIEW
        if score > best_score:
            best_href = asset["href"]
            best_score = score
    return best_href


def _preview_score(key: str, asset: Asset) -> int:
    """Rate an asset as a preview. Only a thumbnail or overview that a browser can show counts."""
    if not str(asset.get("href")).startswith(("http://", "https://")):
        return _NO_PREVIEW
    roles = str(asset.get("roles"))  # Producers do not always give a list.
    is_picture = asset.get("type") in _PICTURES or _media_type(asset["href"]) in _PICTURES
    if not is_picture:
        may_be_picture = "thumbnail" in roles and "type" not in asset
        return _THUMBNAIL_OF_UNKNOWN_TYPE if may_be_picture else _NO_PREVIEW
    if "thumbnail" in roles or "thumbnail" in key:
        return _THUMBNAIL_PICTURE
    if "overview" in roles or _THUMBNAIL.search(key):
        return _OVERVIEW_PICTURE
    return _NO_PREVIEW
