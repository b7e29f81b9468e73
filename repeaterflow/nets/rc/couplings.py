"""Where along its net each coupling capacitor lies.

An extractor may lump a long wire's coupling on one end, so a capacitor's node says only which resistors it is near.
The layout shows where the far net runs alongside. Each capacitor is shared among those places by their closeness, with
a strong preference for the ones beside its node. A few rounds of iterative proportional fitting then balance the
capacitors that share a far net. The time is that of the pairs of a capacitor and a place of its far net.
"""

import numpy as np

from repeaterflow.formats.spef.header import Header
from repeaterflow.model.design import Design, Floats
from repeaterflow.model.parasitics import Couplings
from repeaterflow.nets.rc.neighbours import Surroundings
from repeaterflow.nets.rc.spans import Longs, ranges, sums

UNSEEN = -1  # in place of a far net
ELSEWHERE = 0.002  # the weight of a place that is not beside the capacitor's node: resistors are only matched roughly
OTHER_END = 0.005
LEAST_ELSEWHERE = 0.15  # less than this share of a capacitor is not worth putting there
BALANCING_ROUNDS = 2
BALANCING_STEP = 3.0
MOST_PAIRS = 50_000  # of capacitors and places for one far net; so fine an extraction has its nodes in the right places


class NetFinder:
    """Tells which net a node of any corner's SPEF is on."""

    def __init__(self, design: Design) -> None:
        self._by_name = {net.name: number for number, net in enumerate(design.nets)}
        self._by_pin = {pin: number for number, net in enumerate(design.nets) for pin in net.pins}

    def nets_of(self, header: Header, nodes: list[str]) -> Longs:
        found: dict[str, int] = {}
        for token in set(nodes):
            owner, _, name = token.rpartition(header.delimiter)
            try:
                net = self._by_name.get(header.plain(owner)) if name.isdecimal() else None
                if net is None:
                    net = self._by_pin.get(header.pin(token, not owner), UNSEEN)
            except ValueError:  # a name that the file does not explain is on no net that we can see
                net = UNSEEN
            found[token] = net
        return np.array([found[token] for token in nodes], np.int64)


def locate(value_ff: Floats, node: Longs, far: Longs, seen: Surroundings, ends: Longs, tile_ff: Floats) -> Couplings:
    """The first three are by capacitor. `ends` has the two nodes of each tile's resistor, and `tile_ff` its estimate.

    A capacitor whose far net is not seen is spread over the wire beside its node.
    """
    number, tile, share = _alongside(value_ff, node, far, seen, ends)
    is_placed = np.zeros(len(node), bool)
    is_placed[number] = True
    rest = np.flatnonzero(~is_placed)
    order = np.argsort(ends.ravel(), kind="stable")
    first, last = (np.searchsorted(ends.ravel()[order], node[rest], side) for side in ("left", "right"))
    capacitor, step = ranges(np.where(value_ff[rest] > 0, last - first, 1))
    beside = order[first[capacitor] + step] // 2
    return Couplings(
        value_ff,
        np.concatenate([number, rest[capacitor]]),
        np.concatenate([tile, beside]),
        np.concatenate([share, _shares(capacitor, tile_ff[beside])]),
    )


def _alongside(
    value_ff: Floats, node: Longs, far: Longs, seen: Surroundings, ends: Longs
) -> tuple[Longs, Longs, Floats]:
    order = np.argsort(seen.net, kind="stable")
    nets = seen.net[order]
    tiles = seen.tile[order]
    strength = seen.strength[order]
    first = np.searchsorted(nets, far)
    counts = np.where(value_ff > 0, np.searchsorted(nets, far, "right") - first, 0)
    counts[sums(first, counts.astype(np.float64))[first] > MOST_PAIRS] = 0
    number, step = ranges(counts)
    group = first[number]  # stands for the far net
    place = group + step
    at_end = ends[tiles[place]] == node[number, None]
    even = _shares(number, strength[place])
    is_beside = at_end.any(axis=1)
    ff = value_ff[number]
    # Each place should get about its part of all that couples to its net. That shows whether the extractor put a
    # resistor's coupling on its upper node, its lower one or both, and settles two capacitors that share a wire.
    due_ff = sums(group, ff * even)[group] * even
    tried = [
        _shares(number, even * np.where(chosen, 1.0, np.where(is_beside, OTHER_END, ELSEWHERE)))
        for chosen in (is_beside, at_end[:, 1], at_end[:, 0])
    ]
    share = min(tried, key=lambda share: np.abs(sums(place, ff * (share - even))).sum())
    for _ in range(BALANCING_ROUNDS):
        factor = due_ff / np.maximum(sums(place, ff * share)[place], 1e-300)
        share = _shares(number, share * np.clip(factor, 1 / BALANCING_STEP, BALANCING_STEP))
    stays = is_beside | (sums(number, np.where(is_beside, 0.0, share))[number] >= LEAST_ELSEWHERE)
    return number[stays], tiles[place[stays]], _shares(number[stays], share[stays])


def _shares(owner: Longs, weight: Floats) -> Floats:
    return weight / sums(owner, weight)[owner]
