"""The verdict of timed runs: every corner's violations, each with its cause."""

import json
import shutil

import pytest
from check_reasons import false_statements
from edited_block import SDC, append, edited, swap
from support import SAMPLES, shared, tool

import repeaterflow
from repeaterflow.model.report import Report, Summary, TimingFigures, TimingReport, Violation
from repeaterflow.report.json_report import to_json
from repeaterflow.report.verdict import verdict_of

BLOCK = SAMPLES / "signoff_block"
CORNERS = {"slow": ("ss_100C_1v08", "max"), "typical": ("tt_025C_1v20", "nom"), "fast": ("ff_n40C_1v32", "min")}


def run(design, **settings):
    tool("sta")
    report = repeaterflow.run(design, dry_run=True, jobs=1, **settings)
    assert false_statements(json.loads(to_json(report))) == []
    return report


def with_corners(tmp_path, sdc=""):
    """The sign-off sample with its corners named, so that every goal times them."""
    design = shutil.copytree(BLOCK / "final", tmp_path / "final")
    (path,) = design.rglob("*.sdc")
    path.write_text(path.read_text() + sdc)
    lines = [f'pdk = "{BLOCK / "pdk"}"']
    for name, (library, wires) in CORNERS.items():
        liberty, spef = next(BLOCK.rglob(f"*{library}.lib")), next(design.rglob(f"*.{wires}.spef"))
        lines.append(f'corners.{name} = {{liberty = "{liberty}", spef = "{spef}"}}')
    (design / "repeaterflow.toml").write_text("\n".join(lines))
    return design


def test_each_corner_has_its_own_violations(tmp_path):
    report = run(with_corners(tmp_path), goal="timing", max_area=0)
    failing = {(check.corner, check.kind): check.failing_after for check in report.checks if check.failing_after}
    assert failing.items() >= {(("slow", "slew"), 8), (("typical", "slew"), 6), (("fast", "hold"), 3)}
    early = [end for end in report.failing_endpoints if end.kind == "hold"]
    assert sorted(end.pin for end in early) == ["shift1/D", "shift2/D", "shift3/D"]
    assert all(end.corners[0] == "fast" and "--goal signoff" in end.advice for end in early)
    assert report.verdict.line.startswith("Not closed: setup slack -3") and not report.verdict.closed


def test_signoff_closes_the_sample_and_says_what_each_edit_served():
    report = run(BLOCK / "final", pdk=[BLOCK / "pdk"], goal="signoff")
    assert report.verdict.line.startswith("Closed: setup, hold, slew and capacitance are met at all 9 corners.")
    assert "Not timed" not in report.verdict.line
    assert {edit.cause for edit in report.edits} >= {"hold", "slew", "setup"}
    left = {net.reason for net in report.nets if net.status == "unchanged" and not net.change}
    assert left == {"it meets timing and its limits"}


def test_our_loads_are_those_that_a_timer_finds(tmp_path):
    today = shutil.which("sta-today") or pytest.skip("needs an OpenSTA that checks capacitance, as sta-today")
    design = with_corners(tmp_path, "\nset_max_capacitance 0.02 [current_design]\n")
    # OpenSTA takes a load within 1 fF of its limit as met.
    ours, theirs = (
        {(it.pin, *it.corners): it.value for it in report.violations if it.kind == "capacitance" and it.value > 21}
        for report in (run(design, sta=True), run(design, sta=True, timer=today))
    )
    assert len(theirs) > 2 and ours == pytest.approx(theirs, rel=0.02)


def test_a_clock_net_names_the_option_and_a_protected_one_its_protection(tmp_path):
    design = edited(tmp_path / "in", append(SDC, "set_max_capacitance 0.01 [current_design]\n"))
    advice = {it.reason.split(":")[0]: it.advice for it in run(design, sta=True, dont_touch=["grant"]).violations}
    assert "--clocks" in advice["it is a clock net"] and "protection" in advice["it is marked don't touch"]


def test_a_late_endpoint_names_the_net_that_holds_it_up(tmp_path):
    report = run(edited(tmp_path / "in"), goal="timing", dont_touch=["lane*2*"])
    (end,) = report.failing_endpoints
    assert end.reason.startswith("its path is too slow: the slowest net, lane[2].data, takes 1.")
    assert "don't touch" in end.reason and "protection" in end.advice


def test_a_path_with_no_time_blames_the_constraints(tmp_path):
    report = run(edited(tmp_path / "in", swap(SDC, "set_output_delay 0.1", "set_output_delay 0.85")), goal="timing")
    (end,) = [end for end in report.failing_endpoints if end.pin == "pass_out"]
    assert "leave this path no time: it starts at" in end.reason and end.reason.endswith(
        "50 ps, so no edit can close it"
    )


def test_deep_logic_is_named_with_its_delay():
    report = run(shared("designs/nangate45/gcd"), pdk=[shared("pdk/nangate45")], goal="timing")
    gates = [stage for stage in report.timing.after.worst_path if stage.pin.endswith(("/Q", "/ZN"))]
    took = f"gates take {sum(stage.delay_ps for stage in gates if not stage.cell.startswith('INV')):.1f} ps as they are"
    assert took in report.failing_endpoints[0].reason


def test_only_timed_states_are_points_of_the_curve():
    timing = run(SAMPLES / "routed_block", goal="timing").timing
    first, *between, last = timing.slack_against_area
    assert first == (0, timing.before.setup_worst_ps, timing.before.setup_tns_ps)
    assert last[1:] == (timing.after.setup_worst_ps, timing.after.setup_tns_ps) and len(between) < 5


@pytest.mark.parametrize(
    ("settings", "closed"),
    [({"goal": "signoff"}, True), ({"goal": "signoff", "repair_fanout": True}, False), ({"goal": "timing"}, False)],
)
def test_fanout_counts_against_signoff_only_on_request(settings, closed):
    met = TimingFigures(5, 0, 1, 9, 0)
    report = Report("top", "routed", "1", Summary(), [], settings=settings, timing=TimingReport("sta", met, met))
    report.violations = [Violation("n", "fanout", "u/Y", 9, 4, "")]
    verdict = verdict_of(report)
    assert (verdict.closed, not verdict.faults) == (closed, closed) and "1 fanout violation" in verdict.line


def test_closing_tells_of_a_missed_margin_and_needs_a_timer():
    met = TimingFigures(5, 0, 1, 9, 0)
    report = Report("top", "routed", "1", Summary(), [], settings={"hold_margin": 20.0})
    assert not verdict_of(report).closed and "setup and hold were not checked" in verdict_of(report).line
    report.timing = TimingReport("sta", met, met)
    assert verdict_of(report).closed and "hold slack of 1 ps is short of its 20 ps margin" in verdict_of(report).line
