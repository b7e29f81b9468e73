"""What each pin is, electrically: the LEF, the Liberty files and the SDC taken together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import inf

import numpy as np

from repeaterflow.buffering.search import CellSet
from repeaterflow.delay import gates as g
from repeaterflow.delay.cells import fanout_of_four, is_timed_repeater, matches, usable_repeaters
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.model.design import PORT, Design, Floats, Pin
from repeaterflow.model.library import Cell, CellPin, Constraints, Thresholds
from repeaterflow.model.settings import Settings
from repeaterflow.model.technology import Macro

DEFAULTS = Settings()
TRISTATE = "it has a tristate driver"


@dataclass(frozen=True, slots=True)
class PinFacts:
    role: str  # driver, sink or supply
    obstacle: str = ""  # why a net with this pin is left alone
    load_ff: float = 0.0
    fanout: float = 0.0
    max_slew_ps: float = inf
    is_clock: bool = False
    is_diode: bool = False
    is_guess: bool = False  # of a black box


def pin_name(pin: Pin) -> str:
    return f"{pin[0]}/{pin[1]}" if pin[0] != PORT else pin[1]


def is_block(macro: Macro) -> bool:
    """A macro or a pad, as against a standard cell."""
    return macro.kind.split(" ")[0] not in ("CORE", "ENDCAP", "")


def _black_box_pin(macro: Macro, name: str, load_ff: float, constraints: Constraints) -> PinFacts:
    """Layout tools call every output TRISTATE, so only a second driver on its net shows that one is."""
    pin = macro.pins[name]
    if pin.is_supply or pin.use == "ANALOG" or pin.direction not in ("INPUT", "OUTPUT"):
        return _cell_pin(macro, None, name, constraints)
    role, load_ff = ("driver", 0.0) if pin.direction == "OUTPUT" else ("sink", load_ff)
    return PinFacts(role, "", load_ff, 1.0, constraints.max_slew_ps, pin.use == "CLOCK", is_guess=True)


def _table_end_ff(pin: CellPin) -> float:
    """The greatest load that all its delay tables cover. One with a single column does not depend on the load."""
    tables = (table for arc in pin.arcs for table in (arc.delay_rise, arc.delay_fall) if table is not None)
    return min((float(table.load_ff.max()) for table in tables if len(table.load_ff) > 1), default=inf)


def _cell_pin(macro: Macro, cell: Cell | None, name: str, constraints: Constraints) -> PinFacts:
    physical, pin = macro.pins[name], cell.pins.get(name) if cell else None
    if physical.is_supply:
        return PinFacts("supply")
    is_diode = (
        "ANTENNACELL" in macro.kind
        or (
            physical.diffusion_area_um2 > 0
            and not physical.gate_area_um2
            and sum(not p.is_supply for p in macro.pins.values()) == 1
        )
        and physical.direction != "OUTPUT"
    )
    direction = "input" if is_diode else pin.direction if pin else physical.direction.lower()
    role, obstacle = "driver" if direction == "output" else "sink", ""
    if physical.use == "ANALOG" or (pin and pin.is_analog):
        obstacle = "it is an analog net"
    elif pin and pin.is_tristate:
        obstacle = TRISTATE
    elif direction not in ("input", "output"):
        obstacle = "it has a bidirectional pin"
    elif not pin and not is_diode:
        hint = "; if its pins are digital, say so with --black-box" if cell is None and is_block(macro) else ""
        obstacle = f"a cell on it has no Liberty timing: {macro.name}{hint}"
    if not pin:
        return PinFacts(role, obstacle, is_diode=is_diode)
    max_slew_ps = min(pin.max_slew_ps, constraints.max_slew_ps)
    return PinFacts(role, obstacle, pin.capacitance_ff, pin.fanout_load, max_slew_ps, pin.is_clock, is_diode)


def _limited(gate: Floats, constraints: Constraints) -> Floats:
    columns = [g.MAX_INPUT_SLEW_PS, g.MAX_SLEW_PS, g.MAX_LOAD_FF, g.MAX_FANOUT]
    limits = constraints.max_slew_ps, constraints.max_slew_ps, constraints.max_capacitance_ff, constraints.max_fanout
    gate[columns] = np.minimum(gate[columns], limits)
    return gate


def cell_set(
    design: Design, library: Library, constraints: Constraints, usable: list[Cell], more: Iterable[str] = ()
) -> CellSet:
    """`usable`, and after them the library's other repeaters that the design has, or that are among `more`."""
    placed = {*more, *(macro.name for macro in design.instances.masters)} - {cell.name for cell in usable}
    cells = usable + [cell for cell in library.repeaters() if cell.name in placed and is_timed_repeater(cell)]
    bank = np.zeros((len(cells), g.GATE_COLUMNS))
    for row, cell in zip(bank, cells):
        assert cell.repeater
        gate, macro = g.table_gate(cell, cell.pins[cell.repeater[1]]), design.tech.macros[cell.name]
        assert gate is not None
        row[:] = _limited(gate, constraints)
        row[g.AREA_UM2] = macro.width * macro.height / design.tech.dbu_per_um**2
    # The technology's figures must not depend on what the user allows, or delays would change with the settings.
    typical = usable_repeaters(library)
    typical = [cell for cell in typical if cell.repeater and cell.repeater[2]] or typical
    result = CellSet([cell.name for cell in cells], bank, len(usable))
    if typical:
        middle = sorted(typical, key=lambda cell: fanout_of_four(cell)[0])[(len(typical) - 1) // 2]
        assert middle.repeater
        result.fo4_ps, result.slew_ps = fanout_of_four(middle)
        gate = g.table_gate(middle, middle.pins[middle.repeater[1]])
        assert gate is not None
        result.slew_cost = g.slew_cost(gate, result.slew_ps, 4 * gate[g.INPUT_FF])
    return result


class Pins:
    """Looks pins up, and remembers the answers by cell type."""

    def __init__(
        self, design: Design, library: Library, constraints: Constraints, cells: CellSet, settings: Settings = DEFAULTS
    ) -> None:
        self.design, self.library, self.constraints, self.cells = design, library, constraints, cells
        self._master_of = dict(zip(design.instances.names, design.instances.master.tolist()))
        self.liberty = [library.cell(macro.name) for macro in design.instances.masters]
        self.settings = settings
        self.black_boxes = {
            macro.name
            for macro, cell in zip(design.instances.masters, self.liberty)
            if cell is None and not macro.is_physical_only and matches(macro.name, settings.black_box)
        }
        self._facts = [
            {name: _black_box_pin(macro, name, settings.black_box_load, constraints) for name in macro.pins}
            if macro.name in self.black_boxes
            else {name: _cell_pin(macro, cell, name, constraints) for name in macro.pins}
            for macro, cell in zip(design.instances.masters, self.liberty)
        ]
        self._gates: dict[tuple[str, str], Floats | None] = {}
        by_column = {
            g.MAX_SLEW_PS: constraints.pin_max_slew_ps,
            g.MAX_LOAD_FF: constraints.pin_max_capacitance_ff,
            g.MAX_FANOUT: constraints.pin_max_fanout,
        }
        self._pin_limits = [(column, limits) for column, limits in by_column.items() if limits]
        # A macro's own file may measure slews otherwise than the cells' does.
        known = [cell for macro, cell in zip(design.instances.masters, self.liberty) if not is_block(macro)]
        known += [*map(library.cell, cells.names[:1]), *self.liberty]
        self._thresholds = next((cell.thresholds for cell in known if cell), Thresholds())
        self._black_box_gate = _limited(
            g.linear_gate(settings.black_box_drive, 0.0, 0.0, self._thresholds), constraints
        )

    def cell(self, instance: str) -> Cell | None:
        return self.liberty[self._master_of[instance]] if instance != PORT else None

    def facts(self, pin: Pin) -> PinFacts:
        if pin[0] != PORT:
            return self._facts[self._master_of[pin[0]]][pin[1]]
        port = self.design.ports[pin[1]]
        if port.use in ("POWER", "GROUND"):
            return PinFacts("supply")
        obstacle = "" if port.direction in ("INPUT", "OUTPUT") else "it has a bidirectional pin"
        if not port.direction:
            obstacle = f"a port on it has no DIRECTION in the DEF: {port.name}"
        return PinFacts(
            "driver" if port.direction == "INPUT" else "sink",
            "it is an analog net" if port.use == "ANALOG" else obstacle,
            self.constraints.loads_ff.get(pin[1], 0.0),
            self.constraints.fanout_loads.get(pin[1], 0.0),
            self.constraints.max_slew_ps,
        )

    def facts_of(self, macro: Macro, pin: str) -> PinFacts:
        """Of a cell that the design may not have had."""
        return _cell_pin(macro, self.library.cell(macro.name), pin, self.constraints)

    def table_end_ff(self, driver: Pin) -> float:
        """The load beyond which the pin's delay is extrapolated."""
        cell = self.cell(driver[0])
        return _table_end_ff(cell.pins[driver[1]]) if cell and driver[1] in cell.pins else inf

    def is_of_block(self, pin: Pin) -> bool:
        return pin[0] != PORT and is_block(self.design.instances.masters[self._master_of[pin[0]]])

    def guessed(self, pins: Iterable[Pin]) -> list[Pin]:
        """Those whose drive or load is only a setting."""
        of_cells = (pin for pin in pins if pin[0] in self._master_of) if self.black_boxes else ()
        return [pin for pin in of_cells if self.facts(pin).is_guess]

    def _cell_gate(self, cell: Cell | None, pin: str) -> Floats | None:
        if cell is None or pin not in cell.pins:
            return None
        if (cell.name, pin) not in self._gates:
            gate = g.table_gate(cell, cell.pins[pin])
            macro = self.design.tech.macros.get(cell.name)
            if gate is not None and macro and is_block(macro) and gate[g.MAX_LOAD_FF] == inf:
                gate[g.MAX_LOAD_FF] = _table_end_ff(cell.pins[pin])  # nothing is known of it beyond that
            self._gates[cell.name, pin] = None if gate is None else _limited(gate, self.constraints)
        return self._gates[cell.name, pin]

    def _port_gate(self, port: str) -> tuple[Floats, float]:
        driver = self.constraints.drivers.get(port)
        cell = self.library.cell(driver.cell) if driver and driver.cell else None
        if driver and cell:
            outputs = [pin.name for pin in cell.pins.values() if pin.direction == "output"]
            gate = self._cell_gate(cell, driver.pin or next(iter(outputs), ""))
            if gate is not None:
                return g.as_port_driver(gate), driver.slew_ps
        ohm, slew_ps = (driver.resistance_ohm, driver.slew_ps) if driver else (0.0, 0.0)
        return _limited(g.linear_gate(ohm, 0.0, slew_ps, self._thresholds), self.constraints), 0.0

    def driver(self, pin: Pin) -> tuple[Floats | None, float]:
        """The pin's gate (None where it never switches), and the slew to assume at that gate's input."""
        gate, slew_ps = (
            self._port_gate(pin[1])
            if pin[0] == PORT
            else (self._cell_gate(self.cell(pin[0]), pin[1]), self.cells.slew_ps)
        )
        if gate is None and self.facts(pin).is_guess:
            gate = self._black_box_gate
        return self._with_pin_limits(pin, gate), slew_ps

    def resized_driver(self, pin: Pin, master: str) -> Floats | None:
        """The pin's gate, were its instance of that master."""
        return self._with_pin_limits(pin, self._cell_gate(self.library.cell(master), pin[1]))

    def _with_pin_limits(self, pin: Pin, gate: Floats | None) -> Floats | None:
        for column, limits in self._pin_limits:
            if gate is not None and pin in limits:
                gate = gate.copy()
                gate[column] = min(gate[column], limits[pin])
        return gate


class EditedPins(Pins):
    """The same pins once cells have been added and resized. `new_macro` gives None for an instance that has not."""

    def __init__(self, pins: Pins, new_macro: Callable[[str], Macro | None]) -> None:
        vars(self).update(vars(pins))  # shares what it has worked out
        self._new_macro = new_macro

    def cell(self, instance: str) -> Cell | None:
        macro = self._new_macro(instance)
        return self.library.cell(macro.name) if macro else super().cell(instance)

    def facts(self, pin: Pin) -> PinFacts:
        macro = self._new_macro(pin[0])
        return self.facts_of(macro, pin[1]) if macro else super().facts(pin)
