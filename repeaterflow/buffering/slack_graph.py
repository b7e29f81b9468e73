"""How the timer's slacks move when nets get faster, and the choice among nets that follows from that.

This is no timer: it knows no clock and no constraint. It carries *changes* of delay along the logic, from the slacks
that the timer gave. The gap between the slack of a gate's input and that of its output says how much later that
input could come before it decides the output.

Every maximum is softened by `soft_ps` (a log-sum-exp), so that paths which nearly tie all get their share of effort.

Several checks, such as setup and hold in each corner, are *lanes*: copies of the nets, numbered net by net and in each
lane by lane. A hold lane takes its changes with the other sign, and a lane weighs more by having all its times scaled.
"""

from dataclasses import dataclass
from math import exp, log
from typing import NamedTuple

import numpy as np

from repeaterflow.jit import helper, kernel
from repeaterflow.model.design import Floats, Ints

NEGLIGIBLE_PS = 1e-3
UNCONSTRAINED_PS = 1e15
STEEPEST = 200.0  # the largest exponent, to stay clear of overflow


class Paths(NamedTuple):
    """Nets in an order in which every arc leads forward. A *slot* is one sink of one net."""

    slot_start: Ints  # by net, and one more
    slot_net: Ints
    arc_start: Ints  # by net: the arcs through its driver
    arc_slot: Ints
    fan_start: Ints  # by net: the nets that its sinks feed
    fan_net: Ints
    arc_gap_ps: Floats
    end_slack_ps: Floats  # by slot; infinite where no path ends


class Pool(NamedTuple):
    """The options of the nets that may change, grouped by net."""

    net: Ints  # by group: its net in the first lane
    start: Ints  # by group, and one more
    change_start: Ints  # by option, into `change_ps`
    change_ps: Floats  # what the option adds to each slot's delay, lane by lane
    area_um2: Floats
    cost: Floats  # other than for area and slack


class State(NamedTuple):
    change: Floats  # by slot: what is added to its delay
    weight: Floats
    at_driver: Floats  # by net: how much later its driver's inputs decide
    sums: Floats  # by lane
    dirty: Ints  # by net
    worst_weight: Floats  # by lane


@helper
def _driver_change(paths: Paths, net: int, at_driver: Floats, change: Floats, soft_ps: float) -> float:
    first, last = paths.arc_start[net], paths.arc_start[net + 1]
    latest, total = -np.inf, 0.0
    for arc in range(first, last):
        slot = paths.arc_slot[arc]
        latest = max(latest, at_driver[paths.slot_net[slot]] + change[slot] - paths.arc_gap_ps[arc])
    if latest == -np.inf:
        return 0.0
    for arc in range(first, last):
        slot = paths.arc_slot[arc]
        total += exp((at_driver[paths.slot_net[slot]] + change[slot] - paths.arc_gap_ps[arc] - latest) / soft_ps)
    return latest + soft_ps * log(total)


@helper
def _add_ends(
    paths: Paths, net: int, at_driver: Floats, change: Floats, soft_ps: float, sign: float, sums: Floats
) -> None:
    """`sums` has for each lane the total lateness of the path ends, their summed exponentials, and their origin."""
    lane = net % len(sums)
    for slot in range(paths.slot_start[net], paths.slot_start[net + 1]):
        late_ps = at_driver[net] + change[slot] - paths.end_slack_ps[slot]
        if late_ps > -30.0 * soft_ps:
            sums[lane, 0] += sign * (max(late_ps, 0.0) + soft_ps * log(1.0 + exp(-abs(late_ps) / soft_ps)))
            sums[lane, 1] += sign * exp(min((late_ps - sums[lane, 2]) / soft_ps, STEEPEST))


@helper
def _worst(sums: Floats, soft_ps: float) -> float:
    return sums[2] + soft_ps * log(max(sums[1], 1e-12) + exp(-sums[2] / soft_ps))


@helper
def _cost(state: State, soft_ps: float) -> float:
    cost = 0.0
    for lane in range(len(state.sums)):
        cost += state.sums[lane, 0] + state.worst_weight[lane] * _worst(state.sums[lane], soft_ps)
    return cost


