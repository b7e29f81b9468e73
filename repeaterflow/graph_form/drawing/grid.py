"""The grid of the graph form's drawing: rows in which cells are seated, and two layers on which stubs are routed.

Everything is in steps of the grid. Wires one half step wide on different points never break a rule.
"""

import heapq
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import count

Point = tuple[int, int]
Spot = tuple[int, int, int]  # x, y and LOWER or UPPER
LOWER, UPPER = 0, 1  # the lower layer runs along x and meets the pins; the upper runs along y and meets the wires
WRONG_WAY_COST = 4
VIA_COST = 2
DETOUR_SPOTS = 20_000  # a search gives up after this many more spots than the straight way has


class Rows:
    """Seats cells so that none overlaps another."""

    def __init__(self, row_height: int) -> None:
        self.row_height = row_height
        self.taken: dict[int, list[tuple[int, int]]] = defaultdict(list)

    def seat(self, x: int, y: int, width: int) -> Point:
        """Take the free place whose lower left corner is nearest to (x, y)."""
        home = round(y / self.row_height)
        places: list[tuple[int, int, int]] = []
        for away in count():
            if places and (away - 1) * self.row_height >= min(places)[0]:
                break
            for row in (home + away, home - away):
                for left in self._free_beside(row, x, width):
                    places.append((abs(left - x) + abs(row * self.row_height - y), row, left))
        _, row, left = min(places)
        insort(self.taken[row], (left, left + width))
        return left, row * self.row_height

    def _free_beside(self, row: int, x: int, width: int) -> Point:
        spans = self.taken[row]
        before = after = x
        for index in reversed(range(bisect_left(spans, (x + width,)))):
            if spans[index][1] <= before:
                break
            before = spans[index][0] - width
        for index in range(max(0, bisect_left(spans, (x,)) - 1), len(spans)):
            if spans[index][0] >= after + width:
                break
            after = max(after, spans[index][1])
        return before, after


class StubGrid:
    """Knows which signal owns each spot of the two stub layers."""

    def __init__(self) -> None:
        self.owner: dict[Spot, Hashable] = {}

    def claim(self, point: Point, signal: Hashable) -> bool:
        """Take both layers at `point`, so that what ends there keeps a way out. False if another signal is there."""
        spots = [(*point, LOWER), (*point, UPPER)]
        if any(self.owner.get(spot, signal) != signal for spot in spots):
            return False
        self.owner.update(dict.fromkeys(spots, signal))
        return True

    def claim_near(self, point: Point, signal: Hashable) -> Point:
        return next(near for near in _diagonal_from(point) if self.claim(near, signal))

    def route(self, start: Spot, goal: Spot, signal: Hashable) -> list[Spot] | None:
        """Find a way by A*, and take it."""
        came_from: dict[Spot, Spot] = {}
        queue = [(0, 0, start, start)]
        limit = 4 * (abs(start[0] - goal[0]) + abs(start[1] - goal[1])) + DETOUR_SPOTS
        while queue and goal not in came_from and len(came_from) < limit:
            _, cost, spot, previous = heapq.heappop(queue)
            if spot in came_from:
                continue
            came_from[spot] = previous
            for step, step_cost in _steps(spot):
                if step not in came_from and self.owner.get(step, signal) == signal:
                    left = abs(step[0] - goal[0]) + abs(step[1] - goal[1])
                    # Twice the distance left: a nearly shortest way, found without flooding the window.
                    heapq.heappush(queue, (cost + step_cost + 2 * left, cost + step_cost, step, spot))
        if goal not in came_from:
            return None
        way = [goal]
        while way[-1] != start:
            way.append(came_from[way[-1]])
        self.owner.update(dict.fromkeys(way, signal))
        return way


def _steps(spot: Spot) -> tuple[tuple[Spot, int], ...]:
    x, y, layer = spot
    along_x, along_y = (1, WRONG_WAY_COST) if layer == LOWER else (WRONG_WAY_COST, 1)
    return (
        ((x + 1, y, layer), along_x),
        ((x - 1, y, layer), along_x),
        ((x, y + 1, layer), along_y),
        ((x, y - 1, layer), along_y),
        ((x, y, 1 - layer), VIA_COST),
    )


def _diagonal_from(point: Point) -> Iterator[Point]:
    return ((point[0] + 2 * step, point[1] + 2 * step) for step in count())
