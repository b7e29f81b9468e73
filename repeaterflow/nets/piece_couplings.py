"""Puts a net's coupling capacitors on the pieces that it was split into.

The layout decides how much of a capacitor each piece gets. Within a piece, the part stays as near as it can to the node
that the extractor chose. One that lumps coupling downstream will do so again on the new layout, and did so on the nets
that we leave alone; spreading it here would show a gain that sign-off never sees.
"""

import numpy as np

from repeaterflow.model.design import Floats
from repeaterflow.model.parasitics import Parasitics, RouteCouplings
from repeaterflow.model.route import Route
from repeaterflow.nets.spans import Longs, sums

# A part that falls between two nodes is divided, unless one of them would get less than this share of the piece's fF.
LEAST_DIVIDED = 0.01
TOP, BOTTOM, START, END = range(4)


def hang_couplings(
    route: Route, couplings: RouteCouplings, roots: list[int], pieces: list[Parasitics], piece_of: Longs, ends: Floats
) -> None:
    """At first, the pieces' ground capacitance includes the couplings.

    `ends` has a row for each edge: the nodes of its resistor, and at what shares of that it starts and ends.
    """
    sizes = [len(piece.ground_ff) for piece in pieces]
    first, owner = np.cumsum([0, *sizes]), np.repeat(np.arange(len(pieces)), sizes)
    nodes = ends[:, TOP : BOTTOM + 1].astype(np.int64) + first[piece_of, None]
    along, value_ff = couplings.parts, couplings.parts.value_ff
    ground_ff = np.concatenate([piece.ground_ff for piece in pieces])
    piece_ff, edge, ff = sums(owner, ground_ff), along.place, along.share * value_ff[along.number]
    lower_ff = ff * (ends[edge, START] + ends[edge, END]) / 2
    ground_ff -= sums(nodes[edge, TOP], ff - lower_ff, len(owner)) + sums(nodes[edge, BOTTOM], lower_ff, len(owner))

    keys, part = np.unique(along.number * len(pieces) + piece_of[edge], return_inverse=True)
    number, piece = np.divmod(keys, len(pieces))
    share = sums(part, along.share)
    position = sums(part, along.share * np.add(route.x, route.y)[edge]) / np.maximum(share, 1e-300)
    edge, way = couplings.node_edge[number], couplings.node_way[number]
    above = [(int(piece_of[route.parent[root]]), route.parent[root]) if root else (-1, 0) for root in roots]
    for i in np.flatnonzero(piece_of[edge] != piece).tolist():
        edge[i], way[i] = _way_out(int(piece[i]), int(piece_of[edge[i]]), above, roots), 1.0
    lower = ends[edge, START] + way * (ends[edge, END] - ends[edge, START])
    is_whole = np.minimum(lower, 1 - lower) * share * value_ff[number] <= LEAST_DIVIDED * piece_ff[piece]
    lower = np.where(is_whole, lower.round(), lower)

    order = np.lexsort((position, number))
    share = np.stack([share * (1 - lower), share * lower], axis=1)[order].ravel()
    number, node, share = (
        np.repeat(number[order], 2)[share > 0],
        nodes[edge[order]].ravel()[share > 0],
        share[share > 0],
    )
    passed = np.concatenate([[0.0], np.cumsum(share)])
    origin, piece = passed[np.searchsorted(number, number)], owner[node]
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
