"""Turns a plan into built repeaters, planning again around the places that fail."""

from collections.abc import Callable

import numpy as np

from repeaterflow.editing.journal import Journal
from repeaterflow.goals.candidates import BufferedSignal, CandidateNet
from repeaterflow.model.design import Ints
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import Refusal

SITES_TAKEN = "its sites went to nets that gain more"
FEWEST_ATTEMPTS, MOST_ATTEMPTS = 2, 9
GOOD_SHARE = 0.9  # of the promise; a result that falls short of this is kept, but a better one is looked for


def _ban(job: CandidateNet, node: int, radius: int) -> None:
    """With its neighbours on the same stretch of wire, which would get the same sites and fail alike."""
    place = int(np.searchsorted(job.places, node))
    near = np.abs(job.x - job.x[place]) + np.abs(job.y - job.y[place]) <= radius
    job.banned.update(job.places[near & (np.abs(np.arange(len(near)) - place) <= 1)].tolist())


def realise(
    journal: Journal,
    job: CandidateNet,
    choice: Ints,
    promised: float,
    replan: Callable[[int], tuple[Ints, float] | None],
    worth: Callable[[BufferedSignal], float | str],
    attempts: int,
) -> BufferedSignal | str:
    """The best result found, which stays built, or the reason why there is none.

    `worth` gives what a result gains, in the units of `promised`, or what is wrong with it. `replan` gives a new choice
    with its promise, for the sites that are free and the places that are not banned; the higher its argument,
    the more modest the choice should be.
    """
    best, best_worth, reason = None, 0.0, ""
    for attempt in range(1, attempts + 1):
        result, blamed = journal.build(job, choice), -1
        if isinstance(result, Refusal):
            reason, blamed = result.reason, result.node
        else:
            value = worth(result)
            if isinstance(value, str):
                reason = value
            elif value > best_worth:
                if value >= GOOD_SHARE * promised:
                    return result
                best, best_worth = result, value
            blamed = max(result.distance_um, key=result.distance_um.__getitem__)
            journal.undo(job.root)
        chosen = np.flatnonzero(choice != NO_GATE)
        _ban(
            job, blamed if blamed >= 0 else int(chosen[attempt % len(chosen)]), attempt * journal.layout.row_height // 3
        )
        # The last third ask for fewer repeaters, as each is a chance to fail. A result in hand makes them needless.
        backoff = max(attempt + 1 - (2 * attempts + 1) // 3, 0)
        plan = replan(backoff) if attempt < attempts and not (best and backoff) else None
        if plan is None or plan[1] <= best_worth:
            break
        choice, promised = plan
    return best if best and journal.redo(best) else reason or "its repeaters could not be wired"
