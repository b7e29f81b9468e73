"""Resistance and capacitance per layer: from the technology's files, and fitted to an extraction."""

from pathlib import Path
from statistics import median_low

import numpy as np
from numpy.typing import ArrayLike

from repeaterflow.formats.set_rc import SetRC, read_set_rc
from repeaterflow.model.design import KIND, LAYER, NET, VIA_AT, WIDTH, WIRE, X1, X2, Y1, Y2, Design, Floats
from repeaterflow.model.graph_tech import Tech
from repeaterflow.model.parasitics import LayerRC, WireRC
from repeaterflow.model.technology import Layer

# What any on-chip wire or via lies within. Outside it is a placeholder, or a value in another unit.
PLAUSIBLE = {"resistance": (1e-4, 5e3), "capacitance": (5e-3, 2.0), "via resistance": (1e-4, 2e3)}
MOST_OFF_LEF = 30  # a scripted wire resistance lies within this factor of the LEF's
TYPICAL_OHM_PER_SQUARE = 0.15
TYPICAL_FF_PER_UM = 0.17
TYPICAL_VIA_OHM = 5.0
PRIOR_WEIGHT = 0.01  # in the fit, the prior counts at least as much as this many nets that lie wholly on the layer
PRIOR_SPREAD = 0.3  # how far layers usually lie from the factor that is common to all, as a share of it
MOST_OFF_COMMON = 3.0  # a layer's factor stays within this many times the common one ...
CLEAR_ERRORS = 5  # ... unless it is this many standard errors above 0, so that the totals do tell its value
MOST_OFF_COMMON_IF_CLEAR = 100.0
MOST_FITTED_NETS = 30_000  # more would cost memory and tell nothing new
FIT_SWEEPS = 500


def layer_rc(design: Design, tech: Tech | None, set_rc: Path | None, liberty_units: tuple[float, float]) -> LayerRC:
    """Values for every layer: each from `tech.toml`, or else `setRC.tcl`, or else the LEF, or else a typical one.

    `liberty_units` is one library unit of resistance in ohms and of capacitance in fF, which `setRC.tcl` is written in.
    The source and the warnings speak only of layers that the design has wires on.
    """
    script = read_set_rc(set_rc) if set_rc else SetRC()
    script_name = set_rc.name if set_rc else ""
    unit_ohm, unit_ff = liberty_units
    layers = design.tech.layers
    dbu = design.tech.dbu_per_um
    in_use = {layers[i].name for i in np.unique(design.wiring[design.wiring[:, KIND] == WIRE, LAYER]).tolist()}
    result = LayerRC({}, {}, "", script.warnings)
    lef_ohm = {layer.name: layer.resistance_ohm * dbu / max(layer.width, 1) for layer in layers if not layer.is_cut}
    ratios = [value * unit_ohm / lef_ohm[name] for name, value in script.resistance.items() if lef_ohm.get(name)]
    if ratios and 1 / MOST_OFF_LEF < median_low(ratios) * 1e3 < MOST_OFF_LEF and unit_ohm == 1:
        unit_ohm = 1e3
        result.warnings.append(f"{script_name}: its resistances fit the LEF only as kohm, and were taken as that")
    served: dict[str, dict[str, None]] = {"tech.toml": {}, script_name: {}, "LEF": {}, "typical values": {}}

    def choose(name: str, kind: str, given: float | None, scripted: float | None, lef: float, usual: float) -> float:
        low, high = PLAUSIBLE[kind]
        if kind == "resistance" and low <= lef <= high:
            low, high = lef / MOST_OFF_LEF, lef * MOST_OFF_LEF
        if given is not None:
            source = "tech.toml"
            value = given
        elif scripted is not None and low <= scripted <= high:
            source = script_name
            value = scripted
        else:
            source, value = ("LEF", lef) if low <= lef <= high else ("typical values", usual)
            if scripted is not None and name in in_use:
                result.warnings.append(f"{script_name}: the {kind} of {name} is not plausible, and was left out")
        if name in in_use or (not in_use and kind != "via resistance"):
            served[source][name] = None
        return value

    for index, layer in enumerate(layers):
        name = layer.name
        if layer.is_cut:
            result.via_ohm[name] = choose(
                name,
                "via resistance",
                tech.via_ohm.get(name) if tech else None,
                _scaled(script.via_resistance, name, unit_ohm),
                layer.resistance_ohm or _via_ohm(design, index),
                TYPICAL_VIA_OHM,
            )
            continue
        given = tech.layers.get(name) if tech else None
        width_um = max(layer.width, 1) / dbu
        resistance = choose(
            name,
            "resistance",
            given.resistance_ohm_per_um if given else None,
            _scaled(script.resistance, name, unit_ohm),
            lef_ohm[name],
            TYPICAL_OHM_PER_SQUARE / width_um,
        )
        capacitance = choose(
            name,
            "capacitance",
            given.capacitance_ff_per_um if given else None,
            _scaled(script.capacitance, name, unit_ff),
            _lef_ff_per_um(layer, width_um),
            TYPICAL_FF_PER_UM,
        )
        result.wires[name] = WireRC(resistance, capacitance)

    result.source = ", ".join(source for source, names in served.items() if names)
    cure = "give a SPEF, a setRC.tcl or a tech.toml"
    if names := ", ".join(served["LEF"]):
        result.warnings.append(f"wire values for {names} come from the LEF, and LEF values run low; {cure}")
    if names := ", ".join(served["typical values"]):
        result.warnings.append(f"no file gives all wire values for {names}, so typical ones are used; {cure}")
    if tech and (unknown := [name for name in tech.layers if name not in result.wires]):
        result.warnings.append(f"tech.toml names layers that the LEF does not have: {', '.join(unknown)}")
    return result


