"""The elements of a GDS cell: a table of them all, to search in, and the decoding of one."""

import math
import struct
from dataclasses import dataclass
from functools import cached_property

import gdstk
import numpy as np
from numpy.typing import NDArray

from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.formats.gds.records import Coordinates
from repeaterflow.formats.gds.stream import KIND, SIZE, START, GdsFile, damaged, name_of, record_batches

ELEMENT_KINDS = (gds.BOUNDARY, gds.PATH, gds.SREF, gds.AREF, gds.TEXT, gds.BOX, gds.NODE)
TABLED_RECORDS = (*ELEMENT_KINDS, gds.ENDEL, gds.XY, gds.WIDTH, gds.BGNEXTN, gds.ENDEXTN, gds.SNAME, gds.MAG)
FLUSH_ENDS, CUSTOM_ENDS = 0, 4  # path types; the others run on by half the width
MIRRORED = 0x8000


@dataclass
class Element:
    kind: int  # BOUNDARY, PATH, SREF, AREF, TEXT, BOX or NODE
    span: tuple[int, int]  # its bytes in the file
    fields: dict[int, bytes]  # the data of each kind of record
    properties: list[tuple[int, bytes]]  # (attribute, value)

    @property
    def layer(self) -> GdsLayer:
        kind = next((it for it in (gds.TEXTTYPE, gds.BOXTYPE) if it in self.fields), gds.DATATYPE)
        return int.from_bytes(self.fields.get(gds.LAYER, b"")), int.from_bytes(self.fields.get(kind, b""))

    @property
    def cell(self) -> str:
        """The cell that it places, or "" if it places none."""
        return name_of(self.fields.get(gds.SNAME, b""))

    @property
    def text(self) -> str:
        return name_of(self.fields.get(gds.STRING, b""))

    @cached_property
    def points(self) -> Coordinates:
        return np.frombuffer(self.fields[gds.XY], ">i4").astype(np.int64).reshape(-1, 2)

    def matrix(self) -> NDArray[np.float64]:
        """Of a placement: a row (x, y) in the placed cell, times this, is its offset from the placement's origin."""
        angle = math.radians(gds.real(self.fields[gds.ANGLE])) if gds.ANGLE in self.fields else 0.0
        magnification = gds.real(self.fields[gds.MAG]) if gds.MAG in self.fields else 1.0
        cosine = round(math.cos(angle), 12)
        sine = round(math.sin(angle), 12)
        flip = -1 if int.from_bytes(self.fields.get(gds.STRANS, b"")) & MIRRORED else 1
        return magnification * np.array([[cosine, sine], [-sine * flip, cosine * flip]])

    def origins(self) -> Coordinates:
        """Of a placement: one row, or one for each member of an array."""
        if self.kind == gds.SREF:
            return self.points[:1]
        columns, rows = struct.unpack(">HH", self.fields[gds.COLROW])
        first, column_end, row_end = self.points
        along = np.arange(columns)[:, None] * (column_end - first) // columns
        across = np.arange(rows)[:, None] * (row_end - first) // rows
        return (first + across[:, None] + along).reshape(-1, 2)

    def polygons(self) -> list[Coordinates]:
        """What it draws on a mask: nothing for a text or a placement."""
        if self.kind in (gds.BOUNDARY, gds.BOX):
            return [self.points]
        width = abs(self._length(gds.WIDTH))
        if self.kind != gds.PATH or not width or len(self.points) < 2:
            return []
        path_type = int.from_bytes(self.fields.get(gds.PATHTYPE, b""))
        ends: tuple[float, float] = (width / 2, width / 2)
        if path_type == FLUSH_ENDS:
            ends = (0, 0)
        elif path_type == CUSTOM_ENDS:
            ends = (self._length(gds.BGNEXTN), self._length(gds.ENDEXTN))
        points = self.points.astype(np.float64)
        if (points == points[0]).all():  # it has no direction, and is drawn as if it ran along x
            x, y = points[0]
            outlines = [gdstk.rectangle((x - ends[0], y - width / 2), (x + ends[1], y + width / 2))]
        else:
            outlines = gdstk.FlexPath(points.tolist(), width, ends=ends).to_polygons()
        return [np.rint(outline.points).astype(np.int64) for outline in outlines]

    def _length(self, kind: int) -> int:
        return int.from_bytes(self.fields.get(kind, b""), signed=True)


