"""The final check on planted faults of antennas, vias and least sizes, each beside its nearest legal neighbour."""

import random
from dataclasses import replace

import klayout.db as db
import numpy as np
import pytest
from congested import DIODE, PITCH, SITES, Block, buffer, def_text, lef_text
from test_final_rules import M1, M2, M3, M4, design_of, patches, rewired, rules

from repeaterflow.drc.final.check import check_edit
from repeaterflow.drc.final.subject import LayoutChange, NewNet, Rewiring
from repeaterflow.drc.final.union import area_and_perimeter
from repeaterflow.model.change import NewCell
from repeaterflow.model.design import KIND, LAYER, RULE_SHIFT, STYLE, VIA_AT, WIRE, N


def via(design, name, x, y):
    number = [each.name for each in design.tech.vias].index(name)
    return np.array([(0, VIA_AT, design.tech.vias[number].bottom, x, y, x, y, N, 0, 0, number, 0)], np.int32)


def with_more(design, *rows):
    """Net 0 runs on M3 at y = 1100, from x = 1500 to 22500, and its gates hang on M2 below that."""
    return LayoutChange(rewirings=[rewired(design, 0, *rows)])


def test_a_union_has_the_area_and_perimeter_that_klayout_finds():
    for seed in range(100):
        rng = random.Random(seed)
        corners = [(rng.randrange(12), rng.randrange(12)) for _ in range(rng.randrange(1, 12))]
        rects = [(x, y, x + rng.randrange(1, 8), y + rng.randrange(1, 8)) for x, y in corners]
        region = db.Region([db.Box(*rect) for rect in rects]).merged()
        assert area_and_perimeter(np.array(rects)) == (region.area(), region.perimeter())


def tail(length):
    """Lengthens the M2 of the last gate, whose area is 1 um2. It has 0.076 um2 there, with a perimeter of 1.72 um."""
    return patches(M2, (22_450, 1100, 22_550, 1180 + length))


ANTENNA_LIMITS = {  # each is reached by a tail of 700
    "area": "ANTENNAAREARATIO 0.146 ;",
    "side area": "ANTENNASIDEAREARATIO 0.312 ;",
    "with a factor": "ANTENNAAREARATIO 0.292 ; ANTENNAAREAFACTOR 2 ;",
    "by a curve": "ANTENNADIFFAREARATIO PWL ( ( 0 0.146 ) ( 0.1 50 ) ) ;",
}


@pytest.mark.parametrize("limit", ANTENNA_LIMITS)
def test_an_antenna_counts_from_its_limit(tmp_path, limit):
    design = design_of(tmp_path, lef_text().replace("END M2", f"{ANTENNA_LIMITS[limit]} END M2"))
    assert rules(design, with_more(design, tail(690))) == set()
    (fault,) = check_edit(design, with_more(design, tail(710)))
    assert (fault.rule, fault.layer, fault.nets) == ("antenna ratio", "M2", ("n0",))
    assert fault.box == (22_450, 400, 22_550, 1200)


def test_a_cumulative_ratio_adds_the_layers_below(tmp_path):
    """On M3 the two gates share 2.116 um2. The last has 0.016 on M1 and 0.076 on M2."""
    design = design_of(tmp_path, lef_text().replace("END M3", "ANTENNACUMAREARATIO 1.22 ; END M3"))
    assert rules(design, with_more(design, tail(690))) == set()
    assert [(f.rule, f.layer) for f in check_edit(design, with_more(design, tail(710)))] == [("antenna ratio", "M3")]


def test_cuts_have_a_ratio_too(tmp_path):
    design = design_of(tmp_path, lef_text().replace("END V1", "ANTENNAAREARATIO 0.015 ; END V1"))
    second = via(design, "via1", 22_500, 800)
    assert [(f.rule, f.layer) for f in check_edit(design, with_more(design, second))] == [("antenna ratio", "V1")]


def test_an_old_antenna_counts_only_if_it_grows(tmp_path):
    design = design_of(tmp_path, lef_text().replace("END M2", "ANTENNAAREARATIO 0.05 ; END M2"))
    assert rules(design, with_more(design, patches(M3, (10_000, 1050, 10_100, 1500)))) == set()
    assert len(check_edit(design, with_more(design, tail(100)))) == 1


