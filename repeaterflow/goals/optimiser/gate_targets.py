"""A logic gate as a target. Its moves exclude each other, as each is estimated on the gate as it is."""

from collections.abc import Container, Hashable
from dataclasses import dataclass

import numpy as np

from repeaterflow.goals.optimiser.candidates import Target
from repeaterflow.goals.optimiser.edit_target import EditTarget
from repeaterflow.goals.optimiser.moves.complement_gate import complement_moves
from repeaterflow.goals.optimiser.moves.swap_pins import swap_moves
from repeaterflow.goals.optimiser.stages import Stages
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import PORT, Floats

MOST_NEW_GATES = 80  # in one turn
LIKELY_GAIN_FO4 = 0.5


@dataclass(frozen=True)
class GateKey:
    instance: str


def gate_targets(
    this_round: Round, stages: Stages, worth: Floats, known: Container[Hashable]
) -> dict[Hashable, Target]:
    """`worth[sink]` is what one FO4 delay less would earn there, over the charge for changing a cell."""
    graph = this_round.workspace.graph
    sinks = np.argsort(-worth, kind="stable")[: np.count_nonzero(LIKELY_GAIN_FO4 * worth > 1)].tolist()
    targets: dict[Hashable, Target] = {}
    for name in dict.fromkeys(graph.logic.sinks[sink][0] for sink in sinks):
        driven = graph.signals.links.driven_by.get(name)
        if name == PORT or GateKey(name) in known or not driven or any(map(graph.is_clock, driven)):
            continue
        moves = swap_moves(this_round, stages, name) + complement_moves(this_round, stages, name)
        targets[GateKey(name)] = EditTarget(this_round.analysis, driven[0], moves)
        if len(targets) == MOST_NEW_GATES:
            break
    return targets
