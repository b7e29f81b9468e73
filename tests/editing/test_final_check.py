"""Faults planted in the router never reach the output."""

from dataclasses import replace

import pytest
from congested import Block, def_text, lef_text, macro
from support import SAMPLES, tool
from test_routed_run import referee
from test_wiring import assert_sound

import repeaterflow as rf
from repeaterflow.editing import checks, warm_up
from repeaterflow.editing.final_check import failing
from repeaterflow.goals.guard import TAKEN_BACK
from repeaterflow.placement.fillers import Fillers
from repeaterflow.routing import stubs
from repeaterflow.routing.chain import Chain
from repeaterflow.routing.maze.grid import Grid
from repeaterflow.routing.obstacles import Obstacles
from repeaterflow.routing.pin_access import Access
from repeaterflow.routing.window import Window

BLOCK = SAMPLES / "routed_block"


def sees_no_other_wire(patch):
    around = Obstacles.around
    patch.setattr(Obstacles, "around", lambda *args, **options: around(*args, **options)[:0])


def takes_its_own_cell_for_old(patch):
    start = Window.__init__

    def merged(self, *args):
        start(self, *args)
        rows, _ = self._before()
        self._before = lambda: (rows, self.around)

    patch.setattr(Window, "__init__", merged)


def seats_cells_under_wires(patch):
    patch.setattr(Access, "via_points", lambda *args: [])
    sees_no_other_wire(patch)


def checks_nothing(patch):
    patch.setattr(Window, "first_fault", lambda self: None)
    patch.setattr(checks, "_is_split_cleanly", lambda *args: True)


def forgets_the_last_step(patch):
    join = stubs.join

    def short_of_the_pin(tree, stack, values, net, pin, path, goal, is_input):
        return join(tree, stack, values, net, pin, path[1:] if net % 2 and len(path) > 2 else path, goal, is_input)

    checks_nothing(patch)
    patch.setattr(stubs, "join", short_of_the_pin)


def cuts_too_little(patch):
    cut = Chain.open
    checks_nothing(patch)
    patch.setattr(Chain, "open", lambda self, place, length, keep, piece: cut(self, place, self.grid, keep, piece))


def leaves_the_grid(patch):
    corners = Grid._corners

    def moved(*args):
        path = corners(*args)
        return [corner._replace(x=corner.x + 1) if corner.x == path[0].x != path[-1].x else corner for corner in path]

    checks_nothing(patch)
    patch.setattr(Grid, "_corners", moved)


PLANTS = {
    sees_no_other_wire: "short",
    takes_its_own_cell_for_old: "short",
    seats_cells_under_wires: "short",
    forgets_the_last_step: "open",
    cuts_too_little: "short",
    leaves_the_grid: "manufacturing grid",
}


@pytest.mark.parametrize("plant", PLANTS)
def test_what_is_left_without_the_blamed_nets_is_sound(tmp_path, monkeypatch, plant):
    plant(monkeypatch)
    found = set()
    for seed in range(3):
        block = Block(tmp_path / str(seed), lef_text(), def_text(seed, 100, low=20)).build_randomly(seed)
        found |= {fault.rule for fault in block.faults()}
        for transaction in failing(block.journal, block.changes()):
            block.journal.undo(transaction)
        assert_sound(block)
    assert PLANTS[plant] in found


def test_a_decap_that_is_put_back_under_a_stub(tmp_path, monkeypatch):
    decap = macro("DECAP1", 1, "CORE SPACER", "OBS LAYER M2 ; RECT 0.05 0.3 0.15 1.3 ; END\n")
    text = def_text(1, 300, more_cells="- spare DECAP1 + PLACED ( 0 0 ) N ;").replace(
        "f0_0 FILL4 + PLACED ( 0 0 ) N", "f0_0 FILL1 + PLACED ( 200 0 ) N"
    )
    block = Block(tmp_path, lef_text(more=decap), text).build_randomly(1)
    assert block.faults() == []
    monkeypatch.setattr(Obstacles, "clears", lambda *args: True)
    faults = block.faults()
    assert faults and all(any(cell.startswith("rf_fill") for cell in fault.cells) for fault in faults)


@pytest.mark.parametrize("plant", [forgets_the_last_step, leaves_the_grid])
def test_a_run_takes_back_what_fails_and_reports_the_timing_of_the_rest(tmp_path, monkeypatch, plant):
    tool("sta")
    plant(monkeypatch)
    report = rf.run(BLOCK, output=tmp_path / "out", sta=True, jobs=1)
    gone = [net for net in report.nets if TAKEN_BACK in net.reason]
    assert any(PLANTS[plant] in net.reason for net in gone)
    assert all(not net.repeaters and net.delay_after_ps == net.delay_before_ps for net in gone)
    assert referee(BLOCK, tmp_path / "out", BLOCK)["repeaters"] == report.summary.repeaters
    anew = rf.run(tmp_path / "out", sta=True, dry_run=True, jobs=1).timing.before
    assert report.timing.after.setup_worst_ps == pytest.approx(anew.setup_worst_ps, abs=0.1)
    assert report.timing.after.setup_tns_ps == pytest.approx(anew.setup_tns_ps, abs=1)


def test_the_warm_up_compiles_what_the_check_calls(tmp_path):
    Block(tmp_path, lef_text(), def_text(0, 0)).build_randomly(0).faults()
    for kernel, signature in warm_up.CHECK_SIGNATURES.items():
        assert kernel.signatures == [warm_up.argument_types(signature)]


def test_a_bad_filler_takes_back_only_the_signals_beside_it(tmp_path, monkeypatch):
    refill, rows = Fillers.refill, []

    def one_row_askew(*args):
        removed, added = refill(*args)
        rows.append(added[0].y)
        return removed, [replace(cell, x=cell.x + 10) if cell.y == rows[0] else cell for cell in added]

    monkeypatch.setattr(Fillers, "refill", one_row_askew)
    report = rf.run(BLOCK, output=tmp_path / "out", jobs=1)
    assert any(TAKEN_BACK in net.reason for net in report.nets) and report.summary.repeaters
    referee(BLOCK, tmp_path / "out", BLOCK, "placement")
