"""The stretch of a route between two forks or pins, along which a cut may slide without changing what it drives."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from repeaterflow.model.technology import Rect
from repeaterflow.routing.tree import Tree

SLIDE_COST = 0.3  # of moving the cut from its planned place, against the same length of stub


class Gap(NamedTuple):
    upper_end: int
    lower_end: int


def chain_end(tree: Tree, node: int) -> int:
    """The first fork, pin or dead end at or below `node`."""
    while len(tree.children[node]) == 1 and tree.pin[node] is None:
        node = tree.children[node][0]
    return node


class Chain:
    """`nodes` run downstream to `end`; `along` is the wire's length up to each."""

    def __init__(self, tree: Tree, end: int, planned: int, grid: int) -> None:
        self.tree = tree
        self.grid = grid
        nodes = [end, tree.parent[end]]
        while len(tree.children[nodes[-1]]) == 1 and tree.pin[nodes[-1]] is None:
            nodes.append(tree.parent[nodes[-1]])
        self.nodes = nodes[::-1]
        self.along = [0]
        for node in self.nodes[1:]:
            self.along.append(self.along[-1] + tree.edge[node].length)
        self.has_metal = any(tree.edge[node].element for node in self.nodes[1:])
        # An earlier repeater may have taken the planned node away, or to its own side.
        self.planned = self.along[self.nodes.index(planned)] if planned in self.nodes else 0

    def nearest(self, x: int, y: int, layer_cost: int) -> tuple[int, int]:
        """The best place for the cut to a cell at (x, y): the index of the edge's lower node, and its way along."""
        tree = self.tree
        along = self.along
        home = self.nodes[bisect_left(along, self.planned)]
        reach = 2 * (abs(tree.x[home] - x) + abs(tree.y[home] - y)) + 8 * layer_cost
        best = (float("inf"), 1, 0)
        first = max(bisect_left(along, self.planned - reach), 1)
        last = bisect_right(along, self.planned + reach)
        for i in range(first, min(last + 1, len(along))):
            upper, lower = self.nodes[i - 1], self.nodes[i]
            length = along[i] - along[i - 1]
            dx, dy = tree.x[lower] - tree.x[upper], tree.y[lower] - tree.y[upper]
            to_x, to_y = x - tree.x[upper], y - tree.y[upper]
            offset = 0
            if length:
                offset = min(max((to_x * dx + to_y * dy) // length // self.grid * self.grid, 0), length)
                to_x, to_y = to_x - dx * offset // length, to_y - dy * offset // length
            place = along[i - 1] + offset
            cost = abs(to_x) + abs(to_y) + SLIDE_COST * abs(place - self.planned)
            cost += layer_cost * min(tree.layer[upper], tree.layer[lower]) / 2
            if lower not in tree.route.looped:
                best = min(best, (cost, i, place))
        return best[1], best[2]

    def point(self, place: int) -> tuple[int, int, int]:
        """The layer, x and y at `place`, or at the chain's nearer end."""
        tree = self.tree
        along = self.along
        i = min(bisect_left(along, place), len(along) - 1)
        lower = self.nodes[i]
        if i == 0 or place >= along[i]:
            return tree.layer[lower], tree.x[lower], tree.y[lower]
        upper = self.nodes[i - 1]
        back = along[i] - place
        length = along[i] - along[i - 1]
        x = tree.x[lower] + (tree.x[upper] - tree.x[lower]) * back // length
        y = tree.y[lower] + (tree.y[upper] - tree.y[lower]) * back // length
        return tree.layer[lower], x, y

    def part(self, index: int, place: int, piece: int) -> Gap:
        """Opens the chain at one point and removes nothing."""
        tree = self.tree
        lower = self.nodes[index]
        upper = tree.split(lower, place - self.along[index - 1])
        if upper == lower:  # at the edge's lower end, which may be a fork or a pin
            upper = tree.add(tree.layer[lower], tree.x[lower], tree.y[lower], tree.piece[self.nodes[0]])
            tree.attach(upper, self.nodes[index - 1], tree.detach(lower))
            return self._labelled(Gap(upper, lower), piece)
        twin = tree.add(tree.layer[upper], tree.x[upper], tree.y[upper], piece)
        tree.attach(lower, twin, tree.detach(lower))
        return self._labelled(Gap(upper, twin), piece)

    def tail(self, length: int) -> set[int]:
        """The nodes of the edges that reach into the last `length` of the chain."""
        return set(self.nodes[max(bisect_left(self.along, self.along[-1] - length), 1) :])

    def top_layer(self, place: int, reach: int) -> int:
        """Of the wire within `reach` of `place`."""
        first, last = bisect_left(self.along, place - reach), bisect_right(self.along, place + reach)
        return max([self.point(place)[0], *(self.tree.layer[node] for node in self.nodes[first:last])])

    def furthest_in(self, box: Rect, place: int, step: int) -> int:
        """How far the chain stays in `box`, going from `place` by `step`."""
        while 0 < place + step < self.along[-1]:
            _, x, y = self.point(place + step)
            if not (box[0] <= x <= box[2] and box[1] <= y <= box[3]):
                return place
            place += step
        return self.along[-1] if step > 0 else 0

    def place_of(self, layer: int, x: int, y: int) -> int | None:
        tree = self.tree
        for i, (upper, lower) in enumerate(zip(self.nodes, self.nodes[1:])):
            way = abs(x - tree.x[upper]) + abs(y - tree.y[upper])
            on_edge = way + abs(x - tree.x[lower]) + abs(y - tree.y[lower]) == self.along[i + 1] - self.along[i]
            if on_edge and layer in (tree.layer[upper], tree.layer[lower]):
                return self.along[i] + way
        return None

    def open(self, place: int, length: int, keep: int, piece: int) -> Gap:
        """Removes `length` of wire around `place`, with the vias in it. The part below becomes `piece`.

        Where the chain is long enough, `keep` of wire stays at each of its ends, and so do the vias there.
        """
        tree = self.tree
        along = self.along
        total = along[-1]
        keep = keep if total >= length + 2 * keep else 0
        low = max(min(place - length // 2 // self.grid * self.grid, total - length - keep), keep)
        high = min(low + length, total)
        first, last = bisect_left(along, low), bisect_right(along, high) - 1
        upper = self.nodes[0] if low == 0 else tree.split(self.nodes[first], low - along[first - 1])
        lower = self.nodes[last]
        if along[last] < high:
            lower = tree.split(self.nodes[last + 1], high - max(along[last], low))
        node = lower
        while node != upper:
            parent = tree.parent[node]
            if node == lower:
                tree.detach(node)
            else:
                tree.remove(node)
            node = parent
        return self._labelled(Gap(upper, lower), piece)

    def _labelled(self, gap: Gap, piece: int) -> Gap:
        tree = self.tree
        node = gap.lower_end
        # A node split off the last edge has taken its piece from the chain's end, which is below the gap.
        tree.set(tree.piece, gap.upper_end, tree.piece[self.nodes[0]])
        while node != self.nodes[-1]:
            tree.set(tree.piece, node, piece)
            node = tree.children[node][0]
        return gap
