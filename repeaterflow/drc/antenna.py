"""The LEF's antenna ratios: the metal that hangs on each gate as the layers are made, bottom first."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from repeaterflow.drc.shapes import Longs, Metal
from repeaterflow.model.design import KIND, LAYER, PORT, VIA, VIA_AT, WIDTH, WIRE, X1, X2, Y1, Y2, Floats, Pin
from repeaterflow.model.route import Route
from repeaterflow.model.technology import ALL_LAYERS, AntennaRules, Curve, Layer, Macro, PinAntenna

Excess = dict[tuple[Pin, int], float]  # by gate and layer: the ratio over its limit, where that is above 1


class Conductors(NamedTuple):
    """For each gate, the sums in um2 over all that it is joined to while one layer is made."""

    gate: Floats
    diffusion: Floats
    area: Floats
    side: Floats


def has_antenna_rules(layers: list[Layer]) -> bool:
    return any(rules != AntennaRules() for layer in layers for rules in (layer.antenna, *layer.other_oxides.values()))


def _beyond_port(stated: PinAntenna, layers: list[Layer]) -> PinAntenna:
    """The level above may yet move its metal to a higher layer, so a hop over the stated one is not relied on."""

    def from_there_up(by_layer: dict[int, float]) -> dict[int, float]:
        spread = dict(by_layer)
        for lowest, value in by_layer.items():
            for index in range(lowest, len(layers)) if lowest != ALL_LAYERS else ():
                if layers[index].is_cut == layers[lowest].is_cut:
                    spread[index] = max(value, spread.get(index, 0.0))
        return spread

    return replace(stated, metal_um2=from_there_up(stated.metal_um2), side_um2=from_there_up(stated.side_um2))


def antenna_excess(metal: Metal, route: Route, breaks: list[int], macro_of: Callable[[str], Macro]) -> Excess:
    """`breaks` are the nodes whose edge is a repeater. Overlapping metal counts twice, which errs on the safe side."""

    def behind(pin: Pin) -> PinAntenna:
        if pin[0] == PORT:
            return _beyond_port(metal.design.ports[pin[1]].antenna, tech.layers)
        return macro_of(pin[0]).pins[pin[1]].antenna

    tech, count, um = metal.design.tech, len(route.parent), 1 / metal.design.tech.dbu_per_um
    pins, nodes = list(route.pins), np.array(list(route.pins.values()))
    insides = [behind(pin) for pin in pins]
    parent, level = np.array(route.parent), np.array(route.layer)
    joined_at = np.where([row is None for row in route.element], 0, np.maximum(level, level[parent]))
    joined_at[[0, *breaks]] = len(tech.layers)
    amounts = _amounts(metal, route)
    has_more = any(inside.metal_um2 or inside.side_um2 or inside.ratios for inside in insides)
    # By oxide: for metals and for cuts; by area and by side area.
    summed = {oxide: np.zeros((2, 2, len(pins))) for inside in insides for oxide in inside.gate_um2}

    excess: Excess = {}
    leader = np.arange(count)
    for index in range(len(tech.layers)) if has_more else np.unique(amounts[:, 0]).tolist():
        leader = np.where(joined_at <= index, leader[parent], leader)
        while ((further := leader[leader]) != leader).any():
            leader = further
        layer, (_, at, area, edge), of_pin = tech.layers[index], amounts[amounts[:, 0] == index].T, leader[nodes]
        area_um2 = np.bincount(leader[at], area * um * um, count)[of_pin]
        side_um2 = np.bincount(leader[at], edge * um * layer.thickness_um, count)[of_pin]
        if has_more:
            area_um2 = area_um2 + _shared(of_pin, [_on(inside.metal_um2, index, layer) for inside in insides])
            side_um2 = side_um2 + _shared(of_pin, [_on(inside.side_um2, index, layer) for inside in insides])
        diffusion = _shared(of_pin, [_up_to(inside.diffusion_um2, index) for inside in insides])
        for oxide, sums in summed.items():
            # A LEF that knows one oxide has its limits for all.
            rules = layer.other_oxides.get(oxide, layer.antenna)
            gate = [_up_to(inside.gate_um2.get(oxide, {}), index) for inside in insides]
            gates = np.flatnonzero(gate)
            found = Conductors(_shared(of_pin, gate)[gates], diffusion[gates], area_um2[gates], side_um2[gates])
            own, total = _ratios(rules, found), sums[int(layer.is_cut and not rules.cum_routing_plus_cut)]
            total[:, gates] += own
            within = _ratios_within(insides, oxide, index, layer)[:, gates] if has_more else 0.0
            over = _over_limit(rules, found.diffusion, own, total[:, gates] + within)
            for i in np.flatnonzero((over > 1) & (found.area + found.side > 0)).tolist():
                excess[pins[gates[i]], index] = max(float(over[i]), excess.get((pins[gates[i]], index), 0.0))
    return excess


def _shared(conductor: Longs, values: list[float]) -> Floats:
    """For each pin, the sum over the pins on its conductor."""
    return np.bincount(conductor, values)[conductor].astype(np.float64)


def _on(by_layer: dict[int, float], index: int, layer: Layer) -> float:
    return by_layer.get(index, 0.0 if layer.is_cut else by_layer.get(ALL_LAYERS, 0.0))


def _up_to(by_layer: dict[int, float], index: int) -> float:
    """Each layer's value includes those of the layers below it."""
    return max([value for layer, value in by_layer.items() if layer <= index], default=0.0) if by_layer else 0.0


