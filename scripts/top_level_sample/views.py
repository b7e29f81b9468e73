"""The chip as DEF, Verilog and SPEF, and its macros as LEF and Liberty. None of this uses RepeaterFlow."""

from routed_sample.technology import um

from top_level_sample.chip import BITS, EDGE, MACRO_HEIGHT, MACRO_WIDTH, NAME, SUPPLIES, Chip, Wire

PIN_LENGTH, SECTIONS = 2_000, 16
MEMORY_LOADS_PF = "0.002, 0.01, 0.03"  # where its tables end, far below the load of the channel


def project_files(chip: Chip) -> dict[str, str]:
    return {
        f"def/{NAME}.def": def_text(chip),
        f"verilog/gl/{NAME}.v": verilog_text(chip),
        f"spef/{NAME}.spef": spef_text(chip),
        **{f"lef/{master}.lef": macro_lef(chip, name) for name, (master, _) in chip.macros.items()},
        "lib/memory.lib": MEMORY_LIBERTY,
    }


def _pins(chip: Chip, instance: str) -> list[tuple[str, str, Wire]]:
    ends = [(pin, way, wire) for wire in chip.wires for pin, way in ((wire.driver, "OUTPUT"), (wire.sink, "INPUT"))]
    return [(pin[1], way, wire) for pin, way, wire in ends if pin[0] == instance]


def macro_lef(chip: Chip, instance: str) -> str:
    process, master, half = chip.process, chip.macros[instance][0], chip.process.wire_width // 2
    x, inner = (MACRO_WIDTH - PIN_LENGTH, 0) if instance == "ram" else (0, 2 * PIN_LENGTH)

    def pin(name: str, facts: str, layer: str, *rect: int) -> str:
        port = f"    PORT\n      LAYER {layer} ;\n        RECT {um(*rect)} ;\n    END\n"
        return f"  PIN {name}\n    {facts}\n{port}  END {name}\n"

    text = f"VERSION 5.8 ;\n\nMACRO {master}\n  CLASS BLOCK ;\n  SIZE {um(MACRO_WIDTH)} BY {um(MACRO_HEIGHT)} ;\n"
    for name, way, wire in _pins(chip, instance):
        y = wire.y - EDGE
        antenna = " ANTENNADIFFAREA 0.6 ;" if way == "OUTPUT" else " ANTENNAGATEAREA 0.5 ;"
        facts = f"DIRECTION {way} ; USE SIGNAL ;" + antenna * chip.states_antennas
        text += pin(name, facts, process.bus_layer, x, y - half, x + PIN_LENGTH, y + half)
    for at, (name, use) in enumerate(SUPPLIES[:2]):
        left = 20_000 + 10_000 * at
        text += pin(name, f"DIRECTION INOUT ; USE {use} ;", process.metals[-1], left, 0, left + 2_000, MACRO_HEIGHT)
    body = um(inner, 0, inner + MACRO_WIDTH - 2 * PIN_LENGTH, MACRO_HEIGHT)
    text += "  OBS\n" + "".join(f"    LAYER {metal} ;\n      RECT {body} ;\n" for metal in process.metals[:-1])
    return f"{text}  END\nEND {master}\n\nEND LIBRARY\n"


