"""The final check by itself: against KLayout on random metal, and on edits made by hand."""

import ast
import random
from dataclasses import replace

import klayout.db as db
import numpy as np
import pytest
from congested import HEIGHT, PITCH, SITES, Block, def_text, lef_text, macro
from support import ROOT

from repeaterflow.drc.final import check
from repeaterflow.drc.final.check import check_edit
from repeaterflow.drc.final.subject import LayoutChange, NewNet, Rewiring
from repeaterflow.drc.holes import small_holes
from repeaterflow.model.change import NewCell
from repeaterflow.model.design import FN, FS, KIND, LAYER, PATCH, VIA_AT, WIRE, X1, X2, N, Row
from repeaterflow.model.technology import EndKeepout

M1, M2, M3, M4 = 0, 2, 4, 6


def patches(layer, *rects):
    return np.array([(0, PATCH, layer, *rect, 0, *rect[:2], -1, 0) for rect in rects], np.int32).reshape(-1, 12)


def design_of(tmp_path, lef=None, **options):
    return Block(tmp_path, lef or lef_text(), def_text(0, 0, **options)).design


def rules(design, edit):
    return {fault.rule for fault in check_edit(design, edit)}


def rewired(design, net, *more, keep=None):
    """The net as it is, with only the rows that `keep` accepts and with `more`."""
    rows, old = design.wiring_of(net), design.nets[net]
    wiring = np.concatenate([rows[keep(rows)] if keep else rows, *more])
    return Rewiring([net], [NewNet(old.name, old.pins, wiring, old.rule)])


