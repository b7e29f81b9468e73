"""A late signal on a quicker one of a gate's equivalent inputs, by the gate's own tables."""

from typing import NamedTuple

import numpy as np

from repeaterflow.delay.arcs import arc_delays_ps, arc_slews_ps
from repeaterflow.editing.swap_pins import SwapPins
from repeaterflow.formats.liberty.symmetry import swaps_of
from repeaterflow.goals.optimiser.candidates import TOUCH_BUFFERS
from repeaterflow.goals.optimiser.edit_target import ApplyEdit, EditMove
from repeaterflow.goals.optimiser.stages import Stages, causing_slews_ps
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import Floats, Pin

LEAST_GAIN_FO4 = 0.04  # less is lost in the error of the new stubs


class _AtOutput(NamedTuple):
    """What a swap changes from the inputs to one output."""

    delay_ps: dict[str, Floats]  # by the pin that the signal is on now: [scenario, edge of the signal]
    slew_ps: Floats  # [scenario, edge of the output]


def swap_moves(this_round: Round, stages: Stages, name: str) -> list[EditMove]:
    layout = this_round.workspace.layout
    cell = layout.circuit.library.cell(layout.macro(name).name)
    edits = [SwapPins(name, pairs) for pairs in swaps_of(cell)] if cell else []
    moves = [_estimated(this_round, stages, edit) for edit in edits if _is_open(this_round, edit)]
    return list(filter(None, moves))


def _is_open(this_round: Round, edit: SwapPins) -> bool:
    """A pin that case analysis holds, or whose arcs are disabled, is untimed."""
    workspace = this_round.workspace
    if edit in workspace.failed or edit.why_not(workspace.layout):
        return False
    for pin in edit.partners:
        sink = workspace.graph.sink_of.get(pin)
        if sink is None or workspace.untimed.sinks[sink] or not workspace.is_open[workspace.layout.net_of(pin)]:
            return False
    return True


def _estimated(this_round: Round, stages: Stages, edit: SwapPins) -> EditMove | None:
    """None for one that would gain too little at every pin, or might break a limit."""
    workspace = this_round.workspace
    scenarios = this_round.analysis.scenarios
    cell = scenarios[0].model.pins.cell(edit.name)
    assert cell
    outputs = [(edit.name, pin.name) for pin in cell.pins.values() if pin.direction == "output"]
    outputs = [pin for pin in outputs if workspace.layout.net_of(pin) >= 0]
    touch_um2 = TOUCH_BUFFERS * workspace.masters.buffer_um2 * len(edit.pairs)
    move = EditMove(ApplyEdit(edit, workspace.layout.position(edit.name)[:2]), touch_um2)

    delays_ps: dict[str, Floats] = {}
    for output in outputs:
        change = _at_output(this_round, stages, edit, output)
        if change is None or stages.breaks_slew_limit(output, change.slew_ps):
            return None
        for name, delay_ps in change.delay_ps.items():
            delays_ps[name] = np.maximum(delay_ps, delays_ps.get(name, -np.inf))
        slew_costs = np.array([[scenario.model.cells.slew_cost] for scenario in scenarios])
        move.delay_sinks(this_round.loading.at(output).sinks, slew_costs * change.slew_ps)
    if not any(delay_ps[0].min() < -LEAST_GAIN_FO4 * scenarios[0].model.fo4_ps for delay_ps in delays_ps.values()):
        return None
    for name, delay_ps in delays_ps.items():
        move.delay_sinks([workspace.graph.sink_of[edit.name, name]], delay_ps)
    for pin, heir in edit.partners.items():
        more_ff = cell.pins[heir[1]].capacitance_ff - cell.pins[pin[1]].capacitance_ff
        if not stages.add_load(move, pin, more_ff + workspace.trees.stubs.via_ff):
            return None
    return move


def _at_output(this_round: Round, stages: Stages, edit: SwapPins, output: Pin) -> _AtOutput | None:
    scenarios = this_round.analysis.scenarios
    master = this_round.workspace.layout.macro(edit.name).name
    stage = stages.at(output)
    heirs = {pin[1]: heir[1] for pin, heir in edit.partners.items()}
    change = _AtOutput({name: np.zeros((len(scenarios), 2)) for name in heirs}, np.zeros((len(scenarios), 2)))
    for number, scenario in enumerate(scenarios):
        arcs = scenario.model.arcs(master, output[1])
        if stage is None or not heirs.keys() <= set(arcs.inputs):
            return None
        order = [arcs.inputs.index(heirs.get(name, name)) for name in arcs.inputs]
        slews_ps = causing_slews_ps(scenario, edit.name, arcs)
        load_ff = stage.load_ff[number]
        before_ps = arc_delays_ps(arcs.gates, slews_ps, load_ff)
        by_output_edge = arc_delays_ps(arcs.gates[order], slews_ps, load_ff) - before_ps
        for name, delay_ps in change.delay_ps.items():
            causes = arcs.causes[arcs.inputs.index(name)]
            by_both_edges = np.where(causes > 0, by_output_edge[arcs.inputs.index(name), :, None], -np.inf)
            delay_ps[number] = np.where(causes.any(axis=0), by_both_edges.max(axis=0), 0.0)
        slowest_before_ps = arc_slews_ps(arcs.gates, slews_ps, load_ff).max(axis=0)
        change.slew_ps[number] = arc_slews_ps(arcs.gates[order], slews_ps, load_ff).max(axis=0) - slowest_before_ps
    return change
