"""Rules out the nets that cannot break an antenna rule, without tracing any.

The bound hangs all of a net's metal on its smallest gate, and holds that against the least limit that any diffusion
gives. It costs one pass over the pins, and a few over the wiring for each layer.
"""

from functools import cache
from math import inf

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc.antenna_ratios import limits_of, rules_of, states_metal
from repeaterflow.model.design import (
    EXT1,
    EXT2,
    KIND,
    LAYER,
    NET,
    PATCH,
    PORT,
    VIA,
    VIA_AT,
    WIDTH,
    WIRE,
    X1,
    X2,
    Y1,
    Y2,
    Design,
    Floats,
    Ints,
)
from repeaterflow.model.technology import AntennaRules, PinAntenna

Flags = NDArray[np.bool_]


def suspect_layers(design: Design) -> Flags:
    """By net and layer: whether the bound fails there, or on a higher layer whose rule counts this one's metal."""
    layers = design.tech.layers
    least_gate_um2, has_stated_metal = _least_gates_um2(design)
    is_suspect = np.zeros((len(design.nets), len(layers)), bool)
    is_suspect[has_stated_metal & np.isfinite(least_gate_um2)] = True
    sizes = _MetalSizes(design)
    cumulative = np.zeros((2, len(design.nets)))
    for index, layer in enumerate(layers):
        area_um2, perimeter_um = sizes.on(index)
        factor = max(map(_greatest_factor, rules_of(layer)))
        partial = factor * np.array([area_um2, perimeter_um * layer.thickness_um]) / least_gate_um2
        cumulative += partial
        for rules in rules_of(layer):
            for limit in limits_of(rules):
                values = [limit.plain, *(value for _, value in limit.by_diffusion)]
                least_limit = min(filter(None, values), default=inf)
                if limit.is_cumulative:
                    is_suspect[cumulative[limit.measure] > least_limit, : index + 1] = True
                else:
                    is_suspect[partial[limit.measure] > least_limit, index] = True
    return is_suspect


def _greatest_factor(rules: AntennaRules) -> float:
    reduction = max((value for _, value in rules.area_diff_reduce), default=1.0)
    return max(rules.area_factor, rules.side_factor, 1.0) * reduction


def _least_gates_um2(design: Design) -> tuple[Floats, Flags]:
    """By net: its smallest gate, and whether a pin states metal of its own, of which the wiring tells nothing."""
    cells = design.instances
    masters = cells.master.tolist()

    @cache
    def of_cell_pin(master: int, name: str) -> tuple[float, bool]:
        pin = cells.masters[master].pins.get(name)
        return _pin_figures(pin.antenna if pin else PinAntenna())

    least_um2 = [inf] * len(design.nets)
    has_stated_metal = [False] * len(design.nets)
    for index, net in enumerate(design.nets):
        for instance, name in net.pins:
            if instance in cells.index:
                gate_um2, has_metal = of_cell_pin(masters[cells.index[instance]], name)
            elif instance == PORT and name in design.ports:
                gate_um2, has_metal = _pin_figures(design.ports[name].antenna)
            else:
                continue
            if gate_um2 < least_um2[index]:
                least_um2[index] = gate_um2
            if has_metal:
                has_stated_metal[index] = True
    return np.array(least_um2), np.array(has_stated_metal, bool)


def _pin_figures(behind: PinAntenna) -> tuple[float, bool]:
    gates_um2 = [um2 for by_layer in behind.gate_um2.values() for um2 in by_layer.values() if um2]
    return min(gates_um2, default=inf), states_metal(behind)


class _MetalSizes:
    """The sums over each net's rectangles, which are at least those of their union."""

    def __init__(self, design: Design) -> None:
        wiring = design.wiring
        self._tech = design.tech
        self._nets = len(design.nets)
        self._vias = wiring[wiring[:, KIND] == VIA_AT][:, [NET, VIA]]
        self._flat = wiring[(wiring[:, KIND] == WIRE) | (wiring[:, KIND] == PATCH)]

    def on(self, layer: int) -> tuple[Floats, Floats]:
        """By net: the area in um2, and the perimeter in um."""
        um = 1 / self._tech.dbu_per_um
        rows = self._flat[self._flat[:, LAYER] == layer]
        length, width = _sides(rows)
        via_area = np.zeros(len(self._tech.vias))
        via_perimeter = np.zeros(len(self._tech.vias))
        for number, via in enumerate(self._tech.vias):
            for at, x1, y1, x2, y2 in via.shapes:
                if at == layer:
                    via_area[number] += (x2 - x1) * (y2 - y1)
                    via_perimeter[number] += 2 * (x2 - x1 + y2 - y1)
        via_nets, vias = self._vias.T
        nets = np.concatenate([rows[:, NET], via_nets])
        areas = np.concatenate([length * width, via_area[vias]])
        perimeters = np.concatenate([2 * (length + width), via_perimeter[vias]])
        area_um2 = np.bincount(nets, areas * um * um, self._nets).astype(np.float64)
        perimeter_um = np.bincount(nets, perimeters * um, self._nets).astype(np.float64)
        return area_um2, perimeter_um


def _sides(rows: Ints) -> tuple[Floats, Floats]:
    """Of the rectangles of wires and patches."""
    dx = np.abs(rows[:, X2] - rows[:, X1]).astype(np.float64)
    dy = np.abs(rows[:, Y2] - rows[:, Y1]).astype(np.float64)
    is_wire = rows[:, KIND] == WIRE
    return np.where(is_wire, dx + dy + rows[:, EXT1] + rows[:, EXT2], dx), np.where(is_wire, rows[:, WIDTH], dy)
