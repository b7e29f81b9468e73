"""What every draft must pass, whatever its edit; the router has already seen to the rules around each stub."""

from collections.abc import Callable

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.antenna import antenna_excess, has_antenna_rules
from repeaterflow.drc.checker import islands
from repeaterflow.drc.via_stacks import has_new_tall_stack
from repeaterflow.editing.draft import Draft, Refusal, Repeater, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import Patch, driver_nodes
from repeaterflow.editing.patching import kept_nets, original_ohm, patch_of
from repeaterflow.model.design import Pin
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.model.technology import Macro
from repeaterflow.nets.places import is_diode_cell
from repeaterflow.nets.port_diodes import ways_to_diodes
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.tree import Flattened

LEAST_RESISTANCE_KEPT = 0.91  # a net that would lose more was not cut, but routed anew
PIN_OHM = 40.0  # that may go with the old vias and the last bit of wire to the pin of an old cell that changed
TOO_LITTLE_KEPT = "too little of the route would remain"
BARE_PORT = "a port would lose its antenna diode"


def checked(layout: Layout, draft: Draft) -> Patch | Refusal:
    try:
        flattened = [rewired.tree.flattened() for rewired in draft.nets]
        kept = kept_nets(layout, draft)
        if refusal := _fault(layout, draft, flattened, kept):
            return refusal
        patch = patch_of(layout, draft, flattened, kept)
    except UnusableNet as obstacle:
        return Refusal(str(obstacle))
    if layout.redraws and layout.wired and _loses_too_much_resistance(layout, patch):
        return Refusal(TOO_LITTLE_KEPT)
    return patch


def _fault(layout: Layout, draft: Draft, flattened: list[Flattened], kept: dict[int, bool]) -> Refusal | None:
    for rewired, (route, _) in zip(draft.nets, flattened):
        if refusal := _bare_port(layout, draft, rewired, route) or _metal_fault(layout, draft, rewired, route):
            return refusal
    if not layout.wired or not has_antenna_rules(layout.design.tech.layers):
        return None
    for net, is_weakened in kept.items():
        if not is_weakened:
            continue
        route = layout.wiring(net)
        repeaters = layout.repeaters(net)
        if refusal := _new_antennas(layout, draft, net, (route, driver_nodes(route, repeaters)), route, repeaters):
            return refusal
    return None


def _bare_port(layout: Layout, draft: Draft, rewired: RewiredNet, route: Route) -> Refusal | None:
    def is_diode_after(pin: Pin) -> bool:
        if pin[0] in layout.design.instances.index or not (cell := draft.cells.get(pin[0])):
            return layout.is_diode(pin)
        return is_diode_cell(layout.design.tech.macros[cell.master])

    before = ways_to_diodes(rewired.tree.route, rewired.tree.drivers, layout.is_diode)
    if not before:
        return None
    guarded = {way.port for way in ways_to_diodes(route, driver_nodes(route, rewired.repeaters), is_diode_after)}
    for way in before:
        if way.port not in guarded:
            return Refusal(f"{BARE_PORT}: {way.port[1]}", net=rewired.net, bare_port=way.port)
    return None


def _metal_fault(layout: Layout, draft: Draft, rewired: RewiredNet, route: Route) -> Refusal | None:
    if rewired.shapes is None:
        return None
    tree = rewired.tree
    if refusal := _new_antennas(layout, draft, rewired.net, (tree.route, tree.drivers), route, rewired.repeaters):
        return refusal
    if not layout.redraws and sum(route.resistance_ohm) < LEAST_RESISTANCE_KEPT * original_ohm(layout, rewired):
        return Refusal(TOO_LITTLE_KEPT)
    if has_new_tall_stack(layout.obstacles.metal, tree.route, route):
        return Refusal("a stub would break a rule: MAXVIASTACK")
    more_pieces = len(rewired.repeaters) + 1 - len(tree.drivers)
    if not _is_split_cleanly(rewired.shapes, more_pieces):
        return Refusal("the pieces of the net would touch or fall apart")
    return None


def _loses_too_much_resistance(layout: Layout, patch: Patch) -> bool:
    def has_changed(name: str) -> bool:
        if name not in patch.cells and name not in layout.history:
            return False
        return patch.cells.get(name, layout.placement(name)) != layout.floor.original(name)

    def is_swapped(pin: Pin) -> bool:
        reconnection = patch.reconnected.get(pin) or layout.reconnected.get(pin)
        return reconnection is not None and reconnection.was != pin[1]

    for edited in patch.nets.values():
        old_pins = [pin for net in edited.change.old_nets for pin in layout.design.nets[net].pins]
        changed_pins = [pin for pin in old_pins if has_changed(pin[0]) or is_swapped(pin)]
        if edited.resistance_ohm < LEAST_RESISTANCE_KEPT * edited.original_ohm - PIN_OHM * len(changed_pins):
            return True
    return False


def _new_antennas(
    layout: Layout, draft: Draft, net: int, old: tuple[Route, list[int]], route: Route, repeaters: list[Repeater]
) -> Refusal | None:
    """For gates that go over their limit, or further over it. `old` is the route before, and its pieces' drivers."""
    layers = layout.design.tech.layers
    if not has_antenna_rules(layers):
        return None
    metal = layout.obstacles.metal
    after = antenna_excess(metal, route, driver_nodes(route, repeaters)[1:], macros_after(layout, draft))
    if not after:
        return None
    old_route, old_drivers = old
    before = antenna_excess(metal, old_route, old_drivers[1:], layout.macro)
    excess = {key: over for key, over in after.items() if over > before.get(key, 1.0) + 1e-9}
    if not excess:
        return None
    layer = layers[min(layer for _, layer in excess)]
    return Refusal(f"a gate would break the antenna rule: on {layer.name}", antennas=excess, net=net)


def macros_after(layout: Layout, draft: Draft) -> Callable[[str], Macro]:
    def macro_of(name: str) -> Macro:
        cell = draft.cells.get(name)
        return layout.design.tech.macros[cell.master] if cell else layout.macro(name)

    return macro_of


def _is_split_cleanly(shapes: NetShapes, more_pieces: int) -> bool:
    """By the metal alone: no two pieces touch, and each new piece has added exactly one conductor."""
    rows = shapes.all_rows()
    leader = islands(rows, True)
    if (rows[leader, s.OWNER] != rows[:, s.OWNER]).any():
        return False
    conductors = len(np.unique(leader))
    if conductors == len(np.unique(rows[:, s.OWNER])):
        return True
    return conductors - more_pieces == len(np.unique(islands(shapes.original, True)))
