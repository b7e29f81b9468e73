"""Finds the way of one stub, from a pin to a piece of wire, on a small grid of tracks.

The method is A* (Hart, Nilsson and Raphael, 1968) with an inflated estimate, as in Pohl's weighted A*. A path costs its
length, more off the tracks and the wrong way, and a fixed amount for each via and bend. Clearance is looked up only for
the steps that the search tries, so it costs O(n log n) in the n states that it expands, and not in the window's size.
"""

from repeaterflow.drc import rules as r
from repeaterflow.drc.clash import EDGES
from repeaterflow.drc.shapes import MARGIN, NODE, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper, kernel
from repeaterflow.routing.maze.clearance import best_via, probe, probe_pad
from repeaterflow.routing.maze.tables import (
    AT_LAYER,
    AXIS,
    BEFORE_ENTRY,
    BLOCKED,
    COST,
    ENTRY,
    ENTRY_POINT,
    FIRST_COST,
    GOAL,
    GOAL_COST,
    HALF_WIDTH,
    HERE,
    IS_DONE,
    LAST_COST,
    LAST_POINT,
    LINE_BITS,
    ON_TRACK,
    OPEN_END,
    PREVIOUS,
    ROLE,
    SPOT,
    STACK_ROOM,
    TERMINAL,
    UPPER_PAD,
    VIA_BOXES,
    VIA_COLUMNS,
    VIA_USED,
    WIRE_MARGIN,
    BinnedShapes,
    Frontier,
    Query,
    States,
    TrackGrid,
)

ALONG_X, ALONG_Y, BY_VIA = range(3)
MOVES = 6  # each of those, both ways
STATE_BITS = 32  # a key in the heap is a cost, and below it a state


@kernel
def search(
    binned: BinnedShapes, tracks: TrackGrid, query: Query, frontier: Frontier, waiting: int, steps: int
) -> tuple[int, int, int]:
    """The goal's state or -1, how many states it expanded, and how many are waiting in the heap.

    It stops after `steps`, and goes on from there when it is called again with that number `waiting`.
    """
    states = frontier.states
    volume = len(tracks.xs) * len(tracks.ys) * len(tracks.levels)
    if not waiting:
        waiting = _start(tracks, query, frontier)
    work = 0
    while waiting and waiting < len(frontier.heap) - MOVES and work < steps:
        waiting -= 1
        state = _pop(frontier.heap, waiting) & ((1 << STATE_BITS) - 1)
        if states[state, IS_DONE]:
            continue
        if states[state - volume if state >= volume else state, TERMINAL]:
            return state, work, waiting
        states[state, IS_DONE] = 1
        work += 1
        waiting = _expand(binned, tracks, query, frontier, state, waiting)
    return -1, work, waiting


@kernel
def explored(tracks: TrackGrid, states: States, points: Longs) -> tuple[bool, int, int]:
    """Whether a search got to the grid's edge, its highest level, and how many `points` it got to on level 1."""
    at_edge = False
    top_level = -1
    count = 0
    for state in range(len(states)):
        if not states[state, IS_DONE]:
            continue
        z, i, j = _spot(states, state)
        at_edge |= (i == 0) | (j == 0) | (i == len(tracks.xs) - 1) | (j == len(tracks.ys) - 1)
        top_level = max(top_level, z)
        if z == 1:
            points[count, 0], points[count, 1] = tracks.xs[i], tracks.ys[j]
            count += 1
    return at_edge, top_level, count


