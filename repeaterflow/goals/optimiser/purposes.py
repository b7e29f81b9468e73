"""Which violation a move serves. A check is named only if a path that the move helps has too little slack."""

from typing import NamedTuple

import numpy as np

from repeaterflow.goals.optimiser.analysis import Analysis, Check
from repeaterflow.goals.optimiser.binding import HOLD, SETUP
from repeaterflow.goals.optimiser.candidates import Candidates
from repeaterflow.goals.optimiser.limits import AFTER_OTHER_EDITS, in_scenario
from repeaterflow.nets.pins import pin_name

LEAST_HELP_FO4 = 0.01
URGENCY = ("hold", "limit", "setup", "area")  # the order in which moves get the free sites


class Purpose(NamedTuple):
    urgency: str
    words: str  # they begin with the name of the check; none for area, which only undoes what served something else


def purpose_of(candidates: Candidates, analysis: Analysis) -> Purpose | None:
    """Of the chosen move. None if it serves nothing that fails."""
    estimate = candidates.estimates.taken([candidates.chosen])
    target = candidates.target
    helped = {kind: _most_helped(candidates, analysis, kind) for kind in (HOLD, SETUP)}
    limit = target.cleared_limit(candidates.move) if estimate.violations[0] < 0 else ""
    if helped[HOLD]:
        return Purpose("hold", "; ".join(filter(None, [helped[HOLD], limit])))
    if limit:
        return Purpose("limit", limit)
    if helped[SETUP]:
        return Purpose("setup", helped[SETUP])
    if estimate.area_um2[0] < 0 and target.only_recovers_area(candidates.move):
        return Purpose("area", "")
    return None


def _most_helped(candidates: Candidates, analysis: Analysis, kind: str) -> str:
    slots = candidates.target.slots
    worst_late_ps = 0.0
    words = ""
    for check, change_ps in zip(analysis.checks, candidates.estimates.change_ps[candidates.chosen]):
        helped = slots[change_ps < -LEAST_HELP_FO4 * check.fo4_ps]
        if check.kind != kind or not len(helped):
            continue
        late_ps = _failing_threshold_ps(check) - check.through_ps[helped]
        if late_ps.max() > worst_late_ps:
            worst_late_ps = late_ps.max()
            pin = analysis.graph.logic.sinks[helped[late_ps.argmax()] // 2]
            words = f"{kind}{in_scenario(analysis.scenarios[check.scenario])}, through {pin_name(pin)}"
            words += "" if check.failed_at_start else AFTER_OTHER_EDITS
    return words


def _failing_threshold_ps(check: Check) -> float:
    """A path through a pin with less slack than this may lead to an endpoint that is short."""
    is_short = check.regression_ps > 0
    if check.is_objective:
        is_short |= check.late_ps > 0
    return float((check.slack_ps + check.offset_ps)[is_short].max(initial=-np.inf)) + 1e-2
