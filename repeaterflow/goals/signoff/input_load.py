"""What the input pins of a driver's other sizes cost the stages before it."""

from functools import cache

import numpy as np

from repeaterflow.buffering import search_kernel as k
from repeaterflow.delay import gates as g
from repeaterflow.goals.signoff.cells import CornerPins
from repeaterflow.goals.signoff.trees import piece_with
from repeaterflow.model.design import Floats, Pin


class InputLoad:
    def __init__(
        self, pins: CornerPins, weights: dict[Pin, float], slews_ps: dict[Pin, float], per_fault: float
    ) -> None:
        """`weights` has what a ps costs at each sink."""
        self.pins, self.weights, self.slews_ps, self.per_fault = pins, weights, slews_ps, per_fault
        self._stage = cache(self._stage_of)

    def costs(self, name: str, sizes: list[str]) -> Floats:
        """Over those of the first size."""
        cells, costs = [cell for cell in map(self.pins.library.cell, sizes) if cell], np.zeros(len(sizes))
        for pin in (pin for pin in cells[0].pins.values() if pin.direction == "input"):
            if driver := piece_with(self.pins.layout, (name, pin.name))[0]:
                weight, kohm, slew_kohm = self._stage(driver)
                more_ff = np.array([cell.pins[pin.name].capacitance_ff for cell in cells]) - pin.capacitance_ff
                spare_ps = self.pins.facts((name, pin.name)).max_slew_ps - self.slews_ps.get((name, pin.name), 0.0)
                costs += weight * kohm * more_ff + self.per_fault * (spare_ps >= 0) * (more_ff * slew_kohm > spare_ps)
        return costs

    def _weight_at(self, pin: Pin) -> float:
        if pin in self.weights:
            return self.weights[pin]
        cell = self.pins.cell(pin[0])
        if cell and cell.repeater and cell.repeater[0] == pin[1]:
            return self._stage((pin[0], cell.repeater[1]))[0]
        return 0.0

    def _stage_of(self, driver: Pin) -> tuple[float, float, float]:
        """The weight of all its sinks; and the ps of delay and of slew that a fF adds."""
        line, gate, cells = np.zeros(k.LINE_COLUMNS), self.pins.driver(driver)[0], self.pins.cells
        if gate is not None:
            k.fit_line(gate, cells.slew_ps, gate[g.LOAD_AXIS + 4], False, cells.slew_cost, line)
        weight = sum(self._weight_at(pin) for pin in piece_with(self.pins.layout, driver)[1] if pin != driver)
        return weight, line[k.KOHM], line[k.SLEW_KOHM]
