"""`--goal delay` on one net: the least area whose delay is within a given share of the best.

A first search finds the fastest solution. A second, with area as a third dimension, finds the frontier of area against
delay down to the allowance. Its points are timed with the cells' real tables, and the smallest that is fast enough is
the plan. So most nets cost two or three runs of `search_kernel.py`, and a very long wire up to thirty more.

A sink's *lateness* is its delay less its required time, and a solution's is that of its worst sink.
"""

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
PLACES_PER_SINK = 10  # that a net has without being a long wire
LARGE_NET_PLACES = 300
FREE_REPEATERS = 4  # on a net with more than FREE_SINKS, each further repeater must earn its keep
FREE_SINKS = 24
QUICK_BISECTIONS = 4
EXACT_BISECTIONS = 40
PRICE_BISECTIONS = 8
PRICE_RANGE = 64
WEIGHT_ROUNDS = 20
NEVER = 1e9  # the cost of a broken limit


@dataclass(frozen=True)
class Aim:
    within: float  # a fraction
    min_gain_ps: float | None
    effort: Effort
    whole_frontier: bool = False
    # Of the least gain: what each repeater past the first few on a large net must earn.
    repeater_cost_share: float = 0.0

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


class _Constraints:
    """The sinks' required times. One that has none counts as required at time 0, and must not get slower."""

    def __init__(self, problem: Problem, required_ps: Floats | None) -> None:
        self.before = problem.timed(problem.nothing())
        before_ps = self.before.elmore_ps[0]
        known = np.zeros(len(before_ps), bool) if required_ps is None else np.isfinite(required_ps)
        self.required_ps = required_ps if required_ps is not None and known.any() else np.zeros(len(before_ps))
        self.max_delay_ps = np.where(known, np.inf, before_ps)
        self.lateness_before_ps = float((before_ps - self.required_ps).max())
        self.tolerance_ps = TOLERANCE * max(float(before_ps.max()), 1.0)

    def deadlines_ps(self, lateness_ps: float) -> Floats:
        """By sink: the most delay that a solution of this lateness may have."""
        return np.minimum(self.required_ps + lateness_ps, self.max_delay_ps)

    def lateness_ps(self, options: Options) -> Floats:
        """Infinite for an option that is infeasible, as it slows a sink or breaks more limits."""
        slows_none = (options.elmore_ps <= self.max_delay_ps + self.tolerance_ps).all(axis=1)
        is_feasible = slows_none & (options.violations <= self.before.violations[0])
        return np.where(is_feasible, (options.elmore_ps - self.required_ps).max(axis=1), np.inf)


@dataclass(frozen=True)
class _Fastest:
    choices: Ints  # one row
    lateness_ps: float
    search_slack_ps: float  # of the first search, by its straight lines and not by the tables


def plan_fastest(problem: Problem, aim: Aim, required_ps: Floats | None = None) -> Plan:
    constraints = _Constraints(problem, required_ps)
    before_ps = constraints.lateness_before_ps
    least_gain_ps = aim.least_gain_ps(problem.cells.fo4_ps, float(constraints.before.elmore_ps.max()))
    needed_gain_ps = max(least_gain_ps, constraints.tolerance_ps)

    def no_plan(best_gain_ps: float) -> Plan:
        return Plan(problem.nothing()[:0], np.zeros(0), np.zeros(0), max(best_gain_ps, 0.0), least_gain_ps)

    choices, search_slacks_ps = best_slack(problem, constraints.required_ps, aim.effort, most=1)
    if not len(choices):
        return no_plan(0.0)
    timed = problem.timed(choices)
    fastest_ps = float((timed.elmore_ps - constraints.required_ps).max())
    if before_ps - fastest_ps < needed_gain_ps:
        return no_plan(before_ps - fastest_ps)
    if np.isinf(constraints.lateness_ps(timed)[0]):
        choices, fastest_ps = _fastest_feasible(problem, constraints, aim, fastest_ps)
        timed = problem.timed(choices)

    fastest = _Fastest(choices, fastest_ps, float(search_slacks_ps[0]))
    worst_sink = np.argmax(timed.elmore_ps[0] - constraints.required_ps)
    delay_ps = float(timed.elmore_ps[0, worst_sink])
    allowance_ps = aim.within * delay_ps
    options = problem.timed(_frontier(problem, constraints, aim, fastest, delay_ps, float(timed.area_um2[0])))
    lateness_ps = constraints.lateness_ps(options)
    best_ps = min(float(lateness_ps.min()), before_ps)
    if len(problem.places) > LARGE_NET_PLACES and np.isfinite(lateness_ps).any():
        options = _with_area_recovered(problem, constraints, options, float(lateness_ps.min()) + allowance_ps)
        lateness_ps = constraints.lateness_ps(options)

    kept = _pareto_front(
        options.area_um2, lateness_ps, before_ps - needed_gain_ps, best_ps + allowance_ps, constraints.tolerance_ps
    )
    if aim.repeater_cost_share and kept and len(problem.tree.sinks) > FREE_SINKS:
        repeaters = np.count_nonzero(options.choices[kept] != NO_GATE, axis=1)
        costs_ps = aim.repeater_cost_share * least_gain_ps * np.maximum(repeaters - FREE_REPEATERS, 0)
        profits_ps = before_ps - lateness_ps[kept] - costs_ps
        if profits_ps.max() < least_gain_ps:
            return no_plan(float(profits_ps.max()))
        kept = kept[: np.argmax(profits_ps) + 1]
    gains_ps = before_ps - lateness_ps[kept]
    return Plan(options.choices[kept], options.area_um2[kept], gains_ps, before_ps - best_ps, least_gain_ps)


