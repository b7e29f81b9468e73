"""The optimiser's loop.

The problem: the fewest edits to a routed design that meet its checks, where only an outside timer knows the true
slacks and any edit may fail to be built. One round is:

1. *Price.* `cost.py` sets the prices from the design's `Quality`, as it was last timed.
2. *Select.* `selection.py` has the targets propose moves, and the forecast choose among them.
3. *Filter.* `purposes.py` names the violation that each move serves. One that serves none is dropped.
4. *Build.* `building.py` builds the moves. The places and sizes that were refused are not proposed again.
5. *Time.* `measuring.py` has the binding scenarios timed, and takes the new `Quality`.

The model's errors do not add up, as each round starts from the timer's slacks. Later rounds build on earlier ones. A
round costs one update of each binding timer, and otherwise time in proportion to the paths that are near failing.

The rounds come in three phases. *Optimisation* works on everything, until it stalls. *Repair* then works on hold and
the limits alone, so that they never depend on how setup fared. *Recovery* takes back the area that was not needed.
Each phase ends on its best version within the area budget: the cheapest that is closed, or else the cheapest.
"""

from dataclasses import replace

import numpy as np

from repeaterflow import effort
from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.optimiser.building import Builder
from repeaterflow.goals.optimiser.cost import Prices, Scale, cost_ps, prices_of
from repeaterflow.goals.optimiser.limits import LimitWatch
from repeaterflow.goals.optimiser.masters import Masters
from repeaterflow.goals.optimiser.measuring import Checkpoint, Scenarios, measure
from repeaterflow.goals.optimiser.objective import Objective
from repeaterflow.goals.optimiser.purposes import purpose_of
from repeaterflow.goals.optimiser.reasons import GAVE_UP, give_reasons
from repeaterflow.goals.optimiser.selection import select
from repeaterflow.goals.optimiser.timing_graph import TimingGraph
from repeaterflow.goals.optimiser.trees import Trees
from repeaterflow.goals.optimiser.untimed import Untimed
from repeaterflow.goals.optimiser.workspace import Workspace
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.selection import excluded
from repeaterflow.nets.pins import TRISTATE
from repeaterflow.timer.opensta import Timing

# For each turn of a round's selection, as a share of the worst lateness.
FIRST_SOFTNESS = (0.12, 0.06, 0.025)
LATER_SOFTNESS = (0.05, 0.02)
ENOUGH_PROGRESS = 0.02  # of the cost that is left; a round that wins less has stalled
# With more than either of these left, sign-off will not close unless a round wins HOPELESS_PROGRESS of the cost.
HOPELESS_WNS_FO4 = 15.0
HOPELESS_TNS_FO4 = 1000.0
HOPELESS_PROGRESS = 0.1
FEW_ENDPOINTS = 10  # where no more fail, to close any one of them is progress
# Under `--goal fastest` a round has stalled unless it wins this much worst slack, and this share of all that was won.
FASTEST_PROGRESS_FO4 = 0.05
FASTEST_PROGRESS = 0.08
SETTLING_ROUNDS = 2  # of `--goal fastest`, whose large steps may misfire; after them the first stall is the last
REACH_FO4 = 8.0  # with no more WNS left, sign-off may yet close
DISCOUNTS = (1, 8, 64)  # on the price of area, one more each time that the rounds stall within reach
REPAIR_URGENCY = 8.0  # on the prices of hold and of violations, in the repair phase
HOLD_DISCOUNT = 20.0  # on the price of hold, in the round in which the limits go first
FASTEST_AREA_SHARE = 0.05  # of the cells' area: the budget of `--goal fastest` where --max-area gives none
USABLE_SHARE = 0.7  # of the free sites' area, as cells never fill the gaps exactly


