"""A SPEF together with the layout that it was extracted from."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from repeaterflow.formats.spef.joined import mutual_couplings
from repeaterflow.formats.spef.reader import Spef
from repeaterflow.model import design as d
from repeaterflow.model.design import Design, Floats, Net
from repeaterflow.model.parasitics import LayerRC, Parasitics
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.nets.rc.by_layer import by_layer
from repeaterflow.nets.rc.couplings import NetFinder, locate
from repeaterflow.nets.rc.laid import LaidParasitics, NewMetal, RecentNets
from repeaterflow.nets.rc.layer_values import calibrated
from repeaterflow.nets.rc.neighbours import Neighbours
from repeaterflow.nets.rc.spans import (
    FORM,
    HIGH,
    LAYER,
    LOW,
    VIA,
    WIDTH,
    Longs,
    falling,
    route_spans,
    spans_of,
    sums,
    tiled,
)
from repeaterflow.nets.rc.stretches import stretches_of
from repeaterflow.nets.rc.wire_model import fitted_model
from repeaterflow.nets.wire_graph import pin_name

STALE_SPEF = "its SPEF does not match the DEF"
FITTED_NETS = 400
LEANS = np.array([0.5, 0.01, 0.15, 0.3, 0.7, 0.85, 0.99])  # the share of a resistor's capacitance on its lower node
CLEAR_LEAN = 0.7  # of the misfit with halves
TINY_FF = 1e-9  # the weight of a tile with no metal, so that every node's capacitance finds a place


def check_pins(net: Net, parasitics: Parasitics | None) -> None:
    if parasitics is None:
        raise UnusableNet(f"{STALE_SPEF}: the SPEF lacks this net")
    if differing := parasitics.pins.keys() ^ set(net.pins):
        raise UnusableNet(f"{STALE_SPEF}: only one of them has the pin {pin_name(min(differing))}")


class Extraction:
    def __init__(
        self,
        design: Design,
        neighbours: Neighbours,
        spef: Spef,
        layer_rc: LayerRC,
        *,
        refit: bool,
        finder: NetFinder | None = None,
    ) -> None:
        """With `refit`, `layer_rc` is of another corner, and only the start for this one's resistances."""
        self.design = design
        self.neighbours = neighbours
        self.spef = spef
        self.finder = finder or NetFinder(design)
        self.recent = RecentNets()
        self._mutual: dict[tuple[int, ...], dict[int, int]] = {}
        self._unshorted_ff: dict[tuple[int, ...], float] = {}
        sample = _sample(design, spef)
        nets = np.array(list(sample), np.int64)
        ground_ff = np.array([sum(net.ground_ff) for net in sample.values()])
        coupling_ff = np.array([sum([ff for _, ff, _ in net.couplings]) for net in sample.values()], np.float64)
        if refit and sample:
            total_ohm = [sum([ohm for _, _, ohm in net.resistors]) for net in sample.values()]
            layer_rc = calibrated(design, layer_rc, nets, total_ohm, ground_ff + coupling_ff)
        self.layer_rc = layer_rc
        layers = design.tech.layers
        rows = np.concatenate([design.wiring[:0], *map(design.wiring_of, sample)])
        tiles, row, _ = tiled(spans_of(rows), neighbours.pitch)
        net = rows[row, d.NET].astype(np.int64)
        exposure_um = neighbours.around(tiles, net).exposure_um
        self.model = fitted_model(
            len(layers), np.searchsorted(nets, net), tiles[:, LAYER], exposure_um, ground_ff, coupling_ff
        )
        wires = [layer_rc.wires.get(layer.name) for layer in layers]
        square_ohm = [wire.resistance_ohm_per_um * layer.width if wire else 0.0 for wire, layer in zip(wires, layers)]
        self._square_ohm = np.array(square_ohm) / design.tech.dbu_per_um
        self._via_ohm = np.array([*(layer_rc.via_ohm.get(layer.name, 0.0) for layer in layers[1:]), 0.0])

    def laid(self, net: int, route: Route) -> LaidParasitics:
        """The net's values on `route`, its wiring as it was read. Raises UnusableNet if the two do not match."""
        entry = self.design.nets[net]
        if entry.name not in self.spef.names:
            check_pins(entry, None)
        text = self.spef.net_text(entry.name)
        parasitics = text.parasitics
        check_pins(entry, parasitics)
        stretches, hosts = stretches_of(route, by_layer(self.design, route, self.layer_rc)[0], parasitics)
        table = np.array(stretches)
        host = np.array(hosts)
        edge = table[:, 0].astype(np.int64)
        spans = route_spans(route)[edge]
        falls = falling(route, edge, spans)
        tiles, stretch, share = tiled(_parts(spans, falls, table[:, 1], table[:, 2]), self.neighbours.pitch)
        seen = self.neighbours.around(tiles, np.full(len(tiles), net))
        ends = table[stretch, 4:].astype(np.int64)
        # An edge has its capacitance once, however many resistors were laid on it.
        part = table[:, 2] - table[:, 1]
        counted = np.where(tiles[:, FORM] < VIA, 1.0, part[stretch]) / np.maximum(sums(edge, part), 1.0)[edge[stretch]]

        # A node's ground capacitance goes to the resistors around it, by what the model expects of each tile.
        weight = self.model.ground_ff(tiles[:, LAYER], seen.exposure_um) * counted + TINY_FF
        ground_ff = _spread(sums(host, np.array(parasitics.ground_ff), len(host)), ends, weight)

        listed = np.array(parasitics.couplings, np.float64).reshape(-1, 3)
        far = self.finder.nets_of(self.spef.header, [far for _, far, _ in text.coupled])
        node = host[listed[:, 0].astype(np.int64)]
        couplings = locate(listed[:, 1], node, far, seen, ends, weight)
        # A node lies where the last stretch of the resistor to it ends; the driver, where the first of all starts.
        last = {s.lower: i for i, s in enumerate(stretches) if s.lower != s.upper}
        at = np.array([last.get(one, -1) for one in node.tolist()], np.int64)
        way = table[at, 2] * (at >= 0)
        at = np.maximum(at, 0)
        return LaidParasitics(
            tiles, table[stretch, 3] * share, ground_ff, couplings, _parts(spans[at], falls[at], way, way)
        )

    def mutual_couplings(self, nets: Sequence[int]) -> dict[int, int]:
        """The capacitors between two of the nets, each with the other net's number for it."""
        key = tuple(nets)
        if len(key) > 1 and key not in self._mutual:
            self._mutual[key] = mutual_couplings([self.spef.net_text(self.design.nets[net].name) for net in key])
        return self._mutual.get(key, {})

    def unshorted_ff(self, nets: tuple[int, ...]) -> float:
        """The nets' extracted capacitance, less their coupling to one another."""
        if nets not in self._unshorted_ff:
            networks = [self.network(net) for net in nets]
            coupling_ff = [ff for network in networks for _, ff, _ in network.couplings]
            ground_ff = sum([sum(network.ground_ff) for network in networks])
            mutual_ff = sum([coupling_ff[number] for number in self.mutual_couplings(nets)])
            self._unshorted_ff[nets] = ground_ff + sum(coupling_ff) - mutual_ff
        return self._unshorted_ff[nets]

    def network(self, net: int) -> Parasitics:
        return self.spef.net_text(self.design.nets[net].name).parasitics

    def new_metal(self, net: int) -> NewMetal:
        return partial(self._new_metal, net)

    def _new_metal(self, net: int, spans: Longs) -> tuple[Floats, Floats]:
        tiles, span, _ = tiled(spans, self.neighbours.pitch)
        exposure_um = self.neighbours.around(tiles, np.full(len(tiles), net)).exposure_um
        layer = spans[:, LAYER]
        squares = (spans[:, HIGH] - spans[:, LOW]) / np.maximum(spans[:, WIDTH], 1)
        ohm = np.where(spans[:, FORM] == VIA, self._via_ohm[layer], self._square_ohm[layer] * squares)
        return ohm, sums(span, self.model.total_ff(tiles[:, LAYER], exposure_um), len(spans))


