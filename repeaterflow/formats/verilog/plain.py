"""Writes netlists in the plainest Verilog, which every timer reads: from a DEF, or from a netlist as it came."""

from repeaterflow.formats.verilog.bits import MAX_WIDTH_BITS, is_constant, joined, plain, spelled
from repeaterflow.formats.verilog.hierarchy import BUS_BIT, Hierarchy
from repeaterflow.formats.verilog.module import CONNECTION, Instance, Module
from repeaterflow.formats.verilog.reader import Netlist
from repeaterflow.formats.verilog.supplies import is_supply_pin
from repeaterflow.model.design import PORT, Design
from repeaterflow.model.technology import Macro


def verilog_of_def(design: Design, *, for_timer: bool = False) -> str:
    """A flat netlist with no supply pins and no fillers; for a timer, with no physical-only cell at all."""
    instances = design.instances
    directions = _port_directions(design)
    declared, port_bits = _port_declarations(directions)
    lines, assigns = list(declared.values()), []
    taken = {*map(plain, declared), *directions, *instances.names}
    net_names = {net.name for net in design.nets}

    def new_wire(name: str) -> str:
        if name in taken:  # in Verilog, unlike DEF, wires, ports and instances share their names
            while name in taken or name in net_names:
                name += "_net"
        taken.add(name)
        lines.append(f"wire {spelled(name)};")
        return spelled(name)

    connected: dict[str, dict[str, str]] = {}
    for net in design.nets:
        ports = [pin for instance, pin in net.pins if instance == PORT and pin in port_bits]
        wire = port_bits[net.name] if net.name in ports else new_wire(net.name)
        for port in ports:
            if port_bits[port] != wire:
                sides = (wire, port_bits[port]) if directions[port] == "input" else (port_bits[port], wire)
                assigns.append("assign {} = {};".format(*sides))
        for instance, pin in net.pins:
            connected.setdefault(instance, {})[pin] = wire
    untimed = _untimed_cells(design)
    left_out = [macro.name in untimed if for_timer else macro.is_filler for macro in instances.masters]
    pins = [_signal_pins(macro) for macro in instances.masters]
    cells = []
    for name, master in zip(instances.names, instances.master.tolist()):
        if not left_out[master]:
            wires = connected.get(name, {})
            listed = (
                f".{spelled(pin)}({joined([wires.get(bit) or new_wire(f'{name}/{bit}/open') for bit in bits])})"
                for pin, bits in pins[master].items()
                if any(bit in wires for bit in bits)
            )
            cells.append(f"{spelled(instances.masters[master].name)} {spelled(name)} ({', '.join(listed)});")
    return _module_text(design.name, list(declared), lines + cells + assigns)


def _untimed_cells(design: Design) -> set[str]:
    return {macro.name for macro in design.instances.masters if macro.is_physical_only}


def _port_directions(design: Design) -> dict[str, str]:
    """A port with no direction in the DEF is an output if a cell drives its net, and otherwise an input."""
    directions = {name: port.direction.lower().replace("feedthru", "inout") for name, port in design.ports.items()}
    for net in design.nets if "" in directions.values() else ():
        if unknown := [pin for instance, pin in net.pins if instance == PORT and directions.get(pin) == ""]:
            cell_pins = (design.instances.macro_of(name).pins.get(pin) for name, pin in net.pins if name != PORT)
            driven = any(pin and pin.direction == "OUTPUT" for pin in cell_pins)
            directions |= dict.fromkeys(unknown, "output" if driven else "input")
    return {name: direction or "inout" for name, direction in directions.items()}


