"""MINENCLOSEDAREA: the holes that a net's own shapes enclose, as when a stub leaves a pin and comes back over it."""

from bisect import bisect_left

import numpy as np

from repeaterflow.drc.checker import Fault
from repeaterflow.drc.clash import HOLE
from repeaterflow.drc.shapes import LAYER, OWNER, X1, X2, Y1, Y2, Longs, touching
from repeaterflow.jit import kernel
from repeaterflow.model.technology import Layer, Rect


def small_holes(layers: list[Layer], shapes: Longs, box: Rect) -> list[Fault]:
    if not any(layer.min_enclosed_area for layer in layers):
        return []
    least_areas = np.array([layer.min_enclosed_area for layer in layers], np.int64)
    shapes = shapes[touching(shapes, box)]
    corners = np.empty((8, 3), np.int64)
    while (count := _shut_in_corners(shapes, least_areas, corners)) > len(corners):
        corners = np.empty((count, 3), np.int64)
    found: list[Fault] = []
    for layer, x, y in sorted(corners[:count].tolist()):
        rects = shapes[shapes[:, LAYER] == layer, X1 : Y2 + 1].tolist()
        if hole := _hole_at(rects, x, y, least_areas.item(layer)):
            found.append(Fault(HOLE, layer, hole, ()))
    return list(dict.fromkeys(found))


def _hole_at(rects: list[list[int]], x: int, y: int, least_area: int) -> Rect | None:
    """Floods the air above and right of (x, y). Returns the box around it, if it is enclosed and too small."""
    xs, ys = (sorted({rect[k] for rect in rects for k in (axis, axis + 2)}) for axis in (0, 1))
    air = [(bisect_left(xs, x), bisect_left(ys, y))]
    area = 0
    for i, j in air:
        if not (0 <= i < len(xs) - 1 and 0 <= j < len(ys) - 1):
            return None
        area += (xs[i + 1] - xs[i]) * (ys[j + 1] - ys[j])
        if area >= least_area:
            return None
        for a, b in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
            if (a, b) not in air and not any(x1 <= xs[a] < x2 and y1 <= ys[b] < y2 for x1, y1, x2, y2 in rects):
                air.append((a, b))
    columns, rows = zip(*air)
    return xs[min(columns)], ys[min(rows)], xs[max(columns) + 1], ys[max(rows) + 1]


@kernel
def _shut_in_corners(shapes: Longs, least_areas: Longs, corners: Longs) -> int:
    """Inner corners that open to the upper right, and have more of their metal ahead both ways. Each hole has one.

    Returns how many there are, which may be more than `corners` holds.
    """
    count = 0
    for a in range(len(shapes)):
        layer = shapes[a, LAYER]
        reach = least_areas[layer]
        if not reach:
            continue
        for b in range(len(shapes)):
            x, y = shapes[a, X2], shapes[b, Y2]
            meet = (shapes[a, Y1] <= y) & (y < shapes[a, Y2]) & (shapes[b, X1] <= x) & (x < shapes[b, X2])
            if not meet or shapes[b, LAYER] != layer:
                continue
            right = up = reach
            for k in range(len(shapes)):
                is_same_metal = (shapes[k, LAYER] == layer) & (shapes[k, OWNER] == shapes[a, OWNER])
                if is_same_metal & (shapes[k, X2] > x) & (shapes[k, Y2] > y):
                    right = min(right, shapes[k, X1] - x) if shapes[k, Y1] <= y else right
                    up = min(up, shapes[k, Y1] - y) if shapes[k, X1] <= x else up
            if (0 < right < reach) & (0 < up < reach):
                if count < len(corners):
                    corners[count, 0], corners[count, 1], corners[count, 2] = layer, x, y
                count += 1
    return count
