"""Where the metal differs after an edit, as small windows; and what lies in each."""

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc.final import limits as m
from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.table import LAYER, X1, X2, Y1, Y2, Longs
from repeaterflow.drc.final.window_drc import Contents
from repeaterflow.jit import kernel

MOST_TILES_PER_SIDE = 1000


def differences(table: Longs, group: Longs, longest: int) -> Longs:
    """Boxes around all wire that is in only one view of its group, each with its LAYER and at most `longest` long."""
    order = np.lexsort((table[:, X1], group * (table[:, LAYER].max(initial=0) + 1) + table[:, LAYER]))
    table, group = table.take(order, axis=0), group[order]
    starts = np.flatnonzero(np.diff(group, prepend=-1, append=-1) | np.diff(table[:, LAYER], prepend=-1, append=-1))
    boxes = np.empty((len(table), LAYER + 1), np.int64)
    paired = np.zeros(len(table), np.int64)
    while (count := find_differences(table, starts, longest, paired, np.empty_like(paired), boxes)) > len(boxes):
        boxes = np.empty((count, LAYER + 1), np.int64)
    return boxes[:count]


@kernel
def find_differences(table: Longs, starts: Longs, longest: int, paired: Longs, odd: Longs, boxes: Longs) -> int:
    found = 0
    for run in range(len(starts) - 1):
        count = 0
        for i in range(starts[run], starts[run + 1]):
            for j in range(i + 1, starts[run + 1]):
                if table[j, X1] != table[i, X1]:
                    break
                same = (table[i, Y1] == table[j, Y1]) & (table[i, X2] == table[j, X2]) & (table[i, Y2] == table[j, Y2])
                if same & (table[i, t.VIEWS] != table[j, t.VIEWS]) & (table[i, t.CLEARANCE] == table[j, t.CLEARANCE]):
                    paired[i] = paired[j] = 1
            if not paired[i]:
                odd[count] = i
                count += 1
        for a in range(count):
            i = odd[a]
            axis = 0 if table[i, X2] - table[i, X1] >= table[i, Y2] - table[i, Y1] else 1
            place = table[i, axis]
            while place < table[i, axis + 2]:
                covered, end = place, min(table[i, axis + 2], place + longest)
                for b in range(count):
                    j = odd[b]
                    spans = (table[j, 1 - axis] <= table[i, 1 - axis]) & (table[i, 3 - axis] <= table[j, 3 - axis])
                    spans &= table[j, t.CLEARANCE] == table[i, t.CLEARANCE]
                    if spans & (table[j, t.VIEWS] != table[i, t.VIEWS]):
                        if table[j, axis] <= place:
                            covered = max(covered, table[j, axis + 2])
                        else:
                            end = min(end, table[j, axis])
                if covered == place:
                    row = min(found, len(boxes) - 1)
                    for k in range(LAYER + 1):
                        boxes[row, k] = table[i, k]
                    boxes[row, axis], boxes[row, axis + 2] = place, end
                    covered = end
                    found += 1
                place = covered
    return found


def merged(boxes: Longs, key: Longs) -> Longs:
    """One box around all those with the same key and LAYER, in the order of the keys."""
    key = key * (boxes[:, LAYER].max(initial=0) + 1) + boxes[:, LAYER]
    order = np.argsort(key, kind="stable")
    boxes = boxes[order, : LAYER + 1]
    starts = np.flatnonzero(np.diff(key[order], prepend=key.min(initial=0) - 1))
    return np.hstack([np.minimum.reduceat(boxes[:, :2], starts), np.maximum.reduceat(boxes[:, 2:], starts)])


