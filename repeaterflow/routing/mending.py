"""Closes the gaps of an open net with stubs. Where other wires leave no way, it names those that must move.

A gap may have many ends. They are joined one at a time to the part that has grown so far, as in Prim's spanning tree,
with one maze search for each. A search first keeps clear of all metal, in a small and then in a large window; only then
may it run through wires that can be ripped up. The finished stubs are checked against the rules, and routed again
without the via to blame if they break one, up to `effort.MENDINGS` times.
"""

from typing import Protocol

import numpy as np

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault, faults
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.design import KIND, LAYER, PORT, VIA_AT, X1, Y1, Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.technology import Macro, Rect
from repeaterflow.routing import stubs
from repeaterflow.routing.maze.grid import Grid, GridPoint, Search
from repeaterflow.routing.open_net import OpenNet
from repeaterflow.routing.router import NO_WAY, Router, broken_rule
from repeaterflow.routing.stubs import Goal
from repeaterflow.routing.window import CHECKED_PITCHES, Window


class Surroundings(Protocol):
    """The layout as an edit has it so far."""

    def around(self, box: Rect, net: int, hidden: list[Pin]) -> Longs:
        """All but one net's wiring and the `hidden` pins."""

    def around_before(self, box: Rect, net: int, hidden: list[Pin]) -> Longs:
        """The same, as the edit found it."""

    def rip_up_costs(self, rows: Longs) -> Longs:
        """What it costs to have each shape moved; 0 for those that stay."""

    def cell_at(self, name: str) -> tuple[Macro, int, int, int]:
        """Its master, x, y and orientation."""


