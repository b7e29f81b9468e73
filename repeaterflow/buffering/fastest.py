"""`--goal delay` on one net: the least area whose delay is within a given share of the best."""

from dataclasses import dataclass

import numpy as np

from repeaterflow.buffering.recovery import shrunk
from repeaterflow.buffering.search import NO_FLOOR, Effort, Options, Problem, best_slack, least_cost
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import NO_GATE

TOLERANCE = 1e-9
FRONTIER_POINTS = 40
# Without a budget, slower solutions than this share above the best are of no use and are not kept.
FRONTIER_REACH = 0.25
DEFAULT_GAIN_SHARE = 0.05
LONG_WIRE_PLACES = 100
LARGE_NET_PLACES = 300
FREE_REPEATERS, FREE_SINKS = 4, 24
WEIGHT_ROUNDS = 20
NEVER = 1e9  # the cost of a broken limit


@dataclass(frozen=True)
class Aim:
    within: float  # a fraction
    min_gain_ps: float | None
    effort: Effort
    whole_frontier: bool = False
    repeater_cost_share: float = (
        0.0  # of the least gain: what each repeater past the first few on a large net must earn
    )

    def least_gain_ps(self, fo4_ps: float, delay_ps: float) -> float:
        """By default a repeater must win back a gate's delay, and a share of the net's that stands out from noise."""
        return max(fo4_ps, DEFAULT_GAIN_SHARE * delay_ps) if self.min_gain_ps is None else self.min_gain_ps


@dataclass
class Plan:
    """The useful ways to buffer a net, by rising area and gain; the last is the one to take. May be empty."""

    choices: Ints
    area_um2: Floats
    gain_ps: Floats
    best_gain_ps: float  # at any area
    least_gain_ps: float


class _Judge:
    """Rates options by their worst lateness. A sink without a required time must not get slower."""

    def __init__(self, problem: Problem, required_ps: Floats | None) -> None:
        self.problem, self.before = problem, problem.timed(problem.nothing())
        before_ps = self.before.elmore_ps[0]
        known = np.zeros(len(before_ps), bool) if required_ps is None else np.isfinite(required_ps)
        self.base_ps = required_ps if required_ps is not None and known.any() else np.zeros(len(before_ps))
        self.cap_ps = np.where(known, np.inf, before_ps)
        self.late_ps = float((before_ps - self.base_ps).max())
        self.slop_ps = TOLERANCE * max(float(before_ps.max()), 1.0)

    def deadlines(self, late_ps: float) -> Floats:
        return np.minimum(self.base_ps + late_ps, self.cap_ps)

    def lateness(self, options: Options) -> Floats:
        """Infinite for an option that slows a sink or breaks more limits."""
        fair = (options.elmore_ps <= self.cap_ps + self.slop_ps).all(axis=1)
        fair &= options.violations <= self.before.violations[0]
        return np.where(fair, (options.elmore_ps - self.base_ps).max(axis=1), np.inf)


def _fastest_fair(judge: _Judge, low_ps: float, effort: Effort, steps: int) -> tuple[Ints, float]:
    """Bisects on the lateness where the fastest solution of all would slow some sink down."""
    best, best_ps = judge.problem.nothing(), judge.late_ps
    high_ps, trial_ps = best_ps, low_ps
    for _ in range(steps):
        choices, _ = best_slack(judge.problem, judge.deadlines(trial_ps), effort, most=1)
        late_ps = float(judge.lateness(judge.problem.timed(choices)).min(initial=np.inf))
        if late_ps < best_ps:
            best, best_ps = choices, late_ps
        if late_ps > trial_ps + judge.slop_ps:
            low_ps = trial_ps
        high_ps = min(high_ps, best_ps)
        if high_ps - low_ps <= judge.slop_ps:
            break
        trial_ps = (low_ps + high_ps) / 2
    return best, best_ps


def _by_price(judge: _Judge, deadlines: Floats, price: float, target_ps: float, effort: Effort) -> list[Ints]:
    """On a long wire, thinning drifts towards more area at each of many steps. A price on area needs no thinning by
    area, so this bisects for the highest price that still meets the target.
    """
    found, low, high = [], price, 64 * price
    for _ in range(8):
        price = (low * high) ** 0.5
        found.append(best_slack(judge.problem, deadlines, effort, price=price, most=1)[0])
        if judge.lateness(judge.problem.timed(found[-1])).min(initial=np.inf) <= target_ps:
            low = price
        else:
            high = price
    return found


