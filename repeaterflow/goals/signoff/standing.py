"""How far a design is from closed, and what area is worth against that."""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from repeaterflow.goals.guard import harm
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.goals.signoff.forest import Key
from repeaterflow.goals.signoff.options import Lane, Prices
from repeaterflow.goals.timing import REPEATER_EARNS
from repeaterflow.model.settings import Settings
from repeaterflow.timer.opensta import Timing

# A percent of the cells' area must win this many percent of the lateness that is left, so area gets cheap as that ends.
AREA_EARNS = 4.0
LEAST_EARNED_FO4 = 0.1  # by the smallest buffer, in total slack
FAULT_BUFFERS = 20.0  # what a broken limit or a failing hold check is worth, in smallest buffers
HOLD_BUFFERS = 60.0  # and each FO4 delay by which hold fails
KEPT_WEIGHT = 10.0  # over that of hold in all corners together
NOISE_PS = 1e-3
AIM_FO4 = 0.1  # above the slack that is asked for, as the model is not the timer
FAR_FO4 = 25.0  # a check with this much slack everywhere is left to the guard


class Standing(NamedTuple):
    timings: list[Timing]
    over_limits: list[Key]
    transactions: int
    area_um2: float
    setup_ps: float  # lateness, summed over all ends and corners
    worst_setup_ps: float
    hold_ps: float
    faults: int  # broken limits, and ends that fail hold
    harmed: int  # pins that are worse off than at the start

    @property
    def is_closed(self) -> bool:
        return not (self.setup_ps or self.faults)


class Judge:
    def __init__(self, repair: Repair, cells: Cells) -> None:
        self.repair, self.least_um2, design = repair, cells.least_um2, repair.circuit.design
        self.fo4_ps = [max(pins.cells.fo4_ps, 1e-3) for pins in cells.corners]
        areas = np.array([0.0 if macro.is_filler else macro.width * macro.height for macro in design.instances.masters])
        self.design_um2 = max(float(areas[design.instances.master].sum()) / design.tech.dbu_per_um**2, 1e-9)
        self._befores = repair.timers.before if repair.timers else []
        self._checks = _checks(self._befores, repair.settings)
        late = (frozenset(pin for pin, ps in before.setup_ps.items() if ps < 0) for before in self._befores)
        self._kept = [Lane(corner, False, 1.0, 0.0, ends) for corner, ends in enumerate(late)]
        self._kept *= repair.settings.goal != "timing"  # which trades one end against another

    def standing(self, timings: list[Timing], over_limits: dict[Key, int]) -> Standing:
        setup, hold = (_lateness_ps(self._checks[first::2], timings) for first in (0, 1))
        faults = sum(len(timing.slew_violations) + len(timing.capacitance_violations or ()) for timing in timings)
        return Standing(
            timings,
            list(over_limits),
            len(self.repair.journal.transactions),
            self.repair.journal.area_um2,
            sum(setup),
            max(setup, default=0.0),
            sum(hold),
            faults + sum(over_limits.values()) + len(hold),
            sum(map(len, map(harm, self._befores, timings))) + len(_lateness_ps(self._kept, timings)),
        )

    def prices(self, now: Standing) -> Prices:
        least = (
            (REPEATER_EARNS if self.repair.settings.goal == "timing" else LEAST_EARNED_FO4)
            * self.fo4_ps[0]
            / self.least_um2
        )
        per_um2 = max(AREA_EARNS * now.setup_ps / self.design_um2, least)
        return Prices(per_um2, FAULT_BUFFERS * per_um2 * self.least_um2)

    def violation_cost(self, now: Standing, prices: Prices) -> float:
        lateness = now.setup_ps + self._hold_weight(0, prices) * now.hold_ps
        return lateness + prices.per_fault * (now.faults + now.harmed)

    def cost(self, now: Standing, prices: Prices) -> float:
        return self.violation_cost(now, prices) + prices.per_um2 * now.area_um2

    def lanes(self, timings: list[Timing], prices: Prices) -> list[Lane]:
        """The checks that fail or come near it. An end that met setup at the start weighs even more than hold."""
        pursued = [
            lane for lane in self._checks if lane.is_hold or not self._kept or self._spare_fo4(lane, timings) < 0
        ]
        lanes = []
        for lane, is_kept in [(lane, False) for lane in pursued] + [(lane, True) for lane in self._kept]:
            if (spare_fo4 := self._spare_fo4(lane, timings)) < FAR_FO4:
                aim_ps = lane.aim_ps + AIM_FO4 * self.fo4_ps[lane.corner] * (spare_fo4 < 0)
                weight = self._hold_weight(lane.corner, prices) if lane.is_hold else 1.0
                weight = KEPT_WEIGHT * len(timings) * self._hold_weight(0, prices) if is_kept else weight
                lanes.append(lane._replace(weight=weight, aim_ps=aim_ps))
        return lanes

    def _spare_fo4(self, lane: Lane, timings: list[Timing]) -> float:
        return (min(lane.ends_ps(timings).values(), default=inf) - lane.aim_ps) / self.fo4_ps[lane.corner]

    def _hold_weight(self, corner: int, prices: Prices) -> float:
        return prices.per_fault * HOLD_BUFFERS / FAULT_BUFFERS / self.fo4_ps[corner]


def _checks(befores: list[Timing], settings: Settings) -> list[Lane]:
    """One that the goal does not pursue is only kept from getting worse."""
    lanes = []
    for corner, before in enumerate(each.figures for each in befores):
        setup_ps = min(before.setup_worst_ps, 0.0) if settings.goal in ("limits", "delay") else settings.setup_margin
        hold_ps = settings.hold_margin if settings.goal == "signoff" else min(before.hold_worst_ps, 0.0)
        lanes += [Lane(corner, False, 1.0, setup_ps), Lane(corner, True, 1.0, hold_ps)]
    return lanes


def _lateness_ps(lanes: Iterable[Lane], timings: list[Timing]) -> list[float]:
    return [lane.aim_ps - ps for lane in lanes for ps in lane.ends_ps(timings).values() if ps < lane.aim_ps - NOISE_PS]
