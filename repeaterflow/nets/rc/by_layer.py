"""Resistance and capacitance for each edge of a route, by its layer alone."""

from typing import NamedTuple

import numpy as np

from repeaterflow.jit import kernel
from repeaterflow.model.design import KIND, LAYER, VIA_AT, WIDTH, WIRE, X1, X2, Y1, Y2, Design, Floats, Ints
from repeaterflow.model.parasitics import LayerRC, WireRC
from repeaterflow.model.route import Route
from repeaterflow.model.technology import Technology
from repeaterflow.nets.trace_kernels import EDGE
from repeaterflow.nets.wire_graph import wire_lengths


class LayerTable(NamedTuple):
    """A LayerRC as arrays by layer."""

    ohm_per_um: Floats
    ff_per_um: Floats
    via_ohm: Floats  # to the next routing layer up
    width: Floats
    dbu_per_um: int


def layer_table(tech: Technology, layer_rc: LayerRC) -> LayerTable:
    wires = [WireRC(0.0, 0.0) if layer.is_cut else layer_rc.wires[layer.name] for layer in tech.layers]
    return LayerTable(
        np.array([wire.resistance_ohm_per_um for wire in wires], float),
        np.array([wire.capacitance_ff_per_um for wire in wires], float),
        np.array([*(layer_rc.via_ohm.get(layer.name, 0.0) for layer in tech.layers[1:]), 0.0], float),
        np.array([layer.width for layer in tech.layers], float),
        tech.dbu_per_um,
    )


def length_um(design: Design, route: Route) -> list[float]:
    """The length of each node's edge. Only wires have one."""
    dbu_per_um = design.tech.dbu_per_um
    return [length / dbu_per_um for length in wire_lengths(route.element)]


def annotate(design: Design, route: Route, layer_rc: LayerRC) -> None:
    route.resistance_ohm, route.capacitance_ff = by_layer(design, route, layer_rc)
    route.estimated_ff = {}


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


@kernel
def by_layer_of_walk(table: LayerTable, elements: Ints, nodes: Ints, ohm_ff_um: Floats) -> None:
    """`by_layer` and `length_um` for a net that was walked but not made a route. `ohm_ff_um` starts as zeros."""
    for node in range(1, len(nodes)):
        if nodes[node, EDGE] < len(elements):
            row = elements[nodes[node, EDGE]]
            layer = row[LAYER]
            if row[KIND] == WIRE:
                ohm_ff_um[2, node] = um = (abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1])) / table.dbu_per_um
                ohm_ff_um[0, node] = um * table.ohm_per_um[layer] * table.width[layer] / max(row[WIDTH], 1)
                ohm_ff_um[1, node] = um * table.ff_per_um[layer]
            elif row[KIND] == VIA_AT and layer >= 0:
                ohm_ff_um[0, node] = table.via_ohm[layer]
