"""Resized cells, removed buffers, diodes and islands in netlists. Yosys says what a text means."""

import random
import subprocess

import pytest
from netlists import (
    design_of,
    drives,
    expected_groups,
    expected_masters,
    macro,
    make_design,
    random_edits,
    random_netlist,
    random_reconnections,
    read_groups,
    yosys_module,
)
from support import tool
from test_verilog import POWERED, SIMPLE, parsed, powered_design, simple_design

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.verilog.writer import timing_view, write_verilog
from repeaterflow.model.change import Changes, NetChange, NewCell, Piece, Reconnection
from repeaterflow.model.design import PORT

MODELS = """
module BUF (input A, output Y); assign Y = A; endmodule
module INV (input A, output Y); assign Y = ~A; endmodule
module GATE (input A, B, output Y); assign Y = ~(A & B); endmodule
module WIDE_GATE (input A, B, output Y); assign Y = ~A | ~B; endmodule
module COMPLEMENT (input A, B, output YN); assign YN = A & B; endmodule
module DIODE (input A); endmodule
module RAM (input [2:0] D, output [1:0] Q); assign Q = {^D, D[0] ^ D[2]}; endmodule
"""


def is_equivalent(one, other, folder):
    script = ""
    for name, text in (("gold", one), ("gate", other)):
        (folder / f"{name}.v").write_bytes((text + MODELS).encode("latin-1"))
        script += f"read_verilog -noblackbox {name}.v; hierarchy -top top; flatten; design -stash {name}; "
    script += "design -copy-from gold -as gold top; design -copy-from gate -as gate top; "
    script += "miter -equiv -flatten -make_assert gold gate miter; sat -prove-asserts miter"
    run = subprocess.run([tool("yosys"), "-p", script], cwd=folder, capture_output=True, text=True, check=True)
    return "no model found: SUCCESS" in run.stdout


def masters_of(module):
    return {name.replace("\\", ""): cell["type"] for name, cell in module["cells"].items()}


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("reconnects", [False, True])
def test_random_edits_of_random_hierarchies(seed, reconnects, tmp_path):
    rng = random.Random(seed)
    text = random_netlist(rng, buffers=3)
    design = design_of(yosys_module(text, tmp_path), rng)
    netlist = parsed(text, design)
    changes = random_reconnections(design, rng, netlist.wire_beside) if reconnects else random_edits(design, rng)
    for write, source in ((timing_view, netlist), (write_verilog, None), (write_verilog, netlist)):
        written = write(source, design, changes)
        module = yosys_module(written, tmp_path)
        assert read_groups(module) == expected_groups(design, changes), written
        assert masters_of(module) == expected_masters(design, changes)
    assert is_equivalent(text, written, tmp_path)
    # Yosys joins nets whichever way an assign points; a simulator does not.
    for group in read_groups(yosys_module(written, tmp_path, before_flatten="insbuf -buf ASSIGN A Y")):
        assert sum(drives(design, pin) if pin[0] == PORT else pin[1][0] in "YQ" for pin in group) == 1, written


def test_a_swap_changes_only_its_two_connections():
    gate = "GATE g (.VDD(VDD), .A(a), .B(b), .Y(y), .VSS(VSS));"
    text = f"module top (input a, b, output y, inout VDD, VSS);\n  {gate}\nendmodule\n"
    nets = {"a": [(PORT, "a"), ("g", "A")], "b": [(PORT, "b"), ("g", "B")], "y": [("g", "Y"), (PORT, "y")]}
    design = make_design({"g": "GATE"}, nets, {"a": "INPUT", "b": "INPUT", "y": "OUTPUT"})
    pieces = [Piece("a", [(PORT, "a"), ("g", "B")]), Piece("b", [(PORT, "b"), ("g", "A")])]
    changes = Changes([NetChange(net, [piece], []) for net, piece in enumerate(pieces)])
    changes.reconnected = {("g", "A"): Reconnection(1, "B"), ("g", "B"): Reconnection(0, "A")}
    assert write_verilog(parsed(text, design), design, changes) == text.replace(".A(a), .B(b)", ".A(b), .B(a)")


def without_second():
    piece = Piece("y", [("first", "Y"), (PORT, "y")])
    return Changes([NetChange(1, [piece], [], (2,))], removed_buffers=[1])


def test_a_removed_buffer_leaves_no_assign_and_no_wire(tmp_path):
    design = simple_design()
    written = write_verilog(parsed(SIMPLE, design), design, without_second())
    kept = SIMPLE[: SIMPLE.index("  BUF second")].replace("wire n;", "").replace(".Y(n)", ".Y(y)")
    assert written == kept + "endmodule\n"
    assert is_equivalent(SIMPLE, written, tmp_path)


def test_a_resize_changes_one_word_and_the_proof_can_fail(tmp_path):
    text = SIMPLE.replace("BUF first (", "GATE first (.B(a), ")
    design = simple_design(first="GATE")
    written = write_verilog(parsed(text, design), design, Changes(replaced=[NewCell("first", "WIDE_GATE", 0, 0, 0)]))
    assert written == text.replace("GATE", "WIDE_GATE")
    assert is_equivalent(text, written, tmp_path)
    inverted = write_verilog(parsed(text, design), design, Changes(replaced=[NewCell("second", "INV", 0, 0, 0)]))
    assert not is_equivalent(text, inverted, tmp_path)


