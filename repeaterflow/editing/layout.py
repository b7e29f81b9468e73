"""The design with the patches that are on it now."""

from collections.abc import Container, Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import count, islice

import numpy as np

from repeaterflow.editing.draft import Placement, Repeater
from repeaterflow.editing.floor import Floor
from repeaterflow.editing.ledger import Ledger
from repeaterflow.editing.names import Names
from repeaterflow.editing.patch import EditedNet, Patch, driver_nodes
from repeaterflow.editing.permissions import NO_RESIZE, Permissions
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.change import NewCell, Reconnection, RenamedOutput
from repeaterflow.model.design import PORT, Pin, placed_shapes
from repeaterflow.model.island import IslandPlan
from repeaterflow.model.route import PlannedRepeater, Route
from repeaterflow.model.technology import Macro, Shape
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.places import is_diode, is_diode_cell, with_places
from repeaterflow.nets.port_diodes import ways_to_diodes
from repeaterflow.nets.wire_graph import wire_lengths
from repeaterflow.placement.domains import Domains
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.regions import OUTSIDE
from repeaterflow.placement.roofs import in_the_open, roofs_of
from repeaterflow.placement.rows import Flags
from repeaterflow.placement.sites import Sites
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.router import Router
from repeaterflow.routing.stub_rc import StubValues

