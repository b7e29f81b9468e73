"""The cells that may be used, and what each does in each corner."""

import re
from dataclasses import replace
from functools import cache

import numpy as np

from repeaterflow.buffering.search import CellSet
from repeaterflow.delay import gates as g
from repeaterflow.delay.cells import AVOIDED_WORDS, fanout_of_four, is_timed_repeater, matches, own_name
from repeaterflow.editing.layout import Layout
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.model.design import PORT, Floats, Pin
from repeaterflow.model.library import Cell
from repeaterflow.model.settings import Settings
from repeaterflow.nets.pins import PinFacts, Pins, cell_set

CLOCK_WORDS = re.compile(r"clk|(^|_)ck", re.IGNORECASE)
DELAY_WORDS = re.compile(r"dly|del(ay|\d)|hold|(^|_)hb\d", re.IGNORECASE)
DELAY_CELLS = 4  # of the library's, those that give the most delay for their area
LONGEST_SERIES = 4
ALIKE = 1.25  # two ways to add delay that differ by less than this factor count as one


class CornerPins(Pins):
    """The pins of the cells as the layout has them now, in one corner."""

    def __init__(self, layout: Layout, library: Library, cells: CellSet, *, heed_fanout: bool) -> None:
        super().__init__(layout.design, library, layout.circuit.pins.constraints, cells, layout.circuit.pins.settings)
        self.layout, self.heed_fanout = layout, heed_fanout
        self.slew_cost = cache(self._slew_cost)

    def cell(self, instance: str) -> Cell | None:
        if instance in self.layout.history:
            return self.library.cell(self.layout.macro(instance).name)
        return super().cell(instance)

    def facts(self, pin: Pin) -> PinFacts:
        if pin[0] not in self.layout.history:
            return super().facts(pin)
        cell = self.cell(pin[0])
        if cell is None or (own := cell.pins.get(pin[1])) is None:
            return PinFacts("sink")
        max_slew_ps = min(own.max_slew_ps, self.constraints.max_slew_ps)
        return PinFacts("sink", "", own.capacitance_ff, own.fanout_load, max_slew_ps)

    def gate(self, pin: Pin, master: str = "") -> Floats | None:
        """Of a driver, or of `master` in its stead."""
        gate = self._cell_gate(self.library.cell(master), pin[1]) if master else self.driver(pin)[0]
        if gate is None:
            return None
        gate = gate.copy()
        for column, limits in self._own_limits:
            gate[column] = min(gate[column], limits.get(pin, np.inf))
        gate[g.MAX_FANOUT] = gate[g.MAX_FANOUT] if self.heed_fanout else np.inf
        return gate

    def _slew_cost(self, master: str, pin: str) -> float:
        """What a ps of slew at the pin adds to its gate's delay; a typical gate stands in for registers."""
        cell = self.library.cell(master)
        if cell is None or cell.is_sequential or pin not in cell.pins:
            return self.cells.slew_cost if cell else 0.0
        gates = (self._cell_gate(cell, own.name) for own in cell.pins.values() if own.direction == "output")
        load_ff = 6 * cell.pins[pin].capacitance_ff
        costs = [g.slew_cost(gate, 2 * self.cells.slew_ps, load_ff) for gate in gates if gate is not None]
        return max(costs, default=0.0)


