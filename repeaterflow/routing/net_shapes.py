"""The shapes of the net at hand, straight from its tree, each owned by its piece."""

from collections.abc import Callable, Iterable
from copy import copy
from struct import Struct

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.shapes import Longs, Metal
from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.route import WiringRow
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.routing.tree import GONE, LINK, Edge, Tree

_ROW = Struct(f"={s.COLUMNS}q")
_OWNER = s.piece_owner(0)


class NetShapes:
    def __init__(
        self, metal: Metal, net: int, tree: Tree, pin_shapes: Callable[[Pin], list[Shape]], cells: Longs
    ) -> None:
        self.metal = metal
        self.net = net
        self.tree = tree
        self.rule = metal.design.nets[net].rule
        self.pins = {pin: pin_shapes(pin) for pin in tree.route.pins}
        self.cells = cells  # of the repeaters so far, without the pins that are on the net
        self._packed: dict[int, tuple[Edge, tuple[WiringRow, ...], bytes]] = {}
        self._whole = -1, cells  # all rows, with the version of the tree that they are of
        self.original = self.all_rows()
        self._ever = self.original  # all shapes that it has had at any time

    def on(self, tree: Tree) -> "NetShapes":
        """The same for a copy of its tree."""
        twin = copy(self)
        twin.tree = tree
        twin.pins = dict(self.pins)
        twin._packed = dict(self._packed)
        return twin

    def forget(self, node: int) -> None:
        """After its pin or its spurs have changed."""
        self._packed.pop(node, None)
        self.tree.version += 1

    def near(self, box: Rect) -> list[int]:
        """The nodes that may have shapes in `box`; with their parents, which get those if the path is turned round."""
        parent = self.tree.parent
        nodes = set(self._ever[s.touching(self._ever, box), s.NODE].tolist())
        nodes.update([parent[node] for node in nodes])
        return sorted(node for node in nodes if node >= 0 and parent[node] != GONE)

    def note_repeater(self, changed: Longs, cell: Longs) -> None:
        self._ever = np.concatenate([self._ever, changed])
        self.cells = np.concatenate([self.cells, cell])

    def rows(self, nodes: Iterable[int]) -> Longs:
        tree = self.tree
        parts = []
        for node in nodes:
            if tree.parent[node] == GONE:
                continue
            edge = tree.edge[node]
            patches = tree.patches[node]
            known = self._packed.get(node)
            if not known or known[0] is not edge or known[1] is not patches or edge is LINK:
                known = self._packed[node] = edge, patches, self._pack(node)
            parts.append(known[2])
        rows = np.frombuffer(bytearray().join(parts), np.int64).reshape(-1, s.COLUMNS)
        rows[:, s.OWNER] -= np.fromiter(map(tree.piece.__getitem__, rows[:, s.NODE].tolist()), np.int64, len(rows))
        return rows

    def _pack(self, node: int) -> bytes:
        """As if of piece 0. Bytes join much faster than tuples turn into an array."""
        tree = self.tree
        metal = self.metal
        packed = b""
        if pin := tree.pin[node]:
            packed = b"".join([_ROW.pack(*shape, _OWNER, s.CELL, 0, s.UNKNOWN, node) for shape in self.pins[pin]])
        elements = (tree.edge[node].element, *tree.patches[node])
        for spur in tree.spurs.get(node, ()):
            elements += (tree.edge[spur].element, *tree.patches[spur])
        for element in filter(None, elements):
            for layer, x1, y1, x2, y2 in metal.of(element):
                margin = metal.margin(element, layer, self.rule) if self.rule >= 0 else 0
                packed += _ROW.pack(layer, x1, y1, x2, y2, _OWNER, s.ROUTED, margin, s.UNKNOWN, node)
        return packed

    def pins_at(self, nodes: list[int]) -> list[Pin]:
        return [pin for node in nodes if (pin := self.tree.pin[node])]

    def as_obstacle(self, rows: Longs) -> Longs:
        """Its wires among `rows`, and its ports, as other nets see them."""
        wires = rows[rows[:, s.KIND] == s.ROUTED]
        wires[:, s.OWNER] = self.net
        wires[:, s.NODE] = -1
        ports = [self.metal.design.ports[name] for owner, name in self.pins if owner == PORT]
        fixed = [
            (*shape, self.net, s.SPECIAL, p.spacings.get(shape, 0), s.UNKNOWN, -1) for p in ports for shape in p.shapes
        ]
        return np.concatenate([wires, s.as_array(fixed)]) if fixed else wires

    def all_rows(self) -> Longs:
        """They are shared, and so not to be written to."""
        tree = self.tree
        if self._whole[0] != tree.version:
            self._whole = tree.version, self.rows([node for node in range(len(tree.parent)) if node not in tree.base])
        return self._whole[1]
