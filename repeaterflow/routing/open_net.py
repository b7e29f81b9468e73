"""A net that is being rewired: its tree falls into parts, and the gaps between these wait to be closed."""

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.design import X1, X2, Y1, Y2
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.technology import Rect
from repeaterflow.routing.net_shapes import NetShapes
from repeaterflow.routing.tree import GONE, Edge

IN_THE_WAY = "a wire is in the way"
CLEARING_ROUNDS = 4  # each new end of a wire may be too near as well


class OpenNet:
    """A gap is the nodes at its rim. They lie in different parts, and no node is at two gaps."""

    def __init__(self, shapes: NetShapes) -> None:
        self.shapes = shapes
        self.tree = shapes.tree
        self.gaps: list[list[int]] = []
        self.unchecked: list[Rect] = []  # where its metal has changed since the rules were last checked
        self.closed: set[int] = set()  # nodes whose edges no stub may end on
        self.ceilings: dict[int, int] = {}  # by the end of a gap: the layer on or below which it must be joined
        self.hop_layer = 0  # for a jumper: the layer to which the stub across the net's one gap must rise
        self._wiring = -1, shapes.cells  # with the version of the tree that it is of

    @property
    def rows(self) -> Longs:
        return self.shapes.all_rows()

    def note(self, *nodes: int) -> None:
        """That the metal between them has changed. A patch may lie at the far end of the wire that it hangs on."""
        tree = self.tree
        parts = [part for node in nodes for part in (node, *tree.spurs.get(node, ()))]
        self.unchecked.append(tree.bounds(parts))
        self.unchecked += [(row[X1], row[Y1], row[X2], row[Y2]) for part in parts for row in tree.patches[part]]

    def nodes_near(self, box: Rect) -> list[int]:
        """With their parents, which get the shapes if the path is turned round."""
        nodes = set(self.rows[s.touching(self.rows, box), s.NODE].tolist())
        return sorted(nodes.union([self.tree.parent[node] for node in nodes]) - {-1})

    def beside(self, node: int) -> list[int]:
        """Within its piece."""
        tree = self.tree
        others = tree.parent[node], *tree.children[node]
        return [other for other in others if other >= 0 and tree.piece[other] == tree.piece[node]]

    def add_gap(self, *ends: int) -> None:
        """Makes one gap of these nodes and of the gaps that they are at. A node with nothing left to it goes."""
        tree = self.tree
        met = [gap for gap in self.gaps if not set(ends).isdisjoint(gap)]
        self.gaps = [gap for gap in self.gaps if gap not in met]
        self.gaps.append(list(dict.fromkeys([*(end for gap in met for end in gap), *ends])))
        self.note(*ends)
        for end in ends:
            if tree.pin[end] or tree.parent[end] == GONE:
                continue
            others = self.beside(end)
            if not others:
                tree.set(tree.parent, end, GONE)
                self.gaps[-1].remove(end)
            elif not any(self._edge(end, other).element for other in others):
                self.cut(end, others[0])

    def cut(self, one: int, other: int) -> None:
        self.tree.detach(one if self.tree.parent[one] == other else other)
        self.add_gap(one, other)

    def free(self, pin: int) -> None:
        """Takes the wire off a pin."""
        self._strip(pin)
        while others := self.beside(pin):
            self.cut(pin, others[0])

    def trim(self, boxes: list[Rect], top_layer: int) -> None:
        """Removes the dead ends on the low layers over some cells, where they would be in the way of other pins."""
        tree = self.tree

        def is_spare(end: int, other: int) -> bool:
            x, y = tree.x[other], tree.y[other]
            is_low = min(tree.layer[end], tree.layer[other]) <= top_layer
            return is_low and any(x1 <= x <= x2 and y1 <= y <= y2 for x1, y1, x2, y2 in boxes)

        while True:
            dead = ((end, self.beside(end)) for gap in self.gaps for end in gap if not tree.pin[end])
            spare = next(
                ((end, others[0]) for end, others in dead if len(others) == 1 and is_spare(end, *others)), None
            )
            if spare is None:
                return
            self.cut(*spare)

    def clear(self, rules: Longs, obstacles: Longs, reach: int, within: Rect | None = None) -> None:
        """Cuts out all of its metal that is too near `obstacles`. Raises UnusableNet where that is a port."""
        tree = self.tree
        box = s.grown(within or s.extent(obstacles), reach)
        ports = self.shapes.as_obstacle(self.rows[:0])
        if len(ports) and any(fault.other >= 0 for fault in faults(rules, ports, obstacles, box)):
            raise UnusableNet(IN_THE_WAY)
        for _ in range(CLEARING_ROUNDS):
            rows = self.rows[s.touching(self.rows, box) & (self.rows[:, s.KIND] == s.ROUTED)]
            hits: dict[int, list[tuple[list[int], Rect]]] = {}
            for fault in faults(rules, rows, obstacles, box):
                if fault.other >= 0:
                    row = rows[fault.shapes[0]].tolist()
                    hits.setdefault(row[s.NODE], []).append((row, fault.box))
            if not hits:
                return
            for node, found in hits.items():
                element = tree.edge[node].element
                shapes = self.shapes.metal.of(element) if element else []
                on_edge = [place for row, place in found if tuple(row[: s.OWNER]) in shapes]
                if len(on_edge) < len(found):
                    self._strip(node)
                if on_edge:
                    self._cut_out(node, s.bounds(on_edge))
        raise UnusableNet(IN_THE_WAY)

    def prune(self, end: int) -> None:
        """Once all gaps are closed."""
        self.note(*self.tree.prune(end))

    def wiring(self) -> Longs:
        if self._wiring[0] != self.tree.version:
            self._wiring = self.tree.version, self.shapes.as_obstacle(self.rows)
        return self._wiring[1]

    def _edge(self, one: int, other: int) -> Edge:
        return self.tree.edge[one if self.tree.parent[one] == other else other]

    def _strip(self, node: int) -> None:
        """Of the patches and the spurs that hang on it."""
        tree = self.tree
        self.note(node)
        tree.spurs.pop(node, None)
        tree.set(tree.patches, node, ())
        self.shapes.forget(node)

    def _cut_out(self, node: int, box: Rect) -> None:
        """A via, or the stretch of a wire that runs past `box`, with room for the two new ends."""
        tree = self.tree
        above = tree.parent[node]
        length = tree.edge[node].length
        if not length:
            self.cut(node, above)
            return
        tech = self.shapes.metal.design.tech
        layer = tech.layers[tree.layer[node]]
        grid = max(tech.grid, 1)
        room = max([layer.spacing, *(rule.end_to_end for rule in layer.end_of_line)]) + layer.width
        axis, coordinate = (1, tree.y) if tree.x[node] == tree.x[above] else (0, tree.x)
        way = 1 if coordinate[node] > coordinate[above] else -1
        # The stretch to cut out, by its distances from the upper end.
        near, far = sorted(way * (at - coordinate[above]) for at in box[axis::2])
        near = min(near - room, length - room) // grid * grid
        far = -(-max(far + room, room) // grid) * grid
        lower = node if far > length - room else tree.split(node, far)
        self.cut(lower, above if near < room else tree.split(lower, near))
