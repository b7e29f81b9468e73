"""Whether a step or a via of the router is clear of the shapes around it."""

from repeaterflow.drc import rules as r
from repeaterflow.drc.clash import CLEAN, EDGES, SHORT, clash, is_part_of_pin, lies_in, needed_spacing
from repeaterflow.drc.shapes import CELL, KIND, LAYER, MARGIN, NOBODY, NODE, OUTLINE, OWNER, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper, kernel
from repeaterflow.routing.maze.tables import (
    AT_LAYER,
    AXIS,
    BEFORE_ENTRY,
    BINS,
    BLOCKED,
    CORE_PADS,
    CUTS,
    ENTRY,
    ENTRY_POINT,
    HALF_WIDTH,
    HERE,
    LAST_POINT,
    LOWER_PAD,
    UPPER_PAD,
    VIA_BOXES,
    VIA_COLUMNS,
    VIA_COUNT,
    VIA_USED,
    BinnedShapes,
    Frontier,
)


@kernel
def fill_bins(binned: BinnedShapes, layers: int) -> None:
    shapes, rules, bins = binned.shapes, binned.rules, binned.bins
    size = binned.bin_bits
    free = layers * BINS * BINS
    for cell in range(free):
        bins[cell] = 0
    for j in range(1, len(shapes)):
        layer = shapes[j, LAYER]
        if layer >= layers:
            continue
        width, height = shapes[j, X2] - shapes[j, X1], shapes[j, Y2] - shapes[j, Y1]
        far = needed_spacing(rules, layer, max(min(width, height), 3 * rules[layer, r.MIN_WIDTH]), max(width, height))
        far = max(max(far, rules[layer, r.END_REACH] + 1), max(shapes[j, MARGIN], shapes[0, MARGIN]))
        left, bottom = shapes[j, X1] - binned.origin_x, shapes[j, Y1] - binned.origin_y
        for x in range(_bin(left - far, size), _bin(left + width + far, size) + 1):
            for y in range(_bin(bottom - far, size), _bin(bottom + height + far, size) + 1):
                cell = (layer * BINS + x) * BINS + y
                bins[free], bins[free + 1], bins[free + 2] = j, far, bins[cell]
                bins[cell] = free
                free += 3


@helper
def _bin(offset: int, size: int) -> int:
    return min(max(offset >> size, 0), BINS - 1)


@helper
def probe(binned: BinnedShapes, layer: int, x1: int, y1: int, x2: int, y2: int, ends: int) -> int:
    """BLOCKED, or 0 where the box is free; 1 more where it may need a patch, and more still where a wire must move.

    Row 0 holds the stub's owner and margin, and in NODE whether it may touch its piece yet.
    """
    shapes, rules, bins = binned.shapes, binned.rules, binned.bins
    shapes[0, LAYER] = layer
    shapes[0, OUTLINE] = ends
    shapes[0, X1], shapes[0, Y1], shapes[0, X2], shapes[0, Y2] = x1, y1, x2, y2
    if layer == binned.pin_layer and is_part_of_pin(shapes, 0):
        return 0
    size = binned.bin_bits
    rip_up_cost = 0
    is_near_same_net = False
    is_within_same_net = False
    for x in range(_bin(x1 - binned.origin_x, size), _bin(x2 - binned.origin_x, size) + 1):
        for y in range(_bin(y1 - binned.origin_y, size), _bin(y2 - binned.origin_y, size) + 1):
            link = bins[(layer * BINS + x) * BINS + y]
            while link:
                j, far, link = bins[link] + 0, bins[link + 1], bins[link + 2]  # + 0: int64, as all callers pass
                if max(max(x1 - shapes[j, X2], shapes[j, X1] - x2), max(y1 - shapes[j, Y2], shapes[j, Y1] - y2)) >= far:
                    continue
                rule = clash(shapes, rules, 0, j)
                if rule == CLEAN:
                    continue
                if shapes[j, NODE] < -1:
                    rip_up_cost = max(rip_up_cost, -shapes[j, NODE])
                    continue
                if (shapes[j, OWNER] != shapes[0, OWNER]) | (rules[layer, r.IS_CUT] != 0):
                    binned.met_same_net[0] |= (shapes[j, OWNER] < NOBODY) & (shapes[j, KIND] != CELL)
                    return BLOCKED
                if (rule == SHORT) & ((shapes[j, NODE] < 0) | (shapes[0, NODE] == 0) & (shapes[j, KIND] != CELL)):
                    return BLOCKED
                is_near_same_net = True
                is_within_same_net |= lies_in(shapes, 0, j)
    return rip_up_cost + 1 if is_near_same_net & (not is_within_same_net) else rip_up_cost


@helper
def probe_pad(binned: BinnedShapes, level: Longs, at: int, layer: int, x: int, y: int, ends: int) -> int:
    return probe(binned, layer, x + level[at], y + level[at + 1], x + level[at + 2], y + level[at + 3], ends)


