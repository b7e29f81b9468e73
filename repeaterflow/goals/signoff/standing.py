"""How far a design is from closed, and what area is worth against that."""

from math import inf
from typing import NamedTuple

import numpy as np

from repeaterflow.goals.guard import harm
from repeaterflow.goals.repair import Repair
from repeaterflow.goals.signoff.cells import Cells
from repeaterflow.goals.signoff.forest import Key
from repeaterflow.goals.signoff.options import Lane, Prices
from repeaterflow.timer.opensta import Timing

# A percent of the cells' area must win this many percent of the lateness that is left, so area gets cheap as that ends.
AREA_EARNS = 4.0
LEAST_EARNED_FO4 = 0.1  # by the smallest buffer, in total slack
FAULT_BUFFERS = 20.0  # what a broken limit or a failing hold check is worth, in smallest buffers
HOLD_BUFFERS = 60.0  # and each FO4 delay by which hold fails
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

    def standing(self, timings: list[Timing], over_limits: dict[Key, int]) -> Standing:
        setup, hold = (self._lateness_ps(timings, is_hold=is_hold) for is_hold in (False, True))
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
            sum(map(len, map(harm, self._befores, timings))),
        )

    def prices(self, now: Standing) -> Prices:
        least = LEAST_EARNED_FO4 * self.fo4_ps[0] / self.least_um2
        per_um2 = max(AREA_EARNS * now.setup_ps / self.design_um2, least)
        return Prices(per_um2, FAULT_BUFFERS * per_um2 * self.least_um2)

    def violation_cost(self, now: Standing, prices: Prices) -> float:
        return now.setup_ps + self._hold_weight(0, prices) * now.hold_ps + prices.per_fault * (now.faults + now.harmed)

    def cost(self, now: Standing, prices: Prices) -> float:
        return self.violation_cost(now, prices) + prices.per_um2 * now.area_um2

    def lanes(self, timings: list[Timing], prices: Prices) -> list[Lane]:
        """Ends that pass stay as they are, unless others of their check fail."""
        lanes = []
        for lane in self._checks(timings):
            spare_fo4 = (min(lane.ends_ps(timings).values(), default=inf) - lane.aim_ps) / self.fo4_ps[lane.corner]
            if spare_fo4 < FAR_FO4:
                aim_ps = lane.aim_ps + AIM_FO4 * self.fo4_ps[lane.corner] * (spare_fo4 < 0)
                weight = self._hold_weight(lane.corner, prices) if lane.is_hold else 1.0
                lanes.append(Lane(lane.corner, lane.is_hold, weight, aim_ps))
        return lanes

    def _hold_weight(self, corner: int, prices: Prices) -> float:
        return prices.per_fault * HOLD_BUFFERS / FAULT_BUFFERS / self.fo4_ps[corner]

    def _checks(self, timings: list[Timing]) -> list[Lane]:
        """One that the goal does not pursue is only kept from getting worse."""
        settings, lanes = self.repair.settings, []
        for corner, before in enumerate(each.figures for each in self._befores[: len(timings)]):
            setup_ps = (
                min(before.setup_worst_ps, 0.0) if settings.goal in ("limits", "delay") else settings.setup_margin
            )
            hold_ps = settings.hold_margin if settings.goal == "signoff" else min(before.hold_worst_ps, 0.0)
            lanes += [Lane(corner, False, 1.0, setup_ps), Lane(corner, True, 1.0, hold_ps)]
        return lanes

    def _lateness_ps(self, timings: list[Timing], *, is_hold: bool) -> list[float]:
        lanes = (lane for lane in self._checks(timings) if lane.is_hold == is_hold)
        return [lane.aim_ps - ps for lane in lanes for ps in lane.ends_ps(timings).values() if ps < lane.aim_ps]
