"""Write the arrays from which scans learn where the records are, without reading them."""

import sqlite3

import numpy

from hgs_gateway.config.settings import BOUNDS_ROLES
from hgs_gateway.model.extent import box_around
from hgs_gateway.model.geometry.plane import Box
from hgs_gateway.model.search.summary import middle_of
from hgs_gateway.sources.index.storage import file_format
from hgs_gateway.sources.index.storage.corners import corners_of
from hgs_gateway.sources.index.storage.records import BOX_BYTES, pack_boxes, unpack_boxes
from hgs_gateway.sources.index.writing.column_writer import write_array

_BATCH = 2000
_NO_BOX = pack_boxes([file_format.NOWHERE])
_MIDDLE_ARRAYS = ("x", "y", "breadth")
_NO_MIDDLE = (0, 0, file_format.UNLOCATED)


def write_places(db: sqlite3.Connection, total: int) -> None:
    """Write each part's envelope, and each record's middle and corners.

    A record's first part is at its row number. Its other parts come after all the first ones, and
    the array ``owners`` has their row numbers.
    """
    first_parts = numpy.empty((len(BOUNDS_ROLES), total), "f4")
    later_parts: list[Box] = []
    owners: list[int] = []
    middles = numpy.zeros((len(_MIDDLE_ARRAYS), total), "u2")
    corners = [corners_of([])]  # The empty array is for a segment with no records.

    rows = db.execute("SELECT boxes, wkb FROM records ORDER BY rank")
    for first in range(0, total, _BATCH):
        batch = slice(first, first + _BATCH)
        packed, wkbs = zip(*rows.fetchmany(_BATCH), strict=True)
        corners.append(corners_of(wkbs))
        first_boxes = b"".join([boxes[:BOX_BYTES] or _NO_BOX for boxes in packed])
        first_parts[:, batch] = numpy.frombuffer(first_boxes, "<f8").reshape(-1, 4).T

        their_middles = []
        for row_number, boxes in enumerate(map(unpack_boxes, packed), first):
            their_middles.append(middle_of(box_around(boxes)) if boxes else _NO_MIDDLE)
            if len(boxes) > 1:
                later_parts += boxes[1:]
                owners += [row_number] * (len(boxes) - 1)
        middles[:, batch] = numpy.array(their_middles).T

    later = numpy.array(later_parts, "f4").reshape(-1, 4).T
    envelopes = numpy.concatenate([first_parts, later], axis=1)
    for name, side in zip(BOUNDS_ROLES, envelopes, strict=True):
        write_array(db, name, side)
    for name, values in zip(_MIDDLE_ARRAYS, middles, strict=True):
        write_array(db, name, values)
    write_array(db, "owners", numpy.array(owners, "u4"))
    write_array(db, "corners", numpy.concatenate(corners))
