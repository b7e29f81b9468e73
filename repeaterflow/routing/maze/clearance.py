"""Whether a step or a via of the router is clear of the shapes around it."""

from repeaterflow.drc import rules as r
from repeaterflow.drc.clash import CLEAN, EDGES, SHORT, clash, is_part_of_pin, lies_in, needed_spacing
from repeaterflow.drc.shapes import CELL, KIND, LAYER, MARGIN, NOBODY, NODE, OUTLINE, OWNER, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper, kernel
from repeaterflow.routing.maze.tables import (
    AT_LAYER,
    AXIS,
    BINS,
    BLOCKED,
    ENTRY,
    HALF_WIDTH,
    VIA_BOXES,
    VIA_USED,
    Clutter,
    Memory,
)


@kernel
def fill_bins(clutter: Clutter, layers: int) -> None:
    shapes, rules, bins = clutter.shapes, clutter.rules, clutter.bins
    free, size = layers * BINS * BINS, clutter.bin_bits
    for cell in range(free):
        bins[cell] = 0
    for j in range(1, len(shapes)):
        layer = shapes[j, LAYER]
        if layer >= layers:
            continue
        width, height = shapes[j, X2] - shapes[j, X1], shapes[j, Y2] - shapes[j, Y1]
        far = needed_spacing(rules, layer, max(min(width, height), 3 * rules[layer, r.MIN_WIDTH]), max(width, height))
        far = max(max(far, rules[layer, r.END_REACH] + 1), max(shapes[j, MARGIN], shapes[0, MARGIN]))
        left, bottom = shapes[j, X1] - clutter.origin_x, shapes[j, Y1] - clutter.origin_y
        for x in range(_bin(left - far, size), _bin(left + width + far, size) + 1):
            for y in range(_bin(bottom - far, size), _bin(bottom + height + far, size) + 1):
                cell = (layer * BINS + x) * BINS + y
                bins[free], bins[free + 1], bins[free + 2], bins[cell] = j, far, bins[cell], free
                free += 3


@helper
def _bin(offset: int, size: int) -> int:
    return min(max(offset >> size, 0), BINS - 1)


@helper
def probe(clutter: Clutter, layer: int, x1: int, y1: int, x2: int, y2: int, ends: int) -> int:
    """BLOCKED, or 0 where the box is free; 1 more where it may need a patch, and a toll more where a wire must move.

    Row 0 holds the stub's owner and margin, and in NODE whether it may touch its piece yet.
    """
    shapes, rules, bins = clutter.shapes, clutter.rules, clutter.bins
    shapes[0, LAYER], shapes[0, OUTLINE] = layer, ends
    shapes[0, X1], shapes[0, Y1], shapes[0, X2], shapes[0, Y2] = x1, y1, x2, y2
    if layer == clutter.pin_layer and is_part_of_pin(shapes, 0):
        return 0
    near, toll, within, size = 0, 0, False, clutter.bin_bits
    for x in range(_bin(x1 - clutter.origin_x, size), _bin(x2 - clutter.origin_x, size) + 1):
        for y in range(_bin(y1 - clutter.origin_y, size), _bin(y2 - clutter.origin_y, size) + 1):
            link = bins[(layer * BINS + x) * BINS + y]
            while link:
                j, far, link = bins[link] + 0, bins[link + 1], bins[link + 2]  # + 0: int64, as all callers pass
                if max(max(x1 - shapes[j, X2], shapes[j, X1] - x2), max(y1 - shapes[j, Y2], shapes[j, Y1] - y2)) >= far:
                    continue
                rule = clash(shapes, rules, 0, j)
                if rule == CLEAN:
                    continue
                if shapes[j, NODE] < -1:
                    toll = max(toll, -shapes[j, NODE])
                    continue
                if (shapes[j, OWNER] != shapes[0, OWNER]) | (rules[layer, r.IS_CUT] != 0):
                    clutter.met_own_net[0] |= (shapes[j, OWNER] < NOBODY) & (shapes[j, KIND] != CELL)
                    return BLOCKED
                if (rule == SHORT) & ((shapes[j, NODE] < 0) | (shapes[0, NODE] == 0) & (shapes[j, KIND] != CELL)):
                    return BLOCKED
                near = 1
                within |= lies_in(shapes, 0, j)
    return toll + (0 if within else near)


