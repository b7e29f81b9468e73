"""A buffer taken out, alone or with a wider cell before it. Often neither change of that pair would pay alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from repeaterflow.goals.optimiser.tree_model import TreeModel, TreeMove
from repeaterflow.model.rc_tree import NO_GATE

MOST_BUFFERS_FOR_PAIRS = 8


def remove_buffer(model: TreeModel, start: TreeMove) -> Iterator[TreeMove]:
    swaps = model.choices.swaps
    parent = model.tree.by_model[0].parent
    gates = model.gates_after(start)
    nodes = np.flatnonzero(gates != NO_GATE).tolist()
    for node in nodes:
        if model.masters.inverts[gates[node]] or NO_GATE not in swaps.get(node, [NO_GATE]):
            continue
        without = model.with_gate(start, node, NO_GATE)
        yield without
        if len(nodes) > MOST_BUFFERS_FOR_PAIRS:
            continue
        above = int(parent[node])
        while above and gates[above] == NO_GATE:
            above = int(parent[above])
        if not above:
            yield from (replace(without, driver=size) for size in range(len(model.choices.driver_sizes)))
        for gate in swaps.get(above, ()):
            if gate != NO_GATE and model.masters.inverts[gate] == model.masters.inverts[gates[above]]:
                yield model.with_gate(without, above, gate)
