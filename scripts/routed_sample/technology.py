"""A made-up four-metal technology with a small cell library. Lengths are in nanometres."""

from dataclasses import dataclass

PITCH, WIDTH, ROW_HEIGHT, RAIL_WIDTH = 400, 160, 3200, 400
VIA_REACH = 120  # from a cut's centre to the end of its metal
PIN_TRACKS = range(2, 6)  # a pin is an upright bar across these of a row's eight tracks
METALS = ("M1", "M2", "M3", "M4")
WIRE_OHM_PER_UM, VIA_OHM = 2.0, 8.0
GROUND_FF_PER_UM, COUPLING_FF_PER_UM = 0.14, 0.04
SLEWS_NS = (0.01, 0.08, 0.4, 2.5)
LOADS_PF = (0.0005, 0.005, 0.03, 0.15)  # for a drive of 1


@dataclass(frozen=True)
class Cell:
    name: str
    sites: int
    kind: str = "CORE"
    inputs: tuple[str, ...] = ()
    output: str = ""
    function: str = ""
    drive: int = 1
    input_ff: float = 1.5
    intrinsic_ps: float = 0.0

    def pin_x(self, pin: str) -> int:
        """Inputs take every other track from the left, and the output takes the last."""
        return PITCH // 2 + PITCH * (self.sites - 1 if pin == self.output else 2 * self.inputs.index(pin))


@dataclass(frozen=True)
class Process:
    """A corner of the library."""

    library: str = "sample"
    slowness: float = 1.0  # every delay and slew is this many times the typical one
    volts: float = 1.2
    celsius: int = 25


TYPICAL = Process()


def _buffer(name: str, drive: int) -> Cell:
    return Cell(name, 3 + drive, "CORE", ("A",), "Y", "A", drive, max(1.5, 0.5 * drive), 42.0)


CELLS = {
    cell.name: cell
    for cell in (
        *(_buffer(f"BUF_X{drive}", drive) for drive in (1, 2, 4, 8)),
        _buffer("CLKBUF_X16", 16),
        *(
            Cell(f"INV_X{drive}", 2 + drive, "CORE", ("A",), "Y", "!A", drive, 1.5 * drive, 8.0)
            for drive in (1, 2, 4, 8)
        ),
        Cell("NAND2_X1", 5, "CORE", ("A", "B"), "Y", "!(A&B)", 1, 1.8, 14.0),
        Cell("DFF_X1", 16, "CORE", ("D", "CK"), "Q", "IQ", 1, 1.5, 110.0),
        Cell("DIODE", 2, "CORE ANTENNACELL", ("A",), input_ff=0.5),
        Cell("TAP", 1, "CORE WELLTAP"),
        *(Cell(f"FILL{sites}", sites, "CORE SPACER") for sites in (1, 2, 4, 8, 16, 32, 64)),
    )
}

# With more sizes of each gate, and a delay cell.
SIGNOFF_CELLS = CELLS | {
    cell.name: cell
    for cell in (
        Cell("NAND2_X2", 7, "CORE", ("A", "B"), "Y", "!(A&B)", 2, 3.6, 14.0),
        Cell("NAND2_X4", 11, "CORE", ("A", "B"), "Y", "!(A&B)", 4, 7.2, 14.0),
        Cell("DFF_X2", 18, "CORE", ("D", "CK"), "Q", "IQ", 2, 1.5, 115.0),
        Cell("DFF_X4", 21, "CORE", ("D", "CK"), "Q", "IQ", 4, 1.5, 125.0),
        Cell("DLY_X1", 7, "CORE", ("A",), "Y", "A", 1, 1.5, 140.0),
        Cell("DLYLONG_X1", 10, "CORE", ("A",), "Y", "A", 1, 1.5, 450.0),
    )
}


def um(*nanometres: int) -> str:
    return " ".join(f"{value / 1000:g}" for value in nanometres)


