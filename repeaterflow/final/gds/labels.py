"""Magic writes each net's name on one of its wires. After an edit, that place may be empty or on another net."""

import numpy as np

from repeaterflow.final.gds.metal import MetalMap
from repeaterflow.final.gds.top_cell import TopCell
from repeaterflow.final.rects import joined
from repeaterflow.formats.gds import records as gds
from repeaterflow.formats.gds.layer_map import NET, GdsLayer
from repeaterflow.formats.gds.records import Coordinates
from repeaterflow.model.change import Changes
from repeaterflow.model.design import Ints


def move_net_labels(top: TopCell, metal: MetalMap, changes: Changes) -> None:
    """Such a label moves to metal of its net on the same layer, or goes if there is none. Ports' labels stay."""
    design = metal.design
    old_nets = {design.nets[net].name: net for change in changes.nets for net in change.old_nets}
    wiring_now = {piece.name: piece.wiring for change in changes.nets for piece in change.pieces}
    ports = metal.of_ports()
    for index in np.flatnonzero(top.table.kinds == gds.TEXT).tolist():
        label = top.table.element(index)
        name = label.text.replace("\\", "")
        if name not in old_nets:
            continue
        layers = _layers_named_by(metal, label.layer)
        point = label.points[0]
        if _holds(joined(ports[layer] for layer in layers), point):
            continue
        before = _metal_on(metal, design.wiring_of(old_nets[name]), layers)
        after = _metal_on(metal, wiring_now.get(name), layers)
        if _holds(before, point) and not _holds(after, point):
            top.removed.add((index, 0))
            top.added.append(gds.copies(label.fields, _centres_on_grid(metal, after[:1])))


def _layers_named_by(metal: MetalMap, label_layer: GdsLayer) -> list[GdsLayer]:
    """The metal that a label on this layer names."""
    layer_map = metal.layer_map
    return [
        target
        for target, layer in metal.wire_layers().items()
        if label_layer in (target, *layer_map.label(layer.name), *layer_map.port(layer.name))
    ]


def _metal_on(metal: MetalMap, wiring: Ints | None, layers: list[GdsLayer]) -> Coordinates:
    rects = metal.of_wiring([] if wiring is None else [(NET, wiring)])
    return joined(rects[layer] for layer in layers)


def _holds(rects: Coordinates, point: Coordinates) -> bool:
    return bool(((rects[:, :2] <= point) & (point <= rects[:, 2:])).all(axis=1).any())


def _centres_on_grid(metal: MetalMap, rects: Coordinates) -> Coordinates:
    step = metal.length(metal.design.tech.grid)
    return (rects[:, :2] + rects[:, 2:]) // (2 * step) * step
