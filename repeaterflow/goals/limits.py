"""`--goal limits` on a routed design: the least area that meets the slew, capacitance, fanout and length limits.

Each net that is near a limit is planned alone, by `buffering/leanest.py`, and built. Where there is a timer, the nets
that it still finds too slow are then ripped up and planned again with their slews scaled up, for a few rounds. A round
costs one search for each such net and one run of the timer.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from repeaterflow import effort
from repeaterflow.buffering.fastest import Plan
from repeaterflow.buffering.leanest import plan_leanest, violations_cleared
from repeaterflow.buffering.search import Problem
from repeaterflow.delay.gates import INVERTS
from repeaterflow.editing.signals import pins_now
from repeaterflow.goals import net_entry
from repeaterflow.goals.guard import setup_suspects
from repeaterflow.goals.net_by_net import build_in_rounds, plan_nets
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.survey import SurveyedNet
from repeaterflow.model.design import Ints, Pin
from repeaterflow.model.rc_tree import NO_GATE, RcTree

TIGHT_SHARE = 0.25  # of the cells' own slew limit; memories state such limits for their inputs
THINNING_SLACK = 1.02  # on what is left over the limits
SETUP_SLEW_RATIO = 1.4  # a net that made setup worse is planned as if its slew were this many times its limit
SLEW_GUARD = 1.15  # a net's slews are scaled up by this much more than the timer found them over their limit
SLEW_SCALE_STEP = (1.2, 2.0)  # the least and the most in one round


class LimitsGoal:
    achieved = net_entry.CLEARED

    def __init__(self) -> None:
        self.slew_scales: dict[int, float] = {}  # by root, where a timer has shown the model to be too hopeful

    def pointless(self, net: SurveyedNet) -> str:
        return "" if net.near_limit else "it meets its limits"

    def plan(self, root: int, problem: Problem) -> tuple[Plan, str]:
        problem = problem.with_slew_scale(self.slew_scales.get(root, 1.0))
        plan = plan_leanest(problem)
        no_pins = np.zeros(len(problem.tree.parent), bool)
        cells_limit_ps = problem.tightest_slew_ps(no_pins)
        if len(plan.choices) and problem.slew_limit_ps < TIGHT_SHARE * cells_limit_ps:
            plan = _thinned(problem, plan)
        return plan, "no repeater clears its limits"

    def objection(self, root: int, problem: Problem, plan: Plan, built: RcTree, area_um2: float) -> str:
        problem = problem.with_slew_scale(self.slew_scales.get(root, 1.0))
        after = net_entry.timed(built, problem.cells.bank, problem.margin, problem.slew_scale)
        gain = violations_cleared(problem.unbuffered, after.violations, after.excess)
        return "" if gain > 0 else "with its real stubs no limit would be cleared"


def _thinned(problem: Problem, plan: Plan) -> Plan:
    """The search holds every stage to the tightest sink's limit, though only the last few stages have to be so quick.

    So repeaters go, from the driver down, for as long as the cells' tables show no limit to suffer.
    """
    planned = problem.timed(plan.choices)
    choice = plan.choices[0]
    nodes = np.flatnonzero(choice != NO_GATE)
    inverts_sink = _inverted_sinks(problem, choice, nodes)
    remaining = list(range(len(nodes)))
    while len(remaining) > 1:
        # Inverters go only in such groups that every sink keeps its polarity.
        groups = [group for group in _removals(remaining) if not (inverts_sink[:, group].sum(axis=1) % 2).any()]
        trials = np.tile(choice, (len(groups), 1))
        for trial, group in zip(trials, groups):
            trial[nodes[group]] = NO_GATE
        timed = problem.timed(trials)
        no_worse = (timed.violations <= planned.violations[0]) & (timed.excess <= THINNING_SLACK * planned.excess[0])
        if not no_worse.any():
            break
        smallest = int(np.argmin(np.where(no_worse, timed.area_um2, np.inf)))
        choice = trials[smallest]
        remaining = [repeater for repeater in remaining if repeater not in groups[smallest]]
    return replace(plan, choices=choice[None], area_um2=problem.cells.area_um2[choice].sum(keepdims=True))


def _inverted_sinks(problem: Problem, choice: Ints, nodes: NDArray[np.int64]) -> Ints:
    """By sink and repeater: 1 if the repeater is an inverter on the way to the sink."""
    tree = problem.tree
    inverted = np.zeros((len(tree.parent), len(nodes)), np.int32)
    inverted[nodes, np.arange(len(nodes))] = problem.cells.bank[choice[nodes], INVERTS]
    for node, parent in enumerate(tree.parent.tolist()[1:], 1):
        inverted[node] += inverted[parent]
    return inverted[tree.sinks]


def _removals(repeaters: list[int]) -> list[list[int]]:
    """The groups that are tried: the first few, any one, and any two in a row."""
    groups = [repeaters[:end] for end in range(1, len(repeaters))]
    for size in (1, 2):
        groups += [repeaters[start : start + size] for start in range(1, len(repeaters) - size + 1)]
    return groups


def clear_limits(repair: Repair) -> None:
    goal = LimitsGoal()
    build_in_rounds(repair, goal, plan_nets(repair, goal, repair.surveyed))
    if not repair.timers:
        return
    for _ in range(effort.SLEW_ROUNDS):
        # The least area can be slower than no repeater at all. A tighter slew gets stronger cells, which may stay.
        slew_ratios = dict.fromkeys(setup_suspects(repair), SETUP_SLEW_RATIO)
        slew_ratios |= _slew_ratios(repair, repair.time()[0].slew_violations)
        if not slew_ratios:
            return
        _plan_again(repair, goal, slew_ratios)


def _plan_again(repair: Repair, goal: LimitsGoal, slew_ratios: dict[int, float]) -> None:
    """A net that comes away empty gets its earlier repeaters back."""
    journal = repair.journal
    earlier = {root: repair.take_back(repair.on_signal(root), "") for root in slew_ratios}
    for root, ratio in slew_ratios.items():
        repair.surveyed[root].near_limit = True
        step = float(np.clip(SLEW_GUARD * ratio, *SLEW_SCALE_STEP))
        goal.slew_scales[root] = goal.slew_scales.get(root, 1.0) * step
    build_in_rounds(repair, goal, plan_nets(repair, goal, slew_ratios))
    for root, transactions in earlier.items():
        for transaction in transactions:
            is_affordable = journal.area_um2 + transaction.area_um2 <= repair.budget_um2
            if is_affordable and journal.redo(transaction):
                repair.surveyed[root].entry.reason = goal.achieved


def _slew_ratios(repair: Repair, violations: dict[Pin, tuple[float, float]]) -> dict[int, float]:
    """By root: how many times its limit the timer finds the worst slew. `violations` has slews and their limits."""
    if not violations:
        return {}
    by_pin = {pin: slew_ps / max(limit_ps, 1e-9) for pin, (slew_ps, limit_ps) in violations.items()}
    by_root = {}
    for root, net in repair.surveyed.items():
        ratios = [by_pin[pin] for pin in pins_now(repair.journal.layout, root) if pin in by_pin]
        if ratios and net.entry.status != "skipped":
            by_root[root] = max(ratios)
    return by_root
