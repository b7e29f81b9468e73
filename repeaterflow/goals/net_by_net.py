"""Plans every net for a goal of its own, builds the plans, and gives those that fail another chance."""

import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from repeaterflow.buffering.budget import NOTHING, spend
from repeaterflow.buffering.fastest import Plan
from repeaterflow.buffering.search import Problem
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.waves import Insertion, Proposal, build_in_waves
from repeaterflow.goals import net_entry
from repeaterflow.goals.candidates import BufferedSignal, CandidateNet
from repeaterflow.goals.delay import DelayGoal, Goal
from repeaterflow.goals.exchange import MOST_NETS, exchange
from repeaterflow.goals.insertion import MOST_ATTEMPTS, SITES_TAKEN, realise
from repeaterflow.goals.survey import Survey, SurveyedNet
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import UnusableNet
from repeaterflow.progress import Progress
from repeaterflow.workers import mapped, return_free_memory, side_by_side

NO_SITE = "there is no free site near its wire"
OVER_BUDGET = "the area budget gains more on other nets"
PLAIN_SHARE = 0.88  # of the gain: what a plan without inverters must keep to be preferred in a retry
MANY_FAILURES, FEW_MORE, SECOND_CHANCES = 0.15, 0.015, 3
SPARE_ATTEMPTS = 300  # shared among the nets: with only a few, trying hard costs little


@dataclass(slots=True)
class _Planned:
    root: int
    plan: Plan | None = None
    reason: str = ""
    # A job as bytes takes a tenth of the memory, which matters with many thousands waiting.
    packed_job: bytes = b""
    stub_um: Floats | None = None  # summed, by point of the plan
    spot: tuple[int, int] = (0, 0)

    @property
    def key(self) -> tuple[int, bytes]:
        return self.root, self.plan.choices[-1:].tobytes() if self.plan else b""


def _plan(journal: Journal, goal: Goal, root: int, job_of: Callable[[int], CandidateNet]) -> _Planned:
    try:
        job = job_of(root)
    except UnusableNet as reason:
        return _Planned(root, None, str(reason))
    problem = journal.problem(job)
    plan, reason_text = goal.plan(job, problem)
    if not len(plan.choices):
        return _Planned(root, plan, reason_text if np.isfinite(problem.stub_um).any() else NO_SITE)
    spot = job.spot(plan.choices[-1], journal.cells.area_um2)
    return _Planned(root, plan, OVER_BUDGET, pickle.dumps(job), problem.summed_stub_um(plan.choices), spot)


def _build(
    journal: Journal,
    goal: Goal,
    net: SurveyedNet,
    planned: _Planned,
    plan: Plan,
    point: int,
    allotted_um2: float,
    least_attempts: int,
) -> Insertion:
    """The promise is that of the plan on the sites that were still free."""
    assert planned.stub_um is not None
    job = pickle.loads(planned.packed_job)
    bare = Problem(job.signal.tree, journal.cells, job.places[:0], np.zeros((0, 0)), margin=journal.margin)

    def replan(backoff: int) -> tuple[Ints, float] | None:
        problem = replace(journal.problem(job), heed_fanout=not backoff)
        fresh, _ = goal.plan(job, problem)
        if job.banned and len(fresh.choices) and problem.inverts(fresh.choices[-1]):
            # Wiring has proved hard here, and a buffer needs half the seats and stubs of an inverter pair.
            plain, _ = goal.plan(job, problem.without_inverters())
            if len(plain.choices) and plain.gain_ps[-1] > PLAIN_SHARE * fresh.gain_ps[-1]:
                fresh = min(fresh, plain, key=lambda plan: int((plan.choices[-1] != NO_GATE).sum()))
        fitting = np.flatnonzero(fresh.area_um2 <= allotted_um2)
        if not len(fitting):
            return None
        modest = fitting[fresh.area_um2[fitting] <= fresh.area_um2[fitting[-1]] * 0.7**backoff]
        taken = modest[-1] if len(modest) else fitting[0]
        return fresh.choices[taken], float(fresh.gain_ps[taken])

    first: tuple[Ints, float] | None = plan.choices[point], float(plan.gain_ps[point])
    if journal.lost_sites(job, plan.choices[point], planned.stub_um[point]):
        first = replan(0)
    if first is None:
        return Insertion(SITES_TAKEN, 0.0, job.banned, job.failed_sites)
    result = realise(
        journal,
        job,
        *first,
        replan,
        lambda built: goal.worth(net, bare, plan, built),
        max(goal.attempts(first[1]), least_attempts),
    )
    return Insertion(result, first[1], job.banned, job.failed_sites)


def _plan_all(
    journal: Journal, goal: Goal, roots: list[int], job_of: Callable[[int], CandidateNet], progress: Progress
) -> list[_Planned]:
    progress.stage("Planning repeaters", len(roots))
    return mapped(
        lambda root: _plan(journal, goal, root, job_of), roots, journal.settings.jobs, batch=4, advance=progress.advance
    )


