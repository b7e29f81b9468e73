"""One try at changing some cells and at rewiring all the nets that this concerns. The layout itself stays as it is.

The method is rip-up and reroute, kept local. Wire is taken off the pins that moved and out of the cells' way, and each
net's gaps are closed in turn. A stub that finds no free way may run through other nets' wires at a price, as in
PathFinder (McMurchie and Ebeling, 1995); those nets are then cut there and take their turn. `effort.MOVED_WIRES` and
`effort.REWIRINGS` bound that chain, so one try costs a few maze searches for each of a few nets.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.index import ALL_LAYERS
from repeaterflow.drc.redrawn import NOTHING, Drawn, Subject, rows_in
from repeaterflow.drc.shapes import Longs
from repeaterflow.editing.draft import Draft, Placement, Repeater, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import driver_nodes
from repeaterflow.model.change import Reconnection
from repeaterflow.model.design import Pin, placed_shapes
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.model.technology import Macro, Rect, Shape
from repeaterflow.routing.mending import Mender
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.open_net import OpenNet
from repeaterflow.routing.router import NO_WAY
from repeaterflow.routing.seating import pin_point
from repeaterflow.routing.tree import Tree

# A step through another net's wire costs this many free steps more, and one through its via twice that.
RIP_UP_OPEN_NET = 4  # of a net that changes anyway
RIP_UP_OTHER_NET = 8
STAYS = 0


class Rewiring:
    """Whatever cannot be done raises UnusableNet.

    Open nets and change them through `wires`, stand cells with `place` and `remove`, take pins to other nets with
    `hand_over`, or `disconnect` and `connect`, and then `finish`.
    """

    def __init__(self, layout: Layout, base: Draft | None = None) -> None:
        """It goes on from a copy of `base`."""
        self.layout = layout
        self.obstacles = layout.obstacles
        self.cells: dict[str, Placement | None] = {}
        self.nets: dict[int, RewiredNet] = {}
        self.reconnected: dict[Pin, Reconnection] = dict(base.reconnected) if base else {}
        self._complemented = base.complemented if base else {}
        self.work = 0  # in the router's steps
        self._open: dict[int, OpenNet] = {}  # none where stubs are only estimated
        self._drawn: dict[str, Drawn] = {}
        self._fillers: list[int] = []
        self._turns = Counter[int]()  # by net: how often its gaps were closed
        self._ripped_up = 0  # nets that were opened only because their wire was in the way
        if base:
            for rewired in base.nets:
                tree = rewired.tree.copy()
                shapes = rewired.shapes.on(tree) if rewired.shapes else None
                self._add(replace(rewired, tree=tree, shapes=shapes, windows=list(rewired.windows)))
            self._stand(base.cells)

    def net_of(self, pin: Pin) -> int:
        """As `Layout.net_of`, after what this try has done."""
        return self.layout.family(self.reconnected[pin].net) if pin in self.reconnected else self.layout.net_of(pin)

    def open(self, net: int) -> RewiredNet:
        if net not in self.nets:
            self.open_as(net, self.layout.wiring(net), self.layout.repeaters(net))
        return self.nets[net]

    def open_as(self, net: int, route: Route, repeaters: list[Repeater], absorbed: tuple[int, ...] = ()) -> None:
        layout = self.layout
        if reason := layout.permissions.why_not_rewired(net):
            raise UnusableNet(reason)
        tree = Tree(route, driver_nodes(route, repeaters))
        shapes = NetShapes(self.obstacles.metal, net, tree, layout.pin_shapes, s.as_array([])) if layout.wired else None
        self._add(RewiredNet(net, tree, shapes, repeaters, [], absorbed))
        self._follow_pins(net)

    def wires(self, net: int) -> OpenNet | None:
        """None where stubs are only estimated."""
        self.open(net)
        return self._open.get(net)

    def place(self, cells: dict[str, Placement], loose: dict[Pin, int], in_the_way: list[int]) -> None:
        """The `loose` pins, each with its net, lose their wire; and so do all nets where it would meet the cells."""
        layout = self.layout
        old_boxes = [old.seat.box for name in cells if (old := layout.floor.placement(name))]
        new_boxes = [cell.seat.box for cell in cells.values()]
        self._stand(cells)
        loose_before = loose
        loose = {self._on_new_master(pin, net): net for pin, net in loose_before.items()}
        for net in self.nets:
            self._follow_pins(net)
        for pin in sorted(loose, key=self._pin_area):  # a small pin has few ways out, so its net is wired first
            self._loosen(pin, loose[pin])
        for net in in_the_way:
            self._rip_up(net)
        for net in map(layout.home_of, cells):
            if net >= 0:
                self.open(net)  # its pieces list its new cells
        for net, wires in self._open.items():
            if net in in_the_way or net in loose.values():
                kept = [pin for pin in wires.tree.route.pins if pin[0] in cells and pin not in loose_before]
                rows = rows_in(layout.design.die, ((name, self._drawn[name]) for name in cells), kept)
                wires.clear(self.obstacles.rules, rows, self.obstacles.reach(-1))
            if net in loose.values():
                wires.trim(old_boxes + new_boxes, self._lowest_wire_layer)

    def remove(self, name: str) -> None:
        self._stand({name: None})

    def hand_over(self, heirs: dict[Pin, Pin]) -> None:
        """Each pin's net goes to its heir, which is a pin of the same cell."""
        layout = self.layout
        nets = {heir: layout.net_of(pin) for pin, heir in heirs.items()}
        nodes = {heir: self.open(nets[heir]).tree.pin.index(pin) for pin, heir in heirs.items()}
        for pin, heir in heirs.items():
            self.reconnected[heir] = layout.reconnection(pin)
            tree = self.nets[nets[heir]].tree
            tree.set(tree.pin, nodes[heir], heir)
            if wires := self.wires(nets[heir]):
                wires.shapes.pins[heir] = self.pin_shapes(heir)
        for heir in sorted(nets, key=self._pin_area):
            self._loosen(heir, nets[heir])
        for heir, net in nets.items():
            self.leave_pins(net, heir[0], loose=list(nets))

    def disconnect(self, pin: Pin) -> None:
        """The wire that led only to the pin goes too."""
        net = self.net_of(pin)
        tree = self.open(net).tree
        node = tree.pin.index(pin)
        wires = self.wires(net)
        if wires is None:
            tree.set(tree.pin, node, None)
            tree.prune(node)
            return
        wires.free(node)
        tree.set(tree.pin, node, None)
        wires.add_gap(node)
        self.leave_pins(net, pin[0], loose=[pin])
        self._mend(net)  # now, so that the pin's next net finds the way to it free

    def connect(self, pin: Pin, reconnection: Reconnection, node: int) -> None:
        """Joins a pin that is on no net to a node of an open one."""
        self.reconnected[pin] = reconnection
        net = self.net_of(pin)
        tree = self.nets[net].tree
        shapes = self.pin_shapes(pin)
        pin_node = tree.add(*pin_point(shapes), tree.piece[node], pin)
        if wires := self.wires(net):
            wires.shapes.pins[pin] = shapes
            wires.add_gap(pin_node, node)
        else:
            tree.attach(pin_node, node, self.layout.router.values.between(tree, pin_node, node))

    def finish(self) -> Draft:
        """Closes all gaps, and those that this opens in other nets."""
        while unfinished := [net for net, wires in self._open.items() if wires.unchecked]:
            self._mend(unfinished[0])
        return Draft(list(self.nets.values()), self.cells, self.reconnected, self._complemented)

    def pin_shapes(self, pin: Pin) -> list[Shape]:
        macro, x, y, orient = self.cell_at(pin[0])
        return placed_shapes(macro.pins[pin[1]].shapes, macro, x, y, orient)

    # The next four are the router's `Surroundings`.

    def around(self, box: Rect, net: int, hidden: list[Pin], top: int = ALL_LAYERS) -> Longs:
        absorbed = (other for key in self._open for other in self.nets[key].absorbed)
        without: list[Subject] = [*self.cells, *self._open, *absorbed]
        drawings: list[tuple[Subject, Drawn]] = [*self._drawn.items()]
        drawings += [(key, Drawn(other.wiring())) for key, other in self._open.items() if key != net]
        rows = self.obstacles.around(box, net, hidden, self._fillers, without, top)
        return np.concatenate([rows, rows_in(box, drawings, hidden)]) if drawings else rows

    def around_before(self, box: Rect, net: int, hidden: list[Pin]) -> Longs:
        return self.obstacles.around(box, net, hidden, [], self.nets[net].absorbed)

    def rip_up_costs(self, rows: Longs) -> Longs:
        is_wire = (rows[:, s.KIND] == s.ROUTED) & (rows[:, s.OWNER] >= 0)
        is_wire &= rows[:, s.OWNER] < len(self.layout.design.nets)  # new stubs have owners beyond these
        nets, which = np.unique(rows[is_wire, s.OWNER], return_inverse=True)
        costs = np.full(len(rows), STAYS, np.int64)
        costs[is_wire] = np.array([self._rip_up_cost(net) for net in nets.tolist()], np.int64)[which]
        longer_side = (rows[:, s.X2 : s.Y2 + 1] - rows[:, s.X1 : s.X2]).max(axis=1)
        is_via = longer_side <= self.layout.router.stack(-1).pitch
        return np.where(is_via, 2 * costs, costs)

    def cell_at(self, name: str) -> tuple[Macro, int, int, int]:
        if cell := self.cells.get(name):
            return self.layout.design.tech.macros[cell.master], *cell.seat.box[:2], cell.orient
        return self.layout.macro(name), *self.layout.position(name)

    def _mend(self, net: int) -> None:
        self._turns[net] += 1
        mender = Mender(self.layout.router, self._open[net], self)
        try:
            boxes, in_the_way = mender.mend()
        finally:
            self.work += mender.work
        self.nets[net].windows += boxes
        if not in_the_way:
            return
        if self.work > effort.EDIT_STEPS:
            raise UnusableNet(NO_WAY)
        rows = self._open[net].wiring()
        rows = rows[np.any([s.touching(rows, box) for box in boxes], axis=0)]
        for other in in_the_way:
            self._rip_up(other)
            self._open[other].clear(self.obstacles.rules, rows, self.obstacles.reach(-1), s.bounds(boxes))

    def _rip_up(self, net: int) -> None:
        if net not in self.nets:
            self._ripped_up += 1
            self.open(net)

    def _rip_up_cost(self, net: int) -> int:
        if net in self.nets:
            return RIP_UP_OPEN_NET if self._turns[net] < effort.REWIRINGS else STAYS
        if not self.layout.may_change or self._ripped_up >= effort.MOVED_WIRES:
            return STAYS
        if self.layout.permissions.why_not_rewired(net):
            return STAYS
        return RIP_UP_OTHER_NET

    def _pin_area(self, pin: Pin) -> int:
        return sum((x2 - x1) * (y2 - y1) for _, x1, y1, x2, y2 in self.pin_shapes(pin))

    def _add(self, rewired: RewiredNet) -> None:
        self.nets[rewired.net] = rewired
        if rewired.shapes:
            self._open[rewired.net] = OpenNet(rewired.shapes)

    def _stand(self, cells: Mapping[str, Placement | None]) -> None:
        self.cells.update(cells)
        for name, cell in cells.items():
            if cell is None:
                self._drawn[name] = NOTHING
            else:
                self._drawn[name] = self.obstacles.cell(cell.master, *cell.seat.box[:2], cell.orient)
                self._fillers += self.layout.sites.fillers_under(cell.seat)

    def _follow_pins(self, net: int) -> None:
        """Gives the net's pins the shapes that they have on the cells as these stand now."""
        if not (wires := self._open.get(net)):
            return
        for node, pin in enumerate(wires.tree.pin):
            if not pin or not self.cells.get(pin[0]) or pin[1] not in self.cell_at(pin[0])[0].pins:
                continue
            if (shapes := self.pin_shapes(pin)) != wires.shapes.pins[pin]:
                wires.shapes.pins[pin] = shapes
                wires.shapes.forget(node)

    def _on_new_master(self, pin: Pin, net: int) -> Pin:
        """A pin that its cell's new master lacks becomes the one that the old master lacked."""
        macro, _, _, _ = self.cell_at(pin[0])
        if pin[1] in macro.pins:
            return pin
        (name,) = macro.pins.keys() - self.layout.macro(pin[0]).pins.keys()
        heir = pin[0], name
        tree = self.open(net).tree
        tree.set(tree.pin, tree.pin.index(pin), heir)
        if wires := self.wires(net):
            wires.shapes.pins[heir] = self.pin_shapes(heir)
        return heir

    def _loosen(self, pin: Pin, net: int) -> None:
        tree = self.open(net).tree
        wires = self.wires(net)
        node = tree.pin.index(pin)
        if wires:
            wires.free(node)
        if not (shapes := self.pin_shapes(pin)):
            raise UnusableNet(f"a pin of it is not placed, or has no shape: {'/'.join(pin)}")
        tree.layer[node], tree.x[node], tree.y[node] = pin_point(shapes)
        if not wires:
            self._estimate_stubs(tree, node)

    def leave_pins(self, net: int, name: str, loose: list[Pin]) -> None:
        """Takes the net's wire out of the way of a cell's `loose` pins."""
        if not (wires := self.wires(net)):
            return
        macro, x, y, orient = self.cell_at(name)
        drawn = self.obstacles.cell(macro.name, x, y, orient)
        numbers = [drawn.pins.index(pin) for _, pin in loose]
        wires.clear(self.obstacles.rules, drawn.rows[np.isin(drawn.rows[:, s.NODE], numbers)], self.obstacles.reach(-1))
        wires.trim([(x, y, x + macro.width, y + macro.height)], self._lowest_wire_layer)

    @property
    def _lowest_wire_layer(self) -> int:
        return self.layout.router.stack(-1).levels[:2][-1].layer

    def _estimate_stubs(self, tree: Tree, pin_node: int) -> None:
        for lower in (pin_node, *tree.children[pin_node]):
            upper = tree.parent[lower]
            if upper >= 0 and tree.piece[upper] == tree.piece[lower] and not tree.edge[lower].element:
                other_end = upper if lower == pin_node else lower
                tree.edge[lower] = self.layout.router.values.between(tree, pin_node, other_end)
