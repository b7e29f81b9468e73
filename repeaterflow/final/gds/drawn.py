"""What a GDS draws in some windows of its top cell, apart from the cells that the DEF places."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from repeaterflow.final.rects import as_rects, grown, joined, overlaps_any
from repeaterflow.formats.gds.elements import Element, ElementTable, element_table
from repeaterflow.formats.gds.layer_map import GdsLayer
from repeaterflow.formats.gds.records import Coordinates
from repeaterflow.formats.gds.stream import damaged
from repeaterflow.formats.lef.shapes import MAX_POLYGON_POINTS, maximal_rects

SMALL_CELL_ELEMENTS = 64  # a via or a piece of fill; such a cell is always read whole
MAX_DEPTH = 64
Matrix = NDArray[np.float64]
Member = tuple[int, int]  # an element of the top cell, and which of its origins if it is a placement


@dataclass
class DrawnShape:
    layer: GdsLayer
    rects: Coordinates  # in the top cell
    is_exact: bool  # or else the rectangles only cover it, as it has slanted edges
    member: Member
    cell: str  # that the top cell places, and in or below which it lies; "" for a shape of the top cell itself
    is_in_small_cell: bool  # then all the other shapes of its member are found with it


_Found = tuple[GdsLayer, Coordinates, bool]  # a layer, rectangles, and whether they are exact


class DrawnShapes:
    def __init__(self, top: ElementTable, masters: set[str]) -> None:
        self._top = top
        self._masters = masters
        self._table = cache(self._read_table)
        self._extent = cache(self._find_extent)
        self._small_cell = cache(self._read_small_cell)
        self._depth = 0

    def within(self, windows: Coordinates) -> list[DrawnShape]:
        found = []
        is_master = np.array([cell in self._masters for cell in self._top.cells], np.bool_)
        is_near = overlaps_any(self._reaches(self._top, skip=self._masters), windows)
        for index in np.flatnonzero(is_near & ~is_master).tolist():
            element = self._top.element(index)
            found += [DrawnShape(*shape, (index, 0), "", False) for shape in _shapes_of(element)]
            if element.cell:
                is_small = self._small_cell(element.cell) is not None
                for member, shape in self._placed(element, np.identity(2), np.zeros(2), windows):
                    found.append(DrawnShape(*shape, (index, member), element.cell, is_small))
        return found

    def _placed(
        self, placement: Element, matrix: Matrix, offset: Matrix, windows: Coordinates
    ) -> Iterator[tuple[int, _Found]]:
        """The shapes below a placement, by member. `matrix` and `offset` lead from its parent to the top cell."""
        cell = placement.cell
        if not len(extent := self._extent(cell)):
            return
        origins = placement.origins() @ matrix + offset
        matrix = placement.matrix() @ matrix
        members = [0]
        if len(origins) > 1:
            boxes = _transformed(extent, matrix, np.zeros(2)) + np.rint(np.tile(origins, 2)).astype(np.int64)
            members = np.flatnonzero(overlaps_any(boxes, windows)).tolist()
        for member in members:
            for shape in self._shapes_in(cell, matrix, origins[member], windows):
                yield member, shape

    def _shapes_in(self, cell: str, matrix: Matrix, offset: Matrix, windows: Coordinates) -> Iterator[_Found]:
        is_rigid = np.isin(matrix, (-1, 0, 1)).all()
        shapes = self._small_cell(cell)
        if shapes is None:
            shapes = []
            table = self._table(cell)
            is_near = overlaps_any(_transformed(self._reaches(table), matrix, offset), windows)
            for element in map(table.element, np.flatnonzero(is_near).tolist()):
                shapes += _shapes_of(element)
                if element.cell:
                    yield from (shape for _, shape in self._placed(element, matrix, offset, windows))
        for layer, rects, is_exact in shapes:
            yield layer, _transformed(rects, matrix, offset), bool(is_exact and is_rigid)

    def _reaches(self, table: ElementTable, skip: set[str] | None = None) -> Coordinates:
        """For each element, a box that holds all that it draws or places."""
        boxes = grown(table.boxes, 1)
        radius_of = {"": 0} | dict.fromkeys(skip or (), 0)
        for cell in set(table.cells) - radius_of.keys():
            radius_of[cell] = 2 * int(np.abs(self._extent(cell)).max(initial=0))  # at any angle
        radii = np.array([radius_of[cell] for cell in table.cells], np.int64)
        radii = np.ceil(radii * table.magnifications).astype(np.int64)
        return grown(boxes, radii)

    def _find_extent(self, cell: str) -> Coordinates:
        """One rectangle that holds the cell, or none if it is empty or undefined."""
        if cell not in self._top.file.spans:
            return as_rects([])
        if self._depth > MAX_DEPTH:
            raise damaged(self._top.file.path, f"cell {cell} contains itself")
        self._depth += 1
        boxes = self._reaches(self._table(cell))
        self._depth -= 1
        if not len(boxes):
            return boxes
        return np.hstack([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)]).reshape(1, 4)

    def _read_table(self, cell: str) -> ElementTable:
        return element_table(self._top.file, cell)

    def _read_small_cell(self, cell: str) -> list[_Found] | None:
        if cell not in self._top.file.spans:
            return []
        table = self._table(cell)
        if len(table) > SMALL_CELL_ELEMENTS or any(table.cells):
            return None
        return [shape for index in range(len(table)) for shape in _shapes_of(table.element(index))]


def _shapes_of(element: Element) -> list[_Found]:
    outlines = [list(map(tuple, points.tolist())) for points in element.polygons()]
    if not outlines:
        return []
    rects = joined(map(_covering_rects, outlines))
    return [(element.layer, rects, all(map(_is_manhattan, outlines)))]


def _is_manhattan(points: list[tuple[int, int]]) -> bool:
    edges = zip(points, points[1:] + points[:1])
    return len(points) <= MAX_POLYGON_POINTS and all(a[0] == b[0] or a[1] == b[1] for a, b in edges)


def _covering_rects(points: list[tuple[int, int]]) -> Coordinates:
    x, y = zip(*points)
    x_values = set(x)
    y_values = set(y)
    if len(x_values) < 2 or len(y_values) < 2:
        return as_rects([])
    if len(x_values) == len(y_values) == 2 or len(points) > MAX_POLYGON_POINTS:
        return as_rects([(min(x), min(y), max(x), max(y))])
    return as_rects(maximal_rects(points))


def _transformed(rects: Coordinates, matrix: Matrix, offset: Matrix) -> Coordinates:
    """The box round each."""
    corners = rects[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 4, 2) @ matrix + offset
    return np.hstack([np.floor(corners.min(axis=1)), np.ceil(corners.max(axis=1))]).astype(np.int64)
