"""The block as DEF, Verilog, SPEF and SDC. None of this uses RepeaterFlow, which these files are there to test."""

from collections import defaultdict
from itertools import pairwise

from routed_sample.block import DIE_HEIGHT, DIE_WIDTH, MARGIN, ROWS, SITES, Block, Pin, Point
from routed_sample.technology import (
    COUPLING_FF_PER_UM,
    GROUND_FF_PER_UM,
    METALS,
    PITCH,
    RAIL_WIDTH,
    ROW_HEIGHT,
    VIA_OHM,
    WIDTH,
    WIRE_OHM_PER_UM,
)

SUPPLIES = (("VSS", "GROUND", DIE_WIDTH - MARGIN // 2), ("VDD", "POWER", MARGIN // 2))  # and the x of each one's strap
SECTION_LENGTH = 50_000

SDC = """\
create_clock -name clk -period 0.9 [get_ports clk]
set_input_delay 0.1 -clock clk [get_ports {din* sel request pass_in}]
set_output_delay 0.1 -clock clk [all_outputs]
set_driving_cell -lib_cell BUF_X2 -pin Y [get_ports {din* sel request pass_in}]
set_load 0.01 [all_outputs]
"""


def _escaped(block: Block, name: str, specials: str = "[]") -> str:
    return name if name in block.ports else "".join("\\" + c if c in specials else c for c in name)


def def_text(block: Block) -> str:
    lines = ["VERSION 5.8 ;", 'DIVIDERCHAR "/" ;', 'BUSBITCHARS "[]" ;', f"DESIGN {block.name} ;"]
    lines += ["UNITS DISTANCE MICRONS 1000 ;", f"DIEAREA ( 0 0 ) ( {DIE_WIDTH} {DIE_HEIGHT} ) ;"]
    orients = ("N", "FS")
    for row in range(ROWS):
        origin = f"{MARGIN} {MARGIN + row * ROW_HEIGHT} {orients[row % 2]}"
        lines.append(f"ROW row{row} core {origin} DO {SITES} BY 1 STEP {PITCH} 0 ;")
    for metal in METALS:
        for axis, size in (("X", DIE_WIDTH), ("Y", DIE_HEIGHT)):
            lines.append(f"TRACKS {axis} {PITCH // 2} DO {size // PITCH} STEP {PITCH} LAYER {metal} ;")
    components = [
        f"{_escaped(block, name)} {at.cell.name} + {'FIXED' if at.cell.name == 'TAP' else 'PLACED'}"
        f" ( {at.x} {at.y} ) {orients[at.row % 2]}"
        for name, at in block.cells.items()
    ]
    sections = {"COMPONENTS": components, "PINS": _pins(block), "SPECIALNETS": _supplies(), "NETS": _nets(block)}
    for section, entries in sections.items():
        lines += [f"{section} {len(entries)} ;", *(f"  - {entry} ;" for entry in entries), f"END {section}"]
    return "\n".join([*lines, "END DESIGN", ""])


def _pins(block: Block) -> list[str]:
    entries, half = [], PITCH // 2
    for name, (direction, net) in block.ports.items():
        _, x, y = block.nets[net].pins["", name]
        entries.append(
            f"{name} + NET {net} + DIRECTION {direction} + USE SIGNAL\n"
            f"    + LAYER M3 ( -{half} -{WIDTH // 2} ) ( {half} {WIDTH // 2} ) + PLACED ( {x} {y} ) N"
        )
    for name, use, x in SUPPLIES:
        entries.append(
            f"{name} + NET {name} + SPECIAL + DIRECTION INOUT + USE {use}\n"
            f"    + LAYER M2 ( -{half} -{half} ) ( {half} {half} ) + FIXED ( {x} {half} ) N"
        )
    return entries


def _supplies() -> list[str]:
    entries = []
    for first_rail, (name, use, x) in enumerate(SUPPLIES):
        paths = [f"M2 {RAIL_WIDTH} + SHAPE STRIPE ( {x} 0 ) ( * {DIE_HEIGHT} )"]
        for rail in range(first_rail, ROWS + 1, 2):
            y = MARGIN + rail * ROW_HEIGHT
            paths.append(f"M1 {RAIL_WIDTH} + SHAPE FOLLOWPIN ( {PITCH} {y} ) ( {DIE_WIDTH - PITCH} * )")
            paths.append(f"M1 0 + SHAPE STRIPE ( {x} {y} ) VIA12")
        entries.append(f"{name} ( PIN {name} ) ( * {name} ) + USE {use}\n    + ROUTED " + "\n    NEW ".join(paths))
    return entries


def _nets(block: Block) -> list[str]:
    entries = []
    for name, net in block.nets.items():
        pins = " ".join(f"( {_escaped(block, instance) or 'PIN'} {pin} )" for instance, pin in net.pins)
        paths = [
            f"M{metal} ( {x} {y} ) " + (f"VIA{metal}{above}" if above != metal else f"( {to_x} {to_y} )")
            for (metal, x, y), (above, to_x, to_y) in net.edges
        ]
        entries.append(f"{_escaped(block, name)} {pins} + USE {net.use}\n    + ROUTED " + "\n    NEW ".join(paths))
    return entries


def verilog_text(block: Block) -> str:
    def spelled(name: str) -> str:
        return name if name in block.ports or name.isidentifier() else f"\\{name} "

    ports = defaultdict(list)
    for name, (direction, _) in block.ports.items():
        ports[name.split("[")[0]].append(direction.lower())
    ports |= {name: ["inout"] for name, _, _ in SUPPLIES}
    lines = [f"{bits[0]} {f'[{len(bits) - 1}:0] ' if len(bits) > 1 else ''}{name};" for name, bits in ports.items()]
    lines += [f"wire {spelled(name)};" for name in block.nets if name not in block.ports]
    net_of = {pin: name for name, net in block.nets.items() for pin in net.pins}
    for name, placed in block.cells.items():
        pins = [pin for pin in (*placed.cell.inputs, placed.cell.output) if pin]
        listed = [f".{pin}({spelled(net_of[name, pin])})" for pin in pins] + [".VDD(VDD)", ".VSS(VSS)"]
        lines.append(f"{placed.cell.name} {spelled(name)} ({', '.join(listed)});")
    lines += [f"assign {name} = {net};" for name, (_, net) in block.ports.items() if name != net]
    return f"module {block.name} ({', '.join(ports)});\n" + "".join(f"  {line}\n" for line in lines) + "endmodule\n"


def _sections(edges: list[tuple[Point, Point]]) -> list[tuple[Point, Point]]:
    """The edges, with each trunk cut at its branches and at every multiple of the section length."""
    points, sections = {point for edge in edges for point in edge}, []
    for start, end in edges:
        if start[0] == end[0] == 3:
            cuts = {x for metal, x, y in points if (metal, y) == (3, start[2])} | {*range(0, DIE_WIDTH, SECTION_LENGTH)}
            sections += pairwise((3, x, start[2]) for x in sorted(cuts) if start[1] <= x <= end[1])
        else:
            sections.append((start, end))
    return sections


def spef_text(block: Block, scale: float = 1.0) -> str:
    """Every resistance and capacitance is `scale` times the nominal one."""
    cells = [name for name, placed in block.cells.items() if placed.cell.inputs]
    number = {name: f"*{index}" for index, name in enumerate([*block.nets, *cells], 1)}

    def pin_node(pin: Pin) -> str:
        return f"{number[pin[0]]}:{pin[1]}" if pin[0] else pin[1]

    sections = {name: _sections(net.edges) for name, net in block.nets.items()}
    node: dict[Point, str] = {}
    for name, net in block.nets.items():
        points = dict.fromkeys(point for section in sections[name] for point in section)
        node |= {point: f"{number[name]}:{index}" for index, point in enumerate(points, 1)}
        node |= {point: pin_node(pin) for pin, point in net.pins.items()}
    every_section = {section for each in sections.values() for section in each}

    lines = ['*SPEF "IEEE 1481-1999"', f'*DESIGN "{block.name}"', '*DATE ""', '*VENDOR "RepeaterFlow"']
    lines += ['*PROGRAM "make_routed_sample.py"', '*VERSION "1"', '*DESIGN_FLOW "NAME_SCOPE LOCAL" "PIN_CAP NONE"']
    lines += ["*DIVIDER /", "*DELIMITER :", "*BUS_DELIMITER []"]
    lines += ["*T_UNIT 1 NS", "*C_UNIT 1 FF", "*R_UNIT 1 OHM", "*L_UNIT 1 HENRY", "", "*NAME_MAP"]
    lines += [f"{index} {_escaped(block, name, '[].')}" for name, index in number.items()]
    lines += ["", "*PORTS", *(f"{name} {direction[0]}" for name, (direction, _) in block.ports.items())]
    for name, net in block.nets.items():
        capacitors: dict[str, float] = defaultdict(float)
        resistors = []
        for start, end in sections[name]:
            length_um = (abs(start[1] - end[1]) + abs(start[2] - end[2])) / 1000
            resistors.append(f"{node[start]} {node[end]} {scale * (WIRE_OHM_PER_UM * length_um or VIA_OHM):.6g}")
            for point in (start, end):
                capacitors[node[point]] += scale * GROUND_FF_PER_UM * length_um / 2
            for shift in (-PITCH, PITCH):
                beside = tuple((metal, x, y + shift) for metal, x, y in (start, end))
                for point, other in zip((start, end), beside) if start[0] == 3 and beside in every_section else ():
                    capacitors[f"{node[point]} {node[other]}"] += scale * COUPLING_FF_PER_UM * length_um / 2
        lines += ["", f"*D_NET {number[name]} {sum(capacitors.values()):.6g}", "*CONN"]
        lines += [_connection(block, pin, pin_node(pin)) for pin in net.pins]
        ground_first = sorted(capacitors.items(), key=lambda item: " " in item[0])
        lines += ["*CAP", *(f"{at} {nodes} {value:.6g}" for at, (nodes, value) in enumerate(ground_first, 1))]
        lines += ["*RES", *(f"{at} {resistor}" for at, resistor in enumerate(resistors, 1)), "*END"]
    return "\n".join([*lines, ""])


def _connection(block: Block, pin: Pin, node: str) -> str:
    if not pin[0]:
        return f"*P {node} {block.ports[pin[1]][0][0]}"
    cell = block.cells[pin[0]].cell
    return f"*I {node} {'O' if pin[1] == cell.output else 'I'} *D {cell.name}"
