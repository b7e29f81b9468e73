"""The LEF's antenna ratios of many gates at once, given the metal that each is joined to as the layers are made.

A wafer is made from the bottom up. While a layer is etched, the metal on it that is already joined to a gate charges
that gate. The formulas are those of the LEF 5.8 reference's appendix on antennas. Each layer costs a few passes over
the pins.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from repeaterflow.drc.shapes import Longs
from repeaterflow.model.design import Floats
from repeaterflow.model.technology import ALL_LAYERS, AntennaRules, Curve, Layer, PinAntenna

AREA, SIDE_AREA = range(2)  # the rows of an array of ratios
NOTHING_BEHIND = PinAntenna()


class EtchedLayer(NamedTuple):
    """The conductors that exist while one layer is made. The arrays are by pin."""

    layer: int
    conductor: Longs  # equal for the pins that are joined
    area_um2: Floats  # of the conductor's wiring on this layer
    perimeter_um: Floats


class Exposure(NamedTuple):
    """One gate on one layer, by the rule that it fares worst with."""

    rule: str
    ratio: float
    limit: float

    @property
    def share(self) -> float:
        """Above 1 the rule is broken."""
        return self.ratio / self.limit


class Limit(NamedTuple):
    rule: str
    measure: int  # AREA or SIDE_AREA
    is_cumulative: bool
    plain: float
    by_diffusion: Curve

    def at(self, diffusion_um2: Floats) -> Floats:
        """The plain limit holds with no diffusion, or where there is no DIFF limit. A limit of 0 is none."""
        limit = np.full(len(diffusion_um2), self.plain)
        if self.by_diffusion:
            uses_curve = (diffusion_um2 > 0) | (not self.plain)
            limit = np.where(uses_curve, _value(self.by_diffusion, diffusion_um2), limit)
        return np.where(limit > 0, limit, np.inf)


def limits_of(rules: AntennaRules) -> list[Limit]:
    """Those that the LEF states."""
    limits = [
        Limit("area", AREA, False, rules.area_ratio, rules.diff_area_ratio),
        Limit("side area", SIDE_AREA, False, rules.side_ratio, rules.diff_side_ratio),
        Limit("cumulative area", AREA, True, rules.cum_area_ratio, rules.cum_diff_area_ratio),
        Limit("cumulative side area", SIDE_AREA, True, rules.cum_side_ratio, rules.cum_diff_side_ratio),
    ]
    return [limit for limit in limits if limit.plain or limit.by_diffusion]


def rules_of(layer: Layer) -> list[AntennaRules]:
    """For all oxides."""
    return [layer.antenna, *layer.other_oxides.values()]


def states_metal(behind: PinAntenna) -> bool:
    return bool(behind.metal_um2 or behind.side_um2 or behind.ratios)


def _states_anything(behind: PinAntenna) -> bool:
    return bool(behind.gate_um2 or behind.diffusion_um2) or states_metal(behind)


class Terminals:
    """What lies behind some pins. Many pins share one master's figures, so each of those is looked up once."""

    def __init__(self, layers: list[Layer], behind_pins: list[PinAntenna]) -> None:
        self.layers = layers
        behind_pins = [behind if _states_anything(behind) else NOTHING_BEHIND for behind in behind_pins]
        self._kinds = list({id(behind): behind for behind in behind_pins}.values())
        numbers = {id(behind): number for number, behind in enumerate(self._kinds)}
        self._kind_of_pin = np.array([numbers[id(behind)] for behind in behind_pins], np.int64)
        self._oxides = sorted({oxide for behind in self._kinds for oxide in behind.gate_um2})
        self.state_metal = any(map(states_metal, self._kinds))

    def exposures(self, etched_layers: Iterable[EtchedLayer], above: float = 1.0) -> dict[tuple[int, int], Exposure]:
        """By pin number and layer: the gates that have more than that share of their limit. The layers must rise."""
        found: dict[tuple[int, int], Exposure] = {}
        sums: dict[tuple[int, bool], Floats] = {}  # by oxide, and whether it is the sum over the cut layers
        for etched in etched_layers:
            for oxide in self._oxides:
                for pin, exposure in self._exposures_on(etched, oxide, sums, above):
                    known = found.get((pin, etched.layer))
                    if known is None or exposure.share > known.share:
                        found[pin, etched.layer] = exposure
        return found

    def _exposures_on(
        self, etched: EtchedLayer, oxide: int, sums: dict[tuple[int, bool], Floats], above: float
    ) -> list[tuple[int, Exposure]]:
        """Also adds the layer's ratios to `sums`."""
        index = etched.layer
        layer = self.layers[index]
        rules = layer.other_oxides.get(oxide, layer.antenna)  # a LEF that knows one oxide has its limits for all
        gate_um2 = self._by_pin(lambda behind: _up_to(behind.gate_um2.get(oxide, {}), index))
        gates = np.flatnonzero(gate_um2)
        diffusion_um2 = _joined(etched, self._by_pin(lambda behind: _up_to(behind.diffusion_um2, index)))[gates]
        metal_um2 = self._metal_um2(etched)[:, gates]
        partial = _partial_ratios(rules, metal_um2, _joined(etched, gate_um2)[gates], diffusion_um2)

        is_cut_sum = layer.is_cut and not rules.cum_routing_plus_cut
        total = sums.setdefault((oxide, is_cut_sum), np.zeros((2, len(gate_um2))))
        total[:, gates] += partial
        cumulative = total[:, gates]
        if self.state_metal:
            cumulative += self._ratios_behind(oxide, index)[:, gates]

        has_metal = metal_um2.any(axis=0)
        found = []
        for limit in limits_of(rules):
            ratios = (cumulative if limit.is_cumulative else partial)[limit.measure]
            allowed = limit.at(diffusion_um2)
            for at in np.flatnonzero(has_metal & (ratios > above * allowed)).tolist():
                found.append((gates.item(at), Exposure(limit.rule, ratios.item(at), allowed.item(at))))
        return found

    def _by_pin(self, figure: Callable[[PinAntenna], float]) -> Floats:
        return np.array([figure(behind) for behind in self._kinds])[self._kind_of_pin]

    def _metal_um2(self, etched: EtchedLayer) -> Floats:
        """The area and the side area of each pin's conductor, with what its pins state."""
        index = etched.layer
        layer = self.layers[index]
        metal_um2 = np.array([etched.area_um2, etched.perimeter_um * layer.thickness_um])
        if self.state_metal:
            metal_um2[AREA] += _joined(etched, self._by_pin(lambda behind: _on(behind.metal_um2, index, layer)))
            metal_um2[SIDE_AREA] += _joined(etched, self._by_pin(lambda behind: _on(behind.side_um2, index, layer)))
        return metal_um2

    def _ratios_behind(self, oxide: int, index: int) -> Floats:
        """The cumulative ratios that each pin's gates have from the metal inside their cell."""

        def stated(kind: str) -> Floats:
            return self._by_pin(lambda behind: _up_to(behind.ratios.get((oxide, kind), {}), index))

        kinds = ("cut", "") if self.layers[index].is_cut else ("area", "side")
        return np.array([stated(kind) for kind in kinds])


