"""The goals that each net pursues by itself: `delay` and `limits`."""

from dataclasses import replace

import numpy as np

from repeaterflow.buffering.fastest import Aim, Plan, plan_fastest
from repeaterflow.buffering.leanest import plan_leanest
from repeaterflow.buffering.search import FINE, QUICK, Problem
from repeaterflow.delay.evaluate import DRIVEN_FANOUT
from repeaterflow.delay.gates import MAX_FANOUT
from repeaterflow.editing.journal import Journal
from repeaterflow.goals import net_entry
from repeaterflow.goals.candidates import BufferedSignal, CandidateNet
from repeaterflow.goals.insertion import FEWEST_ATTEMPTS, MOST_ATTEMPTS
from repeaterflow.goals.survey import SurveyedNet

# The SPEF's lumps and their spread along the route give slightly different delays; this much is no slowing down.
MODEL_NOISE = 0.01
FINE_NODES = 400
# Were repeaters free, the last few percent on a net with many sinks would take dozens, each a cut in the route.
REPEATER_COST_SHARE = 0.2
POOR_SHARE = 0.55  # of what its area promised: a result below this is refused


class DelayGoal:
    achieved = "repeaters make it faster"

    def __init__(self, journal: Journal) -> None:
        settings = journal.settings
        self.fo4_ps = journal.cells.fo4_ps
        repeater_cost_share = REPEATER_COST_SHARE if settings.within else 0.0
        self.aim = Aim(
            settings.within / 100, settings.min_gain, QUICK, settings.max_area is not None, repeater_cost_share
        )

    def attempts(self, promised_ps: float) -> int:
        return int(np.clip(1 + promised_ps / max(self.fo4_ps, 1e-9), FEWEST_ATTEMPTS, MOST_ATTEMPTS))

    def pointless(self, net: SurveyedNet) -> str:
        least_ps = self.aim.least_gain_ps(self.fo4_ps, net.entry.delay_before_ps)
        if net.most_gain_ps < max(least_ps, 1e-9):
            most_ps = max(net.most_gain_ps, 0.0)
            return f"it is too short to gain: at most {most_ps:.1f} ps, where the least gain is {least_ps:.1f} ps"
        return ""

    def plan(self, job: CandidateNet, problem: Problem) -> tuple[Plan, str]:
        if problem.unbuffered.nodes[0, 0, DRIVEN_FANOUT] > problem.tree.driver[MAX_FANOUT]:
            # That limit is broken already, and mending it must not stand in the way of speed.
            problem = replace(problem, heed_fanout=False)
        fine = not self.aim.within and len(problem.tree.parent) < FINE_NODES
        plan = plan_fastest(problem, replace(self.aim, effort=FINE) if fine else self.aim)
        return plan, net_entry.little_gain(plan)

    def worth(self, net: SurveyedNet, problem: Problem, plan: Plan, result: BufferedSignal) -> float | str:
        before = problem.timed(problem.nothing())
        gain_ps = net.entry.delay_before_ps - result.after.worst_ps
        if result.after.violations > len(net.violations):
            return "with its real stubs it would break a limit"
        if (result.after.elmore_ps > before.elmore_ps[0] * (1 + MODEL_NOISE)).any():
            return "with its real stubs a sink would get slower"
        least_ps = plan.least_gain_ps / 2 if self.aim.min_gain_ps is None else self.aim.min_gain_ps
        # Sites that give this net much less than their area promised will do more for another.
        fair_ps = POOR_SHARE * float(np.interp(result.area_um2, plan.area_um2, plan.gain_ps, left=0.0))
        if gain_ps <= 0 or gain_ps < max(least_ps, fair_ps):
            return f"with its real stubs it would gain too little: {gain_ps:.1f} ps"
        return gain_ps


class LimitsGoal:
    achieved = "repeaters clear its limits"

    def __init__(self) -> None:
        self.slew_scales: dict[int, float] = {}  # by root, where a timer has shown the model to be too hopeful

    def attempts(self, promised: float) -> int:
        return MOST_ATTEMPTS

    def pointless(self, net: SurveyedNet) -> str:
        return "" if net.near_limit else "it meets its limits"

    def plan(self, job: CandidateNet, problem: Problem) -> tuple[Plan, str]:
        return plan_leanest(
            problem.with_slew_scale(self.slew_scales.get(job.root, 1.0))
        ), "no repeater clears its limits"

    def worth(self, net: SurveyedNet, problem: Problem, plan: Plan, result: BufferedSignal) -> float | str:
        problem = problem.with_slew_scale(self.slew_scales.get(result.root, 1.0))
        before = problem.unbuffered
        after = net_entry.timed(result.signal.tree, problem.cells.bank, problem.margin, problem.slew_scale)
        gain = before.violations[0] - after.violations + 0.5 * (1.0 - after.excess / max(before.excess[0], 1e-9))
        return float(gain) if gain > 0 else "with its real stubs no limit would be cleared"


Goal = DelayGoal | LimitsGoal
