"""The bottom-up search for repeaters on one tree: which cells at which places give the best slack, or the least cost.

From the sinks up, each node has a list of candidates, the ways to buffer its subtree that are not dominated. A wire
delays each of them, a place adds each cell's best use, and a fork pairs the candidates of its branches. Every choice is
recorded, so that the winners at the driver can be traced back. `lists.py` bounds a list at m candidates, so with b
cells a place takes about b m steps and a fork m², and the time is linear in the size of the net.

It is van Ginneken's (ISCAS 1990), with the cell types, parity and area of Lillis, Cheng and Lin (JSSC 1996) and the
predictive pruning of Shi and Li (TCAD 2005). `search_plain.py` has the plain form, which is the one to read first.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from repeaterflow.buffering.lists import (
    AREA,
    CELL,
    FANOUT,
    LENGTH,
    LOAD,
    MERIT,
    NONE,
    OTHER_RECORD,
    PARITY,
    RECORD,
    REQUIRED,
    WIRE_PS,
    Pruning,
    PruningScratch,
    copy_row,
    prune,
)
from repeaterflow.delay import gates as g
from repeaterflow.jit import helper, kernel
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import EDGE_FF, EDGE_KOHM, EDGE_UM, LOAD_FANOUT, LOAD_FF

# A cell as the search sees it: straight lines for delay and slew against load.
KOHM, INTRINSIC_PS, SLEW_KOHM, BASE_SLEW_PS, PIN_FF, PIN_FANOUT, FLIPS, CELL_UM2 = range(8)
TOP_FF, TOP_FANOUT, TOP_SLEW_PS, TOP_UM = range(8, 12)  # the limits of the stage that it drives
LINE_COLUMNS = 12
# A record says how a candidate was made: from up to two earlier records, and a cell on a node.
EARLIER, OTHER_EARLIER, ON_NODE, ADDED_CELL = range(4)
OUT_OF_ROOM = -1
LIGHT_LOAD_DIVISOR = 6
PENALTY_FOR_ANY_EXCESS = 0.2  # so that it pays to clear a limit altogether


class SearchTree(NamedTuple):
    """All by node, but for `stub_um` and `lines`."""

    parent: Ints
    values: Floats
    required_ps: Floats  # infinite where there is no sink
    weight: Floats  # of all the sinks at and below it
    place: Ints  # its row of `stub_um`, or NONE
    fixed: Ints  # the line of the repeater that is already there, or NONE
    stub_um: Floats  # [place, cell]; infinite where the cell cannot go
    lines: Floats  # the usable cells, then the fixed ones, then the driver


class Costs(NamedTuple):
    """What a solution is rated by, all in ps."""

    additive: bool  # the weighted sum of the sinks' delays, and not the worst slack
    price: float  # of a um2
    floor_ps: float  # a solution with less slack is of no use
    penalty: float  # of a broken limit
    slew_per_tau: float
    stub_kohm_per_um: float
    stub_ff_per_um: float
    via_kohm: float
    via_ff: float
    best_line: Floats  # a cell with the best slew and the widest limits of all


class Scratch(NamedTuple):
    order: Ints  # the nodes, depth first
    starts: Ints  # of the lists on the stack; there is one for each node with a child done
    waiting: Ints  # those nodes
    least_kohm: Floats  # by node: the least weighted resistance that can drive its subtree
    stack: Floats
    rows: Floats  # the list being worked on
    for_pruning: PruningScratch
    records: Ints


@helper
def _delay_and_slew(
    gate: Floats, slew_ps: float, load_ff: float, mean_edge: bool, slew_cost: float
) -> tuple[float, float]:
    worst_ps = summed_ps = worst_slew_ps = 0.0
    for edge in range(2):
        table = edge * g.POINTS * g.POINTS  # the falling edge's tables follow the rising one's
        edge_slew_ps = g.lookup(gate, g.SLEW_RISE + table, slew_ps, load_ff)
        edge_ps = g.lookup(gate, g.DELAY_RISE + table, slew_ps, load_ff) + slew_cost * edge_slew_ps
        worst_ps = max(worst_ps, edge_ps)
        summed_ps += edge_ps
        worst_slew_ps = max(worst_slew_ps, edge_slew_ps)
    return summed_ps / 2 if mean_edge else worst_ps, worst_slew_ps


@kernel
def fit_line(gate: Floats, slew_ps: float, heavy_ff: float, mean_edge: bool, slew_cost: float, line: Floats) -> None:
    """Straight lines through the tables at a sixth of `heavy_ff` and at all of it; the delay includes what the output's
    slew costs the next gate. Inverters come in pairs, so they take the mean of their edges; others take the worse.
    """
    heavy_ps, heavy_slew_ps = _delay_and_slew(gate, slew_ps, heavy_ff, mean_edge, slew_cost)
    light_ps, light_slew_ps = _delay_and_slew(gate, slew_ps, heavy_ff / LIGHT_LOAD_DIVISOR, mean_edge, slew_cost)
    span_ff = heavy_ff * (LIGHT_LOAD_DIVISOR - 1) / LIGHT_LOAD_DIVISOR
    line[KOHM] = max(heavy_ps - light_ps, 0.0) / span_ff
    line[INTRINSIC_PS] = heavy_ps - line[KOHM] * heavy_ff
    line[SLEW_KOHM] = max(heavy_slew_ps - light_slew_ps, 0.0) / span_ff
    line[BASE_SLEW_PS] = heavy_slew_ps - line[SLEW_KOHM] * heavy_ff
    line[PIN_FF] = gate[g.INPUT_FF]
    line[PIN_FANOUT] = gate[g.INPUT_FANOUT]
    line[FLIPS] = gate[g.INVERTS]
    line[CELL_UM2] = gate[g.AREA_UM2]
    line[TOP_FF] = gate[g.MAX_LOAD_FF]
    line[TOP_FANOUT] = gate[g.MAX_FANOUT]


@helper
def _penalty(line: Floats, rows: Floats, row: int, stub_kohm: float, stub_ff: float, costs: Costs) -> float:
    """For the limits that a cell would break by driving a candidate."""
    load_ff = rows[row, LOAD] + stub_ff
    gate_slew = line[BASE_SLEW_PS] + line[SLEW_KOHM] * load_ff
    wire_slew = costs.slew_per_tau * (rows[row, WIRE_PS] + stub_kohm * (load_ff - stub_ff / 2))
    slew_squared = gate_slew * gate_slew + wire_slew * wire_slew
    excess = 0.0  # summed over the limits, as shares of each
    if slew_squared > line[TOP_SLEW_PS] * line[TOP_SLEW_PS]:
        excess = sqrt(slew_squared) / line[TOP_SLEW_PS] - 1.0
    if load_ff > line[TOP_FF]:
        excess += load_ff / line[TOP_FF] - 1.0
    if rows[row, FANOUT] > line[TOP_FANOUT]:
        excess += rows[row, FANOUT] / line[TOP_FANOUT] - 1.0
    if rows[row, LENGTH] > line[TOP_UM]:
        excess += rows[row, LENGTH] / line[TOP_UM] - 1.0
    return costs.penalty * (PENALTY_FOR_ANY_EXCESS + excess) if excess > 0.0 else 0.0


@helper
def _prepare(tree: SearchTree, scratch: Scratch) -> None:
    """Fills in `order` and `least_kohm`."""
    parent = tree.parent
    weight = tree.weight
    lines = tree.lines
    least = scratch.least_kohm
    # The stack is not in use yet, so its arrays are borrowed.
    descendants = scratch.starts
    next_position = scratch.waiting
    strongest = np.inf
    for cell in range(len(lines) - 1):
        strongest = min(strongest, lines[cell, KOHM])
    for node in range(len(parent) - 1, 0, -1):
        descendants[parent[node]] += descendants[node] + 1
    least[0] = weight[0] * lines[len(lines) - 1, KOHM]
    next_position[0] = 1
    for node in range(1, len(parent)):
        position = next_position[parent[node]]
        next_position[parent[node]] += descendants[node] + 1
        next_position[node] = position + 1
        scratch.order[position] = node
        least[node] = least[parent[node]] + weight[node] * tree.values[node, EDGE_KOHM]
        if tree.place[node] != NONE or tree.fixed[node] != NONE:
            least[node] = min(least[node], weight[node] * strongest)


@helper
def _add_repeater(
    rows: Floats, source: int, to: int, cell: int, line: Floats, kohm: float, stub_ff: float, weight: float
) -> None:
    """`kohm` and `stub_ff` are of each of its two stubs."""
    load_ff = rows[source, LOAD] + stub_ff
    input_stub_ps = kohm * (line[PIN_FF] + stub_ff / 2)
    output_stub_ps = kohm * (load_ff - stub_ff / 2)
    delay_ps = input_stub_ps + line[INTRINSIC_PS] + line[KOHM] * load_ff + output_stub_ps
    rows[to, LOAD] = line[PIN_FF] + stub_ff
    rows[to, REQUIRED] = rows[source, REQUIRED] - weight * delay_ps
    rows[to, AREA] = rows[source, AREA] + line[CELL_UM2]
    rows[to, WIRE_PS] = input_stub_ps
    rows[to, FANOUT] = line[PIN_FANOUT]
    rows[to, LENGTH] = 0.0
    rows[to, PARITY] = abs(rows[source, PARITY] - line[FLIPS])
    rows[to, RECORD] = rows[source, RECORD]
    rows[to, OTHER_RECORD] = NONE
    rows[to, CELL] = cell


@helper
def _sort_by_area(rows: Floats, count: int) -> None:
    """An insertion sort, as they are nearly in order. It borrows the last row."""
    spare = len(rows) - 1
    for row in range(1, count):
        if rows[row - 1, AREA] <= rows[row, AREA]:
            continue
        copy_row(rows, row, rows, spare)
        to = row
        while to and rows[to - 1, AREA] > rows[spare, AREA]:
            copy_row(rows, to - 1, rows, to)
            to -= 1
        copy_row(rows, spare, rows, to)


@helper
def _try_cells(
    rows: Floats, unbuffered: int, lines: Floats, stub_um: Floats, weight: float, costs: Costs, by_area: bool
) -> int:
    """Appends each cell's best uses: one per parity, or where area counts, one for each area that buys something."""
    if by_area:
        _sort_by_area(rows, unbuffered)
    count = unbuffered
    for cell in range(len(stub_um)):
        if stub_um[cell] == np.inf:
            continue
        line = lines[cell]
        stub_kohm = costs.via_kohm + stub_um[cell] * costs.stub_kohm_per_um
        stub_ff = costs.via_ff + stub_um[cell] * costs.stub_ff_per_um
        slope = weight * (line[KOHM] + stub_kohm)
        for parity in range(2):
            best_merit = -np.inf
            best_row = NONE
            best_penalty = 0.0
            for row in range(unbuffered):
                unpenalised = rows[row, REQUIRED] - slope * rows[row, LOAD] - costs.price * rows[row, AREA]
                if unpenalised > best_merit and rows[row, PARITY] == parity:
                    merit = unpenalised - _penalty(line, rows, row, stub_kohm, stub_ff, costs)
                    if merit > best_merit:
                        best_merit = merit
                        best_row = row
                        best_penalty = unpenalised - merit
                is_last = row == unbuffered - 1 or (by_area and rows[row + 1, AREA] != rows[row, AREA])
                if is_last and best_row != NONE:
                    _add_repeater(rows, best_row, count, cell, line, stub_kohm, stub_ff, weight)
                    rows[count, REQUIRED] -= best_penalty
                    count += 1
                    best_row = NONE
    return count


