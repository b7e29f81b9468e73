"""The pass on the routed sample, judged by the referee where it is at hand."""

import json
import re
import shutil
import subprocess
import sys

import networkx as nx
import pytest
from support import SAMPLES, shared, tool

import repeaterflow as rf
from repeaterflow.editing import warm_up
from repeaterflow.goals import selection

BLOCK = SAMPLES / "routed_block"


def referee(design, out, pdk, only=None):
    tool("yosys"), tool("sta")
    command = [sys.executable, "-B", shared("referee"), design, out, "--pdk", pdk, "--json"]
    done = subprocess.run([*command, *(["--only", only] if only else [])], capture_output=True, text=True)
    assert done.stdout.startswith("{"), done.stderr
    verdict = json.loads(done.stdout)
    assert not any(verdict["faults"].values()), verdict["faults"]
    return verdict


def copy_of_block(tmp_path, **edits):
    """`edits` maps an extension to a function of that file's text, or to None to leave the file out."""
    design = shutil.copytree(BLOCK, tmp_path / "block")
    for extension, edit in edits.items():
        (path,) = design.glob(f"*.{extension}")
        path.write_text(edit(path.read_text())) if edit else path.unlink()
    return design


def def_nets(folder):
    text = next(folder.glob("*.def")).read_text()
    return {entry.split()[1]: entry for entry in text[text.index("\nNETS") : text.index("END NETS")].split(";")[1:-1]}


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    out = tmp_path_factory.mktemp("run") / "out"
    return rf.run(BLOCK, output=out), out


def test_long_nets_get_faster_and_no_sink_gets_slower(default):
    report, _ = default
    assert report.summary.worst_delay_after_ps < 0.8 * report.summary.worst_delay_before_ps
    assert report.summary.gain_kept_percent > 95 and report.summary.wire_kept_percent > 95
    delays = [pair for net in report.nets if net.repeaters for pair in net.sink_delays_ps.values()]
    assert delays and all(after <= before * 1.01 for before, after in delays)
    assert all(net.reason for net in report.nets)


def test_the_referee_passes_it(default):
    assert referee(BLOCK, default[1], BLOCK)["repeaters"] == default[0].summary.repeaters


def test_other_nets_keep_their_text(default):
    report, out = default
    before, after = def_nets(BLOCK), def_nets(out)
    changed = {name.replace("\\", "") for name in before if before[name] != after.get(name)}
    assert changed == {net.name for net in report.nets if net.repeaters}


def test_the_output_gives_the_reported_delays_and_needs_nothing_more(default):
    report, out = default
    again = {net.name: net.delay_before_ps for net in rf.analyze(out).nets}
    assert again == {net.name: pytest.approx(net.delay_after_ps, rel=0.01) for net in report.nets}
    assert rf.run(out, dry_run=True).summary.repeaters == 0


def test_a_second_run_can_add_to_a_frugal_first(tmp_path):
    first = rf.run(BLOCK, output=tmp_path / "first", within=40)
    second = rf.run(tmp_path / "first", output=tmp_path / "second", min_gain=2, within=0)
    assert second.summary.repeaters and second.summary.gain_ps > 0
    assert [net.name for net in second.nets].count(first.nets[0].name) == 1
    assert referee(BLOCK, tmp_path / "second", BLOCK)["repeaters"] == first.summary.repeaters + second.summary.repeaters


@pytest.mark.parametrize("settings", [{}, {"goal": "timing"}])
def test_the_number_of_processes_changes_no_byte(settings, tmp_path):
    design, pdk = shared("designs", "nangate45", "busbank"), shared("pdk", "nangate45")
    tool("sta")
    for jobs in (1, 3):
        assert rf.run(design, pdk=[pdk], output=tmp_path / str(jobs), jobs=jobs, **settings).summary.buffered > 32
    for path in (tmp_path / "1").iterdir():
        assert path.read_bytes() == (tmp_path / "3" / path.name).read_bytes(), path.name