def _ratios_within(insides: list[PinAntenna], oxide: int, index: int, layer: Layer) -> Floats:
    """The cumulative ratios, by area and by side area, that each pin's gates have from the metal behind it."""
    kinds = ("cut", "") if layer.is_cut else ("area", "side")
    return np.array([[_up_to(inside.ratios.get((oxide, kind), {}), index) for inside in insides] for kind in kinds])


def _amounts(metal: Metal, route: Route) -> Longs:
    """Each shape's layer, a node that it is joined to, its area and perimeter. A wire's ends lie in other metal."""
    amounts: list[int] = []
    of_via: dict[int, list[tuple[int, int, int]]] = {}
    for node, row in (*enumerate(route.element), *route.patches):
        if row and row[KIND] == WIRE:
            length = abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1])
            amounts += row[LAYER], node, length * row[WIDTH], 2 * length
        elif row:
            if row[KIND] != VIA_AT or row[VIA] not in of_via:
                sizes = [(at, (x2 - x1) * (y2 - y1), 2 * (x2 - x1 + y2 - y1)) for at, x1, y1, x2, y2 in metal.of(row)]
                of_via[row[VIA] if row[KIND] == VIA_AT else -1] = sizes
            for layer, area, edge in of_via[row[VIA] if row[KIND] == VIA_AT else -1]:
                # A cut is made when only the metal below it is there.
                on_node = (layer > row[LAYER] + 1) == (route.layer[node] > row[LAYER])
                amounts += layer, node if on_node else route.parent[node], area, edge
    return np.array(amounts, np.int64).reshape(-1, 4)


def _value(curve: Curve, diffusion: Floats) -> Floats:
    return np.interp(diffusion, [point[0] for point in curve], [point[1] for point in curve])


def _ratios(rules: AntennaRules, found: Conductors) -> Floats:
    """The partial ratios by area and by side area."""
    diffusion = found.diffusion
    reduction = _value(rules.area_diff_reduce, diffusion) if rules.area_diff_reduce else 1.0
    area = found.area * np.where((diffusion > 0) | (not rules.area_factor_diff_only), rules.area_factor, 1.0)
    side = found.side * np.where((diffusion > 0) | (not rules.side_factor_diff_only), rules.side_factor, 1.0)
    charged = np.maximum(np.array([area, side]) * reduction - rules.area_minus_diff * diffusion, 0.0)
    return charged / (found.gate + rules.gate_plus_diff * diffusion)


def _over_limit(rules: AntennaRules, diffusion: Floats, own: Floats, summed: Floats) -> Floats:
    """A plain limit holds with no diffusion, or where there is no DIFF limit; a DIFF limit holds for the rest."""
    worst = np.zeros(len(diffusion))
    for ratio, plain, curve in (
        (own[0], rules.area_ratio, rules.diff_area_ratio),
        (own[1], rules.side_ratio, rules.diff_side_ratio),
        (summed[0], rules.cum_area_ratio, rules.cum_diff_area_ratio),
        (summed[1], rules.cum_side_ratio, rules.cum_diff_side_ratio),
    ):
        if curve:
            limit = np.where((diffusion > 0) | (not plain), _value(curve, diffusion), plain)
            worst = np.maximum(worst, ratio / np.where(limit > 0, limit, np.inf))
        elif plain:
            worst = np.maximum(worst, ratio / plain)
    return worst