def test_a_smaller_gate_makes_an_antenna_and_a_diode_cures_it(tmp_path):
    lef = lef_text(more=DIODE + buffer("LONG", 0.1)).replace("END M2", f"{ANTENNA_LIMITS['by a curve']} END M2")
    design = design_of(tmp_path, lef)
    index, x = design.instances.index, (SITES - 8) * PITCH
    smaller = LayoutChange([index["s0"]], [NewCell("s0", "LONG", x, 0, N)])
    assert [(f.rule, f.nets, f.cells) for f in check_edit(design, smaller)] == [("antenna ratio", ("n0",), ("s0",))]
    smaller.removed_cells.append(index[f"f0_{SITES - 12}"])
    smaller.added_cells.append(NewCell("diode", "DIODE", x - PITCH, 0, N))
    strap = np.array([(0, WIRE, M1, 22_300, 500, 22_500, 500, 100, 50, 50, -1, 0)], np.int32)
    smaller.rewirings = [rewired(design, 0, strap)]
    smaller.rewirings[0].new[0].pins = [*design.nets[0].pins, ("diode", "A")]
    assert rules(design, smaller) == set()


def test_the_routers_antennas_are_found_under_a_limit_that_it_did_not_know(tmp_path):
    block = Block(tmp_path, lef_text(), def_text(1, 100)).build_randomly(1)
    faults = block.faults(lef=lef_text("ANTENNAAREARATIO 30 ;"))
    assert faults and {fault.rule for fault in faults} == {"antenna ratio"}


BARE_VIA = """VIA bare LAYER M3 ; RECT -0.08 -0.05 0.08 0.05 ; LAYER V3 ; RECT -0.05 -0.05 0.05 0.05 ;
    LAYER M4 ; RECT -0.05 -0.06 0.05 0.06 ; END bare\n"""


@pytest.mark.parametrize(
    ("rule", "broken"),
    [
        ("ENCLOSURE 0 0.03 ;", "via enclosure"),
        ("ENCLOSURE ABOVE 0.03 0 ; ENCLOSURE ABOVE 0.02 0.02 ;", "via enclosure"),
        ('PROPERTY LEF58_EOLENCLOSURE "EOLENCLOSURE 0.11 0.03 ;" ;', "via enclosure at a line end"),
    ],
)
def test_a_cut_is_enclosed_by_its_pad_or_by_its_wire(tmp_path, rule, broken):
    design = design_of(tmp_path, lef_text(cut=rule, more=BARE_VIA))
    bare = via(design, "bare", 10_100, 1100)
    assert rules(design, with_more(design, via(design, "via3", 10_100, 1100))) == set()
    assert [(f.rule, f.layer, f.nets) for f in check_edit(design, with_more(design, bare))] == [(broken, "M4", ("n0",))]
    assert rules(design, with_more(design, bare, patches(M4, (10_050, 1020, 10_150, 1170)))) == {broken}
    assert rules(design, with_more(design, bare, patches(M4, (10_050, 1020, 10_150, 1180)))) == set()


def test_a_via_that_the_design_uses_is_as_the_library_drew_it(tmp_path):
    design = design_of(tmp_path, lef_text(cut="ENCLOSURE 0.02 0.05 ;"))
    assert rules(design, with_more(design, via(design, "via2", 10_100, 1100))) == set()
    assert rules(design, with_more(design, via(design, "via3", 10_100, 1100))) == {"via enclosure"}


def test_wide_metal_has_its_own_enclosure(tmp_path):
    design = design_of(tmp_path, lef_text(cut="ENCLOSURE 0 0.03 ; ENCLOSURE 0.1 0.1 WIDTH 0.4 ;"))
    new = via(design, "via3", 10_100, 1100)
    for plate, expected in (
        ((9960, 900, 10_400, 1300), {"via enclosure"}),
        ((9950, 900, 10_400, 1300), set()),
        ((9960, 900, 10_400, 1290), set()),
    ):
        assert rules(design, with_more(design, new, patches(M4, plate))) == expected