@helper
def _has_room(binned: BinnedShapes, level: Longs, low: int, high: int, across: int, lack: int) -> bool:
    """Whether the metal from `low` to `high` on a track can grow by the area that it lacks."""
    half = level[HALF_WIDTH]
    axis = level[AXIS]
    length = -(-lack // (2 * half))
    for share in range(3):
        x1, x2, y1, y2 = low - length * share // 2, high + length * (2 - share) // 2, across - half, across + half
        if axis:
            x1, x2, y1, y2 = y1, y2, x1, x2
        if probe(binned, level[AT_LAYER], x1, y1, x2, y2, EDGES[axis] | EDGES[axis + 2]) != BLOCKED:
            return True
    return False


@helper
def best_via(
    binned: BinnedShapes, levels: Longs, frontier: Frontier, state: int, to_z: int, landing_ends: int
) -> tuple[int, int]:
    """The least penalty of a via from the state to level `to_z`, or BLOCKED; and which via that is."""
    z, x, y = frontier.points[HERE, 0], frontier.points[HERE, 1], frontier.points[HERE, 2]
    lower = levels[min(z, to_z)]
    best = BLOCKED
    best_number = 0
    if lower[VIA_COUNT] > 1:  # most fail where they land, and one look shows that for all
        core = CORE_PADS + 4 if to_z > z else CORE_PADS
        if probe_pad(binned, lower, core, levels[to_z, AT_LAYER], x, y, 0) == BLOCKED:
            return best, best_number
    for via in range(lower[VIA_COUNT]):
        penalty = _via_penalty(binned, levels, frontier, state, to_z, via, landing_ends)
        if (penalty != BLOCKED) & ((best == BLOCKED) | (penalty < best)):
            best = penalty
            best_number = via
        if best == 0:
            break
    return best, best_number


@helper
def _via_penalty(
    binned: BinnedShapes, levels: Longs, frontier: Frontier, state: int, to_z: int, via: int, landing_ends: int
) -> int:
    """BLOCKED, or the sum of what `probe` finds for the via's parts. The wire that it ends is judged too."""
    points = frontier.points
    z, x, y = points[HERE, 0], points[HERE, 1], points[HERE, 2]
    lower = levels[min(z, to_z)]
    boxes = VIA_BOXES + VIA_COLUMNS * via
    near_pad, far_pad = (LOWER_PAD, UPPER_PAD) if to_z > z else (UPPER_PAD, LOWER_PAD)
    entry = frontier.states[state, ENTRY]
    near_ends = 0
    if entry == state:  # it stands on another via, with no wire between
        near_ends = EDGES[levels[z, AXIS]] | EDGES[levels[z, AXIS] + 2]
    elif entry >= 0:
        axis = 1 if points[LAST_POINT, 1] == x else 0
        is_rising = points[LAST_POINT, 1] + points[LAST_POINT, 2] < x + y
        near_ends = EDGES[axis + 2 if is_rising else axis]

    at_far_pad = probe_pad(binned, lower, boxes + far_pad, levels[to_z, AT_LAYER], x, y, landing_ends)
    if at_far_pad == BLOCKED:
        return BLOCKED
    at_near_pad = probe_pad(binned, lower, boxes + near_pad, levels[z, AT_LAYER], x, y, near_ends)
    if at_near_pad == BLOCKED:
        return BLOCKED
    at_cuts = probe_pad(binned, lower, boxes + CUTS, lower[AT_LAYER] + 1, x, y, 0)
    if at_cuts == BLOCKED or (entry >= 0 and not _ends_wire(binned, levels, frontier, entry, to_z, boxes)):
        return BLOCKED
    return at_far_pad + at_near_pad + at_cuts


@helper
def _ends_wire(binned: BinnedShapes, levels: Longs, frontier: Frontier, entry: int, to_z: int, boxes: int) -> bool:
    """Whether a via may end the wire that began with the via at `entry`: by cut spacing, and by the wire's area."""
    here, start = frontier.points[HERE], frontier.points[ENTRY_POINT]
    z = here[0]
    came_from = frontier.points[BEFORE_ENTRY, 0]
    lower = levels[min(z, to_z)]
    dx, dy = abs(start[1] - here[1]), abs(start[2] - here[2])
    if came_from == to_z:  # both cuts are on one layer
        room = binned.rules[lower[AT_LAYER] + 1, r.SPACING]
        cuts = boxes + CUTS
        if (dx < lower[cuts + 2] - lower[cuts] + room) & (dy < lower[cuts + 3] - lower[cuts + 1] + room):
            return False

    pad = boxes + (LOWER_PAD if to_z > z else UPPER_PAD)
    first_level = levels[z - 1 if came_from < z else z]
    first_pad = VIA_BOXES + VIA_COLUMNS * frontier.states[entry, VIA_USED] + (UPPER_PAD if came_from < z else LOWER_PAD)
    area = max(_area(lower, pad), _area(first_level, first_pad)) + (dx + dy) * 2 * levels[z, HALF_WIDTH]
    lack = binned.rules[levels[z, AT_LAYER], r.MIN_AREA] - area
    if lack <= 0:
        return True
    axis = levels[z, AXIS]
    low = min(here[1 + axis] + lower[pad + axis], start[1 + axis] + first_level[first_pad + axis])
    high = max(here[1 + axis] + lower[pad + axis + 2], start[1 + axis] + first_level[first_pad + axis + 2])
    return _has_room(binned, levels[z], low, high, here[2 - axis], lack)


@helper
def _area(level: Longs, box: int) -> int:
    return int((level[box + 2] - level[box]) * (level[box + 3] - level[box + 1]))
