"""`--sta`: takes back the nets that hurt setup, hold or slew, until none does."""

from collections.abc import Iterable

from repeaterflow.editing.journal import Journal
from repeaterflow.goals.survey import Survey
from repeaterflow.model.design import Pin
from repeaterflow.nets.logic import Logic, driver_inputs
from repeaterflow.progress import Progress
from repeaterflow.timer.corners import CornerTimers
from repeaterflow.timer.opensta import Timing

NOISE_PS = 0.05
CAREFUL_ROUNDS = 5  # after these, every changed net that leads to a harmed pin goes
MOST_ROUNDS = 8  # and after these, all


def harm(before: Timing, after: Timing) -> dict[Pin, str]:
    """The pins that are worse off, by the check that they fail. Slack that stays positive may be spent."""
    old, new = before.figures, after.figures
    harmed: dict[Pin, str] = {}
    if new.slew_violations > old.slew_violations:
        harmed |= {pin: "slew" for pin in after.slew_violations if pin not in before.slew_violations}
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
    def __init__(self, journal: Journal, logic: Logic) -> None:
        self.journal, self.logic = journal, logic
        self.slot_net: list[int] = logic.slot_net.tolist()
        self.position_of = dict(zip(logic.slots, self.slot_net))
        for position, root in enumerate(logic.roots):
            if driver := journal.circuit.links.driver[root]:
                self.position_of[driver] = position
        for root, result in journal.results.items():
            pins = (pin for change in result.changes for piece in change.pieces for pin in piece.pins)
            self.position_of.update(dict.fromkeys(pins, logic.position[root]))

    def nearest(self, pins: Iterable[Pin], most: float) -> list[int]:
        """The changed signals that lead to the pins, nearest first."""
        queue = sorted({self.position_of[pin] for pin in pins if pin in self.position_of})
        seen, found = set(queue), []
        for position in queue:
            if self.logic.roots[position] in self.journal.results:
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
            driver = self.journal.circuit.links.driver[root]
            if root in self.journal.results and driver:
                suspects.append((after.slew_ps.get(pin, 0.0) - before.slew_ps.get(pin, 0.0), root))
            inputs = [
                p for p in driver_inputs(self.journal.circuit, root) if self.position_of.get(p, position) < position
            ]
            if not inputs:
                break
            pin = min(inputs, key=lambda p: after.slack_ps.get(p, float("inf")))
            position = self.position_of[pin]
        return [max(suspects)[1]] if suspects else []


def setup_suspects(journal: Journal, timers: CornerTimers, logic: Logic) -> list[int]:
    """The changed signals that `guard` would first take back for setup, by the latest timing."""
    blame = _Blame(journal, logic)
    return [
        root
        for before, after in zip(timers.before, timers.after)
        for pin, check in harm(before, after).items()
        if check == "setup"
        for root in blame.on_worst_path(pin, before, after)
    ]


def guard(
    journal: Journal, timers: CornerTimers, logic: Logic, surveyed: Survey, progress: Progress, *, timed: bool = False
) -> None:
    """`timed` says that `timers.after` is already that of the journal as it stands."""
    progress.stage("Checking with the timer")
    for round_number in range(MOST_ROUNDS + 2):
        timings = timers.after if timed and not round_number else timers.time(journal)
        corners = [
            (before, after, harmed) for before, after in zip(timers.before, timings) if (harmed := harm(before, after))
        ]
        if not corners:
            return
        blame, blamed = _Blame(journal, logic), dict[int, str]()
        for before, after, harmed in corners:
            for check in ("slew", "hold", "setup"):
                pins = [pin for pin in harmed if harmed[pin] == check]
                if round_number >= CAREFUL_ROUNDS:
                    blamed |= dict.fromkeys(blame.nearest(pins, float("inf")), check)
                for pin in pins if round_number < CAREFUL_ROUNDS else ():
                    suspects = blame.on_worst_path(pin, before, after) if check == "setup" else []
                    blamed |= dict.fromkeys(suspects or blame.nearest([pin], 1 + round_number), check)
        if not blamed or round_number >= MOST_ROUNDS:
            blamed = dict.fromkeys(journal.results, min(corners[0][2].values()))
        for root, check in blamed.items():
            journal.undo(root)
            surveyed[root].entry.reason = f"its repeaters were taken back: the timer showed them to hurt {check}"