@helper
def _join(stack: Floats, left: int, right: int, rows: Floats, to: int, additive: bool) -> None:
    for column in (LOAD, AREA, FANOUT):
        rows[to, column] = stack[left, column] + stack[right, column]
    for column in (WIRE_PS, LENGTH):
        rows[to, column] = max(stack[left, column], stack[right, column])
    first, second = stack[left, REQUIRED], stack[right, REQUIRED]
    rows[to, REQUIRED] = first + second if additive else min(first, second)
    rows[to, PARITY] = stack[left, PARITY]
    rows[to, CELL] = NONE
    rows[to, RECORD] = max(stack[left, RECORD], stack[right, RECORD])
    rows[to, OTHER_RECORD] = min(stack[left, RECORD], stack[right, RECORD])


@helper
def _rate_and_prune(
    rows: Floats, count: int, kohm: float, costs: Costs, pruning: Pruning, for_pruning: PruningScratch
) -> int:
    """Rates the rows for a driver of at least `kohm`, and keeps those that can still be part of a best solution."""
    kept = 0
    for row in range(count):
        at_best = rows[row, REQUIRED] - kohm * rows[row, LOAD]
        if at_best >= costs.floor_ps:
            if kept < row:
                copy_row(rows, row, rows, kept)
            rows[kept, MERIT] = at_best - costs.price * rows[kept, AREA]
            if pruning.second != AREA and pruning.second != PARITY:
                # Otherwise a row that is sure to break a limit would crowd out its neighbours that need not.
                rows[kept, MERIT] -= _penalty(costs.best_line, rows, row, 0.0, 0.0, costs)
            kept += 1
    return prune(rows, kept, pruning, for_pruning)