def def_text(chip: Chip) -> str:
    process, (width, height), (step, row_height) = chip.process, chip.die, chip.process.site_size
    lines = ["VERSION 5.8 ;", 'DIVIDERCHAR "/" ;', 'BUSBITCHARS "[]" ;', f"DESIGN {NAME} ;"]
    lines += ["UNITS DISTANCE MICRONS 1000 ;", f"DIEAREA ( 0 0 ) ( {width} {height} ) ;"]
    for row in range(4, height // row_height - 4) if chip.has_rows else ():
        origin = f"{10 * step} {row * row_height} {'FS' if row % 2 else 'N'}"
        lines.append(f"ROW row{row} {process.site} {origin} DO {width // step - 20} BY 1 STEP {step} 0 ;")
    for metal in process.metals:
        for axis, size in (("X", width), ("Y", height)):
            lines.append(
                f"TRACKS {axis} {process.pitch // 2} DO {size // process.pitch} STEP {process.pitch} LAYER {metal} ;"
            )
    if process.vias:
        lines += [f"VIAS {len(process.vias)} ;", *(f"  - {via} ;" for via in process.vias), "END VIAS"]
    components = [f"{name} {master} + FIXED ( {x} {EDGE} ) N" for name, (master, x) in chip.macros.items()]
    left, right = EDGE + MACRO_WIDTH - PIN_LENGTH // 2, EDGE + MACRO_WIDTH + chip.channel + PIN_LENGTH // 2
    nets = [
        f"{wire.name} ( {' '.join(wire.driver)} ) ( {' '.join(wire.sink)} ) + USE SIGNAL\n"
        f"    + ROUTED {process.bus_layer} ( {left} {wire.y} ) ( {right} * )"
        for wire in chip.wires
    ]
    ports, supplies = zip(*(_supply(chip, net, use) for net, use in SUPPLIES))
    for section, entries in {"COMPONENTS": components, "PINS": ports, "SPECIALNETS": supplies, "NETS": nets}.items():
        lines += [f"{section} {len(entries)} ;", *(f"  - {entry} ;" for entry in entries), f"END {section}"]
    return "\n".join([*lines, "END DESIGN", ""])


def _supply(chip: Chip, net: str, use: str) -> tuple[str, str]:
    """Its port and its wiring."""
    *upright, level = straps = [strap for strap in chip.straps if strap.net == net]
    half, y = chip.strap_width // 2, level.start[1]
    paths = [
        f"{s.layer} {chip.strap_width} + SHAPE STRIPE ( {s.start[0]} {s.start[1]} ) ( {s.end[0]} {s.end[1]} )"
        for s in straps
    ]
    paths += [f"{strap.layer} 0 + SHAPE STRIPE ( {strap.start[0]} {y} ) {chip.process.strap_via}" for strap in upright]
    port = (
        f"{net} + NET {net} + SPECIAL + DIRECTION INOUT + USE {use}\n"
        f"    + LAYER {level.layer} ( -{half} -{half} ) ( {half} {half} ) + FIXED ( {half} {y} ) N"
    )
    return port, f"{net} ( PIN {net} ) + USE {use}\n    + ROUTED " + "\n    NEW ".join(paths)


def verilog_text(chip: Chip) -> str:
    supplies = [name for name, _ in SUPPLIES]
    lines = [f"inout {name};" for name in supplies]
    lines += [f"wire [{BITS - 1}:0] data;", f"wire [{BITS // 2 - 1}:0] address;", "wire strobe;", "wire slow_clk;"]
    for instance, (master, _) in chip.macros.items():
        pins = {pin.partition("[")[0]: wire.name.partition("[")[0] for pin, _, wire in _pins(chip, instance)}
        pins |= {name: name for name in supplies[:2] if chip.is_powered}
        lines.append(f"{master} {instance} ({', '.join(f'.{pin}({net})' for pin, net in pins.items())});")
    return f"module {NAME} ({', '.join(supplies)});\n" + "".join(f"  {line}\n" for line in lines) + "endmodule\n"


def spef_text(chip: Chip) -> str:
    lines = ['*SPEF "IEEE 1481-1999"', f'*DESIGN "{NAME}"', '*DATE ""', '*VENDOR "RepeaterFlow"']
    lines += ['*PROGRAM "make_top_level_sample.py"', '*VERSION "1"', '*DESIGN_FLOW "NAME_SCOPE LOCAL" "PIN_CAP NONE"']
    lines += ["*DIVIDER /", "*DELIMITER :", "*BUS_DELIMITER []"]
    lines += ["*T_UNIT 1 NS", "*C_UNIT 1 FF", "*R_UNIT 1 OHM", "*L_UNIT 1 HENRY"]
    section_um = (chip.channel + PIN_LENGTH) / 1000 / SECTIONS
    ohm, ff = chip.process.ohm_per_um * section_um, chip.process.ff_per_um * section_um
    for wire in chip.wires:
        nodes = [":".join(wire.driver), *(f"{wire.name}:{at}" for at in range(1, SECTIONS)), ":".join(wire.sink)]
        lines += [
            "",
            f"*D_NET {wire.name} {ff * SECTIONS:.6g}",
            "*CONN",
            f"*I {nodes[0]} O",
            f"*I {nodes[-1]} I",
            "*CAP",
        ]
        lines += [f"{at + 1} {node} {ff if 0 < at < SECTIONS else ff / 2:.6g}" for at, node in enumerate(nodes)]
        lines += ["*RES", *(f"{at + 1} {nodes[at]} {nodes[at + 1]} {ohm:.6g}" for at in range(SECTIONS)), "*END"]
    return "\n".join([*lines, ""])


MEMORY_LIBERTY = f"""\
library (memory) {{
  delay_model : table_lookup;
  time_unit : "1ns";
  capacitive_load_unit (1, pf);
  lu_table_template (by_load) {{
    variable_1 : total_output_net_capacitance;
    index_1 ("{MEMORY_LOADS_PF}");
  }}
  type (word) {{ base_type : array; data_type : bit; bit_width : {BITS}; bit_from : {BITS - 1}; bit_to : 0; }}
  type (half) {{ base_type : array; data_type : bit; bit_width : {BITS // 2}; bit_from : {BITS // 2 - 1}; bit_to : 0; }}
  cell (memory) {{
    pin (ck) {{ direction : input; clock : true; capacitance : 0.006; }}
    pin (test) {{ direction : input; capacitance : 0.006; }}
    bus (addr) {{ bus_type : half; direction : input; capacitance : 0.006; max_transition : 0.5; }}
    bus (dout) {{
      bus_type : word;
      direction : output;
      max_capacitance : 0.03;
      timing () {{
        related_pin : "ck";
        timing_type : rising_edge;
        cell_rise (by_load) {{ values ("0.31, 0.35, 0.45"); }}
        cell_fall (by_load) {{ values ("0.31, 0.35, 0.45"); }}
        rise_transition (by_load) {{ values ("0.02, 0.05, 0.125"); }}
        fall_transition (by_load) {{ values ("0.02, 0.05, 0.125"); }}
      }}
    }}
  }}
}}
"""