IN_A_SCAN_CHAIN = "a scan chain of the DEF lists it"
SCARCE_SEATS = 200
LONG_WAY_PITCHES = 8  # of the places: about the spacing of repeaters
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
        redraws: bool = False,
        clocks: bool = False,
        islands: IslandPlan | None = None,
    ) -> None:
        """With `may_change`, old cells and other nets' wires may change; with `clocks`, those of the clock tree too.

        With `redraws`, which `may_change` implies, an edit's nets are drawn anew, and so free the room that they had.
        """
        self.circuit = circuit
        self.design = circuit.design
        self.netlist = netlist
        self.wired = wired
        self.may_change = may_change
        self.redraws = redraws or may_change
        self.clocks = clocks
        self.names = Names(self.design, netlist)
        self.islands = islands or IslandPlan(self.design)
        self.sites = Sites(self.islands.ground)
        self.fillers = Fillers(self.sites, frozenset(circuit.pins.constraints.dont_use))
        self.domains = Domains(self.sites.zones, circuit.pins, netlist, self.islands.supply)
        self.obstacles = Obstacles(self.sites)
        self.router = Router(self.obstacles, StubValues(self.design.tech, circuit.layer_rc))
        self.floor = Floor(self.fillers)
        self.ledger = Ledger(self.fillers)
        self.permissions = Permissions(circuit, netlist, self.floor, clocks=clocks)
        self.history = self.ledger.history
        self._traced = lru_cache(TRACED_NETS)(lambda net: circuit.route(net, extracted=False)[0])
        self.roofs = roofs_of(self.sites.core)
        self._homes: dict[str, int] = {}  # by new cell: the net that it was put on
        self.reconnected: dict[Pin, Reconnection] = {}  # the pins that are not as they were read
        self._reconnections: dict[Pin, list[Reconnection]] = {}  # of which the last counts
        self.complemented: dict[str, RenamedOutput] = {}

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
        if (output := self.complemented.get(pin[0])) and output.new == pin[1]:
            pin = pin[0], output.old
        net = self.reconnected[pin].net if pin in self.reconnected else self.permissions.net_at.get(pin)
        return self.home_of(pin[0]) if net is None or self.is_removed(pin[0]) else self.family(net)

    def output_now(self, pin: Pin) -> Pin:
        """One of the design's drivers, by the name that it has now."""
        return (pin[0], self.complemented[pin[0]].new) if pin[0] in self.complemented else pin

    def reconnection(self, pin: Pin) -> Reconnection:
        """Of any old pin that is on a net."""
        return self.reconnected.get(pin) or Reconnection(self.permissions.net_at[pin], pin[1])

    def piece_with(self, pin: Pin) -> tuple[Pin | None, list[Pin]]:
        """The driver and the pins of the one net that the pin is on now."""
        net = self.net_of(pin)
        if net < 0:
            return None, []
        if edited := self.net(net):
            return next((piece.pins[0], piece.pins) for piece in edited.change.pieces if pin in piece.pins)
        return self.circuit.links.driver[net], self.design.nets[net].pins

    def pins(self, net: int) -> list[Pin]:
        """With those of its new cells."""
        edited = self.net(net)
        return [pin for piece in edited.change.pieces for pin in piece.pins] if edited else self.design.nets[net].pins

    def _pins_by_piece(self, net: int) -> list[list[Pin]]:
        edited = self.net(net)
        return [piece.pins for piece in edited.change.pieces] if edited else [self.design.nets[net].pins]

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
        if pins[0] in self.reconnected:
            return f"its input was taken to another net: {name}"
        sides = [self._pins_by_piece(self.net_of(pin)) for pin in pins]
        if name not in self.design.instances.index:
            sides = [[piece for piece in side if pin in piece] for pin, side in zip(pins, sides)]
        elif reason := self.permissions.why_not_removed(buffer, self.domains):
            return reason
        elif sides[0] == sides[1]:
            return f"it drives its own input: {name}"
        has_ports = (any(pin[0] == PORT for piece in side for pin in piece) for side in sides)
        return f"it stands between two ports: {name}" if all(has_ports) else ""

    def why_not_reconnected(self, name: str) -> str:
        """Why the cell's inputs must stay on their nets."""
        if reason := self.why_not_moved(name):
            return reason
        if name not in self.design.instances.index:
            return f"it is a new cell: {name}"
        if name in self.circuit.pins.constraints.named_objects:
            return f"the SDC names it: {name}"
        if name in self.design.scan_chain_cells and not self._is_register(name):
            return f"{IN_A_SCAN_CHAIN}: {name}"
        return self.netlist.why_not_rewritten(name) if self.netlist else ""

    def _is_register(self, name: str) -> bool:
        cell = self.circuit.pins.cell(name)
        return cell is not None and cell.is_sequential

    def why_not_bypassed(self, name: str) -> str:
        """Why no sink of the cell may be taken to the net at its input. Of inverters, only this run's may be passed."""
        if reason := self.why_not_moved(name):
            return reason
        if name not in self.design.instances.index:
            return self.permissions.why_not_plain(self.home_of(name))
        if name in self.design.scan_chain_cells:
            return f"{IN_A_SCAN_CHAIN}: {name}"
        buffer = self.buffer(name)
        return self.permissions.why_not_bypassed(buffer, self.domains) if buffer else f"it is no buffer: {name}"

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
            return route, self._usable_places(route, places, [0], pitch)
        route, places = with_places(self.design, edited.route, pitch, {diode.name for diode in edited.change.diodes})
        drivers = driver_nodes(route, edited.repeaters)
        route = self.circuit.edited(route, edited.change.old_nets, drivers, self.circuit.spef)
        route.edition = self.ledger.last_change(edited.change.net)
        return route, self._usable_places(route, [place for place in places if place not in drivers], drivers, pitch)

    def _usable_places(self, route: Route, places: list[int], drivers: list[int], pitch: int) -> list[int]:
        """None parts a port from its diode, unless it can get a new one and the way is long or the only one."""
        for way in ways_to_diodes(route, drivers, self.is_diode):
            is_long = way.length > min(LONG_WAY_PITCHES * pitch, sum(wire_lengths(route.element)) // 2)
            others = [place for place in places if place not in way.edges]
            may_get_diode = self.may_change and self.diode
            if not may_get_diode or (others and not is_long):
                places = others
        return in_the_open(self.roofs, route, places)

    def is_diode(self, pin: Pin) -> bool:
        """Whether the pin is that of an old or a committed antenna diode."""
        if pin[0] != PORT and pin[0] not in self.design.instances.index:
            return self.placement(pin[0]) is not None and is_diode_cell(self.macro(pin[0]))
        return is_diode(self.design, pin)

    def wiring(self, net: int) -> Route:
        """As `route`, and quicker: it has no places, and its R and C may be only those of its layers."""
        return edited.route if (edited := self.net(net)) else self._traced(net)

    def placement(self, name: str) -> Placement | None:
        """Of a cell that a patch has placed."""
        return self.floor.changed[name][-1] if name in self.floor.changed else None

    def new_macro(self, name: str) -> Macro | None:
        """Of a cell that a patch has placed."""
        return self.macro(name) if self.placement(name) else None

    def macro(self, name: str) -> Macro:
        placement = self.placement(name)
        return self.design.tech.macros[placement.master] if placement else self.design.instances.macro_of(name)

    def position(self, name: str) -> tuple[int, int, int]:
        """x, y and orientation."""
        if placement := self.placement(name):
            return *placement.seat.box[:2], placement.orient
        cells = self.design.instances
        index = cells.index[name]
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
        self.complemented |= patch.complemented
        for pin, reconnection in patch.reconnected.items():
            self._reconnections.setdefault(pin, []).append(reconnection)
            self._note_reconnection(pin)
        for addition in patch.additions:
            self.obstacles.index.add(addition)
        if patch.metal:
            self.obstacles.draw(patch.metal.after, patch.metal.fillers)

    def lift(self, patch: Patch) -> None:
        """No other patch may rest on it."""
        self.ledger.remove(patch)
        self.floor.pop(patch.cells)
        for name in patch.complemented:
            del self.complemented[name]
        for pin in patch.reconnected:
            self._reconnections[pin].pop()
            self._note_reconnection(pin)
        for addition in patch.additions:
            self.obstacles.index.remove(addition)
        if patch.metal:
            self.obstacles.undraw(patch.metal.after, patch.metal.fillers)

    def _note_reconnection(self, pin: Pin) -> None:
        self.reconnected.pop(pin, None)
        if self._reconnections[pin] and self._reconnections[pin][-1] != self.reconnection(pin):
            self.reconnected[pin] = self._reconnections[pin][-1]

    def zone_of(self, cell: Placement) -> Flags:
        """By zone: whether it is the cell's own, which has its supplies and its region."""
        return np.asarray(np.arange(len(self.sites.zones.live)) == self.sites.zone[cell.seat.first])

    def zones_for(self, net: int) -> Flags:
        """Where a new cell on the net may stand. Raises UnusableNet."""
        pins = [pin for old in self.members(net) for pin in self.design.nets[old].pins]
        return self.domains.zones_for(self.circuit.driver(self.family(net)), pins)[0]

    @cached_property
    def diode(self) -> Macro | None:
        """The antenna diode to add: the design's own, or else the library's narrowest. It is never a barred one."""
        barred = set(self.circuit.pins.constraints.dont_use)

        def usable(macros: Iterable[Macro]) -> list[Macro]:
            diodes = (macro for macro in macros if is_diode_cell(macro) and macro.name not in barred)
            return list(filter(self.can_seat, diodes))

        found = usable(self.design.instances.masters)
        if not found:
            found = [macro for macro in usable(self.design.tech.macros.values()) if macro.name in self.circuit.library]
        return min(found, key=lambda macro: (macro.width, macro.name), default=None)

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
                if self.wired:
                    seats = [seat for seat in seats if any(self.router.access.is_open(cell, seat) for cell in group)]
                rows = [(seat.first, seat.sites, *seat.box) for seat in seats]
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
        self.router = Router(self.obstacles, self.router.values)
