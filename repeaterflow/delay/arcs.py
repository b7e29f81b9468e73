"""A gate's output as it behaves in its place: each arc at its own input slew, and the latest of them deciding."""

from dataclasses import replace

import numpy as np

from repeaterflow.delay.gates import DELAY_RISE, LOAD_AXIS, POINTS, SLEW_RISE, lookup, table_gate
from repeaterflow.jit import kernel
from repeaterflow.model.design import Floats
from repeaterflow.model.library import Cell

TABLE_SIZE = POINTS * POINTS
UNUSUAL_ARCS = ("clear", "preset", "three_state_disable")


def arc_gates(cell: Cell, output: str) -> dict[str, Floats]:
    """By input: a gate that has only the arcs from that input."""
    pin = cell.pins[output]
    arcs = [arc for arc in pin.arcs if arc.kind not in UNUSUAL_ARCS] or pin.arcs
    gates = {}
    for name in sorted({arc.from_pin for arc in arcs}):
        gate = table_gate(cell, replace(pin, arcs=[arc for arc in arcs if arc.from_pin == name]))
        if gate is not None:
            gates[name] = gate
    return gates


@kernel
def _look_up(gates: Floats, table: int, slews_ps: Floats, load_ff: float, found_ps: Floats) -> None:
    for arc in range(len(gates)):
        for edge in range(2):
            found_ps[arc, edge] = lookup(gates[arc], table + edge * TABLE_SIZE, slews_ps[arc, edge], load_ff)


def arc_delays_ps(gates: Floats, slews_ps: Floats, load_ff: float) -> Floats:
    """[input, output edge]. `slews_ps` has the same shape: the slew of the input's edge that causes that edge."""
    delays_ps = np.empty((len(gates), 2))
    _look_up(gates, DELAY_RISE, slews_ps, float(load_ff), delays_ps)
    return delays_ps


def arc_slews_ps(gates: Floats, slews_ps: Floats, load_ff: float) -> Floats:
    """At the output, in the same form as `arc_delays_ps`."""
    output_slews_ps = np.empty((len(gates), 2))
    _look_up(gates, SLEW_RISE, slews_ps, float(load_ff), output_slews_ps)
    return output_slews_ps


@kernel
def _fill_tables(gates: Floats, slews_ps: Floats, arrivals_ps: Floats, merged: Floats) -> None:
    for edge in range(2):
        delay_table = DELAY_RISE + edge * TABLE_SIZE
        slew_table = SLEW_RISE + edge * TABLE_SIZE
        for column in range(POINTS):
            load_ff = merged[LOAD_AXIS + column]
            latest_ps = slowest_ps = -np.inf
            for arc in range(len(gates)):
                delay_ps = lookup(gates[arc], delay_table, slews_ps[arc, edge], load_ff)
                latest_ps = max(latest_ps, arrivals_ps[arc, edge] + delay_ps)
                slowest_ps = max(slowest_ps, lookup(gates[arc], slew_table, slews_ps[arc, edge], load_ff))
            for row in range(POINTS):
                merged[delay_table + row * POINTS + column] = latest_ps
                merged[slew_table + row * POINTS + column] = slowest_ps


def gate_in_place(limits: Floats, gates: Floats, slews_ps: Floats, arrivals_ps: Floats) -> Floats:
    """A gate that depends on its load alone: its delay is the latest arrival at the output, its slew the slowest.

    `limits` is any gate of that output, and gives the limits and the load axis. The others are by input.
    """
    merged = limits.copy()
    _fill_tables(gates, slews_ps, arrivals_ps, merged)
    return merged


@kernel
def _load_slopes(gate: Floats, slew_ps: float, load_ff: float, slopes: Floats) -> None:
    step_ff = 0.1 * load_ff + 1e-3
    for table in range(4):
        start = DELAY_RISE + table * TABLE_SIZE
        rise_ps = lookup(gate, start, slew_ps, load_ff + step_ff) - lookup(gate, start, slew_ps, load_ff)
        slopes[table // 2, table % 2] = rise_ps / step_ff


def load_slopes(gate: Floats, slew_ps: float, load_ff: float) -> Floats:
    """What a further fF adds, in ps: [0, edge] to the delay and [1, edge] to the slew."""
    slopes = np.empty((2, 2))
    _load_slopes(gate, float(slew_ps), float(load_ff), slopes)
    return slopes
