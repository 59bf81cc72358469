"""The names that STAC and its extensions give to well-known columns."""

from typing import NamedTuple

from hgs_gateway.model.fields import FieldType

CLOUD_COVER = (
    r"(?:eo|scene|landsat)?cloud(?:s|iness|y)?(?:cover(?:age)?|fraction)?(?:percent(?:age)?|pct)?"
)
RESOLUTION = r"(?:eo)?gsd|(?:spatial|ground)?resolution(?:m|met(?:er|re)s)?"


class Standard(NamedTuple):
    """How to recognise the column for a STAC property, and what its values must be."""

    columns: str
    """A pattern for the column's name, in lower case and with only letters and digits."""
    type: FieldType = FieldType.NUMBER
    rewrites: tuple[str, ...] = ()
    """The names of the `FORMS` that rewrite a cell as STAC has it."""
    least: float = 0
    """The range of a number that is plausible for the property runs from this to `most`."""
    most: float = 1e9


_TEXT = FieldType.TEXT
STANDARDS = {
    "platform": Standard(r"(?:platform|satellite|spacecraft)(?:name|id)?", _TEXT),
    "instruments": Standard(r"(?:instruments?|sensor)(?:(?:short)?name|id)?", _TEXT, ("listed",)),
    "gsd": Standard(RESOLUTION, least=1e-9),
    "eo:cloud_cover": Standard(CLOUD_COVER, most=100),
    "proj:epsg": Standard(r"(?:proj)?(?:epsg(?:code)?|crs|srs|srid)|projcode", rewrites=("epsg",)),
    "sat:orbit_state": Standard(
        r"pass|(?:orbit|flight|pass)(?:direction|state|pass)|ascendingordescending",
        _TEXT,
        ("orbit state",),
    ),
    "sat:absolute_orbit": Standard(r"(?:abs(?:olute)?)?orbit(?:number|no)?", least=1),
    "sat:relative_orbit": Standard(r"rel(?:ative)?orbit(?:number|no)?", least=1),
    "sar:polarizations": Standard(
        r"polari[sz]ations?(?:mode|channels)?", _TEXT, ("polarizations",)
    ),
    "view:sun_elevation": Standard(r"(?:sun|solar)elev(?:ation)?(?:angle)?", least=-90, most=90),
    "view:sun_azimuth": Standard(r"(?:sun|solar)azimuth(?:angle)?", most=360),
    "view:off_nadir": Standard(r"offnadir(?:angle)?", most=90),
}
LISTS = ("instruments", "sar:polarizations")
"""The standard properties whose values are lists."""

ALWAYS_TEXT = frozenset(("platform", "constellation", "mission", "unit"))
"""A column with one of these names goes out under it, so it must be text even if it has numbers."""
RESERVED = frozenset((
    "id", "collection", "geometry", "bbox", "title", "description", "keywords", "datetime",
    "start_datetime", "end_datetime", "created", "updated", "license", "providers", "roles",
    "instruments", "gsd", "bands", "nodata", "data_type", "statistics", "hgs:dates", "hgs:creator",
    "hgs:type",
))  # fmt: skip
"""STAC gives these names a meaning and a form, which a column so named need not have."""
