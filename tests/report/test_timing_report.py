"""Periods, skew, paths and impossibility in timed runs, held against OpenSTA on the written files."""

import re
import subprocess

import pytest
from small_blocks import LIBERTY, PDK, UNEVEN, WEAK, constraints, drawn, repaired, worst_slacks_ps
from support import tool

from repeaterflow.report.terminal import explanation_text, summary_text
from repeaterflow.timer.corners import CornerTimers
from repeaterflow.timer.session import Session

DEEP = """
root CLKBUF_X16 10  A=clk Y=ck
one  DFF_X1     40  D=din CK=ck Q=q
g0   NAND2_X1   70  A=q B=q Y=a
g1   NAND2_X1   100 A=a B=a Y=b
g2   NAND2_X1   130 A=b B=b Y=d
two  DFF_X1     160 D=d CK=ck Q=unused
"""
EARLY_INPUT = "set_input_delay 0.15 -clock clk din\n"


def clock_arrivals_ps(folder):
    """At the slow corner, from the timer's report of a path into each register."""
    script = folder.parent / "arrivals.tcl"
    script.write_text(f"""
        read_liberty {next(PDK.rglob(f"*{LIBERTY['slow']}.lib"))}
        read_verilog {folder / "small.v"}
        link_design small
        source {folder / "small.sdc"}
        read_spef {folder / "small.spef"}
        foreach register {{one two three}} {{ report_checks -to $register/D -digits 4 }}
        exit
    """)
    text = subprocess.run([tool("sta"), "-no_splash", script], capture_output=True, text=True).stdout
    return [1000 * float(ns) for ns in re.findall(r"(\S+) +\S+ +clock network delay", text)[1::2]]


def test_an_edited_clock_has_its_skew_and_latency_told(tmp_path):
    design = drawn(tmp_path / "in", UNEVEN, constraints(9))
    (design / "small.sdc").write_text(constraints((9000 - worst_slacks_ps(design, "slow")[0] - 120) / 1000))
    report = repaired(design, clocks=True, dont_touch_instance=["lag*"])
    (change,) = report.timing.clocks
    for latency, folder in ((change.before, design), (change.after, tmp_path / "out")):
        arrivals_ps = clock_arrivals_ps(folder)
        wanted = (min(arrivals_ps), max(arrivals_ps), max(arrivals_ps) - min(arrivals_ps))
        assert (latency.earliest_ps, latency.latest_ps, latency.skew_ps) == pytest.approx(wanted, abs=0.3)
    assert change.after.skew_ps > change.before.skew_ps + 100
    assert f"{change.before.skew_ps:.1f} -> {change.after.skew_ps:.1f}" in summary_text(report)
    assert f"{change.before.skew_ps:.1f} → {change.after.skew_ps:.1f}" in (tmp_path / "out/report.html").read_text()


def test_a_closed_block_shows_its_old_worst_path_at_no_further_load(tmp_path, monkeypatch):
    design = drawn(tmp_path / "in", WEAK, constraints(9) + EARLY_INPUT)
    (design / "small.sdc").write_text(constraints((8900 - worst_slacks_ps(design, "slow")[0]) / 1000) + EARLY_INPUT)
    monkeypatch.setattr(CornerTimers, "lend_input", pytest.fail)
    monkeypatch.setattr(Session, "latencies", pytest.fail)
    report = repaired(design)
    assert report.verdict.closed and not report.timing.clocks and not report.timing.least_periods
    path = report.timing.paths[0]
    assert (path.pin, path.kind, path.corner) == ("two/D", "setup", "slow")
    for side, folder in ((path.before, design), (path.after, tmp_path / "out")):
        slack_ps = side.required_ps - side.stages[-1].arrival_ps
        assert slack_ps == pytest.approx(worst_slacks_ps(folder, "slow")[0], abs=0.5)
        assert side.stages[0].x_um < 30 < 300 < side.stages[-1].x_um
    best = max((net for net in report.nets if net.service), key=lambda net: net.service.slack_won_ps)
    assert best.service.slack_won_ps == pytest.approx(100, abs=0.5)
    assert re.search(rf"net that did most.*\n  {best.name} ", summary_text(report))
    (end_net,) = [net for net in report.nets if net.name == path.net]
    assert "setup path to two/D at slow" in explanation_text(report, end_net)