@helper
def _start(tracks: TrackGrid, query: Query, frontier: Frontier) -> int:
    """Marks the grid points on the goals, and puts those on the sources in the heap. Returns how many these are."""
    xs, ys = tracks.xs, tracks.ys
    states = frontier.states
    waiting = 0
    for number in range(len(query.terminals)):
        terminal = query.terminals[number]
        z = terminal[0]
        span = max(terminal[X2] - terminal[X1] + terminal[Y2] - terminal[Y1], 1)
        for i in range(len(xs)):
            if (xs[i] < terminal[X1]) | (xs[i] > terminal[X2]):
                continue
            for j in range(len(ys)):
                if (ys[j] < terminal[Y1]) | (ys[j] > terminal[Y2]):
                    continue
                state = (z * len(xs) + i) * len(ys) + j
                states[state, SPOT] = _packed(z, i, j)
                if terminal[ROLE] == GOAL:
                    along = xs[i] - terminal[X1] + ys[j] - terminal[Y1]
                    cost = terminal[FIRST_COST] + (terminal[LAST_COST] - terminal[FIRST_COST]) * along // span
                    if (states[state, TERMINAL] == 0) | (cost < states[state, GOAL_COST]):
                        states[state, TERMINAL] = number + 1
                        states[state, GOAL_COST] = cost
                elif states[state, COST] == 0:
                    states[state, COST] = 1
                    states[state, ENTRY] = -1
                    estimate = _still_to_go(query, z, xs[i], ys[j], query.hop_level > 0)
                    _push(frontier.heap, waiting, estimate << STATE_BITS | state)
                    waiting += 1
    return waiting


@helper
def _expand(binned: BinnedShapes, tracks: TrackGrid, query: Query, frontier: Frontier, state: int, waiting: int) -> int:
    """Puts the neighbours in the heap that `state` is a better way to. Returns how many are waiting then."""
    levels = tracks.levels
    xs, ys = tracks.xs, tracks.ys
    states = frontier.states
    volume = len(xs) * len(ys) * len(levels)
    place = state - volume if state >= volume else state
    previous = states[state, PREVIOUS] - 1
    entry = states[state, ENTRY]
    _note_point(tracks, frontier, HERE, state)
    _note_point(tracks, frontier, LAST_POINT, previous)
    _note_point(tracks, frontier, ENTRY_POINT, entry)
    _note_point(tracks, frontier, BEFORE_ENTRY, states[entry, PREVIOUS] - 1)
    z, i, j = _spot(states, state)
    for move in range(MOVES):
        axis = move // 2
        sign = move % 2 * 2 - 1
        to_i = i + sign if axis == ALONG_X else i
        to_j = j + sign if axis == ALONG_Y else j
        to_z = z + sign if axis == BY_VIA else z
        if (min(min(to_i, to_j), to_z) < 0) | (to_i == len(xs)) | (to_j == len(ys)) | (to_z == len(levels)):
            continue
        x, y = xs[to_i], ys[to_j]
        to_place = (to_z * len(xs) + to_i) * len(ys) + to_j
        has_hopped = (state >= volume) | (to_z >= query.hop_level)
        to_state = to_place + volume if has_hopped & (query.hop_level > 0) else to_place
        terminal = states[to_place, TERMINAL]
        if (states[to_state, IS_DONE] != 0) | (terminal != 0) & (not has_hopped):
            continue

        if axis == BY_VIA:
            way = levels[to_z, AXIS]
            is_open = (tracks.line_costs[to_z, way, to_i if way == ALONG_Y else to_j] != 0) | (terminal != 0)
            step = query.via_cost
        else:
            unit_cost = tracks.line_costs[z, axis, i if axis == ALONG_Y else j]
            is_open = unit_cost != 0
            step = unit_cost * (abs(x - xs[i]) + abs(y - ys[j]))
            if (entry != state) & (previous >= 0) & (previous - state != place - to_place):  # a bend
                step += query.via_cost // 2
        cost = states[state, COST] + step
        known = states[to_state, COST]
        if (not is_open) | (known != 0) & (known <= cost):
            continue
        is_coming_down = (state >= volume) & (to_z < query.hop_level)
        if is_coming_down and _meets_itself(states, xs, ys, state, to_z, x, y, levels[to_z, STACK_ROOM]):
            continue

        binned.shapes[0, NODE] = has_hopped
        binned.shapes[0, MARGIN] = max(levels[z, WIRE_MARGIN], levels[to_z, WIRE_MARGIN])
        via = 0
        if axis == BY_VIA:
            landing_ends = query.terminals[terminal - 1, OPEN_END] if terminal else 0
            penalty, via = best_via(binned, levels, frontier, state, to_z, landing_ends)
            cost += penalty * query.via_cost // 2
        else:
            penalty = _wire_penalty(binned, levels, frontier, state, x, y, EDGES[axis + 1 - sign])
            cost += penalty * step
        if (penalty == BLOCKED) | (known != 0) & (known <= cost):
            continue
        rest = states[to_place, GOAL_COST] if terminal else _still_to_go(query, to_z, x, y, not has_hopped)
        if cost + rest < query.cost_limit:
            states[to_state, COST] = cost
            states[to_state, PREVIOUS] = state + 1
            states[to_state, VIA_USED] = via
            states[to_state, ENTRY] = to_state if axis == BY_VIA else entry
            states[to_state, SPOT] = _packed(to_z, to_i, to_j)
            _push(frontier.heap, waiting, (cost + rest) << STATE_BITS | to_state)
            waiting += 1
    return waiting


