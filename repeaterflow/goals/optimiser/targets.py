"""Which targets a round looks at. A new kind of target is added here."""

from collections.abc import Container, Hashable
from math import inf

import numpy as np

from repeaterflow.goals.optimiser.candidates import TOUCH_BUFFERS, Target
from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.goals.optimiser.gate_targets import gate_targets
from repeaterflow.goals.optimiser.moves.bypass_buffers import bypass_targets
from repeaterflow.goals.optimiser.stages import Stages
from repeaterflow.goals.optimiser.tree_model import CLOCK_TOUCHES
from repeaterflow.goals.optimiser.tree_target import TreeTarget
from repeaterflow.goals.optimiser.trees import TreeKey
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import Floats

MOST_NEW_TREES = 300  # in one turn, besides those that break a limit or fail hold
LOOK_AGAIN = 1.7  # a tree in which no move paid is looked at again once its benefit has grown this much
SLOW_SLEW = 2.0  # times the library's typical slew; a tree with quicker edges gains nothing by a repeater


def benefits_of(this_round: Round, weight: Floats, prices: Prices) -> dict[TreeKey, float]:
    """The trees that are worth a look, each with what a move might win over the price of the smallest buffer.

    `weight[check, slot]` are the forecast's slopes.
    """
    workspace = this_round.workspace
    graph = workspace.graph
    least_outlay_ps = (1 + TOUCH_BUFFERS) * prices.area_ps_per_um2 * workspace.masters.buffer_um2
    by_signal = _prospects_ps(this_round, weight) / least_outlay_ps
    benefits = {}
    for position in np.flatnonzero(by_signal > 1).tolist():
        root = graph.logic.roots[position]
        may_skew = workspace.objective.skews_clocks and graph.is_clock(root)
        if not workspace.is_open[root] or (graph.signals.links.obstacle[root] and not may_skew):
            continue
        key = TreeKey(root, workspace.layout.output_now(graph.signals.driver(root)))
        version, tried_at = workspace.unprofitable.get(key, (None, 0.0))
        if by_signal[position] > LOOK_AGAIN * tried_at or version != workspace.trees.version(root):
            benefits[key] = float(by_signal[position])
    for root in workspace.trees.edited_roots() if this_round.recovers_area else ():
        if workspace.is_open[root] and _has_added_cells(this_round, root):
            benefits |= dict.fromkeys(workspace.trees.keys(root), inf)
    return benefits | dict.fromkeys(this_round.over_limits, inf)


def _prospects_ps(this_round: Round, weight: Floats) -> Floats:
    """By signal: roughly the most cost that a move could save.

    A stronger drive wins about half the slew. A buffer that goes, a delay cell, or a shift of a clock is worth about
    one FO4 delay.
    """
    workspace = this_round.workspace
    graph = workspace.graph
    analysis = this_round.analysis
    fo4_ps = analysis.scenarios[0].model.fo4_ps
    signal_of_slot = graph.arrays.slot_node // 2
    prospects_ps = np.zeros(len(graph.logic.roots))
    for by_slot, check in zip(weight, analysis.checks):
        if check.is_hold:
            gain_ps = np.full(len(by_slot), fo4_ps)
        elif this_round.repairs_only and not (check.regression_ps > 0).any():
            continue
        else:
            gain_ps = analysis.slews_ps / 2 + fo4_ps * graph.buffer_counts.clip(max=1)[signal_of_slot]
        prospects_ps += np.bincount(signal_of_slot, by_slot * gain_ps, len(prospects_ps))
    if workspace.objective.skews_clocks:
        signed = _signed(this_round, weight)
        for root in graph.clock_roots:
            shifts = (graph.clock_shift(graph.logic.sinks[sink]) for sink in graph.logic.sinks_of(root))
            skew_weight = sum(abs(signed[slots] @ signs) for slots, signs in shifts)
            prospects_ps[graph.logic.position[root]] += skew_weight * fo4_ps / CLOCK_TOUCHES
    return prospects_ps


