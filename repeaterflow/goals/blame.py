"""Which edited signals are to blame for a pin that is worse off."""

from collections.abc import Iterable
from math import inf

from repeaterflow.editing.signals import edited_roots, pins_now
from repeaterflow.goals.repair import Repair
from repeaterflow.model.design import Pin
from repeaterflow.nets.logic import driver_inputs
from repeaterflow.timer.opensta import Timing


class Blame:
    def __init__(self, repair: Repair) -> None:
        layout = repair.journal.layout
        self._circuit = repair.circuit
        self._logic = repair.logic
        self.edited = edited_roots(layout)
        self._position_of = dict(zip(self._logic.sinks, self._logic.sink_signal))
        for position, root in enumerate(self._logic.roots):
            if driver := self._circuit.links.driver[root]:
                self._position_of[driver] = position
        for root in self.edited:
            self._position_of |= dict.fromkeys(pins_now(layout, root), self._logic.position[root])

    def nearest(self, pins: Iterable[Pin], most: float) -> list[int]:
        """The edited signals that lead to the pins, nearest first."""
        logic = self._logic
        queue = sorted({self._position_of[pin] for pin in pins if pin in self._position_of})
        seen = set(queue)
        found = []
        for position in queue:
            if logic.roots[position] in self.edited:
                found.append(logic.roots[position])
                if len(found) >= most:
                    break
            fresh = sorted({logic.sink_signal[sink] for sink in logic.feeding[position]} - seen)
            queue += fresh
            seen.update(fresh)
        return found

    def on_worst_path(self, pin: Pin, before: Timing, after: Timing) -> list[int]:
        """The edited signal on the pin's worst path whose slew grew most at the sink by which the path leaves it."""
        suspects = []
        position = self._position_of.get(pin)
        while position is not None:
            root = self._logic.roots[position]
            if root in self.edited and self._circuit.links.driver[root]:
                suspects.append((after.slew_ps.get(pin, 0.0) - before.slew_ps.get(pin, 0.0), root))
            inputs = [it for it in driver_inputs(self._circuit, root) if self._position_of.get(it, inf) < position]
            if not inputs:
                break
            pin = min(inputs, key=lambda it: after.slack_ps.get(it, inf))
            position = self._position_of[pin]
        return [max(suspects)[1]] if suspects else []

    def on_clock_of(self, pin: Pin) -> list[int]:
        """The nearest signal with new cells or sizes on the way of the clock to the pin's register."""
        cell = self._circuit.pins.cell(pin[0]) if pin[0] in self._circuit.design.instances.index else None
        clock_pins = [(pin[0], name) for name, it in cell.pins.items() if it.is_clock] if cell else []
        return self.nearest(clock_pins, 1)
