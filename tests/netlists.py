"""Designs and changes for the netlist tests, with Yosys as the independent reader."""

import json
import subprocess
from collections import defaultdict
from dataclasses import replace

import numpy as np
from support import tool

from repeaterflow.formats.def_.writer import def_parts
from repeaterflow.model.change import Changes, NetChange, NewCell, Piece, Reconnection, RenamedOutput
from repeaterflow.model.design import FS, PORT, Design, Instances, Net, Port
from repeaterflow.model.technology import Macro, MacroPin, Technology

SUPPLY_PINS = ("VDD", "VSS", "VPWR", "VGND", "VPB", "VNB")


def write_def(file, changes):
    return "".join(def_parts(file, changes))


def macro(name, inputs="", outputs="", supplies="VDD VSS", kind="CORE"):
    pins = [MacroPin(pin, "INPUT", "SIGNAL", []) for pin in inputs.split()]
    pins += [MacroPin(pin, "OUTPUT", "SIGNAL", []) for pin in outputs.split()]
    pins += [MacroPin(pin, "INOUT", use, []) for pin, use in zip(supplies.split(), ("POWER", "GROUND"))]
    return Macro(name, kind, 400, 3200, pins={pin.name: pin for pin in pins})


MACROS = [
    macro("BUF", "A", "Y"),
    macro("INV", "A", "Y"),
    macro("GATE", "A B", "Y"),
    macro("WIDE_GATE", "A B", "Y"),
    macro("COMPLEMENT", "A B", "YN"),
    macro("DIODE", "A", kind="CORE ANTENNACELL"),
    macro("RAM", "D[0] D[1] D[2]", "Q[0] Q[1]"),
    macro("OTHERBUF", "A", "Y", "VPWR VGND"),
    macro("FILL", kind="CORE SPACER"),
    macro("DECAP", kind="CORE SPACER"),
    macro("LOOSE_DECAP", "VSS", supplies="VDD", kind="BLOCK"),
    macro("TAP", kind="CORE WELLTAP"),
]


def make_design(masters, nets, ports, top="top"):
    """From instance -> master, net -> pins and port -> direction. The instances stand in one row."""
    macros = {each.name: each for each in MACROS}
    names, used = list(masters), sorted(set(masters.values()))
    zeros = np.zeros(len(names), np.int32)
    instances = Instances(
        names,
        {name: index for index, name in enumerate(names)},
        [macros[name] for name in used],
        np.array([used.index(masters[name]) for name in names], np.int32),
        np.arange(len(names), dtype=np.int32) * 400,
        zeros,
        zeros,
        zeros.astype(bool),
    )
    net_of = {pin: name for name, pins in nets.items() for pin in pins}
    ports = {name: Port(name, net_of.get((PORT, name), ""), way, "SIGNAL", []) for name, way in ports.items()}
    none = np.zeros((0, 12), np.int32)
    nets = [Net(name, list(pins)) for name, pins in nets.items()]
    starts = np.zeros(len(nets) + 1, np.int32)
    tech = Technology(1000, macros=macros)
    return Design(top, tech, (0, 0, 1, 1), [], [], instances, ports, nets, none, starts, [], none, none)


