"""Every reason is true of the result, and names its cause."""

import json

import pytest
from check_reasons import false_statements
from edited_block import BLOCK, DEF, LIBERTY, SDC, SPEF, VERILOG, append, components, edited, entry, sub, without
from support import SAMPLES, tool

import repeaterflow
from repeaterflow.report.json_report import to_json
from repeaterflow.report.terminal import summary_text

NET = "lane[0].data"


def run(tmp_path, *edits, **settings):
    report = repeaterflow.run(edited(tmp_path / "in", *edits), dry_run=True, jobs=1, **settings)
    assert false_statements(json.loads(to_json(report))) == []
    return report, next(net for net in report.nets if net.name == NET)


def pin_limit(ns):
    return sub(LIBERTY, r"pin \(D\) \{", rf"\g<0> max_transition : {ns};")


@pytest.mark.parametrize(
    "limit", [pin_limit(0.002), pin_limit(0.02), pin_limit(0.05), append(SDC, "set_max_transition 0.01 [get_pins */D]")]
)
def test_a_pins_broken_limit_does_not_stop_its_net(tmp_path, limit):
    _, free = run(tmp_path / "free")
    _, limited = run(tmp_path / "limited", limit)
    assert limited.delay_after_ps < 1.05 * free.delay_after_ps < free.delay_before_ps / 2


def test_a_limit_that_no_cell_meets_is_named_and_not_called_cleared(tmp_path):
    report, net = run(tmp_path, pin_limit(0.005), goal="limits")
    left = [violation for violation in report.violations if violation.net == NET]
    assert left and all(v.pin.endswith("/D") and v.reason.startswith("no cell can meet") for v in left)
    assert "clear" not in net.reason or not net.repeaters


@pytest.mark.parametrize("edits", [(), (without(SDC),)])
def test_a_run_without_the_timer_says_what_it_did_not_check(tmp_path, edits):
    assert any("hold" in warning and "--sta" in warning for warning in run(tmp_path, *edits)[0].warnings)


def test_a_run_with_the_timer_does_not(tmp_path):
    tool("sta")
    assert not any("--sta" in warning for warning in run(tmp_path, sta=True)[0].warnings)


@pytest.mark.parametrize("goal", ["delay", "limits", "timing"])
@pytest.mark.parametrize("settings", [{}, {"max_area": 12}, {"max_length": 300, "dont_touch": ["grant"]}])
def test_the_reasons_hold_under_tight_limits(tmp_path, goal, settings):
    if goal == "timing":
        tool("sta")
    limits = append(SDC, "set_max_transition 0.25 [current_design]\nset_max_fanout 3 [current_design]\n")
    assert run(tmp_path, limits, goal=goal, **settings)[0].violations


@pytest.mark.parametrize("settings", [{}, {"goal": "limits", "max_length": 400, "max_area": 20}])
def test_the_reasons_of_net_graphs_hold(settings):
    report = repeaterflow.run(SAMPLES / "branching_bus", dry_run=True, jobs=1, **settings)
    assert report.edits and false_statements(json.loads(to_json(report))) == []


@pytest.mark.parametrize(
    "reason", ["repeaters clear its limits", "it meets its limits", "no repeater makes it faster", "only analysed"]
)
def test_the_checker_finds_a_false_reason(tmp_path, reason):
    report, net = run(tmp_path, pin_limit(0.005))
    net.reason = reason
    (found,) = false_statements(json.loads(to_json(report)))
    assert found.startswith(NET)


def test_the_summary_keeps_the_cause_of_a_reason(tmp_path):
    report, _ = run(tmp_path, sub(DEF, r"^ROW .*\n", ""))
    assert "no repeater cell may be used: the DEF has no ROW" in summary_text(report)


@pytest.mark.parametrize("goal", ["delay", "limits"])
def test_a_load_above_every_cells_limit_is_named(tmp_path, goal):
    report, _ = run(tmp_path, append(SDC, "set_load 1.5 [get_ports grant]"), goal=goal)
    cause = "no cell may drive this load: grant alone has 1,500.0 fF, and the strongest repeater's limit is 1,200.0 fF"
    assert {violation.reason for violation in report.violations if violation.net == "grant"} == {cause}
    assert entry(report, "grant").repeaters or entry(report, "grant").reason == cause


def test_a_pin_on_two_nets_stops_both(tmp_path):
    report, _ = run(tmp_path, without(VERILOG, SPEF), sub(DEF, r"^ *- grant ", r"\g<0>( far D ) "))
    for name in ("grant", "request"):
        assert entry(report, name).reason == "the DEF has one pin on several nets: far/D is on request, grant"


def test_diodes_are_not_among_the_sinks(tmp_path):
    report, _ = run(tmp_path, resize=True)
    diodes = {name for name, (cell, *_) in components((BLOCK / DEF).read_text()).items() if "DIODE" in cell}
    request = entry(report, "request")
    assert diodes and request.sinks == 2 and list(request.sink_delays_ps) == ["far/D"]


def test_a_top_level_marks_what_is_not_known():
    design = SAMPLES / "top_level"
    assert repeaterflow.analyze(design).verdict.line.endswith("Not timed: 6 nets.")
    report = repeaterflow.run(design, dry_run=True, jobs=1, islands=True, black_box=["controller"], goal="limits")
    assert false_statements(json.loads(to_json(report))) == []
    data = entry(report, "data[0]")
    assert data.guessed and data.extrapolated_before > 7 and data.extrapolated_after is None
    islands = [edit.box_um for edit in report.edits if edit.kind == "island built"]
    for x1, y1, x2, y2 in (repeater.box_um for net in report.nets for repeater in net.repeaters):
        assert any(box[0] < x1 < x2 < box[2] and (box[1], box[3]) == (y1, y2) for box in islands)


@pytest.mark.parametrize("sample", ["routed_block", "branching_bus"])
def test_an_analysis_has_no_before_and_after(sample):
    report = repeaterflow.analyze(SAMPLES / sample, max_length=500)
    text = summary_text(report)
    assert "length" in text and not any(word in text for word in ("before", "after", "->", "unchanged", "analysed"))
    assert false_statements(json.loads(to_json(report))) == []
