"""Read GeoBlacklight's records, in version 1.0 and in Aardvark."""

from typing import Any

from hgs_gateway.formats.stac_documents import as_dict
from hgs_gateway.ingest.cells.times import read_period
from hgs_gateway.ingest.readers.metadata.common import best_address, place_cells, with_axes_swapped
from hgs_gateway.ingest.readers.metadata.coverage import parsed_if_json, periods_of
from hgs_gateway.ingest.readers.metadata.paths import first_text, texts
from hgs_gateway.ingest.rows import Cells

_KEYWORD_PATHS = (
    "dct_subject_sm",
    "dc_subject_sm",
    "dcat_keyword_sm",
    "dcat_theme_sm",
    "dct_spatial_sm",
)


def cells(record: dict[str, Any]) -> Cells:
    """Return the common cells of a record in either version."""
    return {
        "id": first_text(record, "id", "layer_slug_s", "dc_identifier_s"),
        "url": _address(record),
        "title": first_text(record, "dct_title_s", "dc_title_s"),
        "description": "\n".join(texts(record, "dct_description_sm", "dc_description_s")),
        "keywords": texts(record, *_KEYWORD_PATHS),
        "creator": "; ".join(texts(record, "dct_creator_sm", "dc_creator_sm")),
        "type": first_text(record, "gbl_resourceClass_sm", "dc_type_s"),
        "modified": first_text(record, "gbl_mdModified_dt", "layer_modified_dt"),
        "period": _periods(record),
        **_place(record),
    }


def _address(record: dict[str, Any]) -> str:
    """Return a record's page, or else its identifier or a download.

    Its other references are services, thumbnails and metadata.
    """
    references = as_dict(parsed_if_json(record.get("dct_references_s")))
    pages = texts(references.get("http://schema.org/url"), "")
    identifiers = texts(record, "dct_identifier_sm", "dc_identifier_s")
    downloads = texts(references.get("http://schema.org/downloadUrl"), "", "url")
    return best_address(pages + identifiers + downloads)


def _periods(record: dict[str, Any]) -> list[object]:
    """Return a record's date ranges, or else its temporal coverage.

    That is free text. If it is not all dates, the years that the record is indexed by serve too.
    """
    if ranges := periods_of(texts(record, "gbl_dateRange_drsim")):
        return ranges
    coverage = texts(record, "dct_temporal_sm")
    periods: list[object] = [text for text in coverage if _is_a_period(text)]
    if not periods or len(periods) < len(coverage):
        periods += [year.zfill(4) for year in texts(record, "gbl_indexYear_im", "solr_year_i")]
    return periods


def _is_a_period(text: str) -> bool:
    try:
        return bool(read_period(text))
    except ValueError:
        return False


def _place(record: dict[str, Any]) -> Cells:
    """Return the cells for Solr's ``ENVELOPE``, for WKT, or else for a GeoRSS box."""
    shape = first_text(record, "locn_geometry", "solr_geom", "dcat_bbox")
    if shape.upper().startswith("ENVELOPE"):
        sides = [side.strip() for side in shape[len("ENVELOPE") :].strip("( )").split(",")]
        if len(sides) == 4:
            west, east, north, south = sides
            sides = [west, south, east, north]
        return place_cells([sides])
    if not shape:
        sides = first_text(record, "georss_box_s").split()
        if len(sides) == 4:
            return place_cells([with_axes_swapped(sides)])
    return {"geometry": shape}