@helper
def _record(rows: Floats, count: int, node: int, records: Ints, used: int) -> int:
    """Gives a record to each row that has just got a cell or was just joined. Returns how many are then in use."""
    for row in range(count):
        if rows[row, CELL] != NONE or rows[row, OTHER_RECORD] != NONE:
            records[used, EARLIER] = int(rows[row, RECORD])
            records[used, OTHER_EARLIER] = int(rows[row, OTHER_RECORD])
            records[used, ON_NODE] = node
            records[used, ADDED_CELL] = int(rows[row, CELL])
            rows[row, RECORD] = used
            rows[row, OTHER_RECORD] = rows[row, CELL] = NONE
            used += 1
    return used


@helper
def _add_pin(rows: Floats, count: int, pin: Floats, required_ps: float) -> None:
    for row in range(count):
        rows[row, LOAD] += pin[LOAD_FF]
        rows[row, FANOUT] += pin[LOAD_FANOUT]
        if required_ps < np.inf:
            rows[row, REQUIRED] = -np.inf if rows[row, PARITY] else min(rows[row, REQUIRED], required_ps)


@helper
def _add_wire(rows: Floats, count: int, edge: Floats, weight: float) -> None:
    for row in range(count):
        delay_ps = edge[EDGE_KOHM] * (rows[row, LOAD] + edge[EDGE_FF] / 2)
        rows[row, REQUIRED] -= weight * delay_ps
        rows[row, WIRE_PS] += delay_ps
        rows[row, LOAD] += edge[EDGE_FF]
        rows[row, LENGTH] += edge[EDGE_UM]


