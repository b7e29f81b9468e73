"""The policy for failure: a choice of repeaters that cannot be built, or is not worth it, is planned again."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repeaterflow import effort
from repeaterflow.editing.edit import Refusal
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.signals import routed_signal, signal_now
from repeaterflow.goals.candidates import CandidateNet
from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Ints
from repeaterflow.model.rc_tree import NO_GATE, RcTree
from repeaterflow.placement.rows import Longs

SITES_TAKEN = "its sites went to nets that gain more from them"


class Insertion(NamedTuple):
    """What became of one net's plans."""

    reason: str  # why it got no repeaters, or ""
    failed: set[int]  # its places that proved unfit
    stubs_um: dict[int, tuple[int, float]]  # by node: the cell that it got, and how far from there that stands


def insert(
    repair: Repair,
    net: CandidateNet,
    choice: Ints | None,
    replan: Callable[[], Ints | None],
    objection: Callable[[RcTree, float], str],
) -> tuple[Transaction | None, Insertion]:
    """`replan` chooses again, for the sites that are free and the places that have not failed.

    `objection` says what is wrong with the tree as built and its area, if anything.
    """
    journal, reason = repair.journal, SITES_TAKEN
    for plan in range(1, effort.PLANS + 1):
        if choice is None:
            break
        edits = repair.planner.edits(net, choice)
        nodes, built = np.flatnonzero(choice != NO_GATE).tolist(), journal.apply(edits)
        if isinstance(built, Refusal):
            reason = built.reason
            blamed = [net.signal.offsets[net.nets.index(stage)] + node for stage, node in built.places]
        else:
            stubs_um = _stubs_um(repair, net, choice, built)
            reason = objection(tree_now(repair, net.root), built.area_um2)
            if not reason:
                return built, Insertion("", net.failed, stubs_um)
            journal.undo(built)
            blamed = [max(nodes, key=lambda node: stubs_um[node][1])]
        for node in blamed or [nodes[plan % len(nodes)]]:
            _give_up(net, node, plan * journal.layout.sites.row_height // 3)
            _give_up_macro(net, node, repair.planner.macro_boxes)
        net.heed_fanout = 2 * plan < effort.PLANS  # that limit takes the most repeaters, each a chance to fail
        choice = replan() if plan < effort.PLANS else None
    return None, Insertion(reason, net.failed, {})


def tree_now(repair: Repair, root: int) -> RcTree:
    """With the sinks that were planned for, so without new diodes. A length limit needs the routes, not the SPEF."""
    layout, max_length_um = repair.journal.layout, repair.settings.max_length
    signal = routed_signal(layout, root, max_length_um)[0] if max_length_um else signal_now(layout, root)
    if not layout.may_change:
        return signal.tree
    return replace(signal.tree, sinks=signal.tree.sinks[[layout.home_of(name) < 0 for name, _ in signal.sinks]])


def _give_up(net: CandidateNet, node: int, radius: int) -> None:
    """With its neighbours on the same stretch of wire, which would get the same sites and fail alike."""
    place = int(np.searchsorted(net.places, node))
    near = np.abs(net.x - net.x[place]) + np.abs(net.y - net.y[place]) <= radius
    net.failed.update(net.places[near & (np.abs(np.arange(len(near)) - place) <= 1)].tolist())


def _give_up_macro(net: CandidateNet, node: int, boxes: Longs) -> None:
    """Where the place lies over a macro, the macro's metal is as much in the way of all the others over it."""
    place = int(np.searchsorted(net.places, node))
    x, y = net.x[place], net.y[place]
    for x1, y1, x2, y2 in boxes[(boxes[:, 0] < x) & (x < boxes[:, 2]) & (boxes[:, 1] < y) & (y < boxes[:, 3])].tolist():
        net.failed.update(net.places[(x1 < net.x) & (net.x < x2) & (y1 < net.y) & (net.y < y2)].tolist())


def _stubs_um(repair: Repair, net: CandidateNet, choice: Ints, built: Transaction) -> dict[int, tuple[int, float]]:
    nodes, found = np.flatnonzero(choice != NO_GATE), {}
    for node, place, cell in zip(nodes.tolist(), np.searchsorted(net.places, nodes), built.cells.values()):
        (x1, y1, x2, y2), x, y = cell.seat.box, int(net.x[place]), int(net.y[place])
        distance = max(x1 - x, x - x2, 0) + max(y1 - y, y - y2, 0)
        found[node] = int(choice[node]), distance / repair.circuit.design.tech.dbu_per_um
    return found
