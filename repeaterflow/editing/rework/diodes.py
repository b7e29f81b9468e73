"""Puts an antenna diode beside a gate that a draft would leave over its limit."""

from repeaterflow.editing.edit import Draft, Placement, Refusal
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rework.seats import Seeker
from repeaterflow.editing.rework.session import Rework
from repeaterflow.editing.rework.settling import settled
from repeaterflow.model.design import placed_shapes
from repeaterflow.model.route import UnusableNet
from repeaterflow.routing.seating import pin_point


def with_diode(layout: Layout, draft: Draft, refusal: Refusal) -> Draft | None:
    """For the gate that is furthest over; it may serve the others too."""
    net, macro = refusal.net, layout.diode
    if macro is None:
        return None
    gate, _ = max(refusal.antennas, key=lambda key: (refusal.antennas[key], key))
    layer = min(layer for pin, layer in refusal.antennas if pin == gate)
    (own,) = (each for each in macro.pins.values() if not each.is_supply)
    name = layout.fresh_names("diode", net, 1, draft.cells)[0]
    try:
        tree, zones = Rework(layout, draft).open(net).tree, layout.zones_for(net)
    except UnusableNet:
        return None
    node = tree.pin.index(gate)

    def prepare(rework: Rework, cell: Placement) -> None:
        wires, shapes = rework.wires(net), placed_shapes(own.shapes, macro, *cell.seat.box[:2], cell.orient)
        assert wires
        wires.own.pins[name, own.name] = shapes
        pin = wires.tree.add(*pin_point(shapes), tree.piece[node], (name, own.name))
        wires.ceilings[pin] = layer  # it is of no use unless it is joined to the gate when that layer is made
        wires.add_gap(pin, node)

    x, y = tree.x[node] - macro.width // 2, tree.y[node] - macro.height // 2
    found = settled(Seeker(layout, name, macro, (x, x + macro.width), y, zones, draft.cells), draft, prepare)
    return found if isinstance(found, Draft) else None
