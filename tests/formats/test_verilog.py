"""Reading and writing netlists. Yosys says what a text means."""

import codecs
import gzip
import random
import re
from pathlib import Path

import pytest
from netlists import (
    design_of,
    drives,
    expected_groups,
    make_design,
    random_change,
    random_netlist,
    read_groups,
    yosys_module,
)
from support import shared

from repeaterflow.errors import RepeaterFlowError
from repeaterflow.formats.def_.reader import read_def
from repeaterflow.formats.verilog.reader import parse_verilog, read_verilog
from repeaterflow.formats.verilog.writer import timing_view, write_verilog
from repeaterflow.model.change import Changes, NetChange, NewCell, Piece
from repeaterflow.model.design import PORT, Net

SIMPLE = """\
// endmodule ; caf\xe9
module top (a, y);
  input a;
  output y;
  wire n;  // between the two
  BUF first (.A(a), .Y(n));
  BUF second (.A( n ), /* .Y(n) */ .Y(y));
endmodule
"""
SIMPLE_NETS = {
    "a": [(PORT, "a"), ("first", "A")],
    "n": [("first", "Y"), ("second", "A")],
    "y": [("second", "Y"), (PORT, "y")],
}
DIALECTS = r"""`timescale 1ns / 1ps
`default_nettype none
(* blackbox *) module RAM (D, Q); input [2:0] D; output reg [1:0] Q; always @(*) Q = D[1:0]; endmodule
module unused (input x); initial $display("endmodule;"); endmodule
(* src = "a.v:1 *) ;" *)
module pair #(parameter W = 2) (input wire [1:0] i, j, output [1:0] o);
  GATE g0 (.A(i[0]), .B(j[0]), .Y(o[0])), g1 (.A(i[1]), .B(j[1]), .Y(o[1]));
endmodule
module top (input [3:0] \in.bus , input \wire , output [5:2] out, output copy, thru);
  localparam UNUSED = 3;
  wire signed [1:0] p, q;
  wire \plain , \endmodule ;
  wire alias = \plain ;
  (* src = "a.v" *) pair one (.i(\in.bus [3:2]), .j({2{\wire }}), .o(p)), two (.i(p), .j(\in.bus [1:0]), .o(q));
  RAM #(.DEPTH(4)) \ram//0 (.D({q, \endmodule }), .Q(out[3:2]));
  GATE\tied (.A(1'b1), .B(q[0]), .Y(plain));
  BUF b (.A(alias),.Y(\endmodule ));
  assign {out[5:4], copy} = {1'h0, alias, out[2]}, thru = \wire ;
endmodule
"""


def parsed(text, design):
    return parse_verilog([(Path("in.v"), text)], design)


def simple_design(**more):
    return make_design({"first": "BUF", "second": "BUF"} | more, SIMPLE_NETS, {"a": "INPUT", "y": "OUTPUT"})


def one_repeater(net=1, names=("n", "new"), master="BUF", neighbour="first"):
    driver, sink = list(SIMPLE_NETS.values())[net]
    pieces = [Piece(names[0], [driver, ("rep", "A")]), Piece(names[1], [("rep", "Y"), sink])]
    return Changes([NetChange(net, pieces, [NewCell("rep", master, 0, 0, 0, neighbour)])])


def check_random_changes(text, rng, folder):
    design = design_of(yosys_module(text, folder), rng)
    netlist = parsed(text, design)
    assert [netlist.obstacle(net) for net in design.nets] == [""] * len(design.nets)
    assert write_verilog(netlist, design, Changes()) == text
    changes = Changes(
        [c for at in range(len(design.nets)) if rng.random() < 0.7 and (c := random_change(design, at, rng))]
    )
    for write, source in ((write_verilog, netlist), (timing_view, netlist), (write_verilog, None)):
        written = write(source, design, changes)
        module = yosys_module(written, folder)
        assert read_groups(module) == expected_groups(design, changes), written
        for change in changes.nets:
            for piece in (piece for piece in change.pieces[1:] if piece.name != design.nets[change.net].name):
                assert module["netnames"][piece.name]["bits"] == module["cells"][piece.pins[0][0]]["connections"]["Y"]
    return design, changes


@pytest.mark.parametrize("seed", range(40))
def test_random_splits_of_random_hierarchies_join_what_they_should(seed, tmp_path):
    rng = random.Random(seed)
    check_random_changes(random_netlist(rng), rng, tmp_path)


@pytest.mark.parametrize("seed", range(8))
def test_random_splits_in_every_dialect(seed, tmp_path):
    check_random_changes(DIALECTS, random.Random(seed), tmp_path)


