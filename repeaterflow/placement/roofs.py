"""Routing blockages that lie between a wire and the rows, so that no stub can come down to a cell."""

import numpy as np

from repeaterflow.model.route import Route
from repeaterflow.placement.rows import ROW_COUNT, ROW_X, Longs, Rows

SIDESTEP_ROWS = 4  # a stub may go this far to get round one
FAR = 1 << 40


def roofs_of(rows: Rows) -> Longs:
    """The layer and box of each blockage's inner part. There is no way round a side that reaches past the rows."""
    design, left = rows.design, rows.table[:, ROW_X]
    roofs = np.array([(*shape, max(spacing, 0)) for shape, spacing in design.routing_blockages], np.int64).reshape(
        -1, 6
    )
    if not len(left):
        return roofs[:0, :5]
    low, high = roofs[:, 1:3] - roofs[:, 5:], roofs[:, 3:5] + roofs[:, 5:]
    first, last = (left.min(), rows.y.min()), ((left + rows.table[:, ROW_COUNT] * rows.step).max(), rows.y.max())
    low = np.where(low < np.add(first, rows.height), -FAR, low + SIDESTEP_ROWS * rows.height)
    high = np.where(high > np.subtract(last, (rows.height, 0)), FAR, high - SIDESTEP_ROWS * rows.height)
    inner: Longs = np.hstack([roofs[:, :1], low, high])[(low < high).all(axis=1)]
    return inner


def in_the_open(roofs: Longs, route: Route, places: list[int]) -> list[int]:
    if not len(roofs) or not places:
        return places
    layer, x, y = np.array([(route.layer[node], route.x[node], route.y[node]) for node in places]).T[:, :, None]
    below, x1, y1, x2, y2 = roofs.T
    is_covered = ((below <= layer) & (x1 < x) & (x < x2) & (y1 < y) & (y < y2)).any(axis=1)
    return [node for node, covered in zip(places, is_covered.tolist()) if not covered]


def is_roofed(roofs: Longs, route: Route) -> bool:
    """Whether any of it is."""
    nodes = list(range(len(route.parent)))
    return in_the_open(roofs, route, nodes) != nodes