@helper
def _wire_penalty(
    binned: BinnedShapes, levels: Longs, frontier: Frontier, state: int, x: int, y: int, back: int
) -> int:
    """As `probe`, for a wire from the state to (x, y). `back` has the OUTLINE bits of the side behind it."""
    points = frontier.points
    z, from_x, from_y = points[HERE, 0], points[HERE, 1], points[HERE, 2]
    half = levels[z, HALF_WIDTH]
    layer = levels[z, AT_LAYER]
    x1, y1, x2, y2 = min(x, from_x) - half, min(y, from_y) - half, max(x, from_x) + half, max(y, from_y) + half
    penalty = probe(binned, layer, x1, y1, x2, y2, 0)
    if (penalty != BLOCKED) & (frontier.states[state, ENTRY] == state) & (binned.rules[layer, r.END_REACH] > 0):
        # The pad of the via that it starts on becomes a line end.
        pad = VIA_BOXES + VIA_COLUMNS * frontier.states[state, VIA_USED]
        via_level = z
        if points[LAST_POINT, 0] < z:
            pad += UPPER_PAD
            via_level = z - 1
        if probe_pad(binned, levels[via_level], pad, layer, from_x, from_y, back) == BLOCKED:
            return BLOCKED
    return penalty


@helper
def _still_to_go(query: Query, z: int, x: int, y: int, hop_ahead: bool) -> int:
    bounds = query.goal_bounds
    top = query.hop_level if hop_ahead else z
    best = query.cost_limit
    for k in range(len(bounds)):
        dx = max(max(bounds[k, X1] - x, x - bounds[k, X2]), 0)
        dy = max(max(bounds[k, Y1] - y, y - bounds[k, Y2]), 0)
        vias = top - z + abs(top - bounds[k, 0])
        best = min(best, (dx + dy) * ON_TRACK + vias * query.via_cost + bounds[k, FIRST_COST])
    return best * query.greed_percent // 100


@helper
def _meets_itself(states: States, xs: Longs, ys: Longs, state: int, z: int, x: int, y: int, room: int) -> bool:
    """Whether a point after the hop is near the path's way up on the same level, which would undo the hop."""
    while state >= 0:
        level, i, j = _spot(states, state)
        if 2 * state < len(states) and level == z and max(abs(xs[i] - x), abs(ys[j] - y)) < room:
            return True
        state = states[state, PREVIOUS] - 1
    return False


@helper
def _note_point(tracks: TrackGrid, frontier: Frontier, row: int, state: int) -> None:
    z, i, j = _spot(frontier.states, state)
    frontier.points[row, 0], frontier.points[row, 1], frontier.points[row, 2] = z, tracks.xs[i], tracks.ys[j]


@helper
def _packed(z: int, i: int, j: int) -> int:
    return (z << LINE_BITS | i) << LINE_BITS | j


@helper
def _spot(states: States, state: int) -> tuple[int, int, int]:
    packed = states[state, SPOT]
    mask = (1 << LINE_BITS) - 1
    return packed >> 2 * LINE_BITS, packed >> LINE_BITS & mask, packed & mask


@helper
def _push(heap: Longs, size: int, key: int) -> None:
    while size and heap[(size - 1) // 2] > key:
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = key


@helper
def _pop(heap: Longs, size: int) -> int:
    """`size` is that after the pop."""
    top = heap[0]
    key = heap[size]
    at = 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if (child + 1 < size) & (heap[child + 1] < heap[child]):
            child += 1
        if heap[child] >= key:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = key
    return top
