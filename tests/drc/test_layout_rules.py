"""The checker, the choice of vias and the shape index, on small cases and against plain references."""

import random

import klayout.db as db
import numpy as np
import pytest
from congested import STACK, Block, def_text, lef_text

from repeaterflow.drc import shapes as s
from repeaterflow.drc.checker import faults, islands, union_area
from repeaterflow.drc.clash import FAULT_NAMES
from repeaterflow.drc.index import ShapeIndex
from repeaterflow.drc.rules import rule_table, unenforced
from repeaterflow.drc.shapes import Metal
from repeaterflow.drc.slivers import sliver_spacings
from repeaterflow.model.technology import (
    Enclosure,
    EndKeepout,
    EndOfLine,
    Layer,
    Macro,
    SpacingStep,
    Technology,
    Via,
    WireRule,
)
from repeaterflow.routing.vias import via_choices

EVERYWHERE = (-9999, -9999, 99_999, 99_999)
WIRE = (0, 0, 0, 1000, 100)


def technology(metal=None, cut=None):
    layers = [Layer("m1", False, True, 100, spacing=100, **metal or {}), Layer("v", True, spacing=100, **cut or {})]
    return Technology(1000, layers=[*layers, Layer("m2", False, False, 100, spacing=100)])


def rows(shapes, owner, kind=s.ROUTED):
    return s.as_array([(*shape, owner, kind, 0, s.UNKNOWN, 0) for shape in shapes])


def broken(tech, own, others=()):
    return {FAULT_NAMES[f.rule] for f in faults(rule_table(tech), rows(own, -2), rows(others, 7), EVERYWHERE)}


def cut_at(x, y):
    return (1, x, y, x + 100, y + 100)


CASES = [
    (
        "spacing",
        {"spacing_steps": [SpacingStep(200, 500, 300)]},
        {},
        [WIRE],
        [(0, 0, 300, 600, 600)],
        [(0, 0, 300, 500, 600)],
    ),
    (
        "end-of-line spacing",
        {"end_of_line": [EndOfLine(200, 110, 20)]},
        {},
        [WIRE],
        [(0, 1190, 110, 1500, 900)],
        [(0, 1190, 120, 1500, 900)],
    ),
    (
        "end-of-line spacing",
        {"end_of_line": [EndOfLine(100, 110, 20, 300)]},
        {},
        [WIRE],
        [(0, 1290, 0, 2000, 100)],
        [(0, 1290, 0, 2000, 200)],
    ),
    (
        "end-of-line keepout",
        {"end_keepouts": [EndKeepout(110, 50, 110, 50, True)]},
        {},
        [WIRE],
        [(0, -500, 200, 960, 400)],
        [(0, -500, 200, 2000, 400)],
    ),
    ("corner spacing", {"corner_spacing": 150}, {}, [WIRE], [(0, 1140, 240, 2000, 340)], [(0, 1150, 240, 2000, 340)]),
    (
        "adjacent cuts",
        {},
        {"adjacent_cuts": (200, 2, 210)},
        [cut_at(0, 0)],
        [cut_at(250, 0), cut_at(-300, 0)],
        [cut_at(250, 0)],
    ),
]


@pytest.mark.parametrize(("rule", "metal", "cut", "own", "bad", "good"), CASES, ids=[case[0] for case in CASES])
def test_rules_between_nets_begin_at_their_limits(rule, metal, cut, own, bad, good):
    assert broken(technology(metal, cut), own, bad) == {rule}
    assert broken(technology(metal, cut), own, good) == set()
    assert broken(technology(), own, bad) == set()


def test_rules_within_a_net():
    pads = [WIRE, (0, 0, -50, 200, 150), (0, 250, -50, 450, 150)]
    assert broken(technology(), pads) == {"notch"}
    assert broken(technology(), [*pads, (0, 200, -50, 250, 150)]) == set()
    assert broken(technology(), [WIRE, (0, 950, 50, 2000, 150)]) == {"width"}
    assert broken(technology(), [(0, 0, 0, 1000, 90)]) == {"width"}
    assert broken(technology(), [WIRE, (0, 200, -50, 250, 150)]) == {"width"}
    on_plate = [cut_at(100, 100), (0, 0, 0, 500, 500)]
    assert broken(technology({"min_cuts": [(2, 400)]}), on_plate) == {"minimum cuts"}
    assert broken(technology({"min_cuts": [(2, 500)]}), on_plate) == set()


