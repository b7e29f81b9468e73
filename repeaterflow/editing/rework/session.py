"""One try at changing some cells and at rewiring all the nets that this concerns. The layout itself stays as it is."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.index import ALL_LAYERS
from repeaterflow.drc.redrawn import NOTHING, Drawn, Subject, rows_in
from repeaterflow.drc.shapes import Longs
from repeaterflow.editing.edit import Draft, Placement, Repeater, RewiredNet
from repeaterflow.editing.layout import Layout
from repeaterflow.editing.patch import driver_nodes
from repeaterflow.model.design import Pin, placed_shapes
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.model.technology import Macro, Rect, Shape
from repeaterflow.routing.mending import Mender
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.open_net import OpenNet
from repeaterflow.routing.seating import pin_point
from repeaterflow.routing.splice import NO_WAY
from repeaterflow.routing.tree import Tree

OWN_TOLL, OTHER_TOLL = 4, 8  # for a wire of a net that changes anyway, and of any other; a via's is twice that


class Rework:
    """Whatever cannot be done raises UnusableNet."""

    def __init__(self, layout: Layout, base: Draft | None = None) -> None:
        self.layout, self.obstacles = layout, layout.obstacles
        self.cells: dict[str, Placement | None] = {}
        self.nets: dict[int, RewiredNet] = {}
        self.work = 0  # in the router's steps
        self._open: dict[int, OpenNet] = {}  # none where stubs are only estimated
        self._drawn: dict[str, Drawn] = {}
        self._fillers: list[int] = []
        self._rewirings, self._gave_way = Counter[int](), 0
        for rewired in base.nets if base else ():
            tree = rewired.tree.copy()
            shapes = rewired.shapes.on(tree) if rewired.shapes else None
            self._add(replace(rewired, tree=tree, shapes=shapes, windows=list(rewired.windows)))
        self._stand(base.cells if base else {})

    def around(self, box: Rect, net: int, hidden: list[Pin], top: int = ALL_LAYERS) -> Longs:
        without: list[Subject] = [*self.cells, *self._open, *(n for key in self._open for n in self.nets[key].absorbed)]
        drawings: list[tuple[Subject, Drawn]] = [*self._drawn.items()]
        drawings += [(key, Drawn(other.wiring())) for key, other in self._open.items() if key != net]
        rows = self.obstacles.around(box, net, hidden, self._fillers, without, top)
        return np.concatenate([rows, rows_in(box, drawings, hidden)]) if drawings else rows

    def around_before(self, box: Rect, net: int, hidden: list[Pin]) -> Longs:
        return self.obstacles.around(box, net, hidden, [], self.nets[net].absorbed)

    def tolls(self, rows: Longs) -> Longs:
        is_wire = (rows[:, s.KIND] == s.ROUTED) & (rows[:, s.OWNER] >= 0)
        is_wire &= rows[:, s.OWNER] < len(self.layout.design.nets)  # new stubs have owners beyond these
        nets, which = np.unique(rows[is_wire, s.OWNER], return_inverse=True)
        tolls = np.zeros(len(rows), np.int64)
        tolls[is_wire] = np.array([self._toll(net) for net in nets.tolist()], np.int64)[which]
        longest = (rows[:, s.X2 : s.Y2 + 1] - rows[:, s.X1 : s.X2]).max(axis=1)
        return tolls * (1 + (longest <= self.layout.splicer.stack(-1).pitch))

    def cell_at(self, name: str) -> tuple[Macro, int, int, int]:
        if cell := self.cells.get(name):
            return self.layout.design.tech.macros[cell.master], *cell.seat.box[:2], cell.orient
        return self.layout.macro(name), *self.layout.position(name)

    def pin_shapes(self, pin: Pin) -> list[Shape]:
        macro, x, y, orient = self.cell_at(pin[0])
        return placed_shapes(macro.pins[pin[1]].shapes, macro, x, y, orient)

    def open(self, net: int) -> RewiredNet:
        if net not in self.nets:
            self.open_as(net, self.layout.wiring(net), self.layout.repeaters(net))
        return self.nets[net]

    def open_as(self, net: int, route: Route, repeaters: list[Repeater], absorbed: tuple[int, ...] = ()) -> None:
        layout = self.layout
        if reason := layout.permissions.why_not_rewired(net):
            raise UnusableNet(reason)
        tree = Tree(route, driver_nodes(route, repeaters))
        own = NetShapes(self.obstacles.metal, net, tree, layout.pin_shapes, s.as_array([])) if layout.wired else None
        self._add(RewiredNet(net, tree, own, repeaters, [], absorbed))
        self._follow_pins(net)

    def wires(self, net: int) -> OpenNet | None:
        self.open(net)
        return self._open.get(net)

    def place(self, cells: dict[str, Placement], loose: dict[Pin, int], in_the_way: list[int]) -> None:
        """The `loose` pins, each with its net, lose their wire; and so do all nets where it would meet the cells."""
        layout = self.layout
        left = [old.seat.box for name in cells if (old := layout.floor.placement(name))]
        self._stand(cells)
        for net in self.nets:
            self._follow_pins(net)
        # A small pin has few ways out, so its net is wired first.
        for pin in sorted(loose, key=lambda pin: sum((r[3] - r[1]) * (r[4] - r[2]) for r in self.pin_shapes(pin))):
            self._loosen(pin, loose[pin])
        for net in in_the_way:
            self._gave_way += net not in self.nets
            self.open(net)
        for net in filter(lambda net: net >= 0, map(layout.home_of, cells)):
            self.open(net)  # its pieces list its new cells
        low = layout.splicer.stack(-1).levels[:2][-1].layer
        for net, wires in self._open.items():
            if net in in_the_way or net in loose.values():
                kept = [pin for pin in wires.tree.route.pins if pin[0] in cells and pin not in loose]
                rows = rows_in(layout.design.die, ((name, self._drawn[name]) for name in cells), kept)
                wires.clear(self.obstacles.rules, rows, self.obstacles.reach(-1))
            if net in loose.values():
                wires.trim(left + [cell.seat.box for cell in cells.values()], low)

    def remove(self, name: str) -> None:
        self._stand({name: None})

    def finish(self) -> Draft:
        """Closes all gaps, and those that this opens in other nets."""
        while (net := next((net for net, wires in self._open.items() if wires.unchecked), None)) is not None:
            self._rewirings[net] += 1
            mender = Mender(self.layout.splicer, self._open[net], self)
            try:
                boxes, in_the_way = mender.mend()
            finally:
                self.work += mender.work
            self.nets[net].windows += boxes
            if self.work > effort.EDIT_STEPS and in_the_way:
                raise UnusableNet(NO_WAY)
            for other in in_the_way:
                self._gave_way += other not in self.nets
                self.open(other)
                rows = self._open[net].wiring()
                rows = rows[np.any([s.touching(rows, box) for box in boxes], axis=0)]
                self._open[other].clear(self.obstacles.rules, rows, self.obstacles.reach(-1), s.bounds(boxes))
        return Draft(list(self.nets.values()), self.cells)

    def _toll(self, net: int) -> int:
        if net in self.nets:
            return OWN_TOLL * (self._rewirings[net] < effort.REWIRINGS)
        return OTHER_TOLL * (self._gave_way < effort.MOVED_WIRES and not self.layout.permissions.why_not_rewired(net))

    def _add(self, rewired: RewiredNet) -> None:
        self.nets[rewired.net] = rewired
        if rewired.shapes:
            self._open[rewired.net] = OpenNet(rewired.shapes)

    def _stand(self, cells: Mapping[str, Placement | None]) -> None:
        self.cells.update(cells)
        for name, cell in cells.items():
            self._drawn[name] = self.obstacles.cell(cell.master, *cell.seat.box[:2], cell.orient) if cell else NOTHING
            self._fillers += self.layout.sites.fillers_under(cell.seat) if cell else []

    def _follow_pins(self, net: int) -> None:
        if wires := self._open.get(net):
            for node, pin in enumerate(wires.tree.pin):
                if pin and self.cells.get(pin[0]) and (shapes := self.pin_shapes(pin)) != wires.own.pins[pin]:
                    wires.own.pins[pin] = shapes
                    wires.own.forget(node)

    def _loosen(self, pin: Pin, net: int) -> None:
        tree, wires = self.open(net).tree, self.wires(net)
        node = tree.pin.index(pin)
        if wires:
            wires.free(node)
        if not (shapes := self.pin_shapes(pin)):
            raise UnusableNet(f"a pin of it is not placed, or has no shape: {'/'.join(pin)}")
        tree.layer[node], tree.x[node], tree.y[node] = pin_point(shapes)
        for lower in () if wires else (node, *tree.children[node]):
            upper = tree.parent[lower]
            if upper >= 0 and tree.piece[upper] == tree.piece[lower] and not tree.edge[lower].element:
                tree.edge[lower] = self.layout.splicer.values.between(tree, node, upper if lower == node else lower)
