"""A routed design with all that is needed to time its nets."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from repeaterflow.buffering.search import CellSet
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.spef.reader import Spef
from repeaterflow.model.change import Changes
from repeaterflow.model.design import KIND, NET, PORT, WIRE, X1, X2, Y1, Y2, Design, Floats, Pin
from repeaterflow.model.new_names import NET_NAME
from repeaterflow.model.parasitics import LayerRC, Parasitics
from repeaterflow.model.route import Route, UnusableNet
from repeaterflow.nets.connectivity import Connectivity
from repeaterflow.nets.pins import Pins
from repeaterflow.nets.places import with_places
from repeaterflow.nets.rc.by_layer import LayerTable, annotate, by_layer_of_walk, layer_table, length_um
from repeaterflow.nets.rc.couplings import NetFinder
from repeaterflow.nets.rc.extraction import Extraction, check_pins
from repeaterflow.nets.rc.laid import LaidParasitics, carry, joined
from repeaterflow.nets.rc.mutual import drop_mutual_couplings
from repeaterflow.nets.rc.neighbours import Neighbours
from repeaterflow.nets.rc.piece_couplings import ohm_as_lumped
from repeaterflow.nets.rc.reextraction import Reextraction
from repeaterflow.nets.stages import Signal, Stage, signal_of, stage_of_parasitics, stage_of_route
from repeaterflow.nets.trace import graph_of, trace_route, walk_if_tree
from repeaterflow.nets.trace_kernels import PARENT


@dataclass
class Circuit:
    """A *signal* is a net together with the nets behind repeaters that earlier runs put on it. Its *root* is the index
    of the net at its driver; in a design that this tool has not touched, every net is a root.
    """

    design: Design
    library: Library
    spef: Spef | None
    layer_rc: LayerRC
    cells: CellSet
    pins: Pins
    links: Connectivity
    _extractions: list[tuple[LayerRC, Extraction]] = field(default_factory=list, init=False, repr=False)
    _table: tuple[LayerRC, LayerTable] | None = field(default=None, init=False, repr=False)

    @cached_property
    def roots(self) -> list[int]:
        behind = set(self.links.behind.values())
        return [net for net in range(len(self.design.nets)) if net not in behind]

    @cached_property
    def net_length_um(self) -> Floats:
        wiring = self.design.wiring
        lengths = np.abs(wiring[:, X2] - wiring[:, X1]) + np.abs(wiring[:, Y2] - wiring[:, Y1])
        lengths = np.where(wiring[:, KIND] == WIRE, lengths, 0)
        return np.bincount(wiring[:, NET], lengths, len(self.design.nets)) / self.design.tech.dbu_per_um

    @cached_property
    def gate_of(self) -> dict[str, int]:
        """By cell name."""
        return {name: gate for gate, name in enumerate(self.cells.names)}

    @cached_property
    def old_repeaters(self) -> dict[str, int]:
        return {name: self.gate_of[self.design.instances.macro_of(name).name] for name, _ in self.links.behind}

    @cached_property
    def _feeder(self) -> dict[int, int]:
        behind = self.links.behind
        return {
            behind[pin]: at
            for at, net in enumerate(self.design.nets if behind else ())
            for pin in net.pins
            if pin in behind
        }

    def root_of(self, net: int) -> int:
        while net in self._feeder:
            net = self._feeder[net]
        return net

    def stages(self, root: int) -> list[int]:
        return self.links.stages(self.design, root)

    def name(self, root: int) -> str:
        """The name that the signal had before any run split it."""
        names = [self.design.nets[net].name for net in self.stages(root)]
        return names[0] if len(names) == 1 else next((name for name in names if not NET_NAME.fullmatch(name)), names[0])

    def driver(self, net: int) -> Pin:
        driver = self.links.driver[net]
        if driver is None:
            raise UnusableNet(self.links.obstacle[net])
        return driver

    def parasitics(self, net: int) -> Parasitics | None:
        """With its couplings taken to ground. None where there is no SPEF at all."""
        if self.spef is None:
            return None
        entry = self.design.nets[net]
        parasitics = self.spef.net(entry.name, couplings=False)
        check_pins(entry, parasitics)
        return parasitics

    @cached_property
    def neighbours(self) -> Neighbours:
        return Neighbours(self.design)

    @cached_property
    def finder(self) -> NetFinder:
        return NetFinder(self.design)

    def extraction(self, spef: Spef) -> Extraction:
        """Of the circuit's own SPEF, or another corner's."""
        for layer_rc, known in self._extractions:
            if known.spef is spef and layer_rc is self.layer_rc:
                return known
        extraction = Extraction(
            self.design, self.neighbours, spef, self.layer_rc, refit=spef is not self.spef, finder=self.finder
        )
        self._extractions.append((self.layer_rc, extraction))
        return extraction

    def route(self, net: int, pitch: int | None = None, *, extracted: bool = True) -> tuple[Route, list[int]]:
        """The net's route with its R and C; with a `pitch`, also the places for repeaters."""
        traced = trace_route(self.design, net, self.driver(net))
        route, places = (traced, []) if pitch is None else with_places(self.design, traced, pitch)
        if self.spef is None or not extracted:
            annotate(self.design, route, self.layer_rc)
        else:
            extraction = self.extraction(self.spef)
            carry(self._laid(extraction, net, traced), route, [0], extraction.new_metal(net))
        return route, places

    def edited(self, route: Route, nets: Sequence[int], drivers: Sequence[int], spef: Spef | None) -> Route:
        """`route` with its R, C and couplings in the corner of `spef`. It was made from the wiring of `nets`, by any
        edits, and its nodes `drivers` each start a net. Raises UnusableNet if `spef` does not belong to `nets`.
        """
        route = replace(route)
        if spef is None:
            annotate(self.design, route, self.layer_rc)
            return route
        extraction = self.extraction(spef)
        laid = joined([self._laid(extraction, net) for net in nets])
        carry(laid, route, drivers, extraction.new_metal(nets[0]))
        drop_mutual_couplings(route, extraction.mutual_couplings(nets))
        return route

    def reextracted(self, changes: Changes, spef: Spef) -> Changes:
        """For a timer or a SPEF file: with what the edits do to one another's wires and to their neighbours."""
        return self._reextraction.corrected(changes, spef)

    @cached_property
    def _reextraction(self) -> Reextraction:
        return Reextraction(self.design, self.extraction)

    def recently_laid(self, nets: Sequence[int]) -> dict[int, LaidParasitics]:
        """What `route` made of the SPEF for these nets. `keep_laid` spares another process the same work."""
        found = {net: self.extraction(self.spef).recent.get(net) for net in nets} if self.spef else {}
        return {net: laid for net, laid in found.items() if laid}

    def keep_laid(self, nets: dict[int, LaidParasitics]) -> None:
        for net, laid in nets.items():
            assert self.spef
            self.extraction(self.spef).recent.keep(net, laid)

    def _laid(self, extraction: Extraction, net: int, traced: Route | None = None) -> LaidParasitics:
        laid = extraction.recent.get(net)
        laid = laid or extraction.laid(net, traced or trace_route(self.design, net, self.driver(net)))
        extraction.recent.keep(net, laid)
        return laid

    def route_stage(self, route: Route) -> Stage:
        stage = stage_of_route(route, length_um(self.design, route))
        if route.couplings:
            known = self.design.instances.index
            pins = [(pin, node) for pin, node in route.pins.items() if node and (pin[0] == PORT or pin[0] in known)]
            loads_ff = {node: self.pins.facts(pin).load_ff for pin, node in pins}
            stage.edge_ohm = ohm_as_lumped(route, route.couplings, loads_ff)
        return stage

    def stage(self, net: int, *, extracted: bool = True) -> Stage:
        """The quickest way to a net's RC tree: straight from the SPEF where there is one."""
        parasitics = self.parasitics(net) if extracted else None
        if parasitics is not None:
            return stage_of_parasitics(parasitics, self.driver(net))
        graph, pins = graph_of(self.design, net, self.driver(net))
        if (walk := walk_if_tree(graph, pins)) is None:
            return self.route_stage(self.route(net, extracted=False)[0])
        if self._table is None or self._table[0] is not self.layer_rc:
            self._table = self.layer_rc, layer_table(self.design.tech, self.layer_rc)
        values = np.zeros((3, len(walk.nodes)))
        by_layer_of_walk(self._table[1], graph.element_array, walk.nodes, values)
        (ohm, ff, um), nodes = values.tolist(), walk.node_of[-len(pins) :].tolist()
        return Stage(walk.nodes[:, PARENT].tolist(), ohm, dict(zip(pins, nodes)), None, ff, um)

    def signal(self, root: int, stages: list[Stage], new_repeaters: dict[str, int] | None = None) -> Signal:
        repeaters = new_repeaters or {}
        if len(stages) > 1 and self.old_repeaters:
            inputs = (pin[0] for stage in stages for pin in stage.pins if pin in self.links.behind)
            repeaters = repeaters | {name: self.old_repeaters[name] for name in inputs}
        return signal_of(stages, self.driver(root), repeaters, self.pins)
