"""Signals made ready for the search, and its choices as edits."""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress

import numpy as np

from repeaterflow.buffering.search import Problem
from repeaterflow.buffering.stub_model import best_spacing_um, stub_model
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.editing.journal import Journal
from repeaterflow.editing.signals import families, signal_from
from repeaterflow.goals.build_history import BuildHistory
from repeaterflow.goals.selection import check_size
from repeaterflow.model.design import Floats, Ints
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import PlannedRepeater, Route, UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.pins import is_block
from repeaterflow.nets.port_diodes import ways_to_diodes
from repeaterflow.nets.rc.laid import LaidParasitics
from repeaterflow.nets.stages import Signal
from repeaterflow.placement.domains import ISLANDS_WOULD
from repeaterflow.placement.roofs import is_roofed
from repeaterflow.placement.rows import Flags, Longs, boxes_of, placed_where
from repeaterflow.placement.sites import Seat
from repeaterflow.placement.zones import FAULTS, NO_RAIL, NO_TAP, NOT_FED

PLACES_PER_SPACING = 8
PLACES_PER_NET = 24
PLACES_IN_RANGE = 4
NO_SITE = "there is no free site near its wire"
NO_LEGAL_SITE = "no repeater may stand near its wire"
PARTS_PORT_DIODE = "a repeater would part a port from its antenna diode"


@dataclass
class CandidateNet:
    """A signal with the places on its wire where a repeater may go."""

    root: int
    nets: list[int]
    routes: list[Route]
    signal: Signal
    places: Ints  # nodes of the signal's tree
    x: Ints  # by place
    y: Ints
    zones: Flags  # where its repeaters may stand
    history: BuildHistory = field(default_factory=BuildHistory)
    heed_fanout: bool = True
    laid: dict[int, LaidParasitics] = field(default_factory=dict)  # for the process that will build it

    def spot(self, choice: Ints, area_um2: Floats) -> tuple[int, int]:
        """Where the largest repeater of a choice is; `area_um2` is by cell."""
        place = int(np.argmax(area_um2[choice[self.places]]))
        return int(self.x[place]), int(self.y[place])


