"""Another size for a buffer: one that is there, or one that the move so far would add."""

from collections.abc import Iterator

import numpy as np

from repeaterflow.goals.optimiser.tree_model import TreeModel, TreeMove
from repeaterflow.model.rc_tree import NO_GATE


def resize_buffer(model: TreeModel, start: TreeMove) -> Iterator[TreeMove]:
    choices = model.choices
    inverts = model.masters.inverts
    gates = model.gates_after(start)
    for node in np.flatnonzero((gates != NO_GATE) | (model.gates != NO_GATE)).tolist():
        if node in choices.swaps:
            sizes = [int(model.gates[node]), *choices.swaps[node]]
        else:
            stub_um = choices.stub_um[choices.row_of[node]]
            sizes = [gate for gate in choices.repeater_gates if stub_um[gate] < np.inf]
        for gate in sizes:
            if gate not in (NO_GATE, gates[node]) and inverts[gate] == inverts[gates[node]]:
                yield model.with_gate(start, node, gate)
