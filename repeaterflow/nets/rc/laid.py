"""An extraction laid on the metal that it was made from, and carried over to any route made from that metal.

The old and the new route are both intervals on tracks, so one sort finds what they share, whatever the edit was.
"""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from repeaterflow.model.design import Floats
from repeaterflow.model.parasitics import Couplings, RouteCouplings
from repeaterflow.model.route import Route
from repeaterflow.nets.rc.spans import (
    FORM,
    HIGH,
    LINK,
    LOW,
    VIA,
    WHOLE,
    Longs,
    falling,
    nearest,
    overlaps,
    ranges,
    route_spans,
    sums,
)

NewMetal = Callable[[Longs], tuple[Floats, Floats]]  # ohms and fF for spans that no extraction has seen
RECENT_TILES = 100_000  # about 15 MB


@dataclass(frozen=True)
class LaidParasitics:
    tiles: Longs
    ohm: Floats  # by tile
    ground_ff: Floats
    couplings: Couplings  # on the tiles
    nodes: Longs  # by capacitor: a span of one unit, at the node that the SPEF has it on


class RecentNets:
    """The nets that were laid last. A net is planned, built and often built again, and laying it costs most of each."""

    def __init__(self) -> None:
        self._nets: OrderedDict[int, LaidParasitics] = OrderedDict()
        self._tiles = 0

    def get(self, net: int) -> LaidParasitics | None:
        return self._nets.get(net)

    def keep(self, net: int, laid: LaidParasitics) -> None:
        if old := self._nets.pop(net, None):
            self._tiles -= len(old.tiles)
        while self._tiles > RECENT_TILES:
            self._tiles -= len(self._nets.popitem(last=False)[1].tiles)
        self._nets[net] = laid
        self._tiles += len(laid.tiles)


def joined(nets: Sequence[LaidParasitics]) -> LaidParasitics:
    """Several nets as one. Their capacitors are numbered on, in this order."""
    if len(nets) == 1:
        return nets[0]
    first_tile = np.cumsum([0, *(len(net.tiles) for net in nets)])
    first_number = np.cumsum([0, *(len(net.couplings.value_ff) for net in nets)])
    couplings = Couplings(
        np.concatenate([net.couplings.value_ff for net in nets]),
        np.concatenate([net.couplings.number + first for net, first in zip(nets, first_number)]),
        np.concatenate([net.couplings.place + first for net, first in zip(nets, first_tile)]),
        np.concatenate([net.couplings.share for net in nets]),
    )
    return LaidParasitics(
        np.concatenate([net.tiles for net in nets]),
        np.concatenate([net.ohm for net in nets]),
        np.concatenate([net.ground_ff for net in nets]),
        couplings,
        np.concatenate([net.nodes for net in nets]),
    )


def carry(laid: LaidParasitics, route: Route, drivers: Sequence[int], new_metal: NewMetal) -> None:
    """Fills in the route's resistance, capacitance and couplings, by geometry alone.

    Metal that is still there keeps its values. The couplings of metal that went pass to the nearest new wire, so that
    the neighbours' totals hold. `drivers` are the nodes that start a net, and so have no edge.
    """
    spans = route_spans(route)
    count = len(route.parent)
    has_edge = np.ones(count, bool)
    has_edge[[*drivers, *route.undrawn]] = False
    edges = np.flatnonzero(has_edge)
    tiles = laid.tiles
    couplings = laid.couplings
    coupling_ff = sums(couplings.place, couplings.value_ff[couplings.number] * couplings.share, len(tiles))

    # The metal that stays, as pairs of a tile and an edge.
    tile, edge, length = overlaps(tiles, spans[edges])
    edge = edges[edge]
    share = length / (tiles[tile, HIGH] - tiles[tile, LOW])
    kept = sums(tile, share, len(tiles))
    share /= np.maximum(kept[tile], 1.0)  # where the route has two edges in one place
    ohm = sums(edge, laid.ohm[tile] * share, count)
    extracted_ff = sums(edge, laid.ground_ff[tile] * share, count) + sums(edge, coupling_ff[tile] * share, count)

    # The metal that is new.
    old_share = sums(edge, length, count) / (spans[:, HIGH] - spans[:, LOW])
    fresh = np.flatnonzero(has_edge & (old_share < WHOLE) & (spans[:, FORM] != LINK))
    new_ff = np.zeros(count)
    if len(fresh):
        fresh_ohm, fresh_ff = new_metal(spans[fresh])
        ohm[fresh] += fresh_ohm * (1 - old_share[fresh])
        new_ff[fresh] = fresh_ff * (1 - old_share[fresh])
    for node in route.undrawn:
        ohm[node] = route.resistance_ohm[node]
        new_ff[node] = route.capacitance_ff[node]

    # The metal that went.
    dropped_ff = np.zeros(count)
    if len(gone := np.flatnonzero(kept < WHOLE)):
        heirs = next(found for found in (fresh[spans[fresh, FORM] < VIA], fresh, edges) if len(found))
        heir = heirs[nearest(tiles[gone], spans[heirs])]
        lost = 1 - kept[gone]
        new_ff = np.maximum(new_ff, sums(heir, coupling_ff[gone] * lost, count))
        dropped_ff = sums(heir, laid.ground_ff[gone] * lost, count)
        ohm += sums(heir, np.where(tiles[gone, FORM] == LINK, laid.ohm[gone] * lost, 0.0), count)
        tile = np.concatenate([tile, gone])
        edge = np.concatenate([edge, heir])
        share = np.concatenate([share, lost])
    ff = extracted_ff + new_ff
    # No gain may rest on capacitance that only our found_spans estimate took away.
    if (missing_ff := laid.ground_ff.sum() + coupling_ff.sum() - ff.sum()) > 0 and dropped_ff.any():
        ff += dropped_ff * min(missing_ff / dropped_ff.sum(), 1.0)

    route.resistance_ohm = ohm.tolist()
    route.capacitance_ff = ff.tolist()
    estimated = np.flatnonzero(ff > extracted_ff)
    route.estimated_ff = dict(zip(estimated.tolist(), (ff - extracted_ff)[estimated].tolist()))
    route.couplings = None
    if len(laid.nodes):
        parts = _on_edges(couplings, tile, edge, share, count)
        route.couplings = RouteCouplings(parts, *_points(laid.nodes, route, spans, edges), list(drivers))


def _points(points: Longs, route: Route, spans: Longs, edges: Longs) -> tuple[Longs, Floats]:
    """The edge that each point is on or nearest to, and the share of the way along it."""
    point, found, _ = overlaps(points, spans[edges])
    edge = np.full(len(points), -1)
    edge[point] = edges[found]
    if len(off := np.flatnonzero(edge < 0)):
        edge[off] = edges[nearest(points[off], spans[edges])]
    found_spans = spans[edge]
    way = np.clip((points[:, LOW] + 0.5 - found_spans[:, LOW]) / (found_spans[:, HIGH] - found_spans[:, LOW]), 0.0, 1.0)
    return edge, np.where(falling(route, edge, found_spans), 1 - way, way)


def _on_edges(couplings: Couplings, tile: Longs, edge: Longs, share: Floats, edges: int) -> Couplings:
    order = np.argsort(tile, kind="stable")
    first = np.searchsorted(tile[order], couplings.place)
    part, step = ranges(np.searchsorted(tile[order], couplings.place, "right") - first)
    pair = order[first[part] + step]
    keys, merged = np.unique(couplings.number[part] * edges + edge[pair], return_inverse=True)
    return Couplings(couplings.value_ff, keys // edges, keys % edges, sums(merged, couplings.share[part] * share[pair]))
