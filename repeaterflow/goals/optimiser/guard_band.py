"""How wrong the delays of the edited nets may be.

New metal's capacitance is an estimate, and the flow will extract the layout again. So a path through edited nets must
pass with a *guard band*: the delay that the doubt in their capacitance is worth, summed along the path.
"""

import numpy as np

from repeaterflow.editing.layout import Layout
from repeaterflow.goals.optimiser.analysis import Analysis
from repeaterflow.goals.optimiser.loading import Loading
from repeaterflow.model.design import Floats
from repeaterflow.nets.rc.uncertainty import capacitance_uncertainty_ff


def doubt_ps(layout: Layout, analysis: Analysis, loading: Loading) -> Floats:
    """[scenario, slot]"""
    found = np.zeros((len(analysis.scenarios), len(analysis.graph.logic.sinks), 2))
    for edited in layout.edited_nets():
        pieces = edited.change.pieces
        new_um = (edited.length - edited.kept_length) / layout.design.tech.dbu_per_um
        removed_um = (edited.original_length - edited.kept_length) / layout.design.tech.dbu_per_um
        total_ff = sum(sum(piece.parasitics.node_capacitance_ff()) for piece in pieces if piece.parasitics)
        doubt_ff = capacitance_uncertainty_ff(max(new_um, 0.0), removed_um, total_ff)
        for piece in pieces:
            effect = loading.at(piece.pins[0])
            found[:, effect.sinks] += doubt_ff / len(pieces) * effect.delay_ps_per_ff[:, None]
    return found.reshape(len(found), -1)