class Planner:
    def __init__(self, journal: Journal, settings: Settings) -> None:
        self.layout = journal.layout
        self.settings = settings
        self.circuit = self.layout.circuit
        self.sites = self.layout.sites
        self.cells = self.circuit.cells
        tech = self.circuit.design.tech
        self.margin = 0.0 if settings.goal == "delay" else settings.margin / 100
        macros = [tech.macros[name] for name in self.cells.names[: self.cells.usable]]
        self.seatable = np.array(list(map(self.layout.can_seat, macros)), bool)
        self.seatable_macros = list(compress(macros, self.seatable))
        self.cell_widths = np.array([macro.width for macro in macros], np.int32)
        self._widths, self._width_of = np.unique(self.cell_widths, return_inverse=True)
        self._um = 1 / tech.dbu_per_um
        self._stubs = stub_model(tech, self.circuit.layer_rc, self.sites.row_height * self._um / 2)
        self._spacing_um = best_spacing_um(self.cells, self._stubs)
        self.screen_seats()

    @property
    def why_no_cells(self) -> str:
        """Empty where some repeater cell can be used."""
        if self.seatable.any():
            return ""
        if not self.sites.design.rows and not self.settings.islands:
            return f"no repeater cell may be used: the DEF has no ROW to place one in; {ISLANDS_WOULD}"
        if self.cells.usable:
            return "no repeater cell may be used: none has the site, implants and supply pins of the rows' cells"
        return "no repeater cell may be used: no buffer or inverter is allowed and has the same pins in LEF and Liberty"

    def why_no_site(self, root: int) -> str:
        """For a signal with no free site near any of its places."""
        # In a block of standard cells an island would find no room either.
        hint = "" if self.settings.islands or not len(self.macro_boxes) else f"; {ISLANDS_WOULD}"
        return self.layout.islands.lacking.get(root) or NO_SITE + hint

    @cached_property
    def macro_boxes(self) -> Longs:
        instances = self.circuit.design.instances
        is_macro = [is_block(master) and not master.is_physical_only for master in instances.masters]
        return boxes_of(instances, placed_where(instances, is_macro))

    def screen_seats(self) -> None:
        """Cells for which few seats are left may stand further from the wire."""
        self.layout.screen_seats(map(self._repeater, np.flatnonzero(self.seatable).tolist()))

    def middling_repeater(self) -> PlannedRepeater:
        """By its width. There must be one."""
        cells = sorted(np.flatnonzero(self.seatable).tolist(), key=self.cell_widths.item)
        return self._repeater(cells[len(cells) // 2])

    def free_area_um2(self) -> float:
        """Of the gaps that are wide enough for some repeater."""
        return self.sites.free_area(int(self._widths[self._width_of[self.seatable]].min())) * self._um**2

    def candidate(self, root: int) -> CandidateNet:
        """The signal as the journal has it now. Raises UnusableNet."""
        circuit = self.circuit
        netlist = self.layout.netlist
        nets = families(self.layout, root)
        check_size(sum(len(circuit.design.nets[net].pins) - 1 for net in nets))
        for net in nets:
            if obstacle := netlist and netlist.obstacle(circuit.design.nets[net]):
                raise UnusableNet(obstacle)
        pitch = self._pitch(root, nets)
        routes, places = zip(*(self.layout.route(net, pitch) for net in nets))
        signal = signal_from(self.layout, root, list(map(circuit.route_stage, routes)))
        signal.tree.max_length_um = self.settings.max_length or np.inf
        spots = [(start + n, r.x[n], r.y[n]) for start, r, nodes in zip(signal.offsets, routes, places) for n in nodes]
        if not spots and any(is_roofed(self.layout.roofs, route) for route in routes):
            raise UnusableNet(f"{NO_LEGAL_SITE}: routing blockages lie between it and the rows")
        if not spots and (ways := ways_to_diodes(routes[0], [0], self.layout.is_diode)):
            raise UnusableNet(f"{PARTS_PORT_DIODE}: {ways[0].port[1]}; with --resize, the port may get another diode")
        nodes, x, y = np.array(spots, np.int32).reshape(-1, 3).T.copy()
        zones = self._zones(nets, x, y)
        return CandidateNet(root, nets, list(routes), signal, nodes, x, y, zones, laid=circuit.recently_laid(nets))

    def _pitch(self, root: int, nets: list[int]) -> int:
        """The most wire between two places."""
        circuit = self.circuit
        max_length_um = self.settings.max_length or np.inf
        pitch_um = min(self._spacing_um, max_length_um) / PLACES_PER_SPACING
        pitch_um = min(pitch_um, sum(circuit.net_length_um[nets]) / PLACES_PER_NET)
        if circuit.pins.is_of_block(driver := circuit.driver(root)):  # it may bear only a short stretch of wire
            in_range_um = circuit.pins.table_end_ff(driver) / max(self._stubs.ff_per_um, 1e-9)
            pitch_um = min(pitch_um, max(in_range_um / PLACES_IN_RANGE, pitch_um / PLACES_IN_RANGE))
        return max(int(pitch_um * circuit.design.tech.dbu_per_um), 2 * self.sites.row_height, 1)

    def problem(self, net: CandidateNet, *, only_wired: bool = False) -> Problem:
        """With the sites that are free now."""
        stub_um = self.sites.distances(net.x, net.y, self._widths, net.zones)[:, self._width_of] * self._um
        stub_um[:, ~self.seatable] = np.inf
        stub_um[net.history.ruled_out(net.places, self.cell_widths, only_wired=only_wired)] = np.inf
        stub_um = np.ascontiguousarray(stub_um, float)
        return Problem(
            net.signal.tree, self.cells, net.places, stub_um, self._stubs, self.margin, heed_fanout=net.heed_fanout
        )

    def is_stale(self, net: CandidateNet, choice: Ints, planned_stub_um: float) -> bool:
        """Whether a place of the choice has since failed, or other nets have taken the sites that it was made for."""
        nodes = np.flatnonzero(choice != NO_GATE)
        if not net.history.failed.isdisjoint(nodes.tolist()):
            return True
        places = np.searchsorted(net.places, nodes)
        distances = self.sites.distances(net.x[places], net.y[places], self._widths, net.zones)
        stub = distances[np.arange(len(nodes)), self._width_of[choice[nodes]]].sum() - 2 * self.sites.row_height
        return bool(stub * self._um > planned_stub_um)

    def unseated(self, net: CandidateNet, choice: Ints) -> list[int]:
        """The nodes whose cells find no seat once those before them have one; the search offers each seat to all."""
        sites = self.sites
        nodes = np.flatnonzero(choice != NO_GATE).tolist()
        if len(nodes) < 2:
            return []
        taken: list[Seat] = []
        left = []
        for node, place in zip(nodes, np.searchsorted(net.places, nodes)):
            width = self.cell_widths.item(choice[node])
            screened = sites.open_seats.get(width)
            near = sites.seats_near(net.x.item(place), net.y.item(place), width, net.zones)
            seats = (
                sites.seat(row, first, width) for row, first in near if screened is None or first in screened[:, 0]
            )
            if seat := next(filter(self.layout.fillers.allows, seats), None):
                sites.take(seat)
                taken.append(seat)
            else:
                left.append(node)
        for seat in taken:
            sites.release(seat)
        return left

    def edits(self, net: CandidateNet, choice: Ints) -> list[InsertRepeaters]:
        self.circuit.keep_laid(net.laid)
        by_stage: dict[int, list[PlannedRepeater]] = {}
        for node in np.flatnonzero(choice != NO_GATE).tolist():
            stage = bisect_right(net.signal.offsets, node) - 1
            repeaters = by_stage.setdefault(stage, [])
            name = self.layout.fresh_repeater_names(net.nets[stage], len(repeaters) + 1)[-1]
            repeaters.append(self._repeater(choice[node], node - net.signal.offsets[stage], name))
        makes_room = self.settings.goal == "delay"
        return [
            InsertRepeaters(net.nets[stage], net.routes[stage], tuple(repeaters), net.zones, makes_room=makes_room)
            for stage, repeaters in by_stage.items()
        ]

    def _repeater(self, cell: int, node: int = 0, name: str = "") -> PlannedRepeater:
        liberty = self.circuit.library.cell(self.cells.names[cell])
        assert liberty and liberty.repeater
        return PlannedRepeater(node, liberty.name, *liberty.repeater[:2], name)

    def _zones(self, nets: list[int], x: Ints, y: Ints) -> Flags:
        """Raises UnusableNet if the signal's repeaters may stand nowhere near its wire."""
        sites = self.sites
        design = self.circuit.design
        may_get_islands = self.settings.islands and not sites.zones.is_blind
        if not sites.zones.live.any() and not may_get_islands:
            fault = sites.zones_lacking(x, y, sites.zones.live)
            raise UnusableNet(f"{NO_LEGAL_SITE}: the rows {fault or sites.zones.main_fault}; {ISLANDS_WOULD}")
        driver = self.circuit.driver(nets[0])
        pins = [pin for net in nets for pin in design.nets[net].pins]
        zones, needs = self.layout.domains.zones_for(driver, pins)
        if not may_get_islands and not sites.zones.is_all(zones) and (fault := sites.zones_lacking(x, y, zones)):
            reason = f"{NO_LEGAL_SITE}: the rows there {fault}"
            if needs:
                reason += f"; it needs sites {needs}"
            if fault in (FAULTS[NO_RAIL], FAULTS[NOT_FED], FAULTS[NO_TAP]):
                reason += f"; {ISLANDS_WOULD}"
            raise UnusableNet(reason)
        return zones
