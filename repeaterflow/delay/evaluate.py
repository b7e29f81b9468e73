"""Delay, slew and limits at every node of a tree with repeaters, in a few linear passes."""

from dataclasses import dataclass
from math import sqrt
from typing import NamedTuple

import numpy as np

from repeaterflow.delay.gates import (
    DELAY_RISE,
    INPUT_FANOUT,
    INPUT_FF,
    INVERTS,
    MAX_FANOUT,
    MAX_INPUT_SLEW_PS,
    MAX_LOAD_FF,
    MAX_SLEW_PS,
    POINTS,
    RAMP_PER_SLEW,
    SLEW_PER_TAU,
    SLEW_RISE,
    lookup,
)
from repeaterflow.delay.wire import effective_load_ff, wire_delay_50_ps
from repeaterflow.jit import helper, kernel
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import EDGE_FF, EDGE_KOHM, EDGE_UM, LIMIT_PS, LOAD_FANOUT, LOAD_FF, RcTree

# Results by node. The first three hold after the node's repeater, if it has one; the INPUT ones before it.
ELMORE_PS, DELAY50_PS, SLEW_PS, INPUT_ELMORE_PS, INPUT_SLEW_PS, DRIVEN_FF, DRIVEN_FANOUT, DRIVEN_UM = range(8)
# Working values by node: sums over the rest of its stage, and moments from the stage's driver.
_SEEN_FF, _M1, _M1_IN, _SUM_M1, _SUM_M1_SQUARED, _M2, _STAGE = range(7)
# What a stage's driver puts out, for a rising and then a falling edge.
_ELMORE, _DELAY50, _SLEW = 7, 9, 11
# What arrives at the node, likewise: the mean of its Elmore and 50% delays, and its slew.
_NODE_DELAY, _NODE_SLEW = 13, 15
_WORK_COLUMNS = 17
_STUB_KOHM, _STUB_FF = range(2)
_VIOLATIONS, _EXCESS, _FANOUT_VIOLATIONS, _FANOUT_EXCESS = range(4)


@dataclass
class Evaluation:
    """One row per option."""

    nodes: Floats  # [option, node, result]
    violations: Floats  # how many limits are broken
    excess: Floats  # by how much the limits less their margin are exceeded, as a sum of fractions


@dataclass
class SinkTiming:
    """One row per option."""

    # [option, sink, edge]. Timers put a resistive wire between its 50% and its Elmore delay, so this is their mean.
    delay_ps: Floats
    slew_ps: Floats
    violations: Floats  # of slew, capacitance and length
    excess: Floats  # as in Evaluation
    fanout_violations: Floats
    fanout_excess: Floats


class _Net(NamedTuple):
    """An RcTree, and the cells that its repeaters are rows of."""

    parent: Ints
    values: Floats
    driver: Floats
    input_slew_ps: float
    bank: Floats


class _Limits(NamedTuple):
    max_length_um: float
    share: float  # of a limit that is left by the margin
    slew_scale: float


@helper
def _sum_loads(net: _Net, gates: Ints, stubs: Floats, out: Floats, work: Floats) -> None:
    parent, values, bank = net.parent, net.values, net.bank
    for node in range(len(parent) - 1, -1, -1):
        out[node, DRIVEN_FF] += values[node, LOAD_FF]
        out[node, DRIVEN_FANOUT] += values[node, LOAD_FANOUT]
        seen_ff, fanout, length_um = out[node, DRIVEN_FF], out[node, DRIVEN_FANOUT], out[node, DRIVEN_UM]
        if gates[node] >= 0:
            out[node, DRIVEN_FF] += stubs[node, _STUB_FF]
            seen_ff, fanout, length_um = (
                bank[gates[node], INPUT_FF] + stubs[node, _STUB_FF],
                bank[gates[node], INPUT_FANOUT],
                0.0,
            )
        work[node, _SEEN_FF] = seen_ff
        if node:
            up = parent[node]
            out[up, DRIVEN_FF] += seen_ff + values[node, EDGE_FF]
            out[up, DRIVEN_FANOUT] += fanout
            out[up, DRIVEN_UM] = max(out[up, DRIVEN_UM], length_um + values[node, EDGE_UM])


