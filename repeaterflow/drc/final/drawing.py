"""Wiring and cells as rectangles."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.table import Longs
from repeaterflow.model import design as d
from repeaterflow.model.design import Ints
from repeaterflow.model.technology import Macro, Technology

SUPPLY_USES = {"POWER": t.POWER_PIN, "GROUND": t.GROUND_PIN}
CHUNK_ROWS = 1 << 16  # small enough for the processor's cache

IsNear = Callable[[Longs, Longs, Longs, Longs], NDArray[np.bool_]]  # of boxes, as x1, y1, x2, y2


def draw_vias(tech: Technology) -> list[Longs]:
    """Each at the origin."""
    return [t.table_of(via.shapes, t.WIRE) for via in tech.vias]


def rows_near(vias: list[Longs], rows: Ints, is_near: IsNear) -> Ints:
    """Errs on the generous side, which is much quicker than drawing them."""
    halves = np.array([*(abs(via[:, :4]).reshape(-1, 2).max(axis=0, initial=0) for via in vias), (0, 0)], np.int32)
    # By via and orientation; the last are for rows that are no via.
    half_x, half_y = (np.where(t.SWAPS, halves[:, [1 - axis]], halves[:, [axis]]).ravel() for axis in (0, 1))
    found = [rows[:0]]
    for start in range(0, len(rows), CHUNK_ROWS):
        part = rows[start : start + CHUNK_ROWS]
        kind, _, x1, y1, x2, y2, width, first, last, via, _ = np.ascontiguousarray(part[:, d.KIND :].T)
        by = np.where(kind == d.WIRE, np.maximum(width, np.maximum(first, last)), 0)
        key = np.where(kind == d.VIA_AT, via * 8 + width, -1)
        dx, dy = by + half_x[key], by + half_y[key]
        box = np.minimum(x1, x2) - dx, np.minimum(y1, y2) - dy, np.maximum(x1, x2) + dx, np.maximum(y1, y2) + dy
        found.append(part.compress(is_near(*box), axis=0))
    return np.concatenate(found)


def draw_wiring(vias: list[Longs], rows: Ints, views: int) -> tuple[Longs, Longs]:
    """The rectangles, and the row that each comes from."""
    flat = np.flatnonzero((rows[:, d.KIND] == d.WIRE) | (rows[:, d.KIND] == d.PATCH))
    wires = rows.take(flat, axis=0)
    is_wire = wires[:, d.KIND] == d.WIRE
    is_upright = wires[:, d.Y1] != wires[:, d.Y2]
    table = t.blank(len(flat), t.WIRE, views)
    table[:, t.LAYER] = wires[:, d.LAYER]
    for axis, runs in enumerate((~is_upright, is_upright)):
        start, end = wires[:, d.X1 + axis], wires[:, d.X2 + axis]
        behind = np.where(is_wire, np.where(runs, wires[:, d.EXT1], wires[:, d.WIDTH] // 2), 0)
        ahead = np.where(is_wire, np.where(runs, wires[:, d.EXT2], wires[:, d.WIDTH] // 2), 0)
        table[:, axis] = np.where(start <= end, start - behind, end - ahead)
        table[:, axis + 2] = np.where(start <= end, end + ahead, start + behind)
    solid = (table[:, t.X1] < table[:, t.X2]) & (table[:, t.Y1] < table[:, t.Y2])

    stacked = np.flatnonzero(rows[:, d.KIND] == d.VIA_AT)
    keys, choice = np.unique(rows[stacked, d.VIA] * 8 + rows[stacked, d.WIDTH], return_inverse=True)
    patterns = [t.turned(vias[key // 8], key % 8, 0, 0) for key in keys.tolist()]
    pads, source = t.stamped(patterns, choice, rows[stacked, d.X1], rows[stacked, d.Y1])
    pads[:, t.VIEWS] = views
    pads[:, t.PART] = -2 - source
    return t.joined([table.compress(solid, axis=0), pads]), np.concatenate([flat[solid], stacked[source]])


def draw_macro(tech: Technology, macro: Macro) -> Longs:
    """At the origin. PART is the number of a pin, and VIEWS no more than IN_ROW."""
    shapes = [] if macro.kind.startswith("COVER") else [(len(tech.layers), 0, 0, macro.width, macro.height)]
    labels = [(t.BODY, -1)] * len(shapes) + [(t.OBSTRUCTION, -1)] * len(macro.obstructions)
    shapes += macro.obstructions
    for number, pin in enumerate(macro.pins.values()):
        shapes += pin.shapes
        labels += [(SUPPLY_USES.get(pin.use, t.SIGNAL_PIN), number)] * len(pin.shapes)
    in_row = macro.kind.startswith(("CORE", "ENDCAP")) or any(macro.height == size[1] for size in tech.sites.values())
    table = t.table_of(shapes, t.BODY, t.IN_ROW if in_row else 0)
    table[:, [t.KIND, t.PART]] = np.array(labels, np.int64).reshape(-1, 2)
    table[:, t.CLEARANCE] = [macro.spacings.get(shape, 0) for shape in shapes]
    return table
