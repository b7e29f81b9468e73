"""The antenna ratios of one route, as an edit has it or might make it.

An edge joins its two nodes once the higher of their layers is made. So the conductors on each layer follow from the
tree alone, by pointer jumping, in a few passes over the nodes. Overlapping metal counts twice, which errs on the safe
side; `antenna_census.py` has the exact figures.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc.antenna_ratios import EtchedLayer, Terminals, rules_of
from repeaterflow.drc.shapes import Longs, Metal
from repeaterflow.model.design import KIND, LAYER, PORT, VIA, VIA_AT, WIDTH, WIRE, X1, X2, Y1, Y2, Pin
from repeaterflow.model.route import Route, WiringRow
from repeaterflow.model.technology import ALL_LAYERS, AntennaRules, Layer, Macro, PinAntenna

Excess = dict[tuple[Pin, int], float]  # by gate and layer: the ratio divided by its limit


class Hop(NamedTuple):
    """A route's edge is cut, and its two ends are joined again on a higher layer."""

    node: int  # the edge's lower end
    offset: int  # along its wire, from the upper end
    layer: int


def has_antenna_rules(layers: list[Layer]) -> bool:
    return any(rules != AntennaRules() for layer in layers for rules in rules_of(layer))


def antenna_excess(metal: Metal, route: Route, breaks: list[int], macro_of: Callable[[str], Macro]) -> Excess:
    """The gates that are over a limit. `breaks` are the nodes whose edge is a repeater."""
    return RouteAntennas(metal, route, breaks, macro_of).excess()


class RouteAntennas:
    def __init__(self, metal: Metal, route: Route, breaks: list[int], macro_of: Callable[[str], Macro]) -> None:
        design = metal.design

        def behind(pin: Pin) -> PinAntenna:
            if pin[0] == PORT:
                return _beyond_port(design.ports[pin[1]].antenna, design.tech.layers)
            return macro_of(pin[0]).pins[pin[1]].antenna

        self._tech = design.tech
        self._pins = list(route.pins)
        self._pin_nodes = np.array(list(route.pins.values()))
        self._terminals = Terminals(design.tech.layers, [behind(pin) for pin in self._pins])
        self._parent = np.array(route.parent)
        self._elements = route.element
        self._shapes = _shape_sizes(metal, route)
        layer = np.array(route.layer)
        is_link = [row is None for row in route.element]
        # By node: the layer with which its edge is complete.
        self._joined_at = np.where(is_link, 0, np.maximum(layer, layer[self._parent]))
        self._joined_at[[0, *breaks]] = len(design.tech.layers)

    def excess(self, hop: Hop | None = None, *, above: float = 1.0) -> Excess:
        """The gates with more than that share of a limit, as the route is or as it would be with the hop."""
        etched_layers = self._etched_layers(*self._with_hop(hop) if hop else (self._joined_at, self._shapes))
        exposures = self._terminals.exposures(etched_layers, above)
        return {(self._pins[pin], layer): exposure.share for (pin, layer), exposure in exposures.items()}

    def conductors(self, layer: int) -> Longs:
        """By node: the first of those that it is joined to while that layer is made."""
        return self._leaders(np.arange(len(self._parent)), self._joined_at <= layer)

    def _with_hop(self, hop: Hop) -> tuple[Longs, Longs]:
        """The wire up to the cut goes with the upper node. The hop's own metal is left out."""
        joined_at = self._joined_at.copy()
        joined_at[hop.node] = hop.layer
        row = self._elements[hop.node]
        if not row or row[KIND] != WIRE:
            return joined_at, self._shapes
        area = hop.offset * row[WIDTH]
        perimeter = 2 * hop.offset
        moved = [(row[LAYER], self._parent[hop.node], area, perimeter), (row[LAYER], hop.node, -area, -perimeter)]
        return joined_at, np.concatenate([self._shapes, moved])

    def _leaders(self, leader: Longs, is_joined: NDArray[np.bool_]) -> Longs:
        leader = np.where(is_joined, leader[self._parent], leader)
        while ((further := leader[leader]) != leader).any():
            leader = further
        return leader

    def _etched_layers(self, joined_at: Longs, shapes: Longs) -> Iterator[EtchedLayer]:
        count = len(self._parent)
        um = 1 / self._tech.dbu_per_um
        layers = np.unique(shapes[:, 0]).tolist()
        if self._terminals.state_metal:
            layers = list(range(len(self._tech.layers)))
        leader = np.arange(count)
        for layer in layers:
            leader = self._leaders(leader, joined_at <= layer)
            _, nodes, areas, perimeters = shapes[shapes[:, 0] == layer].T
            of_pin = leader[self._pin_nodes]
            area_um2 = np.bincount(leader[nodes], areas * um * um, count)[of_pin]
            perimeter_um = np.bincount(leader[nodes], perimeters * um, count)[of_pin]
            yield EtchedLayer(layer, of_pin, area_um2, perimeter_um)


def _beyond_port(stated: PinAntenna, layers: list[Layer]) -> PinAntenna:
    """The level above may yet move its metal to a higher layer, so a hop over the stated one is not relied on."""

    def from_there_up(by_layer: dict[int, float]) -> dict[int, float]:
        spread = dict(by_layer)
        for lowest, value in by_layer.items():
            if lowest == ALL_LAYERS:
                continue
            for index in range(lowest, len(layers)):
                if layers[index].is_cut == layers[lowest].is_cut:
                    spread[index] = max(value, spread.get(index, 0.0))
        return spread

    return replace(stated, metal_um2=from_there_up(stated.metal_um2), side_um2=from_there_up(stated.side_um2))


def _shape_sizes(metal: Metal, route: Route) -> Longs:
    """Each shape's layer, a node that it is joined to, its area and perimeter. A wire's ends lie in other metal."""
    sizes: list[int] = []
    of_via: dict[int, list[tuple[int, int, int]]] = {}

    def parts_of(row: WiringRow) -> list[tuple[int, int, int]]:
        return [(at, (x2 - x1) * (y2 - y1), 2 * (x2 - x1 + y2 - y1)) for at, x1, y1, x2, y2 in metal.of(row)]

    for node, row in (*enumerate(route.element), *route.patches):
        if not row:
            continue
        if row[KIND] == WIRE:
            length = abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1])
            sizes += row[LAYER], node, length * row[WIDTH], 2 * length
            continue
        if row[KIND] == VIA_AT and row[VIA] not in of_via:
            of_via[row[VIA]] = parts_of(row)
        for layer, area, perimeter in of_via[row[VIA]] if row[KIND] == VIA_AT else parts_of(row):
            # A cut is made when only the metal below it is there.
            on_node = (layer > row[LAYER] + 1) == (route.layer[node] > row[LAYER])
            sizes += layer, node if on_node else route.parent[node], area, perimeter
    return np.array(sizes, np.int64).reshape(-1, 4)
