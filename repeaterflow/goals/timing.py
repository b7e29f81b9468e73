"""`--goal timing`: rounds of planning from the timer's slacks, building, and timing again."""

from dataclasses import dataclass, field, replace

import numpy as np

from repeaterflow.buffering.allocation import Allocation, Candidate, Terms
from repeaterflow.buffering.search import least_cost
from repeaterflow.buffering.slack_graph import Forecast
from repeaterflow.delay import gates as g
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.waves import Insertion, Proposal, build_in_waves
from repeaterflow.goals import net_entry
from repeaterflow.goals.candidates import BufferedSignal, CandidateNet
from repeaterflow.goals.guard import harm
from repeaterflow.goals.insertion import SITES_TAKEN, realise
from repeaterflow.goals.survey import Survey
from repeaterflow.model.design import Floats, Ints, Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.logic import Logic, driver_inputs, paths_of
from repeaterflow.progress import Progress
from repeaterflow.timer.corners import CornerTimers
from repeaterflow.timer.opensta import Timing
from repeaterflow.workers import mapped

MOST_ROUNDS = 5
ATTEMPTS = 7
ENOUGH_PROGRESS = 0.02  # of the lateness that is left; a round that wins less is the last
# In FO4 delays of total negative slack: what the smallest repeater must earn, and what a broken limit weighs.
REPEATER_EARNS = 0.5
FAULT_COSTS = 20.0
FAULT_COSTS_UNDER_BUDGET = 1.0
REBUILD_COSTS = 0.15
SLOWER_AT_MOST = 1.02
USABLE_SHARE = 0.7  # of the free area, as cells never fill the gaps exactly
# The softening of each step, as a share of the worst lateness.
FIRST_SOFTENING = (0.2, 0.15, 0.1, 0.07, 0.05, 0.035)
LATER_SOFTENING = (0.06, 0.035)


@dataclass
class _Snapshot:
    cost: float
    results: dict[int, BufferedSignal]
    timings: list[Timing]
    curve: list[tuple[float, float, float]] = field(default_factory=list)


