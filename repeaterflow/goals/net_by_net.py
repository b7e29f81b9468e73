"""Plans every net for a goal of its own and builds the plans, in rounds while nets that came away empty can gain.

Each net is planned as if all free sites were its own. They are then served greedily, by gain over the square root of
area, and one whose sites have gone by its turn is planned again. So a net costs one to `effort.PLANS` + 1 searches and
builds in a round.
"""

import pickle
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from repeaterflow import effort
from repeaterflow.buffering.budget import NOTHING, spend
from repeaterflow.buffering.fastest import Plan
from repeaterflow.buffering.search import Problem
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.waves import Proposal, apply_in_waves
from repeaterflow.goals.build_history import BuildHistory
from repeaterflow.goals.candidates import CandidateNet
from repeaterflow.goals.insertion import insert
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.survey import SurveyedNet
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import RcTree
from repeaterflow.model.route import UnusableNet
from repeaterflow.workers import mapped, return_free_memory

OVER_BUDGET = "the area budget gains more on other nets"


class NetGoal(Protocol):
    achieved: str

    def pointless(self, net: SurveyedNet) -> str:
        """Why the net need not be planned, or ""."""

    def plan(self, root: int, problem: Problem) -> tuple[Plan, str]:
        """With the reason to give if the plan is empty."""

    def objection(self, root: int, problem: Problem, plan: Plan, built: RcTree, area_um2: float) -> str:
        """What is wrong with the net as it was built, or ""."""


@dataclass(slots=True)
class PlannedNet:
    root: int
    plan: Plan
    packed: bytes  # its CandidateNet, which as bytes takes a tenth of the memory; many thousands may be waiting
    stub_um: Floats  # summed, by point of the plan
    spot: tuple[int, int]
    promised: float = 0.0  # the gain of its choice on the sites that were free at its turn
    is_built: bool = False

    def candidate(self) -> CandidateNet:
        net: CandidateNet = pickle.loads(zlib.decompress(self.packed))
        return net


def plan_nets(repair: Repair, goal: NetGoal, roots: Iterable[int]) -> list[PlannedNet]:
    entries = {root: entry for root in roots if (entry := repair.surveyed[root].entry).status != "skipped"}
    for root, entry in entries.items():
        entry.reason = repair.planner.why_no_cells or goal.pointless(repair.surveyed[root])
    roots = [root for root, entry in entries.items() if not entry.reason]

    def planned(root: int) -> PlannedNet | UnusableNet | str:
        try:
            return _plan(repair, goal, repair.planner.candidate(root))
        except UnusableNet as reason:
            return reason

    repair.progress.stage("Planning repeaters", len(roots))
    answers = mapped(planned, roots, repair.settings.jobs, batch=4, advance=repair.progress.advance)
    for root, answer in zip(roots, answers):
        entries[root].reason = OVER_BUDGET if isinstance(answer, PlannedNet) else str(answer)
        entries[root].status = "skipped" if isinstance(answer, UnusableNet) else "unchanged"
    return_free_memory()
    return [answer for answer in answers if isinstance(answer, PlannedNet)]


def build_in_rounds(repair: Repair, goal: NetGoal, planned: list[PlannedNet]) -> None:
    """Each later round plans the nets that came away empty for the sites that are left, as a second run would."""
    for round_number in range(effort.ROUNDS):
        if round_number > 0:
            repair.planner.screen_seats()
            fresh = mapped(partial(_planned_again, repair, goal), planned, repair.settings.jobs, batch=4)
            # The same plan would only fail in the same way.
            pairs = [(old.plan.choices[-1], new) for old, new in zip(planned, fresh) if new]
            planned = [new for old, new in pairs if (old != new.plan.choices[-1]).any()]
        planned = [net for net in _build(repair, goal, planned) if not net.is_built]
        if not planned:
            break


def rebuild(repair: Repair, goal: NetGoal, net: PlannedNet, least_gain: float) -> None:
    """Plans a net that has no repeaters for the sites that are free, and builds it if that promises enough."""
    if (fresh := _planned_again(repair, goal, net)) and fresh.plan.gain_ps[-1] > least_gain:
        _build(repair, goal, [fresh])


