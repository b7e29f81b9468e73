"""What the two edits that repair an antenna share: the gate that they serve, and how a draft stands with it."""

from dataclasses import dataclass

from repeaterflow.drc import shapes as s
from repeaterflow.drc.antenna import Excess, Hop, RouteAntennas
from repeaterflow.editing.checks import macros_after
from repeaterflow.editing.draft import Draft, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import driver_nodes
from repeaterflow.editing.permissions import CLOCK_TREE
from repeaterflow.model.design import Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.tree import Tree

NOT_EXPOSED = "the gate is within its limit"
CLEARED_SHARE = 0.99  # of its limit, the most that a repaired gate has: other checkers measure a little differently


@dataclass(frozen=True)
class ExposedGate:
    net: int
    pin: Pin
    layers: tuple[int, ...]  # on which it is over its limit, rising


def opened(layout: Layout, net: int) -> Draft:
    """A draft that holds the net as it is. Unlike other edits, these may open a clock net. Raises UnusableNet."""
    net = layout.family(net)
    reason = layout.permissions.why_not_rewired(net)
    if reason == CLOCK_TREE:
        reason = layout.netlist.obstacle(layout.design.nets[net]) if layout.netlist else ""
    if reason:
        raise UnusableNet(reason)
    route = layout.wiring(net)
    repeaters = layout.repeaters(net)
    tree = Tree(route, driver_nodes(route, repeaters))
    shapes = NetShapes(layout.obstacles.metal, net, tree, layout.pin_shapes, s.as_array([]))
    return Draft([RewiredNet(net, tree, shapes, repeaters, [])], {})


class DraftAntennas:
    """The antenna ratios of a draft's first net. Nodes are those of the draft's tree."""

    def __init__(self, layout: Layout, draft: Draft, gate: ExposedGate, before: Excess | None = None) -> None:
        """`before` has the gates that were over their limit before the edit; by default, those that are in `draft`."""
        rewired = draft.nets[0]
        route, self._number = rewired.tree.flattened()
        breaks = driver_nodes(route, rewired.repeaters)[1:]
        self.tree = rewired.tree
        self._gate = gate
        self._route = RouteAntennas(layout.obstacles.metal, route, breaks, macros_after(layout, draft))
        self.before = self._route.excess() if before is None else before

    def excess(self, hop: Hop | None = None) -> Excess:
        """The gates that are over their limit, and the one that is served until it is well under its own."""
        if hop:
            hop = hop._replace(node=self._number[hop.node])
        near_limit = self._route.excess(hop, above=CLEARED_SHARE)
        return {key: share for key, share in near_limit.items() if share > 1 or self._is_served(*key)}

    def unsettled(self, excess: Excess) -> Excess:
        """The part of `excess` that the edit must not leave: its own gate's, and what it has made worse."""
        return {
            key: share
            for key, share in excess.items()
            if self._is_served(*key) or share > self.before.get(key, 1.0) + 1e-9
        }

    def joined_to(self, pin: Pin, layer: int) -> set[int]:
        """The nodes on the pin's conductor while the layer is made."""
        conductor = self._route.conductors(layer).tolist()
        wanted = conductor[self._number[self.tree.pin.index(pin)]]
        return {node for node, number in self._number.items() if node >= 0 and conductor[number] == wanted}

    def _is_served(self, pin: Pin, layer: int) -> bool:
        return pin == self._gate.pin and layer in self._gate.layers
