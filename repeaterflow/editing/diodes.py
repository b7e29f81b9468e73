"""Adds an antenna diode to a draft: for a gate that it would leave over its limit, or a port that it would bare."""

from repeaterflow.editing.draft import Draft, Placement, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.editing.room.candidates import RoomRequest
from repeaterflow.editing.room.legalise import legalise
from repeaterflow.model.design import PORT, Pin, placed_shapes
from repeaterflow.model.route import UnusableNet
from repeaterflow.routing.seating import pin_point


def with_diode(layout: Layout, draft: Draft, refusal: Refusal) -> Draft | None:
    """None where no diode would answer the refusal, or none can be built."""
    if refusal.bare_port:
        return _with_port_diode(layout, draft, refusal.net, refusal.bare_port)
    if not refusal.antennas:
        return None
    # The gate that is furthest over gets it; it may serve the others too.
    gate, _ = max(refusal.antennas, key=lambda key: (refusal.antennas[key], key))
    layer = min(layer for pin, layer in refusal.antennas if pin == gate)
    try:
        tree = Rewiring(layout, draft).open(refusal.net).tree
    except UnusableNet:
        return None
    return with_diode_at(layout, draft, refusal.net, tree.pin.index(gate), layer)


def _with_port_diode(layout: Layout, draft: Draft, net: int, port: Pin) -> Draft | None:
    """Beside the cell that the draft has put on the port's net, and joined to it before the port is."""
    tree = next(rewired.tree for rewired in draft.nets if rewired.net == net)
    node = tree.pin.index(port)
    pins = [pin for pin, piece in zip(tree.pin, tree.piece) if pin and pin[0] != PORT and piece == tree.piece[node]]
    if not pins:
        return None
    pin = next((pin for pin in pins if pin[0] in draft.cells), pins[0])
    lowest_wire_layer = layout.router.stack(-1).levels[:2][-1].layer
    return with_diode_at(layout, draft, net, tree.pin.index(pin), max(tree.layer[node], lowest_wire_layer))


def with_diode_at(layout: Layout, draft: Draft, net: int, spot: int, top_layer: int) -> Draft | None:
    """Beside the node `spot`, and joined to it on `top_layer` or below: it is of no use for a layer before that."""
    macro = layout.diode
    if macro is None:
        return None
    try:
        tree = Rewiring(layout, draft).open(net).tree
        zones = layout.zones_for(net)
    except UnusableNet:
        return None
    (diode_pin,) = (pin for pin in macro.pins.values() if not pin.is_supply)
    name = layout.fresh_names("diode", net, 1, draft.cells)[0]

    def connect(rewiring: Rewiring, cell: Placement) -> None:
        shapes = placed_shapes(diode_pin.shapes, macro, *cell.seat.box[:2], cell.orient)
        tree = rewiring.open(net).tree
        node = tree.add(*pin_point(shapes), tree.piece[spot], (name, diode_pin.name))
        if wires := rewiring.wires(net):
            wires.shapes.pins[name, diode_pin.name] = shapes
            wires.ceilings[node] = top_layer
            wires.add_gap(node, spot)
        else:
            tree.attach(node, spot, layout.router.values.between(tree, node, spot))

    x = tree.x[spot] - macro.width // 2
    y = tree.y[spot] - macro.height // 2
    found = legalise(RoomRequest(layout, name, macro, (x, x + macro.width), y, zones, draft.cells), draft, connect)
    return found if isinstance(found, Draft) else None
