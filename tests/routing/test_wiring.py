"""Repeaters wired into random congested layouts, judged by KLayout."""

import pickle
from itertools import product

import klayout.db as db
import pytest
from congested import HEIGHT, ROWS, STACK, Block, cells_of, def_text, lef_text

from repeaterflow.editing.draft import Refusal
from repeaterflow.editing.patch import Transaction
from repeaterflow.model.design import KIND, LAYER, VIA_AT, WIDTH, WIRE, X1, X2, Y1, Y2
from repeaterflow.routing.chain import Chain, chain_end
from repeaterflow.routing.tree import Tree
from repeaterflow.routing.window import Window

METALS, CUTS = STACK[2::2], STACK[1::2]


def spacing(distance):
    return lambda metal: metal.space_check(distance).polygons(1)


def new_marks(drawings, layers, check):
    before, after = drawings
    return sum(check(after.metal[name]).not_interacting(check(before.metal[name])).count() for name in layers)


def assert_sound(block):
    before, after = drawings = block.drawings()
    changed = {net.change.net for net in block.layout.edited_nets()}
    expected = {frozenset(net.pins) for i, net in enumerate(block.design.nets[:ROWS]) if i not in changed}
    expected |= {frozenset(piece.pins) for change in block.changes().nets for piece in change.pieces}
    groups, others = after.conductors()
    assert groups == expected
    assert others == before.conductors()[1] + len(block.changes().repeaters)  # their obstructions
    assert new_marks(drawings, STACK, spacing(100)) == 0
    assert new_marks(drawings, STACK, lambda metal: metal.width_check(100).polygons(1)) == 0
    assert block.faults() == []
    for name in STACK:
        assert after.metal[name].grid_check(10, 10).is_empty()
    for name in METALS:
        assert (after.metal[name] - db.Region(db.Box(*block.design.die))).is_empty()


@pytest.mark.parametrize("seed", range(12))
def test_no_open_short_or_spacing_violation(tmp_path, seed):
    block = Block(tmp_path, lef_text("AREA 0.04 ;"), def_text(seed, clutter=150 * seed)).build_randomly(seed)
    assert len(block.builts) >= ROWS // 2
    assert_sound(block)
    assert all(built.kept_length > 0.7 * built.original_length for built in block.layout.edited_nets())


@pytest.mark.parametrize("seed", range(12))
def test_no_fault_with_wires_on_the_pins_own_layer(tmp_path, seed):
    block = Block(tmp_path, lef_text("AREA 0.04 ;"), def_text(seed, 60 * seed, low=1 + 5 * seed)).build_randomly(seed)
    assert len(block.builts) >= ROWS // 2
    assert_sound(block)


