"""The router's grid in one window, and a search on it."""

from bisect import bisect_left, bisect_right
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc import shapes as s
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.technology import Rect
from repeaterflow.routing.maze import tables as maze
from repeaterflow.routing.maze.clearance import fill_bins
from repeaterflow.routing.maze.search import explored, search
from repeaterflow.routing.stack import Level, Stack

VIA_PITCHES = 4  # a via costs as much as this much wire
GREED_PERCENT = 200  # greed makes the search much shorter; at 300, dense designs lose some of their gain
MAX_STATES = 4_000_000
FLOOD_STEPS = 600  # a search that takes this many steps was not shut in at its start
BACK_STEPS = 200
GridPoint = tuple[int, int, int]  # level, x and y
Terminal = tuple[int, ...]  # a row as tables.py describes it


class Corner(NamedTuple):
    """A point where a stub starts, ends, bends or changes layer."""

    level: int
    x: int
    y: int
    via: int  # that which leads here from the corner before, or -1


class Scratch:
    """Memory that one search after another uses: fresh pages would cost more than most searches do."""

    def __init__(self) -> None:
        self._arrays: dict[str, NDArray[Any]] = {}

    def array(self, name: str, size: int, kind: type) -> NDArray[Any]:
        if name not in self._arrays or len(self._arrays[name]) < size:
            self._arrays[name] = np.empty(2 * size, kind)
        return self._arrays[name][:size]


class Search(NamedTuple):
    corners: list[Corner]  # from a source to a goal; none if there is no way
    goal: int
    work: int = 0
    met_same_net: bool = False  # it came up against another piece, so the gap may be in the wrong place
    could_go_on: bool = False  # it reached the window's edge or its top level
    flooded: Longs = np.empty((0, 2), np.int64)  # where it got to, on the level above the pins
    goal_is_shut_in: bool = False


