"""Rounds of timing every corner, choosing edits and building them. Hold comes first, then limits, then setup."""

from collections.abc import Container
from math import inf
from typing import NamedTuple

import numpy as np

from repeaterflow import effort
from repeaterflow.goals.guard import harm
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.selection import excluded
from repeaterflow.goals.signoff.building import build
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.goals.signoff.options import Lane, Options, Prices
from repeaterflow.goals.signoff.planning import Key, Planning
from repeaterflow.goals.signoff.trees import open_nets
from repeaterflow.model.design import Pin
from repeaterflow.nets.pins import pin_name
from repeaterflow.timer.opensta import Timing

# A percent of the cells' area must win this many percent of the lateness that is left, so area gets cheap as that ends.
AREA_EARNS = 4.0
LEAST_EARNED_FO4 = 0.1  # by the smallest buffer, in total slack
FAULT_BUFFERS = 20.0  # what a broken limit is worth, in smallest buffers
HOLD_BUFFERS = 60.0  # and a hold violation of one FO4 delay
AIM_FO4 = 0.1  # above the slack that is asked for, as the model is not the timer
FAR_FO4 = 25.0  # a check with this much slack everywhere is left to the guard
SOFTENING = (0.12, 0.07, 0.04, 0.02), (0.05, 0.025)  # for the first round and the others: shares of the worst lateness
ENOUGH_PROGRESS = 0.02
TRISTATE = "it has a tristate driver"


class _State(NamedTuple):
    transactions: int
    area_um2: float
    setup_ps: float  # lateness, over all corners
    hold_ps: float
    faults: int  # limits broken
    harmed: int  # pins that are worse off than at the start

    @property
    def is_closed(self) -> bool:
        return not (self.setup_ps or self.hold_ps or self.faults)


