"""Chooses few islands for all the nets, before any goal runs.

Each net is planned as if an island could be anywhere, and then with the sites and islands that there are. It opens a
further island only where that gains more than an island's price, so the nets of a bus share what the first one opened.
"""

import pickle
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from repeaterflow.buffering.fastest import Plan
from repeaterflow.buffering.search import Problem
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.layout import Layout
from repeaterflow.errors import RepeaterFlowError
from repeaterflow.goals.candidates import CandidateNet
from repeaterflow.goals.delay import DelayGoal
from repeaterflow.goals.limits import LimitsGoal
from repeaterflow.goals.net_by_net import NetGoal
from repeaterflow.goals.repair import Repair
from repeaterflow.islands.kit import kit_of
from repeaterflow.islands.offer import Offer
from repeaterflow.islands.siting import Siting, Supply
from repeaterflow.model.design import Design, N, Row
from repeaterflow.model.island import IslandPlan
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import UnusableNet
from repeaterflow.placement.power_grid import supply_uses
from repeaterflow.placement.rails import USES
from repeaterflow.placement.rows import Flags
from repeaterflow.workers import mapped

NO_ISLAND = "no island can be built for it"
NOT_WORTH = "it would gain too little for an island of its own"
PRICE_IN_LIMITS = 0.05  # of one broken limit; for delay, an island costs one FO4
STUB_ROWS = 4  # expected of an island that is yet to be found
LOOKS = 24  # rounds, for one net, of planning and then opening an island or finding that there is no room
NO_TAPS = "the library has no tap cell, so islands get none: its cells must tie their own wells"


def offer_islands(repair: Repair) -> Repair:
    """The same repair, with an empty journal on a layout that has the islands' sites."""
    design = repair.circuit.design
    plan = IslandPlan(_with_a_row(design, repair), supply=_chosen_supply(design, repair.settings.island_supply))
    scout = _on(repair, plan)
    zones, planner = scout.journal.layout.sites.zones, scout.planner
    if planner.why_no_cells or zones.is_blind:
        return scout
    kit = kit_of(scout.journal.layout.sites, planner.seatable_macros, planner.circuit.pins.constraints.dont_use)
    if isinstance(kit, str):
        plan.lacking = dict.fromkeys(repair.surveyed, f"{NO_ISLAND}: {kit}")
        return scout
    offer = Offer(Siting(scout.journal.layout, kit, planner.middling_repeater(), repair.settings))
    for goal, price in _goals(scout):
        chooser = _Chooser(scout, offer, goal, price)
        for wish in chooser.wishes(plan.lacking):
            plan.lacking[wish.root] = chooser.serve(wish)
    if not offer.islands:
        return scout
    nets = {feed.net for island in offer.islands for feed in island.feeds}
    warnings = [NO_TAPS] * (kit.tap is None) + offer.siting.straps.warnings(nets)
    return _on(repair, replace(plan, ground=offer.ground(), islands=offer.islands, kit=kit, warnings=warnings))


def _on(repair: Repair, plan: IslandPlan) -> Repair:
    old = repair.journal.layout
    layout = Layout(
        repair.circuit,
        old.netlist,
        wired=old.wired,
        may_change=old.may_change,
        redraws=old.redraws,
        clocks=old.clocks,
        islands=plan,
    )
    return replace(repair, journal=Journal(layout, repair.journal.jobs))


def _goals(repair: Repair) -> list[tuple[NetGoal, float]]:
    """Each with an island's price. A goal that follows a timer may want repeaters for either purpose."""
    delay, limits = (DelayGoal(repair), repair.circuit.cells.fo4_ps), (LimitsGoal(), PRICE_IN_LIMITS)
    return (
        [delay]
        if repair.settings.goal == "delay"
        else [limits]
        if repair.settings.goal == "limits"
        else [limits, delay]
    )


