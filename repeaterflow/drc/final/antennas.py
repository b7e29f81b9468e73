"""Finds the gates whose antenna ratio an edit takes over its limit, or further over it.

A wafer is made from the bottom up. While a layer is etched, all metal on it that is already joined to a gate charges
that gate. So for each layer, the net's rectangles up to that layer are traced into conductors, and each conductor's
area and side area are divided by its gates' area, by the formulas of the LEF 5.8 reference's appendix on antennas.

Nearly all nets are cleared at once by a bound that hangs their whole metal on their smallest gate. Only the others are
traced, and only those that then fail are measured as they were before the edit.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from repeaterflow.drc.final import table as t
from repeaterflow.drc.final.continuity import conductors
from repeaterflow.drc.final.scene import Scene
from repeaterflow.drc.final.subject import Marker
from repeaterflow.drc.final.table import LAYER, X1, X2, Y1, Y2, Longs
from repeaterflow.drc.final.union import area_and_perimeter
from repeaterflow.model.design import Pin
from repeaterflow.model.technology import ALL_LAYERS, AntennaRules, Curve, Layer, PinAntenna, Technology

ANTENNA = "antenna ratio"
WORSE = 1.001  # a ratio that was over its limit must grow by this factor to count
Measure = Callable[[Longs], tuple[float, float]]  # the area and the perimeter of some rectangles
Excess = dict[tuple[Pin, int], float]  # by gate and layer: its ratio divided by the limit, where that is over 1


@dataclass(frozen=True)
class _Terminal:
    pin: Pin
    behind: PinAntenna
    row: int  # its lowest rectangle


@dataclass
class _Conductor:
    """What is joined together while one layer is made, in um2."""

    terminals: list[_Terminal]
    area: float
    side_area: float
    diffusion: float


def antenna_faults(scene: Scene) -> Iterator[Marker]:
    tech = scene.design.tech
    if not any(_limits(rules) for layer in tech.layers for rules in _all_rules(layer)):
        return
    suspects = [(net, _excess(scene, scene.metal_after(net), layers)) for net, layers in _suspects(scene).items()]
    failing = {pin for _, excess in suspects for pin, _ in excess}
    before: Excess = {}
    for net in scene.old_nets:
        if not failing.isdisjoint(scene.design.nets[net].pins):
            before |= _excess(scene, scene.metal_before(net), range(len(tech.layers)))
    for net, excess in suspects:
        for (pin, layer), over in excess.items():
            if (pin, layer) not in before or over > WORSE * before[pin, layer]:
                yield _marker(scene, net, pin, layer)


def _marker(scene: Scene, net: int, pin: Pin, layer: int) -> Marker:
    """At the gate. It names the net's changed cells, as a smaller gate or driver is a cause too."""
    metal = scene.metal_after(net)
    row = next(terminal.row for terminal in _terminals(scene, metal) if terminal.pin == pin)
    x1, y1, x2, y2 = metal[row, :4].tolist()
    _, changed_cells = scene.names_of(metal[metal[:, t.VIEWS] & t.BEFORE == 0])
    return Marker(
        ANTENNA, scene.design.tech.layers[layer].name, (x1, y1, x2, y2), (scene.net_name(net),), changed_cells
    )


def _all_rules(layer: Layer) -> list[AntennaRules]:
    return [layer.antenna, *layer.other_oxides.values()]


def _limits(rules: AntennaRules) -> list[tuple[bool, bool, float, Curve]]:
    """For each that is stated: whether it is on side area, whether it is cumulative, and its plain and DIFF values."""
    limits = [
        (False, False, rules.area_ratio, rules.diff_area_ratio),
        (True, False, rules.side_ratio, rules.diff_side_ratio),
        (False, True, rules.cum_area_ratio, rules.cum_diff_area_ratio),
        (True, True, rules.cum_side_ratio, rules.cum_diff_side_ratio),
    ]
    return [limit for limit in limits if limit[2] or limit[3]]


