"""Applies many proposals on several processes, with a result that does not depend on how many.

The method is optimistic concurrency control (Kung and Robinson, 1981). A wave of proposals is split into groups of
neighbours. Each group is built in turn on the layout as the wave found it, and then all are committed in order. A
proposal that clashes with an earlier one goes first in the next wave, and that second build is the method's cost. So
waves grow while few clash, and shrink when many do.
"""

from collections import deque
from collections.abc import Callable
from math import isqrt
from typing import NamedTuple, TypeVar

from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Transaction
from repeaterflow.progress import Progress
from repeaterflow.workers import mapped

SMALLEST_PARALLEL_WAVE = 16  # below this, starting processes costs more than it saves
LARGEST_WAVE = 2048
FEW_CLASHES, MANY_CLASHES = 0.15, 0.4  # as shares of a wave

Notes = TypeVar("Notes")
Spot = tuple[int, int]


class Proposal(NamedTuple):
    area_um2: float
    spot: Spot  # of its largest cell


def neighbourhoods(spots: dict[int, Spot], most: int) -> list[list[int]]:
    """The keys in groups of at most `most`, by halving along the longer side. Each group keeps their order."""
    if len(spots) <= most:
        return [list(spots)]
    xs, ys = zip(*spots.values())
    axis = 1 if max(ys) - min(ys) > max(xs) - min(xs) else 0
    lower_keys = set(sorted(spots, key=lambda key: spots[key][axis])[: len(spots) // 2])
    lower = {key: spot for key, spot in spots.items() if key in lower_keys}
    upper = {key: spot for key, spot in spots.items() if key not in lower_keys}
    return neighbourhoods(lower, most) + neighbourhoods(upper, most)


def apply_in_waves(
    journal: Journal,
    proposals: dict[int, Proposal],
    attempt: Callable[[int, float], tuple[Transaction | None, Notes]],
    budget_um2: float,
    progress: Progress,
    learn: Callable[[int, Notes], None] = lambda key, notes: None,
) -> dict[int, tuple[Transaction | None, Notes]]:
    """`proposals` are in the order of service. `attempt` applies one within an area, and adds notes for its goal.

    `learn` gets the notes of an attempt that clashed, before it is made again.
    """
    waiting = deque(proposals)
    done: dict[int, tuple[Transaction | None, Notes]] = {}
    reserved_um2 = sum(proposal.area_um2 for proposal in proposals.values())
    size = SMALLEST_PARALLEL_WAVE

    def try_out(group: list[int]) -> dict[int, tuple[Transaction | None, Notes]]:
        tried = {key: attempt(key, proposals[key].area_um2 + spare_um2 + 1e-9) for key in group}
        for transaction, _ in reversed(tried.values()):
            if transaction:
                journal.undo(transaction)
        return tried

    while waiting:
        wave = [waiting.popleft() for _ in range(min(size, len(waiting)))]
        spare_um2 = max(budget_um2 - journal.area_um2 - reserved_um2, 0.0) / len(wave)
        group_size = isqrt(len(wave)) if len(wave) >= SMALLEST_PARALLEL_WAVE else len(wave)
        groups = neighbourhoods({key: proposals[key].spot for key in wave}, group_size)
        answers = mapped(
            try_out, groups, journal.jobs, batch=1, advance=lambda _: progress.advance(0), warm=bool(journal)
        )
        tried = {key: outcome for of_group in answers for key, outcome in of_group.items()}

        clashed = []
        for key in wave:
            transaction, notes = tried[key]
            if transaction and not journal.redo(transaction):
                learn(key, notes)
                clashed.append(key)
            else:
                done[key] = tried[key]
                reserved_um2 -= proposals[key].area_um2
        waiting.extendleft(reversed(clashed))
        progress.advance(len(wave) - len(clashed))
        size = _next_size(size, len(clashed) / len(wave))
    return done


def _next_size(size: int, clashed_share: float) -> int:
    if clashed_share > MANY_CLASHES:
        return max(size // 2, SMALLEST_PARALLEL_WAVE // 2)
    if clashed_share <= FEW_CLASHES:
        return min(2 * size, LARGEST_WAVE)
    return size