@helper
def probe_pad(clutter: Clutter, level: Longs, at: int, layer: int, x: int, y: int, ends: int) -> int:
    return probe(clutter, layer, x + level[at], y + level[at + 1], x + level[at + 2], y + level[at + 3], ends)


@helper
def _has_room(clutter: Clutter, level: Longs, low: int, high: int, across: int, lack: int) -> bool:
    """Whether the metal from `low` to `high` on a track can grow by the area that it lacks."""
    half, axis = level[HALF_WIDTH], level[AXIS]
    length = -(-lack // (2 * half))
    for share in range(3):
        x1, x2, y1, y2 = low - length * share // 2, high + length * (2 - share) // 2, across - half, across + half
        if axis:
            x1, x2, y1, y2 = y1, y2, x1, x2
        if probe(clutter, level[AT_LAYER], x1, y1, x2, y2, EDGES[axis] | EDGES[axis + 2]) != BLOCKED:
            return True
    return False


@helper
def via_cost(clutter: Clutter, levels: Longs, memory: Memory, state: int, up: int, via: int, landing_ends: int) -> int:
    """BLOCKED, or the sum of what `probe` finds for the via's parts. The wire that it ends is judged too."""
    rules, states, points = clutter.rules, memory.states, memory.points
    z, x, y = points[0, 0], points[0, 1], points[0, 2]
    lower, at = levels[z - 1 + up], VIA_BOXES + 12 * via
    here, layer, axis = at + 8 - 8 * up, levels[z, AT_LAYER], levels[z, AXIS]
    ends = 0
    if states[state, ENTRY] == state:
        ends = EDGES[axis] | EDGES[axis + 2]
    elif states[state, ENTRY] >= 0:
        ends = EDGES[(points[1, 1] == x) + 2 * (points[1, 1] + points[1, 2] < x + y)]
    cost = 0
    for part in range(3):
        box = at + 4 * part
        own_ends = 0 if part == 1 else ends if box == here else landing_ends
        near = probe_pad(clutter, lower, box, lower[AT_LAYER] + part, x, y, own_ends)
        if near == BLOCKED:
            return BLOCKED
        cost += near
    entry = states[state, ENTRY]
    if entry < 0:
        return cost
    from_below = points[3, 0] < z
    first, first_at = levels[z - from_below], VIA_BOXES + 12 * states[entry, VIA_USED] + 8 * from_below
    dx, dy = abs(points[2, 1] - x), abs(points[2, 2] - y)
    if from_below != up:  # two cuts on one layer
        room = rules[lower[AT_LAYER] + 1, r.SPACING]
        if (dx < lower[at + 6] - lower[at + 4] + room) & (dy < lower[at + 7] - lower[at + 5] + room):
            return BLOCKED
    area = max(
        (lower[here + 2] - lower[here]) * (lower[here + 3] - lower[here + 1]),
        (first[first_at + 2] - first[first_at]) * (first[first_at + 3] - first[first_at + 1]),
    )
    lack = rules[layer, r.MIN_AREA] - area - (dx + dy) * 2 * levels[z, HALF_WIDTH]
    if lack <= 0:
        return cost
    low = min(points[0, 1 + axis] + lower[here + axis], points[2, 1 + axis] + first[first_at + axis])
    high = max(points[0, 1 + axis] + lower[here + axis + 2], points[2, 1 + axis] + first[first_at + axis + 2])
    return cost if _has_room(clutter, levels[z], low, high, points[0, 2 - axis], lack) else BLOCKED
