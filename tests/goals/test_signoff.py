"""`--goal signoff`, `--resize` and `--clocks`, judged by OpenSTA on the written files, and by the referee."""

import json
import re
import shutil
import subprocess
import sys

import pytest
from check_reasons import false_statements
from support import SAMPLES, shared, tool

import repeaterflow
from repeaterflow import effort
from repeaterflow.editing.edit import Refusal
from repeaterflow.editing.insert_repeaters import InsertRepeaters
from repeaterflow.goals import guard
from repeaterflow.report.json_report import to_json

BLOCK = SAMPLES / "signoff_block"
CORNERS = {"slow": "ss_100C_1v08", "typical": "tt_025C_1v20", "fast": "ff_n40C_1v32"}
EASY = "set_clock_uncertainty -hold 0 [get_clocks clk]\nset_false_path -to [get_pins stop/D]\n"


def with_sdc(tmp_path, more):
    design = shutil.copytree(BLOCK / "final", tmp_path / "final")
    (path,) = design.rglob("*.sdc")
    path.write_text(path.read_text() + more)
    return design


def run(design, out=None, **settings):
    tool("sta")
    settings = {"goal": "signoff", "pdk": [BLOCK / "pdk"], "jobs": 1} | settings
    report = repeaterflow.run(design, **({"output": out} if out else {"dry_run": True}), **settings)
    assert false_statements(json.loads(to_json(report))) == []
    return report


def timed(out, corner):
    """The worst setup and hold slack in ps, and the pins over their slew limit."""
    spef = out / "corners" / f"{corner}.spef"
    (script := out.parent / "judge.tcl").write_text(f"""
        read_liberty {next(BLOCK.rglob(f"*{CORNERS[corner.partition('_')[0]]}.lib"))}
        read_verilog {next(out.glob("*.v"))}
        link_design signoff_block
        read_sdc {next(out.glob("*.sdc"))}
        read_spef {spef}
        puts "SLACKS [sta::worst_slack -max] [sta::worst_slack -min]"
        report_check_types -max_transition -all_violators
        exit
    """)
    text = subprocess.run([tool("sta"), "-no_splash", script], capture_output=True, text=True).stdout
    setup, hold = (1000 * float(ns) for ns in re.search(r"SLACKS (\S+) (\S+)", text).groups())
    return setup, hold, text.count("VIOLATED")


def failing(report, kind, side="after"):
    return sum(getattr(check, f"failing_{side}") for check in report.checks if check.kind == kind)


def test_the_sample_closes_at_every_corner_by_the_timers_own_reading(tmp_path):
    run(BLOCK / "final", tmp_path / "same", max_area=0, dont_touch=["*"])
    before = [timed(tmp_path / "same", corner) for corner in CORNERS]
    assert before[0][0] < 0 and before[2][1] < 0 and before[0][2] == 8

    report = run(BLOCK / "final", tmp_path / "out")
    for corner in report.timing.corners:
        setup_ps, hold_ps, slews = timed(tmp_path / "out", corner.name)
        assert setup_ps >= 0 and hold_ps >= 0 and not slews
        assert (corner.after.setup_worst_ps, corner.after.hold_worst_ps) == pytest.approx((setup_ps, hold_ps), abs=0.5)
    assert report.verdict.closed
    assert ("buffer removed", "setup") in {(edit.kind, edit.cause) for edit in report.edits}

    again = run(tmp_path / "out", tmp_path / "again")
    assert again.verdict.closed and not again.edits


def test_the_margins_are_met(tmp_path):
    run(BLOCK / "final", tmp_path / "out", hold_margin=150, setup_margin=400)
    assert timed(tmp_path / "out", "fast")[1] >= 150 and timed(tmp_path / "out", "slow")[0] >= 400


def test_hold_is_repaired_at_input_and_output_ports(tmp_path):
    more = "set_input_delay -min -0.1 -clock clk din\nset_output_delay -min -0.35 -clock clk dout\n"
    report = run(with_sdc(tmp_path, more), tmp_path / "out")
    served = " ".join(edit.purpose for edit in report.edits if edit.cause == "hold")
    assert "shift0/D" in served and ("dout" in served or "out_driver" in served)
    assert report.verdict.closed and timed(tmp_path / "out", "fast")[1] >= 0


def test_hold_that_no_delay_can_mend_is_left_and_nothing_gets_worse(tmp_path):
    report = run(with_sdc(tmp_path, "set_output_delay -min -9 -clock clk [get_ports dout]\n"))
    assert not report.verdict.closed and "dout" in {end.pin for end in report.failing_endpoints}
    assert not failing(report, "slew") and {end.pin for end in report.failing_endpoints} == {"dout"}
    assert all(corner.after.setup_tns_ps >= corner.before.setup_tns_ps for corner in report.timing.corners)


def test_a_capacitance_limit_alone_is_repaired(tmp_path):
    run(BLOCK / "final", tmp_path / "closed")
    (sdc,) = (tmp_path / "closed").glob("*.sdc")
    sdc.write_text(sdc.read_text() + "set_max_capacitance 0.02 [get_pins flag_reg0/Q]\n")
    report = run(tmp_path / "closed")
    assert failing(report, "capacitance", "before") and report.verdict.closed
    assert {edit.cause for edit in report.edits} == {"capacitance"}