def _signed(this_round: Round, weight: Floats) -> Floats:
    """By slot: what a ps more of delay costs over all checks. It is negative where hold needs it."""
    signs = np.array([-1.0 if check.is_hold else 1.0 for check in this_round.analysis.checks])
    return signs @ weight


def new_targets(
    this_round: Round, benefits: dict[TreeKey, float], weight: Floats, prices: Prices, known: Container[Hashable]
) -> dict[Hashable, Target]:
    workspace = this_round.workspace
    targets = _tree_targets(this_round, benefits, weight, known)
    if workspace.layout.may_change and workspace.objective.fixes_setup and not this_round.repairs_only:
        stages = Stages(this_round)
        worth = _worth_by_sink(this_round, weight, prices)
        for targets_of in (gate_targets, bypass_targets):
            targets |= targets_of(this_round, stages, worth, known)
    return targets


def _worth_by_sink(this_round: Round, weight: Floats, prices: Prices) -> Floats:
    """What it would earn to be one FO4 delay earlier at each sink, over the charge for changing a cell."""
    workspace = this_round.workspace
    graph = workspace.graph
    analysis = this_round.analysis
    signed = _signed(this_round, weight)
    by_sink = signed.reshape(-1, 2).sum(axis=1)
    for root in graph.clock_roots if workspace.objective.skews_clocks else ():
        for sink in graph.logic.sinks_of(root):
            slots, signs = graph.clock_shift(graph.logic.sinks[sink])
            by_sink[sink] += signed[slots] @ signs
    charge_ps = prices.area_ps_per_um2 * TOUCH_BUFFERS * workspace.masters.buffer_um2
    return np.asarray(by_sink * analysis.scenarios[0].model.fo4_ps / charge_ps)


def _tree_targets(
    this_round: Round, benefits: dict[TreeKey, float], weight: Floats, known: Container[Hashable]
) -> dict[Hashable, Target]:
    workspace = this_round.workspace
    analysis = this_round.analysis
    hold_weight = weight[[check.is_hold for check in analysis.checks]].sum(axis=0)
    slow_ps = SLOW_SLEW * analysis.scenarios[0].model.cells.slew_ps
    needs_places: dict[TreeKey, bool] = {}
    optional = 0
    for key in sorted(benefits, key=lambda key: (-benefits[key], key)):
        if key in known:
            continue
        slots = workspace.graph.slots_of(key.root)
        is_urgent = key in this_round.over_limits or hold_weight[slots].sum() > 0.01
        if not is_urgent and benefits[key] < inf:
            optional += 1
            if optional > MOST_NEW_TREES:
                continue
        is_slow = analysis.slews_ps[slots].max(initial=0.0) > slow_ps
        may_be_ripped_up = not workspace.layout.may_change and bool(workspace.layout.repeaters(key.root))
        needs_places[key] = is_urgent or is_slow or may_be_ripped_up or workspace.graph.is_clock(key.root)
    workspace.considered.update(key.root for key in needs_places)
    workspace.over_limits.update(key.root for key in this_round.over_limits)
    if not workspace.layout.may_change:  # without places there is then nothing to do
        needs_places = {key: True for key, is_needed in needs_places.items() if is_needed}
    trees = workspace.trees.get(needs_places, [scenario.model for scenario in analysis.scenarios])
    return {key: TreeTarget(this_round, tree) for key, tree in trees.items()}


def _has_added_cells(this_round: Round, root: int) -> bool:
    """Or a driver that was resized."""
    layout = this_round.workspace.layout
    nets = this_round.workspace.graph.signals.stages(root)
    drivers = (layout.circuit.links.driver[net] for net in nets)
    return any(map(layout.repeaters, nets)) or any(driver and layout.placement(driver[0]) for driver in drivers)