@helper
def _first_moments(net: _Net, gates: Ints, stubs: Floats, out: Floats, work: Floats) -> None:
    parent, values = net.parent, net.values
    for node in range(1, len(parent)):
        m1 = work[parent[node], _M1] + values[node, EDGE_KOHM] * (work[node, _SEEN_FF] + values[node, EDGE_FF] / 2)
        work[node, _M1] = work[node, _M1_IN] = m1
        if gates[node] >= 0:
            work[node, _M1_IN] += stubs[node, _STUB_KOHM] * (work[node, _SEEN_FF] - stubs[node, _STUB_FF] / 2)
            work[node, _M1] = stubs[node, _STUB_KOHM] * (out[node, DRIVEN_FF] - stubs[node, _STUB_FF] / 2)
    for node in range(len(parent) - 1, 0, -1):
        up, edge_ff, seen_ff = parent[node], values[node, EDGE_FF], work[node, _SEEN_FF]
        work[node, _SUM_M1] += values[node, LOAD_FF] * work[node, _M1]
        work[node, _SUM_M1_SQUARED] += values[node, LOAD_FF] * work[node, _M1] * work[node, _M1]
        first, second = work[node, _SUM_M1], work[node, _SUM_M1_SQUARED]
        if gates[node] >= 0:
            first, second = seen_ff * work[node, _M1_IN], seen_ff * work[node, _M1_IN] * work[node, _M1_IN]
        mean_m1 = work[up, _M1] + values[node, EDGE_KOHM] * (seen_ff / 2 + edge_ff / 3)
        work[up, _SUM_M1] += first + edge_ff * mean_m1
        work[up, _SUM_M1_SQUARED] += second + edge_ff * mean_m1 * mean_m1


@helper
def _second_moment(node: int, up: int, values: Floats, is_gate: bool, work: Floats) -> float:
    """Exact for an edge whose resistance and capacitance are spread evenly."""
    kohm, edge_ff, seen_ff = values[node, EDGE_KOHM], values[node, EDGE_FF], work[node, _SEEN_FF]
    below = seen_ff * work[node, _M1_IN] if is_gate else work[node, _SUM_M1]
    return work[up, _M2] + kohm * (below + edge_ff * (work[up, _M1] / 2 + kohm * (seen_ff / 3 + edge_ff * 5 / 24)))


@helper
def _drive(gate: Floats, edge: int, elmore: float, delay50: float, slew: float, load_ff: float, work: Floats) -> None:
    delay_table, slew_table = DELAY_RISE + edge * POINTS * POINTS, SLEW_RISE + edge * POINTS * POINTS
    output_slew = max(lookup(gate, slew_table, slew, load_ff), 0.0)
    effective_ff = effective_load_ff(load_ff, work[_SUM_M1], work[_SUM_M1_SQUARED], output_slew * gate[RAMP_PER_SLEW])
    work[_ELMORE + edge] = elmore + lookup(gate, delay_table, slew, load_ff)
    work[_DELAY50 + edge] = delay50 + lookup(gate, delay_table, slew, effective_ff)
    work[_SLEW + edge] = output_slew


@helper
def _propagate(net: _Net, gates: Ints, out: Floats, work: Floats) -> None:
    parent, values, driver, slew_ps, bank = net
    for edge in range(2):
        _drive(driver, edge, 0.0, 0.0, slew_ps, out[0, DRIVEN_FF], work[0])
    for node in range(len(parent)):
        stage, m2 = 0, 0.0
        if node:
            stage = int(work[parent[node], _STAGE])
            m2 = _second_moment(node, parent[node], values, gates[node] >= 0, work)
        m1 = work[node, _M1_IN]
        spread = sqrt(max(2.0 * m2 - m1 * m1, m1 * m1)) * driver[SLEW_PER_TAU]
        work[node, _STAGE], work[node, _M2] = stage, m2
        out[node, ELMORE_PS] = out[node, DELAY50_PS] = -np.inf
        for edge in range(2):
            source_slew = work[stage, _SLEW + edge]
            elmore, slew = work[stage, _ELMORE + edge] + m1, sqrt(source_slew * source_slew + spread * spread)
            delay50 = work[stage, _DELAY50 + edge] + wire_delay_50_ps(m1, m2, source_slew * driver[RAMP_PER_SLEW])
            out[node, INPUT_ELMORE_PS] = max(out[node, INPUT_ELMORE_PS], elmore)
            out[node, INPUT_SLEW_PS] = max(out[node, INPUT_SLEW_PS], slew)
            if gates[node] >= 0:
                gate = bank[gates[node]]
                after = edge ^ int(gate[INVERTS])
                _drive(gate, after, elmore, delay50, slew, out[node, DRIVEN_FF], work[node])
                elmore, slew = work[node, _ELMORE + after] + work[node, _M1], work[node, _SLEW + after]
                delay50 = work[node, _DELAY50 + after] + work[node, _M1]
                work[node, _STAGE], work[node, _M2] = node, work[node, _M1] * work[node, _M1]
            out[node, ELMORE_PS] = max(out[node, ELMORE_PS], elmore)
            out[node, DELAY50_PS] = max(out[node, DELAY50_PS], delay50)
            out[node, SLEW_PS] = max(out[node, SLEW_PS], slew)
            arriving = edge ^ int(bank[gates[node], INVERTS]) if gates[node] >= 0 else edge
            work[node, _NODE_DELAY + arriving] = (elmore + delay50) / 2
            work[node, _NODE_SLEW + arriving] = slew


@helper
def _check(value: float, limit: float, share: float, totals: Floats) -> None:
    if value > limit * share:
        totals[_EXCESS] += value / max(limit * share, 1e-9) - 1.0
        if value > limit:
            totals[_VIOLATIONS] += 1.0


