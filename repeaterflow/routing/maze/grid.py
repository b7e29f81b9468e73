"""The router's grid in one window, and a search on it."""

from bisect import bisect_left
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from repeaterflow.drc import shapes as s
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.technology import Rect
from repeaterflow.routing.maze import tables as maze
from repeaterflow.routing.maze.clearance import fill_bins
from repeaterflow.routing.maze.search import search
from repeaterflow.routing.stack import Stack

VIA_PITCHES = 4  # a via costs as much as this much wire
MAX_STATES = 4_000_000
FLOOD = 600  # a search that takes this many steps was not shut in at its start
BACK_STEPS = 200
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
    met_own_net: bool = False  # it came up against another piece, so the gap may be in the wrong place
    could_go_on: bool = False  # it reached the window's edge or its top level
    flooded: Longs = np.empty((0, 2), np.int64)  # where it got to, on the level above the pins


class Grid:
    def __init__(self, stack: Stack, rules: Longs, box: Rect, top: int, points: set[tuple[int, int, int]]) -> None:
        """Beside the tracks there are lines through `points` (level, x, y), for pins and for wires off the tracks."""
        self.stack, self.rules, self.box = stack, rules, box
        levels = stack.levels[: top + 1]
        self.table = stack.table[: top + 1]
        tracks = []
        for level in levels:
            low, high = (bisect_left(level.tracks, box[level.horizontal + side] + side // 2) for side in (0, 2))
            tracks.append(level.tracks[low:high] if level.has_wires else [])
        lines, number = [], []
        for axis in (0, 1):
            through = {p[1 + axis] for p in points if box[axis] <= p[1 + axis] <= box[axis + 2]}
            lines.append(sorted(through.union(*(own for own, v in zip(tracks, levels) if v.horizontal == axis))))
            number.append(dict(zip(lines[axis], count())))
        self.lines = [np.array(values, np.int64) for values in lines]
        size, on_level = max(map(len, lines)), [list[tuple[int, int, int]]() for _ in levels]
        for point in points:
            if point[0] < len(levels):
                on_level[point[0]].append(point)
        costs = bytearray(2 * len(levels) * size)
        for z, (level, own) in enumerate(zip(levels, on_level)):
            if not level.has_wires:
                continue
            across = int(level.horizontal)
            beside = [v for k in (z - 1, z + 1) if 0 <= k < len(levels) for v in tracks[k]]
            for axis, values, cost in (
                (1 - across, beside + [point[2 - across] for point in own], maze.WRONG_WAY * level.wrong_way),
                (across, [point[1 + across] for point in own], maze.OFF_TRACK * level.off_track),
                (across, tracks[z], maze.ON_TRACK),
            ):
                lane, index = (2 * z + 1 - axis) * size, number[axis]
                for value in index.keys() & values:
                    costs[lane + index[value]] = cost
        lanes = np.frombuffer(costs, np.uint8).astype(np.int64).reshape(len(levels), 2, size)
        self.mesh = maze.Mesh(self.table, self.lines[0], self.lines[1], lanes)

    def route(
        self,
        scratch: Scratch,
        shapes: Longs,
        owner: int,
        terminals: list[Terminal],
        hop: int,
        steps: int,
        toll: int = 0,
    ) -> Search:
        """`toll` is the highest that any of the shapes asks for."""
        (xs, ys), box = self.lines, self.box
        volume = len(xs) * len(ys) * len(self.table)
        if not 0 < volume <= MAX_STATES or max(len(xs), len(ys)) >> maze.LINE_BITS:
            return Search([], -1)
        width, height = box[2] - box[0], box[3] - box[1]
        via_cost = VIA_PITCHES * maze.ON_TRACK * self.stack.pitch
        limit = 3 * maze.ON_TRACK * (width + height) + (3 * len(self.table) + 3 * hop + 2) * via_cost
        limit += 3 * toll * via_cost
        shapes[0, s.OWNER], shapes[0, s.MARGIN] = owner, self.table[:, maze.WIRE_MARGIN].max()
        layers, lowest = self.stack.levels[len(self.table) - 1].layer + 1, self.stack.levels[0].layer
        bins = scratch.array("bins", (layers + 3 * len(shapes)) * maze.BINS**2, np.int32)
        bin_bits = (max(width, height) // maze.BINS).bit_length()
        clutter = maze.Clutter(shapes, self.rules, bins, box[0], box[1], bin_bits, lowest, np.zeros(1, np.int64))
        fill_bins(clutter, layers)

        def front(name: str, own: list[Terminal]) -> _Front:
            errand = maze.Errand(np.array(own, np.int64), np.array(_aims(own), np.int64), via_cost, hop, limit)
            return _Front(clutter._replace(met_own_net=np.zeros(1, np.int64)), self.mesh, errand, scratch, name)

        ahead = front("ahead", terminals)
        ahead.advance(steps if hop else min(steps, FLOOD))
        work, met_own_net, ended = 0, False, ahead
        if ahead.is_paused and ahead.work < steps:
            # Most often a search is long because its goal is shut in, which a few steps from that end will show.
            back = front("back", [_reversed(terminal) for terminal in terminals])
            back.advance(BACK_STEPS)
            work = back.work
            if back.is_paused or back.reached >= 0:
                ahead.advance(steps)
            else:
                ended, met_own_net = back, True
        work += ahead.work
        if ahead.reached >= 0:
            goal = ahead.states.item(ahead.reached % volume, maze.TERMINAL) - 1
            return Search(self._corners(ahead.states, ahead.reached, volume), goal, work)
        z, i, j = ended.visited()
        at_edge = (i == 0) | (j == 0) | (i == len(xs) - 1) | (j == len(ys) - 1)
        could_go_on = at_edge.any() or (len(self.table) < len(self.stack.levels) and (z == len(self.table) - 1).any())
        z, i, j = (z, i, j) if ended is ahead else ahead.visited()
        flooded = np.stack([xs[i[z == 1]], ys[j[z == 1]]], axis=1)
        return Search([], -1, work, met_own_net or ahead.met_own_net, bool(could_go_on), flooded)

    def _corners(self, states: maze.States, state: int, volume: int) -> list[Corner]:
        xs, ys = self.lines
        path = []
        while state >= 0:
            path.append(state)
            state = states.item(state, maze.PREVIOUS) - 1
        path.reverse()
        corners: list[Corner] = []
        for k, state in enumerate(path):
            step = state - path[k - 1] if k else 0
            if 0 < k < len(path) - 1 and path[k + 1] - state == step and abs(step) < len(xs) * len(ys):
                continue
            z, rest = divmod(state % volume, len(xs) * len(ys))
            via = -1
            if corners and corners[-1].level != z:
                via = self.stack.levels[min(z, corners[-1].level)].vias[states.item(state, maze.VIA_USED)].via
            corners.append(Corner(z, xs.item(rest // len(ys)), ys.item(rest % len(ys)), via))
        return corners


class _Front:
    """A search from one side, which can be paused."""

    def __init__(
        self, clutter: maze.Clutter, mesh: maze.Mesh, errand: maze.Errand, scratch: Scratch, name: str
    ) -> None:
        size = len(mesh.xs) * len(mesh.ys) * len(mesh.levels) * (2 if errand.hop_level else 1)
        self.states = scratch.array(f"{name} states", size * maze.STATE_COLUMNS, np.int32).reshape(size, -1)
        self.states.fill(0)
        heap, points = scratch.array(f"{name} heap", 2 * size + 8, np.int64), np.empty((4, 3), np.int64)
        self._arguments = clutter, mesh, errand, maze.Memory(self.states, heap, points)
        self.reached, self.work, self._waiting = -1, 0, 0

    @property
    def met_own_net(self) -> bool:
        return bool(self._arguments[0].met_own_net[0])

    @property
    def is_paused(self) -> bool:
        return self.reached < 0 and self._waiting > 0

    def advance(self, steps: int) -> None:
        """Until it has taken `steps` in all."""
        self.reached, work, self._waiting = search(*self._arguments, self._waiting, steps - self.work)
        self.work += work

    def visited(self) -> tuple[maze.States, maze.States, maze.States]:
        """Each point's level and two line numbers."""
        spots, mask = self.states[np.flatnonzero(self.states[:, maze.IS_DONE]), maze.SPOT], (1 << maze.LINE_BITS) - 1
        return spots >> 2 * maze.LINE_BITS, spots >> maze.LINE_BITS & mask, spots & mask


def _reversed(terminal: Terminal) -> Terminal:
    role = maze.GOAL if terminal[maze.ROLE] == maze.SOURCE else maze.SOURCE
    return *terminal[: maze.ROLE], role, 0, 0, terminal[maze.OPEN_END]


def _aims(terminals: list[Terminal]) -> list[Terminal]:
    """For each level, the box around its goals with their least cost."""
    by_level: dict[int, list[Terminal]] = {}
    for terminal in terminals:
        if terminal[maze.ROLE] == maze.GOAL:
            by_level.setdefault(terminal[0], []).append(terminal)
    aims: list[Terminal] = []
    for z, goals in by_level.items():
        _, x1, y1, x2, y2, _, first, last, _ = zip(*goals)
        aims.append((z, min(x1), min(y1), max(x2), max(y2), maze.GOAL, min(first + last), 0, 0))
    return aims