def _planned_again(repair: Repair, goal: NetGoal, net: PlannedNet) -> PlannedNet | None:
    fresh = _plan(repair, goal, net.candidate())
    return fresh if isinstance(fresh, PlannedNet) else None


def _plan(repair: Repair, goal: NetGoal, net: CandidateNet) -> PlannedNet | str:
    problem = repair.planner.problem(net)
    plan, reason = goal.plan(net.root, problem)
    if not len(plan.choices):
        has_sites = np.isfinite(problem.stub_um).any() and not repair.journal.layout.islands.lacking.get(net.root)
        return reason if has_sites else repair.planner.why_no_site(net.root)
    spot = net.spot(plan.choices[-1], problem.cells.area_um2)
    packed = zlib.compress(pickle.dumps(net), 1)
    return PlannedNet(net.root, plan, packed, problem.summed_stub_um(plan.choices), spot)


class _Outcome(NamedTuple):
    reason: str  # why the net got no repeaters, or ""
    promised: float
    history: BuildHistory


def _build(repair: Repair, goal: NetGoal, planned: list[PlannedNet]) -> list[PlannedNet]:
    """Those that the budget reaches."""
    journal = repair.journal
    points = spend([(net.plan.area_um2, net.plan.gain_ps) for net in planned], repair.budget_um2 - journal.area_um2)
    chosen = [(net, point) for net, point in zip(planned, points) if point != NOTHING]
    chosen.sort(key=lambda each: -_priority(*each))
    queue = {net.root: (net, point) for net, point in chosen}
    histories: dict[int, BuildHistory] = {}  # of the nets that clashed

    def attempt(root: int, allotted_um2: float) -> tuple[Transaction | None, _Outcome]:
        return _attempt(repair, goal, *queue[root], histories.get(root) or BuildHistory(), allotted_um2)

    def learn(root: int, outcome: _Outcome) -> None:
        histories[root] = outcome.history

    repair.progress.stage("Building repeaters", len(queue))
    proposals = {root: Proposal(float(net.plan.area_um2[point]), net.spot) for root, (net, point) in queue.items()}
    done = apply_in_waves(journal, proposals, attempt, repair.budget_um2, repair.progress, learn)
    for root, (built, outcome) in done.items():
        net, _ = queue[root]
        net.promised = outcome.promised
        net.is_built = built is not None
        repair.surveyed[root].entry.reason = outcome.reason or goal.achieved
    return [net for net, _ in queue.values()]


def _priority(net: PlannedNet, point: int) -> float:
    return float(net.plan.gain_ps[point] / net.plan.area_um2[point] ** 0.5)


def _attempt(
    repair: Repair, goal: NetGoal, planned: PlannedNet, point: int, history: BuildHistory, allotted_um2: float
) -> tuple[Transaction | None, _Outcome]:
    """Builds that point of the net's plan, or what is left of it."""
    planner = repair.planner
    net = planned.candidate()
    net.history = history
    unbuffered = Problem(net.signal.tree, planner.cells, net.places[:0], np.zeros((0, 0)), margin=planner.margin)
    promises_ps: list[float] = []

    def best_within(plan: Plan, most_um2: float) -> Ints | None:
        fitting = np.flatnonzero(plan.area_um2 <= most_um2)
        if not len(fitting):
            return None
        promises_ps.append(float(plan.gain_ps[fitting[-1]]))
        choice: Ints = plan.choices[fitting[-1]]
        return choice

    def replan(problem: Problem) -> Ints | None:
        plan, _ = goal.plan(net.root, problem)
        return best_within(plan, allotted_um2)

    if planner.is_stale(net, planned.plan.choices[point], planned.stub_um[point]):
        choice = replan(planner.problem(net))
    else:
        choice = best_within(planned.plan, planned.plan.area_um2[point])
    built = insert(repair, net, choice, replan, partial(goal.objection, net.root, unbuffered, planned.plan))
    promised = promises_ps[0] if promises_ps else 0.0
    if isinstance(built, str):
        return None, _Outcome(built, promised, history)
    return built, _Outcome("", promised, history)