def test_no_stub_follows_the_middle_of_an_earlier_repeaters_pin_off_the_grid(tmp_path):
    lef = (
        lef_text().replace("RECT 0.65 0.4 0.75 1.2", "RECT 0.62 0.4 0.75 1.21").replace("0.4 0.15 1.2", "0.4 0.18 1.21")
    )
    for seed in range(4):
        block = Block(tmp_path / str(seed), lef, def_text(seed, 600))
        for row in range(ROWS):
            route, places = block.route(row)
            block.build(row, route, [places[len(places) // 2]] * 4)
        assert block.builts
        assert_sound(block)


def test_every_place_on_an_open_route_can_be_wired(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(0, 0))
    route, places = block.route(3)
    for place in places:
        built = block.build(3, route, [place])
        assert isinstance(built, Transaction), (route.x[place], route.y[place], built)
        assert abs(cells_of(built)[0].x - route.x[place]) < 2 * HEIGHT
        block.journal.undo(built)


def test_the_wire_above_a_gap_stays_with_the_driver_wherever_the_gap_is(tmp_path):
    route, places = Block(tmp_path, lef_text(), def_text(0, 0)).route(3)
    for place, share in product(places, (0, 0.5, 0.9, 1)):
        tree = Tree(route)
        chain = Chain(tree, chain_end(tree, place), place, 10)
        for node in tree.below(chain.nodes[-1]):
            tree.piece[node] = 1
        gap = chain.open(at := int(share * chain.along[-1]), 200, 50, 1)
        assert {tree.piece[node] for node in tree.below(0)} == {0}
        assert {tree.piece[node] for node in tree.below(gap.lower_end)} == {1}
        ends_layer = max(tree.layer[gap.upper_end], tree.layer[gap.lower_end])
        assert chain.top_layer(at, 250) >= ends_layer


def line_ends(metal, width):
    """Each edge shorter than `width` between two convex corners; the outside is on its left."""
    for polygon in metal.each():
        edges = list(polygon.each_edge())
        for before, edge, after in zip(edges[-1:] + edges, edges, edges[1:] + edges[:1]):
            if edge.length() < width and before.d().vprod_sign(edge.d()) < 0 and edge.d().vprod_sign(after.d()) < 0:
                yield edge


def zones(metal, forward, side):
    return db.Edges(list(line_ends(metal, 110))).extended(side, side, forward, 0, False)


def too_near_an_end(metal):
    return zones(metal, 350, 0) & metal


def diagonal_corners(metal):
    marks = metal.isolated_check(140, metrics=db.Metrics.Square)
    return db.Region([pair.bbox() for pair in marks.each() if not _face(pair)])


def _face(pair):
    a, b = pair.first.bbox(), pair.second.bbox()
    return min(a.right, b.right) > max(a.left, b.left) or min(a.top, b.top) > max(a.bottom, b.bottom)


def near_wide_metal(metal):
    wide = metal.sized(-130).sized(130)
    return wide.separation_check(metal.not_interacting(wide), 400).polygons(1)


def lef58(name, text):
    return f'PROPERTY LEF58_{name} "{text}" ;'


RULES = {
    "spacing": ("SPACING 0.25 ;", "", METALS, spacing(250)),
    "spacing table": ("SPACINGTABLE PARALLELRUNLENGTH 0 WIDTH 0 0.1 WIDTH 0.25 0.4 ;", "", METALS, near_wide_metal),
    "end of line": ("SPACING 0.35 ENDOFLINE 0.11 WITHIN 0.02 ;", "", METALS, too_near_an_end),
    "keepout": (lef58("EOLKEEPOUT", "EOLKEEPOUT 0.11 EXTENSION 0 0.02 0.35 ;"), "", METALS, too_near_an_end),
    "corner spacing": (
        lef58("CORNERSPACING", "CORNERSPACING CONVEXCORNER WIDTH 0 SPACING 0.14 ;"),
        "",
        METALS,
        diagonal_corners,
    ),
    "area": ("AREA 0.06 ;", "", METALS, lambda metal: metal.with_area(0, 60_000, False)),
    "size": ("MINSIZE 0.1 0.5 ;", "", METALS, lambda metal: metal.with_area(0, 50_000, False)),
    "step": (
        "MINSTEP 0.09 ;",
        "",
        METALS,
        lambda metal: metal.edges().with_length(0, 90, False).extended(0, 0, 1, 1, False),
    ),
    "rectangles": (lef58("RECTONLY", "RECTONLY ;"), "", METALS, lambda metal: metal.non_rectangles()),
    "cut spacing": ("", "SPACING 0.45 ;", CUTS, spacing(450)),
}
FINAL_CHECK_SAYS = {
    "spacing": "spacing",
    "spacing table": "spacing to wide metal",
    "end of line": "end-of-line spacing",
    "keepout": "end-of-line keepout",
    "corner spacing": "corner spacing",
    "area": "minimum area",
    "step": "minimum step",
    "rectangles": "rectangle only",
    "cut spacing": "cut spacing",
}


@pytest.mark.parametrize("name", RULES)
def test_a_rule_is_kept_that_would_be_broken_without_it(tmp_path, name):
    metal, cut, layers, check = RULES[name]
    found = {}
    for is_known in (False, True):
        lef = lef_text(metal, cut) if is_known else lef_text()
        blocks = [Block(tmp_path / f"{is_known}{s}", lef, def_text(s, 300)).build_randomly(s) for s in (1, 2, 3)]
        assert sum(len(block.builts) for block in blocks) >= 3
        found[is_known] = sum(new_marks(block.drawings(), layers, check) for block in blocks)
        alarms = {fault.rule for block in blocks for fault in block.faults(lef=lef_text(metal, cut))}
        if is_known:  # the router meets MINSIZE by area, and the final check takes back a shape that it does not fit
            assert alarms <= {"minimum size"}
        elif name in FINAL_CHECK_SAYS:
            assert FINAL_CHECK_SAYS[name] in alarms
    assert found[False] > 0 and found[True] == 0


def test_a_stub_that_encloses_a_small_hole_is_refused(tmp_path, monkeypatch):
    def with_a_ring(window, piece):
        tree = window.shapes.tree
        node = next(n for n in reversed(range(len(tree.parent))) if tree.layer[n] == 2 and tree.piece[n] == piece)
        x, y = tree.x[node] - 50, tree.y[node] - 50
        for rect in ((0, 0, 900, 100), (0, 800, 900, 900), (0, 0, 100, 900), (800, 0, 900, 900)) if piece else ():
            window._add_patch(node, 2, (x + rect[0], y + rect[1], x + rect[2], y + rect[3]))

    monkeypatch.setattr(Window, "mend_areas", with_a_ring)
    strict = lef_text("MINENCLOSEDAREA 0.5 ;")
    refusal = Block(tmp_path, strict, def_text(0, 0)).build_at(3, 4000)
    assert isinstance(refusal, Refusal) and refusal.reason.endswith("minimum enclosed area")
    block = Block(tmp_path, lef_text("MINENCLOSEDAREA 0.3 ;"), def_text(0, 0))
    assert isinstance(block.build_at(3, 4000), Transaction) and block.faults() == []
    assert [fault.rule for fault in block.faults(lef=strict)] == ["minimum enclosed area"]


def new_rows(block):
    """The elements that lie on none of their net's old ones."""
    for built in block.layout.edited_nets():
        old = block.design.wiring_of(built.change.net).tolist()
        for row in filter(None, built.route.element):
            (x1, x2), (y1, y2) = sorted((row[X1], row[X2])), sorted((row[Y1], row[Y2]))
            same = [o for o in old if (o[KIND], o[LAYER]) == (row[KIND], row[LAYER])]
            if not any(o[X1] <= x1 and x2 <= o[X2] and o[Y1] <= y1 and y2 <= o[Y2] for o in same):
                yield row


def test_wires_stay_on_their_tracks_where_the_layer_demands_it(tmp_path):
    def off_track(folder, rule):
        text = def_text(1, 300).replace("X 100 DO 120 STEP 200 LAYER M2", "X 100 DO 80 STEP 300 LAYER M2")
        rows = list(new_rows(Block(tmp_path / folder, lef_text(rule), text).build_randomly(1)))
        assert rows
        return [
            row for row in rows if row[LAYER] == 2 and row[KIND] == WIRE and row[X1] == row[X2] and row[X1] % 300 != 100
        ]

    assert off_track("free", "")
    assert not off_track("bound", lef58("RIGHTWAYONGRIDONLY", "RIGHTWAYONGRIDONLY ;"))


def test_stubs_mostly_run_in_the_preferred_direction(tmp_path):
    length = {True: 0, False: 0}
    for row in new_rows(Block(tmp_path, lef_text(), def_text(1, 300)).build_randomly(1)):
        length[(row[Y1] == row[Y2]) == (row[LAYER] == 4)] += abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1])
    assert length[True] > 2 * length[False]


def test_a_non_default_rule_sets_the_stubs_width_and_everyones_distance(tmp_path):
    rule = "NONDEFAULTRULE wide LAYER M3 WIDTH 0.14 ; SPACING 0.25 ; END M3 END wide\n"
    found = {}
    for option in ("", "+ NONDEFAULTRULE wide"):
        block = Block(tmp_path / str(len(option)), lef_text(more=rule), def_text(2, 300, rule=option)).build_randomly(2)
        widths = {row[WIDTH] for row in new_rows(block) if row[KIND] == WIRE and row[LAYER] == 4}
        found[bool(option)] = widths, new_marks(block.drawings(), ["M3"], lambda m: m.isolated_check(250).polygons(1))
    assert found[False][0] == {100} and found[False][1] > 0
    assert found[True] == ({140}, 0)


WALL = "( 10000 0 ) ( 13000 12800 )"
IN_THE_WAY = {
    "blockage": {"sections": f"BLOCKAGES 1 ;\n- LAYER M2 RECT {WALL} ;\nEND BLOCKAGES"},
    "fill": {"sections": f"FILLS 1 ;\n- LAYER M2 RECT {WALL} ;\nEND FILLS"},
    "port": {"sections": f"PINS 1 ;\n- p + NET p + LAYER M2 {WALL} + FIXED ( 0 0 ) N ;\nEND PINS"},
    "macro": {"more_cells": "- roof ROOF + FIXED ( 0 13000 ) N ;"},
    "metal under the cell": {"sections": f"FILLS 1 ;\n- LAYER M1 RECT {WALL} ;\nEND FILLS"},
}


@pytest.mark.parametrize("kind", ["nothing", *IN_THE_WAY])
def test_everything_in_the_way_is_seen(tmp_path, kind):
    roof = "MACRO ROOF CLASS BLOCK ; SIZE 1 BY 1 ; OBS LAYER M2 ; RECT 10 -13 13 -0.2 ; END END ROOF\n"
    block = Block(tmp_path, lef_text(more=roof), def_text(0, 0, **IN_THE_WAY.get(kind, {})))
    built = block.build_at(0, 11_500)
    assert isinstance(built, Transaction)
    vias = [row[X1] for row in new_rows(block) if row[KIND] == VIA_AT and row[LAYER] == 0]
    assert any(9850 < x < 13_150 for x in vias) == (kind == "nothing")


def test_a_place_that_cannot_be_wired_is_refused_and_leaves_no_trace(tmp_path):
    strips = " ".join(f"RECT ( {x} 0 ) ( {x + 1000} 12800 )" for x in range(2000, 24_000, 1000))
    lid = f"BLOCKAGES 2 ;\n- LAYER V2 {strips} ;\n- LAYER M2 {strips} ;\nEND BLOCKAGES"
    block = Block(tmp_path, lef_text(), def_text(0, 0, sections=lid))
    route, places = block.route(0)
    nodes = sorted(node for node in places if 8000 < route.x[node] < 14_000)[:2]
    original = pickle.dumps(route)
    refusal = block.build(0, route, nodes)
    assert isinstance(refusal, Refusal) and [node for _, node in refusal.places] == nodes
    assert pickle.dumps(route) == original and (block.layout.sites.state == block.layout.sites.initial).all()


def test_a_built_route_has_the_capacitance_of_its_own_wire(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(3))
    route, places = block.route(3)
    block.build(3, route, places[1::4])
    built = block.layout.net(3)
    after = built.route
    length_um = sum(abs(row[X2] - row[X1]) + abs(row[Y2] - row[Y1]) for row in after.element if row) / 1000
    assert sum(after.capacitance_ff) == pytest.approx(0.2 * length_um)
    assert sum(after.resistance_ohm) > sum(route.resistance_ohm)
    assert all(after.parent[node] < node for node in range(len(after.parent)))
    assert all(after.parent[after.pins[r.name, "Y"]] == after.pins[r.name, "A"] for r in built.repeaters)


@pytest.mark.parametrize("seed", range(3))
def test_changes_built_apart_are_committed_only_where_they_fit_together(tmp_path, seed):
    block = Block(tmp_path, lef_text("AREA 0.04 ;"), def_text(seed, 900))
    apart = []
    for row in range(ROWS):
        route, places = block.route(row)
        built = block.build(row, route, [node for node in places if 10_000 < route.x[node] < 12_500][:1] * 4)
        apart += block.journal.undo(built) if isinstance(built, Transaction) else []
    for built in pickle.loads(pickle.dumps(apart)):
        block.journal.redo(built)
    assert len(block.builts) > 2
    assert_sound(block)
    block.journal.undo(block.builts[0])
    assert_sound(block)


def test_redo_sees_stubs_that_came_meanwhile(tmp_path):
    """With one free row, the nets of the rows around it must share the tracks to it."""
    walls = "BLOCKAGES 2 ;\n- PLACEMENT RECT ( 0 0 ) ( 24000 4800 ) ;\n- PLACEMENT RECT ( 0 6400 ) ( 24000 12800 ) ;\n"
    block = Block(tmp_path, lef_text("SPACING 0.25 ;"), def_text(0, 0, sections=walls + "END BLOCKAGES"))
    candidates, refused_for_metal = [], 0
    for row in range(ROWS):
        for x in range(4000, 20_000, 2000):
            if isinstance(built := block.build_at(row, x), Transaction):
                candidates += [(row, *block.journal.undo(built))]
    for row, built in candidates:
        if not block.layout.net(row):
            has_sites = all(block.layout.sites.is_free(cell.seat) for cell in built.cells.values())
            refused_for_metal += not block.journal.redo(built) and has_sites
    assert refused_for_metal and new_marks(block.drawings(), METALS, spacing(250)) == 0


def metal_on_gate(drawing, x, y, top):
    """The area on `top` that is joined to the pin at (x, y) when that layer is made."""
    joined = drawing.metal["M1"].interacting(db.Region(db.Box(x - 1, y - 1, x + 1, y + 1)))
    for _ in range(6):
        reached = {"M1": joined} if isinstance(joined, db.Region) else joined
        for a, b in zip(STACK, STACK[1 : STACK.index(top) + 1]):
            for one, other in ((a, b), (b, a)):
                touched = drawing.metal[other].interacting(reached.get(one, db.Region()))
                reached[other] = (reached.get(other, db.Region()) + touched).merged()
        joined = reached
    return joined[top].area() / 1e6


@pytest.mark.parametrize(
    "rule",
    ["ANTENNAAREARATIO 50 ;", "ANTENNASIDEAREARATIO 100 ;", "ANTENNACUMAREARATIO 70 ;", "ANTENNADIFFAREARATIO 50 ;"],
)
def test_a_small_gate_at_the_end_of_a_long_wire_gets_a_hop(tmp_path, rule):
    ratios = {}
    for known in ("", rule):
        block = Block(tmp_path / str(len(known)), lef_text(known), def_text(0, 40))
        route, places = block.route(3)
        fork_x = route.x[route.pins["m3", "A"]]
        place = max((node for node in places if route.x[node] < fork_x - 200), key=route.x.__getitem__)
        (seated,) = cells_of(block.build(3, route, [place]))
        x = seated.x + (100 if seated.orient in (0, 6) else 700)
        ratios[bool(known)] = metal_on_gate(block.drawings()[1], x, seated.y + 800, "M3") / 0.01
        assert_sound(block)
    assert ratios[True] <= 50 < ratios[False]


def test_an_antenna_that_no_hop_cures_is_refused(tmp_path):
    refusal = Block(tmp_path, lef_text("ANTENNAAREARATIO 1 ;"), def_text(0, 0)).build_at(3, 6000)
    assert isinstance(refusal, Refusal) and "antenna" in refusal.reason