@pytest.mark.parametrize("seed", range(10))
def test_assigns_point_away_from_the_driver(seed, tmp_path):
    """Yosys joins nets whichever way an assign points; a simulator does not."""
    rng = random.Random(seed)
    text = random_netlist(rng)
    design = design_of(yosys_module(text, tmp_path), rng)
    changes = Changes([c for at in range(len(design.nets)) if (c := random_change(design, at, rng))])
    written = write_verilog(parsed(text, design), design, changes)
    module = yosys_module(written, tmp_path, before_flatten="insbuf -buf ASSIGN A Y")
    driver_count = {}
    for group in read_groups(module):
        outputs = [pin for pin in group if (drives(design, pin) if pin[0] == PORT else pin[1][0] in "YQ")]
        driver_count[group] = len(outputs)
    assert set(driver_count.values()) == {1}, written


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_only_what_must_change_is_changed(newline):
    design = simple_design()
    wanted = (
        SIMPLE.replace("( n )", "(new)")
        .replace("the two\n", "the two\n  wire new;\n")
        .replace("\nendmodule", "\n  BUF rep (.A(n), .Y(new));\nendmodule")
    )
    written = write_verilog(parsed(SIMPLE.replace("\n", newline), design), design, one_repeater())
    assert written == wanted.replace("\n", newline)


def test_an_output_keeps_its_name_on_the_far_side():
    design = simple_design()
    written = write_verilog(parsed(SIMPLE, design), design, one_repeater(2, ("new", "y")))
    assert "BUF rep (.A(new), .Y(y));" in written
    assert "*/ .Y(new));" in written
    assert "assign" not in written


def test_files_are_joined_and_may_be_packed(tmp_path):
    design = simple_design()
    (tmp_path / "a.V.gz").write_bytes(gzip.compress(codecs.BOM_UTF8 + SIMPLE.encode("latin-1") + b"// no newline"))
    (tmp_path / "b.v").write_text("module other;\nendmodule\n")
    netlist = read_verilog([tmp_path / "a.V.gz", tmp_path / "b.v"], design)
    assert write_verilog(netlist, design, Changes()) == SIMPLE + "// no newline\nmodule other;\nendmodule\n"
    (tmp_path / "b.v").write_text("\nmodule other;\n")
    with pytest.raises(RepeaterFlowError, match=r"b\.v:2: module other has no endmodule"):
        read_verilog([tmp_path / "a.V.gz", tmp_path / "b.v"], design)


def test_a_module_used_twice_is_copied_and_the_other_use_is_kept(tmp_path):
    inner = SIMPLE.replace("module top", "module half")
    text = inner + "module top (input a, output y); wire m; half u (a, m); half v (.a(m), .y(y)); endmodule"
    design = design_of(yosys_module(text, tmp_path))
    index = next(at for at, net in enumerate(design.nets) if net.name == "v.n")
    changes = Changes([random_change(design, index, random.Random(1))])
    written = write_verilog(parsed(text, design), design, changes)
    assert inner.split("\n", 1)[1] in written
    assert "half u (a, m); half_v v (" in written
    assert read_groups(yosys_module(written, tmp_path)) == expected_groups(design, changes)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("( n )", "(a)", "Verilog and DEF disagree on its pins: second/A is on a in the Verilog"),
        ("( n )", "()", "Verilog and DEF disagree on its pins: second/A is not connected in the Verilog"),
        ("wire n;", "wire n; BUF x (.A(n));", "Verilog and DEF disagree on its pins: 3 cell pins against 2"),
        ("wire n;", "wire n; BUF x (, n);", "Verilog and DEF disagree on its pins: 3 cell pins against 2"),
        ("wire n;", "wire n; assign y = n;", "Verilog and DEF disagree on its pins: only the Verilog has port y on it"),
        ("wire n;", "wire n = 1'b0;", "tied to a constant in the Verilog"),
        (
            "wire n;",
            "wire n, m; assign m = n, n = m;",
            "its Verilog cannot be split: its assigns and ports form a loop",
        ),
        ("wire n;", '(* dont_touch = "true" *) wire m, n;', "marked dont_touch in the Verilog: n"),
        ("BUF second", "(* keep, DONT_TOUCH *) BUF second", "marked dont_touch in the Verilog: second"),
        ("module top", "(* dont_touch *) (* x *) module top", "marked dont_touch in the Verilog: top"),
        ("wire n;", "wire n;\n`ifdef X\nBUF x (.A(n));\n`endif\n", "depends on an `ifdef in the Verilog: n"),
        ("wire n;", '(* dont_touch = "false" *) wire n;', ""),
        ("wire n;", "(* keep = 32'd1 *) wire n;", "marked dont_touch in the Verilog: n"),
        ("BUF second", '(* src = "a.v", keep *) BUF second', "marked dont_touch in the Verilog: second"),
        ("module top", '(* KEEP = "true" *) module top', "marked dont_touch in the Verilog: top"),
        ("wire n;", "(* syn_keep=1*) wire n;", "marked dont_touch in the Verilog: n"),
        ("wire n;", "(* syn_preserve *) wire n;", "marked dont_touch in the Verilog: n"),
        ("wire n;", "(* keep = 1'b0 *) wire n;", ""),
        ("wire n;", '(* src = "a, keep" *) wire n;', ""),
        ("module top", "(* keep_hierarchy *) module top", ""),
        ("wire n;", "(* preserve *) wire n;", "marked dont_touch in the Verilog: n"),
        ("wire n;", '(* src = "rtl/dont_touch/preserve.v" *) wire n;', ""),
        ("wire n;", "(* dont_touch *) wire m; wire n;", ""),
        ("wire n;", "", ""),
    ],
)
def test_obstacles(old, new, reason):
    design = simple_design()
    assert parsed(SIMPLE.replace(old, new), design).obstacle(design.nets[1]) == reason