class Grid:
    def __init__(self, stack: Stack, rules: Longs, box: Rect, top: int, points: set[GridPoint]) -> None:
        """Beside the tracks there are lines through `points`, for pins and for wires off the tracks."""
        self.stack = stack
        self.rules = rules
        self.box = box
        self.table = stack.table[: top + 1]
        levels = stack.levels[: top + 1]
        tracks = [_tracks_in(level, box) for level in levels]
        lines = []
        for axis in (0, 1):
            values = {point[1 + axis] for point in points if box[axis] <= point[1 + axis] <= box[axis + 2]}
            values.update(*(on_level for on_level, level in zip(tracks, levels) if level.across == axis))
            lines.append(sorted(values))
        self.xs, self.ys = (np.array(values, np.int64) for values in lines)
        self._tracks = maze.TrackGrid(self.table, self.xs, self.ys, _line_costs(levels, tracks, lines, points))

    def route(
        self, scratch: Scratch, shapes: Longs, owner: int, terminals: list[Terminal], hop_level: int, steps: int
    ) -> Search:
        volume = len(self.xs) * len(self.ys) * len(self.table)
        if not 0 < volume <= MAX_STATES or max(len(self.xs), len(self.ys)) >> maze.LINE_BITS:
            return Search([], -1)
        binned = self._binned(scratch, shapes, owner)
        via_cost = VIA_PITCHES * maze.ON_TRACK * self.stack.pitch
        cost_limit = self._cost_limit(shapes, via_cost, hop_level)

        def started(name: str, terminals: list[Terminal]) -> _PausableSearch:
            bounds = np.array(_goal_bounds(terminals), np.int64)
            query = maze.Query(np.array(terminals, np.int64), bounds, via_cost, hop_level, cost_limit, GREED_PERCENT)
            return _PausableSearch(binned, self._tracks, query, scratch, name)

        forward = started("forward", terminals)
        forward.advance(steps if hop_level else min(steps, FLOOD_STEPS))
        work = 0
        if forward.is_paused and forward.work < steps:
            # Most often a search is long because its goal is shut in, which a few steps from that end will show.
            backward = started("backward", [_reversed(terminal) for terminal in terminals])
            backward.advance(BACK_STEPS)
            work = backward.work
            if not backward.is_paused and backward.reached < 0:
                could_go_on, _ = self._explored(backward)
                _, flooded = self._explored(forward)
                return Search([], -1, work + forward.work, True, could_go_on, flooded, goal_is_shut_in=True)
            forward.advance(steps)
        work += forward.work
        if forward.reached < 0:
            return Search([], -1, work, forward.met_same_net, *self._explored(forward))
        goal = forward.states.item(forward.reached % volume, maze.TERMINAL) - 1
        return Search(self._corners(forward.states, forward.reached, volume), goal, work)

    def _binned(self, scratch: Scratch, shapes: Longs, owner: int) -> maze.BinnedShapes:
        x1, y1, x2, y2 = self.box
        shapes[0, s.OWNER] = owner
        shapes[0, s.MARGIN] = self.stack.wire_margins[len(self.table) - 1]
        layers = self.stack.levels[len(self.table) - 1].layer + 1
        bins = scratch.array("bins", (layers + 3 * len(shapes)) * maze.BINS**2, np.int32)
        bin_bits = (max(x2 - x1, y2 - y1) // maze.BINS).bit_length()
        pin_layer = self.stack.levels[0].layer
        binned = maze.BinnedShapes(shapes, self.rules, bins, x1, y1, bin_bits, pin_layer, np.zeros(1, np.int64))
        fill_bins(binned, layers)
        return binned

    def _cost_limit(self, shapes: Longs, via_cost: int, hop_level: int) -> int:
        """Three times across the window, up and down its levels, and through the dearest wire that may be ripped up."""
        x1, y1, x2, y2 = self.box
        vias = 3 * len(self.table) + 3 * hop_level + 2
        if (rip_up_cost := -int(shapes[:, s.NODE].min())) > 1:
            vias += 3 * rip_up_cost
        return 3 * maze.ON_TRACK * (x2 - x1 + y2 - y1) + vias * via_cost

    def _explored(self, failed: "_PausableSearch") -> tuple[bool, Longs]:
        """Whether a larger grid would let it go on, and the points that it got to on the level above the pins."""
        points = np.empty((failed.work, 2), np.int64)
        at_edge, top_level, flooded = explored(self._tracks, failed.states, points)
        at_top = top_level == len(self.table) - 1 and len(self.table) < len(self.stack.levels)
        return at_edge or at_top, points[:flooded]

    def _corners(self, states: maze.States, state: int, volume: int) -> list[Corner]:
        path = []
        while state >= 0:
            path.append(state)
            state = states.item(state, maze.PREVIOUS) - 1
        path.reverse()
        plane = len(self.xs) * len(self.ys)
        corners: list[Corner] = []
        for index, state in enumerate(path):
            if 0 < index < len(path) - 1:
                step = state - path[index - 1]
                if path[index + 1] - state == step and abs(step) < plane:  # it runs straight on
                    continue
            z, in_plane = divmod(state % volume, plane)
            i, j = divmod(in_plane, len(self.ys))
            via = -1
            if corners and corners[-1].level != z:
                via = self.stack.levels[min(z, corners[-1].level)].vias[states.item(state, maze.VIA_USED)].via
            corners.append(Corner(z, self.xs.item(i), self.ys.item(j), via))
        return corners


def _tracks_in(level: Level, box: Rect) -> list[int]:
    if not level.has_wires:
        return []
    axis = level.across
    return level.tracks[bisect_left(level.tracks, box[axis]) : bisect_right(level.tracks, box[axis + 2])]


def _line_costs(levels: list[Level], tracks: list[list[int]], lines: list[list[int]], points: set[GridPoint]) -> Longs:
    """As `TrackGrid` has them. They are filled in as bytes, which is several times quicker than in an array."""
    size = max(map(len, lines))
    costs = bytearray(2 * len(levels) * size)
    line_numbers = [dict(zip(values, count())) for values in lines]

    def open_lines(z: int, axis: int, values: list[int], cost: int) -> None:
        """The lines at these values on `axis` run along the other axis."""
        start = (2 * z + 1 - axis) * size
        numbers = line_numbers[axis]
        for value in numbers.keys() & values:
            costs[start + numbers[value]] = cost

    points_on: list[list[GridPoint]] = [[] for _ in levels]
    for point in points:
        if point[0] < len(levels):
            points_on[point[0]].append(point)
    for z, level in enumerate(levels):
        if not level.has_wires:
            continue
        across, along = level.across, 1 - level.across
        if level.wrong_way:
            crossing = [track for other in (z - 1, z + 1) if 0 <= other < len(levels) for track in tracks[other]]
            open_lines(z, along, crossing + [point[1 + along] for point in points_on[z]], maze.WRONG_WAY)
        if level.off_track:
            open_lines(z, across, [point[1 + across] for point in points_on[z]], maze.OFF_TRACK)
        open_lines(z, across, tracks[z], maze.ON_TRACK)
    return np.frombuffer(costs, np.uint8).astype(np.int64).reshape(len(levels), 2, size)


class _PausableSearch:
    def __init__(
        self, binned: maze.BinnedShapes, tracks: maze.TrackGrid, query: maze.Query, scratch: Scratch, name: str
    ) -> None:
        size = len(tracks.xs) * len(tracks.ys) * len(tracks.levels)
        if query.hop_level:
            size *= 2
        self.states = scratch.array(f"{name} states", size * maze.STATE_COLUMNS, np.int32).reshape(size, -1)
        self.states.fill(0)
        heap = scratch.array(f"{name} heap", 2 * size + 8, np.int64)
        self._binned = binned
        self._arguments = binned, tracks, query, maze.Frontier(self.states, heap, np.empty((4, 3), np.int64))
        self._waiting = 0  # states in the heap
        self.reached = -1  # the goal's state
        self.work = 0
        self.met_same_net = False

    @property
    def is_paused(self) -> bool:
        return self.reached < 0 and self._waiting > 0

    def advance(self, steps: int) -> None:
        """Until it has taken `steps` in all."""
        self._binned.met_same_net[0] = 0
        self.reached, work, self._waiting = search(*self._arguments, self._waiting, steps - self.work)
        self.work += work
        self.met_same_net |= bool(self._binned.met_same_net[0])


def _reversed(terminal: Terminal) -> Terminal:
    role = maze.GOAL if terminal[maze.ROLE] == maze.SOURCE else maze.SOURCE
    return *terminal[: maze.ROLE], role, 0, 0, terminal[maze.OPEN_END]


def _goal_bounds(terminals: list[Terminal]) -> list[Terminal]:
    """For each level, the box around its goals with their least cost."""
    by_level: dict[int, list[Terminal]] = {}
    for terminal in terminals:
        if terminal[maze.ROLE] == maze.GOAL:
            by_level.setdefault(terminal[0], []).append(terminal)
    bounds: list[Terminal] = []
    for z, goals in by_level.items():
        _, x1, y1, x2, y2, _, first, last, _ = zip(*goals)
        bounds.append((z, min(x1), min(y1), max(x2), max(y2), maze.GOAL, min(first + last), 0, 0))
    return bounds
