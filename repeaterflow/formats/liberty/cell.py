"""One Liberty `cell` group as a Cell."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import inf

from repeaterflow.formats.liberty.function import inverts
from repeaterflow.formats.liberty.header import Header, number
from repeaterflow.formats.liberty.syntax import Group, arguments, unquoted
from repeaterflow.model.library import Arc, Cell, CellPin

MAX_BUS_BITS = 1 << 16
TABLES = ("cell_rise", "cell_fall", "rise_transition", "fall_transition")
STATE_GROUPS = ("ff", "ff_bank", "latch", "latch_bank", "statetable", "memory")
DIRECTIONS = ("input", "output", "inout", "internal")
EDGE_ARCS = ("rising_edge", "falling_edge")
SPECIAL_BY_ATTRIBUTE = {
    "is_level_shifter": "level shifter",
    "is_isolation_cell": "isolation",
    "always_on": "always on",
    "pad_cell": "pad",
    "is_pad": "pad",
    "clock_gating_integrated_cell": "clock gate",
    "is_clock_gating_cell": "clock gate",
    "is_clock_cell": "clock",
    "switch_cell_type": "switch",
}
MARKS = ("dont_use", "dont_touch", *SPECIAL_BY_ATTRIBUTE)
_ANY_MARK = re.compile("|".join(MARKS).encode())
_BITS = re.compile(r"(.+)[\[<(](\d{1,9})(?::(\d{1,9}))?[\]>)]")

# A pin's name, its groups from the outermost (its bus or bundle) to its own, and its place in that bus.
Declared = tuple[str, list[Group], int]


def read_cell(group: Group, header: Header) -> Cell:
    declared: list[Declared] = []
    members: dict[str, list[str]] = {}
    for child in group.groups("pin", "bus", "bundle"):
        if child.kind == "pin":
            declared += [(name, [child], 0) for name in _pin_names(child)]
        else:
            bits = list(_members(child, group, header))
            members[child.name] = [name for name, _, _ in bits]
            declared += bits
    arcs: dict[Group, list[Arc]] = {}  # the bits of a bus share their tables
    pins = {}
    for name, groups, place in declared:
        pins[name] = pin = _pin(name, groups, header)
        timings = [timing for owner in groups for timing in owner.groups("timing")]
        for timing in timings:
            if timing not in arcs:
                arcs[timing] = _arcs(timing, header)
            one_to_one = timing in groups[0].children and "related_bus_pins" not in timing.attributes
            width = len(members.get(groups[0].name, ())) if one_to_one else 0
            pin.arcs += _from_bits(arcs[timing], members, place, width)
    clocks = {arc.from_pin for pin in pins.values() for arc in pin.arcs if arc.kind in EDGE_ARCS}
    for name in clocks & pins.keys():
        pins[name].is_clock = True
    attributes = group.attributes
    cell = Cell(
        name=group.name,
        pins=pins,
        area=number(group, attributes, "area", 0.0),
        footprint=unquoted(attributes.get("cell_footprint", "")),
        is_sequential=bool(clocks) or any(group.groups(*STATE_GROUPS)),
        thresholds=header.thresholds,
    )
    cell.repeater = _repeater(cell)
    apply_marks(cell, marks_of(group))
    return cell


def marks_of(cell: Group) -> frozenset[str]:
    """The attributes that are set on a cell, of those that restrict its use."""
    if not cell.mentions(_ANY_MARK):
        return frozenset()
    return frozenset(name for name in MARKS if _is_set(cell.attributes, name))


def apply_marks(cell: Cell, marks: frozenset[str]) -> None:
    cell.dont_use |= "dont_use" in marks
    cell.dont_touch |= "dont_touch" in marks
    cell.special = next((kind for name, kind in SPECIAL_BY_ATTRIBUTE.items() if name in marks), cell.special)


def _is_set(attributes: dict[str, str], name: str) -> bool:
    return name in attributes and unquoted(attributes[name]).lower() != "false"


def _span(group: Group, first: int, last: int) -> range:
    if abs(last - first) >= MAX_BUS_BITS:
        raise group.error(f"it is wider than {MAX_BUS_BITS:,} bits")
    return range(first, last + 1) if first <= last else range(first, last - 1, -1)


def _plain_bits(group: Group, name: str) -> list[str]:
    if not (match := _BITS.fullmatch(name)):
        return [name]
    return [f"{match[1]}[{bit}]" for bit in _span(group, int(match[2]), int(match[3] or match[2]))]


def _pin_names(pin: Group) -> list[str]:
    return [bit for name in arguments(pin.heading) for bit in _plain_bits(pin, name)]


def _members(bus: Group, cell: Group, header: Header) -> Iterator[Declared]:
    if bus.kind == "bundle":
        names = spelled = arguments(bus.attributes.get("members", ""))
    else:
        types = header.bus_types | {group.name: group for group in cell.groups("type")}
        if not (kind := types.get(unquoted(bus.attributes.get("bus_type", "")))):
            raise bus.error("its bus_type is not defined")
        first = int(number(kind, kind.attributes, "bit_from", 0))
        width = int(number(kind, kind.attributes, "bit_width", 1))
        last = int(number(kind, kind.attributes, "bit_to", 0 if first else max(width - 1, 0)))
        bits = _span(bus, first, last)
        names = [f"{bus.name}[{bit}]" for bit in bits]
        spelled = [header.bus_style.replace("%d", str(bit)).replace("%s", bus.name) for bit in bits]
    pin_groups: dict[str, list[Group]] = {}
    for pin in bus.groups("pin"):
        for name in _pin_names(pin):
            pin_groups.setdefault(name, []).append(pin)
    for place, (name, spelling) in enumerate(zip(names, spelled)):
        yield name, [bus, *(pin_groups.get(name) or pin_groups.get(spelling, []))], place


def _pin(name: str, groups: list[Group], header: Header) -> CellPin:
    group = groups[-1]
    attributes = {key: value for owner in groups for key, value in owner.attributes.items()}
    direction = unquoted(attributes.get("direction", "internal"))
    if direction not in DIRECTIONS:
        raise group.error(f"its direction is {direction[:40]!r}", "write input, output, inout or internal")
    drives = direction in ("output", "inout")
    to_ff = header.capacitance_unit_ff
    both_ff = number(group, attributes, "capacitance", header.default(f"default_{direction}_pin_cap", 0, to_ff), to_ff)
    by_edge_ff = [number(group, attributes, f"{edge}_capacitance", both_ff, to_ff) for edge in ("rise", "fall")]
    max_ff = number(group, attributes, "max_capacitance", header.max_capacitance_ff if drives else inf, to_ff)
    return CellPin(
        name=name,
        direction=direction,
        capacitance_ff=float(max(by_edge_ff)),
        is_clock=_is_set(attributes, "clock") or _is_set(attributes, "clock_gate_clock_pin"),
        is_tristate="three_state" in attributes or "open_" in attributes.get("driver_type", ""),
        is_analog=_is_set(attributes, "is_analog"),
        function=unquoted(attributes.get("function", "")),
        related_power_pin=unquoted(attributes.get("related_power_pin", "")),
        related_ground_pin=unquoted(attributes.get("related_ground_pin", "")),
        fanout_load=number(group, attributes, "fanout_load", header.fanout_load),
        # Libraries write a limit of 0 for none, as on tie cells.
        max_slew_ps=number(group, attributes, "max_transition", header.max_slew_ps, header.time_unit_ps) or inf,
        max_capacitance_ff=max_ff or inf,
        max_fanout=number(group, attributes, "max_fanout", header.max_fanout if drives else inf) or inf,
    )


def _arcs(timing: Group, header: Header) -> list[Arc]:
    tables = {table.kind: header.table(table) for table in timing.groups(*TABLES)}
    if not tables:
        return []
    attributes = timing.attributes
    sense = unquoted(attributes.get("timing_sense", "non_unate"))
    kind = unquoted(attributes.get("timing_type", "combinational"))
    related = unquoted(attributes.get("related_pin") or attributes.get("related_bus_pins", "")).split()
    names = [bit for name in related for bit in _plain_bits(timing, name)]
    return [Arc(name, sense, kind, *map(tables.get, TABLES)) for name in names]


def _from_bits(arcs: list[Arc], members: dict[str, list[str]], place: int, width: int) -> Iterator[Arc]:
    """An arc from a bus comes from each of its bits; between buses of one width, from the same bit alone."""
    for arc in arcs:
        if (bits := members.get(arc.from_pin)) is None:
            yield arc
        else:
            yield from (replace(arc, from_pin=bit) for bit in ([bits[place]] if len(bits) == width else bits))


def _repeater(cell: Cell) -> tuple[str, str, bool] | None:
    by_direction = {pin.direction: pin for pin in cell.pins.values()}
    if len(cell.pins) != 2 or by_direction.keys() != {"input", "output"} or cell.is_sequential:
        return None
    source = by_direction["input"]
    output = by_direction["output"]
    inverting = inverts(output.function, source.name)
    if inverting is None or output.is_tristate:
        return None
    # Where timing_sense is left out, the function gives it.
    sense = "negative_unate" if inverting else "positive_unate"
    output.arcs = [replace(arc, sense=sense) for arc in output.arcs]
    return source.name, output.name, inverting