def test_names_in_use():
    netlist = parsed(DIALECTS, simple_design())
    assert all(map(netlist.has_name, ["p", "g1", "pair", "plain", "in.bus", "ram//0"]))
    assert not any(map(netlist.has_name, ["g2", "pai", "in.bu"]))


POWERED = """\
module top (a, y, vdd, vdd2, vss);
  input a; output y; inout vdd, vdd2, vss;
  wire n;
  BUF first (.A(a), .Y(n), .VDD(vdd), .VSS(vss), .VPB(vdd), .VNB(vss));
  BUF second (.A(n), .Y(y), .VDD(vdd2), .VSS(vss), .VPB(vdd2), .VNB(vss));
  TAP tap (.VDD(vdd2), .VSS(vss));
  (* note *) DECAP decap (.VDD(vdd),
    .VSS(vss));
endmodule
"""


def powered_design():
    return simple_design(fill="FILL", tap="TAP", decap="DECAP")


@pytest.mark.parametrize(
    ("master", "neighbour", "supplies"),
    [
        ("BUF", "second", ".VDD(vdd2), .VSS(vss), .VPB(vdd2), .VNB(vss)"),
        ("INV", "tap", ".VDD(vdd2), .VSS(vss), .VPB(vdd2), .VNB(vss)"),
        ("OTHERBUF", "second", ".VPWR(vdd2), .VGND(vss)"),
        ("BUF", "fill", ".VDD(vdd), .VSS(vss), .VPB(vdd), .VNB(vss)"),
    ],
)
def test_supplies_follow_the_neighbour(master, neighbour, supplies):
    design = powered_design()
    written = write_verilog(parsed(POWERED, design), design, one_repeater(master=master, neighbour=neighbour))
    assert f"{master} rep (.A(n), .Y(new), {supplies});" in written


def test_supplies_under_ifdef_stay_under_it(tmp_path):
    guarded = re.sub(r", \.VDD.*(?=\);\n  [BT])", "\n`ifdef USE_POWER_PINS\n\\g<0>\n`endif\n", POWERED)
    design = powered_design()
    written = write_verilog(parsed(guarded, design), design, one_repeater())
    for options, pins in (("", 2), ("-DUSE_POWER_PINS", 6)):
        cells = yosys_module(written, tmp_path, options=options)["cells"]
        assert len(cells["rep"]["connections"]) == pins
        assert cells["rep"]["connections"].get("VPB") == cells["first"]["connections"].get("VPB")


def test_supplies_are_followed_up_from_a_submodule():
    inner = POWERED.replace("module top", "module block")
    text = inner + "module top (input a, output y, inout P, Q, G); block u (a, y, P, Q, G); endmodule"
    design = make_design({"u/first": "BUF", "u/second": "BUF"}, {"u/n": [("u/first", "Y"), ("u/second", "A")]}, {})
    change = random_change(design, 0, random.Random(1))
    assert ".VDD(P), .VSS(G), .VPB(P), .VNB(G));" in write_verilog(parsed(text, design), design, Changes([change]))


def test_only_the_kinds_of_filler_that_are_listed_are_changed():
    design = powered_design()
    changes = Changes([], [2, 4], [NewCell("f1", "FILL", 0, 0, 0, "tap"), NewCell("f2", "DECAP", 0, 0, 0, "tap")])
    wanted = POWERED[: POWERED.index("  (* note")] + "  DECAP f2 (.VDD(vdd2), .VSS(vss));\nendmodule\n"
    assert write_verilog(parsed(POWERED, design), design, changes) == wanted
    assert write_verilog(parsed(SIMPLE, design), design, changes) == SIMPLE


