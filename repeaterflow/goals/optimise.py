"""Runs the optimisers that the settings ask for, and then the guard."""

from repeaterflow.errors import some_of
from repeaterflow.goals.antennas import Antennas
from repeaterflow.goals.delay import speed_up
from repeaterflow.goals.guard import guard
from repeaterflow.goals.limits import clear_limits
from repeaterflow.goals.optimiser.objective import objective_of
from repeaterflow.goals.repair import Repair
from repeaterflow.model.change import Changes

OSCILLATOR = "it is part of an oscillator"
NET_BY_NET = {"delay": speed_up, "limits": clear_limits}


def optimise(repair: Repair, antennas: Antennas) -> Changes:
    """Where a goal works net by net, the timing optimiser has only the clock nets, and those come first.

    Antennas are repaired before the timing optimiser, which can make up for their load; but after a goal that works
    net by net, whose repeaters cut many an antenna short.
    """
    _protect_oscillators(repair)
    objective = objective_of(repair.settings)
    optimiser = None
    if objective.edits_data:
        antennas.repair()
    if objective.edits_data or objective.edits_clocks:
        from repeaterflow.goals.optimiser.rounds import Optimiser

        optimiser = Optimiser(repair, objective)
        optimiser.run()
    if not objective.edits_data:
        NET_BY_NET[repair.settings.goal](repair)
    changes = antennas.guarded(lambda: guard(repair, optimiser if objective.edits_data else None))
    if optimiser:
        optimiser.conclude()
    return changes


def _protect_oscillators(repair: Repair) -> None:
    """Any change to a ring's cells, wires or loads changes its frequency."""
    circuit = repair.circuit
    constraints = circuit.pins.constraints
    names = [circuit.design.nets[net].name for net in sorted(repair.loops.oscillators)]
    constraints.off_limits |= dict.fromkeys(names, OSCILLATOR)
    for net in repair.loops.oscillators:
        entry = repair.surveyed[circuit.root_of(net)].entry
        entry.status = "skipped"
        entry.reason = OSCILLATOR
    if names:
        constraints.warnings.append(f"{len(names)} nets form a ring oscillator, and are left alone: {some_of(names)}")
