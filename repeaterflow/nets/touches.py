"""Connections that the centre lines do not show: shapes of one layer that touch or cross."""

import numpy as np
from numpy.typing import NDArray

from repeaterflow.model.design import PATCH, VIA_AT, WIRE, oriented
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Shape, Technology
from repeaterflow.nets.wire_graph import Point, rising

FEW_SHAPES = 32

Indices = NDArray[np.intp]
Terminal = Point | int  # a point on the wiring, or the number of a pin
Centre = tuple[int, int, int, int]  # the part of a shape's centre line, or its one point, that a link may end on


def metal_shapes(tech: Technology, row: WiringRow) -> list[tuple[Shape, Centre]]:
    _, kind, layer, x1, y1, x2, y2, width, ext1, ext2, via, _ = row
    if kind == PATCH:
        return [((layer, x1, y1, x2, y2), (ext1, ext2, ext1, ext2))]
    if kind == VIA_AT:
        made = tech.vias[via]
        pads = [(shape[0], oriented(shape[1:], width)) for shape in made.shapes if shape[0] in (made.bottom, made.top)]
        return [((on, a + x1, b + y1, c + x1, d + y1), (x1, y1, x1, y1)) for on, (a, b, c, d) in pads]
    if kind != WIRE or (x1 != x2 and y1 != y2):
        return []
    _, _, _, x1, y1, x2, y2, _, ext1, ext2, _, _ = rising(row)
    half = width // 2
    if y1 == y2:
        return [((layer, x1 - ext1, y1 - half, x2 + ext2, y1 + half), (x1, y1, x2, y2))]
    return [((layer, x1 - half, y1 - ext1, x1 + half, y2 + ext2), (x1, y1, x2, y2))]


def touching(
    shapes: list[Shape], owners: list[Centre | int], islands: list[int], grid: int
) -> list[tuple[int, int, Terminal, Terminal]]:
    """(island, island, terminal, terminal) wherever shapes of two islands touch, the shortest links first."""
    if not shapes:
        return []
    found = []
    for i, neighbours in _neighbours(shapes, islands):
        on, left, low, right, high = shapes[i]
        for j in neighbours:
            other = shapes[j]
            xs, ys = (max(left, other[1]), min(right, other[3])), (max(low, other[2]), min(high, other[4]))
            if xs[0] == xs[1] and ys[0] == ys[1]:
                continue  # corners alone carry no current
            x, y = sum(xs) // 2 // grid * grid, sum(ys) // 2 // grid * grid
            (one, first), (two, second) = _terminal(owners[i], on, x, y), _terminal(owners[j], on, x, y)
            found.append((first + second, (islands[i], islands[j], one, two)))
    return [link for _, link in sorted(found, key=lambda entry: entry[0])]


def _neighbours(shapes: list[Shape], islands: list[int]) -> list[tuple[int, list[int]]]:
    """For each shape outside the largest island, the shapes of other islands that it meets; all rising."""
    layer, x1, y1, x2, y2 = np.array(shapes, dtype=np.int64).T.copy()
    island = np.array(islands)

    def meeting(among: Indices, on: int, left: int, low: int, right: int, high: int) -> Indices:
        meets = (x1[among] <= right) & (x2[among] >= left) & (y1[among] <= high) & (y2[among] >= low)
        return among[meets & (layer[among] == on)]

    # Halving the shapes that ask, and keeping only those near them, spares a large net comparing all with all.
    asking, found = np.flatnonzero(island != np.bincount(island).argmax()), {}
    work = [(asking[layer[asking] == on], np.arange(len(shapes))) for on in set(layer[asking].tolist())]
    while work:
        group, near = work.pop()
        if len(group) <= FEW_SHAPES:
            for i in group.tolist():
                found[i] = [j for j in meeting(near, *shapes[i]).tolist() if islands[j] != islands[i]]
            continue
        near = meeting(near, layer[group[0]], x1[group].min(), y1[group].min(), x2[group].max(), y2[group].max())
        along = max(x1[group] + x2[group], y1[group] + y2[group], key=np.ptp)
        work += [(half, near) for half in np.array_split(group[np.argsort(along)], 2)]
    return sorted(found.items())


def _terminal(owner: Centre | int, layer: int, x: int, y: int) -> tuple[Terminal, int]:
    """Where a link from (x, y) ends, and how far away that is."""
    if isinstance(owner, int):
        return owner, 0
    at_x, at_y = min(max(x, owner[0]), owner[2]), min(max(y, owner[1]), owner[3])
    return (layer, at_x, at_y), abs(at_x - x) + abs(at_y - y)
