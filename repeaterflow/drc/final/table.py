"""The check's table of rectangles, which holds the layout before and after an edit at once."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from repeaterflow.model.technology import Shape

Longs = NDArray[np.int64]

# NET is the owner after the edit and OLD_NET that before it. Rectangles with the same PART are joined whether or not
# they touch: those of a via, or of a pin. CLEARANCE is a spacing of the rectangle's own.
X1, Y1, X2, Y2, LAYER, KIND, VIEWS, NET, OLD_NET, CELL, PART, CLEARANCE = range(12)
COLUMNS = 12
# Kinds. A cell's BODY lies on a layer of its own above all others, with the placement blockages.
WIRE, SUPPLY_WIRE, BLOCKAGE, BODY, OBSTRUCTION, SIGNAL_PIN, POWER_PIN, GROUND_PIN = range(8)
# The bits of VIEWS. A view shows the rectangles that have all its bits.
BEFORE, AFTER, IN_ROW = 1, 2, 4
KEPT = BEFORE | AFTER
LIBRARY = AFTER | IN_ROW  # the rows' cells with no wiring: what is wrong there is as the library drew it
NO_NET = -1  # also of every pin on a net that the edit leaves alone; special nets count down from here

# By orientation, in the order of ORIENTS: whether x and y trade places, and then whether each is mirrored.
SWAPS = np.array([0, 1, 0, 1, 0, 1, 0, 1], bool)
_MIRRORS = np.array([[0, 1, 1, 0, 1, 0, 0, 1], [0, 0, 1, 1, 0, 0, 1, 1]], bool)


def blank(count: int, kind: int, views: int) -> Longs:
    table = np.zeros((count, COLUMNS), np.int64)
    table[:, KIND], table[:, VIEWS], table[:, NET : PART + 1] = kind, views, -1
    return table


def table_of(shapes: list[Shape], kind: int, views: int = KEPT) -> Longs:
    table = blank(len(shapes), kind, views)
    table[:, [LAYER, X1, Y1, X2, Y2]] = np.array(shapes, np.int64).reshape(-1, 5)
    return table


def joined(tables: list[Longs]) -> Longs:
    return np.concatenate([blank(0, WIRE, KEPT), *tables])


def turned(table: Longs, orient: int, width: int, height: int) -> Longs:
    """In a box of that size whose lower left corner stays at the origin."""
    table = table.copy()
    if SWAPS[orient]:
        table[:, :4], width, height = table[:, [Y1, X1, Y2, X2]], height, width
    for axis, size in enumerate((width, height)):
        if _MIRRORS[axis, orient]:
            table[:, [axis, axis + 2]] = size - table[:, [axis + 2, axis]]
    return table


def stamped(patterns: list[Longs], choice: ArrayLike, x: ArrayLike, y: ArrayLike) -> tuple[Longs, Longs]:
    """A copy of the chosen pattern at each point, and for each rectangle the number of its point."""
    sizes = np.array([len(pattern) for pattern in patterns], np.int64)
    counts, firsts = sizes[np.asarray(choice)], (np.cumsum(sizes) - sizes)[np.asarray(choice)]
    source = np.repeat(np.arange(len(counts)), counts)
    table = joined(patterns).take(np.arange(len(source)) + (firsts - np.cumsum(counts) + counts)[source], axis=0)
    for axis, offsets in enumerate((x, y)):
        shift = np.asarray(offsets)[source]
        table[:, axis] += shift
        table[:, axis + 2] += shift
    return table, source


def touches(table: Longs, box: Longs) -> NDArray[np.bool_]:
    return (table[:, X1] <= box[X2]) & (table[:, X2] >= box[X1]) & (table[:, Y1] <= box[Y2]) & (table[:, Y2] >= box[Y1])
