"""Forecasts how the timer's slacks move when some delays change, and picks the changes that lower the cost most.

The problem: an edit changes a few delays, and we want its effect on every endpoint without asking the timer. This is
no timer. It knows no clock and no constraint, and carries only *changes* of delay along the logic. The slacks say all
that it needs: an arc's *gap*, its input's slack less its output's, is how much later that input may come before it
decides the output.

Every maximum is softened to a log-sum-exp, so that the cost has a slope by each delay, and paths that nearly tie all
get their share. Those slopes are the multipliers of Lagrangian relaxation (Chen, Chu and Wong, 1999). The choice is by
coordinate descent: each group of candidates in turn takes the one that lowers the cost most.

An update costs one pass over the graph for each check. Trying one candidate costs its fan-out cone.

A *node* is one edge of one signal, numbered 2 * signal + edge. A *slot* is one edge of one sink, 2 * sink + edge.
All changes are adverse when positive: for a hold check, that is a path that gets faster.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

from repeaterflow.jit import helper, kernel
from repeaterflow.model.design import Floats, Ints

NEGLIGIBLE_PS = 1e-2
HARD_PS = 1e-3  # so little softness gives the true maximum
FAR = 20.0  # in units of the softness: an endpoint with more slack than this adds nothing
STEEPEST = 200.0  # the largest exponent, to stay clear of overflow


class Graph(NamedTuple):
    """The signals are in an order in which every arc leads forward."""

    sink_start: Ints  # by signal, and one more
    slot_node: Ints
    arc_start: Ints  # by node, and one more: the arcs through its driver
    arc_slot: Ints
    arc_node: Ints
    fanout_start: Ints  # by slot, and one more, into `fanout_arc`
    fanout_arc: Ints


class Slacks(NamedTuple):
    """What the timer said, and what it weighs. Each array has a row for each check."""

    gap_ps: Floats  # by arc; infinite for one that is not followed
    late_ps: Floats  # by slot: how far an endpoint is short of its target; -inf where no path ends
    regression_ps: Floats  # by slot: how far it is below the least slack that it may be left with
    tns_weight: Floats
    wns_weight: Floats
    regression_weight: Floats


class Pool(NamedTuple):
    """The candidates, in groups that exclude each other."""

    candidate_start: Ints  # by group, and one more
    slot_start: Ints  # by group, and one more, into `slots`
    slots: Ints  # those that a group's candidates change
    change_start: Ints  # by candidate, into `change_ps`
    change_ps: Floats  # for each candidate, check by check, what it adds at each of its group's slots
    area_um2: Floats
    other_cost_ps: Floats  # than that of area and slack


class _State(NamedTuple):
    """Each array has a row for each check."""

    softness_ps: Floats
    change_ps: Floats  # by slot
    weight: Floats  # by slot: the slope of the cost
    arrival_ps: Floats  # by node: how much later its driver's inputs decide
    bias_ps: Floats  # by node: what softening alone would add to that
    worst_ps: Floats  # the lateness that the exponentials are measured from
    exponentials: Floats  # their sum over the endpoints


class _Trial(NamedTuple):
    """Room for trying one candidate, and for taking it back."""

    heap: Ints
    is_queued: Ints  # by node
    logged_node: Ints  # [check, entry]
    logged_ps: Floats
    logged: Ints  # by check: the number of entries
    added: Floats  # [check]: to the sum of endpoint costs, and to the sum of exponentials


@helper
def _soft_arrival_ps(graph: Graph, slacks: Slacks, state: _State, check: int, node: int) -> float:
    softness_ps = state.softness_ps[check]
    latest_ps = -np.inf
    total = 0.0
    for arc in range(graph.arc_start[node], graph.arc_start[node + 1]):
        if slacks.gap_ps[check, arc] == np.inf:
            continue
        slot = graph.arc_slot[arc]
        at_ps = state.arrival_ps[check, graph.slot_node[slot]] + state.change_ps[check, slot]
        at_ps -= slacks.gap_ps[check, arc]
        if latest_ps == -np.inf:
            latest_ps = at_ps
            total = 1.0
        elif at_ps > latest_ps:
            total = 1.0 + total * exp((latest_ps - at_ps) / softness_ps)
            latest_ps = at_ps
        else:
            total += exp((at_ps - latest_ps) / softness_ps)
    if total == 0.0:
        return 0.0
    return latest_ps + softness_ps * log(total) - state.bias_ps[check, node]


@helper
def _add_endpoint(
    slacks: Slacks, state: _State, check: int, slot: int, shift_ps: float, sign: float, sums: Floats
) -> None:
    """Adds the endpoint's cost to sums[0] and its exponential to sums[1], were its path `shift_ps` worse."""
    softness_ps = state.softness_ps[check]
    late_ps = slacks.late_ps[check, slot] + shift_ps
    if late_ps > -FAR * softness_ps:
        soft_late_ps = max(late_ps, 0.0) + softness_ps * log(1.0 + exp(-abs(late_ps) / softness_ps))
        sums[0] += sign * slacks.tns_weight[check] * soft_late_ps
        sums[1] += sign * exp(min((late_ps - state.worst_ps[check]) / softness_ps, STEEPEST))
    sums[0] += sign * slacks.regression_weight[check] * max(slacks.regression_ps[check, slot] + shift_ps, 0.0)


