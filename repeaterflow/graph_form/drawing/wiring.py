"""Lays the nets of the graph form on the drawing's grid: cuts each wire at its repeaters, and plans the stubs."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from repeaterflow.graph_form.drawing.grid import LOWER, UPPER, Point, Spot, StubGrid
from repeaterflow.graph_form.stages import is_repeater, stages_of

if TYPE_CHECKING:
    import networkx as nx

GAP_STEPS = 3  # a wire ends at least this far from its repeater's place


@dataclass
class Wiring:
    wires: list[tuple[str, list[Point]]] = field(default_factory=list)  # by layer, corner to corner
    vias: set[tuple[str, Point]] = field(default_factory=set)  # from a wire layer to the upper stub layer
    joins: list[tuple[Spot, Spot, Hashable]] = field(default_factory=list)  # stubs to route, each with its signal
    ports: list[tuple[str, str, Point]] = field(default_factory=list)  # drivers and sinks: label, layer, place


class NetWiring:
    """One net. `points` has each node's place, and `pins` each repeater's input and output."""

    def __init__(
        self, name: str, net: nx.Graph, points: dict[Hashable, Point], pins: dict[Hashable, tuple[Point, Point]]
    ) -> None:
        self.name, self.net, self.points, self.pins = name, net, points, pins
        self.stages = stages_of(net)
        self.moved: dict[Hashable, Point] = {}  # plain nodes that lay on another signal, and where they went
        self.exits: set[tuple[Point, Point]] = set()  # (place, direction) in which a wire already leaves

    def claim_pins(self, grid: StubGrid) -> None:
        for node, (input_pin, output_pin) in self.pins.items():
            grid.claim(input_pin, (self.name, self.stages.input_source(node)))
            grid.claim(output_pin, (self.name, node))

    def claim_nodes(self, grid: StubGrid) -> None:
        for node, source in self.stages.source.items():
            if not is_repeater(self.net, node) and not grid.claim(self.points[node], (self.name, source)):
                self.moved[node] = grid.claim_near(self.points[node], (self.name, source))

    def add_to(self, wiring: Wiring, grid: StubGrid, default_layer: str) -> None:
        layers_at: dict[Hashable, set[str]] = {node: set() for node in self.net}
        has_stub = set()
        # Straight wires go first, since the others can choose on which side to bend.
        for start, end, layer in sorted(self.net.edges(data="layer", default=default_layer), key=self._bends):
            if self.stages.parent[start] == end:
                start, end = end, start
            signal = (self.name, self.stages.source[start])
            ends = self._terminal(start, is_input=False), self._terminal(end, is_input=self.stages.parent[end] == start)
            corners: list[Point] | None = self._corners(start, end)
            for node in (start, end):
                if corners and self._is_cut_at(node):
                    corners = _trimmed(corners, grid, signal)
                corners = corners and corners[::-1]
            if not corners or corners[0] == corners[-1]:
                wiring.joins.append((*ends, signal))
                has_stub |= {start, end}
                continue
            wiring.wires.append((layer, corners))
            for node, terminal, tip in zip((start, end), ends, (corners[0], corners[-1])):
                if self._is_cut_at(node):
                    wiring.vias.add((layer, tip))
                    wiring.joins.append(((*tip, UPPER), terminal, signal))
                else:
                    layers_at[node].add(layer)
        for node, layers in layers_at.items():
            point = self.moved.get(node, self.points[node])
            is_port = self.net.nodes[node].get("role") in ("driver", "sink")
            if is_port:
                wiring.ports.append((f"{self.name}/{node}", min(layers, default=""), point))
            if len(layers) > 1 or node in has_stub:
                wiring.vias.update((layer, point) for layer in layers)

    def _bends(self, edge: tuple[Hashable, Hashable, str]) -> bool:
        return all(a != b for a, b in zip(self.points[edge[0]], self.points[edge[1]]))

    def _is_cut_at(self, node: Hashable) -> bool:
        return node in self.pins or node in self.moved

    def _terminal(self, node: Hashable, is_input: bool) -> Spot:
        if node in self.pins:
            return (*self.pins[node][0 if is_input else 1], LOWER)
        return (*self.moved.get(node, self.points[node]), UPPER)

    def _corners(self, start: Hashable, end: Hashable) -> list[Point]:
        """Along x and then along y, unless that would run back over another of the net's wires."""
        first, last = self.points[start], self.points[end]

        def exits(corners: list[Point]) -> set[tuple[Point, Point]]:
            return {(a, _direction(a, b)) for a, b in zip((first, last), (*corners[1:2], *corners[-2:-1]))}

        bends = (last[0], first[1]), (first[0], last[1])
        ways = [list(dict.fromkeys((first, bend, last))) for bend in bends]
        corners = min(ways, key=lambda way: len(exits(way) & self.exits))
        self.exits |= exits(corners)
        return corners


def _direction(start: Point, end: Point) -> Point:
    return (end[0] > start[0]) - (end[0] < start[0]), (end[1] > start[1]) - (end[1] < start[1])


def _trimmed(corners: list[Point], grid: StubGrid, signal: Hashable) -> list[Point] | None:
    """The wire from the first point past the gap at which a stub can meet it; None if it is too short for that."""
    walked = 0
    for index, (point, corner) in enumerate(pairwise(corners)):
        step_x, step_y = _direction(point, corner)
        while point != corner:
            if walked >= GAP_STEPS and grid.claim(point, signal):
                return [point, *corners[index + 1 :]]
            point, walked = (point[0] + step_x, point[1] + step_y), walked + 1
    return None
