"""What a new place for some cells would do to the wires there, before any net is opened."""

from functools import cache
from typing import NamedTuple

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults
from repeaterflow.drc.shapes import Longs
from repeaterflow.editing.draft import Placement
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.model.design import Pin, placed_shapes
from repeaterflow.model.route import UnusableNet
from repeaterflow.model.technology import Rect, Shape
from repeaterflow.routing.obstacles import NO_NET
from repeaterflow.routing.open_net import IN_THE_WAY

OF_THE_CELL = -2  # in place of a net


class Landing(NamedTuple):
    loose: dict[Pin, int]  # the pins that need a new stub, each with its net
    in_the_way: list[int]  # the nets with wire too near the cells


class Contact(NamedTuple):
    """Of a pin with its net's wire."""

    net: int
    metal: dict[Shape, list[Shape]]  # each wire or pad on the pin, with the points of its centre line that lie in it


class Landings:
    """Raises UnusableNet for cells that would need a wire moved that must stay."""

    def __init__(self, rewiring: Rewiring) -> None:
        self.rewiring = rewiring
        self.layout = rewiring.layout
        self._contacts = cache(self._contacts_of)
        self._wiring_in = cache(self._fetch_wiring)  # both flips of a cell, and many pushes, ask for the same

    def loose_pins(self, cells: dict[str, Placement]) -> dict[Pin, int]:
        """Those that are no longer under their wire. This is quick, and `landing` may find more."""
        loose = {}
        for name, cell in cells.items():
            for pin, contact in self._contacts(name).items():
                shapes = self._pin_shapes(cell, pin)
                lands = (any(_on(point, shapes) for point in points) for points in contact.metal.values())
                if not contact.metal or not all(lands):
                    loose[name, pin] = self._movable(contact.net)
        return loose

    def landing(self, cells: dict[str, Placement]) -> Landing:
        loose = self.loose_pins(cells)
        in_the_way: set[int] = set()
        for name, cell in cells.items():
            kept = {pin: contact for pin, contact in self._contacts(name).items() if (name, pin) not in loose}
            nets = set(map(self._movable, self._nets_too_near(cell, kept)))
            loose |= {(name, pin): contact.net for pin, contact in kept.items() if contact.net in nets}
            in_the_way |= nets
        return Landing(loose, sorted(in_the_way))

    def covered_pins(self, cells: dict[str, Placement], landing: Landing) -> int:
        """How many of the pins that need a stub lie under the wire of a net that would otherwise stay as it is."""
        layout = self.layout
        changing = [*landing.loose.values(), *landing.in_the_way, *self.rewiring.nets]
        covered = 0
        for name, cell in cells.items():
            macro = layout.design.tech.macros[cell.master]
            pins = [pin.name for pin in macro.pins.values() if not pin.is_supply]
            if layout.floor.placement(name):
                pins = [pin for pin in pins if (name, pin) in landing.loose or pin not in layout.macro(name).pins]
            if not pins:
                continue
            wiring = self._wiring_near(cell)
            staying = wiring[(wiring[:, s.OWNER, None] != changing).all(axis=1)]
            for pin in pins:
                if layout.router.access.is_covered(macro, *cell.seat.box[:2], cell.orient, pin, staying):
                    covered += 1
        return covered

    def _movable(self, net: int) -> int:
        if net < 0 or not self.layout.may_change:
            raise UnusableNet(IN_THE_WAY)
        if reason := self.layout.permissions.why_not_rewired(net):
            raise UnusableNet(f"{IN_THE_WAY}: {self.layout.design.nets[net].name}; {reason}")
        return self.layout.family(net)

    def _pin_shapes(self, cell: Placement, pin: str) -> list[Shape]:
        """Empty for a pin that the master lacks."""
        macro = self.layout.design.tech.macros[cell.master]
        if pin not in macro.pins:
            return []
        return placed_shapes(macro.pins[pin].shapes, macro, *cell.seat.box[:2], cell.orient)

    def _cell_rows(self, cell: Placement) -> Longs:
        return self.layout.obstacles.cell(cell.master, *cell.seat.box[:2], cell.orient).rows

    def _wiring_under(self, cell: Placement, cell_rows: Longs) -> Longs:
        """That near the cell, up to the highest layer of its shapes."""
        wiring = self._wiring_near(cell)
        under: Longs = wiring[wiring[:, s.LAYER] <= cell_rows[:, s.LAYER].max(initial=0)]
        return under

    def _wiring_near(self, cell: Placement) -> Longs:
        """Up to the layer above its pins. The array is shared, and not to be written to."""
        return self._wiring_in(*self._surroundings(cell))

    def _surroundings(self, cell: Placement) -> tuple[Rect, int]:
        """The box and the top layer of all that matters to the cell and to the vias on its pins."""
        top = self.layout.router.access.top_layer(cell.master, cell.orient)
        return s.grown(cell.seat.box, self.layout.obstacles.reach(top) + self.layout.router.stack(-1).pitch), top

    def _fetch_wiring(self, box: Rect, top: int) -> Longs:
        near = self.rewiring.around(box, NO_NET, [], top)
        return near[(near[:, s.KIND] < s.CELL) & (near[:, s.LAYER] <= top)]

    def _contacts_of(self, name: str) -> dict[str, Contact]:
        """By pin, as the cell stands now."""
        layout = self.layout
        if not (cell := layout.floor.placement(name)):
            return {}
        rows = self._wiring_under(cell, self._cell_rows(cell))
        wiring = [(tuple(row[: s.OWNER]), row[s.OWNER]) for row in rows[rows[:, s.KIND] != s.BLOCKAGE].tolist()]
        contacts = {}
        for pin in layout.macro(name).pins.values():
            if pin.is_supply:
                continue
            net = self.rewiring.net_of((name, pin.name))
            shapes = self._pin_shapes(cell, pin.name)
            on_the_pin = [(shape, owner) for shape, owner in wiring if _on(shape, shapes)]
            if any(owner < 0 for _, owner in on_the_pin):
                raise UnusableNet(f"special wiring ends on its pin: {name}/{pin.name}")
            metal = [shape for shape, owner in on_the_pin if layout.family(owner) == net]
            if net >= 0 and (metal or len(layout.pins(net)) > 1):
                points = {shape: [point for point in _centre_line(shape) if _on(point, shapes)] for shape in metal}
                contacts[pin.name] = Contact(net, points)
        return contacts

    def _nets_too_near(self, cell: Placement, kept: dict[str, Contact]) -> set[int]:
        """A pin that is `kept` counts as one polygon with its net's wire, which may touch it only where it did."""
        cell_rows = self._cell_rows(cell)
        wiring = self._wiring_under(cell, cell_rows)
        box, _ = self._surroundings(cell)
        nets = wiring[:, s.OWNER].copy()
        pin_names = list(self.layout.design.tech.macros[cell.master].pins)
        found = set()
        for pin, (net, metal) in kept.items():
            cell_rows[cell_rows[:, s.NODE] == pin_names.index(pin), s.OWNER] = s.piece_owner(net)
            wiring[nets == net, s.OWNER] = s.piece_owner(net)
            shapes = self._pin_shapes(cell, pin)
            wires = map(tuple, wiring[nets == net, : s.OWNER].tolist())
            if any(_on(wire, shapes) and wire not in metal for wire in wires):
                found.add(net)

        is_joined = wiring[:, s.OWNER] < s.NOBODY
        is_kept_pin = cell_rows[:, s.OWNER] < s.NOBODY
        kept_pins, rest = cell_rows[is_kept_pin], cell_rows[~is_kept_pin]
        checked = np.concatenate([kept_pins, wiring[is_joined], rest])
        net_of_checked = [OF_THE_CELL] * len(kept_pins) + nets[is_joined].tolist() + [OF_THE_CELL] * len(rest)
        net_of_other = nets[~is_joined].tolist()
        contact_metal = {shape for contact in kept.values() for shape in contact.metal}
        for fault in faults(self.layout.obstacles.rules, checked, wiring[~is_joined], box):
            parties = [net_of_checked[index] for index in fault.shapes]
            if fault.other >= 0:
                parties.append(net_of_other[fault.other])
            is_of_one_shape = fault.other < 0 and len(set(fault.shapes)) == 1
            is_at_a_contact = is_of_one_shape and tuple(checked[fault.shapes[0], : s.OWNER]) in contact_metal
            if OF_THE_CELL in parties or is_at_a_contact:
                found.update(parties)
        return found - {OF_THE_CELL}


def _on(shape: tuple[int, ...], shapes: list[Shape]) -> bool:
    layer, x1, y1, x2, y2 = shape
    return any(
        layer == on and x1 <= right and left <= x2 and y1 <= top and low <= y2 for on, left, low, right, top in shapes
    )


def _centre_line(shape: tuple[int, ...]) -> list[Shape]:
    """Its middle, and for a wire also its two ends."""
    layer, x1, y1, x2, y2 = shape
    half = min(x2 - x1, y2 - y1) // 2
    points = [((x1 + x2) // 2, (y1 + y2) // 2)]
    if max(x2 - x1, y2 - y1) > 4 * half:
        points += [(x1 + half, y1 + half), (x2 - half, y2 - half)]
    return [(layer, x, y, x, y) for x, y in points]
