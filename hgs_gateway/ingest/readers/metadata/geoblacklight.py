"""GeoBlacklight's records, in version 1.0 and in Aardvark."""

from contextlib import suppress
from typing import Any

from hgs_gateway.formats.stac_documents import as_dict
from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.ingest.readers.metadata.common import best_address, place
from hgs_gateway.ingest.readers.metadata.coverage import opened, periods_of
from hgs_gateway.ingest.readers.metadata.paths import first, texts
from hgs_gateway.ingest.rows import Cells

_KEYWORDS = (
    "dct_subject_sm",
    "dc_subject_sm",
    "dcat_keyword_sm",
    "dcat_theme_sm",
    "dct_spatial_sm",
)


def cells(record: dict[str, Any]) -> Cells:
    return {
        "id": first(record, "id", "layer_slug_s", "dc_identifier_s"),
        "url": _address(record),
        "title": first(record, "dct_title_s", "dc_title_s"),
        "description": "\n".join(texts(record, "dct_description_sm", "dc_description_s")),
        "keywords": texts(record, *_KEYWORDS),
        "creator": "; ".join(texts(record, "dct_creator_sm", "dc_creator_sm")),
        "type": first(record, "gbl_resourceClass_sm", "dc_type_s"),
        "modified": first(record, "gbl_mdModified_dt", "layer_modified_dt"),
        "period": _periods(record),
        **_place(record),
    }


def _address(record: dict[str, Any]) -> str:
    """The other references are services, thumbnails and metadata."""
    links = as_dict(opened(record.get("dct_references_s")))
    page, data = (links.get(f"http://schema.org/{key}") for key in ("url", "downloadUrl"))
    names = texts(record, "dct_identifier_sm", "dc_identifier_s")
    return best_address([*texts(page, ""), *names, *texts(data, "", "url")])


def _periods(record: dict[str, Any]) -> list[object]:
    """The temporal coverage is free text. If it is not all dates, the years of the index serve."""
    if ranges := periods_of(texts(record, "gbl_dateRange_drsim")):
        return ranges
    dates: list[object] = []
    for text in (covered := texts(record, "dct_temporal_sm")):
        with suppress(ValueError):
            dates += [text] * bool(read_period(text))
    years = texts(record, "gbl_indexYear_im", "solr_year_i")
    return dates if dates and len(dates) == len(covered) else [*dates, *(y.zfill(4) for y in years)]


def _place(record: dict[str, Any]) -> Cells:
    shape = first(record, "locn_geometry", "solr_geom", "dcat_bbox")
    if shape.upper().startswith("ENVELOPE"):
        sides = [side.strip() for side in shape[len("ENVELOPE") :].strip("( )").split(",")]
        return place([[sides[n] for n in (0, 3, 1, 2)] if len(sides) == 4 else sides])
    if not shape and len(sides := first(record, "georss_box_s").split()) == 4:
        return place([[sides[n] for n in (1, 0, 3, 2)]])
    return {"geometry": shape}
