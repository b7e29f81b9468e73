"""Whole runs on the routed sample, under antenna rules so tight that its long nets break them."""

import json
import runpy

import pytest
from edited_block import DEF, LEF, SDC, TECH_LEF, append, components, def_nets, edited, sub, swap
from support import ROOT, tool

import repeaterflow as rf
from repeaterflow.goals import guard

false_statements = runpy.run_path(str(ROOT / "scripts" / "check_reasons.py"))["false_statements"]
TIGHT = swap(TECH_LEF, "( 0.06 3000 ) ( 10 9000 )", "( 0.06 600 ) ( 10 9000 )")
NO_REPEATERS = {"min_gain": 1e9}


def run(folder, *edits, **settings):
    design = edited(folder / "in", TIGHT, *edits)
    report = rf.run(design, output=folder / "out", jobs=settings.pop("jobs", 1), **settings)
    assert false_statements(json.loads((folder / "out" / "report.json").read_text())) == []
    return report


def left(report):
    return [antenna for antenna in report.antennas if antenna.status == "left"]


def test_they_are_not_counted_unasked(tmp_path):
    report = run(tmp_path, **NO_REPEATERS)
    assert report.antennas is None and "antenna" not in report.verdict.line


def test_jumpers_clear_them_and_change_nothing_else(tmp_path):
    report = run(tmp_path, repair_antennas=True, **NO_REPEATERS)
    assert report.antenna_check.failing_before == len(report.antennas) >= 4 and not left(report)
    assert set(report.summary.edits) == {"jumper added"}
    old, new = def_nets(tmp_path / "in"), def_nets(tmp_path / "out")
    changed = {name.replace("\\", "") for name in old if old[name] != new[name]}
    assert changed == {antenna.net for antenna in report.antennas}
    assert components((tmp_path / "out" / DEF).read_text()) == components((tmp_path / "in" / DEF).read_text())
    again = rf.run(tmp_path / "out", repair_antennas=True, dry_run=True, **NO_REPEATERS)
    assert again.antennas == [] and not again.edits


def test_a_protected_net_is_left_with_its_reason_and_fails_the_verdict(tmp_path):
    protect = append(SDC, "set_dont_touch [get_nets {lane[1].data}]\n")
    report = run(tmp_path, protect, repair_antennas=True, dont_touch=["lane*2*"], **NO_REPEATERS)
    assert {antenna.net for antenna in left(report)} == {"lane[1].data", "lane[2].data"}
    assert all("don't touch" in antenna.reason and "protection" in antenna.advice for antenna in left(report))
    assert "2 antenna violations" in report.verdict.faults
    assert any(warning.startswith("2 antenna violations left") for warning in report.warnings)


def test_with_no_layer_to_hop_to_they_get_diodes_within_the_budget(tmp_path):
    closed = sub(DEF, r"^NETS ", "BLOCKAGES 1 ;\n- LAYER M4 RECT ( 0 0 ) ( 2000000 90000 ) ;\nEND BLOCKAGES\nNETS ")
    options = {"repair_antennas": True, "net": ["lane*0*"], **NO_REPEATERS}
    report = run(tmp_path / "free", closed, **options)
    assert set(report.summary.edits) == {"diode added"}
    assert "lane[0].data" not in {antenna.net for antenna in left(report)}
    (antenna,) = (it for it in run(tmp_path / "poor", closed, max_area=0.1, **options).antennas if "[0]" in it.net)
    assert antenna.status == "left" and antenna.advice == "raise --max-area"


def test_a_net_that_is_left_unrouted_is_not_called_cleared(tmp_path):
    report = run(tmp_path, repair_antennas=True, route=False)
    assert report.summary.repeaters and len(left(report)) == report.antenna_check.failing_before > 0


def test_a_library_without_gate_areas_is_not_called_clean(tmp_path):
    report = run(tmp_path, sub(LEF, r"ANTENNAGATEAREA [\d.]+ ;", ""), repair_antennas=True, **NO_REPEATERS)
    assert report.antennas is None
    assert any(warning.startswith("antennas were not checked") for warning in report.warnings)


def test_signoff_names_them_and_does_not_count_them(tmp_path):
    report = run(tmp_path, goal="signoff", timer=tool("sta"), dont_touch=["lane*"])
    assert len(left(report)) >= 4 and all(antenna.advice == "give --repair-antennas" for antenna in left(report))
    assert "antenna" in report.verdict.line.partition("Not counted:")[2]
    assert not any("antenna" in fault for fault in report.verdict.faults)


@pytest.mark.parametrize("goal", ["signoff", "timing"])
def test_the_timing_optimiser_keeps_the_repairs(tmp_path, goal):
    report = run(tmp_path, goal=goal, timer=tool("sta"), repair_antennas=True)
    assert report.antenna_check.failing_before >= 4 and not left(report)


def test_what_the_guard_takes_back_is_left_with_that_reason(tmp_path, monkeypatch):
    def harm(before, after):
        pin = ("lane[0].capture", "D")
        return {pin: "setup"} if abs(after.setup_ps[pin] - before.setup_ps[pin]) > 1e-3 else {}

    monkeypatch.setattr(guard, "harm", harm)
    report = run(tmp_path, sta=True, timer=tool("sta"), repair_antennas=True, net=["lane*"], **NO_REPEATERS)
    (antenna,) = (it for it in left(report) if it.net.startswith("lane"))
    assert antenna.net == "lane[0].data"
    assert antenna.reason.count("the timer showed them to hurt setup") == 2  # the jumper, and then the diodes