class Mender:
    def __init__(self, router: Router, net: OpenNet, surroundings: Surroundings) -> None:
        self.router = router
        self.net = net
        self.surroundings = surroundings
        self.obstacles = router.obstacles
        self.shapes = net.shapes
        self.tree = net.tree
        self.stack = router.stack(net.shapes.rule)
        self.work = 0  # in the router's steps
        self._banned_vias: list[s.ShapeRow] = []

    def mend(self) -> tuple[list[Rect], list[int]]:
        """The boxes that it checked, and the nets whose wires are now in its way. Raises UnusableNet."""
        net = self.net
        tree = self.tree
        mark = tree.mark()
        unchecked = list(net.unchecked)
        reason = NO_WAY
        for attempt in range(effort.MENDINGS):
            self._close_gaps(from_the_pins=attempt % 2 == 0)
            boxes = s.merged([s.grown(box, CHECKED_PITCHES * self.stack.pitch) for box in net.unchecked])
            in_the_way: set[int] = set()
            fault = next(filter(None, (self._check(box, in_the_way) for box in boxes)), None)
            if not fault:
                net.gaps = []
                net.unchecked = []
                net.hop_layer = 0
                return boxes, sorted(in_the_way)
            # A stub that breaks a rule mostly does so against its own net, with a via that could as well be elsewhere.
            reason = broken_rule(fault)
            self._ban_via(fault, mark.nodes)
            tree.roll_back(mark)
            net.unchecked = list(unchecked)
        raise UnusableNet(reason)

    def _ban_via(self, fault: Fault, first_new: int) -> None:
        """The new one on the fault's layer that is nearest to it."""
        x1, y1, x2, y2 = fault.box
        rows = (edge.element for edge in self.tree.edge[first_new:] if edge.is_new and edge.element)
        vias = [row for row in rows if row[KIND] == VIA_AT and 0 <= fault.layer - row[LAYER] <= 2]
        if vias:
            via = min(vias, key=lambda row: abs(2 * row[X1] - x1 - x2) + abs(2 * row[Y1] - y1 - y2))
            x, y = via[X1], via[Y1]
            self._banned_vias.append((via[LAYER] + 1, x, y, x, y, s.NOBODY, s.BLOCKAGE, 0, 0, -1))

    def _close_gaps(self, *, from_the_pins: bool) -> None:
        for gap in self.net.gaps:
            ends = sorted(gap, key=lambda end: self.tree.pin[end] is None)
            if not from_the_pins:
                ends.reverse()
            joined, pending = ends[:1], ends[1:]
            while pending:
                reached = self._join_one(joined, pending)
                pending.remove(reached)
                joined.append(reached)
        for gap in self.net.gaps:
            for end in gap:
                self.net.prune(end)

    def _join_one(self, joined: list[int], pending: list[int]) -> int:
        for may_rip_up in (False, True):
            found, reached = self._stub(joined, pending, is_roomy=False, may_rip_up=may_rip_up)
            if not found.corners and found.could_go_on:
                found, reached = self._stub(joined, pending, is_roomy=True, may_rip_up=may_rip_up)
            if found.corners:
                return reached
        raise UnusableNet(NO_WAY)

    def _stub(self, joined: list[int], pending: list[int], *, is_roomy: bool, may_rip_up: bool) -> tuple[Search, int]:
        """Lays one stub from the `joined` ends to any other, and says which that was."""
        net = self.net
        tree = self.tree
        stack = self.stack
        ends = joined + pending
        room = (effort.WIDE_ROOM_PITCHES if is_roomy else effort.ROOM_PITCHES) * stack.pitch
        box = s.grown(tree.bounds(ends), room)
        box = s.common(box, s.grown(self.obstacles.design.die, -stack.pitch))
        seen = self.obstacles.seen_from(s.grown(box, stack.pitch))
        nodes = net.nodes_near(seen)
        around = self.surroundings.around(seen, self.shapes.net, self.shapes.pins_at(nodes))
        if self._banned_vias:
            around = np.concatenate([around, s.as_array(self._banned_vias)])
        staying = around
        around[:, s.NODE] = -1
        if may_rip_up:
            costs = self.surroundings.rip_up_costs(around)
            if not costs.any():
                return Search([], -1), -1
            around[:, s.NODE] = -np.maximum(costs, 1)
            staying = around[costs == 0]
        top_level, closed = self._limits(ends, nodes, is_roomy)
        grid = Grid(stack, self.obstacles.rules, box, top_level, self._off_track_points(ends, nodes, staying))

        places: dict[int, list[Goal]] = {}
        passed: set[int] = set()
        behind_sources: set[int] = set()
        for end in ends:
            goals, reached = stubs.goals_from(tree, end, box, closed)
            if pin := tree.pin[end]:
                goals += stubs.pin_goals(end, self.shapes.pins[pin], 0)
            places[end] = stubs.on_grid(grid, goals)
            passed |= reached
            if end in joined:
                behind_sources |= reached
        sources = [goal for end in joined for goal in places[end]]
        targets = [(end, goal) for end in pending for goal in places[end]]
        in_the_way = stubs.in_the_way(tree, net.rows[s.touching(net.rows, seen)], around, passed, closed)
        if net.hop_layer:
            stubs.allow_start_on(tree, in_the_way, behind_sources)
        goals = [goal for _, goal in targets]
        found = self.router.search(grid, in_the_way, tree.piece[ends[0]], sources, goals, net.hop_layer)
        self.work += found.work
        if not found.corners:
            return found, -1
        end, goal = targets[found.goal]
        source = stubs.goal_at(stack, sources, found.corners[0])
        stubs.join(tree, stack, self.router.values, self.shapes.net, source, found.corners, goal, self._is_driven(end))
        net.unchecked.append(s.bounds([(corner.x, corner.y, corner.x, corner.y) for corner in found.corners]))
        return found, end

    def _limits(self, ends: list[int], nodes: list[int], is_roomy: bool) -> tuple[int, set[int]]:
        """The top level for a stub between these ends, and the nodes whose edges it may not end on."""
        tree = self.tree
        ceilings = [self.net.ceilings[end] for end in ends if end in self.net.ceilings]
        if not ceilings:
            top_level = self.stack.top_level(max(tree.layer[end] for end in ends), is_roomy)
            return max(top_level, self.stack.level_of.get(self.net.hop_layer, 0)), self.net.closed
        ceiling = min(ceilings)
        too_high = (node for node in nodes if max(tree.layer[node], tree.layer[tree.parent[node]]) > ceiling)
        return max(self.stack.levels_up_to(ceiling) - 1, 1), self.net.closed.union(too_high)

    def _is_driven(self, node: int) -> bool:
        """Whether its part holds the driver of its piece."""
        tree = self.tree
        while (above := tree.parent[node]) >= 0 and tree.piece[above] == tree.piece[node]:
            node = above
        return node == 0 or above >= 0

    def _off_track_points(self, ends: list[int], nodes: list[int], around: Longs) -> set[GridPoint]:
        tree = self.tree
        corners = [(tree.layer[node], tree.x[node], tree.y[node]) for node in nodes if not tree.pin[node]]
        pins = list(filter(None, (tree.pin[end] for end in ends)))
        via_points = []
        for cell, pin in pins:
            if cell != PORT:
                via_points += self.router.access.free_points(*self.surroundings.cell_at(cell), pin, around)
        pin_shapes = [shape for pin in pins for shape in self.shapes.pins[pin]]
        return stubs.off_track_points(self.stack, corners, pin_shapes, via_points)

    def _check(self, box: Rect, in_the_way: set[int]) -> Fault | None:
        """Patches what a patch can mend. A fault against a wire that may move is none, but names that wire's net."""
        shapes = self.shapes
        rules = self.obstacles.rules
        seen = self.obstacles.seen_from(box)
        nodes = self.net.nodes_near(seen)
        around = self.surroundings.around(seen, shapes.net, shapes.pins_at(nodes))
        window = Window(shapes, rules, box, nodes, around, lambda: self._as_it_was(seen))
        pieces = sorted({self.tree.piece[node] for node in nodes})

        def first_fault() -> Fault | None:
            return next(filter(None, map(window.mend_areas, pieces)), None) or window.first_fault()

        if not (fault := first_fault()):
            return None
        is_movable = self.surroundings.rip_up_costs(around) > 0
        if not is_movable.any():
            return fault
        window.around = around[~is_movable]
        if fault := first_fault():
            return fault
        wires = around[is_movable]
        for clash in faults(rules, window.rows(), wires, box):
            if clash.other >= 0 and window.is_new(clash):
                in_the_way.add(wires.item(clash.other, s.OWNER))
        return None

    def _as_it_was(self, box: Rect) -> tuple[Longs, Longs]:
        """The net's shapes in `box` before the edit, and those around them."""
        original = self.shapes.original
        rows = original[s.touching(original, box)]
        nodes = set(rows[:, s.NODE].tolist())
        pins = [pin for pin, node in self.tree.route.pins.items() if node in nodes]
        return rows, self.surroundings.around_before(box, self.shapes.net, pins)
