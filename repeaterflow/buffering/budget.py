"""Shares an area budget among nets.

Each net offers a frontier of area against gain, and at most one point of each may be taken: a multiple-choice knapsack.
This is the usual greedy answer to it. A heap holds each net's next step, and the one with the most gain per area that
still fits is taken. For p points on each of n nets, that takes at most n p (p + log n) steps.
"""

from collections.abc import Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from repeaterflow.model.design import Floats

NOTHING = -1
TOLERANCE_UM2 = 1e-9
Frontier = tuple[Floats, Floats]  # rising areas, and their gains


class _Step(NamedTuple):
    rank: float  # the gain per area, negated so that the heap gives the best first
    net: int
    point: int
    cost_um2: float


def spend(frontiers: Sequence[Frontier], budget_um2: float) -> list[int]:
    """A point of each frontier, or NOTHING."""
    chosen = [NOTHING] * len(frontiers)
    heap: list[_Step] = []
    for net, frontier in enumerate(frontiers):
        if step := _best_step(net, frontier, NOTHING, budget_um2):
            heappush(heap, step)
    while heap:
        _, net, point, cost_um2 = heappop(heap)
        if cost_um2 <= budget_um2 + TOLERANCE_UM2:
            chosen[net] = point
            budget_um2 -= cost_um2
        if step := _best_step(net, frontiers[net], chosen[net], budget_um2):
            heappush(heap, step)
    return chosen


def _best_step(net: int, frontier: Frontier, start: int, budget_um2: float) -> _Step | None:
    areas_um2, gains = frontier
    start_um2 = 0.0 if start == NOTHING else areas_um2[start]
    start_gain = 0.0 if start == NOTHING else gains[start]
    steps = []
    for point in range(start + 1, len(areas_um2)):
        cost_um2 = areas_um2[point] - start_um2
        if cost_um2 <= budget_um2 + TOLERANCE_UM2:
            steps.append(_Step(-(gains[point] - start_gain) / max(cost_um2, 1e-12), net, point, cost_um2))
    return min(steps, default=None)