@helper
def _add_fixed(rows: Floats, count: int, line: Floats, weight: float, costs: Costs) -> int:
    """The driver, or a repeater that is already there."""
    kept = 0
    for row in range(count):
        if rows[row, PARITY] == 0.0:
            penalty = _penalty(line, rows, row, 0.0, 0.0, costs)
            _add_repeater(rows, row, kept, NONE, line, 0.0, 0.0, weight)
            rows[kept, REQUIRED] -= penalty
            kept += 1
    return kept


@helper
def _start_at_leaf(rows: Floats, additive: bool) -> None:
    for column in range(RECORD):
        rows[0, column] = 0.0
    rows[0, REQUIRED] = 0.0 if additive else np.inf
    rows[0, RECORD] = rows[0, OTHER_RECORD] = rows[0, CELL] = NONE


@helper
def _copy_rows(source: Floats, start: int, target: Floats, to: int, count: int) -> None:
    for row in range(count):
        copy_row(source, start + row, target, to + row)


@kernel
def search_tree(tree: SearchTree, costs: Costs, pruning: Pruning, scratch: Scratch) -> int:
    """Leaves the solutions at the driver in `scratch.rows`, and returns how many there are, or OUT_OF_ROOM.

    Children come before their parents. The merged list of a node's finished children waits on the stack.
    """
    _prepare(tree, scratch)
    order, starts, waiting, least_kohm, stack, rows, for_pruning, records = scratch
    lines = tree.lines
    depth = 0  # the lists on the stack
    top = 0  # its rows in use
    recorded = 0
    count = 0  # of `rows`
    for position in range(len(tree.parent) - 1, -1, -1):
        node = order[position]
        if depth and waiting[depth - 1] == node:
            depth -= 1
            count = top - starts[depth]
            top = starts[depth]
            _copy_rows(stack, top, rows, 0, count)
        else:
            _start_at_leaf(rows, costs.additive)
            count = 1
        _add_pin(rows, count, tree.values[node], tree.required_ps[node])

        if node == 0:
            count = _add_fixed(rows, count, lines[len(lines) - 1], tree.weight[node], costs)
            return _rate_and_prune(rows, count, 0.0, costs, pruning, for_pruning)
        if tree.fixed[node] != NONE:
            count = _add_fixed(rows, count, lines[tree.fixed[node]], tree.weight[node], costs)
            count = _rate_and_prune(rows, count, least_kohm[node], costs, pruning, for_pruning)
        elif tree.place[node] != NONE:
            stub_um = tree.stub_um[tree.place[node]]
            if count * (1 + len(stub_um)) >= len(rows):
                return OUT_OF_ROOM
            count = _try_cells(rows, count, lines, stub_um, tree.weight[node], costs, pruning.second == AREA)
            count = _rate_and_prune(rows, count, least_kohm[node], costs, pruning, for_pruning)

        if recorded + count > len(records) or top + count > len(stack):
            return OUT_OF_ROOM
        recorded = _record(rows, count, node, records, recorded)
        _add_wire(rows, count, tree.values[node], tree.weight[node])
        _copy_rows(rows, 0, stack, top, count)

        above = tree.parent[node]
        if depth and waiting[depth - 1] == above:  # a sibling's list is waiting, so the two are merged
            branch_rows = count
            count = 0
            for left in range(starts[depth - 1], top):
                if count + branch_rows > len(rows):
                    count = _rate_and_prune(rows, count, least_kohm[above], costs, pruning, for_pruning)
                    if 2 * (count + branch_rows) > len(rows):
                        return OUT_OF_ROOM
                for right in range(top, top + branch_rows):
                    if stack[left, PARITY] == stack[right, PARITY]:
                        _join(stack, left, right, rows, count, costs.additive)
                        count += 1
            count = _rate_and_prune(rows, count, least_kohm[above], costs, pruning, for_pruning)
            top = starts[depth - 1]
            if recorded + count > len(records) or top + count > len(stack):
                return OUT_OF_ROOM
            recorded = _record(rows, count, above, records, recorded)
            _copy_rows(rows, 0, stack, top, count)
        else:
            starts[depth] = top
            waiting[depth] = above
            depth += 1
        top += count
    return count


@kernel
def trace_back(rows: Floats, records: Ints, pending: Ints, choices: Ints) -> None:
    """Writes each solution's cell per node into its row of `choices`. `pending` is room for a stack of records."""
    for row in range(len(choices)):
        pending[0] = int(rows[row, RECORD])
        top = 1
        while top:
            top -= 1
            record = pending[top]
            if record == NONE:
                continue
            if records[record, ADDED_CELL] != NONE:
                choices[row, records[record, ON_NODE]] = records[record, ADDED_CELL]
            pending[top] = records[record, EARLIER]
            pending[top + 1] = records[record, OTHER_EARLIER]
            top += 2


@kernel
def sum_below(parent: Ints, values: Floats) -> None:
    """Makes each node's value the sum over its subtree."""
    for node in range(len(parent) - 1, 0, -1):
        values[parent[node]] += values[node]
