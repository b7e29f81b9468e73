"""The constraints of several modes as one set, which a design meets only if it meets each."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from repeaterflow.delay.cells import resampled
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.model.library import Constraints, PortDriver

COMPARED_AT_FF = 50.0  # two drivers of a port are compared at the load of a wire that may want a repeater
Key = TypeVar("Key")
Value = TypeVar("Value")


def add_mode(merged: Constraints, mode: Constraints, library: Library) -> None:
    """The tighter of two limits holds, and the heavier load and the slower driver. All else adds up."""
    merged.protect_also(mode)
    merged.clock_sources |= mode.clock_sources
    merged.named_objects |= mode.named_objects
    merged.warnings += mode.warnings

    merged.max_slew_ps = min(merged.max_slew_ps, mode.max_slew_ps)
    merged.max_capacitance_ff = min(merged.max_capacitance_ff, mode.max_capacitance_ff)
    merged.max_fanout = min(merged.max_fanout, mode.max_fanout)
    _merge(merged.pin_max_slew_ps, mode.pin_max_slew_ps, min)
    _merge(merged.pin_max_capacitance_ff, mode.pin_max_capacitance_ff, min)
    _merge(merged.pin_max_fanout, mode.pin_max_fanout, min)
    _merge(merged.cell_pin_limits, mode.cell_pin_limits, min)

    def slower(one: PortDriver, other: PortDriver) -> PortDriver:
        return one if one == other else max(one, other, key=lambda driver: _slew_ps(driver, library))

    _merge(merged.loads_ff, mode.loads_ff, max)
    _merge(merged.fanout_loads, mode.fanout_loads, max)
    _merge(merged.drivers, mode.drivers, slower)


def _merge(merged: dict[Key, Value], added: dict[Key, Value], worse: Callable[[Value, Value], Value]) -> None:
    for key, value in added.items():
        merged[key] = worse(merged[key], value) if key in merged else value


def _slew_ps(driver: PortDriver, library: Library) -> float:
    """Roughly, at the port."""
    cell = library.cell(driver.cell)
    if cell is None:
        return driver.slew_ps + driver.resistance_ohm * COMPARED_AT_FF / 1000
    tables = [table for arc in cell.pins[driver.pin].arcs for table in (arc.slew_rise, arc.slew_fall) if table]
    slew_ps = np.array([driver.slew_ps])
    load_ff = np.array([COMPARED_AT_FF])
    return max((resampled(table, slew_ps, load_ff).item() for table in tables), default=0.0)
