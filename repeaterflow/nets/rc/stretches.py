"""Which stretch of a route each resistor of its extracted network stands for. Node coordinates are not needed.

The network and the route are two trees with the same pins. A fork of the network lies at the lowest common ancestor, on
the route, of the pins below it. Between two forks, the resistors are laid along the route's edges by their share of the
resistance. The time is about linear in the size of both trees.
"""

from dataclasses import dataclass
from typing import NamedTuple

from repeaterflow.model.parasitics import Parasitics
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.nets.wire_graph import pin_name

TINY_OHM = 1e-7  # the weight of an element that has none, so that every path can take a share
MOST_CHAINS_ON_AN_EDGE = 32  # a star of resistors would lay all its arms along the route's trunk
LOOP_SHARE = 0.05  # of the resistance, that may lie on resistors that close loops


class Stretch(NamedTuple):
    """The part of one resistor that lies on one edge."""

    edge: int
    start: float  # as shares of the edge, from its parent
    end: float
    ohm: float
    upper: int  # the resistor's nodes
    lower: int


@dataclass(slots=True)
class _Tree:
    """The extracted network from the driver, by its own node numbers."""

    order: list[int]  # the nodes that have a pin at or below them, parents first
    parent: list[int]
    ohm: list[float]
    host: list[int]  # the node of `order` that stands for each node: a dead end loads the rest as its root would
    spare_ohm: float  # of dead ends and loops


def stretches_of(route: Route, prior_ohm: list[float], parasitics: Parasitics) -> tuple[list[Stretch], list[int]]:
    """Stretches that cover every edge, and for each node of the network the one of theirs that stands for it.

    `prior_ohm` says how each path shares its resistance among its edges. Raises UnusableNet.
    """
    tree = _tree(route, parasitics)
    stretches: list[Stretch] = []
    for nodes, edges in _chains(route, tree, parasitics):
        stretches += _matched(nodes, edges, tree.ohm, prior_ohm)
    last_node = {stretch.edge: stretch.lower for stretch in stretches} | {0: tree.order[0]}
    for edge, above in enumerate(route.parent):
        if edge not in last_node:  # a dead end
            last_node[edge] = node = last_node[above]
            stretches.append(Stretch(edge, 0.0, 1.0, 0.0, node, node))
    if tree.spare_ohm > TINY_OHM:
        # Resistance that no signal passes goes on a dead end of the route, or else where it delays least: at a sink.
        leaves = set(range(len(route.parent))).difference(route.parent)
        edge = max(leaves.difference(route.pins.values()) or leaves)
        stretches.append(Stretch(edge, 0.0, 1.0, tree.spare_ohm, last_node[edge], last_node[edge]))
    return stretches, tree.host


def _tree(route: Route, parasitics: Parasitics) -> _Tree:
    if parasitics.pins.keys() != route.pins.keys():
        pin = min(parasitics.pins.keys() ^ route.pins.keys())
        raise UnusableNet(
            f"SPEF differs from the DEF: {pin_name(pin)} is only in the {'DEF' if pin in route.pins else 'SPEF'}"
        )
    count = len(parasitics.ground_ff)
    root = next(parasitics.pins[pin] for pin, node in route.pins.items() if node == 0)
    resistors = parasitics.resistors or [(root, node, 0.0) for node in range(count) if node != root]
    around: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    for a, b, value in resistors:
        around[a].append((b, value))
        around[b].append((a, value))
    parent = [-1] * count
    ohm = [0.0] * count
    parent[root] = root
    reached = [root]
    for node in reached:
        for other, value in around[node]:
            if parent[other] < 0:
                parent[other] = node
                ohm[other] = value
                reached.append(other)
    total_ohm = sum([value for _, _, value in resistors])
    live = [False] * count
    for pin, node in parasitics.pins.items():
        if parent[node] < 0:
            raise UnusableNet(f"SPEF differs from the DEF: no resistor leads to {pin_name(pin)}")
        while not live[node]:
            live[node] = True
            node = parent[node]
    if total_ohm - sum(ohm) > LOOP_SHARE * total_ohm:
        raise UnusableNet("SPEF differs from the DEF: its resistors form no tree")
    order = [node for node in reached if live[node]]
    host = list(range(count))
    if len(order) < count:
        for node in reached + [node for node in range(count) if parent[node] < 0]:
            if not live[node]:
                host[node] = host[parent[node]] if parent[node] >= 0 else root
    return _Tree(order, parent, ohm, host, total_ohm - sum([ohm[node] for node in order]))


def _chains(route: Route, tree: _Tree, parasitics: Parasitics) -> list[tuple[list[int], list[int]]]:
    """The network's nodes from each fork or pin to the next, and the route's edges between the same two places.

    A fork of the extracted network lies where the route's paths to the same pins part.
    """
    above = route.parent
    root = tree.order[0]
    place = [-1] * len(tree.parent)
    is_end = [False] * len(place)
    for pin, node in parasitics.pins.items():
        place[node] = route.pins[pin]
        is_end[node] = True
    passed_for = [-1] * len(above)  # by route node: the last fork whose search came through it
    for node in tree.order[:0:-1]:
        upper = tree.parent[node]
        one, other = place[node], place[upper]
        if other >= 0:
            is_end[upper] = True
            while one != other and other:
                if one < other:
                    other = above[other]
                elif passed_for[one] == upper:
                    one = other
                else:
                    passed_for[one] = upper
                    one = above[one]
        place[upper] = one if other else 0

    chains = []
    uses = [0] * len(above)
    for node in tree.order:
        if node == root or not is_end[node]:
            continue
        nodes = [node, tree.parent[node]]
        while not is_end[nodes[-1]]:
            nodes.append(tree.parent[nodes[-1]])
        nodes.reverse()
        edges: list[int] = []
        edge = place[node]
        top = place[nodes[0]]
        while edge != top and (uses[edge] < MOST_CHAINS_ON_AN_EDGE or not edges):
            edges.append(edge)
            uses[edge] += 1
            edge = above[edge]
        edges.reverse()
        # Two forks of the extraction can be one on the route. What lies between them then goes just above it.
        chains.append((nodes, edges or [top or 1]))
    return chains


def _matched(nodes: list[int], edges: list[int], ohm: list[float], prior_ohm: list[float]) -> list[Stretch]:
    """Lays the resistors along the edges by their share of the resistance."""
    weights = [prior_ohm[edge] + TINY_OHM for edge in edges]
    total_weight = sum(weights)
    total_ohm = sum([ohm[node] for node in nodes[1:]])
    scale = total_weight / (total_ohm + TINY_OHM * (len(nodes) - 1))
    to_ohm = total_ohm / total_weight
    stretches = []
    at = 0  # the edge that is being covered
    last = len(edges) - 1
    room = weights[0]  # what is left of it
    for upper, lower in zip(nodes, nodes[1:]):
        step = (ohm[lower] + TINY_OHM) * scale
        while step > room and at < last:
            stretches.append(Stretch(edges[at], 1 - room / weights[at], 1.0, room * to_ohm, upper, lower))
            step -= room
            at += 1
            room = weights[at]
        start = 1 - room / weights[at]
        room = max(room - step, 0.0)
        stretches.append(Stretch(edges[at], start, 1 - room / weights[at], step * to_ohm, upper, lower))
    return stretches