class _Rounds:
    def __init__(self, repair: Repair) -> None:
        self.repair, self.settings, layout = repair, repair.settings, repair.journal.layout
        libraries = [corner.library for corner in repair.timers.corners] if repair.timers else [repair.circuit.library]
        self.cells = Cells(layout, libraries, repair.settings)
        self.fo4_ps = [max(pins.cells.fo4_ps, 1e-3) for pins in self.cells.corners]
        instances = layout.design.instances
        areas = np.array([0.0 if macro.is_filler else macro.width * macro.height for macro in instances.masters])
        self.design_um2 = max(float(areas[instances.master].sum()) / layout.design.tech.dbu_per_um**2, 1e-9)
        self.pursues = {"signoff": ("setup", "hold"), "timing": ("setup",)}.get(self.settings.goal, ())

    def timings(self) -> list[Timing]:
        return self.repair.time() if self.repair.timers else []

    def aim_ps(self, corner: int, is_hold: bool) -> float:
        """A check that is not pursued is only kept from getting worse."""
        if ("hold" if is_hold else "setup") in self.pursues:
            return self.settings.hold_margin if is_hold else self.settings.setup_margin
        assert self.repair.timers
        before = self.repair.timers.before[corner].figures
        return min(before.hold_worst_ps if is_hold else before.setup_worst_ps, 0.0)

    def state(self) -> _State:
        timings, journal = self.timings(), self.repair.journal
        late_ps = [0.0, 0.0]
        for corner, timing in enumerate(timings):
            for is_hold, ends in enumerate((timing.setup_ps, timing.hold_ps)):
                late = self.aim_ps(corner, bool(is_hold)) - np.fromiter(ends.values(), float)
                late_ps[is_hold] += float(late[late > 0].sum())
        faults = sum(len(timing.slew_violations) + len(timing.capacitance_violations or ()) for timing in timings)
        harmed = sum(map(len, map(harm, self.repair.timers.before, timings))) if self.repair.timers else 0
        return _State(len(journal.transactions), journal.area_um2, *late_ps, faults, harmed)

    def prices(self, state: _State) -> Prices:
        least_um2 = self.cells.least_um2
        per_um2 = max(AREA_EARNS * state.setup_ps / self.design_um2, LEAST_EARNED_FO4 * self.fo4_ps[0] / least_um2)
        return Prices(per_um2, FAULT_BUFFERS * per_um2 * least_um2)

    def hold_weight(self, corner: int, prices: Prices) -> float:
        return HOLD_BUFFERS * prices.per_um2 * self.cells.least_um2 / self.fo4_ps[corner]

    def cost(self, state: _State, prices: Prices) -> float:
        faults = prices.per_fault * (state.faults + state.harmed)
        return state.setup_ps + self.hold_weight(0, prices) * state.hold_ps + faults + prices.per_um2 * state.area_um2

    def lanes(self, timings: list[Timing], prices: Prices) -> list[Lane]:
        return [
            Lane(corner, is_hold, self.hold_weight(corner, prices) if is_hold else 1.0)
            for corner, timing in enumerate(timings)
            for is_hold, worst_ps in ((False, timing.figures.setup_worst_ps), (True, timing.figures.hold_worst_ps))
            if worst_ps - self.aim_ps(corner, is_hold) < FAR_FO4 * self.fo4_ps[corner]
        ]

    def run(self, planning: Planning, most_rounds: int) -> None:
        """Leaves the best round in the journal."""
        journal, states = self.repair.journal, [self.state()]
        for number in range(most_rounds):
            self.repair.progress.stage(f"Planning round {number + 1}")
            timings, prices = self.timings(), self.prices(states[-1])
            is_late = not planning.on_clock and (states[-1].setup_ps or states[-1].hold_ps or states[-1].faults)
            lanes = self.lanes(timings, prices) if is_late else []
            # Ends that pass stay as they are, unless others of their check fail.
            aims_ps = [self.aim_ps(lane.corner, lane.is_hold) for lane in lanes]
            worst_ps = [min(_ends(timings, lane).values(), default=inf) - aim for lane, aim in zip(lanes, aims_ps)]
            aims_ps = [
                aim + AIM_FO4 * self.fo4_ps[lane.corner] * (ps < 0) for lane, aim, ps in zip(lanes, aims_ps, worst_ps)
            ]
            late_ps = -min((ps for ps, lane in zip(worst_ps, lanes) if not lane.is_hold), default=0.0)
            softening = [max(share * late_ps, self.fo4_ps[0] / 25) for share in SOFTENING[number > 0]]
            chosen = planning.choose(timings, lanes, planning.forecast(timings, lanes, aims_ps), prices, softening)
            purposes = {key: self.purpose(own, timings) for key, own in chosen.items()}
            order = sorted(
                chosen, key=lambda key: (not purposes[key].startswith("hold"), purposes[key].startswith("setup"))
            )
            if not chosen:
                break
            build(planning, {key: chosen[key] for key in order}, purposes)
            self.repair.progress.stage(f"Timing round {number + 1}")
            states.append(self.state())
            won = min(self.cost(state, prices) for state in states[:-2] or states[:1]) - self.cost(states[-1], prices)
            if number and won < ENOUGH_PROGRESS * (self.cost(states[-1], prices) - prices.per_um2 * journal.area_um2):
                break
        prices = self.prices(states[-1])
        best = min(
            states,
            key=lambda state: (
                not state.is_closed or not self.repair.timers and -state.transactions,
                self.cost(state, prices),
            ),
        )
        for transaction in reversed(journal.transactions[best.transactions :]):
            journal.undo(transaction)

    def purpose(self, own: Options, timings: list[Timing]) -> str:
        """The check that the option does most for."""
        pool, tree = own.pool, own.tree
        change_ps = pool.change_ps[own.chosen].reshape(len(own.lanes), len(own.slots))
        needs = []
        for lane, changes in zip(own.lanes, change_ps.tolist()):
            timing, aim_ps = timings[lane.corner], self.aim_ps(lane.corner, lane.is_hold)
            slacks = timing.hold_slack_ps if lane.is_hold else timing.slack_ps
            check = f"{'hold' if lane.is_hold else 'setup'}{self.corner_name(lane.corner)}"
            for slot, ps in zip(own.slots.tolist(), changes):
                late_ps = aim_ps - slacks.get(tree.sinks[slot], inf)
                needs += [(late_ps > 0 and lane.is_hold, late_ps, check, tree.sinks[slot])] if ps < 0 else []
        is_hold, _, check, pin = max(needs, default=(False, 0.0, "", tree.driver))
        if check and (is_hold or pool.faults[own.chosen] >= pool.faults[0]):
            return f"{check}, through {pin_name(pin)}"
        pins = {tree.driver, *tree.sinks}
        for corner, timing in enumerate(timings):
            if slow := [pin for pin in timing.slew_violations if pin in pins or pin[0] in tree.buffers.values()]:
                worst = max(slow, key=lambda pin: timing.slew_violations[pin][0])
                return f"slew{self.corner_name(corner)}, at {pin_name(worst)}"
        return f"limits, of the net that {pin_name(tree.driver)} drives"

    def corner_name(self, corner: int) -> str:
        name = self.repair.timers.corners[corner].name if self.repair.timers else ""
        return f" in {name}" if name else ""


def _ends(timings: list[Timing], lane: Lane) -> dict[Pin, float]:
    return timings[lane.corner].hold_ps if lane.is_hold else timings[lane.corner].setup_ps


def _selected(repair: Repair, nets: Container[int]) -> list[bool]:
    """By net: whether it is one of these, and the settings allow it."""
    entries = enumerate(repair.circuit.design.nets)
    return [net in nets and not excluded(entry.name, repair.settings) for net, entry in entries]


def _give_reasons(planning: Planning, usual: str) -> None:
    """Why no more was done for the signals that were weighed."""
    repair = planning.repair
    for root in planning.weighed:
        for net in planning.signals.stages(root):
            if repair.circuit.links.obstacle[net] != TRISTATE:
                repair.surveyed[repair.circuit.root_of(net)].entry.reason = planning.failures.reasons.get(root, usual)


def repair_clocks(repair: Repair) -> None:
    rounds = _Rounds(repair)
    is_open = _selected(repair, repair.circuit.links.plain_clocks)
    planning = Planning(repair, rounds.cells, is_open, on_clock=True)
    rounds.run(planning, effort.CLOCK_ROUNDS)
    _give_reasons(planning, "no buffer would clear its limits without hurting setup or hold")


def sign_off(repair: Repair) -> None:
    rounds = _Rounds(repair)
    tristate = {net for net, reason in enumerate(repair.circuit.links.obstacle) if reason == TRISTATE}
    is_open = [a or b for a, b in zip(open_nets(repair.circuit, repair.surveyed), _selected(repair, tristate))]
    planning = Planning(repair, rounds.cells, is_open)
    rounds.run(planning, effort.SIGNOFF_ROUNDS)
    _give_reasons(planning, "no further edit would earn its area")