class Optimiser:
    def __init__(self, repair: Repair, objective: Objective) -> None:
        layout = repair.journal.layout
        libraries = [repair.circuit.library, *(it.library for it in (repair.timers.corners if repair.timers else ()))]
        masters = Masters(layout, list(dict.fromkeys(libraries)), repair.settings)
        is_open = _open_nets(repair, objective)
        graph = TimingGraph(layout, masters, is_open)
        self._repair = repair
        self._objective = objective
        self._scenarios = Scenarios(repair, objective, masters)
        over_limits = self._scenarios.bind(repair.time()) if repair.timers else set()
        scenarios = self._scenarios.timed()
        timings = [scenario.timing for scenario in scenarios if scenario.timing]
        unclocked = repair.timers.blind_spots.unclocked_registers if repair.timers else []
        untimed = Untimed(graph, timings, repair.loops.nets, unclocked)
        trees = Trees(layout, graph.signals, masters, repair.settings)
        self._workspace = Workspace(repair, objective, masters, graph, trees, untimed, is_open)
        self._builder = Builder(self._workspace)
        suspects = {graph.signals.root_of(root) for root, net in repair.surveyed.items() if net.violations}
        self._limits = LimitWatch(self._workspace, suspects)
        self._limits.suspect(over_limits)
        self._scale = Scale(
            fo4_ps=scenarios[0].model.fo4_ps,
            buffer_um2=masters.buffer_um2,
            design_um2=_cell_area_um2(repair),
            failing_endpoints=_failing_endpoints(timings[0], objective) if timings else 0,
        )
        self._budget_um2 = repair.budget_um2
        if objective.maximises_setup and repair.settings.max_area is None:
            self._budget_um2 = FASTEST_AREA_SHARE * self._scale.design_um2
        self._rounds = 0
        self._discount = 0  # into DISCOUNTS
        self._is_short_of_area = False
        self._round, self._now = measure(self._workspace, scenarios, self._limits)
        self._start = self._now.quality
        self._workspace.over_limits_at_start = self._round.over_limits

    def run(self) -> None:
        """Leaves the best version in the journal."""
        most_rounds = effort.FASTEST_ROUNDS if self._objective.maximises_setup else effort.OPTIMISING_ROUNDS
        self._optimise(most_rounds)
        self._repair_faults()
        if self._now.quality.is_closed and (self._discount or self._rounds > 2 or self._objective.shrinks_old_cells):
            self._recover_area()

    def make_up_for(self, taken_back: dict[Transaction, str]) -> None:
        """After the final check of the layout has taken these back."""
        for transaction, reason in taken_back.items():
            self._builder.rule_out(transaction, reason)
        self._measure()
        self._optimise(effort.MENDING_ROUNDS)
        self._repair_faults()

    def heed(self, timings: list[Timing]) -> None:
        """Goes on if the timing of every scenario shows a fault that the binding ones did not."""
        known = self._now.quality
        self._limits.suspect(self._scenarios.bind(timings))
        self._measure()
        now = self._now.quality
        if known.is_closed:
            self._optimise(effort.MENDING_ROUNDS)
        if not known.needs_repair or now.violations + now.harmed_pins > known.violations + known.harmed_pins:
            self._repair_faults()

    def conclude(self) -> None:
        """Tells the report why no more was done, and what it should warn of."""
        journal = self._repair.journal
        short = self._now.short_of_guard_band if self._now.transactions == journal.transactions else []
        give_reasons(self._workspace, self._builder.untimed_roots(), short, is_short_of_area=self._is_short_of_area)
        if self._cannot_close() and not self._is_short_of_area:
            self._repair.circuit.pins.constraints.warnings.append(GAVE_UP)

    def _optimise(self, most_rounds: int) -> None:
        history = [self._now]
        stalls = 0
        while len(history) <= most_rounds and not self._now.quality.is_closed:
            prices = self._prices()
            best_ps = min(cost_ps(checkpoint.quality, prices) for checkpoint in history)
            enough_ps = self._enough_gain_ps(prices)
            was_played = self._play(prices, enough_ps)
            if was_played:
                history.append(self._now)
            if was_played and cost_ps(self._now.quality, prices) < best_ps - enough_ps:
                stalls = 0
                continue
            stalls += 1
            if self._is_within_reach() and self._discount + 1 < len(DISCOUNTS):
                self._discount += 1
                self._workspace.unprofitable.clear()
            elif not was_played or stalls > self._tolerated_stalls():
                break
        self._return_to_best(history, self._prices())

    def _tolerated_stalls(self) -> int:
        has_settled = self._rounds > SETTLING_ROUNDS and not self._now.quality.needs_repair
        if self._cannot_close() or (self._objective.maximises_setup and has_settled):
            return 0
        return effort.TOLERATED_STALLS

    def _repair_faults(self) -> None:
        """Quicker edges bring signals earlier, so hold can stand in a limit's way. Then the limit goes first."""
        prices = self._repair_prices()
        self._repair_rounds(prices)
        if not (self._now.quality.violations and self._objective.fixes_hold):
            return
        before = self._now
        self._round.repairs_only = True
        self._workspace.unprofitable.clear()
        if not self._play(replace(prices, hold_weight=prices.hold_weight / HOLD_DISCOUNT), prices.violation_ps):
            return
        self._repair_rounds(prices)
        has_kept_hold = self._now.failing_hold_ps <= before.failing_hold_ps
        self._return_to_best([before, self._now] if has_kept_hold else [before], prices)

    def _repair_prices(self) -> Prices:
        prices = self._prices()
        urgency = REPAIR_URGENCY if self._objective.fixes_hold else 1.0  # `--goal timing` puts setup first
        return replace(
            prices,
            hold_weight=urgency * prices.hold_weight,
            regression_weight=urgency * prices.regression_weight,
            violation_ps=urgency * prices.violation_ps,
        )

    def _repair_rounds(self, prices: Prices) -> None:
        history = [self._now]
        while len(history) <= effort.REPAIR_ROUNDS and self._now.quality.needs_repair:
            self._round.repairs_only = True
            self._workspace.unprofitable.clear()
            if not self._play(prices, 0.0):
                break
            history.append(self._now)
            if len(history) > 2 and _best(history[:-2], prices) is _best(history, prices):
                break  # two rounds have won nothing
        self._return_to_best(history, prices)

    def _recover_area(self) -> None:
        closed = self._now
        self._discount = 0
        self._round.recovers_area = True
        if self._play(self._prices(), 0.0):
            self._return_to_best([closed, self._now], self._prices())

    def _play(self, prices: Prices, enough_ps: float) -> bool:
        """One round. It builds nothing, and returns False, if that would gain no more than `enough_ps`."""
        repair = self._repair
        repair.progress.stage(f"Planning round {self._rounds + 1}")
        self._round.recovers_area |= self._is_time_to_recover()
        softness = LATER_SOFTNESS if self._rounds else FIRST_SOFTNESS
        selection = select(self._round, prices, softness, self._spare_um2())
        self._is_short_of_area |= selection.is_short_of_area
        purposes = [purpose_of(candidates, self._round.analysis) for candidates in selection.chosen]
        moves = [(candidates, purpose) for candidates, purpose in zip(selection.chosen, purposes) if purpose]
        if not moves or selection.expected_gain_ps <= enough_ps:
            return False
        self._rounds += 1
        self._builder.build(moves, self._budget_um2)
        repair.progress.stage(f"Timing round {self._rounds}")
        self._measure()
        return True

    def _is_time_to_recover(self) -> bool:
        """Under `--goal fastest` all slack is of use, so area is taken back only where the budget needs it."""
        if self._round.repairs_only or (self._objective.maximises_setup and not self._is_short_of_area):
            return False
        return (self._rounds + 1) % effort.ROUNDS_PER_RECOVERY == 0

    def _measure(self) -> None:
        self._round, self._now = measure(self._workspace, self._scenarios.timed(), self._limits)

    def _prices(self) -> Prices:
        prices = prices_of(self._objective, self._scale, self._now.quality)
        return replace(prices, area_ps_per_um2=prices.area_ps_per_um2 / DISCOUNTS[self._discount])

    def _enough_gain_ps(self, prices: Prices) -> float:
        if self._objective.maximises_setup:
            won_ps = self._start.setup_wns_ps - self._now.quality.setup_wns_ps
            return prices.wns_weight * max(FASTEST_PROGRESS_FO4 * self._scale.fo4_ps, FASTEST_PROGRESS * won_ps)
        share = HOPELESS_PROGRESS if self._cannot_close() else ENOUGH_PROGRESS
        enough_ps = share * cost_ps(replace(self._now.quality, area_um2=0.0), prices)
        late_ps = self._late_ps()
        return min([enough_ps, *late_ps]) if len(late_ps) <= FEW_ENDPOINTS else enough_ps

    def _late_ps(self) -> list[float]:
        """Of each endpoint that is short of its target."""
        checks = [check for check in self._round.analysis.checks if check.is_objective]
        return [late_ps for check in checks for late_ps in check.late_ps[check.late_ps > 0].tolist()]

    def _cannot_close(self) -> bool:
        """Whether sign-off is still far from closing, after a round in which every net had its chance."""
        is_signoff = self._objective.fixes_hold and not self._objective.maximises_setup
        if not is_signoff or not self._rounds:
            return False
        wns_fo4 = self._now.quality.setup_wns_ps / self._scale.fo4_ps
        tns_fo4 = self._now.quality.setup_tns_ps / self._scale.fo4_ps
        return wns_fo4 > HOPELESS_WNS_FO4 or tns_fo4 > HOPELESS_TNS_FO4

    def _is_within_reach(self) -> bool:
        """Whether closing, or else closing one of the last few endpoints, is near enough to make area cheaper."""
        if not self._now.quality.setup_tns_ps or self._objective.maximises_setup:
            return False
        if not self._objective.fixes_hold:
            return len(self._late_ps()) <= FEW_ENDPOINTS
        return self._now.quality.setup_wns_ps < REACH_FO4 * self._scale.fo4_ps and not self._cannot_close()

    def _spare_um2(self) -> float:
        """Where no cell may be pushed, the free sites are a budget too, or every net would count on the same few."""
        repair = self._repair
        spare_um2 = max(self._budget_um2 - repair.journal.area_um2, 0.0)
        if repair.journal.layout.may_change or repair.planner.why_no_cells:
            return spare_um2
        return min(spare_um2, USABLE_SHARE * repair.planner.free_area_um2())

    def _return_to_best(self, history: list[Checkpoint], prices: Prices) -> None:
        affordable = [it for it in history if it.quality.area_um2 <= self._budget_um2] or history[:1]
        best = _best(affordable, prices)
        if best is self._now:
            return
        journal = self._repair.journal
        kept = set(best.transactions)
        for transaction in reversed(journal.transactions):
            if transaction not in kept:
                journal.undo(transaction)
        for transaction in best.transactions:
            if transaction not in journal:
                journal.redo(transaction)
        self._measure()  # so if one could not be put back, the figures are still those of what is there


