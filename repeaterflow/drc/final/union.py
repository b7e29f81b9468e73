"""The area and perimeter of the union of some rectangles.

The rectangles' edges cut the plane into strips, and one sweep across them keeps the cover of each (Bentley's method
for Klee's measure problem, with a plain array for his tree). That takes n² steps for n rectangles, but they are few.
"""

import numpy as np

from repeaterflow.drc.final.table import X1, X2, Y1, Y2, Longs


def area_and_perimeter(rects: Longs) -> tuple[int, int]:
    """In database units. Holes add to the perimeter."""
    levels = np.unique(rects[:, [Y1, Y2]])
    heights = np.diff(levels)
    bottoms = np.searchsorted(levels, rects[:, Y1]).tolist()
    tops = np.searchsorted(levels, rects[:, Y2]).tolist()
    steps_at: dict[int, list[tuple[int, int, int]]] = {}
    for left, right, bottom, top in zip(rects[:, X1].tolist(), rects[:, X2].tolist(), bottoms, tops):
        steps_at.setdefault(left, []).append((bottom, top, 1))
        steps_at.setdefault(right, []).append((bottom, top, -1))

    depth = np.zeros(len(heights), np.int64)
    covered = depth > 0
    area = perimeter = 0
    last_x = min(steps_at, default=0)
    for x in sorted(steps_at):
        width = x - last_x
        flat_edges = np.count_nonzero(np.diff(covered, prepend=False, append=False))
        area += width * int(heights[covered].sum())
        perimeter += width * int(flat_edges)
        for bottom, top, step in steps_at[x]:
            depth[bottom:top] += step
        was_covered = covered
        covered = depth > 0
        perimeter += int(heights[covered != was_covered].sum())
        last_x = x
    return area, perimeter


def covers(rects: Longs, box: Longs) -> bool:
    """Whether all of the box lies in their union."""
    clipped = np.hstack([np.maximum(rects[:, :2], box[:2]), np.minimum(rects[:, 2:4], box[2:4])])
    solid = clipped[(clipped[:, X1] < clipped[:, X2]) & (clipped[:, Y1] < clipped[:, Y2])]
    return area_and_perimeter(solid)[0] == int((box[X2] - box[X1]) * (box[Y2] - box[Y1]))