@helper
def _sum_ends(paths: Paths, state: State, soft_ps: float) -> None:
    for lane in range(len(state.sums)):
        state.sums[lane, 0] = state.sums[lane, 1] = 0.0
    for net in range(len(state.at_driver)):
        _add_ends(paths, net, state.at_driver, state.change, soft_ps, 1.0, state.sums)


@kernel
def _propagate(paths: Paths, state: State, soft_ps: float) -> None:
    """Forward for the changes and the sums; backward for each slot's weight, the slope of the cost by its delay."""
    at_driver, change, weight, sums = state.at_driver, state.change, state.weight, state.sums
    for lane in range(len(sums)):
        sums[lane, 2] = 0.0
    for net in range(len(at_driver)):
        at_driver[net], lane = _driver_change(paths, net, at_driver, change, soft_ps), net % len(sums)
        for slot in range(paths.slot_start[net], paths.slot_start[net + 1]):
            sums[lane, 2] = max(sums[lane, 2], at_driver[net] + change[slot] - paths.end_slack_ps[slot])
            weight[slot] = 0.0
    _sum_ends(paths, state, soft_ps)
    for net in range(len(at_driver) - 1, -1, -1):
        total, lane = 0.0, net % len(sums)
        for slot in range(paths.slot_start[net], paths.slot_start[net + 1]):
            late_ps = at_driver[net] + change[slot] - paths.end_slack_ps[slot]
            if late_ps > -30.0 * soft_ps:
                weight[slot] += 1.0 / (1.0 + exp(-late_ps / soft_ps))
                weight[slot] += state.worst_weight[lane] * exp((late_ps - _worst(sums[lane], soft_ps)) / soft_ps)
            total += weight[slot]
        for arc in range(paths.arc_start[net], paths.arc_start[net + 1]):
            slot = paths.arc_slot[arc]
            lead_ps = at_driver[paths.slot_net[slot]] + change[slot] - paths.arc_gap_ps[arc] - at_driver[net]
            weight[slot] += total * exp(min(lead_ps / soft_ps, 0.0))


@helper
def _switch(paths: Paths, pool: Pool, state: State, net: int, option: int, soft_ps: float) -> None:
    """Gives `net` the option in all lanes, and follows the effect as far as it reaches."""
    at_driver, change, sums, dirty = state.at_driver, state.change, state.sums, state.dirty
    first, waiting = paths.slot_start[net], 0
    for reached in range(net, len(at_driver)):
        if reached < net + len(sums):
            _add_ends(paths, reached, at_driver, change, soft_ps, -1.0, sums)
            for slot in range(paths.slot_start[reached], paths.slot_start[reached + 1]):
                change[slot] = pool.change_ps[pool.change_start[option] + slot - first]
        elif not waiting:
            return
        elif not dirty[reached]:
            continue
        else:
            dirty[reached], waiting = 0, waiting - 1
            fresh = _driver_change(paths, reached, at_driver, change, soft_ps)
            if abs(fresh - at_driver[reached]) <= NEGLIGIBLE_PS:
                continue
            _add_ends(paths, reached, at_driver, change, soft_ps, -1.0, sums)
            at_driver[reached] = fresh
        _add_ends(paths, reached, at_driver, change, soft_ps, 1.0, sums)
        for fan in range(paths.fan_start[reached], paths.fan_start[reached + 1]):
            waiting += 1 - dirty[paths.fan_net[fan]]
            dirty[paths.fan_net[fan]] = 1


@kernel
def _sweep(paths: Paths, pool: Pool, state: State, chosen: Ints, soft_ps: float, price: float, spare_um2: float) -> int:
    """Moves each net in turn to its cheapest option, and returns how many moved."""
    moved = 0
    for group in range(len(pool.net)):
        net, old, start_cost = pool.net[group], chosen[group], _cost(state, soft_ps)
        first, slots = paths.slot_start[net], paths.slot_start[net + len(state.sums)] - paths.slot_start[net]
        best, best_gain, current = old, NEGLIGIBLE_PS, old
        for option in range(pool.start[group], pool.start[group + 1]):
            more_um2 = pool.area_um2[option] - pool.area_um2[old]
            own_cost = price * more_um2 + pool.cost[option] - pool.cost[old]
            # The cost is convex in the delays, so its slope bounds what an option can gain.
            hope = -own_cost
            for slot in range(slots):
                step_ps = (
                    pool.change_ps[pool.change_start[option] + slot] - pool.change_ps[pool.change_start[old] + slot]
                )
                hope -= state.weight[first + slot] * step_ps
            if option != old and hope > best_gain and more_um2 <= max(spare_um2, 0.0):
                _switch(paths, pool, state, net, option, soft_ps)
                current, gain = option, start_cost - _cost(state, soft_ps) - own_cost
                if gain > best_gain:
                    best, best_gain = option, gain
                if _is_swamped(state.sums):
                    _switch(paths, pool, state, net, old, soft_ps)
                    _sum_ends(paths, state, soft_ps)
                    current = old
        if current != best:
            _switch(paths, pool, state, net, best, soft_ps)
        if best != old:
            spare_um2 -= pool.area_um2[best] - pool.area_um2[old]
            chosen[group], moved = best, moved + 1
    return moved


