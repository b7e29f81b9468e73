"""Small circuits on the sign-off sample's floor and cells, each net on a track of its own."""

import json
import re
import subprocess

from check_reasons import false_statements
from routed_sample import views
from routed_sample.block import LEFT, RIGHT, Block
from routed_sample.technology import SIGNOFF_CELLS
from support import SAMPLES, tool

import repeaterflow
from repeaterflow.report.json_report import to_json

PDK = SAMPLES / "signoff_block" / "pdk"
LIBERTY = {"slow": "ss_100C_1v08", "fast": "ff_n40C_1v32"}

# The first stage has all the logic, and the second has none.
UNEVEN = """
root  CLKBUF_X16 10  A=clk Y=ck
one   DFF_X4     40  D=din CK=ck Q=q
lag0  DLYLONG_X1 70  A=q Y=a
lag1  DLYLONG_X1 100 A=a Y=d
two   DFF_X4     130 D=d CK=ck Q=r
three DFF_X4     160 D=r CK=ck Q=unused
"""
WEAK = """
root CLKBUF_X16 10  A=clk Y=ck
one  DFF_X1     40  D=din CK=ck Q=q
weak BUF_X1     70  A=q Y=d
two  DFF_X1     900 D=d CK=ck Q=unused
"""


def constraints(period_ns, inputs="din"):
    return f"""create_clock -name clk -period {period_ns} [get_ports clk]
set_propagated_clock [get_clocks clk]
set_input_delay 0.6 -clock clk [get_ports {{{inputs}}}]
set_output_delay 0 -clock clk [all_outputs]
"""


def drawn(folder, table, sdc):
    """A line of `table` is: instance, master, site, PIN=net, ... `dout` and undriven nets are ports."""
    block = Block("small", SIGNOFF_CELLS)
    nets = {}
    for name, master, site, *pins in map(str.split, table.strip().splitlines()):
        block.place(name, master, 2, int(site))
        for pin, net in (each.split("=") for each in pins):
            nets.setdefault(net, []).append((name, pin))
    for track, (net, pins) in enumerate(nets.items()):
        pins.sort(key=lambda pin: pin[1] not in "YQ")
        first = [] if pins[0][1] in "YQ" else [(net, LEFT)]
        block.trunk(net, 2 * track + 1, *first, *pins, *([(net, RIGHT)] if net == "dout" else []))
    block.fill()
    folder.mkdir()
    (folder / "small.def").write_text(views.def_text(block))
    (folder / "small.v").write_text(views.verilog_text(block))
    (folder / "small.spef").write_text(views.spef_text(block, 1.0))
    (folder / "small.sdc").write_text(sdc)
    return folder


def repaired(design, **settings):
    """The report, with every reason held against the rest of it. The output is `out` beside the design."""
    settings = {"goal": "signoff", "pdk": [PDK], "jobs": 1, "timer": tool("sta")} | settings
    report = repeaterflow.run(design, output=design.parent / "out", **settings)
    assert false_statements(json.loads(to_json(report))) == []
    return report


def worst_slacks_ps(folder, corner, sdc=None):
    """Setup and hold, by OpenSTA on the files of a design or an output."""
    script = folder.parent / "judge.tcl"
    script.write_text(f"""
        read_liberty {next(PDK.rglob(f"*{LIBERTY[corner]}.lib"))}
        read_verilog {folder / "small.v"}
        link_design small
        {sdc or (folder / "small.sdc").read_text()}
        read_spef {folder / "small.spef"}
        puts "SLACKS [sta::worst_slack -max] [sta::worst_slack -min]"
        exit
    """)
    text = subprocess.run([tool("sta"), "-no_splash", script], capture_output=True, text=True).stdout
    return [1000 * float(ns) for ns in re.search(r"SLACKS (\S+) (\S+)", text).groups()]
