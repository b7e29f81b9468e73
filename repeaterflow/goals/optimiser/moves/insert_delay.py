"""Delay cells before the sinks that are too early: data pins for hold, and clock pins for useful skew."""

from collections.abc import Iterator

import numpy as np

from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.goals.optimiser.tree_choices import count_below
from repeaterflow.goals.optimiser.tree_model import SinkWeights, TreeModel, TreeMove

MOST_PLACES = 6


def insert_delay(model: TreeModel, start: TreeMove, weights: SinkWeights, prices: Prices) -> Iterator[TreeMove]:
    """At the places that serve the most early sinks and the fewest late ones; of those, the nearest to free sites."""
    choices = model.choices
    places = len(model.tree.places)
    least_ps = prices.area_ps_per_um2 * model.masters.buffer_um2
    if not places or not choices.delay_gates or weights.earlier.sum() * model.cells.fo4_ps < least_ps:
        return
    nodes = choices.nodes[:places]
    helped = count_below(model.tree, weights.earlier)[nodes]
    harmed = count_below(model.tree, weights.later)[nodes]
    sinks = count_below(model.tree, np.ones(len(model.tree.sinks)))[nodes]
    merit = np.round((helped - harmed) / weights.earlier.sum(), 2)
    stub_um = choices.stub_um[:places, choices.delay_gates].min(axis=1)
    rows: dict[tuple[float, float], int] = {}  # one for each set of sinks
    for row in np.lexsort((stub_um, sinks, -merit)).tolist():
        if stub_um[row] < np.inf and helped[row] * model.cells.fo4_ps > least_ps and len(rows) < MOST_PLACES:
            rows.setdefault((helped[row], sinks[row]), row)
    for row in rows.values():
        for gate in choices.delay_gates:
            if choices.stub_um[row, gate] < np.inf:
                yield model.with_gate(start, int(nodes[row]), gate)