@helper
def _is_swamped(sums: Floats) -> bool:
    """By so large a term that nothing of the others would be left when it is taken out again."""
    swamped = False
    for lane in range(len(sums)):
        swamped |= sums[lane, 1] > 1e6
    return swamped


def in_lanes(paths: Paths, slack_ps: Floats, end_slack_ps: Floats) -> Paths:
    """`paths` once for each row of the slacks, which are by slot. A gate's latest input has its least slack."""
    lanes, nets = len(slack_ps), len(paths.slot_start) - 1

    def spread(start: Ints) -> tuple[Ints, Ints, Ints]:
        """The new starts, and each new item's lane and old item."""
        counts = np.repeat(np.diff(start), lanes)
        new_start, net = np.append(0, np.cumsum(counts)), np.repeat(np.arange(nets * lanes), counts)
        return (
            new_start.astype(np.int32),
            (net % lanes).astype(np.int32),
            np.arange(len(net)) - new_start[net] + start[net // lanes],
        )

    slot_start, slot_lane, slot = spread(paths.slot_start)
    arc_start, lane, arc = spread(paths.arc_start)
    fan_start, fan_lane, fan = spread(paths.fan_start)
    source = paths.arc_slot[arc]
    source_net, slack = paths.slot_net[source], np.minimum(slack_ps[lane, source], UNCONSTRAINED_PS)
    least, arc_net = np.full(nets * lanes, np.inf), np.repeat(np.arange(nets * lanes), np.diff(arc_start))
    np.minimum.at(least, arc_net, slack)
    arc_slot = slot_start[source_net * lanes + lane] + source - paths.slot_start[source_net]
    slot_net, fan_net = paths.slot_net[slot] * lanes + slot_lane, paths.fan_net[fan] * lanes + fan_lane
    numbers = (np.asarray(each, np.int32) for each in (slot_start, slot_net, arc_start, arc_slot, fan_start, fan_net))
    gap_ps = np.where(slack < UNCONSTRAINED_PS, slack - least[arc_net], np.inf)
    return Paths._make([*numbers, gap_ps, end_slack_ps[slot_lane, slot]])


@dataclass
class Forecast:
    """The slacks after some changes of delay. A lane costs its total lateness plus `worst_weight` times the worst."""

    paths: Paths
    worst_weight: float | Floats  # or one for each lane

    def __post_init__(self) -> None:
        slots, nets = len(self.paths.slot_net), len(self.paths.slot_start) - 1
        self.change_ps, self.weight = np.zeros(slots), np.zeros(slots)
        weights = np.atleast_1d(np.asarray(self.worst_weight, float))
        self._rest = np.zeros(nets), np.zeros((len(weights), 3)), np.zeros(nets + 1, np.int32), weights

    @property
    def _state(self) -> State:
        return State(self.change_ps, self.weight, *self._rest)

    def update(self, soft_ps: float) -> None:
        _propagate(self.paths, self._state, soft_ps)

    def slacks_ps(self, lane: int = 0) -> tuple[float, float]:
        """Worst and total negative, neither above zero. This spoils the weights until the next `update`."""
        self.update(NEGLIGIBLE_PS)
        return -float(self._state.sums[lane, 2]), -float(self._state.sums[lane, 0])

    def improve(self, pool: Pool, chosen: Ints, soft_ps: float, price: float, spare_um2: float) -> int:
        self.update(soft_ps)
        return _sweep(self.paths, pool, self._state, chosen, soft_ps, price, spare_um2)
