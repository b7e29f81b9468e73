"""Closes the gaps of an open net with stubs. Where other wires leave no way, it names those that must move."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from repeaterflow import effort
from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import Fault, faults
from repeaterflow.drc.clash import FAULT_NAMES
from repeaterflow.drc.shapes import Longs
from repeaterflow.model.design import KIND, LAYER, PORT, VIA_AT, X1, Y1, Pin
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.technology import Macro, Rect
from repeaterflow.routing import stubs
from repeaterflow.routing.attempt import SEARCH_OVERHEAD
from repeaterflow.routing.maze.grid import Grid, Search
from repeaterflow.routing.open_net import OpenNet
from repeaterflow.routing.splice import NO_WAY, Router
from repeaterflow.routing.stubs import Goal
from repeaterflow.routing.window import Window

CHECKED_PITCHES = 4  # around all that changed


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
        self.router, self.net, self.surroundings = router, net, surroundings
        self.obstacles, self.shapes, self.tree = router.obstacles, net.shapes, net.tree
        self.stack = router.stack(net.shapes.rule)
        self.work = 0  # in the router's steps
        self._banned: list[s.ShapeRow] = []

    def mend(self) -> tuple[list[Rect], list[int]]:
        """The boxes that it checked, and the nets whose wires are now in its way. Raises UnusableNet."""
        net, tree = self.net, self.tree
        mark, unchecked, fault = tree.mark(), list(net.unchecked), None
        # A stub that breaks a rule mostly does so against its own net, with a via that could as well be elsewhere.
        for attempt in range(effort.MENDINGS):
            for gap in net.gaps:
                self._close(sorted(gap, key=lambda end: tree.pin[end] is None)[:: -1 if attempt % 2 else 1])
            for end in (end for gap in net.gaps for end in gap):
                net.prune(end)
            boxes = s.merged([s.grown(box, CHECKED_PITCHES * self.stack.pitch) for box in net.unchecked])
            in_the_way: set[int] = set()
            if not (fault := next(filter(None, (self._check(box, in_the_way) for box in boxes)), None)):
                net.gaps, net.unchecked = [], []
                return boxes, sorted(in_the_way)
            self._ban_via(fault, mark[1])
            tree.roll_back(mark)
            net.unchecked = list(unchecked)
        raise UnusableNet(f"a stub would break a rule: {FAULT_NAMES[fault.rule if fault else 0]}")

    def _ban_via(self, fault: Fault, first_new: int) -> None:
        """The new one on the fault's layer that is nearest to it."""
        x1, y1, x2, y2 = fault.box
        rows = (edge.element for edge in self.tree.edge[first_new:] if edge.is_new and edge.element)
        vias = [row for row in rows if row[KIND] == VIA_AT and 0 <= fault.layer - row[LAYER] <= 2]
        if vias:
            via = min(vias, key=lambda row: abs(2 * row[X1] - x1 - x2) + abs(2 * row[Y1] - y1 - y2))
            self._banned.append((via[LAYER] + 1, via[X1], via[Y1], via[X1], via[Y1], s.NOBODY, s.BLOCKAGE, 0, 0, -1))

    def _close(self, ends: list[int]) -> None:
        joined, pending = ends[:1], ends[1:]
        while pending:
            for may_move in (False, True):
                found, reached = self._join(joined, pending, False, may_move)
                if not found.corners and found.could_go_on:
                    found, reached = self._join(joined, pending, True, may_move)
                if found.corners:
                    break
            else:
                raise UnusableNet(NO_WAY)
            pending.remove(reached)
            joined.append(reached)

    def _join(self, joined: list[int], pending: list[int], roomy: bool, may_move: bool) -> tuple[Search, int]:
        """Lays one stub from the `joined` ends to any other, and says which that was."""
        net, own, tree, stack, ends = self.net, self.shapes, self.tree, self.stack, joined + pending
        spots = [(tree.x[end], tree.y[end]) * 2 for end in ends]
        wide = s.grown(s.bounds(spots), effort.ROOM_PITCHES[roomy] * stack.pitch)
        box = s.common(wide, s.grown(self.obstacles.design.die, -stack.pitch))
        seen = self.obstacles.seen_from(s.grown(box, stack.pitch))
        nodes = net.nodes_near(seen)
        around = self.surroundings.around(seen, own.net, own.pins_at(nodes))
        around = np.concatenate([around, s.as_array(self._banned)]) if self._banned else around
        tolls = self.surroundings.rip_up_costs(around) if may_move else np.zeros(len(around), np.int64)
        if may_move and not tolls.any():
            return Search([], -1), -1
        around[:, s.NODE] = -np.maximum(tolls, 1)
        top = max(sum(level.layer <= max(tree.layer[end] for end in ends) for level in stack.levels), 2) + 2 * roomy
        closed = net.closed
        for ceiling in (net.ceilings[end] for end in ends if end in net.ceilings):
            top = max(sum(level.layer <= ceiling for level in stack.levels) - 1, 1)
            closed = closed.union(n for n in nodes if max(tree.layer[n], tree.layer[tree.parent[n]]) > ceiling)
        grid = Grid(stack, self.obstacles.rules, box, top, set(self._points(ends, nodes, around[tolls == 0])))

        places, passed = {}, set[int]()
        for end in ends:
            goals, reached = stubs.goals_from(tree, end, box, closed)
            goals += stubs.pin_goals(end, own.pins[pin], 0) if (pin := tree.pin[end]) else []
            places[end] = stubs.on_grid(grid, goals)
            passed |= reached
        sources: list[Goal] = [goal for end in joined for goal in places[end]]
        targets = [(end, goal) for end in pending for goal in places[end]]
        self.work += SEARCH_OVERHEAD
        if not sources or not targets:
            return Search([], -1), -1
        shapes = stubs.clutter(tree, net.rows[s.touching(net.rows, seen)], around, passed, closed)
        owner, terminals = s.piece_owner(tree.piece[ends[0]]), stubs.terminals(stack, [g for _, g in targets], sources)
        found = grid.route(
            self.router.scratch, shapes, owner, terminals, 0, effort.REPEATER_STEPS, int(tolls.max(initial=0))
        )
        self.work += found.work
        if not found.corners:
            return found, -1
        end, goal = targets[found.goal]
        source = stubs.goal_at(stack, sources, found.corners[0])
        stubs.join(tree, stack, self.router.values, own.net, source, found.corners, goal, self._is_driven(end))
        net.unchecked.append(s.bounds([(corner.x, corner.y) * 2 for corner in found.corners]))
        return found, end

    def _is_driven(self, node: int) -> bool:
        """Whether its part holds the driver of its piece."""
        tree = self.tree
        while (above := tree.parent[node]) >= 0 and tree.piece[above] == tree.piece[node]:
            node = above
        return node == 0 or above >= 0

    def _points(self, ends: list[int], nodes: list[int], around: Longs) -> Iterator[tuple[int, int, int]]:
        """Off the tracks: the old wire's corners, each on its level, and places for vias above the pins."""
        tree, level_of, grid = self.tree, self.stack.level_of, max(self.obstacles.design.tech.grid, 1)
        points = [(level_of.get(tree.layer[n], 0), tree.x[n], tree.y[n]) for n in nodes if not tree.pin[n]]
        for pin in filter(None, (tree.pin[end] for end in ends)):
            for layer, x1, y1, x2, y2 in self.shapes.pins[pin]:
                points += [(level_of[layer] + 1, (x1 + x2) // 2, (y1 + y2) // 2)] if layer in level_of else []
            if pin[0] != PORT:
                free = self.router.access.free_points(*self.surroundings.cell_at(pin[0]), pin[1], around)
                points += [(1, x, y) for x, y in free]
        return ((z, x // grid * grid, y // grid * grid) for z, x, y in points)

    def _check(self, box: Rect, in_the_way: set[int]) -> Fault | None:
        """Patches what a patch can mend. A fault against a wire that may move is none, but names that wire's net."""
        net, own, tree, rules = self.net, self.shapes, self.tree, self.obstacles.rules
        seen = self.obstacles.seen_from(box)
        nodes = net.nodes_near(seen)
        around = self.surroundings.around(seen, own.net, own.pins_at(nodes))

        def before() -> tuple[Longs, Longs]:
            rows = own.original[s.touching(own.original, seen)]
            there = set(rows[:, s.NODE].tolist())
            pins = [pin for pin, node in tree.route.pins.items() if node in there]
            return rows, self.surroundings.around_before(seen, own.net, pins)

        window, pieces = Window(own, rules, box, nodes, around, before), sorted({tree.piece[node] for node in nodes})

        def fault() -> Fault | None:
            return next(filter(None, map(window.mend_areas, pieces)), None) or window.first_fault()

        found = fault()
        if found and (movable := self.surroundings.rip_up_costs(around) > 0).any():
            window.around, wires = around[~movable], around[movable]
            if not (found := fault()):
                clashes = (each for each in faults(rules, window.rows(), wires, box) if each.other >= 0)
                in_the_way.update(wires.item(each.other, s.OWNER) for each in clashes if window.is_new(each))
        return found