def test_wide_metal_needs_more_cuts_also_on_an_old_via(tmp_path):
    design = design_of(tmp_path, lef_text("MINIMUMCUT 2 WIDTH 0.3 ;"))
    one, two = (via(design, "via3", x, 1100) for x in (10_100, 10_400))
    wide = patches(M4, (9900, 900, 10_600, 1300))
    assert [(f.rule, f.layer) for f in check_edit(design, with_more(design, one, wide))] == [("number of cuts", "V3")]
    assert rules(design, with_more(design, one, two, wide)) == set()
    assert rules(design, with_more(design, one, patches(M4, (9900, 950, 10_600, 1250)))) == set()
    assert rules(design, with_more(design, patches(M3, (22_300, 900, 22_700, 1300)))) == {"number of cuts"}


def test_an_old_lone_cut_does_not_count(tmp_path):
    text = def_text(0, 0).replace("( 22500 1100 ) via2", "( 22500 1100 ) via2 RECT ( -200 -200 200 200 )")
    design = Block(tmp_path, lef_text("MINIMUMCUT 2 WIDTH 0.3 ;"), text).design
    assert rules(design, with_more(design, patches(M3, (10_000, 1050, 10_100, 1500)))) == set()


def test_a_nets_rule_asks_for_more_cuts_except_where_it_tapers(tmp_path):
    rule = "NONDEFAULTRULE double MINCUTS V2 2 ; MINCUTS V3 2 ; END double\n"
    design = design_of(tmp_path, lef_text(more=rule), rule="+ NONDEFAULTRULE double")
    new = via(design, "via3", 10_100, 1100)
    assert [(f.rule, f.layer) for f in check_edit(design, with_more(design, new))] == [("number of cuts", "V3")]
    new[:, STYLE] = 1 << RULE_SHIFT
    assert rules(design, with_more(design, new)) == set()


def test_a_new_supply_via_on_a_wide_strap_needs_more_cuts(tmp_path):
    strap = "SPECIALNETS 1 ;\n- VSS + USE GROUND + ROUTED M4 600 ( 9000 1000 ) ( * 9000 ) ;\nEND SPECIALNETS"
    design = design_of(tmp_path, lef_text("MINIMUMCUT 2 WIDTH 0.3 ;"), sections=strap)
    rows = [patches(M3, (8000, 1850, 9300, 1950)), via(design, "via3", 8900, 1900), via(design, "via3", 9100, 1900)]
    assert rules(design, LayoutChange(supply_wiring={"VSS": np.concatenate(rows[:2])})) == {"number of cuts"}
    assert rules(design, LayoutChange(supply_wiring={"VSS": np.concatenate(rows)})) == set()


@pytest.mark.parametrize(
    ("rects", "fits"),
    [
        ([(0, 0, 300, 150)], True),
        ([(0, 0, 150, 300)], True),
        ([(0, 0, 290, 290)], False),
        ([(0, 0, 300, 140)], False),
        ([(0, 0, 300, 100), (0, 50, 300, 150)], True),
        ([(0, 0, 300, 100), (0, 0, 100, 300)], False),
        ([(0, 100, 200, 200), (100, 0, 250, 300)], True),
    ],
)
def test_a_polygon_holds_the_least_size(tmp_path, rects, fits):
    design = design_of(tmp_path, lef_text("MINSIZE 0.15 0.3 ;"))
    edit = LayoutChange(supply_wiring={"VDD": patches(M4, *(np.add(rect, 5000) for rect in rects))})
    assert rules(design, edit) == (set() if fits else {"minimum size"})


def test_a_small_port_counts_only_if_its_net_is_routed(tmp_path):
    port = "PINS 1 ;\n- p + NET n0 + LAYER M3 ( 0 0 ) ( 200 100 ) + FIXED ( 9000 1050 ) N ;\nEND PINS"
    text = def_text(0, 0, sections=port).replace("( d0 Y )", "( d0 Y ) ( PIN p )")
    design = Block(tmp_path, lef_text("AREA 0.05 ;"), text).design
    unrouted = NewNet("n0", design.nets[0].pins, None)
    assert rules(design, LayoutChange(rewirings=[Rewiring([0], [unrouted])])) == set()
    rows = design.wiring_of(0)
    bare = replace(unrouted, wiring=rows[(rows[:, KIND] != WIRE) | (rows[:, LAYER] != M3)])
    faults = check_edit(design, LayoutChange(rewirings=[Rewiring([0], [bare])]))
    assert ("minimum area", (9000, 1050, 9200, 1150)) in {(fault.rule, fault.box) for fault in faults}
