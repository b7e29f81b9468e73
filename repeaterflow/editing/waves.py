"""Builds many nets on several processes, with a result that does not depend on how many.

A wave is split into groups of neighbours. Each group is built net by net on the layout as the wave found it, and then
all are committed in order. A net that clashes with an earlier one goes first in the next wave. Waves shrink where
groups compete, down to building the nets one at a time.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from math import isqrt
from typing import NamedTuple

from repeaterflow.editing.journal import Journal
from repeaterflow.goals.candidates import BufferedSignal
from repeaterflow.progress import Progress
from repeaterflow.workers import mapped

SMALLEST_WAVE = 16  # below this, starting processes costs more than it saves
LARGEST_WAVE = 2048
FEW_CLASHES, MANY_CLASHES = 0.15, 0.4


class Proposal(NamedTuple):
    """What is planned for a net."""

    area_um2: float
    spot: tuple[int, int]  # of its largest repeater


@dataclass
class Insertion:
    result: BufferedSignal | str  # or the reason why there is none
    promised: float
    banned: set[int]  # the places that were found unfit
    failed_sites: set[int]  # and the sites


def neighbourhoods(spots: dict[int, tuple[int, int]], most: int) -> list[list[int]]:
    """The keys in groups of at most `most`, by halving along the longer side. Each group keeps their order."""
    if len(spots) <= most:
        return [list(spots)]
    xs, ys = zip(*spots.values())
    axis = max(ys) - min(ys) > max(xs) - min(xs)
    low = set(sorted(spots, key=lambda key: spots[key][axis])[: len(spots) // 2])
    halves = ({key: spot for key, spot in spots.items() if (key in low) == is_low} for is_low in (True, False))
    return [group for half in halves for group in neighbourhoods(half, most)]


def build_in_waves(
    journal: Journal,
    orders: dict[int, Proposal],
    attempt: Callable[[int, float], Insertion],
    progress: Progress,
) -> dict[int, Insertion]:
    """`orders` is by root, in the order of service. `attempt` builds one root within an area."""
    progress.stage("Building repeaters", len(orders))
    journal.router_ready()
    waiting, outcomes = deque(orders), dict[int, Insertion]()
    reserved_um2, size = sum(order.area_um2 for order in orders.values()), SMALLEST_WAVE

    def try_out(group: list[int]) -> dict[int, Insertion]:
        tried = {root: attempt(root, orders[root].area_um2 + spare_um2 + 1e-9) for root in group}
        for root in group:
            journal.undo(root)
        return tried

    while waiting:
        wave = [waiting.popleft() for _ in range(min(max(size, SMALLEST_WAVE), len(waiting)))]
        clashed = []
        if size < SMALLEST_WAVE or len(wave) < SMALLEST_WAVE // 2:
            for root in wave:
                reserved_um2 -= orders[root].area_um2
                outcomes[root] = attempt(root, journal.area_left_um2 - reserved_um2)
        else:
            spare_um2 = max(journal.area_left_um2 - reserved_um2, 0.0) / len(wave)
            groups = neighbourhoods({root: orders[root].spot for root in wave}, isqrt(len(wave)))
            answers = mapped(
                try_out,
                groups,
                journal.settings.jobs,
                batch=1,
                advance=lambda _: progress.advance(0),
                warm=bool(journal.results),
            )
            tried = {root: outcome for answer in answers for root, outcome in answer.items()}
            for root in wave:
                outcome = tried[root]
                if isinstance(outcome.result, str) or journal.redo(outcome.result):
                    outcomes[root], reserved_um2 = outcome, reserved_um2 - orders[root].area_um2
                else:
                    clashed.append(root)
        waiting.extendleft(reversed(clashed))
        progress.advance(len(wave) - len(clashed))
        if size < SMALLEST_WAVE:
            size += 2
        elif len(clashed) > MANY_CLASHES * len(wave):
            size = size // 2 if size > SMALLEST_WAVE else SMALLEST_WAVE - 6
        elif len(clashed) <= FEW_CLASHES * len(wave):
            size = min(2 * size, LARGEST_WAVE)
    return outcomes
