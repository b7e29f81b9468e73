"""The design with the patches that are on it now."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from repeaterflow.editing.edit import Placement, Repeater
from repeaterflow.editing.names import Names
from repeaterflow.editing.patch import EditedNet, Patch, Subject, driver_nodes
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.model.change import NewCell
from repeaterflow.model.design import PORT, Pin, placed_shapes
from repeaterflow.model.island import IslandPlan
from repeaterflow.model.route import PlannedRepeater, Route
from repeaterflow.model.technology import Macro, Shape
from repeaterflow.nets.circuit import Circuit
from repeaterflow.nets.places import with_places
from repeaterflow.placement.domains import Domains
from repeaterflow.placement.fillers import Fillers
from repeaterflow.placement.regions import OUTSIDE
from repeaterflow.placement.sites import Sites
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.splice import Splicer
from repeaterflow.routing.stub_rc import StubValues

SCARCE_SEATS = 200


class Layout:
    """Metal that a patch takes away stays in the way of other nets, so that it can always be put back."""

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
        self.history: dict[Subject, list[Patch]] = {}  # oldest first

    def net(self, net: int) -> EditedNet | None:
        return self.history[net][-1].nets[net] if net in self.history else None

    def edited_nets(self) -> list[EditedNet]:
        return [self.history[net][-1].nets[net] for net in sorted(n for n in self.history if isinstance(n, int))]

    def net_of(self, pin: Pin) -> int:
        """The family that holds the pin now, or -1."""
        held = (edited.change.net for edited in self.edited_nets() if pin in self.pins(edited.change.net))
        return next(held, next((at for at, net in enumerate(self.design.nets) if pin in net.pins), -1))

    def pins(self, net: int) -> list[Pin]:
        """Of a family as it is now, with those of its new cells."""
        edited = self.net(net)
        return [pin for piece in edited.change.pieces for pin in piece.pins] if edited else self.design.nets[net].pins

    def is_removed(self, name: str) -> bool:
        return name in self.history and self.placement(name) is None

    def why_fixed(self, name: str) -> str:
        """Empty if the cell may be resized or moved."""
        return "" if self.may_change else "old cells stay as they are without --resize"

    def repeaters(self, net: int) -> list[Repeater]:
        return edited.repeaters if (edited := self.net(net)) else []

    def route(self, net: int, pitch: int) -> tuple[Route, list[int]]:
        """The net as it is now, and the nodes at which a repeater may go. Raises UnusableNet."""
        if (edited := self.net(net)) is None:
            return self.circuit.route(net, pitch)
        route, places = with_places(self.design, edited.route, pitch)
        drivers = driver_nodes(route, edited.repeaters)
        return self.circuit.edited(route, [net], drivers, self.circuit.spef), [p for p in places if p not in drivers]

    def placement(self, name: str) -> Placement | None:
        """Of a cell that a patch has placed."""
        return self.history[name][-1].cells[name] if name in self.history else None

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

    def version(self, subject: Subject) -> bytes:
        return self.history[subject][-1].digest if subject in self.history else b""

    def fits(self, patch: Patch) -> bool:
        """Whether it was built on the nets and cells as they are now, and its sites and its metal's room are free."""
        seats = [cell.seat for cell in patch.cells.values()]
        return (
            all(self.version(subject) == digest for subject, digest in patch.built_on.items())
            and all(self.sites.is_free(seat) and self.fillers.allows(seat) for seat in seats)
            and all(map(self.obstacles.still_fits, patch.additions))
        )

    def put(self, patch: Patch) -> None:
        for subject in patch.built_on:
            self.history.setdefault(subject, []).append(patch)
        for cell in patch.cells.values():
            self.sites.take(cell.seat)
        for addition in patch.additions:
            self.obstacles.index.add(addition)

    def lift(self, patch: Patch) -> None:
        """It must be the latest on all its nets and cells."""
        for subject in patch.built_on:
            self.history[subject].pop()
            if not self.history[subject]:
                del self.history[subject]
        for cell in patch.cells.values():
            self.sites.release(cell.seat)
        for addition in patch.additions:
            self.obstacles.index.remove(addition)

    def can_seat(self, macro: Macro) -> bool:
        edges = self.sites.edges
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
