"""`--goal limits` on a routed design: the least area that meets the slew, capacitance, fanout and length limits."""

from dataclasses import replace

import numpy as np

from repeaterflow import effort
from repeaterflow.buffering.fastest import Plan
from repeaterflow.buffering.leanest import plan_leanest
from repeaterflow.buffering.search import Problem
from repeaterflow.delay.gates import INVERTS
from repeaterflow.editing.signals import pins_now
from repeaterflow.goals import net_entry
from repeaterflow.goals.guard import setup_suspects
from repeaterflow.goals.net_by_net import build_in_rounds, plan_nets
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.survey import SurveyedNet
from repeaterflow.model.design import Pin
from repeaterflow.model.rc_tree import NO_GATE, RcTree

TIGHT_SHARE = 0.25  # of the cells' own slew limit; memories state such limits for their inputs
THINNING_SLACK = 1.02  # on what is left over the limits
HURRY = 1.4  # as if its slew were this many times its limit


class LimitsGoal:
    achieved = net_entry.CLEARED

    def __init__(self) -> None:
        self.slew_scales: dict[int, float] = {}  # by root, where a timer has shown the model to be too hopeful

    def pointless(self, net: SurveyedNet) -> str:
        return "" if net.near_limit else "it meets its limits"

    def plan(self, root: int, problem: Problem) -> tuple[Plan, str]:
        problem = problem.with_slew_scale(self.slew_scales.get(root, 1.0))
        plan, loose_ps = plan_leanest(problem), problem.tightest_slew_ps(np.zeros(len(problem.tree.parent), bool))
        if len(plan.choices) and problem.slew_limit_ps < TIGHT_SHARE * loose_ps:
            plan = _thinned(problem, plan)
        return plan, "no repeater clears its limits"

    def objection(self, root: int, problem: Problem, plan: Plan, built: RcTree, area_um2: float) -> str:
        problem = problem.with_slew_scale(self.slew_scales.get(root, 1.0))
        before = problem.unbuffered
        after = net_entry.timed(built, problem.cells.bank, problem.margin, problem.slew_scale)
        gain = before.violations[0] - after.violations + 0.5 * (1.0 - after.excess / max(before.excess[0], 1e-9))
        return "" if gain > 0 else "with its real stubs no limit would be cleared"


def _thinned(problem: Problem, plan: Plan) -> Plan:
    """The search holds every stage to the tightest sink's limit, though only the last few stages have to be so quick.

    So repeaters go, from the driver down, for as long as the cells' tables show no limit to suffer.
    """
    best, tree = problem.timed(plan.choices), problem.tree
    nodes = np.flatnonzero(plan.choices[0] != NO_GATE)
    behind = np.zeros((len(tree.parent), len(nodes)), np.int32)  # by node: the inverters that lie before it
    behind[nodes, np.arange(len(nodes))] = problem.cells.bank[plan.choices[0, nodes], INVERTS]
    for node, parent in enumerate(tree.parent.tolist()[1:], 1):
        behind[node] += behind[parent]
    choice, left = plan.choices[0], list(range(len(nodes)))
    while len(left) > 1:
        runs = [left[:end] for end in range(1, len(left))]
        runs += [left[start : start + size] for size in (1, 2) for start in range(1, len(left) - size + 1)]
        runs = [run for run in runs if not (behind[tree.sinks][:, run].sum(axis=1) % 2).any()]
        trials = np.tile(choice, (len(runs), 1))
        for trial, run in zip(trials, runs):
            trial[nodes[run]] = NO_GATE
        timed = problem.timed(trials)
        is_fair = (timed.violations <= best.violations[0]) & (timed.excess <= THINNING_SLACK * best.excess[0])
        if not is_fair.any():
            break
        winner = int(np.argmin(np.where(is_fair, timed.area_um2, np.inf)))
        choice, left = trials[winner], [at for at in left if at not in runs[winner]]
    return replace(plan, choices=choice[None], area_um2=problem.cells.area_um2[choice].sum(keepdims=True))


def clear_limits(repair: Repair) -> None:
    """By the delay model. Nets that a timer still finds too slow are planned again, with their slews scaled up."""
    goal, journal = LimitsGoal(), repair.journal
    build_in_rounds(repair, goal, plan_nets(repair, goal, repair.surveyed))
    for _ in range(effort.SLEW_ROUNDS if repair.timers else 0):
        # The least area can be slower than no repeater at all. A tighter slew gets stronger cells, which may stay.
        slow = dict.fromkeys(setup_suspects(repair), HURRY) | _still_slow(repair, repair.time()[0].slew_violations)
        if not slow:
            return
        earlier = {root: repair.take_back(repair.on_signal(root), "") for root in slow}
        for root, ratio in slow.items():
            repair.surveyed[root].near_limit = True
            goal.slew_scales[root] = goal.slew_scales.get(root, 1.0) * float(np.clip(1.15 * ratio, 1.2, 2.0))
        build_in_rounds(repair, goal, plan_nets(repair, goal, slow))
        for root, transactions in earlier.items():
            for transaction in transactions:
                if journal.area_um2 + transaction.area_um2 <= repair.budget_um2 and journal.redo(transaction):
                    repair.surveyed[root].entry.reason = goal.achieved


def _still_slow(repair: Repair, slews: dict[Pin, tuple[float, float]]) -> dict[int, float]:
    """By root: how many times its limit the timer finds the worst slew."""
    found = {}
    for root, net in repair.surveyed.items() if slews else ():
        ratios = [
            slews[pin][0] / max(slews[pin][1], 1e-9) for pin in pins_now(repair.journal.layout, root) if pin in slews
        ]
        if ratios and net.entry.status != "skipped":
            found[root] = max(ratios)
    return found