def test_a_resized_cell_has_the_limit_of_its_new_master():
    report = run(BLOCK / "final", dont_use=["BUF_X1", "DLY*"], net=["enable", "bus"], margin=0)
    resized = {edit.name for edit in report.edits if edit.kind == "cell resized"}
    assert failing(report, "capacitance", "before") and not [
        it for it in report.violations if it.pin.split("/")[0] in resized
    ]


@pytest.mark.parametrize("repair_fanout", [False, True])
def test_fanout_is_repaired_only_on_request(tmp_path, repair_fanout):
    report = run(with_sdc(tmp_path, "set_max_fanout 2 [current_design]\n"), repair_fanout=repair_fanout)
    assert ("enable" in {it.net for it in report.violations if it.kind == "fanout"}) != repair_fanout


@pytest.mark.parametrize("goal", ["signoff", "limits"])
def test_clock_nets_change_only_with_clocks(tmp_path, goal):
    design = with_sdc(tmp_path, EASY + "set_max_capacitance 0.05 [get_pins clock_root/Y]\n")
    left, repaired = (run(design, goal=goal, sta=True, clocks=clocks) for clocks in (False, True))
    assert "clock_tree" in {it.net for it in left.violations} and "clock_tree" not in {it.net for it in left.edits}
    assert "clock_tree" in {it.net for it in repaired.edits}
    assert "clock_root/Y" not in {it.pin for it in repaired.violations}
    assert repaired.timing.after.hold_worst_ps >= min(repaired.timing.before.hold_worst_ps, 0)


def test_protected_cells_and_the_budget_are_kept():
    report = run(BLOCK / "final", dont_touch_instance=["delay*"], max_area=12)
    assert not [edit for edit in report.edits if edit.name.startswith("delay")]
    assert report.edits and report.summary.area_added_um2 <= 12 and not report.verdict.closed


def test_the_other_goals_change_old_cells_only_with_resize():
    plain, resized = (
        run(BLOCK / "final", goal="timing", corner=[f"slow={next(BLOCK.rglob('*ss*.lib'))}"], resize=it)
        for it in (False, True)
    )
    assert {edit.kind for edit in plain.edits} == {"repeater added"}
    assert plain.timing.after.setup_worst_ps < 0 <= resized.timing.after.setup_worst_ps


def test_a_smaller_repeater_is_tried_where_the_chosen_one_finds_no_room(monkeypatch):
    draft, tried = InsertRepeaters.draft, []

    def without_room(edit, layout):
        tried.extend(one.master for one in edit.repeaters)
        wide = tuple((edit.net, one.node) for one in edit.repeaters if one.master != "BUF_X1")
        return Refusal("no room near the cell", wide) if wide else draft(edit, layout)

    monkeypatch.setattr(InsertRepeaters, "draft", without_room)
    monkeypatch.setattr(effort, "OPTIMISING_ROUNDS", 1)
    timing = run(SAMPLES / "routed_block", pdk=[], net=["enable"], dont_use=["BUF_X2", "BUF_X8", "INV*"]).timing
    assert tried[: effort.PLACES_TRIED // 2 + 1] == ["BUF_X4"] * (effort.PLACES_TRIED // 2) + ["BUF_X1"]
    assert timing.after.setup_tns_ps >= timing.before.setup_tns_ps


def test_what_the_final_check_takes_back_is_made_up_for(monkeypatch):
    real, refused = guard.failing, []

    class Fault:
        def describe(self, tech):
            return "a made-up fault"

    def failing_once(journal, changes):
        refused.extend([] if refused else [journal.transactions[0]])
        return {refused[0]: Fault()} if refused[0] in journal else real(journal, changes)

    monkeypatch.setattr(guard, "failing", failing_once)
    assert run(BLOCK / "final").verdict.closed and refused


def test_skew_for_one_corners_hold_does_not_break_anothers():
    assert run(BLOCK / "final", clocks=True).verdict.closed


def test_a_limit_is_cleared_where_cuts_slide_from_their_places():
    design, pdk = shared("signoff", "sky130hd", "fpgacell"), shared("pdk", "sky130hd")
    assert run(design, pdk=[pdk]).verdict.closed


def test_a_real_block_closes_by_the_referee_for_any_number_of_jobs(tmp_path):
    design, pdk = shared("signoff", "sky130hd", "tt_vslc"), shared("pdk", "sky130hd")
    tool("yosys")
    one, two = tmp_path / "one", tmp_path / "two"
    assert all(run(design, out, pdk=[pdk], jobs=jobs).verdict.closed for out, jobs in ((one, 1), (two, 2)))
    assert next(one.glob("*.def*")).read_bytes() == next(two.glob("*.def*")).read_bytes()
    command = [sys.executable, "-B", shared("referee"), design, one, "--pdk", pdk, "--edits", "--corners", "--json"]
    verdict = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    assert not any(verdict["faults"].values()) and verdict["area_added_percent"] <= 0.3
    assert verdict["corners"]["slow"]["before"]["slew_violations"] == 57
    for after in (corner["after"] for corner in verdict["corners"].values()):
        assert min(after["setup_worst_ps"], after["hold_worst_ps"]) >= 0 and not after["slew_violations"]


@pytest.mark.parametrize("settings", [{"goal": "signoff"}, {"clocks": True}, {"resize": True}, {"islands": True}])
def test_net_graphs_refuse_what_only_a_routed_design_can_do(settings):
    with pytest.raises(repeaterflow.RepeaterFlowError, match="need a routed design"):
        repeaterflow.run(SAMPLES / "long_wire", dry_run=True, **settings)
