"""A slow gate replaced by its complement and an inverter, each in the size that suits its place."""

from dataclasses import dataclass
from functools import cache, partial
from itertools import islice, product, takewhile
from typing import NamedTuple

import numpy as np

from repeaterflow.delay import gates as g
from repeaterflow.delay.arcs import arc_delays_ps, arc_slews_ps
from repeaterflow.editing.complement_gate import ComplementGate, why_not_complemented
from repeaterflow.goals.optimiser.candidates import TOUCH_BUFFERS
from repeaterflow.goals.optimiser.edit_target import ApplyEdit, EditMove
from repeaterflow.goals.optimiser.stages import Stages, causing_slews_ps
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import Floats
from repeaterflow.nets.complements import sole_output

PAIRS_OFFERED = 3  # of sizes, for one gate
LEAST_GAIN_FO4 = 0.15  # less is lost in the error of the new wires
TOUCHES = 3
LINK_STUBS = 3  # the wire from the gate to its inverter has the load of this many stubs


@dataclass(frozen=True)
class _Complement:
    """With any inverter. Where it finds no room or no way for its wires, only narrower ones are still tried."""

    instance: str
    master: str


class _Through(NamedTuple):
    """From a gate's inputs to the end of the pair, in one scenario."""

    delay_ps: Floats  # [input, its edge], with what the slew at the end costs
    slew_ps: Floats  # by edge, at the end
    inner_slew_ps: float = 0.0


def complement_moves(this_round: Round, stages: Stages, name: str) -> list[EditMove]:
    layout = this_round.workspace.layout
    if not this_round.workspace.masters.complements(layout.macro(name).name) or why_not_complemented(layout, name):
        return []
    return _Gate(this_round, stages, name).moves()


