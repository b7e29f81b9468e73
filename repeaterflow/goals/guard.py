"""Takes back what fails the final check of the layout, and with a timer what hurts setup, hold or a limit."""

from collections.abc import Callable, Iterable
from itertools import count

from repeaterflow import effort
from repeaterflow.editing.final_check import failing
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.signals import edited_roots, pins_now
from repeaterflow.goals.repair import Repair
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Pin
from repeaterflow.nets.logic import driver_inputs
from repeaterflow.timer.opensta import Timing

NOISE_PS = 0.05
TAKEN_BACK = "its edits were taken back"


def harm(before: Timing, after: Timing) -> dict[Pin, str]:
    """The pins that are worse off, by the check that they fail. Slack that stays positive may be spent."""
    old, new = before.figures, after.figures
    harmed: dict[Pin, str] = {}
    if new.slew_violations > old.slew_violations:
        harmed |= {pin: "slew" for pin in after.slew_violations if pin not in before.slew_violations}
    overloaded, were_overloaded = after.capacitance_violations or {}, before.capacitance_violations or {}
    if len(overloaded) > len(were_overloaded):
        harmed |= {pin: "capacitance" for pin in overloaded if pin not in were_overloaded}
    if new.setup_tns_ps < old.setup_tns_ps - NOISE_PS:
        harmed |= {
            pin: "setup" for pin, ps in after.setup_ps.items() if ps < min(before.setup_ps.get(pin, 0.0), 0.0) - 1e-3
        }
    if new.setup_worst_ps < min(old.setup_worst_ps, 0.0) - NOISE_PS:
        harmed |= {pin: "setup" for pin, ps in after.setup_ps.items() if ps < min(old.setup_worst_ps, 0.0)}
    return harmed | {
        pin: "hold" for pin, ps in after.hold_ps.items() if ps < min(before.hold_ps.get(pin, 0.0), 0.0) - NOISE_PS
    }


class _Blame:
    def __init__(self, repair: Repair) -> None:
        self.circuit, self.logic = repair.circuit, repair.logic
        self.edited = edited_roots(repair.journal.layout)
        self.slot_net: list[int] = self.logic.slot_net.tolist()
        self.position_of = dict(zip(self.logic.slots, self.slot_net))
        for position, root in enumerate(self.logic.roots):
            if driver := self.circuit.links.driver[root]:
                self.position_of[driver] = position
        for root in self.edited:
            self.position_of.update(dict.fromkeys(pins_now(repair.journal.layout, root), self.logic.position[root]))

    def nearest(self, pins: Iterable[Pin], most: float) -> list[int]:
        """The changed signals that lead to the pins, nearest first."""
        queue = sorted({self.position_of[pin] for pin in pins if pin in self.position_of})
        seen, found = set(queue), []
        for position in queue:
            if self.logic.roots[position] in self.edited:
                found.append(self.logic.roots[position])
                if len(found) >= most:
                    break
            fresh = sorted({self.slot_net[slot] for slot in self.logic.feeding[position]} - seen)
            queue += fresh
            seen.update(fresh)
        return found

    def on_worst_path(self, pin: Pin, before: Timing, after: Timing) -> list[int]:
        """The changed signal on the pin's worst path that got slowest at the sink by which the path leaves it."""
        position, suspects = self.position_of.get(pin), []
        while position is not None:
            root = self.logic.roots[position]
            driver = self.circuit.links.driver[root]
            if root in self.edited and driver:
                suspects.append((after.slew_ps.get(pin, 0.0) - before.slew_ps.get(pin, 0.0), root))
            inputs = [p for p in driver_inputs(self.circuit, root) if self.position_of.get(p, position) < position]
            if not inputs:
                break
            pin = min(inputs, key=lambda p: after.slack_ps.get(p, float("inf")))
            position = self.position_of[pin]
        return [max(suspects)[1]] if suspects else []


def setup_suspects(repair: Repair) -> list[int]:
    """The changed signals that `guard` would first take back for setup."""
    assert repair.timers
    blame = _Blame(repair)
    return [
        root
        for before, after in zip(repair.timers.before, repair.time())
        for pin, check in harm(before, after).items()
        if check == "setup"
        for root in blame.on_worst_path(pin, before, after)
    ]


def is_harmed(repair: Repair) -> bool:
    return bool(repair.timers and any(map(harm, repair.timers.before, repair.time())))


def guard(repair: Repair, mend: Callable[[dict[Transaction, str]], None] | None = None) -> Changes:
    """The very changes that passed. Taking any back gives other fillers and other slacks, so both are judged anew.

    `mend` may make up for the first transactions that fail the final check.
    """
    tech, turns = repair.circuit.design.tech, count()
    while True:
        if repair.timers:
            _keep_timing(repair, repair.timers.before)
        repair.progress.stage("Checking the layout")
        changes = repair.journal.changes()
        faults = failing(repair.journal, changes)
        if repair.timers and not faults:
            repair.timers.confirm(repair.journal.version, repair.journal.corner_changes)
        if not faults and not is_harmed(repair):
            return changes
        reasons = {each: f"{TAKEN_BACK}: the final check found {at.describe(tech)}" for each, at in faults.items()}
        for transaction, reason in reasons.items():
            repair.take_back([transaction], reason)
        if mend and reasons and next(turns) < effort.MENDS:
            mend(reasons)


def _keep_timing(repair: Repair, befores: list[Timing]) -> None:
    repair.progress.stage("Checking with the timer")
    careful_rounds, most_rounds = effort.GUARD_ROUNDS
    for round_number in count():
        corners = [(b, a, harmed) for b, a in zip(befores, repair.time()) if (harmed := harm(b, a))]
        if not corners:
            return
        blame, blamed = _Blame(repair), dict[int, str]()
        for before, after, harmed in corners:
            for check in ("slew", "capacitance", "hold", "setup"):
                pins = [pin for pin in harmed if harmed[pin] == check]
                if round_number >= careful_rounds:
                    blamed |= dict.fromkeys(blame.nearest(pins, float("inf")), check)
                for pin in pins if round_number < careful_rounds else ():
                    suspects = blame.on_worst_path(pin, before, after) if check == "setup" else []
                    blamed |= dict.fromkeys(suspects or blame.nearest([pin], 1 + round_number), check)
        if not blamed or round_number >= most_rounds:
            blamed = dict.fromkeys(sorted(blame.edited), min(corners[0][2].values()))
        for root, check in blamed.items():
            repair.take_back(repair.on_signal(root), f"{TAKEN_BACK}: the timer showed them to hurt {check}")
