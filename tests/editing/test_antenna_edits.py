"""Antenna violations counted and repaired in made-up layouts, judged by KLayout and the final check."""

import pytest
from congested import DIODE, OTHER_SIZES, ROWS, Block, def_text, lef_text
from test_wiring import assert_sound, metal_on_gate

from repeaterflow.drc.antenna_bound import suspect_layers
from repeaterflow.drc.antenna_census import violations_after, violations_in
from repeaterflow.editing.exposed_gate import ExposedGate
from repeaterflow.editing.insert_diode import NO_DIODE_CELL, NO_HELP, InsertDiode
from repeaterflow.editing.insert_jumper import NO_LAYER, InsertJumper
from repeaterflow.editing.patch import Transaction
from repeaterflow.editing.resize_cell import ResizeCell

M3 = 4  # its index among the layers
GATE_UM2 = 1.0
# Each row's net has two gates under about 2.1 um2 of M3, with 4.2 um2 of side area, and its driver's diffusion.
BROKEN_RULES = [
    "ANTENNAAREARATIO 0.6 ;",
    "ANTENNASIDEAREARATIO 1.2 ;",
    "ANTENNACUMAREARATIO 0.8 ;",
    "ANTENNADIFFAREARATIO 0.5 ; ANTENNAGATEPLUSDIFF 2 ;",
]
DIODES_HELP = "ANTENNADIFFAREARATIO PWL ( ( 0 0.3 ) ( 0.3 0.6 ) ( 3.3 3.6 ) ) ;"  # by 0.3 for each


def block_of(folder, rule, clutter=60, more="", text=None):
    return Block(folder, lef_text(rule, more=OTHER_SIZES + more), text or def_text(1, clutter), may_change=True)


def area_on_gate_um2(block, drawing, name, layer="M3"):
    x, y, _ = block.layout.position(name)
    return metal_on_gate(drawing, x + 100, y + 800, layer)


def left(block):
    return violations_after(block.design, block.changes(), violations_in(block.design))


def test_the_ratios_are_those_of_the_merged_metal(tmp_path):
    block = block_of(tmp_path, "ANTENNAAREARATIO 0.6 ;")
    drawing = block.drawings()[0]
    found = violations_in(block.design)
    assert {violation.pin for violation in found} == {(f"{cell}{row}", "A") for cell in "ms" for row in range(ROWS)}
    for violation in found:
        assert (violation.layer, violation.exposure.rule, violation.exposure.limit) == (M3, "area", 0.6)
        expected = area_on_gate_um2(block, drawing, violation.pin[0]) / (2 * GATE_UM2)
        assert violation.exposure.ratio == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("factor", "is_broken"), [(0.9999, True), (1.0001, False)])
def test_no_sieve_loses_or_invents_a_violation_at_the_limit(tmp_path, factor, is_broken):
    plain = block_of(tmp_path / "plain", "")
    ratio = area_on_gate_um2(plain, plain.drawings()[0], "s3") / (2 * GATE_UM2)
    block = block_of(tmp_path / "tight", f"ANTENNAAREARATIO {ratio * factor:.7f} ;")
    assert any(violation.pin == ("s3", "A") for violation in violations_in(block.design)) == is_broken


def test_the_bound_clears_nets_that_are_far_from_the_limit(tmp_path):
    assert not suspect_layers(block_of(tmp_path, "ANTENNAAREARATIO 3 ;").design).any()


def test_a_net_with_a_loop_is_counted_too(tmp_path):
    ring = "M3 ( 2100 1100 ) ( 2100 1500 ) ( 20100 1500 ) ( 20100 1100 ) NEW "
    text = def_text(1, 0).replace("+ ROUTED M3", f"+ ROUTED {ring} M3", 1)
    found = violations_in(block_of(tmp_path, "ANTENNAAREARATIO 1.5 ;", text=text).design)
    assert [violation.pin for violation in found] == [("m0", "A"), ("s0", "A")]


def test_a_net_is_counted_again_when_only_its_cell_has_changed(tmp_path):
    block = block_of(tmp_path, "ANTENNAAREARATIO 0.6 ;", more=OTHER_SIZES.replace("LONG", "STIFF").replace("1.0", "9"))
    assert isinstance(block.journal.apply([ResizeCell("s3", "STIFF")]), Transaction)
    assert {violation.net for violation in left(block)} == set(range(ROWS)) - {3}


@pytest.mark.parametrize("rule", BROKEN_RULES)
def test_jumpers_clear_both_gates_and_leave_a_sound_layout(tmp_path, rule):
    block = block_of(tmp_path, rule)
    assert len(left(block)) == 2 * ROWS
    by_middle_gate = sorted(range(ROWS), key=lambda row: block.layout.position(f"m{row}")[0])
    # Two close gates share a jumper. One that is far off would have the wire to itself, so it gets another.
    jumpers_by_row = {by_middle_gate[-1]: 1, by_middle_gate[0]: 2}
    for row, jumpers in jumpers_by_row.items():
        edit = InsertJumper(ExposedGate(row, (f"s{row}", "A"), (M3,)))
        assert isinstance(block.journal.apply([edit]), Transaction)
        assert len(edit.drafted) == jumpers
    assert {violation.net for violation in left(block)} == set(range(ROWS)) - jumpers_by_row.keys()
    after = block.drawings()[1]
    for row, jumpers in jumpers_by_row.items():
        joined_um2 = 2 * GATE_UM2 if jumpers == 1 else GATE_UM2
        assert all(area_on_gate_um2(block, after, f"{cell}{row}") / joined_um2 < 0.8 for cell in "ms")
    assert not block.changes().new_cells
    assert_sound(block)


def test_no_jumper_goes_above_the_layers_that_the_design_routes_on(tmp_path):
    block = block_of(tmp_path, BROKEN_RULES[0], clutter=0)
    assert block.journal.apply([InsertJumper(ExposedGate(2, ("s2", "A"), (M3,)))]).reason == f"{NO_LAYER} M3"


def test_a_gate_gets_as_many_diodes_as_it_needs(tmp_path):
    block = block_of(tmp_path, DIODES_HELP, more=DIODE)
    assert isinstance(block.journal.apply([InsertDiode(ExposedGate(2, ("s2", "A"), (M3,)))]), Transaction)
    assert len(block.changes().diodes) == 2
    assert {violation.net for violation in left(block)} == set(range(ROWS)) - {2}
    after = block.drawings()[1]
    on_gate_um2 = area_on_gate_um2(block, after, "s2")
    assert all(area_on_gate_um2(block, after, diode.name) == on_gate_um2 for diode in block.changes().diodes)
    assert_sound(block)


@pytest.mark.parametrize(
    ("rule", "more", "reason"), [(DIODES_HELP, "", NO_DIODE_CELL), ("ANTENNADIFFAREARATIO 0.6 ;", DIODE, NO_HELP)]
)
def test_a_diode_that_cannot_help_is_refused(tmp_path, rule, more, reason):
    block = block_of(tmp_path, rule, more=more)
    assert block.journal.apply([InsertDiode(ExposedGate(2, ("s2", "A"), (M3,)))]).reason == reason
    assert not block.journal
