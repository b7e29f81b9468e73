"""Reads the constraints that matter without a timer: clocks, port drivers and loads, limits and what not to touch."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import inf, isfinite
from pathlib import Path

from repeaterflow.errors import input_error
from repeaterflow.formats.liberty.header import tidy, unit_size
from repeaterflow.formats.liberty.reader import Library
from repeaterflow.formats.sdc.commands import LIMITS, PROTECTS
from repeaterflow.formats.sdc.environment import Environment, missing_variables, needs_variables
from repeaterflow.formats.sdc.mentions import Mentions, may_have_pattern_or_through
from repeaterflow.formats.sdc.notes import Notes
from repeaterflow.formats.sdc.objects import Objects, options
from repeaterflow.formats.sdc.protections import COMMANDS, FALSE, Protections, attribute_settings
from repeaterflow.formats.sdc.script import Gap, Place, Script, UnknownValue
from repeaterflow.formats.sdc.syntax import NotUnderstood, TclSyntaxError
from repeaterflow.formats.sdc.values import Handler, Item, TooLarge, Value, as_text
from repeaterflow.model.design import PORT, Design, Pin
from repeaterflow.model.library import Constraints, PortDriver

WIRES_ARE_ROUTED = "{} is left out, also for the timer: the routed wires count instead"
LIMITED = ("design", "port", "pin", "clock", "cell", "net", "lib_pin", "lib_cell")
EDGES = ("rise", "fall")
SIDES = "rise fall min max"
UNITS = {"time": ("s", 1e12), "capacitance": ("f", 1e15), "resistance": ("ohm", 1.0)}  # and from SI to ours
LIMIT_UNITS = {
    "max_transition": ("max_slew_ps", "time"),
    "max_capacitance": ("max_capacitance_ff", "capacitance"),
    "max_fanout": ("max_fanout", "count"),
}
ATTRIBUTE_COMMANDS = "set_attribute set_attr set_db set_property dbSet remove_attribute reset_attribute reset_db"
Statement = tuple[Place, str, list[Value]]  # as a timer ran it: a command, and its arguments with their objects


class BadValue(Exception):
    pass


@dataclass
class Reading:
    constraints: Constraints
    gaps: list[Gap]  # the statements that matter and were passed over
    missing_variables: list[str]
    protects: bool
    lifts_protections: bool
    protection_warnings: list[str]  # those of `constraints` that are about a protection
    mentions: Mentions  # of a text that was read; those of a timer's statements are empty

    def stop_at_gap(self, way_out: str, *, limits_too: bool = False) -> None:
        """Raises if a protection may have been lost."""
        for gap in self.gaps:
            if gap.protects or (limits_too and LIMITS.search(gap.code)):
                cause = f"{gap.command or 'a statement'} cannot be evaluated ({gap.cause})"
                cause += ", and it may protect something" if gap.protects else ", and it sets a limit"
                if self.missing_variables:
                    cause += f"; the SDC {needs_variables(self.missing_variables)}"
                    way_out = f"give each with --sdc-env NAME=VALUE, or {way_out}"
                raise input_error(gap.place.path, cause, line=gap.place.line, fix=way_out)


def untimed_commands() -> list[str]:
    """Those that we read, and that a timer lacks or should not obey."""
    return [*COMMANDS, *ATTRIBUTE_COMMANDS.split(), "set_resistance", "set_fanout_load"]


def read_sdc(
    path: Path,
    design: Design,
    library: Library,
    environment: Environment | None = None,
    *,
    is_flat: bool = True,
    with_named_objects: bool = True,
) -> Reading:
    """Without `with_named_objects` it is quicker, and the mentions serve only for patterns and for -through."""
    reader = Reader(design, library, environment, is_flat)
    reader.script.is_observed = lambda written: with_named_objects or may_have_pattern_or_through(written)
    with reader.errors():
        reader.script.read_file(path)
    reading = reader.finish(environment or {})
    if not reader.script.texts[path].strip():
        reading.constraints.warnings.append(f"{path.name}: the file is empty")
    return reading


def replay(statements: Iterable[Statement], design: Design, library: Library) -> Reading:
    reader = Reader(design, library, None, True)
    with reader.errors():
        for place, name, values in statements:
            reader.script.place = place
            try:
                reader.statements[name](values)
            except (NotUnderstood, TclSyntaxError) as cause:
                code = " ".join([name, *(value for value in values if isinstance(value, str))])
                reader.script.gaps.append(Gap(place, name, code, cause, bool(PROTECTS.search(code))))
    return reader.finish({})


class Reader:
    def __init__(self, design: Design, library: Library, environment: Environment | None, is_flat: bool) -> None:
        self.design = design
        self.library = library
        self.constraints = Constraints()
        self.notes = Notes()
        self.objects = Objects(design, library, self.warn, is_flat)
        self.protecting: set[Place] = set()
        self.protections = Protections(
            self.objects, library, self.constraints, self.warn, lambda: self.protecting.add(self.script.place)
        )
        self.limits: dict[tuple[str, Item, str], float] = {}  # by limit, object and edge
        self.units = {
            "time": library.time_unit_ps,
            "capacitance": library.capacitance_unit_ff,
            "resistance": library.resistance_unit_ohm,
            "count": 1.0,
        }
        self.port_values: dict[str, dict[tuple[str, str], float]] = {}  # by port, then (quantity, edge)
        self.driving_cells: dict[str, tuple[str, str]] = {}
        self.statements: dict[str, Handler] = {
            "create_clock": self.create_clock,
            "create_generated_clock": self.create_clock,
            "set_units": self.set_units,
            "set_cmd_units": self.set_units,
            "set_hierarchy_separator": self.set_divider,
            "set_driving_cell": self.set_driving_cell,
            "set_drive": partial(self.set_on_ports, "drive", "resistance"),
            "set_input_transition": partial(self.set_on_ports, "slew", "time"),
            "set_load": partial(self.set_on_ports, "pin_load", "capacitance"),
            "set_resistance": lambda _: self.warn(WIRES_ARE_ROUTED.format("set_resistance")),
            "set_fanout_load": self.set_fanout_load,
            "set_time_unit": partial(self.set_cadence_unit, "time", "nanoseconds", "picoseconds"),
            "set_load_unit": partial(self.set_cadence_unit, "capacitance", "picofarads", "femtofarads"),
            **{f"set_{name}": partial(self.set_limit, *units) for name, units in LIMIT_UNITS.items()},
            **{name: partial(self.set_attribute, name) for name in ATTRIBUTE_COMMANDS.split()},
            **self.protections.statements(),
        }
        self.script = Script(self.statements, self.objects.queries(), self.protections.pin_down, environment)
        self.mentions = Mentions(self.objects, self.script, environment or {})
        self.script.observer = self.mentions.note

    def warn(self, text: str, name: str = "") -> None:
        if not self.script.is_in_timer_command:  # of those, the timer warns
            self.notes.add(self.script.place, text, name)

    @contextmanager
    def errors(self) -> Iterator[None]:
        try:
            yield
        except (TooLarge, BadValue) as error:
            fix = "write it out flat, with write_sdc" if isinstance(error, TooLarge) else ""
            raise input_error(self.script.place.path, str(error), line=self.script.place.line, fix=fix) from None

    def finish(self, environment: Environment) -> Reading:
        constraints = self.constraints
        script = self.script
        self.protections.finish()
        self.settle_limits()
        self.settle_ports()
        matters = re.compile(rf"\b(?:{'|'.join(self.statements)})\b")
        gaps = [
            gap for gap in script.gaps if gap.protects or matters.search(gap.code) or not script.is_tcl(gap.command)
        ]
        missing = missing_variables(script.texts.values(), environment, script.missing_variables)
        for gap in gaps:
            if missing and isinstance(gap.cause, UnknownValue):
                text = f"the SDC {needs_variables(missing)}; give each with --sdc-env NAME=VALUE. Passed over are"
                self.notes.add(gap.place, text, gap.command)
            else:
                self.notes.add(gap.place, f"{gap.command or 'a statement'} is passed over: {gap.cause}")
        constraints.warnings = self.notes.warnings()
        places = self.protecting | {gap.place for gap in gaps if gap.protects}
        return Reading(
            constraints,
            gaps,
            missing,
            protects=bool(places),
            lifts_protections=self.protections.lifted_any,
            protection_warnings=self.notes.warnings(places),
            mentions=self.mentions,
        )

    def settle_ports(self) -> None:
        constraints = self.constraints
        constraints.clock_sources = {pin for pins in self.objects.clocks.values() for pin in pins}
        for port, values in self.port_values.items():
            worst: dict[str, float] = {}
            for (quantity, _), value in values.items():
                worst[quantity] = max(value, worst.get(quantity, 0.0))
            if "pin_load" in worst or "wire_load" in worst:
                constraints.loads_ff[port] = worst.get("pin_load", 0.0) + worst.get("wire_load", 0.0)
            if port in self.driving_cells:
                constraints.drivers[port] = PortDriver(*self.driving_cells[port], slew_ps=worst["cell_slew"])
            elif "drive" in worst or "slew" in worst:
                constraints.drivers[port] = PortDriver("", "", worst.get("drive", 0.0), worst.get("slew", 0.0))

    def amount(self, value: Value, unit: str) -> float:
        text = as_text(value)
        try:
            number = float(text) * self.units[unit]
        except ValueError:
            raise NotUnderstood(f"{text[:40]!r} is not a number") from None
        if number < 0 or not isfinite(number):
            raise BadValue(f"{text[:40]} cannot be a {unit}; it must be finite and not negative")
        return tidy(number)

    def amount_and_objects(self, values: list[Value], unit: str, *kinds: str) -> tuple[float, list[Item]]:
        if len(values) != 2:
            raise NotUnderstood("expected a value and a list of objects")
        return self.amount(values[0], unit), self.objects.resolve(values[1], *kinds)

    def create_clock(self, values: list[Value]) -> None:
        keys = "name period waveform comment source master_clock divide_by multiply_by duty_cycle edges edge_shift"
        named, targets = options(values, "add invert preinvert combinational", keys)
        items = [item for value in targets for item in self.objects.resolve(value, "port", "pin", "net")]
        name = as_text(named.get("name", items[:1]))
        self.objects.clocks[name] = [pin for item in items for pin in self.objects.pins_of(item)]

    def set_units(self, values: list[Value]) -> None:
        named, _ = options(values, keys="time capacitance resistance voltage current power distance digits")
        for quantity, (unit, scale) in UNITS.items():
            if quantity in named:
                text = as_text(named[quantity])
                if (size := unit_size(text, unit)) is None:
                    raise BadValue(f"{text[:40]!r} is not a unit of {quantity}; write one such as ns, pF or kOhm")
                self.units[quantity] = tidy(size * scale)

    def set_cadence_unit(self, quantity: str, large: str, small: str, values: list[Value]) -> None:
        named, rest = options(values, f"{large} {small}")
        self.units[quantity] = self.amount(rest[0] if rest else "1", "count") * (1 if small in named else 1000)

    def set_fanout_load(self, values: list[Value]) -> None:
        amount, ports = self.amount_and_objects(values, "count", "port")
        self.constraints.fanout_loads |= {port.name: amount for port in ports}

    def set_divider(self, values: list[Value]) -> None:
        self.objects.divider = as_text(values[0])[:1] or "/" if values else "/"

    def store(self, ports: list[Item], quantity: str, amounts: dict[str, float], named: dict[str, Value]) -> None:
        """Keeps each edge's value for the slow side; a later statement replaces an earlier one."""
        if any(item.kind != "port" for item in ports):
            raise NotUnderstood("it is read only on ports")
        edges = [edge for edge in EDGES if edge in named] or EDGES
        for port in ports:
            self.port_values.setdefault(port.name, {}).update({(quantity, edge): amounts[edge] for edge in edges})

    def set_on_ports(self, quantity: str, unit: str, values: list[Value]) -> None:
        named, rest = options(values, f"{SIDES} pin_load wire_load subtract_pin_load clock_fall", "clock")
        amount, ports = self.amount_and_objects(rest, unit, "port", "net")
        if quantity == "pin_load" and any(item.kind == "net" for item in ports):
            self.warn(WIRES_ARE_ROUTED.format("set_load on a net"))
            ports = [item for item in ports if item.kind != "net"]
        if "max" in named or "min" not in named:
            self.store(ports, "wire_load" if "wire_load" in named else quantity, dict.fromkeys(EDGES, amount), named)

    def set_driving_cell(self, values: list[Value]) -> None:
        keys = "lib_cell cell library pin from_pin multiply_by clock input_transition_rise input_transition_fall"
        named, rest = options(values, f"{SIDES} dont_scale no_design_rule clock_fall", keys)
        if "min" in named and "max" not in named:
            return
        name = as_text(named.get("lib_cell", named.get("cell", ""))).rpartition("/")[2]
        if not (cell := self.library.cell(name)):
            raise NotUnderstood(f"no Liberty file has the cell {name[:80]!r}")
        outputs = [pin.name for pin in cell.pins.values() if pin.direction in ("output", "inout")]
        pin = as_text(named.get("pin", outputs[0] if outputs else ""))
        if pin not in outputs:
            raise NotUnderstood(f"{name} has no output {pin[:80]!r}")
        slews_ps = {edge: self.amount(named.get(f"input_transition_{edge}", "0"), "time") for edge in EDGES}
        ports = [item for value in rest for item in self.objects.resolve(value, "port")]
        self.store(ports, "cell_slew", slews_ps, named)
        self.driving_cells.update({port.name: (name, pin) for port in ports})

    def set_limit(self, limit: str, unit: str, values: list[Value]) -> None:
        named, rest = options(values, "clock_path data_path rise fall override")
        amount, items = self.amount_and_objects(rest, unit, *LIMITED)
        if "clock_path" in named and "data_path" not in named:  # clock nets are left alone
            items = [item for item in items if item.kind not in ("clock", "design")]
        edges = [edge for edge in EDGES if edge in named] or EDGES
        self.limits |= {(limit, item, edge): amount for item in items for edge in edges}
        clocks = {item.name for item in items if item.kind == "clock"}
        if clocks and clocks != self.objects.clocks.keys():
            self.warn("a limit on the paths of one clock is applied to the whole design")

    def settle_limits(self) -> None:
        """A later limit has replaced an earlier one on the same object. Of those on different objects, all hold."""
        constraints = self.constraints
        for (limit, item, _), amount in self.limits.items():
            if item.kind in ("design", "clock"):
                setattr(constraints, limit, min(amount, getattr(constraints, limit)))
            elif item.kind in ("lib_cell", "lib_pin"):
                for cell, name in self.library_pins(item):
                    key = cell, name, limit
                    constraints.cell_pin_limits[key] = min(amount, constraints.cell_pin_limits.get(key, inf))
            else:
                by_pin: dict[Pin, float] = getattr(constraints, f"pin_{limit}")
                pins = list(self.objects.pins_of(item))
                if limit != "max_slew_ps":
                    pins += [driver for pin in pins for driver in self.drivers_at(pin)]
                for pin in pins:
                    by_pin[pin] = min(amount, by_pin.get(pin, inf))

    def library_pins(self, item: Item) -> list[tuple[str, str]]:
        """(cell, pin) of a library's cell or pin."""
        if item.owner:
            return [(item.owner, item.name)]
        cell = self.library.cell(item.name)
        return [(item.name, pin) for pin in cell.pins] if cell else []

    def drivers_at(self, pin: Pin) -> list[Pin]:
        """A net's capacitance and fanout are checked at its driver, whichever pin has the limit."""
        net = self.objects.net_of.get(pin)
        design = self.design
        return [
            (owner, name)
            for owner, name in (self.objects.pins_of(Item("net", net)) if net is not None else ())
            if (design.ports[name] if owner == PORT else design.instances.macro_of(owner).pins[name]).direction
            == ("INPUT" if owner == PORT else "OUTPUT")
        ]

    def set_attribute(self, command: str, values: list[Value]) -> None:
        known = [*self.protections.attributes, *LIMIT_UNITS]
        for objects, attribute, value, is_cadence in attribute_settings(command, values, known):
            if objects != "" and attribute in self.protections.attributes:
                self.protections.switch(attribute, [objects], value not in FALSE)
            elif objects != "" and attribute in LIMIT_UNITS:
                limit, unit = LIMIT_UNITS[attribute]
                # Cadence's tools disagree on an attribute's unit, so the limit cannot be known.
                if is_cadence and unit != "count":
                    raise NotUnderstood(f"its unit depends on the tool; write set_{attribute}")
                self.set_limit(limit, unit, [value, objects])
            else:
                self.protections.pin_down(f"{command} {attribute[:60]}", [objects])