@pytest.mark.parametrize("period_ns", [0.25, 9])
def test_fastest_leads_with_periods_that_the_timer_confirms(tmp_path, period_ns):
    design = drawn(tmp_path / "in", WEAK, constraints(period_ns) + EARLY_INPUT)
    report = repaired(design, goal="fastest", max_area=30)
    (period,) = report.timing.least_periods
    for least_ps, folder in ((period.before_ps, design), (period.after_ps, tmp_path / "out")):
        met, missed = (constraints(ps / 1000) + EARLY_INPUT for ps in (least_ps, least_ps - 1))
        assert worst_slacks_ps(folder, "slow", met)[0] > -0.01 and worst_slacks_ps(folder, "slow", missed)[0] < 0
    first_line = summary_text(report).splitlines()[0]
    assert first_line.startswith(
        f"clock clk: least period {period.before_ps / 1e3:.3f} ns -> {period.after_ps / 1e3:.3f}"
    )
    assert period.after_mhz == pytest.approx(1e6 / period.after_ps) and "hold" not in first_line
    assert report.verdict.closed == (period.after_ps <= 1000 * period_ns) == (period_ns == 9)
    assert report.verdict.closed or "setup slack -" in report.verdict.line


def test_hold_that_fails_only_at_the_least_period_is_told(tmp_path):
    """An input that is launched by the falling edge has half a period for hold, and loses it as the period shrinks."""
    falling = "set_input_delay -min -2 -clock clk -clock_fall din\nset_input_delay -max -2 -clock clk -clock_fall din\n"
    report = repaired(drawn(tmp_path / "in", WEAK, constraints(9) + falling), goal="fastest", max_area=30)
    assert report.verdict.closed and "hold fails at the least period" in summary_text(report).splitlines()[0]


def reason_at(report, pin):
    (end,) = [end for end in report.failing_endpoints if (end.pin, end.kind) == (pin, "setup")]
    return end.reason


def test_a_bound_is_below_what_the_edits_reach_and_heeds_the_clocks(tmp_path):
    design = drawn(tmp_path / "in", DEEP, constraints(0.02))
    report = repaired(design, goal="fastest", max_area=1000)
    reason = reason_at(report, "two/D")
    assert reason.startswith("the logic on this path alone") and reason.endswith("which takes --clocks")
    path = next(path for path in report.timing.paths if path.pin == "two/D")
    gates_ps = sum(stage.delay_ps for stage in path.after.stages if stage.pin in ("one/Q", "g0/Y", "g1/Y", "g2/Y"))
    assert gates_ps / 4 < float(re.search(r"at least ([\d.]+) ps in 4 gates", reason)[1]) < gates_ps
    assert path.slack_before_ps == pytest.approx(path.before.required_ps - path.before.stages[-1].arrival_ps, abs=0.01)
    assert reason_at(repaired(design, clocks=True, max_area=0), "two/D").startswith("its path is too slow")


def test_delay_that_edits_could_take_away_proves_nothing(tmp_path):
    """Neither that of buffers, nor that of an input's driving cell."""
    buffers = drawn(tmp_path / "buffers", UNEVEN, constraints(0.6) + EARLY_INPUT)
    assert reason_at(repaired(buffers, dont_touch_instance=["lag*"]), "two/D").startswith("its path is too slow")
    weak_drive = "set_driving_cell -lib_cell BUF_X1 -pin Y din\n"
    far = "root CLKBUF_X16 10 A=clk Y=ck\none DFF_X1 900 D=din CK=ck Q=unused"
    report = repaired(drawn(tmp_path / "far", far, constraints(0.7) + weak_drive), dont_touch=["din"])
    (path,) = [path.after for path in report.timing.paths if path.kind == "setup"]
    assert path.launch_ps > path.required_ps
    assert reason_at(report, "one/D").startswith("its path is too slow: the slowest net, din,")