@helper
def _check_limits(net: _Net, limits: _Limits, gates: Ints, out: Floats, totals: Floats) -> None:
    max_length_um, share, slew_scale = limits
    for node in range(len(gates)):
        _check(out[node, SLEW_PS] * slew_scale, net.values[node, LIMIT_PS], share, totals)
        if node == 0 or gates[node] >= 0:
            gate = net.bank[gates[node]] if node else net.driver
            if node:
                _check(out[node, INPUT_SLEW_PS] * slew_scale, gate[MAX_INPUT_SLEW_PS], share, totals)
            _check(out[node, SLEW_PS] * slew_scale, gate[MAX_SLEW_PS], share, totals)
            _check(out[node, DRIVEN_FF], gate[MAX_LOAD_FF], share, totals)
            _check(out[node, DRIVEN_FANOUT], gate[MAX_FANOUT], 1.0, totals[_FANOUT_VIOLATIONS:])
            _check(out[node, DRIVEN_UM], max_length_um, 1.0, totals)


@helper
def _time_option(
    net: _Net, limits: _Limits, gates: Ints, stubs: Floats, out: Floats, totals: Floats, work: Floats
) -> None:
    for node in range(len(gates)):
        for column in range(_WORK_COLUMNS):
            work[node, column] = 0.0
        for column in range(out.shape[1]):
            out[node, column] = 0.0
    _sum_loads(net, gates, stubs, out, work)
    _first_moments(net, gates, stubs, out, work)
    _propagate(net, gates, out, work)
    _check_limits(net, limits, gates, out, totals)


@kernel
def _evaluate(
    net: _Net, limits: _Limits, options: Ints, stubs: Floats, results: Floats, totals: Floats, work: Floats
) -> None:
    for option in range(len(options)):
        _time_option(net, limits, options[option], stubs[option], results[option], totals[option], work)


@kernel
def _time_sinks(
    net: _Net,
    limits: _Limits,
    drivers: Floats,
    driver_of: Ints,
    options: Ints,
    stubs: Floats,
    sinks: Ints,
    at_sinks: Floats,
    totals: Floats,
    out: Floats,
    work: Floats,
) -> None:
    for option in range(len(options)):
        driven = _Net(net.parent, net.values, drivers[driver_of[option]], net.input_slew_ps, net.bank)
        _time_option(driven, limits, options[option], stubs[option], out, totals[option], work)
        for sink in range(len(sinks)):
            for edge in range(2):
                at_sinks[0, option, sink, edge] = work[sinks[sink], _NODE_DELAY + edge]
                at_sinks[1, option, sink, edge] = work[sinks[sink], _NODE_SLEW + edge]


def evaluate(
    tree: RcTree,
    bank: Floats,
    options: Ints | None = None,
    stubs: Floats | None = None,
    *,
    margin: float = 0.0,
    slew_scale: float = 1.0,
) -> Evaluation:
    """Times the tree as it is, or once for each row of `options`, which give a gate or NO_GATE per node.

    `stubs[option, node]` is the (kΩ, fF) of each of the two wires that join a repeater to its node. `slew_scale`
    corrects slews before they are held against their limits, where a timer has shown them to be larger.

    The Elmore delay is each gate's table delay at its whole load, plus the wires' Elmore delays. The 50% delay takes
    the gates at their effective load, and the wires by two moments.
    """
    nodes = len(tree.parent)
    if options is None:
        options = tree.gates[None]
    if stubs is None:
        stubs = np.zeros((len(options), nodes, 2))
    results, totals = np.empty((len(options), nodes, 8)), np.zeros((len(options), 4))
    net = _Net(tree.parent, tree.values, tree.driver, float(tree.input_slew_ps), bank)
    limits = _Limits(float(tree.max_length_um), 1.0 - float(margin), float(slew_scale))
    _evaluate(net, limits, options, stubs, results, totals, np.empty((nodes, _WORK_COLUMNS)))
    violations = totals[:, _VIOLATIONS] + totals[:, _FANOUT_VIOLATIONS]
    return Evaluation(results, violations, totals[:, _EXCESS] + totals[:, _FANOUT_EXCESS])


def time_sinks(
    tree: RcTree,
    bank: Floats,
    drivers: Floats,
    driver_of: Ints,
    options: Ints,
    stubs: Floats,
    *,
    margin: float,
    slew_scale: float,
) -> SinkTiming:
    """As `evaluate`, but by edge and only at the sinks; and each option has the driver `drivers[driver_of[option]]`."""
    nodes = len(tree.parent)
    at_sinks = np.empty((2, len(options), len(tree.sinks), 2))
    totals = np.zeros((len(options), 4))
    net = _Net(tree.parent, tree.values, tree.driver, float(tree.input_slew_ps), bank)
    limits = _Limits(float(tree.max_length_um), 1.0 - float(margin), float(slew_scale))
    scratch = np.empty((nodes, 8)), np.empty((nodes, _WORK_COLUMNS))
    _time_sinks(net, limits, drivers, driver_of, options, stubs, tree.sinks, at_sinks, totals, *scratch)
    return SinkTiming(at_sinks[0], at_sinks[1], *totals.T)
