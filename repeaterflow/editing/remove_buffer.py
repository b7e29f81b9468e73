"""The edit that takes a buffer out, and joins its two nets with a stub."""

from dataclasses import dataclass, replace

from repeaterflow.editing.draft import Draft, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.model.route import Route, UnusableNet


@dataclass(frozen=True)
class RemoveBuffer:
    name: str

    def draft(self, layout: Layout) -> Draft | Refusal:
        if reason := layout.why_kept(self.name):
            return Refusal(reason, cell=self.name)
        try:
            return self._bridged(layout).finish()
        except UnusableNet as obstacle:
            return Refusal(str(obstacle), cell=self.name)

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> Refusal:
        return replace(refusal, cell=self.name)

    def _bridged(self, layout: Layout) -> Rewiring:
        rewiring = Rewiring(layout)
        buffer = layout.buffer(self.name)
        cell = layout.floor.placement(self.name)
        assert buffer and cell
        pins = (self.name, buffer.input_pin), (self.name, buffer.output_pin)
        net, driven = map(layout.net_of, pins)
        if net != driven:
            feeding = layout.wiring(net)
            route = _grafted(feeding, feeding.pins[pins[0]], layout.wiring(driven))
            rewiring.open_as(net, route, [*layout.repeaters(net), buffer, *layout.repeaters(driven)], (driven,))
        rewired = rewiring.open(net)
        wires = rewiring.wires(net)
        rewired.repeaters = [repeater for repeater in rewired.repeaters if repeater.name != self.name]
        rewiring.remove(self.name)
        tree = rewired.tree
        upper, lower = map(tree.pin.index, pins)
        if wires:
            wires.free(upper)
            wires.free(lower)
            tree.detach(lower)
        else:
            tree.edge[lower] = layout.router.values.between(tree, upper, lower)
        gone, stays = tree.piece[lower], tree.piece[upper]
        tree.piece = [stays if piece == gone else piece for piece in tree.piece]
        for node in (upper, lower):
            tree.set(tree.pin, node, None)
        if wires:
            wires.add_gap(upper, lower)
            wires.trim([cell.seat.box], layout.router.stack(-1).levels[0].layer)
        return rewiring


def _grafted(route: Route, node: int, branch: Route) -> Route:
    """`branch` hangs from `node` as from the input of a repeater."""
    count = len(route.parent)
    return Route(
        route.parent + [node] + [above + count for above in branch.parent[1:]],
        route.layer + branch.layer,
        route.x + branch.x,
        route.y + branch.y,
        route.element + branch.element,
        route.pins | {pin: at + count for pin, at in branch.pins.items()},
        route.patches + [(at + count, row) for at, row in branch.patches],
        route.resistance_ohm + branch.resistance_ohm,
        route.capacitance_ff + branch.capacitance_ff,
        looped=route.looped | {at + count for at in branch.looped},
        undrawn=route.undrawn + [at + count for at in branch.undrawn],
    )
