"""A flow's `final` folder, written again: no view is stale, and the flow can resume from it."""

import gzip
import json
import re
import shlex
import shutil
import subprocess
from dataclasses import replace

import pytest

pytest.importorskip("klayout.db")

from finished_run import CORNERS, NAME, write  # noqa: E402

from repeaterflow import api  # noqa: E402
from repeaterflow.final.constraints import check_constraints  # noqa: E402
from repeaterflow.final.database import refresh_database  # noqa: E402
from repeaterflow.final.view import LeftOut  # noqa: E402
from repeaterflow.model.change import Changes  # noqa: E402
from repeaterflow.timer.program import find_timer  # noqa: E402

SPEFS = [f"spef/{wires}/{NAME}.{wires}.spef" for wires in ("min", "nom", "max")]


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir())


def statuses(report):
    return {view.path: view.status for view in report.final.views}


def assert_accounted_for(before, after, report):
    assert sorted(statuses(report)) == files_in(before)
    assert files_in(after) == sorted(path for path, status in statuses(report).items() if status != "left out")
    for view in report.final.views:
        if view.status == "kept":
            assert (after / view.path).read_bytes() == (before / view.path).read_bytes()
        assert view.reason or view.status == "refreshed"


def copy_of(run, folder, keep=("def", "pnl", "sdc", "spef")):
    for view in keep:
        shutil.copytree(run.before / view, folder / "final" / view)
    return folder / "final"


def test_each_file_is_refreshed_kept_or_named(run):
    assert_accounted_for(run.before, run.after, run.report)
    by_status = {status: set() for status in ("refreshed", "kept", "left out")}
    for path, status in statuses(run.report).items():
        by_status[status].add(path.partition("/")[0])
    assert by_status["kept"] == {"sdc", "vh", "commit_id.json"}
    assert by_status["left out"] - {"lib"} == {"mag", "spice", "timing.rpt"}
    assert run.view(f"mag/{NAME}.mag").command.startswith("librelane ")
    assert any(f"leaves out spice/{NAME}.spice" in warning for warning in run.report.warnings)
    written = json.loads((run.after.parent / "report.json").read_text())["final"]
    assert {view["path"]: view["status"] for view in written["views"]} == statuses(run.report)


def test_every_view_of_the_netlist_has_the_new_cells(run):
    sdfs = [f"sdf/{corner}/{NAME}__{corner}.sdf" for corner in CORNERS]
    for path in [f"def/{NAME}.def", f"nl/{NAME}.nl.v", f"pnl/{NAME}.pnl.v", *SPEFS, *sdfs]:
        text = (run.after / path).read_text()
        assert all(cell.name in text for cell in run.repaired.changes.repeaters), path
    assert "VDD" not in (run.after / f"nl/{NAME}.nl.v").read_text()


def test_each_sdf_is_of_its_corner(run):
    def summed_delays_ns(corner):
        text = (run.after / f"sdf/{corner}/{NAME}__{corner}.sdf").read_text()
        assert "(TIMESCALE 1ns)" in text and "(DIVIDER .)" in text and "(DATE" not in text
        return sum(map(float, re.findall(r"IOPATH \w+ \w+ \(([\d.]+)", text)))

    slow, typical, fast = map(summed_delays_ns, CORNERS)
    assert slow / typical == pytest.approx(1.6, rel=0.2) and fast / typical == pytest.approx(0.6, rel=0.2)


def test_timing_models_come_from_a_timer_that_can_write_them(run):
    view = run.view(f"lib/{CORNERS[0]}/{NAME}__{CORNERS[0]}.lib")
    if view.status == "left out":
        assert "cannot write timing models" in view.reason and find_timer(None).release < (2, 3)
    else:
        text = (run.after / view.path).read_text()
        assert f'cell ("{NAME}")' in text and "setup_rising" in text and re.search(r"nom_voltage +: 1.08", text)
        assert 'pin("VDD")' not in text


def test_only_metrics_that_hold_are_kept(run):
    assert json.loads((run.after / "metrics.json").read_text()) == {"design__io": 13, "design__core__area": 23040.0}
    assert (run.after / "metrics.csv").read_text().split() == [
        "Metric,Value",
        "design__io,13",
        "design__core__area,23040.0",
    ]