@dataclass
class ElementTable:
    """A cell's elements as parallel arrays, in the order of the file."""

    file: GdsFile
    kinds: NDArray[np.int64]
    spans: Coordinates
    boxes: Coordinates  # each holds all that a shape draws, or all the origins of a placement
    cells: list[str]  # that each places, or ""
    magnifications: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.spans)

    def element(self, index: int) -> Element:
        data = self.file.data
        start, end = self.spans[index].tolist()
        element = Element(int.from_bytes(data[start + 2 : start + 4]), (start, end), {}, [])
        while start < end:
            size, kind = struct.unpack_from(">HH", data, start)
            content = data[start + 4 : start + size]
            if kind == gds.PROPVALUE:
                element.properties.append((int.from_bytes(element.fields.get(gds.PROPATTR, b"")), content))
            elif kind == gds.XY:  # a long outline continues in further records
                element.fields[kind] = element.fields.get(kind, b"") + content
            else:
                element.fields[kind] = content
            start += size
        if not _is_whole(element):
            raise damaged(self.file.path, f"the element at byte {element.span[0]:,} is incomplete")
        return element


def _is_whole(element: Element) -> bool:
    if any(len(element.fields.get(kind, bytes(8))) != 8 for kind in (gds.ANGLE, gds.MAG)):
        return False
    if element.kind != gds.AREF:
        return True
    counts = element.fields.get(gds.COLROW, b"")
    return len(counts) == 4 and all(struct.unpack(">HH", counts)) and len(element.points) == 3


def element_table(file: GdsFile, cell: str) -> ElementTable:
    batches = record_batches(file, *file.spans[cell])
    records = np.vstack([batch[np.isin(batch[:, KIND], TABLED_RECORDS)] for batch in batches])
    kinds = records[:, KIND]
    opens = np.isin(kinds, ELEMENT_KINDS)
    closes = kinds == gds.ENDEL
    belongs_to = np.cumsum(opens) - 1
    count = int(opens.sum())
    if not count:
        return ElementTable(file, kinds[opens], np.empty((0, 2), np.int64), np.empty((0, 4), np.int64), [], np.empty(0))

    is_outline = kinds == gds.XY
    outline_bytes = records[is_outline, SIZE] - 4
    is_framed = np.array_equal(belongs_to[closes], np.arange(count)) and belongs_to[0] == 0
    has_points = np.array_equal(np.unique(belongs_to[is_outline]), np.arange(count))
    if not (is_framed and has_points) or (outline_bytes % 8).any() or not outline_bytes.all():
        raise damaged(file.path, f"an element of cell {cell} is incomplete")

    spans = np.column_stack([records[opens, START], records[closes, START] + records[closes, SIZE]])
    boxes = _boxes_of_points(file, records[is_outline], belongs_to[is_outline])
    # A mitred corner reaches farther than half the width, so the whole width is allowed for.
    is_length = np.isin(kinds, (gds.WIDTH, gds.BGNEXTN, gds.ENDEXTN)) & (records[:, SIZE] == 8)
    reach = np.zeros(count, np.int64)
    np.maximum.at(reach, belongs_to[is_length], np.abs(_integers(file, records[is_length, START] + 4)))
    boxes += reach[:, None] * (-1, -1, 1, 1)

    cells = [""] * count
    is_name = kinds == gds.SNAME
    for index, (start, size, _, _) in zip(belongs_to[is_name].tolist(), records[is_name].tolist()):
        cells[index] = name_of(file.data[start + 4 : start + size])
    magnifications = np.ones(count)
    is_magnified = (kinds == gds.MAG) & (records[:, SIZE] == 12)
    for index, start in zip(belongs_to[is_magnified].tolist(), records[is_magnified, START].tolist()):
        magnifications[index] = abs(gds.real(file.data[start + 4 : start + 12]))
    table = ElementTable(file, kinds[opens], spans, boxes, cells, magnifications)
    for index in np.flatnonzero(table.kinds == gds.AREF).tolist():
        first, column_end, row_end = table.element(index).points
        corners = np.array([first, column_end, row_end, column_end + row_end - first])
        boxes[index] = (*corners.min(axis=0), *corners.max(axis=0))
    return table


def _boxes_of_points(file: GdsFile, outlines: Coordinates, element_of: Coordinates) -> Coordinates:
    counts = (outlines[:, SIZE] - 4) // 8
    firsts = np.cumsum(counts) - counts
    places = np.repeat(outlines[:, START] + 4 - 8 * firsts, counts) + 8 * np.arange(counts.sum())
    element_starts = firsts[np.diff(element_of, prepend=-1) > 0]
    x = _integers(file, places)
    y = _integers(file, places + 4)
    lowest = [np.minimum.reduceat(values, element_starts) for values in (x, y)]
    highest = [np.maximum.reduceat(values, element_starts) for values in (x, y)]
    return np.column_stack(lowest + highest)


def _integers(file: GdsFile, offsets: Coordinates) -> Coordinates:
    """The 4-byte integers at these offsets. Records are aligned to two bytes only."""
    at_even_offsets = np.ndarray((len(file.data) // 2 - 1,), ">i4", file.data, strides=(2,))
    return at_even_offsets[offsets // 2].astype(np.int64)