def _with_a_row(design: Design, repair: Repair) -> Design:
    """A DEF without rows gets one site of the kind that most repeaters stand on, for islands to line up with."""
    cells, tech = repair.circuit.cells, design.tech
    sites = Counter(site for name in cells.names[: cells.usable] if (site := tech.macros[name].site) in tech.sites)
    if design.rows or not sites:
        return design
    site, grid = sites.most_common(1)[0][0], max(tech.grid, 1)
    x, y = (at // grid * grid for at in design.die[:2])
    return replace(design, rows=[Row(site, x, y, N, 1, tech.sites[site][0])])


def _chosen_supply(design: Design, named: tuple[str, ...]) -> tuple[str, ...]:
    """The setting's nets; and where the design has but one of a kind, that one."""
    uses = {net: use for net, use in supply_uses(design).items() if net in design.special_names}
    for net in named:
        if not uses.get(net):
            known = ", ".join(sorted(net for net, use in uses.items() if use)) or "none"
            raise RepeaterFlowError(f"--island-supply {net} is no power or ground net of the DEF, which has: {known}")
    chosen = []
    for use in USES:
        if len(asked_for := sorted({net for net in named if uses[net] == use})) > 1:
            raise RepeaterFlowError(
                f"--island-supply names several {use.lower()} nets: {', '.join(asked_for)}; keep one"
            )
        possible = [net for net, its in uses.items() if its in (use, "")]
        if asked_for:
            chosen += asked_for
        elif len(possible) == 1:
            chosen += possible
    return tuple(chosen)


@dataclass
class _Wish:
    root: int
    packed: bytes  # its CandidateNet
    supply: Supply
    best_gain: float  # with islands anywhere


class _Chooser:
    def __init__(self, scout: Repair, offer: Offer, goal: NetGoal, price: float) -> None:
        self.scout, self.planner, self.offer, self.goal, self.price = scout, scout.planner, offer, goal, price
        self._um = 1 / scout.circuit.design.tech.dbu_per_um
        self._stub_um = STUB_ROWS * offer.height * self._um
        self._fits = self.planner.seatable & (self.planner.cell_widths <= offer.siting.widest)
        self._small = offer.siting.sample_width

    def wishes(self, lacking: dict[int, str]) -> list[_Wish]:
        """Of the nets that would gain from islands, most first. `lacking` gets the reasons of those that would not."""
        scout, goal = self.scout, self.goal
        roots = [r for r, net in scout.surveyed.items() if net.entry.status != "skipped" and not goal.pointless(net)]
        scout.progress.stage("Planning islands", len(roots))
        answers = mapped(self._wish, roots, scout.settings.jobs, batch=4, advance=scout.progress.advance)
        lacking |= {root: answer for root, answer in zip(roots, answers) if isinstance(answer, str)}
        wishes = sorted((wish for wish in answers if isinstance(wish, _Wish)), key=lambda wish: -wish.best_gain)
        scout.progress.stage("Siting islands", len(wishes))
        return wishes

    def _wish(self, root: int) -> _Wish | str:
        circuit, domains = self.scout.circuit, self.scout.journal.layout.domains
        try:
            net = self.planner.candidate(root)
            pins = [pin for stage in net.nets for pin in circuit.design.nets[stage].pins]
            supply = tuple(domains.supply_for(circuit.driver(root), pins))
        except UnusableNet:
            return ""  # the goal finds the same reason
        if not len(net.places):
            return ""
        if missing := [name for name in supply if name not in circuit.design.special_names]:
            return f"{NO_ISLAND}: its supply {missing[0]} has no straps under SPECIALNETS"
        plan, reason = self.goal.plan(root, self._with_new(self.planner.problem(net), np.ones(len(net.places), bool)))
        return _Wish(root, pickle.dumps(net), supply, _gain(plan)) if len(plan.choices) else reason

    def serve(self, wish: _Wish) -> str:
        """Opens the islands that the net is worth, and promises it their room. Returns why it has none, or ""."""
        self.scout.progress.advance(1)
        net: CandidateNet = pickle.loads(wish.packed)
        spots, offer, supply = list(zip(net.x.tolist(), net.y.tolist())), self.offer, wish.supply
        in_rows, widths, why = self.planner.problem(net), self.planner.cell_widths, ""
        problem = self._with_open(in_rows, net, supply)
        plan = self.goal.plan(wish.root, problem)[0]
        for _ in range(LOOKS):
            if (
                len(plan.choices)
                and wish.best_gain - _gain(plan) <= self.price
                and not self._is_urgent(wish.root, problem, plan)
            ):
                break
            obstacles = [offer.obstacle(*spot, supply) for spot in spots]
            better = self.goal.plan(wish.root, self._with_new(problem, np.logical_not(list(map(bool, obstacles)))))[0]
            new = [(place, cell) for place, cell in _seats(net, better) if problem.stub_um[place, cell] == np.inf]
            is_worth = _gain(better) - _gain(plan) > self.price * max(len(new), 1) ** 0.5
            if not new or not (
                is_worth
                or (self._is_urgent(wish.root, problem, plan) and not self._is_urgent(wish.root, problem, better))
            ):
                known = Counter(filter(None, obstacles)).most_common(1)
                why = f"{NO_ISLAND}: {known[0][0]}" if known and not new else NOT_WORTH
                break
            place, cell = new[0]
            if island := offer.look(*spots[place], max(int(widths[cell]), self._small), supply):
                offer.open(island, supply)
                problem = self._with_open(in_rows, net, supply)
                plan = self.goal.plan(wish.root, problem)[0]
            else:
                why = f"{NO_ISLAND}: {offer.obstacle(*spots[place], supply)}"
                self._look_around(spots, place, supply)
        for place, cell in _seats(net, plan):
            if problem.stub_um[place, cell] < in_rows.stub_um[place, cell]:
                offer.promise(*spots[place], int(widths[cell]), supply)
        return "" if len(plan.choices) else why

    def _is_urgent(self, root: int, problem: Problem, plan: Plan) -> bool:
        """Whether the plan leaves a macro's pin beyond its tables, which is worth an island at any gain."""
        return isinstance(self.goal, DelayGoal) and self.goal.overloads_macro(root, problem, plan)

    def _look_around(self, spots: list[tuple[int, int]], place: int, supply: Supply) -> None:
        """Both ways along the wire, as far as there is no room: that is cheaper than a plan for each place."""
        for others in (spots[place + 1 :], spots[:place][::-1]):
            any(self.offer.look(*spot, self._small, supply) for spot in others)

    def _with_open(self, problem: Problem, net: CandidateNet, supply: Supply) -> Problem:
        stub_um = self.offer.distances(net.x, net.y, self.planner.cell_widths, supply) * self._um
        return replace(problem, stub_um=np.minimum(problem.stub_um, np.where(self._fits, stub_um, np.inf)))

    def _with_new(self, problem: Problem, may_be: Flags) -> Problem:
        """As if an island lay near each place where one `may_be`, unless the cell has a seat there already."""
        is_new = may_be[:, None] & self._fits & np.isinf(problem.stub_um)
        return replace(problem, stub_um=np.where(is_new, self._stub_um, problem.stub_um))


def _gain(plan: Plan) -> float:
    return float(plan.gain_ps[-1]) if len(plan.choices) else 0.0


def _seats(net: CandidateNet, plan: Plan) -> list[tuple[int, int]]:
    """The place and the cell of each repeater, from the driver down."""
    cells = plan.choices[-1][net.places].tolist() if len(plan.choices) else []
    return [(place, cell) for place, cell in enumerate(cells) if cell != NO_GATE]