def _port_declarations(directions: dict[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """Each declaration by its identifier, and each port's bit. Bits of one name and direction form a vector."""
    declared: dict[str, str] = {}
    bits: dict[str, str] = {}
    for name, members in _buses(list(directions)).items():
        indices = [int(bus[2]) for bus in map(BUS_BIT.fullmatch, members) if bus and members != [name]]
        if indices and len({directions[member] for member in members}) == 1:
            declared[spelled(name)] = f"{directions[members[0]]} [{indices[0]}:{indices[-1]}] {spelled(name)};"
            bits |= {member: f"{spelled(name)}[{index}]" for member, index in zip(members, indices)}
        else:
            declared |= {spelled(member): f"{directions[member]} {spelled(member)};" for member in members}
            bits |= {member: spelled(member) for member in members}
    return declared, bits


def _buses(names: list[str]) -> dict[str, list[str]]:
    """The names grouped into buses, highest bit first; any other name is a group of its own."""
    groups: dict[str, list[tuple[int, str]]] = {}
    scalars = set(names)
    for name in names:
        bus = BUS_BIT.fullmatch(name)
        if bus and bus[1] not in scalars and 0 <= int(bus[2]) < MAX_WIDTH_BITS:
            groups.setdefault(bus[1], []).append((int(bus[2]), name))
        else:
            groups[name] = [(0, name)]
    return {name: [member for _, member in sorted(members, reverse=True)] for name, members in groups.items()}


def _signal_pins(macro: Macro) -> dict[str, list[str]]:
    return _buses([name for name, pin in macro.pins.items() if not pin.is_supply])


def _module_text(name: str, ports: list[str], statements: list[str]) -> str:
    listed = ",\n    ".join(ports)
    return f"module {spelled(name)} ({listed});\n" + "".join(f" {line}\n" for line in statements) + "endmodule\n"


def verilog_for_timer(netlist: Netlist) -> str:
    """The modules in use, without supply pins, physical-only cells, attributes, parameters or directives."""
    hierarchy = netlist.hierarchy
    untimed = _untimed_cells(hierarchy.design)
    return "".join(_stripped(hierarchy, hierarchy.modules[name], untimed) for name in reversed(hierarchy.copies))


def _stripped(hierarchy: Hierarchy, module: Module, untimed: set[str]) -> str:
    lines = []
    for name in dict.fromkeys(name for name, _ in module.declared_at):
        bounds = "[{}:{}] ".format(*module.ranges[name]) if name in module.ranges else ""
        lines.append(f"{module.ports.get(name, 'wire') or 'inout'} {bounds}{name};")
    if module is hierarchy.top:
        aliases = _missing_names(hierarchy)
        lines += [f"wire {name};" for name in aliases] + [f"assign {name} = {bit};" for name, bit in aliases.items()]
    macros, physical = hierarchy.design.tech.macros, dict.fromkeys(untimed, True)
    kept_pins: dict[tuple[str, str], bool] = {}
    for name, instance in module.instances.items():
        macro = macros.get(instance.master)
        if instance.master not in physical:
            physical[instance.master] = macro is not None and macro.is_physical_only
        if physical[instance.master]:
            continue
        listed = []
        for pin, expression in _named_connections(hierarchy, module, instance):
            if (instance.master, pin) not in kept_pins:
                kept_pins[instance.master, pin] = not (macro and is_supply_pin(macro, plain(pin)))
            if kept_pins[instance.master, pin]:
                listed.append(f".{pin}({expression})")
        if not listed and module.is_positional(instance):  # the order is then the Liberty file's
            listed = [module.source.code[instance.open : instance.close]]
        lines.append(f"{spelled(instance.master)} {spelled(name)} ({', '.join(listed)});")
    for assignment in module.assignments:
        sides = zip(assignment.left, assignment.right)
        lines += [f"assign {left} = {right};" for left, right in sides if right not in ("1'bx", "1'bz")]
    return _module_text(module.name, list(module.ports), lines)


def _named_connections(hierarchy: Hierarchy, module: Module, instance: Instance) -> list[tuple[str, str]]:
    code = module.source.code
    found = CONNECTION.findall(code, instance.open, instance.close)
    if found and not any(mark in code[instance.open : instance.close] for mark in "{'"):
        return [(pin + " " if pin[0] == "\\" else pin, expression) for pin, expression in found]
    bits = {spelled(pin): module.bits(span) for pin, span in hierarchy.connections(module, instance).items()}
    return [(pin, joined(each)) for pin, each in bits.items() if each and not set(each) <= {"1'bx", "1'bz"}]


def _missing_names(hierarchy: Hierarchy) -> dict[str, str]:
    """Nets that the DEF, and so the SPEF, names otherwise than the netlist: that name, and a bit of the top module."""
    top, aliases = hierarchy.top, {}
    known = {plain(name) for name, _ in top.declared_at} | top.instances.keys()
    known.update(plain(bit) for name in top.ranges for bit in top.bits_named(name))
    for net in hierarchy.design.nets:
        if net.name in known or net.use in ("POWER", "GROUND") or spelled(net.name) in top.uses:
            continue
        terminals = (hierarchy.terminal(pin) for pin in net.pins if pin[0] != PORT)
        bit = next((terminal.bit for terminal in terminals if terminal and not terminal.scope), "")
        if bit and not is_constant(bit):
            aliases[spelled(net.name)] = bit
    return aliases
