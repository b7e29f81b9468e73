"""GDS stream records in bulk.

A design has millions of rectangles and references. A gdstk object for each costs far more time and memory than the
few bytes that it becomes, so one record is made here as a template, and numpy fills in the coordinates.
"""

import struct
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.model.design import FE, FN, FS, FW, E, N, S, W

Coordinates = NDArray[np.int64]

# A record's type and data type, which follow its length.
HEADER, LIBNAME, UNITS, ENDLIB, BGNSTR, STRNAME, ENDSTR = 0x0002, 0x0206, 0x0305, 0x0400, 0x0502, 0x0606, 0x0700
BOUNDARY, SREF, AREF, LAYER, DATATYPE, WIDTH, XY, ENDEL = 0x0800, 0x0A00, 0x0B00, 0x0D02, 0x0E02, 0x0F03, 0x1003, 0x1100
SNAME, COLROW, TEXTTYPE, STRANS, ANGLE, BOXTYPE = 0x1206, 0x1302, 0x1602, 0x1A01, 0x1C05, 0x2E02
PATH, TEXT, NODE, BOX, STRING, MAG, PATHTYPE = 0x0900, 0x0C00, 0x1500, 0x2D00, 0x1906, 0x1B05, 0x2102
BGNEXTN, ENDEXTN, PROPATTR, PROPVALUE = 0x3003, 0x3103, 0x2B02, 0x2C06

MAX_COORDINATE = 2**31 - 1
MAX_COLUMNS = 2**15 - 1
# Each DEF orientation as (mirrored about the x axis first, degrees anticlockwise).
TURNS = {N: (0, 0), W: (0, 90), S: (0, 180), E: (0, 270), FS: (1, 0), FW: (1, 90), FN: (1, 180), FE: (1, 270)}
DEGREES_AS_REAL = {90: bytes.fromhex("425a"), 180: bytes.fromhex("42b4"), 270: bytes.fromhex("4310e0")}


class OffGrid(Exception):
    """A coordinate is no whole number of the file's units."""


@dataclass(frozen=True)
class Grid:
    """From the DEF's database units to those of a GDS file. Nothing is rounded: that raises OffGrid."""

    dbu_per_um: int
    units_per_um: int

    def of(self, dbu: Coordinates) -> Coordinates:
        return self.of_halves(2 * dbu)

    def of_halves(self, half_dbu: Coordinates) -> Coordinates:
        """The edges of a wire of odd width lie between two database units."""
        scale = Fraction(self.units_per_um, 2 * self.dbu_per_um)
        units, remainder = np.divmod(half_dbu * scale.numerator, scale.denominator)
        if remainder.any():
            raise OffGrid
        return units


def record(kind: int, data: bytes = b"") -> bytes:
    data += b"\0" * (len(data) % 2)
    return struct.pack(">HH", len(data) + 4, kind) + data


def real(data: bytes) -> float:
    """GDS's own 8-byte float: a sign, a power of 16 in excess 64, and a 56-bit fraction."""
    return (-1 if data[0] & 0x80 else 1) * int.from_bytes(data[1:8]) / 2**56 * 16.0 ** ((data[0] & 0x7F) - 64)


def rectangles(layer: GdsLayer, rects: Coordinates) -> bytes:
    """A BOUNDARY for each row (x1, y1, x2, y2)."""
    head = record(BOUNDARY) + record(LAYER, layer[0].to_bytes(2)) + record(DATATYPE, layer[1].to_bytes(2))
    return _elements(head, rects[:, [0, 1, 2, 1, 2, 3, 0, 3, 0, 1]])


def references(cell: str, orient: int, origins: Coordinates) -> bytes:
    """An SREF for each row (x, y)."""
    return _elements(record(SREF) + _placement(cell, orient), origins)


def reference(cell: str, orient: int, origin: Coordinates, properties: list[tuple[int, bytes]]) -> bytes:
    """One SREF, with properties such as its instance's name."""
    ending = record(ENDEL)
    stated = [record(PROPATTR, attribute.to_bytes(2)) + record(PROPVALUE, value) for attribute, value in properties]
    return references(cell, orient, origin.reshape(1, 2)).removesuffix(ending) + b"".join(stated) + ending


def copies(fields: dict[int, bytes], origins: Coordinates) -> bytes:
    """For each row (x, y), a copy of the text or placement that has these records. An array's copies are single."""
    if STRING in fields:
        head = [record(kind, data) for kind, data in fields.items() if kind not in (XY, STRING, PROPATTR, ENDEL)]
        return _elements(b"".join(head), origins, record(STRING, fields[STRING]))
    head = [record(kind, fields[kind]) for kind in (SNAME, STRANS, MAG, ANGLE) if kind in fields]
    return _elements(record(SREF) + b"".join(head), origins)


def arrays(cell: str, orient: int, columns: int, origins: Coordinates, step: tuple[int, int]) -> bytes:
    """An AREF of one row for each (x, y); `step` is from one column to the next, and to the next row."""
    head = record(AREF) + _placement(cell, orient) + record(COLROW, struct.pack(">hh", columns, 1))
    return _elements(head, np.hstack([origins, origins + (columns * step[0], 0), origins + (0, step[1])]))


def _placement(cell: str, orient: int) -> bytes:
    mirrored, degrees = TURNS[orient]
    data = record(SNAME, cell.encode())
    if orient != N:
        data += record(STRANS, (mirrored << 15).to_bytes(2))
    return data + (record(ANGLE, DEGREES_AS_REAL[degrees].ljust(8, b"\0")) if degrees else b"")


def _elements(head: bytes, points: Coordinates, tail: bytes = b"") -> bytes:
    if points.size and max(points.max(), -points.min()) > MAX_COORDINATE:
        raise OverflowError
    size = 4 * points.shape[1]
    template = head + record(XY, bytes(size)) + tail + record(ENDEL)
    first = len(head) + 4
    elements = np.tile(np.frombuffer(template, np.uint8), (len(points), 1))
    elements[:, first : first + size] = points.astype(">i4", order="C").view(np.uint8)
    return elements.tobytes()