def test_librelane_loads_the_state_and_knows_the_commands_steps(run):
    state_module = pytest.importorskip("librelane.state")
    from librelane.flows import Flow

    words = shlex.split(run.report.final.resume_command)
    state = state_module.State.loads((run.after.parent / words[words.index("--with-initial-state") + 1]).read_text())
    state.validate()
    assert str(state["def"]) == str(run.after / f"def/{NAME}.def")
    assert str(state["spef"]["max_*"]) == str(run.after / SPEFS[2])
    assert state.metrics["design__die__bbox"] == "0.0 0.0 1203.2 22.4"
    assert words[-1] == str(run.pdk.parent / "config.json")

    # Each step from there on finds its inputs, in the state or from an earlier one.
    steps = Flow.factory.get("Classic").Steps
    first = [step.id for step in steps].index(words[words.index("--from") + 1])
    assert state["odb"] == {}
    known = {name for name in state.keys() if state[name]}  # noqa: SIM118 (it is no dict)
    for step in steps[first:]:
        if step.id not in words or step is steps[first]:
            assert {view.id for view in step.inputs if not view.optional} <= known, step.id
            known |= {view.id for view in step.outputs}
    assert {"gds", "lef", "mag", "spice", "sdf", "lib"} <= known


def test_the_default_goal_refreshes_every_spef_and_keeps_gzip(run, tmp_path):
    before = copy_of(run, tmp_path)
    (before / f"{SPEFS[0]}.gz").write_bytes(gzip.compress((before / SPEFS[0]).read_bytes()))
    (before / SPEFS[0]).unlink()
    report = api.run(before, pdk=(run.pdk,), output=tmp_path / "out", jobs=1)
    assert_accounted_for(before, tmp_path / "out/final", report)
    texts = [gzip.decompress((tmp_path / f"out/final/{SPEFS[0]}.gz").read_bytes()).decode()]
    texts += [(tmp_path / "out/final" / path).read_text() for path in SPEFS[1:]]
    repeaters = [cell.name for net in report.nets for cell in net.repeaters]
    assert repeaters and all(name in text for name in repeaters for text in texts)
    least, nominal, most = (sum(map(float, re.findall(r"\*D_NET \S+ (\S+)", text))) for text in texts)
    assert (least / nominal, most / nominal) == pytest.approx((0.85, 1.15), rel=0.01)


def test_a_view_that_is_damaged_or_of_another_layout_is_left_out(run, tmp_path):
    before = copy_of(run, tmp_path, keep=("def", "pnl", "nl", "sdc", "spef", "gds", "lef"))
    netlist = before / f"nl/{NAME}.nl.v"
    netlist.write_text(netlist.read_text().replace("BUF_X1 ", "BUF_X8 ", 1))
    (before / f"gds/{NAME}.gds").write_text("version https://git-lfs.github.com/spec/v1\n")
    (before / f"lef/{NAME}.lef").unlink()
    (before / f"lef/{NAME}.lef").symlink_to("nowhere")
    (before / "metrics.json").write_text("[")
    report = api.run(before, pdk=(run.pdk,), output=tmp_path / "out", jobs=1, flow_rules=False)
    assert_accounted_for(before, tmp_path / "out/final", report)
    left_out = {view.path.partition("/")[0]: view.reason for view in report.final.views if view.status == "left out"}
    assert left_out.keys() == {"nl", "gds", "lef", "metrics.json"}
    assert "not the netlist of this layout" in left_out["nl"] and "no whole GDS" in left_out["gds"]


def test_an_sdc_that_names_a_removed_buffer_no_longer_holds(run, tmp_path):
    removed, staying = run.repaired.design.instances.names[:2]
    repaired = replace(run.repaired, changes=Changes(removed_buffers=[0]))
    write(tmp_path / "a.sdc", f"set_false_path -from [get_pins {{{staying}/Q}}] -to [get_ports {removed}]\n")
    check_constraints(repaired, tmp_path / "a.sdc")
    for query in (f"get_pins {{{staying}/A \\\n {removed}/A}}", f"get_cells {removed}"):
        write(tmp_path / "a.sdc", f"set_false_path -from [get_pins {staying}/Q] -through [{query}]\n")
        with pytest.raises(LeftOut, match=f"it names {removed}"):
            check_constraints(repaired, tmp_path / "a.sdc")