def _suspects(scene: Scene) -> dict[int, list[int]]:
    """The wired nets that the bound does not clear, each with the layers that must be measured."""
    tech = scene.design.tech
    first = len(scene.design.nets)
    least_gate_um2 = np.full(len(scene.new_nets), np.inf)
    states_metal = np.zeros(len(scene.new_nets), bool)
    for part, net in zip(*(column.tolist() for column in scene.new_pins)):
        behind = scene.behind_pin(part)
        for by_layer in behind.gate_um2.values():
            least_gate_um2[net - first] = min([least_gate_um2[net - first], *filter(None, by_layer.values())])
        states_metal[net - first] |= bool(behind.metal_um2 or behind.side_um2 or behind.ratios)

    wiring = scene.new_wiring
    width_um = (wiring[:, X2] - wiring[:, X1]) / tech.dbu_per_um
    height_um = (wiring[:, Y2] - wiring[:, Y1]) / tech.dbu_per_um
    key = (wiring[:, t.NET] - first) * len(tech.layers) + wiring[:, LAYER]
    shape = len(scene.new_nets), len(tech.layers)
    area_um2 = np.bincount(key, width_um * height_um, shape[0] * shape[1]).reshape(shape)
    perimeter_um = np.bincount(key, 2 * (width_um + height_um), shape[0] * shape[1]).reshape(shape)

    is_suspect = np.zeros(shape, bool)
    is_suspect[states_metal & np.isfinite(least_gate_um2)] = True
    summed = np.zeros((2, len(scene.new_nets)))
    for index, layer in enumerate(tech.layers):
        factor = max(_greatest_factor(rules) for rules in _all_rules(layer))
        ratios = factor * np.array([area_um2[:, index], perimeter_um[:, index] * layer.thickness_um]) / least_gate_um2
        summed += ratios
        for rules in _all_rules(layer):
            for on_side, is_cumulative, plain, curve in _limits(rules):
                least_limit = min([value for _, value in curve] + ([plain] if plain else []))
                area_ratio, side_ratio = summed if is_cumulative else ratios
                is_over = (side_ratio if on_side else area_ratio) > least_limit
                lowest = 0 if is_cumulative else index
                is_suspect[is_over, lowest : index + 1] = True
    nets = np.flatnonzero(is_suspect.any(axis=1)).tolist()
    wired = [net for net in nets if scene.new_nets[net].wiring is not None]
    return {first + net: np.flatnonzero(is_suspect[net]).tolist() for net in wired}


def _greatest_factor(rules: AntennaRules) -> float:
    reduction = max([value for _, value in rules.area_diff_reduce], default=1.0)
    return max(rules.area_factor, rules.side_factor, 1.0) * reduction


def _terminals(scene: Scene, metal: Longs) -> list[_Terminal]:
    rows = np.flatnonzero(metal[:, t.KIND] == t.SIGNAL_PIN)
    rows = rows[np.argsort(metal[rows, LAYER], kind="stable")]
    parts, first = np.unique(metal[rows, t.PART], return_index=True)
    return [
        _Terminal(scene.pin_of(part), scene.behind_pin(part), row)
        for part, row in zip(parts.tolist(), rows[first].tolist())
    ]


def _excess(scene: Scene, metal: Longs, layers: Sequence[int]) -> Excess:
    """`metal` is one net's wiring and pins. The union of its rectangles is dear, so their plain sum is tried first."""
    if not _excess_by(_summed_area_and_perimeter, scene, metal, layers):
        return {}
    return _excess_by(area_and_perimeter, scene, metal, layers)


def _summed_area_and_perimeter(rectangles: Longs) -> tuple[float, float]:
    """No less than those of their union."""
    widths = rectangles[:, X2] - rectangles[:, X1]
    heights = rectangles[:, Y2] - rectangles[:, Y1]
    return float(widths @ heights), 2.0 * float(widths.sum() + heights.sum())


def _excess_by(measure: Measure, scene: Scene, metal: Longs, layers: Sequence[int]) -> Excess:
    tech = scene.design.tech
    terminals = _terminals(scene, metal)
    excess: Excess = {}
    summed: dict[tuple[Pin, int, bool], np.ndarray] = {}  # by gate, oxide, and whether it is the sum over cuts
    for index in layers:
        layer = tech.layers[index]
        for conductor in _conductors_on(measure, tech, metal, terminals, index):
            for oxide, gates in _gates(conductor, index).items():
                rules = layer.other_oxides.get(oxide, layer.antenna)
                ratios = _partial_ratios(rules, conductor, sum(gates.values()))
                for terminal in conductor.terminals:
                    if terminal.pin not in gates:
                        continue
                    key = terminal.pin, oxide, layer.is_cut and not rules.cum_routing_plus_cut
                    summed[key] = summed.get(key, 0.0) + ratios
                    cumulative = summed[key] + _ratios_behind(terminal.behind, oxide, index, layer)
                    over = _over_limit(rules, conductor.diffusion, ratios, cumulative)
                    if over > 1:
                        excess[terminal.pin, index] = max(over, excess.get((terminal.pin, index), 0.0))
    return excess


