"""The wire between a port and the diode on its net.

Such a diode guards gates against the wire of the level above, which no check of the block alone can see. A repeater
between the two would leave the port with a bare gate.
"""

from collections.abc import Callable, Container
from heapq import heappop, heappush
from typing import NamedTuple

from repeaterflow.model.design import PORT, Pin
from repeaterflow.model.route import Route
from repeaterflow.nets.wire_graph import wire_lengths


class WayToDiode(NamedTuple):
    port: Pin
    edges: set[int]  # each by its lower node
    length: int


def ways_to_diodes(route: Route, drivers: Container[int], is_diode: Callable[[Pin], bool]) -> list[WayToDiode]:
    """For each port that has diodes on its piece of the net, the way to the nearest. `drivers` start the pieces."""
    ports = [pin for pin in route.pins if pin[0] == PORT]
    if not ports:
        return []
    diodes = {node for pin, node in route.pins.items() if is_diode(pin)}
    if not diodes:
        return []
    lengths = wire_lengths(route.element)
    neighbours: list[list[int]] = [[] for _ in route.parent]
    for node, parent in enumerate(route.parent):
        if node not in drivers:
            neighbours[node].append(parent)
            neighbours[parent].append(node)

    def way_from(port: Pin) -> WayToDiode | None:
        came_from = {route.pins[port]: -1}
        waiting = [(0, route.pins[port])]
        while waiting:
            length, node = heappop(waiting)
            if node in diodes:
                return WayToDiode(port, _edges_back_from(node, came_from), length)
            for other in neighbours[node]:
                if other not in came_from:
                    came_from[other] = node
                    heappush(waiting, (length + lengths[max(node, other)], other))
        return None

    return [way for way in map(way_from, ports) if way]


def _edges_back_from(node: int, came_from: dict[int, int]) -> set[int]:
    edges = set()
    while came_from[node] >= 0:
        edges.add(max(node, came_from[node]))  # a parent comes before its children
        node = came_from[node]
    return edges
