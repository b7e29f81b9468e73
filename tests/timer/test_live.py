"""A timer that is updated answers as a new one does, and lives no longer than its run."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from edited_block import SDC, VERILOG, and_gate, append, edited, swap, together
from random_changes import RandomChanges, differences
from support import shared
from timers import timers

from repeaterflow.model.change import Changes, NewCell
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.loading import load
from repeaterflow.project.settings_file import load_settings
from repeaterflow.timer.corners import CornerTimers, corners_of
from repeaterflow.workers import side_by_side

pytestmark = pytest.mark.parametrize("timer", timers())
PROPAGATED = append(SDC, "set_propagated_clock [all_clocks]\nset_max_transition 0.15 [current_design]\n")


def started(design, timer, scratch, **given):
    settings = load_settings(design, {"timer": timer, "goal": "signoff", "jobs": 1, **given})
    loaded = load(find_files(design, settings), with_netlist=True)
    corner_timers = CornerTimers(loaded, corners_of(loaded, settings)[:1], settings, scratch)
    corner_timers.start()
    return loaded, corner_timers


def compared(design, timer, scratch, rounds, edits, **given):
    """Returns how many of the rounds were updates."""
    loaded, live = started(design, timer, scratch, **given)
    _, fresh = started(design, timer, scratch, **given)
    changes = RandomChanges(loaded, seed=7)
    with closing(live), closing(fresh):
        for _ in range(rounds):
            version = changes.step(edits)
            assert not differences(live.time_pins(*version, [0])[0], fresh.confirm(*version)[0])
        assert differences(fresh.after[0], live.before[0]) and not fresh.pool.updates
    return live.pool.updates


def test_random_edits_and_undos(tmp_path, timer):
    assert compared(edited(tmp_path / "in", PROPAGATED, and_gate()), timer, tmp_path, 12, 10) == 12


def test_random_edits_of_a_real_block(tmp_path, timer):
    design = shared("signoff", "sky130hd", "tt_vslc")
    # Within a path, the 2019 release credits whichever common clock path it met first.
    (tmp_path / "a.sdc").write_text(next(design.glob("*.sdc")).read_text() + "\nset sta_crpr_enabled 0\n")
    assert compared(design, timer, tmp_path, 3, 80, pdk=shared("pdk", "sky130hd"), sdc=tmp_path / "a.sdc") == 3


IN_A_MODULE = together(
    swap(VERILOG, "  assign pass_out = pass_in;", "  through t (.a(pass_in), .y(pass_out));"),
    append(VERILOG, "module through (a, y);\n input a;\n output y;\n assign y = a;\nendmodule\n"),
)


@pytest.mark.parametrize(
    "edit",
    [
        append(SDC, "set_false_path -through [get_pins {rep*/A far_diode/A}]\n"),
        append(SDC, "set_false_path -through [get_nets {enable next*}]\n"),
        append(SDC, "set_max_delay 0.2 -to {toggle0/D toggle1/D toggle2/D far/D}\n"),
        append(SDC, "set_false_path -through [get_nets -of_objects [get_pins select/Q]]\n"),
        IN_A_MODULE,
    ],
    ids=["new pins match", "nets", "bare names", "a pin's net", "hierarchy"],
)
def test_what_an_update_would_get_wrong_is_loaded_again(tmp_path, timer, edit):
    assert compared(edited(tmp_path / "in", edit), timer, tmp_path, 6, 16) < 6


def resized(master):
    return frozenset([master.encode()]), lambda spef: Changes(replaced=[NewCell("lane[0].drive", master, 0, 0, 0)])


def process_of(corner_timers):
    return corner_timers.pool.session(corner_timers.corners[0])._process._child


def test_a_worker_leaves_the_timer_alone_and_a_crash_is_survived(tmp_path, timer):
    _, live = started(edited(tmp_path / "in"), timer, tmp_path)
    with closing(live):
        side_by_side(live.close, lambda: None, 2)
        weak = live.time(*resized("BUF_X1"))[0]
        assert (live.pool.updates, live.pool.loads) == (1, 1)
        process_of(live).kill()
        strong = live.time(*resized("BUF_X8"))[0]
        assert (live.pool.updates, live.pool.loads) == (1, 2) and weak.setup_ps["", "dout[0]"] != strong.setup_ps[
            "", "dout[0]"
        ]
    assert process_of(live).poll() is not None


@pytest.mark.parametrize("check", ["setup", "hold"])
def test_paths_are_of_the_version_last_asked_for(tmp_path, timer, check):
    _, live = started(edited(tmp_path / "in", PROPAGATED), timer, tmp_path)
    with closing(live):
        for master in ("BUF_X1", "BUF_X8", "BUF_X1"):
            slacks = getattr(live.time(*resized(master))[0], f"{check}_ps")
        paths = live.paths(0, check, list(slacks))
        by_pin = live.after[0].slack_ps if check == "setup" else live.after[0].hold_slack_ps
    assert paths.keys() == slacks.keys()
    for end, path in paths.items():
        arrival_ps = path.launch_ps + path.stages[-1].arrival_ps - path.stages[0].arrival_ps
        assert (path.required_ps - arrival_ps) * (1 if check == "setup" else -1) == pytest.approx(slacks[end], abs=0.01)
        assert path.period_ps == (900 if check == "setup" else 0)
    assert by_pin["lane[0].drive", "A"] == pytest.approx(slacks["", "dout[0]"], abs=0.01)


def test_overloads_are_counted_where_the_timer_can(tmp_path, timer):
    _, live = started(edited(tmp_path / "in", append(SDC, "set_load 9 [get_ports {dout[0]}]\n")), timer, tmp_path)
    live.close()
    overloads = live.before[0].capacitance_violations
    if live.report().timer.startswith("OpenSTA 2.0"):
        assert overloads is None
    else:
        assert 9000 < overloads["lane[0].drive", "Y"][0] < 9100
        assert live.before[0].figures.capacitance_violations == len(overloads)


@pytest.mark.skipif(not Path("/proc/self").exists(), reason="needs /proc")
@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGKILL])
def test_the_timer_ends_with_its_run(tmp_path, timer, end):
    code = (
        "import sys, pathlib, test_live as t\n"
        "_, live = t.started(sys.argv[1], sys.argv[2], pathlib.Path(sys.argv[3]))\n"
        "print(t.process_of(live).pid, flush=True); input()"
    )
    command = [sys.executable, "-c", code, edited(tmp_path / "in"), timer, tmp_path]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(command, env=environment, stdin=-1, stdout=-1, stderr=subprocess.DEVNULL) as run:
        status = Path(f"/proc/{int(run.stdout.readline())}/stat")
        run.send_signal(end)

    def runs():
        try:
            return status.read_text().rpartition(")")[2].split()[0] != "Z"
        except OSError:
            return False

    for _ in range(3000):
        if not runs():
            return
        time.sleep(0.01)
    pytest.fail("the timer is still running")
