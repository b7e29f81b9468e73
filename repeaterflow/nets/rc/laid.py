"""An extraction laid on the metal that it was made from, and carried over to any route made from that metal."""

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
    Longs,
    falling,
    nearest,
    overlaps,
    ranges,
    route_spans,
    sums,
)

NewMetal = Callable[[Longs], tuple[Floats, Floats]]  # ohms and fF for spans that no extraction has seen
WHOLE = 1 - 1e-9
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
    each = [net.couplings for net in nets]
    first_tile = np.cumsum([0, *(len(net.tiles) for net in nets)])
    first_number = np.cumsum([0, *(len(own.value_ff) for own in each)])
    couplings = Couplings(
        np.concatenate([own.value_ff for own in each]),
        np.concatenate([own.number + first for own, first in zip(each, first_number)]),
        np.concatenate([own.place + first for own, first in zip(each, first_tile)]),
        np.concatenate([own.share for own in each]),
    )
    tiles, ohm, ground_ff, nodes = map(np.concatenate, zip(*((n.tiles, n.ohm, n.ground_ff, n.nodes) for n in nets)))
    return LaidParasitics(tiles, ohm, ground_ff, couplings, nodes)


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
    tile, edge, length = overlaps(tiles, spans[edges])
    edge = edges[edge]
    share = length / (tiles[tile, HIGH] - tiles[tile, LOW])
    kept = sums(tile, share, len(tiles))
    share /= np.maximum(kept[tile], 1.0)  # where the route has two edges in one place
    ohm = sums(edge, laid.ohm[tile] * share, count)
    ff = sums(edge, laid.ground_ff[tile] * share, count)

    old = sums(edge, length, count) / (spans[:, HIGH] - spans[:, LOW])
    fresh = np.flatnonzero(has_edge & (old < WHOLE) & (spans[:, FORM] != LINK))
    new_ff = np.zeros(count)
    if len(fresh):
        fresh_ohm, fresh_ff = new_metal(spans[fresh])
        ohm[fresh] += fresh_ohm * (1 - old[fresh])
        new_ff[fresh] = fresh_ff * (1 - old[fresh])
    for node in route.undrawn:
        ohm[node] = route.resistance_ohm[node]
        new_ff[node] = route.capacitance_ff[node]

    couplings = laid.couplings
    dropped_ff = np.zeros(count)
    tile_coupling_ff = sums(couplings.place, couplings.value_ff[couplings.number] * couplings.share, len(tiles))
    ff += sums(edge, tile_coupling_ff[tile] * share, count)
    if len(gone := np.flatnonzero(kept < WHOLE)):
        heirs = next(found for found in (fresh[spans[fresh, FORM] < VIA], fresh, edges) if len(found))
        heir = heirs[nearest(tiles[gone], spans[heirs])]
        lost = 1 - kept[gone]
        new_ff = np.maximum(new_ff, sums(heir, tile_coupling_ff[gone] * lost, count))
        dropped_ff = sums(heir, laid.ground_ff[gone] * lost, count)
        ohm += sums(heir, laid.ohm[gone] * lost * (tiles[gone, FORM] == LINK), count)
        tile = np.concatenate([tile, gone])
        edge = np.concatenate([edge, heir])
        share = np.concatenate([share, lost])
    ff += new_ff
    # No gain may rest on capacitance that only our own estimate took away.
    if (missing_ff := laid.ground_ff.sum() + tile_coupling_ff.sum() - ff.sum()) > 0 and dropped_ff.any():
        ff += dropped_ff * min(missing_ff / dropped_ff.sum(), 1.0)
    route.resistance_ohm = ohm.tolist()
    route.capacitance_ff = ff.tolist()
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
    own = spans[edge]
    way = np.clip((points[:, LOW] + 0.5 - own[:, LOW]) / (own[:, HIGH] - own[:, LOW]), 0.0, 1.0)
    return edge, np.where(falling(route, edge, own), 1 - way, way)


def _on_edges(couplings: Couplings, tile: Longs, edge: Longs, share: Floats, edges: int) -> Couplings:
    order = np.argsort(tile, kind="stable")
    first = np.searchsorted(tile[order], couplings.place)
    part, step = ranges(np.searchsorted(tile[order], couplings.place, "right") - first)
    pair = order[first[part] + step]
    keys, merged = np.unique(couplings.number[part] * edges + edge[pair], return_inverse=True)
    return Couplings(couplings.value_ff, keys // edges, keys % edges, sums(merged, couplings.share[part] * share[pair]))
