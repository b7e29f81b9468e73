"""What every goal works with."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from repeaterflow.editing.journal import Journal
from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.candidates import Planner
from repeaterflow.goals.overloads import OverloadCheck
from repeaterflow.goals.survey import Survey
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.logic import Logic, logic_of
from repeaterflow.nets.loops import Loops, loops_of
from repeaterflow.progress import Progress
from repeaterflow.timer.corners import CornerTimers
from repeaterflow.timer.opensta import Timing


@dataclass
class Repair:
    circuit: Circuit
    surveyed: Survey
    journal: Journal
    timers: CornerTimers | None
    settings: Settings
    progress: Progress
    predicted_gain_ps: float | None = None  # of the plans as placed, before any wiring
    measured: dict[float, tuple[float, float]] = field(default_factory=dict)  # worst and total setup slack, by area

    @cached_property
    def planner(self) -> Planner:
        return Planner(self.journal, self.settings)

    @cached_property
    def overloads(self) -> OverloadCheck:
        return OverloadCheck(self.journal)

    @cached_property
    def logic(self) -> Logic:
        return logic_of(self.circuit)

    @cached_property
    def loops(self) -> Loops:
        return loops_of(self.circuit)

    @property
    def budget_um2(self) -> float:
        return np.inf if self.settings.max_area is None else self.settings.max_area + 1e-9

    def time(self) -> list[Timing]:
        """Each scenario as the journal stands, the slowest first."""
        assert self.timers
        timings = self.timers.time(self.journal.version, self.journal.corner_changes)
        self._note_slack(timings[0])
        return timings

    def time_pins(self, scenarios: list[int]) -> dict[int, Timing]:
        """Only these scenarios, with the slack and the slew of every pin."""
        assert self.timers
        timings = self.timers.time_pins(self.journal.version, self.journal.corner_changes, scenarios)
        if 0 in timings:
            self._note_slack(timings[0])
        return timings

    def _note_slack(self, slowest: Timing) -> None:
        self.measured[self.journal.area_um2] = slowest.figures.setup_worst_ps, slowest.figures.setup_tns_ps

    def take_back(self, transactions: list[Transaction], reason: str) -> list[Transaction]:
        gone = [each for transaction in transactions for each in self.journal.undo(transaction)]
        for net in (net for transaction in gone for patch in transaction.patches for net in patch.nets):
            self.surveyed[self.circuit.root_of(net)].entry.reason = reason
        return gone

    def on_signal(self, *roots: int) -> list[Transaction]:
        return self.journal.on(net for root in roots for net in self.circuit.stages(root))
