"""The edit that replaces a gate by its complement and an inverter, such as an OR by a NOR and an inverter.

A library's non-inverting gates are such pairs inside, but with a first stage of the least size. Built of two cells,
each stage can have the size that its load needs. The gate keeps its name and its inputs. The inverter is the first
repeater on its net, and takes over the wire.
"""

from dataclasses import dataclass, replace
from functools import partial

from repeaterflow.editing.draft import Draft, Placement, Refusal, Repeater
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.editing.room.candidates import RoomRequest
from repeaterflow.editing.room.legalise import legalise
from repeaterflow.model.change import RenamedOutput
from repeaterflow.model.design import placed_shapes
from repeaterflow.model.route import UnusableNet
from repeaterflow.nets.complements import complements_of, sole_output
from repeaterflow.routing.seating import pin_point
from repeaterflow.routing.tree import LINK, Tree


@dataclass(frozen=True)
class ComplementGate:
    name: str
    master: str
    inverter: str  # its master

    def draft(self, layout: Layout) -> Draft | Refusal:
        if reason := why_not_complemented(layout, self.name) or self._why_unfit(layout):
            return Refusal(reason, cell=self.name)
        old = layout.floor.placement(self.name)
        old_output = sole_output(layout.circuit, old.master) if old else None
        new_output = sole_output(layout.circuit, self.master)
        assert old and old_output and new_output
        net = layout.net_of((self.name, old_output.name))
        macros = layout.design.tech.macros
        x1, y, x2, _ = old.seat.box
        draft = legalise(RoomRequest(layout, self.name, macros[self.master], (x1, x2), y, layout.zone_of(old)))
        if isinstance(draft, Refusal):
            return draft
        draft.complemented = {self.name: RenamedOutput(old_output.name, new_output.name)}

        gate = draft.cells[self.name]
        cell = layout.circuit.library.cell(self.inverter)
        assert gate and cell and cell.repeater
        (name,) = layout.fresh_repeater_names(net, 1)
        inverter = Repeater(name, *cell.repeater[:2])
        x1, y, x2, _ = gate.seat.box
        span = x2, x2 + macros[self.inverter].width
        request = RoomRequest(layout, name, macros[self.inverter], span, y, layout.zone_of(old), draft.cells)
        return legalise(request, draft, partial(_put_at_driver, net, inverter))

    def cured(self, layout: Layout, draft: Draft, refusal: Refusal) -> Refusal:
        return replace(refusal, cell=self.name)

    def _why_unfit(self, layout: Layout) -> str:
        if self.master not in complements_of(layout.circuit, layout.macro(self.name).name):
            return f"the cell is not its complement: {self.master}"
        inverter = layout.circuit.library.cell(self.inverter)
        if not (inverter and inverter.repeater and inverter.repeater[2] and self.inverter in layout.circuit.gate_of):
            return f"it is no inverter that may be used: {self.inverter}"
        for master in (self.master, self.inverter):
            if not layout.can_seat(layout.design.tech.macros[master]):
                return f"the cell does not suit the rows: {master}"
        return ""


def why_not_complemented(layout: Layout, name: str) -> str:
    if reason := layout.why_fixed(name) or layout.why_not_reconnected(name):
        return reason
    if name in layout.complemented:
        return f"it is the complement of what it was already: {name}"
    if (output := sole_output(layout.circuit, layout.macro(name).name)) is None:
        return f"it is no gate with one output: {name}"
    for pin in layout.macro(name).pins.values():
        if pin.is_supply:
            continue
        net = layout.net_of((name, pin.name))
        if net < 0:
            return f"a pin of it is on no net: {name}"
        if reason := layout.circuit.links.obstacle[net]:
            return reason
    net = layout.net_of((name, output.name))
    if layout.design.nets[net].name in layout.circuit.pins.constraints.named_objects:
        return f"the SDC names it: {layout.design.nets[net].name}"
    try:
        zones = layout.zones_for(net)
    except UnusableNet as obstacle:
        return str(obstacle)
    cell = layout.floor.placement(name)
    return "" if cell and (zones & layout.zone_of(cell)).any() else f"no repeater may stand beside it: {name}"


def _put_at_driver(net: int, repeater: Repeater, rewiring: Rewiring, cell: Placement) -> None:
    """The repeater's output takes the place of the net's driver, which then drives only the repeater."""
    rewired = rewiring.open(net)
    rewired.repeaters = [*rewired.repeaters, repeater]
    tree = rewired.tree
    macro = rewiring.layout.design.tech.macros[cell.master]
    pins = [(repeater.name, repeater.input_pin), (repeater.name, repeater.output_pin)]
    shapes = {pin: placed_shapes(macro.pins[pin[1]].shapes, macro, *cell.seat.box[:2], cell.orient) for pin in pins}
    first_nodes = tree.children[0]
    if wires := rewiring.wires(net):
        wires.free(0)
        wires.shapes.pins |= shapes

    piece = max(tree.piece) + 1
    for node in range(1, len(tree.parent)):
        if tree.piece[node] == tree.piece[0]:
            tree.set(tree.piece, node, piece)
    input_node = tree.add(*pin_point(shapes[pins[0]]), tree.piece[0], pins[0])
    output_node = tree.add(*pin_point(shapes[pins[1]]), piece, pins[1])
    tree.attach(output_node, input_node, LINK)
    if wires is None:
        _estimate_stubs(rewiring.layout, tree, input_node, output_node, first_nodes)
        return
    (gap,) = (gap for gap in wires.gaps if 0 in gap)
    gap.remove(0)
    wires.add_gap(output_node, *gap)
    wires.add_gap(input_node, 0)
    assert tree.pin[0]
    rewiring.leave_pins(net, tree.pin[0][0], loose=[tree.pin[0]])


def _estimate_stubs(
    layout: Layout, tree: Tree, input_node: int, output_node: int, first_nodes: tuple[int, ...]
) -> None:
    values = layout.router.values
    for node in first_nodes:
        edge = tree.detach(node)
        tree.attach(node, output_node, edge if edge.element else values.between(tree, output_node, node))
    tree.attach(input_node, 0, values.between(tree, input_node, 0))