def _fastest_feasible(problem: Problem, constraints: _Constraints, aim: Aim, low_ps: float) -> tuple[Ints, float]:
    """Bisects on the lateness, from `low_ps` up, where the fastest solution of all would slow some sink down."""
    best = problem.nothing()
    best_ps = constraints.lateness_before_ps
    trial_ps = low_ps
    for _ in range(QUICK_BISECTIONS if aim.within else EXACT_BISECTIONS):
        choices, _ = best_slack(problem, constraints.deadlines_ps(trial_ps), aim.effort, most=1)
        lateness_ps = float(constraints.lateness_ps(problem.timed(choices)).min(initial=np.inf))
        if lateness_ps < best_ps:
            best = choices
            best_ps = lateness_ps
        if lateness_ps > trial_ps + constraints.tolerance_ps:
            low_ps = trial_ps
        if best_ps - low_ps <= constraints.tolerance_ps:
            break
        trial_ps = (low_ps + best_ps) / 2
    return best, best_ps


def _frontier(
    problem: Problem, constraints: _Constraints, aim: Aim, fastest: _Fastest, delay_ps: float, area_um2: float
) -> Ints:
    """The fastest solution, whose delay and area are given, and those that trade some of its speed for area."""
    allowance_ps = aim.within * delay_ps
    target_ps = fastest.lateness_ps + allowance_ps
    deadlines_ps = constraints.deadlines_ps(target_ps)
    # At this price the fastest solution's whole area is worth the allowance, so the best buy is still within it.
    price = allowance_ps / max(area_um2, TOLERANCE)

    floor_ps = NO_FLOOR
    if not aim.whole_frontier:
        if (deadlines_ps < constraints.max_delay_ps).all():  # all are later by one time than in the first search
            best_slack_ps = fastest.search_slack_ps + fastest.lateness_ps + allowance_ps
        else:
            _, slacks_ps = best_slack(problem, deadlines_ps, aim.effort, most=1)
            best_slack_ps = float(slacks_ps.max(initial=NO_FLOOR))
        # Where slews count, the search's lines differ from the tables, so it must look further than the allowance.
        reach_ps = FRONTIER_REACH * delay_ps if problem.cells.slew_cost else allowance_ps + constraints.tolerance_ps
        floor_ps = best_slack_ps - reach_ps

    frontier, _ = best_slack(
        problem, deadlines_ps, aim.effort, by_area=True, price=price, floor_ps=floor_ps, most=FRONTIER_POINTS
    )
    found = [fastest.choices, frontier]
    if aim.within and len(problem.places) > LONG_WIRE_PLACES + PLACES_PER_SINK * len(problem.tree.sinks):
        found += _by_price(problem, constraints, price, target_ps, aim.effort)
        if len(deadlines_ps) > 1:
            found += _by_weights(problem, deadlines_ps, price)
    return np.concatenate(found)


def _by_price(
    problem: Problem, constraints: _Constraints, least_price: float, target_ps: float, effort: Effort
) -> list[Ints]:
    """On a long wire, thinning drifts towards more area at each of many steps. A price on area needs no thinning by
    area, so this bisects for the highest price that still meets the target.
    """
    deadlines_ps = constraints.deadlines_ps(target_ps)
    low, high = least_price, PRICE_RANGE * least_price
    found = []
    for _ in range(PRICE_BISECTIONS):
        price = (low * high) ** 0.5
        choices, _ = best_slack(problem, deadlines_ps, effort, price=price, most=1)
        found.append(choices)
        if constraints.lateness_ps(problem.timed(choices)).min(initial=np.inf) <= target_ps:
            low = price
        else:
            high = price
    return found


def _by_weights(problem: Problem, deadlines_ps: Floats, price: float) -> list[Ints]:
    """One price makes a long branch as quick as the critical one, however much time it has. So each sink gets a
    Lagrange multiplier, which rises while it is late and falls while it is early, in steps that halve at each turn.
    """
    sinks = len(deadlines_ps)
    log_weights = np.full(sinks, -np.log(8 * sinks))
    steps = np.ones(sinks)
    last_signs = np.zeros(sinks)
    found = []
    for _ in range(WEIGHT_ROUNDS):
        choices = least_cost(problem, np.exp(log_weights), price, NEVER)
        found.append(choices)
        signs = np.where(problem.timed(choices).elmore_ps[0] > deadlines_ps, 1.0, -1.0)
        steps = np.where(signs == -last_signs, steps / 2, np.minimum(1.2 * steps, 2.0))
        log_weights = np.clip(log_weights + signs * steps, -14.0, 3.0)
        last_signs = signs
    return found


def _with_area_recovered(problem: Problem, constraints: _Constraints, options: Options, target_ps: float) -> Options:
    """Adds the smallest option that meets the target, with its repeaters downsized as far as they can be."""
    meets_target = constraints.lateness_ps(options) <= target_ps
    smallest = options.choices[np.argmin(np.where(meets_target, options.area_um2, np.inf))]
    downsized = shrunk(problem, smallest, constraints.deadlines_ps(target_ps) + constraints.tolerance_ps / 2)
    return problem.timed(np.concatenate([options.choices, downsized[None]]))


def _pareto_front(
    area_um2: Floats, lateness_ps: Floats, useful_ps: float, target_ps: float, tolerance_ps: float
) -> list[int]:
    """By rising area, the options that beat all smaller ones: from a lateness of `useful_ps` down to `target_ps`."""
    kept = []
    to_beat_ps = useful_ps
    for option in np.lexsort((lateness_ps, area_um2)).tolist():
        if lateness_ps[option] > to_beat_ps:
            continue
        kept.append(option)
        if lateness_ps[option] <= target_ps + tolerance_ps:
            break
        to_beat_ps = lateness_ps[option] - tolerance_ps
    return kept
