"""A corner's script, and macros that are timed by their netlists and SPEFs."""

import math
import shutil

import pytest
from support import SAMPLES
from test_scenarios import CORNERS, started
from timers import timers

import repeaterflow
from repeaterflow.errors import RepeaterFlowError

pytestmark = pytest.mark.parametrize("timer", timers())
BLOCK = SAMPLES / "signoff_block"
LIBERTY = next(BLOCK.rglob("*__ss_*.lib"))
SPEF = next(BLOCK.rglob("*.max.spef"))
# The sample's one BUF_X2 drives dout. Here it is a macro of two gates.
GATES = """module BUF_X2 (A, Y);
  input A;
  output Y;
  wire inner;
  BUF_X1 first (.A(A), .Y(inner));
  BUF_X4 second (.A(inner), .Y(Y));
endmodule
"""
INNER_NET = """*D_NET inner {ff}
*CONN
*I first:Y O
*I second:A I
*CAP
1 second:A {ff}
*RES
1 first:Y second:A 1
*END
"""
ONLY_DOUT = """create_clock -name clk -period 2.2 [get_ports clk]
set_propagated_clock [all_clocks]
set_output_delay 2.0 -clock clk dout
"""


def run(tmp_path, timer, corners, **settings):
    design = shutil.copytree(BLOCK / "final", tmp_path / "final")
    next(design.rglob("*.sdc")).write_text(ONLY_DOUT + "set_false_path -to [all_registers -data_pins]\n")
    corners = {name: {"liberty": LIBERTY, "spef": SPEF, **more} for name, more in corners.items()}
    settings = {"sta": True, "net": ["none"], "timer": timer, "pdk": [BLOCK / "pdk"], "jobs": 1} | settings
    report = repeaterflow.run(design, dry_run=True, corners=corners, **settings)
    return report, {corner.name: corner.before.setup_worst_ps for corner in report.timing.corners}


def test_a_corners_script_runs_in_the_sdcs_units_and_knows_its_corner(tmp_path, timer):
    (tmp_path / "corner.tcl").write_text('if {$corner_name eq "b"} { set_clock_uncertainty 0.25 $clocks }\n')
    _, worst_ps = run(tmp_path, timer, {"a": {}, "b": {}, "c": {}}, corner_tcl=tmp_path / "corner.tcl")
    assert worst_ps["a"] == worst_ps["c"] == pytest.approx(worst_ps["b"] + 250, abs=0.1)


def test_a_fault_in_a_corners_script_is_told_with_its_line(tmp_path, timer):
    (tmp_path / "corner.tcl").write_text("\nno_such_command\n")
    with pytest.raises(RepeaterFlowError, match=r"corner\.tcl:2: .*no_such_command"):
        run(tmp_path, timer, {"a": {}}, corner_tcl=tmp_path / "corner.tcl")


def test_a_macro_is_timed_by_its_gates_with_each_corners_wires(tmp_path, timer):
    (tmp_path / "macro.v").write_text(GATES)
    header = SPEF.read_text().partition("*NAME_MAP")[0]
    corners = {}
    for name, owner, ff in (("light", "out_driver", 1), ("heavy", "out_driver", 40), ("by_module", "BUF_X2", 40)):
        (tmp_path / f"{name}.spef").write_text(header + INNER_NET.format(ff=ff))
        corners[name] = {"macro_spefs": {owner: tmp_path / f"{name}.spef"}}
    if timer == "openroad":
        with pytest.raises(RepeaterFlowError, match="name OpenSTA's sta with --timer"):
            run(tmp_path, timer, corners, macro_netlist=[tmp_path / "macro.v"])
        return
    report, worst_ps = run(tmp_path, timer, corners, macro_netlist=[tmp_path / "macro.v"])
    assert worst_ps["heavy"] == worst_ps["by_module"] < worst_ps["light"] - 50
    assert "out_driver/first/Y" in [stage.pin for stage in report.timing.before.worst_path]
    _, timing = started(
        timer, tmp_path, CORNERS[:1], sdc=next(tmp_path.rglob("*.sdc")), macro_netlist=(tmp_path / "macro.v",)
    )
    timing.close()
    slack_ps = timing.before[0].slack_ps
    assert slack_ps["out_driver", "A"] == slack_ps["out_driver/first", "A"] < math.inf