def _joined(etched: EtchedLayer, by_pin: Floats) -> Floats:
    """For each pin, the sum over the pins on its conductor."""
    return np.bincount(etched.conductor, by_pin)[etched.conductor].astype(np.float64)


def _on(by_layer: dict[int, float], index: int, layer: Layer) -> float:
    return by_layer.get(index, 0.0 if layer.is_cut else by_layer.get(ALL_LAYERS, 0.0))


def _up_to(by_layer: dict[int, float], index: int) -> float:
    """Each layer's value includes those of the layers below it."""
    return max([value for layer, value in by_layer.items() if layer <= index], default=0.0) if by_layer else 0.0


def _value(curve: Curve, diffusion_um2: Floats) -> Floats:
    return np.interp(diffusion_um2, [point[0] for point in curve], [point[1] for point in curve])


def _partial_ratios(rules: AntennaRules, metal_um2: Floats, gate_um2: Floats, diffusion_um2: Floats) -> Floats:
    """By area and by side area."""
    has_diffusion = diffusion_um2 > 0
    area_factor = np.where(has_diffusion | (not rules.area_factor_diff_only), rules.area_factor, 1.0)
    side_factor = np.where(has_diffusion | (not rules.side_factor_diff_only), rules.side_factor, 1.0)
    charged_um2 = metal_um2 * np.array([area_factor, side_factor])
    if rules.area_diff_reduce:
        charged_um2 *= _value(rules.area_diff_reduce, diffusion_um2)
    charged_um2 = np.maximum(charged_um2 - rules.area_minus_diff * diffusion_um2, 0.0)
    return charged_um2 / (gate_um2 + rules.gate_plus_diff * diffusion_um2)
