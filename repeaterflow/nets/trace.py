"""From a net's wiring to its route tree."""

from typing import NamedTuple

import numpy as np

from repeaterflow.model.design import KIND, PATCH, Design, Ints, Pin
from repeaterflow.model.route import Route, UnusableNet, WiringRow
from repeaterflow.model.technology import Shape, Technology
from repeaterflow.nets.touches import Centre, Terminal, metal_shapes, touching
from repeaterflow.nets.trace_kernels import NODE_COLUMNS, walk_tree
from repeaterflow.nets.wire_graph import (
    Edge,
    Point,
    WireGraph,
    pin_name,
    pin_shapes,
    wire_graph,
    wire_length,
    without_repeats,
)

TINY_LOOP_WIDTHS = 100  # a loop with no more wire than this many wire widths has no effect on the delay


class Islands:
    """Union-find over vertices."""

    def __init__(self, count: int) -> None:
        self._leader = list(range(count))
        self.count = count

    def of(self, vertex: int) -> int:
        leader = self._leader
        while leader[vertex] != vertex:
            leader[vertex] = leader[leader[vertex]]
            vertex = leader[vertex]
        return vertex

    def join(self, a: int, b: int) -> bool:
        """False if they were one island already."""
        a, b = self.of(a), self.of(b)
        self._leader[b] = a
        self.count -= a != b
        return a != b


class Walk(NamedTuple):
    """The tree that a graph's first pin reaches."""

    nodes: Ints  # as `trace_kernels` has them
    node_of: Ints  # by vertex: its node, or -1


def graph_of(design: Design, net: int, driver: Pin) -> tuple[WireGraph, list[Pin]]:
    """With its pins, the driver first. Raises UnusableNet."""
    rows, pins = design.wiring_of(net), list(dict.fromkeys([driver, *design.nets[net].pins]))
    if not len(rows):
        raise UnusableNet("not routed")
    return wire_graph(design, rows, pins), pins


def walk_if_tree(graph: WireGraph, pins: list[Pin]) -> Walk | None:
    """Most nets are a tree as they stand."""
    if len(graph.edge_array) != len(graph.point_array) + len(pins) - 1:
        return None
    walk = _walk(graph, graph.edge_array, pins)
    return walk if len(walk.nodes) == len(walk.node_of) else None


def trace_route(design: Design, net: int, driver: Pin) -> Route:
    """The net's metal as a tree from `driver`, without resistance and capacitance.

    Raises UnusableNet if the net is unrouted or open, or has a loop that is not tiny.
    """
    graph, pins = graph_of(design, net, driver)
    if walk := walk_if_tree(graph, pins):
        return _route(graph, walk, graph.elements, pins)

    links = _off_centre_links(design, graph, pins)
    if extra := tuple(end for link in links for end in link if not isinstance(end, int) and end not in graph.vertex):
        graph = wire_graph(design, graph.rows, pins, extra)
    edges = without_repeats(graph.metal) + graph.contacts
    edges += [(_vertex(graph, a), _vertex(graph, b), None) for a, b in links]
    islands = Islands(len(graph.points) + len(pins))
    tree: list[Edge] = []
    closers: list[Edge] = []
    for edge in edges:
        (tree if islands.join(edge[0], edge[1]) else closers).append(edge)
    walk = _walk(graph, np.array([edge[:2] for edge in tree], np.int32).reshape(-1, 2), pins)
    route = _route(graph, walk, [edge[2] for edge in tree], pins)
    if closers:
        _open_loops(design.tech, graph, route, walk.node_of.tolist(), closers)
    return route


def _vertex(graph: WireGraph, terminal: Terminal) -> int:
    return len(graph.points) + terminal if isinstance(terminal, int) else graph.vertex[terminal]


def _walk(graph: WireGraph, edges: Ints, pins: list[Pin]) -> Walk:
    count = len(graph.point_array) + len(pins)
    node_of, nodes = np.empty(count, np.int32), np.empty((count, NODE_COLUMNS), np.int32)
    work = np.empty((3, count + 2 * len(edges)), np.int32)
    return Walk(nodes[: walk_tree(graph.point_array, edges, node_of, nodes, work)], node_of)