def test_unwired_nets_are_left_for_the_router(tmp_path):
    report = rf.run(BLOCK, output=tmp_path / "out", route=False)
    nets = def_nets(tmp_path / "out")
    assert all("ROUTED" not in entry for name, entry in nets.items() if name.startswith("rf_"))
    assert report.summary.repeaters == sum(name.startswith("rf_") for name in nets) > 0
    assert not list((tmp_path / "out").glob("*.spef"))


def test_selection_budget_and_cells(default):
    names = [net.name for net in default[0].nets if net.repeaters]
    chosen = rf.run(BLOCK, dry_run=True, net=names[:2], dont_touch=names[:1])
    assert [net.name for net in chosen.nets if net.repeaters] == names[1:2]
    budget = default[0].summary.repeater_area_um2 / 3
    frugal = rf.run(BLOCK, dry_run=True, max_area=budget).summary
    assert 0 < frugal.repeater_area_um2 <= budget and frugal.gain_ps > default[0].summary.gain_ps / 2
    cell = default[0].nets[[bool(net.repeaters) for net in default[0].nets].index(True)].repeaters[0].cell
    cells = {r.cell for net in rf.run(BLOCK, dry_run=True, dont_use=[cell]).nets for r in net.repeaters}
    assert cells and cell not in cells


def test_clock_nets_are_found_without_the_defs_help(tmp_path, default):
    clocks = [net.name for net in default[0].nets if net.reason == "it is a clock net"]
    design = copy_of_block(tmp_path, sdc=None, **{"def": lambda text: text.replace("USE CLOCK", "USE SIGNAL")})
    assert clocks and [net.name for net in rf.analyze(design).nets if net.reason == "it is a clock net"] == clocks


def test_a_stale_spef_is_named_and_its_net_left_alone(tmp_path):
    design = copy_of_block(tmp_path, spef=lambda text: re.sub(r"(?s)\*D_NET(?:(?!\*D_NET).)*$", "", text))
    report = rf.run(design, dry_run=True)
    (net,) = [net for net in report.nets if net.reason.startswith("its SPEF does not match")]
    assert net.status == "skipped" and any(net.name in warning for warning in report.warnings)


def test_a_length_limit_is_met_and_seen_by_analyze(tmp_path):
    longest_um = max(net.length_um for net in rf.analyze(BLOCK).nets if net.status != "skipped")
    report = rf.run(BLOCK, output=tmp_path / "out", goal="limits", max_length=longest_um / 3)
    assert report.summary.repeaters
    for left in (report.violations, rf.analyze(tmp_path / "out", max_length=longest_um / 3).violations):
        # No repeater may part the port `request` from the diode at its far end.
        assert all(violation.reason == "it is a clock net" or violation.net == "request" for violation in left)


def test_a_routed_net_is_a_networkx_tree(default):
    entry = next(net for net in default[0].nets if net.repeaters)
    before, after = rf.net_graphs(BLOCK, entry.name)
    assert nx.is_tree(before) and nx.is_tree(after)
    assert before.size("length_um") == pytest.approx(entry.length_um, rel=0.01)
    assert sum(role == "repeater" for _, role in after.nodes(data="role")) == len(entry.repeaters)


def test_timing_closes_and_the_slacks_are_the_referees(tmp_path):
    tool("sta")
    timing = rf.run(BLOCK, output=tmp_path / "out", goal="timing").timing
    assert timing.before.setup_worst_ps < 0 <= timing.after.setup_worst_ps
    verdict = referee(BLOCK, tmp_path / "out", BLOCK)
    for side, figures in (("before", timing.before), ("after", timing.after)):
        assert all(getattr(figures, key) == value for key, value in verdict[side].items() if hasattr(figures, key))
    assert rf.run(tmp_path / "out", dry_run=True, goal="timing").summary.repeaters == 0