def yosys_module(text, folder, top="top", options="", before_flatten=""):
    (folder / "yosys.v").write_bytes(text.encode("latin-1"))
    script = f"read_verilog {options} yosys.v; hierarchy -top {top}; {before_flatten}; flatten; write_json yosys.json"
    run = subprocess.run([tool("yosys"), "-q", "-p", script], cwd=folder, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr + text
    return json.loads((folder / "yosys.json").read_text())["modules"][top]


def named_bits(name, entry):
    bits = entry["bits"][:: -1 if entry.get("upto") else 1]
    name = name.replace("\\", "")
    return [(name if len(bits) == 1 else f"{name}[{at + entry.get('offset', 0)}]", bit) for at, bit in enumerate(bits)]


def pins_by_bit(module):
    pins = defaultdict(list)
    for name, port in module["ports"].items():
        for port_name, bit in named_bits(name, port):
            pins[bit].append((PORT, port_name))
    for name, cell in module["cells"].items():
        for pin, bits in cell["connections"].items():
            for pin_name, bit in named_bits(pin, {"bits": bits}) if pin not in SUPPLY_PINS else ():
                pins[bit].append((name.replace("\\", ""), pin_name))
    return pins


def design_of(module, rng=None):
    """The design that a layout tool would make of a netlist. Each net takes any one of its names."""
    names = defaultdict(list)
    for name, entry in module["netnames"].items():
        for bit_name, bit in named_bits(name, entry):
            names[bit].append(bit_name)
    pick = rng.choice if rng else min
    nets = {pick(names[bit]): pins for bit, pins in pins_by_bit(module).items() if isinstance(bit, int)}
    ports = {
        bit: port["direction"].upper() for name, port in module["ports"].items() for bit, _ in named_bits(name, port)
    }
    return make_design({name.replace("\\", ""): cell["type"] for name, cell in module["cells"].items()}, nets, ports)


def drives(design, pin):
    if pin[0] == PORT:
        return design.ports[pin[1]].direction == "INPUT"
    return design.instances.macro_of(pin[0]).pins[pin[1]].direction == "OUTPUT"


def random_change(design, index, rng, master="BUF", pins=("A", "Y")):
    """One to three repeaters in any tree, with the sinks dealt out among them; None for a net with no sole driver."""
    net = design.nets[index]
    drivers = [pin for pin in net.pins if drives(design, pin)]
    if len(drivers) != 1 or len(net.pins) < 2:
        return None
    neighbour = next((name for name, _ in net.pins if name != PORT), "")
    repeaters = [NewCell(f"rep{index}_{at}", master, 0, 0, 0, neighbour) for at in range(rng.randint(1, 3))]
    pieces = [Piece(f"new{index}", drivers[:])]
    for cell in repeaters:
        rng.choice(pieces).pins.append((cell.name, pins[0]))
        pieces.append(Piece(f"{cell.name}_out", [(cell.name, pins[1])]))
    for pin in net.pins:
        if pin != drivers[0]:
            rng.choice(pieces).pins.append(pin)
    with_port = [piece for piece in pieces if any(name == PORT for name, _ in piece.pins)]
    named = [piece for piece in with_port if (PORT, net.name) in piece.pins]
    (named or with_port or pieces)[0].name = net.name
    return NetChange(index, pieces, repeaters)


def random_edits(design, rng, may_go=lambda name: True):
    """Removes buffers, splits the joined nets again or not, adds diodes, and widens and moves gates."""
    cells, net_of = design.instances, {pin: at for at, net in enumerate(design.nets) for pin in net.pins}
    gone = [name for name in cells.names if cells.macro_of(name).name == "BUF" and may_go(name) and rng.random() < 0.8]
    feeder, families = {net_of[name, "Y"]: net_of[name, "A"] for name in gone}, defaultdict(list)
    for net in range(len(design.nets)):
        root = net
        while root in feeder:
            root = feeder[root]
        families[root].append(net)
    changes = Changes(removed_buffers=[cells.index[name] for name in gone])
    for root, nets in families.items():
        pins = [pin for net in nets for pin in design.nets[net].pins if pin[0] not in gone]
        drivers = [pin for pin in pins if drives(design, pin)]
        if len(nets) == 1 and (len(drivers) != 1 or rng.random() < 0.5):
            continue
        change = NetChange(root, [Piece(f"new{root}", drivers)], [], tuple(net for net in nets if net != root))
        sinks = [pin for pin in pins if pin not in drivers]
        rng.shuffle(sinks)
        for at in range(min(len(sinks), rng.choice((0, 0, 1, 2)))):
            change.repeaters.append(cell := NewCell(f"rep{root}_{at}", "BUF", 400 * at, 3200, FS, "tap"))
            rng.choice(change.pieces).pins.append((cell.name, "A"))
            change.pieces.append(Piece(f"{cell.name}_out", [(cell.name, "Y"), sinks.pop()]))
        if rng.random() < 0.3:
            change.diodes.append(NewCell(f"diode{root}", "DIODE", 800, 6400, FS, "tap"))
            sinks.append((f"diode{root}", "A"))
        for pin in sinks:
            rng.choice(change.pieces).pins.append(pin)
        free = list(change.pieces)
        for name in sorted(
            (design.nets[net].name for net in nets), key=lambda n: (n not in design.ports, rng.random())
        ):
            fitting = [piece for piece in free if name not in design.ports or (PORT, name) in piece.pins]
            if fitting:
                (piece := rng.choice(fitting)).name = name
                free.remove(piece)
        changes.nets.append(change)
    gates = [name for name in cells.names if cells.macro_of(name).name == "GATE" and rng.random() < 0.5]
    changes.replaced = [NewCell(name, rng.choice(("GATE", "WIDE_GATE")), 1200, 3200, FS) for name in gates]
    return changes


def random_reconnections(design, rng, reaches=lambda pin, net: True):
    """Swaps gates' inputs and takes sinks ahead of their buffers; then makes `random_edits`, and complements gates."""
    cells = design.instances
    first_net = {pin: at for at, net in enumerate(design.nets) for pin in net.pins}
    now = {pin: Reconnection(net, pin[1]) for pin, net in first_net.items()}

    def is_driven(net):
        return sum(drives(design, pin) for pin in design.nets[net].pins) == 1

    for name in cells.names:
        pins = (name, "A"), (name, "B")
        if cells.macro_of(name).name == "GATE" and rng.random() < 0.5:
            if all(pin in now and is_driven(now[pin].net) for pin in pins):
                now[pins[0]], now[pins[1]] = now[pins[1]], now[pins[0]]
        elif cells.macro_of(name).name == "BUF" and is_driven(earlier := first_net[name, "A"]):
            sinks = [pin for pin, on in now.items() if on.net == first_net[name, "Y"] and pin[0] != name]
            for pin in sinks[1:]:
                if pin[0] != PORT and reaches(pin, design.nets[earlier]):
                    now[pin] = Reconnection(earlier, now[pin].was, (name,))
    moved = {pin: on for pin, on in now.items() if on != Reconnection(first_net[pin], pin[1])}
    nets = [replace(net, pins=[pin for pin in now if now[pin].net == at]) for at, net in enumerate(design.nets)]
    changes = random_edits(replace(design, nets=nets), rng, may_go=lambda name: (name, "A") not in moved)
    touched = {net for pin, on in moved.items() for net in (first_net[pin], on.net)}
    for net in sorted(touched - {net for change in changes.nets for net in change.old_nets}):
        pins = sorted(nets[net].pins, key=lambda pin: not drives(design, pin))
        changes.nets.append(NetChange(net, [Piece(nets[net].name, pins)], []))
    for change in changes.nets:
        name, _ = change.pieces[0].pins[0]
        if (
            name != PORT
            and cells.macro_of(name).name == "GATE"
            and len(change.pieces[0].pins) > 1
            and rng.random() < 0.5
        ):
            complement_driver(changes, change)
    return replace(changes, reconnected=moved)


def complement_driver(changes, change):
    name, _ = change.pieces[0].pins[0]
    inverter = NewCell(f"inverter{change.net}", "INV", 1600, 3200, FS, "tap", inverts=True)
    change.pieces[0].pins[0] = (inverter.name, "Y")
    change.pieces.insert(0, Piece(f"inverse{change.net}", [(name, "YN"), (inverter.name, "A")]))
    change.repeaters.insert(0, inverter)
    changes.replaced = [cell for cell in changes.replaced if cell.name != name]
    changes.replaced.append(NewCell(name, "COMPLEMENT", 1200, 3200, FS))
    changes.complemented[name] = RenamedOutput("Y", "YN")


def expected_masters(design, changes):
    old = {name: design.instances.macro_of(name).name for name in design.instances.names}
    for index in changes.removed_buffers + changes.removed_fillers:
        del old[design.instances.names[index]]
    return old | {cell.name: cell.master for cell in changes.new_cells + changes.replaced}


def groups(pin_lists):
    return {frozenset(pins) for pins in pin_lists if len(pins) > 1}


def expected_groups(design, changes):
    changed = {net for change in changes.nets for net in change.old_nets}
    kept = [net.pins for index, net in enumerate(design.nets) if index not in changed]
    return groups(kept + [piece.pins for change in changes.nets for piece in change.pieces])


def read_groups(module):
    return groups(pins for bit, pins in pins_by_bit(module).items() if isinstance(bit, int))


def random_netlist(rng, buffers=0):
    """Three levels of modules, some used twice, with assigns, feed-throughs, vectors and escaped names."""
    texts = []
    for level, name in enumerate(("leaf", "middle", "top")):
        driven, lines, wires = ["a[0]", "a[1]", "b"], [], []

        def wire(wires=wires):
            wires.append(rng.choice(("n{}", "\\n[{}] ", "\\n;(*{} ")).format(len(wires)))
            return wires[-1]

        for at in range(rng.randint(3, 7)):
            x, y, z = (rng.choice(driven) for _ in range(3))
            kind = rng.choice(["gate", "gate", "assign", "ram"] + ["module"] * 2 * level + ["buffer"] * buffers)
            made = [wire() for _ in range({"ram": 2, "module": 3}.get(kind, 1))]
            if kind == "gate":
                lines.append(f"GATE \\g[{at}] (.A({x}), .B( {y} ), .Y({made[0]}));")
            elif kind == "buffer":
                lines.append(f"BUF b{at} (.A({x}), .Y({made[0]}));")
            elif kind == "assign":
                lines.append(f"assign {made[0]} = {x};")
            elif kind == "ram":
                lines.append(f"RAM r{at} (.D({{{x}, {y}, {z}}}), .Q({{{made[0]}, {made[1]}}}));")
            else:
                form = rng.choice((".a({}), .b({}), .y({}), .z({})", "{}, {}, {}, {}"))
                listed = form.format(f"{{{x}, {y}}}", z, f"{{{made[0]}, {made[1]}}}", made[2])
                lines.append(f"{rng.choice(('leaf', 'middle')[:level])} u{at} ({listed});")
            driven += made
        x, y, z = (rng.choice(driven) for _ in range(3))
        lines.append(rng.choice((f"assign y = {{{x}, {y}}};", f"assign y[0] = {x}, y[1] = {y};")))
        lines.append(rng.choice((f"assign z = {z};", f"GATE last (.A({z}), .B({x}), .Y(z));")))
        ansi = "(input [1:0] a, input wire b, output [0:1] y, output z);"
        header = rng.choice((ansi, "(a, b, y, z); input [1:0] a; input b; output [0:1] y; output z;"))
        texts.append("\n  ".join([f"module {name} {header}", f"wire {', '.join(wires)};", *lines]) + "\nendmodule\n")
    return "".join(texts)