class _Gate:
    def __init__(self, this_round: Round, stages: Stages, name: str) -> None:
        self._round = this_round
        self._workspace = this_round.workspace
        self._scenarios = this_round.analysis.scenarios
        self._stages = stages
        self._name = name
        self._master = self._workspace.layout.macro(name).name
        self._output = name, self._output_of(self._master)
        self._inputs = [(name, pin) for pin in self._scenarios[0].model.arcs(self._master, self._output[1]).inputs]
        self._stage = stages.at(self._output)
        self._before = cache(partial(self._through, self._master, None))

    def moves(self) -> list[EditMove]:
        """The pairs of sizes that leave the most slack at the gate's inputs."""
        masters = self._workspace.masters
        if not self._is_open():
            return []
        sizes = sorted(masters.complements(self._master), key=masters.area_um2)
        untried = takewhile(lambda size: _Complement(self._name, size) not in self._workspace.failed, sizes)
        sizes = list(filter(self._has_same_arcs, untried))
        inverters = [gate for gate in masters.signal_gates if masters.inverts[gate] and self._can_drive(gate)]
        slack_ps = np.array([self._scenarios[0].setup_slacks_ps(pin) for pin in self._inputs])
        ps_per_ff = np.array([self._round.loading.at(pin).delay_ps_per_ff[0] for pin in self._inputs])
        gains_ps = {}
        for size, inverter in product(sizes, inverters):
            delay_ps = self._through(size, inverter, 0).delay_ps - self._before(0).delay_ps
            delay_ps += ps_per_ff * self._more_ff(size)[:, None]
            gains_ps[size, inverter] = (slack_ps - delay_ps).min() - slack_ps.min()
        least_ps = LEAST_GAIN_FO4 * self._scenarios[0].model.fo4_ps
        ranked = sorted(
            (pair for pair in gains_ps if gains_ps[pair] > least_ps), key=gains_ps.__getitem__, reverse=True
        )
        return list(islice(filter(None, (self._move(*pair) for pair in ranked)), PAIRS_OFFERED))

    def _is_open(self) -> bool:
        workspace = self._workspace
        layout = workspace.layout
        cell = layout.circuit.library.cell(self._master)
        if self._stage is None or not cell or len(self._inputs) + 1 < len(cell.pins):
            return False
        if any(pin not in workspace.graph.sink_of for pin in self._inputs):
            return False
        sinks = [workspace.graph.sink_of[pin] for pin in self._inputs] + self._round.loading.at(self._output).sinks
        if workspace.untimed.sinks[sinks].any():
            return False
        return all(workspace.is_open[layout.net_of(pin)] for pin in (self._output, *self._inputs))

    def _output_of(self, master: str) -> str:
        output = sole_output(self._workspace.layout.circuit, master)
        assert output
        return output.name

    def _has_same_arcs(self, size: str) -> bool:
        inputs = [pin for _, pin in self._inputs]
        masters = product(self._scenarios, (self._master, size))
        return all(
            scenario.model.arcs(master, self._output_of(master)).inputs == inputs for scenario, master in masters
        )

    def _can_drive(self, inverter: int) -> bool:
        assert self._stage
        for scenario, load_ff in zip(self._scenarios, self._stage.load_ff):
            gate = scenario.model.cells.bank[inverter]
            is_new_fanout_violation = self._stage.fanout > gate[g.MAX_FANOUT] and self._stage.spare_fanout >= 0
            if load_ff > gate[g.MAX_LOAD_FF] or is_new_fanout_violation:
                return False
        return True

    def _more_ff(self, size: str) -> Floats:
        """By input."""
        library = self._scenarios[0].model.library
        old = library.cell(self._master)
        new = library.cell(size)
        assert old and new
        more_ff = [new.pins[pin].capacitance_ff - old.pins[pin].capacitance_ff for _, pin in self._inputs]
        return np.array(more_ff) + self._workspace.trees.stubs.via_ff

    def _through(self, master: str, inverter: int | None, scenario_number: int) -> _Through:
        assert self._stage
        scenario = self._scenarios[scenario_number]
        cells = scenario.model.cells
        stub_ff = self._workspace.trees.stubs.via_ff
        arcs = scenario.model.arcs(master, self._output_of(master))
        input_slews_ps = causing_slews_ps(scenario, self._name, arcs)
        end_ff = self._stage.load_ff[scenario_number]
        load_ff = end_ff if inverter is None else cells.bank[inverter, g.INPUT_FF] + LINK_STUBS * stub_ff
        delay_ps = arc_delays_ps(arcs.gates, input_slews_ps, load_ff)
        slew_ps = arc_slews_ps(arcs.gates, input_slews_ps, load_ff).max(axis=0)
        inner_slew_ps = 0.0
        rest_ps = cells.slew_cost * slew_ps  # by the edge of the gate's own output
        if inverter is not None:
            inner_slew_ps = slew_ps.max()
            gate = cells.bank[inverter : inverter + 1]
            causing_ps = np.array([slew_ps[::-1]])
            slew_ps = arc_slews_ps(gate, causing_ps, end_ff + stub_ff)[0]
            rest_ps = (arc_delays_ps(gate, causing_ps, end_ff + stub_ff)[0] + cells.slew_cost * slew_ps)[::-1]
        by_input_edge = np.where(arcs.causes > 0, (delay_ps + rest_ps)[:, :, None], 0.0).max(axis=1)
        return _Through(by_input_edge, slew_ps, inner_slew_ps)

    def _move(self, size: str, inverter: int) -> EditMove | None:
        """None for one that might break a limit."""
        workspace = self._workspace
        masters = workspace.masters
        numbers = range(len(self._scenarios))
        after = [self._through(size, inverter, number) for number in numbers]
        more_slew_ps = np.array([after[number].slew_ps - self._before(number).slew_ps for number in numbers])
        if self._stages.breaks_slew_limit(self._output, more_slew_ps):
            return None
        for through, scenario in zip(after, self._scenarios):
            if through.inner_slew_ps > scenario.model.cells.bank[inverter, g.MAX_INPUT_SLEW_PS]:
                return None

        edit = ComplementGate(self._name, size, masters.chains[inverter][0])
        area_um2 = masters.area_um2(size) + masters.area_um2(edit.inverter) - masters.area_um2(self._master)
        spot = workspace.layout.position(self._name)[:2]
        step = ApplyEdit(edit, spot, area_um2, identity=_Complement(self._name, size))
        move = EditMove(step, TOUCH_BUFFERS * masters.buffer_um2 * TOUCHES)
        delay_ps = np.array([after[number].delay_ps - self._before(number).delay_ps for number in numbers])
        for index, (pin, more_ff) in enumerate(zip(self._inputs, self._more_ff(size))):
            move.delay_sinks([workspace.graph.sink_of[pin]], delay_ps[:, index])
            if not self._stages.add_load(move, pin, more_ff):
                return None
        return move