def test_a_sliver_on_a_wide_obstruction_asks_for_its_spacing():
    layers = technology({"spacing_steps": [SpacingStep(3000, -1, 280)]}).layers
    wide, sliver, apart, above = (0, 0, 0, 9000, 9000), (0, 0, -200, 500, 0), (0, 0, -900, 500, -700), (2, 0, 0, 90, 90)
    block = Macro("block", "BLOCK", 9000, 9000, obstructions=[wide, sliver, apart, above])
    assert sliver_spacings(block, layers) == {sliver: 280}


def test_a_cell_must_clear_supply_wiring_except_with_its_rails():
    table, stripe = rule_table(technology()), rows([(0, 500, -500, 700, 500)], s.NOBODY, s.SPECIAL)
    assert faults(table, rows([WIRE], s.NOBODY, s.CELL), stripe, EVERYWHERE)
    assert not faults(table, rows([WIRE], s.NOBODY, s.SUPPLY_PIN), stripe, EVERYWHERE)


@pytest.mark.parametrize("thinnest", [100, 20])
def test_random_shapes_against_klayout(thinnest):
    rng, clean = random.Random(1), 0
    for _ in range(3000):
        corners = [(rng.randrange(0, 500, 10), rng.randrange(0, 500, 10)) for _ in range(rng.randrange(2, 5))]
        sizes = [[rng.randrange(thinnest, 400, 10) for _ in "xy"] for _ in corners]
        shapes = [(0, x, y, x + width, y + height) for (x, y), (width, height) in zip(corners, sizes)]
        region = db.Region([db.Box(*shape[1:]) for shape in shapes]).merged()
        assert union_area(shapes) == region.area()
        assert len(set(islands(rows(shapes, -2), False).tolist())) == region.count()
        if not broken(technology(), shapes):
            clean += 1
            assert region.space_check(100).is_empty() and region.width_check(100).is_empty(), shapes
    assert clean > 500


def test_vias_follow_enclosures_and_non_default_rules():
    def via(name, x, y, cuts=((1, -50, -50, 50, 50),)):
        return Via(name, 0, 2, [(0, -x, -y, x, y), *cuts, (2, -y, -x, y, x)])

    def best(cut=None, rule=None):
        tech = technology(cut=cut)
        double = (1, -150, -50, -50, 50), (1, 50, -50, 150, 50)
        tech.vias = [via("double", 200, 200, double), via("long", 110, 50), via("short", 80, 50), via("bare", 50, 50)]
        return tech.vias[via_choices(tech, 0, [0] * 4, rule)[0].via].name

    assert best() == "bare"
    assert best({"enclosures": [Enclosure(True, True, 0, 30)]}) == "short"
    assert best({"end_enclosure": (101, 0)}) == "bare"
    assert best({"end_enclosure": (101, 60)}) == "long"
    assert best(rule=WireRule("r", vias=["long"])) == "long"
    assert best(rule=WireRule("r", min_cuts={1: 2})) == "double"


def test_the_index_gives_the_metal_that_klayout_reads(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(5))
    index, drawing, rng = ShapeIndex(block.design, Metal(block.design), 400), block.drawings()[0], random.Random(5)
    for _ in range(40):
        x, y = rng.randrange(-2000, 24_000), rng.randrange(-2000, 13_000)
        box = (x, y, x + rng.randrange(1, 9000), y + rng.randrange(1, 9000))
        found = index.window(box, -2, [])
        for layer, name in enumerate(STACK):
            ours = db.Region([db.Box(*row) for row in found[found[:, s.LAYER] == layer, 1:5].tolist()])
            assert ((ours ^ drawing.metal[name]) & db.Region(db.Box(*box))).is_empty()
        routed = found[found[:, s.KIND] == s.ROUTED]
        assert len(np.unique(routed, axis=0)) == len(routed)


def test_nothing_is_routed_outside_a_die_with_a_corner_cut_off(tmp_path):
    outline = "( 0 0 ) ( 24000 0 ) ( 24000 6400 ) ( 12000 6400 ) ( 12000 12800 ) ( 0 12800 )"
    design = Block(tmp_path, lef_text(), def_text(0, 0).replace("( 0 0 ) ( 24000 12800 )", outline)).design
    found = ShapeIndex(design, Metal(design), 1600).window(EVERYWHERE, -2, [])
    assert {tuple(row) for row in found[found[:, s.KIND] == s.BLOCKAGE, 1:5].tolist()} == {
        (12_000, 6400, 24_000, 12_800)
    }


def test_rules_that_are_not_enforced_are_named(tmp_path):
    design = Block(tmp_path, lef_text("MINENCLOSEDAREA 0.1 ; MINIMUMDENSITY 20 ;"), def_text(0, 0)).design
    assert [rule for rule in unenforced(design.tech) if rule.startswith("M2")] == ["M2: DENSITY"]
