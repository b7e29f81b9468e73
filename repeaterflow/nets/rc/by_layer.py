"""Resistance and capacitance for each edge of a route, by its layer alone."""

from repeaterflow.model.design import KIND, LAYER, VIA_AT, WIDTH, WIRE, X1, X2, Y1, Y2, Design
from repeaterflow.model.parasitics import LayerRC
from repeaterflow.model.route import Route
from repeaterflow.nets.wire_graph import wire_lengths


def length_um(design: Design, route: Route) -> list[float]:
    """The length of each node's edge. Only wires have one."""
    dbu_per_um = design.tech.dbu_per_um
    return [length / dbu_per_um for length in wire_lengths(route.element)]


def annotate(design: Design, route: Route, layer_rc: LayerRC) -> None:
    route.resistance_ohm, route.capacitance_ff = by_layer(design, route, layer_rc)


def by_layer(design: Design, route: Route, layer_rc: LayerRC) -> tuple[list[float], list[float]]:
    layers, dbu_per_um = design.tech.layers, design.tech.dbu_per_um
    ohm, ff = [0.0] * len(route.parent), [0.0] * len(route.parent)
    wires = layer_rc.wires
    for node, row in enumerate(route.element):
        if not row:
            continue
        if row[KIND] == WIRE:
            layer = layers[row[LAYER]]
            wire, um = wires[layer.name], (abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1])) / dbu_per_um
            ohm[node] = um * wire.resistance_ohm_per_um * layer.width / (row[WIDTH] or 1)
            ff[node] = um * wire.capacitance_ff_per_um
        elif row[KIND] == VIA_AT and 0 <= row[LAYER] < len(layers) - 1:
            ohm[node] = layer_rc.via_ohm.get(layers[row[LAYER] + 1].name, 0.0)
    return ohm, ff
