"""Each driver's load against its limit at one corner, for timers that do not check capacitance."""

from functools import cache
from math import inf

from repeaterflow.delay.gates import MAX_LOAD_FF
from repeaterflow.editing.journal import Journal
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.spef.header import typical
from repeaterflow.formats.spef.reader import NET_START, Spef
from repeaterflow.model.design import PORT, Net, Pin
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.nets.circuit import Circuit

Overloads = dict[Pin, tuple[float, float]]  # by driver: its load and its limit, in fF
# A net is only parsed if the total that heads its entry comes this near the limit. That total may leave out couplings.
STATED_SHARE = 0.3


class _Corner:
    def __init__(self, circuit: Circuit, library: Library) -> None:
        self.pins, self.constraints, self.library = circuit.pins, circuit.pins.constraints, library
        self.cell_pin = cache(self._cell_pin)

    def _cell_pin(self, master: str, name: str) -> tuple[float, float]:
        """The pin's capacitance, and the most that it may drive."""
        cell = self.library.cell(master)
        if cell is None or (pin := cell.pins.get(name)) is None:
            return 0.0, inf
        if pin.direction == "input" or not pin.arcs:  # a constant output is not checked
            return pin.capacitance_ff, inf
        in_sdc = self.constraints.cell_pin_limits.get((master, name, "max_capacitance_ff"), inf)
        return pin.capacitance_ff, min(pin.max_capacitance_ff, self.constraints.max_capacitance_ff, in_sdc)

    def of_pins(self, pins: list[Pin], masters: list[str]) -> tuple[float, dict[Pin, float]]:
        """Their summed capacitance, and the limits of those that have one."""
        total_ff, limits_ff = 0.0, {}
        for pin, master in zip(pins, masters):
            if pin[0] != PORT:
                load_ff, limit_ff = self.cell_pin(master, pin[1])
            else:
                facts = self.pins.facts(pin)
                gate = self.pins.driver(pin)[0] if facts.role == "driver" else None
                load_ff, limit_ff = facts.load_ff, inf if gate is None else float(gate[MAX_LOAD_FF])
            total_ff += load_ff
            if (limit_ff := min(limit_ff, self.constraints.pin_max_capacitance_ff.get(pin, inf))) < inf:
                limits_ff[pin] = limit_ff
        return total_ff, limits_ff


def _over(pins_ff: float, limits_ff: dict[Pin, float], parasitics: Parasitics | None) -> Overloads:
    load_ff = pins_ff + (sum(parasitics.node_capacitance_ff()) if parasitics else 0.0)
    return {pin: (load_ff, limit_ff) for pin, limit_ff in limits_ff.items() if load_ff > limit_ff}


def _stated_ff(spef: Spef, name: str) -> float:
    head = NET_START.match(spef.code, spef.spans[name][0]) if name in spef.spans else None
    return typical(head[3]) * spef.header.capacitance_ff if head else 0.0


def overloads(journal: Journal, library: Library, spef: Spef) -> tuple[Overloads, Overloads]:
    """Before and after the journal's edits."""
    layout, corner = journal.layout, _Corner(journal.layout.circuit, library)
    design, before, after = layout.design, Overloads(), Overloads()
    changes = journal.corner_changes(spef).nets
    changed = {net for change in changes for net in change.old_nets}

    def of_old_wire(net: Net, masters: list[str]) -> Overloads:
        pins_ff, limits_ff = corner.of_pins(net.pins, masters)
        if limits_ff and _stated_ff(spef, net.name) >= STATED_SHARE * (min(limits_ff.values()) - pins_ff):
            return _over(pins_ff, limits_ff, spef.net(net.name, couplings=False))
        return {}

    for index, net in enumerate(design.nets):
        if len(net.pins) < 2 or net.use in ("POWER", "GROUND"):
            continue
        masters = [name and design.instances.macro_of(name).name for name, _ in net.pins]
        before |= (found := of_old_wire(net, masters))
        if index not in changed:  # a cell on it may still have been resized
            masters_now = [name and layout.macro(name).name for name, _ in net.pins]
            after |= found if masters_now == masters else of_old_wire(net, masters_now)
    for piece in (piece for change in changes for piece in change.pieces):
        masters = [name and layout.macro(name).name for name, _ in piece.pins]
        after |= _over(*corner.of_pins(piece.pins, masters), piece.parasitics)
    return before, after
