"""Cells resized, moved, removed and given room in made-up layouts, judged by KLayout and the final check."""

import pickle
import random
import re

import numpy as np
import pytest
from congested import DIODE, HEIGHT, OTHER_SIZES, PITCH, ROWS, SITES, Block, def_text, lef_text
from move_cell import MoveCell
from test_wiring import assert_sound, metal_on_gate

from repeaterflow.editing.bypass_buffers import BypassBuffers, earlier_stages
from repeaterflow.editing.draft import Refusal
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.remove_buffer import RemoveBuffer
from repeaterflow.editing.resize_cell import ResizeCell
from repeaterflow.editing.rewiring import Rewiring
from repeaterflow.model.change import Changes
from repeaterflow.routing.obstacles import NO_NET

NO_FLIP = OTHER_SIZES[OTHER_SIZES.index("MACRO WIDE") :].replace("WIDE", "STIFF").replace("SYMMETRY X Y", "SYMMETRY X")


def block_of(folder, text=None, metal="", more="", **options):
    return Block(folder, lef_text(metal, more=OTHER_SIZES + more), text or def_text(0, 0), may_change=True, **options)


def done(block, *edits):
    built = block.journal.apply(edits)
    assert isinstance(built, Transaction), built
    return built


def shapes_of(block):
    rows = block.layout.obstacles.around(block.design.die, NO_NET, [], [])
    return sorted(map(tuple, rows.tolist()))


