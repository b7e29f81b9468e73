"""`--goal limits` on one net: the least area that clears its limits.

One run of `search_kernel.py` minimises the area plus a heavy penalty for each broken limit. So where no choice clears
them all, it finds the one that comes nearest.
"""

import numpy as np

from repeaterflow.buffering.fastest import Plan
from repeaterflow.buffering.search import Options, Problem, least_cost
from repeaterflow.delay.evaluate import Evaluation
from repeaterflow.model.design import Floats

# In units of the smallest repeater's area: what a broken limit is worth, and, as a tie-break, the net's whole delay.
PENALTY = 2000.0
DELAY_WORTH = 0.05
EXCESS_WORTH = 0.5  # in violations: what it is worth to remove all excess over the limits
LEAST_GAIN = 0.25  # so a plan that clears no violation must at least halve the excess


def plan_leanest(problem: Problem) -> Plan:
    before = problem.timed(problem.nothing())
    unit_um2 = max(float(problem.cells.area_um2[: problem.cells.usable].min(initial=np.inf)), 1e-9)
    weights = np.full(len(problem.tree.sinks), DELAY_WORTH / max(float(before.elmore_ps.sum()), 1e-9))
    after = problem.timed(least_cost(problem, weights, 1.0 / unit_um2, PENALTY))
    gain = violations_cleared(before, after.violations, after.excess)
    useful = (after.area_um2 > 0) & (gain > LEAST_GAIN)
    return Plan(after.choices[useful], after.area_um2[useful], gain[useful], max(float(gain[0]), 0.0), 0.0)


def violations_cleared(before: Options | Evaluation, violations: Floats | float, excess: Floats | float) -> Floats:
    """Their number, plus a little for coming nearer to the limits that are still broken."""
    relief = 1.0 - excess / max(float(before.excess[0]), 1e-9)
    return np.asarray(before.violations[0] - violations + EXCESS_WORTH * relief)
