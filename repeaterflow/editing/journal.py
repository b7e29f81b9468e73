"""Builds planned repeaters into the design, and takes them out again."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from repeaterflow.buffering.search import Problem
from repeaterflow.buffering.stand_ins import similar_cells, stand_ins
from repeaterflow.buffering.stub_model import best_spacing_um, stub_model
from repeaterflow.delay.gates import INVERTS
from repeaterflow.editing.layout import Layout
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.goals.candidates import BufferedSignal, CandidateNet
from repeaterflow.goals.net_entry import timed
from repeaterflow.goals.selection import check_size
from repeaterflow.model.change import Changes, NetChange, NewCell
from repeaterflow.model.design import PORT, Ints
from repeaterflow.model.rc_tree import NO_GATE
from repeaterflow.model.route import EditedNet, PlacedRepeater, PlannedRepeater, Refusal, Route, UnusableNet
from repeaterflow.model.settings import Settings
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.split import split
from repeaterflow.nets.stages import Signal, Stage, stage_of_parasitics
from repeaterflow.placement.domains import Domains
from repeaterflow.placement.regions import OUTSIDE
from repeaterflow.placement.rows import Flags

PLACES_PER_SPACING = 8
PLACES_PER_NET = 24
NO_LEGAL_SITE = "no repeater may stand near its wire"


class Journal:
    def __init__(
        self,
        circuit: Circuit,
        netlist: Netlist | None,
        settings: Settings,
        router_ready: Callable[[], object] = lambda: None,
    ) -> None:
        self.router_ready = router_ready
        self.circuit, self.netlist, self.settings = circuit, netlist, settings
        self.design, self.cells = circuit.design, circuit.cells
        self.layout = Layout(circuit.design, circuit.layer_rc, settings.route)
        self.domains = Domains(self.layout.sites.zones, circuit.pins, netlist)
        self.results: dict[int, BufferedSignal] = {}
        self.area_um2 = 0.0
        self.margin = 0.0 if settings.goal == "delay" else settings.margin / 100
        usable = self.cells.names[: self.cells.usable]
        self._seatable = np.array([self.layout.can_seat(name) for name in usable], bool)
        self.screen_seats()
        widths = np.array([self.design.tech.macros[name].width for name in usable], np.int32)
        self._widths, self._width_of = np.unique(widths, return_inverse=True)
        self._net_names = (
            {net.name for net in self.design.nets} | set(self.design.special_names) | set(self.design.ports)
        )
        self.reach_um = self.layout.row_height / self.design.tech.dbu_per_um / 2  # from a cell's edge to its pins
        self._stubs = stub_model(self.design.tech, circuit.layer_rc, self.reach_um)
        self._similar = similar_cells(self.cells, self._seatable)
        self._spacing_um = best_spacing_um(self.cells, self._stubs)

    @property
    def has_cells(self) -> bool:
        return bool(self._seatable.any())

    @property
    def why_no_cells(self) -> str:
        if not self.design.rows:
            return "no repeater cell may be used: the DEF has no ROW to place one in"
        if self.cells.usable:
            return "no repeater cell may be used: none has the site, implants and supply pins of the rows' cells"
        return "no repeater cell may be used: no buffer or inverter is allowed and has the same pins in LEF and Liberty"

    @property
    def warnings(self) -> list[str]:
        return self.domains.warnings

    @property
    def area_left_um2(self) -> float:
        return np.inf if self.settings.max_area is None else self.settings.max_area - self.area_um2 + 1e-9

    def screen_seats(self) -> None:
        """Cells for which few seats are left may stand further from the wire."""
        self.layout.screen_seats([self._wanted(cell) for cell in np.flatnonzero(self._seatable).tolist()])

    def free_area_um2(self) -> float:
        """Of the gaps that are wide enough for some repeater."""
        narrowest = int(self._widths[self._width_of[self._seatable]].min())
        return self.layout.sites.free_area(narrowest) / self.design.tech.dbu_per_um**2

    def _spend(self, area_um2: float) -> None:
        self.area_um2 = round(self.area_um2 + area_um2, 10)  # so that undoing leaves no trace in the last digits

    def job(self, root: int) -> CandidateNet:
        """Raises UnusableNet."""
        circuit, nets = self.circuit, self.circuit.stages(root)
        check_size(sum(len(self.design.nets[net].pins) - 1 for net in nets))
        for net in nets if self.netlist else ():
            if obstacle := self.netlist and self.netlist.obstacle(self.design.nets[net]):
                raise UnusableNet(obstacle)
        pitch_um = min(self._spacing_um / PLACES_PER_SPACING, sum(circuit.net_length_um[nets]) / PLACES_PER_NET)
        pitch_um = min(pitch_um, (self.settings.max_length or np.inf) / PLACES_PER_SPACING)
        pitch = max(int(pitch_um * self.design.tech.dbu_per_um), 2 * self.layout.row_height, 1)
        routes, places = zip(*(circuit.route(net, pitch) for net in nets))
        signal = circuit.signal(root, [circuit.route_stage(route) for route in routes])
        signal.tree.max_length_um = self.settings.max_length or np.inf
        spots = [(start + n, r.x[n], r.y[n]) for start, r, nodes in zip(signal.offsets, routes, places) for n in nodes]
        nodes, x, y = np.array(spots, np.int32).reshape(-1, 3).T.copy()
        return CandidateNet(root, nets, list(routes), signal, nodes, x, y, self._zones(nets, x, y))

    def _zones(self, nets: list[int], x: Ints, y: Ints) -> Flags:
        """Where the signal's repeaters may stand. Raises UnusableNet if that is nowhere near its wire."""
        sites = self.layout.sites
        if not sites.zones.live.any():
            fault = sites.zones_lacking(x, y, sites.zones.live)
            raise UnusableNet(f"{NO_LEGAL_SITE}: the rows {fault or sites.zones.main_fault}")
        driver, pins = self.circuit.driver(nets[0]), [pin for net in nets for pin in self.design.nets[net].pins]
        zones, needs = self.domains.zones_for(driver, pins)
        if not sites.zones.is_all(zones) and (fault := sites.zones_lacking(x, y, zones)):
            raise UnusableNet(f"{NO_LEGAL_SITE}: the rows there {fault}" + f"; it needs sites {needs}" * bool(needs))
        return zones

    def problem(self, job: CandidateNet) -> Problem:
        """With the sites that are free now, and those that the signal's own repeaters stand on."""
        with self.layout.sites.without(job.failed_sites):
            distances = self.layout.sites.distances(job.x, job.y, self._widths, job.zones)
        distances = distances[:, self._width_of] / self.design.tech.dbu_per_um
        distances[:, ~self._seatable] = np.inf
        if job.banned:
            distances[np.isin(job.places, list(job.banned))] = np.inf
        if result := self.results.get(job.root):
            for node, distance_um in result.distance_um.items():
                row, fitting = (
                    distances[np.searchsorted(job.places, node)],
                    self._width_of <= self._width_of[result.choice[node]],
                )
                row[fitting & self._seatable] = np.minimum(row[fitting & self._seatable], distance_um)
        return Problem(
            job.signal.tree, self.cells, job.places, np.ascontiguousarray(distances, float), self._stubs, self.margin
        )

    def lost_sites(self, job: CandidateNet, choice: Ints, planned_stub_um: float) -> bool:
        """Whether other nets have since taken the sites that the choice was made for."""
        nodes = np.flatnonzero(choice != NO_GATE)
        places = np.searchsorted(job.places, nodes)
        distances = self.layout.sites.distances(job.x[places], job.y[places], self._widths, job.zones)
        stub_um = distances[np.arange(len(nodes)), self._width_of[choice[nodes]]].sum() / self.design.tech.dbu_per_um
        return bool(stub_um > planned_stub_um + 4 * self.reach_um)

    def _fresh(self, kind: str, first: int, second: int) -> str:
        """Names follow from the net, not from the order of the work; more underscores avoid those in use."""
        names = (f"rf{'_' * bars}{kind}_{first}_{second}" for bars in count(1))
        taken = self._net_names, self.design.instances.index
        return next(
            n for n in names if all(n not in t for t in taken) and not (self.netlist and self.netlist.has_name(n))
        )

    def _wanted(self, cell: int, node: int = 0, name: str = "") -> PlannedRepeater:
        liberty = self.circuit.library.cell(self.cells.names[cell])
        assert liberty and liberty.repeater
        return PlannedRepeater(node, liberty.name, *liberty.repeater[:2], name)

    def _new_cell(self, seated: PlacedRepeater) -> NewCell:
        name, master, x, y = seated.wanted.name, seated.wanted.master, seated.x, seated.y
        inverts = bool(self.cells.bank[self.circuit.gate_of[master], INVERTS])
        return self._connected(NewCell(name, master, x, y, seated.orient, self.layout.neighbour(x, y), inverts=inverts))

    def _connected(self, cell: NewCell) -> NewCell:
        """With the supplies and the region of the sites that it stands on."""
        zone = self.layout.sites.zone_at(cell.x, cell.y)
        supplies = self.domains.connections(self.design.tech.macros[cell.master], zone, cell.neighbour)
        region = "" if zone.region == OUTSIDE else self.layout.sites.zones.regions.names[zone.region]
        return replace(cell, supplies=supplies, region=region)

    def _change(self, built: EditedNet) -> NetChange:
        self.circuit.revalue(built)
        cells = [self._new_cell(seated) for seated in built.repeaters]
        names = [self._fresh("net", built.net, piece) for piece in range(len(cells) + 1)]
        change = split(built, names, cells, self.circuit.spef is not None)
        net = self.design.nets[built.net]
        # Timers know a net by its highest wire, and ignore parasitics under another name. Repeaters lift it to the top.
        if self.netlist and self.netlist.is_inside_submodule(net):
            return change
        name = net.name
        ports = [piece for piece in change.pieces if any(pin[0] == PORT for pin in piece.pins)]
        next((piece for piece in ports if (PORT, name) in piece.pins), (ports or change.pieces)[0]).name = name
        return change

    def _stages(self, built: EditedNet, change: NetChange) -> list[Stage]:
        """As `analyze` will read them from the output."""
        if self.circuit.spef is None:
            return [self.circuit.route_stage(built.route)]
        return [stage_of_parasitics(piece.parasitics, piece.pins[0]) for piece in change.pieces if piece.parasitics]

    def routed_signal(self, root: int, builts: list[EditedNet]) -> tuple[Signal, list[Route]]:
        """By its routes, which have lengths and positions."""
        built_of = {built.net: built.route for built in builts}
        routes = [built_of.get(net) or self.circuit.route(net)[0] for net in self.circuit.stages(root)]
        signal = self.circuit.signal(root, [self.circuit.route_stage(route) for route in routes], self._gates(builts))
        signal.tree.max_length_um = self.settings.max_length or np.inf
        return signal, routes

    def _gates(self, builts: list[EditedNet]) -> dict[str, int]:
        return {s.wanted.name: self.circuit.gate_of[s.wanted.master] for built in builts for s in built.repeaters}

    def _as_built(self, job: CandidateNet, builts: list[EditedNet]) -> tuple[Ints, dict[int, float]]:
        choice, distance_um = np.full(len(job.signal.tree.parent), NO_GATE, np.int32), {}
        for built in builts:
            stage = job.nets.index(built.net)
            for seated in built.repeaters:
                node, macro = seated.wanted.node, self.design.tech.macros[seated.wanted.master]
                x, y = job.routes[stage].x[node] - seated.x, job.routes[stage].y[node] - seated.y
                node += job.signal.offsets[stage]
                choice[node] = self.circuit.gate_of[macro.name]
                distance_um[node] = (
                    max(-x, x - macro.width, 0) + max(-y, y - macro.height, 0)
                ) / self.design.tech.dbu_per_um
        return choice, distance_um

    def build(self, job: CandidateNet, choice: Ints) -> BufferedSignal | Refusal:
        """All of the choice or none of it. The signal must have no repeaters of this run."""
        wanted: list[list[PlannedRepeater]] = [[] for _ in job.nets]
        node_of = {}
        for node in np.flatnonzero(choice != NO_GATE).tolist():
            stage = bisect_right(job.signal.offsets, node) - 1
            name = self._fresh("rep", job.nets[stage], len(wanted[stage]) + 1)
            wanted[stage].append(self._wanted(choice[node], node - job.signal.offsets[stage], name))
            node_of[name] = node

        def alternatives(one: PlannedRepeater) -> list[PlannedRepeater]:
            node = node_of[one.name]
            others = stand_ins(job.signal.tree, self.cells, choice, node, self._similar[choice[node]], self.margin)
            return [self._wanted(other, one.node, one.name) for other in others]

        builts, changes, stages = list[EditedNet](), [], []
        for net, route, start, repeaters in zip(job.nets, job.routes, job.signal.offsets, wanted):
            if not repeaters:
                stages.append(self.circuit.stage(net))
                continue
            built = self.layout.build(net, route, repeaters, alternatives, job.failed_sites, job.zones)
            if isinstance(built, Refusal):
                for earlier in builts:
                    self.layout.undo(earlier)
                job.banned.update(start + node for node in built.others)
                job.failed_sites |= built.sites
                return replace(built, node=start + built.node) if built.node >= 0 else built
            builts.append(built)
            changes.append(self._change(built))
            stages += self._stages(built, changes[-1])
        gates = self._gates(builts)
        signal = self.circuit.signal(job.root, stages, gates)
        after = timed(signal.tree, self.cells.bank, self.settings.margin / 100)
        if self.settings.max_length:
            signal = self.routed_signal(job.root, builts)[0]
            limits = timed(signal.tree, self.cells.bank, self.settings.margin / 100)
            after.violations, after.excess = limits.violations, limits.excess
        area_um2 = float(self.cells.area_um2[list(gates.values())].sum())
        choice, distance_um = self._as_built(job, builts)
        for built in builts:
            built.pack()
        self.results[job.root] = result = BufferedSignal(
            job.root, choice, builts, changes, signal, after, area_um2, distance_um
        )
        self._spend(area_um2)
        return result

    def undo(self, root: int) -> BufferedSignal | None:
        result = self.results.pop(root, None)
        if result:
            self._spend(-result.area_um2)
            for built in result.builts:
                self.layout.undo(built)
        return result

    def redo(self, result: BufferedSignal) -> bool:
        """Puts back what `undo` took out, if its space is still free."""
        for done, built in enumerate(result.builts):
            if not self.layout.redo(built):
                for earlier in result.builts[:done]:
                    self.layout.undo(earlier)
                return False
        self.results[result.root] = result
        self._spend(result.area_um2)
        return True

    def changes(self, *, fillers: bool = True) -> Changes:
        nets = sorted(
            (change for result in self.results.values() for change in result.changes), key=lambda change: change.net
        )
        if not fillers or not nets:
            return Changes(nets)
        numbers = count(1)
        new_name: Callable[[], str] = lambda: self._fresh("fill", 0, next(numbers))  # noqa: E731
        removed, added = self.layout.fillers(new_name)
        return Changes(nets, removed, [self._connected(cell) for cell in added])