def _conductors_on(
    measure: Measure, tech: Technology, metal: Longs, terminals: list[_Terminal], index: int
) -> Iterator[_Conductor]:
    """Those that have a gate, and metal on the layer."""
    layer = tech.layers[index]
    is_etched = (metal[:, LAYER] == index) & (metal[:, t.KIND] == t.WIRE)
    if not is_etched.any() and not any(each.behind.metal_um2 or each.behind.side_um2 for each in terminals):
        return
    made = np.flatnonzero(metal[:, LAYER] <= index)
    leader = np.full(len(metal), -1)
    leader[made] = conductors(metal[made], np.zeros(len(made), np.int64), t.NET)[0]
    by_leader: dict[int, list[_Terminal]] = {}
    for terminal in terminals:
        if leader[terminal.row] >= 0:
            by_leader.setdefault(int(leader[terminal.row]), []).append(terminal)
    for number, joined in by_leader.items():
        if not any(terminal.behind.gate_um2 for terminal in joined):
            continue
        area, perimeter = measure(metal[is_etched & (leader == number)])
        conductor = _Conductor(joined, area / tech.dbu_per_um**2, perimeter / tech.dbu_per_um * layer.thickness_um, 0.0)
        for terminal in joined:
            conductor.area += _stated_on(terminal.behind.metal_um2, index, layer)
            conductor.side_area += _stated_on(terminal.behind.side_um2, index, layer)
            conductor.diffusion += _stated_up_to(terminal.behind.diffusion_um2, index)
        if conductor.area or conductor.side_area:
            yield conductor


def _gates(conductor: _Conductor, index: int) -> dict[int, dict[Pin, float]]:
    """Their areas in um2, by oxide."""
    gates: dict[int, dict[Pin, float]] = {}
    for terminal in conductor.terminals:
        for oxide, by_layer in terminal.behind.gate_um2.items():
            if area_um2 := _stated_up_to(by_layer, index):
                gates.setdefault(oxide, {})[terminal.pin] = area_um2
    return gates


def _stated_on(by_layer: dict[int, float], index: int, layer: Layer) -> float:
    """A value that names no layer holds for every routing layer."""
    if index in by_layer or layer.is_cut:
        return by_layer.get(index, 0.0)
    return by_layer.get(ALL_LAYERS, 0.0)


def _stated_up_to(by_layer: dict[int, float], index: int) -> float:
    return max([value for layer, value in by_layer.items() if layer <= index], default=0.0)


def _ratios_behind(behind: PinAntenna, oxide: int, index: int, layer: Layer) -> list[float]:
    """The cumulative ratios, by area and by side area, that the gates have from the metal inside their cell."""
    kinds = ("cut", "") if layer.is_cut else ("area", "side")
    return [_stated_up_to(behind.ratios.get((oxide, kind), {}), index) for kind in kinds]


def _partial_ratios(rules: AntennaRules, conductor: _Conductor, gate_um2: float) -> np.ndarray:
    """By area and by side area."""
    diffusion = conductor.diffusion
    area, side_area = conductor.area, conductor.side_area
    if diffusion or not rules.area_factor_diff_only:
        area *= rules.area_factor
    if diffusion or not rules.side_factor_diff_only:
        side_area *= rules.side_factor
    reduction = _value_at(rules.area_diff_reduce, diffusion) if rules.area_diff_reduce else 1.0
    charged = np.array([area, side_area]) * reduction - rules.area_minus_diff * diffusion
    return np.maximum(charged, 0.0) / (gate_um2 + rules.gate_plus_diff * diffusion)


def _over_limit(rules: AntennaRules, diffusion: float, partial: np.ndarray, cumulative: np.ndarray) -> float:
    """The worst of the ratios, each divided by its limit."""
    worst = 0.0
    for on_side, is_cumulative, plain, curve in _limits(rules):
        limit = _value_at(curve, diffusion) if curve and (diffusion or not plain) else plain
        area_ratio, side_ratio = cumulative if is_cumulative else partial
        if limit > 0:
            worst = max(worst, float(side_ratio if on_side else area_ratio) / limit)
    return worst


def _value_at(curve: Curve, diffusion: float) -> float:
    return float(np.interp(diffusion, [x for x, _ in curve], [value for _, value in curve]))
