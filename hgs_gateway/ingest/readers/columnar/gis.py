"""Read Shapefiles (zipped too), FlatGeobuf and the layers of a GeoPackage, through GDAL."""

import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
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

_SHAPEFILE_SUFFIXES = (".shp", ".shx", ".prj", ".cpg")  # The .dbf has a limit of its own.
_SHAPEFILE_START = b"\0\0'\n"
_LENGTH_FIELD = slice(24, 28)  # Where a Shapefile's header states the length of the file.
_WORD_BYTES = 2  # A Shapefile gives every length in words.
_INDEX_HEADER_BYTES = 100
_COORDINATE_BYTES = 8
_DEFLATE_64 = 9  # GDAL unpacks this method of zip's, and Python does not.


def parts(file: InputFile) -> dict[str, bool]:
    """Return the layers that have geometries, or the Shapefiles in a zip file. None is hidden."""
    if file.path.suffix.lower() == ".shp":
        for suffix in ".shx", ".dbf":
            if _sidecar(file.path, suffix) is None:
                raise file.error(f"the {suffix} file that belongs beside it is missing")
    if zipfile.is_zipfile(file.path):
        with zipfile.ZipFile(file.path) as archive:
            _check_unpacked_sizes(archive, file)
            names = archive.namelist()
        shapefiles = [name for name in names if name.lower().endswith(".shp")]
        return {name: True for name in shapefiles if "__MACOSX" not in name}
    with _gdal(file) as pyogrio:
        layers = pyogrio.list_layers(file.path)
        return {name: True for name, geometry_type in layers if geometry_type}


def read(file: InputFile) -> Iterator[Row]:
    """Yield a row for each feature of a layer, with its WKB in the cell ``geometry``."""
    import_extra("pyarrow", "gis", "Reading GIS files")
    _require_whole_shapefile(file)
    is_zipped = zipfile.is_zipfile(file.path)
    path = f"/vsizip/{{{file.path}}}/{file.part}" if is_zipped else file.path
    options = {"layer": None if is_zipped else file.part, "encoding": file.encoding or None}
    index = _zipped_index(file) if is_zipped else _index_beside(file)
    batch_size = _batch_size(_shape_sizes(index), file)
    meter = file.meter("cells")
    number = 0
    with _gdal(file) as pyogrio:
        described = pyogrio.read_info(path, **options)
        expected = described["features"]
        meter.add(ROWS, expected)
        meter.add(VALUES, expected * len(described["fields"]))
        opened = pyogrio.open_arrow(path, batch_size=batch_size, use_pyarrow=True, **options)
        with opened as (layer, batches):
            geometry_column = layer["geometry_name"] or "wkb_geometry"
            for number, cells in enumerate(cells_of(_metered(batches, meter)), 1):
                cells["geometry"] = cells.pop(geometry_column, None)
                yield Row(cells, f"feature {number}", layer["crs"] or "")
    if number < expected:
        message = f"only {number:,} of its {expected:,} features can be read"
        file.report.fault(message, "", file.path.name)
    file.advance(file.path.stat().st_size)


def _require_whole_shapefile(file: InputFile) -> None:
    """Refuse a Shapefile that is cut short. GDAL would give the lost features no geometry."""
    with file.binary(counted=False) as stream:
        header = stream.read(_LENGTH_FIELD.stop)
    if header.startswith(_SHAPEFILE_START):
        stated_size = _WORD_BYTES * int.from_bytes(header[_LENGTH_FIELD])
        if stated_size > file.path.stat().st_size:
            raise file.error("the file is cut short")


def _sidecar(path: Path, suffix: str) -> Path | None:
    """Return the file beside a Shapefile that has this suffix, in either case, if there is one."""
    for spelling in suffix, suffix.upper():
        if path.with_suffix(spelling).exists():
            return path.with_suffix(spelling)
    return None


def _check_unpacked_sizes(archive: zipfile.ZipFile, file: InputFile) -> None:
    """Raise LimitError if the Shapefiles in a zip file expand too far.

    A .dbf file pads its cells with spaces, so an ordinary one packs better than other files.
    """
    meter = Meter(file.size)
    for member in archive.infolist():
        if member.filename.lower().endswith(_SHAPEFILE_SUFFIXES):
            meter.add(UNPACKED_BYTES, member.file_size)
        elif member.filename.lower().endswith(".dbf"):
            meter.add(TEXT, member.file_size)


def _zipped_index(file: InputFile) -> bytes:
    """Return the .shx file of a zipped Shapefile, or no bytes if it cannot be had."""
    with zipfile.ZipFile(file.path) as archive:
        members = {member.filename: member for member in archive.infolist()}
    stem = file.part[: -len("shp")]
    for name in stem + "shx", stem + "SHX":
        if name in members and members[name].compress_type != _DEFLATE_64:
            with replace(file, member=name).binary(counted=False) as stream:
                return stream.read()
    return b""


def _index_beside(file: InputFile) -> bytes:
    """Return a Shapefile's .shx file. Other formats give no bytes."""
    path = _sidecar(file.path, ".shx") if file.path.suffix.lower() == ".shp" else None
    if path is None:
        return b""
    with file.naming_damage():
        return path.read_bytes()


def _shape_sizes(index: bytes) -> Any:
    """Return an array of the bytes in each shape that a .shx file lists."""
    # Each entry is an offset and then a length, as big-endian integers of four bytes.
    entries = index[_INDEX_HEADER_BYTES:]
    numbers = numpy.frombuffer(entries, ">u4", count=len(entries) // 4)
    lengths = numbers[1::2]
    return _WORD_BYTES * lengths.astype(numpy.int64)


def _batch_size(shape_sizes: Any, file: InputFile) -> int:
    """Return how many features to read at once, or raise LimitError if the shapes are too large.

    The file's size is no guide, since its index may name one large shape for every feature.
    """
    if len(shape_sizes) == 0:
        return BATCH
    largest = int(shape_sizes.max())
    require_small_row(largest)
    file.meter("shapes").add(VALUES, int(shape_sizes.sum()) // _COORDINATE_BYTES)
    bytes_per_batch = numpy.add.reduceat(shape_sizes, numpy.arange(0, len(shape_sizes), BATCH))
    return batch_size_for(largest) if bytes_per_batch.max() > MAX_BATCH_BYTES else BATCH


def _metered(batches: Iterable[Any], meter: Meter) -> Iterator[Any]:
    for batch in batches:
        meter.add(TEXT, batch.get_total_buffer_size())
        yield batch


@contextmanager
def _gdal(file: InputFile) -> Iterator[Any]:
    """Give the pyogrio module, and turn its errors into ones that name the file."""
    pyogrio = import_extra("pyogrio", "gis", "Reading GIS files")
    warnings.filterwarnings("ignore", module="pyogrio")
    try:
        yield pyogrio
    except UnicodeError:
        raise file.error("its text is not as it says; set the catalogue's `encoding`") from None
    except (RuntimeError, OSError, ValueError) as error:
        raise file.error(str(error)) from None
