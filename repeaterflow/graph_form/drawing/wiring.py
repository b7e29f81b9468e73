"""Lays one net on the drawing's grid: cuts its wire at the repeaters and where it would touch another of its pieces,
and lists the stubs that are to join the ends.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from repeaterflow.graph_form.drawing.grid import LOWER, UPPER, Point, Spot, StubGrid
from repeaterflow.graph_form.drawing.tracks import Stretch, Tracks, Way, direction, part_of, point_at, steps_between
from repeaterflow.graph_form.stages import is_repeater, stages_of

if TYPE_CHECKING:
    import networkx as nx

GAP_STEPS = 3  # a wire ends at least this far from its repeater's place, and from a wire that it must not touch
CROWD, CROWD_STEPS = 48, 50  # more repeaters than this in a square of that size leave their stubs no room
BRIDGES_PER_EDGE = 4


class Crowded(Exception):
    """The net cannot be drawn with its nodes where they are."""


@dataclass
class Wiring:
    wires: list[tuple[str, Way]] = field(default_factory=list)  # with their layers
    vias: set[tuple[str, Point]] = field(default_factory=set)  # from a wire layer to the upper stub layer
    joins: list[tuple[Spot, Spot, Hashable]] = field(default_factory=list)  # stubs to route, each with its signal
    ports: list[tuple[str, str, Point]] = field(default_factory=list)  # drivers and sinks: label, layer, place


class _Edge(NamedTuple):
    start: Hashable  # the node nearer to the driver
    end: Hashable
    layer: str
    way: Way
    free: list[Stretch]  # where it can be wire; stubs bridge the rest


class NetWiring:
    """`points` has each node's place. Raises Crowded, unless these are `spread` so that no two pieces can meet."""

    def __init__(
        self, name: str, net: nx.Graph, points: dict[Hashable, Point], default_layer: str, *, spread: bool = False
    ) -> None:
        self.name, self.net, self.points, self.stages = name, net, points, stages_of(net)
        self.repeaters = dict.fromkeys(node for node in net if is_repeater(net, node))
        self.ports = [node for node, values in net.nodes.items() if values.get("role") in ("driver", "sink")]
        self._pins: dict[Hashable, tuple[Point, Point]] = {}  # each repeater's input and output
        self._moved: dict[Hashable, Point] = {}  # plain nodes that lay on another signal, and where they went
        edges = [
            (b, a, layer) if self.stages.parent[a] == b else (a, b, layer)
            for a, b, layer in net.edges(data="layer", default=default_layer)
        ]
        if spread:
            self.edges = [_Edge(a, b, layer, self._ways(a, b)[-1], self._free(a, b, [])) for a, b, layer in edges]
        else:
            self.edges = list(self._clear_of_each_other(edges))

    def wires(self) -> Iterator[tuple[str, Way]]:
        """With their layers. The drawn ones are parts of these."""
        return ((edge.layer, part_of(edge.way, stretch)) for edge in self.edges for stretch in edge.free)

    def claim_pins(self, grid: StubGrid, pins: dict[Hashable, tuple[Point, Point]]) -> None:
        self._pins, self._moved = pins, {}
        for node, (input_pin, output_pin) in pins.items():
            grid.claim(input_pin, (self.name, self.stages.input_source(node)))
            grid.claim(output_pin, (self.name, node))

    def claim_nodes(self, grid: StubGrid) -> None:
        for node, source in self.stages.source.items():
            if node not in self.repeaters and not grid.claim(self.points[node], (self.name, source)):
                self._moved[node] = grid.claim_near(self.points[node], (self.name, source))

    def claim_wire_ends(self, grid: StubGrid) -> Wiring:
        wiring, has_stub = Wiring(), set[Hashable]()
        layers_at: dict[Hashable, set[str]] = {node: set() for node in self.net}
        for start, end, layer, way, free in self.edges:
            signal, length = (self.name, self.stages.source[start]), steps_between(way[0], way[-1])
            loose, reaches_start, reaches_end = self._terminal(start, is_input=False), False, False
            for low, high in free:
                low = max(low, GAP_STEPS * (start in self._moved))
                high = min(high, length - GAP_STEPS * (end in self._moved))
                while 0 < low < high and not grid.claim(point_at(way, low), signal):
                    low += 1
                while low < high < length and not grid.claim(point_at(way, high), signal):
                    high -= 1
                if low >= high:
                    continue
                wiring.wires.append((layer, wire := part_of(way, (low, high))))
                reaches_start, reaches_end = reaches_start or low == 0, high == length
                if low:
                    wiring.vias.add((layer, wire[0]))
                    wiring.joins.append(((*wire[0], UPPER), loose, signal))
                if not reaches_end:
                    wiring.vias.add((layer, wire[-1]))
                loose = (*wire[-1], UPPER)
            if not reaches_end:
                wiring.joins.append((loose, self._terminal(end, is_input=self.stages.parent[end] == start), signal))
            for node, is_reached in ((start, reaches_start), (end, reaches_end)):
                if is_reached:
                    layers_at[node].add(layer)
                else:
                    has_stub.add(node)
        for node, layers in layers_at.items():
            if len(layers) > 1 or node in has_stub:
                wiring.vias.update((layer, self.points[node]) for layer in layers)
        for node in self.ports:
            point = self._moved.get(node, self.points[node])
            wiring.ports.append((f"{self.name}/{node}", min(layers_at[node], default=""), point))
        wiring.joins = list(dict.fromkeys(wiring.joins))
        return wiring

    def _terminal(self, node: Hashable, is_input: bool) -> Spot:
        if node in self.repeaters:
            return (*self._pins[node][0 if is_input else 1], LOWER)
        return (*self._moved.get(node, self.points[node]), UPPER)

    def _ways(self, start: Hashable, end: Hashable) -> list[Way]:
        """Along x and then along y, and the other way round if that differs."""
        first, last = self.points[start], self.points[end]
        if first[0] == last[0] or first[1] == last[1]:
            return [[first, last]]
        return [[first, (last[0], first[1]), last], [first, (first[0], last[1]), last]]

    def _free(self, start: Hashable, end: Hashable, touches: list[Stretch]) -> list[Stretch]:
        low, free = GAP_STEPS * (start in self.repeaters), []
        high = steps_between(self.points[start], self.points[end]) - GAP_STEPS * (end in self.repeaters)
        for first, last in sorted(touches):
            if last >= low and first <= high:
                if first - low > 2 * GAP_STEPS:
                    free.append((low, first - GAP_STEPS))
                low = max(low, last + GAP_STEPS)
        return [*free, (low, high)] if low < high else free

    def _clear_of_each_other(self, edges: list[tuple[Hashable, Hashable, str]]) -> Iterator[_Edge]:
        squares = Counter((x // CROWD_STEPS, y // CROWD_STEPS) for x, y in map(self.points.__getitem__, self.repeaters))
        if max(squares.values(), default=0) > CROWD:
            raise Crowded
        tracks = Tracks([steps_between(self.points[start], self.points[end]) for start, end, _ in edges])
        exits: set[tuple[Point, Point]] = set()  # (place, direction) in which a wire already leaves
        bridges = 0
        # Straight wires go first, since the others can choose on which side to bend.
        for start, end, layer in sorted(edges, key=lambda edge: len(self._ways(*edge[:2]))):
            source, choices = self.stages.source[start], []
            for way in self._ways(start, end):
                touches = list(tracks.touches(layer, way, source)) if self.repeaters else []
                choices.append(_Edge(start, end, layer, way, self._free(start, end, touches)))
            edge = min(choices, key=lambda one: (sum(a - b for a, b in one.free), len(_exits(one.way) & exits)))
            exits |= _exits(edge.way)
            for stretch in edge.free:
                tracks.add(layer, part_of(edge.way, stretch), source)
            if (bridges := bridges + max(len(edge.free) - 1, 0)) > BRIDGES_PER_EDGE * len(edges):
                raise Crowded
            yield edge


def _exits(way: Way) -> set[tuple[Point, Point]]:
    return {(way[0], direction(way[0], way[1])), (way[-1], direction(way[-1], way[-2]))}