def _route(graph: WireGraph, walk: Walk, elements: list[WiringRow | None], pins: list[Pin]) -> Route:
    layer, x, y, parent, edge = walk.nodes.T.tolist()
    node, element = walk.node_of.tolist(), [None, *map(elements.__getitem__, edge[1:])]
    numbers = (graph.rows[:, KIND] == PATCH).nonzero()[0].tolist()
    patches = [(node[graph.end_vertex[2 * number]], tuple(graph.rows[number].tolist())) for number in numbers]
    return Route(parent, layer, x, y, element, dict(zip(pins, node[-len(pins) :])), patches)


def _off_centre_links(design: Design, graph: WireGraph, pins: list[Pin]) -> list[tuple[Terminal, Terminal]]:
    """The fewest links between touching shapes that make the graph one piece."""
    tech, root = design.tech, len(graph.points)
    islands = Islands(root + len(pins))
    for a, b, _ in graph.metal + graph.contacts:
        islands.join(a, b)
    if islands.count == 1:
        return []
    shapes: list[Shape] = []
    owners: list[Centre | int] = []
    island: list[int] = []
    for row, start in zip(graph.rows.tolist(), graph.end_vertex[::2].tolist()):
        for shape, centre in metal_shapes(tech, row):
            shapes.append(shape)
            owners.append(centre)
            island.append(islands.of(start))
    for number, pin in enumerate(pins):
        of_pin = pin_shapes(design, pin)
        shapes += of_pin
        owners += [number] * len(of_pin)
        island += [islands.of(root + number)] * len(of_pin)
    links = [(one, two) for a, b, one, two in touching(shapes, owners, island, max(tech.grid, 1)) if islands.join(a, b)]
    if islands.count == 1:
        return links
    driven = islands.of(root)
    if apart := [pin for vertex, pin in enumerate(pins, root) if islands.of(vertex) != driven]:
        if unplaced := [pin for pin in (pins[0], *apart) if not pin_shapes(design, pin)]:
            raise UnusableNet(f"a pin of it is not placed, or has no shape: {pin_name(unplaced[0])}")
        raise UnusableNet(f"open route: no metal joins {pin_name(pins[0])} to {pin_name(apart[0])}")
    stray = next(point for vertex, point in enumerate(graph.points) if islands.of(vertex) != driven)
    raise UnusableNet(f"open route: the wire {_near(tech, stray)} is joined to no pin")


def _open_loops(tech: Technology, graph: WireGraph, route: Route, node: list[int], closers: list[Edge]) -> None:
    """The edge that closes a tiny loop becomes a dead end, so its metal is kept, and the loop is marked."""
    pin_at = {node[point]: pin for pin, point, _ in graph.contacts}
    for a, b, row in closers:
        ring = []
        low, high = node[a], node[b]
        while low != high:
            low, high = min(low, high), max(low, high)
            ring.append(high)
            high = route.parent[high]
        # Wire that runs along inside a pin is part of that pin, however long it is.
        outside = [i for i in ring if i not in pin_at or pin_at[i] != pin_at.get(route.parent[i])]
        length = wire_length(row) + sum(wire_length(route.element[i]) for i in outside)
        width = max(tech.layers[route.layer[i]].width for i in [*ring, low])
        place = (route.layer[node[b]], route.x[node[b]], route.y[node[b]])
        if length > TINY_LOOP_WIDTHS * width and len(ring) > 1:
            raise UnusableNet(f"routing loop: {length / tech.dbu_per_um:.1f} um of wire {_near(tech, place)}")
        route.looped.update(ring)
        if row:
            route.looped.add(len(route.parent))
            route.parent.append(node[a])
            route.element.append(row)
            for column, value in zip((route.layer, route.x, route.y), place):
                column.append(value)


def _near(tech: Technology, point: Point) -> str:
    layer, x, y = point
    return f"on {tech.layers[layer].name} at ({x / tech.dbu_per_um:g}, {y / tech.dbu_per_um:g})"
