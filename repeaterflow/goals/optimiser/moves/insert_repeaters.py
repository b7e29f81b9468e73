"""Buffers and inverter pairs, placed by van Ginneken's search for the least weighted delay (`buffering/search.py`)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from repeaterflow.buffering.search import Problem, least_cost
from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.goals.optimiser.tree_model import SinkWeights, TreeModel, TreeMove
from repeaterflow.model.design import Ints
from repeaterflow.model.rc_tree import NO_GATE

# On the price of area. The weights are only slopes, so a large step gains less than they say; but they also lag behind.
PRICE_FACTORS = (2.0, 0.6, 5.0)  # by turn


def insert_repeaters(
    model: TreeModel, start: TreeMove, weights: SinkWeights, prices: Prices, turn: int
) -> Iterator[TreeMove]:
    """Once round the buffers that are there, and once with those that may go decided anew, which can move them."""
    removable = [node for node, gates in model.choices.swaps.items() if NO_GATE in gates]
    if not (model.is_over_limits or weights.later.any()):
        return
    if model.tree.places:
        yield from _searched(model, start, [], weights, prices, turn)
    if removable:
        yield from _searched(model, start, removable, weights, prices, turn)


def _searched(
    model: TreeModel, start: TreeMove, freed: list[int], weights: SinkWeights, prices: Prices, turn: int
) -> Iterator[TreeMove]:
    choices = model.choices
    places = len(model.tree.places)
    kept = model.gates_after(start)
    is_planned_repeater = (model.gates == NO_GATE) & np.isin(kept, choices.repeater_gates)
    if not weights.earlier.any():
        kept[is_planned_repeater] = NO_GATE
    kept[freed] = NO_GATE
    stub_um = np.full_like(choices.stub_um, np.inf)
    stub_um[:places, choices.repeater_gates] = choices.stub_um[:places, choices.repeater_gates]
    stub_um[choices.row_of[freed]] = choices.stub_um[choices.row_of[freed]]
    is_free = kept[choices.nodes] == NO_GATE
    problem = Problem(
        model.rc_tree(start, kept),
        model.cells,
        choices.nodes[is_free],
        stub_um[is_free],
        model.stubs,
        model.margin,
        model.scenarios[0].slew_scale,
        heed_fanout=model.fixes_fanout,
    )
    sink_weights = weights.later + 1e-3 * weights.later.mean() + 1e-9  # so that no sink is slowed for nothing
    # A pair cannot be taken out again where cells are edited one by one, so there a net gets no second one.
    has_lasting_pair = any(
        model.masters.inverts[model.gates[node]] and node not in freed for node in model.tree.buffers
    )
    if has_lasting_pair:
        problem = problem.without_inverters()
    price = PRICE_FACTORS[turn % len(PRICE_FACTORS)] * prices.area_ps_per_um2
    found = [least_cost(problem, sink_weights, price, prices.violation_ps)[0]]
    if problem.inverts(found[0]):  # a buffer needs only one site, which the search does not weigh
        found.append(least_cost(problem.without_inverters(), sink_weights, price, prices.violation_ps)[0])
    if model.is_over_limits and model.is_over_fanout and not problem.heed_fanout:
        # A plain split would leave both parts over the fanout limit, which is one violation more.
        within_fanout = replace(problem.without_inverters(), heed_fanout=True)
        found.append(least_cost(within_fanout, sink_weights, price, prices.violation_ps)[0])
    for gates in np.maximum(found, kept):
        changed = np.flatnonzero(gates != model.gates)
        if _keeps_polarity(model, gates):
            yield TreeMove(start.driver, frozenset(zip(changed.tolist(), gates[changed].tolist())))


def _keeps_polarity(model: TreeModel, gates: Ints) -> bool:
    """At the sinks, and at every buffer that the design came with: both inverters of a pair must be on one net."""
    flips = model.masters.inverts[gates] != model.masters.inverts[model.gates]
    if not flips.any():
        return True
    rc = model.tree.by_model[0]
    is_flipped = flips.tolist()
    for node, parent in enumerate(rc.parent.tolist()[1:], 1):
        is_flipped[node] ^= is_flipped[parent]
    old_buffers = model.tree.buffers.keys() - model.tree.new_buffers.keys()
    return not any(is_flipped[node] for node in (*old_buffers, *rc.sinks.tolist()))
