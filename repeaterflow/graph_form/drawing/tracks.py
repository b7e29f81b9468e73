"""Wires as ways along the drawing's grid, and an index that says where one would touch another."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise, product

from repeaterflow.graph_form.drawing.grid import Point

Way = list[Point]  # corner to corner, with at most one bend
Stretch = tuple[int, int]  # from and to, in steps along a way
LEAST_BIN_STEPS = 16


def steps_between(start: Point, end: Point) -> int:
    return abs(start[0] - end[0]) + abs(start[1] - end[1])


def direction(start: Point, end: Point) -> Point:
    return (end[0] > start[0]) - (end[0] < start[0]), (end[1] > start[1]) - (end[1] < start[1])


def point_at(way: Way, steps: int) -> Point:
    for start, end in pairwise(way):
        if steps <= steps_between(start, end):
            step_x, step_y = direction(start, end)
            return start[0] + steps * step_x, start[1] + steps * step_y
        steps -= steps_between(start, end)
    return way[-1]


def part_of(way: Way, stretch: Stretch) -> Way:
    bends = [bend for bend in way[1:-1] if stretch[0] < steps_between(way[0], bend) < stretch[1]]
    return [point_at(way, stretch[0]), *bends, point_at(way, stretch[1])]


class Tracks:
    """Wires touch only where they share a point of the grid on one layer."""

    def __init__(self, wire_steps: list[int]) -> None:
        """Bins as large as the mean of `wire_steps` keep both a wire's bins and a bin's wires few."""
        self._size = max(sum(wire_steps) // max(len(wire_steps), 1), LEAST_BIN_STEPS)
        self._bins: dict[tuple[Hashable, int, int], list[tuple[int, int, int, int, Hashable]]] = defaultdict(list)

    def add(self, layer: Hashable, way: Way, owner: Hashable) -> None:
        for box in map(_box, way, way[1:]):
            for key in self._keys(layer, box):
                self._bins[key].append((*box, owner))

    def touches(self, layer: Hashable, way: Way, owner: Hashable) -> Iterator[Stretch]:
        """Where `way` lies on the wires of other owners, in no order."""
        for left, low, right, high in map(_box, way, way[1:]):
            for key in self._keys(layer, (left, low, right, high)):
                for x1, y1, x2, y2, other in self._bins.get(key, ()):
                    if y1 <= high and low <= y2 and x1 <= right and left <= x2 and other != owner:
                        ends = (max(x1, left), max(y1, low)), (min(x2, right), min(y2, high))
                        one, two = (steps_between(way[0], end) for end in ends)
                        yield min(one, two), max(one, two)

    def _keys(self, layer: Hashable, box: tuple[int, int, int, int]) -> Iterator[tuple[Hashable, int, int]]:
        x1, y1, x2, y2 = (value // self._size for value in box)
        return product((layer,), range(x1, x2 + 1), range(y1, y2 + 1))


def _box(start: Point, end: Point) -> tuple[int, int, int, int]:
    return min(start[0], end[0]), min(start[1], end[1]), max(start[0], end[0]), max(start[1], end[1])
