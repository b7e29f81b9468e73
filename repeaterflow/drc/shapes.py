"""Rectangles as rows of an array, the form in which the checker and the router see the layout."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from repeaterflow.jit import kernel
from repeaterflow.model import design as wiring
from repeaterflow.model.design import Design, oriented, placed_shapes
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Macro, Rect, Shape

Longs = NDArray[np.int64]
ShapeRow = tuple[int, ...]

# MARGIN is a spacing of the shape's own; OUTLINE caches which corners and sides are exposed; NODE is the tree's node.
LAYER, X1, Y1, X2, Y2, OWNER, KIND, MARGIN, OUTLINE, NODE = range(10)
COLUMNS = 10
ROUTED, SPECIAL, BLOCKAGE, CELL, SUPPLY_PIN = range(5)  # kinds; CELL is a signal pin or an obstruction
UNKNOWN = -1  # an OUTLINE that has not been worked out
NOBODY = -1  # an OWNER; old nets own by their index, and the pieces of the net at hand as `piece_owner` says
_BLANK = np.zeros((1, COLUMNS), np.int64)


def piece_owner(piece: int) -> int:
    return -2 - piece


def as_array(rows: Sequence[ShapeRow]) -> Longs:
    return np.array(rows, np.int64).reshape(-1, COLUMNS)


def stacked(checked: Longs, around: Longs) -> Longs:
    """The kernels' input: row 0 is theirs to write in."""
    return np.concatenate([_BLANK, checked, around])


def grown(rect: Rect, by: int) -> Rect:
    return rect[0] - by, rect[1] - by, rect[2] + by, rect[3] + by


def bounds(rects: list[Rect]) -> Rect:
    x1, y1, x2, y2 = zip(*rects)
    return min(x1), min(y1), max(x2), max(y2)


def common(one: Rect, other: Rect) -> Rect:
    """Turned inside out where they are apart."""
    return max(one[0], other[0]), max(one[1], other[1]), min(one[2], other[2]), min(one[3], other[3])


def meet(one: Rect, other: Rect) -> bool:
    return one[0] <= other[2] and other[0] <= one[2] and one[1] <= other[3] and other[1] <= one[3]


def merged(boxes: list[Rect]) -> list[Rect]:
    """Boxes that are apart, and cover these."""
    found: list[Rect] = []
    for box in boxes:
        while met := [other for other in found if meet(box, other)]:
            found, box = [other for other in found if other not in met], bounds([box, *met])
        found.append(box)
    return found


def extent(shapes: Longs) -> Rect:
    (x1, y1), (x2, y2) = shapes[:, X1:X2].min(axis=0).tolist(), shapes[:, X2 : Y2 + 1].max(axis=0).tolist()
    return x1, y1, x2, y2


def touching(shapes: Longs, box: Rect) -> NDArray[np.bool_]:
    found = np.empty(len(shapes), np.bool_)
    _mark_touching(shapes, box[0], box[1], box[2], box[3], found)
    return found


@kernel
def _mark_touching(shapes: Longs, x1: int, y1: int, x2: int, y2: int, found: NDArray[np.bool_]) -> None:
    for i in range(len(shapes)):
        found[i] = (shapes[i, X1] <= x2) & (shapes[i, X2] >= x1) & (shapes[i, Y1] <= y2) & (shapes[i, Y2] >= y1)


def is_rail(y1: int, y2: int, height: int) -> bool:
    return (y1 <= 0 or y2 >= height) and 4 * (y2 - y1) <= height


def cell_rows(macro: Macro, x: int, y: int, orient: int, leave_out: tuple[str, ...] = ()) -> list[ShapeRow]:
    """A placed cell's obstructions and pins."""
    groups = [(CELL, macro.obstructions)]
    groups += [(SUPPLY_PIN if p.is_supply else CELL, p.shapes) for p in macro.pins.values() if p.name not in leave_out]
    return [
        (*shape, NOBODY, kind, macro.spacings.get(drawn, 0), UNKNOWN, -1)
        for kind, shapes in groups
        for drawn, shape in zip(shapes, placed_shapes(shapes, macro, x, y, orient))
    ]


class Metal:
    """The shapes of wiring rows."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.via_shapes = cache(self._via_shapes)

    def _via_shapes(self, via: int, orient: int) -> list[Shape]:
        return [(shape[0], *oriented(shape[1:], orient)) for shape in self.design.tech.vias[via].shapes]

    def of(self, row: WiringRow) -> list[Shape]:
        _, kind, layer, x1, y1, x2, y2, width, first, second, via, _ = row
        if kind == wiring.VIA_AT:
            return [(at, x1 + a, y1 + b, x1 + c, y1 + d) for at, a, b, c, d in self.via_shapes(via, width)]
        if kind == wiring.PATCH:
            return [(layer, x1, y1, x2, y2)]
        if kind == wiring.VIRTUAL:
            return []
        if x1 > x2 or y1 > y2:
            x1, y1, x2, y2, first, second = x2, y2, x1, y1, second, first
        half = width // 2
        if y1 == y2:
            return [(layer, x1 - first, y1 - half, x2 + second, y1 + half)]
        return [(layer, x1 - half, y1 - first, x1 + half, y2 + second)]

    def margin(self, row: WiringRow, layer: int, rule: int) -> int:
        """The spacing that a non-default rule asks for around this element of a net that has `rule`."""
        style = row[wiring.STYLE] >> wiring.RULE_SHIFT
        rule = style - 2 if style else rule
        return self.design.tech.rules[rule].spacing.get(layer, 0) if rule >= 0 else 0
