"""The edit that takes a sink off its net, and wires it to the nearest point of an earlier stage of its buffer tree.

The sink may be a buffer, whose branch then comes along. The buffers in between stay, for their other sinks.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from repeaterflow.editing.draft import Draft, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.model.change import Reconnection
from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.routing.seating import pin_point
from repeaterflow.routing.tree import GONE, Tree

NOT_EARLIER = "that is no earlier stage of its buffer tree, or a buffer on the way must stay in its path"


@dataclass(frozen=True)
class BypassBuffers:
    pin: Pin
    driver: Pin  # of the earlier stage

    def draft(self, layout: Layout) -> Draft | Refusal:
        name = self.pin[0]
        if reason := why_not_rehung(layout, self.pin):
            return Refusal(reason, cell=name)
        reconnection = earlier_stages(layout, self.pin).get(self.driver)
        if reconnection is None:
            return Refusal(NOT_EARLIER, cell=name)
        rewiring = Rewiring(layout)
        try:
            rewiring.disconnect(self.pin)
            tree = rewiring.open(layout.net_of(self.driver)).tree
            tap = nearest_tap(layout, tree, self.driver, self.pin)
            rewiring.connect(self.pin, reconnection, tree.split(tap.node, tap.offset) if tap.offset else tap.node)
            return rewiring.finish()
        except UnusableNet as obstacle:
            return Refusal(str(obstacle), cell=name)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> Refusal:
        return replace(refusal, cell=self.pin[0])


def why_not_rehung(layout: Layout, pin: Pin) -> str:
    """Why the pin must stay on its stage, or ""."""
    if pin[0] == PORT:
        return f"a port keeps its net: {pin[1]}"
    if reason := layout.why_not_reconnected(pin[0]):
        return reason
    if pin in layout.circuit.links.behind:
        return f"it is a repeater of an earlier run: {pin[0]}"
    driver, pins = layout.piece_with(pin)
    if driver in (None, pin) or layout.is_diode(pin):
        return f"it is no sink: {'/'.join(pin)}"
    if all(other in (driver, pin) or layout.is_diode(other) for other in pins):
        return f"it is the only sink of its net: {'/'.join(pin)}"
    return ""


def earlier_stages(layout: Layout, pin: Pin) -> dict[Pin, Reconnection]:
    """The drivers that have the pin's signal sooner, nearest first, each with what the pin would then be on."""
    now = layout.reconnection(pin)
    stages = {}
    bypassed: list[str] = []
    is_inverted = False
    driver, _ = layout.piece_with(pin)
    while driver and driver[0] != PORT and driver[0] not in (pin[0], *bypassed):
        name = driver[0]
        cell = layout.circuit.library.cell(layout.macro(name).name)
        if not cell or not cell.repeater or layout.why_not_bypassed(name):
            break
        input_pin, _, inverts = cell.repeater
        bypassed.append(name)
        is_inverted ^= inverts
        driver, _ = layout.piece_with((name, input_pin))
        if driver is None or is_inverted:
            continue
        if (net := _net_within_reach(layout, pin, layout.net_of(driver))) is not None:
            stages[driver] = Reconnection(net, now.was, (*now.bypassed, *bypassed))
    return stages


def _net_within_reach(layout: Layout, pin: Pin, family: int) -> int | None:
    """One of the family's nets that the netlist has in the pin's own module."""
    for net in layout.members(family):
        if layout.netlist is None or layout.netlist.wire_beside(pin, layout.design.nets[net]):
            return net
    return None


class Tap(NamedTuple):
    """A point on a net's wire."""

    distance: int  # to the pin that is to be joined there
    node: int
    offset: int  # along the wire from the node's parent; 0 for the node itself


def nearest_tap(layout: Layout, tree: Tree, driver: Pin, pin: Pin) -> Tap:
    """On the piece that `driver` drives. Raises UnusableNet."""
    if not (shapes := layout.pin_shapes(pin)):
        raise UnusableNet(f"a pin of it is not placed, or has no shape: {'/'.join(pin)}")
    _, x, y = pin_point(shapes)
    grid = max(layout.design.tech.grid, 1)
    margin = layout.router.stack(-1).pitch  # a shorter rest of a wire would be a sliver
    start = tree.pin.index(driver)
    taps = []
    for node, above in enumerate(tree.parent):
        if above == GONE or node in tree.base or tree.pin[node] or tree.piece[node] != tree.piece[start]:
            continue
        taps.append(Tap(abs(tree.x[node] - x) + abs(tree.y[node] - y), node, 0))
        near_x = _clamped(x // grid * grid, tree.x[above], tree.x[node])
        near_y = _clamped(y // grid * grid, tree.y[above], tree.y[node])
        offset = abs(near_x - tree.x[above]) + abs(near_y - tree.y[above])
        is_straight = tree.x[node] == tree.x[above] or tree.y[node] == tree.y[above]
        if is_straight and margin <= offset <= tree.edge[node].length - margin:
            taps.append(Tap(abs(near_x - x) + abs(near_y - y), node, offset))
    return min(taps, default=Tap(abs(tree.x[start] - x) + abs(tree.y[start] - y), start, 0))


def _clamped(value: int, one_end: int, other_end: int) -> int:
    return max(min(one_end, other_end), min(value, max(one_end, other_end)))
