"""Which sites are within reach of a well tap. No file states that reach, so the design's own taps show it."""

import numpy as np

from repeaterflow.model.new_names import TAP_NAME
from repeaterflow.model.technology import Macro
from repeaterflow.placement.rows import Flags, Longs, Rows, Spans, boxes_of, is_core, is_logic, placed_where

END_PITCHES = 1.25  # flows start a row with a whole pitch, and leave out a tap that would crowd its end


def is_tap(macro: Macro) -> bool:
    """Many libraries mark taps by name alone."""
    return "WELLTAP" in macro.kind or (is_core(macro) and macro.is_physical_only and "tap" in macro.name.lower())


def needs_taps(rows: Rows) -> bool:
    """A design whose logic does without taps needs none. Rows without logic follow the library."""
    masters = rows.design.instances.masters
    if any(is_logic(macro) and rows.takes(macro) for macro in masters):
        return any(is_tap(macro) and macro.height % rows.height == 0 for macro in masters)
    return any(is_tap(macro) and rows.takes(macro) for macro in rows.design.tech.macros.values())


def tapped(rows: Rows, low: Longs, high: Longs) -> list[Spans]:
    """The sites whose well is tapped: one set for the well along a cell's lower edge, and one for that along its upper.

    The sites from `low` up to `high` are the stretches of row with unbroken supplies, in order; a tap serves no further
    along x than its own. The two rows on either side of an edge share its well.
    """
    instances = rows.design.instances
    cells = placed_where(instances, [is_tap(macro) for macro in instances.masters])
    is_island_tap = np.array([bool(TAP_NAME.match(instances.names[cell])) for cell in cells.tolist()], bool)
    islands, cells = _abutting(rows, cells[is_island_tap]), cells[~is_island_tap]
    boxes = boxes_of(instances, cells)
    tap, sites, _ = rows.under(boxes)
    stretch = low.searchsorted(sites, "right") - 1
    live = sites < np.append(high, 0)[stretch]
    tap, stretch, row = tap[live], stretch[live], rows.row_of(sites[live])
    middle = (boxes[tap, 0] + boxes[tap, 2]) // 2
    taps = np.stack([middle, rows.y[row], rows.x_of(low[stretch], row), rows.x_of(high[stretch], row)], axis=1)
    x, y, left, right, has_previous, has_next = _along_edges(taps, rows.height)

    # Some flows also fill gaps with taps. Those that they laid out at a pitch are fixed.
    fixed = instances.fixed[cells[tap]]
    laid_x, *_, goes_on = _along_edges(taps[fixed] if fixed.any() else taps, rows.height)
    gaps = np.diff(laid_x)[goes_on[:-1]]
    between = at_ends = 1 << 31  # with one tap to a stretch, each serves the whole of it
    if gaps.any():
        # Flows tap at twice the reach. Logic that stands further from a tap shows that the reach is longer.
        pitch = int(np.median(gaps[gaps > 0]))
        between, at_ends = (
            min(max(pitch // 2 + 1, _furthest_logic(rows, x, y, has_next)), pitch),
            int(END_PITCHES * pitch),
        )
    left = np.maximum(left, x - np.where(has_previous, between, at_ends))
    right = np.minimum(right, x + np.where(has_next, between, at_ends))
    served = np.vstack([np.stack([left, y - 1, right, y + 1], axis=1), islands])
    return [rows.spans(served, band) for band in ((0, 1), (rows.height - 1, rows.height))]


def _abutting(rows: Rows, taps: Longs) -> Longs:
    """The boxes of the unbroken runs of cells that hold these taps. An island's wells end there, unlike its rails."""
    if not len(taps):
        return np.empty((0, 4), np.int64)
    instances = rows.design.instances
    cells = placed_where(instances, [rows.takes(macro) for macro in instances.masters])
    cells = cells[np.lexsort((instances.x[cells], instances.y[cells]))]
    boxes = boxes_of(instances, cells)
    starts = np.flatnonzero(np.append(True, (boxes[1:, :2] != boxes[:-1, [2, 1]]).any(axis=1)))
    runs = np.hstack([boxes[starts, :2], np.maximum.reduceat(boxes[:, 2:], starts)])
    return runs[np.logical_or.reduceat(np.isin(cells, taps), starts)]


def _along_edges(taps: Longs, height: int) -> tuple[Longs, Longs, Longs, Longs, Flags, Flags]:
    """Each tap on both edges of its row, in order: x, y, its stretch's ends, and whether a tap is before and after."""
    taps = np.vstack([taps, taps + np.array([0, height, 0, 0])])
    x, y, left, right = taps[np.lexsort(taps.T[:2])].T
    same_edge = y[1:] == y[:-1]
    has_previous = np.append(False, same_edge & (x[:-1] > left[1:]))[: len(x)]
    return x, y, left, right, has_previous, np.append(same_edge & (x[1:] < right[:-1]), False)[: len(x)]


def _furthest_logic(rows: Rows, x: Longs, y: Longs, has_next: Flags) -> int:
    """How far the design's own logic stands from a tap, where it stands between two."""
    instances = rows.design.instances
    boxes = boxes_of(instances, placed_where(instances, [is_logic(macro) for macro in instances.masters]))
    middle, furthest = (boxes[:, 0] + boxes[:, 2]) // 2, 0
    for edge in (boxes[:, 1], boxes[:, 3]):
        before = ((y << 33) + x).searchsorted((edge << 33) + middle) - 1
        inner = has_next[before] & (y[before] == edge)
        distance = np.minimum(middle[inner] - x[before[inner]], x[before[inner] + 1] - middle[inner])
        furthest = max(furthest, int(distance.max(initial=-rows.step)) + rows.step)
    return furthest
