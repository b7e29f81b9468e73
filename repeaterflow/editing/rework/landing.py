"""What a new place for some cells would do to the wires there, before any net is opened."""

from functools import cache
from typing import NamedTuple

import numpy as np

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults
from repeaterflow.drc.shapes import Longs
from repeaterflow.editing.edit import Placement
from repeaterflow.editing.rework.session import Rework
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

    def __init__(self, rework: Rework) -> None:
        self.rework, self.layout = rework, rework.layout
        self._contacts = cache(self._contacts_of)

    def loose_pins(self, cells: dict[str, Placement]) -> dict[Pin, int]:
        """Those that are no longer under their wire. This is quick, and `landing` may find more."""
        loose = {}
        for name, cell in cells.items():
            for pin, contact in self._contacts(name).items():
                shapes = self._pin_shapes(cell, pin)
                if not contact.metal or not all(
                    any(_on(p, shapes) for p in points) for points in contact.metal.values()
                ):
                    loose[name, pin] = self._movable(contact.net)
        return loose

    def landing(self, cells: dict[str, Placement]) -> Landing:
        loose, in_the_way = self.loose_pins(cells), set[int]()
        for name, cell in cells.items():
            kept = {pin: contact for pin, contact in self._contacts(name).items() if (name, pin) not in loose}
            nets = set(map(self._movable, self._nets_too_near(cell, kept)))
            loose |= {(name, pin): contact.net for pin, contact in kept.items() if contact.net in nets}
            in_the_way |= nets
        return Landing(loose, sorted(in_the_way))

    def _movable(self, net: int) -> int:
        if reason := IN_THE_WAY if net < 0 else self.layout.permissions.why_not_rewired(net):
            raise UnusableNet(reason if net < 0 else f"{IN_THE_WAY}: {self.layout.design.nets[net].name}; {reason}")
        return self.layout.family(net)

    def _pin_shapes(self, cell: Placement, pin: str) -> list[Shape]:
        macro = self.layout.design.tech.macros[cell.master]
        return placed_shapes(macro.pins[pin].shapes, macro, *cell.seat.box[:2], cell.orient)

    def _wiring(self, cell: Placement) -> tuple[Longs, Longs, Rect]:
        """The cell's shapes, the wiring near them, and the box that holds both."""
        rows = self.layout.obstacles.cell(cell.master, *cell.seat.box[:2], cell.orient).rows
        top = int(rows[:, s.LAYER].max(initial=0))
        box = s.grown(cell.seat.box, self.layout.obstacles.reach(top) + self.layout.splicer.stack(-1).pitch)
        near = self.rework.around(box, NO_NET, [], top)
        return rows, near[(near[:, s.KIND] < s.CELL) & (near[:, s.LAYER] <= top)], box

    def _contacts_of(self, name: str) -> dict[str, Contact]:
        layout, found = self.layout, dict[str, Contact]()
        if not (cell := layout.floor.placement(name)):
            return found
        wiring = [(tuple(row[: s.OWNER]), row[s.OWNER], row[s.KIND]) for row in self._wiring(cell)[1].tolist()]
        for pin in (pin.name for pin in layout.macro(name).pins.values() if not pin.is_supply):
            net, shapes = layout.net_of((name, pin)), self._pin_shapes(cell, pin)
            on_it = [(shape, owner) for shape, owner, kind in wiring if kind != s.BLOCKAGE and _on(shape, shapes)]
            if any(owner < 0 for _, owner in on_it):
                raise UnusableNet(f"special wiring ends on its pin: {name}/{pin}")
            own = [shape for shape, owner in on_it if layout.family(owner) == net]
            if net >= 0 and (own or len(layout.pins(net)) > 1):
                found[pin] = Contact(net, {shape: [p for p in _centre_line(shape) if _on(p, shapes)] for shape in own})
        return found

    def _nets_too_near(self, cell: Placement, kept: dict[str, Contact]) -> set[int]:
        """A pin that is `kept` counts as one polygon with its net's wire, which may touch it only where it did."""
        rows, wiring, box = self._wiring(cell)
        nets, numbers, found = wiring[:, s.OWNER].copy(), list(self.layout.design.tech.macros[cell.master].pins), set()
        for pin, (net, metal) in kept.items():
            rows[rows[:, s.NODE] == numbers.index(pin), s.OWNER] = wiring[nets == net, s.OWNER] = s.piece_owner(net)
            shapes = self._pin_shapes(cell, pin)
            if any(
                _on(shape, shapes) and shape not in metal
                for shape in map(tuple, wiring[nets == net, : s.OWNER].tolist())
            ):
                found.add(net)
        is_own, is_joined = rows[:, s.OWNER] < s.NOBODY, wiring[:, s.OWNER] < s.NOBODY
        checked = np.concatenate([rows[is_own], wiring[is_joined], rows[~is_own]])
        parties = [OF_THE_CELL] * int(is_own.sum()) + nets[is_joined].tolist() + [OF_THE_CELL] * int((~is_own).sum())
        others = nets[~is_joined].tolist()
        for fault in faults(self.layout.obstacles.rules, checked, wiring[~is_joined], box):
            between = [parties[i] for i in fault.shapes] + ([others[fault.other]] if fault.other >= 0 else [])
            is_contact = fault.other < 0 and len(set(fault.shapes)) == 1
            is_contact = is_contact and any(
                tuple(checked[fault.shapes[0], : s.OWNER]) in c.metal for c in kept.values()
            )
            if OF_THE_CELL in between or is_contact:
                found.update(between)
        return found - {OF_THE_CELL}


def _on(shape: tuple[int, ...], shapes: list[Shape]) -> bool:
    layer, x1, y1, x2, y2 = shape
    return any(
        layer == on and x1 <= right and left <= x2 and y1 <= top and low <= y2 for on, left, low, right, top in shapes
    )


def _centre_line(shape: tuple[int, ...]) -> list[Shape]:
    """Its middle, and for a wire also its two ends."""
    layer, x1, y1, x2, y2 = shape
    half, points = min(x2 - x1, y2 - y1) // 2, [((x1 + x2) // 2, (y1 + y2) // 2)]
    if max(x2 - x1, y2 - y1) > 4 * half:
        points += [(x1 + half, y1 + half), (x2 - half, y2 - half)]
    return [(layer, x, y, x, y) for x, y in points]