def _best(history: list[Checkpoint], prices: Prices) -> Checkpoint:
    return min(history, key=lambda it: (not it.quality.is_closed, cost_ps(it.quality, prices)))


def _failing_endpoints(timing: Timing, objective: Objective) -> int:
    return len([slack_ps for slack_ps in timing.setup_ps.values() if slack_ps < objective.setup_margin_ps])


def _open_nets(repair: Repair, objective: Objective) -> list[bool]:
    """By net: whether it may be edited."""
    circuit = repair.circuit
    is_open = []
    for net, entry in enumerate(circuit.design.nets):
        if net in repair.loops.oscillators:
            is_open.append(False)
        elif net in circuit.links.plain_clocks:
            is_open.append(objective.edits_clocks and not excluded(entry.name, repair.settings))
        elif circuit.links.obstacle[net] == TRISTATE:
            may_change = objective.edits_data and repair.settings.may_resize
            is_open.append(may_change and not excluded(entry.name, repair.settings))
        else:
            is_open.append(objective.edits_data and repair.surveyed[circuit.root_of(net)].entry.status != "skipped")
    return is_open


def _cell_area_um2(repair: Repair) -> float:
    design = repair.circuit.design
    areas = np.array([0.0 if macro.is_filler else macro.width * macro.height for macro in design.instances.masters])
    return max(float(areas[design.instances.master].sum()) / design.tech.dbu_per_um**2, 1e-9)
