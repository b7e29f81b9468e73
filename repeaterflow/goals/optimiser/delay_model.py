"""The cells' delays in one Liberty corner, in the forms that the moves are estimated with."""

from dataclasses import replace
from functools import cache
from math import log2
from typing import NamedTuple

import numpy as np

from repeaterflow.buffering.search import CellSet
from repeaterflow.delay import gates as g
from repeaterflow.delay.arcs import arc_delays_ps, arc_gates
from repeaterflow.editing.layout import Layout
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.goals.optimiser.masters import Masters
from repeaterflow.model.design import PORT, Floats, Pin
from repeaterflow.nets.logic import causing_edges
from repeaterflow.nets.pins import EditedPins, Pins, cell_set

USUAL_FANOUT = 6  # the load at which a gate's answer to slew is read, over its input capacitance
SLEW_STEPS_PER_OCTAVE = 2
SLEW_RANGE = (0.5, 1.25)  # of a pin's present slew: where an edit is likely to leave it


class Arcs(NamedTuple):
    """The delay arcs into one output of one master, by input."""

    inputs: list[str]
    gates: Floats
    causes: Floats  # [input, output edge, input edge]: 1 where that edge of the input makes that edge of the output


class DelayModel:
    def __init__(self, layout: Layout, library: Library, masters: Masters) -> None:
        circuit = layout.circuit
        self.library = library
        self.cells = _cell_set(layout, library, masters)
        self.fo4_ps = max(self.cells.fo4_ps, 1e-3)
        pins = circuit.pins
        if library is not circuit.library:
            pins = Pins(layout.design, library, pins.constraints, self.cells, pins.settings)
        self.pins = EditedPins(pins, layout.new_macro)
        self.arcs = cache(self._arcs)
        self._slew_costs = cache(self._slew_costs_at)

    def slew_costs(self, pin: Pin, slew_ps: float) -> tuple[float, float]:
        """By edge: what a ps of slew at a sink adds to the delay of its gate."""
        cell = None if pin[0] == PORT else self.pins.cell(pin[0])
        if cell is None:
            return 0.0, 0.0
        if cell.is_sequential:  # a typical gate stands in for the way in which a setup time grows
            return self.cells.slew_cost, self.cells.slew_cost
        return self._slew_costs(cell.name, pin[1], round(SLEW_STEPS_PER_OCTAVE * log2(max(slew_ps, 1.0))))

    def _arcs(self, master: str, output: str) -> Arcs:
        cell = self.library.cell(master)
        gates = arc_gates(cell, output) if cell and output in cell.pins else {}
        causes = np.zeros((len(gates), 2, 2))
        for number, name in enumerate(gates):
            assert cell
            for edge, input_edges in enumerate(causing_edges(cell.pins[output], name)):
                causes[number, edge, list(input_edges)] = 1.0
        return Arcs(list(gates), np.array(list(gates.values())).reshape(-1, g.GATE_COLUMNS), causes)

    def _slew_costs_at(self, master: str, pin: str, step: int) -> tuple[float, float]:
        cell = self.library.cell(master)
        assert cell
        quick_ps, slow_ps = (share * 2 ** (step / SLEW_STEPS_PER_OCTAVE) for share in SLEW_RANGE)
        costs = np.zeros(2)
        for output in cell.pins.values():
            arcs = self.arcs(master, output.name) if output.direction == "output" else None
            if arcs is None or pin not in arcs.inputs or pin not in cell.pins:
                continue
            number = arcs.inputs.index(pin)
            gate = arcs.gates[number : number + 1]
            load_ff = USUAL_FANOUT * cell.pins[pin].capacitance_ff
            quick, slow = (arc_delays_ps(gate, np.full((1, 2), ps), load_ff)[0] for ps in (quick_ps, slow_ps))
            by_output_edge = (slow - quick) / (slow_ps - quick_ps)
            costs = np.maximum(costs, (by_output_edge[:, None] * arcs.causes[number]).max(axis=0))
        return float(costs[0]), float(costs[1])


def _cell_set(layout: Layout, library: Library, masters: Masters) -> CellSet:
    """A row for each of `masters.chains`."""
    cells = [cell for name in masters.gate_of if (cell := library.cell(name))]
    single = cell_set(layout.design, library, layout.circuit.pins.constraints, cells)
    bank = single.bank[[masters.gate_of[name] for name, _ in masters.chains]]
    for gate, (_, count) in zip(bank, masters.chains):
        if count == 1:
            continue
        next_cell_ff = 2 * gate[g.INPUT_FF : g.INPUT_FF + 1]  # with as much again for the wire
        for table in (g.DELAY_RISE, g.DELAY_FALL):
            g.table_of(gate, table)[:] += (count - 1) * g.at_slew(gate, table, single.slew_ps, next_cell_ff)[0]
        gate[g.AREA_UM2] *= count
    return replace(single, names=[name for name, _ in masters.chains], bank=bank, usable=len(bank))
