"""`--goal limits` on a routed design."""

import numpy as np

from repeaterflow.editing.journal import Journal
from repeaterflow.goals.delay import LimitsGoal
from repeaterflow.goals.guard import setup_suspects
from repeaterflow.goals.net_by_net import buffer_nets
from repeaterflow.goals.survey import Survey
from repeaterflow.model.design import Pin
from repeaterflow.nets.logic import Logic
from repeaterflow.progress import Progress
from repeaterflow.timer.corners import CornerTimers

TIMED_ROUNDS = 3
HURRY = 1.4  # as if its slew were this many times its limit


def _still_slow(
    journal: Journal, logic: Logic, surveyed: Survey, slews: dict[Pin, tuple[float, float]]
) -> dict[int, float]:
    """By root: how many times its limit the timer finds the worst slew."""
    found = {}
    for position, root in enumerate(logic.roots):
        pins = [journal.circuit.links.driver[root], *logic.sinks(position)]
        if root in journal.results:
            pins += [pin for change in journal.results[root].changes for piece in change.pieces for pin in piece.pins]
        ratios = [slews[pin][0] / max(slews[pin][1], 1e-9) for pin in pins if pin in slews]
        if ratios and surveyed[root].entry.status != "skipped":
            found[root] = max(ratios)
    return found


def clear_limits(
    journal: Journal, timers: CornerTimers | None, logic: Logic, surveyed: Survey, progress: Progress
) -> None:
    """By the delay model. Nets that a timer still finds too slow are planned again, with their slews scaled up."""
    goal = LimitsGoal()
    buffer_nets(journal, goal, surveyed, progress)
    if timers is None:
        return
    timers.time(journal)
    for _ in range(TIMED_ROUNDS):
        # The least area can be slower than no repeater at all. A tighter slew gets stronger cells, which may stay.
        slow = dict.fromkeys(setup_suspects(journal, timers, logic), HURRY)
        slow |= _still_slow(journal, logic, surveyed, timers.after[0].slew_violations)
        if not slow:
            return
        earlier = [result for root in slow if (result := journal.undo(root))]
        for root, ratio in slow.items():
            surveyed[root].near_limit = True
            goal.slew_scales[root] = goal.slew_scales.get(root, 1.0) * float(np.clip(1.15 * ratio, 1.2, 2.0))
        buffer_nets(journal, goal, {root: surveyed[root] for root in slow}, progress)
        for result in earlier:
            if result.root not in journal.results and result.area_um2 <= journal.area_left_um2 and journal.redo(result):
                surveyed[result.root].entry.reason = goal.achieved
        timers.time(journal)
