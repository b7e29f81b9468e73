"""`--goal timing`: rounds of planning from the timer's slacks, building, and timing again."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repeaterflow import effort
from repeaterflow.buffering.allocation import Allocation, Candidate, Terms
from repeaterflow.buffering.search import Problem, least_cost
from repeaterflow.buffering.slack_graph import Forecast
from repeaterflow.delay import gates as g
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.waves import Proposal, apply_in_waves
from repeaterflow.goals import net_entry
from repeaterflow.goals.candidates import CandidateNet
from repeaterflow.goals.guard import harm
from repeaterflow.goals.insertion import Insertion, insert, tree_now
from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Floats, Ints, Pin
from repeaterflow.model.rc_tree import NO_GATE, RcTree
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.logic import driver_inputs, paths_of
from repeaterflow.timer.opensta import Timing
from repeaterflow.workers import mapped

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
IMPROVED, NO_HELP = "repeaters improve the design's slack", "with its real stubs it would not help"


class _Buffered(NamedTuple):
    transaction: Transaction
    stubs_um: dict[int, tuple[int, float]]  # as in Insertion
    tree: RcTree


class _Snapshot(NamedTuple):
    cost: float
    buffered: dict[int, _Buffered]


class _Rounds:
    def __init__(self, repair: Repair, before: list[Timing]) -> None:
        self.repair, self.before, self.journal, self.planner = repair, before, repair.journal, repair.planner
        self.circuit, self.cells, self.logic, self.surveyed = (
            repair.circuit,
            repair.circuit.cells,
            repair.logic,
            repair.surveyed,
        )
        self.nets: dict[int, CandidateNet] = {}
        self.candidates: dict[int, Candidate] = {}
        self.buffered: dict[int, _Buffered] = {}
        self.in_repair: set[int] = set()
        self.slew_costs: dict[tuple[str, str], float] = {}
        self.worst_weight = float(max(sum(ps < 0 for ps in before[0].setup_ps.values()), 1))
        fo4_ps, budget_um2 = max(self.cells.fo4_ps, 1e-3), repair.budget_um2
        price = REPEATER_EARNS * fo4_ps / max(float(self.cells.area_um2[: self.cells.usable].min()), 1e-9)
        per_fault = (FAULT_COSTS if budget_um2 == np.inf else FAULT_COSTS_UNDER_BUDGET) * fo4_ps
        self.terms = Terms(price * (1 if budget_um2 == np.inf else 8), price, per_fault, 0.0, budget_um2)
        # Where sites are scarce they are a budget too, or every net would count on the same few.
        self.terms.budget_um2 = min(budget_um2, USABLE_SHARE * self.planner.free_area_um2())

    def lateness(self) -> float:
        figures = self.repair.time()[0].figures
        return -figures.setup_tns_ps - self.worst_weight * min(figures.setup_worst_ps, 0.0)

    def snapshot(self) -> _Snapshot:
        timings = self.repair.time()
        faults = timings[0].figures.slew_violations + sum(map(self.faults, self.in_repair))
        faults += sum(len(harm(before, after)) for before, after in zip(self.before, timings))
        cost = self.lateness() + self.terms.least_price * self.journal.area_um2 + self.terms.per_fault * faults
        return _Snapshot(cost, dict(self.buffered))

    def faults(self, root: int) -> int:
        """Of capacitance, fanout and length; slews are the timer's to judge."""
        if root not in self.buffered:
            return self.surveyed[root].other_violations
        return net_entry.timed(self.buffered[root].tree, self.cells.bank, 0.0, 0.0).violations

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
        """Makes candidates of the signals that are late, or nearly so, or that break a limit."""
        roots, near_ps = [], 2 * self.cells.fo4_ps if timing.figures.setup_worst_ps < 0 else -np.inf
        for position, root in enumerate(self.logic.roots):
            net, driver = self.surveyed[root], self.circuit.links.driver[root]
            if net.entry.status == "skipped" or driver is None:
                continue
            sinks = self.logic.sinks(position)
            if net.other_violations or not timing.slew_violations.keys().isdisjoint([driver, *sinks]):
                self.in_repair.add(root)
            slack_ps = min((timing.slack_ps.get(pin, np.inf) for pin in sinks), default=np.inf)
            if root in self.nets:
                continue
            if root in self.in_repair or (slack_ps < near_ps and net.sink_gain_ps > 0):
                roots.append(root)
            elif slack_ps < 0:
                net.entry.reason = "it is too short to gain"
            else:
                net.entry.reason = "it meets timing and its limits"

        def candidate(root: int) -> CandidateNet | str:
            try:
                return self.planner.candidate(root)
            except UnusableNet as reason:
                return str(reason)

        settings = self.repair.settings
        for root, found in zip(roots, mapped(candidate, roots, settings.jobs, batch=32)):
            if isinstance(found, str):
                self.surveyed[root].entry.status, self.surveyed[root].entry.reason = "skipped", found
            else:
                budget = "" if settings.max_area is None else ": at the price that --max-area puts on it"
                self.nets[root] = found
                self.surveyed[root].entry.reason = f"its repeaters would not earn their area{budget}"

    def _candidate(self, wire: CandidateNet, timing: Timing) -> Candidate:
        tree, held_um = wire.signal.tree, self.buffered[wire.root].stubs_um if wire.root in self.buffered else {}
        inputs = [pin for pin in driver_inputs(self.circuit, wire.root, through_only=False) if pin in timing.slew_ps]
        if inputs:
            tree.input_slew_ps = timing.slew_ps[min(inputs, key=lambda pin: timing.slack_ps.get(pin, np.inf))]
            if not held_um:
                # The net that feeds it will mostly get repeaters too, if its edge is very slow.
                tree.input_slew_ps = min(tree.input_slew_ps, 6 * self.cells.slew_ps)
        problem = self.planner.problem(wire, held_um)
        choice = np.full(len(tree.parent), NO_GATE, np.int32)
        choice[list(held_um)] = [cell for cell, _ in held_um.values()]
        seen_ps = max(timing.slew_ps.get(pin, 0.0) for pin in wire.signal.sinks)
        if wire.root in self.in_repair or seen_ps > 0.5 * problem.slew_limit_ps:
            modelled_ps = float(problem.timed(choice[None]).slew_ps.max())
            problem = problem.with_slew_scale(float(np.clip(seen_ps / max(modelled_ps, 1e-9), 0.7, 2.0)))
        costs = np.array([self._slew_cost(pin) for pin in wire.signal.sinks])
        net = Candidate(self.logic.position[wire.root], problem, costs, wire.root in self.in_repair)
        net.start_from(choice)
        return net

    def plan(self, softening: tuple[float, ...]) -> tuple[Allocation, float] | None:
        timing = self.repair.time()[0]
        self._prepare(timing)
        for root, wire in self.nets.items():
            known = self.candidates.get(root)
            if not known or not known.is_barren or root in self.in_repair:
                self.candidates[root] = self._candidate(wire, timing)
        nets = sorted(self.candidates.values(), key=lambda net: net.position)
        if not nets:
            return None
        forecast = Forecast(paths_of(self.logic, timing.slack_ps, timing.setup_ps), self.worst_weight)
        jobs = self.repair.settings.jobs
        allocation = Allocation(forecast, nets, self.terms, lambda work, items: mapped(work, items, jobs, batch=8))
        for step, share in enumerate(softening, 1):
            soft_ps = max(-share * forecast.slacks_ps()[0], self.cells.fo4_ps / 8, 1e-2)
            allocation.grow_pools(soft_ps)
            allocation.choose(soft_ps, final=step == len(softening))
        return allocation, soft_ps

    def _build(
        self, net: Candidate, weights: Floats, allotted_um2: float, earlier: _Buffered | None, timing: Timing
    ) -> tuple[Transaction | None, tuple[Insertion, RcTree | None]]:
        """What the net had in the last round comes back if the new choice, once built, is no better."""
        wire, terms, offer = self.nets[self.logic.roots[net.position]], self.terms, net.offer
        wire, planned_um2 = replace(wire), float(offer.area_um2[net.chosen])
        saved = net.saving(weights, terms, offer.delay_ps[net.chosen], offer.faults[net.chosen])
        # The forecast found the option worth its area, even where these weights, being only slopes, do not show it.
        price = min(terms.price, max(saved, 1e-9) / planned_um2 / 2)

        # The weights say little about a sink that is not critical yet, so a cleared limit could buy any slowness.
        slack_ps = np.array([timing.slack_ps.get(pin, np.inf) for pin in wire.signal.sinks])
        last_ps, bare_ps, planned_ps = offer.delay_ps[[0, 1, net.chosen]]
        most_ps = SLOWER_AT_MOST * np.max([last_ps + slack_ps, bare_ps, planned_ps], axis=0) + self.cells.fo4_ps

        def value_of(tree: RcTree, area_um2: float) -> float:
            after = net_entry.timed(tree, self.cells.bank, net.problem.margin, net.problem.slew_scale)
            delay_ps = net.effective_ps(after.elmore_ps, after.delay50_ps, after.slew_ps)
            value = net.saving(weights, terms, delay_ps, net.faults(after.violations, after.excess))
            return 0.0 if (delay_ps > most_ps).any() else float(value - price * area_um2)

        def replan(problem: Problem) -> Ints | None:
            problem = problem.with_slew_scale(net.problem.slew_scale)
            found = [least_cost(problem, weights + 1e-9, price * factor, terms.per_fault) for factor in (1, 4, 16)]
            fresh = net.rated(problem.timed(np.concatenate(found)))
            values = net.saving(weights, terms, fresh.delay_ps, fresh.faults) - price * fresh.area_um2
            values[fresh.area_um2 > min(allotted_um2, 2 * planned_um2)] = 0.0
            best = int(np.argmax(values))
            return fresh.choices[best] if fresh.area_um2[best] and values[best] > 0 else None

        choice = offer.choices[net.chosen]
        is_stale = self.planner.is_stale(wire, choice, net.problem.summed_stub_um(offer.choices)[net.chosen])
        built, notes = insert(
            self.repair,
            wire,
            replan(self.planner.problem(wire)) if is_stale else choice,
            replan,
            lambda *built: "" if value_of(*built) > 0 else NO_HELP,
        )
        tree = tree_now(self.repair, wire.root) if built else None
        if earlier and (earlier_um2 := earlier.transaction.area_um2) <= allotted_um2:
            if built and tree and value_of(earlier.tree, earlier_um2) <= value_of(tree, built.area_um2):
                return built, (notes, tree)
            gone = self.journal.undo(built) if built else []
            if self.journal.redo(earlier.transaction):
                return earlier.transaction, (Insertion("", notes.lessons, earlier.stubs_um), earlier.tree)
            all(map(self.journal.redo, gone))
        return built, (notes, tree)

    def build(self, allocation: Allocation, soft_ps: float) -> bool:
        """Every net that changes starts again from its original wire. False if none changes."""
        timing, repair = self.repair.time()[0], self.repair
        moved = [net for net in allocation.nets if (net.offer.choices[net.chosen] != net.offer.choices[0]).any()]
        old = {root: self.buffered.pop(root, None) for root in (self.logic.roots[net.position] for net in moved)}
        for buffered in filter(None, old.values()):
            self.journal.undo(buffered.transaction)
        allocation.weigh_whole_step(2 * soft_ps)
        wanted = sorted(
            (net for net in moved if net.offer.area_um2[net.chosen]), key=lambda net: -allocation.merit(net)
        )
        queue, proposals = {self.logic.roots[net.position]: net for net in wanted}, {}
        for root, net in queue.items():
            spot = self.nets[root].spot(net.offer.choices[net.chosen], self.cells.area_um2)
            proposals[root] = Proposal(float(net.offer.area_um2[net.chosen]), spot)

        def learn(root: int, notes: tuple[Insertion, RcTree | None]) -> None:
            self.nets[root].lessons = notes[0].lessons

        repair.progress.stage("Building repeaters", len(queue))
        done = apply_in_waves(
            self.journal,
            proposals,
            lambda root, um2: self._build(queue[root], allocation.weights(queue[root]), um2, old[root], timing),
            repair.budget_um2,
            repair.progress,
            learn,
        )
        for root, (built, (notes, tree)) in done.items():
            if built and tree:
                self.buffered[root] = _Buffered(built, notes.stubs_um, tree)
            else:
                self.surveyed[root].entry.reason = notes.reason
        return bool(moved)

    def restore(self, best: _Snapshot) -> None:
        kept = {buffered.transaction for buffered in best.buffered.values()}
        for transaction in self.journal.transactions:
            if transaction not in kept:
                self.journal.undo(transaction)
        for root, (transaction, *_) in best.buffered.items():
            if transaction in self.journal or self.journal.redo(transaction):
                self.surveyed[root].entry.reason = net_entry.CLEARED if root in self.in_repair else IMPROVED


def close_timing(repair: Repair) -> None:
    """Leaves the best round in the journal."""
    assert repair.timers
    if reason := repair.planner.why_no_cells:
        for net in repair.surveyed.values():
            net.entry.reason = net.entry.reason if net.entry.status == "skipped" else reason
        return
    rounds, best = _Rounds(repair, repair.timers.before), None
    for number in range(1, effort.TIMING_ROUNDS + 1):
        repair.progress.stage(f"Planning round {number}")
        planned = rounds.plan(FIRST_SOFTENING if number == 1 else LATER_SOFTENING)
        best = best or rounds.snapshot()
        enough = ENOUGH_PROGRESS * rounds.lateness() if number > 1 else 0.0
        if planned is None or planned[0].expected_gain() <= enough or not rounds.build(*planned):
            break
        repair.progress.stage(f"Timing round {number}")
        now = rounds.snapshot()
        if (won := best.cost - now.cost) > 0:
            best = now
        if number > 1 and won < ENOUGH_PROGRESS * rounds.lateness() + rounds.terms.per_fault:
            break
        rounds.terms.per_rebuild = REBUILD_COSTS * rounds.cells.fo4_ps
    assert best
    rounds.restore(best)
