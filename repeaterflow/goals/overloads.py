"""Each driver's load against its limit at one corner, for timers that do not check capacitance."""

from collections.abc import Iterator
from functools import cache
from math import inf

from repeaterflow.delay.gates import MAX_LOAD_FF
from repeaterflow.editing.journal import Journal
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.spef.reader import Spef
from repeaterflow.model.design import PORT, Net, Pin
from repeaterflow.model.parasitics import Parasitics
from repeaterflow.nets.circuit import Circuit

Overloads = dict[Pin, tuple[float, float]]  # by driver: its load and its limit, in fF
PinLoad = tuple[float, dict[Pin, float]]  # of a net's pins: their capacitance, and the limits of those with one
# A net is only parsed if the total that heads its entry comes this near the limit. That total may leave out couplings.
STATED_SHARE = 0.3


class _Corner:
    def __init__(self, circuit: Circuit, library: Library) -> None:
        self.pins = circuit.pins
        self.constraints = circuit.pins.constraints
        self.library = library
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

    def of_pins(self, pins: list[Pin], masters: list[str]) -> PinLoad:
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


def _over(load: PinLoad, parasitics: Parasitics | None) -> Overloads:
    pins_ff, limits_ff = load
    load_ff = pins_ff + (sum(parasitics.node_capacitance_ff()) if parasitics else 0.0)
    return {pin: (load_ff, limit_ff) for pin, limit_ff in limits_ff.items() if load_ff > limit_ff}


def _over_on_old_wire(load: PinLoad, spef: Spef, name: str) -> Overloads:
    pins_ff, limits_ff = load
    if not limits_ff or spef.stated_ff(name) < STATED_SHARE * (min(limits_ff.values()) - pins_ff):
        return {}
    return _over(load, spef.net(name, couplings=False))


class OverloadCheck:
    """What the pins of the input's nets weigh is worked out once for each library."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._corner_of = cache(lambda library: _Corner(journal.layout.circuit, library))
        self._loads_of = cache(self._pin_loads)
        self.before = cache(self._before)

    def _signal_nets(self) -> Iterator[tuple[int, Net]]:
        for index, net in enumerate(self._journal.layout.design.nets):
            if len(net.pins) > 1 and net.use not in ("POWER", "GROUND"):
                yield index, net

    def _pin_loads(self, library: Library) -> dict[int, PinLoad]:
        """By net, as it was read."""
        instances = self._journal.layout.design.instances
        corner = self._corner_of(library)
        return {
            index: corner.of_pins(net.pins, [name and instances.macro_of(name).name for name, _ in net.pins])
            for index, net in self._signal_nets()
        }

    def _before(self, library: Library, spef: Spef) -> Overloads:
        nets = self._journal.layout.design.nets
        found = Overloads()
        for index, load in self._loads_of(library).items():
            found |= _over_on_old_wire(load, spef, nets[index].name)
        return found

    def after(self, library: Library, spef: Spef) -> Overloads:
        """With the journal's edits."""
        layout = self._journal.layout
        corner = self._corner_of(library)
        changes = self._journal.corner_changes(spef).nets
        rewired = {net for change in changes for net in change.old_nets}
        before = self.before(library, spef)

        def load_now(pins: list[Pin]) -> PinLoad:
            return corner.of_pins(pins, [name and layout.macro(name).name for name, _ in pins])

        found = Overloads()
        for index, net in self._signal_nets():
            if index in rewired:
                continue
            if any(name != PORT and layout.placement(name) for name, _ in net.pins):  # perhaps it was resized
                found |= _over_on_old_wire(load_now(net.pins), spef, net.name)
            elif before:
                found |= {pin: before[pin] for pin in net.pins if pin in before}
        for change in changes:
            for piece in change.pieces:
                found |= _over(load_now(piece.pins), piece.parasitics)
        return found
