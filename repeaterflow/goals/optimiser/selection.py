"""Chooses one round's moves.

The targets and the forecast take turns. The forecast gives every sink a weight, the slope of the cost by its delay.
Each target that those weights make worth a look proposes moves. The forecast then picks a move for each target, with
all the others' moves in place. With each turn its maxima get less soft, so the effort gathers on the worst paths.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from repeaterflow.buffering.forecast import Forecast, Pool
from repeaterflow.goals.optimiser.candidates import Candidates
from repeaterflow.goals.optimiser.cost import Prices
from repeaterflow.goals.optimiser.targets import benefits_of, new_targets
from repeaterflow.goals.optimiser.trees import TreeKey
from repeaterflow.goals.optimiser.workspace import Round
from repeaterflow.model.design import Floats, Ints
from repeaterflow.workers import mapped

MOVES_KEPT = 24  # for each target
SWEEPS = 3
LEAST_SOFTNESS_FO4 = 0.04
PRICE_STEP = 1.4  # by which area gets dearer until the moves fit the budget
MOST_PRICE_STEPS = 60


@dataclass
class Selection:
    chosen: list[Candidates]  # those that make a move, the best first
    expected_gain_ps: float  # of the cost, at most: it is without the charges for touching cells
    is_short_of_area: bool  # the budget kept some moves out


def select(this_round: Round, prices: Prices, softness: tuple[float, ...], spare_um2: float) -> Selection:
    """There is a turn for each entry of `softness`, which is a share of each check's worst lateness."""
    workspace = this_round.workspace
    forecast = this_round.analysis.forecast(prices)
    cost_before_ps = forecast.cost_ps()
    by_target: dict[Hashable, Candidates] = {}
    looked_at: dict[TreeKey, float] = {}
    first_weight = forecast.weight
    scarcity = 1.0  # on the price of area
    for turn, share in enumerate(softness):
        softness_ps = _softness_ps(this_round, share)
        forecast.update(softness_ps)
        if turn == 0:
            first_weight = forecast.weight.copy()
        benefits = benefits_of(this_round, forecast.weight, prices)
        fresh = new_targets(this_round, benefits, forecast.weight, prices, by_target)
        by_target |= {key: Candidates(target) for key, target in fresh.items()}
        active = [each for key, each in by_target.items() if key in fresh or key in benefits or each.chosen]
        looked_at |= {key: benefit for key, benefit in benefits.items() if key in by_target and benefit < inf}
        scarce_prices = replace(prices, area_ps_per_um2=scarcity * prices.area_ps_per_um2)
        _propose(active, forecast.weight, scarce_prices, turn, workspace.repair.settings.jobs)
        with_moves = [candidates for candidates in by_target.values() if len(candidates.moves) > 1]
        with_moves.sort(key=lambda candidates: -_merit(this_round, candidates, None, first_weight, prices))
        scarcity = _choose(forecast, with_moves, softness_ps, prices, scarcity, spare_um2)

    for key, benefit in looked_at.items():
        if len(by_target[key].moves) == 1:
            workspace.unprofitable[key] = workspace.trees.version(key.root), benefit
    chosen = [candidates for candidates in by_target.values() if candidates.chosen]
    chosen.sort(key=lambda candidates: -_merit(this_round, candidates, candidates.chosen, first_weight, prices))
    gain_ps = cost_before_ps - forecast.cost_ps()
    for candidates in chosen:
        estimate = candidates.estimates.taken([candidates.chosen])
        gain_ps -= float(prices.area_ps_per_um2 * estimate.area_um2[0] + prices.violation_ps * estimate.violations[0])
    return Selection(chosen, gain_ps, is_short_of_area=scarcity > 1)


def _softness_ps(this_round: Round, share: float) -> Floats:
    """By check. Hold is sharp, as each of its endpoints is repaired in full."""
    softness_ps = []
    for check in this_round.analysis.checks:
        least_ps = LEAST_SOFTNESS_FO4 * check.fo4_ps
        is_sharp = check.is_hold or not check.is_objective
        softness_ps.append(least_ps if is_sharp else max(share * check.worst_late_ps, least_ps))
    return np.array(softness_ps)


def _propose(active: list[Candidates], weight: Floats, prices: Prices, turn: int, jobs: int | None) -> None:
    def proposals(candidates: Candidates) -> tuple:
        return candidates.target.propose(candidates.move, weight[:, candidates.target.slots], prices, turn)

    for candidates, (moves, estimates) in zip(active, mapped(proposals, active, jobs, batch=48)):
        candidates.add(moves, estimates, weight[:, candidates.target.slots], prices, MOVES_KEPT)


def _merit(this_round: Round, candidates: Candidates, move: int | None, weight: Floats, prices: Prices) -> float:
    """What a move saves, or else the best one, with some regard to its area. Scarce sites go to the first served."""
    costs_ps = candidates.estimates.costs_ps(weight[:, candidates.target.slots], prices)
    move = int(costs_ps.argmin()) if move is None else move
    area_um2 = max(candidates.estimates.area_um2[move], this_round.workspace.masters.buffer_um2)
    return float(-costs_ps[move] / area_um2**0.5)


def _choose(
    forecast: Forecast, groups: list[Candidates], softness_ps: Floats, prices: Prices, scarcity: float, spare_um2: float
) -> float:
    """Sets each group's `chosen`. Returns the factor on the price of area at which the moves fit `spare_um2`."""
    if not groups:
        return scarcity
    pool = _pool(groups, prices)
    first = pool.candidate_start[:-1]
    chosen = (first + [candidates.chosen for candidates in groups]).astype(np.int32)

    def left_um2() -> float:
        return spare_um2 - float(pool.area_um2[chosen].sum())

    def settle(factor: float, *, within_budget: bool) -> None:
        for _ in range(SWEEPS):
            room_um2 = left_um2() if within_budget else inf
            if not forecast.improve(pool, chosen, softness_ps, factor * prices.area_ps_per_um2, room_um2):
                break

    scarcity = max(scarcity / PRICE_STEP**2, 1.0)
    settle(scarcity, within_budget=False)
    for _ in range(MOST_PRICE_STEPS):
        if left_um2() >= 0:
            break
        scarcity *= PRICE_STEP
        settle(scarcity, within_budget=False)
    if scarcity > 1:  # what the last step has left over goes to the best of the moves that it drove out
        for factor in (scarcity / PRICE_STEP, scarcity**0.5, 1.0):
            settle(factor, within_budget=True)
    for candidates, move in zip(groups, (chosen - first).tolist()):
        candidates.chosen = move
    return scarcity


def _pool(groups: list[Candidates], prices: Prices) -> Pool:
    def starts(counts: list[int] | Ints) -> Ints:
        return np.append(0, np.cumsum(counts)).astype(np.int32)

    moves = [len(candidates.moves) for candidates in groups]
    changes_per_move = np.repeat([candidates.estimates.change_ps[0].size for candidates in groups], moves)
    return Pool(
        candidate_start=starts(moves),
        slot_start=starts([len(candidates.target.slots) for candidates in groups]),
        slots=np.concatenate([candidates.target.slots for candidates in groups]),
        change_start=starts(changes_per_move),
        change_ps=np.concatenate([candidates.estimates.change_ps.ravel() for candidates in groups]),
        area_um2=np.concatenate([candidates.estimates.area_um2 for candidates in groups]),
        other_cost_ps=np.concatenate([candidates.estimates.other_costs_ps(prices) for candidates in groups]),
    )