def windows_around(boxes: Longs, size: int) -> Longs:
    """From the bottom of the die to its top."""
    x, y = ((boxes[:, axis] + boxes[:, axis + 2]) // (2 * size) for axis in (0, 1))
    x -= x.min(initial=0)
    return merged(boxes, y * (x.max(initial=0) + 1) + x)


class Tiles:
    """Lists the windows by layer and tile, so that the design can stream past them and needs no index."""

    def __init__(self, windows: Longs, layers: Longs, size: int) -> None:
        self._seen = windows.copy()
        self._seen[:, :4] += layers[windows[:, LAYER], m.SIGHT, None] * np.array([-1, -1, 1, 1])
        low, high = self._seen[:, :2].min(axis=0), self._seen[:, 2:4].max(axis=0)
        shift = max(size // 2, int((high - low).max()) // MOST_TILES_PER_SIDE).bit_length()
        self._frame = np.array([*low, shift], np.int64)
        columns, rows = ((high - low >> shift) + 1).tolist()
        self._heads = np.full((len(layers), rows, columns), -1, np.int64)
        spans = (self._seen[:, 2:4] - low >> shift) - (self._seen[:, :2] - low >> shift) + 1
        self._links = np.empty((int(spans.prod(axis=1).sum()), 2), np.int64)
        list_windows(self._seen, self._frame, self._heads, self._links)
        self._sums = np.zeros((rows + 1, columns + 1), np.int32)
        self._sums[1:, 1:] = (self._heads >= 0).any(axis=0).cumsum(axis=0).cumsum(axis=1)

    def is_near(self, x1: Longs, y1: Longs, x2: Longs, y2: Longs) -> NDArray[np.bool_]:
        """Whether each box reaches a tile that has a window."""
        (x, y, shift), (rows, columns), sums = self._frame.tolist(), self._sums.shape, self._sums.ravel()
        left, right = ((x1 - x) >> shift).clip(0, columns - 1), (((x2 - x) >> shift) + 1).clip(0, columns - 1)
        low, high = (
            ((y1 - y) >> shift).clip(0, rows - 1) * columns,
            (((y2 - y) >> shift) + 1).clip(0, rows - 1) * columns,
        )
        near: NDArray[np.bool_] = sums[high + right] - sums[high + left] > sums[low + right] - sums[low + left]
        return near

    def contents(self, table: Longs) -> Contents:
        count = 4 * len(table) + 1
        while True:
            found = Contents(np.full(len(self._seen), -1, np.int64), np.empty((count, 2), np.int64))
            count = fill_windows(table, self._seen, self._frame, self._heads, self._links, *found)
            if count <= len(found.links):
                return found


@kernel
def list_windows(seen: Longs, frame: Longs, heads: Longs, links: Longs) -> None:
    count = 0
    for w in range(len(seen)):
        for y in range(seen[w, Y1] - frame[1] >> frame[2], (seen[w, Y2] - frame[1] >> frame[2]) + 1):
            for x in range(seen[w, X1] - frame[0] >> frame[2], (seen[w, X2] - frame[0] >> frame[2]) + 1):
                links[count, 0], links[count, 1] = w, heads[seen[w, LAYER], y, x]
                heads[seen[w, LAYER], y, x] = count
                count += 1


@kernel
def fill_windows(
    table: Longs, seen: Longs, frame: Longs, tiles: Longs, listed: Longs, heads: Longs, links: Longs
) -> int:
    shift = frame[2]
    count = 0
    for i in range(len(table)):
        x1, y1, x2, y2 = table[i, X1], table[i, Y1], table[i, X2], table[i, Y2]
        if (x1 == x2) | (y1 == y2):
            continue
        for y in range(max(y1 - frame[1] >> shift, 0), min((y2 - frame[1] >> shift) + 1, tiles.shape[1])):
            for x in range(max(x1 - frame[0] >> shift, 0), min((x2 - frame[0] >> shift) + 1, tiles.shape[2])):
                link = tiles[table[i, LAYER], y, x]
                while link >= 0:
                    w, link = listed[link, 0], listed[link, 1]
                    left, bottom = max(x1, seen[w, X1]), max(y1, seen[w, Y1])
                    # Of all the tiles that the two share, only the first counts.
                    is_first = (left - frame[0] >> shift == x) & (bottom - frame[1] >> shift == y)
                    if is_first & (left <= min(x2, seen[w, X2])) & (bottom <= min(y2, seen[w, Y2])):
                        if count < len(links):
                            links[count, 0], links[count, 1] = i, heads[w]
                            heads[w] = count
                        count += 1
    return count
