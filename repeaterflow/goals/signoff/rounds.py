"""Rounds of timing every corner, choosing edits and building them. Hold comes first, then limits, then setup."""

from collections.abc import Container

from repeaterflow import effort
from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.selection import excluded
from repeaterflow.goals.signoff.building import Builder
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.goals.signoff.forest import Forest
from repeaterflow.goals.signoff.options import Prices
from repeaterflow.goals.signoff.planning import Planning, Round
from repeaterflow.goals.signoff.purposes import purposes_of
from repeaterflow.goals.signoff.standing import Judge, Standing
from repeaterflow.nets.pins import TRISTATE

SOFTENING = (0.12, 0.07, 0.04, 0.02), (0.05, 0.025)  # for the first round and the others: shares of the worst lateness
LEAST_SOFTENING_FO4 = 0.04
PRUNING_ROUNDS = (1, 2, 4)
ENOUGH_PROGRESS = 0.02
CLOSABLE_FO4 = 5.0  # with no more lateness than this, closing is worth more area than the slack would earn
DISCOUNTS = (1, 4, 16)  # on the price of area, as the rounds stall short of closing
NOT_EARNED = "no further edit would earn its area"
HURTS_TIMING = "no edit to the clock tree clears its limits, or it would hurt setup or hold"


class Rounds:
    def __init__(self, repair: Repair, is_open: list[bool], *, on_clock: bool = False) -> None:
        self.repair, self.journal, corners = repair, repair.journal, repair.timers.corners if repair.timers else []
        libraries = [corner.library for corner in corners] or [repair.circuit.library]
        cells = Cells(self.journal.layout, libraries, repair.settings)
        self.forest, self.judge = Forest(repair, cells, is_open, on_clock=on_clock), Judge(repair, cells)
        self.planning, self.builder = Planning(self.forest), Builder(self.forest)
        self._corner_names, self._number = [corner.name for corner in corners] or [""], 0

    def standing(self) -> Standing:
        timings = self.repair.time() if self.repair.timers else []
        now = self.judge.standing(timings, self.forest.over_limits(timings))
        return now._replace(harmed=0) if self.forest.on_clock else now  # that is settled once the data nets are done

    def run(self, most_rounds: int) -> Standing:
        """Leaves the best round in the journal."""
        judge, past, discounts = self.judge, [self.standing()], list(DISCOUNTS)
        while len(past) <= most_rounds and discounts and (not past[-1].is_closed or self._must_prune()):
            ranks = self._play(past[-1], discounts[0])
            if ranks:
                past.append(self.standing())
            now, prices = past[-1], judge.prices(past[-1])
            won = min(judge.cost(then, prices) for then in past[:-2] or past[:1]) - judge.cost(now, prices)
            is_going = len(past) == 2 or won > ENOUGH_PROGRESS * judge.violation_cost(now, prices)
            if not ranks or not (is_going or (now.faults and min(ranks) < 2)):
                is_near = now.faults or now.worst_setup_ps < CLOSABLE_FO4 * judge.fo4_ps[0]
                discounts = discounts[1:] if is_near else []
        prices = judge.prices(past[-1])
        best = min(past, key=lambda then: (not then.is_closed, judge.cost(then, prices)))
        for transaction in reversed(self.journal.transactions[best.transactions :]):
            self.journal.undo(transaction)
        self._give_reasons()
        return best

    def mend(self, faulty: dict[Transaction, str]) -> None:
        """Makes up for what the final check has taken back."""
        for transaction, reason in faulty.items():
            self.builder.rule_out(transaction, reason)
        self.run(effort.MENDING_ROUNDS)

    def _must_prune(self) -> bool:
        return self.forest.recovers_area and not self._number and bool(self.journal)

    def _play(self, now: Standing, discount: float) -> list[int]:
        """Plans and builds one round. Returns the rank of each tree that it tried to change."""
        self._number += 1
        self.repair.progress.stage(f"Planning round {self._number}")
        prices, least_ps = self.judge.prices(now), LEAST_SOFTENING_FO4 * self.judge.fo4_ps[0]
        softening = [max(share * now.worst_setup_ps, least_ps) for share in SOFTENING[self._number > 1]]
        is_closable = now.worst_setup_ps < CLOSABLE_FO4 * self.judge.fo4_ps[0]
        prices = Prices(
            prices.per_um2 / (discount if is_closable else 1), prices.per_fault * (1 if is_closable else discount)
        )
        lanes = [] if self.forest.on_clock else self.judge.lanes(now.timings, prices)
        to_prune = self.forest.to_prune() if self._number in PRUNING_ROUNDS else []
        chosen = self.planning.choose(Round(now.timings, lanes, prices, now.over_limits, to_prune, softening))
        purposes = {key: purposes_of(own, now.timings, self._corner_names) for key, own in chosen.items()}
        self.builder.build(chosen, purposes)
        self.repair.progress.stage(f"Timing round {self._number}")
        return [each.rank for each in purposes.values()]

    def _give_reasons(self) -> None:
        """Why no more was done for the signals that were weighed."""
        circuit, usual = self.repair.circuit, HURTS_TIMING if self.forest.on_clock else NOT_EARNED
        for root in self.planning.weighed:
            for net in (net for net in self.forest.signals.stages(root) if circuit.links.obstacle[net] != TRISTATE):
                self.repair.surveyed[circuit.root_of(net)].entry.reason = self.forest.failures.reasons.get(root, usual)


def _selected(repair: Repair, nets: Container[int]) -> list[bool]:
    """By net: whether it is one of these, and the settings allow it."""
    entries = enumerate(repair.circuit.design.nets)
    return [net in nets and not excluded(entry.name, repair.settings) for net, entry in entries]


def clock_rounds(repair: Repair) -> Rounds:
    return Rounds(repair, _selected(repair, repair.circuit.links.plain_clocks), on_clock=True)


def data_rounds(repair: Repair) -> Rounds:
    circuit = repair.circuit
    tristate = _selected(repair, {net for net, reason in enumerate(circuit.links.obstacle) if reason == TRISTATE})
    surveyed = (repair.surveyed[circuit.root_of(net)].entry.status != "skipped" for net in range(len(tristate)))
    return Rounds(repair, [a or b for a, b in zip(surveyed, tristate)])
