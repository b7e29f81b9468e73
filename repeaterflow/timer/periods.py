"""The least clock periods at which a design meets setup, pulse width and minimum period.

A slack is piecewise linear in the period, with slopes that differ: 1 for a path of one cycle, 1/2 for one between
opposite edges, 0 at a latch that borrows time. So the timer is asked at periods that the secant method proposes and a
bracket keeps safe. That takes a few steps, and at worst some thirty; none of them reads a file again.

Clocks that a path joins keep the ratio of their periods, as any other ratio would bring their edges closer together.
Each such group has one factor on its periods, and the groups are searched one after another.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import ceil, inf

MET_PS = -1e-3  # a timer's sums in single precision leave less than this of a slack of exactly 0
MOST_DOUBLINGS = 8
SECANT_STEPS = 8  # after these, the bracket is halved
Factors = dict[str, float]  # on the periods of the SDC, by clock


@dataclass
class ClockSlacks:
    """The worst of the checks that a period can change."""

    setup_ps: dict[str, float]  # by the capturing clock
    pulse_ps: float = inf  # only known where it is negative

    @property
    def worst_ps(self) -> float:
        return min([self.pulse_ps, *self.setup_ps.values()])

    @property
    def is_met(self) -> bool:
        return self.worst_ps >= MET_PS


def worst_of(scenarios: Iterable[ClockSlacks]) -> ClockSlacks:
    worst = ClockSlacks({})
    for slacks in scenarios:
        worst.pulse_ps = min(worst.pulse_ps, slacks.pulse_ps)
        for clock, slack_ps in slacks.setup_ps.items():
            worst.setup_ps[clock] = min(slack_ps, worst.setup_ps.get(clock, inf))
    return worst


def clock_groups(clocks: Iterable[str], related: Iterable[tuple[str, str]]) -> list[list[str]]:
    import networkx as nx  # here, as it is slow to load and only `--goal fastest` comes this way

    graph: nx.Graph[str] = nx.Graph()
    graph.add_nodes_from(clocks)
    graph.add_edges_from(related)
    return sorted(sorted(group) for group in nx.connected_components(graph))


def least_factors(
    period_ps: dict[str, float], groups: list[list[str]], slacks_at: Callable[[Factors], ClockSlacks]
) -> tuple[Factors, list[str]] | None:
    """A factor for each clock of `period_ps`, and the clocks that time any path. None if no periods meet the checks."""
    factors = dict.fromkeys(period_ps, 1.0)
    for _ in range(MOST_DOUBLINGS):
        slacks = slacks_at(factors)
        if slacks.is_met:
            break
        factors = {clock: 2 * factor for clock, factor in factors.items()}
    else:
        return None
    in_use = []
    for group in groups:
        primary = [clock for clock in group if clock in period_ps]
        if primary and not slacks.setup_ps.keys().isdisjoint(group):
            factors = _least_for_group(period_ps, group, factors, slacks, slacks_at)
            in_use += primary
    return factors, in_use


def _least_for_group(
    period_ps: dict[str, float],
    group: list[str],
    met_factors: Factors,
    met_slacks: ClockSlacks,
    slacks_at: Callable[[Factors], ClockSlacks],
) -> Factors:
    """The group's quickest clock gets a whole number of ps: the checks are met at it, and fail at one less."""
    primary = [clock for clock in group if clock in period_ps]
    quickest = min(primary, key=period_ps.__getitem__)

    def factors_at(trial_ps: float) -> Factors:
        return met_factors | dict.fromkeys(primary, trial_ps / period_ps[quickest])

    def margin_ps(slacks: ClockSlacks) -> float:
        """Another group's slack would hide how much this one has to spare."""
        if not slacks.is_met:
            return slacks.worst_ps
        return max(min(slacks.setup_ps.get(clock, inf) for clock in group), 0.0)

    last_ps = met_factors[quickest] * period_ps[quickest]
    last_margin_ps = margin_ps(met_slacks)
    fails_at_ps = 0
    meets_at_ps = ceil(last_ps - 1e-2)
    slope = 1.0
    steps = 0
    while meets_at_ps - fails_at_ps > 1:
        trial_ps = (fails_at_ps + meets_at_ps) // 2
        if slope > 0 and steps < SECANT_STEPS:
            root_ps = last_ps - last_margin_ps / slope
            if fails_at_ps - 1 < root_ps < meets_at_ps + 1:
                trial_ps = min(max(ceil(root_ps), fails_at_ps + 1), meets_at_ps - 1)
        trial_margin_ps = margin_ps(slacks_at(factors_at(trial_ps)))
        if trial_margin_ps >= 0:
            meets_at_ps = trial_ps
        else:
            fails_at_ps = trial_ps
        slope = (trial_margin_ps - last_margin_ps) / (trial_ps - last_ps)
        last_ps = trial_ps
        last_margin_ps = trial_margin_ps
        steps += 1
    return factors_at(meets_at_ps)