@helper
def _forward(graph: Graph, slacks: Slacks, state: _State, check: int, sums: Floats) -> None:
    softness_ps = state.softness_ps[check]
    for node in range(len(graph.arc_start) - 1):
        ties = 0.0
        for arc in range(graph.arc_start[node], graph.arc_start[node + 1]):
            if slacks.gap_ps[check, arc] < np.inf:
                ties += exp(-slacks.gap_ps[check, arc] / softness_ps)
        state.bias_ps[check, node] = softness_ps * log(max(ties, 1.0))
        state.arrival_ps[check, node] = _soft_arrival_ps(graph, slacks, state, check, node)
    state.worst_ps[check] = 0.0
    for slot in range(len(graph.slot_node)):
        shift_ps = state.arrival_ps[check, graph.slot_node[slot]] + state.change_ps[check, slot]
        state.worst_ps[check] = max(state.worst_ps[check], slacks.late_ps[check, slot] + shift_ps)
    sums[0] = 0.0
    sums[1] = exp(-state.worst_ps[check] / softness_ps)  # nothing is won beyond the target
    for slot in range(len(graph.slot_node)):
        shift_ps = state.arrival_ps[check, graph.slot_node[slot]] + state.change_ps[check, slot]
        _add_endpoint(slacks, state, check, slot, shift_ps, 1.0, sums)
    state.exponentials[check] = sums[1]


@helper
def _endpoint_slope(slacks: Slacks, state: _State, check: int, slot: int, shift_ps: float) -> float:
    softness_ps = state.softness_ps[check]
    late_ps = slacks.late_ps[check, slot] + shift_ps
    slope = 0.0
    if late_ps > -FAR * softness_ps:
        share_of_worst = exp((late_ps - state.worst_ps[check]) / softness_ps) / state.exponentials[check]
        slope += slacks.wns_weight[check] * share_of_worst
        slope += slacks.tns_weight[check] / (1.0 + exp(-late_ps / softness_ps))
    if slacks.regression_ps[check, slot] + shift_ps > 0.0:
        slope += slacks.regression_weight[check]
    return slope


