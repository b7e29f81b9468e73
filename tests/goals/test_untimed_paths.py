"""What the timer cannot see stays as it is, unless it breaks a limit."""

import pytest
from small_blocks import constraints, drawn, repaired

SIDE_PATH = """
root  CLKBUF_X16 2500 A=clk Y=ck
one   DFF_X1     2530 D=din CK=ck Q=q
lag   DLYLONG_X1 30   A=q Y=side
spare BUF_X1     60   A=side Y=further
gate  NAND2_X1   70   A=further B=shift Y=shifted
merge NAND2_X1   80   A=shifted B=data Y=d
two   DFF_X4     100  D=d CK=ck Q=dout
"""
RING = """
root    CLKBUF_X16 10   A=clk Y=ck
control DFF_X1     40   D=din CK=ck Q=run
stage0  NAND2_X1   70   A=run B=n2 Y=n0
stage1  {second}   90   A=n0 Y=n1
stage2  BUF_X1     2600 A=n1 Y=n2
sample  DFF_X4     120  D=n2 CK=ck Q=dout
"""


def changed_cells(report):
    return {edit.name for edit in report.edits if edit.kind in ("cell resized", "buffer removed")}


@pytest.mark.parametrize(
    "hiding",
    [
        "set_case_analysis 0 [get_ports shift]",
        "set_false_path -through [get_pins gate/A]",
        "set_disable_timing -from A -to Y [get_cells gate]",
    ],
)
def test_an_untimed_path_keeps_its_cells_and_is_named_where_its_slew_is_repaired(tmp_path, hiding):
    report = repaired(drawn(tmp_path / "in", SIDE_PATH, constraints(9, "din data") + hiding))
    assert any(check.kind == "slew" and check.failing_before for check in report.checks) and not report.violations
    assert not changed_cells(report) & {"lag", "spare"}
    assert any("timer cannot see" in warning and " q" in warning for warning in report.warnings)


def test_a_delay_cell_stays_for_setup_where_its_hold_is_not_checked(tmp_path):
    table = """
    root CLKBUF_X16 10  A=clk Y=ck
    one  DFF_X1     40  D=din CK=ck Q=q
    lag0 DLYLONG_X1 70  A=q Y=a
    lag1 DLYLONG_X1 100 A=a Y=b
    lag2 DLYLONG_X1 130 A=b Y=d
    two  DFF_X4     160 D=d CK=ck Q=dout
    """
    checked = repaired(drawn(tmp_path / "in", table, constraints(1.8)))
    assert checked.verdict.closed and changed_cells(checked) & {"lag0", "lag1", "lag2"}
    unchecked = repaired(drawn(tmp_path / "too", table, constraints(1.8) + "set_false_path -hold -to two/D"))
    assert not changed_cells(unchecked) & {"lag0", "lag1", "lag2"}


@pytest.mark.parametrize("goal", ["signoff", "delay", "limits"])
def test_an_oscillator_is_left_alone_under_any_goal(tmp_path, goal):
    report = repaired(drawn(tmp_path / "in", RING.format(second="BUF_X1"), constraints(9)), goal=goal)
    ring = [net for net in report.nets if net.name in ("n0", "n1", "n2")]
    assert all(net.reason == "it is part of an oscillator" and not net.change for net in ring)
    assert {violation.net for violation in report.violations} >= {"n1", "n2"}
    assert any("oscillator" in warning for warning in report.warnings)


def test_a_loop_that_cannot_oscillate_has_its_slews_repaired(tmp_path):
    report = repaired(drawn(tmp_path / "in", RING.format(second="INV_X1"), constraints(9)))
    assert report.edits and not report.violations
    assert any("timer cannot see" in warning for warning in report.warnings)
