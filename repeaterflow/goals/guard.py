"""Takes back what fails the final check of the layout, and with a timer what hurts setup, hold or a limit."""

from itertools import count
from math import inf
from typing import Protocol

from repeaterflow import effort
from repeaterflow.editing.final_check import failing
from repeaterflow.editing.patch import Transaction
from repeaterflow.goals.blame import Blame
from repeaterflow.goals.harm import harm
from repeaterflow.goals.repair import Repair
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Pin
from repeaterflow.timer.opensta import Timing

TAKEN_BACK = "its edits were taken back"


class Mender(Protocol):
    """An optimiser that can go on from what the guard finds."""

    def make_up_for(self, taken_back: dict[Transaction, str]) -> None: ...

    def heed(self, timings: list[Timing]) -> None: ...


def guard(repair: Repair, mender: Mender | None = None) -> Changes:
    """The very changes that passed. Any further edit gives other fillers and other slacks, so both are judged anew."""
    journal = repair.journal
    mends_left = heeds_left = effort.MENDS if mender else 0
    while True:
        repair.progress.stage("Checking the layout")
        changes = journal.changes()
        if faults := failing(journal, changes):
            tech = repair.circuit.design.tech
            reasons = {it: f"{TAKEN_BACK}: the final check found {at.describe(tech)}" for it, at in faults.items()}
            for transaction, reason in reasons.items():
                repair.take_back([transaction], reason)
            if mender and mends_left:
                mends_left -= 1
                mender.make_up_for(reasons)
            continue
        if repair.timers is None:
            return changes
        repair.progress.stage("Checking with the timer")
        version = journal.version
        timings = repair.timers.confirm(version, journal.corner_changes)
        if mender and heeds_left and journal:
            heeds_left -= 1
            mender.heed(timings)
        if journal.version == version:
            _take_back_harm(repair)
        if journal.version == version:
            return changes


def setup_suspects(repair: Repair) -> list[int]:
    """The edited signals that the guard would first take back for setup."""
    blame = Blame(repair)
    return [
        root
        for before, after, harmed in _harmed_scenarios(repair)
        for pin, check in harmed.items()
        if check == "setup"
        for root in blame.on_worst_path(pin, before, after)
    ]


def _harmed_scenarios(repair: Repair) -> list[tuple[Timing, Timing, dict[Pin, str]]]:
    assert repair.timers
    pairs = zip(repair.timers.before, repair.time())
    return [(before, after, harmed) for before, after in pairs if (harmed := harm(before, after))]


def _take_back_harm(repair: Repair) -> None:
    """First one suspect for each harmed pin, then all suspects, and then everything."""
    careful_rounds, most_rounds = effort.GUARD_ROUNDS
    for number in count():
        scenarios = _harmed_scenarios(repair)
        if not scenarios:
            return
        blame = Blame(repair)
        blamed: dict[int, str] = {}
        for before, after, harmed in scenarios:
            for pin, check in harmed.items():
                suspects = blame.on_worst_path(pin, before, after) if check == "setup" else []
                if not suspects or number >= careful_rounds:
                    suspects = blame.nearest([pin], 1 + number if number < careful_rounds else inf)
                blamed |= dict.fromkeys(suspects or blame.on_clock_of(pin), check)
        if not blamed or number >= most_rounds:
            blamed = dict.fromkeys(sorted(blame.edited), min(scenarios[0][2].values()))
        for root, check in blamed.items():
            repair.take_back(repair.on_signal(root), f"{TAKEN_BACK}: the timer showed them to hurt {check}")
