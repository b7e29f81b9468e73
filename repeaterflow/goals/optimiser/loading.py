"""What more load on a net costs: each sink behind its driver gets later, and its slew gets nearer to the limit."""

from functools import cache
from typing import NamedTuple

import numpy as np

from repeaterflow.delay import gates as g
from repeaterflow.delay.arcs import load_slopes
from repeaterflow.editing.layout import Layout
from repeaterflow.goals.optimiser.analysis import Analysis
from repeaterflow.model.design import Floats, Pin

USUAL_LOAD_POINT = 4  # of a table's load axis; delay is nearly straight in load


class LoadEffect(NamedTuple):
    sinks: list[int]  # of the graph: those behind the driver, through its buffers
    delay_ps_per_ff: Floats  # [scenario, edge], with what the slower slew costs the next gate
    spare_ff: float  # that the net can take before it breaks a slew limit; infinite if it is broken already


class Loading:
    """Holds for one round."""

    def __init__(self, layout: Layout, analysis: Analysis) -> None:
        self._layout = layout
        self._analysis = analysis
        self._of_driver = cache(self._effect)

    def at(self, pin: Pin) -> LoadEffect:
        """Of load at any pin of a net."""
        return self._of_driver(self._layout.piece_with(pin)[0])

    def behind(self, pin: Pin) -> list[int]:
        """The graph's sinks that a pin stands for: itself, or those behind its buffer."""
        return self._sinks_behind(None, [pin])

    def _effect(self, driver: Pin | None) -> LoadEffect:
        scenarios = self._analysis.scenarios
        delay_ps_per_ff = np.zeros((len(scenarios), 2))
        spare_ff = np.inf
        if driver is None:
            return LoadEffect([], delay_ps_per_ff, spare_ff)
        pins = self._layout.piece_with(driver)[1]
        for row, scenario in zip(delay_ps_per_ff, scenarios):
            model = scenario.model
            gate = model.pins.driver(driver)[0]
            if gate is None:
                continue
            delay_slopes, slew_slopes = load_slopes(gate, model.cells.slew_ps, gate[g.LOAD_AXIS + USUAL_LOAD_POINT])
            row[:] = delay_slopes + model.cells.slew_cost * slew_slopes
            if scenario is scenarios[0]:
                spare_ps = min(model.pins.facts(pin).max_slew_ps - max(scenario.slews_ps(pin)) for pin in pins)
                if spare_ps >= 0:
                    spare_ff = spare_ps / max(slew_slopes.max(), 1e-9)
        return LoadEffect(self._sinks_behind(driver, pins), delay_ps_per_ff, spare_ff)

    def _sinks_behind(self, driver: Pin | None, pins: list[Pin]) -> list[int]:
        sink_of = self._analysis.graph.sink_of
        sinks = []
        for pin in pins:
            if pin in sink_of:
                sinks.append(sink_of[pin])
                continue
            cell = self._analysis.scenarios[0].model.pins.cell(pin[0])
            if pin != driver and cell and cell.repeater and cell.repeater[0] == pin[1]:
                sinks += self._of_driver((pin[0], cell.repeater[1])).sinks
        return sinks
