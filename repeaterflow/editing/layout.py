"""The design with the patches that are on it now."""

from collections.abc import Container, Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import count, islice

import numpy as np

from repeaterflow.editing.edit import Placement, Repeater
from repeaterflow.editing.names import Names
from repeaterflow.editing.patch import EditedNet, Patch, driver_nodes
from repeaterflow.editing.rework.floor import Floor
from repeaterflow.editing.rework.ledger import Ledger
from repeaterflow.editing.rework.permissions import NO_RESIZE, Permissions
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.change import NewCell
from repeaterflow.model.design import PORT, Pin, placed_shapes
from repeaterflow.model.island import IslandPlan
from repeaterflow.model.route import PlannedRepeater, Route
from repeaterflow.model.technology import Macro, Shape
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.places import is_diode_cell, with_places
from repeaterflow.placement.domains import Domains
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.regions import OUTSIDE
from repeaterflow.placement.roofs import in_the_open, roofs_of
from repeaterflow.placement.rows import Flags
from repeaterflow.placement.sites import Sites
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.splice import Splicer
from repeaterflow.routing.stub_rc import StubValues

SCARCE_SEATS = 200
TRACED_NETS = 256  # kept, as one edit and the next often open the same nets


class Layout:
    """Where a method takes a net, any of the design's nets in a family stands for all of that."""

    def __init__(
        self,
        circuit: Circuit,
        netlist: Netlist | None,
        *,
        wired: bool,
        may_change: bool = False,
        clocks: bool = False,
        islands: IslandPlan | None = None,
    ) -> None:
        """With `may_change`, old cells and other nets' wires may change; with `clocks`, those of the clock tree too."""
        self.may_change, self.clocks = may_change, clocks
        self.circuit, self.design, self.netlist, self.wired = circuit, circuit.design, netlist, wired
        self.names = Names(self.design, netlist)
        self.islands = islands or IslandPlan(self.design)
        self.sites = Sites(self.islands.ground)
        self.fillers = Fillers(self.sites)
        self.domains = Domains(self.sites.zones, circuit.pins, netlist, self.islands.supply)
        self.obstacles = Obstacles(self.sites)
        self.splicer = Splicer(self.obstacles, StubValues(self.design.tech, circuit.layer_rc))
        self.floor, self.ledger = Floor(self.fillers), Ledger(self.fillers)
        self.permissions = Permissions(circuit, netlist, self.floor, clocks=clocks)
        self.history = self.ledger.history
        self._traced = lru_cache(TRACED_NETS)(lambda net: circuit.route(net, extracted=False)[0])
        self.roofs = roofs_of(self.sites.core)
        self._homes: dict[str, int] = {}  # by new cell: the net that it was put on

    def family(self, net: int) -> int:
        """The net under which it is known now."""
        while net in self.history and net not in (nets := self.history[net][-1].nets):
            net = next(key for key, edited in nets.items() if net in edited.change.merged)
        return net

    def members(self, net: int) -> tuple[int, ...]:
        return edited.change.old_nets if (edited := self.net(net)) else (net,)

    def net(self, net: int) -> EditedNet | None:
        net = self.family(net)
        return self.history[net][-1].nets[net] if net in self.history else None

    def edited_nets(self) -> list[EditedNet]:
        latest = ((net, self.history[net][-1].nets) for net in sorted(n for n in self.history if isinstance(n, int)))
        return [nets[net] for net, nets in latest if net in nets]

    def home_of(self, name: str) -> int:
        """The family that a new cell belongs to; -1 for any other."""
        return self.family(self._homes[name]) if name in self._homes and self.placement(name) else -1

    def net_of(self, pin: Pin) -> int:
        """The family that holds the pin now, or -1."""
        net = self.permissions.net_at.get(pin)
        return self.home_of(pin[0]) if net is None or self.is_removed(pin[0]) else self.family(net)

    def pins(self, net: int) -> list[Pin]:
        """With those of its new cells."""
        edited = self.net(net)
        return [pin for piece in edited.change.pieces for pin in piece.pins] if edited else self.design.nets[net].pins

    def is_removed(self, name: str) -> bool:
        return name in self.floor.changed and self.placement(name) is None

    def why_not_moved(self, name: str) -> str:
        """Empty if nothing speaks against it, as with the other reasons."""
        if not self.may_change:
            return NO_RESIZE
        if self.is_removed(name) or not (name in self.design.instances.index or self.placement(name)):
            return f"there is no such cell: {name}"
        return self.permissions.why_not_moved(name) if name in self.design.instances.index else ""

    def why_fixed(self, name: str) -> str:
        """Why the cell may not be resized."""
        netlist = self.netlist if name in self.design.instances.index else None
        return self.why_not_moved(name) or (netlist.why_not_resized(name) if netlist else "")

    def why_kept(self, name: str) -> str:
        """Why the cell may not be removed."""
        if reason := self.why_not_moved(name):
            return reason
        if not (buffer := self.buffer(name)):
            return f"it is no buffer: {name}"
        pins = (name, buffer.input_pin), (name, buffer.output_pin)
        sides = [
            [p.pins for p in e.change.pieces] if (e := self.net(net)) else [self.pins(net)]
            for net in map(self.net_of, pins)
        ]
        if name not in self.design.instances.index:
            sides = [[piece for piece in side if pin in piece] for pin, side in zip(pins, sides)]
        elif reason := self.permissions.why_not_removed(buffer, self.domains):
            return reason
        elif sides[0] == sides[1]:
            return f"it drives its own input: {name}"
        has_ports = (any(pin[0] == PORT for piece in side for pin in piece) for side in sides)
        return f"it stands between two ports: {name}" if all(has_ports) else ""

    def buffer(self, name: str) -> Repeater | None:
        """None for any other cell, also for an inverter."""
        cell = self.circuit.library.cell(self.macro(name).name)
        return Repeater(name, *cell.repeater[:2]) if cell and cell.repeater and not cell.repeater[2] else None

    def fresh_names(self, kind: str, net: int, number: int, taken: Container[str] = ()) -> list[str]:
        """For new cells: names that no committed patch has used, not even for a cell that has gone again."""
        names = (self.names.fresh(kind, self.family(net), each) for each in count(1))
        return list(islice((name for name in names if name not in self.history and name not in taken), number))

    def fresh_repeater_names(self, net: int, number: int) -> list[str]:
        return self.fresh_names("rep", net, number)

    def repeaters(self, net: int) -> list[Repeater]:
        return edited.repeaters if (edited := self.net(net)) else []

    def route(self, net: int, pitch: int) -> tuple[Route, list[int]]:
        """The net as it is now, and the nodes at which a repeater may go. Raises UnusableNet."""
        if (edited := self.net(net)) is None:
            route, places = self.circuit.route(net, pitch)
            return route, in_the_open(self.roofs, route, places)
        route, places = with_places(self.design, edited.route, pitch, {diode.name for diode in edited.change.diodes})
        drivers = driver_nodes(route, edited.repeaters)
        route = self.circuit.edited(route, edited.change.old_nets, drivers, self.circuit.spef)
        route.edition = self.ledger.last_change(edited.change.net)
        return route, in_the_open(self.roofs, route, [place for place in places if place not in drivers])

    def wiring(self, net: int) -> Route:
        """As `route`, and quicker: it has no places, and its R and C may be only those of its layers."""
        return edited.route if (edited := self.net(net)) else self._traced(net)

    def placement(self, name: str) -> Placement | None:
        """Of a cell that a patch has placed."""
        return self.floor.changed[name][-1] if name in self.floor.changed else None

    def macro(self, name: str) -> Macro:
        placement = self.placement(name)
        return self.design.tech.macros[placement.master] if placement else self.design.instances.macro_of(name)

    def position(self, name: str) -> tuple[int, int, int]:
        """x, y and orientation."""
        if placement := self.placement(name):
            return *placement.seat.box[:2], placement.orient
        cells, index = self.design.instances, self.design.instances.index[name]
        return cells.x.item(index), cells.y.item(index), cells.orient.item(index)

    def pin_shapes(self, pin: Pin) -> list[Shape]:
        if pin[0] == PORT:
            return self.design.ports[pin[1]].shapes
        macro = self.macro(pin[0])
        return placed_shapes(macro.pins[pin[1]].shapes, macro, *self.position(pin[0]))

    def fits(self, patch: Patch) -> bool:
        """Whether it was built on the nets and cells as they are now, and its sites and its metal's room are free."""
        return (
            self.ledger.is_as_built(patch)
            and self.floor.admits(patch.cells)
            and all(map(self.obstacles.still_fits, patch.additions))
            and not (patch.metal and patch.metal.clashes(self.obstacles))
        )

    def put(self, patch: Patch) -> None:
        self.ledger.add(patch)
        self.floor.push(patch.cells)
        self._homes |= {
            cell.name: net
            for net, edited in patch.nets.items()
            for cell in edited.change.new_cells
            if cell.name in patch.cells and len(self.history[cell.name]) == 1
        }
        for addition in patch.additions:
            self.obstacles.index.add(addition)
        if patch.metal:
            self.obstacles.draw(patch.metal.after, patch.metal.fillers)

    def lift(self, patch: Patch) -> None:
        """No other patch may rest on it."""
        self.ledger.remove(patch)
        self.floor.pop(patch.cells)
        for addition in patch.additions:
            self.obstacles.index.remove(addition)
        if patch.metal:
            self.obstacles.undraw(patch.metal.after, patch.metal.fillers)

    def zone_of(self, cell: Placement) -> Flags:
        """By zone: whether it is the cell's own, which has its supplies and its region."""
        return np.asarray(np.arange(len(self.sites.zones.live)) == self.sites.zone[cell.seat.first])

    def zones_for(self, net: int) -> Flags:
        """Where a new cell on the net may stand. Raises UnusableNet."""
        pins = [pin for old in self.members(net) for pin in self.design.nets[old].pins]
        return self.domains.zones_for(self.circuit.driver(self.family(net)), pins)[0]

    @cached_property
    def diode(self) -> Macro | None:
        """The design's own antenna diode, or else the library's narrowest."""
        used, library, barred = (
            self.design.instances.masters,
            self.circuit.library,
            self.circuit.pins.constraints.dont_use,
        )
        for macros in (used, self.design.tech.macros.values()):
            diodes = (macro for macro in macros if is_diode_cell(macro) and self.can_seat(macro))
            if found := [m for m in diodes if macros is used or (m.name not in barred and library.cell(m.name))]:
                return min(found, key=lambda macro: (macro.width, macro.name))
        return None

    def can_seat(self, macro: Macro) -> bool:
        edges = self.sites.edges
        if macro.kind and not macro.kind.startswith("CORE"):
            return False
        return self.sites.suits(macro) and (not edges.reach or edges.is_harmless(macro, self.fillers.sure_kinds))

    def screen_seats(self, cells: Iterable[PlannedRepeater]) -> None:
        """Lists the seats of each width that has only a few, for `sites.distances`.

        Those are worth a longer stub; and for wiring, the ones where no via reaches the pins of `cells` are left out.
        """
        by_width: dict[int, list[PlannedRepeater]] = {}
        for cell in cells:
            by_width.setdefault(self.design.tech.macros[cell.master].width, []).append(cell)
        for width, group in by_width.items():
            if (seats := self.sites.few_seats(width, SCARCE_SEATS)) is not None:
                rows = [
                    (seat.first, seat.sites, *seat.box)
                    for seat in seats
                    if not self.wired or any(self.splicer.access.is_open(cell, seat) for cell in group)
                ]
                self.sites.open_seats[width] = np.array(rows, np.int64).reshape(-1, 6)

    def new_cell(self, name: str, placement: Placement) -> NewCell:
        x, y, _, _ = placement.seat.box
        cell = self.circuit.library.cell(placement.master)
        inverts = bool(cell and cell.repeater and cell.repeater[2])
        return self.supplied(
            NewCell(name, placement.master, x, y, placement.orient, self.sites.neighbour(x, y), inverts)
        )

    def supplied(self, cell: NewCell) -> NewCell:
        """With the supplies and the region of the sites that it stands on."""
        zone = self.sites.zone_at(cell.x, cell.y)
        supplies = self.domains.connections(self.design.tech.macros[cell.master], zone, cell.neighbour)
        region = "" if zone.region == OUTSIDE else self.sites.zones.regions.names[zone.region]
        return replace(cell, supplies=supplies, region=region)

    def forget_shapes(self) -> None:
        """Frees the index of the layout and the router's arrays, which are large. Nothing can be built after this."""
        self.obstacles = Obstacles(self.sites)
        self.splicer = Splicer(self.obstacles, self.splicer.values)
