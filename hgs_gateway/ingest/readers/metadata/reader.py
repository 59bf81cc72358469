"""Find the metadata records in an XML file, however they are wrapped."""

import re
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree.ElementTree import Element

from hgs_gateway.ingest.readers.flattening import flattened
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.readers.metadata import dif, dublin_core, fgdc, iso, landsat, umm
from hgs_gateway.ingest.readers.metadata.common import standard_row
from hgs_gateway.ingest.readers.xmlstream import Wanted, elements
from hgs_gateway.ingest.rows import Cells, Row

_STANDARDS_BY_ROOT: dict[str, Callable[[Element], Cells]] = {
    "MD_Metadata": iso.cells,
    "MI_Metadata": iso.cells,
    "idinfo": fgdc.cells,
    "DIF": dif.cells,
}
# ECHO 10's roots have common names, so each is known by its first child too.
_ECHO_10_STARTS = {("Granule", "GranuleUR"), ("Collection", "ShortName")}
_CSW_NAMESPACE = "http://www.opengis.net/cat/csw"
_CSW_RECORDS = ("Record", "SummaryRecord", "BriefRecord")
_DUBLIN_CORE_NAMESPACES = ("http://purl.org/dc/elements/", "http://purl.org/dc/terms")
_START_TAG = re.compile(r"<(?:[\w.-]+:)?(?P<tag>[\w.-]+)")


def read(file: InputFile) -> Iterator[Row]:
    """Yield a row for each record in a known standard, and refuse a file that has none."""
    number = 0
    for number, found in enumerate(elements(file, _choose), 1):
        yield _row(found.element, number, file)
    if number == 0:
        root = _START_TAG.search(file.head())
        raise file.error(
            f"XML that starts with <{root['tag'] if root else ''}> and has no record in ISO, FGDC, "
            "DIF, Dublin Core, ECHO 10, Landsat's MTL or KML"
        )


def _row(record: Element, number: int, file: InputFile) -> Row:
    """Return a record's row. The standards that also come as JSON keep their own columns."""
    if standard := _STANDARDS_BY_ROOT.get(record.tag):
        return standard_row({}, standard(record), number, file)
    if record.tag in landsat.ROOTS:
        members = {record.tag: _as_json(record)}
        return standard_row(flattened(members, file.named), landsat.cells(members), number, file)
    if len(record) > 0 and (record.tag, record[0].tag) in _ECHO_10_STARTS:
        members = _as_json(record)
        return standard_row(flattened(members, file.named), umm.cells(members), number, file)
    row = standard_row({}, dublin_core.cells(record), number, file)
    return row._replace(crs=dublin_core.crs_of(record))


def _choose(namespace: str, tag: str, parent: str) -> Wanted | None:
    """Say whether an element is a record, or shows that its parent is one."""
    is_csw = namespace.startswith(_CSW_NAMESPACE) and tag in _CSW_RECORDS
    if is_csw or tag in _STANDARDS_BY_ROOT or tag in landsat.ROOTS:
        return Wanted.ITSELF
    # Dublin Core has no root of its own: a record is whatever holds its elements.
    is_dublin_core = namespace.startswith(_DUBLIN_CORE_NAMESPACES) and parent and tag != "dc"
    if is_dublin_core or (parent, tag) in _ECHO_10_STARTS:
        return Wanted.PARENT
    return None


def _as_json(element: Element) -> Any:
    """Return an element as its text, or as an object in which a repeated child is a list."""
    if len(element) == 0:
        return (element.text or "").strip()
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag, []).append(_as_json(child))
    return {tag: values if len(values) > 1 else values[0] for tag, values in children.items()}