def _by_weights(problem: Problem, deadlines: Floats, price: float) -> list[Ints]:
    """One price makes a long branch as quick as the critical one, however much time it has. So each sink gets a
    weight of its own, which rises while it is late and falls while it is early, in steps that halve at each turn.
    """
    found, sinks = [], len(deadlines)
    log_weights, steps, last_signs = np.full(sinks, -np.log(8 * sinks)), np.ones(sinks), np.zeros(sinks)
    for _ in range(WEIGHT_ROUNDS):
        found.append(least_cost(problem, np.exp(log_weights), price, NEVER))
        signs = np.where(problem.timed(found[-1]).elmore_ps[0] > deadlines, 1.0, -1.0)
        steps = np.where(signs == -last_signs, steps / 2, np.minimum(1.2 * steps, 2.0))
        log_weights, last_signs = np.clip(log_weights + signs * steps, -14.0, 3.0), signs
    return found


def plan_fastest(problem: Problem, aim: Aim, required_ps: Floats | None = None) -> Plan:
    judge = _Judge(problem, required_ps)
    least_ps = aim.least_gain_ps(problem.cells.fo4_ps, float(judge.before.elmore_ps.max()))

    def no_plan(late_ps: float) -> Plan:
        return Plan(problem.nothing()[:0], np.zeros(0), np.zeros(0), max(judge.late_ps - late_ps, 0.0), least_ps)

    fastest, first_slack_ps = best_slack(problem, judge.base_ps, aim.effort, most=1)
    if not len(fastest):
        return no_plan(judge.late_ps)
    timed = problem.timed(fastest)
    best_ps = float((timed.elmore_ps - judge.base_ps).max())
    if judge.late_ps - best_ps < max(least_ps, judge.slop_ps):
        return no_plan(best_ps)
    if np.isinf(judge.lateness(timed)[0]):
        fastest, best_ps = _fastest_fair(judge, best_ps, aim.effort, 4 if aim.within else 40)
        timed = problem.timed(fastest)
    delay_ps = float(timed.elmore_ps[0, np.argmax(timed.elmore_ps[0] - judge.base_ps)])
    allowance_ps = aim.within * delay_ps
    # At this price the fastest solution's whole area is worth the allowance, so the best buy is still within it.
    price = allowance_ps / max(float(timed.area_um2[0]), TOLERANCE)
    deadlines = judge.deadlines(best_ps + allowance_ps)
    floor_ps = NO_FLOOR
    if not aim.whole_frontier:
        reach_ps = FRONTIER_REACH * delay_ps if problem.cells.slew_cost else allowance_ps + judge.slop_ps
        if (deadlines < judge.cap_ps).all():  # all are later by the same time, so the first search has the answer
            floor_ps = float(first_slack_ps[0]) + best_ps + allowance_ps - reach_ps
        else:
            floor_ps = float(best_slack(problem, deadlines, aim.effort, most=1)[1].max(initial=NO_FLOOR)) - reach_ps
    found, _ = best_slack(
        problem, deadlines, aim.effort, by_area=True, price=price, floor_ps=floor_ps, most=FRONTIER_POINTS
    )
    if aim.within and len(problem.places) > LONG_WIRE_PLACES + 10 * len(problem.tree.sinks):
        found = np.concatenate([found, *_by_price(judge, deadlines, price, best_ps + allowance_ps, aim.effort)])
        if len(deadlines) > 1:
            found = np.concatenate([found, *_by_weights(problem, deadlines, price)])
    options = problem.timed(np.concatenate([fastest, found]))
    late_ps = judge.lateness(options)
    best_ps = min(float(late_ps.min()), judge.late_ps)
    if len(problem.places) > LARGE_NET_PLACES and np.isfinite(late_ps).any():
        target_ps = float(late_ps.min()) + allowance_ps
        leanest = options.choices[np.argmin(np.where(late_ps <= target_ps, options.area_um2, np.inf))]
        leanest = shrunk(problem, leanest, judge.deadlines(target_ps) + judge.slop_ps / 2)
        options = problem.timed(np.concatenate([options.choices, leanest[None]]))
        late_ps = judge.lateness(options)
    kept, bar_ps = [], judge.late_ps - max(least_ps, judge.slop_ps)
    for option in np.lexsort((late_ps, options.area_um2)):
        if late_ps[option] <= bar_ps:
            kept.append(option)
            bar_ps = late_ps[option] - judge.slop_ps
            if late_ps[option] <= best_ps + allowance_ps + judge.slop_ps:
                break
    gains_ps = judge.late_ps - late_ps[kept]
    if aim.repeater_cost_share and kept and len(problem.tree.sinks) > FREE_SINKS:
        counts = (options.choices[kept] != NO_GATE).sum(axis=1)
        net_ps = gains_ps - aim.repeater_cost_share * least_ps * np.maximum(counts - FREE_REPEATERS, 0)
        if net_ps.max() < least_ps:
            return no_plan(judge.late_ps - max(float(net_ps.max()), 0.0))
        kept, gains_ps = kept[: np.argmax(net_ps) + 1], gains_ps[: np.argmax(net_ps) + 1]
    return Plan(options.choices[kept], options.area_um2[kept], gains_ps, judge.late_ps - best_ps, least_ps)
