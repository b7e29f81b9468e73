"""Takes out the coupling between nets that a removed buffer has made one.

Both plates of such a capacitor are then the same conductor, so it holds no charge. Left in a SPEF, it would count twice
as load. Where a new repeater parts the plates again, the capacitor stays.
"""

from dataclasses import replace

import numpy as np

from repeaterflow.model.parasitics import Couplings
from repeaterflow.model.route import Route
from repeaterflow.nets.rc.piece_couplings import pieces_by_node
from repeaterflow.nets.rc.spans import Longs, sums

LEAST_SHARE = 1e-6  # less of a capacitor than this is an error of rounding
Interval = tuple[float, float]


def drop_mutual_couplings(route: Route, partners: dict[int, int]) -> None:
    """`partners` pairs the two nets' listings of each capacitor between them."""
    if route.couplings is None or not partners:
        return
    parts = route.couplings.parts
    piece = np.array(pieces_by_node(route, route.couplings.drivers))[parts.place]
    intervals = _intervals(route, parts, piece, partners)
    live = np.ones(len(piece))
    for (number, at), (start, end) in intervals.items():
        far_start, far_end = intervals.get((partners[number], at), (0.0, 0.0))
        shorted = min(end, far_end) - max(start, far_start)
        if shorted > 0:
            live[(parts.number == number) & (piece == at)] = 1 - shorted / (end - start)
    live[live < LEAST_SHARE] = 0.0

    dropped_ff = parts.value_ff[parts.number] * parts.share * (1 - live)
    edge_ff = np.array(route.capacitance_ff) - sums(parts.place, dropped_ff, len(route.parent))
    edge_ff = np.maximum(edge_ff, 0.0)
    route.estimated_ff = {
        node: ff * float(edge_ff[node]) / route.capacitance_ff[node] for node, ff in route.estimated_ff.items()
    }
    route.capacitance_ff = edge_ff.tolist()

    share = parts.share * live
    remaining = sums(parts.number, share, len(parts.value_ff))
    stays = share > 0
    numbers = parts.number[stays]
    parts = Couplings(parts.value_ff * remaining, numbers, parts.place[stays], share[stays] / remaining[numbers])
    route.couplings = replace(route.couplings, parts=parts) if len(numbers) else None


def _intervals(
    route: Route, parts: Couplings, piece: Longs, partners: dict[int, int]
) -> dict[tuple[int, int], Interval]:
    """By capacitor and piece: where that part lies on the scale of `Parasitics.parts`, which says what it faces."""
    shares: dict[tuple[int, int], float] = {}
    moments: dict[tuple[int, int], float] = {}
    for i in np.flatnonzero(np.isin(parts.number, list(partners)) & (parts.share > 0)).tolist():
        key = int(parts.number[i]), int(piece[i])
        edge = parts.place[i]
        shares[key] = shares.get(key, 0.0) + parts.share[i]
        moments[key] = moments.get(key, 0.0) + parts.share[i] * (route.x[edge] + route.y[edge])

    intervals = {}
    passed = dict.fromkeys(partners, 0.0)
    for key in sorted(shares, key=lambda key: (moments[key] / shares[key], key)):
        number = key[0]
        intervals[key] = passed[number], passed[number] + shares[key]
        passed[number] += shares[key]
    return intervals