def test_the_timing_view_has_no_supply_pins_and_no_physical_cells(tmp_path):
    design = powered_design()
    for netlist in (parsed(POWERED, design), None):
        timing_view(netlist, design, one_repeater(2, ("new", "y")))
        cells = yosys_module(timing_view(netlist, design, one_repeater()), tmp_path)["cells"]
        assert {name: set(cell["connections"]) for name, cell in cells.items()} == dict.fromkeys(
            ("first", "second", "rep"), {"A", "Y"}
        )


def test_names_that_only_a_def_can_share(tmp_path):
    nets = {
        "first": [("first", "Y"), ("reg", "A")],
        "y": [(PORT, "b[2]"), ("first", "A")],
        "o": [("reg", "Y"), (PORT, "y")],
    }
    design = make_design({"first": "BUF", "reg": "BUF"}, nets, {"b[2]": "", "b[1]": "OUTPUT", "y": ""})
    module = yosys_module(write_verilog(None, design, Changes()), tmp_path)
    assert read_groups(module) == expected_groups(design, Changes())
    assert [port["direction"] for port in module["ports"].values()] == ["input", "output", "output"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\nendmodule", "", "in.v:2: module top has no endmodule; the file looks truncated"),
        ("module top", "module tip", r"has no module top, which is the DEF's design \(modules found: tip\)"),
        (" */", "", "in.v:7: a comment, attribute or string is never closed"),
        (".Y(n));", ".Y(n))", "in.v:6: cannot read 'BUF first"),
        ("wire n;", "always @(a) n = a;", "in.v:5: cannot read 'always"),
        ("wire n;", "assign n = ~a;", "in.v:5: '~a' is not a net"),
        ("wire n;", "`ifdef A", "in.v:5: this `ifdef has no `endif"),
        ("wire n;", "top again ();", "module top contains itself"),
        ("BUF second", "BUF first", "two instances named first"),
        ("\nendmodule", "\nendmodule module top; endmodule", "module top is defined twice"),
        ("wire n;", "wire [999999999:0] w; assign w = 0;", "wider than 65,536 bits"),
        ("wire n;", f"assign n = {'{' * 5000}a{'}' * 5000};", "nested more than 100 deep"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_netlists_are_refused(old, new, message):
    with pytest.raises(RepeaterFlowError, match=message):
        parsed(SIMPLE.replace(old, new), simple_design())


def test_a_hierarchy_of_vast_size_is_not_expanded():
    levels = "".join(f"module m{at}; m{at + 1} a (), b (); endmodule\n" for at in range(60))
    netlist = parsed(levels + SIMPLE.replace("wire n;", "wire n; m0 u ();"), simple_design())
    assert netlist.obstacle(Net("n", SIMPLE_NETS["n"])) == ""


def test_damaged_text_raises_only_our_error(tmp_path):
    rng = random.Random(1)
    design = design_of(yosys_module(DIALECTS, tmp_path))
    tokens = re.findall(r"\w+|\s+|.", DIALECTS)
    refused = 0
    for _ in range(1500):
        damaged = list(tokens)
        for _ in range(rng.randint(1, 2)):
            damaged[rng.randrange(len(damaged))] = rng.choice([*tokens, "", "\0", "\xa0", "`else", "`endif", "`ifdef"])
        try:
            netlist = parsed("".join(damaged), design)
            free = [at for at, net in enumerate(design.nets) if not netlist.obstacle(net)]
            changes = Changes([change for at in free if (change := random_change(design, at, rng))])
            write_verilog(netlist, design, changes)
            timing_view(netlist, design, changes)
        except RepeaterFlowError:
            refused += 1
    assert 0 < refused < 1500


@pytest.mark.parametrize(
    ("technology", "name", "buffer"),
    [("ihp-sg13g2", "lut4ab", "sg13g2_buf_1"), ("sky130hd", "wb_interconnect", "sky130_fd_sc_hd__buf_1")],
)
def test_splitting_every_net_of_a_real_design(technology, name, buffer, tmp_path):
    folder = shared("designs", technology, name)
    lefs = sorted(shared("pdk", technology).glob("*.*lef*"), key=lambda path: not re.search("tech|tlef", path.name))
    design = read_def(next(folder.glob("*.def*")), lefs).design
    netlist, rng = read_verilog(list(folder.glob("*.v*")), design), random.Random(1)
    assert not any(map(netlist.obstacle, design.nets))
    changes = Changes(
        [c for at in range(len(design.nets)) if (c := random_change(design, at, rng, buffer, ("A", "X")))]
    )
    module = yosys_module(write_verilog(netlist, design, changes), tmp_path, design.name)
    assert read_groups(module) == expected_groups(design, changes)