def test_it_imports_nothing_of_the_router():
    for path in (ROOT / "repeaterflow" / "drc").glob("*.py"):
        modules = [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        assert {name.split(".")[1] for name in modules if name.startswith("repeaterflow")} <= {"drc", "model", "jit"}


def random_rects(rng):
    corners = [(rng.randrange(5000, 6500, 10), rng.randrange(5000, 6500, 10)) for _ in range(rng.randrange(2, 14))]
    sizes = [rng.sample([rng.randrange(90, 200, 10), rng.randrange(100, 1200, 10)], 2) for _ in corners]
    return [(x, y, x + width, y + height) for (x, y), (width, height) in zip(corners, sizes)]


def boxes(polygons):
    return {(box.left, box.bottom, box.right, box.top) for box in (polygon.bbox() for polygon in polygons.each())}


def test_random_metal_is_judged_as_klayout_judges_it(tmp_path):
    design, seen = design_of(tmp_path, lef_text("AREA 0.05 ; MINENCLOSEDAREA 0.06 ;")), set()
    for seed in range(200):
        rects = random_rects(random.Random(seed))
        faults = check_edit(design, LayoutChange(supply_wiring={"VDD": patches(M4, *rects)}))
        found = {rule: {f.box for f in faults if f.rule == rule} for rule in {f.rule for f in faults}}
        metal = db.Region([db.Box(*rect) for rect in rects]).merged()
        seen |= found.keys()
        if not metal.space_check(1).is_empty() or not metal.width_check(1).is_empty():
            assert "spacing" in found or "width" in found, seed  # corners that touch are either
            continue
        for rule, marks in (("spacing", metal.space_check(100)), ("width", metal.width_check(100))):
            ours = db.Region([db.Box(*box).enlarged(1) for box in found.get(rule, ())])
            assert ours.not_interacting(marks.polygons(1)).is_empty(), (seed, rule)
            assert marks.polygons(1).not_interacting(ours).is_empty(), (seed, rule)
        assert found.get("minimum area", set()) == boxes(metal.with_area(0, 50_000, False)), seed
        holes = boxes(metal.holes().with_area(0, 60_000, False))
        assert found.get("minimum enclosed area", set()) == holes, seed
        own = np.array([(M4, *rect, -2, 0, 0, -1, 0) for rect in rects])
        assert {fault.box for fault in small_holes(design.tech.layers, own, design.die)} == holes, seed
    assert seen == {"spacing", "width", "minimum area", "minimum enclosed area"}


def test_the_answer_does_not_depend_on_how_the_die_is_divided(tmp_path, monkeypatch):
    block = Block(tmp_path, lef_text(), def_text(1, 300)).build_randomly(1)

    def marks():
        faults = block.faults(lef=lef_text("SPACING 0.15 ; AREA 0.06 ;"))
        return db.Region([db.Box(*fault.box).enlarged(1) for fault in faults])

    whole = marks()
    monkeypatch.setattr(check, "WINDOW_PITCHES", 3)
    monkeypatch.setattr(check, "WINDOWS_AT_ONCE", 20)
    assert (
        whole.count() > 10 and marks().not_interacting(whole).is_empty() and whole.not_interacting(marks()).is_empty()
    )


def test_wide_metal_is_wide_also_where_narrow_rectangles_make_it(tmp_path):
    design = design_of(tmp_path, lef_text("SPACINGTABLE PARALLELRUNLENGTH 0 0.5 WIDTH 0 0.1 0.1 WIDTH 0.25 0.1 0.4 ;"))
    halves = [(5000, 5000, 5150, 8000), (5150, 5000, 5300, 8000)]

    def beside(wide, x, length):
        return rules(design, LayoutChange(supply_wiring={"VDD": patches(M4, *wide, (x, 6000, x + 100, 6000 + length))}))

    assert beside(halves, 5690, 510) == {"spacing to wide metal"}
    assert beside(halves, 5700, 510) == beside(halves, 5690, 500) == beside(halves[1:], 5690, 510) == set()


def fill(layer, rect):
    return f"FILLS 1 ;\n- LAYER {layer} RECT ( {rect[0]} {rect[1]} ) ( {rect[2]} {rect[3]} ) ;\nEND FILLS"


def test_an_old_fault_is_ignored_but_not_its_growth(tmp_path):
    """Net 0 runs on M3 at y = 1100, and ends at x = 22550."""
    design = design_of(tmp_path, sections=fill("M3", (22_000, 1200, 23_500, 1300)))
    spur = patches(M3, (22_200, 800, 22_300, 1150))
    assert rules(design, LayoutChange(rewirings=[rewired(design, 0, spur)])) == set()
    (fault,) = check_edit(
        design, LayoutChange(rewirings=[rewired(design, 0, patches(M3, (22_500, 1050, 22_800, 1150)))])
    )
    assert (fault.rule, fault.layer, fault.nets) == ("spacing", "M3", ("n0",))


def test_an_old_fault_excuses_no_worse_one_and_none_of_another_cell(tmp_path):
    design = design_of(tmp_path, sections=fill("M3", (22_000, 1200, 23_500, 1300)))
    nearer = patches(M3, (22_100, 1050, 22_400, 1170))
    assert rules(design, LayoutChange(rewirings=[rewired(design, 0, nearer)])) == {"spacing"}
    text = def_text(0, 0, sections=fill("M1", (2650, 700, 2750, 800))).replace("f0_12 FILL4", "f0_12 DECAP")
    design = Block(tmp_path, lef_text(more=DECAP), text).design
    assert rules(design, LayoutChange([design.instances.index["f0_12"]], [NewCell("new", "DECAP", 2400, 0, N)])) == {
        "short"
    }


SPUR = (10_000, 1050, 10_100, 1800)
IN_THE_WAY = {
    "fill": (fill("M3", (9000, 1700, 11_000, 1800)), "short"),
    "port": ("PINS 1 ;\n- p + NET p + LAYER M3 ( 0 0 ) ( 900 100 ) + FIXED ( 9500 1700 ) N ;\nEND PINS", "short"),
    "blockage": ("BLOCKAGES 1 ;\n- LAYER M3 RECT ( 9000 1890 ) ( 11000 2000 ) ;\nEND BLOCKAGES", "blockage"),
    "its spacing": (
        "BLOCKAGES 1 ;\n- LAYER M3 + SPACING 500 RECT ( 9000 2290 ) ( 11000 2400 ) ;\nEND BLOCKAGES",
        "blockage",
    ),
    "supply": ("SPECIALNETS 1 ;\n- VSS + ROUTED M3 100 ( 9000 1800 ) ( 11000 * ) ;\nEND SPECIALNETS", "short"),
}


@pytest.mark.parametrize("kind", IN_THE_WAY)
def test_new_wire_is_judged_against(tmp_path, kind):
    sections, rule = IN_THE_WAY[kind]
    design = design_of(tmp_path, sections=sections)
    assert rules(design, LayoutChange(rewirings=[rewired(design, 0, patches(M3, SPUR))])) == {rule}
    assert rules(design, LayoutChange(rewirings=[rewired(design, 0, patches(M3, (*SPUR[:3], 1500)))])) == set()


@pytest.mark.parametrize("orient", ["N", "W", "S", "E", "FN", "FW", "FS", "FE"])
def test_a_macros_obstruction_is_where_klayout_draws_it(tmp_path, orient):
    roof = "MACRO ROOF CLASS BLOCK ; SIZE 3 BY 2 ; OBS LAYER M4 ; RECT 0.2 0.3 0.7 0.6 ; END END ROOF\n"
    block = Block(
        tmp_path, lef_text(more=roof), def_text(0, 0, more_cells=f"- roof ROOF + FIXED ( 8000 4000 ) {orient} ;")
    )
    faults = check_edit(block.design, LayoutChange(supply_wiring={"VDD": patches(M4, (7000, 3000, 12_000, 8000))}))
    assert {(fault.rule, fault.cells, fault.nets) for fault in faults} == {("short", ("roof",), ("VDD",))}
    assert boxes(db.Region([db.Box(*fault.box) for fault in faults]).merged()) == boxes(block.drawings()[0].metal["M4"])


def test_wire_keeps_to_the_grid_the_die_and_its_neighbours_rule(tmp_path):
    rule = "NONDEFAULTRULE far LAYER M3 WIDTH 0.1 ; SPACING 0.9 ; END M3 END far\n"
    design = design_of(tmp_path, lef_text(more=rule), rule="+ NONDEFAULTRULE far")
    for rect, expected in (
        ((10_000, 1050, 10_100, 1750), set()),
        ((10_000, 1050, 10_100, 1760), {"spacing that a net or shape asks for"}),
        ((10_000, 1050, 10_105, 1500), {"manufacturing grid"}),
        ((10_000, -10, 10_100, 1150), {"wire off the die"}),
    ):
        assert rules(design, LayoutChange(rewirings=[rewired(design, 0, patches(M3, rect))])) == expected


def test_opens_are_found_unless_they_are_old_or_left_to_the_router(tmp_path):
    design = design_of(tmp_path)
    cut = rewired(
        design, 0, keep=lambda rows: (rows[:, KIND] != VIA_AT) | (rows[:, X1] != 22_500) | (rows[:, LAYER] > M1)
    )
    assert [(f.rule, f.nets) for f in check_edit(design, LayoutChange(rewirings=[cut]))] == [("open", ("n0",))]
    loose = rewired(design, 0, patches(M4, (5000, 5000, 5100, 6000)))
    assert rules(design, LayoutChange(rewirings=[loose])) == {"open"}
    assert rules(design, LayoutChange(rewirings=[Rewiring([0], [replace(cut.new[0], wiring=None)])])) == set()
    ghost = replace(cut.new[0], pins=[("nobody", "A")], wiring=None)
    assert rules(design, LayoutChange(rewirings=[Rewiring([0], [ghost])])) == {"open"}
    was_open = Block(tmp_path, lef_text(), def_text(0, 0).replace("NEW M1 ( 22500 500 ) via1", "")).design
    assert rules(was_open, LayoutChange(rewirings=[rewired(was_open, 0, patches(M3, SPUR))])) == set()


def test_wire_that_stays_may_not_join_two_new_nets_or_hold_a_dropped_pin(tmp_path):
    design = design_of(tmp_path)
    rows, pins = design.wiring_of(0), design.nets[0].pins
    far = (rows[:, X1] == 22_500) & (rows[:, X2] == 22_500)
    halves = [NewNet("a", pins[:2], rows[~far]), NewNet("b", pins[2:], rows[far])]
    assert {(f.rule, f.nets) for f in check_edit(design, LayoutChange(rewirings=[Rewiring([0], halves)]))} == {
        ("short", ("a", "b"))
    }
    (fault,) = check_edit(design, LayoutChange(rewirings=[Rewiring([0], [NewNet("a", pins[:2], rows)])]))
    assert (fault.rule, fault.cells) == ("short", ("s0",))


def test_two_nets_may_become_one(tmp_path):
    design = design_of(tmp_path)
    rows = np.concatenate([design.wiring_of(0), design.wiring_of(1), patches(M3, (10_000, 1050, 10_100, 2750))])
    one = NewNet("one", design.nets[0].pins + design.nets[1].pins, rows)
    assert rules(design, LayoutChange(rewirings=[Rewiring([0, 1], [one])])) == set()
    assert rules(design, LayoutChange(rewirings=[rewired(design, 0, rows[-1:])])) == {"short"}


def test_a_moved_cell_needs_its_wire_to_follow(tmp_path):
    design = design_of(tmp_path)
    gone = [design.instances.index[name] for name in ("s0", f"f0_{SITES - 4}")]
    moved = LayoutChange(gone, [NewCell("s0", "GATE", (SITES - 4) * PITCH, 0, N)])
    assert [(fault.rule, fault.nets) for fault in check_edit(design, moved)] == [("open", ("n0",))]
    wire = np.array([(0, WIRE, M1, 22_500, 500, 23_300, 500, 100, 50, 50, -1, 0)], np.int32)
    assert rules(design, replace(moved, rewirings=[rewired(design, 0, wire)])) == set()
    assert rules(design, LayoutChange(gone[:1], [NewCell("s0", "BUF", (SITES - 8) * PITCH, 0, N)])) == set()
    assert rules(design, LayoutChange(gone[:1])) == {"open"}


DECAP = macro("DECAP", 4, "CORE SPACER", "OBS LAYER M1 ; RECT 0.2 0.4 0.4 1.2 ; RECT 0.45 0.4 0.5 1.2 ; END\n")
PLACES = {
    "in a filler's place, with faults of its own": ({}, ("DECAP", 2400, 0, FN), set()),
    "over a wire": ({"sections": fill("M1", (2500, 700, 2700, 800))}, ("DECAP", 2400, 0, N), {"short"}),
    "beside a wire": ({"sections": fill("M1", (2400, 700, 2510, 900))}, ("DECAP", 2400, 0, N), {"spacing"}),
    "over its neighbour": ({}, ("FILL4", 2600, 0, N), {"cell overlap"}),
    "between sites": ({}, ("FILL1", 2410, 0, N), {"cell off its row's sites"}),
    "upside down": ({}, ("FILL4", 2400, 0, FS), {"cell off its row's sites", "short"}),
}


@pytest.mark.parametrize("place", PLACES)
def test_a_new_cell(tmp_path, place):
    options, cell, expected = PLACES[place]
    design = design_of(tmp_path, lef_text(more=DECAP), **options)
    faults = check_edit(design, LayoutChange([design.instances.index["f0_12"]], [NewCell("new", *cell)]))
    assert {fault.rule for fault in faults} == expected and all("new" in fault.cells for fault in faults)


def test_a_new_row_with_its_rails(tmp_path):
    text = def_text(0, 0, sections="BLOCKAGES 1 ;\n- PLACEMENT RECT ( 0 16000 ) ( 1000 17600 ) ;\nEND BLOCKAGES")
    design, y = Block(tmp_path, lef_text(), text.replace("( 24000 12800 )", "( 24000 20000 )")).design, 10 * HEIGHT
    rails = {name: patches(M1, (0, at - 100, 4000, at + 100)) for name, at in (("VSS", y), ("VDD", y + HEIGHT))}
    island = LayoutChange([], [NewCell("new", "BUF", 2000, y, N)], [], rails, [Row("core", 0, y, N, 20, PITCH)])
    assert rules(design, island) == set()
    assert rules(design, replace(island, added_rows=[])) == {"cell off its row's sites"}
    assert rules(design, replace(island, added_cells=[NewCell("new", "BUF", 800, y, N)])) == {"blockage"}
    halves = {"VSS": patches(M1, (0, y - 100, 2100, y + 100)), "VDD": patches(M1, (2700, y - 100, 4000, y + 100))}
    assert rules(design, replace(island, supply_wiring=halves)) == {"short"}


LINE = (5000, 5000, 6000, 5100)
CUT = (5000, 5000, 5100, 5100)
KEEPOUT = EndKeepout(110, 50, 110, 150, False)
AT_THEIR_LIMITS = {
    "corner spacing": (M4, {"corner_spacing": 150}, [LINE], (6140, 5240, 7000, 5340), (6150, 5240, 7000, 5340)),
    "end-of-line keepout": (
        M4,
        {"end_keepouts": [KEEPOUT]},
        [LINE],
        (5000, 5200, 7000, 5400),
        (5000, 5210, 7000, 5400),
    ),
    "end-of-line keepout, ahead": (
        M4,
        {"end_keepouts": [KEEPOUT]},
        [LINE, (5700, 4950, 5970, 5150)],
        (6140, 4000, 6400, 7000),
        (6150, 4000, 6400, 7000),
    ),
    "end-of-line keepout, of corners": (
        M4,
        {"end_keepouts": [replace(KEEPOUT, corner_only=True)]},
        [LINE],
        (4000, 5200, 5960, 5400),
        (4000, 5200, 7000, 5400),
    ),
    "adjacent cuts": (
        M4 - 1,
        {"adjacent_cuts": (200, 2, 210)},
        [CUT, (5250, 5000, 5350, 5100)],
        (4700, 5000, 4800, 5100),
        (4690, 5000, 4790, 5100),
    ),
}


@pytest.mark.parametrize("case", AT_THEIR_LIMITS)
def test_rules_of_fine_technologies_begin_at_their_limits_in_every_direction(tmp_path, case):
    (layer, stated, there, bad, good), design = AT_THEIR_LIMITS[case], design_of(tmp_path)
    design.tech.layers[layer] = replace(design.tech.layers[layer], **stated)
    for turns in range(4):
        turn = db.Trans(6000, 6000) * db.Trans(turns) * db.Trans(-6000, -6000)
        for other, expected in ((bad, {case.split(",")[0]}), (good, set())):
            rects = [(box.left, box.bottom, box.right, box.top) for box in (turn * db.Box(*r) for r in (*there, other))]
            assert rules(design, LayoutChange(supply_wiring={"VDD": patches(layer, *rects)})) == expected, turns