class _Rounds:
    def __init__(
        self, journal: Journal, timers: CornerTimers, logic: Logic, surveyed: Survey, progress: Progress
    ) -> None:
        self.journal, self.timers, self.logic, self.surveyed, self.progress = journal, timers, logic, surveyed, progress
        self.circuit, self.cells = journal.circuit, journal.cells
        self.jobs: dict[int, CandidateNet] = {}
        self.candidates: dict[int, Candidate] = {}
        self.in_repair: set[int] = set()
        self.slew_costs: dict[tuple[str, str], float] = {}
        self.worst_weight = float(max(sum(ps < 0 for ps in timers.before[0].setup_ps.values()), 1))
        fo4_ps, budget_um2 = max(self.cells.fo4_ps, 1e-3), journal.area_left_um2
        price = REPEATER_EARNS * fo4_ps / max(float(self.cells.area_um2[: self.cells.usable].min()), 1e-9)
        per_fault = (FAULT_COSTS if budget_um2 == np.inf else FAULT_COSTS_UNDER_BUDGET) * fo4_ps
        self.terms = Terms(price * (1 if budget_um2 == np.inf else 8), price, per_fault, 0.0, budget_um2)
        # Where sites are scarce they are a budget too, or every net would count on the same few.
        self.terms.budget_um2 = min(budget_um2, USABLE_SHARE * journal.free_area_um2())

    def lateness(self, timing: Timing) -> float:
        return -timing.figures.setup_tns_ps - self.worst_weight * min(timing.figures.setup_worst_ps, 0.0)

    def snapshot(self) -> _Snapshot:
        timings, results = self.timers.after, self.journal.results
        faults = timings[0].figures.slew_violations + sum(self.faults(root) for root in self.in_repair)
        harmed = sum(len(harm(before, after)) for before, after in zip(self.timers.before, timings))
        cost = (
            self.lateness(timings[0])
            + self.terms.least_price * self.journal.area_um2
            + self.terms.per_fault * (faults + harmed)
        )
        return _Snapshot(cost, dict(results), timings)

    def faults(self, root: int) -> int:
        """Of capacitance, fanout and length; slews are the timer's to judge."""
        if root not in self.journal.results:
            return self.surveyed[root].other_violations
        return net_entry.timed(self.journal.results[root].signal.tree, self.cells.bank, 0.0, 0.0).violations

    def _slew_cost(self, pin: Pin) -> float:
        """What a ps of slew at the pin adds to its gate's delay; a typical gate stands in for ports and registers."""
        cell = self.circuit.pins.cell(pin[0])
        if cell is None or cell.is_sequential:
            return self.cells.slew_cost if cell else 0.0
        if (cell.name, pin[1]) not in self.slew_costs:
            outputs = (
                self.circuit.pins.driver((pin[0], p.name))[0] for p in cell.pins.values() if p.direction == "output"
            )
            load_ff = 6 * cell.pins[pin[1]].capacitance_ff if pin[1] in cell.pins else 0.0
            costs = [g.slew_cost(gate, 2 * self.cells.slew_ps, load_ff) for gate in outputs if gate is not None]
            self.slew_costs[cell.name, pin[1]] = max(costs, default=0.0)
        return self.slew_costs[cell.name, pin[1]]

    def _prepare(self, timing: Timing) -> None:
        """Makes jobs of the signals that are late, or nearly so, or that break a limit."""
        roots, near_ps = [], 2 * self.cells.fo4_ps if timing.figures.setup_worst_ps < 0 else -np.inf
        for position, root in enumerate(self.logic.roots):
            net, driver = self.surveyed[root], self.circuit.links.driver[root]
            if net.entry.status == "skipped" or driver is None:
                continue
            sinks = self.logic.sinks(position)
            if net.other_violations or not timing.slew_violations.keys().isdisjoint([driver, *sinks]):
                self.in_repair.add(root)
            slack_ps = min((timing.slack_ps.get(pin, np.inf) for pin in sinks), default=np.inf)
            if root in self.jobs:
                continue
            if root in self.in_repair or (slack_ps < near_ps and net.sink_gain_ps > 0):
                roots.append(root)
            elif slack_ps < 0:
                net.entry.reason = "it is too short to gain"
            else:
                net.entry.reason = "it meets timing and its limits"

        def job_of(root: int) -> CandidateNet | str:
            try:
                return self.journal.job(root)
            except UnusableNet as reason:
                return str(reason)

        for root, job in zip(roots, mapped(job_of, roots, self.journal.settings.jobs, batch=32)):
            if isinstance(job, str):
                self.surveyed[root].entry.status, self.surveyed[root].entry.reason = "skipped", job
            else:
                budget = "" if self.journal.settings.max_area is None else ": at the price that --max-area puts on it"
                self.jobs[root] = job
                self.surveyed[root].entry.reason = f"its repeaters would not earn their area{budget}"

    def _candidate(self, job: CandidateNet, timing: Timing) -> Candidate:
        tree, result = job.signal.tree, self.journal.results.get(job.root)
        inputs = [pin for pin in driver_inputs(self.circuit, job.root, through_only=False) if pin in timing.slew_ps]
        if inputs:
            tree.input_slew_ps = timing.slew_ps[min(inputs, key=lambda pin: timing.slack_ps.get(pin, np.inf))]
            if not result:
                # The net that feeds it will mostly get repeaters too, if its edge is very slow.
                tree.input_slew_ps = min(tree.input_slew_ps, 6 * self.cells.slew_ps)
        problem = self.journal.problem(job)
        choice = result.choice if result else problem.nothing()[0]
        seen_ps = max(timing.slew_ps.get(pin, 0.0) for pin in job.signal.sinks)
        if job.root in self.in_repair or seen_ps > 0.5 * problem.slew_limit_ps:
            modelled_ps = float(problem.timed(choice[None]).slew_ps.max())
            problem = problem.with_slew_scale(float(np.clip(seen_ps / max(modelled_ps, 1e-9), 0.7, 2.0)))
        costs = np.array([self._slew_cost(pin) for pin in job.signal.sinks])
        net = Candidate(self.logic.position[job.root], problem, costs, job.root in self.in_repair)
        net.start_from(choice)
        return net

    def plan(self, softening: tuple[float, ...]) -> tuple[Allocation, float] | None:
        timing = self.timers.after[0]
        self._prepare(timing)
        for root, job in self.jobs.items():
            known = self.candidates.get(root)
            if not known or not known.is_barren or root in self.in_repair:
                self.candidates[root] = self._candidate(job, timing)
        nets = sorted(self.candidates.values(), key=lambda net: net.position)
        if not nets:
            return None
        forecast = Forecast(paths_of(self.logic, timing.slack_ps, timing.setup_ps), self.worst_weight)
        jobs = self.journal.settings.jobs
        allocation = Allocation(forecast, nets, self.terms, lambda work, items: mapped(work, items, jobs, batch=8))
        for step, share in enumerate(softening, 1):
            soft_ps = max(-share * forecast.slacks_ps()[0], self.cells.fo4_ps / 8, 1e-2)
            allocation.grow_pools(soft_ps)
            allocation.choose(soft_ps, final=step == len(softening))
        return allocation, soft_ps

    def _build(self, net: Candidate, weights: Floats, allotted_um2: float, earlier: BufferedSignal | None) -> Insertion:
        """What the net had in the last round comes back if the new choice, once built, is no better."""
        job, terms, offer = self.jobs[self.logic.roots[net.position]], self.terms, net.offer
        job = replace(job, banned=set(job.banned), failed_sites=set(job.failed_sites))
        planned_um2 = float(offer.area_um2[net.chosen])
        saved = net.saving(weights, terms, offer.delay_ps[net.chosen], offer.faults[net.chosen])
        # The forecast found the option worth its area, even where these weights, being only slopes, do not show it.
        price = min(terms.price, max(saved, 1e-9) / planned_um2 / 2)

        # The weights say little about a sink that is not critical yet, so a cleared limit could buy any slowness.
        slack_ps = np.array([self.timers.after[0].slack_ps.get(pin, np.inf) for pin in job.signal.sinks])
        last_ps, bare_ps, planned_ps = offer.delay_ps[[0, 1, net.chosen]]
        most_ps = SLOWER_AT_MOST * np.max([last_ps + slack_ps, bare_ps, planned_ps], axis=0) + self.cells.fo4_ps

        def value_of(result: BufferedSignal) -> float:
            after = net_entry.timed(result.signal.tree, self.cells.bank, net.problem.margin, net.problem.slew_scale)
            delay_ps = net.effective_ps(after.elmore_ps, after.delay50_ps, after.slew_ps)
            if (delay_ps > most_ps).any():
                return 0.0
            value = net.saving(weights, terms, delay_ps, net.faults(after.violations, after.excess))
            return float(value - price * result.area_um2)

        def worth(result: BufferedSignal) -> float | str:
            return value if (value := value_of(result)) > 0 else "with its real stubs it would not help"

        def replan(backoff: int) -> tuple[Ints, float] | None:
            problem = replace(self.journal.problem(job), slew_scale=net.problem.slew_scale, heed_fanout=not backoff)
            found = [
                least_cost(problem, weights + 1e-9, price * factor * 2**backoff, terms.per_fault)
                for factor in (1, 4, 16)
            ]
            fresh = net.rated(problem.timed(np.concatenate(found)))
            values = net.saving(weights, terms, fresh.delay_ps, fresh.faults) - price * fresh.area_um2
            values[fresh.area_um2 > min(allotted_um2, 2 * planned_um2)] = 0.0
            best = int(np.argmax(values))
            return (fresh.choices[best], float(values[best])) if fresh.area_um2[best] and values[best] > 0 else None

        plan: tuple[Ints, float] | None = offer.choices[net.chosen], saved - price * planned_um2
        if self.journal.lost_sites(
            job, offer.choices[net.chosen], net.problem.summed_stub_um(offer.choices)[net.chosen]
        ):
            plan = replan(0)
        result = realise(self.journal, job, *plan, replan, worth, ATTEMPTS) if plan else SITES_TAKEN
        if (
            earlier
            and earlier.area_um2 <= allotted_um2
            and (isinstance(result, str) or value_of(earlier) > value_of(result))
        ):
            self.journal.undo(job.root)
            if self.journal.redo(earlier):
                result = earlier
            elif not isinstance(result, str) and not self.journal.redo(result):
                result = SITES_TAKEN
        return Insertion(result, plan[1] if plan else 0.0, job.banned, job.failed_sites)

    def build(self, allocation: Allocation, soft_ps: float) -> bool:
        """Every net that changes starts again from its original wire. False if none changes."""
        moved = [net for net in allocation.nets if (net.offer.choices[net.chosen] != net.offer.choices[0]).any()]
        old = {root: self.journal.undo(root) for root in (self.logic.roots[net.position] for net in moved)}
        allocation.weigh_whole_step(2 * soft_ps)
        wanted = sorted(
            (net for net in moved if net.offer.area_um2[net.chosen]), key=lambda net: -allocation.merit(net)
        )
        queue = {self.logic.roots[net.position]: net for net in wanted}

        def attempt(root: int, allotted_um2: float) -> Insertion:
            return self._build(queue[root], allocation.weights(queue[root]), allotted_um2, old[root])

        orders = {
            root: Proposal(
                float(net.offer.area_um2[net.chosen]),
                self.jobs[root].spot(net.offer.choices[net.chosen], self.cells.area_um2),
            )
            for root, net in queue.items()
        }
        for root, outcome in build_in_waves(self.journal, orders, attempt, self.progress).items():
            self.jobs[root].banned, self.jobs[root].failed_sites = outcome.banned, outcome.failed_sites
            if isinstance(outcome.result, str):
                self.surveyed[root].entry.reason = outcome.result
        return bool(moved)

    def restore(self, best: _Snapshot) -> bool:
        """False where the journal then differs from what the snapshot's timings were taken on."""
        for root in [root for root, result in self.journal.results.items() if best.results.get(root) is not result]:
            self.journal.undo(root)
        self.timers.after = best.timings
        return all(
            [self.journal.redo(result) for root, result in best.results.items() if root not in self.journal.results]
        )  # noqa: C419


