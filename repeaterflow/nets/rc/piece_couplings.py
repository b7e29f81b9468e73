"""Puts a net's coupling capacitors on the pieces that it was split into.

The layout decides how much of a capacitor each piece gets. Within a piece, the part stays as near as it can to the node
that the extractor chose. One that lumps coupling downstream will do so again on the new layout, and did so on the nets
that we leave alone; spreading it here would show a gain that sign-off never sees.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from repeaterflow.model.design import Floats
from repeaterflow.model.parasitics import Parasitics, RouteCouplings
from repeaterflow.model.route import Route
from repeaterflow.nets.rc.spans import Longs, sums

# A part that falls between two nodes is divided, unless one of them would get less than this share of the piece's fF.
LEAST_DIVIDED = 0.01
LUMPING_RANGE = (0.1, 3.0)  # an even line with all of its capacitance at the far end has 2
TOP, BOTTOM, START, END = range(4)


class _Parts(NamedTuple):
    """One for each capacitor on each piece that it lies along."""

    number: Longs
    piece: Longs
    share: Floats
    position: Floats  # x + y of its centre
    edge: Longs  # where it is written
    way: Floats


def pieces_by_node(route: Route, roots: list[int]) -> list[int]:
    starts = {node: i for i, node in enumerate(roots)}
    piece_of: list[int] = []
    for node, above in enumerate(route.parent):
        piece_of.append(starts[node] if node in starts else piece_of[above])
    return piece_of


def _parts(route: Route, couplings: RouteCouplings, piece_of: Longs) -> _Parts:
    along = couplings.parts
    roots = couplings.drivers
    keys, part = np.unique(along.number * len(roots) + piece_of[along.place], return_inverse=True)
    number, piece = np.divmod(keys, len(roots))
    share = sums(part, along.share)
    position = sums(part, along.share * np.add(route.x, route.y)[along.place]) / np.maximum(share, 1e-300)
    edge = couplings.node_edge[number]
    way = couplings.node_way[number]
    above = [
        (int(piece_of[route.parent[root]]), route.parent[root]) if route.parent[root] >= 0 else (-1, 0)
        for root in roots
    ]
    for i in np.flatnonzero(piece_of[edge] != piece).tolist():
        edge[i] = _way_out(int(piece[i]), int(piece_of[edge[i]]), above, roots)
        way[i] = 1.0
    return _Parts(number, piece, share, position, edge, way)


def ohm_as_lumped(route: Route, couplings: RouteCouplings, loads_ff: dict[int, float]) -> list[float]:
    """Resistances that give the route, whose couplings lie where they are, the Elmore delays of its SPEF.

    A plan needs both: the true load on each side of any cut, and the delays that it will be judged by. Each stretch
    between forks and pins gets one factor.
    """
    parent = route.parent
    ohm = route.resistance_ohm
    count = len(route.parent)
    roots = set(couplings.drivers)
    along = couplings.parts
    parts = _parts(route, couplings, np.array(pieces_by_node(route, couplings.drivers)))
    true_ff = sums(along.place, along.share * along.value_ff[along.number], count)
    written_ff = parts.share * along.value_ff[parts.number]
    # How much more of the coupling is written on each edge than lies there, and how much of that its resistor charges.
    surplus = (sums(parts.edge, written_ff, count) - true_ff).tolist()
    charged = (sums(parts.edge, written_ff * parts.way, count) - true_ff / 2).tolist()
    below = [loads_ff.get(node, 0.0) for node in range(count)]
    surplus_below = [0.0] * count
    branches = Counter(parent)
    pins = set(route.pins.values())
    chain = list(range(count))
    delay = [0.0] * count
    extra = [0.0] * count
    for node in range(count - 1, 0, -1):
        if node not in roots:
            above = parent[node]
            ff = route.capacitance_ff[node]
            delay[chain[node]] += ohm[node] * (below[node] + ff / 2)
            extra[chain[node]] += ohm[node] * (surplus_below[node] + charged[node])
            below[above] += below[node] + ff
            surplus_below[above] += surplus_below[node] + surplus[node]
            if branches[above] == 1 and above not in pins:
                chain[above] = chain[node]
    factors = np.clip(1 + np.array(extra) / np.maximum(delay, 1e-12), *LUMPING_RANGE)
    return list((factors[chain] * ohm).tolist())


def hang_couplings(
    route: Route, couplings: RouteCouplings, pieces: list[Parasitics], piece_of: Longs, ends: Floats
) -> None:
    """At first, the pieces' ground capacitance includes the couplings.

    `ends` has a row for each edge: the nodes of its resistor, and at what shares of that it starts and ends.
    """
    sizes = [len(piece.ground_ff) for piece in pieces]
    first = np.cumsum([0, *sizes])
    owner = np.repeat(np.arange(len(pieces)), sizes)
    nodes = ends[:, TOP : BOTTOM + 1].astype(np.int64) + first[piece_of, None]
    along = couplings.parts
    value_ff = couplings.parts.value_ff
    ground_ff = np.concatenate([piece.ground_ff for piece in pieces])
    piece_ff = sums(owner, ground_ff)
    edge = along.place
    ff = along.share * value_ff[along.number]
    lower_ff = ff * (ends[edge, START] + ends[edge, END]) / 2
    ground_ff -= sums(nodes[edge, TOP], ff - lower_ff, len(owner)) + sums(nodes[edge, BOTTOM], lower_ff, len(owner))

    number, piece, share, position, edge, way = _parts(route, couplings, piece_of)
    lower = ends[edge, START] + way * (ends[edge, END] - ends[edge, START])
    is_whole = np.minimum(lower, 1 - lower) * share * value_ff[number] <= LEAST_DIVIDED * piece_ff[piece]
    lower = np.where(is_whole, lower.round(), lower)

    order = np.lexsort((position, number))
    share = np.stack([share * (1 - lower), share * lower], axis=1)[order].ravel()
    number = np.repeat(number[order], 2)[share > 0]
    node = nodes[edge[order]].ravel()[share > 0]
    share = share[share > 0]
    passed = np.concatenate([[0.0], np.cumsum(share)])
    origin = passed[np.searchsorted(number, number)]
    piece = owner[node]
    columns = piece, node - first[piece], share * value_ff[number], number, passed[:-1] - origin, passed[1:] - origin
    for i, at, part_ff, capacitor, start, end in zip(*(column.tolist() for column in columns)):
        pieces[i].couplings.append((at, part_ff, capacitor))
        pieces[i].parts.append((start, end))
    for network, start, end in zip(pieces, first, first[1:]):
        network.ground_ff = np.maximum(ground_ff[start:end], 0.0).tolist()


def _way_out(piece: int, other: int, above: list[tuple[int, int]], roots: list[int]) -> int:
    """The route's node at which the way from `piece` to `other` leaves it. `above` has each one's feeder and input."""
    while other > piece:
        other, node = above[other]
        if other == piece:
            return node
    return roots[piece]
