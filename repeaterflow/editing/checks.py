"""What every draft must pass, whatever its edit; the router has already seen to the rules around each stub."""

import pickle
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.antenna import Excess, antenna_excess, has_antenna_rules
from repeaterflow.drc.checker import islands
from repeaterflow.drc.via_stacks import has_new_tall_stack
from repeaterflow.editing.edit import Draft, Refusal, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import EditedNet, Patch, Subject, driver_nodes
from repeaterflow.model.change import NetChange
from repeaterflow.model.route import Route
from repeaterflow.model.technology import Macro
from repeaterflow.nets.split import split
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.tree import Edge

LEAST_RESISTANCE_KEPT = 0.91  # a net that would lose more was not cut, but routed anew


def checked(layout: Layout, draft: Draft) -> Patch | Refusal:
    routes = [rewired.tree.flattened() for rewired in draft.nets]
    additions = []
    for rewired, (route, _) in zip(draft.nets, routes):
        if rewired.shapes is None:
            continue
        if excess := _new_antennas(layout, draft, rewired, route):
            layer = layout.design.tech.layers[min(layer for _, layer in excess)]
            return Refusal(f"a gate would break the antenna rule: on {layer.name}", antennas=excess)
        if sum(route.resistance_ohm) < LEAST_RESISTANCE_KEPT * _original_ohm(layout, rewired):
            return Refusal("too little of the route would remain")
        if has_new_tall_stack(layout.obstacles.metal, rewired.tree.route, route):
            return Refusal("a stub would break a rule: MAXVIASTACK")
        rows = rewired.shapes.all_rows()
        if not _is_split_cleanly(rewired.shapes, rows, len(rewired.repeaters) - len(layout.repeaters(rewired.net))):
            return Refusal("the pieces of the net would touch or fall apart")
        rows, edition = np.concatenate([rows, rewired.shapes.cells]), len(layout.history.get(rewired.net, ()))
        additions += layout.obstacles.additions(rewired.net, edition, rows, rewired.windows)
    nets = {rewired.net: _edited(layout, draft, rewired, *route) for rewired, route in zip(draft.nets, routes)}
    subjects: list[Subject] = [*nets, *draft.cells]
    built_on = {subject: layout.version(subject) for subject in subjects}
    digest = blake2b(repr([built_on, draft.cells, [one.digest for one in additions]]).encode(), digest_size=16).digest()
    tech = layout.design.tech
    area = sum(tech.macros[cell.master].width * tech.macros[cell.master].height for cell in draft.cells.values())
    return Patch(nets, draft.cells, additions, area / tech.dbu_per_um**2, digest, built_on)


def _original_ohm(layout: Layout, rewired: RewiredNet) -> float:
    earlier = layout.net(rewired.net)
    return earlier.original_ohm if earlier else sum(rewired.tree.route.resistance_ohm)


def _edited(layout: Layout, draft: Draft, rewired: RewiredNet, route: Route, number: dict[int, int]) -> EditedNet:
    circuit, net, tree, earlier = layout.circuit, rewired.net, rewired.tree, layout.net(rewired.net)
    repeaters = sorted(rewired.repeaters, key=lambda repeater: route.pins[repeater.name, repeater.input_pin])
    drivers, has_spef = driver_nodes(route, repeaters), circuit.spef is not None
    if layout.wired or has_spef:
        route = circuit.edited(route, [net], drivers, circuit.spef)
    pieces = split(route, drivers, wired=layout.wired, with_parasitics=has_spef)
    names = layout.names.of_pieces(net, [piece.pins for piece in pieces])
    placements = (draft.cells.get(repeater.name) or layout.placement(repeater.name) for repeater in repeaters)
    cells = [
        layout.new_cell(repeater.name, placement) for repeater, placement in zip(repeaters, placements) if placement
    ]
    change = NetChange(net, [replace(piece, name=name) for piece, name in zip(pieces, names)], cells)
    before = sum(Edge(row).length for row in tree.route.element)
    lost = before - sum(tree.edge[node].length for node in number if node >= 0 and not tree.edge[node].is_new)
    original, kept = (earlier.original_length, earlier.kept_length) if earlier else (before, before)
    return EditedNet(change, repeaters, pickle.dumps(route), _original_ohm(layout, rewired), original, kept - lost)


def _new_antennas(layout: Layout, draft: Draft, rewired: RewiredNet, route: Route) -> Excess:
    """The gates that go over their limit, or further over it."""
    tech, metal, old = layout.design.tech, layout.obstacles.metal, rewired.tree.route
    if not has_antenna_rules(tech.layers):
        return {}

    def macro_after(name: str) -> Macro:
        return tech.macros[draft.cells[name].master] if name in draft.cells else layout.macro(name)

    after = antenna_excess(metal, route, driver_nodes(route, rewired.repeaters)[1:], macro_after)
    before = (
        antenna_excess(metal, old, driver_nodes(old, layout.repeaters(rewired.net))[1:], layout.macro) if after else {}
    )
    return {key: over for key, over in after.items() if over > before.get(key, 1.0) + 1e-9}


def _is_split_cleanly(own: NetShapes, rows: s.Longs, more_repeaters: int) -> bool:
    """By the metal alone: no two pieces touch, and each new repeater has added exactly one conductor."""
    leader = islands(rows, True)
    if (rows[leader, s.OWNER] != rows[:, s.OWNER]).any():
        return False
    conductors = len(np.unique(leader))
    is_whole = conductors == len(np.unique(rows[:, s.OWNER]))
    return is_whole or conductors - more_repeaters == len(np.unique(islands(own.original, True)))
