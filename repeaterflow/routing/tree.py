"""A net's route while it is being cut and joined. Every edit can be taken back."""

from collections.abc import Sequence
from copy import copy
from itertools import repeat
from typing import Any, NamedTuple

from repeaterflow.model.design import EXT1, EXT2, KIND, WIDTH, WIRE, X1, X2, Y1, Y2, Pin
from repeaterflow.model.route import Route, WiringRow
from repeaterflow.model.technology import Rect

LOOSE, GONE = -1, -2  # in place of a parent


class Edge(NamedTuple):
    element: WiringRow | None = None
    resistance_ohm: float = 0.0
    capacitance_ff: float = 0.0
    is_new: bool = True

    @property
    def length(self) -> int:
        row = self.element
        return abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1]) if row and row[KIND] == WIRE else 0


LINK = Edge()


class Mark(NamedTuple):
    """A state of the tree to go back to."""

    changes: int
    nodes: int


class Flattened(NamedTuple):
    route: Route
    number: dict[int, int]  # each node of the tree, as a node of the route


class Tree:
    """Nodes keep the numbers that they have in the route; new ones follow."""

    def __init__(self, route: Route, drivers: Sequence[int] = (0,)) -> None:
        """`drivers` are the nodes that start a piece."""
        count = len(route.parent)
        self.route = route
        self.drivers = list(drivers)
        self.parent = list(route.parent)
        self.layer = list(route.layer)
        self.x = list(route.x)
        self.y = list(route.y)
        zeros = [0.0] * count
        values = zip(route.element, route.resistance_ohm or zeros, route.capacitance_ff or zeros, repeat(False))
        self.edge = list(map(tuple.__new__, repeat(Edge), values))  # several times quicker than calling Edge
        for node in route.undrawn:
            self.edge[node] = self.edge[node]._replace(is_new=True)
        self.pin: list[Pin | None] = [None] * count
        for pin, node in route.pins.items():
            self.pin[node] = pin
        # A spur is metal that leads to no pin. It makes no fork: it stays or goes with the node that it hangs on.
        self.children: list[tuple[int, ...]] = [()] * count
        self.spurs: dict[int, list[int]] = {}
        self.base: dict[int, int] = {}
        spurs = []
        for node in range(count - 1, 0, -1):
            if self.children[node] or self.pin[node]:
                self.children[self.parent[node]] = (node, *self.children[self.parent[node]])
            else:
                spurs.append(node)
        for node in reversed(spurs):
            self.base[node] = self.base.get(self.parent[node], self.parent[node])
            self.spurs.setdefault(self.base[node], []).append(node)
        self.patches: list[tuple[WiringRow, ...]] = [()] * count
        for node, row in route.patches:
            self.patches[node] += (row,)
        self.piece = [0] * count  # which of the new nets the node, and the edge to its parent, belong to
        if len(drivers) > 1:
            starts = {node: piece for piece, node in enumerate(drivers)}
            for node in range(1, count):
                self.piece[node] = starts.get(node, self.piece[self.parent[node]])
        self.version = 0  # rises with every change, so that what was drawn from the tree can be kept until then
        self._journal: list[tuple[list[Any], int, Any]] = []

    def copy(self) -> "Tree":
        twin = copy(self)
        vars(twin).update({name: copy(value) for name, value in vars(self).items() if name != "route"}, _journal=[])
        return twin

    def mark(self) -> Mark:
        return Mark(len(self._journal), len(self.parent))

    def roll_back(self, mark: Mark) -> None:
        self.version += 1
        while len(self._journal) > mark.changes:
            column, node, value = self._journal.pop()
            column[node] = value
        for column in (self.parent, self.layer, self.x, self.y, self.edge, self.children, self.pin, self.patches):
            del column[mark.nodes :]
        del self.piece[mark.nodes :]

    def set(self, column: list[Any], node: int, value: Any) -> None:
        self._journal.append((column, node, column[node]))
        column[node] = value
        self.version += 1

    def add(self, layer: int, x: int, y: int, piece: int, pin: Pin | None = None) -> int:
        self.version += 1
        self.parent.append(LOOSE)
        self.layer.append(layer)
        self.x.append(x)
        self.y.append(y)
        self.edge.append(LINK)
        self.children.append(())
        self.pin.append(pin)
        self.patches.append(())
        self.piece.append(piece)
        return len(self.parent) - 1

    def attach(self, node: int, parent: int, edge: Edge) -> None:
        self.set(self.parent, node, parent)
        self.set(self.edge, node, edge)
        self.set(self.children, parent, (*self.children[parent], node))

    def detach(self, node: int) -> Edge:
        parent = self.parent[node]
        edge = self.edge[node]
        self.set(self.children, parent, tuple(child for child in self.children[parent] if child != node))
        self.set(self.parent, node, LOOSE)
        self.set(self.edge, node, LINK)
        return edge

    def split(self, node: int, offset: int) -> int:
        """The node `offset` along the wire from `node`'s parent to it; a new one unless that is at an end."""
        parent = self.parent[node]
        edge = self.edge[node]
        row = edge.element
        length = edge.length
        if offset <= 0 or offset >= length or row is None:
            return parent if offset <= 0 else node
        near, far = (row[X1], row[Y1], row[EXT1]), (row[X2], row[Y2], row[EXT2])
        if near[:2] != (self.x[parent], self.y[parent]):
            near, far = far, near
        x, y = near[0] + (far[0] - near[0]) * offset // length, near[1] + (far[1] - near[1]) * offset // length
        middle = self.add(self.layer[node], x, y, self.piece[node])
        half = row[WIDTH] // 2
        at = (x, y, min(half, offset + near[2], length - offset + far[2]))
        self.detach(node)
        for lower, upper, a, b, share in ((middle, parent, near, at, offset), (node, middle, at, far, length - offset)):
            part = (*row[:X1], a[0], a[1], b[0], b[1], row[WIDTH], a[2], b[2], *row[EXT2 + 1 :])
            values = edge.resistance_ohm * share / length, edge.capacitance_ff * share / length
            self.attach(lower, upper, Edge(part, *values, edge.is_new))
        return middle

    def make_root(self, node: int) -> None:
        """Turns the loose part that holds `node` so that it hangs from it."""
        path = [node]
        while self.parent[path[-1]] >= 0:
            path.append(self.parent[path[-1]])
        edges = [self.detach(lower) for lower in path[:-1]]
        for upper, lower, edge in zip(path, path[1:], edges):
            self.attach(lower, upper, edge)

    def prune(self, node: int) -> list[int]:
        """Removes the dead end that stops at `node`. Returns its nodes, and last the one that it hung on."""
        nodes = [node]
        while not self.children[node] and self.pin[node] is None and self.parent[node] >= 0:
            parent = self.parent[node]
            self.remove(node)
            nodes.append(parent)
            node = parent
        return nodes

    def remove(self, node: int) -> None:
        self.detach(node)
        self.set(self.parent, node, GONE)

    def bounds(self, nodes: Sequence[int]) -> Rect:
        xs = [self.x[node] for node in nodes]
        ys = [self.y[node] for node in nodes]
        return min(xs), min(ys), max(xs), max(ys)

    def below(self, node: int) -> list[int]:
        nodes = [node]
        for upper in nodes:
            nodes.extend(self.children[upper])
        return nodes

    def flattened(self) -> Flattened:
        """The route as it is now."""
        order = []
        stack = [0]
        while stack:
            node = stack.pop()
            order.append(node)
            order.extend(self.spurs.get(node, ()))
            stack.extend(self.children[node][::-1])
        number = {node: i for i, node in enumerate(order)} | {LOOSE: -1}
        edges = [self.edge[node] for node in order]
        route = Route(
            parent=[number[self.parent[node]] for node in order],
            layer=[self.layer[node] for node in order],
            x=[self.x[node] for node in order],
            y=[self.y[node] for node in order],
            element=[edge.element for edge in edges],
            pins={pin: i for i, node in enumerate(order) if (pin := self.pin[node])},
            patches=[(i, row) for i, node in enumerate(order) for row in self.patches[node]],
            resistance_ohm=[edge.resistance_ohm for edge in edges],
            capacitance_ff=[edge.capacitance_ff for edge in edges],
            looped={number[node] for node in self.route.looped if node in number},
            undrawn=[i for i, edge in enumerate(edges) if edge.is_new and not edge.element and edge != LINK],
        )
        return Flattened(route, number)
