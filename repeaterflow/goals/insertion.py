"""The policy for failure: a choice of repeaters that cannot be built, or is not worth it, is planned again."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from repeaterflow import effort
from repeaterflow.buffering.search import Problem
from repeaterflow.editing.edit import Refusal
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.signals import routed_signal, signal_now
from repeaterflow.goals.candidates import CandidateNet
from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Ints
from repeaterflow.model.rc_tree import NO_GATE, RcTree
from repeaterflow.placement.rows import Longs
from repeaterflow.routing.splice import NO_SITE

SITES_TAKEN = "its sites went to nets that gain more from them"


def insert(
    repair: Repair,
    net: CandidateNet,
    choice: Ints | None,
    replan: Callable[[Problem], Ints | None],
    objection: Callable[[RcTree, float], str],
) -> Transaction | str:
    """Or why the net gets no repeaters.

    `replan` chooses again, for the sites that are free and the places that have not failed. `objection` says what is
    wrong with the tree as built and its area, if anything.
    """
    planner = repair.planner
    reason = SITES_TAKEN
    for plan in range(1, effort.PLANS + 1):
        if choice is None:
            break
        outcome = _build(repair, net, choice, objection, plan)
        if isinstance(outcome, Transaction):
            net.history.add(choice, [], set())
            return outcome
        reason, blamed = outcome
        radius = plan * planner.sites.row_height // 3
        failed: set[int] = set()
        for node in blamed:
            failed |= _around(net, node, radius) | _over_macro(net, node, planner.macro_boxes)
        net.history.add(choice, blamed, failed)
        net.heed_fanout = 2 * plan < effort.PLANS  # that limit takes the most repeaters, each a chance to fail
        choice = None
        # Part of the gain is better than none, so the last plan takes no more chances where it can help it.
        if plan == effort.PLANS - 1 and net.history.wired:
            choice = replan(planner.problem(net, only_wired=True))
        if choice is None and plan < effort.PLANS:
            choice = replan(planner.problem(net))
    return reason


def _build(
    repair: Repair, net: CandidateNet, choice: Ints, objection: Callable[[RcTree, float], str], plan: int
) -> Transaction | tuple[str, list[int]]:
    """Or why not, with the nodes to blame."""
    journal = repair.journal
    if not journal.layout.may_change and (unseated := repair.planner.unseated(net, choice)):
        return NO_SITE, unseated
    nodes = np.flatnonzero(choice != NO_GATE).tolist()
    built = journal.apply(repair.planner.edits(net, choice))
    if isinstance(built, Refusal):
        blamed = [net.signal.offsets[net.nets.index(stage)] + node for stage, node in built.places]
        return built.reason, blamed or [nodes[plan % len(nodes)]]
    if reason := objection(tree_now(repair, net.root), built.area_um2):
        journal.undo(built)
        return reason, [_furthest_from_its_place(net, nodes, built)]
    return built


def tree_now(repair: Repair, root: int) -> RcTree:
    """With the sinks that were planned for, so without new diodes. A length limit needs the routes, not the SPEF."""
    layout = repair.journal.layout
    max_length_um = repair.settings.max_length
    signal = routed_signal(layout, root, max_length_um)[0] if max_length_um else signal_now(layout, root)
    if not layout.may_change:
        return signal.tree
    return replace(signal.tree, sinks=signal.tree.sinks[[layout.home_of(name) < 0 for name, _ in signal.sinks]])


def _around(net: CandidateNet, node: int, radius: int) -> set[int]:
    """A place with its neighbours on the same stretch of wire, which would get the same sites and fail alike."""
    place = int(np.searchsorted(net.places, node))
    near = np.abs(net.x - net.x[place]) + np.abs(net.y - net.y[place]) <= radius
    return set(net.places[near & (np.abs(np.arange(len(near)) - place) <= 1)].tolist())


def _over_macro(net: CandidateNet, node: int, boxes: Longs) -> set[int]:
    """Where the place lies over a macro, the macro's metal is as much in the way of all the others over it."""
    place = int(np.searchsorted(net.places, node))
    found = set()
    x, y = net.x[place], net.y[place]
    for x1, y1, x2, y2 in boxes[(boxes[:, 0] < x) & (x < boxes[:, 2]) & (boxes[:, 1] < y) & (y < boxes[:, 3])].tolist():
        found.update(net.places[(x1 < net.x) & (net.x < x2) & (y1 < net.y) & (net.y < y2)].tolist())
    return found


def _furthest_from_its_place(net: CandidateNet, nodes: list[int], built: Transaction) -> int:
    distances = {}
    for node, place, cell in zip(nodes, np.searchsorted(net.places, nodes), built.cells.values()):
        x1, y1, x2, y2 = cell.seat.box
        x, y = int(net.x[place]), int(net.y[place])
        distances[node] = max(x1 - x, x - x2, 0) + max(y1 - y, y - y2, 0)
    return max(distances, key=distances.__getitem__)