@helper
def _backward(graph: Graph, slacks: Slacks, state: _State, check: int) -> None:
    """Each node passes the weight of its sinks on to its arcs, by their shares in the soft maximum."""
    for slot in range(len(graph.slot_node)):
        shift_ps = state.arrival_ps[check, graph.slot_node[slot]] + state.change_ps[check, slot]
        state.weight[check, slot] = _endpoint_slope(slacks, state, check, slot, shift_ps)
    for node in range(len(graph.arc_start) - 2, -1, -1):
        total = 0.0
        for sink in range(graph.sink_start[node // 2], graph.sink_start[node // 2 + 1]):
            total += state.weight[check, 2 * sink + node % 2]
        if total == 0.0:
            continue
        decided_ps = state.arrival_ps[check, node] + state.bias_ps[check, node]
        for arc in range(graph.arc_start[node], graph.arc_start[node + 1]):
            slot = graph.arc_slot[arc]
            at_ps = state.arrival_ps[check, graph.slot_node[slot]] + state.change_ps[check, slot]
            lead_ps = at_ps - slacks.gap_ps[check, arc] - decided_ps
            state.weight[check, slot] += total * exp(min(lead_ps / state.softness_ps[check], 0.0))


@kernel
def _update(graph: Graph, slacks: Slacks, state: _State, sums: Floats) -> None:
    for check in range(len(state.softness_ps)):
        _forward(graph, slacks, state, check, sums[check])
        _backward(graph, slacks, state, check)


@helper
def _queue_fanout(graph: Graph, slacks: Slacks, trial: _Trial, check: int, slot: int, size: int) -> int:
    """Pushes the nodes that the slot feeds on the heap, which has `size` entries. Returns its new size."""
    for entry in range(graph.fanout_start[slot], graph.fanout_start[slot + 1]):
        arc = graph.fanout_arc[entry]
        node = graph.arc_node[arc]
        if trial.is_queued[node] or slacks.gap_ps[check, arc] == np.inf:
            continue
        trial.is_queued[node] = 1
        at = size
        size += 1
        while at and trial.heap[(at - 1) // 2] > node:
            trial.heap[at] = trial.heap[(at - 1) // 2]
            at = (at - 1) // 2
        trial.heap[at] = node
    return size


@helper
def _pop_earliest(trial: _Trial, size: int) -> int:
    earliest = trial.heap[0]
    last = trial.heap[size - 1]
    at = 0
    while 2 * at + 1 < size - 1:
        child = 2 * at + 1
        if child + 1 < size - 1 and trial.heap[child + 1] < trial.heap[child]:
            child += 1
        if trial.heap[child] >= last:
            break
        trial.heap[at] = trial.heap[child]
        at = child
    trial.heap[at] = last
    trial.is_queued[earliest] = 0
    return earliest


@helper
def _propagate(graph: Graph, slacks: Slacks, state: _State, trial: _Trial, check: int, size: int) -> None:
    """Follows the queued nodes as far as their arrivals change, and logs what it overwrites."""
    while size:
        node = _pop_earliest(trial, size)
        size -= 1
        old_ps = state.arrival_ps[check, node]
        new_ps = _soft_arrival_ps(graph, slacks, state, check, node)
        if abs(new_ps - old_ps) <= NEGLIGIBLE_PS:
            continue
        trial.logged_node[check, trial.logged[check]] = node
        trial.logged_ps[check, trial.logged[check]] = old_ps
        trial.logged[check] += 1
        state.arrival_ps[check, node] = new_ps
        for sink in range(graph.sink_start[node // 2], graph.sink_start[node // 2 + 1]):
            slot = 2 * sink + node % 2
            if slacks.late_ps[check, slot] > -np.inf:
                change_ps = state.change_ps[check, slot]
                _add_endpoint(slacks, state, check, slot, old_ps + change_ps, -1.0, trial.added[check])
                _add_endpoint(slacks, state, check, slot, new_ps + change_ps, 1.0, trial.added[check])
            size = _queue_fanout(graph, slacks, trial, check, slot, size)


@helper
def _step_ps(pool: Pool, group: int, old: int, new: int, check: int, entry: int) -> float:
    """What going from one candidate to another adds at one of the group's slots."""
    offset = check * (pool.slot_start[group + 1] - pool.slot_start[group]) + entry - pool.slot_start[group]
    return pool.change_ps[pool.change_start[new] + offset] - pool.change_ps[pool.change_start[old] + offset]


@helper
def _switch(
    graph: Graph, slacks: Slacks, state: _State, trial: _Trial, pool: Pool, group: int, old: int, new: int
) -> float:
    """Replaces one candidate by another. Returns what that adds to the cost of the slacks."""
    added_ps = 0.0
    for check in range(len(state.softness_ps)):
        sums = trial.added[check]
        sums[0] = sums[1] = 0.0
        trial.logged[check] = 0
        size = 0
        for entry in range(pool.slot_start[group], pool.slot_start[group + 1]):
            slot = pool.slots[entry]
            step_ps = _step_ps(pool, group, old, new, check, entry)
            if step_ps == 0.0:
                continue
            shift_ps = state.arrival_ps[check, graph.slot_node[slot]] + state.change_ps[check, slot]
            _add_endpoint(slacks, state, check, slot, shift_ps, -1.0, sums)
            _add_endpoint(slacks, state, check, slot, shift_ps + step_ps, 1.0, sums)
            state.change_ps[check, slot] += step_ps
            size = _queue_fanout(graph, slacks, trial, check, slot, size)
        _propagate(graph, slacks, state, trial, check, size)
        growth = max(1.0 + sums[1] / state.exponentials[check], 1e-9)
        added_ps += sums[0] + slacks.wns_weight[check] * state.softness_ps[check] * log(growth)
    return added_ps


@helper
def _take_back(state: _State, trial: _Trial, pool: Pool, group: int, old: int, new: int) -> None:
    for check in range(len(state.softness_ps)):
        for entry in range(trial.logged[check]):
            state.arrival_ps[check, trial.logged_node[check, entry]] = trial.logged_ps[check, entry]
        for entry in range(pool.slot_start[group], pool.slot_start[group + 1]):
            state.change_ps[check, pool.slots[entry]] -= _step_ps(pool, group, old, new, check, entry)


@helper
def _least_added_ps(state: _State, pool: Pool, group: int, old: int, new: int) -> float:
    """The cost is convex in the delays, so its slope bounds what a switch can gain."""
    total_ps = 0.0
    for check in range(len(state.softness_ps)):
        for entry in range(pool.slot_start[group], pool.slot_start[group + 1]):
            total_ps += state.weight[check, pool.slots[entry]] * _step_ps(pool, group, old, new, check, entry)
    return total_ps


@kernel
def _sweep(
    graph: Graph, slacks: Slacks, state: _State, trial: _Trial, pool: Pool, chosen: Ints, price: float, spare_um2: float
) -> int:
    switched = 0
    for group in range(len(chosen)):
        old = best = chosen[group]
        best_gain_ps = NEGLIGIBLE_PS
        for new in range(pool.candidate_start[group], pool.candidate_start[group + 1]):
            more_um2 = pool.area_um2[new] - pool.area_um2[old]
            if new == old or more_um2 > max(spare_um2, 0.0):
                continue
            outlay_ps = price * more_um2 + pool.other_cost_ps[new] - pool.other_cost_ps[old]
            if -outlay_ps - _least_added_ps(state, pool, group, old, new) <= best_gain_ps:
                continue
            gain_ps = -outlay_ps - _switch(graph, slacks, state, trial, pool, group, old, new)
            _take_back(state, trial, pool, group, old, new)
            if gain_ps > best_gain_ps:
                best = new
                best_gain_ps = gain_ps
        if best == old:
            continue
        _switch(graph, slacks, state, trial, pool, group, old, best)
        for check in range(len(state.softness_ps)):
            least = 1e-9 * state.exponentials[check]
            state.exponentials[check] = max(state.exponentials[check] + trial.added[check, 1], least)
        spare_um2 -= pool.area_um2[best] - pool.area_um2[old]
        chosen[group] = best
        switched += 1
    return switched


def graph_of(sink_start: Ints, arc_slot: Ints, arc_node: Ints) -> Graph:
    """`arc_node` must be sorted."""
    signals = len(sink_start) - 1
    sink_signal = np.repeat(np.arange(signals), np.diff(sink_start))
    slot_node = (2 * sink_signal[:, None] + np.arange(2)).ravel()
    arc_start = np.searchsorted(arc_node, np.arange(2 * signals + 1))
    fanout_arc = np.argsort(arc_slot, kind="stable")
    fanout_start = np.searchsorted(arc_slot[fanout_arc], np.arange(len(slot_node) + 1))
    arrays = sink_start, slot_node, arc_start, arc_slot, arc_node, fanout_start, fanout_arc
    return Graph._make(np.ascontiguousarray(array, np.int32) for array in arrays)


def gaps_ps(graph: Graph, slack_ps: Floats, horizon_ps: float) -> Floats:
    """By arc, from the slack through each slot. Arcs on paths with more slack than `horizon_ps` are not followed."""
    nodes = len(graph.arc_start) - 1
    node_slack_ps = np.full(nodes, np.inf)
    np.minimum.at(node_slack_ps, graph.slot_node, slack_ps)
    # An input that feeds both edges has the slack of the worse, which says too little for its arc to the other.
    arc_slack_ps = np.maximum(slack_ps[graph.arc_slot], node_slack_ps[graph.arc_node])
    followed = np.flatnonzero(arc_slack_ps < horizon_ps)
    least_ps = np.full(nodes, np.inf)
    np.minimum.at(least_ps, graph.arc_node[followed], arc_slack_ps[followed])
    found = np.full(len(arc_slack_ps), np.inf)
    found[followed] = arc_slack_ps[followed] - least_ps[graph.arc_node[followed]]
    return found


class Forecast:
    """`change_ps[check, slot]` holds the changes so far, and `weight` the slopes as of the last `update`."""

    def __init__(self, graph: Graph, slacks: Slacks) -> None:
        self.graph = graph
        self.slacks = slacks
        checks, slots = slacks.late_ps.shape
        nodes = len(graph.arc_start) - 1
        self.change_ps = np.zeros((checks, slots))
        self.weight = np.zeros((checks, slots))
        self._state = _State(
            softness_ps=np.full(checks, HARD_PS),
            change_ps=self.change_ps,
            weight=self.weight,
            arrival_ps=np.zeros((checks, nodes)),
            bias_ps=np.zeros((checks, nodes)),
            worst_ps=np.zeros(checks),
            exponentials=np.zeros(checks),
        )
        self._trial = _Trial(
            heap=np.zeros(nodes, np.int32),
            is_queued=np.zeros(nodes, np.int32),
            logged_node=np.zeros((checks, nodes), np.int32),
            logged_ps=np.zeros((checks, nodes)),
            logged=np.zeros(checks, np.int32),
            added=np.zeros((checks, 2)),
        )

    def update(self, softness_ps: Floats | float) -> None:
        self._state.softness_ps[:] = softness_ps
        _update(self.graph, self.slacks, self._state, self._trial.added)

    def shifts_ps(self) -> Floats:
        """[check, slot]: how much worse the worst path to each slot gets. It spoils the weights."""
        self.update(HARD_PS)
        return self._state.arrival_ps[:, self.graph.slot_node] + self.change_ps

    def cost_ps(self) -> float:
        """Of the slacks, with no softening. It spoils the weights."""
        self.update(HARD_PS)
        return float(self._trial.added[:, 0].sum() + self.slacks.wns_weight @ self._state.worst_ps)

    def improve(self, pool: Pool, chosen: Ints, softness_ps: Floats, price: float, spare_um2: float) -> int:
        """One sweep over the groups. `chosen` has a candidate for each, and is changed. Returns how many switched.

        `price` is in ps for each um2, and no more than `spare_um2` is added.
        """
        self.update(softness_ps)
        return _sweep(self.graph, self.slacks, self._state, self._trial, pool, chosen, float(price), float(spare_um2))
