"""What the level above meets behind a port: the gates, diffusion and metal that are joined to it, layer by layer.

A block's own antenna check cannot see the wire outside it. The level above adds that wire to these figures, which it
reads from the block's LEF abstract. They change whenever an edit changes a port's net.

A shape is joined to the port once the highest layer on the best path to it has been made. That is a minimax path
problem, solved by Dijkstra's method on the shapes that touch. Finding those is quadratic in the shapes of one net.
"""

import heapq
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from repeaterflow.drc.shapes import Metal
from repeaterflow.model.change import Changes, NewCell
from repeaterflow.model.design import PORT, Design, Ints, Pin, Port, placed_shapes
from repeaterflow.model.technology import Layer, Macro, Shape

BATCH_SHAPES = 1024  # compared with all the others at once; this bounds the memory


@dataclass(frozen=True)
class PortFigures:
    """Each is by layer index, from the port's lowest layer up, and of all that is joined while that layer is made."""

    gate_um2: dict[int, float]
    diffusion_um2: dict[int, float]
    metal_um2: dict[int, float]  # of that layer alone
    reaches_macro: bool  # whose abstract may not state all that lies behind its pin


@dataclass(frozen=True)
class ChangedPort:
    name: str
    before: PortFigures
    after: PortFigures
    is_wired: bool  # if not, its metal is not known yet


@dataclass(frozen=True)
class _CellPin:
    macro: Macro
    name: str
    shapes: list[Shape]  # as placed


def changed_ports(design: Design, changes: Changes) -> list[ChangedPort]:
    """The ports whose figures differ after `changes`, by name."""
    metal = Metal(design)
    cells_after = {cell.name: cell for cell in changes.new_cells + changes.replaced}
    found = []
    for name, (net, pins, wiring) in sorted(_touched_ports(design, changes).items()):
        port = design.ports[name]
        old_wiring = design.wiring_of(net) if wiring is not None else None
        before = _figures(metal, port, _cell_pins(design, design.nets[net].pins, {}), old_wiring)
        after = _figures(metal, port, _cell_pins(design, pins, cells_after), wiring)
        if before != after:
            found.append(ChangedPort(name, before, after, is_wired=wiring is not None))
    return found


def _touched_ports(design: Design, changes: Changes) -> dict[str, tuple[int, list[Pin], Ints | None]]:
    """Each one's old net, and its pins and wiring now."""
    replaced = {cell.name for cell in changes.replaced}
    old_net_of: dict[str, int] = {}
    touched: dict[str, tuple[int, list[Pin], Ints | None]] = {}
    if replaced:  # a cell may get another master and keep its wires
        port_nets = {port.net for port in design.ports.values()}
        for index, net in enumerate(design.nets):
            if net.name in port_nets and any(instance in replaced for instance, _ in net.pins):
                touched |= dict.fromkeys(_ports_among(net.pins), (index, net.pins, design.wiring_of(index)))
    for change in changes.nets:
        for index in change.old_nets:
            old_net_of |= dict.fromkeys(_ports_among(design.nets[index].pins), index)
    for change in changes.nets:
        for piece in change.pieces:
            for name in _ports_among(piece.pins):
                touched[name] = old_net_of[name], piece.pins, piece.wiring
    return touched


def _ports_among(pins: list[Pin]) -> list[str]:
    return [name for instance, name in pins if instance == PORT]


def _cell_pins(design: Design, pins: list[Pin], new_cells: dict[str, NewCell]) -> list[_CellPin]:
    instances = design.instances
    found = []
    for instance, name in pins:
        if instance == PORT:
            continue
        if cell := new_cells.get(instance):
            macro = design.tech.macros[cell.master]
            place = cell.x, cell.y, cell.orient
        else:
            index = instances.index[instance]
            macro = instances.macro_of(instance)
            place = int(instances.x[index]), int(instances.y[index]), int(instances.orient[index])
        if name in macro.pins:
            found.append(_CellPin(macro, name, placed_shapes(macro.pins[name].shapes, macro, *place)))
    return found


def _figures(metal: Metal, port: Port, pins: list[_CellPin], wiring: Ints | None) -> PortFigures:
    """A pin that no metal leads to counts as joined from the start."""
    tech = metal.design.tech
    lowest = min((shape[0] for shape in port.shapes), default=0)
    rows = wiring.tolist() if wiring is not None else []
    wires = [shape for row in rows for shape in metal.of(row)]
    bodies = [port.shapes, *(pin.shapes for pin in pins), *([shape] for shape in wires)]
    joined_at = _joining_layers(bodies, tech.layers)
    layers = range(lowest, len(tech.layers))

    gate_um2 = dict.fromkeys(layers, 0.0)
    diffusion_um2 = dict.fromkeys(layers, 0.0)
    for body, pin in enumerate(pins, 1):
        stated = pin.macro.pins[pin.name]
        for layer in layers:
            if layer >= joined_at.get(body, lowest):
                gate_um2[layer] += stated.gate_area_um2
                diffusion_um2[layer] += stated.diffusion_area_um2

    # Overlapping metal counts twice, which errs on the safe side.
    metal_um2 = dict.fromkeys(layers, 0.0)
    for body, (layer, x1, y1, x2, y2) in enumerate(wires, 1 + len(pins)):
        if layer >= max(lowest, joined_at.get(body, lowest)):
            metal_um2[layer] += (x2 - x1) * (y2 - y1) / tech.dbu_per_um**2

    reaches_macro = any(not pin.macro.kind.startswith("CORE") for pin in pins)
    return PortFigures(_rounded(gate_um2), _rounded(diffusion_um2), _rounded(metal_um2), reaches_macro)


def _rounded(by_layer: dict[int, float]) -> dict[int, float]:
    """As a LEF states them, so that the order of a sum makes no difference."""
    return {layer: round(um2, 6) for layer, um2 in by_layer.items()}


def _joining_layers(bodies: list[list[Shape]], layers: list[Layer]) -> dict[int, int]:
    """For each body that metal joins to the first, the layer that completes the join. A body is one conductor."""
    neighbours = _neighbours(bodies, layers)
    joined_at: dict[int, int] = {}
    queue = [(0, 0)]
    while queue:
        layer, body = heapq.heappop(queue)
        if body in joined_at:
            continue
        joined_at[body] = layer
        for other, touches_on in neighbours[body]:
            if other not in joined_at:
                heapq.heappush(queue, (max(layer, touches_on), other))
    return joined_at


def _neighbours(bodies: list[list[Shape]], layers: list[Layer]) -> dict[int, list[tuple[int, int]]]:
    """For each body, those that it touches, each with the higher of the two layers that meet."""
    table = np.array([(number, *shape) for number, body in enumerate(bodies) for shape in body], np.int64)
    body, layer, x1, y1, x2, y2 = table.reshape(-1, 6).T
    is_cut = np.array([it.is_cut for it in layers])[layer]
    neighbours = defaultdict(list)
    for start in range(0, len(body), BATCH_SHAPES):
        batch = np.arange(start, min(start + BATCH_SHAPES, len(body)))[:, None]
        first, second = np.nonzero((x1[batch] <= x2) & (x2[batch] >= x1) & (y1[batch] <= y2) & (y2[batch] >= y1))
        first += start
        layers_apart = np.abs(layer[first] - layer[second])
        conducts = (layers_apart == 0) | ((layers_apart == 1) & (is_cut[first] != is_cut[second]))
        upper = np.maximum(layer[first], layer[second])
        for one, other, on in np.column_stack([body[first], body[second], upper])[conducts].tolist():
            neighbours[one].append((other, on))
    return neighbours
