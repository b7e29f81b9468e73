"""Shares repeaters among the nets of a design so that its slack is best for their area.

Each net has a pool of options. The search proposes new ones from the weights that the slack forecast gives its sinks;
the forecast then picks among all the pools. The two take turns while the softening of the maxima is cooled.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from repeaterflow.buffering import search_kernel as k
from repeaterflow.buffering.search import Options, Problem, least_cost
from repeaterflow.buffering.slack_graph import Forecast, Pool
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import NO_GATE

POOL_SIZE = 40
MOST_NEIGHBOURS = 16
SWEEPS = 4
# A gate's delay grows ever more slowly with its input slew: half as fast at this many typical slews as at none.
SLEW_KNEE = 5.0
PRICE_STEP = 1.25
LOW_PRICE, HIGH_PRICE = 0.4, 3.0
BARREN_REACH = 2.0  # under 1 / LOW_PRICE, so that a net is searched again before a repeater could pay on it


def effective_ps(elmore_ps: Floats, delay50_ps: Floats, slew_ps: Floats, slew_cost: Floats, usual_ps: float) -> Floats:
    """Each sink's delay, with what its slew costs the next gate. `usual_ps` is the library's typical slew.

    Timers put a resistive wire between its 50% delay and its Elmore delay, depending on their model.
    """
    knee_ps = max(SLEW_KNEE * usual_ps, 1e-9)
    return (elmore_ps + delay50_ps) / 2 + slew_cost * 1.5 * knee_ps * np.log1p(slew_ps / knee_ps)


@dataclass
class Offer:
    """Options of one net, a row each."""

    choices: Ints
    area_um2: Floats
    delay_ps: Floats  # by sink, with what its slew costs the next gate
    faults: Floats  # limits broken, with a share for coming near

    def taken(self, rows: Sequence[int] | Ints) -> "Offer":
        return Offer(self.choices[rows], self.area_um2[rows], self.delay_ps[rows], self.faults[rows])

    def joined(self, other: "Offer") -> "Offer":
        return Offer(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values())))


@dataclass
class Candidate:
    """A net that may change. Option 0 is what the timer last saw, and option 1 is no repeater at all."""

    position: int
    problem: Problem
    slew_cost: Floats  # by sink
    in_repair: bool  # it broke a limit, so it is to end a margin below its limits
    offer: Offer = field(init=False)
    chosen: int = 0
    barren_to: float = 0.0  # the most weight per price at which the search found no use for a repeater

    @property
    def is_barren(self) -> bool:
        return len(self.offer.area_um2) == 2 and not self.offer.area_um2[0] and not self.in_repair

    def faults(self, violations: Any, excess: Any) -> Any:
        return violations + (np.minimum(excess, 1.0) + 0.1 * excess if self.in_repair else 0.0)

    def effective_ps(self, elmore_ps: Floats, delay50_ps: Floats, slew_ps: Floats) -> Floats:
        return effective_ps(elmore_ps, delay50_ps, slew_ps, self.slew_cost, self.problem.cells.slew_ps)

    def saving(self, weights: Floats, terms: "Terms", delay_ps: Floats, faults: Any) -> Any:
        """Against having no repeaters, and apart from area."""
        return (self.offer.delay_ps[1] - delay_ps) @ weights + terms.per_fault * (self.offer.faults[1] - faults)

    def rated(self, options: Options) -> Offer:
        faults = self.faults(options.violations, options.excess)
        return Offer(
            options.choices,
            options.area_um2,
            self.effective_ps(options.elmore_ps, options.delay50_ps, options.slew_ps),
            faults,
        )

    def start_from(self, choice: Ints) -> None:
        self.offer, self.chosen = self.rated(self.problem.timed(np.stack([choice, self.problem.nothing()[0]]))), 0


@dataclass
class Terms:
    """What things cost, in ps of total negative slack."""

    price: float  # per um2
    least_price: float  # what area costs even under a budget that is not used up
    per_fault: float
    per_rebuild: float
    budget_um2: float


def _neighbours(problem: Problem, choice: Ints, turn: int) -> Ints:
    """The choice with one buffer left out, or one repeater a size up or down."""
    lines, variants = problem.lines[: problem.cells.usable], []
    for node in np.flatnonzero(choice != NO_GATE).tolist():
        line = lines[choice[node]]
        alike = np.flatnonzero(
            (lines[:, k.FLIPS] == line[k.FLIPS]) & np.isfinite(problem.stub_um[problem.place_of[node]])
        )
        by_size = alike[np.lexsort((lines[alike, k.KOHM], lines[alike, k.CELL_UM2]))].tolist()
        at = by_size.index(choice[node]) if choice[node] in by_size else -2
        cells = (
            by_size[max(at - 1, 0) : max(at, 0)]
            + by_size[at + 1 : at + 2 if at >= 0 else 0]
            + ([] if line[k.FLIPS] else [NO_GATE])
        )
        variants += [(node, cell) for cell in cells]
    variants = variants[turn % (stride := 1 + len(variants) // MOST_NEIGHBOURS) :: stride]
    result = np.repeat(choice[None], len(variants), axis=0)
    for row, (node, cell) in enumerate(variants):
        result[row, node] = cell
    return result


def propose(net: Candidate, weights: Floats, terms: Terms, turn: int) -> Offer:
    """The weights hold only for small changes, so a second price is tried too, and steps from the present choice."""
    weights = weights + 1e-3 * weights.mean() + 1e-9
    found = [least_cost(net.problem, weights, terms.price * (LOW_PRICE if net.is_barren else 1.0), terms.per_fault)]
    if net.is_barren and (found[0] == NO_GATE).all():
        return net.offer.taken([])
    second = 1.0 if net.is_barren else (HIGH_PRICE, LOW_PRICE)[turn % 2]
    found.append(least_cost(net.problem, weights, terms.price * second, terms.per_fault))
    found.append(_neighbours(net.problem, net.offer.choices[net.chosen], turn))
    seen = {choice.tobytes() for choice in net.offer.choices}
    fresh = [choice for choice in np.concatenate(found) if (key := choice.tobytes()) not in seen and not seen.add(key)]  # type: ignore[func-returns-value]
    return net.rated(net.problem.timed(np.array(fresh))) if fresh else net.offer.taken([])


def _pool(nets: list[Candidate], terms: Terms) -> tuple[Pool, Ints]:
    counts = [len(net.offer.area_um2) for net in nets]
    start = np.cumsum([0, *counts]).astype(np.int32)
    sizes = np.repeat([net.offer.delay_ps.shape[1] for net in nets], counts)
    cost = terms.per_fault * np.concatenate([net.offer.faults for net in nets]) + terms.per_rebuild
    cost[start[:-1]] -= terms.per_rebuild
    cost[start[:-1] + 1] -= terms.per_rebuild
    pool = Pool(
        np.array([net.position for net in nets], np.int32),
        start,
        (np.cumsum(sizes) - sizes).astype(np.int32),
        np.concatenate([(net.offer.delay_ps - net.offer.delay_ps[0]).ravel() for net in nets]),
        np.concatenate([net.offer.area_um2 for net in nets]),
        cost,
    )
    return pool, (start[:-1] + [net.chosen for net in nets]).astype(np.int32)


class Allocation:
    """`run_all` maps a function over nets, on several processes if it likes."""

    def __init__(
        self,
        forecast: Forecast,
        nets: list[Candidate],
        terms: Terms,
        run_all: Callable[[Callable[[int], Offer], list[int]], list[Offer]],
    ) -> None:
        self.forecast, self.nets, self.terms, self._run_all, self._turn = forecast, nets, terms, run_all, 0

    @property
    def area_um2(self) -> float:
        return float(sum(net.offer.area_um2[net.chosen] for net in self.nets))

    def weights(self, net: Candidate) -> Floats:
        starts = self.forecast.paths.slot_start
        return self.forecast.weight[starts[net.position] : starts[net.position + 1]]

    def weigh_whole_step(self, soft_ps: float) -> None:
        """A net that the choice has fixed has no weight left, so each gets the mean of its weights before and after."""
        chosen_ps = self.forecast.change_ps
        self.forecast.change_ps = np.zeros_like(chosen_ps)
        self.forecast.update(soft_ps)
        before = self.forecast.weight.copy()
        self.forecast.change_ps = chosen_ps
        self.forecast.update(soft_ps)
        self.forecast.weight[:] = (self.forecast.weight + before) / 2

    def expected_gain(self) -> float:
        """Of the whole choice, over what the timer last saw."""
        chosen_ps, costs = self.forecast.change_ps, []
        for change_ps in (np.zeros_like(chosen_ps), chosen_ps):
            self.forecast.change_ps = change_ps
            worst_ps, total_ps = self.forecast.slacks_ps()
            costs.append(-total_ps - float(self.forecast.worst_weight) * worst_ps)
        own = (
            self.terms.least_price * net.offer.area_um2 + self.terms.per_fault * net.offer.faults for net in self.nets
        )
        return costs[0] - costs[1] + sum(float(cost[0] - cost[net.chosen]) for cost, net in zip(own, self.nets))

    def merit(self, net: Candidate) -> float:
        return float(
            net.saving(self.weights(net), self.terms, net.offer.delay_ps[net.chosen], net.offer.faults[net.chosen])
        )

    def _worth_a_search(self, net: Candidate, least_um2: float) -> bool:
        offer = net.offer
        if net.is_barren and self.weights(net).sum() / self.terms.price < BARREN_REACH * net.barren_to:
            return False
        at_stake = float(self.weights(net) @ offer.delay_ps[net.chosen])
        return bool(
            offer.area_um2[net.chosen] or offer.faults[net.chosen] or at_stake > 2 * self.terms.price * least_um2
        )

    def grow_pools(self, soft_ps: float) -> None:
        self.forecast.update(soft_ps)
        self._turn += 1
        cells = self.nets[0].problem.cells
        least_um2 = float(cells.area_um2[: cells.usable].min())
        active = [index for index, net in enumerate(self.nets) if self._worth_a_search(net, least_um2)]
        offers = self._run_all(
            lambda i: propose(self.nets[i], self.weights(self.nets[i]), self.terms, self._turn), active
        )
        for index, fresh in zip(active, offers):
            net = self.nets[index]
            offer = net.offer.joined(fresh)
            if len(offer.area_um2) > POOL_SIZE:
                cost = (
                    offer.delay_ps @ self.weights(net)
                    + self.terms.price * offer.area_um2
                    + self.terms.per_fault * offer.faults
                )
                cost[[0, 1, net.chosen]] = -np.inf
                kept = np.sort(np.argsort(cost, kind="stable")[:POOL_SIZE]).tolist()
                offer, net.chosen = offer.taken(kept), kept.index(net.chosen)
            net.offer = offer
            net.barren_to = float(self.weights(net).sum()) / self.terms.price

    def choose(self, soft_ps: float, *, final: bool = False) -> None:
        """Under a budget the price follows the area. A `final` choice keeps within the budget, and fills it."""
        terms, (pool, chosen) = self.terms, _pool(self.nets, self.terms)

        def spare_um2() -> float:
            return terms.budget_um2 - float(pool.area_um2[chosen].sum())

        def settle(price: float, capped: bool) -> None:
            for _ in range(SWEEPS):
                if not self.forecast.improve(pool, chosen, soft_ps, price, spare_um2() if capped else np.inf):
                    break

        settle(terms.price, False)
        if terms.budget_um2 < np.inf:
            while spare_um2() > 0 and terms.price > terms.least_price:
                terms.price = max(terms.price / PRICE_STEP, terms.least_price)
                settle(terms.price, False)
            while spare_um2() < 0:
                terms.price *= PRICE_STEP ** (0.5 if terms.price < 1e4 * terms.least_price else 8)
                settle(terms.price, False)
            for step in range(1, 9) if final else ():
                settle(max(terms.price / PRICE_STEP**step, terms.least_price), True)
        for net, option in zip(self.nets, (chosen - pool.start[:-1]).tolist()):
            net.chosen = option