def test_a_net_that_is_only_rewired_is_not_looked_up():
    design, text = simple_design(), SIMPLE.replace("( n )", "()")
    changes = Changes(
        [NetChange(1, [Piece("n", design.nets[1].pins)], [])], replaced=[NewCell("first", "BUF", 8, 0, 0)]
    )
    assert write_verilog(parsed(text, design), design, changes) == text


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("BUF second", "BUF second", ""),
        ("BUF second", "BUF third", "the Verilog has no instance second"),
        ("BUF second", "INV second", "Verilog and DEF disagree on the cell of second"),
        ("BUF second", "(* dont_touch *) BUF second", "marked dont_touch in the Verilog: second"),
        ("BUF second", "BUF #(1) other (), second", "second shares its parameters with other instances in the Verilog"),
        ("wire n;", "\n`ifdef X\nINV second ();\n`endif\n", "depends on an `ifdef in the Verilog: second"),
    ],
)
def test_cells_that_must_stay(old, new, reason):
    design = simple_design()
    netlist = parsed(SIMPLE.replace(old, new), design)
    assert netlist.why_not_resized("second") == netlist.why_not_removed("second") == reason
    if reason:
        with pytest.raises(RepeaterFlowError, match="second cannot be resized"):
            write_verilog(netlist, design, Changes(replaced=[NewCell("second", "INV", 0, 0, 0)]))


def test_resizes_and_joins_that_the_netlist_cannot_take():
    design = make_design({"b": "BUF"}, {}, {})
    netlist = parsed("module top (input a, output y); BUF b (a, y); endmodule" + MODELS, design)
    assert netlist.why_not_resized("b") == "the Verilog connects b by position"
    assert netlist.why_not_resized("b", "OTHERBUF") == "OTHERBUF has other pins than BUF"
    assert "between two ports" in netlist.why_not_removed("b")
    text = SIMPLE.replace("module top", "module half") + "module top (input a, output y); half u (a, y); endmodule"
    assert "different levels" in parsed(text, make_design({"u/first": "BUF"}, {}, {})).why_not_removed("u/first")


def test_supplies_follow_a_move(tmp_path):
    def moved(name, design, text, supply):
        for pin in design.tech.macros["BUF"].pins.values():
            pin.shapes = [(0, 0, 0, 1, 1)]
        cell = NewCell(name, "BUF", 0, 3200, 0, supplies=(("VDD", supply),))
        try:
            return write_verilog(parsed(text, design), design, Changes(replaced=[cell]))
        finally:
            for pin in design.tech.macros["BUF"].pins.values():
                pin.shapes = []

    assert moved("first", powered_design(), POWERED, "vdd") == POWERED
    wanted = POWERED.replace(".VDD(vdd), .VSS(vss), .VPB(vdd)", ".VDD(vdd2), .VSS(vss), .VPB(vdd2)")
    assert moved("first", powered_design(), POWERED, "vdd2") == wanted
    text = POWERED.replace("module top", "module block")
    text += "module top (input a, output y, inout P, Q, G); block u (a, y, P, Q, G); endmodule"
    module = yosys_module(moved("u/first", make_design({"u/first": "BUF"}, {}, {}), text, "Q"), tmp_path)
    assert module["cells"]["u.first"]["connections"]["VDD"] == module["ports"]["Q"]["bits"]


@pytest.mark.parametrize("powered", [True, False])
def test_an_island_among_macros(powered):
    supplies = ", .vccd(vccd), .vssd(vssd)" * powered
    text = f"module top (input a, inout vccd, vssd);\n RAM ram (.D({{2'b0, a}}){supplies});\nendmodule\n"
    design = make_design({"ram": "RAM"}, {"a": [(PORT, "a"), ("ram", "D[0]")]}, {"a": "INPUT"})
    design.instances.masters[0] = design.tech.macros["RAM"] = macro("RAM", "D[0] D[1] D[2]", "", "vccd vssd", "BLOCK")
    rep, tap, fill = (
        NewCell(master.lower() + "1", master, 0, 0, 0, supplies=(("VDD", "vccd"), ("VSS", "vssd")))
        for master in ("BUF", "TAP", "FILL")
    )
    pieces = [Piece("a", [(PORT, "a"), ("buf1", "A")]), Piece("new", [("buf1", "Y"), ("ram", "D[0]")])]
    written = write_verilog(parsed(text, design), design, Changes([NetChange(0, pieces, [rep])], [], [tap, fill]))
    pins = ".VDD(vccd), .VSS(vssd)" * powered
    assert f"BUF buf1 (.A(a), .Y(new){', ' * powered}{pins});" in written
    assert f"TAP tap1 ({pins});" in written
    assert (f"FILL fill1 ({pins});" in written) == powered
