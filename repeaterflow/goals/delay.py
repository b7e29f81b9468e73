"""`--goal delay` on a routed design: each net as fast as its repeaters can make it.

`buffering/fastest.py` plans each net, and `net_by_net.py` builds the plans. Where a few nets compete for few sites, a
local search follows: pairs of nets are built in the other order, up to `effort.EXCHANGES` times.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import replace
from itertools import islice

import numpy as np

from repeaterflow import effort
from repeaterflow.buffering.fastest import Aim, Plan, plan_fastest
from repeaterflow.buffering.search import FINE, QUICK, Problem
from repeaterflow.delay.evaluate import DRIVEN_FANOUT, DRIVEN_FF, evaluate
from repeaterflow.delay.gates import DELAY_RISE, MAX_FANOUT, SLEW_RISE
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.signals import signal_now
from repeaterflow.goals import net_entry
from repeaterflow.goals.insertion import SITES_TAKEN
from repeaterflow.goals.net_by_net import PlannedNet, build_in_rounds, plan_nets, rebuild
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.survey import SurveyedNet
from repeaterflow.model.rc_tree import NO_GATE, RcTree
from repeaterflow.progress import Progress
from repeaterflow.workers import return_free_memory

# The SPEF's lumps and their spread along the route give slightly different delays; this much is no slowing down.
MODEL_NOISE = 0.01
FINE_NODES = 400
# Were repeaters free, the last few percent on a net with many sinks would take dozens, each a cut in the route.
REPEATER_COST_SHARE = 0.2
POOR_SHARE = 0.55  # of what its area promised: a net that gains less is refused
MANY_FAILURES = 0.15
WEAKER = 8
FEW_NETS = 64  # with more, single sites matter little


class DelayGoal:
    achieved = "repeaters make it faster"

    def __init__(self, repair: Repair) -> None:
        settings = repair.settings
        self.surveyed = repair.surveyed
        self.circuit = repair.circuit
        self.cells = repair.circuit.cells
        self.margin = settings.margin / 100
        cost_share = REPEATER_COST_SHARE if settings.within else 0.0
        self.aim = Aim(settings.within / 100, settings.min_gain, QUICK, settings.max_area is not None, cost_share)

    def pointless(self, net: SurveyedNet) -> str:
        least_ps = self.aim.least_gain_ps(self.cells.fo4_ps, net.entry.delay_before_ps)
        if net.most_gain_ps < max(least_ps, 1e-9):
            most_ps = max(net.most_gain_ps, 0.0)
            return f"it is too short to gain: at most {most_ps:.1f} ps, where the least gain is {least_ps:.1f} ps"
        return ""

    def plan(self, root: int, problem: Problem) -> tuple[Plan, str]:
        if problem.unbuffered.nodes[0, 0, DRIVEN_FANOUT] > problem.tree.driver[MAX_FANOUT]:
            # That limit is broken already, and mending it must not stand in the way of speed.
            problem = replace(problem, heed_fanout=False)
        fine = not self.aim.within and len(problem.tree.parent) < FINE_NODES
        plan = plan_fastest(problem, replace(self.aim, effort=FINE) if fine else self.aim)
        if self.overloads_macro(root, problem, plan):
            plan = self._within_tables(root, problem) or plan
        return plan, net_entry.little_gain(plan)

    def overloads_macro(self, root: int, problem: Problem, plan: Plan) -> bool:
        """Whether a macro drives the net, and the plan leaves it with a load near or beyond the end of its tables."""
        pins = self.circuit.pins
        driver = self.circuit.driver(root)
        if not pins.is_of_block(driver):
            return False
        end_ff = pins.table_end_ff(driver)
        choice = plan.choices[-1:] if len(plan.choices) else problem.nothing()
        if problem.unbuffered.nodes[0, 0, DRIVEN_FF] <= end_ff:
            return False
        load_ff = evaluate(problem.tree, self.cells.bank, np.maximum(choice, problem.tree.gates)).nodes[0, 0, DRIVEN_FF]
        first = np.flatnonzero(choice[0] != NO_GATE)[:1]
        stub_um = problem.stub_um[problem.place_of[first], choice[0, first]].sum()
        return bool(load_ff + stub_um * problem.stubs.ff_per_um > end_ff * (1 - self.margin))

    def _within_tables(self, root: int, problem: Problem) -> Plan | None:
        """A delay beyond the tables is a guess. Planned for a much weaker driver, the first repeater comes close."""
        before = problem.timed(problem.nothing())
        driver = problem.tree.driver.copy()
        driver[DELAY_RISE:SLEW_RISE] *= WEAKER
        weaker = replace(problem, tree=replace(problem.tree, driver=driver))
        choices = plan_fastest(weaker, replace(self.aim, within=self.aim.within / WEAKER, min_gain_ps=0.0)).choices[-1:]
        if not len(choices):
            return None
        after = problem.timed(choices)
        gain_ps = before.elmore_ps.max() - after.elmore_ps.max(axis=1)
        plan = Plan(choices, after.area_um2, gain_ps, float(gain_ps[0]), 0.0)
        is_fair = (after.elmore_ps < before.elmore_ps).all() and gain_ps[0] >= (self.aim.min_gain_ps or 0.0)
        return plan if is_fair and not self.overloads_macro(root, problem, plan) else None

    def objection(self, root: int, problem: Problem, plan: Plan, built: RcTree, area_um2: float) -> str:
        net = self.surveyed[root]
        after = net_entry.timed(built, self.cells.bank)
        gain_ps = net.entry.delay_before_ps - after.worst_ps
        if after.violations > len(net.violations):
            return "with its real stubs it would break a limit"
        if (after.elmore_ps > problem.timed(problem.nothing()).elmore_ps[0] * (1 + MODEL_NOISE)).any():
            return "with its real stubs a sink would get slower"
        least_ps = plan.least_gain_ps / 2 if self.aim.min_gain_ps is None else self.aim.min_gain_ps
        # Sites that give this net much less than their area promised will do more for another.
        fair_ps = POOR_SHARE * float(np.interp(area_um2, plan.area_um2, plan.gain_ps, left=0.0))
        if gain_ps <= 0 or gain_ps < max(least_ps, fair_ps):
            return f"with its real stubs it would gain too little: {gain_ps:.1f} ps"
        return ""


def speed_up(repair: Repair) -> None:
    _plan_and_build(repair)
    return_free_memory()  # the plans took much, and the final check cannot use it again as it lies


def _plan_and_build(repair: Repair) -> None:
    goal = DelayGoal(repair)
    planned = plan_nets(repair, goal, repair.surveyed)
    for net in planned:
        entry = repair.surveyed[net.root].entry
        entry.frontier = net_entry.frontier_of(net.plan, entry.delay_before_ps)
    build_in_rounds(repair, goal, planned)
    repair.predicted_gain_ps = sum(net.promised for net in planned)
    failed = [net for net in planned if net.promised and not net.is_built]
    if len(failed) <= MANY_FAILURES * len(planned):
        return
    if len(planned) <= FEW_NETS:
        _exchange(repair, goal, planned)
    if repair.settings.route:
        # The sites of a net that failed were promised again to the next, so the promises add up to too much.
        repair.predicted_gain_ps = _unwired_gain_ps(repair, planned)


def _gain_ps(repair: Repair, *roots: int) -> float:
    layout = repair.journal.layout
    bank = repair.circuit.cells.bank
    edited = filter(repair.on_signal, roots)
    after_ps = {root: net_entry.timed(signal_now(layout, root).tree, bank).worst_ps for root in edited}
    return sum(repair.surveyed[root].entry.delay_before_ps - ps for root, ps in after_ps.items())


def _exchange(repair: Repair, goal: DelayGoal, planned: list[PlannedNet]) -> None:
    """Serving nets in turn can give a rare gap to one that would do nearly as well without it, so pairs are tried."""

    def pairs() -> Iterator[tuple[PlannedNet, PlannedNet]]:
        for taker in sorted(planned, key=lambda net: _gain_ps(repair, net.root) - net.plan.gain_ps[-1]):
            # Those that have much area for their gain are the likeliest to do without some.
            areas = {net.root: sum(each.area_um2 for each in repair.on_signal(net.root)) for net in planned}
            givers = (net for net in planned if net is not taker and areas[net.root])
            for giver in sorted(givers, key=lambda net: _gain_ps(repair, net.root) / areas[net.root]):
                if _gain_ps(repair, taker.root) < POOR_SHARE * taker.plan.gain_ps[-1]:
                    yield taker, giver

    for taker, giver in islice(pairs(), effort.EXCHANGES):
        roots = taker.root, giver.root
        before_ps = _gain_ps(repair, taker.root)
        both_ps = _gain_ps(repair, *roots)
        reasons = {root: repair.surveyed[root].entry.reason for root in roots}
        earlier = repair.take_back(repair.on_signal(*roots), SITES_TAKEN)
        rebuild(repair, goal, taker, max(before_ps, both_ps - giver.plan.gain_ps[-1]))
        if (taken_ps := _gain_ps(repair, taker.root)) > before_ps:
            rebuild(repair, goal, giver, both_ps - taken_ps)
        if _gain_ps(repair, *roots) <= both_ps:
            repair.take_back(repair.on_signal(*roots), "")
            for transaction in earlier:
                repair.journal.redo(transaction)
            for root, reason in reasons.items():
                repair.surveyed[root].entry.reason = reason


def _unwired_gain_ps(wired: Repair, planned: list[PlannedNet]) -> float:
    layout = wired.journal.layout
    journal = Journal(Layout(wired.circuit, layout.netlist, wired=False, islands=layout.islands), wired.settings.jobs)
    surveyed = {net.root: deepcopy(wired.surveyed[net.root]) for net in planned}
    repair = Repair(wired.circuit, surveyed, journal, None, replace(wired.settings, route=False), Progress(False))
    if len(planned) <= FEW_NETS:  # then it matters that these plans left out the seats whose pins no via reaches
        speed_up(repair)
    else:
        build_in_rounds(repair, DelayGoal(repair), planned)
    return _gain_ps(repair, *surveyed)