def _build_all(
    journal: Journal, goal: Goal, surveyed: Survey, everything: list[_Planned], progress: Progress
) -> dict[int, Insertion]:
    plans = [(planned, planned.plan) for planned in everything if planned.plan and len(planned.plan.choices)]
    points = spend([(plan.area_um2, plan.gain_ps) for _, plan in plans], journal.area_left_um2)
    queue = {planned.root: (planned, plan, point) for (planned, plan), point in zip(plans, points) if point != NOTHING}
    by_gain = sorted(queue.values(), key=lambda item: -item[1].gain_ps[item[2]])
    orders = {planned.root: Proposal(float(plan.area_um2[point]), planned.spot) for planned, plan, point in by_gain}
    # Nets that have their repeaters count too, or a run on the output would try harder than this one, and add more.
    sharing = len(queue) + len(journal.results) + journal.circuit.split_signals
    least_attempts = min(SPARE_ATTEMPTS // max(sharing, 1), 2 * MOST_ATTEMPTS)
    return build_in_waves(
        journal,
        orders,
        lambda root, um2: _build(journal, goal, surveyed[root], *queue[root], um2, least_attempts),
        progress,
    )


def _failed(outcomes: dict[int, Insertion]) -> list[int]:
    return [root for root, outcome in outcomes.items() if isinstance(outcome.result, str)]


def _many_failed(outcomes: dict[int, Insertion]) -> bool:
    return len(_failed(outcomes)) > MANY_FAILURES * len(outcomes)


def _try_again(
    journal: Journal,
    goal: Goal,
    surveyed: Survey,
    everything: list[_Planned],
    outcomes: dict[int, Insertion],
    progress: Progress,
) -> None:
    """Plans the nets that came away empty for the sites that are left, as a second run would do."""
    first = {planned.root: planned for planned in everything if planned.root in outcomes}

    def job_of(root: int) -> CandidateNet:
        job: CandidateNet = pickle.loads(first[root].packed_job)
        job.failed_sites = set(outcomes[root].failed_sites)
        return job

    def second_chances() -> None:
        tried = {planned.key for planned in first.values()}  # the same plan would only fail in the same way
        for _ in range(SECOND_CHANCES if _failed(outcomes) else 0):
            if isinstance(goal, DelayGoal):  # the limits goal may yet free seats, which a new list would lack
                journal.screen_seats()
            served = len(journal.results)
            plans = _plan_all(journal, goal, _failed(outcomes), job_of, progress)
            plans = [planned for planned in plans if planned.key not in tried]
            tried.update(planned.key for planned in plans)
            outcomes.update(_build_all(journal, goal, surveyed, plans, progress))
            if len(journal.results) <= (1 + FEW_MORE) * served:
                break

    def rebuild(root: int, least_ps: float) -> None:
        planned = _plan(journal, goal, root, job_of)
        if planned.plan and planned.plan.gain_ps.max(initial=0.0) > least_ps:
            _build_all(journal, goal, surveyed, [planned], Progress(False))

    if isinstance(goal, DelayGoal) and _many_failed(outcomes) and len(outcomes) <= MOST_NETS:
        progress.stage("Exchanging sites")
        wishes_ps = {root: float(planned.plan.gain_ps[-1]) for root, planned in first.items() if planned.plan}
        exchange(journal, wishes_ps, partial(_gain_ps, surveyed), rebuild)
        for root, outcome in outcomes.items():
            outcome.result = journal.results.get(root) or (
                outcome.result if isinstance(outcome.result, str) else SITES_TAKEN
            )
    second_chances()


def _gain_ps(surveyed: Survey, result: BufferedSignal) -> float:
    return surveyed[result.root].entry.delay_before_ps - result.after.worst_ps


def _unwired_gain_ps(wired: Journal, goal: Goal, surveyed: Survey, everything: list[_Planned]) -> float:
    journal = Journal(wired.circuit, wired.netlist, replace(wired.settings, route=False))
    if sum(bool(planned.packed_job) for planned in everything) <= MOST_NETS:
        # With so few, it matters that these plans left out the seats whose pins no via reaches.
        everything = _plan_all(journal, goal, [planned.root for planned in everything], journal.job, Progress(False))
    outcomes = _build_all(journal, goal, surveyed, everything, Progress(False))
    _try_again(journal, goal, surveyed, everything, outcomes, Progress(False))
    return sum(_gain_ps(surveyed, result) for result in journal.results.values())


def buffer_nets(journal: Journal, goal: Goal, surveyed: Survey, progress: Progress) -> float:
    """Plans all nets side by side, then builds them in the order of their gain. Returns the gain without wiring."""
    roots = []
    for root, net in surveyed.items():
        if net.entry.status != "skipped" and root not in journal.results:
            net.entry.reason = goal.pointless(net) if journal.has_cells else journal.why_no_cells
            if not net.entry.reason:
                roots.append(root)
    everything = _plan_all(journal, goal, roots, journal.job, progress)
    for planned in everything:
        entry = surveyed[planned.root].entry
        entry.reason = planned.reason
        if planned.plan is None:
            entry.status = "skipped"
        elif len(planned.plan.choices) and isinstance(goal, DelayGoal):
            entry.frontier = net_entry.frontier_of(planned.plan, entry.delay_before_ps)
    return_free_memory()
    outcomes = _build_all(journal, goal, surveyed, everything, progress)
    promised = sum(outcome.promised for outcome in outcomes.values())
    try_again = partial(_try_again, journal, goal, surveyed, everything, outcomes, progress)
    if isinstance(goal, DelayGoal) and journal.settings.route and _many_failed(outcomes):
        # The sites of a net that failed were promised again to the next, so the promises add up to too much.
        unwired = partial(_unwired_gain_ps, journal, goal, surveyed, everything)
        promised, _ = side_by_side(unwired, try_again, journal.settings.jobs)
    else:
        try_again()
    for root, outcome in outcomes.items():
        surveyed[root].entry.reason = outcome.result if isinstance(outcome.result, str) else goal.achieved
    return promised