def _scaled(values: dict[str, float], name: str, unit: float) -> float | None:
    return values[name] * unit if name in values else None


def _via_ohm(design: Design, cut: int) -> float:
    return next((via.resistance_ohm for via in design.tech.vias if via.bottom == cut - 1 and via.resistance_ohm), 0.0)


def _lef_ff_per_um(layer: Layer, width_um: float) -> float:
    return layer.area_capacitance_ff_per_um2 * width_um + 2 * layer.edge_capacitance_ff_per_um


def calibrated(design: Design, prior: LayerRC, nets: ArrayLike, total_ohm: ArrayLike, total_ff: ArrayLike) -> LayerRC:
    """The values that best give the extracted totals of `nets`. Little-used layers follow the others."""
    layers = design.tech.layers
    chosen = np.asarray(nets, np.int64)
    net_ohm = np.asarray(total_ohm, float)
    net_ff = np.asarray(total_ff, float)
    stride = 1 + len(chosen) // MOST_FITTED_NETS
    chosen = chosen[::stride]
    net_ohm = net_ohm[::stride]
    net_ff = net_ff[::stride]
    place = np.full(len(design.nets), -1)
    place[chosen] = np.arange(len(chosen))
    rows = design.wiring[place[design.wiring[:, NET]] >= 0]
    is_wire = rows[:, KIND] == WIRE
    is_via = (rows[:, KIND] == VIA_AT) & (rows[:, LAYER] >= 0) & (rows[:, LAYER] + 1 < len(layers))
    length_um = (np.abs(rows[:, X2] - rows[:, X1]) + np.abs(rows[:, Y2] - rows[:, Y1])) / design.tech.dbu_per_um
    length_um = np.where(is_wire, length_um, 0.0)
    narrowness = np.array([layer.width for layer in layers])[rows[:, LAYER]] / np.maximum(rows[:, WIDTH], 1)
    counted_on = np.where(is_via, rows[:, LAYER] + 1, np.maximum(rows[:, LAYER], 0))  # a via: on its cut layer
    cell = place[rows[:, NET]] * len(layers) + counted_on

    def by_net_and_layer(amount: Floats) -> Floats:
        return np.bincount(cell, amount, len(chosen) * len(layers)).reshape(-1, len(layers)).astype(np.float64)

    wires = [prior.wires.get(layer.name, WireRC(0.0, 0.0)) for layer in layers]
    ohm = np.array([prior.via_ohm.get(layer.name, wire.resistance_ohm_per_um) for layer, wire in zip(layers, wires)])
    ff = np.array([wire.capacitance_ff_per_um for wire in wires])
    ohm *= _fit_factors(by_net_and_layer(np.where(is_via, 1.0, length_um * narrowness)) * ohm, net_ohm)
    ff *= _fit_factors(by_net_and_layer(length_um) * ff, net_ff)
    return LayerRC(
        {layer.name: WireRC(float(r), float(c)) for layer, r, c in zip(layers, ohm, ff) if not layer.is_cut},
        {layer.name: float(r) for layer, r in zip(layers, ohm) if layer.is_cut},
        "SPEF",
    )


def _fit_factors(predicted: Floats, totals: Floats) -> Floats:
    """Positive factors for the columns of `predicted`, so that its rows add up to `totals`.

    Least squares with a pull towards one common factor, which is the stronger the worse the totals fit. A net's error
    is weighted by the inverse root of its size, so that neither the many short nets nor a few long ones decide alone.
    """
    factors = np.ones(predicted.shape[1])
    usable = (totals > 0) & (predicted.sum(axis=1) > 0)
    if not usable.any():
        return factors
    predicted = predicted[usable]
    totals = totals[usable]
    size = predicted.sum(axis=1)
    common = totals.sum() / size.sum()
    weighted = predicted / size[:, None]
    normal = weighted.T @ predicted
    target = weighted.T @ totals
    pull = PRIOR_WEIGHT * size.mean()
    inverse = np.linalg.inv(normal + pull * np.eye(len(factors)))
    factors = inverse @ (target + pull * common)
    variance = np.mean((predicted @ factors - totals) ** 2 / size)
    is_clear = factors > CLEAR_ERRORS * np.sqrt(variance * inverse.diagonal())
    reach = np.where(is_clear, MOST_OFF_COMMON_IF_CLEAR, MOST_OFF_COMMON)
    pull += variance / (PRIOR_SPREAD * common) ** 2
    return _bounded_solution(
        normal + pull * np.eye(len(factors)), target + pull * common, common / reach, common * reach
    )


def _bounded_solution(normal: Floats, target: Floats, low: Floats, high: Floats) -> Floats:
    """Solves normal equations within bounds, by coordinate descent."""
    factors = np.clip(np.linalg.solve(normal, target), low, high)
    for _ in range(FIT_SWEEPS):
        before = factors.copy()
        for i in range(len(factors)):
            factors[i] = min(high[i], max(low[i], factors[i] + (target[i] - normal[i] @ factors) / normal[i, i]))
        if np.abs(factors / before - 1).max() < 1e-5:
            break
    return factors
