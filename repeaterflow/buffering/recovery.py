"""Wins back the area that thinning the search's lists wastes on a large net.

A smaller repeater can only slow the sinks behind it. So all repeaters are downsized together, one size at a time, and
those with a late sink behind them step back and are left alone from then on. Neighbours on one path go in different
groups, so that they do not spend the same slack. That takes a few timings of the tree for each size and group, where
downsizing one at a time would take one for each repeater.
"""

import numpy as np
from numpy.typing import NDArray

from repeaterflow.buffering import search_kernel as k
from repeaterflow.buffering.search import Problem
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import NO_GATE

GROUPS = 4
RETRIES = 4
Nodes = NDArray[np.int64]


def _next_smaller(problem: Problem) -> Ints:
    """By cell: the strongest of the next smaller ones with its function and no more input load, or else itself."""
    lines = problem.lines[: problem.cells.usable]
    smaller = np.arange(len(lines), dtype=np.int32)
    for cell, line in enumerate(lines):
        fits = (lines[:, k.FLIPS] == line[k.FLIPS]) & (lines[:, k.CELL_UM2] < line[k.CELL_UM2])
        others = np.flatnonzero(fits & (lines[:, k.PIN_FF] <= line[k.PIN_FF]))
        if len(others):
            smaller[cell] = others[np.lexsort((lines[others, k.KOHM], -lines[others, k.CELL_UM2]))[0]]
    return smaller


def shrunk(problem: Problem, choice: Ints, deadlines_ps: Floats) -> Ints:
    """`choice` with its repeaters made as small as the sinks' deadlines allow."""
    smaller = _next_smaller(problem)
    violations = problem.timed(choice[None]).violations[0]
    groups = _groups(problem.tree.parent, choice)
    while any(len(nodes) for nodes in groups):
        for number, nodes in enumerate(groups):
            cells = smaller[choice[nodes]]
            has_site = np.isfinite(problem.stub_um[problem.place_of[nodes], cells])
            nodes = nodes[(cells != choice[nodes]) & has_site]
            nodes = _downsizable(problem, choice, nodes, smaller, deadlines_ps, violations)
            choice = _downsized(choice, nodes, smaller)
            groups[number] = nodes
    return choice


def _groups(parent: Ints, choice: Ints) -> list[Nodes]:
    """The nodes with repeaters, by how many repeaters lie before them."""
    has_repeater = choice != NO_GATE
    depth = np.zeros(len(choice), int)
    for node, above in enumerate(parent.tolist()[1:], 1):
        depth[node] = depth[above] + 1 if has_repeater[node] else depth[above]
    return [np.flatnonzero(has_repeater & (depth % GROUPS == group)) for group in range(GROUPS)]


def _downsized(choice: Ints, nodes: Nodes, smaller: Ints) -> Ints:
    downsized = choice.copy()
    downsized[nodes] = smaller[choice[nodes]]
    return downsized


def _downsizable(
    problem: Problem, choice: Ints, nodes: Nodes, smaller: Ints, deadlines_ps: Floats, violations: float
) -> Nodes:
    """Those of the nodes that can all go down a size, with no sink late and no more violations."""
    tree = problem.tree
    for _ in range(RETRIES):
        if not len(nodes):
            break
        timed = problem.timed(_downsized(choice, nodes, smaller)[None])
        late_sinks = tree.sinks[timed.elmore_ps[0] > deadlines_ps]
        if not len(late_sinks):
            return nodes if timed.violations[0] <= violations else nodes[:0]
        late_below = np.zeros(len(choice))
        late_below[late_sinks] = 1.0
        k.sum_below(tree.parent, late_below)
        nodes = nodes[late_below[nodes] == 0]
    return nodes[:0]