def test_without_routing_only_the_views_without_wires_are_written(run, tmp_path):
    report = api.run(run.before, pdk=(run.pdk,), output=tmp_path, jobs=1, route=False)
    assert_accounted_for(run.before, tmp_path / "final", report)
    refreshed = {path.partition("/")[0] for path, status in statuses(report).items() if status == "refreshed"}
    assert refreshed == {"def", "nl", "pnl", "metrics.csv", "metrics.json"}
    assert not report.final.resume_command


def test_with_no_edit_every_view_is_kept(run, tmp_path):
    report = api.run(run.before, pdk=(run.pdk,), output=tmp_path, jobs=1, max_area=0.0)
    assert_accounted_for(run.before, tmp_path / "final", report)
    assert set(statuses(report).values()) == {"kept"}


@pytest.mark.parametrize("of_the_folder", [False, True])
def test_the_output_is_a_design_again(of_the_folder, run, tmp_path):
    design, settings = (run.after, {"pdk": (run.pdk,)}) if of_the_folder else (run.after.parent, {})
    assert api.analyze(design, jobs=1, **settings).summary.nets
    report = api.run(design, output=tmp_path, jobs=1, goal="limits", max_length=150.0, **settings)
    assert report.summary.repeaters
    assert_accounted_for(run.after, tmp_path / "final", report)
    assert {statuses(report)[path] for path in (f"gds/{NAME}.gds", f"lef/{NAME}.lef", *SPEFS)} == {"refreshed"}


@pytest.mark.parametrize("can_read_the_old_one", [True, False])
def test_openroad_writes_the_database(can_read_the_old_one, run, tmp_path):
    if not (openroad := shutil.which("openroad")):
        pytest.skip("needs the program openroad")

    def tcl(script):
        (tmp_path / "script.tcl").write_text(script)
        command = [openroad, "-no_init", "-no_splash", "-exit", "script.tcl"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout

    lefs = "".join(f"read_lef {{{next(run.pdk.rglob(pattern))}}}\n" for pattern in ("*.tlef", "*.lef"))
    tcl(f"{lefs}read_def {{{run.before}/def/{NAME}.def}}\nwrite_db old.odb")
    if not can_read_the_old_one:
        (tmp_path / "old.odb").write_bytes(b"of a later release")
    refresh_database(run.repaired, tmp_path / "old.odb", tmp_path / "new.odb")
    names = tcl("read_db new.odb\nforeach cell [[ord::get_db_block] getInsts] { puts [$cell getName] }").split()
    assert {cell.name for cell in run.repaired.changes.new_cells} <= set(names)


def test_without_openroad_the_database_is_named_with_its_command(run, tmp_path, monkeypatch):
    before = copy_of(run, tmp_path / "a project")
    write(before / f"odb/{NAME}.odb", "old")
    with monkeypatch.context() as patch:
        patch.setenv("PATH", str(tmp_path))
        report = api.run(before, pdk=(run.pdk,), output=tmp_path / "out", jobs=1)
    view = next(view for view in report.final.views if view.path.startswith("odb"))
    assert view.status == "left out" and any(view.command in warning for warning in report.warnings)

    stand_in = (
        'for script; do :; done; cat "$REPEATERFLOW_OLD_ODB" "$REPEATERFLOW_DEF" $script > "$REPEATERFLOW_NEW_ODB"'
    )
    write(tmp_path / "openroad", f"#!/bin/sh\n{stand_in}\n")
    (tmp_path / "openroad").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    subprocess.run(view.command, shell=True, cwd=tmp_path / "out", check=True)
    made = (tmp_path / "out/final" / view.path).read_text()
    assert made.startswith("oldVERSION") and "rf_rep_" in made and "write_db" in made


def test_a_database_that_openroad_does_not_write_is_left_out(run, tmp_path, monkeypatch):
    (tmp_path / "old.odb").write_bytes(b"")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(LeftOut, match="not on the PATH"):
        refresh_database(run.repaired, tmp_path / "old.odb", tmp_path / "new.odb")
    (tmp_path / "openroad").write_text("#!/bin/sh\necho out of memory\nexit 1\n")
    (tmp_path / "openroad").chmod(0o755)
    with pytest.raises(LeftOut, match="wrote no database.*out of memory"):
        refresh_database(run.repaired, tmp_path / "old.odb", tmp_path / "new.odb")
    assert not (tmp_path / "new.odb").exists()
