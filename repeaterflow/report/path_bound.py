"""Whether a late path is out of the reach of every edit.

A path keeps its gates through all edits, so the sum of their least delays bounds its delay from below:
- A gate takes the least delay in the tables of any size that it or its complement may have, from any input that might
  be swapped with its own, at no load and at whichever slew suits it best. None counts as less than zero.
- Wires, buffers, inverters and the driving cell of an input port take no time.
- The setup time is waived, and may go below zero by as much as the endpoint's slew is now.
- Where clocks may be edited, the launching clock's tree takes no time, and the capturing one any time.

The bound is loose on purpose: it proves that a path cannot close, and never that it can. It costs one look at each
table of each gate's sizes.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import inf

from repeaterflow.delay.cells import matches
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.model.design import PORT, Floats
from repeaterflow.model.library import Cell, Table
from repeaterflow.model.report import EndpointPath, PathStage
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.complements import complements_of, sole_output
from repeaterflow.report.path_rows import stage_pin

# Of a clock's latency: what edits beside an unedited tree may move it by, through its coupling and its sinks' sizes.
CLOCK_DRIFT = 0.05


@dataclass
class PathBound:
    gates: int
    least_ps: float  # that they can take
    most_allowed_ps: float  # with the clock trees as they are
    most_allowed_with_clocks_ps: float  # with any edit to them


def start_ps(path: EndpointPath) -> float:
    """Without the delay of an input port's driving cell, which depends on the net that it drives."""
    return path.launch_ps - path.stages[0].delay_ps


def gates_of(path: EndpointPath, library: Library) -> list[tuple[PathStage, PathStage]]:
    """The input and the output of each gate or register. Buffers and inverters are none."""
    gates = []
    for first, second in pairwise(path.stages):
        cell = library.cell(second.cell)
        instance, name = stage_pin(second)
        if cell is None or cell.repeater or name not in cell.pins:
            continue
        if stage_pin(first)[0] == instance and cell.pins[name].direction != "input":
            gates.append((first, second))
    return gates


class PathBounds:
    """In one corner's library."""

    def __init__(self, circuit: Circuit, library: Library, settings: Settings) -> None:
        self._circuit = circuit
        self._instances = circuit.design.instances
        self._library = library
        self._dont_use = (*settings.dont_use, *circuit.pins.constraints.dont_use)
        self._use = settings.use
        self._quickest_size_ps = cache(self._quickest_of_sizes_ps)

    def of(self, path: EndpointPath) -> PathBound:
        gates = gates_of(path, self._library)
        least_ps = sum(self._least_delay_ps(*gate) for gate in gates)
        if path.borrows:  # the time that a latch lends depends on other paths
            return PathBound(len(gates), least_ps, inf, inf)
        allowed_ps = path.required_ps - start_ps(path)
        if path.setup_time_ps or path.stages[-1].cell in self._library:
            allowed_ps += max(path.setup_time_ps, 0.0) + path.stages[-1].slew_ps
        drift_ps = CLOCK_DRIFT * (abs(path.launch_latency_ps) + abs(path.capture_latency_ps))
        allowed_ps += drift_ps
        return PathBound(len(gates), least_ps, allowed_ps, allowed_ps + _most_useful_skew_ps(path))

    def _least_delay_ps(self, first: PathStage, second: PathStage) -> float:
        instance, output = stage_pin(second)
        masters = {second.cell}
        if instance in self._instances.index:
            masters.add(self._instances.macro_of(instance).name)  # it may have been quicker than any that is allowed
        least_ps = min(self._quickest_size_ps(master, stage_pin(first)[1], output, second.edge) for master in masters)
        return max(min(least_ps, second.delay_ps), 0.0)

    def _quickest_of_sizes_ps(self, master: str, from_pin: str, output: str, edge: str) -> float:
        sizes = [cell for cell in self._library.equivalents(master) if self._is_allowed(cell)]
        if cell := self._library.cell(master):
            sizes.append(cell)
        delays_ps = [_quickest_arc_ps(size, from_pin, output, edge) for size in sizes]
        inverse_edge = "fall" if edge == "rise" else "rise"
        for name in complements_of(self._circuit, master):
            cell = self._library.cell(name)
            inverse_output = sole_output(self._circuit, name)
            if cell and inverse_output and self._is_allowed(cell):
                delays_ps.append(_quickest_arc_ps(cell, from_pin, inverse_output.name, inverse_edge))
        return min(delays_ps, default=0.0)

    def _is_allowed(self, cell: Cell) -> bool:
        return not matches(cell.name, self._dont_use) and (not cell.dont_use or matches(cell.name, self._use))


def _most_useful_skew_ps(path: EndpointPath) -> float:
    if stage_pin(path.stages[0])[0] == stage_pin(path.stages[-1])[0] != PORT:
        return 0.0  # one register launches and captures, and its clock's latency cancels
    if path.capture_latency_ps:
        return inf
    return max(path.launch_latency_ps, 0.0)


def _quickest_arc_ps(cell: Cell, from_pin: str, output: str, edge: str) -> float:
    arcs = cell.pins[output].arcs if output in cell.pins else []
    if cell.is_sequential:
        arcs = [arc for arc in arcs if arc.from_pin == from_pin]
    tables = [arc.delay_rise if edge == "rise" else arc.delay_fall for arc in arcs]
    return min((_least_in_table_ps(table) for table in tables if table), default=0.0)


def _least_in_table_ps(table: Table) -> float:
    by_slew_ps = _at_zero(table.load_ff, table.values_ps.T)
    return float(min(_at_zero(table.slew_ps, by_slew_ps), by_slew_ps.min(), table.values_ps.min()))


def _at_zero(axis: Floats, values: Floats) -> Floats:
    """Extrapolated along the first dimension, as a timer does."""
    if len(axis) < 2:
        return values[0]
    return values[0] - axis[0] * (values[1] - values[0]) / (axis[1] - axis[0])