def _sample(design: Design, spef: Spef) -> dict[int, Parasitics]:
    """Nets from all over the design, rising."""
    routed = np.flatnonzero(np.diff(design.wiring_start))
    sample = {}
    for net in routed[:: len(routed) // FITTED_NETS + 1].tolist():
        parasitics = spef.net(design.nets[net].name)
        if parasitics and parasitics.pins.keys() == set(design.nets[net].pins):
            sample[net] = parasitics
    return sample


def _spread(node_ff: Floats, ends: Longs, weight: Floats) -> Floats:
    """By tile. Most extractors halve a resistor's capacitance between its nodes; some lean to one of them."""
    upper, lower = (sums(column, weight, len(node_ff)) for column in ends.T)
    scale = node_ff.sum() / weight.sum()
    misfits = np.abs(scale * (upper + (lower - upper) * LEANS[:, None]) - node_ff).sum(axis=1)
    lean = LEANS[np.argmin(misfits)] if misfits.min() < CLEAR_LEAN * misfits[0] else LEANS[0]
    density = node_ff / np.maximum(upper + (lower - upper) * lean, 1e-300)
    return np.asarray(weight * ((1 - lean) * density[ends[:, 0]] + lean * density[ends[:, 1]]))


def _parts(edges: Longs, falls: NDArray[np.bool_], start: Floats, end: Floats) -> Longs:
    """The spans from `start` to `end` of the edges, which are shares of the way from the parent."""
    spans = edges.copy()
    length = spans[:, HIGH] - spans[:, LOW]
    low = np.clip(np.rint(np.where(falls, 1 - end, start) * length), 0, length - 1)
    spans[:, HIGH] = spans[:, LOW] + np.clip(np.rint(np.where(falls, 1 - start, end) * length), low + 1, length)
    spans[:, LOW] += low.astype(np.int64)
    return spans