def close_timing(journal: Journal, timers: CornerTimers, logic: Logic, surveyed: Survey, progress: Progress) -> None:
    """Leaves the best round on the journal, and its timings in `timers.after`."""
    if not journal.has_cells:
        for net in surveyed.values():
            net.entry.reason = net.entry.reason if net.entry.status == "skipped" else journal.why_no_cells
        return
    rounds, best = _Rounds(journal, timers, logic, surveyed, progress), None
    for number in range(1, MOST_ROUNDS + 1):
        progress.stage(f"Planning round {number}")
        planned = rounds.plan(FIRST_SOFTENING if number == 1 else LATER_SOFTENING)
        best = best or rounds.snapshot()
        enough = ENOUGH_PROGRESS * rounds.lateness(timers.after[0]) if number > 1 else 0.0
        if planned is None or planned[0].expected_gain() <= enough or not rounds.build(*planned):
            break
        progress.stage(f"Timing round {number}")
        timers.time(journal)
        now = rounds.snapshot()
        won, left = best.cost - now.cost, rounds.lateness(now.timings[0])
        if won > 0:
            best, now.curve = now, planned[0].slack_against_area(planned[1])
        if number > 1 and won < ENOUGH_PROGRESS * left + rounds.terms.per_fault:
            break
        rounds.terms.per_rebuild = REBUILD_COSTS * journal.cells.fo4_ps
    assert best
    if not rounds.restore(best):
        timers.time(journal)
    timers.slack_against_area = best.curve
    for root in journal.results:
        surveyed[root].entry.reason = (
            "repeaters clear its limits" if root in rounds.in_repair else "repeaters improve the design's slack"
        )
