"""What may be done to one buffer tree: the sizes, the removals and the sites that are open to it."""

from math import inf

import numpy as np

from repeaterflow.buffering.stub_model import stub_model
from repeaterflow.delay import gates as g
from repeaterflow.goals.signoff.forest import Forest
from repeaterflow.goals.signoff.options import Menu
from repeaterflow.goals.signoff.trees import BufferTree, isolates_a_port
from repeaterflow.model.design import PORT, Floats
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.placement.rows import Flags

PUSHED_STUB_ROWS = 2  # expected of a cell that has to make its own room


class Menus:
    def __init__(self, forest: Forest) -> None:
        self.forest, self.layout, self.cells = forest, forest.layout, forest.cells
        tech, circuit = self.layout.design.tech, self.layout.circuit
        self._stubs = stub_model(tech, circuit.layer_rc, self.layout.sites.row_height / tech.dbu_per_um / 2)
        widths = np.array([tech.macros[name].width for name, _ in self.cells.series], np.int32)
        self._widths, self._width_of = np.unique(widths, return_inverse=True)

    def of(self, tree: BufferTree) -> Menu:
        swaps = {node: self._swaps(tree, node) for node in tree.buffers}
        fresh = self.cells.for_clocks if self.forest.on_clock else self.cells.for_data
        return Menu(
            self._driver_sizes(tree.driver[0]),
            swaps,
            fresh,
            *self._stubs_um(tree),
            self._stubs,
            self.forest.recovers_area,
        )

    def _sizes(self, name: str) -> list[str]:
        sizes = self.cells.sizes_of(name, self.forest.on_clock)
        return [size for size in sizes if self.forest.failures.allows(name, size)]

    def _driver_sizes(self, name: str) -> list[str]:
        if name == PORT:
            return [""]
        own, sizes = self.layout.macro(name).name, self._sizes(name)
        if len(self.layout.circuit.links.driven_by[name]) > 1:  # its other outputs must not get weaker
            sizes = [size for size in sizes if self.cells.master_um2(size) > self.cells.master_um2(own)]
        return [own, *sizes]

    def _swaps(self, tree: BufferTree, node: int) -> list[int]:
        layout, cells, name = self.layout, self.cells, tree.buffers[node]
        inverts = cells.corners[0].cells.bank[tree.by_corner[0].gates[node], g.INVERTS]
        stays = self.forest.on_clock or inverts or layout.why_kept(name) or isolates_a_port(layout, name)
        may_go = not stays and self.forest.failures.allows(name, "")
        return [cells.row_of[size] for size in self._sizes(name) if size in cells.row_of] + [NO_GATE] * may_go

    def _stubs_um(self, tree: BufferTree) -> tuple[Floats, Flags]:
        sites = self.layout.sites
        x, y = (np.array([place[axis] for place in tree.places], np.int32) for axis in (1, 2))
        stubs = sites.distances(x, y, self._widths, tree.zones)[:, self._width_of]
        crowded = np.isinf(stubs) & self.layout.may_change
        if crowded.any():
            pushed = sites.distances_to_rows(x, y, tree.zones) + PUSHED_STUB_ROWS * sites.row_height
            stubs = np.where(crowded, pushed[:, None], stubs)
        stubs[[place[1:3] in self.forest.failures.spots for place in tree.places]] = inf
        return np.ascontiguousarray(stubs / self.layout.design.tech.dbu_per_um), crowded