class Cells:
    """Repeaters have the same row in every corner's bank. The last rows stand for several delay cells in series."""

    def __init__(self, layout: Layout, libraries: list[Library], settings: Settings) -> None:
        circuit, self.layout, self.libraries = layout.circuit, layout, libraries
        self._dont_use, self._use = (*settings.dont_use, *circuit.pins.constraints.dont_use), settings.use
        names = [name for name in circuit.cells.names if all(self._is_timed(each.cell(name)) for each in libraries)]
        cells = [cell for cell in map(circuit.library.cell, names) if cell]
        buffers = [cell.name for cell in cells if cell.repeater and not cell.repeater[2] and self._is_allowed(cell)]
        usable = set(circuit.cells.names[: circuit.cells.usable])
        for_data = [name for name in buffers if name in usable]
        for_clocks = [name for name in buffers if _role(name) == (True, False)] or for_data
        self.series = [(name, 1) for name in names]
        for_hold = self._hold_series(for_data, [name for name in buffers if _role(name) == (False, True)])
        self.series += [each for each in for_hold if each[1] > 1]
        self.row_of = {name: row for row, name in enumerate(names)}
        self.for_data, self.for_clocks = ([self.row_of[name] for name in own] for own in (for_data, for_clocks))
        self.for_hold = [self.series.index(each) for each in for_hold]
        heed_fanout = settings.repair_fanout or settings.goal == "limits"
        sets = [self._cell_set(library, heed_fanout) for library in libraries]
        self.corners = [CornerPins(layout, *pair, heed_fanout=heed_fanout) for pair in zip(libraries, sets)]
        self.area_um2 = sets[0].area_um2
        self.least_um2 = float(self.area_um2[self.for_data].min()) if for_data else 1.0
        self.sizes = cache(self._sizes)

    def master_um2(self, master: str) -> float:
        tech = self.layout.design.tech
        return tech.macros[master].width * tech.macros[master].height / tech.dbu_per_um**2

    def sizes_of(self, instance: str, on_clock: bool) -> list[str]:
        """The other masters that an instance may have."""
        if instance == PORT or self.layout.why_fixed(instance):
            return []
        return self.sizes(self.layout.macro(instance).name, on_clock)

    def _sizes(self, master: str, on_clock: bool) -> list[str]:
        alike = [cell for cell in self.libraries[0].equivalents(master) if self._is_allowed(cell)]
        alike = [cell for cell in alike if all(cell.name in library for library in self.libraries)]
        plain = [
            cell for cell in alike if not AVOIDED_WORDS.search(own_name(cell.name)) or matches(cell.name, self._use)
        ]
        clock = [cell for cell in alike if _role(cell.name) == (True, False)] if on_clock else []
        return sorted((cell.name for cell in clock or plain), key=lambda name: (self.master_um2(name), name))

    @staticmethod
    def _is_timed(cell: Cell | None) -> bool:
        return cell is not None and is_timed_repeater(cell)

    def _is_allowed(self, cell: Cell) -> bool:
        macro = self.layout.design.tech.macros.get(cell.name)
        if macro is None or macro.off_limits or matches(cell.name, self._dont_use) or not self.layout.can_seat(macro):
            return False
        is_special = cell.repeater and cell.special not in ("", "clock")
        return matches(cell.name, self._use) or not (cell.dont_use or cell.dont_touch or is_special)

    def _hold_series(self, buffers: list[str], delay_cells: list[str]) -> list[tuple[str, int]]:
        """Ways to add ever more delay, each with less area than any that adds more."""
        library = self.libraries[-1]
        delay_ps = {name: fanout_of_four(cell)[0] for name in buffers + delay_cells if (cell := library.cell(name))}
        best = sorted(delay_cells, key=lambda name: -delay_ps[name] / self.master_um2(name))[:DELAY_CELLS]
        best += sorted(buffers, key=lambda name: (self.master_um2(name), -delay_ps[name]))[:1]
        ways = [(name, count) for name in best for count in range(1, LONGEST_SERIES + 1)]
        kept: list[tuple[str, int]] = []
        for name, count in sorted(ways, key=lambda way: (way[1] * self.master_um2(way[0]), way[1], -delay_ps[way[0]])):
            is_new = all(max(ratio := count * delay_ps[name] / (n * delay_ps[m]), 1 / ratio) > ALIKE for m, n in kept)
            if is_new and (count == 1 or count * delay_ps[name] > max(n * delay_ps[m] for m, n in kept)):
                kept.append((name, count))
        return kept

    def _cell_set(self, library: Library, heed_fanout: bool) -> CellSet:
        cells = [cell for name in self.row_of if (cell := library.cell(name))]
        plain = cell_set(self.layout.design, library, self.layout.circuit.pins.constraints, cells)
        bank = plain.bank[[self.row_of[name] for name, _ in self.series]]
        for gate, (_, count) in zip(bank, self.series):
            for table in (g.DELAY_RISE, g.DELAY_FALL) if count > 1 else ():
                each_ps = g.at_slew(gate, table, plain.slew_ps, 2 * gate[g.INPUT_FF : g.INPUT_FF + 1])[0]
                g.table_of(gate, table)[:] += (count - 1) * each_ps
            gate[g.AREA_UM2] *= count
            gate[g.MAX_FANOUT] = gate[g.MAX_FANOUT] if heed_fanout else np.inf
        return replace(plain, names=[name for name, _ in self.series], bank=bank, usable=len(bank))


def _role(master: str) -> tuple[bool, bool]:
    """Whether it is named as a clock cell, and as a delay cell. Liberty has no attribute for either."""
    return bool(CLOCK_WORDS.search(own_name(master))), bool(DELAY_WORDS.search(own_name(master)))
