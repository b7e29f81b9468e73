"""The limits that a tree breaks, by the delay model."""

import numpy as np

from repeaterflow.delay import evaluate as e
from repeaterflow.delay import gates as g
from repeaterflow.model.design import Floats
from repeaterflow.model.rc_tree import LIMIT_PS, NO_GATE, RcTree
from repeaterflow.model.report import Violation


def violations_of(net: str, tree: RcTree, bank: Floats, pin_names: dict[int, str], reason: str) -> list[Violation]:
    result = e.evaluate(tree, bank).nodes[0]
    checks = [(sink, "slew", e.SLEW_PS, tree.values[sink, LIMIT_PS]) for sink in tree.sinks.tolist()]
    for node in [0, *np.flatnonzero(tree.gates != NO_GATE).tolist()]:
        gate = bank[tree.gates[node]] if node else tree.driver
        if node:
            checks.append((node, "slew", e.INPUT_SLEW_PS, gate[g.MAX_INPUT_SLEW_PS]))
        checks += [
            (node, "slew", e.SLEW_PS, gate[g.MAX_SLEW_PS]),
            (node, "capacitance", e.DRIVEN_FF, gate[g.MAX_LOAD_FF]),
            (node, "fanout", e.DRIVEN_FANOUT, gate[g.MAX_FANOUT]),
            (node, "length", e.DRIVEN_UM, tree.max_length_um),
        ]
    return [
        Violation(net, kind, pin_names[node], float(result[node, column]), float(limit), reason)
        for node, kind, column, limit in checks
        if result[node, column] > limit
    ]
