"""The library cells that the optimiser may use."""

import re
from functools import cache

import numpy as np

from repeaterflow.delay.cells import (
    AVOIDED_WORDS,
    DELAY_CELL_RATIO,
    fanout_of_four,
    is_timed_repeater,
    matches,
    short_name,
)
from repeaterflow.editing.layout import Layout
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.model.design import PORT
from repeaterflow.model.library import Cell
from repeaterflow.model.settings import Settings
from repeaterflow.nets.complements import complements_of

# Liberty has no attribute for either role.
CLOCK_WORDS = re.compile(r"clk|(^|_)ck", re.IGNORECASE)
DELAY_WORDS = re.compile(r"dly|del(ay|\d)|hold|(^|_)hb\d", re.IGNORECASE)
DELAY_CELLS = 4  # of the library's, those that give the most delay for their area
LONGEST_CHAIN = 4
ALIKE = 1.25  # two ways to add delay that differ by less than this factor count as one

Chain = tuple[str, int]  # a master, and how many of it in series


class Masters:
    """A *gate* is an index into `chains`: each repeater by itself, and after those some delay cells in series."""

    def __init__(self, layout: Layout, libraries: list[Library], settings: Settings) -> None:
        circuit = layout.circuit
        self._layout = layout
        self._libraries = libraries
        self._dont_use = (*settings.dont_use, *circuit.pins.constraints.dont_use)
        self._use = settings.use
        self.sizes = cache(self._sizes)
        self.complements = cache(self._complements)

        names = [name for name in circuit.cells.names if all(_is_timed(each.cell(name)) for each in libraries)]
        cells = [cell for cell in map(circuit.library.cell, names) if cell]
        self._delay_ps = {cell.name: fanout_of_four(cell)[0] for cell in cells if not _inverts(cell)}
        allowed = [cell.name for cell in cells if self._is_allowed(cell)]
        usable = set(circuit.cells.names[: circuit.cells.usable])
        for_signals = [name for name in allowed if name in usable]
        buffers = [name for name in allowed if name in self._delay_ps]
        signal_buffers = [name for name in buffers if name in usable]
        clock_buffers = [name for name in buffers if _is_clock_cell(name)] or signal_buffers
        delay_cells = [
            name for name in buffers if _is_named_delay_cell(name) and not CLOCK_WORDS.search(short_name(name))
        ]
        hold_chains = self._delay_chains(signal_buffers, delay_cells)
        skew_chains = self._delay_chains(clock_buffers, delay_cells)

        self.chains: list[Chain] = list(dict.fromkeys([(name, 1) for name in names] + hold_chains + skew_chains))
        self.gate_of = {name: gate for gate, name in enumerate(names)}
        self.signal_gates = [self.gate_of[name] for name in for_signals]
        self.clock_gates = [self.gate_of[name] for name in clock_buffers]
        self.hold_gates = [self.chains.index(chain) for chain in hold_chains]
        self.skew_gates = [self.chains.index(chain) for chain in skew_chains]
        self.buffer_um2 = min(map(self.area_um2, for_signals), default=1.0)
        widths = np.array([layout.design.tech.macros[name].width for name, _ in self.chains], np.int32)
        self.widths, self.width_of = np.unique(widths, return_inverse=True)  # the distinct ones, and each gate's
        self.inverts = np.array([name not in self._delay_ps for name, _ in self.chains] + [False])  # NO_GATE last

    def area_um2(self, master: str) -> float:
        tech = self._layout.design.tech
        return tech.macros[master].width * tech.macros[master].height / tech.dbu_per_um**2

    def is_delay_cell(self, master: str) -> bool:
        """By its name, or as a buffer that is far slower than the quickest."""
        if master not in self._delay_ps:
            return False
        return _is_named_delay_cell(master) or self._delay_ps[master] > DELAY_CELL_RATIO * min(self._delay_ps.values())

    def sizes_of(self, instance: str, *, on_clock: bool) -> list[str]:
        """The other masters that an instance may have. A clock cell only grows, as a weaker one adds skew."""
        if instance == PORT or self._layout.why_fixed(instance):
            return []
        master = self._layout.macro(instance).name
        sizes = self.sizes(master, on_clock)
        if on_clock:
            return [size for size in sizes if self.area_um2(size) >= self.area_um2(master)]
        return sizes

    def _sizes(self, master: str, on_clock: bool) -> list[str]:
        alike = [cell.name for cell in self._libraries[0].equivalents(master) if self._is_allowed(cell)]
        alike = [name for name in alike if all(name in library for library in self._libraries)]
        sizes = list(filter(self._suits_signals, alike))
        if on_clock:
            sizes = [name for name in alike if _is_clock_cell(name)] or sizes
        return sorted(sizes, key=lambda name: (self.area_um2(name), name))

    def _complements(self, master: str) -> list[str]:
        """The masters with the same inputs and the inverse output."""
        cells = map(self._layout.circuit.library.cell, complements_of(self._layout.circuit, master))
        names = [cell.name for cell in cells if cell and self._is_allowed(cell)]
        names = [name for name in names if all(name in library for library in self._libraries)]
        return sorted(filter(self._suits_signals, names))

    def _suits_signals(self, master: str) -> bool:
        return not AVOIDED_WORDS.search(short_name(master)) or matches(master, self._use)

    def _is_allowed(self, cell: Cell) -> bool:
        macro = self._layout.design.tech.macros.get(cell.name)
        if macro is None or macro.off_limits or matches(cell.name, self._dont_use) or not self._layout.can_seat(macro):
            return False
        is_special = cell.repeater and cell.special not in ("", "clock")
        return matches(cell.name, self._use) or not (cell.dont_use or cell.dont_touch or is_special)

    def _delay_chains(self, buffers: list[str], delay_cells: list[str]) -> list[Chain]:
        """Ways to add ever more delay. Several cells in series are offered only where no smaller way adds as much."""

        def delay_ps(chain: Chain) -> float:
            return chain[1] * self._delay_ps[chain[0]]

        def area_um2(chain: Chain) -> float:
            return chain[1] * self.area_um2(chain[0])

        thriftiest = sorted(delay_cells, key=lambda name: -self._delay_ps[name] / self.area_um2(name))[:DELAY_CELLS]
        smallest = sorted(buffers, key=lambda name: (self.area_um2(name), -self._delay_ps[name]))[:1]
        chains = [(name, count) for name in smallest + thriftiest for count in range(1, LONGEST_CHAIN + 1)]
        kept: list[Chain] = []
        for chain in sorted(chains, key=lambda chain: (area_um2(chain), chain[1], -delay_ps(chain))):
            ratios = [delay_ps(chain) / delay_ps(other) for other in kept]
            is_new = all(not 1 / ALIKE <= ratio <= ALIKE for ratio in ratios)
            if is_new and (chain[1] == 1 or min(ratios, default=2.0) > 1):
                kept.append(chain)
        return kept


def _is_timed(cell: Cell | None) -> bool:
    return cell is not None and is_timed_repeater(cell)


def _inverts(cell: Cell) -> bool:
    return bool(cell.repeater and cell.repeater[2])


def _is_named_delay_cell(master: str) -> bool:
    return bool(DELAY_WORDS.search(short_name(master)))


def _is_clock_cell(master: str) -> bool:
    return bool(CLOCK_WORDS.search(short_name(master))) and not _is_named_delay_cell(master)
