"""Where a jumper would free a gate from its antenna, best first.

Each edge of the gate's conductor is cut on paper, at its end towards the gate, and the net's ratios are worked out as
they would then be. Of the cuts that clear the gate, the best leave the fewest other gates over their limit, then take
the fewest vias, and then lie nearest to the gate. That is one pass over the net for each edge, of
`effort.JUMPER_EDGES` at most.
"""

from collections.abc import Iterator
from typing import NamedTuple

from repeaterflow import effort
from repeaterflow.drc.antenna import Hop
from repeaterflow.editing.exposed_gate import DraftAntennas
from repeaterflow.model.design import Pin
from repeaterflow.routing.tree import Tree

PLACES_PER_EDGE = 4


class _Edge(NamedTuple):
    node: int  # its lower end
    is_gate_below: bool
    distance: int  # along the wire from the gate to its nearer end


def jumper_places(antennas: DraftAntennas, gate: Pin, layer: int, hop_layer: int, pitch: int) -> Iterator[Hop]:
    """For a gate that is over its limit on `layer`. The places on one wire are `pitch` or more apart."""
    tree = antennas.tree

    def gates_left(hop: Hop) -> int | None:
        """None if the hop does not clear the gate."""
        excess = antennas.excess(hop)
        if any(pin == gate for pin, _ in antennas.unsettled(excess)):
            return None
        return len({pin for pin, _ in excess})

    ranked = []
    for edge in _edges_from(tree, tree.pin.index(gate), antennas.joined_to(gate, layer)):
        hops = [Hop(edge.node, offset, hop_layer) for offset in _offsets(tree, edge, pitch)]
        if (left := gates_left(hops[0])) is not None:
            climb = hop_layer - min(tree.layer[edge.node], tree.layer[tree.parent[edge.node]])
            ranked.append((left, climb, edge.distance, hops))
    for left, _, _, hops in sorted(ranked):
        yield hops[0]
        for hop in hops[1:]:
            if gates_left(hop) != left:
                break
            yield hop


def _edges_from(tree: Tree, start: int, conductor: set[int]) -> list[_Edge]:
    """Those with metal that a cut would open, breadth first."""
    distance = {start: 0}
    reached = [start]
    edges = []
    for node in reached:  # grows as the loop goes
        for other in (tree.parent[node], *tree.children[node]):
            if other in distance or other not in conductor:
                continue
            lower = node if other == tree.parent[node] else other
            distance[other] = distance[node] + tree.edge[lower].length
            reached.append(other)
            if tree.edge[lower].element and lower not in tree.route.looped:
                edges.append(_Edge(lower, lower == node, distance[node]))
    return edges[: effort.JUMPER_EDGES]


def _offsets(tree: Tree, edge: _Edge, pitch: int) -> list[int]:
    """From the edge's upper end, the nearest to the gate first. They spread out, to get clear of a crowded spot."""
    length = tree.edge[edge.node].length
    from_gate = [min(pitch, length) // 2]
    while len(from_gate) < PLACES_PER_EDGE and (further := from_gate[-1] + pitch * len(from_gate)) < length:
        from_gate.append(further)
    return [length - way for way in from_gate] if edge.is_gate_below else from_gate
