"""A* from a pin to a piece of wire, on a small grid of tracks. Clearance is looked up as the search goes."""

from repeaterflow.drc import rules as r
from repeaterflow.drc.clash import EDGES
from repeaterflow.drc.shapes import MARGIN, NODE, X1, X2, Y1, Y2, Longs
from repeaterflow.jit import helper, kernel
from repeaterflow.routing.maze.clearance import probe, probe_pad, via_cost
from repeaterflow.routing.maze.tables import (
    AT_LAYER,
    AXIS,
    BLOCKED,
    COST,
    ENTRY,
    FIRST_COST,
    GOAL,
    GOAL_COST,
    HALF_WIDTH,
    IS_DONE,
    LAST_COST,
    LINE_BITS,
    ON_TRACK,
    OPEN_END,
    PREVIOUS,
    ROLE,
    SPOT,
    STACK_ROOM,
    TERMINAL,
    VIA_BOXES,
    VIA_COUNT,
    VIA_USED,
    WIRE_MARGIN,
    Clutter,
    Errand,
    Memory,
    Mesh,
    States,
)


@helper
def _still_to_go(errand: Errand, z: int, x: int, y: int, hop_ahead: bool) -> int:
    aims, best = errand.aims, errand.cost_limit
    for t in range(len(aims)):
        dx = max(max(aims[t, X1] - x, x - aims[t, X2]), 0)
        dy = max(max(aims[t, Y1] - y, y - aims[t, Y2]), 0)
        top = errand.hop_level if hop_ahead else z
        cost = (dx + dy) * ON_TRACK + (top - z + abs(top - aims[t, 0])) * errand.via_cost
        best = min(best, cost + aims[t, FIRST_COST])
    return best + best // 2  # some greed makes the search much shorter, and the stub hardly longer


