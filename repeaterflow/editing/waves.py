"""Applies many proposals on several processes, with a result that does not depend on how many.

A wave is split into groups of neighbours. Each group is built in turn on the layout as the wave found it, and then all
are committed in order. A proposal that clashes with an earlier one goes first in the next wave.
"""

from collections import deque
from collections.abc import Callable
from math import isqrt
from typing import NamedTuple, TypeVar

from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Transaction
from repeaterflow.progress import Progress
from repeaterflow.workers import mapped

SMALLEST_WAVE = 16  # below this, starting processes costs more than it saves
LARGEST_WAVE = 2048
FEW_CLASHES, MANY_CLASHES = 0.15, 0.4

Notes = TypeVar("Notes")


class Proposal(NamedTuple):
    area_um2: float
    spot: tuple[int, int]  # of its largest cell


def neighbourhoods(spots: dict[int, tuple[int, int]], most: int) -> list[list[int]]:
    """The keys in groups of at most `most`, by halving along the longer side. Each group keeps their order."""
    if len(spots) <= most:
        return [list(spots)]
    xs, ys = zip(*spots.values())
    axis = max(ys) - min(ys) > max(xs) - min(xs)
    low = set(sorted(spots, key=lambda key: spots[key][axis])[: len(spots) // 2])
    halves = ({key: spot for key, spot in spots.items() if (key in low) == is_low} for is_low in (True, False))
    return [group for half in halves for group in neighbourhoods(half, most)]


def apply_in_waves(
    journal: Journal,
    proposals: dict[int, Proposal],
    attempt: Callable[[int, float], tuple[Transaction | None, Notes]],
    budget_um2: float,
    progress: Progress,
    learn: Callable[[int, Notes], None] = lambda key, notes: None,
) -> dict[int, tuple[Transaction | None, Notes]]:
    """`proposals` are in the order of service. `attempt` applies one within an area, and adds notes for its goal.

    `learn` gets the notes of every attempt, also of one that clashed and will be made again.
    """
    waiting, done = deque(proposals), dict[int, tuple[Transaction | None, Notes]]()
    reserved_um2, size = sum(proposal.area_um2 for proposal in proposals.values()), SMALLEST_WAVE

    def try_out(group: list[int]) -> dict[int, tuple[Transaction | None, Notes]]:
        tried = {key: attempt(key, proposals[key].area_um2 + spare_um2 + 1e-9) for key in group}
        for transaction, _ in reversed(tried.values()):
            if transaction:
                journal.undo(transaction)
        return tried

    while waiting:
        wave = [waiting.popleft() for _ in range(min(size, len(waiting)))]
        spare_um2 = max(budget_um2 - journal.area_um2 - reserved_um2, 0.0) / len(wave)
        most = isqrt(len(wave)) if len(wave) >= SMALLEST_WAVE else len(wave)
        groups = neighbourhoods({key: proposals[key].spot for key in wave}, most)
        answers = mapped(
            try_out, groups, journal.jobs, batch=1, advance=lambda _: progress.advance(0), warm=bool(journal)
        )
        tried, clashed = {key: one for answer in answers for key, one in answer.items()}, []
        for key in wave:
            learn(key, tried[key][1])
            if (transaction := tried[key][0]) is None or journal.redo(transaction):
                done[key], reserved_um2 = tried[key], reserved_um2 - proposals[key].area_um2
            else:
                clashed.append(key)
        waiting.extendleft(reversed(clashed))
        progress.advance(len(wave) - len(clashed))
        if len(clashed) > MANY_CLASHES * len(wave):
            size = max(size // 2, SMALLEST_WAVE // 2)
        elif len(clashed) <= FEW_CLASHES * len(wave):
            size = min(2 * size, LARGEST_WAVE)
    return done