def assert_rows_are_full(block):
    """Each site is under exactly one cell."""
    block.drawings()
    text = (block.folder / "after.def").read_text()
    covered = np.zeros((ROWS, SITES), int)
    for master, x, y in re.findall(r"- \S+ (\w+)[^;]*?(?:PLACED|FIXED) \( (\d+) (\d+) \)", text):
        covered[int(y) // HEIGHT, int(x) // PITCH :][: block.design.tech.macros[master].width // PITCH] += 1
    assert (covered == 1).all()


def random_edit(block, rng):
    layout, row, kind = block.layout, rng.randrange(ROWS), rng.random()
    new = [repeater.name for repeater in layout.repeaters(row)]
    name = rng.choice([f"d{row}", f"m{row}", f"s{row}", *new])
    sink = rng.choice([f"m{row}", f"s{row}"]), "A"
    if kind < 0.15 and (stages := list(earlier_stages(layout, sink))):
        return BypassBuffers(sink, rng.choice(stages))
    if kind < 0.35:
        return ResizeCell(name, rng.choice(["GATE", "LONG", "WIDE"]))
    if kind < 0.55:
        x, y, _ = layout.position(name)
        return MoveCell(name, x + rng.randint(-8, 8) * PITCH, y + rng.randint(-1, 1) * HEIGHT)
    if kind < 0.7 and new:
        return RemoveBuffer(rng.choice(new))
    route, places = block.route(row)
    return block.edit(row, route, rng.sample(places, 1), rng.choice(["BUF", "WIDE"]))


def crowded(text, row, free=()):
    """Every filler is FIXED, but for those in one row, which become gates unless their site is in `free`."""
    text = re.sub(rf"(f{row}_(\d+)) FILL4", lambda m: m[0] if int(m[2]) in free else f"{m[1]} GATE", text)
    return re.sub(rf"(f(?!{row}_)\S+ FILL4 \+) PLACED", r"\1 FIXED", text)


@pytest.mark.parametrize("seed", range(6))
def test_random_edits_are_clean_and_leave_no_trace(tmp_path, seed):
    text = def_text(seed, 200 * seed, low=10 * (seed % 2))
    block, rng = block_of(tmp_path, text, "AREA 0.04 ;"), random.Random(seed)
    journal, kinds, undone = block.journal, set(), []
    shapes, sites = shapes_of(block), block.layout.sites.state.copy()
    for step in range(1, 61):
        if block.builts and rng.random() < 0.2:
            undone += pickle.loads(pickle.dumps(journal.undo(rng.choice(block.builts))))
        elif undone and rng.random() < 0.2:
            journal.redo(undone.pop(0))
        elif isinstance(journal.apply([edit := random_edit(block, rng)]), Transaction):
            kinds.add(type(edit))
        if step % 15 == 0:
            assert_sound(block)
            assert_rows_are_full(block)
    assert len(kinds - {BypassBuffers}) == 4
    while block.builts:
        journal.undo(rng.choice(block.builts))
    assert journal.area_um2 == 0 and block.changes() == Changes()
    assert shapes_of(block) == shapes and (block.layout.sites.state == sites).all()


@pytest.mark.parametrize("seed", range(3))
def test_sinks_are_taken_ahead_of_their_repeaters_through_a_crowd(tmp_path, seed):
    block = block_of(tmp_path, def_text(seed, 300 * seed, low=10 * (seed % 2)), "AREA 0.04 ;")
    for row in range(ROWS):
        block.build_at(row, 2500)
        block.journal.apply([BypassBuffers((f"m{row}", "A"), (f"d{row}", "Y"))])
    assert len(block.changes().reconnected) >= ROWS // 2
    assert_sound(block)


def test_pins_that_stay_under_their_vias_keep_their_wire(tmp_path):
    block = block_of(tmp_path)
    built = done(block, ResizeCell("d3", "LONG"))
    changes = block.changes()
    assert not changes.nets and [(cell.name, cell.master, cell.x) for cell in changes.replaced] == [("d3", "LONG", 800)]
    assert built.area_um2 == pytest.approx(2 * 0.2 * 1.6)
    assert_sound(block)
    done(block, ResizeCell("d3", "GATE"))
    assert not block.changes().replaced and block.journal.area_um2 == 0


def test_a_register_is_resized_only_where_its_clock_wire_can_stay(tmp_path):
    text = def_text(0, 0).replace("( s3 A )", "( s3 A ) + USE CLOCK")
    block = block_of(tmp_path, text)
    assert "clock tree" in block.journal.apply([ResizeCell("d3", "LONG")]).reason
    x, y, _ = block.layout.position("m3")
    assert "clock tree" in block.journal.apply([MoveCell("m3", x + 10 * PITCH, y)]).reason
    done(block, ResizeCell("m3", "WIDE"))
    assert not block.changes().nets
    assert_sound(block)


@pytest.mark.parametrize(
    ("old", "new"), [("m3 GATE + PLACED", "m3 GATE + FIXED"), ("( s3 A )  + ROUTED", "( s3 A ) + FIXED")]
)
def test_what_is_fixed_stays(tmp_path, old, new):
    block = block_of(tmp_path, def_text(0, 0).replace(old, new))
    refusal = block.journal.apply([ResizeCell("m3", "WIDE")])
    assert isinstance(refusal, Refusal) and refusal.cell == "m3" and refusal.reason == block.layout.why_fixed("m3")


def test_nothing_old_changes_unless_the_layout_allows_it(tmp_path):
    block = Block(tmp_path, lef_text(more=OTHER_SIZES), def_text(0, 0))
    for edit in (ResizeCell("m3", "WIDE"), MoveCell("m3", 0, 0), RemoveBuffer("m3")):
        assert "--resize" in block.journal.apply([edit]).reason


def test_neighbours_are_pushed_into_the_only_gap(tmp_path):
    block = block_of(tmp_path, crowded(def_text(0, 0), 3, free=[SITES - 20]))
    assert list(done(block, ResizeCell("s3", "WIDE")).cells) == ["s3", f"f3_{SITES - 12}", f"f3_{SITES - 16}"]
    assert_sound(block)
    assert_rows_are_full(block)


@pytest.mark.parametrize("may_change", [False, True])
def test_a_repeater_gets_room_only_where_the_layout_allows_it(tmp_path, may_change):
    text = crowded(def_text(0, 0), 3, free=[12, 24])
    block = Block(tmp_path, lef_text(more=OTHER_SIZES), text, may_change=may_change)
    route, places = block.route(3)
    built = block.build(3, route, [min(places, key=lambda node: abs(route.x[node] - 4000))], "WIDE")
    assert isinstance(built, Transaction) == may_change
    assert_sound(block)


@pytest.mark.parametrize("wiring", ["ROUTED", "FIXED"])
def test_a_wire_over_a_pin_is_moved_unless_it_is_fixed(tmp_path, wiring):
    """The only place for the wider cell has its output under another net's wire."""
    text = crowded(def_text(0, 0), 2, free=[8])
    text = re.sub(r"(f2_(?!8 )\S+ GATE \+) PLACED", r"\1 FIXED", text)
    wire = "M1 ( 2300 700 ) via1 NEW M2 ( 2300 700 ) ( 2300 7100 ) NEW M1 ( 2300 7100 ) via1"
    for cell in ("f0_8", "f4_8"):
        text = text.replace(f"{cell} FILL4", f"{cell} GATE")
    text = text.replace("f4_8 GATE + FIXED ( 1600 6400 ) N", "f4_8 GATE + FIXED ( 1600 6400 ) FN")
    text = text.replace("NETS 8 ;", "NETS 9 ;").replace(
        "END NETS", f"- lid ( f0_8 Y ) ( f4_8 A ) + {wiring} {wire} ;\nEND NETS"
    )
    block = block_of(tmp_path, text, more=NO_FLIP)
    built = block.journal.apply([ResizeCell("d2", "STIFF")])
    assert isinstance(built, Transaction) == (wiring == "ROUTED")
    assert {change.net for change in block.changes().nets} == ({2, 8} if wiring == "ROUTED" else set())
    assert block.faults() == []


@pytest.mark.parametrize("more", ["", DIODE])
def test_a_smaller_gate_on_a_long_wire_gets_a_diode(tmp_path, more):
    rule = "ANTENNAAREARATIO 5 ; ANTENNADIFFAREARATIO 5000 ;"
    block = block_of(tmp_path, None, rule, more)
    built = block.journal.apply([ResizeCell("s3", "BUF")])
    if not more:
        assert "antenna" in built.reason
        return
    (diode,) = block.changes().diodes
    after = block.drawings()[1]
    x, y, _ = block.layout.position("s3")
    on_gate, on_diode = (metal_on_gate(after, a + 100, b + 800, "M2") for a, b in ((x, y), (diode.x, diode.y)))
    assert on_gate == on_diode > 5 * 0.01
    assert_sound(block)


def test_what_stands_on_freed_sites_goes_with_the_edit_that_freed_them(tmp_path):
    block = block_of(tmp_path)
    x, y, _ = block.layout.position("s3")
    away, onto = done(block, MoveCell("s3", x - 12 * PITCH, y)), done(block, MoveCell("s4", x, y))
    apart = done(block, ResizeCell("d6", "WIDE"))
    assert block.layout.position("s4")[:2] == (x, y)
    assert block.journal.undo(away) == [away, onto] and block.builts == [apart]
    assert not block.journal.redo(onto)
    assert block.journal.redo(away) and block.journal.redo(onto)
    assert_sound(block)


def test_a_stub_on_a_resized_cell_goes_with_the_resize_that_kept_the_wire(tmp_path):
    block = block_of(tmp_path)
    first, second = done(block, ResizeCell("d3", "LONG")), done(block, ResizeCell("s3", "LONG"))
    assert block.journal.undo(first) == [first]
    cut = block.build_at(3, 21_000)
    assert block.journal.undo(second) == [second, cut]


def test_without_routing_the_touched_nets_are_left_unrouted(tmp_path):
    block = block_of(tmp_path, wire=False)
    x, y, _ = block.layout.position("d3")
    block.build_at(3, 6000)
    done(
        block,
        ResizeCell("d5", "LONG"),
        MoveCell("d3", x + 6 * PITCH, y),
        RemoveBuffer(block.layout.repeaters(3)[0].name),
    )
    (change,) = block.changes().nets
    assert change.net == 3 and [piece.wiring for piece in change.pieces] == [None]
    assert sorted(change.pieces[0].pins) == sorted(block.design.nets[3].pins)
    assert block.faults() == []
    assert_rows_are_full(block)


def test_repeaters_that_were_planned_on_wire_that_has_moved_since_are_refused(tmp_path):
    block = block_of(tmp_path)
    route, places = block.route(3)
    done(block, MoveCell("d3", 0, 3 * HEIGHT))
    assert block.layout.net(3) and "planned" in block.build(3, route, places[2:3]).reason


def test_the_place_of_a_patch_is_checked_when_it_goes_with_a_node_far_from_it(tmp_path):
    wire = "M3 ( 1500 5900 ) ( 22500 5900 )"
    block = block_of(tmp_path, def_text(0, 0).replace(wire, f"{wire} NEW M3 ( 1500 5900 ) RECT ( 3000 0 3200 100 )"))
    wires = Rewiring(block.layout).wires(3)
    ((node, _),) = wires.tree.route.patches
    wires.cut(node, wires.tree.parent[node])
    assert (4500, 5900, 4700, 6000) in wires.unchecked
