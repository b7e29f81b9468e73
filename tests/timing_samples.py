"""A made-up library, netlist and SPEF small enough to time by hand, for the Liberty, SDC and timer tests."""

import random

from repeaterflow.formats.liberty.reader import read_liberty


def table(kind, base):
    """`base` ns, plus a tenth of the slew, plus 1 ns per pF."""
    rows = ", \\\n".join(f'"{base + slew / 10:.4f}, {base + slew / 10 + 1:.4f}"' for slew in (0, 1))
    return f"{kind} (grid) {{ values ({rows}); }}"


def delay_arc(pin, extra):
    tables = [("cell_rise", 0.02), ("cell_fall", 0.01), ("rise_transition", 0.03), ("fall_transition", 0.02)]
    return f'timing () {{ related_pin : "{pin}"; {extra}\n' + "\n".join(table(*each) for each in tables) + " }"


def gate(name, function, extra="", output_extra=""):
    sense = "negative" if "!" in function else "positive"
    return f"""cell ("{name}") {{ area : 2; {extra}
  leakage_power () {{ value : 1; }};
  pg_pin (VDD) {{ pg_type : primary_power; }}
  pin (A) {{ direction : input; capacitance : 0.002; }}
  pin (Y) {{ direction : output; function : "{function}"; max_capacitance : 0.5; {output_extra}
    internal_power () {{ related_pin : "A"; rise_power (scalar) {{ values ("1"); }} }}
    {delay_arc("A", f"timing_sense : {sense}_unate;")} }} }}
"""


def check(kind, value):
    tables = " ".join(f'{edge}_constraint (scalar) {{ values ("{value}"); }}' for edge in ("rise", "fall"))
    return f'timing () {{ related_pin : "CK"; timing_type : {kind}; {tables} }}'


FLOP = f"""cell (DFF) {{ ff (IQ, IQN) {{ clocked_on : "CK"; next_state : "D"; }}
  pin (CK) {{ direction : input; clock : true; capacitance : 0.001; }}
  pin (D) {{ direction : input; capacitance : 0.001; {check("setup_rising", 0.05)} {check("hold_rising", 0.005)} }}
  pin (Q) {{ direction : output; function : "IQ"; {delay_arc("CK", "timing_type : rising_edge;")} }} }}
"""


def library_text(cells=None):
    cells = cells or gate("BUF", "A") + gate("INV", "!A") + gate("SPARE", "A") + FLOP
    thresholds = {"slew_lower": 10, "slew_upper": 90, "input": 50, "output": 50}
    lines = [f"{name}_threshold_pct_{edge} : {at};" for name, at in thresholds.items() for edge in ("rise", "fall")]
    return f"""/* a comment with a " and a {{ */
library (tiny) {{ delay_model : table_lookup; comment : "a }} and a /* in a string";
time_unit : "1ns"; capacitive_load_unit (1, pf); pulling_resistance_unit : "1kohm";
default_max_transition : 0.1; default_max_fanout : 8; voltage_map (VDD, 1.0);
{" ".join(lines)}
lu_table_template (grid) {{ variable_1 : input_net_transition; variable_2 : total_output_net_capacitance;
  index_1 ("0, 1"); index_2 ("0, 1"); }}
{cells}}}
"""


def library_from(folder, text=None):
    path = folder / "tiny.lib"
    path.write_text(text or library_text())
    return read_liberty([path])


NETLIST = r"""module top (clk, d, q);
  input clk; input [1:0] d; output q;
  wire n, m;
  DFF \r[0]/x  (.CK(clk), .D(d[0]), .Q(n));
  BUF b (.A(n), .Y(m));
  DFF r1 (.CK(clk), .D(m), .Q(q));
endmodule
"""
SPEF = """*SPEF "IEEE 1481-1999"
*DESIGN "top"
*DATE "never"
*VENDOR "none"
*PROGRAM "none"
*VERSION "1"
*DESIGN_FLOW "none"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER []
*T_UNIT 1 NS
*C_UNIT 1 FF
*R_UNIT 1 OHM
*L_UNIT 1 HENRY
*D_NET m 99
*CONN
*I b:Y O
*I r1:D I
*CAP
1 r1:D 99
*RES
1 b:Y r1:D 0.001
*END
"""


def mutations(text, count, seed):
    """Copies of `text` with a piece dropped, doubled or replaced by something awkward."""
    chance = random.Random(seed)
    awkward = [*'{}[]()";:\\$\n,-0', "nan", "1e999", "/*", "\0", "é", "-1", "9" * 30, " "]
    for _ in range(count):
        changed = text
        for _ in range(chance.randint(1, 3)):
            start = chance.randrange(len(changed))
            end = start + chance.choice([0, 1, 1, 3, 20])
            changed = changed[:start] + chance.choice(["", changed[start:end] * 2, *awkward]) + changed[end:]
        yield changed
