"""Shapefiles (zipped too), FlatGeobuf and the layers of a GeoPackage, through GDAL."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy

from hgs_gateway.errors import import_extra
from hgs_gateway.ingest.readers.columnar.arrow import (
    BATCH,
    MAX_BATCH_BYTES,
    batch_size_for,
    cells_of,
)
from hgs_gateway.ingest.readers.expansion import (
    ROWS,
    TEXT,
    UNPACKED_BYTES,
    VALUES,
    Meter,
    require_small_row,
)
from hgs_gateway.ingest.readers.input_file import InputFile
from hgs_gateway.ingest.rows import Row

_SHAPEFILE = (".shp", ".shx", ".prj", ".cpg")
_INDEX_HEADER_BYTES = 100
_NUMBER_BYTES = 8
_DEFLATE_64 = 9  # GDAL unpacks this method of zip's, and Python does not.


def parts(reading: InputFile) -> dict[str, bool]:
    for suffix in (".shx", ".dbf") if reading.path.suffix.lower() == ".shp" else ():
        if not any(reading.path.with_suffix(s).exists() for s in (suffix, suffix.upper())):
            raise reading.error(f"the {suffix} file that belongs beside it is missing")
    if zipfile.is_zipfile(reading.path):
        with zipfile.ZipFile(reading.path) as archive:
            _check_sizes(archive, reading)
            names = archive.namelist()
        return {n: True for n in names if n.lower().endswith(".shp") and "__MACOSX" not in n}
    with _gdal(reading) as pyogrio:
        return {name: True for name, shape in pyogrio.list_layers(reading.path) if shape}


def read(reading: InputFile) -> Iterator[Row]:
    import_extra("pyarrow", "gis", "Reading GIS files")
    with reading.binary(counted=False) as file:
        header = file.read(28)
    # GDAL would give the features that are lost as having no geometry.
    if (
        header.startswith(b"\0\0'\n")
        and 2 * int.from_bytes(header[24:]) > reading.path.stat().st_size
    ):
        raise reading.error("the file is cut short")
    is_zipped = zipfile.is_zipfile(reading.path)
    path = f"/vsizip/{{{reading.path}}}/{reading.part}" if is_zipped else reading.path
    options = {"layer": None if is_zipped else reading.part, "encoding": reading.encoding or None}
    batch_size = _batch_size(_shape_sizes(reading, is_zipped=is_zipped), reading)
    meter = reading.meter("cells")
    with _gdal(reading) as pyogrio:
        described = pyogrio.read_info(path, **options)
        expected = described["features"]
        meter.add(ROWS, expected)
        meter.add(VALUES, expected * len(described["fields"]))
        with pyogrio.open_arrow(path, batch_size=batch_size, use_pyarrow=True, **options) as (
            meta,
            batches,
        ):
            number, shape = 0, meta["geometry_name"] or "wkb_geometry"
            for number, cells in enumerate(cells_of(_metered(batches, meter)), 1):
                cells["geometry"] = cells.pop(shape, None)
                yield Row(cells, f"feature {number}", meta["crs"] or "")
    if number < expected:
        reading.report.fault(
            f"only {number:,} of its {expected:,} features can be read", "", reading.path.name
        )
    reading.advance(reading.path.stat().st_size)


def _check_sizes(archive: zipfile.ZipFile, reading: InputFile) -> None:
    """A .dbf file pads its cells with spaces, so an ordinary one packs better than other files."""
    meter = Meter(reading.size)
    for member in archive.infolist():
        if member.filename.lower().endswith(_SHAPEFILE):
            meter.add(UNPACKED_BYTES, member.file_size)
        elif member.filename.lower().endswith(".dbf"):
            meter.add(TEXT, member.file_size)


def _shape_sizes(reading: InputFile, *, is_zipped: bool) -> Any:
    """Return the bytes in each shape of a Shapefile, by its index. Other formats give none."""
    index = b""
    if is_zipped:
        with zipfile.ZipFile(reading.path) as archive:
            members = {member.filename: member for member in archive.infolist()}
        for name in reading.part[:-3] + "shx", reading.part[:-3] + "SHX":
            if name in members and members[name].compress_type != _DEFLATE_64:
                with replace(reading, member=name).binary(counted=False) as file:
                    index = file.read()
                break
    elif reading.path.suffix.lower() == ".shp":
        for path in reading.path.with_suffix(".shx"), reading.path.with_suffix(".SHX"):
            if path.exists():
                with reading.naming_damage():
                    index = path.read_bytes()
                break
    # Each entry is an offset and a length, in words of two bytes.
    entries = index[_INDEX_HEADER_BYTES:]
    numbers = numpy.frombuffer(entries, ">u4", count=len(entries) // 4)
    return 2 * numbers[1::2].astype(numpy.int64)


def _batch_size(shape_sizes: Any, reading: InputFile) -> int:
    """An index may name one large shape for every feature."""
    if not len(shape_sizes):
        return BATCH
    largest = int(shape_sizes.max())
    require_small_row(largest)
    reading.meter("shapes").add(VALUES, int(shape_sizes.sum()) // _NUMBER_BYTES)
    batches = numpy.add.reduceat(shape_sizes, numpy.arange(0, len(shape_sizes), BATCH))
    return batch_size_for(largest) if batches.max() > MAX_BATCH_BYTES else BATCH


def _metered(batches: Iterable[Any], meter: Meter) -> Iterator[Any]:
    for batch in batches:
        meter.add(TEXT, batch.get_total_buffer_size())
        yield batch


@contextmanager
def _gdal(reading: InputFile) -> Iterator[Any]:
    pyogrio = import_extra("pyogrio", "gis", "Reading GIS files")
    warnings.filterwarnings("ignore", module="pyogrio")
    try:
        yield pyogrio
    except UnicodeError:
        raise reading.error("its text is not as it says; set the catalogue's `encoding`") from None
    except (RuntimeError, OSError, ValueError) as error:
        raise reading.error(str(error)) from None
