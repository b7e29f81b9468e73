"""Corners and modes share processes, and each is timed as a process of its own would time it."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from random_changes import RandomChanges, differences
from support import SAMPLES
from timers import timers

from repeaterflow.model.settings import Corner
from repeaterflow.project.discovery.design_files import find_files
from repeaterflow.project.loading import load
from repeaterflow.project.settings_file import load_settings
from repeaterflow.timer.corners import CornerTimers, corners_of

pytestmark = pytest.mark.parametrize("timer", timers())
BLOCK = SAMPLES / "signoff_block"
SDC = BLOCK / "final/sdc/signoff_block.sdc"
CORNERS = tuple(
    Corner(f"{cells}_{wires}", tuple(BLOCK.rglob(f"*__{cells}_*.lib")), next(BLOCK.rglob(f"*.{wires}.spef")))
    for cells in ("tt", "ss", "ff")
    for wires in ("nom", "max", "min")
)


def started(timer, scratch, corners=CORNERS, further_sdc=(), sdc=SDC, **more):
    given = {"timer": timer, "goal": "signoff", "jobs": 1, "pdk": [BLOCK / "pdk"]}
    settings = load_settings(BLOCK / "final", given)
    files = find_files(BLOCK / "final", settings)
    files = replace(files, liberty=corners[0].liberty, spef=corners[0].spef, sdc=sdc, further_sdc=further_sdc)
    loaded = load(files, with_netlist=True)
    settings = replace(settings, corners=corners, **more)
    timing = CornerTimers(loaded, corners_of(loaded, settings), settings, scratch)
    timing.start()
    return loaded, timing


def processes(scratch):
    return len(list(scratch.glob("timer*/*/log.txt")))


def test_nine_corners_take_three_processes_and_answer_as_nine(tmp_path, timer):
    _, together = started(timer, tmp_path / "all")
    with closing(together):
        assert processes(tmp_path / "all") == 3
        assert together.corners[0].name == "ss_max"
        assert len({tuple(timing.setup_ps.values()) for timing in together.before}) == 9
        names = [scenario.name for scenario in together.corners]
        for corner in CORNERS[3:6]:
            _, alone = started(timer, tmp_path / corner.name, (corner,))
            with closing(alone):
                index = names.index(corner.name)
                timing = together.time_pins(frozenset(), None, [index])[index]
                assert not differences(timing, alone.before[0])
        assert processes(tmp_path / "all") == 1


def test_the_rounds_time_only_their_scenarios_and_no_version_twice(tmp_path, timer):
    loaded, timing = started(timer, tmp_path)
    version, changes_in = RandomChanges(loaded, seed=3).step(10)
    asked = []

    def noting(spef):
        asked.append(spef.path.name)
        return changes_in(spef)

    with closing(timing):
        timing.time_pins(frozenset(), noting, [0])
        live = timing.time_pins(version, noting, [0])[0]
        assert (timing.pool.loads, timing.pool.updates, asked) == (9, 1, ["signoff_block.max.spef"])
        assert processes(tmp_path) == 1
        assert timing.time(version, noting)[0] is live
        assert (timing.pool.loads, len(asked)) == (17, 3)
        timing.confirm(version, noting)
        timing.confirm(version, noting)
        assert (timing.pool.loads, timing.pool.updates, len(asked)) == (18, 1, 3)
    table = live.pins
    assert table.setup_slack_ps.shape == table.hold_slack_ps.shape == table.slew_ps.shape
    for pin, slack_ps in live.setup_ps.items():
        assert table.setup_slack_ps[table.row_of[pin]].min() == pytest.approx(slack_ps, abs=0.01)
        assert table.hold_slack_ps[table.row_of[pin]].min() == pytest.approx(live.hold_ps[pin], abs=0.01)
    assert np.any(table.slew_ps[:, 0] != table.slew_ps[:, 1])


def test_every_corner_is_timed_in_every_mode(tmp_path, timer):
    (tmp_path / "scan.sdc").write_text(SDC.read_text().replace("-period 2.2", "-period 3.2"))
    _, timing = started(timer, tmp_path, CORNERS[3:5], (tmp_path / "scan.sdc",))
    timing.close()
    worst_ps = {it.name: before.figures.setup_worst_ps for it, before in zip(timing.corners, timing.before)}
    assert len(worst_ps) == 4 and [corner.name for corner in timing.by_corner] == ["ss_max", "ss_nom"]
    assert worst_ps["ss_nom@scan"] == pytest.approx(worst_ps["ss_nom@signoff_block"] + 1000, abs=0.2)


def test_pins_that_change_their_nets_are_timed_as_in_a_netlist_that_has_them_so(tmp_path, timer):
    loaded, live = started(timer, tmp_path / "a", CORNERS[:1])
    edits = RandomChanges(loaded, seed=1)
    swaps = (edits.swap(net, "", pins) for net, pins in edits.nets.items())
    (*_, gate), changes = next(filter(None, swaps))
    with closing(live):
        swapped = live.time_pins(frozenset([b"swap"]), lambda spef: changes, [0])[0]
    assert live.pool.updates == 1
    for piece in (change.pieces[0] for change in changes.nets):
        (pin,) = (pin for pin in piece.pins if pin[0] == gate)
        assert swapped.slew_ps[pin] == pytest.approx(swapped.slew_ps[piece.pins[0]], rel=0.1)
        assert swapped.slack_ps[pin] >= swapped.slack_ps[piece.pins[0]] - 0.01
    assert differences(swapped, live.before[0])
