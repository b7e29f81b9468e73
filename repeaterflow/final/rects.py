"""Sets of rectangles, as arrays with the rows (x1, y1, x2, y2). The rectangles of a set may overlap."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from repeaterflow.formats.gds.records import Coordinates
from repeaterflow.model.technology import Rect

MAX_BINS_ACROSS = 256


def as_rects(rects: Iterable[Rect]) -> Coordinates:
    return np.array(list(rects), np.int64).reshape(-1, 4)


def joined(sets: Iterable[Coordinates]) -> Coordinates:
    return np.vstack([as_rects([]), *sets])


def grown(rects: Coordinates, by: int | Coordinates) -> Coordinates:
    """`by` may have a value for each."""
    return rects + np.multiply.outer(by, np.array([-1, -1, 1, 1], np.int64))


def overlapping_pairs(first: Coordinates, second: Coordinates) -> Coordinates:
    """Sorted rows (index in `first`, index in `second`) of those that overlap; touching is not enough.

    Both sets are sorted into the bins of a grid over `second`, and only those that share a bin are compared.
    """
    if not len(first) or not len(second):
        return np.empty((0, 2), np.int64)
    origin = second[:, :2].min(axis=0)
    bins_across = min(MAX_BINS_ACROSS, int(len(second) ** 0.5))
    bin_size = (second[:, 2:].max(axis=0) - origin) // bins_across + 1
    one, bins_of_one = _binned(first, origin, bin_size, bins_across)
    other, bins_of_other = _binned(second, origin, bin_size, bins_across)
    order = np.argsort(bins_of_other, kind="stable")
    starts = np.searchsorted(bins_of_other[order], bins_of_one, "left")
    counts = np.searchsorted(bins_of_other[order], bins_of_one, "right") - starts
    one = np.repeat(one, counts)
    other = other[order][np.repeat(starts, counts) + _counting_up(counts)]
    overlaps = ((first[one, :2] < second[other, 2:]) & (first[one, 2:] > second[other, :2])).all(axis=1)
    pairs = np.unique(one[overlaps] * len(second) + other[overlaps])
    return np.column_stack(np.divmod(pairs, len(second)))


def overlaps_any(rects: Coordinates, others: Coordinates) -> NDArray[np.bool_]:
    found = np.zeros(len(rects), np.bool_)
    found[overlapping_pairs(rects, others)[:, 0]] = True
    return found


def remainders(rects: Coordinates, holes: Coordinates) -> dict[int, list[Rect]]:
    """By index, what is left of each rectangle that a hole overlaps."""
    left: dict[int, list[Rect]] = {}
    hole_list = holes.tolist()
    for index, hole in overlapping_pairs(rects, holes).tolist():
        if index not in left:
            left[index] = [tuple(rects[index].tolist())]
        left[index] = [part for rect in left[index] for part in _around(rect, hole_list[hole])]
    return left


def minus(rects: Coordinates, holes: Coordinates) -> Coordinates:
    left = remainders(rects, holes)
    whole = np.delete(rects, list(left), axis=0)
    return joined([whole, as_rects(part for parts in left.values() for part in parts)])


def uncovered(rects: Coordinates, cover: Coordinates) -> Coordinates:
    """Those that stick out of `cover`, each whole."""
    covered = [index for index, parts in remainders(rects, cover).items() if not parts]
    return np.delete(rects, covered, axis=0)


def _around(rect: Rect, hole: Rect) -> list[Rect]:
    x1, y1, x2, y2 = rect
    left, right = max(x1, hole[0]), min(x2, hole[2])
    bottom, top = max(y1, hole[1]), min(y2, hole[3])
    if left >= right or bottom >= top:
        return [rect]
    parts = [(x1, y1, x2, bottom), (x1, top, x2, y2), (x1, bottom, left, top), (right, bottom, x2, top)]
    return [part for part in parts if part[0] < part[2] and part[1] < part[3]]


def _binned(
    rects: Coordinates, origin: Coordinates, bin_size: Coordinates, bins_across: int
) -> tuple[Coordinates, Coordinates]:
    """A rectangle's index and a bin's number, for each bin that a rectangle reaches."""
    lowest = np.maximum((rects[:, :2] - origin) // bin_size, 0)
    highest = np.minimum((rects[:, 2:] - origin) // bin_size, bins_across - 1)
    columns, rows = np.maximum(highest - lowest + 1, 0).T
    index = np.repeat(np.arange(len(rects)), columns * rows)
    row, column = np.divmod(_counting_up(columns * rows), columns[index])
    return index, (lowest[index, 1] + row) * bins_across + lowest[index, 0] + column


def _counting_up(counts: Coordinates) -> Coordinates:
    """0, 1, ... up to each count in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