def technology_lef() -> str:
    text = 'VERSION 5.8 ;\nBUSBITCHARS "[]" ;\nDIVIDERCHAR "/" ;\n'
    text += "UNITS\n  DATABASE MICRONS 1000 ;\nEND UNITS\nMANUFACTURINGGRID 0.005 ;\n\n"
    text += f"SITE core\n  CLASS CORE ;\n  SYMMETRY Y ;\n  SIZE {um(PITCH)} BY {um(ROW_HEIGHT)} ;\nEND core\n"
    for level, metal in enumerate(METALS):
        if level:
            text += f"""
LAYER V{level}
  TYPE CUT ;
  WIDTH {um(WIDTH)} ;
  SPACING 0.2 ;
  ENCLOSURE {um(0, VIA_REACH - WIDTH // 2)} ;
  RESISTANCE {VIA_OHM:g} ;
  ANTENNAAREARATIO 20 ;
END V{level}
"""
        text += f"""
LAYER {metal}
  TYPE ROUTING ;
  DIRECTION {"VERTICAL" if level % 2 else "HORIZONTAL"} ;
  PITCH {um(PITCH)} ;
  OFFSET {um(PITCH // 2)} ;
  WIDTH {um(WIDTH)} ;
  SPACINGTABLE PARALLELRUNLENGTH 0
    WIDTH 0 0.16
    WIDTH 1 0.4 ;
  SPACING 0.2 ENDOFLINE 0.18 WITHIN 0.04 ;
  AREA 0.07 ;
  THICKNESS 0.3 ;
  RESISTANCE RPERSQ {WIRE_OHM_PER_UM * WIDTH / 1000:g} ;
  CAPACITANCE CPERSQDIST 0.0002 ;
  EDGECAPACITANCE 0.00004 ;
  ANTENNAAREARATIO 400 ;
  ANTENNADIFFAREARATIO PWL ( ( 0 400 ) ( 0.05 400 ) ( 0.06 3000 ) ( 10 9000 ) ) ;
END {metal}
"""
    half = WIDTH // 2
    pads = (um(-VIA_REACH, -half, VIA_REACH, half), um(-half, -VIA_REACH, half, VIA_REACH))
    for level in range(1, len(METALS)):
        text += f"""
VIA VIA{level}{level + 1} DEFAULT
  LAYER M{level} ;
    RECT {pads[(level - 1) % 2]} ;
  LAYER V{level} ;
    RECT {um(-half, -half, half, half)} ;
  LAYER M{level + 1} ;
    RECT {pads[level % 2]} ;
END VIA{level}{level + 1}
"""
    return text + "\nEND LIBRARY\n"


def cells_lef(cells: dict[str, Cell] = CELLS) -> str:
    return "VERSION 5.8 ;\n\n" + "\n".join(map(_macro, cells.values())) + "\nEND LIBRARY\n"


def _macro(cell: Cell) -> str:
    width, rail = cell.sites * PITCH, RAIL_WIDTH // 2
    low, high = PIN_TRACKS[0] * PITCH + (PITCH - WIDTH) // 2, PIN_TRACKS[-1] * PITCH + (PITCH + WIDTH) // 2

    def pin(name: str, facts: list[str], *rect: int) -> str:
        listed = "".join(f"    {fact} ;\n" for fact in facts)
        return f"  PIN {name}\n{listed}    PORT\n      LAYER M1 ;\n        RECT {um(*rect)} ;\n    END\n  END {name}\n"

    def signal(name: str, *facts: str) -> str:
        return pin(name, list(facts), cell.pin_x(name) - VIA_REACH, low, cell.pin_x(name) + VIA_REACH, high)

    text = f"MACRO {cell.name}\n  CLASS {cell.kind} ;\n  ORIGIN 0 0 ;\n  SIZE {um(width)} BY {um(ROW_HEIGHT)} ;\n"
    text += "  SYMMETRY X Y ;\n  SITE core ;\n"
    antenna = f"ANTENNAGATEAREA {0.08 * cell.input_ff:g}" if cell.output else "ANTENNADIFFAREA 0.4"
    for name in cell.inputs:
        text += signal(name, "DIRECTION INPUT", "USE CLOCK" if name == "CK" else "USE SIGNAL", antenna)
    if cell.output:
        text += signal(cell.output, "DIRECTION OUTPUT", "USE SIGNAL", f"ANTENNADIFFAREA {0.3 * cell.drive:g}")
    for name, use, y in (("VDD", "POWER", ROW_HEIGHT), ("VSS", "GROUND", 0)):
        text += pin(name, ["DIRECTION INOUT", f"USE {use}", "SHAPE ABUTMENT"], 0, y - rail, width, y + rail)
    if cell.output and cell.pin_x(cell.output) - cell.pin_x(cell.inputs[-1]) > 2 * PITCH:
        inner = um(cell.pin_x(cell.inputs[-1]) + PITCH, low, cell.pin_x(cell.output) - PITCH, high)
        text += f"  OBS\n    LAYER M1 ;\n      RECT {inner} ;\n  END\n"
    return text + f"END {cell.name}\n"