@helper
def _push(heap: Longs, size: int, key: int) -> None:
    while size and heap[(size - 1) // 2] > key:
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = key


@helper
def _pop(heap: Longs, size: int) -> int:
    """`size` is that after the pop."""
    top, key, at = heap[0], heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1 + ((2 * at + 2 < size) & (heap[2 * at + 2] < heap[2 * at + 1]))
        if heap[child] >= key:
            break
        heap[at], at = heap[child], child
    heap[at] = key
    return top


@helper
def _spot(states: States, state: int) -> tuple[int, int, int]:
    packed, mask = states[state, SPOT], (1 << LINE_BITS) - 1
    return packed >> 2 * LINE_BITS, packed >> LINE_BITS & mask, packed & mask


@helper
def _meets_itself(states: States, xs: Longs, ys: Longs, state: int, z: int, x: int, y: int, room: int) -> bool:
    """Whether a point after the hop is near the path's way up on the same level, which would undo the hop."""
    while state >= 0:
        level, i, j = _spot(states, state)
        if 2 * state < len(states) and level == z and max(abs(xs[i] - x), abs(ys[j] - y)) < room:
            return True
        state = states[state, PREVIOUS] - 1
    return False


@kernel
def search(clutter: Clutter, mesh: Mesh, errand: Errand, memory: Memory, size: int, steps: int) -> tuple[int, int, int]:
    """The goal's state or -1, how many states it expanded, and the heap's size.

    It stops after `steps`, and goes on from there when it is called again with that `size`.
    """
    shapes, rules, terminals = clutter.shapes, clutter.rules, errand.terminals
    levels, xs, ys, lanes = mesh.levels, mesh.xs, mesh.ys, mesh.lanes
    states, heap, points = memory.states, memory.heap, memory.points
    nx, ny = len(xs), len(ys)
    plane = nx * ny
    volume = plane * len(levels)
    after_hop = volume if errand.hop_level else 0
    work = 0
    for t in range(0 if size else len(terminals)):
        z, role = terminals[t, 0], terminals[t, ROLE]
        span = max(terminals[t, X2] - terminals[t, X1] + terminals[t, Y2] - terminals[t, Y1], 1)
        for i in range(nx):
            for j in range(ny if (terminals[t, X1] <= xs[i]) & (xs[i] <= terminals[t, X2]) else 0):
                if (ys[j] < terminals[t, Y1]) | (ys[j] > terminals[t, Y2]):
                    continue
                state = z * plane + i * ny + j
                way = xs[i] - terminals[t, X1] + ys[j] - terminals[t, Y1]
                states[state, SPOT] = (z << LINE_BITS | i) << LINE_BITS | j
                cost = terminals[t, FIRST_COST] + (terminals[t, LAST_COST] - terminals[t, FIRST_COST]) * way // span
                if role == GOAL:
                    if (states[state, TERMINAL] == 0) | (cost < states[state, GOAL_COST]):
                        states[state, TERMINAL], states[state, GOAL_COST] = t + 1, cost
                elif states[state, COST] == 0:
                    states[state, COST], states[state, ENTRY] = 1, -1
                    _push(heap, size, _still_to_go(errand, z, xs[i], ys[j], after_hop > 0) << 32 | state)
                    size += 1
    while size and size < len(heap) - 6 and work < steps:
        size -= 1
        state = _pop(heap, size) & 0xFFFFFFFF
        place = state - volume * (state >= volume)
        if states[state, IS_DONE]:
            continue
        if states[place, TERMINAL]:
            return state, work, size
        states[state, IS_DONE] = 1
        work += 1
        previous, entry = states[state, PREVIOUS] - 1, states[state, ENTRY]
        # This point, the one before, where the wire came onto this level, and the one before that.
        for k in range(4):
            other = state if k == 0 else previous if k == 1 else entry if k == 2 else states[entry, PREVIOUS] - 1
            z, i, j = _spot(states, other)
            points[k, 0], points[k, 1], points[k, 2] = z, xs[i], ys[j]
        z, i, j = _spot(states, state)
        for move in range(6):
            axis, sign = move // 2, move % 2 * 2 - 1
            to_i, to_j, to_z = i + sign * (axis == 0), j + sign * (axis == 1), z + sign * (axis == 2)
            if (min(min(to_i, to_j), to_z) < 0) | (to_i == nx) | (to_j == ny) | (to_z == len(levels)):
                continue
            to_place, x, y = to_z * plane + to_i * ny + to_j, xs[to_i], ys[to_j]
            hopped = (state >= after_hop) | (to_z >= errand.hop_level)
            to_state, terminal = to_place + after_hop * hopped, states[to_place, TERMINAL]
            straight = (axis < 2) & (previous - state == place - to_place)
            barred = (terminal != 0) & (not hopped)
            if axis == 2:
                lane = lanes[to_z, levels[to_z, AXIS], to_i if levels[to_z, AXIS] else to_j] + terminal
                step = errand.via_cost
            else:
                lane = lanes[z, axis, i if axis else j]
                step = lane * (abs(x - xs[i]) + abs(y - ys[j]))
                step += errand.via_cost // 2 * ((entry != state) & (previous >= 0) & (not straight))
            cost, known = states[state, COST] + step, states[to_state, COST]
            if barred | (lane == 0) | (states[to_state, IS_DONE] != 0) | (known != 0) & (known <= cost):
                continue
            coming_down = (state >= volume) & (to_z < errand.hop_level)
            if coming_down and _meets_itself(states, xs, ys, state, to_z, x, y, levels[to_z, STACK_ROOM]):
                continue
            shapes[0, NODE], shapes[0, MARGIN] = hopped, max(levels[z, WIRE_MARGIN], levels[to_z, WIRE_MARGIN])
            near, via = BLOCKED, 0
            if axis == 2:
                landing_ends = terminals[terminal - 1, OPEN_END] if terminal else 0
                for k in range(levels[min(z, to_z), VIA_COUNT]):
                    pads = via_cost(clutter, levels, memory, state, move % 2, k, landing_ends)
                    if (pads != BLOCKED) & ((near == BLOCKED) | (pads < near)):
                        near, via = pads, k
                    if near == 0:
                        break
                cost += near * errand.via_cost // 2
            else:
                half, layer = levels[z, HALF_WIDTH], levels[z, AT_LAYER]
                x1, y1, x2, y2 = min(x, xs[i]) - half, min(y, ys[j]) - half, max(x, xs[i]) + half, max(y, ys[j]) + half
                near = probe(clutter, layer, x1, y1, x2, y2, 0)
                if (near != BLOCKED) & (entry == state) & (rules[layer, r.END_REACH] > 0):
                    from_below = points[1, 0] < z
                    at, ends = VIA_BOXES + 12 * states[state, VIA_USED] + 8 * from_below, EDGES[axis + 1 - sign]
                    if probe_pad(clutter, levels[z - from_below], at, layer, xs[i], ys[j], ends) == BLOCKED:
                        continue
                cost += near * step
            if (near == BLOCKED) | (known != 0) & (known <= cost):
                continue
            rest = states[to_place, GOAL_COST] if terminal else _still_to_go(errand, to_z, x, y, not hopped)
            if cost + rest < errand.cost_limit:
                states[to_state, COST], states[to_state, PREVIOUS] = cost, state + 1
                states[to_state, VIA_USED], states[to_state, ENTRY] = via, to_state if axis == 2 else entry
                states[to_state, SPOT] = (to_z << LINE_BITS | to_i) << LINE_BITS | to_j
                _push(heap, size, cost + rest << 32 | to_state)
                size += 1
    return -1, work, size