def test_timing_sees_the_wires_of_a_design_without_spef(tmp_path):
    tool("sta")
    extracted = rf.run(BLOCK, dry_run=True, goal="timing").timing
    estimated = rf.run(copy_of_block(tmp_path, spef=None), output=tmp_path / "out", goal="timing").timing
    assert extracted.before.setup_worst_ps - 50 < estimated.before.setup_worst_ps < estimated.after.setup_worst_ps
    assert not list((tmp_path / "out").glob("*.spef"))


def test_nets_that_would_break_hold_are_taken_back(tmp_path):
    tool("sta")
    loose = rf.run(BLOCK, dry_run=True, sta=True)
    # With this much uncertainty every hold check fails already, so no path may get any quicker.
    design = copy_of_block(tmp_path, sdc=lambda text: text + "set_clock_uncertainty -hold 5000 [all_clocks]\n")
    report = rf.run(design, dry_run=True, sta=True)
    assert report.summary.repeaters < loose.summary.repeaters
    assert report.timing.after.hold_worst_ps >= report.timing.before.hold_worst_ps - 0.1
    assert any(net.reason.endswith("hurt hold") for net in report.nets)


def test_the_slowest_corner_is_optimised_and_all_are_reported(tmp_path):
    tool("sta")
    design = copy_of_block(tmp_path)
    (liberty,), (spef,) = design.glob("*.lib"), design.glob("*.spef")
    slow = re.sub(r"\*C_UNIT\s+1\b", "*C_UNIT 1.2", spef.read_text())
    (design / "slow.spef").write_text(slow)
    corners = {
        "typical": {"liberty": liberty, "spef": spef},
        "slow": {"liberty": liberty, "spef": design / "slow.spef"},
    }
    timing = rf.run(design, output=tmp_path / "out", goal="timing", corners=corners).timing
    assert [corner.name for corner in timing.corners] == ["slow", "typical"]
    assert all(corner.after.setup_worst_ps > corner.before.setup_worst_ps for corner in timing.corners)
    assert len(list((tmp_path / "out" / "corners").iterdir())) == 2


def test_a_missing_timer_is_explained(tmp_path):
    with pytest.raises(rf.RepeaterFlowError, match="apt-get install opensta"):
        rf.run(BLOCK, output=tmp_path / "out", goal="timing", timer="no-such-timer")
    assert not (tmp_path / "out").exists()


def test_busbank_beats_routing_again(tmp_path):
    design, pdk = shared("designs", "nangate45", "busbank"), shared("pdk", "nangate45")
    tool("sta")
    rf.run(design, pdk=[pdk], output=tmp_path / "out", goal="timing")
    after = referee(design, tmp_path / "out", pdk)["after"]
    assert after["setup_worst_ps"] > -147.4 and after["setup_tns_ps"] > -1975


def test_the_warm_up_compiles_what_the_router_calls():
    rf.run(BLOCK, dry_run=True, jobs=1)
    for kernel, signature in warm_up.SIGNATURES.items():
        assert kernel.signatures == [warm_up.argument_types(signature)]


def test_a_net_past_the_size_limit_is_skipped(monkeypatch):
    monkeypatch.setattr(selection, "MOST_SINKS", 1)
    nets = [net for net in rf.run(BLOCK, dry_run=True).nets if net.reason.startswith("it has too many sinks")]
    assert nets and all(net.status == "skipped" and net.sinks > 1 for net in nets)


def test_a_block_with_few_free_sites_keeps_most_of_its_unwired_gain():
    design, pdk = shared("designs", "ihp-sg13g2", "lut4ab"), shared("pdk", "ihp-sg13g2")
    wired, unwired = (rf.run(design, pdk=pdk, route=route, dry_run=True).summary for route in (True, False))
    assert wired.predicted_gain_ps == pytest.approx(unwired.gain_ps)
    assert wired.gain_ps >= 0.8 * unwired.gain_ps