def liberty(cells: dict[str, Cell] = CELLS, process: Process = TYPICAL) -> str:
    text = f"""library ({process.library}) {{
  delay_model : table_lookup;
  time_unit : "1ns";
  voltage_unit : "1V";
  current_unit : "1mA";
  pulling_resistance_unit : "1kohm";
  leakage_power_unit : "1nW";
  capacitive_load_unit (1, pf);
  nom_process : 1;
  nom_temperature : {process.celsius};
  nom_voltage : {process.volts:g};
  default_max_transition : 1.0;
  default_fanout_load : 1;
  slew_derate_from_library : 1;
"""
    for name, percent in (("input", 50), ("output", 50), ("slew_lower", 20), ("slew_upper", 80)):
        text += "".join(f"  {name}_threshold_pct_{edge} : {percent};\n" for edge in ("rise", "fall"))
    text += f"""  voltage_map (VDD, {process.volts:g});
  voltage_map (VSS, 0);
  lu_table_template (delay) {{
    variable_1 : input_net_transition;
    variable_2 : total_output_net_capacitance;
    index_1 ({_row(SLEWS_NS)});
    index_2 ({_row(LOADS_PF)});
  }}
"""
    return text + "".join(_liberty_cell(cell, process.slowness) for cell in cells.values()) + "}\n"


def _row(values) -> str:
    return '"' + ", ".join(f"{value:.4g}" for value in values) + '"'


def _liberty_cell(cell: Cell, slowness: float) -> str:
    text = f"  cell ({cell.name}) {{\n    area : {cell.sites * PITCH * ROW_HEIGHT / 1e6:g};\n"
    text += "    pg_pin (VDD) { voltage_name : VDD; pg_type : primary_power; }\n"
    text += "    pg_pin (VSS) { voltage_name : VSS; pg_type : primary_ground; }\n"
    is_flop = "CK" in cell.inputs
    if is_flop:
        text += '    ff (IQ, IQN) { clocked_on : "CK"; next_state : "D"; }\n'
    for name in cell.inputs:
        text += f"    pin ({name}) {{\n      direction : input;\n      capacitance : {cell.input_ff / 1000:g};\n"
        text += "      clock : true;\n" if name == "CK" else ""
        for check, time_ns in (("setup_rising", 0.06), ("hold_rising", 0.01)) if name == "D" else ():
            text += f'      timing () {{\n        related_pin : "CK";\n        timing_type : {check};\n'
            text += "".join(f'        {e}_constraint (scalar) {{ values ("{time_ns}"); }}\n' for e in ("rise", "fall"))
            text += "      }\n"
        text += "    }\n"
    if cell.output:
        text += f'    pin ({cell.output}) {{\n      direction : output;\n      function : "{cell.function}";\n'
        text += f"      max_capacitance : {LOADS_PF[-1] * cell.drive:g};\n"
        sense = f"timing_sense : {'negative' if '!' in cell.function else 'positive'}_unate"
        for name in ("CK",) if is_flop else cell.inputs:
            text += f'      timing () {{\n        related_pin : "{name}";\n'
            text += f"        {'timing_type : rising_edge' if is_flop else sense};\n{_tables(cell, slowness)}      }}\n"
        text += "    }\n"
    return text + "  }\n"


def _tables(cell: Cell, slowness: float) -> str:
    """A switched resistor. A slow input costs delay, and shows at the output of a cell with a single stage."""
    loads_pf, text = [load * cell.drive for load in LOADS_PF], ""
    passed = 0.2 if "!" in cell.function else 0.04
    for edge, unit_kohm in (("rise", 5.0), ("fall", 4.0)):
        rc_ns = [unit_kohm / cell.drive * load for load in loads_pf]
        delays = [[cell.intrinsic_ps / 1000 + 0.69 * rc + 0.1 * slew**0.8 for rc in rc_ns] for slew in SLEWS_NS]
        slews = [[((0.012 + 1.39 * rc) ** 2 + (passed * slew) ** 2) ** 0.5 for rc in rc_ns] for slew in SLEWS_NS]
        for name, values in ((f"cell_{edge}", delays), (f"{edge}_transition", slews)):
            rows = (_row(slowness * value for value in row) for row in values)
            text += f"        {name} (delay) {{\n          index_2 ({_row(loads_pf)});\n"
            text += "          values (" + ", \\\n            ".join(rows) + ");\n        }\n"
    return text
