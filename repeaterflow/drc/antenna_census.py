"""Finds every antenna violation of a design, by the LEF's rules and the metal as it is drawn.

There are three sieves, each dearer than the one before and given less. `antenna_bound.py` clears most nets by their
total metal. The rectangles of the rest are joined into conductors, for all of those nets at once and one layer at a
time, and summed as if none overlapped. Only a conductor that still fails has the union of its rectangles measured.
No route is traced, so nets with loops, several drivers or none are counted like any other.
"""

from dataclasses import dataclass

import numpy as np

from repeaterflow.drc.antenna import has_antenna_rules
from repeaterflow.drc.antenna_bound import Flags, suspect_layers
from repeaterflow.drc.antenna_ratios import EtchedLayer, Exposure, Terminals, limits_of, rules_of
from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.continuity import conductors
from repeaterflow.drc.final.scene import Scene
from repeaterflow.drc.final.subject import LayoutChange, NewNet, Rewiring, edit_of
from repeaterflow.drc.final.union import area_and_perimeter
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Design, Pin
from repeaterflow.model.technology import Rect


@dataclass(frozen=True, order=True)
class AntennaViolation:
    """One gate that is over its limit on one layer."""

    net: int  # into Design.nets; of an edited net, that by which its family is known
    pin: Pin
    layer: int
    exposure: Exposure
    net_name: str  # of the piece that holds the pin
    box: Rect  # one shape of the pin


def violations_in(design: Design) -> list[AntennaViolation]:
    """As it was read."""
    if not has_antenna_rules(design.tech.layers):
        return []
    is_suspect = suspect_layers(design)
    suspects = np.flatnonzero(is_suspect.any(axis=1)).tolist()
    if not suspects:
        return []
    nets = [NewNet(design.nets[net].name, design.nets[net].pins, design.wiring_of(net)) for net in suspects]
    return _violations(Scene(design, LayoutChange(rewirings=[Rewiring([], nets)])), suspects, is_suspect[suspects])


def violations_after(design: Design, changes: Changes, before: list[AntennaViolation]) -> list[AntennaViolation]:
    """Only the nets whose wire or cells changed are measured again. One that is left unrouted keeps those it had."""
    if not (changes.nets or changes.replaced) or not has_antenna_rules(design.tech.layers):
        return before
    scene = Scene(design, edit_of(design, changes))
    families = []
    measured = set()
    for rewiring in scene.rewirings:
        families += [rewiring.old[0]] * len(rewiring.new)
        if all(net.wiring is not None for net in rewiring.new):
            measured.update(rewiring.old)
    everywhere = np.ones((len(families), len(design.tech.layers)), bool)
    found = [violation for violation in _violations(scene, families, everywhere) if violation.net in measured]
    return sorted(found + [violation for violation in before if violation.net not in measured])


def _violations(scene: Scene, design_nets: list[int], is_suspect: Flags) -> list[AntennaViolation]:
    """On the scene's new nets. For each of those, it is given the design's net, and the layers to look at."""
    metal = _NetMetal(scene, is_suspect)
    if not len(metal.pin_rows):
        return []
    terminals = Terminals(scene.design.tech.layers, [scene.behind_pin(part) for part in metal.pin_parts])
    etched_layers = [metal.etched(layer, state_metal=terminals.state_metal) for layer in range(is_suspect.shape[1])]
    for pin, layer in terminals.exposures(etched_layers):
        lowest = 0 if metal.is_summed(layer) else layer
        for etched in etched_layers[lowest : layer + 1]:
            metal.measure_exactly(etched, pin)

    violations = []
    for (pin, layer), exposure in terminals.exposures(etched_layers).items():
        x1, y1, x2, y2 = metal.table[metal.pin_rows[pin], :4].tolist()
        net = metal.table.item(metal.pin_rows[pin], t.NET)
        design_net = design_nets[net - len(scene.design.nets)]
        gate = scene.pin_of(metal.pin_parts[pin])
        violations.append(AntennaViolation(design_net, gate, layer, exposure, scene.net_name(net), (x1, y1, x2, y2)))
    return sorted(violations)


class _NetMetal:
    """The rectangles of a scene's new nets, and the conductors that they form."""

    def __init__(self, scene: Scene, is_suspect: Flags) -> None:
        self._tech = scene.design.tech
        pins = scene.pins
        self.table = t.joined([scene.new_wiring, pins[(pins[:, t.NET] >= 0) & (pins[:, t.VIEWS] & t.AFTER > 0)]])
        self._is_suspect = is_suspect
        self._net_of_row = self.table[:, t.NET] - len(scene.design.nets)
        self._layer_of_row = self.table[:, t.LAYER].copy()
        rows = np.flatnonzero(self.table[:, t.KIND] == t.SIGNAL_PIN)
        rows = rows[np.argsort(self.table[rows, t.LAYER], kind="stable")]
        parts, first = np.unique(self.table[rows, t.PART], return_index=True)
        self.pin_parts: list[int] = parts.tolist()
        self.pin_rows = rows[first]  # each pin's lowest rectangle
        self._wires: dict[int, tuple[Longs, Longs]] = {}  # by layer: its wiring's rows, and the conductor of each
        self._exact: set[tuple[int, int]] = set()  # layers and conductors

    def is_summed(self, layer: int) -> bool:
        """Whether a rule of the layer counts the metal of those below it too."""
        return any(limit.is_cumulative for rules in rules_of(self._tech.layers[layer]) for limit in limits_of(rules))

    def etched(self, layer: int, *, state_metal: bool) -> EtchedLayer:
        """With sums over the rectangles, which are at least those of their union; 0 for a net that is no suspect."""
        table = self.table
        um = 1 / self._tech.dbu_per_um
        has_metal = np.zeros(len(self._is_suspect), bool)
        has_metal[self._net_of_row[self._layer_of_row == layer]] = True
        is_traced = self._is_suspect[:, layer] & (has_metal | state_metal)
        made = np.flatnonzero(is_traced[self._net_of_row] & (self._layer_of_row <= layer))
        conductor = np.arange(len(table))
        conductor[made] = made[conductors(table[made], self._net_of_row[made], t.NET)[0]]
        rows = made[(self._layer_of_row[made] == layer) & (table[made, t.KIND] == t.WIRE)]
        self._wires[layer] = rows, conductor[rows]
        width_um = (table[rows, t.X2] - table[rows, t.X1]) * um
        height_um = (table[rows, t.Y2] - table[rows, t.Y1]) * um
        of_pin = conductor[self.pin_rows]
        area_um2 = np.bincount(conductor[rows], width_um * height_um, len(table))[of_pin]
        perimeter_um = np.bincount(conductor[rows], 2 * (width_um + height_um), len(table))[of_pin]
        return EtchedLayer(layer, of_pin, area_um2.astype(np.float64), perimeter_um.astype(np.float64))

    def measure_exactly(self, etched: EtchedLayer, pin: int) -> None:
        """Replaces the sums of the pin's conductor by the figures of its union."""
        conductor = etched.conductor.item(pin)
        if not etched.area_um2[pin] or (etched.layer, conductor) in self._exact:
            return
        self._exact.add((etched.layer, conductor))
        rows, conductor_of_row = self._wires[etched.layer]
        area, perimeter = area_and_perimeter(self.table[rows[conductor_of_row == conductor]])
        pins = etched.conductor == conductor
        etched.area_um2[pins] = area / self._tech.dbu_per_um**2
        etched.perimeter_um[pins] = perimeter / self._tech.dbu_per_um
